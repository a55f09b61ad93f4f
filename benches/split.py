"""What one ciphertext costs under a key split 2-of-3, beside the usual threshold scheme.

The time is the CPU time of two holders and the caller together.
"""

import argparse
import os
import secrets
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from unittest import mock

import damgard_jurik
import gmpy2
import paillierd
from harness import Server, cpu_has, machine, publish, require, run, serve, table
from schemes import Clock

BASELINE = "The usual scheme's two powers, on GMP"

Case = Callable[[], float]
"""Gives the CPU seconds for one ciphertext."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="how often each case runs")
    rounds = range(parser.parse_args().rounds)
    with ExitStack() as stack:
        keys = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        run("paillierd", "keygen", "--keys", keys, "--name", "split", "--split", "2-of-3")
        cases = {"damgard-jurik 0.0.3": package(), BASELINE: two_powers()}
        for label, lanes, flag in [("AVX2", "avx2", "avx2"), ("IFMA", "ifma", "avx512ifma")]:
            if cpu_has(flag):
                flags = ["--workers", 1, "--backend", lanes]
                holders = [stack.enter_context(serve(it, *flags)) for it in keys.glob("holder-*")]
                cases[f"paillierd, {label}"] = ours(holders)
        runs = [{name: case() for name, case in cases.items()} for _ in rounds]

    best = {name: min(run[name] for run in runs) for name in cases}
    rows = [[name, f"{s * 1e3:.2f}", f"{best[BASELINE] / s:.1f}×"] for name, s in best.items()]
    text = table(["A 2048-bit key, split 2-of-3", "ms a ciphertext", "Speed"], rows)
    publish("docs/performance.md", "split", f"{text}\nMeasured on {machine()}.\n")


def ours(holders: Sequence[Server]) -> Case:
    key = paillierd.SplitKey([paillierd.Client(it.endpoint) for it in holders], "split")
    plaintexts = [secrets.randbelow(key.public.n) for _ in range(512)]
    ciphertexts = key.public.raw_encrypt(plaintexts)

    def case() -> float:
        os.environ["PAILLIERD_LANES"] = holders[0].backend
        return timed(lambda: key.raw_decrypt(ciphertexts), plaintexts, holders)

    return case


def two_powers() -> Case:
    """Each holder raises the ciphertext mod n² to a share of 4096 bits. Combining is left out."""
    p, q = safe_primes()
    n, m = p * q, (p // 2) * (q // 2)
    share = secrets.randbelow(n * m)
    shares = [4 * share, 4 * ((m * pow(m, -1, n) - share) % (n * m))]
    plaintexts = [secrets.randbelow(n) for _ in range(10)]
    ciphertexts = [(1 + x * n) * gmpy2.powmod(3 + x, n, n * n) % (n * n) for x in plaintexts]

    def decrypt(c: int) -> int:
        first, second = (gmpy2.powmod(c, share, n * n) for share in shares)
        return int(first * second % (n * n) // n * gmpy2.invert(4, n) % n)

    return lambda: timed(lambda: list(map(decrypt, ciphertexts)), plaintexts)


def package() -> Case:
    with mock.patch("damgard_jurik.crypto.gen_safe_prime_pair", return_value=safe_primes()):
        public, ring = damgard_jurik.keygen(n_bits=1024, s=1, threshold=2, n_shares=3)
    plaintexts = [secrets.randbelow(int(public.n)) for _ in range(10)]
    ciphertexts = public.encrypt_list(plaintexts)
    return lambda: timed(lambda: ring.decrypt_list(ciphertexts), plaintexts)


def timed(
    decrypt: Callable[[], object], expected: list[int], servers: Sequence[Server] = ()
) -> float:
    clock = Clock(servers)
    with clock.step("Decrypt"):
        plaintexts = decrypt()
    require(plaintexts == expected)
    return clock.seconds["Decrypt"] / len(expected)


@cache
def safe_primes() -> tuple[int, int]:
    search = ["openssl", "prime", "-generate", "-safe", "-bits", "1024"]
    return int(subprocess.check_output(search)), int(subprocess.check_output(search))


if __name__ == "__main__":
    main()
