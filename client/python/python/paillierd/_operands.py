"""The plain operands of encrypted rows: features, and the bins of a histogram."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import Index, LayoutError, MissingValueError, OutOfRangeError, unravel
from ._labels import check_before_encrypting
from ._layout import Layout, elements
from ._remedies import is_missing
from ._tensors import from_tensor, widen

T = TypeVar("T")

BOUND = 2**30
PRECISION = 2.0**-32
"""What the operators assume. A float32 of 2^−9 or more is a whole number of such steps."""


class Operand:
    """Numbers within a declared bound. Only their type, and no value, decides the defaults."""

    def __init__(self, values: Any, bound: float | None, precision: float | None) -> None:
        self.sparse: Any = None
        if hasattr(values, "tocsr"):
            self.shape: tuple[int, ...] = values.shape
            self.sparse = (values.reshape(1, -1) if values.ndim == 1 else values).tocsr(copy=True)
            self.sparse.sum_duplicates()
            array = self.sparse.data
        else:
            if isinstance(values, np.ma.MaskedArray):
                check_before_encrypting(values, ())
            array = widen(np.asarray(from_tensor(values)))
            self.shape = array.shape
        if precision is None and array.dtype.kind not in "biu":
            precision = PRECISION
        if bound is None:
            bound = 1 if array.dtype.kind == "b" else BOUND
        self._layout = Layout(bound=bound, precision=precision, addends=1)
        self._array = array

    def plain(self, shape: tuple[int, ...], *, negated: bool = False) -> _native.Plain:
        """The values, broadcast to a shape."""
        if self.sparse is not None:
            raise TypeError("a sparse operand goes only with @; otherwise pass its .toarray()")
        array = self._located(lambda: elements(self._array, self._layout), lambda index: index)
        array = np.broadcast_to(-array if negated else array, shape)
        return self._located(
            lambda: _native.Plain.dense(self._layout, shape, array.tobytes()),
            lambda index: unravel(index[0], shape)[len(shape) - len(self.shape) :],
        )

    def sparse_plain(self) -> _native.Plain:
        matrix = self.sparse

        def convert() -> _native.Plain:
            starts, columns = (
                x.astype(np.uintp).tobytes() for x in (matrix.indptr, matrix.indices)
            )
            stored = elements(self._array, self._layout).tobytes()
            return _native.Plain.sparse(self._layout, matrix.shape, starts, columns, stored)

        def locate(index: Any) -> Index:
            row = int(np.searchsorted(matrix.indptr, index[0], "right")) - 1
            return (row, int(matrix.indices[index[0]]))[-len(self.shape) :]

        return self._located(convert, locate)

    def _located(self, convert: Callable[[], T], locate: Callable[[Any], Index]) -> T:
        try:
            return convert()
        except OutOfRangeError as error:
            advice = "" if isinstance(error, MissingValueError) else _ANOTHER_BOUND
            raise type(error)(locate(error.index), error.args[1] + advice) from None


def bins(values: Any, buckets: int, missing: int | None) -> NDArray[np.uint32]:
    """Each value's bucket, or `_NO_BUCKET`."""
    if not 0 < buckets < _NO_BUCKET:
        raise LayoutError("the number of buckets must be positive, and below 2^32 − 1")
    array = np.asarray(from_tensor(values))
    absent = np.zeros(array.shape, bool) | np.ma.getmask(values)
    if array.dtype.kind == "O":
        absent |= np.vectorize(is_missing, [bool])(array)
        array = np.array(np.where(absent, 0, array).tolist()).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise LayoutError(f"the bins are of type {array.dtype}, and must be whole numbers")
    array = array.astype(np.float64)
    absent |= np.isnan(array)
    if missing is None and absent.any():
        reason = "is missing: name the bin of such values with missing="
        raise MissingValueError(unravel(int(np.argmax(absent)), array.shape), reason)
    if missing is not None:
        absent |= array == missing
    wrong = ~(absent | (array >= 0) & (array < buckets) & (array == np.floor(array)))
    if wrong.any():
        reason = f"is no bin: those are the whole numbers from 0 to {buckets - 1}"
        raise OutOfRangeError(unravel(int(np.argmax(wrong)), array.shape), reason)
    array[absent] = missing if missing is not None and 0 <= missing < buckets else _NO_BUCKET
    return array.astype(np.uint32)


_NO_BUCKET = 2**32 - 1
_ANOTHER_BOUND = ": scale it, or give a bound to the rows' add, multiply or weighted_sums"
