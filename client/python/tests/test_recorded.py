"""Every value in the vectors, from the library's own files, against what that library gave."""

import json
import pickle
from fractions import Fraction

import numpy as np
import paillierd
import phe
import pytest
from fate_utils import paillier as fate
from heu import numpy as hnp
from heu import phe as heu
from support import VECTORS, assert_same, folders, native, numbers


def recorded(folder):
    return json.loads(native(folder, "values.json"))


def value(item):
    if item["type"] == "list":
        return tuple(json.loads(number) for number in item["value"])
    return float.fromhex(item["hex"]) if item["type"] == "float" else int(item["value"])


def test_no_folder_is_left_out():
    assert len(folders("")) == 18
    assert folders("") == folders("bigint", "fate", "heu", "lightphe", "phe", "tno")


@pytest.mark.parametrize("folder", folders(""))
def test_each_native_key_file_gives_the_residues(server, folder):
    files = (VECTORS / folder / "native").iterdir()
    keys = [f for f in files if any(s in f.name for s in ["private_key", "secret_key", "sk."])]
    assert keys
    for file in keys:
        key = server.adopt(file.read_bytes())
        assert_same(key.raw_decrypt(numbers(folder, "ciphertexts")), numbers(folder, "plaintexts"))


@pytest.mark.parametrize("folder", folders("phe"))
def test_phe(client, folder):
    key, items = client.key(folder), recorded(folder)["items"]
    if folder.startswith("pheutil"):
        stored = [json.loads(native(folder, item["file"])) for item in items]
        stored = [(number["v"], number["e"]) for number in stored]
    else:
        stored = json.loads(native(folder, "encrypted.json"))["values"]
    for (ciphertext, exponent), item in zip(stored, items, strict=True):
        number = phe.EncryptedNumber(key.public_key, int(ciphertext), exponent)
        if item["type"] == "error":
            with pytest.raises(paillierd.PlaintextOverflowError):
                key.decrypt(number)
        else:
            assert_same(key.decrypt(number), value(item))


@pytest.mark.parametrize("folder", folders("heu"))
def test_heu(client, folder):
    key, values = client.key(folder), recorded(folder)
    schema = getattr(heu.SchemaType, values["schema"])
    for item in values["items"]:
        encoder = None
        if item["encoder"] != "raw":
            kind = getattr(heu, item["encoder"].title().replace("_", "") + "Encoder")
            encoder = kind(schema, *[item[x] for x in ["scale", "padding_bits"] if x in item])
        ciphertext = heu.Ciphertext.load_from(native(folder, item["file"]))
        assert_same(key.decrypt(ciphertext, encoder=encoder), value(item))
    if matrix := values.get("matrix"):
        array = hnp.CiphertextArray.load_from(native(folder, matrix["file"]))
        encoder = heu.FloatEncoder(schema, matrix["scale"])
        assert_same(key.decrypt(array, encoder=encoder), np.array(matrix["values"]))


def fate_objects(key, folder):
    vector, coder = fate.CiphertextVector(), fate.keygen(1024)[2]
    vector.__setstate__(native(folder, "ciphertexts.bincode"))
    state = b""
    for number in [key.public.n, key.public.n // 2]:
        digits = b"%x" % number
        state += (16).to_bytes(4, "little") + len(digits).to_bytes(8, "little") + digits
    coder.__setstate__(state)
    return vector, coder


@pytest.mark.parametrize("folder", ["fate-1024", "fate-2048"])
def test_fate(client, folder):
    key = client.key(folder)
    vector, coder = fate_objects(key, folder)
    floats = key.decrypt(vector)
    decoded = {
        "f64": floats.tolist(),
        "f32": [float(np.float32(x)) if abs(x) < 1e38 else None for x in floats],
    }
    plaintexts = key.decrypt_encoded(vector).tolist()
    for at, item in enumerate(recorded(folder)["items"]):
        dtype = item["dtype"]
        ours = coder.decode_i64(plaintexts[at]) if dtype == "i64" else decoded[dtype][at]
        assert_same(ours, value(item))


def test_fate_secureboost_histograms(client):
    folder = "fate-secureboost-1024"
    key, values = client.key(folder), recorded(folder)
    _, coder = fate_objects(key, folder)
    packed = key.decrypt_encoded(pickle.loads(native(folder, "ciphertexts.pickle")))
    ours = coder.unpack_floats(packed, 62, 16, 52, values["total_values"])
    assert_same(ours, [number for item in values["items"] for number in value(item)])


@pytest.mark.parametrize("folder", folders("tno"))
def test_tno(client, folder):
    signed = client.key(folder).raw_decrypt(numbers(folder, "ciphertexts"), signed=True)
    for number, item in zip(signed, recorded(folder)["items"], strict=True):
        assert Fraction(number, 10 ** item["precision"]) == Fraction(item["value"])


@pytest.mark.parametrize("folder", folders("bigint", "lightphe"))
def test_libraries_of_unsigned_integers(client, folder):
    residues = client.key(folder).raw_decrypt(numbers(folder, "ciphertexts"))
    assert_same(residues, [value(item) for item in recorded(folder)["items"]])
