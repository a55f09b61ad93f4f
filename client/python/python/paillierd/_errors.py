"""What can go wrong, by what the caller can do about it. No message holds a plaintext."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Hashable

from ._cohort import LeftOut

Index = tuple[Hashable, ...]


class Error(Exception):
    """The base of this package's exceptions."""


class ConfigError(Error, ValueError):
    """An endpoint, a time or the TLS settings cannot be used."""


class UnavailableError(Error, ConnectionError):
    """No replica could be reached, and retrying did not help."""


class OverloadedError(Error):
    """The queue or the caller's quota stayed full for as long as the client retried."""


class DeadlineExceededError(Error, TimeoutError):
    """The client's `timeout` ran out."""


class UnauthenticatedError(Error, PermissionError):
    """The server found no identity in the call."""


class PermissionDeniedError(Error, PermissionError):
    """The caller may not decrypt with this key."""


class UnknownKeyError(Error, LookupError):
    """The service has no key of this name."""


class ServerError(Error):
    """The server failed, or its reply broke the contract."""


class WrongKeyError(Error, ValueError):
    """The data belongs to another key, or the name has come to mean another key."""


class FormatError(Error, ValueError):
    """A public key or an encrypted object is damaged, or of a form that cannot be read."""


class LayoutError(Error, ValueError):
    """A layout is impossible, or layouts, shapes or kinds of value that must agree do not."""


class HeadroomError(Error, OverflowError):
    """A sum or product of vectors would count more addends than their layout allows."""


class RoundError(Error):
    """The round is malformed, unknown, spent on another cohort, or lost with a holder."""


class TooFewContributorsError(Error):
    """Too few contributions passed their checks. The round has not been spent."""

    def __init__(self, message: str, left_out: list[LeftOut]) -> None:
        super().__init__(message, left_out)

    @property
    def left_out(self) -> list[LeftOut]:
        """The contributions that did not pass, each with its cause."""
        return list(self.args[1])

    def __str__(self) -> str:
        return str(self.args[0])


class ItemError(Error):
    """One item of the input is at fault.

    `index` holds the subscripts that lead to it: `(7,)` in a list, `(2, 0)` in a matrix or a list
    of lists, and `()` for a lone value.
    """

    def __init__(self, index: Index, reason: str) -> None:
        super().__init__(index, reason)

    @property
    def index(self) -> Index:
        return tuple(self.args[0])

    def __str__(self) -> str:
        return f"{name_item(self.index)} {self.args[1]}"


class InvalidCiphertextError(ItemError, ValueError):
    """A number is outside (0, n²), or shares a factor with n."""


class OutOfRangeError(ItemError, ValueError):
    """A value to encrypt is NaN, or beyond the range of the layout or the key."""


class MissingValueError(OutOfRangeError, LayoutError):
    """A value to encrypt is missing. Callers catch it as either of those."""


class PlaintextOverflowError(ItemError, OverflowError):
    """A plaintext is beyond `max_bits`, or beyond what its library can decode."""


def warn(message: str) -> None:
    """Warns at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "paillierd":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def name_item(index: Index) -> str:
    return f"item {(index[0] if len(index) == 1 else index)!r}" if index else "the value"


def relocate(error: ItemError, index: Index) -> None:
    """Restates where the item is, for a caller whose input had another shape."""
    error.args = (index, *error.args[1:])


def unravel(position: int, shape: tuple[int, ...]) -> Index:
    """The subscripts of a position in row-major order."""
    index: Index = ()
    for length in reversed(shape):
        position, subscript = divmod(position, length)
        index = (subscript, *index)
    return index
