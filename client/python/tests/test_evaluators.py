"""The arithmetic that the adapters take over, against FATE's and HEU's own."""

import sys
from types import SimpleNamespace

import numpy as np
import paillierd.fate
import paillierd.secretflow
import pytest
from fate_utils.paillier import CiphertextVector
from heu import numpy as hnp
from heu import phe
from paillierd._libraries import fate as objects
from support import assert_same
from test_adapters import encrypt, fate_keys, keeper, stock  # noqa: F401

RANDOM = np.random.default_rng(2)


@pytest.fixture
def fate(stock, fresh):  # noqa: F811
    paillierd.fate.install(fresh)
    _, public, coder = fate_keys()

    def encode(values):
        return getattr(coder.coder, f"encode_{values.dtype.kind}{8 * values.itemsize}_vec")(values)

    return SimpleNamespace(
        ours=sys.modules["fate.arch.protocol.phe.paillier"].evaluator,
        pk=public,
        encode=encode,
        encrypt=lambda values: encrypt(public, encode(values)),
        read=lambda vector: objects.Vector(vector, fresh.public, None),
    )


def spread(*shape):
    """Floats of both signs and very different exponents, and some zeros."""
    return RANDOM.normal(size=shape) * 10.0 ** RANDOM.integers(-25, 9, shape) * some(*shape)


def some(*shape):
    return RANDOM.random(shape) < 0.8


@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "i4"])
def test_fates_matrix_products_are_the_same_under_new_masks(fate, fresh, dtype):
    plain = (spread(5, 6) if dtype[0] == "f" else RANDOM.integers(-(2**30), 2**30, (5, 6))).astype(
        dtype
    )
    plain[1], plain[:, 2] = 0, 0
    vector = fate.encrypt(spread(28)).cat([CiphertextVector.zeros(2)])
    for name, shape in [("matmul", [6, 5]), ("rmatmul", [6, 5])]:
        theirs = getattr(vector, name)(fate.pk.pk, fate.encode(plain.ravel()), shape, [5, 6])
        ours = getattr(fate.ours, name)(vector, plain, shape, [5, 6], fate.pk, None, None)
        assert_same(fresh.decrypt(ours), fresh.decrypt(theirs))
        assert not set(fate.read(ours).ciphertexts) & set(fate.read(theirs).ciphertexts)
    with pytest.raises(ValueError, match="no product"):
        fate.ours.matmul(vector, plain, [5, 6], [5, 6], fate.pk, None, None)


@pytest.mark.parametrize("stride, samples", [(1, 2), (1, 90), (2, 90)])
@pytest.mark.parametrize("floats", [False, True])
def test_fates_histograms_are_the_same_ciphertexts(fate, stride, samples, floats):
    values = spread(samples * stride) if floats else RANDOM.integers(-9, 9, samples * stride)
    vector, masks = fate.encrypt(values), some(samples).tolist()
    positions = RANDOM.integers(0, 20, (samples, 8)).tolist()
    ours, theirs = (CiphertextVector.zeros(22 * stride) for _ in range(2))
    fate.ours.i_update(fate.pk, ours, vector, positions, stride)
    theirs.iupdate(vector, positions, stride, fate.pk.pk)
    fate.ours.i_update_with_masks(fate.pk, ours, vector, positions[: sum(masks)], masks, stride)
    theirs.iupdate_with_masks(vector, positions[: sum(masks)], masks, stride, fate.pk.pk)
    assert vars(fate.read(ours)) == vars(fate.read(theirs))


def test_fates_packs_are_the_same_under_new_masks(fate, fresh):
    vector = fate.encrypt(RANDOM.integers(0, 2**40, 20)).cat([CiphertextVector.zeros(8)])
    ours, theirs = (
        fate.ours.pack_squeeze(vector, 6, 50, fate.pk),
        vector.pack_squeeze(6, 50, fate.pk.pk),
    )
    ours, theirs = fate.read(ours).ciphertexts, fate.read(theirs).ciphertexts
    assert fresh.raw_decrypt(ours) == fresh.raw_decrypt(theirs)
    assert not set(ours) & set(theirs)


