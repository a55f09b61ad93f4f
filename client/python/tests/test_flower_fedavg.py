"""`EncryptionMod` and `EncryptedFedAvg` in Flower's own ClientApp and FedAvg loop."""

import hashlib
import logging

import numpy as np
import paillierd
import pytest
from flower_support import GONE, Grid, legacy_app, record, reply, tampering
from flwr.app import (
    Array,
    ArrayRecord,
    ConfigRecord,
    Context,
    Error,
    Message,
    MetricRecord,
    RecordDict,
)
from flwr.clientapp import ClientApp
from flwr.serverapp.strategy import FedAvg
from paillierd.flower import EncryptedFedAvg, EncryptionMod, derive_layouts, load, save

LAYOUT = paillierd.Layout(bound=50.0, precision=1e-9, addends=100)
START = {
    "b:w": np.linspace(-1, 1, 6).reshape(2, 3),
    "single": np.float32([0.25, -3]),
    "half": np.float16([1.5]),
    "empty": np.zeros((0, 2), np.float32),
    "batches": np.array(1000),
}
SECRET = 12.625


@pytest.fixture
def config(server):
    return {"paillierd-endpoint": server.endpoint, "paillierd-key": "fresh"}


def content(arrays, examples):
    metrics = MetricRecord({"num-examples": examples, "loss": 1 / max(examples, 1)})
    return RecordDict({"arrays": record(arrays), "metrics": metrics})


def learn(message, context):
    """Node k has 10k examples, and adds k to every value."""
    arrays, k = message.content["arrays"], context.node_id
    return Message(content({n: x.numpy() + k for n, x in arrays.items()}, 10 * k), reply_to=message)


def node(handler=learn, layout=LAYOUT, **options):
    app = ClientApp(mods=[EncryptionMod(layout, **options)] if layout else [])
    for register in (app.train, app.evaluate, app.query):
        register()(handler)
    return app


def call(app, config, records=None, kind="train", node_id=1, run_config=None):
    message = Message(RecordDict(records or {"arrays": record(START)}), node_id, kind)
    return app(message, Context(1, node_id, config, RecordDict(), run_config or {}))


def run(strategy, config, *rounds, start=None):
    return strategy.start(Grid(lambda _: config, *rounds), start or record(START), len(rounds))


def final(key, result, folder):
    save(result.arrays, folder / "model")
    return {name: array.numpy() for name, array in load(key, folder / "model").items()}


def test_nodes_that_drop_out_or_join_late_give_plain_fedavg(fresh, config, tmp_path):
    def rounds(app):
        return [{1: app, 2: app, 3: app}, {1: app, 2: None, 3: app}, {4: app, 2: app}]

    (tmp_path / "public.json").write_text(fresh.public.to_json())
    strategy = EncryptedFedAvg(tmp_path / "public.json", fraction_evaluate=0)
    ours = run(strategy, config, *rounds(node()))
    plain = run(FedAvg(fraction_evaluate=0), {}, *rounds(node(layout=None)))
    assert ours.train_metrics_clientapp == plain.train_metrics_clientapp

    model = final(fresh, ours, tmp_path)
    assert [(n, x.dtype, x.shape) for n, x in model.items()] == [
        (n, x.dtype, x.shape) for n, x in START.items()
    ]
    # Flower makes a counter a float. Ours rounds each mean: 2⅓, 2½ and 3⅓.
    assert model.pop("batches") == 1000 + 2 + 3 + 3
    for name, array in model.items():
        tolerance = 3e-9 + 32 * float(np.finfo(array.dtype).eps)
        np.testing.assert_allclose(array, plain.arrays[name].numpy(), rtol=0, atol=tolerance)


def test_a_saved_model_resumes_and_large_counters_stay_exact(fresh, config, tmp_path):
    strategy = EncryptedFedAvg(fresh.public, fraction_evaluate=0)
    nodes, start = {1: node(), 2: node()}, record({"count": 2**55, "flags": np.uint8([200])})
    resumed = run(strategy, config, nodes, start=run(strategy, config, nodes, start=start).arrays)
    model = final(fresh, resumed, tmp_path)
    assert (model["count"], model["flags"].dtype, model["flags"][0]) == (2**55 + 4, np.uint8, 204)


