"""Federated averaging on ciphertexts, for Flower's Message API.

    app = ClientApp(mods=[paillierd.flower.EncryptionMod(layout)])
    strategy = paillierd.flower.EncryptedFedAvg("public.json")

The nodes decrypt each round's sum through paillierd. The server only ever adds.
"""

from ._encrypted_fedavg import EncryptedFedAvg
from ._encryption_mod import EncryptionMod
from ._layouts import derive_layouts
from ._records import load, save

__all__ = ["EncryptedFedAvg", "EncryptionMod", "derive_layouts", "load", "save"]
