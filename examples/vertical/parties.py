"""What both examples share: the data, and two processes that exchange nothing but bytes."""

import argparse
import json
import multiprocessing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import paillierd
from numpy.typing import NDArray
from sklearn.datasets import load_breast_cancer

Array = NDArray[Any]


def columns(party: str) -> tuple[Array, Array]:
    """The guest has the labels and 10 features of 569 patients, and the host the other 20."""
    features, labels = load_breast_cancer(return_X_y=True)
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    return (features[:, :10], labels) if party == "guest" else (features[:, 10:], np.empty(0))


@dataclass
class Channel:
    """It never unpickles, which would let the other party run code here."""

    pipe: Any

    def send(self, message: Any) -> None:
        """Sends bytes as they are, and anything else as JSON."""
        self.pipe.send_bytes(message if type(message) is bytes else json.dumps(message).encode())

    def receive_bytes(self) -> bytes:
        return bytes(self.pipe.recv_bytes())

    def receive(self) -> Any:
        return json.loads(self.receive_bytes())


def run(
    guest: Callable[[Channel, paillierd.Key], Any],
    host: Callable[[Channel, paillierd.PublicKey], None],
) -> Any:
    """Runs the guest here, and the host in a process that gets only the public key."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--endpoint", default="127.0.0.1:50051")
    parser.add_argument("--key", default="dev")
    args = parser.parse_args()
    key = paillierd.Client(args.endpoint).key(args.key)

    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=host, args=(Channel(theirs), key.public), daemon=True)
    process.start()
    theirs.close()
    result = guest(Channel(ours), key)
    process.join()
    return result
