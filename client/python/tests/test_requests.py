"""What the server sees of a key's settings, and of a pool of processes."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from hashlib import sha256

import paillierd
import pytest
from support import PATIENCE


def test_a_hint_is_sent_only_on_request(own_server, public):
    ciphertexts = [public.raw_encrypt(m, r_value=1) for m in range(300)]
    with own_server("--danger-no-auth") as server:
        key = paillierd.Client(server.endpoint).key("k")

        def outcomes(key):
            def counts():
                return [server.metric("hints_total", outcome) for outcome in ["hit", "miss"]]

            before = counts()
            assert key.raw_decrypt(ciphertexts) == list(range(300))
            return [now > then for now, then in zip(counts(), before, strict=True)]

        none, hit, miss = [False, False], [True, False], [False, True]
        for bits, expected in [(0, none), (16, hit), (2, miss), ("learn", hit)]:
            hinted = key.with_hint(bits)
            assert outcomes(hinted) == outcomes(pickle.loads(pickle.dumps(hinted))) == expected
        assert outcomes(key) == outcomes(key.with_hint("learn").with_hint(0)) == none
    for bad, error in [(-1, ValueError), (2**32, ValueError), ("16", ValueError), (1.5, TypeError)]:
        with pytest.raises(error):
            key.with_hint(bad)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_pools_worker_fetches_the_key_once(own_server, public, start):
    with own_server("--danger-no-auth") as server:
        key = paillierd.Client(server.endpoint).key("k")
        items = [public.encrypt(m) for m in range(20)]
        with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
            assert list(pool.map(key.decrypt, items, timeout=PATIENCE)) == list(range(20))
            # Once in each process, and now and then to compare g.
            assert 2 <= server.metric("requests_total", "GetPublicKey") < 10
            assert server.metric("connections") == 2


def test_a_list_of_small_vectors_and_models_takes_a_call_for_each_kind(own_server):
    layout = paillierd.Layout(bound=999, addends=1)
    with own_server("--danger-no-auth") as server:
        key = paillierd.Client(server.endpoint).key("k")
        encrypt, encrypt_model = key.public.encrypt, key.public.encrypt_model
        items = {
            at: (
                encrypt([at, -at], layout),
                encrypt_model({"w": [at]}, layout),
                encrypt([], layout),
            )
            for at in range(200)
        }
        for at, (vector, model, empty) in key.decrypt(items).items():
            assert (vector.tolist(), model["w"].tolist(), empty.size) == ([at, -at], [at], 0)
        assert server.metric("requests_total", "Decrypt") == 2


def test_the_faulty_vector_of_a_list_is_named(key):
    def ending_with(ciphertext, vector):
        body = vector.to_bytes()[: -32 - 256] + ciphertext.to_bytes(256, "big")
        return paillierd.EncryptedVector.from_bytes(key.public, body + sha256(body).digest())

    good = key.public.encrypt(range(20), paillierd.Layout(bound=2**60, addends=1))
    with pytest.raises(paillierd.InvalidCiphertextError) as caught:
        key.decrypt({"a": good, "b": [good, ending_with(key.public.n, good)]})
    assert caught.value.index == ("b", 1, 1)
    with pytest.raises(paillierd.FormatError, match="^item 2: invalid .* ciphertext 1 was damaged"):
        key.decrypt([good, good, ending_with(2, good), good])


def test_copies_of_a_public_key_share_one_table(fresh):
    vector = fresh.public.encrypt([1], paillierd.Layout(bound=1, addends=1))
    copies = [pickle.loads(pickle.dumps(x)) for x in [fresh.public, fresh, vector]]
    assert copies[0]._native is copies[1].public._native is copies[2]._public._native
