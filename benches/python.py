"""The Python package beside phe, with a 2048-bit key and a server of one worker."""

import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import paillierd
import phe
from harness import ROOT, key_folder, machine, publish, require, run, serve, table

PHE_KEY = ROOT / "tests/vectors/phe-2048/key.json"
COUNT, RUNS = 2000, 3
HINTED = 'paillierd, `with_hint("learn")`'


def main() -> None:
    p, q = (int(json.loads(PHE_KEY.read_text())[name]) for name in "pq")
    private = phe.PaillierPrivateKey(phe.PaillierPublicKey(p * q), p, q)
    values = np.random.default_rng(1).normal(0, 0.01, COUNT).tolist()
    encrypted = encrypt_for_timing(private.public_key, values)

    def seconds(decrypt: Callable[[], Any]) -> float:
        start = time.perf_counter()
        require(decrypt() == values)
        return time.perf_counter() - start

    with key_folder() as keys:
        run("paillierd", "import", "--keys", keys, "--name", "imported", PHE_KEY)
        with serve(keys, "--workers", 1) as server:

            def fresh_key() -> paillierd.Key:
                """It connects, and has learned nothing of the plaintexts."""
                return paillierd.Client(server.endpoint).key("imported")

            ways: dict[str, Callable[[], Any]] = {
                HINTED: lambda: fresh_key().with_hint("learn").decrypt(encrypted),
                "paillierd": lambda: fresh_key().decrypt(encrypted),
                "phe": lambda: [private.decrypt(number) for number in encrypted],
            }
            runs = [[seconds(way) for way in ways.values()] for _ in range(RUNS)]
    best = dict(zip(ways, np.min(runs, axis=0), strict=True))
    rows = [[name, f"{s:.2f}", f"{s / best[HINTED]:.0f}"] for name, s in best.items()]
    text = table([f"{COUNT:,} phe floats in a list", "Seconds", "Times as long"], rows)
    setting = f"The best of {RUNS} runs each, on {machine()} with {server.backend} lanes."
    publish("docs/python.md", "phe", f"{text}\n{setting}\n")


def encrypt_for_timing(public: Any, values: list[float]) -> list[Any]:
    """Full-size ciphertexts at a product each. Their masks are related, so they hide nothing."""
    mask = step = phe.EncryptedNumber(public, public.raw_encrypt(0))
    encrypted = []
    for value in values:
        mask += step
        number = public.encrypt(value, r_value=1)
        masked = number.ciphertext(False) * mask.ciphertext(False) % public.nsquare
        encrypted.append(phe.EncryptedNumber(public, masked, number.exponent))
    return encrypted


if __name__ == "__main__":
    main()