def answering(arrays, examples=10):
    return lambda message, _: Message(content(arrays, examples), reply_to=message)


@pytest.mark.parametrize(
    "odd, why",
    [
        (node(layout=None), "came in clear"),
        (node(answering(START, 0)), "num-examples"),
        (node(answering(START, 2.5)), "num-examples"),
        (node(answering(START, 10**18)), "beyond its 100 addends"),
        (node(answering({**START, "half": np.float32([1, 2])})), "layer 'half'"),
        (node(answering({**START, "more": 1.0})), "layer 'more'"),
        (node(answering({**START, "single": np.float32([0, 51])})), "OutOfRangeError"),
        (tampering(node(), lambda x: x.pop("metrics")), "one MetricRecord"),
        (tampering(node(), lambda x: x.pop("arrays")), "one ArrayRecord"),
        (tampering(node(), lambda x: x["metrics"].update({"num-examples": [1]})), "num-examples"),
        (tampering(node(), lambda x: setattr(x["arrays"]["encrypted"], "data", b"")), "model"),
        (GONE, "Node Unavailable"),
        (None, "did not answer"),
    ],
)
def test_an_unusable_update_is_left_out_and_does_not_count(
    fresh, config, tmp_path, caplog, odd, why
):
    nodes = {9: odd, 1: node(), 3: node()}
    result = run(EncryptedFedAvg(fresh.public, fraction_evaluate=0), config, nodes)
    assert final(fresh, result, tmp_path)["half"] == 1.5 + 2.5
    assert any("Node 9 " in line and why in line for line in caplog.messages)

    for minimum in ("min_train_nodes", "min_summed_nodes"):
        result = run(
            EncryptedFedAvg(fresh.public, fraction_evaluate=0, **{minimum: 3}), config, nodes
        )
        with pytest.raises(paillierd.FormatError, match="no round gave one"):
            save(result.arrays, tmp_path / "model")
    assert "it has 2 usable updates, and needs 3" in caplog.text


def test_a_node_counts_once_and_under_the_right_key(fresh, config):
    once = call(node(), config)
    foreign = call(node(), {**config, "paillierd-key": "phe-1024"}, node_id=2)
    assert EncryptedFedAvg(fresh.public).aggregate_train(1, [once, once, foreign]) == (None, None)


def test_what_cannot_work_says_why(fresh, config):
    strategy = EncryptedFedAvg(fresh.public, fraction_evaluate=0)
    with pytest.raises(paillierd.ConfigError, match="central evaluation.*paillierd.flower.save"):
        strategy.start(Grid(None), record(START), evaluate_fn=lambda *_: None)
    with pytest.raises(paillierd.HeadroomError, match="all the nodes' examples"):
        run(strategy, config, {5: node(), 6: node()})


@pytest.mark.parametrize("kind", ["train", "evaluate", "query"])
def test_every_array_of_every_reply_is_encrypted(fresh, config, kind):
    kept = record({"w": [SECRET]})

    def handler(message, context):
        return Message(RecordDict({"one": kept, "other": kept}), reply_to=message)

    answer = call(node(handler), config, {"config": ConfigRecord({"encrypt": False})}, kind)
    assert list(answer.content) == ["one", "other"] and kept["w"].numpy() == SECRET
    for arrays in answer.content.values():
        (array,) = arrays.values()
        model = paillierd.EncryptedModel.from_bytes(fresh.public, array.data)
        assert fresh.decrypt(model)["w:float64"] == SECRET


def raising(message, context):
    raise ValueError(f"bad weights: {SECRET}")


def complaining(message, context):
    return Message(Error(7, f"bad weights: {SECRET}"), reply_to=message)


def opaque(message, context):
    arrays = ArrayRecord({"w": Array("bytes", (6,), "own", str(SECRET).encode())})
    return Message(RecordDict({"arrays": arrays}), reply_to=message)


@pytest.mark.parametrize(
    "app, settings",
    [
        (node(raising), {}),
        (node(complaining), {}),
        (node(opaque), {}),
        (node(answering({"w": [SECRET, np.nan]}), clip=True), {}),
        (node(answering({"w": [SECRET], "x": 1.0}), layout={"w": LAYOUT}), {}),
        (node(), {"paillierd-key": "absent"}),
        (node(), {"paillierd-tls-ca": "only.pem"}),
        (node(), {"paillierd-tsl-ca": "misspelt.pem"}),
    ],
)
def test_whatever_goes_wrong_nothing_leaves(config, app, settings):
    answer = call(app, config | settings)
    assert not answer.has_content() and str(SECRET) not in answer.error.reason


