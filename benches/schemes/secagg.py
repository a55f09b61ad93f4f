"""A round of Flower's SecAgg+, with its own workflow and mod, and messages passed in memory."""

import logging
from collections.abc import Iterable
from copy import deepcopy
from types import SimpleNamespace
from typing import Any, cast

from flwr.app import ArrayRecord, ConfigRecord, Context, Message, RecordDict
from flwr.client import NumPyClient
from flwr.client.mod import secaggplus_mod
from flwr.clientapp import ClientApp
from flwr.common.serde import recorddict_to_proto
from flwr.server import LegacyContext
from flwr.server.strategy import FedAvg
from flwr.server.workflow import SecAggPlusWorkflow
from flwr.server.workflow.constant import MAIN_CONFIGS_RECORD, MAIN_PARAMS_RECORD, Key
from flwr.supercore.task_identity import TaskIdentity

from . import Array, Clock, Scheme


def secagg_plus() -> Scheme:
    """Every node is every other's neighbour, and none drops out."""
    logging.getLogger("flwr").setLevel(logging.ERROR)
    TaskIdentity.task_id = TaskIdentity.run_id = TaskIdentity.node_id = 1
    return Scheme(_play)


def _play(updates: Array, clock: Clock) -> tuple[list[Any], int]:
    nodes = _Nodes(updates, clock)
    server = LegacyContext(_context(0), strategy=FedAvg())
    for node in nodes.contexts:
        server.client_manager.register(cast(Any, SimpleNamespace(cid=str(node), node_id=node)))
    server.state[MAIN_CONFIGS_RECORD] = ConfigRecord({Key.CURRENT_ROUND: 1})
    server.state[MAIN_PARAMS_RECORD] = ArrayRecord()
    workflow = SecAggPlusWorkflow(1.0, 0.6, max_weight=1, clipping_range=1.0)
    with clock.step("Add"):
        workflow(cast(Any, nodes), server)
    clock.seconds["Add"] -= clock.seconds["Encrypt"]
    [mean] = server.state.array_records[MAIN_PARAMS_RECORD].to_numpy_ndarrays()
    return [mean * len(updates)], nodes.sent // len(updates)


class _Nodes:
    """Stands in for Flower's grid."""

    def __init__(self, updates: Array, clock: Clock) -> None:
        class Node(NumPyClient):
            def __init__(self, node: int) -> None:
                self.update = updates[node - _FIRST_NODE]

            def fit(self, parameters: Any, config: Any) -> tuple[list[Any], int, dict[str, Any]]:
                return [self.update], 1, {}

        self.app = ClientApp(lambda context: Node(context.node_id).to_client(), [secaggplus_mod])
        self.contexts = {_FIRST_NODE + i: _context(_FIRST_NODE + i) for i in range(len(updates))}
        self.clock, self.sent = clock, 0

    def send_and_receive(self, messages: Iterable[Message], timeout: float | None) -> list[Message]:
        with self.clock.step("Encrypt"):
            replies = [
                self.app(deepcopy(m), self.contexts[m.metadata.dst_node_id]) for m in messages
            ]
            self.sent += sum(recorddict_to_proto(reply.content).ByteSize() for reply in replies)
        return replies


def _context(node: int) -> Context:
    return Context(run_id=1, node_id=node, node_config={}, state=RecordDict(), run_config={})


_FIRST_NODE = 100
