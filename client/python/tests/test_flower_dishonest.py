"""A server that does as it likes, against real nodes and a real service."""

import numpy as np
import paillierd
import pytest
from flower_support import record, reply
from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Error, Message, RecordDict
from flwr.clientapp import ClientApp
from paillierd.flower import ContributionMod

LAYOUT = paillierd.Layout(bound=50.0, precision=1e-9, addends=8)
SECRET = 12.625


def learn(message, context):
    step = message.content["config"]["rate"] * context.node_id
    return reply(message, {"w": message.content["arrays"]["w"].numpy() + step}, {"num-examples": 1})


def ask(federation, node, round, handler=learn, **changes):
    """One node's reply to a message, which the changes make differ from the usual one."""
    told = {"model": 0.0, "rate": 1.0, "kind": "train", "group": "", "run": {"epochs": 1}} | changes
    app = ClientApp(mods=[ContributionMod(LAYOUT, told.get("max_weight", 4))])
    for register in (app.train(), app.train("other"), app.evaluate(), app.query()):
        register(handler)
    config = ConfigRecord({"rate": told["rate"], **told.get("config", {})})
    content = RecordDict({"arrays": record({"w": [told["model"]]}), "config": config})
    if round:
        request = {"round": round, "weighted_by_key": told.get("weight", "num-examples")}
        content["paillierd"] = ConfigRecord(request)
    node_config = told.get("node_config", federation.node_config(node))
    message = Message(content, node, told["kind"], group_id=told["group"])
    return app(message, Context(1, node, node_config, RecordDict(), told["run"]))


def parts(answer):
    return [answer.content["paillierd"][name].data for name in ("context", "contribution")]


def mean(key, round, answers):
    contexts, contributions = zip(*map(parts, answers), strict=True)
    return key.mean(key.sum(round, contributions, contexts[0]))[0]["model/w"]


@pytest.fixture
def key(federation):
    return federation.key


@pytest.fixture
def round(key):
    return key.open_round()


def test_too_few_or_one_node_thrice_give_no_sum(federation, key, round):
    one, two, three = (ask(federation, node, round) for node in (1, 2, 3))
    again = [ask(federation, 1, round) for _ in range(2)]
    for answers in ([one], [one, two], [one, one, one], [one, *again]):
        with pytest.raises(paillierd.TooFewContributorsError):
            mean(key, round, answers)
    assert mean(key, round, [one, two, three]) == pytest.approx(2)


def test_an_old_contribution_does_not_count_again(federation, key, round):
    old = [ask(federation, node, round) for node in (1, 2, 3)]
    assert mean(key, round, old) == pytest.approx(2)
    new_round = key.open_round()
    new = ask(federation, 4, new_round)
    for order in ([new, *old[:2]], [*old[:2], new], old):
        with pytest.raises(paillierd.TooFewContributorsError):
            mean(key, new_round, order)


def test_a_round_gives_no_second_sum_without_one_node(federation, key, round):
    answers = [ask(federation, node, round) for node in (1, 2, 3, 4)]
    assert mean(key, round, answers) == pytest.approx(2.5)
    with pytest.raises(paillierd.RoundError):
        mean(key, round, answers[:3])


@pytest.mark.parametrize(
    "change",
    [
        {"model": 1.0},
        {"model": np.float32(0)},
        {"rate": 0.0},
        {"rate": 1},
        {"config": {"freeze": True}},
        {"run": {"epochs": 0}},
        {"kind": "train.other"},
        {"group": "7"},
    ],
)
def test_no_sum_mixes_nodes_that_were_told_different_things(federation, key, round, change):
    victim = ask(federation, 1, round)
    others = [ask(federation, node, round, **change) for node in (2, 3)]
    for order in ([victim, *others], [*others, victim]):
        with pytest.raises(paillierd.TooFewContributorsError):
            mean(key, round, order)


def test_the_context_is_taken_before_the_app_changes_anything(federation, key, round):
    def meddling(message, context):
        answer = learn(message, context)
        message.content["arrays"].clear()
        message.content["config"]["rate"] = context.run_config["epochs"] = context.node_id
        return answer

    answers = [ask(federation, node, round, meddling) for node in (1, 2, 3)]
    assert mean(key, round, answers) == pytest.approx(2)


def test_a_group_cannot_be_split(federation, key, round):
    answers = [ask(federation, node, round) for node in (1, 2, 6, 7)]
    with pytest.raises(paillierd.TooFewContributorsError):
        mean(key, round, answers[:3])
    assert mean(key, round, answers) == pytest.approx(4)


