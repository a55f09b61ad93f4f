import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from encrypted_fedavg import task


def test_the_federation_matches_plain_averaging_and_only_nodes_decrypt(tmp_path):
    out = tmp_path / "out"
    run = [sys.executable, Path(__file__).with_name("run.py"), "--rounds=2", "--out", out]
    subprocess.run(run, check=True)

    expected = task.plain_fedavg(2)
    assert task.accuracy(expected, task.load(task.HELD_OUT)) > 0.8
    for node in ["node-1", "node-2", "node-3"]:
        np.testing.assert_allclose(np.load(out / f"{node}.npy"), expected, rtol=0, atol=1e-6)

    records = map(json.loads, (out / "audit.jsonl").read_text().splitlines())
    calls = Counter((r["identity"], r["outcome"]) for r in records if r["method"] == "Decrypt")
    assert calls == {
        ("node-1", "OK"): 2,
        ("node-2", "OK"): 2,
        ("node-3", "OK"): 2,
        ("aggregator", "PERMISSION_DENIED"): 1,
    }
