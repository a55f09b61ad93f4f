"""The server's half of the pair that trusts the server."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg, Result

from .._averaging import metrics
from .._errors import ConfigError, Error, FormatError, HeadroomError
from .._layout import int_if_whole
from .._model import EncryptedModel
from .._vector import PublicKey
from . import _records
from ._replies import LEGACY_CLIENT, Replies, log


class EncryptedFedAvg(FedAvg):
    """`FedAvg` for nodes with an `EncryptionMod`. It weights and adds, and the nodes divide.

    The nodes trust this server to add. `SecureAggregation` needs no such trust.

    Args:
        public: The public key, or the file that `paillierctl keys --export` wrote.
        min_summed_nodes: A round with fewer usable updates leaves the model as it was, since each
            node can take its own update off the sum. It defaults to `min_train_nodes`.
        options: Those of `FedAvg`.
    """

    def __init__(
        self,
        public: PublicKey | str | os.PathLike[str],
        *,
        min_summed_nodes: int | None = None,
        **options: Any,
    ) -> None:
        for name in ("train_metrics_aggr_fn", "evaluate_metrics_aggr_fn"):
            options[name] = options.get(name) or _average_metrics
        super().__init__(**options)
        if not isinstance(public, PublicKey):
            public = PublicKey.from_json(Path(public))
        if public.sums_of is not None:
            raise ConfigError("this key is sum-only: use SecureAggregation and ContributionMod")
        self._public = public
        self._minimum = self.min_train_nodes if min_summed_nodes is None else min_summed_nodes
        self._sent: list[Message] = []
        self._model: ArrayRecord | None = None
        self._last_trained_on: ArrayRecord | None = None
        self._has_summed = False
        if self._minimum < 3 and self.fraction_train:
            log.warning(
                "A round may sum only %d nodes, and each of two can read the other's update: "
                "set min_summed_nodes to 3 or more",
                self._minimum,
            )

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord,
        num_rounds: int = 3,
        timeout: float = 3600,
        train_config: ConfigRecord | None = None,
        evaluate_config: ConfigRecord | None = None,
        evaluate_fn: Callable[[int, ArrayRecord], MetricRecord | None] | None = None,
    ) -> Result:
        """Runs the rounds. The result's `arrays` are encrypted: see `save`."""
        if evaluate_fn is not None:
            raise ConfigError(
                "central evaluation cannot work, since the server holds only ciphertext: "
                f"drop evaluate_fn, and evaluate on the nodes. {_FINAL_MODEL}"
            )
        self._last_trained_on, self._has_summed = None, False
        result = super().start(
            grid, initial_arrays, num_rounds, timeout, train_config, evaluate_config
        )
        log.info("The result's arrays are encrypted. %s", _FINAL_MODEL)
        return result

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        self._model = arrays
        self._sent = list(super().configure_train(server_round, arrays, config, grid))
        return list(self._sent)

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        self._sent = list(super().configure_evaluate(server_round, arrays, config, grid))
        return list(self._sent)

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Adds the usable updates, and logs why any other is left out."""
        answers = self._sort(f"round {server_round}", replies)
        chosen = self._add(answers)
        if chosen.total is None or len(chosen.nodes) < self._minimum:
            return self._without_a_sum(answers, len(chosen.nodes)), None
        self._last_trained_on, self._has_summed = self._model, True
        total = _records.with_dtypes(self._public, chosen.total, chosen.usual_dtypes())
        return _records.wrap(total), self._metrics(self.train_metrics_aggr_fn, answers)

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        """Averages the usable metrics, and logs why any others are left out."""
        answers = self._sort(f"the evaluation of round {server_round}", replies)
        for node, content in list(answers.contents.items()):
            weight = self._weight(content)
            if not (isinstance(weight, (int, float)) and 0 <= weight < math.inf):
                answers.leave_out(node, f"it needs one MetricRecord, with a {self.weighted_by_key}")
        return self._metrics(self.evaluate_metrics_aggr_fn, answers) if answers.contents else None

    def _sort(self, round_name: str, replies: Iterable[Message]) -> Replies:
        answers, self._sent = Replies(round_name, self._sent, replies), []
        if not self._has_summed:
            answers.refuse_if_all_made([LEGACY_CLIENT])
        return answers

    def _add(self, answers: Replies) -> _Sum:
        """Afterwards `answers` has only the nodes of the sum."""
        examples = {}
        for node, content in list(answers.contents.items()):
            count = int_if_whole(self._weight(content))
            if isinstance(count, int) and count > 0:
                examples[node] = count
            else:
                what = f"a {self.weighted_by_key} that is a positive whole number"
                answers.leave_out(node, f"it needs one MetricRecord, with {what}")

        # One sum for each kind of model, so that an odd node is the one left out even if first.
        # The lightest go first, so that a false count is the one that does not fit.
        sums: dict[Hashable, _Sum] = {}
        for node in sorted(examples, key=examples.__getitem__):
            try:
                model = self._read(answers.contents[node])
                names = _records.dtypes(model)
                layers = tuple(
                    zip(names, model.shapes.values(), model.layouts.values(), strict=True)
                )
                sums.setdefault(layers, _Sum(layers)).add(self._public, node, model, examples[node])
            except Error as error:
                answers.leave_out(node, str(error))

        chosen = max(sums.values(), key=lambda x: len(x.nodes) + len(x.excess), default=_Sum(()))
        for other in (x for x in sums.values() if x is not chosen):
            layer = next(a or b for a, b in zip_longest(other.layers, chosen.layers) if a != b)[0]
            for node in [*other.nodes, *other.excess]:
                answers.leave_out(node, f"its model differs from the others' at layer {layer!r}")
        self._check_headroom(chosen, answers)
        return chosen

    def _check_headroom(self, chosen: _Sum, answers: Replies) -> None:
        """Too few addends would bias every round, so they stop the first. A false count may not."""
        for node, examples in chosen.excess.items():
            addends = min(layout.addends for *_, layout in chosen.layers)
            why = (
                f"node {node}'s {examples} examples take the sum beyond its {addends} addends: "
                "set the layout's addends to at least all the nodes' examples together"
            )
            are_few = len(chosen.excess) == 1 or len(chosen.nodes) >= self._minimum
            if not (self._has_summed or (examples > addends and are_few)):
                raise HeadroomError(why)
            answers.leave_out(node, why)

    def _without_a_sum(self, answers: Replies, usable: int) -> ArrayRecord | None:
        why = f"it has {usable} usable updates, and needs {self._minimum}"
        log.error("The model stays as it was in %s: %s", answers.round_name, why)
        causes = Counter(reason.partition(";")[0] for reason in answers.failures.values())
        if causes["OutOfRangeError"]:
            log.error("A model has NaN, or has outgrown its bound: raise that, or set clip=True")
        # Only decryption shows that some node sent noise for ciphertexts.
        unreadable = causes["FormatError"] + causes["InvalidCiphertextError"]
        if self._last_trained_on is not None and 2 * unreadable > usable + causes.total():
            log.error("Most nodes cannot decrypt the last sum, so the model before it is restored")
            return self._last_trained_on
        return None

    def _weight(self, content: RecordDict) -> object:
        records = list(content.metric_records.values())
        return records[0].get(self.weighted_by_key) if len(records) == 1 else None

    def _read(self, content: RecordDict) -> EncryptedModel:
        if len(content.array_records) != 1:
            raise FormatError("a reply needs exactly one ArrayRecord")
        (record,) = content.array_records.values()
        if not _records.is_encrypted(record):
            raise FormatError("its update came in clear; give its ClientApp the EncryptionMod")
        model = _records.unwrap(self._public, record)
        if model.weight != 1:
            raise FormatError("its update is not freshly encrypted")
        return model

    def _metrics(
        self, aggregate: Callable[[list[RecordDict], str], MetricRecord], answers: Replies
    ) -> MetricRecord | None:
        try:
            return aggregate(list(answers.contents.values()), self.weighted_by_key)
        except (ArithmeticError, LookupError, TypeError, ValueError):
            log.exception("The metrics of %s are lost", answers.round_name)
            return None


@dataclass
class _Sum:
    layers: tuple[tuple[Any, ...], ...]
    """The name, shape and layout of each."""
    total: EncryptedModel | None = None
    nodes: dict[int, list[str]] = field(default_factory=dict)
    """The types of each node's layers."""
    excess: dict[int, int] = field(default_factory=dict)
    """The examples of each node that did not fit."""

    def add(self, public: PublicKey, node: int, model: EncryptedModel, examples: int) -> None:
        if examples > (model.headroom + 1 if self.total is None else self.total.headroom):
            self.excess[node] = examples
            return
        dtypes = list(_records.dtypes(model).values())
        model = examples * _records.with_dtypes(
            public, model, next(iter(self.nodes.values()), dtypes)
        )
        self.total = model if self.total is None else self.total + model
        self.nodes[node] = dtypes

    def usual_dtypes(self) -> list[str]:
        return [Counter(x).most_common(1)[0][0] for x in zip(*self.nodes.values(), strict=True)]


def _average_metrics(contents: list[RecordDict], weighted_by_key: str) -> MetricRecord:
    """Flower's own mean divides by the examples of nodes that lack the metric too."""
    reports: list[tuple[Any, dict[str, Any]]] = []
    for content in contents:
        (record,) = content.metric_records.values()
        values = dict(record)
        reports.append((values.pop(weighted_by_key), values))
    means: dict[str, Any] = metrics.assemble(metrics.average(reports), log)
    return MetricRecord(means)


_FINAL_MODEL = (
    "To get the final model, write it with paillierd.flower.save(result.arrays, path). "
    "A party that may decrypt reads it with paillierd.flower.load(key, path)."
)
