"""Rounds under sum-only and split keys."""

import multiprocessing
import pickle
from contextlib import ExitStack

import numpy as np
import paillierd
import phe
import pytest
from paillierd import ApprovedSum, Contribution, Contributor, Layout, SplitKey
from support import Server, assert_same, run

FLOATS = Layout(bound=4.0, precision=2**-20, addends=3)
NODES = [Contributor.generate() for _ in range(3)]


@pytest.fixture(scope="module")
def clients(tmp_path_factory):
    """A service with the whole key `sums`, and then the three holders of `sums` and of `open`."""
    root = tmp_path_factory.mktemp("sums")
    keygen = ["keygen", "--bits=1024", f"--keys={root}"]
    run(*keygen, "--name=sums", "--sums-of=2", "--split=2-of-3")
    run(*keygen, "--name=open", "--split=2-of-3")
    run(*keygen[:2], f"--keys={root}/holder-0", "--name=sums", "--sums-of=2")
    roster = "\n".join(me.roster_line(f"node-{at}") for at, me in enumerate(NODES))
    with ExitStack() as stack:
        servers = []
        for holder in range(4):
            (root / str(holder)).mkdir()
            keys = (root / f"holder-{holder}").rename(root / str(holder) / "keys")
            (keys / "sums.contributors").write_text(roster)
            servers.append(stack.enter_context(Server(keys.parent, "--danger-no-auth")))
        yield [paillierd.Client(server.endpoint) for server in servers]


@pytest.fixture(scope="module")
def sums(clients):
    return clients[0].key("sums")


def add(key, arrays, layout=FLOATS, **options):
    round = key.open_round()
    return key.sum(
        round, (me.contribute(key.public, round, arrays, layout, **options) for me in NODES)
    )


@pytest.mark.parametrize("is_split", [False, True])
def test_a_round_of_weighted_models(clients, is_split):
    key = SplitKey(clients[:0:-1], "sums") if is_split else clients[0].key("sums")
    public, round = paillierd.PublicKey.from_json(key.public.to_json()), key.open_round()
    received = []
    for at, (me, weight) in enumerate(zip(NODES, [4, 2, 2], strict=True)):
        model = {"head": {"bias": np.full(2, at, np.float32)}, "steps": np.array(8), "clipped": at}
        model = dict(sorted(model.items(), reverse=at == 1))
        sent = me.contribute(public, round, model, FLOATS, weight, 4, b"v1", unweighted=["clipped"])
        received.append(Contribution.from_bytes(public, bytearray(sent.to_bytes())))
    total = ApprovedSum.from_bytes(public, key.sum(round, received, context=b"v1").to_bytes())

    assert total.contributors[1] == paillierd.Member(1, NODES[1].signer, "node-1", None)
    expected = {"clipped": np.array(3), "steps": np.array(64.0), "head": {"bias": np.full(2, 6.0)}}
    assert_same(key.decrypt(total), expected)
    mean = {"clipped": np.array(1.0), "steps": np.array(8.0), "head": {"bias": np.full(2, 0.75)}}
    assert_same(key.mean(pickle.loads(pickle.dumps(total))), (mean, 8.0))


@pytest.mark.parametrize(
    "arrays, expected",
    [
        (0.5, np.float64(1.5)),
        ([0.5, np.float32(1)], np.array([1.5, 3.0])),
        ([[0.5], [1]], np.array([[1.5], [3.0]])),
        (np.ones((2, 0)), np.ones((2, 0))),
        (np.arange(2), np.array([0.0, 3.0])),
        ([np.ones(1)], [np.full(1, 3.0)]),
        ([np.ones(1), np.ones(2)], [np.full(1, 3.0), np.full(2, 3.0)]),
    ],
)
def test_a_sum_has_the_form_that_was_contributed(sums, arrays, expected):
    assert_same(sums.decrypt(add(sums, arrays)), expected)


