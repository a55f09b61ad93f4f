"""One ciphertext for each sample, for vertical learning."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native, _operands
from ._errors import (
    Error,
    LayoutError,
    OutOfRangeError,
    PlaintextOverflowError,
    relocate,
    unravel,
)
from ._layout import Layout, elements, int_if_whole
from ._numpy import NotAnArray
from ._operands import Operand
from ._tensors import from_tensor

if TYPE_CHECKING:
    from ._vector import Progress, PublicKey


def encrypt(
    public: PublicKey, values: ArrayLike, layout: Layout, progress: Progress | None
) -> EncryptedRows:
    array = elements(values, layout)
    try:
        rows = _native.Rows.encrypt(public._native, layout, array.shape, array.tobytes(), progress)
    except OutOfRangeError as error:
        relocate(error, unravel(error.args[0][0], array.shape))
        raise
    return EncryptedRows(public, rows)


class EncryptedRows(NotAnArray):
    """An encrypted array with one ciphertext for each row, from `PublicKey.encrypt_rows`.

    Rows support `plain @ rows`, `*` by plain arrays, `+`, `-` and indexing, with numpy's shapes.
    The columns of a row cannot be parted. The operators take plain values within ±2^30, and round
    floats to multiples of 2^−32. The methods take another `bound` and `precision`, which show in
    the result and so must not be taken from the values.

    `progress(done, total)` is told of the thousandths of the work done so far.
    """

    # Makes pandas leave its operators to ours.
    __pandas_priority__ = 5000

    def __init__(self, public: PublicKey, native: _native.Rows) -> None:
        self._public = public
        self._native = native
        self._shape = tuple(native.shape())
        self._axes = self._shape if native.columns() is None else self._shape[:-1]
        self._columns = self._shape[len(self._axes) :]

    @classmethod
    def from_bytes(cls, public: PublicKey, data: bytes | bytearray | memoryview) -> EncryptedRows:
        """Reads rows that were encrypted under `public`."""
        return cls(public, _native.Rows.from_bytes(public._native, memoryview(data).tobytes()))

    def to_bytes(self, *, progress: Progress | None = None) -> bytes:
        """The rows in a form that every later release reads.

        What was computed or selected here is first packed and masked afresh, as it is for a pickle.
        Its receiver can then only decrypt or blind it. To let it compute, `rerandomize` first.
        """
        return self._native.to_bytes(progress)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension. If the rows have columns, those are the last."""
        return self._shape

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return len(self._shape)

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self._shape)

    @property
    def bound(self) -> float:
        """The largest magnitude that a value can have, by the declared bounds and the shapes."""
        return self._native.bound()

    @property
    def precision(self) -> float | None:
        """The step that values are multiples of, or `None` for integers."""
        return self._native.precision()

    def add(
        self,
        other: Any,
        *,
        bound: float | None = None,
        precision: float | None = None,
        progress: Progress | None = None,
    ) -> EncryptedRows:
        """`self + other`, for other rows or a plain array."""
        if not isinstance(other, EncryptedRows):
            return self._add_plain(Operand(other, bound, precision), False, progress)
        if (bound, precision) != (None, None):
            raise TypeError("encrypted rows have their own bound and precision")
        if self._columns != other._columns:
            raise LayoutError(f"the columns differ: shapes {self.shape} and {other.shape}")
        axes = self._axes_beside(other.shape)
        return self._wrap(self._broadcast(axes).add(other._broadcast(axes), progress))

    def multiply(
        self,
        factors: Any,
        *,
        bound: float | None = None,
        precision: float | None = None,
        progress: Progress | None = None,
    ) -> EncryptedRows:
        """`self * factors`, with one plain factor for each row."""
        factors = _operand(factors)
        shape = np.shape(factors)
        if self._columns and shape:
            if shape[-1] != 1:
                raise LayoutError(
                    f"{_INSEPARABLE}, and so one factor: rows of shape {self.shape} take factors "
                    f"whose last length is 1, such as x[:, None], and not {shape}"
                )
            factors = np.asanyarray(from_tensor(factors))[..., 0]
        axes = self._axes_beside(shape)
        plain = Operand(factors, bound, precision).plain(axes)
        return self._wrap(self._broadcast(axes).multiply(plain, progress))

    def weighted_sums(
        self,
        weights: Any,
        *,
        bound: float | None = None,
        precision: float | None = None,
        progress: Progress | None = None,
    ) -> EncryptedRows:
        """`weights @ self`, for an array, a DataFrame or a sparse matrix with a column a row."""
        operand = Operand(_operand(weights), bound, precision)
        if operand.sparse is None:
            return self._wrap(self._native.weighted_sums(operand.plain(operand.shape), progress))
        sums = self._wrap(self._native.weighted_sums(operand.sparse_plain(), progress))
        return sums._first() if len(operand.shape) == 1 else sums

    def sum(self, axis: int | None = None, *, progress: Progress | None = None) -> EncryptedRows:
        """The sums along one dimension, or of all rows. Each column keeps a sum of its own."""
        if axis is not None:
            if not -self.ndim <= operator.index(axis) < self.ndim:
                raise LayoutError(f"rows of shape {self.shape} have no axis {axis}")
            axis %= self.ndim
        return self._wrap(self._native.sum(axis, progress))

    def bucket_sums(
        self,
        bins: Any,
        buckets: int,
        cumulative: bool = False,
        *,
        missing: int | None = None,
        progress: Progress | None = None,
    ) -> EncryptedRows:
        """Histograms of shape (F, buckets) and the columns, given bins of shape (N, F).

        With `cumulative`, a bucket includes those before it. `missing` is the bin of NaN, None and
        masked values. If it is no bucket, as -1 is not, what is in it counts nowhere.
        """
        buckets = operator.index(int_if_whole(buckets))
        array = _operands.bins(bins, buckets, None if missing is None else operator.index(missing))
        if array.ndim not in (1, 2) or array.shape[:1] != self._axes:
            raise LayoutError(
                f"rows of shape {self.shape} take bins with a line for each, not {array.shape}"
            )
        shape = (math.prod(array.shape[1:]), buckets)
        sums = self._native.bucket_sums(array.tobytes(), shape, bool(cumulative), progress)
        return self._wrap(sums)._first() if array.ndim == 1 else self._wrap(sums)

    def rerandomize(self, *, progress: Progress | None = None) -> EncryptedRows:
        """The same values under new masks, which travel unpacked for another party to compute on.

        It costs a whole power mod n² for each row.
        """
        return self._wrap(self._native.rerandomize(progress))

    def blind(self, *, progress: Progress | None = None) -> tuple[BlindedRows, Blinding]:
        """What to have the key's holder decrypt, and the secret that reads its answer.

        `blinding.remove(key.decrypt(blinded))` gives the values, and the holder learns nothing.
        """
        blinded, blinding = self._native.blind(progress)
        return BlindedRows(self._public, blinded), Blinding(blinding, self.shape, self.precision)

    def __add__(self, other: Any) -> EncryptedRows:
        return self.add(other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> EncryptedRows:
        if isinstance(other, EncryptedRows):
            return self.add(-other)
        return self._add_plain(Operand(other, None, None), True, None)

    def __rsub__(self, other: Any) -> EncryptedRows:
        return (-self).add(other)

    def __neg__(self) -> EncryptedRows:
        return self._wrap(self._native.negate())

    def __mul__(self, factors: Any) -> EncryptedRows:
        return self.multiply(factors)

    __rmul__ = __mul__

    def __rmatmul__(self, weights: Any) -> EncryptedRows:
        return self.weighted_sums(weights)

    def __matmul__(self, weights: Any) -> EncryptedRows:
        if self.ndim != 1 or self._columns:
            raise LayoutError(f"{_INSEPARABLE}, so the plain matrix goes first: plain @ rows")
        weights = _operand(weights)
        return self.weighted_sums(weights.T if hasattr(weights, "T") else np.transpose(weights))

    def __truediv__(self, divisor: Any) -> NoReturn:
        raise TypeError("encrypted values cannot be divided: divide after decrypting")

    def __getitem__(self, index: Any) -> EncryptedRows:
        taken = np.asarray(self._places[index])
        if self._columns:
            (width,) = self._columns
            if taken.shape[-1:] != self._columns or np.any(
                taken != taken[..., :1] // width * width + np.arange(width)
            ):
                raise LayoutError(f"{_INSEPARABLE}, so an index must keep them all, in order")
            taken = taken[..., 0] // width
        return self._wrap(self._take(taken))

    def __len__(self) -> int:
        if not self._shape:
            raise TypeError("a lone encrypted value has no length")
        return self._shape[0]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.sum and args and args[0] is self:
            return self.sum(*args[1:], **kwargs)
        return super().__array_function__(function, types, args, kwargs)

    # A type checker that saw this would take `plain @ rows` for an array.
    if not TYPE_CHECKING:

        def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
            """One object, by which scipy knows to leave `sparse @ rows` to us.

            In `ndarray.dot` or pandas' `@`, all the rows would then be multiplied by each number.
            """
            caller = sys._getframe(1).f_globals.get("__name__", "")
            if not caller.startswith("scipy.") and np.dtype(dtype).kind != "O":
                raise TypeError(
                    "encrypted rows are no numpy array. For a matrix product write plain @ rows, "
                    "or with a DataFrame, which keeps @ to itself, rows.weighted_sums(frame)"
                )
            whole = np.empty((), object)
            whole[()] = self
            return whole

    def __repr__(self) -> str:
        kind = "integers" if self.precision is None else f"steps of {self.precision:.3g}"
        return f"<EncryptedRows of shape {self.shape}, {kind} within ±{self.bound:.3g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return EncryptedRows.from_bytes, (self._public, self.to_bytes())

    def __copy__(self) -> EncryptedRows:
        """Rows never change, and a copy by way of bytes would be packed."""
        return self

    def __deepcopy__(self, memo: Any) -> EncryptedRows:
        return self

    @cached_property
    def _places(self) -> NDArray[Any]:
        return np.arange(self.size).reshape(self._shape)

    @staticmethod
    def _decrypt_all(key: _native.Key, items: list[EncryptedRows], progress: Progress) -> list[Any]:
        return _one_by_one(key, items, progress)

    def _decrypt(self, key: _native.Key, progress: Progress) -> Any:
        packed = self._native.pack(lambda done, total: progress(done, 2 * total))
        return _values(lambda: key.decrypt_rows(packed), self.shape, self.precision)

    def _add_plain(self, other: Operand, negated: bool, progress: Progress | None) -> EncryptedRows:
        axes = self._axes_beside(other.shape)
        plain = other.plain(axes + self._columns, negated=negated)
        return self._wrap(self._broadcast(axes).add_plain(plain, progress))

    def _axes_beside(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The dimensions before the columns, once broadcast with an array of this shape."""
        try:
            both = np.broadcast_shapes(self._shape, shape)
        except ValueError:
            raise LayoutError(f"the shapes differ: {self._shape} and {shape}") from None
        axes = both[: len(both) - len(self._columns)]
        if axes + self._columns != both:
            raise LayoutError(f"{_INSEPARABLE}, so shape {self._shape} cannot become {both}")
        return axes

    def _broadcast(self, axes: tuple[int, ...]) -> _native.Rows:
        if axes == self._axes:
            return self._native
        rows = np.arange(math.prod(self._axes)).reshape(self._axes)
        return self._take(np.broadcast_to(rows, axes))

    def _first(self) -> EncryptedRows:
        """Drops a first dimension of length 1."""
        return self._wrap(self._take(np.arange(math.prod(self._axes)).reshape(self._axes[1:])))

    def _take(self, positions: NDArray[Any]) -> _native.Rows:
        return self._native.take(positions.astype(np.uintp).tobytes(), positions.shape)

    def _wrap(self, native: _native.Rows) -> EncryptedRows:
        return EncryptedRows(self._public, native)


class BlindedRows(NotAnArray):
    """Ciphertexts whose plaintexts are uniform mod n, from `EncryptedRows.blind`.

    `Key.decrypt` gives a list of integers, to send back to the party that has the `Blinding`.
    """

    def __init__(self, public: PublicKey, native: _native.BlindedRows) -> None:
        self._public = public
        self._native = native

    @classmethod
    def from_bytes(cls, public: PublicKey, data: bytes | bytearray | memoryview) -> BlindedRows:
        """Reads blinded rows that were encrypted under `public`."""
        data = memoryview(data).tobytes()
        return cls(public, _native.BlindedRows.from_bytes(public._native, data))

    def to_bytes(self) -> bytes:
        """The ciphertexts in a form that every later release reads."""
        return self._native.to_bytes()

    @property
    def size(self) -> int:
        """The number of ciphertexts."""
        return self._native.size()

    def __repr__(self) -> str:
        return f"<BlindedRows of {self.size} ciphertexts>"

    def __reduce__(self) -> tuple[Any, ...]:
        return BlindedRows.from_bytes, (self._public, self.to_bytes())

    @staticmethod
    def _decrypt_all(key: _native.Key, items: list[BlindedRows], progress: Progress) -> list[Any]:
        return _one_by_one(key, items, progress)

    def _decrypt(self, key: _native.Key, progress: Progress) -> list[int]:
        residues: list[int] = []

        def take(chunk: list[int]) -> None:
            residues.extend(chunk)
            progress(len(residues), self.size)

        key.with_hint(0).decrypt(self._native.ciphertexts(), take)
        return residues


class Blinding:
    """The secret that reads one `BlindedRows`. It never leaves the process that made it."""

    def __init__(
        self, native: _native.Blinding, shape: tuple[int, ...], precision: float | None
    ) -> None:
        self._native = native
        self._shape = shape
        self._precision = precision

    def remove(self, residues: Iterable[int]) -> Any:
        """The rows' values, given what `Key.decrypt` made of the blinded rows."""
        numbers = [operator.index(residue) for residue in residues]
        return _values(lambda: self._native.remove(numbers), self._shape, self._precision)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a blinding is a secret, and stays here: send only the blinded rows")


def _one_by_one(key: _native.Key, items: list[Any], progress: Progress) -> list[Any]:
    results: list[Any] = []

    def report(done: int, total: int) -> None:
        progress(len(results) * total + done, len(items) * total)

    for item in items:
        try:
            results.append(item._decrypt(key, report))
        except Error as error:
            vars(error)["_position"] = len(results)
            raise
        report(0, 1)
    return results


def _operand(values: Any) -> Any:
    if isinstance(values, NotAnArray):
        raise TypeError("two encrypted values cannot be multiplied: one must be in clear")
    return values


def _values(read: Any, shape: tuple[int, ...], precision: float | None) -> Any:
    try:
        data = read()
    except PlaintextOverflowError as error:
        relocate(error, unravel(error.args[0][0], shape))
        raise
    return np.frombuffer(data, np.int64 if precision is None else np.float64).reshape(shape)[()]


_INSEPARABLE = "a row's columns share one ciphertext"
