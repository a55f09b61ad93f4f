"""The client of paillierd, a Paillier decryption service for federated learning.

key = paillierd.Client("127.0.0.1:50051").key("dev")

layout = paillierd.Layout(bound=1.0, precision=1e-6, addends=2)
total = key.public.encrypt([0.5, -0.25], layout) + key.public.encrypt([0.25, -0.5], layout)
key.decrypt(total)  # array([0.75, -0.75]); it also takes phe's, HEU's and FATE's objects
"""

from ._client import Client
from ._cohort import LeftOut, Member
from ._connection import Tls
from ._errors import (
    ConfigError,
    DeadlineExceededError,
    Error,
    FormatError,
    HeadroomError,
    InvalidCiphertextError,
    ItemError,
    LayoutError,
    OutOfRangeError,
    OverloadedError,
    PermissionDeniedError,
    PlaintextOverflowError,
    RoundError,
    ServerError,
    TooFewContributorsError,
    UnauthenticatedError,
    UnavailableError,
    UnknownKeyError,
    WrongKeyError,
)
from ._key import Key
from ._layout import Layout
from ._model import EncryptedModel
from ._native import __version__ as __version__
from ._rows import BlindedRows, Blinding, EncryptedRows
from ._split_key import SplitKey
from ._sums import ApprovedSum, Contribution, Contributor
from ._vector import EncryptedVector, PublicKey

__all__ = [
    "ApprovedSum",
    "BlindedRows",
    "Blinding",
    "Client",
    "ConfigError",
    "Contribution",
    "Contributor",
    "DeadlineExceededError",
    "EncryptedModel",
    "EncryptedRows",
    "EncryptedVector",
    "Error",
    "FormatError",
    "HeadroomError",
    "InvalidCiphertextError",
    "ItemError",
    "Key",
    "Layout",
    "LayoutError",
    "LeftOut",
    "Member",
    "OutOfRangeError",
    "OverloadedError",
    "PermissionDeniedError",
    "PlaintextOverflowError",
    "PublicKey",
    "RoundError",
    "ServerError",
    "SplitKey",
    "Tls",
    "TooFewContributorsError",
    "UnauthenticatedError",
    "UnavailableError",
    "UnknownKeyError",
    "WrongKeyError",
]

# Tracebacks name the exceptions as users import them.
for _name in __all__:
    if _name.endswith("Error"):
        globals()[_name].__module__ = __name__
