import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
import run
from federation import APP, PATIENCE_SECONDS, Federation
from secure_fedadam import task

HOSTILE_CLIENT = """
from pathlib import Path
from flwr.app import Message
from flwr.clientapp import ClientApp

Path("hostile-code-ran").touch()
app = ClientApp()
app.train()(lambda message, _: Message(message.content, reply_to=message))
"""


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    with ExitStack() as stack:
        federation = Federation(tmp_path_factory.mktemp("federation"), stack, len(task.SHARES))
        model = run.train(federation)
        yield federation, model, federation.log("run")


def test_a_dropout_and_a_late_joiner_give_stock_fedadam(trained):
    federation, model, log = trained
    assert list(model) == list(task.initial_model())
    assert run.largest_difference(model, run.stock_fedadam()) <= run.TOLERANCE, log
    assert task.accuracy(model, task.load(task.HELD_OUT)) > 0.8
    assert log.count("Global evaluation") == 3

    dropout = re.search(r"SuperNode ID: (\d+)", federation.log("node-3"))[1]
    assert re.findall(r"Node (\d+) is left out of round (\d)", log) == [(dropout, "2")]

    records = map(json.loads, (federation.folder / "audit.jsonl").read_text().splitlines())
    assert {(r["identity"], r["outcome"]) for r in records} == {("aggregator", "OK")}


def test_pinned_nodes_refuse_the_same_app_without_the_mod(trained, tmp_path):
    federation, *_ = trained
    hostile = shutil.copytree(APP, tmp_path / "hostile")
    (hostile / "secure_fedadam/client_app.py").write_text(HOSTILE_CLIENT)
    federation.submit(hostile, "nodes=4 rounds=1").wait(PATIENCE_SECONDS)

    assert not (federation.folder / "hostile-code-ran").exists()
    assert federation.log("run").count("The FAB could not be verified") == 4
    assert "this node is pinned to" in federation.log("node-0")


@pytest.mark.parametrize("option, why", [("--insecure", "is not an app"), ("--trusted=x", "place")])
def test_a_node_does_not_start_with_a_doubtful_pin(trained, option, why):
    pin = APP if why == "is not an app" else trained[0].app
    command = [sys.executable, "-m", "paillierd.flower.supernode", "--pin", pin, option]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert done.returncode == 2 and why in done.stderr
