"""Flower's SuperNode, pinned to one app.

    python -m paillierd.flower.supernode --pin APP.fab [flower-supernode's own options]

A SuperNode runs whatever app the SuperLink sends. Its `--trusted-entities` demands a signature,
but a SuperLink passes on only those of Flower's hub. So this makes a key that lasts as long as the
process, has the SuperNode trust that key alone, and signs the pinned app when it arrives. The
check stays Flower's own: if a later Flower passed this hook by, it would refuse every app.
"""

from __future__ import annotations

import argparse
import base64
import hashlib
import json
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from flwr.common.serde import fab_from_proto
from flwr.supercore.fab import Fab
from flwr.supercore.primitives.asymmetric_ed25519 import create_message_to_sign
from flwr.supernode import fleet_http_connection
from flwr.supernode.cli import flower_supernode

from ._replies import log

__all__: list[str] = []


def _main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m paillierd.flower.supernode",
        description="Runs flower-supernode, and refuses every app but one.",
        epilog="All other options are flower-supernode's.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--pin", type=Path, required=True, metavar="APP.fab", help="the file from `flwr build`"
    )
    arguments, others = parser.parse_known_args()
    if not zipfile.is_zipfile(arguments.pin):
        parser.error(f"{arguments.pin} is not an app: pass the .fab file that `flwr build` wrote")
    if any(option.startswith("--trusted") for option in others):
        parser.error("--pin takes the place of --trusted-entities")

    with tempfile.TemporaryDirectory() as folder:
        trusted = Path(folder, "trusted.yaml")
        trusted.write_text(json.dumps({_SIGNER: _sign_only(arguments.pin.read_bytes())}))
        sys.argv = ["flower-supernode", *others, "--trusted-entities", str(trusted)]
        flower_supernode()


def _sign_only(pinned: bytes) -> str:
    """Signs this app whenever it arrives, and gives the key that checks the signature."""
    key, digest = Ed25519PrivateKey.generate(), hashlib.sha256(pinned).digest()
    signature = base64.urlsafe_b64encode(key.sign(create_message_to_sign(digest, 0))).decode()
    verifications = {
        "valid_license": "pinned",
        _SIGNER: json.dumps({"signed_at": 0, "signature": signature}),
    }

    def receive(proto: Any) -> Fab:
        fab = fab_from_proto(proto)
        if fab.content != pinned:
            theirs = hashlib.sha256(fab.content).hexdigest()
            log.error(
                "The SuperLink sent app %s, and this node is pinned to %s", theirs, digest.hex()
            )
        return Fab(fab.hash_str, fab.content, verifications)

    vars(fleet_http_connection)["fab_from_proto"] = receive
    log.info("This node runs only app %s", digest.hex())
    return key.public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH).decode()


_SIGNER = "pin"

if __name__ == "__main__":
    _main()
