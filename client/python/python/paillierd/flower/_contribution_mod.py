"""The node's half of secure aggregation."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from flwr.app import ArrayRecord, Context, Message, MessageType, RecordDict
from flwr.common.constant import ErrorCode

from .._averaging.node import Encoder, Keys, Task, Update, digest
from .._averaging.schema import Model
from .._errors import Error, FormatError
from .._layout import Layout
from . import _node_config, _protocol
from ._replies import LEGACY_CLIENT, failure, is_in_legacy_app, log


class ContributionMod:
    """A client mod that turns every reply into a contribution to a sum, for `SecureAggregation`.

    List it first among the `ClientApp`'s own mods, so that it covers every type of message. The
    node config names two files: `paillierd-public-key` and `paillierd-contributor`.

    Args:
        layout: One for all layers, or one for each name. Its `addends` is the most nodes in a
            round. Values beyond its bound are clipped, and the server warns of them.
        max_weight: The most examples of one node. A node with more counts as that many. The mean's
            error grows with it, so keep it near the truth.
        weighted_by_key: The metric that is a node's weight, or `None` for equal weights.
        max_metrics: The most numbers among all the nodes' metrics, counting each item of a list.
    """

    def __init__(
        self,
        layout: Layout | Mapping[str, Layout],
        max_weight: float,
        *,
        weighted_by_key: str | None = "num-examples",
        max_metrics: int = 100,
    ) -> None:
        self._encoder = Encoder(layout, max_weight, max_metrics)
        self._weighted_by_key = weighted_by_key

    def __call__(
        self, message: Message, context: Context, call_next: Callable[[Message, Context], Message]
    ) -> Message:
        try:
            keys, task = self._accept(message, context)
        except _Refusal as refusal:
            log.error("This node takes no part: %s", refusal, exc_info=refusal.__cause__)
            return failure(message, str(refusal))

        # From here on the node's data is in play, so every failure looks the same.
        try:
            message.content = _protocol.without_request(message.content)
            reply = call_next(message, context)
            if reply.has_error():
                raise Error(f"the app answered with an error: {reply.error.reason}")
            update = self._read(reply.content, has_model=bool(task.model))
            contribution = self._encoder.contribute(keys, task, update)
            return Message(_protocol.answer(task.context, contribution), reply_to=message)
        except Exception:
            log.exception("This node sends no contribution")
            return failure(message, _protocol.FAILED, ErrorCode.CLIENT_APP_RAISED_EXCEPTION)

    def _accept(self, message: Message, context: Context) -> tuple[Keys, Task]:
        """Checks what the app has had no hand in, so these refusals may say their cause."""
        if is_in_legacy_app():
            raise _Refusal(LEGACY_CLIENT)
        if (request := _protocol.read_request(message.content)) is None:
            raise _Refusal(_protocol.NO_ROUND)
        # A server that chose the weights could get several sums of the same updates, and solve.
        if self._weighted_by_key not in (None, request.weighted_by_key):
            raise _Refusal(_protocol.OTHER_WEIGHTS)
        try:
            keys = Keys.load(*_node_config.key_files(context.node_config))
        except Exception as error:
            raise _Refusal(_protocol.NO_KEYS) from error
        try:
            is_training = message.metadata.message_type.partition(".")[0] == MessageType.TRAIN
            model = _protocol.only_model(message.content) if is_training else {}
            self._encoder.layouts(keys, model)
            return keys, Task(request.round, _context(message, context), model)
        except Exception as error:
            raise _Refusal(_protocol.NO_LAYOUT) from error

    def _read(self, content: RecordDict, has_model: bool) -> Update:
        if len(content.metric_records) != 1:
            raise FormatError("a reply needs exactly one MetricRecord")
        (record,) = content.metric_records.values()
        metrics = dict(record)
        # Weighted, these bits would tell which nodes set them.
        norm_bit = bool(metrics.pop(_protocol.NORM_BIT)) if _protocol.NORM_BIT in metrics else None
        weight: object = self._encoder.max_weight
        if self._weighted_by_key is not None:
            if self._weighted_by_key not in metrics:
                raise FormatError(f"the reply's metrics lack {self._weighted_by_key!r}")
            weight = metrics.pop(self._weighted_by_key)

        model: Model = _protocol.only_model(content) if has_model else {}
        if dropped := [*content.config_records, *(() if has_model else content.array_records)]:
            log.warning("The reply's records %s have no sum, and stay on this node", dropped)
        return Update(model, weight, metrics, norm_bit)


class _Refusal(Exception):
    """Its text is one of the protocol's fixed reasons."""


def _context(message: Message, context: Context) -> bytes:
    """Nodes that were told different things get different contexts, and no sum mixes those."""
    records = {
        name: (
            type(record).__name__,
            {at: (x.dtype, x.shape, x.stype, x.data) for at, x in record.items()}
            if isinstance(record, ArrayRecord)
            else dict(record),
        )
        for name, record in message.content.items()
    }
    about = message.metadata
    run_config = sorted(context.run_config.items())
    return digest(["flower", about.message_type, about.group_id, records, run_config])
