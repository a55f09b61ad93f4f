"""Sums of other libraries' ciphertexts on our lanes, given as arrays of terms."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._native import Ciphertexts


def gather(
    ciphertexts: Ciphertexts,
    count: int,
    targets: NDArray[Any],
    sources: NDArray[Any],
    weights: NDArray[Any] | None = None,
) -> Ciphertexts:
    """`count` sums. For each term, sum `target` takes in ciphertext `source` times `weight`."""
    if targets.size and not 0 <= targets.min() <= targets.max() < count:
        raise IndexError("a position is outside the sums")
    order = np.argsort(targets, axis=None, kind="stable")
    starts = np.searchsorted(targets.ravel()[order], np.arange(count + 1))
    return ciphertexts.sums(
        starts.astype(np.uintp).tobytes(),
        sources.ravel()[order].astype(np.uintp).tobytes(),
        None if weights is None else weights.ravel()[order].tolist(),
    )


def matmul_terms(left: tuple[int, int], right: tuple[int, int]) -> list[NDArray[Any]]:
    """For each term of a matrix product, its positions in the result, the left and the right."""
    if left[1] != right[0]:
        raise ValueError(f"matrices of shapes {left} and {right} have no product")
    row, column, inner = np.indices((left[0], right[1], left[1])).reshape(3, -1)
    return [row * right[1] + column, row * left[1] + inner, inner * right[1] + column]
