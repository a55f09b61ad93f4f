"""Encrypted rows against numpy on the same values in clear."""

import copy
import pickle
import signal
import threading

import numpy as np
import paillierd
import pandas as pd
import pytest
from paillierd import BlindedRows, EncryptedRows, Layout
from scipy import sparse
from support import assert_same

# Eighths keep every sum and product exact.
RANDOM = np.random.default_rng(1)
G = RANDOM.integers(-8, 9, 12) / 8
GH = RANDOM.integers(-8, 9, (12, 2)) / 8
X = RANDOM.integers(-99, 99, (12, 3)) / 8 * (RANDOM.random((12, 3)) < 0.6)
BINS = RANDOM.integers(0, 4, (12, 3))
FLOATS = Layout(bound=1, precision=1e-6, addends=1)


@pytest.fixture(scope="module")
def g(fresh):
    return fresh.public.encrypt_rows(G, FLOATS)


@pytest.fixture(scope="module")
def gh(fresh):
    return fresh.public.encrypt_rows(GH, FLOATS)


def assert_decrypts(key, rows, expected):
    assert rows.shape == np.shape(expected)
    assert_same(key.decrypt(rows), expected + 0)
    assert_same(key.decrypt(pickle.loads(pickle.dumps(rows))), expected + 0)


def histograms(values, bins, buckets):
    return np.tensordot(bins[..., None] == np.arange(buckets), values, (0, 0))


@pytest.mark.parametrize(
    "formula",
    [
        *("g", "gh", "-gh", "g + g", "gh - gh[::-1]", "gh + gh[0]", "sum([g, g * 0.5, g])"),
        *("X.T @ g", "X.T @ gh", "X[:, 0] @ g", "X[:, 0] @ gh", "g @ X", "g @ X[:, 1]"),
        *("X.T.tolist() @ gh", "X.T.astype('f4') @ g", "BINS.T @ g", "(X.T > 0) @ gh"),
        *("X[:, :0].T @ gh", "X[:0].T @ gh[:0]", "X.T @ (0.25 * g - X[:, 0] + 1)"),
        *("g * X[:, 0]", "X.T * g", "gh * X[:, :1]", "np.float32(0.5) * gh", "gh * -3"),
        *(
            "gh + X[:, :2]",
            "gh + [1, -2]",
            "1.5 - gh",
            "X[:, :2] - gh",
            "g - BINS[:, 0].astype('u1')",
        ),
        *("g[:, None] + X", "g[3]", "gh[-1]", "gh[2:9:3]", "gh[[5, 5, 0]]", "gh[X[:, 0] > 0]"),
        *("gh[BINS]", "gh[3, :]", "gh[..., :]", "gh[[]]", "gh[BINS][:, 1]", "list(gh)[4]"),
        *(
            "g.sum()",
            "np.sum(g)",
            "gh.sum(0)",
            "gh[BINS].sum(1)",
            "gh[BINS].sum(-3)",
            "g[:0].sum()",
        ),
    ],
)
def test_arithmetic_and_indexing_are_numpys(fresh, g, gh, formula):
    plain = {"np": np, "X": X, "BINS": BINS}
    expected = eval(formula, plain | {"g": G, "gh": GH})
    assert_decrypts(fresh, eval(formula, plain | {"g": g, "gh": gh}), expected)


def test_integers_stay_exact_or_say_that_they_do_not_fit(fresh):
    values = np.array([[2**40 + 1, -1], [3, 2**62]])
    rows = fresh.public.encrypt_rows(values, Layout(bound=2**62, addends=1))
    assert_decrypts(fresh, [2**20, -1] @ rows, [2**20, -1] @ values)
    assert_decrypts(fresh, rows * 0.5, values * 0.5)
    with pytest.raises(paillierd.PlaintextOverflowError, match=r"item \(1, 1\) does not fit 64"):
        fresh.decrypt(rows * 2)


@pytest.mark.parametrize("kind", ["csr_matrix", "csc_array", "coo_array", "lil_matrix"])
def test_sparse_features(fresh, g, gh, kind):
    features = getattr(sparse, kind)(X)
    assert_decrypts(fresh, features.T @ gh, X.T @ GH)
    assert_decrypts(fresh, g @ features, G @ X)
    assert_decrypts(fresh, gh.bucket_sums(getattr(sparse, kind)(BINS), 4), histograms(GH, BINS, 4))