def test_a_damaged_or_foreign_sum_is_not_trained_on(config):
    ours = call(node(), config).content["arrays"]
    ours["encrypted"].data = ours["encrypted"].data[:-1]
    foreign = call(node(), {**config, "paillierd-key": "phe-1024"}).content["arrays"]
    for arrays, why in [(ours, "FormatError"), (foreign, "WrongKeyError")]:
        assert why in call(node(), config, {"arrays": arrays}).error.reason


def test_the_service_comes_from_the_node_and_never_from_the_server(fresh, config, monkeypatch):
    theirs = {**config, "paillierd-key": "phe-1024"}
    sent = {"arrays": record(START), "config": ConfigRecord(theirs)}
    monkeypatch.delenv("PAILLIERCTL_ENDPOINT", raising=False)
    assert "ConfigError" in call(node(), {}, sent, run_config=theirs).error.reason

    monkeypatch.setenv("PAILLIERCTL_ENDPOINT", config["paillierd-endpoint"])
    monkeypatch.setenv("PAILLIERCTL_KEY", "fresh")
    for own in (config, {}):
        data = call(node(), own, sent, run_config=theirs).content["arrays"]["encrypted"].data
        assert paillierd.EncryptedModel.from_bytes(fresh.public, data).size == 10


def test_clipping_is_logged_on_the_node(config, caplog):
    app = node(answering({"w": [51.0, -60.0, 1.0]}), layout={"w": LAYOUT}, clip=True)
    with caplog.at_level(logging.WARNING):
        assert call(app, config).has_content()
    assert "Clipped 2 of the update's 3 values" in caplog.text


def test_layers_add_by_name_and_in_the_type_that_most_nodes_give(fresh, config, tmp_path):
    start = {"z": np.float32([1, 2]), "é": np.float32([[3]]), "a": np.int64(4)}
    odd = {"a": np.int32(8), "é": np.float64([[7]]), "z": np.float64([5, 6])}
    nodes = {1: node(answering(odd, 10)), 2: node(answering(start, 10))}
    nodes[3] = node(answering(start, 20))
    result = run(
        EncryptedFedAvg(fresh.public, fraction_evaluate=0), config, nodes, start=record(start)
    )
    assert [(n, x.dtype, x.tolist()) for n, x in final(fresh, result, tmp_path).items()] == [
        ("z", np.float32, [2, 3]),
        ("é", np.float32, [[4]]),
        ("a", np.int64, 5),
    ]


def test_a_metric_is_the_mean_of_the_nodes_that_report_it(fresh, config):
    def reporting(**metrics):
        return node(lambda message, _: reply(message, START, {"num-examples": 10, **metrics}))

    nodes = {
        1: reporting(loss=[1.0, 2.0], recall=[0.5, 1.0]),
        2: reporting(loss=1.0, auc=0.8),
        3: reporting(loss=2.0, recall=[0.0, 0.5]),
        4: tampering(reporting(loss=9.0), lambda x: x["metrics"].pop("num-examples")),
        5: tampering(reporting(loss=9.0), lambda x: x.update(more=MetricRecord())),
    }
    result = run(EncryptedFedAvg(fresh.public), config, nodes)
    for metrics in (result.train_metrics_clientapp, result.evaluate_metrics_clientapp):
        assert dict(metrics[1]) == {"loss": 1.5, "auc": 0.8, "recall": [0.25, 0.75]}

    def needs_auc(contents, _):
        return MetricRecord({"auc": min(x["metrics"]["auc"] for x in contents)})

    result = run(EncryptedFedAvg(fresh.public, train_metrics_aggr_fn=needs_auc), config, nodes)
    assert result.arrays and not result.train_metrics_clientapp


