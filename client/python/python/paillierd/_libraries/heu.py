"""SecretFlow HEU. Its own encoders decode, so the results are its own too."""

from __future__ import annotations

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from .._errors import PlaintextOverflowError, unravel
from .._nested import object_array
from .._vector import PublicKey
from . import heu_bytes
from .encrypted import OVERFLOW_ADVICE
from .heu_bytes import Schema


class _Ciphertexts:
    def __init__(
        self, items: list[bytes], shape: tuple[int, ...], public: PublicKey, encoder: Any
    ) -> None:
        if encoder is not None and not type(encoder).__module__.startswith("heu."):
            raise TypeError("for HEU, the encoder must be one of heu.phe's, such as a FloatEncoder")
        parsed = [heu_bytes.ciphertext(item) for item in items]
        self._public = public
        self._encoder = encoder
        self._schema = parsed[0][0] if parsed else Schema.ZPaillier
        self.ciphertexts = [_textbook(schema, number, public) for schema, number in parsed]
        self.shape = shape

    def _signed(self, residues: list[int]) -> list[int]:
        numbers = [self._public._signed(residue) for residue in residues]
        if self._schema == Schema.FPaillier:
            limit = self._public.n // 3
            for at, number in enumerate(numbers):
                if abs(number) > limit:
                    reason = f"cannot be decoded: {OVERFLOW_ADVICE}"
                    raise PlaintextOverflowError(unravel(at, self.shape), reason)
        return numbers

    def _decoder(self) -> Any:
        """The encoder, also if only its parameters were given."""
        instance = getattr(self._encoder, "instance", None)
        return instance(_schema_type(_FOR_DECODING)) if instance else self._encoder


class Number(_Ciphertexts):
    def __init__(self, number: Any, public: PublicKey, encoder: Any) -> None:
        super().__init__([number.serialize()], (), public, encoder)

    def encoded(self, residues: list[int]) -> Any:
        return self._plaintext(self._schema, residues)

    def decode(self, residues: list[int]) -> Any:
        if self._encoder is None:
            return self._signed(residues)[0]
        return self._decoder().decode(self._plaintext(_FOR_DECODING, residues))

    def _plaintext(self, schema: Schema, residues: list[int]) -> Any:
        from heu.phe import Plaintext

        return Plaintext(_schema_type(schema), self._signed(residues)[0])


class Array(_Ciphertexts):
    def __init__(self, array: Any, public: PublicKey, encoder: Any) -> None:
        super().__init__(heu_bytes.matrix(array.serialize()), tuple(array.shape), public, encoder)

    def encoded(self, residues: list[int]) -> Any:
        return self._plaintexts(self._schema, residues)

    def decode(self, residues: list[int]) -> Any:
        if self._encoder is None:
            # Without dimensions, HEU leaves the choice of type to numpy.
            return self._integers(residues) if self.shape else np.array(self._signed(residues)[0])
        return self._plaintexts(_FOR_DECODING, residues).to_numpy(self._decoder())

    def _integers(self, residues: list[int]) -> np.ndarray[Any, Any]:
        return object_array(self._signed(residues)).reshape(self.shape)

    def _plaintexts(self, schema: Schema, residues: list[int]) -> Any:
        from heu.numpy import array
        from heu.phe import BigintEncoder

        return array(self._integers(residues), BigintEncoder(_schema_type(schema)))


def _schema_type(schema: Schema) -> Any:
    from heu.phe import SchemaType

    return getattr(SchemaType, schema.name)


def _textbook(schema: Schema, number: int, public: PublicKey) -> int:
    """ZPaillier holds c·R mod n². A number out of range stays so, and is refused later."""
    if schema == Schema.ZPaillier and 0 < number < public._n_squared:
        return public._native.multiply(number, inverse_radix(public._n_squared))
    return number


def radix(modulus: int) -> int:
    return _radix(modulus, _limb_bits())


@lru_cache(maxsize=64)
def inverse_radix(modulus: int) -> int:
    return pow(radix(modulus), -1, modulus)


def _radix(modulus: int, limb_bits: int) -> int:
    return (1 << limb_bits * math.ceil(modulus.bit_length() / limb_bits)) % modulus


@cache
def _limb_bits() -> int:
    """R depends on the limbs of HEU's build. Nothing records it, and a wrong R gives wrong numbers.

    So HEU is asked: a ciphertext times 0 is 1, which it holds as R. A toy key keeps that quick.
    """
    from heu import phe

    n = (2**61 - 1) * (2**89 - 1)
    kit = phe.setup(phe.PublicKey.load_from(heu_bytes.z_paillier([n, 2])))
    some = phe.Ciphertext.load_from(heu_bytes.z_paillier([2]))
    one = kit.evaluator().mul(some, phe.Plaintext(phe.SchemaType.ZPaillier, 0))
    _, held = heu_bytes.ciphertext(one.serialize())
    for limb_bits in (60, 64, 28, 32):
        if _radix(n * n, limb_bits) == held:
            return limb_bits
    raise heu_bytes.unreadable()


# Encoders take plaintexts of any schema. IPCL's wrap at 64 bits, and crash the batch encoders.
_FOR_DECODING = Schema.ZPaillier
