"""The layers of a node's contribution: the model's, and three that are summed unweighted."""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import NDArray

Model = dict[str, NDArray[Any]]

CLIPPED = "clipped"
"""For each of the model's layers, in the server's order, how many values did not fit."""
COUNTS = "counts"
METRICS = "metrics"


class Counts(NamedTuple):
    capped_weights: int
    lost_metrics: int
    norm_bits: int
    norm_reports: int


def layer_name(name: str) -> str:
    return f"model/{name}"
