"""The kinds of work that speed.py times. Every run checks its answers, and none is shared."""

import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from math import ceil
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import paillierd
import peers
from harness import ROOT, Server, bench, key_folder, require, run, serve

# A longer run is less likely to be undisturbed, so each should last about this long.
MICROSECONDS_A_RUN = 400_000

T = TypeVar("T")


@dataclass(frozen=True)
class Cost:
    """Microseconds a value."""

    cpu: float
    wall: float


Runner = Callable[[], Cost]


class Stage:
    """The servers of one benchmark, each started when a case first needs it."""

    def __init__(self, stack: ExitStack) -> None:
        self.stack = stack
        self.folders: dict[int, Path] = {}
        self.servers: dict[tuple[object, ...], Server] = {}

    def server(self, backend: str, bits: int = 2048, workers: int = 1, segments: int = 4) -> Server:
        if (setting := (backend, bits, workers, segments)) not in self.servers:
            flags = [f"--backend={backend}", f"--workers={workers}", f"--segments={segments}"]
            self.servers[setting] = self.stack.enter_context(serve(self.keys(bits), *flags))
        return self.servers[setting]

    def keys(self, bits: int) -> Path:
        if bits not in self.folders:
            keys = self.folders[bits] = self.stack.enter_context(key_folder(bits))
            if bits == 2048:
                run("paillierd", "keygen", "--keys", keys, "--name", "fast", "--fast")
                source = ROOT / "tests/vectors/phe-2048/key.json"
                run("paillierd", "import", "--keys", keys, "--name", "imported", source)
        return self.folders[bits]


@dataclass(frozen=True)
class Load:
    """A server under `paillierctl bench`. Plaintexts of 0 bits are as wide as n."""

    backend: str
    batch: int
    key_bits: int = 2048
    workers: int = 1
    segments: int = 4
    concurrency: int = 1
    plaintext_bits: int = 0

    def prepare(self, stage: Stage) -> Runner:
        server = stage.server(self.backend, self.key_bits, self.workers, self.segments)

        def send(requests: int) -> Cost:
            start = server.cpu_seconds()
            figures = bench(
                server.endpoint,
                key="bench",
                batch=self.batch,
                concurrency=self.concurrency,
                requests=requests,
                value_bits=self.plaintext_bits,
                plaintext_bits=self.plaintext_bits,
            )
            cpu = server.cpu_seconds() - start
            return Cost(cpu * 1e6 / figures["values"], 1e6 / figures["values_per_second"])

        a_call = send(self.concurrency).wall * self.batch
        return partial(send, max(self.concurrency, round(MICROSECONDS_A_RUN / a_call)))


@dataclass(frozen=True)
class Vector:
    """A server's time for each ciphertext of a packed vector, or of as many with foreign masks."""

    backend: str
    key: str
    foreign: bool = False

    def prepare(self, stage: Stage) -> Runner:
        server = stage.server(self.backend)
        key, count = connect(server, self.key), 1024
        if self.foreign:
            plaintexts, ciphertexts = peers.samples(key.public.n, count)
            expected, decrypt = plaintexts, partial(key.raw_decrypt, list(map(int, ciphertexts)))
        else:
            # Slots of 62 bits, so 33 to a ciphertext.
            values = np.random.default_rng(1).integers(-(2**60), 2**60, 33 * count)
            vector = key.public.encrypt(values, paillierd.Layout(bound=2**60, addends=1))
            require(len(vector.to_bytes()) // 512 == count)
            expected, decrypt = values.tolist(), partial(key.decrypt, vector)

        def send() -> Cost:
            cost, found = timed(decrypt, count, server.cpu_seconds)
            require(list(found) == expected)
            return cost

        return send


@dataclass(frozen=True)
class Encrypt:
    """A node's time for full-width plaintexts. A cold key has precomputed nothing."""

    key: str
    lanes: str
    count: int = 1024
    cold: bool = False

    def prepare(self, stage: Stage) -> Runner:
        server = stage.server("auto")
        warm = connect(server, self.key)
        plaintexts = [secrets.randbelow(warm.public.n) for _ in range(self.count)]
        if not self.cold:
            with client_lanes(self.lanes):
                warm.public.raw_encrypt(plaintexts)

        def encrypt() -> Cost:
            public = (connect(server, self.key) if self.cold else warm).public
            with client_lanes(self.lanes):
                cost, ciphertexts = timed(partial(public.raw_encrypt, plaintexts), self.count)
            require(warm.raw_decrypt(ciphertexts) == plaintexts)
            return cost

        return encrypt


@dataclass(frozen=True)
class Rival:
    """Another library, in this process."""

    name: str
    key_bits: int = 2048

    def prepare(self, _: Stage) -> Runner:
        make = peers.PEERS[self.name](self.key_bits)

        def measure(work: peers.Work, count: int) -> Cost:
            cost, results = timed(work.run, count)
            require(work.is_right(results))
            return cost

        microseconds = min(measure(make(8), 8).cpu for _ in range(3))
        count = 8 * ceil(MICROSECONDS_A_RUN / microseconds / 8)
        return partial(measure, make(count), count)


Case = Load | Vector | Encrypt | Rival


def connect(server: Server, kind: str) -> Any:
    key = paillierd.Client(server.endpoint).key("bench" if kind == "plain" else kind)
    return key.with_sharing(False)


@contextmanager
def client_lanes(name: str) -> Iterator[None]:
    """Forces this process's lanes, or with an empty name leaves them to the client."""
    os.environ["PAILLIERD_LANES"] = name
    try:
        yield
    finally:
        del os.environ["PAILLIERD_LANES"]


def timed(
    work: Callable[[], T], count: int, cpu_seconds: Callable[[], float] = time.process_time
) -> tuple[Cost, T]:
    cpu, wall = cpu_seconds(), time.perf_counter()
    result = work()
    cpu, wall = cpu_seconds() - cpu, time.perf_counter() - wall
    return Cost(cpu * 1e6 / count, wall * 1e6 / count), result