def test_a_sparse_vector_and_repeated_entries(fresh, gh):
    assert_decrypts(fresh, sparse.coo_array(X[:, 0]) @ gh, X[:, 0] @ GH)
    repeated = sparse.csr_array(([1.0, 2.0, 4.0], [5, 1, 5], [0, 3]), (1, 12))
    assert_decrypts(fresh, repeated @ gh, repeated @ GH)
    assert repeated.nnz == 3


def test_data_frames(fresh, g, gh):
    frame = pd.DataFrame({"a": X[:, 0], "b": pd.array(BINS[:, 0], "Int64"), "c": X[:, 2] > 0})
    numbers = frame.to_numpy(float)
    assert_decrypts(fresh, gh.weighted_sums(frame.T), numbers.T @ GH)
    assert_decrypts(fresh, g @ frame, G @ numbers)
    assert_decrypts(fresh, frame.a * g + frame.b, X[:, 0] * G + BINS[:, 0])
    assert_decrypts(fresh, gh[frame.c] * frame[frame.c][["a"]], (GH * X[:, :1])[X[:, 2] > 0])


def test_histograms_and_their_siblings(fresh, g, gh):
    left = X[:, 0] > 0
    expected = histograms(GH, BINS, 5)
    assert_decrypts(fresh, gh.bucket_sums(BINS, 5, cumulative=True), expected.cumsum(1))
    assert_decrypts(fresh, g.bucket_sums(BINS[:, 0], 4), histograms(G, BINS[:, 0], 4))
    assert_decrypts(fresh, gh.bucket_sums(BINS, 5).sum(), expected.sum((0, 1)))
    sibling = gh.bucket_sums(BINS, 5) - gh[left].bucket_sums(BINS[left], 5)
    assert_decrypts(fresh, sibling, histograms(GH[~left], BINS[~left], 5))


def test_missing_values_go_to_the_stated_bin_or_nowhere(fresh, gh):
    absent = X == 0
    with_nan = np.where(absent, np.nan, BINS)
    nullable = pd.DataFrame(with_nan).astype("Int64")
    for bins in (with_nan, nullable, np.ma.array(BINS, mask=absent)):
        for missing in (0, 4, -1):
            expected = histograms(GH, np.where(absent, missing, BINS), 5)
            assert_decrypts(fresh, gh.bucket_sums(bins, 5, missing=missing), expected)
    marked = np.where(absent, 255, BINS).astype(np.uint8)
    assert_decrypts(fresh, gh.bucket_sums(marked, 4, missing=255), histograms(GH, marked, 4))


def test_the_methods_take_other_limits_and_the_values_decide_none(fresh, g):
    assert_decrypts(fresh, g.weighted_sums(X.T * 2**40, bound=2**44, precision=1), X.T @ G * 2**40)
    assert_decrypts(fresh, g.multiply(2**-40, bound=1, precision=2**-40), G * 2**-40)
    assert_decrypts(fresh, g.add(2**31, bound=2**31), G + 2**31)
    for result in (X.T @ g, 0 * X.T @ g, sparse.csr_array(X.T) @ g):
        assert (result.bound, result.precision) == (12 * 2**30, 2**-52)


def test_blinding_and_nesting(fresh, g, gh):
    blinded, blinding = (X.T @ gh).blind()
    received = BlindedRows.from_bytes(fresh.public, blinded.to_bytes())
    assert_same(blinding.remove(fresh.decrypt(received)), X.T @ GH + 0)
    both = fresh.decrypt({"blinded": [pickle.loads(pickle.dumps(blinded))], "rows": (g, gh)})
    assert_same(blinding.remove(both["blinded"][0]), X.T @ GH + 0)
    assert_same(both["rows"], (G, GH))
    with pytest.raises(TypeError, match="secret"):
        pickle.dumps(blinding)


def test_what_leaves_is_packed_and_masked_unless_it_is_to_be_computed_on(fresh, gh):
    assert gh.to_bytes() == gh.to_bytes()
    result = gh[::-1]
    assert pickle.dumps(result) != pickle.dumps(result)
    assert len(result.to_bytes()) < 400 < len(gh.to_bytes())
    with pytest.raises(paillierd.LayoutError, match="rerandomize"):
        X.T @ pickle.loads(pickle.dumps(result))
    sent = result.rerandomize().to_bytes()
    assert sent[-32 - 256 : -32] not in gh.to_bytes()
    for rows in (EncryptedRows.from_bytes(fresh.public, sent), copy.deepcopy(result)):
        assert_decrypts(fresh, X.T @ rows, X.T @ GH[::-1])


