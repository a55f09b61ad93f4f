"""The operators of encrypted objects, which all follow from a sum and a product by an integer."""

from __future__ import annotations

import numbers
import operator
from typing import Any, NoReturn, SupportsIndex, TypeVar

from ._errors import HeadroomError
from ._layout import int_if_whole
from ._numpy import NotAnArray

Self = TypeVar("Self", bound="Arithmetic")


class Arithmetic(NotAnArray):
    def _plus(self: Self, other: Self) -> Self:
        raise NotImplementedError

    def _times(self: Self, weight: int) -> Self:
        raise NotImplementedError

    def __add__(self: Self, other: Self) -> Self:
        return self._plus(other) if self._is_addend(other) else NotImplemented

    def __radd__(self: Self, other: Any) -> Self:
        """Lets `sum` start from 0."""
        return self if isinstance(other, int) and other == 0 else self.__add__(other)

    def __sub__(self: Self, other: Self) -> Self:
        return self._plus(-other) if self._is_addend(other) else NotImplemented

    def __neg__(self: Self) -> Self:
        return self._times(-1)

    def __mul__(self: Self, weight: SupportsIndex) -> Self:
        try:
            weight = operator.index(int_if_whole(weight))
        except TypeError:
            raise TypeError(
                f"a weight must be one whole number, and this {type(weight).__name__} is not: "
                "weight by integers, and divide after decrypting"
            ) from None
        if not -(2**63) <= weight < 2**63:
            raise HeadroomError("a weight must fit 64 bits")
        return self._times(weight)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> NoReturn:
        raise TypeError("encrypted values cannot be divided: divide after decrypting")

    __floordiv__ = __truediv__

    def _is_addend(self, other: object) -> bool:
        if isinstance(other, (numbers.Number, list)) or hasattr(other, "__array__"):
            raise TypeError(
                f"this {type(other).__name__} is not encrypted: encrypt it with the same layout, "
                "or add it after decrypting"
            )
        return isinstance(other, Arithmetic) and type(other)._plus is type(self)._plus
