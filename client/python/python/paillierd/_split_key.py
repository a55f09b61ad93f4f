"""A key that no one service holds."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from . import _native
from ._connection import Connection
from ._key import Key


class SplitKey(Key):
    """A key from `paillierd keygen --split`. It does all that a `Key` does.

    It asks a quorum of holders at once, and checks what they give, so a holder cannot cause a wrong
    number. When one is down, slow or wrong it moves to another quorum, except within a sum-only
    round, whose quorum is fixed.

    Args:
        clients: One `Client` for each holder, in any order. A quorum must answer, and all that
            answer must agree on the whole public key.
        name: The key's name at each of them.
    """

    def __init__(self, clients: Iterable[Connection], name: str) -> None:
        holders = tuple(clients)
        if not all(isinstance(client, Connection) for client in holders):
            raise TypeError("a split key takes a paillierd.Client for each of its holders")
        super().__init__(_Holders(holders), name)

    @property
    def suspects(self) -> list[int]:
        """The holders that wrong answers have pointed to so far, by number.

        Each was the only one that was in every quorum that failed, and not in the one that worked.
        """
        return self._connected().suspects()


@dataclass(frozen=True, repr=False)
class _Holders:
    clients: tuple[Connection, ...]

    def __repr__(self) -> str:
        return repr(list(self.clients))

    def _connection(self) -> _Connected:
        return _Connected(tuple(client._connection() for client in self.clients))


@dataclass(frozen=True)
class _Connected:
    """The holders' connections in this process."""

    clients: tuple[_native.Client, ...]

    def key(self, name: str) -> _native.Key:
        return _native.Key.split(list(self.clients), name)
