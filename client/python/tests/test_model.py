"""Whole models, through a real server."""

import pickle
import sys
from pathlib import Path

import numpy as np
import paillierd
import pytest
from paillierd import EncryptedModel, Layout
from support import Tensor, assert_same

FLOATS = Layout(bound=4.0, precision=2**-10, addends=8)
COUNTS = Layout(bound=9, addends=8)


def state_dict(seed):
    rng = np.random.default_rng(seed)
    return {
        "z.weight": (rng.integers(-64, 64, (3, 2, 5)) / 16).astype(np.float32).T,
        "norm.batches": np.array(10**9 + seed),
        "empty": np.zeros((0, 3), np.float32),
        "half": (rng.integers(-64, 64, 7) / 16).astype(np.float16),
        "scale": np.array(0.5),
        "a.mask": rng.random(4) < 0.5,
    }


def test_a_weighted_sum_keeps_names_order_and_shapes(fresh):
    plain = [state_dict(seed) for seed in range(3)]
    a, b, c = (fresh.public.encrypt_model(model, FLOATS) for model in plain)
    total = sum([np.int64(2) * a, b * 3]) - c
    total = pickle.loads(pickle.dumps(EncryptedModel.from_bytes(fresh.public, total.to_bytes())))
    assert (total.weight, total.headroom, total.size, total.clipped) == (6, 2, 43, None)
    assert total.shapes == {name: array.shape for name, array in plain[0].items()}

    result = fresh.decrypt(total)
    assert list(result) == list(plain[0])
    for name, array in result.items():
        kind = np.float64 if plain[0][name].dtype.kind == "f" else np.int64
        x, y, z = (model[name].astype(kind) for model in plain)
        np.testing.assert_array_equal(array, np.asarray(2 * x + 3 * y - z), strict=True)
        assert isinstance(array, np.ndarray) and array.flags.writeable


def test_a_list_comes_back_as_a_list_also_among_other_items(fresh):
    model = fresh.public.encrypt_model([[0, 1], np.array([[7]])], [FLOATS, COUNTS])
    assert model.layouts == {0: FLOATS, 1: COUNTS}
    layers, vector = fresh.decrypt([model, fresh.public.encrypt([3], COUNTS)])
    assert_same([layers, vector], [[np.array([0.0, 1.0]), np.array([[7]])], np.array([3])])


def round_trip(key, arrays, layout=FLOATS, **options):
    data = key.public.encrypt_model(arrays, layout, **options).to_bytes()
    return key.decrypt(EncryptedModel.from_bytes(key.public, data))


W, B = np.array([[0.5, -1.0]]), np.array([2.0])


@pytest.mark.parametrize(
    "arrays",
    [
        {"params": {"dense": {"w": W, "b": B}, "out": {"w": W}}, "step": np.array(10**9)},
        {"params": {"w": W}, "batch_stats": {}},
        {"blocks": [{"w": W + at / 8} for at in range(12)], "ragged": [W, B]},
        [[W, B], B, {"w": W}],
        {"a.b": W, "a/b": B, "a›b": W, "a": {"b": B}, "›a›b": W, "#0": {"#0": B, "%23›": W}},
    ],
)
def test_nested_dicts_and_lists_come_back_as_they_were(fresh, arrays):
    assert_same(round_trip(fresh, arrays), arrays)
    np.testing.assert_equal(round_trip(fresh, arrays, sort=True), arrays)


def test_a_list_that_forms_one_array_is_one_layer(fresh):
    assert_same(round_trip(fresh, {"a": [B, B]}), {"a": np.array([B, B])})


def test_a_nested_layer_goes_by_its_path(fresh):
    arrays = {"net": {"w": W, "steps": np.array(99)}, "counts": {"a": [1], "b": [2]}, "none": {}}
    model = fresh.public.encrypt_model(
        arrays, {"net": FLOATS, "counts": {"a": COUNTS, "b": FLOATS}}
    )
    assert model.shapes["net", "w"] == (1, 2)
    assert (model.layouts["counts", "a"], model.layouts["counts", "b"]) == (COUNTS, FLOATS)
    assert (
        fresh.decrypt(model + fresh.public.encrypt_model(arrays, model.layouts))["net"]["steps"]
        == 198
    )
    with pytest.raises(paillierd.OutOfRangeError) as caught:
        fresh.public.encrypt_model({"z": [B, W], "a": [B, {"w": 5 * W}]}, FLOATS, sort=True)
    assert caught.value.index == ("a", 1, "w", 0, 1)


def test_layers_in_another_order_add_once_sorted(fresh):
    ours, theirs = {"w": W, "b": B, "n": {"y": B, "x": W}}, {"n": {"x": W, "y": B}, "b": B, "w": W}
    with pytest.raises(paillierd.LayoutError, match="another order.*sort=True"):
        sum(fresh.public.encrypt_model(arrays, FLOATS) for arrays in (ours, theirs))
    total = sum(fresh.public.encrypt_model(arrays, FLOATS, sort=True) for arrays in (ours, theirs))
    assert_same(fresh.decrypt(total), {"b": 2 * B, "w": 2 * W, "n": {"x": 2 * W, "y": 2 * B}})
    assert_same(round_trip(fresh, [B + at / 8 for at in range(12)], sort=True)[2], B + 0.25)


