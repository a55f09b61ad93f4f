"""What goes wrong for the users of other Paillier libraries, and what happens here instead."""

import json
import math
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import gmpy2
import numpy as np
import paillierd
import phe
import pytest
from support import assert_same, encrypt_residue, native, numbers, phe_private_key


def test_repeated_float_products_are_right_or_an_error(key, public):
    number, expected, refused = public.encrypt(0.7), 0.7, 0
    for _ in range(40):
        number, expected = number * 0.9, expected * 0.9
        try:
            assert key.decrypt(number, max_bits=900) == pytest.approx(expected)
        except paillierd.PlaintextOverflowError:
            refused += 1
    assert refused == 25


def test_a_wrap_that_phe_misses_is_caught_by_max_bits(key, private, public):
    missed = 0
    for large in range(1, 31):
        total = public.encrypt(float(large)) + public.encrypt(1e-300)
        with pytest.raises(paillierd.PlaintextOverflowError):
            key.decrypt(total, max_bits=512)
        try:
            missed += private.decrypt(total) != large
        except OverflowError:
            continue
    assert missed > 10


@pytest.mark.parametrize("max_bits", [None, 64])
def test_an_overflow_names_the_item_and_a_remedy_but_no_number(key, public, max_bits):
    for bad in [
        encrypt_residue(public, public.max_int + 1),
        encrypt_residue(public, public.n // 2),
    ]:
        with pytest.raises(OverflowError, match="^item 2 .*overflowed.*longer key") as raised:
            key.decrypt([public.encrypt(1), public.encrypt(2), bad], max_bits=max_bits)
        assert not re.search(r"\d{4}", repr(raised.value))


def test_a_mantissa_beyond_a_float_is_divided_exactly(client):
    key = client.key("phe-2048")
    for mantissa, expected in [(2**1100, 1.0), (-(2**1100) - 2**1047 - 1, -1.0000000000000002)]:
        assert_same(key.decrypt(encrypt_residue(key.public_key, mantissa, -275)), expected)
    with pytest.raises(paillierd.PlaintextOverflowError):
        key.decrypt(encrypt_residue(key.public_key, 2**1100, -1))


def test_keys_are_told_apart_by_value(key, fresh, public):
    rebuilt = phe.PaillierPublicKey(int(str(public.n)))
    assert key.decrypt(rebuilt.encrypt(5)) == 5
    with pytest.raises(paillierd.WrongKeyError, match="^item 1 .*different key"):
        key.decrypt([rebuilt.encrypt(5), fresh.public_key.encrypt(5)])


def test_max_bits_notices_bare_ciphertexts_of_another_key(key, fresh):
    for value in range(50):
        with pytest.raises(paillierd.ItemError):
            key.raw_decrypt(fresh.public_key.raw_encrypt(value), max_bits=128)


def test_every_kind_of_non_ciphertext_gets_one_and_the_same_error(key, private, public):
    n, good = public.n, public.raw_encrypt(1)
    shared_factor = public.raw_encrypt(2, r_value=private.p)
    messages = set()
    for bad in [0, n, n * n, n * n + 1, -1, -good, private.q, shared_factor]:
        with pytest.raises(paillierd.InvalidCiphertextError) as raised:
            key.raw_decrypt([good] * 30 + [bad, good])
        assert raised.value.index == (30,)
        messages.add(str(raised.value))
    assert len(messages) == 1


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "i4", "i8", "u8", "f2", "f4", "f8", "g", "O"])
def test_numpy_scalars_and_arrays_encrypt(fresh, dtype):
    layout, values = paillierd.Layout(bound=1, precision=2**-12, addends=1), np.array([0, 1], dtype)
    assert_same(fresh.decrypt(fresh.public.encrypt(values, layout)), np.array([0.0, 1.0]))
    assert_same(fresh.decrypt(fresh.public.encrypt(values[1], layout)), np.float64(1))


def test_any_kind_of_integer_decrypts(key, public):
    ciphertext = public.raw_encrypt(9)
    assert_same(key.raw_decrypt([gmpy2.mpz(ciphertext), np.int64(1)]), [9, 0])
    assert_same(key.raw_decrypt(np.array([[ciphertext], [1]])), np.array([[9], [0]], object))


def test_a_whole_matrix_goes_in_few_requests_and_keeps_its_order(server, key, public):
    values = np.random.default_rng(1).normal(size=(100, 100))
    encrypted = np.vectorize(lambda x: public.encrypt(x, r_value=1))(values)
    before = (server.folder / "audit").read_text().count("\n")
    assert_same(key.decrypt(encrypted.T), values.T)
    assert (server.folder / "audit").read_text().count("\n") - before < 50


def test_bare_json_numbers_are_read_exactly_and_never_written(server, private):
    key = server.adopt(json.dumps({"p": private.p, "q": private.q}).encode())
    assert key.public.n == private.public_key.n
    assert isinstance(json.loads(key.public.to_json())["n"], str)


