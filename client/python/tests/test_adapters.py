"""The adapters for FATE and SecretFlow, on their real cipher libraries and stand-ins for the rest.

`make test-frameworks` runs the frameworks themselves.
"""

import pickle
import sys
from types import ModuleType

import numpy as np
import paillierd.fate
import paillierd.secretflow
import pytest
from fate_utils import paillier as utils
from heu import numpy as hnp
from heu import phe
from paillierd._libraries import fate as objects

PAILLIER = """
class Coder:
    def __init__(self, coder): self.coder = coder
class SK:
    def decrypt_to_encoded(self, vec): ...
class PK:
    def __init__(self, pk): self.pk = pk
    def encrypt_encoded(self, vec, obfuscate): return self.pk.encrypt_encoded(vec, obfuscate)
    def encrypt_encoded_scalar(self, val, obfuscate): ...
def keygen(key_size): ...
class evaluator:
    def matmul(a, b, a_shape, b_shape, pk, coder, output_dtype): ...
    def rmatmul(a, b, a_shape, b_shape, pk, coder, output_dtype): ...
    def i_update(pk, a, b, positions, stride): ...
    def i_update_with_masks(pk, a, b, positions, masks, stride): ...
    def pack_squeeze(a, pack_num, shift_bit, pk): ...
"""
TABLE = """
def _lifted_mpwi_map_to_serdes(
    _f, input_key_serdes, input_value_serdes, output_key_serdes, output_value_serdes): return _f
def _lifted_sorted_binary_map_partitions_with_index_to_serdes(
    _f, left_value_serdes, right_value_serdes, output_value_serdes): return _f
"""
CIPHER = """
class PHECipherBuilder:
    def setup(self, options):
        from fate.arch.protocol.phe.paillier import keygen
        return keygen(options)
"""
HEU = """
class HEUActor:
    def __init__(self, heu_id, party, hekit, cleartext_type, encoder):
        self.hekit, self.evaluator = hekit, hekit.evaluator()
    def encrypt(self, data, heu_audit_log=None): return "stock"
    def getitem(self, data, item): return "stock"
    def do_binary_op(self, fn_name, data1, data2): ...
class HEUEvaluator(HEUActor):
    def __init__(self, heu_id, party, config, pk, cleartext_type, encoder):
        from heu import numpy
        HEUActor.__init__(self, heu_id, party, numpy.setup(pk), cleartext_type, encoder)
class HEUSkKeeper(HEUActor):
    def __init__(self, heu_id, config, cleartext_type, encoder): ...
    def decrypt(self, data): ...
    def decrypt_and_decode(self, data, edr): ...
    def secret_key(self): ...
class HEU:
    def init(self):
        self.evaluator = lambda pk, kind=HEUEvaluator: kind(0, "b", None, pk, None, None)
        return HEUSkKeeper(0, {"sk_keeper": {"party": "a"}, "he_parameters": self.he}, None, None)
"""
SOURCES = {
    "fate": "",
    "fate.arch.protocol.phe.paillier": PAILLIER,
    "fate.arch.protocol.phe.ou": "def keygen(key_size): ...",
    "fate.arch.computing.api._table": TABLE,
    "fate.arch.context._cipher": CIPHER,
    "secretflow": "",
    "secretflow.device.device.heu": HEU,
}


@pytest.fixture
def stock(monkeypatch):
    """Starts the frameworks afresh, as a new process would, perhaps with a change to their code."""

    def start(old="", new=""):
        paillierd.fate._mask_always.cache_clear()
        for name, source in SOURCES.items():
            monkeypatch.setitem(sys.modules, name, ModuleType(name))
            exec(source.replace(old, new), vars(sys.modules[name]))

    start()
    return start


def fate_keys(bits=1024):
    return sys.modules["fate.arch.context._cipher"].PHECipherBuilder().setup(bits)


def encrypt(public, plaintexts):
    return public.encrypt_encoded(plaintexts, obfuscate=False)


def assert_masked(vector, public):
    ciphertexts = objects.Vector(vector, public, None).ciphertexts
    assert len({c % public.n for c in ciphertexts} - {1}) == len(ciphertexts) > 0


@pytest.mark.parametrize("name", ["fresh", "fate-1024"])
def test_fate_computes_under_our_key_and_always_masks(stock, client, name):
    key, values = client.key(name), np.array([0.0, 0.0, -1.5, 1e-9, 3e20])
    paillierd.fate.install(key)
    private, public, coder = fate_keys()
    coder = coder.coder
    vector = encrypt(public, coder.encode_f64_vec(values))
    scalar = public.encrypt_encoded_scalar(coder.encode_f64(2.0), False)
    assert_masked(vector, key.public)
    assert_masked(utils.CiphertextVector.zeros(1).add_scalar(public.pk, scalar), key.public)

    total = vector.add_scalar(public.pk, scalar).mul_scalar(public.pk, coder.encode_f64(-0.5))
    plain = pickle.loads(pickle.dumps(private)).decrypt_to_encoded(total)
    assert list(coder.decode_f64_vec(plain)) == list((values + 2) * -0.5)


