"""Arithmetic that writes C instead of computing, so that one definition of an element serves both languages."""

import numbers
import operator
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lpvctrl.errors import DataError
from lpvctrl.export.c_syntax import Dialect

#: How tightly an expression binds. One that binds less than its place demands gets parentheses.
SUM, PRODUCT, ATOM = range(3)

_OPERATORS = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "square": lambda value: value * value,
    "reciprocal": lambda value: 1 / value,
}
#: NumPy's functions that math.h has too, under the same name but for the "arc" that it shortens to "a".
_FUNCTIONS = "sqrt exp expm1 log log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh"


@final
@dataclass(frozen=True, eq=False)
class Expression:
    """The C `text` of a value. Operations with 0 and 1 are left out."""

    text: str
    c: Dialect
    binding: int = ATOM

    def __add__(self, other: Any) -> Any:
        return self if _equals(other, 0) else self._joined(self, "+", other, SUM)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self if _equals(other, 0) else self._joined(self, "-", other, SUM)

    def __rsub__(self, other: Any) -> Any:
        return -self if _equals(other, 0) else self._joined(other, "-", self, SUM)

    def __neg__(self) -> "Expression":
        return Expression(f"-{as_text(self, self.c, ATOM)}", self.c, SUM)

    def __mul__(self, other: Any) -> Any:
        return self._product(self, other)

    def __rmul__(self, other: Any) -> Any:
        return self._product(other, self)

    def __truediv__(self, other: Any) -> Any:
        return self if _equals(other, 1) else self._joined(self, "/", other, PRODUCT)

    def __rtruediv__(self, other: Any) -> Any:
        return 0.0 if _equals(other, 0) else self._joined(other, "/", self, PRODUCT)

    def __pow__(self, exponent: Any) -> Any:
        if _equals(exponent, 0):
            return 1.0
        if _equals(exponent, 0.5):
            return self._call("sqrt", self)
        for whole in (1, 2, 3):
            if _equals(exponent, whole):
                return self * self ** (whole - 1)
        return self._call("pow", self, exponent)

    def __rpow__(self, base: Any) -> "Expression":
        return self._call("pow", base, self)

    def __array_ufunc__(self, function: np.ufunc, method: str, *arguments: Any) -> Any:
        """NumPy hands over its functions here, and the operators whose left side is one of its numbers."""
        name = function.__name__
        plain = [argument if isinstance(argument, Expression) else float(argument) for argument in arguments]
        if name in _OPERATORS:
            return _OPERATORS[name](*plain)  # type: ignore[operator]
        if name in _FUNCTIONS.split():
            return self._call(name.replace("arc", "a"), *plain)
        raise DataError(
            f"An element calls np.{name}, which cannot be turned into C. Write it with arithmetic and these "
            f"functions: {_FUNCTIONS}."
        )

    def _product(self, left: Any, right: Any) -> Any:
        if _equals(left, 0) or _equals(right, 0):
            return 0.0
        return self if _equals(left, 1) or _equals(right, 1) else self._joined(left, "*", right, PRODUCT)

    def _joined(self, left: Any, sign: str, right: Any, binding: int) -> "Expression":
        text = f"{as_text(left, self.c, binding)} {sign} {as_text(right, self.c, binding + 1)}"
        return Expression(text, self.c, binding)

    def _call(self, function: str, *arguments: Any) -> "Expression":
        suffix = "f" if self.c.real == "float" else ""
        return Expression(f"{function}{suffix}({', '.join(as_text(each, self.c) for each in arguments)})", self.c)


def as_text(value: Any, c: Dialect, binding: int = SUM) -> str:
    """An expression or a number as C, fit for a place that demands this `binding`."""
    if not isinstance(value, Expression):
        value = Expression(c.number(value), c, ATOM if value >= 0 else SUM)
    return str(value.text if value.binding >= binding else f"({value.text})")


def _equals(value: Any, number: float) -> bool:
    return isinstance(value, numbers.Real) and value == number