def test_sums_decrypt_in_containers_with_progress(sums):
    seen, integers = [], Layout(bound=9, addends=3)
    totals = {"a": add(sums, [1, 2], integers), "b": [add(sums, [99], integers, clip=True)]}
    decrypted = sums.decrypt(totals, progress=lambda *counts: seen.append(counts))
    assert_same(decrypted, {"a": np.array([3, 6]), "b": [np.array([27])]})
    assert seen[-1] == (3, 3)


def test_too_few_spend_nothing_and_a_round_gives_one_sum(sums):
    round = sums.open_round()
    sent = [me.contribute(sums.public, round, 1.0, FLOATS) for me in NODES]
    stranger = Contributor.generate().contribute(sums.public, round, 1.0, FLOATS)
    with pytest.raises(paillierd.TooFewContributorsError, match="not on every") as caught:
        sums.sum(round, [sent[0], b"junk", memoryview(stranger.to_bytes())])
    left_out = pickle.loads(pickle.dumps(caught.value)).left_out
    assert [(it.position, it.signer, it.cause) for it in left_out] == [
        (1, None, "malformed"),
        (2, stranger.signer, "not_enrolled"),
    ]
    assert [it.cause for it in sums.sum(round, [*sent, sent[0]]).left_out] == ["duplicate"]
    with pytest.raises(paillierd.RoundError):
        sums.sum(round, sent[1:])
    with pytest.raises(paillierd.PermissionDeniedError, match="receipt"):
        sums.decrypt(sums.public.encrypt(1.0, FLOATS))


def test_mistakes_are_named(sums, fresh):
    round, me = sums.open_round(), NODES[0]
    with pytest.raises(paillierd.OutOfRangeError, match=r"item \(1, 0\) is not a number within"):
        me.contribute(sums.public, round, [[1.0], [5.0]], FLOATS, weight=0.1)
    with pytest.raises(paillierd.OutOfRangeError, match=r"item \('a', 1\)"):
        me.contribute(sums.public, round, {"b": [1.0], "a": [1.0, np.nan]}, FLOATS)
    with pytest.raises(paillierd.LayoutError, match="at most max_weight"):
        me.contribute(sums.public, round, 1.0, FLOATS, weight=2)
    with pytest.raises(paillierd.RoundError, match="this is not a round"):
        me.contribute(sums.public, "7", 1.0, FLOATS)
    with pytest.raises(paillierd.WrongKeyError, match="not a sum-only key"):
        me.contribute(fresh.public, round, 1.0, FLOATS)
    with pytest.raises(paillierd.WrongKeyError):
        fresh.open_round()
    with pytest.raises(paillierd.WrongKeyError):
        fresh.mean(add(sums, 1.0))
    sent = me.contribute(sums.public, round, 1.0, FLOATS)
    with pytest.raises(paillierd.FormatError, match="checksum"):
        Contribution.from_bytes(sums.public, sent.to_bytes()[:-1])
    with pytest.raises(TypeError, match="Key.sum"):
        sums.decrypt(sent)
    with pytest.raises(TypeError, match="contribution 0"):
        sums.sum(round, sent.to_bytes())
    with pytest.raises(TypeError):
        pickle.dumps(me)


def test_a_contributor_is_saved_for_its_owner_alone(tmp_path):
    NODES[0].save(tmp_path / "key")
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600
    assert Contributor.load(tmp_path / "key").signer == NODES[0].signer


def test_a_split_key_does_what_a_key_does(clients):
    key = SplitKey(iter(clients[1:]), "open").with_hint("learn")
    number = phe.PaillierPublicKey(key.public.n).encrypt(-2.5)
    vector = key.public.encrypt([0.5], FLOATS)
    assert_same(key.decrypt([number, vector]), [-2.5, np.array([0.5])])
    assert type(key) is SplitKey and isinstance(key, paillierd.Key) and key.suspects == []
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(key.decrypt, [number]) == -2.5
    with pytest.raises(paillierd.ConfigError, match="needs 2 of its 3 holders"):
        SplitKey(clients[1:2], "open")
    with pytest.raises(TypeError, match="Client"):
        SplitKey(["127.0.0.1:50051"], "open")
