"""The base of all elements."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, final

import numpy as np

from lpvctrl.common.checks import Immutable
from lpvctrl.controller.elements.parameters import UNITS, Setting, Tunable, is_number
from lpvctrl.errors import DataError

#: The coefficients of a polynomial in s. Each is a number, an array of numbers, or an expression in C.
Polynomial = Sequence[Any]

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


@final
class Summands(NamedTuple):
    """An element as integral/s + numerator/denominator; the polynomials are equally long, in rising powers."""

    integral: Any
    numerator: Polynomial
    denominator: Polynomial


class Element(Immutable, ABC):
    """One factor of a controller, in physical parameters.

    A subclass sets `parameters` and writes `polynomials`. Its response, its states and its C code all derive
    from that method, so the element that is tuned is the element that runs. `check_element` tests a subclass.

    Parameters
    ----------
    *settings, **named : float or Tunable, optional
        One for each parameter, in their order or by name. A number holds the parameter. One that is left out
        is tuned and scheduled.
    name : str, optional
        What its parameters' names start with. By default the name of the class in lower case.

    Attributes
    ----------
    parameters : dict of str to str
        The name of each parameter, and its kind: a "gain" of either sign, a "ratio" of 0 or more, a positive
        "damping" or "time" in seconds, or a "frequency" in rad/s, which is prewarped in discrete time.
    settings : dict of str to float or Tunable
    """

    parameters: ClassVar[Mapping[str, str]]

    #: Internal: the weight of the newest sample in a discrete integral. Tustin's rule has ½.
    newest_weight: ClassVar[float] = 0.5

    def __init__(self, *settings: Setting, name: str | None = None, **named: Setting) -> None:
        kind = type(self).__name__
        names = _declared_names(type(self))
        given = dict(zip(names, settings, strict=False))
        if len(settings) > len(names) or not set(named) <= set(names) - set(given):
            raise DataError(
                f"{kind} has the parameters {names}; got {len(settings)} by position and {list(named)} by name. "
                "Give each at most once."
            )
        if name is not None and not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise DataError(f"The name of a {kind} must be a letter, then letters, digits or _; got {name!r}.")
        given.update(named)
        self.name = name
        self.settings = {key: _setting(given.get(key), f"{key} of {kind}") for key in names}

    @abstractmethod
    def polynomials(self, *args: Any, **kwargs: Any) -> tuple[Polynomial, Polynomial]:
        """The numerator and the denominator as lists of coefficients, with the highest power of s first.

        It receives each parameter by name. Write it with arithmetic and NumPy's functions, without branches,
        since the values may be arrays. The poles must be stable, but for one integrator: a last coefficient of
        the denominator that is the number 0.
        """

    @cached_property
    def integrates(self) -> bool:
        """Internal: whether the element has a pole at s = 0."""
        last = self._tried[1][-1]
        return bool(np.ndim(last) == 0 and last == 0)

    @cached_property
    def order(self) -> int:
        """Internal: the number of poles besides the integrator."""
        return len(self._tried[1]) - 1 - self.integrates

    def summands(self, values: Mapping[str, Any]) -> Summands:
        """Internal: the element with its integrator set apart."""
        above, below = self.polynomials(**values)
        denominator = list(below)[::-1]
        numerator = list(above)[::-1] + [0.0] * (len(below) - len(above))
        if not self.integrates:
            return Summands(0.0, numerator, denominator)
        # With n/(s d) = r/s + (n − r d)/(s d), the choice r = n(0)/d(0) lets s cancel in the second term.
        denominator = denominator[1:]
        integral = numerator[0] / denominator[0]
        rest = [n - integral * d for n, d in zip(numerator[1:], [*denominator[1:], 0.0], strict=True)]
        return Summands(integral, rest, denominator)

    @cached_property
    def _tried(self) -> tuple[Polynomial, Polynomial]:
        """The polynomials for arrays of arbitrary values, held to the form that `polynomials` promises."""
        method = f"{type(self).__name__}.polynomials"
        values = {name: np.array([0.7, 0.8]) + 0.13 * i for i, name in enumerate(self.parameters)}
        try:
            with np.errstate(all="ignore"):
                numerator, denominator = (list(part) for part in self.polynomials(**values))
            for coefficient in numerator + denominator:
                np.broadcast_to(np.asarray(coefficient).astype(float, casting="same_kind"), (2,))
        except (TypeError, ValueError) as error:
            raise DataError(
                f"{method} must take {list(values)} by name, also as arrays, and return two lists of real "
                f"coefficients; that failed with: {error}. Use NumPy's functions, not those of math, and no if."
            ) from error
        if not 0 < len(numerator) <= len(denominator):
            raise DataError(
                f"{method} gives {len(numerator)} coefficient(s) over {len(denominator)}. An element needs a "
                "numerator, and no more zeros than poles: add a roll-off pole."
            )
        if not np.any(denominator[0]) or not any(np.any(coefficient) for coefficient in denominator[-2:]):
            raise DataError(
                f"The denominator of {method} starts with 0, or ends with two. Leave out a leading 0, and give "
                "each integrator an element of its own."
            )
        return numerator, denominator

    def __repr__(self) -> str:
        shown = {key: repr(setting) for key, setting in self.settings.items()}
        parts = [f"{key}={text}" for key, text in shown.items() if text != "Tunable()"]
        if self.name is not None:
            parts.append(f"name={self.name!r}")
        return f"{type(self).__name__}({', '.join(parts)})"


def _declared_names(kind: type[Element]) -> list[str]:
    declared = getattr(kind, "parameters", None)
    if not isinstance(declared, Mapping) or not all(
        isinstance(name, str) and _NAME.fullmatch(name) and name != "name" and quantity in list(UNITS)
        for name, quantity in declared.items()
    ):
        raise DataError(
            f"{kind.__name__}.parameters must map the name of each parameter to one of {list(UNITS)}; got "
            f"{declared!r}. Set it in the class, as in parameters = {{'corner': 'frequency'}}."
        )
    return list(declared)


def _setting(value: Any, name: str) -> float | Tunable:
    if value is None:
        return Tunable()
    if isinstance(value, Tunable):
        return value
    if not is_number(value):
        raise DataError(
            f"{name} must be a finite number, a Tunable or None; got {value!r}. For a table over the operating "
            "point, leave it out here and pass the table to LPVControllerParam.controller."
        )
    return float(value)
