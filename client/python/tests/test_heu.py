"""Live sf-heu: its own decryption is the oracle."""

import numpy as np
import paillierd
import pytest
from heu import numpy as hnp
from heu import phe as heu
from support import assert_same


@pytest.fixture(scope="module", params=["ZPaillier", "IcPaillier", "FPaillier", "IPCL"])
def schema(request):
    return getattr(heu.SchemaType, request.param)


@pytest.fixture(scope="module")
def kit(schema):
    return hnp.setup(schema, 1024)


@pytest.fixture(scope="module")
def key(server, kit):
    return server.adopt(kit.secret_key().serialize())


def encrypt(kit, values, encoder=None):
    return kit.encryptor().encrypt(kit.array(values, encoder or heu.BigintEncoderParams()))


def test_lone_ciphertexts_give_signed_integers(key, kit, schema):
    evaluator, values = kit.evaluator().phe, [0, 1, -1, 2**300 + 1, -(2**900)]
    items = [kit.encryptor().phe.encrypt_raw(value) for value in values]
    items += [evaluator.sub(items[1], items[3]), evaluator.mul(items[1], heu.Plaintext(schema, 0))]
    assert_same(key.decrypt(items), [*values, -(2**300), 0])
    assert_same(key.decrypt(items[2]), kit.decryptor().phe.decrypt_raw(items[2]))
    assert key.decrypt_encoded(items[2]) == kit.decryptor().decrypt(items[2])


@pytest.mark.parametrize("shape", [(), (1,), (130,), (2, 3), (3, 1), (1, 3)])
def test_arrays_keep_their_shape_and_order(key, kit, schema, shape):
    values = np.random.default_rng(1).normal(size=shape)
    encoder = heu.FloatEncoder(schema)
    original = encrypt(kit, np.asarray(values), encoder)
    for array in [original, original.transpose()] if len(shape) == 2 else [original]:
        theirs = kit.decryptor().decrypt(array)
        assert_same(key.decrypt(array), theirs.to_numpy())
        assert_same(key.decrypt(array, encoder=encoder), theirs.to_numpy(encoder))
        assert_same(key.decrypt_encoded(array).to_numpy(encoder), theirs.to_numpy(encoder))


def test_every_encoder(key, kit, schema):
    for parameters, values in [
        (heu.BigintEncoderParams(), [5, -6]),
        (heu.IntegerEncoderParams(1000), [5, -6]),
        (heu.FloatEncoderParams(10**9), [0.1, -1e8 / 3]),
        (heu.BatchIntegerEncoderParams(), [[5, -6], [-(2**62), 7]]),
        (heu.BatchFloatEncoderParams(), [[0.5, -0.25], [-1.125, 3.0]]),
    ]:
        encoder = parameters.instance(schema)
        array = encrypt(kit, np.array(values), encoder)
        theirs = kit.decryptor().decrypt(array)
        for given in [encoder, parameters]:
            assert_same(key.decrypt(array, encoder=given), theirs.to_numpy(encoder))
        first = array[0] if array.ndim == 1 else array[0, 0]
        assert_same(
            key.decrypt(first, encoder=encoder), encoder.decode(kit.decryptor().decrypt(first))
        )


def test_an_empty_bin_of_a_batch_encoder(key, kit, schema):
    zero = kit.encryptor().phe.encrypt_raw(0)
    assert_same(key.decrypt(zero, encoder=heu.BatchIntegerEncoder(schema)), (0, 0))


def test_max_bits_names_the_cell(key, kit):
    array = encrypt(kit, np.array([[1, 2, 3], [4000, 5, 6]]))
    with pytest.raises(paillierd.PlaintextOverflowError) as raised:
        key.decrypt([array[0, 0], array], max_bits=8)
    assert raised.value.index == (1, 1, 0)


def test_max_bits_notices_another_key(fresh, kit):
    with pytest.raises(paillierd.ItemError):
        fresh.decrypt(encrypt(kit, np.array([1, 2])), max_bits=64)


def test_fpaillier_refuses_the_middle_third_as_heu_does(server):
    kit = heu.setup(heu.SchemaType.FPaillier, 1024)
    key = server.adopt(kit.secret_key().serialize())
    fifth = kit.encryptor().encrypt_raw(key.public.n // 5)
    too_large = kit.evaluator().add(fifth, fifth)
    with pytest.raises(heu.PheRuntimeError):
        kit.decryptor().decrypt_raw(too_large)
    with pytest.raises(paillierd.PlaintextOverflowError, match="^item 1 "):
        key.decrypt([fifth, too_large])


def test_another_scheme_is_refused(fresh):
    ciphertext = heu.setup(heu.SchemaType.Mock, 1024).encryptor().encrypt_raw(1)
    with pytest.raises(paillierd.FormatError, match="^item 0 belongs to another scheme"):
        fresh.decrypt([ciphertext])