def test_a_task_brings_the_masks_to_a_stock_worker(stock, fresh):
    paillierd.fate.install(fresh)
    _, public, coder = fate_keys()
    table = sys.modules["fate.arch.computing.api._table"]
    lift_one, lift_two = (f for name, f in vars(table).items() if name.startswith("_lifted"))
    tasks = lift_one(encrypt, *[None] * 4), lift_two(encrypt, *[None] * 3)
    for sent in [pickle.dumps((task, public)) for task in tasks]:
        stock()
        task, public = pickle.loads(sent)
        assert_masked(task(public, coder.coder.encode_f64_vec(np.ones(3))), fresh.public)
    assert b"paillierd." not in pickle.dumps(public), "other parties unpickle only FATE's classes"


def test_a_party_without_a_key_masks_under_a_stock_one_and_makes_none(stock):
    paillierd.fate.install()
    private, inner, coder = utils.keygen(1024)
    public = sys.modules["fate.arch.protocol.phe.paillier"].PK(inner)
    vector = encrypt(public, coder.encode_i64_vec(np.array([-5, 5])))
    assert_masked(vector, paillierd.PublicKey(objects.modulus(inner)))
    assert list(coder.decode_i64_vec(private.decrypt_to_encoded(vector))) == [-5, 5]
    with pytest.raises(paillierd.ConfigError, match="pass one"):
        fate_keys()


def keeper(schema="paillier", bits=1024):
    device = sys.modules["secretflow.device.device.heu"].HEU()
    device.he = {"schema": schema, "key_pair": {"generate": {"bit_size": bits}}}
    return device.init()


def test_heu_computes_under_a_generated_or_an_imported_key(stock, client):
    for name in ["fresh", "phe-2048"]:
        paillierd.secretflow.install(client.key(name))
        ours = keeper()
        theirs = hnp.setup(pickle.loads(pickle.dumps(ours.hekit.public_key())))
        array = theirs.encryptor().encrypt(
            theirs.array([[1, -2], [3, 4]], phe.BigintEncoderParams())
        )
        total = theirs.evaluator().add(array, array)
        matrix, number = ours.decrypt([total, total[0, 1]])
        assert (matrix.to_numpy().tolist(), int(number)) == ([[2, -4], [6, 8]], -4)
        with pytest.raises(paillierd.ConfigError, match=f"{name}' stays in paillierd"):
            ours.secret_key()


@pytest.mark.parametrize("options", [{}, {"hints": True}])
def test_the_adapters_send_hints_only_on_request(stock, server, options):
    def hints_sent_by(decrypt, ciphertexts):
        before = server.metric("hints_total")
        decrypt(ciphertexts)
        return server.metric("hints_total") > before

    key, values = paillierd.Client(server.endpoint).key("fresh"), np.arange(100)
    paillierd.fate.install(key, **options)
    private, public, coder = fate_keys()
    vector = encrypt(public, coder.coder.encode_i64_vec(values))
    assert hints_sent_by(private.decrypt_to_encoded, vector) == bool(options)

    paillierd.secretflow.install(key, **options)
    ours = keeper()
    array = ours.hekit.encryptor().encrypt(ours.hekit.array(values, phe.BigintEncoderParams()))
    assert hints_sent_by(ours.decrypt, array) == bool(options)


def test_other_lengths_generators_and_schemes_are_refused(stock, client, fresh):
    for adapter in (paillierd.fate, paillierd.secretflow):
        with pytest.raises(paillierd.WrongKeyError, match="g = n"):
            adapter.install(client.key("bigint-1024-randomg"))
        adapter.install(fresh)
    for why, mistake in [
        ("key_length to 1024", lambda: fate_keys(2048)),
        ("Okamoto", lambda: sys.modules["fate.arch.protocol.phe.ou"].keygen(1024)),
        ("bit_size is 2048", lambda: keeper(bits=2048)),
        ("schema 'ou'", lambda: keeper("ou")),
    ]:
        with pytest.raises(paillierd.Error, match=why):
            mistake()


@pytest.mark.parametrize(
    "adapter, old, new",
    [
        (paillierd.fate, "vec, obfuscate):", "vec, obfuscate, threads):"),
        (paillierd.fate, "class PK:", "class PK:\n    def encrypt_packed(self): ..."),
        (paillierd.fate, "def _lifted_mpwi", "def _lift_mpwi"),
        (paillierd.fate, "class PHECipherBuilder", "keygen = print\nclass PHECipherBuilder"),
        (paillierd.fate, "positions, masks, stride", "positions, stride, masks"),
        (paillierd.secretflow, "fn_name, data1", "function, data1"),
        (paillierd.secretflow, "def decrypt(", "def open("),
        (paillierd.secretflow, "return HEUSkKeeper", "return Keeper"),
    ],
)
def test_a_version_with_another_seam_is_refused_and_left_alone(stock, fresh, adapter, old, new):
    stock(old, new)
    before = [dict(vars(sys.modules[name])) for name in SOURCES]
    with pytest.raises(paillierd.ConfigError, match="not supported"):
        adapter.install(fresh)
    assert [vars(sys.modules[name]) for name in SOURCES] == before


def test_a_key_changes_only_secretflows_keeper(stock, fresh):
    """Under Ray, the other parties' workers may lack this package."""
    device = sys.modules["secretflow.device.device.heu"]
    theirs = device.HEUEvaluator
    paillierd.secretflow.install(fresh)
    assert device.HEUEvaluator is theirs
    paillierd.secretflow.install()
    assert device.HEUEvaluator is not theirs
