"""What `SecureAggregation` and `ContributionMod` say to each other."""

from __future__ import annotations

from typing import NamedTuple

from flwr.app import Array, ArrayRecord, ConfigRecord, MetricRecord, RecordDict

from .._averaging.schema import Model
from .._averaging.server import Received
from .._errors import FormatError
from ._replies import LEGACY_CLIENT

NORM_BIT = "norm_bit"

FAILED = "the app failed; the node's own log says why"
NO_ROUND = "the message has no round; wrap the server's strategy in SecureAggregation"
NO_KEYS = (
    "its node config must name a sum-only key's file as paillierd-public-key, and its own key's as "
    "paillierd-contributor; the node's own log says more"
)
NO_LAYOUT = "its ContributionMod has no layout that suits this model and key; its own log says more"
OTHER_WEIGHTS = (
    "its ContributionMod must have the strategy's weighted_by_key, or weighted_by_key=None under a "
    "privacy accountant, which assumes equal weights"
)
NO_MOD = "its reply is no contribution; list ContributionMod first in the ClientApp's mods"
MISTAKES = (LEGACY_CLIENT, NO_KEYS, NO_LAYOUT, NO_MOD, OTHER_WEIGHTS)


class Request(NamedTuple):
    round: str
    weighted_by_key: str
    """What the server takes the weights to be, or nothing if it needs them equal."""


def with_request(content: RecordDict, request: Request) -> RecordDict:
    return RecordDict({**content, _RECORD: ConfigRecord(request._asdict())})


def without_request(content: RecordDict) -> RecordDict:
    """Flower's clipping mods refuse a message with a second `ConfigRecord`."""
    return RecordDict({name: record for name, record in content.items() if name != _RECORD})


def read_request(content: RecordDict) -> Request | None:
    record = content.config_records.get(_RECORD, ConfigRecord())
    round, weighted_by_key = (record.get(field) for field in Request._fields)
    if isinstance(round, str) and isinstance(weighted_by_key, str):
        return Request(round, weighted_by_key)
    return None


def answer(context: bytes, contribution: bytes) -> RecordDict:
    """Flower sends arrays in chunks, and other records whole."""
    parts = {"context": context, "contribution": contribution}
    arrays = {name: Array("uint8", (len(data),), _STYPE, data) for name, data in parts.items()}
    # Adaptive clipping that is wrongly put outside `SecureAggregation` fails on these empty
    # metrics. With none, it would count no clipped node, and say nothing.
    return RecordDict({_RECORD: ArrayRecord(arrays), "metrics": MetricRecord()})


def read_answer(content: RecordDict) -> Received | None:
    record = content.array_records.get(_RECORD)
    if record is None or set(record) != {"context", "contribution"}:
        return None
    contribution = record["contribution"]
    return Received(record["context"].data, lambda: contribution.data)


def only_model(content: RecordDict) -> Model:
    records = list(content.array_records.values())
    if len(records) != 1 or not records[0]:
        raise FormatError("training needs exactly one ArrayRecord, with the model's layers")
    return {name: array.numpy() for name, array in records[0].items()}


_RECORD = "paillierd"
_STYPE = "paillierd.Contribution"