def test_a_late_joiner_that_does_not_fit_costs_no_run(fresh, config, tmp_path, caplog):
    start, app = record({"w": [0.0]}), node()
    rounds = {1: app, 3: app}, {9: app, 1: app, 3: app}
    result = run(EncryptedFedAvg(fresh.public, fraction_evaluate=0), config, *rounds, start=start)
    assert final(fresh, result, tmp_path)["w"] == 5
    assert "Node 9 is left out of round 2" in caplog.text


def with_first_ciphertext(data, change):
    """A model of one vector, with both its checksums made right again."""

    def sealed(body):
        return body + hashlib.sha256(body).digest()

    end = 16 + int.from_bytes(data[8:16], "big")
    first = change(int.from_bytes(data[91 : 91 + 256], "big")).to_bytes(256, "big")
    vector = sealed(data[16:91] + first + data[91 + 256 : end - 32])
    return sealed(data[:16] + vector + data[end:-32])


def forging(app, change):
    def forge(content):
        array = content["arrays"]["encrypted"]
        array.data = with_first_ciphertext(array.data, change)

    return tampering(app, forge)


def test_a_server_gets_one_probe_of_an_update_in_a_run(fresh, config):
    n, start = fresh.public.n, {"arrays": record({"w": np.int8([SECRET])})}
    app = node(lambda x, _: Message(x.content, reply_to=x), paillierd.Layout(bound=999, addends=2))

    def shifted(by):
        shifter = forging(app, lambda c: c * (1 + by * n) % n**2)
        return {"arrays": call(shifter, config, start).content["arrays"]}

    answers = set()
    # Beyond the type, beyond the bound, and beyond the slots.
    for shift in (200, 990, 2**500):
        state = RecordDict()

        def send(records, run_id=1, state=state):
            return app(
                Message(RecordDict(records), 1, "train"), Context(run_id, 1, config, state, {})
            )

        assert send(shifted(1)).has_content()
        for records in (shifted(shift), shifted(1), start):
            error = send(records).error
            answers.add((error.code, error.reason))
        assert send(shifted(1), run_id=2).has_content()
    assert len(answers) == 1


@pytest.mark.parametrize("is_invalid", [True, False])
def test_noise_for_a_ciphertext_does_not_lose_the_model(fresh, config, tmp_path, is_invalid):
    good = {1: node(), 3: node()}
    noise = fresh.public.n if is_invalid else 2
    noisy = good | {2: forging(node(answering({"w": [0.0]}, 1)), lambda _: noise)}
    strategy = EncryptedFedAvg(fresh.public, fraction_evaluate=0)
    result = run(strategy, config, good, noisy, good, good, start=record({"w": [0.0]}))
    # Nodes go on only if the service refused the sum, which says nothing of its plaintext.
    assert final(fresh, result, tmp_path)["w"] == (5 if is_invalid else 2.5)


def test_mistakes_are_named_on_the_server(fresh, config, caplog):
    strategy = EncryptedFedAvg(fresh.public, fraction_evaluate=0)
    assert "each of two can read the other's" in caplog.text
    legacy = legacy_app(EncryptionMod(LAYOUT))
    with pytest.raises(paillierd.ConfigError, match="NumPyClient"):
        run(strategy, config, {1: legacy, 2: legacy})

    run(strategy, config, {1: node(), 2: node()}, start=record({"w": [49.5]}))
    assert "has outgrown its bound" in caplog.text

    caplog.clear()
    EncryptedFedAvg(fresh.public, min_train_nodes=3)
    assert "each of two" not in caplog.text


def test_derived_layouts_fit_the_model_and_cost_what_is_logged(caplog):
    model = {
        "weight": np.full((300, 300), -2.5, np.float32),
        "variance": np.ones(3),
        "zeros": np.zeros((2, 2)),
        "batches": np.array(7),
    }
    with caplog.at_level(logging.INFO, "flwr"):
        layouts = derive_layouts(record(model), 8)
    assert layouts == derive_layouts(model, 8)
    assert [x.bound for x in layouts.values()] == [32, 8 * 4096, 8, 2**60 - 1]
    assert layouts["batches"].precision is None
    # ±32 in steps of 2^-20 for 8 nodes takes 30 bits, so 68 values share 512 bytes.
    assert "7.5 bytes a value" in caplog.text

    with pytest.raises(paillierd.LayoutError, match="'w' holds NaN"):
        derive_layouts({"w": [np.nan]}, 8)
