"""Layouts that follow from a model."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import LayoutError
from .._layout import Layout
from .._tensors import from_tensor, widen


def derive(
    model: Mapping[str, Any], addends: int, precision: float, margin: float, log: logging.Logger
) -> dict[str, Layout]:
    if not 1 <= margin < math.inf:
        raise LayoutError("the margin is how many times the values may grow, so it is at least 1")
    layouts, values, bits = {}, 0, 0.0
    for name, layer in model.items():
        array = to_numpy(layer)
        if is_of_integers(array):
            layout = Layout(bound=(2**63 - 1) // max(addends, 1), addends=addends)
        else:
            layout = Layout(bound=_bound(name, array, margin), precision=precision, addends=addends)
        layouts[name] = layout
        values += array.size
        bits += array.size * _CIPHERTEXT_BITS / (_PLAINTEXT_BITS // _slot_bits(layout))
    log.info(
        "Under a 2048-bit key, these layouts take %.1f bytes a value, or %.1f MB an update",
        bits / 8 / max(values, 1),
        bits / 8e6,
    )
    return layouts


def to_numpy(layer: Any) -> NDArray[Any]:
    """Takes tensors and Flower's arrays too."""
    layer = from_tensor(layer)
    return widen(np.asarray(layer.numpy() if hasattr(layer, "numpy") else layer))


def is_of_integers(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "biu"


def _bound(name: str, array: NDArray[Any], margin: float) -> float:
    """A power of two from 1 up, so that layers that start small or at 0 have room."""
    largest = float(np.abs(array).max(initial=1))
    if not math.isfinite(largest):
        raise LayoutError(f"layer {name!r} holds NaN or an infinity, so it suggests no bound")
    bound = margin * 2.0 ** math.ceil(math.log2(largest))
    return bound if array.ndim > 1 else bound * _VECTOR_MARGIN


def _slot_bits(layout: Layout) -> int:
    return (math.ceil(layout.bound / (layout.precision or 1)) * layout.addends).bit_length() + 1


# Running variances grow far more than weights do, and vectors are too few values to cost much.
_VECTOR_MARGIN = 4096
_PLAINTEXT_BITS, _CIPHERTEXT_BITS = 2046, 4096
