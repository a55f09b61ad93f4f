"""`SecureAggregation` and `ContributionMod`, beside Flower's own strategies in clear."""

import logging
from contextlib import ExitStack

import numpy as np
import paillierd
import pytest
from flower_support import (
    GONE,
    Federation,
    Grid,
    failing,
    legacy_app,
    record,
    reply,
    tampering,
)
from flwr.app import MetricRecord
from flwr.clientapp import ClientApp
from flwr.clientapp.mod import adaptiveclipping_mod, fixedclipping_mod
from flwr.server.strategy import FedAvg as LegacyFedAvg
from flwr.serverapp import strategy as stock
from paillierd.flower import ContributionMod, EncryptedFedAvg, SecureAggregation, derive_layouts

LAYOUT = paillierd.Layout(bound=50.0, precision=1e-12, addends=8)
START = {"z": np.linspace(-1, 1, 6).reshape(2, 3), "a": np.array([0.25, -3.0])}
THREE = {"min_train_nodes": 3, "min_evaluate_nodes": 3}
ONLY_TRAINING = {"min_train_nodes": 3, "fraction_evaluate": 0}


def arrays_of(message):
    return {name: array.numpy() for name, array in message.content["arrays"].items()}


def learn(message, context):
    """Node k has 10k examples, and takes a step that depends on k and on the model."""
    k, mu = context.node_id, message.content["config"].get("proximal-mu", 0)
    arrays = {name: x + k * np.cos(k * x) / (5 + mu) for name, x in arrays_of(message).items()}
    return reply(message, arrays, {"num-examples": 10 * k, "loss": float(arrays["a"][0])})


def node(handler=learn, inner=(), layout=LAYOUT, max_weight=80, **options):
    app = ClientApp(mods=[ContributionMod(layout, max_weight, **options)] if layout else [])
    app.train(mods=list(inner))(handler)
    app.evaluate()(handler)
    return app


def answering(arrays=START, examples=10, layout=LAYOUT, options=None, **metrics):
    def answer(message, _):
        return reply(message, arrays, {"num-examples": examples, **metrics})

    return node(answer, layout=layout, **options or {})


def run(federation, strategy, *rounds, start=START, **options):
    secure = SecureAggregation(strategy, federation.key)
    return secure.start(
        Grid(federation.node_config, *rounds), record(start), len(rounds), **options
    )


def run_in_clear(strategy, *rounds, **options):
    return strategy.start(Grid(lambda _: {}, *rounds), record(START), len(rounds), **options)


def model(result):
    return {name: array.numpy() for name, array in result.arrays.items()}


def assert_close(ours, theirs):
    assert [(n, x.dtype) for n, x in model(ours).items()] == [
        (n, x.dtype) for n, x in model(theirs).items()
    ]
    for name, array in model(theirs).items():
        np.testing.assert_allclose(model(ours)[name], array, rtol=0, atol=1e-8)


def changing_cohorts(app):
    return [dict.fromkeys((1, 2, 3), app), {1: app, 2: GONE, 3: app, 4: app, 5: None}]


@pytest.mark.parametrize(
    "kind, options",
    [
        (stock.FedAvg, THREE),
        (stock.FedAvgM, {"server_momentum": 0.9, **ONLY_TRAINING}),
        (stock.FedProx, {"proximal_mu": 2.0, **ONLY_TRAINING}),
        (stock.FedAdam, ONLY_TRAINING),
        (stock.FedYogi, ONLY_TRAINING),
        (stock.FedAdagrad, ONLY_TRAINING),
    ],
)
def test_strategies_follow_stock(federation, kind, options):
    def central(_, arrays):
        return MetricRecord({"norm": float(np.linalg.norm(arrays["z"].numpy()))})

    ours = run(federation, kind(**options), *changing_cohorts(node()), evaluate_fn=central)
    plain = run_in_clear(kind(**options), *changing_cohorts(node(layout=None)), evaluate_fn=central)
    assert_close(ours, plain)
    for part in (
        "train_metrics_clientapp",
        "evaluate_metrics_clientapp",
        "evaluate_metrics_serverapp",
    ):
        assert {at: dict(x) for at, x in getattr(ours, part).items()} == {
            at: pytest.approx(dict(x), abs=1e-8) for at, x in getattr(plain, part).items()
        }


