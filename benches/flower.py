"""A Flower round of eight nodes with ResNet-18's shapes, through each pair: CPU time and memory."""

import ctypes
import logging
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import paillierd
from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Message, MetricRecord, RecordDict
from flwr.serverapp.strategy import FedAvg, Strategy
from flwr.supercore.task_identity import TaskIdentity
from harness import Server, machine, memory_mib, publish, require, run, serve, table
from model import resnet
from paillierd import flower

EXAMPLES = [4500 + 500 * node for node in range(8)]
BOUND, PRECISION = 8.0, 1e-6


class Cost(NamedTuple):
    nodes: float
    server: float
    service: float
    megabytes: float
    memory_mib: float
    """The server's peak while it aggregates, above what it held with all the replies."""

    @property
    def seconds(self) -> float:
        return self.nodes + self.server + self.service


def main() -> None:
    logging.getLogger("flwr").setLevel(logging.WARNING)
    TaskIdentity.task_id = TaskIdentity.run_id = TaskIdentity.node_id = 1
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        keygen = ["keygen", "--keys", folder / "keys", "--fast"]
        run("paillierd", *keygen, "--name=open")
        run("paillierd", *keygen, "--name=sums", "--sums-of=3")
        with (folder / "keys/sums.contributors").open("w") as roster:
            for node in range(len(EXAMPLES)):
                contributor = paillierd.Contributor.generate()
                contributor.save(folder / f"{node}.key", f"node-{node}")
                print(contributor.roster_line(f"node-{node}"), file=roster)
        service = stack.enter_context(serve(folder / "keys"))
        trusting = trusting_round(service, folder)
        secure, of_four = (secure_round(service, folder, nodes) for nodes in (8, 4))

    rows = [
        (name, *(f"{x:.1f}" for x in (*cost[:3], cost.seconds)), f"{cost.megabytes:.0f}")
        for name, cost in [("`SecureAggregation`", secure), ("`EncryptedFedAvg`", trusting)]
    ]
    text = table(["CPU seconds", "Nodes", "Server", "paillierd", "In all", "MB a reply"], rows)
    text += (
        f"\nThe first takes {secure.seconds / trusting.seconds:.2f} times the CPU time of the "
        f"second. Beyond the replies, its server peaks at {of_four.memory_mib:.0f} MiB with four "
        f"nodes and {secure.memory_mib:.0f} MiB with eight. Measured on {machine()}.\n"
    )
    publish("docs/flower.md", "flower", text)


def secure_round(service: Server, folder: Path, nodes: int) -> Cost:
    key = paillierd.Client(service.endpoint).key("sums")
    (folder / "public.json").write_text(key.public.to_json())
    layout = paillierd.Layout(bound=BOUND, precision=PRECISION, addends=len(EXAMPLES))
    strategy = flower.SecureAggregation(FedAvg(min_train_nodes=3, min_evaluate_nodes=3), key)

    def config(node: int) -> dict[str, Any]:
        files = {"public-key": "public.json", "contributor": f"{node}.key"}
        return {f"paillierd-{name}": str(folder / file) for name, file in files.items()}

    mod = flower.ContributionMod(layout, max(EXAMPLES))
    mean, cost = one_round(service, strategy, mod, config, record(0), nodes)
    check(mean, nodes)
    return cost


def trusting_round(service: Server, folder: Path) -> Cost:
    """A later round than the first, so that the nodes have a sum to decrypt."""
    key = paillierd.Client(service.endpoint).key("open")
    mod = flower.EncryptionMod(
        paillierd.Layout(bound=BOUND, precision=PRECISION, addends=sum(EXAMPLES))
    )
    strategy = flower.EncryptedFedAvg(key.public, min_train_nodes=3)

    def config(_: int) -> dict[str, Any]:
        return {"paillierd-endpoint": service.endpoint, "paillierd-key": "open"}

    first, _ = one_round(service, strategy, mod, config, record(0), 3)
    total, cost = one_round(service, strategy, mod, config, first, len(EXAMPLES))
    flower.save(total, folder / "sum")
    check(flower.load(key, folder / "sum"), len(EXAMPLES))
    return cost


def one_round(
    service: Server,
    strategy: Strategy,
    mod: Callable[..., Message],
    config: Callable[[int], dict[str, Any]],
    arrays: ArrayRecord,
    nodes: int,
) -> tuple[ArrayRecord, Cost]:
    grid: Any = type("Grid", (), {"get_node_ids": lambda _: range(nodes)})()
    serving, on_nodes, replies = service.cpu_seconds(), 0.0, []
    start = time.process_time()
    messages = strategy.configure_train(1, arrays, ConfigRecord(), grid)
    on_server = time.process_time() - start
    for message in messages:
        node = message.metadata.dst_node_id
        metrics = MetricRecord({"num-examples": EXAMPLES[node], "loss": 1.0})
        trained = Message(
            RecordDict({"arrays": record(node), "metrics": metrics}), reply_to=message
        )
        start = time.process_time()
        context = Context(1, node, config(node), RecordDict(), {})
        replies.append(mod(message, context, lambda *_, reply=trained: reply))
        on_nodes += time.process_time() - start

    held, start = reset_peak_memory(), time.process_time()
    result, _ = strategy.aggregate_train(1, replies)
    on_server += time.process_time() - start
    if result is None:
        raise SystemExit("the round gave no sum")
    size = sum(x.count_bytes() for x in replies[0].content.array_records.values())
    peak = memory_mib(os.getpid()) - held
    return result, Cost(on_nodes, on_server, service.cpu_seconds() - serving, size / 1e6, peak)


def reset_peak_memory() -> float:
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return memory_mib(os.getpid(), "VmRSS")


def record(node: int) -> ArrayRecord:
    return ArrayRecord({name: Array(array) for name, array in resnet(node).items()})


def check(mean: ArrayRecord, nodes: int) -> None:
    models = [resnet(node) for node in range(nodes)]
    require(list(mean) == list(models[0]))
    for name, array in mean.items():
        exact = np.average([model[name] for model in models], 0, EXAMPLES[:nodes])
        # Half a step for each node, scaled by the weights, and then the rounding to its type.
        step, rounding = (PRECISION, 1e-6) if array.shape else (1, 0.5)
        limit = step / 2 * max(EXAMPLES) / np.mean(EXAMPLES[:nodes]) + rounding
        require(np.abs(array.numpy() - exact).max() <= limit)


if __name__ == "__main__":
    main()
