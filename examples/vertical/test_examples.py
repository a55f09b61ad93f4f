"""Each example compares itself with the same training in clear, and fails if they differ."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import PATIENCE, Server, run


@pytest.mark.parametrize("example", ["regression.py", "boosting.py"])
def test_it_matches_the_training_in_clear(tmp_path, example):
    run("keygen", "--keys", tmp_path / "keys", "--name", "dev", "--bits", "1024")
    with Server(tmp_path, "--danger-no-auth") as server:
        command = [sys.executable, Path(__file__).with_name(example), "--endpoint", server.endpoint]
        output = subprocess.check_output(command, text=True, timeout=PATIENCE)
    assert "training data: 9" in output and "in clear" in output
