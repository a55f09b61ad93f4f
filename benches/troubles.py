"""What sick replicas and a slow link cost a client, and what sharing saves, for docs/rust.md.

Each replica has a 2048-bit key and one worker. Every answer is checked, and every job is new, so
that none is served from a kept result unless that is what is measured.
"""

import argparse
import os
import signal
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import harness
import numpy as np
import paillierd
from harness import Server
from uplink import Uplink

PAGE = "docs/rust.md"
MEGABIT = 125_000
NODES = 8
PRECISION = 1e-6
LAYOUT = paillierd.Layout(bound=1.0, precision=PRECISION, addends=NODES)


@dataclass(frozen=True)
class Job:
    """Something to decrypt, and its size."""

    is_answered_rightly: Callable[[paillierd.Key], bool]
    bytes: int


def main() -> None:
    benchmarks = {"sick": sick, "slow": slow, "sharing": sharing}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmarks", nargs="+", choices=benchmarks)
    for name in parser.parse_args().benchmarks:
        harness.publish(PAGE, name, f"{benchmarks[name]()}\nMeasured on {harness.machine()}.\n")


def sick() -> str:
    situations = [
        "Two replicas",
        "One replica",
        "One of two has just frozen",
        "The next job",
        "One of two addresses drops SYNs",
        "The next job",
    ]
    rows = zip(situations, beside_the_sick(False), beside_the_sick(True), strict=True)
    return harness.table(["A vector of 100,000 values", "Not shared", "Shared"], rows)


def beside_the_sick(is_shared: bool) -> Iterator[str]:
    with replicas(2) as (live, other), black_hole() as hole:

        def key(*addresses: str) -> paillierd.Key:
            return connect(*addresses).with_sharing(is_shared)

        def job(key: paillierd.Key) -> str:
            return f"{timed(vector(key.public, 100_000), key):.1f} s"

        both = key(live.address, other.address)
        yield job(both)
        yield job(key(live.address))
        frozen_job = vector(both.public, 100_000)
        os.kill(other.pid, signal.SIGSTOP)
        yield f"{timed(frozen_job, both):.1f} s"
        yield job(both)
        # The first attempt to connect is timed too.
        first_job, start = vector(both.public, 100_000), time.perf_counter()
        half_lost = key(live.address, hole)
        timed(first_job, half_lost)
        yield f"{time.perf_counter() - start:.1f} s"
        yield job(half_lost)


def slow() -> str:
    with replicas(4) as servers:
        public = connect(servers[0].address).public
        rows = [
            ["40,000 short integers, hinted", *over_a_megabit(servers, integers(public, 40_000))],
            ["A shared vector of 200,000", *over_a_megabit(servers, vector(public, 200_000))],
        ]
    return harness.table(["1 Mbit/s up, four replicas", "The bytes need", "Taken", "Ratio"], rows)


def over_a_megabit(servers: list[Server], job: Job) -> list[str]:
    link = Uplink(MEGABIT)
    taken = timed(job, connect(*(link.to(server.address) for server in servers)))
    needed = job.bytes / MEGABIT
    return [f"{needed:.1f} s", f"{taken:.1f} s", f"{taken / needed:.2f}×"]


def sharing() -> str:
    with replicas(2) as servers, ThreadPoolExecutor(NODES) as pool:

        def cpu_seconds(nodes: int, is_shared: bool) -> float:
            addresses = [server.address for server in servers]
            keys = [connect(*addresses).with_sharing(is_shared) for _ in range(nodes)]
            job = vector(keys[0].public, 100_000)
            before = sum(server.cpu_seconds() for server in servers)
            list(pool.map(timed, [job] * nodes, keys))
            return sum(server.cpu_seconds() for server in servers) - before

        times = {
            "One node": cpu_seconds(1, False),
            "Eight nodes": cpu_seconds(NODES, True),
            "Eight nodes that do not share": cpu_seconds(NODES, False),
        }
    rows = ([who, f"{s:.2f} s", f"{s / times['One node']:.2f}×"] for who, s in times.items())
    return harness.table(["100,000 values, two replicas", "The servers' CPU time", "Ratio"], rows)


def vector(public: paillierd.PublicKey, count: int) -> Job:
    values = np.random.default_rng(1).uniform(-1, 1, count)
    encrypted = public.encrypt(values, LAYOUT)
    size = len(encrypted.to_bytes())
    return Job(lambda key: np.abs(key.decrypt(encrypted) - values).max() <= PRECISION, size)


def integers(public: paillierd.PublicKey, count: int) -> Job:
    """One mask serves for all, since they need hide nothing."""
    n, mask = public.n, public.raw_encrypt(0)
    ciphertexts = [(1 + m * n) * mask % (n * n) for m in range(count)]
    return Job(
        lambda key: key.with_hint("learn").raw_decrypt(ciphertexts) == list(range(count)),
        count * 512,
    )


def timed(job: Job, key: paillierd.Key) -> float:
    start = time.perf_counter()
    if not job.is_answered_rightly(key):
        raise RuntimeError("the service gave a wrong answer")
    return time.perf_counter() - start


def connect(*addresses: str) -> paillierd.Key:
    return paillierd.Client(",".join(addresses)).key("bench")


@contextmanager
def replicas(count: int) -> Iterator[list[Server]]:
    with harness.key_folder() as keys, ExitStack() as running:
        yield [running.enter_context(harness.serve(keys, "--workers=1")) for _ in range(count)]


@contextmanager
def black_hole() -> Iterator[str]:
    """A port whose backlog is full, so that Linux ignores whoever else knocks."""
    with socket.create_server(("127.0.0.1", 0), backlog=0) as listener:
        host, port = listener.getsockname()
        with socket.create_connection((host, port)):
            yield f"{host}:{port}"


if __name__ == "__main__":
    main()
