"""A key that the service holds."""

from __future__ import annotations

import operator
import sys
from collections.abc import Iterable
from typing import Any, Literal, Protocol

from . import _libraries, _native, _nested
from ._batch import Batch
from ._connection import once_per_process
from ._errors import WrongKeyError
from ._sums import ApprovedSum, Buffer, Contribution, as_bytes
from ._vector import Progress, PublicKey


class _Connected(Protocol):
    def key(self, name: str) -> _native.Key: ...


class _Service(Protocol):
    """A `Client`, or the clients of a split key's holders."""

    def _connection(self) -> _Connected: ...


class Key:
    """Decrypts with one of the service's keys. Get one from `Client.key`.

    Each method takes one item, or lists, tuples, dicts and arrays of them, nested to any depth, and
    answers in the same shape. Pass as much as you can at once: a batch is far faster than a loop.

    A masked array gives a masked array, and its hidden items are left alone.

    They share three options. With `max_bits`, a plaintext whose signed reading lies outside
    [−2^(max_bits−1), 2^(max_bits−1)) raises `PlaintextOverflowError`. With `labels`, a Series or
    DataFrame gives one with the same index and columns, and not an array. `progress(done, total)`
    is told of the values decrypted so far.
    """

    _hint: int | None = 0
    """`None` learns it."""
    _sharing: bool | None = None

    def __init__(self, client: _Service, name: str) -> None:
        self._client = client
        self._name = name
        native = client._connection().key(name)
        self._native: _native.Key | None = native
        self._public = PublicKey._wrap(native.public())

    @property
    def name(self) -> str:
        """Its name at the service."""
        return self._name

    @property
    def public(self) -> PublicKey:
        """Its public half, which encrypts vectors."""
        return self._public

    @property
    def public_key(self) -> Any:
        """Its public half as phe's `PaillierPublicKey`. This needs phe."""
        from phe import PaillierPublicKey

        _libraries.require_standard_g(self._public)
        return PaillierPublicKey(self._public.n)

    def with_hint(self, bits: int | Literal["learn"]) -> Key:
        """A key that always tells the server to expect plaintexts of `bits` bits, sign included.

        With "learn" it takes that size from its results so far. 0, the default, sends no hint.

        A hint never changes an answer. It makes short plaintexts many times faster, so whoever can
        time the caller learns about their size.
        """
        if bits == "learn":
            return self._with(_hint=None)
        if isinstance(bits, str) or not 0 <= operator.index(bits) < 2**32:
            raise ValueError('a hint is a number of bits, 0 for none, or "learn"')
        return self._with(_hint=operator.index(bits))

    def with_sharing(self, sharing: bool) -> Key:
        """A key that lets the service cache all that it decrypts, or nothing.

        By default it may cache vectors and models. A replica computes a cached input once for all
        the nodes that send it within a minute. Each of them can tell from the time taken that
        another has. No answer changes.
        """
        if sharing not in (True, False):
            raise TypeError("sharing is True or False")
        return self._with(_sharing=bool(sharing))

    def decrypt(
        self,
        encrypted_number: Any,
        *,
        encoder: Any = None,
        max_bits: int | None = None,
        labels: bool = False,
        progress: Progress | None = None,
    ) -> Any:
        """Decrypts our own objects, or phe's, HEU's or FATE's, to what their library gives.

        `encoder` is one of HEU's encoders, or for phe a subclass of `EncodedNumber`. Without one,
        HEU's plaintexts are signed integers.
        """
        leaves, rebuild = _nested.flatten(
            encrypted_number, _libraries.is_known, _nested.exact_array, labels=labels
        )
        return rebuild(self._batch(max_bits, progress).decoded(leaves, encoder))

    def decrypt_encoded(
        self,
        encrypted_number: Any,
        Encoding: Any = None,
        *,
        max_bits: int | None = None,
        labels: bool = False,
        progress: Progress | None = None,
    ) -> Any:
        """Decrypts to the library's own plaintext objects, and leaves the decoding to the caller.

        Those are phe's `EncodedNumber` or the given subclass of it, HEU's `Plaintext` and
        `PlaintextArray`, and FATE's `PlaintextVector`.
        """
        leaves, rebuild = _nested.flatten(
            encrypted_number, _libraries.is_known, _nested.object_array, labels=labels
        )
        return rebuild(self._batch(max_bits, progress).encoded(leaves, Encoding))

    def raw_decrypt(
        self,
        ciphertext: Any,
        *,
        signed: bool = False,
        max_bits: int | None = None,
        labels: bool = False,
        progress: Progress | None = None,
    ) -> Any:
        """Decrypts integers to residues in [0, n), or with `signed` to integers in (−n/2, n/2)."""
        leaves, rebuild = _nested.flatten(
            ciphertext, _nested.is_int, _nested.object_array, labels=labels
        )
        residues = self._batch(max_bits, progress).raw(leaves)
        return rebuild(map(self._public._signed, residues) if signed else iter(residues))

    def open_round(self) -> str:
        """Opens a round under a sum-only key, and gives the text to send to its contributors."""
        return self._connected().open_round()

    def sum(
        self, round: str, contributions: Iterable[Contribution | Buffer], context: Buffer = b""
    ) -> ApprovedSum:
        """Checks a round's contributions, adds them, and has the service approve that one sum.

        It adds the largest set that agrees on `context` and on its layouts, and lists the rest in
        the result's `left_out`. If too few remain it raises `TooFewContributorsError`, and the
        round is not spent. It reads the contributions, or their bytes, once and one at a time.
        """
        total = self._connected().aggregate(round, as_bytes(context))
        for position, item in enumerate(contributions):
            if isinstance(item, Contribution):
                total.add(item._native)
            elif isinstance(item, Buffer):
                total.add_bytes(as_bytes(item))
            else:
                kind = type(item).__name__
                raise TypeError(
                    f"contribution {position} is of type {kind}, not Contribution or bytes"
                )
        return ApprovedSum(self._public, total.approve())

    def mean(self, total: ApprovedSum, *, progress: Progress | None = None) -> tuple[Any, float]:
        """Decrypts a sum to the weighted mean, in floats, and the total weight.

        An unweighted layer is divided by the number of contributors.
        """

        def report(done: int, of: int) -> None:
            if progress is not None:
                progress(total.size * done // of, total.size)

        layers, weight = self._connected().mean(total._native, report)
        return total._arrays(layers), weight

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Passes the `isinstance` checks of code written for phe, such as its keyring's `add`."""
        return getattr(sys.modules.get("phe.paillier"), "PaillierPrivateKey", type(self))

    @property
    def p(self) -> None:
        """Absent, except to phe's `==`, which reads it from whatever it is compared with."""
        if sys._getframe(1).f_code.co_name != "__eq__":
            raise AttributeError("the key has no p or q: its primes stay in the service")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Key) and self._public == other._public

    def __hash__(self) -> int:
        return hash(self._public)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._name!r} of {self._client!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (type(self),), {**vars(self), "_native": None}

    def _with(self, **settings: Any) -> Key:
        key = object.__new__(type(self))
        vars(key).update(vars(self), **settings)
        return key

    def _batch(self, max_bits: int | None, progress: Progress | None) -> Batch:
        return Batch(self._connected(), self._public, max_bits, progress)

    def _connected(self) -> _native.Key:
        if self._native is None or self._native.is_inherited():
            self._native = _fetch_again(self._client._connection(), self._name, self._public)
        native = self._native.with_hint(self._hint)
        return native if self._sharing is None else native.with_sharing(self._sharing)


@once_per_process
def _fetch_again(connection: _Connected, name: str, public: PublicKey) -> _native.Key:
    native = connection.key(name)
    if PublicKey._wrap(native.public()) != public:
        raise WrongKeyError(f"wrong key: {name!r} has come to mean another key")
    return native
