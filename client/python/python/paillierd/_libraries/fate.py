"""FATE 2 (fate-utils), whose objects show their numbers only as the bincode of their pickles."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import FormatError
from .._vector import PublicKey


class Vector:
    def __init__(self, vector: Any, public: PublicKey, encoder: Any) -> None:
        if encoder is not None:
            raise TypeError("FATE takes no encoder; give its coder the result of decrypt_encoded")
        try:
            items = list(_read(bytes(vector.__getstate__())))
        except (struct.error, TypeError, ValueError):
            raise FormatError("is in a form of FATE's that this release cannot read") from None
        self._public = public
        self._exponents = [exponent for _, exponent in items]
        # FATE's remainders keep the sign of the dividend, so half its ciphertexts are negative.
        self.ciphertexts = [ciphertext % public._n_squared for ciphertext, _ in items]
        self.shape: tuple[int, ...] = (len(items),)

    def encoded(self, residues: list[int]) -> Any:
        from fate_utils.paillier import PlaintextVector

        vector = PlaintextVector()
        vector.__setstate__(_write(residues, self._exponents))
        return vector

    def decode(self, residues: list[int]) -> Any:
        mantissas = map(self._public._signed, residues)
        return np.fromiter(map(_to_float, mantissas, self._exponents), np.float64, len(residues))


class Number(Vector):
    def __init__(self, number: Any, public: PublicKey, encoder: Any) -> None:
        from fate_utils.paillier import PK, CiphertextVector

        # A lone ciphertext has no pickle. Adding it to zero copies it, and reads no key.
        super().__init__(CiphertextVector.zeros(1).add_scalar(PK(), number), public, encoder)
        self.shape = ()

    def encoded(self, residues: list[int]) -> Any:
        return super().encoded(residues).tolist()[0]

    def decode(self, residues: list[int]) -> Any:
        return float(super().decode(residues)[0])


def _to_float(mantissa: int, exponent: int) -> float:
    """mantissa · 16^exponent, as FATE rounds it.

    It first goes to 53 bits, to the nearest for a negative exponent and otherwise toward zero. A
    subnormal result is then rounded a second time.
    """
    magnitude = abs(mantissa)
    excess = max(magnitude.bit_length() - 53, 0)
    rounded = magnitude / (1 << excess) if exponent < 0 else magnitude >> excess
    try:
        value = math.ldexp(rounded, excess + 4 * exponent)
    except OverflowError:
        value = math.inf
    return -value if mantissa < 0 else value


def _read(state: bytes) -> Iterator[tuple[int, int]]:
    """A count, and then for each item a radix, a length, that many digits and an exponent."""
    (count,), at = _COUNT.unpack_from(state), _COUNT.size
    for _ in range(count):
        radix, length = _NUMBER.unpack_from(state, at)
        at += _NUMBER.size + length
        yield int(state[at - length : at], radix), _EXPONENT.unpack_from(state, at)[0]
        at += _EXPONENT.size
    if at != len(state):
        raise ValueError("bytes are left over")


def _write(numbers: list[int], exponents: list[int]) -> bytearray:
    state = bytearray(_COUNT.pack(len(numbers)))
    for number, exponent in zip(numbers, exponents, strict=True):
        digits = b"%x" % number
        state += _NUMBER.pack(16, len(digits)) + digits + _EXPONENT.pack(exponent)
    return state


_COUNT = struct.Struct("<Q")
_NUMBER = struct.Struct("<iQ")
_EXPONENT = struct.Struct("<i")
