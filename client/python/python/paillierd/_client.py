"""The connection to a service."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from . import _native
from ._key import Key


@dataclass(frozen=True)
class Tls:
    """The PEM files for mutual TLS."""

    ca: str | os.PathLike[str]
    """The authority that signed the servers' certificates."""
    cert: str | os.PathLike[str]
    """This client's certificate chain."""
    key: str | os.PathLike[str]
    """The private key of that certificate."""
    server_name: str | None = None
    """The name to expect in the servers' certificates, if it is not the endpoint's host."""


class Client:
    """A paillierd service, with any number of replicas.

    Threads may share a client and its keys. After a `fork`, or when unpickled, they make new
    connections.

    Args:
        endpoint: `HOST:PORT`, `http://HOST:PORT` or `https://HOST:PORT`, or several of those
            separated by commas. Each address of each host is a replica.
        tls: Mutual TLS. Without it, plaintexts cross the network in clear.
        timeout: Seconds allowed for a decryption, with all its requests and retries.
        connect_for: Seconds to retry a failing request before any has succeeded; 3 by default.
        retry_for: Seconds to retry one after that; 60 by default.
    """

    def __init__(
        self,
        endpoint: str,
        *,
        tls: Tls | None = None,
        timeout: float | None = None,
        connect_for: float | None = None,
        retry_for: float | None = None,
    ) -> None:
        self._settings = (endpoint, tls, timeout, connect_for, retry_for)
        self._native: _native.Client | None = _native.Client(*self._settings)

    def keys(self) -> list[str]:
        """The names of the service's keys, sorted."""
        return self._connection().keys()

    def key(self, name: str) -> Key:
        """Fetches the public half of a key, and gives an object that decrypts with that key."""
        return Key(self, name)

    def __repr__(self) -> str:
        return f"Client({self._settings[0]!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_native": None}

    def _connection(self) -> _native.Client:
        if self._native is None or self._native.is_inherited():
            self._native = _native.Client(*self._settings)
        return self._native