def spoiled(array, value):
    array = array.astype(float)
    array[7, 1] = value
    return array


@pytest.mark.parametrize(
    "mistake, error, message",
    [
        ("gh[:, 0]", "LayoutError", "share one ciphertext"),
        ("gh[:, ::-1]", "LayoutError", "share one ciphertext"),
        ("gh[:2, 0]", "LayoutError", "share one ciphertext"),
        ("gh * [1, 2]", "LayoutError", r"x\[:, None\]"),
        ("gh[:2] @ X[:2]", "LayoutError", "plain @ rows"),
        ("gh.sum(1)", "LayoutError", "share one ciphertext"),
        ("gh.sum(2)", "LayoutError", "no axis 2"),
        ("gh + g", "LayoutError", "columns differ"),
        ("g + g[1:]", "LayoutError", r"\(12,\) and \(11,\)"),
        ("X @ g", "LayoutError", r"\[sums, 12\]"),
        ("gh[12]", IndexError, "out of bounds"),
        ("g * g", TypeError, "in clear"),
        ("g / 2", TypeError, "divide after"),
        ("X.T.dot(g)", TypeError, "plain @ rows"),
        ("np.cumsum(g)", TypeError, "cannot look inside"),
        ("pd.DataFrame(X).T @ g", TypeError, r"weighted_sums\(frame\)"),
        ("sparse.csr_matrix(X.T) * g", TypeError, "only with @"),
        ("g * 1e-12", "LayoutError", "round to 0"),
        ("g * 'a'", "LayoutError", "of type"),
        ("np.ma.masked_less(X.T, 0) * g", ValueError, "masked"),
        ("spoiled(X, np.nan).T @ g", "OutOfRangeError", r"item \(1, 7\) .* NaN"),
        ("spoiled(X, 2**31).T @ g", "OutOfRangeError", r"item \(1, 7\) .* give a bound"),
        ("sparse.csr_array(spoiled(X, np.inf)).T @ g", "OutOfRangeError", r"item \(1, 7\)"),
        ("sparse.csr_array(spoiled(X, np.nan)).T @ g", "OutOfRangeError", r"item \(1, 7\) .* NaN"),
        ("gh + [0, np.inf]", "OutOfRangeError", "item 1 "),
        ("gh.bucket_sums(spoiled(BINS, 4), 4)", "OutOfRangeError", r"item \(7, 1\) is no bin"),
        ("gh.bucket_sums(spoiled(BINS, -1), 4)", "OutOfRangeError", r"item \(7, 1\) is no bin"),
        ("gh.bucket_sums(spoiled(BINS, 0.5), 4)", "OutOfRangeError", r"item \(7, 1\) is no bin"),
        ("gh.bucket_sums(spoiled(BINS, np.nan), 4)", "OutOfRangeError", r"\(7, 1\) .* missing="),
        ("gh.bucket_sums(BINS.T, 4)", "LayoutError", "a line for each"),
        ("gh.bucket_sums(BINS, 10**9)", "LayoutError", "too large"),
        ("gh" + " * 0.5" * 8, "HeadroomError", "could take 518 bits, and the key has 479"),
        ("public.encrypt_rows(spoiled(GH, 2), FLOATS)", "OutOfRangeError", r"item \(7, 1\)"),
        ("public.encrypt_rows(np.zeros((1, 50)), FLOATS)", "HeadroomError", "fewer columns"),
        ("public.encrypt_rows(0.5, FLOATS)", "LayoutError", "one dimension"),
        ("key.decrypt([g.blind()[0]])", "WrongKeyError", "item 0"),
        ("key.decrypt(g)", "WrongKeyError", "different key"),
        ("key.raw_decrypt(g)", TypeError, "pass it to decrypt"),
        ("EncryptedRows.from_bytes(public, g.to_bytes()[:-1])", "FormatError", "cut short"),
    ],
)
def test_mistakes_are_named(fresh, key, g, gh, mistake, error, message):
    with pytest.raises(getattr(paillierd, str(error), error), match=message):
        eval(mistake, globals() | {"g": g, "gh": gh, "key": key, "public": fresh.public})


def test_other_threads_run_and_ctrl_c_stops_the_work(g):
    seen, main = [], threading.get_ident()
    many = g[np.zeros(100_000, int)]
    started = threading.Event()

    def interrupt():
        started.wait()
        signal.pthread_kill(main, signal.SIGINT)

    def watch(done, total):
        seen.append(done / total)
        started.set()

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        many.rerandomize(progress=watch)
    assert max(seen) < 1