@pytest.fixture
def heu(stock, fresh):  # noqa: F811
    paillierd.secretflow.install(fresh)
    alice = keeper()
    paillierd.secretflow.install()
    device = sys.modules["secretflow.device.device.heu"]

    def plain(values):
        return alice.hekit.array(values, phe.BigintEncoderParams())

    def assert_alike(ours, theirs):
        assert (type(ours), tuple(ours.shape)) == (type(theirs), tuple(theirs.shape))
        assert_same(fresh.decrypt(ours), fresh.decrypt(theirs))

    return SimpleNamespace(
        alice=alice,
        bob=device.HEUEvaluator(0, "b", None, alice.hekit.public_key(), None, None),
        theirs=alice.hekit.evaluator(),
        plain=plain,
        encrypt=lambda values: alice.encrypt(plain(values)),
        assert_alike=assert_alike,
    )


def integers(*shape):
    return RANDOM.integers(-(2**62), 2**62, shape) * some(*shape)


@pytest.mark.parametrize("shape", [(), (3,), (3, 2)])
def test_heus_encryption_and_subtraction(heu, fresh, shape):
    x, y = np.array(integers(*shape)), np.array(integers(*shape))
    heu.assert_alike(heu.encrypt(x), heu.alice.hekit.encryptor().encrypt(heu.plain(x)))
    for operands in [(heu.encrypt(x), heu.encrypt(y)), (heu.encrypt(x), heu.plain(y))]:
        heu.assert_alike(heu.bob.do_binary_op("sub", *operands), heu.theirs.sub(*operands))
    assert heu.alice.encrypt(heu.plain(x), "audit.log") == "stock"


@pytest.mark.parametrize("left", [(4,), (3, 4)])
@pytest.mark.parametrize("right", [(4,), (4, 2)])
def test_heus_matrix_products_are_the_same_under_new_masks(heu, left, right):
    x, y = integers(*left), integers(*right)
    for operands in [(heu.encrypt(x), heu.plain(y)), (heu.plain(x), heu.encrypt(y))]:
        ours, again = (party.do_binary_op("matmul", *operands) for party in (heu.alice, heu.bob))
        heu.assert_alike(ours, heu.theirs.matmul(*operands))
        assert ours.serialize() != again.serialize()


@pytest.mark.parametrize("cumsum", [False, True])
def test_heus_histograms(heu, cumsum):
    data, bins = heu.encrypt(integers(20, 2)), RANDOM.integers(0, 4, (20, 3), np.int8)
    groups = [(RANDOM.random((1, 20)) < share).astype(np.int8) for share in (0.3, 0, 0.5)]
    arguments = data, groups, bins, 5, cumsum
    theirs = heu.theirs.batch_feature_wise_bucket_sum(*arguments)
    for pair in zip(
        heu.bob.evaluator.batch_feature_wise_bucket_sum(*arguments), theirs, strict=True
    ):
        heu.assert_alike(*pair)
    for group, expected in zip(groups, theirs, strict=True):
        ours = heu.bob.evaluator.feature_wise_bucket_sum(data, group, bins, 5, cumsum)
        heu.assert_alike(ours, expected)
    with pytest.raises(paillierd.OutOfRangeError, match="no bin"):
        heu.bob.evaluator.feature_wise_bucket_sum(data, groups[0], bins, 3, cumsum)


def test_another_schema_stays_with_heu(heu):
    public = hnp.setup(phe.SchemaType.Mock, 1024).public_key()
    assert type(type(heu.bob)(0, "b", None, public, None, None).evaluator) is hnp.Evaluator


def test_only_plain_positions_bypass_secretflows_indexing(heu):
    data = heu.encrypt(integers(4, 2))
    heu.assert_alike(heu.bob.getitem(data, [3, np.int64(0)]), data[[3, 0]])
    assert heu.bob.getitem(data, [3, object()]) == heu.alice.getitem(data, (3, 0)) == "stock"
