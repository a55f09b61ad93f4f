"""Measures the server beside GMP and IPCL, and rewrites the figures of docs/performance.md."""

import argparse
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from math import ceil
from pathlib import Path

import charts
import peers
from harness import Server, bench, key_folder, publish, run, serve, table

PAGE = "docs/performance.md"


@dataclass(frozen=True)
class Load:
    """A server's settings and what is sent to it. Plaintexts of 0 bits are as wide as n."""

    backend: str = "ifma"
    key_bits: int = 2048
    workers: int = 1
    segments: int = 4
    batch: int = 2048
    concurrency: int = 1
    plaintext_bits: int = 0


@dataclass(frozen=True)
class Rival:
    name: str
    key_bits: int = 2048


@dataclass(frozen=True)
class Cost:
    """Microseconds a value."""

    cpu: float
    wall: float


FULL, SHORT = Load(), Load(batch=4096, plaintext_bits=64)
AVX2, PORTABLE = Load("avx2", batch=512), Load("portable", batch=256)
CROWD = Load(batch=1, concurrency=64)
ONE_WORKER, TWO_WORKERS = (Load(batch=1024, concurrency=4, workers=count) for count in (1, 2))
GMP, IPCL = Rival("GMP"), Rival("IPCL")
SIZES = {
    bits: Load(key_bits=bits, batch=(2048 * 2048**2 // bits**2)) for bits in (1024, 3072, 4096)
}

# The work, what it is compared with, and the least ratio that this project accepts.
TARGETS: list[tuple[str, Load, Rival | Load, float]] = [
    ("Full width, IFMA, batch of 2,048", FULL, IPCL, 1.6),
    ("64-bit plaintexts, IFMA, batch of 4,096", SHORT, IPCL, 18),
    ("The same", SHORT, GMP, 75),
    ("Full width, AVX2", AVX2, GMP, 2.5),
    ("Full width, portable", PORTABLE, GMP, 1.3),
    ("One full-width ciphertext a call, IFMA", Load(batch=1), GMP, 1.2),
    ("64 such calls at a time", CROWD, FULL, 0.6),
    *((f"Full width, IFMA, {b}-bit key", load, Rival("IPCL", b), 1.3) for b, load in SIZES.items()),
]
SWEEPS = {
    "Batch size": {str(batch): Load(batch=batch) for batch in (1, 2, 4, 16, 64, 256, 2048)},
    "Key bits": {str(bits): SIZES.get(bits, FULL) for bits in (1024, 2048, 3072, 4096)},
    "Plaintext bits": {
        **{str(bits): replace(SHORT, plaintext_bits=bits) for bits in (16, 32, 64, 128, 256, 1000)},
        "full": FULL,
    },
    "Segments": {str(count): Load(segments=count) for count in (1, 4, 16, 64, 256)},
    "Workers": {"1": ONE_WORKER, "2": TWO_WORKERS},
}
HEADLINE: dict[str, Load | Rival] = {
    "GMP `mpz_powm` with CRT": GMP,
    "Intel IPCL's kernel": IPCL,
    "paillierd, portable": PORTABLE,
    "paillierd, AVX2": AVX2,
    "paillierd, IFMA": FULL,
    "paillierd, IFMA, 64-bit plaintexts": SHORT,
}

Costs = dict[Load | Rival, Cost]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=8, help="how often each case runs")
    rounds = parser.parse_args().rounds
    cpuinfo = Path("/proc/cpuinfo").read_text()
    if "avx512ifma" not in cpuinfo:
        sys.exit("This needs AVX-512 IFMA, as IPCL does. `paillierctl bench` runs on any CPU.")

    cases: list[Load | Rival] = [case for _, *pair, _ in TARGETS for case in pair]
    cases += [load for sweep in SWEEPS.values() for load in sweep.values()]
    costs = measure(dict.fromkeys(cases), rounds)

    model = re.findall(r"(?:model name|cpu family|model)\s*: (.*)", cpuinfo)
    setting = f"{model[2]} (family {model[0]}, model {model[1]}), against {peers.versions()}"
    publish(PAGE, "setting", f"{setting}. Best of {rounds} rounds.\n")
    publish(PAGE, "algorithms", run("algorithms"))
    report_sweeps(costs)
    report_headline(costs)
    return 0 if report_targets(costs) else 1


def measure(cases: Iterable[Load | Rival], rounds: int) -> Costs:
    """Runs the cases in turn, round after round, and keeps the best of each."""
    with ExitStack() as stack:

        @cache
        def keys(bits: int) -> Path:
            return stack.enter_context(key_folder(bits))

        @cache
        def server(bits: int, *flags: str) -> Server:
            return stack.enter_context(serve(keys(bits), *flags))

        def prepare(case: Load | Rival) -> Callable[[], Cost]:
            if isinstance(case, Rival):
                return rival_runner(case)
            flags = [f"--{x}={getattr(case, x)}" for x in ("backend", "workers", "segments")]
            return load_runner(case, server(case.key_bits, *flags))

        runners = {case: prepare(case) for case in cases}
        runs: dict[Load | Rival, list[Cost]] = {case: [] for case in runners}
        for _ in range(rounds):
            for position, case in enumerate(runners):
                # Most ratios rest on the headline's cases, so those get more chances alike.
                for each in [case, *HEADLINE.values()] if position % 8 == 7 else [case]:
                    runs[each].append(runners[each]())
    return {
        case: Cost(min(cost.cpu for cost in costs), min(cost.wall for cost in costs))
        for case, costs in runs.items()
    }


# A longer run is less likely to be undisturbed, so each should last about this long.
MICROSECONDS_A_RUN = 600_000


def load_runner(load: Load, server: Server) -> Callable[[], Cost]:
    def send(requests: int) -> Cost:
        start = server.cpu_seconds()
        bits = {"value_bits": load.plaintext_bits, "plaintext_bits": load.plaintext_bits}
        figures = bench(
            server.endpoint,
            batch=load.batch,
            concurrency=load.concurrency,
            requests=requests,
            **bits,
        )
        cpu = server.cpu_seconds() - start
        return Cost(cpu * 1e6 / figures["values"], 1e6 / figures["values_per_second"])

    microseconds_a_call = send(load.concurrency).wall * load.batch
    return partial(send, max(load.concurrency, round(MICROSECONDS_A_RUN / microseconds_a_call)))


def rival_runner(rival: Rival) -> Callable[[], Cost]:
    peer = partial(peers.Peer, {"GMP": peers.gmp, "IPCL": peers.ipcl}[rival.name], rival.key_bits)
    trial = peer(8)
    microseconds = min(trial.cpu_seconds_a_value() for _ in range(3)) * 1e6
    sized = peer(8 * ceil(MICROSECONDS_A_RUN / microseconds / 8))
    return lambda: Cost(*[sized.cpu_seconds_a_value() * 1e6] * 2)


def report_headline(costs: Costs) -> None:
    times = {name: costs[case].cpu for name, case in HEADLINE.items()}
    rows = [(name, figure(time), ratio(costs[GMP].cpu / time)) for name, time in times.items()]
    text = table(["2048-bit key, one core", "µs a value", "Against GMP"], rows)
    publish(PAGE, "headline", text)
    publish("README.md", "headline", text)
    charts.headline({name.replace("`", ""): 1e6 / time for name, time in times.items()})


def report_targets(costs: Costs) -> bool:
    results = []
    for name, load, other, least in TARGETS:
        label = other.name if isinstance(other, Rival) else "the batch"
        results.append((name, costs[load].cpu, label, costs[other].cpu, least))
    one, two = costs[ONE_WORKER].wall, costs[TWO_WORKERS].wall
    results.append(("Two workers, by the wall clock", two, "one worker", one, 1.8))

    rows = [
        (name, figure(ours), f"{label}, {figure(theirs)}", ratio(theirs / ours), f"{least}×")
        + ("met" if theirs / ours >= least else "**missed**",)
        for name, ours, label, theirs, least in results
    ]
    publish(PAGE, "targets", table(["Work", "µs a value", "Against", "Speed", "Target", ""], rows))
    return all(row[-1] == "met" for row in rows)


def report_sweeps(costs: Costs) -> None:
    def rate(name: str, load: Load) -> float:
        return 1e6 / (costs[load].wall if name == "Workers" else costs[load].cpu)

    charts.sweeps({k: {x: rate(k, load) for x, load in v.items()} for k, v in SWEEPS.items()})


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"


def ratio(value: float) -> str:
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}×"


if __name__ == "__main__":
    sys.exit(main())
