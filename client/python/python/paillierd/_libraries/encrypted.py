"""What each library's reader makes of an object."""

from __future__ import annotations

from typing import Any, Protocol


class Encrypted(Protocol):
    ciphertexts: list[int]
    """In textbook form and row-major order."""

    shape: tuple[int, ...]

    def encoded(self, residues: list[int]) -> Any:
        """The library's own plaintext object."""

    def decode(self, residues: list[int]) -> Any:
        """The numbers that the library would give. An `ItemError` counts within this object."""


OVERFLOW_ADVICE = (
    "it overflowed, or belongs to another key. Each float factor adds about 54 bits, "
    "so use fewer, a coarser precision or a longer key"
)
