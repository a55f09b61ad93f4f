"""HEU's ZPaillier arithmetic on our lanes, where that repays the way through HEU's bytes.

That way costs a ciphertext about three of HEU's additions in, and two out. So sums, `select_sum`
among them, stay with HEU. So does whatever has unusual types or shapes, which HEU may refuse.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _operands
from .._native import Ciphertexts
from .._vector import PublicKey
from . import heu, heu_bytes, sums


def encrypt(public: PublicKey, plaintexts: Any) -> Any:
    """A `PlaintextArray` as a `CiphertextArray`, with our masks."""
    ciphertexts = public.raw_encrypt(_integers(plaintexts).ravel().tolist())
    return _write(public, Ciphertexts(public._native, ciphertexts), [tuple(plaintexts.shape)])[0]


class Evaluator:
    """Stands in for `heu.numpy.Evaluator`."""

    def __init__(self, stock: Any, public: PublicKey) -> None:
        self._stock = stock
        self._public = public

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_stock"), name)

    def sub(self, x: Any, y: Any) -> Any:
        """HEU inverts each ciphertext by itself, at the cost of a hundred additions."""
        if not (_is(x, "Ciphertext") and _is(y, "Ciphertext") and tuple(x.shape) == tuple(y.shape)):
            return self._stock.sub(x, y)
        sources = np.arange(2 * x.size)
        signs = np.where(sources < x.size, 1, -1)
        differences = sums.gather(self._read(x, y), x.size, sources % x.size, sources, signs)
        return _write(self._public, differences, [tuple(x.shape)])[0]

    def matmul(self, x: Any, y: Any) -> Any:
        """Its result has new masks."""
        is_left = _is(x, "Ciphertext")
        encrypted, plain = (x, y) if is_left else (y, x)
        if not (_is(encrypted, "Ciphertext") and _is(plain, "Plaintext") and x.ndim and y.ndim):
            return self._stock.matmul(x, y)
        (*rows, inner), (their_inner, *columns) = x.shape, y.shape
        shapes = (math.prod(rows), inner), (their_inner, math.prod(columns))
        targets, left, right = sums.matmul_terms(*shapes)
        sources, factors = (left, right) if is_left else (right, left)
        weights, shape = _integers(plain).ravel()[factors], (*rows, *columns)
        totals = sums.gather(self._read(encrypted), math.prod(shape), targets, sources, weights)
        return _write(self._public, totals.rerandomize(), [shape])[0]

    def feature_wise_bucket_sum(
        self, data: Any, subgroup: Any, bins: Any, buckets: Any, cumsum: bool
    ) -> Any:
        return self.batch_feature_wise_bucket_sum(data, [subgroup], bins, buckets, cumsum)[0]

    def batch_feature_wise_bucket_sum(
        self, data: Any, subgroups: Sequence[Any], bins: Any, buckets: Any, cumsum: bool
    ) -> list[Any]:
        if not (_is(data, "Ciphertext") and data.ndim == np.ndim(bins) == 2 and len(subgroups)):
            return list(
                self._stock.batch_feature_wise_bucket_sum(data, subgroups, bins, buckets, cumsum)
            )
        bins, buckets = _operands.bins(bins, int(buckets), None), int(buckets)
        (count, columns), features = data.shape, bins.shape[1]
        members = np.array([np.ravel(subgroup) > 0 for subgroup in subgroups])
        if not count == len(bins) == members.shape[1]:
            raise ValueError("the subgroups and the bins must have an item for each row")
        rows = np.flatnonzero(members.any(axis=0))
        group, row = (x[:, None, None] for x in np.nonzero(members[:, rows]))
        column, feature = np.arange(columns)[:, None], np.arange(features)
        # Each histogram lies in one run, by group, column and feature.
        shape = (len(subgroups), columns, features * buckets)
        targets = ((group * columns + column) * features + feature) * buckets
        targets += bins[rows[row], feature]
        sources = np.broadcast_to(row * columns + column, targets.shape)
        selected = self._read(data[rows.tolist(), :]) if rows.size else self._read()
        totals = sums.gather(selected, math.prod(shape), targets, sources)
        totals = totals.running_sums(buckets) if cumsum else totals
        return _write(self._public, totals, [(shape[2], columns)] * shape[0], by_columns=True)

    def _read(self, *arrays: Any) -> Ciphertexts:
        """In row-major order."""
        items = [item for array in arrays for item in heu_bytes.matrix(array.serialize())]
        held = Ciphertexts(self._public._native, [heu_bytes.ciphertext(item)[1] for item in items])
        return held.times(heu.inverse_radix(self._public._n_squared))


def _write(
    public: PublicKey, ciphertexts: Ciphertexts, shapes: list[Any], *, by_columns: bool = False
) -> list[Any]:
    """Arrays of these shapes, whose ciphertexts lie end to end."""
    from heu.numpy import CiphertextArray

    held = iter(ciphertexts.times(heu.radix(public._n_squared)).integers())

    def array(shape: tuple[int, ...]) -> Any:
        numbers = np.fromiter(held, object, math.prod(shape))
        numbers = numbers if by_columns else numbers.reshape(shape).ravel("F")
        return CiphertextArray.load_from(heu_bytes.z_paillier_matrix(numbers.tolist(), shape))

    return list(map(array, shapes))


def _integers(plaintexts: Any) -> NDArray[Any]:
    from heu.phe import BigintEncoder, SchemaType

    return np.asarray(plaintexts.to_numpy(BigintEncoder(SchemaType.ZPaillier)), object)


def _is(value: Any, kind: str) -> bool:
    """Whether it is an array of such items, and has some."""
    return type(value).__name__ == f"{kind}Array" and value.size > 0
