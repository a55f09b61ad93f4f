"""Whole models: many arrays that are encrypted, added and decrypted as one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from . import _layers, _native
from ._arithmetic import Arithmetic
from ._errors import OutOfRangeError
from ._layers import Layers, Name
from ._layout import Layout, stored_layout


class Public(Protocol):
    """A `PublicKey`, whose module depends on this one."""

    _native: _native.PublicKey


class EncryptedModel(Arithmetic):
    """An encrypted dict or list of arrays, from `PublicKey.encrypt_model` or `from_bytes`.

    Models support `+`, `-`, `sum` and `*` by an integer, as vectors do. Their layers' names, shapes
    and layouts are in clear. Those facts are trusted, not authenticated.
    """

    clipped: int | None = None
    """How many values `encrypt_model` clipped. Sums, products and the byte form do not know."""

    def __init__(self, public: Public, native: _native.Model) -> None:
        self._public = public
        self._native = native

    @classmethod
    def from_bytes(cls, public: Public, data: bytes | bytearray | memoryview) -> EncryptedModel:
        """Reads a model that was encrypted under `public`."""
        data = data if isinstance(data, bytes) else memoryview(data).tobytes()
        return cls(public, _native.Model.from_bytes(public._native, data))

    def to_bytes(self) -> bytes:
        """The model in a form that every later release reads."""
        return self._native.to_bytes()

    @property
    def shapes(self) -> dict[Name, tuple[int, ...]]:
        """Each layer's shape, in order, by its name or position, or if it is nested by a tuple."""
        return {name: tuple(shape) for name, (_, _, shape) in self._by_name().items()}

    @property
    def layouts(self) -> dict[Name, Layout]:
        """Each layer's layout, likewise."""
        return {name: stored_layout(layout) for name, (_, layout, _) in self._by_name().items()}

    @property
    def size(self) -> int:
        """The number of values."""
        return sum(math.prod(shape) for _, _, shape in self._native.layers())

    @property
    def weight(self) -> int:
        """The sum of the magnitudes of its addends' weights. Divide by it for a weighted mean."""
        return self._native.weight()

    @property
    def headroom(self) -> int:
        """How many more freshly encrypted models can be added to it."""
        return self._native.headroom()

    def __repr__(self) -> str:
        contents = f"{self.size} values in {len(self.shapes)} layers"
        return f"<EncryptedModel of {contents}, headroom {self.headroom}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return EncryptedModel.from_bytes, (self._public, self.to_bytes())

    def _plus(self, other: EncryptedModel) -> EncryptedModel:
        return EncryptedModel(self._public, self._native.add(other._native))

    def _times(self, weight: int) -> EncryptedModel:
        return EncryptedModel(self._public, self._native.multiply(weight))

    def _by_name(self) -> dict[Name, _layers.Stored]:
        layers = self._native.layers()
        return dict(zip(_layers.names(layers), layers, strict=True))

    @staticmethod
    def _decrypt_all(
        key: _native.Key, models: Sequence[EncryptedModel], progress: Callable[[int, int], object]
    ) -> list[Any]:
        natives = [model._native for model in models]
        plain = zip(natives, key.decrypt_models(natives, progress), strict=True)
        return [_layers.to_arrays(native.layers(), data) for native, data in plain]


def encrypt(
    public: Public, layers: Layers, clip: bool, progress: Callable[[int, int], object] | None
) -> EncryptedModel:
    try:
        native, clipped = _native.Model.encrypt(
            public._native, layers, clip, layers.reporter(progress)
        )
    except OutOfRangeError as error:
        layers.locate(error)
        raise
    model = EncryptedModel(public, native)
    model.clipped = clipped
    return model
