"""Takes lists, tuples, dicts and arrays apart, and puts results back in the same shape."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import Index
from ._labels import ToArray, as_array, is_pandas, with_labels, with_mask
from ._numpy import NotAnArray
from ._tensors import from_tensor

Leaves = list[tuple[Index, Any]]
"""Each leaf after the subscripts that lead to it."""

Rebuild = Callable[[Iterator[Any]], Any]
"""Takes one result for each leaf, in order."""


def flatten(
    value: Any,
    is_leaf: Callable[[Any], bool],
    to_array: ToArray,
    *,
    labels: bool = False,
    check: Callable[[Any, Index], None] = lambda container, index: None,
) -> tuple[Leaves, Rebuild]:
    """Finds the leaves. Whatever is no container counts as one, and what a mask hides is left out.

    With `labels`, pandas' objects come back as such. `check` sees each container first.
    """
    leaves: Leaves = []

    def walk(value: Any, index: Index) -> Rebuild:
        if not is_leaf(value) and not isinstance(value, _ATOMS):
            value = from_tensor(value)
            check(value, index)
            if isinstance(value, Mapping):
                named = {name: walk(item, (*index, name)) for name, item in value.items()}
                return lambda results: {name: part(results) for name, part in named.items()}
            if hasattr(value, "__array__") and hasattr(value, "shape"):
                return walk_array(value, index)
            if isinstance(value, Iterable):
                kind = tuple if isinstance(value, tuple) else list
                parts = [walk(item, (*index, at)) for at, item in enumerate(value)]
                return lambda results: kind([part(results) for part in parts])
        leaves.append((index, value))
        return next

    def walk_array(value: Any, index: Index) -> Rebuild:
        array, has_mask = as_array(value), isinstance(value, np.ma.MaskedArray)
        hidden = np.ma.getmaskarray(value) if has_mask else np.zeros(array.shape, bool)
        cells = [walk(item, index + at) for at, item in np.ndenumerate(array) if not hidden[at]]

        def rebuild(results: Iterator[Any]) -> Any:
            items = [cell(results) for cell in cells]
            if has_mask:
                return with_mask(value, items, to_array)
            if labels and is_pandas(value):
                return with_labels(value, items, to_array)
            return to_array(items).reshape(array.shape)

        return rebuild

    return leaves, walk(value, ())


def is_int(value: Any) -> bool:
    return isinstance(value, int)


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


_ATOMS = (str, bytes, bytearray, memoryview, np.generic, NotAnArray)
