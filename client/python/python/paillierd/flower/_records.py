"""Models as Flower's records.

An encrypted record has one array, whose data is the byte form of an `EncryptedModel`. Its layers
are named `NAME:DTYPE`, so that a mean finds its type.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord
from numpy.typing import NDArray

from .._errors import FormatError, LayoutError
from .._key import Key
from .._layout import Layout
from .._model import EncryptedModel
from .._vector import PublicKey


def save(arrays: ArrayRecord, path: str | os.PathLike[str]) -> None:
    """Writes the strategy's `result.arrays` to a file, still encrypted. `load` reads it."""
    if not is_encrypted(arrays):
        raise FormatError("these arrays are no encrypted sum; if they are empty, no round gave one")
    Path(path).write_bytes(arrays[_NAME].data)


def load(key: Key, path: str | os.PathLike[str]) -> ArrayRecord:
    """The model in a file from `save`, in clear. The caller must be allowed to decrypt."""
    return decrypt(key, EncryptedModel.from_bytes(key.public, Path(path).read_bytes()))


def encrypt(
    public: PublicKey,
    arrays: Mapping[str, NDArray[Any]],
    layout: Layout | Mapping[str, Layout],
    clip: bool,
) -> EncryptedModel:
    typed = {name: f"{name}:{array.dtype.name}" for name, array in arrays.items()}
    if not isinstance(layout, Layout):
        layout = {typed[name]: layout[name] for name in arrays if name in layout}
    return public.encrypt_model({typed[name]: arrays[name] for name in arrays}, layout, clip=clip)


def decrypt(key: Key, total: EncryptedModel) -> ArrayRecord:
    """The weighted mean, with each layer in its own type."""
    layers = dtypes(total)
    if total.weight == 0:
        raise LayoutError("a sum of no examples has no mean")
    sums = key.decrypt(total).values()
    return ArrayRecord(
        {
            name: Array(_mean(name, array, total.weight, dtype))
            for (name, dtype), array in zip(layers.items(), sums, strict=True)
        }
    )


def dtypes(model: EncryptedModel) -> dict[str, str]:
    """Each layer's type, by its own name."""
    layers = [str(typed).rpartition(":") for typed in model.shapes]
    found = {name: dtype for name, colon, dtype in layers if colon and dtype in _DTYPES}
    if len(found) != len(layers):
        raise FormatError("this model is not from Flower's nodes: its layers' names lack a type")
    return found


def with_dtypes(public: PublicKey, model: EncryptedModel, new: Sequence[str]) -> EncryptedModel:
    """The same ciphertexts under other types. This rewrites the table that ends the byte form."""
    old = dtypes(model)
    if list(old.values()) == list(new):
        return model
    data, rows = memoryview(model.to_bytes()), []
    end = len(data) - hashlib.sha256().digest_size
    for (name, was), dtype, shape in reversed(
        list(zip(old.items(), new, model.shapes.values(), strict=True))
    ):
        label, rest = f"{name}:{dtype}".encode(), data[end - 3 - 8 * len(shape) : end]
        rows.append(len(label).to_bytes(2, "big") + label + rest)
        end -= 2 + len(f"{name}:{was}".encode()) + len(rest)
    body = b"".join([data[:end], *reversed(rows)])
    return EncryptedModel.from_bytes(public, body + hashlib.sha256(body).digest())


def is_encrypted(record: ArrayRecord) -> bool:
    return list(record) == [_NAME] and record[_NAME].stype == _STYPE


def wrap(model: EncryptedModel) -> ArrayRecord:
    data = model.to_bytes()
    return ArrayRecord({_NAME: Array("uint8", (len(data),), _STYPE, data)})


def unwrap(public: PublicKey, record: ArrayRecord) -> EncryptedModel:
    return EncryptedModel.from_bytes(public, record[_NAME].data)


def _mean(name: str, total: NDArray[Any], weight: int, dtype: str) -> NDArray[Any]:
    is_float = np.dtype(dtype).kind == "f"
    if is_float:
        mean = total / weight
    else:
        # To the nearest, and not through doubles, which would lose a large counter's last digits.
        quotient, remainder = np.divmod(total, weight)
        mean = quotient + (remainder >= weight / 2)
    with np.errstate(over="ignore", invalid="ignore"):
        cast = np.asarray(mean).astype(dtype)
    if not np.all(np.isfinite(cast) if is_float else cast == mean):
        raise FormatError(f"the mean of layer {name!r} does not fit its type, {dtype}")
    return cast


_NAME = "encrypted"
# Flower refuses to read any but its own as numbers, and names this one when it does.
_STYPE = "paillierd.EncryptedModel"
_DTYPES = {np.dtype(code).name for code in "?bBhHiIqQefdg"}
