"""The node's half of the pair that trusts the server."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from flwr.app import ArrayRecord, ConfigRecord, Context, Message, RecordDict
from flwr.common.constant import ErrorCode

from .._errors import FormatError, LayoutError, PlaintextOverflowError
from .._key import Key
from .._layout import Layout
from . import _node_config, _records
from ._replies import LEGACY_CLIENT, failure, is_in_legacy_app, log


class EncryptionMod:
    """A client mod that decrypts the model in each message, and encrypts every array in the reply.

    It trusts the server, which could use a node to read another's update. `ContributionMod` does
    not. List it first, so that the other mods work on the model in clear.

    Args:
        layout: One for all layers, or one for each name, as for `PublicKey.encrypt_model`. Its
            `addends` is the most examples that the nodes of one round may have together.
        clip: Clip values beyond the bound, and log how many. Otherwise they fail the node's round.
    """

    def __init__(self, layout: Layout | Mapping[str, Layout], *, clip: bool = False) -> None:
        self._layout = layout
        self._clip = clip

    def __call__(
        self, message: Message, context: Context, call_next: Callable[[Message, Context], Message]
    ) -> Message:
        # Flower would send the server an error's text, and that may quote the weights.
        try:
            key = _node_config.connect(context.node_config)
            message.content = _decrypt_all(key, message.content, context)
            order = [name for record in message.content.array_records.values() for name in record]
            reply = call_next(message, context)
            if reply.has_error():
                log.error("The app answered with an error: %s", reply.error.reason)
                return _failure(message, reply.error.code, "the app answered with an error")
            content = _map_arrays(reply.content, lambda x: self._encrypt(key, x, order))
            return Message(content, reply_to=message)
        except Exception as error:
            log.exception("This node sends no update")
            if is_in_legacy_app():
                return failure(message, LEGACY_CLIENT)
            return _failure(message, ErrorCode.CLIENT_APP_RAISED_EXCEPTION, type(error).__name__)

    def _encrypt(self, key: Key, record: ArrayRecord, order: list[str]) -> ArrayRecord:
        """Models add only in one order, and the server's is the one that all nodes know."""
        if not record:
            return record
        names = dict.fromkeys([*(name for name in order if name in record), *record])
        arrays = {name: record[name].numpy() for name in names}
        model = _records.encrypt(key.public, arrays, self._layout, self._clip)
        if model.clipped:
            log.warning("Clipped %d of the update's %d values", model.clipped, model.size)
        return _records.wrap(model)


def _decrypt_all(key: Key, content: RecordDict, context: Context) -> RecordDict:
    """Whether a model passes its check says something of its plaintext.

    A server that shifted one node's update and sent it as the model could read it bit by bit. So
    every failed check has one answer, and so has every model that the run sends afterwards.
    """
    mark = f"paillierd.refused-run-{context.run_id}"

    def decrypt(record: ArrayRecord) -> ArrayRecord:
        if mark in context.state:
            raise FormatError("a model of this run failed its check, so this node takes no more")
        if not _records.is_encrypted(record):
            return record  # The first round's model comes in clear.
        model = _records.unwrap(key.public, record)
        try:
            return _records.decrypt(key, model)
        except (FormatError, LayoutError, PlaintextOverflowError) as error:
            context.state[mark] = ConfigRecord()
            raise FormatError("the model is no sum of updates: the run may be hostile") from error

    return _map_arrays(content, decrypt)


def _map_arrays(content: RecordDict, change: Callable[[ArrayRecord], ArrayRecord]) -> RecordDict:
    """A copy, since the app may keep its records, and in a simulation nodes may share them."""
    return RecordDict(
        {name: change(x) if isinstance(x, ArrayRecord) else x for name, x in content.items()}
    )


def _failure(message: Message, code: int, what: str) -> Message:
    return failure(message, f"{what}; the node's own log says more", code)
