"""Measures what this CPU can run beside its peers, and rewrites those rows of the docs.

speed.json keeps every row with its machine and with its peer's time from the same run, so the rows
that this CPU cannot run stay as they are.
"""

import argparse
import json
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import charts
from cases import Case, Cost, Encrypt, Load, Rival, Stage, Vector
from harness import ROOT, cpu_has, machine, publish, run, table

PAGE = "docs/performance.md"
RECORD = ROOT / "benches/speed.json"


@dataclass(frozen=True)
class Row:
    """A case, and what it is compared with. `name` is its key in the record."""

    name: str
    label: str
    case: Case
    peer: str
    peer_case: Case
    by_the_wall_clock: bool = False


Record = dict[str, dict[str, Any]]

GMP, IPCL, HEU = Rival("GMP"), Rival("IPCL"), Rival("HEU")
LANES = {"avx2": "AVX2", "ifma": "IFMA"}
HEADLINE = {
    "decrypt/portable": "paillierd, portable",
    "decrypt/avx2": "paillierd, AVX2",
    "decrypt/avx2/fast": "paillierd, AVX2, fast key",
    "decrypt/avx2/64": "paillierd, AVX2, 64-bit plaintexts",
    "decrypt/ipcl": "Intel IPCL's kernel",
    "decrypt/ifma": "paillierd, IFMA",
    "decrypt/ifma/fast": "paillierd, IFMA, fast key",
    "decrypt/ifma/64": "paillierd, IFMA, 64-bit plaintexts",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=8, help="how often each case runs")
    parser.add_argument(
        "--seconds", type=float, default=math.inf, help="start no round that would end after this"
    )
    parser.add_argument("--only", default="", help="only the rows whose names start so")
    options = parser.parse_args()
    flags = {"avx2": "fma", "ifma": "avx512ifma"}
    backends = [name for name in LANES if cpu_has(flags[name]) and cpu_has("avx2")]

    rows = [row for row in all_rows(backends) if row.name.startswith(options.only)]
    sweeps = ifma_sweeps() if "ifma" in backends and not options.only else {}
    cases = [case for row in rows for case in (row.case, row.peer_case)]
    cases += [load for sweep in sweeps.values() for load in sweep.values()]
    costs = measure(dict.fromkeys(cases), options.rounds, options.seconds)

    record: Record = json.loads(RECORD.read_text()) | {row.name: entry(row, costs) for row in rows}
    RECORD.write_text(json.dumps(record, indent=1, sort_keys=True) + "\n")
    report(record)
    if sweeps:
        report_sweeps(sweeps, costs)
    if not options.only:
        publish(PAGE, "algorithms", f"{run('algorithms')}\nMeasured on {machine()}.\n")


def all_rows(backends: list[str]) -> Iterator[Row]:
    yield Row("decrypt/portable", "", Load("portable", batch=128), "GMP", GMP)
    if "ifma" in backends:
        yield Row("decrypt/ipcl", "", IPCL, "GMP", GMP)
    for backend in backends:
        yield from decryption_rows(backend)
    for backend in backends or ["portable"]:
        yield from encryption_rows(backend)
    yield from first_value_rows()


