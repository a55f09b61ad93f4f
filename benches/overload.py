"""The server's memory and fairness under overload, for docs/security.md. Every answer is checked.

Each server has a 2048-bit key, two workers and the default limits.
"""

import argparse
import itertools
import json
import random
import signal
import statistics
import subprocess
import tempfile
import time
import urllib.request
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import grpc
import harness
from harness import Server
from raw_client import DECRYPT, connect, field, reply, request, varint
from uplink import Uplink

PAGE = "docs/security.md"
KEY = harness.ROOT / "tests/vectors/phe-2048/key.json"
IN_15_MIB = (15 << 20) // 515


@dataclass(frozen=True)
class Call:
    """An encoded request, and the answer or the refusals that are right for it."""

    request: bytes
    reply: bytes | None = None
    refusals: tuple[str, ...] = ()
    deadline: float = 600

    def send(self, channel: grpc.Channel) -> str:
        decrypt: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(DECRYPT)
        try:
            answer = decrypt(self.request, timeout=self.deadline)
        except grpc.RpcError as error:
            if error.code().name not in self.refusals:
                raise
            return error.code().name
        if answer != self.reply:
            raise RuntimeError("the server gave a wrong answer")
        return "OK"


def main() -> None:
    benchmarks = {run.__name__: run for run in [memory, fairness, neighbours, sharing, soak]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    name = parser.parse_args().benchmark
    harness.publish(PAGE, name, f"{benchmarks[name]()}\nMeasured on {harness.machine()}.\n")


def memory() -> str:
    overloaded = ("DEADLINE_EXCEEDED", "RESOURCE_EXHAUSTED")
    full = Call(*batch(IN_15_MIB), overloaded, deadline=20)
    medium = Call(*batch(2048), overloaded, deadline=20)
    hinted = Call(*batch(IN_15_MIB, 16))
    tiny = Call(request("k", []) + field(2, b"\1") * 10_000_000, None, ("OUT_OF_RANGE",))
    swelling = Call(request("k", [1] * 32_768, 2), reply(modulus(), [0] * 32_768), overloaded)
    rows = [
        ["None", *flood(full, 0)],
        ["64 connections send 15 MiB each, with a 16-bit hint", *flood(hinted, 64)],
        ["The same without a hint, giving up after 20 s", *flood(full, 64)],
        ["The same with four calls on each connection", *flood(full, 64, 4)],
        ["64 connections send three calls of 1 MiB each, likewise", *flood(medium, 64, 3)],
        ["64 connections send 32,768 one-byte ciphertexts each", *flood(swelling, 64)],
        ["One request of ten million one-byte ciphertexts", *flood(tiny, 1)],
    ]
    return harness.table(["Load", "Outcomes", "Peak memory", "Next call"], rows)


def flood(call: Call, connections: int, calls_each: int = 1) -> list[str]:
    probe = Call(*batch(1))
    with serve() as server, ThreadPoolExecutor(1 + connections * calls_each) as pool:
        channels = [connect(server.address) for _ in range(connections)]
        outcomes = Counter(pool.map(call.send, channels * calls_each))
        end = time.monotonic()
        probe.send(connect(server.address))
        recovery = time.monotonic() - end
        return [tally(outcomes), f"{server.memory_mib():.0f} MiB", milliseconds(recovery)]


def fairness() -> str:
    rows = [
        ["Nothing", *beside()],
        ["Two calls of 32,768 at a time", *beside("--batch=32768", "--concurrency=2")],
        [
            "The same with a 64-bit hint",
            *beside("--batch=32768", "--concurrency=2", "--value-bits=64", "--plaintext-bits=64"),
        ],
        ["100 calls of one ciphertext at a time", *beside("--batch=1", "--concurrency=100")],
    ]
    return harness.table(["The neighbour sends", "Calls timed", "p50", "p99"], rows)


def beside(*load: str) -> list[str]:
    """Times single ciphertexts while another caller sends `load` without a pause."""
    with serve() as server, neighbour(server, load):
        result = harness.bench(server.endpoint, batch=1, concurrency=1, seconds=8)
    latency = result["latency_seconds"]
    return [f"{result['values']:,}", milliseconds(latency["p50"]), milliseconds(latency["p99"])]


@contextmanager
def neighbour(server: Server, load: tuple[str, ...]) -> Iterator[None]:
    if not load:
        yield
        return
    bench = harness.command("paillierctl", "bench", "--endpoint", server.endpoint, "--seconds=600")
    with subprocess.Popen([*bench, *load], stdout=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and gauge(server, "queued_ciphertexts") == 0:
                time.sleep(0.05)
            yield
            if process.poll() is not None:
                raise RuntimeError("the neighbour stopped early")
        finally:
            process.kill()


def gauge(server: Server, name: str) -> float:
    with urllib.request.urlopen(f"http://{server.admin}/metrics") as page:
        return float(page.read().partition(f"\npaillierd_{name} ".encode())[2].split()[0])


def neighbours() -> str:
    with serve() as server:
        alone = keep_calling(server)
    with serve() as server:
        upload = batch(2048, 16)[0]
        channels = [connect(Uplink(125_000).to(server.address)) for _ in range(12)]
        stubs: list[Any] = [channel.unary_unary(DECRYPT) for channel in channels]
        uploads = [stub.future(upload) for stub in stubs * 3]
        beside_slow = keep_calling(server)
        if any(call.done() for call in uploads):
            raise RuntimeError("an upload ended early")
    with serve(None, "--transfer-timeout=5s") as server, frozen_callers(server):
        beside_frozen = keep_calling(server)
    rows = [
        ["None", *alone],
        ["Twelve nodes upload at 1 Mbit/s", *beside_slow],
        ["Two callers freeze", *beside_frozen],
    ]
    return harness.table(["Neighbours", "Calls timed", "Mean", "Longest"], rows)


def keep_calling(server: Server) -> list[str]:
    call, channel, times = Call(*batch(4096, 16)), connect(server.address), [time.monotonic()]
    while times[-1] < times[0] + 15:
        call.send(channel)
        times.append(time.monotonic())
    each = [end - start for start, end in itertools.pairwise(times)]
    return [str(len(each)), milliseconds(statistics.mean(each)), milliseconds(max(each))]


@contextmanager
def frozen_callers(server: Server) -> Iterator[None]:
    load = [f"--batch={IN_15_MIB}", "--concurrency=16", "--value-bits=16", "--plaintext-bits=16"]
    bench = harness.command("paillierctl", "bench", "--endpoint", server.endpoint, "--seconds=600")
    with ExitStack() as stack:
        callers = [stack.enter_context(subprocess.Popen([*bench, *load])) for _ in range(2)]
        for caller in callers:
            stack.callback(caller.kill)
        while gauge(server, "waiting_requests") < 24:
            if any(caller.poll() is not None for caller in callers):
                raise RuntimeError("a neighbour stopped early")
            time.sleep(0.05)
        for caller in callers:
            caller.send_signal(signal.SIGSTOP)
        yield


def sharing() -> str:
    with serve() as server:
        times = [behind_backlog(server, number) for number in range(5)]
    alone, joined = (statistics.median(column) for column in zip(*times, strict=True))
    waits = harness.table(
        ["A call of 256, beside a backlog of 30,000", "Median of 5", "Ratio"],
        [
            ["Not shared", milliseconds(alone), "1.00×"],
            [
                "Shared, and first sent by the backlog's caller",
                milliseconds(joined),
                f"{joined / alone:.2f}×",
            ],
        ],
    )
    rows = [
        [f"{pieces / 64:.0%}", f"{second_nodes_hits(pieces)} of {pieces}"]
        for pieces in (56, 72, 128)
    ]
    hits = harness.table(["A sum's size, against a cache of 4 MiB", "The second node's hits"], rows)
    return f"{waits}\n{hits}"


def behind_backlog(server: Server, number: int) -> tuple[float, float]:
    """Times one batch unshared, and then shared with a caller that has sent it behind a backlog."""
    with connect(server.address) as first, connect(server.address) as second:
        decrypt: Any = first.unary_unary(DECRYPT)
        Call(*batch(1)).send(second)
        backlog = decrypt.future(batch(30_000)[0])
        await_queue(server, 30_000)
        shared = piece(number)
        waiting = decrypt.future(shared.request)
        await_queue(server, 30_256)
        times = [time.monotonic()]
        for call in (Call(*batch(256)), shared):
            call.send(second)
            times.append(time.monotonic())
        if waiting.result() != shared.reply:
            raise RuntimeError("the server gave a wrong answer")
        backlog.cancel()
    await_queue(server, 0)
    return times[1] - times[0], times[2] - times[1]


def await_queue(server: Server, ciphertexts: int) -> None:
    deadline = time.monotonic() + 60
    while gauge(server, "queued_ciphertexts") != ciphertexts:
        if time.monotonic() > deadline:
            raise RuntimeError(f"the queue never held {ciphertexts} ciphertexts")
        time.sleep(0.01)


def second_nodes_hits(pieces: int) -> int:
    with serve(None, "--max-shared-bytes=4MiB") as server:
        for channel in (connect(server.address), connect(server.address)):
            for number in range(pieces):
                piece(number, plaintext_bits=16).send(channel)
        return int(gauge(server, 'shared_total{outcome="hit"}'))


def piece(number: int, plaintext_bits: int = 0) -> Call:
    """One of many shared batches, each with 64 KiB of plaintexts."""
    first = (1 + number * modulus(), number)
    others = itertools.islice(itertools.cycle(samples()), 255)
    ciphertexts, plaintexts = zip(first, *others, strict=True)
    shared = varint(5 << 3) + varint(1)
    return Call(request("k", ciphertexts, plaintext_bits) + shared, reply(modulus(), plaintexts))


def soak() -> str:
    """Ten minutes of new TLS connections, calls of every kind, and a key that comes and goes."""
    calls = [
        *[Call(*batch(1))] * 20,
        Call(*batch(64)),
        Call(*batch(2048, 16)),
        Call(*batch(4096), ("DEADLINE_EXCEEDED",), deadline=0.02),
        Call(request("k", [1, modulus()]), None, ("INVALID_ARGUMENT",)),
    ]
    outcomes: Counter[str] = Counter()
    minutes: list[list[float]] = [[] for _ in range(10)]
    with tempfile.TemporaryDirectory() as folder:
        keys, certs = Path(folder), Path(folder, "certs")
        harness.run("paillierd", "certs", "--out", certs)
        harness.run("paillierd", "keygen", "--keys", folder, "--name", "spare")
        (keys / "spare.key").rename(keys / "spare")
        tls: list[object] = [
            "--tls-cert",
            certs / "server.pem",
            "--tls-key",
            certs / "server-key.pem",
        ]
        tls += ["--client-ca", certs / "ca.pem", "--allow=*=node-1"]
        with serve(keys, *tls, "--audit-file", keys / "audit") as server:
            start = time.monotonic()
            for turn in itertools.count():
                if (elapsed := time.monotonic() - start) >= 600:
                    break
                unknown = Call(request(f"absent-{turn}", [1]), None, ("NOT_FOUND",))
                with connect(server.address, certs) as channel:
                    outcomes.update(call.send(channel) for call in [*calls, unknown])
                set_present(keys / "spare", keys / "spare.key", elapsed % 10 < 5)
                minutes[int(elapsed // 60)].append(server.memory_mib("VmRSS"))
                time.sleep(0.5)
    medians = [f"{statistics.median(minute):.1f}" for minute in minutes]
    table = harness.table(["Minute", *map(str, range(1, 11))], [["Median MiB", *medians]])
    return f"{table}\nOutcomes: {tally(outcomes)}.\n"


def set_present(source: Path, target: Path, present: bool) -> None:
    with suppress(FileExistsError, FileNotFoundError):
        target.hardlink_to(source) if present else target.unlink()


@contextmanager
def serve(keys: Path | None = None, *flags: object) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as empty:
        keys = keys or Path(empty)
        harness.run("paillierd", "import", "--keys", keys, "--name", "k", KEY)
        with harness.serve(keys, "--workers=2", *flags) as server:
            yield server


def batch(count: int, plaintext_bits: int = 0) -> tuple[bytes, bytes]:
    """A request for `count` 15-bit values, and its reply."""
    ciphertexts, plaintexts = zip(*itertools.islice(itertools.cycle(samples()), count), strict=True)
    return request("k", ciphertexts, plaintext_bits), reply(modulus(), plaintexts)


@cache
def samples() -> list[tuple[int, int]]:
    n, rng = modulus(), random.Random(1)
    blinding = pow(rng.randrange(n), n, n * n)
    plaintexts = [rng.getrandbits(15) for _ in range(101)]
    return [((1 + m * n) * blinding % (n * n), m) for m in plaintexts]


@cache
def modulus() -> int:
    key = json.loads(KEY.read_text())
    return int(key["p"]) * int(key["q"])


def tally(outcomes: Counter[str]) -> str:
    return ", ".join(f"{count:,} `{code}`" for code, count in outcomes.most_common())


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:.1f} ms"


if __name__ == "__main__":
    main()
