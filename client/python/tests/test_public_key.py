"""A public key's JSON form. The Rust client's tests have the reader's other cases."""

import json
import pickle
from pathlib import Path

import paillierd
import pytest
from paillierd import PublicKey

SAMPLES = Path(__file__).parents[2] / "rust/tests/samples"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_is_read_from_its_bytes_or_its_path(fresh, tmp_path, encoding):
    text, path = fresh.public.to_json(), tmp_path / "public.json"
    path.write_text(text, encoding)
    for source in [path, path.read_bytes(), bytearray(path.read_bytes())]:
        assert PublicKey.from_json(source).to_json() == text


def test_a_changed_character_is_refused(fresh):
    jwk = json.loads(fresh.public.to_json())
    h_s = jwk["h_s"]
    jwk["h_s"] = h_s[:50] + ("A" if h_s[50] != "A" else "B") + h_s[51:]
    with pytest.raises(paillierd.FormatError, match="checksum"):
        PublicKey.from_json(json.dumps(jwk))


def test_sums_of_travels_with_the_key(fresh):
    public = PublicKey.from_json(SAMPLES / "public-v2.json")
    assert (fresh.public.sums_of, pickle.loads(pickle.dumps(public)).sums_of) == (None, 3)
