"""Keeps numpy's functions from taking an encrypted array for a single number."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np


class NotAnArray:
    """To numpy this is one object, so `np.cumsum` would give it back unchanged, with no error.

    It can still be an item of a list or an array, as in `np.sum([a, b])`.
    """

    # Makes numpy leave `np.int64(2) * vector` to `__rmul__`.
    __array_ufunc__ = None

    def __array_function__(
        self, function: Callable[..., Any], types: Any, args: Any, kwargs: dict[str, Any]
    ) -> Any:
        name = function.__name__
        if name in ("shape", "size") and len(args) + len(kwargs) == 1 and hasattr(self, name):
            return getattr(self, name)
        if not self._may_be_one_item(name, args):
            raise TypeError(
                f"numpy.{name} cannot look inside an {type(self).__name__}: "
                "apply it before encrypting, or after decrypting"
            )
        return function(*map(_as_item, args), **{key: _as_item(x) for key, x in kwargs.items()})

    def _may_be_one_item(self, function: str, args: Any) -> bool:
        if getattr(self, "shape", None) == () and function in _FOR_LONE_NUMBERS:
            return True
        if function in ("append", "insert"):
            return bool(args) and args[0] is not self
        if function == "dot":
            return any(isinstance(arg, numbers.Number) for arg in args)
        return function in ("stack", "vstack", "copy")


def _as_item(value: Any) -> Any:
    if isinstance(value, NotAnArray):
        return np.asarray(value, object)
    return type(value)(map(_as_item, value)) if type(value) in (list, tuple) else value


_FOR_LONE_NUMBERS = ("append", "atleast_1d", "cumsum", "hstack", "ndim", "ravel", "reshape", "sum")
