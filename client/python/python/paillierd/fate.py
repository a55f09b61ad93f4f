"""Puts paillierd under FATE 2, whose ciphers cannot be registered, only replaced.

paillierd.fate.install(key)  # the party that would make the key
paillierd.fate.install()  # every other party
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial, wraps
from typing import Any, NoReturn

from . import _libraries, _seam
from ._errors import ConfigError, WrongKeyError
from ._key import Key
from ._libraries import fate as objects
from ._libraries import fate_evaluator

__all__ = ["install"]


def install(key: Key | None = None, *, hints: bool = False) -> None:
    """Makes this process and its workers mask every ciphertext, and use `key` for any new key.

    Each party must call it before its job: one that does not may send ciphertexts that anyone can
    read. Only the party that would make a key, such as the arbiter, passes one. Matrix products
    and histograms then run on our lanes.

    With `hints`, decryption is faster, and its timing shows the other parties how large the
    plaintexts are: see `Key.with_hint`.
    """
    if key is not None:
        _libraries.require_standard_g(key.public)
        key = key.with_hint("learn") if hints else key
    paillier, ou = _mask_always()
    paillier.keygen = partial(_keygen, paillier, key)
    ou.keygen = _refuse_ou


@cache
def _mask_always() -> tuple[Any, Any]:
    """Checks every seam before it changes any. Gives the modules of FATE's two schemes."""
    paillier, ou, table, cipher = (_seam.require(_TESTED, *seam) for seam in _SEAMS.items())
    for kind, methods in ((paillier.PK, 2), (paillier.SK, 1)):
        if sum(not name.startswith("_") for name in vars(kind)) != methods:
            raise _seam.changed(_TESTED, f"the list of methods of {kind.__name__}")
    # It must look `keygen` up for each job, and not have a reference of its own.
    if "keygen" not in cipher.PHECipherBuilder.setup.__code__.co_names or hasattr(cipher, "keygen"):
        raise _seam.changed(_TESTED, "PHECipherBuilder.setup")
    if not objects.has_known_forms():
        raise _seam.changed(_TESTED, "the pickled form of keys and vectors")

    paillier.PK.encrypt_encoded = _encrypt
    paillier.PK.encrypt_encoded_scalar = _encrypt_scalar
    for name in _EVALUATOR:
        setattr(paillier.evaluator, name, staticmethod(getattr(fate_evaluator, name)))
    for name in _SEAMS[table.__name__]:
        setattr(table, name, _reach_workers(getattr(table, name)))
    return paillier, ou


def _keygen(paillier: Any, key: Key | None, key_size: int) -> tuple[Any, Any, Any]:
    if key is None:
        raise ConfigError("this party holds the job's key: pass one to paillierd.fate.install")
    if (bits := key.public.n.bit_length()) != key_size:
        raise WrongKeyError(
            f"wrong key: the job packs its values for {key_size} bits, and {key.name!r} has "
            f"{bits}; set the job's key_length to {bits}"
        )
    inner, coder = objects.public_key_and_coder(key.public.n)
    public = paillier.PK(inner)
    # Between parties only FATE's own classes unpickle, but a string travels. It brings h_s.
    public.paillierd = key.public.to_json()
    return _PrivateKey(key), public, paillier.Coder(coder)


def _refuse_ou(key_size: int) -> NoReturn:
    raise ConfigError('paillierd does not serve Okamoto–Uchiyama: set the kind to "paillier"')


@dataclass(frozen=True)
class _PrivateKey:
    key: Key

    def decrypt_to_encoded(self, vec: Any) -> Any:
        return self.key.decrypt_encoded(vec)


def _encrypt(self: Any, vec: Any, obfuscate: bool) -> Any:
    return objects.encrypt(fate_evaluator.public_key(self), vec)


def _encrypt_scalar(self: Any, val: Any, obfuscate: bool) -> Any:
    """Only FATE can make a lone ciphertext, so this takes its masks."""
    return self.pk.encrypt_encoded_scalar(val, True)


def _reach_workers(make_task: Callable[..., Any]) -> Callable[..., Any]:
    """Workers are new processes with a stock FATE, so each task brings the remedy along."""

    @wraps(make_task)
    def make(*arguments: Any, **options: Any) -> Any:
        return partial(_run_task, make_task(*arguments, **options))

    return make


def _run_task(task: Callable[..., Any], *arguments: Any) -> Any:
    _mask_always()
    return task(*arguments)


_TESTED = "pyfate 2.2.0 with fate-utils 0.1.0"
_EVALUATOR = {
    "matmul": "a b a_shape b_shape pk coder output_dtype",
    "rmatmul": "a b a_shape b_shape pk coder output_dtype",
    "i_update": "pk a b positions stride",
    "i_update_with_masks": "pk a b positions masks stride",
    "pack_squeeze": "a pack_num shift_bit pk",
}
_SEAMS = {
    "fate.arch.protocol.phe.paillier": {
        "keygen": "key_size",
        "Coder": "coder",
        "PK": "pk",
        "PK.encrypt_encoded": "self vec obfuscate",
        "PK.encrypt_encoded_scalar": "self val obfuscate",
        "SK.decrypt_to_encoded": "self vec",
        **{f"evaluator.{name}": parameters for name, parameters in _EVALUATOR.items()},
    },
    "fate.arch.protocol.phe.ou": {"keygen": "key_size"},
    "fate.arch.computing.api._table": {
        "_lifted_mpwi_map_to_serdes": (
            "_f input_key_serdes input_value_serdes output_key_serdes output_value_serdes"
        ),
        "_lifted_sorted_binary_map_partitions_with_index_to_serdes": (
            "_f left_value_serdes right_value_serdes output_value_serdes"
        ),
    },
    "fate.arch.context._cipher": {"PHECipherBuilder.setup": "self options"},
}
