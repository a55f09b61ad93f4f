"""Rounds under a sum-only key: what a contributor sends, and the sum that the service approves."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from . import _layers, _native
from ._cohort import LeftOut, Member
from ._errors import OutOfRangeError, relocate
from ._layers import Layers
from ._numpy import NotAnArray
from ._vector import Progress, PublicKey

Buffer = bytes | bytearray | memoryview


class Contributor:
    """A party that adds to sums under a sum-only key. It needs no connection.

    It is an Ed25519 key, which the operator of the service has put on the key's roster.
    """

    def __init__(self, native: _native.Contributor) -> None:
        self._native = native

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Contributor:
        """Reads what `save`, `paillierctl contributor` or `ssh-keygen -t ed25519 -N ''` wrote."""
        return cls(_native.Contributor.load(path))

    @classmethod
    def generate(cls) -> Contributor:
        """Makes a new key."""
        return cls(_native.Contributor.generate())

    def save(self, path: str | os.PathLike[str], name: str = "") -> None:
        """Writes an OpenSSH private key to a new file that only its owner can read."""
        self._native.save(path, name)

    @property
    def signer(self) -> bytes:
        """Its Ed25519 public key."""
        return self._native.signer()

    def roster_line(self, name: str) -> str:
        """The line that enrols it under this name."""
        return self._native.roster_line(name)

    def contribute(
        self,
        public: PublicKey,
        round: str,
        arrays: Any,
        layout: _layers.Layouts,
        weight: float = 1,
        max_weight: float = 1,
        context: Buffer = b"",
        *,
        unweighted: Iterable[str] = (),
        clip: bool = False,
        progress: Progress | None = None,
    ) -> Contribution:
        """Encrypts an array or a model on every core, proves it, and signs it for one round.

        Args:
            public: The sum-only key. Take it from its operator, never from the aggregator.
            round: What the aggregator's `Key.open_round` gave.
            arrays: One array, or a model as `PublicKey.encrypt_model` takes it. Layers with names
                are added by name, and come back sorted by it.
            layout: As for `encrypt_model`. Its `addends` is the most contributors.
            weight: Above 0, and at most `max_weight`. It is encrypted too.
            max_weight: The same for all contributors. What is encrypted is
                x * weight / max_weight, rounded to the layout's step.
            context: Anything else that the contributors must agree on, such as a hash of the model
                that they were sent. The aggregator must give the same bytes.
            unweighted: The names of layers to add as they are, such as counts.
            clip: Brings finite values beyond the bound back to it.
            progress: Is told of the values encrypted so far, as `progress(done, total)`.
        """
        is_array = _is_array(arrays)
        layers = (
            Layers([arrays], [layout], clip=clip) if is_array else Layers(arrays, layout, clip=clip)
        )
        options = {
            "is_array": is_array,
            "weight": float(weight),
            "max_weight": float(max_weight),
            "context": as_bytes(context),
            "unweighted": [unweighted] if isinstance(unweighted, str) else list(unweighted),
            "clip": clip,
        }
        try:
            native = self._native.contribute(
                public._native, round, layers, options, layers.reporter(progress)
            )
        except OutOfRangeError as error:
            layers.locate(error)
            relocate(error, error.index[is_array:])
            raise
        return Contribution(public, native)

    def __repr__(self) -> str:
        return f"<Contributor {self.signer.hex()[:16]}>"


class Contribution(NotAnArray):
    """One contributor's update for one round, from `Contributor.contribute` or `from_bytes`.

    Its signer, and its layers' names, shapes and layouts, are in clear. Its weight is not.
    """

    def __init__(self, public: PublicKey, native: _native.Contribution) -> None:
        self._public = public
        self._native = native

    @classmethod
    def from_bytes(cls, public: PublicKey, data: Buffer) -> Contribution:
        """Reads a contribution that was made under `public`. `Key.sum` checks its proofs."""
        return cls(public, _native.Contribution.from_bytes(public._native, as_bytes(data)))

    def to_bytes(self) -> bytes:
        """The contribution in a form that every later release reads."""
        return self._native.to_bytes()

    @property
    def signer(self) -> bytes:
        """The Ed25519 public key that it claims as its signer."""
        return self._native.signer()

    def __repr__(self) -> str:
        return f"<Contribution of {self.signer.hex()[:16]}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Contribution.from_bytes, (self._public, self.to_bytes())


class ApprovedSum(NotAnArray):
    """The one sum of a round, from `Key.sum` or `from_bytes`.

    Anyone who may decrypt with its key can open it, at any time, with `Key.decrypt` or `Key.mean`.
    Its lists are the aggregator's word. The service's audit log has the cohort that it approved.
    """

    def __init__(self, public: PublicKey, native: _native.ApprovedSum) -> None:
        self._public = public
        self._native = native

    @classmethod
    def from_bytes(cls, public: PublicKey, data: Buffer) -> ApprovedSum:
        """Reads a sum that was approved under `public`."""
        return cls(public, _native.ApprovedSum.from_bytes(public._native, as_bytes(data)))

    def to_bytes(self) -> bytes:
        """The sum in a form that every later release reads."""
        return self._native.to_bytes()

    @property
    def contributors(self) -> list[Member]:
        """Whose contributions it holds."""
        return [Member(*fields) for fields in self._native.contributors()]

    @property
    def left_out(self) -> list[LeftOut]:
        """The other contributions that the aggregator was given, each with its cause."""
        return self._native.left_out()

    @property
    def size(self) -> int:
        """The number of values."""
        return sum(math.prod(shape) for _, _, shape in self._native.layers())

    def __repr__(self) -> str:
        cohort = f"{len(self.contributors)} contributors, {len(self.left_out)} left out"
        return f"<ApprovedSum of {self.size} values from {cohort}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return ApprovedSum.from_bytes, (self._public, self.to_bytes())

    @staticmethod
    def _decrypt_all(
        key: _native.Key, sums: Sequence[ApprovedSum], progress: Progress
    ) -> list[Any]:
        """Each has receipts of its own, so they go one after another."""
        sizes = [total.size or 1 for total in sums]

        def decrypt(at: int, total: ApprovedSum) -> Any:
            def report(done: int, of: int) -> None:
                progress(sum(sizes[:at]) + sizes[at] * done // of, sum(sizes))

            return total._arrays(key.decrypt_sum(total._native, report))

        return [decrypt(at, total) for at, total in enumerate(sums)]

    def _arrays(self, decrypted: list[tuple[bool, bytearray]]) -> Any:
        # A weight turns integers into floats.
        layers = [
            (name, {**layout, "precision": 1.0} if is_float else layout, shape)
            for (name, layout, shape), (is_float, _) in zip(
                self._native.layers(), decrypted, strict=True
            )
        ]
        arrays = _layers.to_arrays(layers, (data for _, data in decrypted))
        return arrays[0][()] if self._native.is_array() else arrays


def as_bytes(data: Buffer) -> bytes:
    return data if isinstance(data, bytes) else memoryview(data).tobytes()


def _is_array(arrays: Any) -> bool:
    """A list of numbers is one array, and a list that has arrays in it is a model."""
    if isinstance(arrays, (list, tuple)):
        return all(_is_array(item) and not getattr(item, "shape", ()) for item in arrays)
    return hasattr(arrays, "shape") or not isinstance(arrays, (Mapping, Iterable))