def test_a_split_key_outlasts_a_holder(tmp_path):
    federation = Federation(tmp_path, "--split=2-of-3")
    with ExitStack() as stack:
        holders = [tmp_path / f"keys/holder-{number}" for number in (1, 2, 3)]
        servers = [stack.enter_context(federation.serve(keys)) for keys in holders]
        clients = [paillierd.Client(server.endpoint) for server in servers]
        federation.publish(paillierd.SplitKey(clients, "sums"))

        def stop_a_holder(number, _):
            if number == 1:
                servers[0].process.kill()
                servers[0].process.wait()

        strategy = stock.FedAdam(**ONLY_TRAINING)
        ours = run(federation, strategy, *changing_cohorts(node()), evaluate_fn=stop_a_holder)
    assert_close(
        ours, run_in_clear(stock.FedAdam(**ONLY_TRAINING), *changing_cohorts(node(layout=None)))
    )


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_client_side_clipping_follows_stock(federation, is_adaptive):
    def wrapped():
        np.random.seed(0)
        inner = stock.FedAvg(**ONLY_TRAINING)
        if is_adaptive:
            wrapper = stock.DifferentialPrivacyClientSideAdaptiveClipping
            return wrapper(inner, 0.05, 4, initial_clipping_norm=0.7, clipped_count_stddev=0.1)
        return stock.DifferentialPrivacyClientSideFixedClipping(inner, 0.05, 0.7, 4)

    def rounds(layout):
        app = node(
            inner=[adaptiveclipping_mod if is_adaptive else fixedclipping_mod], layout=layout
        )
        everyone = dict.fromkeys((1, 2, 3, 5), app)
        return [everyone, dict.fromkeys((1, 2, 3), GONE), everyone]

    ours = run(federation, secure := wrapped(), *rounds(LAYOUT))
    assert_close(ours, run_in_clear(plain := wrapped(), *rounds(None)))
    assert secure.clipping_norm == plain.clipping_norm
    if is_adaptive:
        assert 0 < ours.train_metrics_clientapp[1]["norm_bit"] < 1


def test_a_privacy_accountant_gets_equal_weights_or_no_run(federation):
    def accounted():
        strategy = stock.FedAvg(**ONLY_TRAINING)
        strategy.accountant = object()
        return strategy

    with pytest.raises(paillierd.ConfigError, match="weighted_by_key=None"):
        run(federation, accounted(), dict.fromkeys((1, 2, 3), node()))
    equal = {"weighted_by_key": None}
    nodes = {k: answering({"w": [k]}, 10 * k, options=equal) for k in (1, 2, 3)}
    assert model(run(federation, accounted(), nodes, start={"w": [0.0]}))["w"] == pytest.approx(2)


class OwnStrategy(stock.FedAvg):
    def aggregate_train(self, server_round, replies):
        self.seen = [(x.metadata.src_node_id, x.content) for x in replies]
        return super().aggregate_train(server_round, replies)


@pytest.mark.parametrize(
    "strategy, why",
    [
        (stock.Krum(), "Krum.*compares"),
        (stock.MultiKrum(), "compares"),
        (stock.Bulyan(), "compares"),
        (stock.FedMedian(), "sorts"),
        (stock.FedTrimmedAvg(), "sorts"),
        (stock.QFedAvg(0.1), "loss"),
        (stock.FedXgbBagging(), "trees"),
        (stock.DifferentialPrivacyServerSideFixedClipping(stock.FedAvg(), 1, 1, 3), "client-side"),
        (stock.DifferentialPrivacyClientSideFixedClipping(stock.Krum(), 1, 1, 3), "Krum"),
        (OwnStrategy(), "needs_only_mean = True"),
        (LegacyFedAvg(), "Message API"),
    ],
)
def test_strategies_that_need_more_than_the_mean_are_refused(federation, strategy, why):
    with pytest.raises(paillierd.ConfigError, match=why):
        SecureAggregation(strategy, federation.key)


