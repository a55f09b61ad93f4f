"""python-paillier. Its own `EncodedNumber` decodes, so the results are its own too."""

from __future__ import annotations

import math
import sys
from typing import Any

from .._errors import PlaintextOverflowError, WrongKeyError
from .._vector import PublicKey
from .encrypted import OVERFLOW_ADVICE


class Number:
    shape: tuple[int, ...] = ()

    def __init__(self, number: Any, public: PublicKey, encoding: Any) -> None:
        if number.public_key.n != public.n:
            raise WrongKeyError("was encrypted under a different key")
        if encoding is not None and not isinstance(encoding, type):
            raise TypeError("for phe, the encoder must be a subclass of EncodedNumber")
        self._number = number
        self._encoding: Any = encoding or sys.modules["phe.paillier"].EncodedNumber
        # To "be secure" would cost an exponentiation, only to hide a sum from the key's holder.
        self.ciphertexts = [int(number.ciphertext(be_secure=False))]

    def encoded(self, residues: list[int]) -> Any:
        return self._encoding(self._number.public_key, residues[0], self._number.exponent)

    def decode(self, residues: list[int]) -> Any:
        # phe would work out the power, however long that took.
        limit = _MOST_BITS / max(math.log2(self._encoding.BASE), 1)
        if not -limit <= self._number.exponent <= limit:
            raise PlaintextOverflowError((), "cannot be decoded: its exponent is far too large")
        try:
            return self.encoded(residues).decode()
        except OverflowError:
            raise PlaintextOverflowError((), f"cannot be decoded: {OVERFLOW_ADVICE}") from None


_MOST_BITS = 2**20
