"""`make image-check` takes a release build, so these catch what most often breaks it."""

import json
import re
import shutil
import subprocess

from chart import ROOT


def test_cargo_accepts_the_skeleton_of_the_build_context(tmp_path):
    for name in re.findall("^!(.*)", (ROOT / ".dockerignore").read_text(), re.M):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("target"))
        else:
            shutil.copy(ROOT / name, tmp_path / name)
    step = re.search(
        r"AS skeleton\n.*?^RUN (.*?)\n\n", (ROOT / "Dockerfile").read_text(), re.S | re.M
    )
    subprocess.run(step[1].replace("/tmp/empty.rs", "empty"), shell=True, cwd=tmp_path, check=True)

    assert {path.read_text() for path in tmp_path.rglob("*.rs")} == {"fn main() {}\n"}
    assert {path.name for path in tmp_path.glob("**/tests/it/*")} == {"main.rs"}
    assert targets(tmp_path) == targets(ROOT)


def targets(workspace):
    command = ["cargo", "metadata", "--no-deps", "--offline", "--format-version=1"]
    packages = json.loads(subprocess.check_output(command, cwd=workspace))["packages"]
    return {
        (p["name"], target["name"], *target["kind"]) for p in packages for target in p["targets"]
    }
