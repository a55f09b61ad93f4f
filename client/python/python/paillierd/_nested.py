"""Takes lists, tuples, dicts and arrays apart, and puts results back in the same shape."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import Index

Leaves = list[tuple[Index, Any]]
"""Each leaf after the subscripts that lead to it."""

Rebuild = Callable[[Iterator[Any]], Any]
"""Takes one result for each leaf, in order."""


def flatten(
    value: Any, is_leaf: Callable[[Any], bool], to_array: Callable[[list[Any]], NDArray[Any]]
) -> tuple[Leaves, Rebuild]:
    """Finds the leaves. Whatever is no container counts as one."""
    leaves: Leaves = []

    def walk(value: Any, index: Index) -> Rebuild:
        if is_leaf(value) or isinstance(value, (str, bytes, bytearray, memoryview, np.generic)):
            pass
        elif isinstance(value, Mapping):
            named = {name: walk(item, (*index, name)) for name, item in value.items()}
            return lambda results: {name: part(results) for name, part in named.items()}
        elif hasattr(value, "__array__") and hasattr(value, "shape"):
            array = np.asarray(value)
            cells = [walk(item, index + at) for at, item in np.ndenumerate(array)]
            return lambda results: to_array([cell(results) for cell in cells]).reshape(array.shape)
        elif isinstance(value, Iterable):
            kind = tuple if isinstance(value, tuple) else list
            parts = [walk(item, (*index, at)) for at, item in enumerate(value)]
            return lambda results: kind([part(results) for part in parts])
        leaves.append((index, value))
        return next

    return leaves, walk(value, ())


def object_array(items: list[Any]) -> NDArray[Any]:
    return np.fromiter(items, object, len(items))


def exact_array(items: list[Any]) -> NDArray[Any]:
    """An `int64` or `float64` array if that changes no value, and otherwise one of objects."""
    if items and all(isinstance(x, (int, np.int64)) and -(2**63) <= x < 2**63 for x in items):
        return np.array(items, np.int64)
    has_float = not items or any(isinstance(x, float) for x in items)
    if has_float and all(map(_is_double, items)):
        return np.array(items, np.float64)
    return object_array(items)


def _is_double(x: object) -> bool:
    return isinstance(x, float) or (isinstance(x, int) and x.bit_length() < 1024 and float(x) == x)
