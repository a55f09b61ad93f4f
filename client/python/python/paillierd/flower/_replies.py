"""Replies as the server reads them, and failures as a node words them."""

from __future__ import annotations

import logging
import sys
from collections.abc import Collection, Iterable, Sequence
from types import FrameType

from flwr.app import Error, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.common.constant import ErrorCode

from .._errors import ConfigError

log = logging.getLogger("flwr")

LEGACY_CLIENT = (
    "its ClientApp has a client_fn, as for a NumPyClient; "
    "paillierd needs the Message API's @app.train() in its place"
)


class Replies:
    """One reply for each node, by its true id. Every node that is left out gets a warning."""

    def __init__(self, round_name: str, sent: Sequence[Message], replies: Iterable[Message]):
        self.round_name = round_name
        self.contents: dict[int, RecordDict] = {}
        self.failures: dict[int, str] = {}
        # The SuperLink answers for a node that has gone, and does so under its own id.
        asked = {x.metadata.message_id: x.metadata.dst_node_id for x in sent}
        asked.pop("", None)
        for reply in replies:
            node = asked.get(reply.metadata.reply_to_message_id, reply.metadata.src_node_id)
            if node in self.contents or node in self.failures:
                continue
            if reply.has_error():
                reason = reply.error.reason or ""
                self.leave_out(node, reason, f"it failed: {reason[:_LONGEST_REASON]!r}")
            else:
                self.contents[node] = reply.content
        for node in (message.metadata.dst_node_id for message in sent):
            if node not in self.contents and node not in self.failures:
                self.leave_out(node, "it did not answer in time")

    def leave_out(self, node: int, reason: str, wording: str | None = None) -> None:
        log.warning("Node %d is left out of %s: %s", node, self.round_name, wording or reason)
        self.contents.pop(node, None)
        self.failures[node] = reason

    def refuse_if_all_made(self, mistakes: Collection[str]) -> None:
        """A mistake that every node makes is the app's, and further rounds would only repeat it."""
        reasons = list(self.failures.values())
        if len(reasons) > 1 and not self.contents and all(x in mistakes for x in reasons):
            raise ConfigError(f"no node can take part. Of the first: {reasons[0]}")


def failure(
    message: Message, reason: str, code: int = ErrorCode.MOD_FAILED_PRECONDITION
) -> Message:
    return Message(Error(code, reason), reply_to=message)


def is_in_legacy_app() -> bool:
    """Flower hands a mod no reference to its app, which is therefore found among the callers."""
    frame: FrameType | None = sys._getframe()
    while frame:
        if frame.f_code is ClientApp.__call__.__code__:
            return getattr(frame.f_locals["self"], "_call", None) is not None
        frame = frame.f_back
    return False


_LONGEST_REASON = 300
