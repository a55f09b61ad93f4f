"""What to do about an item of the wrong type."""

from __future__ import annotations

import math
import operator
from decimal import Decimal
from typing import Any

import numpy as np

from ._errors import Index, name_item
from ._nested import Leaves


def integers(leaves: Leaves, remedies: dict[str, str]) -> list[int]:
    for index, leaf in leaves:
        if isinstance(leaf, bool) or not hasattr(leaf, "__index__"):
            raise wrong_type(index, leaf, "int", remedies)
    return [operator.index(leaf) for _, leaf in leaves]


def wrong_type(index: Index, value: Any, wanted: str, remedies: dict[str, str]) -> TypeError:
    names = ["missing"] if is_missing(value) else []
    for kind in type(value).__mro__:
        package = kind.__module__.partition(".")[0]
        names += [f"{package}.{kind.__name__}", package]
    remedy = next((f"; {remedies[name]}" for name in names if name in remedies), "")
    return TypeError(f"{name_item(index)} is of type {type(value).__name__}, not {wanted}{remedy}")


def is_missing(value: Any) -> bool:
    """None, NaN, or the marks of pandas and numpy."""
    if isinstance(value, Decimal):
        return value.is_nan()
    if isinstance(value, (float, np.floating)):
        return math.isnan(value)
    return type(value).__name__ in ("NoneType", "NAType", "NaTType", "MaskedConstant")


_FROM_BYTES = "read it first, with EncryptedVector.from_bytes or EncryptedModel.from_bytes"
_OWN_OBJECT = "pass it to decrypt"

# By a class or by its whole package.
FOR_DECRYPTION = {
    "missing": "it is missing: drop it, or hide it in a masked array",
    "builtins.bytes": _FROM_BYTES,
    "builtins.bytearray": _FROM_BYTES,
    "builtins.memoryview": _FROM_BYTES,
    "builtins.str": "if it spells a ciphertext, pass int(text) to raw_decrypt",
    "builtins.float": "a float cannot hold a ciphertext's digits: read them as text, then int",
    "builtins.int": "raw_decrypt takes integers",
    "gmpy2.mpz": "raw_decrypt takes integers",
    "numpy.integer": "raw_decrypt takes integers",
    "lightphe.Ciphertext": "pass its .value to raw_decrypt",
    "lightphe": "pass the dividend and divisor of each of its .fractions to raw_decrypt",
    "tno.PaillierCiphertext": "pass its .peek_value() to raw_decrypt",
    "paillierd.EncryptedVector": _OWN_OBJECT,
    "paillierd.EncryptedModel": _OWN_OBJECT,
    "paillierd.ApprovedSum": _OWN_OBJECT,
    "paillierd.Contribution": "only a round's sum can be decrypted: pass it to Key.sum",
    "paillierd.EncryptedRows": _OWN_OBJECT,
    "paillierd.BlindedRows": _OWN_OBJECT,
    "phe.EncryptedNumber": _OWN_OBJECT,
    "heu.Ciphertext": _OWN_OBJECT,
    "heu.CiphertextArray": _OWN_OBJECT,
    "fate_utils.Ciphertext": _OWN_OBJECT,
    "fate_utils.CiphertextVector": _OWN_OBJECT,
}

_SCALE = "scale it to an integer, or use encrypt with a layout"

FOR_ENCRYPTION = {
    "missing": "it is missing: fill it first",
    "builtins.float": _SCALE,
    "numpy.floating": _SCALE,
    "decimal.Decimal": _SCALE,
}
