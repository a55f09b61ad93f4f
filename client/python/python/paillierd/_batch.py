"""The work of one call: read the items, decrypt them together, check them and decode them."""

from __future__ import annotations

import operator
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

from . import _libraries, _native, _remedies
from ._errors import (
    Error,
    Index,
    InvalidCiphertextError,
    ItemError,
    PlaintextOverflowError,
    WrongKeyError,
    name_item,
    relocate,
    unravel,
)
from ._libraries import Encrypted
from ._model import EncryptedModel
from ._nested import Leaves
from ._rows import BlindedRows, EncryptedRows
from ._sums import ApprovedSum
from ._vector import EncryptedVector, Progress, PublicKey

_OWN = (EncryptedVector, EncryptedModel, ApprovedSum, EncryptedRows, BlindedRows)


class Batch:
    def __init__(
        self, key: _native.Key, public: PublicKey, max_bits: int | None, progress: Progress | None
    ) -> None:
        if max_bits is not None and not 0 < operator.index(max_bits) <= public.n.bit_length():
            raise ValueError(
                f"max_bits must be from 1 to {public.n.bit_length()}, the key's length"
            )
        self._key = key
        self._public = public
        self._max_bits = None if max_bits is None else operator.index(max_bits)
        self._progress = progress
        self._done = self._total = 0

    def raw(self, leaves: Leaves) -> list[int]:
        ciphertexts = _remedies.integers(leaves, _remedies.FOR_DECRYPTION)
        return self._residues(ciphertexts, lambda at: leaves[at][0])

    def encoded(self, leaves: Leaves, encoder: Any) -> Iterator[Any]:
        return (item.encoded(residues) for _, item, residues in self._items(leaves, encoder))

    def decoded(self, leaves: Leaves, encoder: Any) -> Iterator[Any]:
        """Other libraries' items go first, as one batch. Then go all of ours, kind by kind."""
        for index, leaf in leaves:
            if isinstance(leaf, _OWN):
                if leaf._public != self._public:
                    raise WrongKeyError(f"{name_item(index)} was encrypted under a different key")
                self._total += leaf.size
        others = [(index, x) for index, x in leaves if not isinstance(x, _OWN)]
        items = self._items(others, encoder)
        ours = {kind: iter(self._own(kind, leaves)) for kind in _OWN}
        for _, leaf in leaves:
            kind = next((kind for kind in _OWN if isinstance(leaf, kind)), None)
            yield _decode(*next(items)) if kind is None else next(ours[kind])

    def _items(self, leaves: Leaves, encoder: Any) -> Iterator[tuple[Index, Encrypted, list[int]]]:
        items = [_libraries.read(index, leaf, self._public, encoder) for index, leaf in leaves]
        starts = [0, *accumulate(len(item.ciphertexts) for item in items)]

        def locate(position: int) -> Index:
            at = bisect_right(starts, position) - 1
            return leaves[at][0] + unravel(position - starts[at], items[at].shape)

        residues = self._residues([c for item in items for c in item.ciphertexts], locate)
        return (
            (leaves[at][0], item, residues[starts[at] : starts[at + 1]])
            for at, item in enumerate(items)
        )

    def _residues(self, ciphertexts: list[int], locate: Callable[[int], Index]) -> list[int]:
        residues: list[int] = []

        def take(chunk: list[int]) -> None:
            if (at := self._first_beyond_bound(chunk)) is not None:
                reason = f"does not fit max_bits={self._max_bits}: {_libraries.OVERFLOW_ADVICE}"
                raise PlaintextOverflowError(locate(len(residues) + at), reason)
            residues.extend(chunk)
            self._report(self._done + len(chunk))

        self._total += len(ciphertexts)
        try:
            self._key.decrypt(ciphertexts, take)
        except InvalidCiphertextError as error:
            relocate(error, locate(error.args[0][0]))
            raise
        return residues

    def _first_beyond_bound(self, residues: list[int]) -> int | None:
        if self._max_bits is None:
            return None
        low, high = 1 << (self._max_bits - 1), self._public.n - (1 << (self._max_bits - 1))
        return next((at for at, residue in enumerate(residues) if low <= residue < high), None)

    def _own(self, kind: Any, leaves: Leaves) -> list[Any]:
        leaves = [(index, leaf) for index, leaf in leaves if isinstance(leaf, kind)]
        if not leaves:
            return []
        start, size = self._done, sum(leaf.size for _, leaf in leaves)

        def report(done: int, total: int) -> None:
            self._report(start + size * done // total)

        try:
            return list(kind._decrypt_all(self._key, [leaf for _, leaf in leaves], report))
        except Error as error:
            # The native half marks the error of one item with its position.
            if (position := vars(error).pop("_position", None)) is not None:
                _prefix(error, leaves[position][0])
            raise

    def _report(self, done: int) -> None:
        self._done = done
        if self._progress is not None:
            self._progress(done, self._total)


def _decode(index: Index, item: Encrypted, residues: list[int]) -> Any:
    try:
        return item.decode(residues)
    except ItemError as error:
        _prefix(error, index)
        raise


def _prefix(error: Error, index: Index) -> None:
    """Says which item an error is about."""
    if isinstance(error, ItemError):
        relocate(error, index + error.index)
    elif index:
        error.args = (f"{name_item(index)}: {error}",)
