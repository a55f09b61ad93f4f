"""Layouts, and values as the elements of one."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import Index, LayoutError, MissingValueError, name_item, unravel, warn
from ._labels import as_array, check_before_encrypting
from ._remedies import is_missing
from ._tensors import from_tensor


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The range, precision and number of addends that the parties to a sum agree on."""

    bound: float
    """The largest magnitude of a value to encrypt."""
    precision: float | None = None
    """The step that floats are rounded to, lowered to a power of two. `None` means integers."""
    addends: int
    """How many vectors may be added, counting one with weight w as |w|."""

    def __post_init__(self) -> None:
        given = self.precision
        vars(self)["addends"] = operator.index(int_if_whole(self.addends))
        if not 0 < self.addends < 2**64:
            raise LayoutError("invalid layout: addends must be positive, and below 2^64")
        if given is None:
            vars(self)["bound"] = int_if_whole(self.bound)
        vars(self)["precision"] = _native.check_layout(self)
        if isinstance(given, numbers.Integral) and 1 < given <= _DIGITS_OF_A_DOUBLE:
            warn(
                f"precision={given} rounds values to multiples of {self.precision:g}: "
                f"write 1e-{given} for {given} decimal places, or {given}.0 if that step is meant"
            )


def stored_layout(fields: dict[str, Any]) -> Layout:
    """A vector's own layout, which holds even if the rules for new ones would refuse it."""
    layout = object.__new__(Layout)
    vars(layout).update(fields)
    return layout


def element_type(layout: Layout) -> type[np.int64 | np.float64]:
    return np.int64 if layout.precision is None else np.float64


def int_if_whole(value: Any) -> Any:
    """Reads 5.0 and `Decimal(5)` as 5. Anything else stays as it is."""
    is_small = isinstance(value, _NUMBERS) and not is_missing(value) and _is_within(value, 2**128)
    return int(value) if is_small and value == int(value) else value


def elements(values: ArrayLike, layout: Layout, index: Index = ()) -> NDArray[Any]:
    """The values in the layout's element type. One that does not fit stays out of range.

    `index` leads to the values, for errors to name.
    """
    values = _unwrap(values, index)
    try:
        array = as_array(values)
    except ValueError as error:
        raise LayoutError(f"the values do not form one array; {_MODELS}") from error
    target = element_type(layout)
    if array.size == 0 or _converts_whole(array, layout):
        return array.astype(target, copy=False)
    if array.dtype.kind not in "iufO":
        raise LayoutError(f"the values are of type {array.dtype}, and {_purpose(layout)}")

    def convert(at: int, value: Any) -> Any:
        if is_missing(value):
            reason = f"is not a number within ±{layout.bound}, which the layout is for: {_MISSING}"
            raise MissingValueError(index + unravel(at, array.shape), reason)
        if fault := _fault(value, layout):
            raise LayoutError(f"{name_item(index + unravel(at, array.shape))} {fault}")
        if layout.precision is None:
            return int(value) if _is_within(value, 2**63) else -(2**63)
        return float(value) if _is_within(value, 2**1023) else math.inf

    converted = map(convert, range(array.size), array.flat)
    return np.fromiter(converted, target, array.size).reshape(array.shape)


def _unwrap(values: Any, index: Index) -> Any:
    """Looks into lists, where numpy would refuse tensors, and drop masks and labels."""
    values = from_tensor(values)
    check_before_encrypting(values, index)
    if isinstance(values, Sequence) and not isinstance(values, (str, bytes, memoryview)):
        kinds = set(map(type, values))
        if not all(issubclass(kind, (int, float, np.generic)) for kind in kinds):
            return [_unwrap(item, (*index, at)) for at, item in enumerate(values)]
    return values


def _converts_whole(array: NDArray[Any], layout: Layout) -> bool:
    """Whether numpy's own conversion is right for every value."""
    if layout.precision is None:
        return array.dtype.kind in "biu" and np.can_cast(array.dtype, np.int64)
    return array.dtype.kind in "biuf" and not np.isnan(array).any()


def _fault(value: Any, layout: Layout) -> str | None:
    if not isinstance(value, _NUMBERS):
        remedy = f"; {_MODELS}" if isinstance(value, (Mapping, list, np.ndarray)) else ""
        return f"is of type {type(value).__name__}, and {_purpose(layout)}{remedy}"
    if layout.precision is None:
        if _is_within(value, 2**63) and value != math.floor(value):
            return f"has a fraction, and {_purpose(layout)}; give it a precision for floats"
        if isinstance(value, (float, np.floating)) and not abs(np.spacing(value)) <= 1:
            return f"is a float too large to be exact, and {_purpose(layout)}; pass it as an int"
    return None


def _is_within(value: Any, limit: int) -> bool:
    # numpy would first squeeze the limit into the value's own type.
    exact = value.item() if isinstance(value, np.generic) else value
    return bool(-limit < exact < limit)


def _purpose(layout: Layout) -> str:
    return f"the layout is for {'integers' if layout.precision is None else 'real numbers'}"


_NUMBERS = (numbers.Real, Decimal, np.bool_)
_DIGITS_OF_A_DOUBLE = 17
_MODELS = "encrypt_model takes a dict or a list of arrays"
_MISSING = "it is NaN or missing. Fill it first, as .fillna(0) does"