def test_the_service_decrypts_no_single_update(federation, key, round):
    contribution = paillierd.Contribution.from_bytes(
        key.public, parts(ask(federation, 1, round))[1]
    )
    with pytest.raises((paillierd.Error, TypeError)):
        key.decrypt(contribution)
    with pytest.raises(paillierd.Error, match="sum"):
        key.raw_decrypt(key.public.raw_encrypt(1))


@pytest.mark.parametrize("kind", ["train", "evaluate", "query"])
def test_the_app_does_not_even_run_on_the_servers_terms(federation, round, fresh, tmp_path, kind):
    def refusal(round, **changes):
        ran = []
        answer = ask(federation, 1, round, lambda *_: ran.append(1), kind=kind, **changes)
        assert not ran
        return answer.error.reason

    assert "no round" in refusal(None)
    assert "weighted_by_key" in refusal(round, weight="loss")

    own = federation.node_config(1)
    assert "node config" in refusal(round, node_config={}, run=own, config=own)
    (tmp_path / "open.json").write_text(fresh.public.to_json())
    open_key = own | {"paillierd-public-key": str(tmp_path / "open.json")}
    assert "sum-only" in refusal(round, node_config=open_key)


@pytest.mark.parametrize("kind", ["train", "evaluate", "query"])
def test_replies_look_alike_whatever_the_app_put_in_them(federation, round, kind):
    def plain(message, _):
        return reply(message, {"w": [0.0]}, {"num-examples": 1})

    def telling(message, _):
        metrics = {"num-examples": 99, "rare-disease": SECRET, "norm_bit": 1, "list": [1.0] * 999}
        answer = reply(message, {"w": np.float32([np.nan])}, metrics)
        answer.content["rare-disease"] = ConfigRecord({"secret": SECRET})
        return answer

    def outline(answer):
        assert not answer.content.config_records and not any(answer.content.metric_records.values())
        records = answer.content.array_records.items()
        return [(x, y, len(array.data)) for x, arrays in records for y, array in arrays.items()]

    answers = [ask(federation, 1, round, handler, kind=kind) for handler in (plain, telling)]
    assert outline(answers[0]) == outline(answers[1])
    assert parts(answers[0])[0] == parts(answers[1])[0]
    for secret in (b"rare-disease", np.float64(SECRET).tobytes()):
        assert secret not in parts(answers[1])[1]


def test_every_failure_of_the_app_looks_the_same(federation, round):
    def raising(message, _):
        raise ZeroDivisionError(SECRET)

    def opaque(message, _):
        answer = reply(message, {}, {"num-examples": 1})
        answer.content["arrays"] = ArrayRecord({"w": Array("bytes", (1,), "own", b"secret")})
        return answer

    handlers = [
        raising,
        opaque,
        lambda message, _: None,
        lambda message, _: Message(Error(7, str(SECRET)), reply_to=message),
        lambda message, _: reply(message, {"w": [1.0, 2.0]}, {"num-examples": 1}),
        lambda message, _: reply(message, {"w": [1.0], str(SECRET): 1}, {"num-examples": 1}),
        lambda message, _: reply(message, {"w": [1j]}, {"num-examples": 1}),
        *(
            lambda message, _, metrics=metrics: reply(message, {"w": [1.0]}, metrics)
            for metrics in [{}, *({"num-examples": x} for x in (0, -1, np.nan, [1]))]
        ),
    ]
    errors = [ask(federation, 1, round, handler).error for handler in handlers]
    assert {(error.code, error.reason) for error in errors} == {
        (2, "the app failed; the node's own log says why")
    }


def test_the_sum_of_an_integer_layer_has_no_remainder_to_read(federation, key):
    def weighted_sum(values):
        def count(message, context):
            examples = 4999 if context.node_id == 3 else 5000
            return reply(message, {"w": [values[context.node_id - 1]]}, {"num-examples": examples})

        round = key.open_round()
        answers = [ask(federation, x, round, count, model=0, max_weight=5000) for x in (1, 2, 3)]
        contexts, contributions = zip(*map(parts, answers), strict=True)
        return key.decrypt(key.sum(round, contributions, contexts[0]))["model/w"].tolist()

    assert weighted_sum([10, 20, 30]) == weighted_sum([30, 29, 1]) == [5000 * 60]
