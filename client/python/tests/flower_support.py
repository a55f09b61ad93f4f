"""Flower's grid, with messages handed over in this process."""

import copy
import uuid
from collections import defaultdict

import numpy as np
import paillierd
from flwr.app import Array, ArrayRecord, Context, Error, Message, MetricRecord, RecordDict
from flwr.client import NumPyClient
from flwr.clientapp import ClientApp
from flwr.server.superlink.linkstate.utils import create_message_error_unavailable_res_message
from flwr.supercore.task_identity import TaskIdentity
from support import Server, run

# Flower makes messages only within a task.
TaskIdentity.task_id = TaskIdentity.run_id = TaskIdentity.node_id = 1


class Grid:
    """Each round has its own nodes. One that is `None` is sampled, and never answers."""

    def __init__(self, node_config, *rounds):
        self.node_config, self.rounds = node_config, rounds
        self.states = defaultdict(RecordDict)
        self.replies = []
        self.exchanges = 0

    def get_node_ids(self):
        return list(self.rounds[self.exchanges // 2])

    def send_and_receive(self, messages, timeout):
        by_node = {message.metadata.dst_node_id: message for message in messages}
        nodes = self.rounds[self.exchanges // 2]
        self.exchanges += 1
        self.replies = []
        for at, app in nodes.items():
            if app and at in by_node:
                by_node[at].metadata.__dict__["_message_id"] = str(uuid.uuid4())
                context = Context(1, at, self.node_config(at), self.states[at], {})
                self.replies.append(app(copy.deepcopy(by_node[at]), context))
        return self.replies


def GONE(message, _):
    """What the SuperLink answers for a node that has dropped out."""
    return create_message_error_unavailable_res_message(message.metadata, "node_unavail")


def failing(reason):
    return lambda message, _: Message(Error(2, reason), reply_to=message)


def tampering(app, change):
    """A node that changes the content of its reply after the mods."""

    def tampered(message, context):
        answer = app(message, context)
        change(answer.content)
        return answer

    return tampered


def legacy_app(mod):
    def client_fn(context: Context):
        return NumPyClient().to_client()

    return ClientApp(client_fn=client_fn, mods=[mod])


def record(arrays):
    return ArrayRecord({name: Array(np.asarray(x)) for name, x in arrays.items()})


def reply(message, arrays, metrics):
    content = RecordDict({"arrays": record(arrays), "metrics": MetricRecord(metrics)})
    return Message(content, reply_to=message)


class Federation:
    """A server with the sum-only key `sums`, for 3 or more of the nodes from 1 to 7.

    Nodes 6 and 7 are a group, and node 8 has a key that is not on the roster.
    """

    def __init__(self, folder, *keygen):
        self.folder, self.roster = folder, ""
        run(
            "keygen",
            "--keys",
            folder / "keys",
            "--name=sums",
            "--bits=1024",
            "--sums-of=3",
            *keygen,
        )
        for node in range(1, 9):
            contributor = paillierd.Contributor.generate()
            contributor.save(folder / f"{node}.key", f"node-{node}")
            options = 'group="north" ' if node in (6, 7) else ""
            if node != 8:
                self.roster += f"{options}{contributor.roster_line(f'node-{node}').strip()}\n"

    def serve(self, keys):
        (keys / "sums.contributors").write_text(self.roster)
        home = self.folder / f"home-of-{keys.name}"
        home.mkdir()
        (home / "keys").symlink_to(keys)
        return Server(home, "--danger-no-auth")

    def publish(self, key):
        self.key = key
        (self.folder / "public.json").write_text(key.public.to_json())

    def node_config(self, node):
        return {
            "paillierd-public-key": str(self.folder / "public.json"),
            "paillierd-contributor": str(self.folder / f"{node}.key"),
        }
