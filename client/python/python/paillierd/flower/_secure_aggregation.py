"""The server's half of secure aggregation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from .._averaging.layouts import is_of_integers
from .._averaging.schema import Model
from .._averaging.server import OUTAGES, Average, Round, restore_integers
from .._errors import ConfigError
from .._key import Key
from . import _protocol, _strategies
from ._replies import Replies, failure, log


class SecureAggregation(Strategy):
    """Wraps a strategy, so that it sees the mean of the nodes' replies and no reply by itself.

    The nodes need a `ContributionMod`. The strategy gets one reply for each contributor, and all
    of those hold the same weighted mean of the models and of the metrics.

    Args:
        strategy: FedAvg, FedAvgM, FedProx, FedAdam, FedYogi or FedAdagrad, perhaps within one of
            the client-side clipping wrappers. Your own class must set `needs_only_mean = True`.
        key: A sum-only `Key` or `SplitKey`, from a client that may aggregate and decrypt.
    """

    def __init__(self, strategy: Strategy, key: Key) -> None:
        nested = _strategies.unwrap(strategy)
        if not isinstance(key, Key):
            raise ConfigError("the key must be from Client.key, or a SplitKey")
        if key.public.sums_of is None:
            raise ConfigError(f"key {key.name!r} is not sum-only: make one with keygen --sums-of")
        self.strategy = strategy
        self._key = key
        self._weighted_by_key = str(getattr(nested[-1], "weighted_by_key", "num-examples"))
        self._needs_equal_weights = any(getattr(x, "accountant", None) for x in nested)
        self._pending = _Pending()
        self._has_summed = False
        for option in ("min_train_nodes", "min_evaluate_nodes"):
            if 0 < getattr(nested[-1], option, 0) < key.public.sums_of:
                why = "a round with fewer nodes gives nothing"
                log.warning("Set the strategy's %s to %d: %s", option, key.public.sums_of, why)

    def summary(self) -> None:
        log.info("\t├──> Secure aggregation: sums of %d nodes or more", self._key.public.sums_of)
        self.strategy.summary()

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        messages = list(self.strategy.configure_train(server_round, arrays, config, grid))
        model = _protocol.only_model(messages[0].content) if messages else {}
        return self._open(f"round {server_round}", messages, model)

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        sent = self._pending.model
        arrays, metrics = self.strategy.aggregate_train(server_round, self._close(replies))
        if arrays is not None:
            # A copy, since the strategy may keep its record.
            arrays = ArrayRecord(dict(arrays))
            for name in (name for name in arrays if name in sent and is_of_integers(sent[name])):
                arrays[name] = Array(restore_integers(sent[name], arrays[name].numpy()))
        return arrays, metrics

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        messages = list(self.strategy.configure_evaluate(server_round, arrays, config, grid))
        return self._open(f"the evaluation of round {server_round}", messages, {})

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        return self.strategy.aggregate_evaluate(server_round, self._close(replies))

    def _open(self, name: str, messages: list[Message], model: Model) -> list[Message]:
        self._pending = _Pending(name, messages, model)
        if not messages:
            return []
        try:
            self._pending.round = self._key.open_round()
        except OUTAGES as error:
            if not self._has_summed:
                raise
            log.error("The nodes are not asked for %s: %s", name, error)
            return []
        weighted_by_key = "" if self._needs_equal_weights else self._weighted_by_key
        request = _protocol.Request(self._pending.round, weighted_by_key)
        for message in messages:
            message.content = _protocol.with_request(message.content, request)
        return list(messages)

    def _close(self, replies: Iterable[Message]) -> list[Message]:
        """The replies that the wrapped strategy is to see."""
        pending, self._pending = self._pending, _Pending()
        sent = {message.metadata.dst_node_id: message for message in pending.messages}
        if (average := self._average(pending, replies)) is None:
            # Adaptive clipping divides by the number of replies, unless one is an error.
            return [failure(message, "the round has no sum") for message in sent.values()]

        model = ArrayRecord({name: Array(array) for name, array in average.model.items()})
        shared = []
        for at, node in enumerate(average.nodes):
            metrics: dict[str, Any] = dict(average.metrics)
            metrics[self._weighted_by_key] = average.weight / len(average.nodes)
            if average.counts.norm_reports > 0:
                metrics[_protocol.NORM_BIT] = int(at < average.counts.norm_bits)
            content = RecordDict(
                dict.fromkeys(sent[node].content.array_records if model else (), model)
            )
            content["metrics"] = MetricRecord(metrics)
            shared.append(Message(content, reply_to=sent[node]))
        return shared

    def _average(self, pending: _Pending, replies: Iterable[Message]) -> Average[int] | None:
        if pending.round is None:
            return None
        answers, received = Replies(pending.name, pending.messages, replies), {}
        asked = {message.metadata.dst_node_id for message in pending.messages}
        for node, content in list(answers.contents.items()):
            if node not in asked:
                answers.leave_out(node, "it was not asked")
            elif (answer := _protocol.read_answer(content)) is None:
                answers.leave_out(node, _protocol.NO_MOD)
            else:
                received[node] = answer
        if not self._has_summed:
            answers.refuse_if_all_made(_protocol.MISTAKES)

        round = Round(self._key, pending.round, pending.name, pending.model, answers.leave_out, log)
        average = round.average(received)
        if average and average.model and not self._has_summed:
            size = len(received[average.nodes[0]].read())
            values = max(sum(array.size for array in average.model.values()), 1)
            log.info("A contribution takes %d bytes, or %.1f a value", size, size / values)
        self._has_summed |= average is not None
        return average


@dataclass
class _Pending:
    """A round whose messages have gone out."""

    name: str = ""
    messages: list[Message] = field(default_factory=list)
    model: Model = field(default_factory=dict)
    round: str | None = None
