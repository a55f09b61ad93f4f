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
        self.exponents = [exponent for _, exponent in items]
        # FATE's remainders keep the sign of the dividend, so half its ciphertexts are negative.
        self.ciphertexts = [ciphertext % public._n_squared for ciphertext, _ in items]
        self.shape: tuple[int, ...] = (len(items),)

    def encoded(self, residues: list[int]) -> Any:
        from fate_utils.paillier import PlaintextVector

        return fill(PlaintextVector(), residues, self.exponents)

    def decode(self, residues: list[int]) -> Any:
        mantissas = map(self._public._signed, residues)
        return np.fromiter(map(_to_float, mantissas, self.exponents), np.float64, len(residues))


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


def encrypt(public: PublicKey, plaintexts: Any) -> Any:
    """A `PlaintextVector` as a `CiphertextVector`, with our masks."""
    from fate_utils.paillier import CiphertextVector

    items = list(_read(bytes(plaintexts.__getstate__())))
    ciphertexts = public.raw_encrypt([mantissa % public.n for mantissa, _ in items])
    return fill(CiphertextVector.zeros(0), ciphertexts, [exponent for _, exponent in items])


def fill(vector: Any, numbers: list[int], exponents: list[int]) -> Any:
    """Replaces what a vector holds."""
    return _restore(vector, _write(numbers, exponents))


def public_key_and_coder(n: int) -> tuple[Any, Any]:
    from fate_utils.paillier import PK, Coder

    key, coder = (b"".join(map(_number, state)) for state in [(n, n * n, n // 2), (n, n // 2)])
    return _restore(PK(), key), _restore(Coder(), coder)


def modulus(public_key: Any) -> int:
    return _read_number(bytes(public_key.__getstate__()), 0)[0]


def has_known_forms() -> bool:
    """Whether FATE reads a toy key as it is meant, and writes the ciphertext that it should."""
    n = (2**61 - 1) * (2**89 - 1)
    try:
        key, coder = public_key_and_coder(n)
        unmasked = key.encrypt_encoded(coder.encode_i64_vec(np.array([7], np.int64)), False)
        return modulus(key) == n and list(_read(bytes(unmasked.__getstate__()))) == [(1 + 7 * n, 0)]
    # FATE panics on a state that it cannot read, and a panic is no `Exception`.
    except BaseException as error:
        if isinstance(error, (KeyboardInterrupt, SystemExit)):
            raise
        return False


def _restore(blank: Any, state: bytes | bytearray) -> Any:
    blank.__setstate__(state)
    return blank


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
    """A count, and then for each item a number and an exponent."""
    (count,), at = _COUNT.unpack_from(state), _COUNT.size
    for _ in range(count):
        number, at = _read_number(state, at)
        yield number, _EXPONENT.unpack_from(state, at)[0]
        at += _EXPONENT.size
    if at != len(state):
        raise ValueError("bytes are left over")


def _write(numbers: list[int], exponents: list[int]) -> bytearray:
    state = bytearray(_COUNT.pack(len(numbers)))
    for number, exponent in zip(numbers, exponents, strict=True):
        state += _number(number) + _EXPONENT.pack(exponent)
    return state


def _read_number(state: bytes, at: int) -> tuple[int, int]:
    """A radix, a length and that many digits. Also gives the position after them."""
    radix, length = _NUMBER.unpack_from(state, at)
    end = at + _NUMBER.size + length
    return int(state[end - length : end], radix), end


def _number(number: int) -> bytes:
    digits = b"%x" % number
    return _NUMBER.pack(16, len(digits)) + digits


_COUNT = struct.Struct("<Q")
_NUMBER = struct.Struct("<iQ")
_EXPONENT = struct.Struct("<i")
