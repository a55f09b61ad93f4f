"""The Python package beside phe and HEU, with a 2048-bit key and a server of one worker.

Every answer is checked. `make bench-python` installs what it needs.
"""

from __future__ import annotations

import argparse
import json
import statistics
import time
from collections.abc import Callable
from typing import Any, TypeVar

import harness
import numpy as np
import paillierd
import phe
from heu import numpy as hnp
from heu import phe as heu
from numpy.typing import NDArray

PHE_KEY = harness.ROOT / "tests/vectors/phe-2048/key.json"
NODES = 3
PRECISION = 1e-6
RUNS = 3

T = TypeVar("T")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["phe", "round"])
    only = parser.parse_args().only
    with harness.key_folder() as keys:
        harness.run("paillierd", "import", "--keys", keys, "--name", "imported", PHE_KEY)
        with harness.serve(keys, "--workers", 1) as server:
            if only != "round":
                harness.publish("docs/python.md", "phe", decrypt_phe_list(server.endpoint, 10_000))
            if only != "phe":
                harness.publish(
                    "docs/python.md", "round", federated_round(server.endpoint, 100_000)
                )


def decrypt_phe_list(endpoint: str, count: int) -> str:
    p, q = (int(json.loads(PHE_KEY.read_text())[name]) for name in "pq")
    private = phe.PaillierPrivateKey(phe.PaillierPublicKey(p * q), p, q)
    values = np.random.default_rng(1).normal(0, 0.01, count).tolist()
    encrypted = encrypt_for_timing(private.public_key, values)

    def checked(decrypt: Callable[[], list[float]]) -> float:
        seconds, result = timed(decrypt)
        require(result == values)
        return seconds

    def ours() -> Any:
        """A new client each time: it connects, and has learned nothing of the plaintexts."""
        return paillierd.Client(endpoint).key("imported").decrypt(encrypted)

    times = [checked(ours) for _ in range(RUNS)]
    theirs = checked(lambda: [private.decrypt(number) for number in encrypted])
    return compare(f"{count:,} phe floats in a list", times, {"phe": theirs})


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


def federated_round(endpoint: str, size: int) -> str:
    updates = np.random.default_rng(2).normal(0, 0.01, (NODES, size)).astype(np.float32)

    def checked(play: Callable[[NDArray[Any]], NDArray[Any]], part: NDArray[Any]) -> float:
        seconds, total = timed(lambda: play(part))
        require(np.abs(total - part.sum(axis=0, dtype=float)).max() <= NODES * PRECISION)
        return seconds

    def ours(updates: NDArray[Any]) -> Any:
        """Each node starts cold, and builds its own table. Vectors travel as bytes."""
        layout = paillierd.Layout(bound=1.0, precision=PRECISION, addends=NODES)
        keys = [paillierd.Client(endpoint).key("bench") for _ in updates]
        sent = [k.public.encrypt(u, layout).to_bytes() for k, u in zip(keys, updates, strict=True)]
        return keys[0].decrypt(
            sum(paillierd.EncryptedVector.from_bytes(keys[0].public, data) for data in sent)
        )

    times = [checked(ours, updates) for _ in range(RUNS)]
    rounds = {name: heu_round(name) for name in ["ZPaillier", "IcPaillier", "FPaillier", "IPCL"]}
    trials = {name: 100 * checked(play, updates[:, : size // 100]) for name, play in rounds.items()}
    quickest = min(trials, key=trials.__getitem__)
    theirs = {
        f"HEU {name}, scaled from a hundredth": trials[name] for name in rounds if name != quickest
    }
    theirs[f"HEU {quickest}, scaled from a tenth"] = 10 * checked(
        rounds[quickest], updates[:, : size // 10]
    )
    return compare(f"A round of {size:,} float32 parameters, {NODES} nodes", times, theirs)


def heu_round(schema: str) -> Callable[[NDArray[Any]], NDArray[Any]]:
    """HEU at its best: threaded arrays, two values a ciphertext, and the set-up left out."""
    kit = hnp.setup(getattr(heu.SchemaType, schema), 2048)
    encoder = kit.batch_float_encoder(scale=round(1 / PRECISION))

    def play(updates: NDArray[Any]) -> Any:
        arrays = [kit.array(update.reshape(-1, 2), encoder) for update in updates]
        total, *rest = map(kit.encryptor().encrypt, arrays)
        for addend in rest:
            total = kit.evaluator().add(total, addend)
        return kit.decryptor().decrypt(total).to_numpy(encoder).ravel()

    return play


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def require(is_right: bool) -> None:
    if not is_right:
        raise SystemExit("a result was wrong")


def compare(title: str, times: list[float], theirs: dict[str, float]) -> str:
    ours = statistics.median(times)
    rows = [[f"paillierd, median of {', '.join(f'{t:.2f}' for t in times)}", f"{ours:.2f}", "1"]]
    for name, seconds in sorted(theirs.items(), key=lambda row: row[1]):
        rows.append([name, f"{seconds:.1f}", f"{seconds / ours:.0f}"])
    return harness.table([title, "Seconds", "Times as long"], rows)


if __name__ == "__main__":
    main()
