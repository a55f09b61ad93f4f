"""What a whole round of averaging costs: under CKKS, HEU, SecAgg+, and each kind of our keys.

Every node encrypts its update, an aggregator adds them, and the sum is decrypted. All that travels
is bytes. The time is the CPU time of all the parties, and of the servers.
"""

import argparse
import statistics
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import paillierd
from harness import Server, cpu_has, key_folder, machine, publish, require, run, serve, table
from schemes import PRECISION, STEPS, Clock, Scheme
from schemes.homomorphic import ckks, zpaillier
from schemes.ours import sum_only, unproved
from schemes.secagg import secagg_plus

NODES, PARAMETERS = 8, 100_000
CKKS, FAST, SUM_ONLY = "TenSEAL's CKKS", "paillierd, fast key", "paillierd, sum-only fast key"
SECAGG, SPLIT = "Flower's SecAgg+", "paillierd, sum-only key split 2-of-3"


@dataclass(frozen=True)
class Played:
    seconds: list[float]
    upload: int
    error: float

    @property
    def total(self) -> float:
        return sum(self.seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="how often each scheme plays")
    rounds = range(parser.parse_args().rounds)
    with ExitStack() as stack:
        schemes = all_schemes(stack)
        runs = [{name: play(scheme) for name, scheme in schemes.items()} for _ in rounds]
        best = {name: min((run[name] for run in runs), key=lambda it: it.total) for name in schemes}
        sums = schemes[SUM_ONLY]
        more_nodes, more_parameters = tenfold(sums)
        peak = max(server.memory_mib() for server in sums.servers)

    where = f"\nMeasured on {machine()}, with {sums.servers[0].backend} lanes unless a row says.\n"
    headline = [[name, *cells(best[name])[3:5]] for name in (CKKS, SECAGG, FAST, SUM_ONLY, SPLIT)]
    header = ["8 nodes, 100,000 parameters", *STEPS, "CPU seconds", "MB from a node", "Error"]
    publish("README.md", "round", table([header[0], *header[4:6]], headline) + where)
    growth = (
        f"Under the sum-only key, ten times the nodes take {more_nodes:.1f} times as long, and ten "
        f"times the parameters {more_parameters:.1f} times. A server peaks at {peak:.0f} MiB.\n"
    )
    rows = [[name, *cells(played)] for name, played in best.items()]
    publish("docs/performance.md", "round", table(header, rows) + where + growth)
    for name, played in best.items():
        against = [f"{played.total / best[other].total:.2f}× {other}" for other in (CKKS, FAST)]
        print(f"{name}: {', '.join(against)}; {played.upload / best[FAST].upload:.3f}× its bytes")


def all_schemes(stack: ExitStack) -> dict[str, Scheme]:
    def replicas(keys: Path, count: int, backend: str = "auto") -> list[Server]:
        flags = ["--workers", 1, "--backend", backend]
        return [stack.enter_context(serve(keys, *flags)) for _ in range(count)]

    keys, nodes = stack.enter_context(key_folder()), contributors(10 * NODES)
    keygen = ["keygen", "--keys", keys, "--fast", "--name"]
    run("paillierd", *keygen, "fast")
    run("paillierd", *keygen, "sums", "--sums-of", NODES)
    run("paillierd", *keygen, "sums", "--sums-of", NODES, "--split", "2-of-3")
    holders = sorted(keys.glob("holder-*"))
    for folder in [keys, *holders]:
        (folder / "sums.contributors").write_text("\n".join(me.roster_line("") for me in nodes))

    servers = replicas(keys, 2)
    schemes = {
        CKKS: ckks(8192, [60, 40, 40], 40),
        "TenSEAL's CKKS, tuned": ckks(4096, [45, 45], 35),
        "HEU ZPaillier, scaled from 0.1%": zpaillier(),
        SECAGG: secagg_plus(),
        "paillierd, plain key": unproved(servers, "bench"),
        FAST: unproved(servers, "fast"),
        f"{FAST}, each node a new process": unproved(servers, "fast", fresh_nodes=True),
        SUM_ONLY: sum_only([servers], "sums", nodes),
        SPLIT: sum_only([replicas(folder, 1) for folder in holders], "sums", nodes),
    }
    if cpu_has("avx512ifma"):
        servers = replicas(keys, 2, "avx2")
        schemes["paillierd, plain key, AVX2"] = unproved(servers, "bench")
        schemes[f"{FAST}, AVX2"] = unproved(servers, "fast")
        schemes[f"{SUM_ONLY}, AVX2"] = sum_only([servers], "sums", nodes)
    return schemes


def contributors(count: int) -> list[paillierd.Contributor]:
    return [paillierd.Contributor.generate() for _ in range(count)]


def tenfold(scheme: Scheme) -> tuple[float, float]:
    """Against the mean of ten usual rounds, which is as exposed to noise as one long one."""
    usual = statistics.mean(play(scheme).total for _ in range(10))
    more_nodes, more_parameters = play(scheme, 10 * NODES), play(scheme, NODES, 10 * PARAMETERS)
    return more_nodes.total / usual, more_parameters.total / usual


def play(scheme: Scheme, nodes: int = NODES, parameters: int = PARAMETERS) -> Played:
    updates = np.random.default_rng().uniform(-1, 1, (nodes, parameters // scheme.scale))
    clock = Clock(scheme.servers)
    sums, upload = scheme.play(updates, clock)
    error = float(np.abs(np.array(sums) - updates.sum(axis=0)).max())
    require(error <= nodes * PRECISION)
    seconds = [step * scheme.scale for step in clock.seconds.values()]
    return Played(seconds, upload * scheme.scale, error)


def cells(played: Played) -> list[str]:
    seconds = [f"{s:,.{2 if s < 10 else 0}f}" for s in (*played.seconds, played.total)]
    return [*seconds, f"{played.upload / 1e6:.2f}", f"{played.error:.0e}"]


if __name__ == "__main__":
    main()
