"""Weighted means of metrics, each over the nodes that report it."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

Metrics = dict[str, float | list[float]]


class Item(NamedTuple):
    """Where one number stands among the metrics."""

    name: str
    length: int
    """Of its list, or 0 for a lone number."""
    at: int


@dataclass
class Mean:
    value: float
    nodes: int


def flatten(metrics: Mapping[str, Any]) -> dict[Item, Any]:
    items = {}
    for name, value in metrics.items():
        if isinstance(value, list):
            items.update({Item(name, len(value), at): x for at, x in enumerate(value)})
        else:
            items[Item(name, 0, 0)] = value
    return items


def average(reports: Iterable[tuple[float, Mapping[str, Any]]]) -> dict[Item, Mean]:
    """Each report is a node's weight and its metrics."""
    by_item: dict[Item, list[tuple[float, float]]] = {}
    for weight, metrics in reports:
        for item, value in flatten(metrics).items():
            by_item.setdefault(item, []).append((weight, value))
    means = {}
    for item, pairs in by_item.items():
        if total := sum(weight for weight, _ in pairs):
            means[item] = Mean(sum(x * (weight / total) for weight, x in pairs), len(pairs))
    return means


def assemble(means: Mapping[Item, Mean], log: logging.Logger) -> Metrics:
    """Where nodes give one name several lengths, the most usual one stands."""
    by_name: dict[str, dict[int, dict[int, Mean]]] = {}
    for (name, length, at), mean in means.items():
        by_name.setdefault(name, {}).setdefault(length, {})[at] = mean
    metrics: Metrics = {}
    for name, lengths in by_name.items():
        if len(lengths) > 1:
            log.warning("Nodes differ in the length of metric %r: only the most usual counts", name)
        length, found = max(lengths.items(), key=lambda x: max(m.nodes for m in x[1].values()))
        values = [found[at].value if at in found else float("nan") for at in range(length or 1)]
        metrics[name] = values if length else values[0]
    return metrics
