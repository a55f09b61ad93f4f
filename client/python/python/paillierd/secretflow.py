"""Puts paillierd under SecretFlow's HEU device.

paillierd.secretflow.install(key)  # on the party that is the sk_keeper, before it makes the device
"""

from __future__ import annotations

from typing import Any, NoReturn

from . import _libraries, _seam
from ._errors import ConfigError, WrongKeyError
from ._key import Key
from ._libraries import heu_bytes

__all__ = ["install"]


def install(key: Key, *, hints: bool = False) -> None:
    """Makes the `sk_keeper` of each HEU device made from now on use `key`, and generate none.

    With `hints`, decryption is faster, and its timing shows the other parties how large the
    plaintexts are: see `Key.with_hint`.
    """
    _libraries.require_standard_g(key.public)
    key = key.with_hint("learn") if hints else key
    device = _seam.require(_TESTED, "secretflow.device.device.heu", _SEAM)
    if "HEUSkKeeper" not in device.HEU.init.__code__.co_names:
        raise _seam.changed(_TESTED, "HEU.init")
    actor = device.HEUActor
    stock = next(kind for kind in device.HEUSkKeeper.__mro__ if kind.__bases__ == (actor,))

    # A local class is pickled by value, so it takes the key along to Ray's worker.
    class HEUSkKeeper(stock):  # type: ignore[misc, valid-type]
        def __init__(self, heu_id: int, config: Any, cleartext_type: Any, encoder: Any) -> None:
            kit = _kit(key, config["he_parameters"])
            actor.__init__(self, heu_id, config["sk_keeper"]["party"], kit, cleartext_type, encoder)

        def decrypt(self, data: Any) -> Any:
            return key.decrypt_encoded(data)

        def secret_key(self) -> NoReturn:
            raise ConfigError(f"the private key of {key.name!r} stays in paillierd")

    device.HEUSkKeeper = HEUSkKeeper


def _kit(key: Key, parameters: dict[str, Any]) -> Any:
    """HEU's encryptor and evaluator for the key."""
    from heu import numpy as hnp
    from heu import phe

    schema = parameters.get("schema", "paillier")
    if phe.parse_schema_type(schema) != phe.SchemaType.ZPaillier:
        raise ConfigError(f'paillierd does not serve the schema {schema!r}: set it to "paillier"')
    n = key.public.n
    wanted = parameters.get("key_pair", {}).get("generate", {}).get("bit_size", 2048)
    if n.bit_length() < wanted:
        raise WrongKeyError(
            f"wrong key: the device's bit_size is {wanted}, and {key.name!r} has {n.bit_length()}"
        )
    # HEU's masks are powers of a base h_s, which imported keys lack. The square of a mask serves
    # any key, and keeps a fast key's ciphertexts within its subgroup.
    base = pow(key.public.raw_encrypt(0), 2, n * n)
    kit = hnp.setup(phe.PublicKey.load_from(heu_bytes.z_paillier([n, base])))
    # One value there and back shows that HEU read the key as it was meant.
    if key.decrypt(kit.encryptor().phe.encrypt_raw(-_PROBE)) != -_PROBE:
        raise _seam.changed(_TESTED, "the form of HEU's public key")
    return kit


_TESTED = "secretflow-lite 1.13.0b0"
_PROBE = 1234567
_SEAM = {
    "HEU.init": "self",
    "HEUActor": "heu_id party hekit cleartext_type encoder",
    "HEUSkKeeper": "heu_id config cleartext_type encoder",
    "HEUSkKeeper.decrypt": "self data",
    "HEUSkKeeper.decrypt_and_decode": "self data edr",
    "HEUSkKeeper.secret_key": "self",
}
