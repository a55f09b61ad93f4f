"""Secure aggregation for Flower's Message API.

    app = ClientApp(mods=[paillierd.flower.ContributionMod(layout, max_weight)])
    strategy = paillierd.flower.SecureAggregation(FedAdam(), key)

The server learns each round's mean, and no node's update. That holds on nodes that run only the app
that their operator has pinned: see `paillierd.flower.supernode`.

`EncryptionMod` and `EncryptedFedAvg` hide the model itself from a server that they trust to add.
"""

from ._contribution_mod import ContributionMod
from ._encrypted_fedavg import EncryptedFedAvg
from ._encryption_mod import EncryptionMod
from ._layouts import derive_layouts
from ._records import load, save
from ._secure_aggregation import SecureAggregation

__all__ = [
    "ContributionMod",
    "EncryptedFedAvg",
    "EncryptionMod",
    "SecureAggregation",
    "derive_layouts",
    "load",
    "save",
]
