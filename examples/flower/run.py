#!/usr/bin/env python3
"""Runs three rounds of a federation on loopback, in which a node drops out and another joins.

Then it compares the final model with stock FedAdam's. `paillierd` must be on PATH.
"""

from __future__ import annotations

import argparse
import shutil
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from federation import APP, PATIENCE_SECONDS, Federation, stop
from flwr.app import Message, Metadata
from flwr.serverapp.strategy import FedAdam
from secure_fedadam import task

COHORTS = [(0, 1, 2, 3), (0, 1, 2), (0, 1, 2, 4)]
TOLERANCE = 1e-6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the model and logs")
    args = parser.parse_args()
    if args.out and args.out.exists():
        parser.error("--out must not exist yet")
    if not shutil.which("paillierd"):
        sys.exit("paillierd is not on PATH; `make example` builds it and runs this")

    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped."))
    with ExitStack() as stack:
        folder = args.out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        federation = Federation(folder.resolve(), stack, len(task.SHARES))
        print("Training, which takes about a minute.", flush=True)
        model = train(federation)
        print(federation.log("run"))

    difference = largest_difference(model, stock_fedadam())
    print(f"Accuracy on held-out digits: {task.accuracy(model, task.load(task.HELD_OUT)):.1%}")
    print(f"Largest difference from stock FedAdam: {difference:.1e}")
    if not difference <= TOLERANCE:
        sys.exit(f"That is more than {TOLERANCE}.")


def train(federation: Federation) -> task.Model:
    """Node 3 stops as soon as it has the second round's model, and node 4 starts after that."""
    for share in COHORTS[0]:
        federation.start_node(share)
    run = federation.submit(APP, f"nodes=4 rounds={len(COHORTS)}")
    federation.wait_until(lambda: federation.log("node-3").count("Received success") > 1, "run")
    stop(federation.processes["node-3"])
    federation.start_node(4)
    run.wait(PATIENCE_SECONDS)
    return dict(np.load(federation.folder / "model.npz"))


def stock_fedadam() -> task.Model:
    """What the federation should arrive at, by Flower's own strategy on updates in clear."""
    strategy, arrays = FedAdam(eta=task.SERVER_RATE), task.to_record(task.initial_model())
    metadata = Metadata(0, "", 0, 0, "", "", created_at=0, ttl=1, message_type="train")
    for number, cohort in enumerate(COHORTS, 1):
        strategy.current_arrays = task.from_record(arrays)
        contents = [task.local_round(arrays, share) for share in cohort]
        replies = [Message(content=x, metadata=metadata) for x in contents]  # type: ignore[call-overload]
        arrays = strategy.aggregate_train(number, replies)[0] or arrays
    return task.from_record(arrays)


def largest_difference(model: task.Model, expected: task.Model) -> float:
    return float(np.max([np.abs(model[name] - array).max() for name, array in expected.items()]))


if __name__ == "__main__":
    main()
