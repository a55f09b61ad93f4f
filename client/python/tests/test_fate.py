"""Live fate-utils: its own decryption is the oracle."""

import pickle
import random
import struct
from types import SimpleNamespace

import numpy as np
import paillierd
import pytest
from fate_utils import paillier
from support import assert_same


@pytest.fixture(scope="module")
def fate(server):
    sk, pk, coder = paillier.keygen(1024)
    return SimpleNamespace(
        pk=pk,
        coder=coder,
        key=server.adopt(pickle.dumps(sk)),
        encrypt=lambda values: pk.encrypt_encoded(coder.encode_f64_vec(np.array(values)), True),
        decrypt=lambda vector: coder.decode_f64_vec(sk.decrypt_to_encoded(vector)),
    )


def test_sums_and_products_with_negative_ciphertexts(fate):
    a, b = np.random.default_rng(1).normal(size=(2, 20))
    fresh = fate.encrypt(a)
    assert b"-" in bytes(fresh.__getstate__())
    total = fresh.add(fate.pk, fate.encrypt(b))
    product = total.mul(fate.pk, fate.coder.encode_f64_vec(b))
    vectors = [fresh, total, product, *map(paillier.CiphertextVector.zeros, [2, 0])]
    assert_same(fate.key.decrypt(vectors), [fate.decrypt(vector) for vector in vectors])


def test_rounding_of_any_mantissa_and_exponent(fate):
    rng = random.Random(1)
    # Halfway cases, and ones that FATE rounds twice on the way to a subnormal.
    cases = [
        (2**54 + 2, -1),
        (2**54 + 6, -1),
        (2**54 + 3, 0),
        (2**81 + 1, -289),
        (1, 256),
        (1, -300),
    ]
    for _ in range(400):
        bits = rng.choice([1, 53, 54, 55, 64, 200, 1000])
        cases.append(
            (rng.getrandbits(bits), rng.choice([-270, 0, 250]) - rng.randint(0, bits // 3))
        )
    state = struct.pack("<Q", 2 * len(cases))
    for mantissa, exponent in cases:
        for digits in [b"%x" % mantissa, b"%x" % -mantissa]:
            state += struct.pack("<iQ", 16, len(digits)) + digits + struct.pack("<i", exponent)
    plaintexts = paillier.PlaintextVector()
    plaintexts.__setstate__(state)
    vector = fate.pk.encrypt_encoded(plaintexts, False)
    assert_same(fate.key.decrypt(vector), fate.decrypt(vector))


def test_a_lone_ciphertext(fate):
    number = fate.pk.encrypt_encoded_scalar(fate.coder.encode_f64(-0.1), True)
    assert_same(fate.key.decrypt(number), -0.1)
    assert_same(fate.coder.decode_f64(fate.key.decrypt_encoded(number)), -0.1)


def test_its_coder_takes_the_encoded_result(fate):
    values = np.array([2**63 - 1, -(2**63), 0])
    vector = fate.pk.encrypt_encoded(fate.coder.encode_i64_vec(values), True)
    assert list(fate.coder.decode_i64_vec(fate.key.decrypt_encoded(vector))) == values.tolist()
    with pytest.raises(TypeError, match="decrypt_encoded"):
        fate.key.decrypt(vector, encoder=fate.coder)


def test_max_bits_notices_the_overflow_that_fate_misses(fate):
    total = fate.encrypt([1.0, 1.0]).add(fate.pk, fate.encrypt([2.0, 1e-300]))
    assert fate.decrypt(total)[1] != 1.0
    with pytest.raises(paillierd.PlaintextOverflowError, match="^item 1 "):
        fate.key.decrypt(total, max_bits=200)
