"""What the nodes and the aggregator agree on."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import paillierd
from flwr.app import Array, ArrayRecord, Context

NODES = 3
# A node's weight is its number of examples, so the addends are the examples of all the nodes.
LAYOUT = paillierd.Layout(bound=100.0, precision=1e-8, addends=2000)


def connect(context: Context, certs: Path, identity: str) -> paillierd.Key:
    tls = paillierd.Tls(certs / "ca.pem", certs / f"{identity}.pem", certs / f"{identity}-key.pem")
    client = paillierd.Client(str(context.run_config["endpoint"]), tls=tls)
    return client.key(str(context.run_config["key"]))


def to_record(vector: paillierd.EncryptedVector) -> ArrayRecord:
    return ArrayRecord({"encrypted": Array(np.frombuffer(vector.to_bytes(), np.uint8))})


def from_record(public: paillierd.PublicKey, record: ArrayRecord) -> paillierd.EncryptedVector:
    return paillierd.EncryptedVector.from_bytes(public, record["encrypted"].numpy().tobytes())
