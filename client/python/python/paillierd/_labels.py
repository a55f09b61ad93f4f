"""What arrays carry beside their values: pandas' labels, and numpy's masks."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import Index, name_item, unravel, warn
from ._tensors import widen

ToArray = Callable[[list[Any]], NDArray[Any]]
"""Makes an array of one dimension, and chooses its type."""


def is_pandas(value: Any) -> bool:
    """Whether it is a Series or a DataFrame. Whoever has one has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))


def as_array(value: Any) -> NDArray[Any]:
    """Like `np.asarray`, which would turn a table's integers into floats to give it one type."""
    array = widen(np.asarray(value))
    if is_pandas(value) and array.dtype.kind == "f":
        types = [value.dtypes] if value.ndim == 1 else value.dtypes
        if any(column.kind != "f" for column in types):
            return np.asarray(value.astype(object))
    return array


def with_labels(like: Any, items: list[Any], to_array: ToArray) -> Any:
    """A Series or DataFrame of items in row-major order. Each column gets a type of its own."""
    pandas = sys.modules["pandas"]

    def column(items: list[Any]) -> Any:
        array = to_array(items)
        return pandas.Series(array, dtype=array.dtype)

    if like.ndim == 1:
        labelled = column(items)
        labelled.name = like.name
    else:
        width = like.shape[1]
        columns = {at: column(items[at::width]) for at in range(width)}
        labelled = pandas.DataFrame(columns, index=range(len(like)))
        labelled.columns = like.columns
    labelled.index = like.index
    return labelled


def with_mask(like: Any, items: list[Any], to_array: ToArray) -> Any:
    """A masked array whose visible places hold the items."""
    if like is np.ma.masked:
        return like
    hidden, visible = np.ma.getmaskarray(like), to_array(items)
    data = np.zeros(hidden.shape, visible.dtype)
    data[~hidden] = visible
    return np.ma.array(data, mask=hidden.copy())


def check_before_encrypting(value: Any, index: Index) -> None:
    """Ciphertexts carry neither masks nor labels. This looks at one container, not into it."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        first = index + unravel(int(np.argmax(value.mask)), value.shape)
        raise ValueError(
            f"{name_item(first)} is masked, and masked values cannot be encrypted; "
            "fill them first, as .filled(0) does"
        )
    if _has_labels(value):
        warn(
            f"the labels of this {type(value).__name__} are dropped, and addition is by position: "
            "put every party's labels in one order, and pass .to_numpy()"
        )


def _has_labels(value: Any) -> bool:
    if is_pandas(value):
        # pandas' default labels are the positions themselves.
        default = sys.modules["pandas"].RangeIndex
        return not all(axis.equals(default(len(axis))) for axis in value.axes)
    # The tables of polars and Arrow name their columns, and xarray's arrays have indexes.
    return hasattr(value, "columns") or bool(getattr(value, "indexes", None))
