"""Live phe: its own decryption is the oracle."""

import pickle
import random

import numpy as np
import paillierd
import phe
import pytest
from support import assert_same, encrypt_residue


def test_a_new_key_moves_in_and_one_line_changes(server):
    public, private = phe.generate_paillier_keypair(n_length=1024)
    key = server.adopt(pickle.dumps(private))
    a, b = public.encrypt(3.25), public.encrypt(-7)
    results = [a, b, a + b, a * 0.1, b / 3, a - a, public.encrypt(1e20), public.encrypt(-1e-300)]
    assert_same(key.decrypt(results), [private.decrypt(x) for x in results])
    assert_same(key.decrypt(encrypted_number=a), 3.25)


def test_any_mantissa_and_exponent(key, private, public):
    rng = random.Random(1)
    numbers = []
    for _ in range(300):
        mantissa = rng.choice([1, -1]) * rng.getrandbits(rng.choice([1, 53, 54, 64, 200, 1000]))
        numbers.append(encrypt_residue(public, mantissa, rng.randint(-520, 8)))
    assert_same(key.decrypt(numbers), [private.decrypt(x) for x in numbers])


def test_containers_keep_their_shape(key, public):
    one, half, big = (public.encrypt(x) for x in [1, 0.5, 2**70 + 1])
    assert_same(key.decrypt([[one], (half, []), big]), [[1], (0.5, []), 2**70 + 1])
    assert key.decrypt({"w": [half], "b": one}) == {"w": [0.5], "b": 1}
    assert_same(key.decrypt(x for x in [one, half]), [1, 0.5])
    assert_same(key.decrypt([]), [])
    assert_same(key.decrypt(np.array(half)), np.array(0.5))
    assert_same(key.decrypt(np.empty((0, 3), object)), np.empty((0, 3)))


def test_an_array_gets_a_numeric_type_only_if_that_is_exact(key, public):
    for values, dtype in [
        ([1, -(2**63)], np.int64),
        ([1, 0.5], np.float64),
        ([1, 2**63], object),
        ([2**53 + 1, 0.5], object),
    ]:
        encrypted = np.array([public.encrypt(x) for x in values])
        assert_same(key.decrypt(encrypted), np.array(values, dtype))


def test_it_stands_in_for_the_private_key(key, private, public):
    number = key.public_key.encrypt(-2.5)
    assert key.public_key == public
    assert_same(key.raw_decrypt(number.ciphertext()), private.raw_decrypt(number.ciphertext()))
    ours, theirs = key.decrypt_encoded(number), private.decrypt_encoded(number)
    assert (type(ours), vars(ours)) == (type(theirs), vars(theirs))

    keyring = phe.PaillierPrivateKeyring()
    keyring.add(key)
    assert keyring.decrypt(number) == phe.PaillierPrivateKeyring([key]).decrypt(number) == -2.5
    assert isinstance(key, paillierd.Key)
    assert not hasattr(key, "p")
    assert key != private and private != key and (private == key) is False
    assert key not in [private] and private not in [key]


@pytest.mark.parametrize("method", ["decrypt", "decrypt_encoded", "raw_decrypt"])
@pytest.mark.parametrize("argument", [1.5, "7", b"7", None])
def test_it_refuses_what_phe_refuses(key, private, method, argument):
    for holder in [private, key]:
        with pytest.raises(TypeError):
            getattr(holder, method)(argument)


def test_decrypting_leaves_a_sum_as_it_was(key, public):
    total = public.encrypt(1) + public.encrypt(2)
    before = dict(vars(total))
    assert key.decrypt(total) == 3
    assert vars(total) == before


def test_a_subclass_is_recognised(key, public):
    class Gradient(phe.EncryptedNumber):
        pass

    assert key.decrypt(Gradient(public, public.raw_encrypt(5))) == 5


def test_a_key_with_a_random_g_refuses_phe(client):
    key = client.key("bigint-1024-randomg")
    with pytest.raises(paillierd.WrongKeyError, match=r"g = n \+ 1"):
        key.decrypt(phe.PaillierPublicKey(key.public.n).encrypt(1))
    with pytest.raises(paillierd.WrongKeyError):
        key.public_key.encrypt(1)


def test_an_error_names_the_item_at_any_depth(key, public):
    good, overflowed = public.encrypt(1), encrypt_residue(public, public.n // 2)
    for bad, error in [
        (overflowed, paillierd.PlaintextOverflowError),
        (phe.EncryptedNumber(public, public.n), paillierd.InvalidCiphertextError),
    ]:
        with pytest.raises(error, match=r"^item \('w', 1, 0\) ") as raised:
            key.decrypt({"b": good, "w": np.array([[good, good], [bad, good]])})
        assert pickle.loads(pickle.dumps(raised.value)).index == ("w", 1, 0)
    with pytest.raises(TypeError, match="^item 1 is of type int.*raw_decrypt"):
        key.decrypt([good, 5])


@pytest.mark.parametrize("bits", [1, 8, 64, 700])
def test_max_bits_is_exact_at_both_ends(key, public, bits):
    limit = 1 << (bits - 1)
    inside = [encrypt_residue(public, x) for x in [-limit, limit - 1]]
    assert key.decrypt(inside, max_bits=bits) == [-limit, limit - 1]
    for outside in [-limit - 1, limit]:
        with pytest.raises(paillierd.PlaintextOverflowError, match="^item 40 does not fit"):
            key.decrypt([*inside * 20, encrypt_residue(public, outside)], max_bits=bits)


@pytest.mark.parametrize("bits", [0, -1, 1025])
def test_max_bits_must_make_sense(key, bits):
    with pytest.raises(ValueError, match="max_bits must be"):
        key.raw_decrypt(1, max_bits=bits)


@pytest.mark.parametrize("exponent", [10**10, -(10**10), 10**400, np.int64(-(2**63))])
def test_an_exponent_that_phe_would_hang_on_is_refused(key, public, exponent):
    number = phe.EncryptedNumber(public, public.raw_encrypt(1), exponent)
    with pytest.raises(paillierd.PlaintextOverflowError, match="item 1 .* exponent"):
        key.decrypt([public.encrypt(1), number])
    assert key.decrypt_encoded(number).exponent == exponent
