"""Rounds on paillierd."""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import paillierd
from harness import Server

from . import PRECISION, Array, Clock, Scheme


def unproved(replicas: Sequence[Server], name: str, *, fresh_nodes: bool = False) -> Scheme:
    """Under an ordinary key. Every node decrypts the sum."""
    keys = [_client(replicas).key(name) for _ in range(8)]
    public = _with_table(keys[0].public, replicas)

    def play(updates: Array, clock: Clock) -> tuple[list[Any], int]:
        layout = _layout(updates, replicas)
        if fresh_nodes:
            sent = [_in_new_process(public, update, layout, clock) for update in updates]
        else:
            with clock.step("Encrypt"):
                sent = [public.encrypt(update, layout).to_bytes() for update in updates]
        with clock.step("Add"):
            total = reduce(add, (paillierd.EncryptedVector.from_bytes(public, x) for x in sent))
            data = total.to_bytes()
        with clock.step("Decrypt"):
            sums = [key.decrypt(paillierd.EncryptedVector.from_bytes(public, data)) for key in keys]
        return sums, len(sent[0])

    return Scheme(play, replicas)


def sum_only(
    holders: Sequence[Sequence[Server]], name: str, nodes: Sequence[paillierd.Contributor]
) -> Scheme:
    """Under a whole key every node decrypts the sum, and under a split key the aggregator does."""
    servers = [server for replicas in holders for server in replicas]
    if len(holders) == 1:
        keys = [_client(servers).key(name) for _ in range(8)]
    else:
        keys = [paillierd.SplitKey(map(_client, holders), name)]
    public = _with_table(keys[0].public, servers)

    def play(updates: Array, clock: Clock) -> tuple[list[Any], int]:
        layout = _layout(updates, servers)
        with clock.step("Add"):
            round = keys[0].open_round()
        with clock.step("Encrypt"):
            pairs = zip(nodes, updates, strict=False)
            sent = [me.contribute(public, round, x, layout).to_bytes() for me, x in pairs]
        with clock.step("Add"):
            data = keys[0].sum(round, sent).to_bytes()
        with clock.step("Decrypt"):
            sums = [key.decrypt(paillierd.ApprovedSum.from_bytes(public, data)) for key in keys]
        return sums, len(sent[0])

    return Scheme(play, servers)


def _client(replicas: Sequence[Server]) -> paillierd.Client:
    return paillierd.Client(",".join(server.endpoint for server in replicas))


def _layout(updates: Array, servers: Sequence[Server]) -> paillierd.Layout:
    """It also puts this process on the lanes that the servers have."""
    os.environ["PAILLIERD_LANES"] = servers[0].backend
    return paillierd.Layout(bound=1.0, precision=PRECISION, addends=len(updates))


def _with_table(public: paillierd.PublicKey, servers: Sequence[Server]) -> paillierd.PublicKey:
    """As a node has it after some rounds."""
    updates = np.zeros((8, 1_000_000))
    public.encrypt(updates[0], _layout(updates, servers))
    return public


def _in_new_process(
    public: paillierd.PublicKey, update: Array, layout: paillierd.Layout, clock: Clock
) -> bytes:
    given = pickle.dumps((public.to_json(), update, layout))
    done = subprocess.run(
        [sys.executable, "-c", _NODE], input=given, capture_output=True, check=True
    )
    sent, seconds = pickle.loads(done.stdout)
    clock.seconds["Encrypt"] += seconds
    return bytes(sent)


# Python's own start is left out, as it is for every other scheme.
_NODE = """
import pickle, sys, time, paillierd
key, update, layout = pickle.load(sys.stdin.buffer)
start = time.process_time()
sent = paillierd.PublicKey.from_json(key).encrypt(update, layout).to_bytes()
pickle.dump((sent, time.process_time() - start), sys.stdout.buffer)
"""