def test_tensors_are_taken_without_torch(fresh):
    values = np.array([0.5, -1.25])
    tensors = [
        Tensor(values, "torch.float64", "grad", "cuda"),
        Tensor(values, "torch.bfloat16", "grad"),
        Tensor(np.array(2**40 + 1), "torch.int64"),
    ]
    result = fresh.decrypt(fresh.public.encrypt_model(iter(tensors), FLOATS))
    assert_same(result, [values, values, np.array(2**40 + 1)])
    assert "torch" not in sys.modules


def test_hundreds_of_tiny_layers_share_ciphertexts_and_progress_counts_values(fresh):
    layers, encrypted, decrypted = [np.array([at / 128]) for at in range(500)], [], []
    model = fresh.public.encrypt_model(layers, FLOATS, progress=lambda *x: encrypted.append(x))
    assert len(model.to_bytes()) < len(fresh.public.encrypt(layers, FLOATS).to_bytes()) + 14 * 500
    assert_same(fresh.decrypt(model, progress=lambda *x: decrypted.append(x)), layers)
    assert encrypted[-1] == decrypted[-1] == (500, 500)


def test_the_rust_clients_sample_opens(key):
    sample = Path(__file__).parents[2] / "rust/tests/samples/v1.pdem"
    layers = key.decrypt(EncryptedModel.from_bytes(key.public, sample.read_bytes()))
    assert list(layers) == ["conv.weight", "norm.batches", "vide·", "conv.bias"]
    assert_same(layers["norm.batches"], np.array(-297))


def test_a_value_out_of_range_is_named_and_clipping_is_counted(fresh):
    arrays = {"a": np.zeros(3), "b": np.array([[0, 4.0], [-5, 9]]), "c": np.uint64([2**63, 1])}
    layouts = {"c": COUNTS, "b": FLOATS, "a": FLOATS}
    with pytest.raises(paillierd.OutOfRangeError, match="'b', 1, 0") as caught:
        fresh.public.encrypt_model(arrays, layouts)
    assert caught.value.index == ("b", 1, 0)

    model = fresh.public.encrypt_model(arrays, layouts, clip=True)
    assert model.clipped == 3
    assert [x.tolist() for x in fresh.decrypt(model).values()][1:] == [[[0, 4], [-4, 4]], [9, 1]]
    with pytest.raises(paillierd.OutOfRangeError, match="'nan'"):
        fresh.public.encrypt_model({"nan": np.nan}, FLOATS, clip=True)


@pytest.mark.parametrize(
    "arrays, layout, error, why",
    [
        ({"a": 1.0, "b": 1.0}, {"a": FLOATS}, paillierd.LayoutError, "'b' has no layout"),
        ({"a": 1.0}, {"a": FLOATS, "b": FLOATS}, paillierd.LayoutError, "'b', and no such"),
        ({"a": [0.5]}, COUNTS, paillierd.LayoutError, "layer 'a'"),
        ({"a": [1j]}, FLOATS, paillierd.LayoutError, "layer 'a'"),
        ({"a": {"b": 1j}}, FLOATS, paillierd.LayoutError, r"layer \('a', 'b'\)"),
        ({"a": {"b": 1, "c": 1}}, {"a": {"b": COUNTS}}, paillierd.LayoutError, "'c'.* has no"),
        ({"a": [[1.0], [1.0, 2.0]]}, FLOATS, paillierd.LayoutError, "do not form one array"),
        ([np.ma.array([1.0], mask=True)], FLOATS, ValueError, r"\(0, 0\) is masked"),
        ({0: 1.0}, FLOATS, TypeError, "name"),
        ({"": 1.0}, FLOATS, TypeError, "name"),
        (np.zeros((2, 2)), FLOATS, TypeError, "dict or list"),
        ({}, FLOATS, paillierd.FormatError, "0 layers"),
    ],
)
def test_what_is_no_model_is_refused(fresh, arrays, layout, error, why):
    with pytest.raises(error, match=why):
        fresh.public.encrypt_model(arrays, layout)


def test_what_does_not_belong_together_is_refused(fresh, key):
    model = fresh.public.encrypt_model({"a": [1.0], "b": [1.0]}, FLOATS)
    vector = fresh.public.encrypt([1.0, 1.0], FLOATS)
    for error, why, mistake in [
        (TypeError, "operand", lambda: model + vector),
        (TypeError, "operand", lambda: vector - model),
        (paillierd.HeadroomError, "9", lambda: 9 * model),
        (paillierd.WrongKeyError, "different key", lambda: key.decrypt(model)),
        (
            paillierd.FormatError,
            "PDEM",
            lambda: EncryptedModel.from_bytes(fresh.public, vector.to_bytes()),
        ),
        (
            paillierd.LayoutError,
            'layer "b" has the shapes',
            lambda: model + fresh.public.encrypt_model({"a": [1.0], "b": 1.0}, FLOATS),
        ),
    ]:
        with pytest.raises(error, match=why):
            mistake()
