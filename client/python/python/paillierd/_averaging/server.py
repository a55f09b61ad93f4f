"""The server's half of a secure average: contributions as one mean."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._errors import (
    DeadlineExceededError,
    FormatError,
    OverloadedError,
    RoundError,
    ServerError,
    TooFewContributorsError,
    UnavailableError,
)
from .._key import Key
from .._sums import ApprovedSum
from . import metric_table, metrics
from .layouts import is_of_integers
from .schema import CLIPPED, COUNTS, METRICS, Counts, Model, layer_name

Node = TypeVar("Node")

OUTAGES = (DeadlineExceededError, OverloadedError, RoundError, ServerError, UnavailableError)
"""These cost a round, and the next may well succeed."""


class Received(NamedTuple):
    context: bytes
    read: Callable[[], bytes]


@dataclass(frozen=True)
class Average(Generic[Node]):
    nodes: list[Node]
    model: Model
    """In the order and the types of the server's model, but for integers, whose mean is a float."""
    weight: float
    metrics: metrics.Metrics
    counts: Counts


@dataclass(frozen=True)
class Round(Generic[Node]):
    key: Key
    round: str
    name: str
    """As the log calls it."""
    model: Model
    leave_out: Callable[[Node, str], None]
    log: logging.Logger

    def average(self, received: Mapping[Node, Received]) -> Average[Node] | None:
        """Logs why, if the round gives none."""
        try:
            if (found := self._sum(received)) is None:
                why = f"it lacks the {self.key.public.sums_of} contributors that the key needs"
                self.log.error("There is no sum for %s: %s", self.name, why)
                return None
            nodes, total = found
            return self._read(nodes, *self.key.mean(total))
        except (FormatError, *OUTAGES) as error:
            self.log.error("There is no sum for %s: %s", self.name, error)
            return None

    def _sum(self, received: Mapping[Node, Received]) -> tuple[list[Node], ApprovedSum] | None:
        """Anyone can claim a context, so each has its turn, from the most usual down."""
        by_context: dict[bytes, list[Node]] = {}
        for node, (context, _) in received.items():
            by_context.setdefault(context, []).append(node)

        for context, nodes in sorted(by_context.items(), key=lambda x: -len(x[1])):
            try:
                total = self.key.sum(self.round, (received[x].read() for x in nodes), context)
            except TooFewContributorsError as error:
                for left_out in error.left_out:
                    self.leave_out(nodes[left_out.position], left_out.reason)
                continue
            for left_out in total.left_out:
                self.leave_out(nodes[left_out.position], left_out.reason)
            for node in (node for node in received if received[node].context != context):
                self.leave_out(node, "it was told something else than the others")
            return [nodes[member.position] for member in total.contributors], total
        return None

    def _read(self, nodes: list[Node], mean: Any, weight: float) -> Average[Node]:
        shapes = {layer_name(name): array.shape for name, array in self.model.items()}
        shapes |= {CLIPPED: (len(self.model),), COUNTS: (len(Counts._fields),)}
        is_ours = isinstance(mean, dict) and mean.keys() == {*shapes, METRICS}
        if not is_ours or any(mean[name].shape != shape for name, shape in shapes.items()):
            raise FormatError("its nodes sent other layers than the model's")

        # A double holds these sums exactly, and the division only moved their last bit.
        clipped, counted, table = (
            np.rint(mean[name] * len(nodes)).astype(np.int64) for name in (CLIPPED, COUNTS, METRICS)
        )
        counts = Counts(*counted.tolist())
        self._warn(dict(zip(self.model, clipped.tolist(), strict=True)), counts)
        model = {
            name: _as_floats_of(x, mean.pop(layer_name(name))) for name, x in self.model.items()
        }
        return Average(nodes, model, weight, self._metrics(table), counts)

    def _metrics(self, table: NDArray[Any]) -> metrics.Metrics:
        means, is_whole = metric_table.decode(table, self.round.encode())
        if not is_whole:
            self.log.warning("Some metrics of %s cannot be read: raise max_metrics", self.name)
        cohort = self.key.public.sums_of or 0
        if exposed := sorted({item.name for item, mean in means.items() if mean.nodes < cohort}):
            why = "so their means hide little. Report them on every node, or on none"
            self.log.warning(
                "Fewer than %d nodes reported the metrics %s, %s", cohort, exposed, why
            )
        return metrics.assemble(means, self.log)

    def _warn(self, clipped: dict[str, int], counts: Counts) -> None:
        for name, count in clipped.items():
            if count > 0:
                what = _FRACTIONS if is_of_integers(self.model[name]) else _CLIPPED
                self.log.warning("In %s, %d values of layer %r %s", self.name, count, name, what)
        if counts.capped_weights > 0:
            self.log.warning("In %s, %d nodes %s", self.name, counts.capped_weights, _CAPPED)
        if counts.lost_metrics > 0:
            self.log.warning(
                "In %s, %d values of metrics %s", self.name, counts.lost_metrics, _LOST
            )


def restore_integers(sent: NDArray[Any], mean: NDArray[Any]) -> NDArray[Any]:
    """A counter stays an integer, since its type is what frees it from the layout's bound."""
    if not is_of_integers(sent):
        return mean
    least, most = (
        (0, 1) if sent.dtype.kind == "b" else (np.iinfo(sent.dtype).min, np.iinfo(sent.dtype).max)
    )
    # As a double, the largest 64-bit integer rounds up and out of its type.
    return np.asarray(np.rint(np.clip(mean, least, np.nextafter(most, 0)))).astype(sent.dtype)


def _as_floats_of(sent: NDArray[Any], mean: NDArray[Any]) -> NDArray[Any]:
    if is_of_integers(sent):
        return np.asarray(sent + mean)
    largest = float(np.finfo(sent.dtype).max)
    return np.asarray(np.clip(mean, -largest, largest), sent.dtype)


_CLIPPED = (
    "were NaN or beyond the bound, and were clipped. "
    "Raise that layer's bound in the nodes' layout, unless training has diverged"
)
_FRACTIONS = "were no integers, or moved by 2^32 or more. Make it floats in the initial model"
_CAPPED = "had a weight above max_weight, and counted as that much. Raise it on the nodes"
_LOST = "were left out: they were no finite numbers, had names over 64 bytes, or passed max_metrics"
