"""Arithmetic on vectors, lists of small ones, and the wait for Ctrl-C, from Python."""

import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import paillierd
from harness import key_folder, machine, publish, require, serve, table

LAYOUT = paillierd.Layout(bound=2**20, addends=1000)
LARGE, HUGE, LIST, RUNS = 500_000, 20_000_000, 10_000, 3


def main() -> None:
    rng = np.random.default_rng(1)
    x, y = rng.integers(-(2**20), 2**20, (2, LARGE))
    short = x[: 4 * LIST].reshape(LIST, 4)
    with key_folder() as keys, serve(keys, "--workers", 1) as server:
        key = paillierd.Client(server.endpoint).key("bench").with_sharing(False)
        a, b = (key.public.encrypt(values, LAYOUT) for values in (x, y))
        vectors = [key.public.encrypt(values, LAYOUT) for values in short]

        def seconds(work: Callable[[], Any], expected: Any, read: Any = key.decrypt) -> str:
            times = []
            for _ in range(RUNS):
                start = time.process_time() + server.cpu_seconds()
                result = work()
                times.append(time.process_time() + server.cpu_seconds() - start)
                require(np.array_equal(read(result), expected))
            return f"{min(times):.3f}"

        rows = [
            [f"`a + b`, of {LARGE:,} values each", seconds(lambda: a + b, x + y)],
            ["`a - b`", seconds(lambda: a - b, x - y)],
            ["`300 * a`", seconds(lambda: 300 * a, 300 * x)],
            [
                f"Decrypting a list of {LIST:,} vectors of 4 values, with the server's time",
                seconds(lambda: key.decrypt(vectors), short, np.array),
            ],
        ]
        wait = longest_wait(key.public)
    setting = (
        f"The best of {RUNS} runs each, on {machine()} with {server.backend} lanes. While {HUGE:,} "
        f"values are packed for encryption, Ctrl-C waits at most {wait:.2f} s."
    )
    publish("docs/python.md", "vectors", f"{table(['Work', 'CPU seconds'], rows)}\n{setting}\n")


def longest_wait(public: paillierd.PublicKey) -> float:
    """Ctrl-C is looked for whenever progress is reported."""
    values = np.full(HUGE, 2**20)
    times = [time.perf_counter()]

    def note(done: int, _: int) -> None:
        times.append(time.perf_counter())
        if done:
            raise InterruptedError

    try:
        public.encrypt(values, LAYOUT, progress=note)
    except InterruptedError:
        return max(later - earlier for earlier, later in pairwise(times))
    raise RuntimeError("the encryption was not interrupted")


if __name__ == "__main__":
    main()
