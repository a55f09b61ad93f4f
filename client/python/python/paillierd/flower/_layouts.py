"""Layouts without guessing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._averaging import layouts
from .._layout import Layout
from ._replies import log


def derive_layouts(
    model: Mapping[str, Any], addends: int, *, precision: float = 1e-6, margin: float = 8
) -> dict[str, Layout]:
    """A layout for each layer of an `ArrayRecord`, a `state_dict` or a dict of arrays.

    It logs the bytes that a value will take. Every node must pass the same model, such as the
    seeded initial one.

    Args:
        addends: For `ContributionMod`, the most nodes in a round. For `EncryptionMod`, the most
            examples.
        margin: How many times a layer's largest value may grow, counted from 1 at least. Vectors,
            such as biases and running variances, get 4,096 times more.
    """
    return layouts.derive(model, addends, precision, margin, log)
