"""A node's half of a secure average: an update as a contribution.

The server chooses the model, and so can steer what training gives. Nothing that it can see may
therefore depend on that. A contribution's names, shapes and size follow from the server's model
alone, and what is wrong with the values is mended and counted under encryption, never refused.
"""

from __future__ import annotations

import hashlib
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ConfigError, LayoutError
from .._layout import Layout, element_type
from .._sums import Contributor
from .._vector import PublicKey
from . import metric_table
from .layouts import is_of_integers
from .schema import CLIPPED, COUNTS, METRICS, Counts, Model, layer_name


@dataclass(frozen=True)
class Keys:
    """What a node's operator pins."""

    public: PublicKey
    contributor: Contributor

    @classmethod
    def load(cls, public_key: str, contributor: str) -> Keys:
        public = PublicKey.from_json(Path(public_key).expanduser())
        if public.sums_of is None:
            raise ConfigError(f"{public_key} is not sum-only: make one with keygen --sums-of")
        return cls(public, Contributor.load(Path(contributor).expanduser()))


@dataclass(frozen=True)
class Task:
    """What the server asked for, as it was before any training could change it."""

    round: str
    context: bytes
    model: Model


@dataclass(frozen=True)
class Update:
    model: Model
    weight: Any
    metrics: Mapping[str, Any]
    norm_bit: bool | None = None
    """Whether differential privacy clipped it, if that is reported."""


class Encoder:
    """What all the nodes agree on."""

    def __init__(
        self, layout: Layout | Mapping[str, Layout], max_weight: float, max_metrics: int
    ) -> None:
        given = list(layout.values()) if isinstance(layout, Mapping) else [layout]
        if not given or not all(isinstance(x, Layout) for x in given):
            raise LayoutError("expected a Layout, or a dict with one for each layer")
        if len({x.addends for x in given}) > 1:
            raise LayoutError("all layouts need the same addends: the most nodes in a round")
        if not 1 < given[0].addends < 2**31:
            raise LayoutError("a layout's addends is the most nodes in a round, from 2 to 2^31 − 1")
        if not _is_positive(max_weight) or math.isinf(max_weight):
            raise ConfigError("max_weight must be positive: it is the most examples of one node")
        if not (isinstance(max_metrics, int) and 0 < max_metrics < 2**16):
            raise ConfigError("max_metrics must be from 1 to 65,535")
        self._layout = layout
        self._integers = Layout(bound=metric_table.LARGEST_LIMB, addends=given[0].addends)
        self.max_weight = max_weight
        self._max_metrics = max_metrics

    def layouts(self, keys: Keys, model: Model) -> dict[str, Layout]:
        """It fails on the server's model or the node's settings, never on an update."""
        if (addends := self._integers.addends) < (needed := keys.public.sums_of or 0):
            raise LayoutError(f"the layout has {addends} addends, and a sum needs {needed}")
        return {name: self._layout_of(name, array) for name, array in model.items()}

    def contribute(self, keys: Keys, task: Task, update: Update) -> bytes:
        _check_layers(task.model, update.model)
        # With a weight of 0 a node would count towards a cohort, and hide nobody in it.
        if not _is_positive(update.weight):
            raise ConfigError("an update's weight must be a positive number")
        weight = min(update.weight, self.max_weight)

        arrays, layouts, clipped = {}, {}, []
        for name, layout in self.layouts(keys, task.model).items():
            arrays[layer_name(name)], count = _clip(update.model[name], task.model[name], layout)
            layouts[layer_name(name)] = layout
            clipped.append(min(count, metric_table.LARGEST_LIMB))
        table, lost = metric_table.encode(
            update.metrics, weight / self.max_weight, self._max_metrics, task.round.encode()
        )
        counts = Counts(
            capped_weights=update.weight > self.max_weight,
            lost_metrics=lost,
            norm_bits=bool(update.norm_bit),
            norm_reports=update.norm_bit is not None,
        )
        exact = {CLIPPED: np.array(clipped, np.int64), COUNTS: np.array(counts), METRICS: table}
        return keys.contributor.contribute(
            keys.public,
            task.round,
            arrays | exact,
            layouts | dict.fromkeys(exact, self._integers),
            weight,
            self.max_weight,
            task.context,
            unweighted=list(exact),
            clip=True,
        ).to_bytes()

    def _layout_of(self, name: str, array: NDArray[Any]) -> Layout:
        if is_of_integers(array):
            # Their change is sent, so that counters have no bound and constants stay exact. It is
            # rounded to whole numbers: an exact weighted sum would tell nodes apart by remainders.
            return self._integers
        layout = self._layout if isinstance(self._layout, Layout) else self._layout.get(name)
        if array.dtype.kind != "f":
            raise LayoutError(f"layer {name!r} is of {array.dtype}, which has no mean")
        if layout is None or layout.precision is None:
            raise LayoutError(f"layer {name!r} is of floats, and has no layout with a precision")
        return layout


def digest(value: Any) -> bytes:
    """A hash of nested lists and dicts, in order. It differs wherever an app could tell."""
    if isinstance(value, bytes):
        kind, parts = "bytes", [value]
    elif isinstance(value, (np.ndarray, np.generic)) and not value.dtype.hasobject:
        kind, parts = f"{value.dtype.str}{value.shape}", [value.tobytes()]
    elif isinstance(value, Mapping):
        kind, parts = "dict", list(map(digest, value.items()))
    elif isinstance(value, (list, tuple)):
        kind, parts = "list", list(map(digest, value))
    elif isinstance(value, (str, int, float, type(None))):
        kind, parts = "scalar", [ascii(value).encode()]
    else:
        raise TypeError(f"a task holds a {type(value).__name__}, which cannot be hashed")
    hashed = hashlib.sha256(kind.encode() + b"\0")
    for part in parts:
        hashed.update(part)
    return hashed.digest()


def _check_layers(sent: Model, trained: Model) -> None:
    for name in [*sent, *trained]:
        if name not in sent or name not in trained or sent[name].shape != trained[name].shape:
            raise LayoutError(f"the update and the server's model differ at layer {name!r}")
        if trained[name].dtype.kind not in "biuf":
            raise LayoutError(f"layer {name!r} is of {trained[name].dtype}, which has no mean")


def _clip(trained: NDArray[Any], sent: NDArray[Any], layout: Layout) -> tuple[NDArray[Any], int]:
    """The values to encrypt, and how many of them were changed. NaN becomes the server's value."""
    exact = trained.astype(np.float64)
    values = np.where(np.isnan(exact), np.nan_to_num(sent), exact)
    if is_of_integers(sent):
        values, exact = np.rint(values - sent), exact - sent
    values = np.asarray(np.clip(values, -layout.bound, layout.bound))
    return values.astype(element_type(layout), copy=False), int(np.count_nonzero(values != exact))


def _is_positive(value: Any) -> bool:
    return isinstance(value, numbers.Real) and float(value) > 0
