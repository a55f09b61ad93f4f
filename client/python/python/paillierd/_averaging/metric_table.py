"""Metrics in a table of fixed size that adds under encryption, names and all.

Nodes need not report the same metrics, yet their contributions must have one shape, and which
metrics a node has may say something of its data. So this is an invertible Bloom lookup table
(Goodrich and Mitzenmacher, 2011). A node adds each number, with its name, into one cell of each
row. In the sum, a cell that holds only one name can be read, and taken off the other rows.

A cell is one integer, cut into limbs. From its low end it has the number of entries, and the sums
of their keys, of their weights and of their weighted values. Only the last is signed.
"""

from __future__ import annotations

import hashlib
import numbers
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .metrics import Item, Mean, flatten

LARGEST_LIMB = 2**32 - 1


def encode(
    metrics: Mapping[str, Any], weight: float, capacity: int, salt: bytes
) -> tuple[NDArray[np.int64], int]:
    """The table, and how many numbers it lacks. `weight` is at most 1."""
    width = max(_LEAST_WIDTH, capacity // 2)
    cells = [0] * (_ROWS * width)
    items = flatten(metrics)
    fitting = [(item, value) for item, value in items.items() if _fits(item, value, capacity)]
    for item, value in fitting[:capacity]:
        key = _KEY.pack(item.name.encode(), item.length, item.at)
        entry = 1 + (int.from_bytes(key + _checksum(key), "little") << _KEY_AT)
        entry += round(weight * _WEIGHT_SCALE) << _WEIGHT_AT
        entry += round(float(value) * weight * _VALUE_SCALE) << _VALUE_AT
        for place in _places(key, width, salt):
            cells[place] += entry
    data = b"".join(cell.to_bytes(4 * _LIMBS, "little", signed=True) for cell in cells)
    table = np.frombuffer(data, "<u4").reshape(_ROWS, width, _LIMBS).astype(np.int64)
    return table, len(items) - len(fitting[:capacity])


def decode(table: NDArray[Any], salt: bytes) -> tuple[dict[Item, Mean], bool]:
    """The means in a sum of tables, and whether those are all that it holds."""
    if table.ndim != 3 or table.shape[::2] != (_ROWS, _LIMBS):
        return {}, False
    cells = [
        sum(int(limb) << 32 * at for at, limb in enumerate(limbs)) % _MODULUS
        for limbs in table.reshape(-1, _LIMBS).tolist()
    ]
    means: dict[Item, Mean] = {}
    pending = list(range(len(cells)))
    # A dishonest node can fill its table with anything, so the loop has a bound of its own.
    while pending and len(means) < len(cells):
        cell = cells[pending.pop()]
        if (found := _read(cell)) is None:
            continue
        key, item, mean = found
        if item in means or item.length > len(cells):
            continue
        means[item] = mean
        for place in _places(key, table.shape[1], salt):
            cells[place] = (cells[place] - cell) % _MODULUS
            pending.append(place)
    return dict(sorted(means.items())), not any(cells)


def _fits(item: Item, value: Any, capacity: int) -> bool:
    name = item.name.encode()
    is_number = isinstance(value, numbers.Real) and abs(float(value)) <= _LARGEST_VALUE
    return is_number and len(name) <= _NAME_BYTES and b"\0" not in name and item.length <= capacity


def _read(cell: int) -> tuple[bytes, Item, Mean] | None:
    """What a cell holds, if all its entries have one key."""
    nodes = cell % 2**_KEY_AT
    weight = cell % 2**_VALUE_AT >> _WEIGHT_AT
    if not nodes or not weight:
        return None
    checked, remainder = divmod(cell % 2**_WEIGHT_AT >> _KEY_AT, nodes)
    data = checked.to_bytes((_WEIGHT_AT - _KEY_AT) // 8, "little")
    key = data[: _KEY.size]
    if remainder or not data.startswith(key + _checksum(key)):
        return None
    name, length, at = _KEY.unpack(key)
    if at >= max(length, 1):
        return None
    value = (cell - _MODULUS if cell >= _MODULUS // 2 else cell) >> _VALUE_AT
    item = Item(name.rstrip(b"\0").decode(errors="replace"), length, at)
    return key, item, Mean(value * _WEIGHT_SCALE / (weight * _VALUE_SCALE), nodes)


def _places(key: bytes, width: int, salt: bytes) -> list[int]:
    """The salt changes with the round, so that names which collide in every row do so only once."""
    hashes = struct.unpack(f"<{_ROWS}Q", hashlib.sha256(salt + key).digest())
    return [row * width + number % width for row, number in enumerate(hashes)]


def _checksum(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()[:8]


_ROWS, _LEAST_WIDTH = 4, 50
_NAME_BYTES = 64
_KEY = struct.Struct(f"<{_NAME_BYTES}sHH")
_LARGEST_VALUE = 2.0**63
_WEIGHT_SCALE, _VALUE_SCALE = 2**48, 2**32

# Each field has 32 bits to spare for the sum.
_KEY_AT = 32
_WEIGHT_AT = _KEY_AT + 8 * (_KEY.size + 8) + 32
_VALUE_AT = _WEIGHT_AT + 48 + 32
_LIMBS = -(-(_VALUE_AT + 96 + 32) // 32)
_MODULUS: int = 1 << 32 * _LIMBS
