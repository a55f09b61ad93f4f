"""What a node's operator set. The run config comes from the server, so nothing is read from it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from .._client import Client
from .._connection import Tls
from .._errors import ConfigError
from .._key import Key


def connect(node_config: Mapping[str, Any]) -> Key:
    given = _read(node_config, _SERVICE)
    if not given:
        variables = {name: "PAILLIERCTL_" + name.upper().replace("-", "_") for name in _SERVICE}
        given = {name: os.environ[at] for name, at in variables.items() if os.environ.get(at)}
    endpoint, key = _require(given, "endpoint", "key")
    tls = None
    if any(name.startswith("tls-") for name in given):
        ca, cert, private = _require(given, "tls-ca", "tls-cert", "tls-key")
        tls = Tls(ca, cert, private, server_name=given.get("tls-server-name"))
    return Client(endpoint, tls=tls).key(key)


def key_files(node_config: Mapping[str, Any]) -> list[str]:
    """The paths of the public key and of the contributor's key."""
    return _require(_read(node_config, _FILES), *_FILES)


def _read(node_config: Mapping[str, Any], wanted: tuple[str, ...]) -> dict[str, str]:
    given = {
        name.removeprefix("paillierd-"): str(value)
        for name, value in node_config.items()
        if name.startswith("paillierd-")
    }
    if unknown := sorted(given.keys() - {*_SERVICE, *_FILES}):
        raise ConfigError(f"the node config has paillierd-{unknown[0]}, which is no setting")
    return {name: given[name] for name in wanted if name in given}


def _require(given: dict[str, str], *names: str) -> list[str]:
    try:
        return [given[name] for name in names]
    except KeyError as missing:
        raise ConfigError(f"the node config lacks paillierd-{missing.args[0]}") from None


_SERVICE = ("endpoint", "key", "tls-ca", "tls-cert", "tls-key", "tls-server-name")
_FILES = ("public-key", "contributor")