def test_pheutil_files_work_as_they_are(server, tmp_path):
    def pheutil(*arguments):
        command = [sys.executable, "-m", "phe.command_line", *arguments]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout

    pheutil("genpkey", "--keysize", "1024", "private.json")
    key = server.adopt((tmp_path / "private.json").read_bytes())
    (tmp_path / "public.json").write_text(key.public.to_json())
    stored = json.loads(pheutil("encrypt", "public.json", "--", "-2"))
    assert key.decrypt(phe.EncryptedNumber(key.public_key, int(stored["v"]), stored["e"])) == -2


def test_a_key_without_primes_and_with_a_random_g(server):
    folder = "bigint-1024-randomg"
    key = server.adopt(native(folder, "private_key_no_primes.json"))
    assert key.public.n == phe_private_key(folder).public_key.n
    assert key.raw_decrypt(key.public.g) == 1


@pytest.mark.parametrize("base", [2, 10, 64])
def test_a_custom_base_is_stated(key, public, base):
    encoding = type("Encoding", (phe.EncodedNumber,), {"BASE": base, "LOG2_BASE": math.log2(base)})
    number = public.encrypt(encoding.encode(public, 0.5))
    assert key.decrypt(number, encoder=encoding) == 0.5
    assert key.decrypt_encoded(number, Encoding=encoding).decode() == 0.5
    assert key.decrypt(number) != 0.5


def test_a_lightphe_sum_of_mixed_signs_takes_its_sign_from_the_residue(client):
    folder = "lightphe-2046"
    dividend, _, divisor = numbers(folder, "ciphertexts")[20:23]
    residue, n = numbers(folder, "plaintexts")[20], client.key(folder).public.n
    signed = client.key(folder).raw_decrypt([dividend, divisor], signed=True)
    assert signed == [residue - n, 100_000]
    assert -10 < Fraction(*signed) < 0


def test_a_lightphe_scalar_float_is_a_residue_or_out_of_range(client):
    key, one_and_a_half = client.key("lightphe-2046"), numbers("lightphe-2046", "ciphertexts")[3]
    assert key.raw_decrypt(one_and_a_half) * 10 % key.public.n == 15
    with pytest.raises(paillierd.PlaintextOverflowError):
        key.raw_decrypt(one_and_a_half, max_bits=64)


def test_signed_reading_turns_at_half_of_n(key, public):
    half = public.n // 2
    ciphertexts = [public.raw_encrypt(m) for m in [public.n - 123, half, half + 1]]
    assert key.raw_decrypt(ciphertexts, signed=True) == [-123, half, -half]


def test_residues_lie_in_range_for_either_order_of_the_primes(server, private, public):
    p, q, n = private.p, private.q, public.n
    residues = [0, p - 1, p, q - 1, q, n - p, n - q, n - 1]
    for primes in [{"p": p, "q": q}, {"p": q, "q": p}]:
        key = server.adopt(json.dumps(primes).encode())
        assert key.raw_decrypt([public.raw_encrypt(m) for m in residues]) == residues


def test_the_exact_mantissa_and_exponent_are_on_offer(key, public):
    number = public.encrypt(5111.2834) * 74
    encoded = key.decrypt_encoded(number)
    assert encoded.encoding * Fraction(16) ** encoded.exponent == Fraction(5111.2834) * 74
    assert_same(key.decrypt(number), 378234.97160000005)


def test_one_librarys_key_serves_anothers_ciphertexts(server):
    key = server.adopt(native("fate-1024", "sk.pickle"))
    from_fate = pickle.loads(native("fate-1024", "ciphertexts.pickle"))
    ours = key.public.encrypt(3, paillierd.Layout(bound=3, addends=1))
    results = key.decrypt([key.public_key.encrypt(0.5), ours, from_fate])
    assert (results[0], results[1], results[2][2]) == (0.5, 3, -1.0)


def test_a_pickle_is_never_run(server, tmp_path):
    class Payload:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    with pytest.raises(AssertionError, match="unknown key format"):
        server.adopt(pickle.dumps(Payload()))
    assert not (tmp_path / "ran").exists()


def test_threads_share_a_key(fresh):
    public, layout = fresh.public_key, paillierd.Layout(bound=100, addends=1)

    def work(i):
        near_n = fresh.raw_decrypt(public.raw_encrypt(public.n - 1 - i))
        return near_n, fresh.decrypt(fresh.public.encrypt([i, -i], layout)).tolist()

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(work, range(100))) == [(public.n - 1 - i, [i, -i]) for i in range(100)]


def test_a_1024_bit_key_is_served_with_a_warning(server, key):
    assert key.public.n.bit_length() == 1024
    events = [json.loads(line) for line in (server.folder / "log").read_text().splitlines()]
    warned = [json.dumps(event) for event in events if event["level"] == "WARN"]
    assert any('"phe-1024"' in event for event in warned)
    assert not any('"phe-2048"' in event for event in warned)
