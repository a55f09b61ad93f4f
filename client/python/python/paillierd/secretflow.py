"""Puts paillierd under SecretFlow's HEU device.

paillierd.secretflow.install(key)  # on the party that is the sk_keeper, before it makes the device
paillierd.secretflow.install()  # on the other parties, for speed
"""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from . import _libraries, _seam
from ._errors import ConfigError, WrongKeyError
from ._key import Key
from ._libraries import heu_bytes, heu_evaluator
from ._vector import PublicKey

__all__ = ["install"]


def install(key: Key | None = None, *, hints: bool = False) -> None:
    """Makes the `sk_keeper` of each HEU device made from now on use `key`, and generate none.

    Without a key, it makes the other parties compute on our lanes. A program that drives all the
    parties can call it both ways. With `hints`, decryption is faster, and its timing shows the
    other parties how large the plaintexts are: see `Key.with_hint`.
    """
    if key is not None:
        _libraries.require_standard_g(key.public)
        key = key.with_hint("learn") if hints else key
    device = _seam.require(_TESTED, "secretflow.device.device.heu", _SEAM)
    if not {"HEUSkKeeper", "HEUEvaluator"} <= set(device.HEU.init.__code__.co_names):
        raise _seam.changed(_TESTED, "HEU.init")
    if key is None:
        device.HEUEvaluator = _evaluator_class(device)
    else:
        device.HEUSkKeeper = _keeper_class(device, key)


def _evaluator_class(device: Any) -> type:
    stock = _stock(device, device.HEUEvaluator)

    class HEUEvaluator(_Actor, stock):  # type: ignore[misc, valid-type]
        def __init__(
            self, heu_id: int, party: str, config: Any, pk: Any, cleartext_type: Any, encoder: Any
        ) -> None:
            stock.__init__(self, heu_id, party, config, pk, cleartext_type, encoder)
            if n := heu_bytes.z_paillier_modulus(pk.serialize()):
                self.evaluator = heu_evaluator.Evaluator(self.evaluator, PublicKey(n))

    return HEUEvaluator


def _keeper_class(device: Any, key: Key) -> type:
    """A local class is pickled by value, so it takes the key along to Ray's worker."""
    actor, stock = device.HEUActor, _stock(device, device.HEUSkKeeper)

    class HEUSkKeeper(_Actor, stock):  # type: ignore[misc, valid-type]
        def __init__(self, heu_id: int, config: Any, cleartext_type: Any, encoder: Any) -> None:
            kit = _kit(key, config["he_parameters"])
            actor.__init__(self, heu_id, config["sk_keeper"]["party"], kit, cleartext_type, encoder)
            self.evaluator = heu_evaluator.Evaluator(self.evaluator, key.public)

        def encrypt(self, data: Any, heu_audit_log: str | None = None) -> Any:
            # Only HEU can write its log of the masks.
            if heu_audit_log or type(data).__name__ != "PlaintextArray":
                return actor.encrypt(self, data, heu_audit_log)
            return heu_evaluator.encrypt(key.public, data)

        def decrypt(self, data: Any) -> Any:
            return key.decrypt_encoded(data)

        def secret_key(self) -> NoReturn:
            raise ConfigError(f"the private key of {key.name!r} stays in paillierd")

    return HEUSkKeeper


def _stock(device: Any, kind: type) -> Any:
    """SecretFlow's own class, beneath any of an earlier `install`."""
    return next(base for base in kind.__mro__ if base.__bases__ == (device.HEUActor,))


class _Actor:
    """What both kinds of party do otherwise than stock."""

    evaluator: Any

    def do_binary_op(self, fn_name: str, data1: Any, data2: Any) -> Any:
        """Stock's looks the method up in HEU's own class."""
        return getattr(self.evaluator, fn_name)(data1, data2)

    def getitem(self, data: Any, item: Any) -> Any:
        """Stock's tries to import Ray for each position, which takes longer than a decryption."""
        if type(item) is list and set(map(type, item)) <= {int, np.int64}:
            return data[list(map(int, item))]
        return super().getitem(data, item)  # type: ignore[misc]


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
    "HEUActor.do_binary_op": "self fn_name data1 data2",
    "HEUActor.encrypt": "self data heu_audit_log",
    "HEUActor.getitem": "self data item",
    "HEUEvaluator": "heu_id party config pk cleartext_type encoder",
    "HEUSkKeeper": "heu_id config cleartext_type encoder",
    "HEUSkKeeper.decrypt": "self data",
    "HEUSkKeeper.decrypt_and_decode": "self data edr",
    "HEUSkKeeper.secret_key": "self",
}