def decryption_rows(backend: str) -> Iterator[Row]:
    full = Load(backend, batch=2048 if backend == "ifma" else 512)
    plain, fast = Vector(backend, "plain"), Vector(backend, "fast")
    one, two = (replace(full, batch=full.batch // 2, concurrency=4, workers=n) for n in (1, 2))

    def row(name: str, label: str, case: Case, peer: str = "GMP", against: Case = GMP) -> Row:
        return Row(f"decrypt/{backend}{name}", f"{LANES[backend]}, {label}", case, peer, against)

    yield row("", "", full)
    yield row("/fast", "", fast)
    yield row("/64", "", replace(full, batch=4096, plaintext_bits=64))
    yield row("/single", "one ciphertext a call", replace(full, batch=1))
    crowd = replace(full, batch=1, concurrency=64)
    yield row("/crowd", "64 such calls at a time", crowd, "a batch", full)
    yield row("/vector", "a packed vector under a fast key", fast, "a plain key", plain)
    foreign = replace(fast, foreign=True)
    yield row("/foreign", "foreign masks under a fast key", foreign, "a plain key", plain)
    peer = "IPCL" if backend == "ifma" else "GMP"
    # The headline has 2,048 bits against GMP.
    for bits in (1024, 2048, 3072, 4096) if peer == "IPCL" else (1024, 3072, 4096):
        load = replace(full, key_bits=bits, batch=full.batch * 2048**2 // bits**2)
        yield row(f"/{bits}", f"{bits}-bit key", load, peer, Rival(peer, bits))
    workers = row("/workers", "two workers, by the wall clock", two, "one worker", one)
    yield replace(workers, by_the_wall_clock=True)


def encryption_rows(backend: str) -> Iterator[Row]:
    def row(name: str, label: str, case: Case, peer: str = "HEU", against: Case = HEU) -> Row:
        lanes = LANES.get(backend, "Portable")
        return Row(f"encrypt/{backend}/{name}", f"{lanes}, {label}", case, peer, against)

    for key in ("plain", "imported", "fast"):
        yield row(key, f"{key} key", Encrypt(key, backend))
    # The 32nd value makes a key build its table, and a longer first batch builds a wider one.
    cold = Encrypt("plain", backend, count=32, cold=True)
    yield row("table", "plain key, the first 32 values, with their table", cold)
    cold = Encrypt("fast", backend, cold=True)
    yield row("update", f"fast key, the first {cold.count:,} values, with their table", cold)


def first_value_rows() -> Iterator[Row]:
    """Left to itself, a client encrypts a lone value on the portable lanes."""
    for key, power in (("plain", "GMP's h_s^r"), ("imported", "GMP's r^n")):
        first, label = Encrypt(key, "", count=1, cold=True), f"The first value, {key} key"
        yield Row(f"encrypt/first-{key}", label, first, power, Rival(power))


def ifma_sweeps() -> dict[str, dict[str, Load]]:
    full = Load("ifma", batch=2048)
    bounded = {str(b): replace(full, batch=4096, plaintext_bits=b) for b in (16, 32, 64, 128, 256)}
    return {
        "Batch size": {str(n): replace(full, batch=n) for n in (1, 2, 4, 16, 64, 256, 2048)},
        "Key bits": {
            str(bits): replace(full, key_bits=bits, batch=2048**3 // bits**2)
            for bits in (1024, 2048, 3072, 4096)
        },
        "Plaintext bits": bounded | {"full": full},
        "Segments": {str(n): replace(full, segments=n) for n in (1, 4, 16, 64, 256)},
        "Workers": {str(n): replace(full, batch=1024, concurrency=4, workers=n) for n in (1, 2)},
    }


def measure(cases: Iterable[Case], rounds: int, seconds: float) -> dict[Case, Cost]:
    """Runs the cases in turn, the peers' too, round after round, and keeps the best of each."""
    deadline = time.monotonic() + seconds
    runs: list[dict[Case, Cost]] = []
    with ExitStack() as stack:
        stage = Stage(stack)
        runners = {case: case.prepare(stage) for case in cases}
        while len(runs) < rounds:
            start = time.monotonic()
            runs.append({case: runner() for case, runner in runners.items()})
            took = time.monotonic() - start
            print(f"Round {len(runs)} of {len(runners)} cases took {took:.0f} s.", flush=True)
            if time.monotonic() + took > deadline:
                break
    return {
        case: Cost(min(run[case].cpu for run in runs), min(run[case].wall for run in runs))
        for case in runners
    }


def entry(row: Row, costs: dict[Case, Cost]) -> dict[str, Any]:
    ours, theirs = (
        round(costs[case].wall if row.by_the_wall_clock else costs[case].cpu, 1)
        for case in (row.case, row.peer_case)
    )
    return {
        "microseconds": ours,
        "peer": row.peer,
        "peer_microseconds": theirs,
        "machine": machine(),
    }


def report(record: Record) -> None:
    def rows(labels: dict[str, str]) -> Iterator[list[str]]:
        for name, label in labels.items():
            if found := record.get(name):
                ours, theirs = found["microseconds"], found["peer_microseconds"]
                against = f"{found['peer']}, {figure(theirs)}"
                yield [label, figure(ours), against, ratio(theirs / ours), found["machine"]]

    def section(page: str, name: str, title: str, labels: dict[str, str]) -> None:
        publish(page, name, table([title, "µs a value", "Against", "Speed", "CPU"], rows(labels)))

    for page in (PAGE, "README.md"):
        section(page, "headline", "Decryption, 2048-bit key, one core", HEADLINE)
    others = (row for backend in LANES for row in decryption_rows(backend))
    labels = {row.name: row.label for row in others if row.name not in HEADLINE}
    section(PAGE, "decryption", "Decryption", labels)
    others = (row for backend in [*LANES, "portable"] for row in encryption_rows(backend))
    labels = {row.name: row.label for row in [*others, *first_value_rows()]}
    section(PAGE, "encryption", "Encryption", labels)
    charts.headline(
        {
            f"{label}\n{found['machine']}": found["peer_microseconds"] / found["microseconds"]
            for name, label in HEADLINE.items()
            if (found := record.get(name)) and not name.endswith("/64")
        }
    )


def report_sweeps(sweeps: dict[str, dict[str, Load]], costs: dict[Case, Cost]) -> None:
    def rate(name: str, load: Load) -> float:
        return 1e6 / (costs[load].wall if name == "Workers" else costs[load].cpu)

    charts.sweeps({k: {x: rate(k, load) for x, load in v.items()} for k, v in sweeps.items()})
    publish(PAGE, "sweeps", f"Measured on {machine()}.\n")


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"


def ratio(value: float) -> str:
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}×"


if __name__ == "__main__":
    main()
