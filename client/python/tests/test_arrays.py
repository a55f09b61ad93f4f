"""Other libraries' arrays as input, and numpy's functions on encrypted objects."""

import ml_dtypes
import numpy as np
import paillierd
import pytest
from scipy import sparse
from support import Tensor, assert_same

FLOATS = paillierd.Layout(bound=4.0, precision=2**-10, addends=8)
VALUES = np.array([[0.5, 0.0], [0.0, -1.5]])


@pytest.mark.parametrize(
    "values",
    [
        VALUES.astype(ml_dtypes.bfloat16),
        VALUES.astype(ml_dtypes.float8_e4m3fn),
        VALUES.astype(ml_dtypes.float4_e2m1fn),
        [list(row) for row in VALUES.astype(ml_dtypes.bfloat16)],
        sparse.csr_matrix(VALUES),
        sparse.coo_array(VALUES),
        sparse.dok_array(VALUES),
        Tensor(VALUES, "torch.bfloat16", "grad", "cuda"),
        Tensor(VALUES, "torch.float32", "sparse"),
        [Tensor(row, "torch.bfloat16", "grad") for row in VALUES],
    ],
)
def test_a_vector_and_a_layer_take_narrow_and_sparse_arrays(fresh, values):
    vector, model = (
        fresh.public.encrypt(values, FLOATS),
        fresh.public.encrypt_model([values], FLOATS),
    )
    assert_same(fresh.decrypt([vector, model]), [VALUES, [VALUES]])


def test_narrow_and_sparse_integers_stay_integers(fresh):
    counts = np.array([[7, 0], [0, -8]])
    for values in [
        counts.astype(ml_dtypes.int4),
        sparse.csr_array(counts),
        Tensor(counts, "", "cuda"),
    ]:
        assert_same(fresh.decrypt(fresh.public.encrypt_model([values], FLOATS)), [counts])
        plain = fresh.raw_decrypt(fresh.public.raw_encrypt(values), signed=True)
        assert plain.tolist() == counts.tolist()


def test_tensorflows_sparse_tensors_are_told_to_be_made_dense(fresh):
    class SparseTensor:
        dense_shape = (2, 2)

    with pytest.raises(TypeError, match="make it dense"):
        fresh.public.encrypt_model({"embedding": SparseTensor()}, FLOATS)


@pytest.mark.parametrize(
    "function",
    [
        *(np.cumsum, np.sum, np.prod, np.max, np.argmax, np.transpose, np.flip, np.ravel, np.ndim),
        *(np.unique, np.any, np.count_nonzero, np.real, np.squeeze, np.zeros_like, np.nan_to_num),
        lambda x: np.roll(x, 1),
        lambda x: np.dot(x, [1, 2]),
        lambda x: np.hstack([x, x]),
        lambda x: np.append(x, x),
        lambda x: np.where([True, False], x, x),
    ],
)
def test_numpy_does_not_take_an_encrypted_array_for_one_number(fresh, function):
    for x in [fresh.public.encrypt(VALUES, FLOATS), fresh.public.encrypt_model([VALUES], FLOATS)]:
        with pytest.raises(TypeError, match="after decrypting"):
            function(x)


def test_numpy_still_collects_and_adds_whole_vectors(fresh):
    v, lone = fresh.public.encrypt(VALUES, FLOATS), fresh.public.encrypt(0.5, FLOATS)
    assert (np.shape(v), np.size(v)) == ((2, 2), 4)
    for total in [
        np.sum([v, v]),
        np.sum(np.array([v, v]), axis=0),
        np.stack([v, v]).sum(axis=0),
        np.append(np.array([v]), v).sum(),
        np.cumsum([v, v])[-1],
        np.dot([3, -1], [v, v]),
        np.dot(2, v),
    ]:
        assert_same(fresh.decrypt(total), 2 * VALUES)
    assert fresh.decrypt(np.sum(lone)) == 0.5
    assert_same(fresh.decrypt(np.hstack([lone, lone])), np.array([0.5, 0.5]))
