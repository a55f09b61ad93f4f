"""Who is in a round's sum, and who was left out of it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Member:
    """A contributor whose contribution is in a sum."""

    position: int
    """Its contribution's position among all that `Key.sum` was given."""
    signer: bytes
    """Its Ed25519 public key."""
    name: str
    """Its name on the roster, which may be empty."""
    group: str | None
    """Its group on the roster."""


@dataclass(frozen=True)
class LeftOut:
    """A contribution that is not in a sum."""

    position: int
    """Its position among all that `Key.sum` was given."""
    signer: bytes | None
    """The signer that it claims, if it could be read. Anyone can claim any signer."""
    name: str
    """That signer's name on the roster, or empty."""
    cause: str
    """A word for programs: `malformed`, `wrong_round`, `wrong_context`, `not_enrolled`,
    `invalid_proof`, `duplicate`, `different_layout`, `incomplete_group` or `no_headroom`."""
    reason: str
    """The same for people."""