def test_an_own_strategy_opts_in_and_sees_one_mean_for_each_node(federation):
    strategy = type("OptedIn", (OwnStrategy,), {"needs_only_mean": True})(**ONLY_TRAINING)
    run(federation, strategy, {1: node(), 2: GONE, 3: node(), 5: node()})
    nodes, contents = zip(*strategy.seen, strict=True)
    assert nodes == (1, 3, 5)
    assert all(x["arrays"] is contents[0]["arrays"] for x in contents)
    assert [x["metrics"]["num-examples"] for x in contents] == pytest.approx([30] * 3)


def test_layers_add_by_name_and_keep_the_servers_order_and_types(federation):
    start = {
        "z": np.float32([1, 2]),
        "half": np.float16([1.5]),
        "batches": np.array(10**12),
        "mask": np.array([True, False]),
        "empty": np.zeros((0, 2), np.float32),
    }
    odd = {name: start[name].astype(np.float64) for name in reversed(start)}
    odd |= {"z": np.float64([5, 6]), "batches": np.float64(10**12 + 8)}
    layouts = derive_layouts(start, 8, precision=1e-9)
    nodes = {k: answering(x, 10 * k, layouts) for k, x in [(1, start), (2, odd), (5, start)]}
    result = model(run(federation, stock.FedAvg(**ONLY_TRAINING), nodes, start=start))
    expected = start | {"z": np.float32([2, 3]), "batches": np.array(10**12 + 2)}
    assert [(n, x.dtype, x.shape, x.tolist()) for n, x in result.items()] == [
        (n, x.dtype, x.shape, x.tolist()) for n, x in expected.items()
    ]


def test_a_metric_is_the_mean_of_the_nodes_that_report_it(federation, caplog):
    nodes = {
        1: answering(loss=[1.0, 2.0], recall=[0.5, 1.0], auc=float("nan"), **{"x" * 65: 1}),
        2: answering(examples=30, loss=-1.0, auc=0.8, größe=10**15),
        3: answering(loss=3, recall=[0.0, 0.5]),
    }
    result = run(federation, stock.FedAvg(**THREE), nodes)
    for metrics in (result.train_metrics_clientapp[1], result.evaluate_metrics_clientapp[1]):
        assert metrics.pop("recall") == pytest.approx([0.25, 0.75])
        assert dict(metrics) == pytest.approx({"loss": 0, "auc": 0.8, "größe": 1e15}, 1e-8, 1e-8)
    assert "Fewer than 3 nodes reported the metrics ['auc'" in caplog.text
    assert "2 values of metrics were left out" in caplog.text


def test_what_outgrows_its_limits_is_clipped_and_named(federation, caplog):
    start = {"w": [1.0, 2.0, 3.0, 4.0], "fine": [0.0], "count": 0}
    wild = {"w": [np.inf, -77.0, np.nan, 4.0], "fine": [50.0], "count": 0.5}
    nodes = {1: answering(wild, 10**9), 2: answering(start, 40), 3: answering(start, 40)}
    result = model(run(federation, stock.FedAvg(**ONLY_TRAINING), nodes, start=start))
    assert result["w"] == pytest.approx([25.5, -24, 3, 4])
    assert "3 values of layer 'w' were NaN or beyond the bound" in caplog.text
    assert "1 values of layer 'count' were no integers" in caplog.text
    assert "1 nodes had a weight above max_weight" in caplog.text
    assert "'fine'" not in caplog.text


def damaging(part, change):
    def damage(content):
        array = content["paillierd"][part]
        array.data = change(array.data)

    return tampering(node(), damage)


