"""What needs no connection: public keys and encrypted vectors."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from . import _model, _native, _nested, _remedies, _rows
from ._arithmetic import Arithmetic
from ._errors import OutOfRangeError, relocate, unravel
from ._labels import check_before_encrypting
from ._layers import Arrays, Layers, Layouts
from ._layout import Layout, element_type, elements, stored_layout

Progress = Callable[[int, int], object]


class PublicKey:
    """All that is needed to encrypt and to add. Two keys are equal when their n and g are.

    `Key.public` and `from_json` also carry the base for fast encryption, if the key has one.
    """

    def __init__(self, n: SupportsIndex, g: SupportsIndex | None = None) -> None:
        self._adopt(_native.PublicKey(operator.index(n), g if g is None else operator.index(g)))

    @classmethod
    def from_json(cls, text: str | bytes | os.PathLike[str]) -> PublicKey:
        """Reads what `to_json`, `paillierctl keys --export` or `pheutil extract` wrote.

        It takes the text, or a file in UTF-8 or UTF-16 as its bytes or as a `pathlib.Path`.
        """
        if isinstance(text, os.PathLike):
            text = Path(text).read_bytes()
        data = (
            text.encode(errors="replace") if isinstance(text, str) else memoryview(text).tobytes()
        )
        return cls._wrap(_parse_key(data))

    def to_json(self) -> str:
        """The key as pheutil's JSON Web Key, with a checksum."""
        return self._native.to_json()

    @property
    def n(self) -> int:
        """The modulus of plaintexts."""
        return self._n

    @property
    def g(self) -> int:
        """The generator."""
        return self._native.g()

    @property
    def fingerprint(self) -> str:
        """SHA-256 of n, in hex."""
        return self._native.fingerprint().hex()

    @property
    def sums_of(self) -> int | None:
        """For a sum-only key, the fewest contributors whose sum the service decrypts."""
        return self._native.sums_of()

    def encrypt(
        self, values: ArrayLike, layout: Layout, *, progress: Progress | None = None
    ) -> EncryptedVector:
        """Encrypts a number or an array on every core, many values to a ciphertext.

        `progress(done, total)` is told of the values encrypted so far.
        """
        array = elements(values, layout)

        def report(done: int, total: int) -> None:
            if progress is not None:
                progress(array.size * done // max(total, 1), array.size)

        try:
            vector = self._native.encrypt(layout, array.shape, array.tobytes(), report)
        except OutOfRangeError as error:
            relocate(error, unravel(error.args[0][0], array.shape))
            raise
        return EncryptedVector(self, vector)

    def encrypt_model(
        self,
        arrays: Arrays,
        layout: Layouts,
        *,
        clip: bool = False,
        sort: bool = False,
        progress: Progress | None = None,
    ) -> _model.EncryptedModel:
        """Encrypts a dict or list of arrays, such as a `state_dict` or Keras's weights.

        They may be nested. `layout` is one for all, or likewise a dict or list of layouts, each for
        a layer or for all the layers beneath it. Beside one for many floats, arrays of integers
        stay exact, whatever its bound. With `clip`, a finite value beyond the bound becomes the
        bound, and the result's `clipped` counts those. Models add only if their layers are in one
        order, and `sort` puts them in that of their names.
        """
        return _model.encrypt(self, Layers(arrays, layout, clip=clip, sort=sort), clip, progress)

    def encrypt_rows(
        self, values: ArrayLike, layout: Layout, *, progress: Progress | None = None
    ) -> _rows.EncryptedRows:
        """Encrypts an array of shape (N,) or (N, c), with one ciphertext for each of the N samples.

        The columns share out the whole plaintext, so a result may outgrow the layout's `addends`.
        """
        return _rows.encrypt(self, values, layout, progress)

    def raw_encrypt(self, plaintext: Any, *, progress: Progress | None = None) -> Any:
        """Encrypts integers in (−n/2, n) on every core, each to a ciphertext that is an integer.

        It takes the containers that `Key.raw_decrypt` takes, and answers in the same shape.
        """
        leaves, rebuild = _nested.flatten(
            plaintext, _nested.is_int, _nested.object_array, check=check_before_encrypting
        )
        plaintexts = _remedies.integers(leaves, _remedies.FOR_ENCRYPTION)
        try:
            return rebuild(iter(self._native.raw_encrypt(plaintexts, progress)))
        except OutOfRangeError as error:
            relocate(error, leaves[error.args[0][0]][0])
            raise

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PublicKey):
            return NotImplemented
        return self._native.equals(other._native)

    def __hash__(self) -> int:
        return hash(self.n)

    def __repr__(self) -> str:
        return f"<PublicKey of {self.n.bit_length()} bits, {self.fingerprint[:16]}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return PublicKey.from_json, (self.to_json(),)

    @classmethod
    def _wrap(cls, native: _native.PublicKey) -> PublicKey:
        key = cls.__new__(cls)
        key._adopt(native)
        return key

    def _adopt(self, native: _native.PublicKey) -> None:
        self._native = native
        self._n = native.n()
        self._n_squared = self._n**2
        self._has_standard_g = native.g() == self._n + 1

    def _signed(self, residue: int) -> int:
        return residue - self._n if 2 * residue > self._n else residue


@lru_cache(maxsize=8)
def _parse_key(data: bytes) -> _native.PublicKey:
    """Copies of a key share its table, since a pool's worker unpickles one for every task."""
    return _native.PublicKey.from_json(data)


class EncryptedVector(Arithmetic):
    """An encrypted array, from `PublicKey.encrypt` or `from_bytes`.

    Vectors support `+`, `-`, `sum` and `*` by an integer. They know their key, shape, layout and
    headroom, so that a mismatch or an overflow is an error. Those facts are trusted, not
    authenticated.
    """

    def __init__(self, public: PublicKey, native: _native.Vector) -> None:
        self._public = public
        self._native = native

    @classmethod
    def from_bytes(cls, public: PublicKey, data: bytes | bytearray | memoryview) -> EncryptedVector:
        """Reads a vector that was encrypted under `public`."""
        return cls(public, _native.Vector.from_bytes(public._native, memoryview(data).tobytes()))

    def to_bytes(self) -> bytes:
        """The vector in a form that every later release reads."""
        return self._native.to_bytes()

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension."""
        return tuple(self._native.shape())

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def layout(self) -> Layout:
        """Its range, precision and number of addends."""
        return stored_layout(self._native.layout())

    @property
    def headroom(self) -> int:
        """How many more freshly encrypted vectors can be added to it."""
        return self._native.headroom()

    @staticmethod
    def _decrypt_all(
        key: _native.Key, vectors: Sequence[EncryptedVector], progress: Progress
    ) -> list[Any]:
        plain = key.decrypt_vectors([vector._native for vector in vectors], progress)
        return [
            np.frombuffer(data, element_type(vector.layout)).reshape(vector.shape)[()]
            for vector, data in zip(vectors, plain, strict=True)
        ]

    def _plus(self, other: EncryptedVector) -> EncryptedVector:
        return EncryptedVector(self._public, self._native.add(other._native))

    def _times(self, weight: int) -> EncryptedVector:
        return EncryptedVector(self._public, self._native.multiply(weight))

    def __repr__(self) -> str:
        return f"<EncryptedVector of shape {self.shape}, {self.layout}, headroom {self.headroom}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return EncryptedVector.from_bytes, (self._public, self.to_bytes())
