"""Encrypted rows against HEU: the CPU time from ciphertexts in memory to the bytes that are sent.

It runs in SecretFlow's environment, which has the newest HEU. Every answer is checked.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import paillierd
from harness import cpu_has, key_folder, machine, memory_mib, publish, require, serve, table
from numpy.typing import NDArray

SAMPLES, FEATURES, BUCKETS = 4000, 24, 16
# Both libraries get the same whole numbers: gradients of 20 bits, and features of 32.
LAYOUT, FEATURE_STEP = paillierd.Layout(bound=1, precision=2**-20, addends=1), 2**-32
WORKS = {"product": "`features.T @ rows`", "histograms": f"Histograms of {BUCKETS} buckets"}


def main() -> None:
    kinds = ["ifma"] * cpu_has("avx512ifma") + ["avx2"] * cpu_has("avx2") or ["portable"]
    with key_folder() as keys, serve(keys) as server:

        def ours(lanes: str, samples: int) -> dict[str, float]:
            command = [sys.executable, __file__, server.endpoint, str(samples)]
            env = os.environ | {"PAILLIERD_LANES": lanes}
            return dict(json.loads(subprocess.check_output(command, env=env)))

        theirs = measure_heu()
        small = {kind: ours(kind, SAMPLES) for kind in kinds}
        large = ours(kinds[0], 10 * SAMPLES)

    def cell(kind: str, work: str) -> str:
        return f"{1000 * small[kind][work]:,.0f} ms, {theirs[work] / small[kind][work]:.3g}×"

    header = [f"{SAMPLES:,} samples, {FEATURES} features", "HEU", *map(str.upper, kinds)]
    rows = [
        [name, f"{1000 * theirs[work]:,.0f} ms", *(cell(kind, work) for kind in kinds)]
        for work, name in WORKS.items()
    ]
    product, histograms, memory = (large[x] / small[kinds[0]][x] for x in [*WORKS, "memory"])
    growth = (
        f"Ten times the samples take {product:.1f}× and {histograms:.1f}× the time, and "
        f"{memory:.1f}× the memory: {large['memory']:.0f} MiB. Measured on {machine()}.\n"
    )
    publish("docs/rows.md", "speed", f"{table(header, rows)}\n{growth}")


class Case:
    """The product takes the gradients, and the histograms the gradients and the hessians."""

    def __init__(self, samples: int) -> None:
        random = np.random.default_rng(1)
        self.gh = random.integers(-(2**20), 2**20, (samples, 2))
        self.features = random.integers(0, 2**32, (FEATURES, samples))
        self.bins = random.integers(0, BUCKETS, (samples, FEATURES), np.int8)

    def product(self) -> NDArray[Any]:
        return np.array(self.features.astype(object) @ self.gh[:, 0].astype(object))

    def histograms(self) -> NDArray[Any]:
        return np.tensordot(self.bins[..., None] == np.arange(BUCKETS), self.gh, (0, 0))


def measure_ours(endpoint: str, samples: int) -> dict[str, float]:
    key, case = paillierd.Client(endpoint).key("bench"), Case(samples)
    gh, features = case.gh * 2.0**-20, case.features * FEATURE_STEP
    before = memory_mib(os.getpid(), "VmRSS")
    g_rows, gh_rows = (key.public.encrypt_rows(x, LAYOUT) for x in (gh[:, 0], gh))
    product, sent_product = cpu_time(lambda: (features @ g_rows).to_bytes(), 5)
    histograms, sent = cpu_time(lambda: gh_rows.bucket_sums(case.bins, BUCKETS).to_bytes(), 5)
    memory = memory_mib(os.getpid()) - before

    def read(data: bytes) -> Any:
        return key.decrypt(paillierd.EncryptedRows.from_bytes(key.public, data))

    require(np.array_equal(read(sent_product) * 2**52, case.product().astype(float)))
    require(np.array_equal(read(sent) * 2**20, case.histograms()))
    return {"product": product, "histograms": histograms, "memory": memory}


def measure_heu() -> dict[str, float]:
    """Its results are neither packed nor masked afresh."""
    from heu import numpy as hnp
    from heu import phe

    kit, case = hnp.setup(phe.SchemaType.ZPaillier, 2048), Case(SAMPLES)
    encoder, evaluator = phe.BigintEncoder(kit.get_schema()), kit.evaluator()
    # A row's two values share a ciphertext, as ours do, which halves HEU's work too.
    joined = case.gh[:, :1] * 2**40 + case.gh[:, 1:]
    g, gh = (kit.encryptor().encrypt(kit.array(x, encoder)) for x in (case.gh[:, 0], joined))
    everyone = np.ones((1, SAMPLES), np.int8)
    product, sent_product = cpu_time(
        lambda: evaluator.matmul(kit.array(case.features, encoder), g).serialize(), 1
    )
    histograms, sent = cpu_time(
        lambda: evaluator.feature_wise_bucket_sum(
            gh, everyone, case.bins, BUCKETS, False
        ).serialize(),
        5,
    )

    def read(data: bytes) -> Any:
        array = kit.decryptor().decrypt(hnp.CiphertextArray.load_from(data))
        return array.to_numpy(encoder).ravel().tolist()

    require(read(sent_product) == case.product().tolist())
    require(read(sent) == (case.histograms().astype(object) @ [2**40, 1]).ravel().tolist())
    return {"product": product, "histograms": histograms}


def cpu_time(work: Callable[[], bytes], runs: int) -> tuple[float, bytes]:
    """The least of some runs, in seconds of all threads, and the last result."""
    times = []
    for _ in range(runs):
        start, result = time.process_time(), work()
        times.append(time.process_time() - start)
    return min(times), result


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure_ours(sys.argv[1], int(sys.argv[2]))))
    else:
        main()
