"""In FLARE's own simulator, and through FLARE's own reader of a site's privacy policy."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import paillierd
import pytest
from harness import run, serve
from nvflare.apis.dxo import DXO, DataKind, from_shareable
from nvflare.apis.event_type import EventType
from nvflare.apis.fl_constant import FilterKey, FLContextKey, ReservedKey, ReturnCode
from nvflare.apis.fl_context import FLContext
from nvflare.apis.shareable import make_reply
from nvflare.apis.utils.task_utils import apply_filters
from nvflare.apis.workspace import Workspace
from nvflare.app_common.app_constant import AppConstants
from nvflare.app_common.app_event_type import AppEventType
from nvflare.app_common.utils.fl_model_utils import FLModelUtils
from nvflare.private.fed.app.fl_conf import create_privacy_manager
from paillierd.flare import SecureAggregator

HERE = Path(__file__).parent
SITES = ["site-1", "site-2", "site-3", "site-4"]
MODEL = {"w": np.float32([1, 2]), "batches": np.array(10)}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Its endpoint, and a site's workspace with the policy that the guide gives."""
    root = tmp_path_factory.mktemp("site")
    own, keys = root / "local/paillierd", root / "keys"
    own.mkdir(parents=True)
    (root / "startup").mkdir()
    guide = (HERE / "../../docs/frameworks.md").read_text()
    (root / "local/privacy.json").write_text(re.search(r"```json\n(.*?)```", guide, re.DOTALL)[1])
    run("paillierd", "keygen", "--keys", keys, "--name=model", "--sums-of=3")
    with (keys / "model.contributors").open("w") as roster:
        for site in SITES:
            contributor = paillierd.Contributor.generate()
            contributor.save(own / f"{site}.key", site)
            print(contributor.roster_line(site), file=roster)
    with serve(keys) as server:
        public = paillierd.Client(server.endpoint).key("model").public
        (own / "public.json").write_text(public.to_json())
        yield server.endpoint, root


def test_the_simulator_gives_stock_fedavg(service, tmp_path):
    def train(name, *options):
        shutil.copytree(root / "local/paillierd", tmp_path / name / "fedavg/local/paillierd")
        subprocess.run([sys.executable, HERE / "job.py", tmp_path / name, *options], check=True)
        (saved,) = (tmp_path / name).rglob("server.npy")
        return np.load(saved)

    endpoint, root = service
    ours, stock = train("ours", "--endpoint", endpoint), train("stock")
    np.testing.assert_allclose(ours, stock, rtol=0, atol=1e-6)
    np.testing.assert_allclose(ours, [1, -2, 0.5, 3], rtol=0, atol=0.6)


def open_round(aggregator):
    task, context = DXO(DataKind.WEIGHTS, dict(MODEL)).to_shareable(), FLContext()
    context.set_prop(AppConstants.TRAIN_SHAREABLE, task)
    aggregator.reset_stats()
    aggregator.handle_event(AppEventType.BEFORE_TRAIN_TASK, context)
    return task


def answer(root, site, task, result, name="train"):
    """What leaves a site, whatever filters the job has."""
    workspace, context = Workspace(str(root), site), FLContext()
    policy = create_privacy_manager(workspace, names_only=False)
    context.set_prop(ReservedKey.ENGINE, SimpleNamespace(get_workspace=lambda: workspace))
    context.set_prop(ReservedKey.IDENTITY_NAME, site)
    context.set_prop(FLContextKey.SCOPE_OBJECT, policy.get_scope(None))
    context.set_prop(FLContextKey.TASK_NAME, name)
    context.set_prop(FLContextKey.TASK_DATA, task)
    for component in policy.components.values():
        component.handle_event(EventType.AFTER_TASK_DATA_FILTER, context)
    return apply_filters("task_result_filters", result, context, {}, name, FilterKey.OUT)


def result(kind, params, steps=250, **metrics):
    meta = {"NUM_STEPS_CURRENT_ROUND": steps, "initial_metrics": metrics, "secret": 1}
    return DXO(kind, params, meta).to_shareable()


def aggregate(aggregator, answers):
    for site, shareable in answers.items():
        model = FLModelUtils.from_shareable(shareable)
        model.meta["client_name"] = site
        aggregator.accept_model(model)
    return aggregator.aggregate_model()


def test_models_differences_and_metrics_are_averaged(service, caplog):
    endpoint, root = service
    task = open_round(aggregator := SecureAggregator(endpoint, "model"))
    results = {
        "site-1": result(DataKind.WEIGHTS, {"batches": 14, "w": np.float64([5, 2])}, auc=0.8),
        "site-2": result(DataKind.WEIGHT_DIFF, {"w": np.float32([0, 2])}, 500, note="text"),
        "site-3": result(DataKind.WEIGHTS, MODEL),
    }
    answers = {site: answer(root, site, task, x) for site, x in results.items()}
    assert all(not from_shareable(x).meta for x in answers.values())
    mean = aggregate(aggregator, answers | {"site-4": result(DataKind.WEIGHTS, MODEL)})
    assert mean.params["w"] == pytest.approx([2, 3], abs=1e-4)
    assert (mean.params["batches"], mean.params["w"].dtype) == (11, np.float32)
    assert mean.metrics == pytest.approx({"auc": 0.8})
    assert "Site site-4 is left out" in caplog.text


@pytest.mark.parametrize("change", ["model", "meta", "header", "name"])
def test_no_sum_mixes_sites_that_were_told_different_things(service, change):
    endpoint, root = service
    task = open_round(aggregator := SecureAggregator(endpoint, "model"))
    update = result(DataKind.WEIGHTS, MODEL | {"w": np.float32([5, 5])})
    answers = {site: answer(root, site, task, update) for site in SITES[:2]}
    if change == "model":
        task["DXO"]["data"]["w"] = np.float32([0, 0])
    elif change == "meta":
        task["DXO"]["meta"]["rate"] = 0
    elif change == "header":
        task.set_header(AppConstants.CURRENT_ROUND, 99)
    answers["site-3"] = answer(
        root, "site-3", task, update, "other" if change == "name" else "train"
    )
    assert aggregate(aggregator, answers).params["w"].tolist() == [1, 2]


def test_whatever_goes_wrong_nothing_leaves(service):
    endpoint, root = service
    task, no_round = (
        open_round(SecureAggregator(endpoint, "model")),
        result(DataKind.WEIGHTS, MODEL),
    )
    failed = result(DataKind.WEIGHTS, MODEL)
    assert answer(root, "site-1", task, failed).get_return_code() == ReturnCode.OK
    failed.set_return_code(ReturnCode.BAD_TASK_DATA)
    for site, asked, given in [
        ("site-1", no_round, result(DataKind.WEIGHTS, MODEL)),
        ("site-9", task, result(DataKind.WEIGHTS, MODEL)),
        ("site-1", task, failed),
        ("site-1", task, result(DataKind.METRICS, MODEL)),
        ("site-1", task, result(DataKind.WEIGHTS, MODEL | {"secret": 1})),
    ]:
        assert answer(root, site, asked, given) == make_reply(ReturnCode.EXECUTION_EXCEPTION)