@pytest.mark.parametrize(
    "at, odd",
    [
        (4, GONE),
        (4, None),
        (4, failing("x" * 10**6)),
        (4, node(layout=None)),
        (4, node(max_weight=81)),
        (4, node(layout=paillierd.Layout(bound=51.0, precision=1e-12, addends=8))),
        (4, answering({"z": START["z"]})),
        (4, answering(examples=0)),
        (4, tampering(node(), lambda x: x.clear())),
        (4, tampering(node(), lambda x: x.update(paillierd=MetricRecord()))),
        (4, damaging("contribution", lambda x: x[:-1])),
        (4, damaging("contribution", lambda _: b"")),
        (4, damaging("context", lambda _: b"")),
        (6, node()),
        (8, node()),
    ],
)
def test_a_bad_reply_is_left_out_by_its_nodes_id(federation, caplog, at, odd):
    ours = run(
        federation, stock.FedAvg(**ONLY_TRAINING), {at: odd, 1: node(), 2: node(), 3: node()}
    )
    warnings = [x for x in caplog.messages if "is left out" in x]
    assert [x.split()[1] for x in warnings] == [str(at)] and len(warnings[0]) < 500
    plain = dict.fromkeys((1, 2, 3), node(layout=None))
    assert_close(ours, run_in_clear(stock.FedAvg(**ONLY_TRAINING), plain))


def test_strangers_cannot_outvote_the_roster(federation):
    strangers = damaging("context", lambda _: b"theirs")
    nodes = dict.fromkeys((11, 12, 13, 14), strangers) | dict.fromkeys((1, 2, 3), node())
    grid = Grid(lambda at: federation.node_config(min(at, 8)), nodes)
    secure = SecureAggregation(stock.FedAvg(**ONLY_TRAINING), federation.key)
    assert secure.start(grid, record(START), 1).arrays


def test_a_round_with_too_few_or_with_no_service_leaves_the_model(tmp_path, caplog):
    federation, app = Federation(tmp_path), node()
    with federation.serve(tmp_path / "keys") as server:
        federation.publish(paillierd.Client(server.endpoint, retry_for=0).key("sums"))

        def stopping(message, context):
            server.process.kill()
            server.process.wait()
            return app(message, context)

        three = dict.fromkeys((1, 2, 3), app)
        rounds = three | {3: GONE}, three, three | {3: stopping}, three
        ours = run(federation, stock.FedAvg(**ONLY_TRAINING), *rounds)
    assert "no sum for round 1: it lacks the 3 contributors" in caplog.text
    assert "no sum for round 3" in caplog.text and "not asked for round 4" in caplog.text
    plain = dict.fromkeys((1, 2, 3), node(layout=None))
    assert_close(ours, run_in_clear(stock.FedAvg(**ONLY_TRAINING), plain))


@pytest.mark.parametrize(
    "app, why",
    [
        (legacy_app(ContributionMod(LAYOUT, 80)), "NumPyClient"),
        (node(layout=None), "list ContributionMod first"),
        (node(layout={"z": LAYOUT}), "no layout"),
        (node(layout=paillierd.Layout(bound=50, addends=8)), "no layout"),
        (node(layout=paillierd.Layout(bound=50, precision=0.1, addends=2)), "no layout"),
        (node(weighted_by_key="loss"), "weighted_by_key"),
    ],
)
def test_a_mistake_of_the_app_stops_the_first_round(federation, app, why):
    with pytest.raises(paillierd.ConfigError, match=why):
        run(federation, stock.FedAvg(**THREE), dict.fromkeys((1, 2, 3), app))


def test_other_mistakes_show_at_once(federation, fresh, caplog):
    with pytest.raises(paillierd.ConfigError, match="not sum-only"):
        SecureAggregation(stock.FedAvg(), fresh)
    with pytest.raises(paillierd.ConfigError, match="use SecureAggregation"):
        EncryptedFedAvg(federation.key.public)
    with pytest.raises(paillierd.ConfigError, match="max_weight"):
        ContributionMod(LAYOUT, 0)
    with pytest.raises(paillierd.LayoutError, match="same addends"):
        ContributionMod({"a": LAYOUT, "b": paillierd.Layout(bound=1, addends=9)}, 1)

    with caplog.at_level(logging.INFO, "flwr"):
        secure = SecureAggregation(stock.FedAvg(fraction_evaluate=0), federation.key)
        inside_out = stock.DifferentialPrivacyClientSideAdaptiveClipping(secure, 0, 3)
        with pytest.raises(Exception, match="norm_bit"):
            inside_out.start(
                Grid(federation.node_config, dict.fromkeys((1, 2, 3), node())), record(START), 1
            )
    assert "min_train_nodes to 3" in caplog.text
