"""FATE's arithmetic on our lanes, where that repays the way through FATE's pickles.

That way costs a ciphertext about four of FATE's additions in, and six out. So running sums, and
sums and differences of whole vectors, stay with FATE.

Each of FATE's numbers is a mantissa times 16^exponent. A sum has the lowest exponent of its terms.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._native import Ciphertexts
from .._tensors import from_tensor
from .._vector import PublicKey
from . import fate, sums


def matmul(
    a: Any, b: Any, a_shape: Any, b_shape: Any, pk: Any, coder: Any, output_dtype: Any
) -> Any:
    """Encrypted `a` @ plain `b`, under new masks."""
    targets, sources, factors = sums.matmul_terms(tuple(a_shape), tuple(b_shape))
    return _weighted_sums(pk, a, b, a_shape[0] * b_shape[1], targets, sources, factors)


def rmatmul(
    a: Any, b: Any, a_shape: Any, b_shape: Any, pk: Any, coder: Any, output_dtype: Any
) -> Any:
    """Plain `b` @ encrypted `a`, under new masks."""
    targets, factors, sources = sums.matmul_terms(tuple(b_shape), tuple(a_shape))
    return _weighted_sums(pk, a, b, b_shape[0] * a_shape[1], targets, sources, factors)


def i_update(pk: Any, a: Any, b: Any, positions: Sequence[Sequence[int]], stride: int) -> None:
    """Adds each sample of `b` to the histogram `a`, at each of its positions."""
    i_update_with_masks(pk, a, b, positions, [True] * len(positions), stride)


def i_update_with_masks(
    pk: Any, a: Any, b: Any, positions: Sequence[Sequence[int]], masks: Sequence[bool], stride: int
) -> None:
    """The same for the samples that `masks` selects, which alone have positions."""
    lengths = list(map(len, positions))
    if sum(lengths) * stride < 4 * len(positions) * stride + 7 * len(a):
        a.iupdate_with_masks(b, positions, masks, stride, pk.pk)
        return
    within, count = np.arange(stride), len(a)
    selected = np.flatnonzero(masks)[: len(positions), None] * stride + within
    samples = np.repeat(np.arange(len(positions)), lengths)[:, None] * stride + within
    bins = np.fromiter(chain.from_iterable(positions), np.int64)[:, None] * stride + within
    public = public_key(pk)
    ciphertexts, exponents, is_zero = _read(public, a, b.slice_indexes(selected.ravel().tolist()))
    targets, sources = (
        np.append(np.arange(count), bins),
        np.append(np.arange(count), samples + count),
    )
    targets, sources = targets[~is_zero[sources]], sources[~is_zero[sources]]
    lowest, shifts = _align(count, targets, exponents[sources])
    weights = 1 << shifts.astype(object) if shifts.any() else None
    totals = sums.gather(ciphertexts, count, targets, sources, weights)
    fate.fill(a, totals.integers(), lowest.tolist())


def pack_squeeze(a: Any, pack_num: int, shift_bit: int, pk: Any) -> Any:
    """Packs a histogram for the key's holder, under new masks."""
    packs = _read(public_key(pk), a)[0].pack(pack_num, shift_bit).rerandomize().integers()
    return fate.fill(a.zeros(0), packs, [0] * len(packs))


def public_key(pk: Any) -> PublicKey:
    """Ours for one of FATE's. If we made that, it brings h_s along."""
    if not hasattr(pk, "paillierd"):
        pk.paillierd = PublicKey(fate.modulus(pk.pk)).to_json()
    return PublicKey.from_json(pk.paillierd)


def _weighted_sums(
    pk: Any,
    vector: Any,
    plain: Any,
    count: int,
    targets: NDArray[Any],
    sources: NDArray[Any],
    factors: NDArray[Any],
) -> Any:
    ciphertexts, exponents, is_zero = _read(public_key(pk), vector)
    mantissas, their_exponents = _encode(np.asarray(from_tensor(plain)).ravel())
    counts = (mantissas[factors] != 0) & ~is_zero[sources]
    targets, sources, factors = targets[counts], sources[counts], factors[counts]
    lowest, shifts = _align(count, targets, exponents[sources] + their_exponents[factors])
    weights = mantissas[factors].astype(object) << shifts.astype(object)
    totals = sums.gather(ciphertexts, count, targets, sources, weights).rerandomize()
    return fate.fill(vector.zeros(0), totals.integers(), lowest.tolist())


def _read(public: PublicKey, *vectors: Any) -> tuple[Ciphertexts, NDArray[Any], NDArray[Any]]:
    """The ciphertexts, their exponents, and which are FATE's zero, whose exponent never counts."""
    read = [fate.Vector(vector, public, None) for vector in vectors]
    numbers = [number for vector in read for number in vector.ciphertexts]
    exponents = np.array([exponent for vector in read for exponent in vector.exponents], np.int64)
    is_zero = np.array([number == 1 for number in numbers], bool)
    return Ciphertexts(public._native, numbers), exponents, is_zero


def _encode(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The mantissas and exponents that FATE's coder gives. They are exact."""
    if values.dtype.kind != "f":
        return values.astype(np.int64, casting="safe"), np.zeros(values.shape, np.int64)
    if not np.isfinite(values).all():
        raise ValueError("a plain factor is NaN or infinite")
    values = values.astype(np.float64)
    exponents = (np.frexp(values)[1] - 53) // 4
    return np.ldexp(values, -4 * exponents).astype(np.int64), exponents


def _align(
    count: int, targets: NDArray[Any], exponents: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each sum's exponent, and by how many bits each term moves up to have it."""
    lowest = np.zeros(count, np.int64)
    lowest[targets] = exponents
    np.minimum.at(lowest, targets, exponents)
    return lowest, 4 * (exponents - lowest[targets])
