"""Whole jobs of FATE and SecretFlow, stock and with paillierd, in the framework's environment.

`check` runs small jobs under a generated and an imported key. The others time a full job. All fail
unless the models are the same.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from harness import ROOT, key_folder, machine, publish, require, run, serve

PARTIES = {"regression": "guest:9999 host:10000 arbiter:10000", "boost": "guest:9999 host:10000"}

JOBS = {
    "fate-regression": "FATE's logistic regression, with stock's masks forced on",
    "fate-boost": "FATE's SecureBoost",
    "secretflow-boost": "SecretFlow's SecureBoost",
}


def main(framework: str, action: str) -> None:
    with key_folder(1024 if action == "check" else 2048) as keys:
        imported = ROOT / "tests/vectors/fate-1024/key.json"
        run("paillierd", "import", "--keys", keys, "--name", "imported", imported)
        with serve(keys) as server:
            if action != "check":
                compare(framework, action, server.endpoint)
            elif framework == "fate":
                check_fate("regression", server.endpoint, "bench")
                check_fate("boost", server.endpoint, "imported")
            else:
                check_secretflow(server.endpoint)


def compare(framework: str, model: str, endpoint: str) -> None:
    masks = {"FORCE_MASKS": "1"} if model == "regression" else {}
    times = []
    for _ in range(3):
        expected, stock = job(framework, model, **masks)
        result, ours = job(framework, model, f"--endpoint={endpoint}", "--key=bench", "--hints")
        require(result == expected, "the models differ")
        times.append((stock, ours))
    stock, ours = map(min, zip(*times, strict=True))
    figures = f"{ours:.1f} s against {stock:.1f} s, or {stock / ours:.1f}×, on {machine()}"
    name = f"{framework}-{model}"
    publish("docs/frameworks.md", name, f"- {JOBS[name]}: {figures}.\n")


def check_fate(model: str, endpoint: str, key: str) -> None:
    models, unmasked = [], []
    for flags in ([], [f"--endpoint={endpoint}", f"--key={key}"]):
        with tempfile.NamedTemporaryFile("r") as log:
            models.append(
                job("fate", model, "--bits=1024", "--rows=100", *flags, COUNT_MASKS=log.name)[0]
            )
            counts = [[int(number) for number in line.split()] for line in log]
        total, bare = map(sum, zip(*counts, strict=True))
        print(f"{model}, {'ours' if flags else 'stock'}: {bare} of {total} ciphertexts are 1 mod n")
        unmasked.append(bare)
    require(models[0] == models[1], "the models differ")
    require(unmasked[1] == 0, "a ciphertext had no mask")
    require(model == "boost" or unmasked[0] > 0, "the count misses stock FATE's bare ciphertexts")


def check_secretflow(endpoint: str) -> None:
    small = ("secretflow", "boost", "--bits=1024", "--trees=1")
    expected, _ = job(*small)
    for key in ("bench", "imported"):
        result, _ = job(*small, f"--endpoint={endpoint}", f"--key={key}")
        require(result == expected, "the predictions differ")
        print(f"boost under the key {key!r}: the same predictions")


def job(framework: str, model: str, *flags: str, **env: str) -> tuple[dict[str, Any], float]:
    """Each party's model, and the seconds that the slowest took to train."""
    command = [str(ROOT / "examples/secretflow/job.py")]
    if framework == "fate":
        command = [str(ROOT / "benches/fate_job.py"), f"--model={model}", "--data_dir=data"]
        command += ["--log_level=ERROR", "--parties", *PARTIES[model].split()]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, *command, *flags],
            cwd=folder,
            env=os.environ
            | env
            # Or each of FATE's workers would compile torch anew, within the time that is measured.
            | {"PYTHONDONTWRITEBYTECODE": ""}
            | {"RAY_USAGE_STATS_ENABLED": "0", "HF_HUB_DISABLE_TELEMETRY": "1"},
            capture_output=True,
            text=True,
            timeout=1800,
        )
        results = {path.stem: json.loads(path.read_text()) for path in Path(folder).glob("*.json")}
    require(done.returncode == 0 and bool(results), f"the job failed:\n{done.stdout}{done.stderr}")
    models = {party: result["model"] for party, result in results.items()}
    return models, max(result["seconds"] for result in results.values())


if __name__ == "__main__":
    main(*sys.argv[1:])
