"""The parameters of an element: what kind of quantity each is, and whether it is held or tuned."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import SAME, Immutable, flag, nyquist
from lpvctrl.errors import DataError

#: The kinds of quantity, each with its unit.
UNITS = {"gain": "", "frequency": "rad/s", "time": "s", "damping": "", "ratio": ""}


@final
class Tunable(Immutable):
    """A parameter of an element that the design chooses.

    Parameters
    ----------
    start : float, optional
        The value from which the search starts, and that `LPVControllerParam.controller` takes by default.
    bounds : (float, float), optional
        The lowest and highest value, at every operating point. None leaves that side to the design.
    scheduled : bool
        False gives the parameter one value for all operating points.
    """

    def __init__(
        self,
        start: float | None = None,
        *,
        bounds: tuple[float | None, float | None] | None = None,
        scheduled: bool = True,
    ) -> None:
        if start is not None and not is_number(start):
            raise DataError(f"start must be one finite number, or None; got {start!r}.")
        self.start = None if start is None else float(start)
        self.bounds = _bounds(bounds)
        self.scheduled = flag(scheduled, "scheduled")

    def __repr__(self) -> str:
        parts = []
        if self.start is not None:
            parts.append(repr(self.start))
        if self.bounds != (None, None):
            parts.append(f"bounds={self.bounds}")
        if not self.scheduled:
            parts.append("scheduled=False")
        return f"Tunable({', '.join(parts)})"


#: What an element takes for a parameter: a number holds it, and None stands for ``Tunable()``.
Setting = float | Tunable | None


@final
@dataclass(frozen=True)
class Parameter:
    """One parameter of a controller: its full `name`, its kind of `quantity`, and its held value or `Tunable`."""

    name: str
    quantity: str
    setting: float | Tunable

    def interval(self, dt: float) -> tuple[float, float]:
        """The open interval of the values that give a stable element, which can run at this sample time."""
        # A ratio may be 0, and a table that ends there may miss it by rounding.
        low = {"gain": -math.inf, "ratio": -SAME}.get(self.quantity, 0.0)
        return low, (nyquist(dt) if self.quantity == "frequency" else math.inf)

    def allows(self, values: Any, dt: float) -> Any:
        """Whether a number, or each in an array, lies in the `interval`."""
        low, high = self.interval(dt)
        return (values > low) & (values < high)

    def typical(self, frequency: float) -> float:
        """The held value, or else an ordinary one for a loop that works round this `frequency` in rad/s."""
        if not isinstance(self.setting, Tunable):
            return self.setting
        if self.setting.start:
            return self.setting.start
        low, high = self.setting.bounds
        ordinary = {"frequency": frequency, "time": 1 / frequency}.get(self.quantity, 0.5)
        return min(max(ordinary, low or -math.inf), high or math.inf)

    def require_allowed(self, value: float, dt: float, where: str = "") -> None:
        """Refuse a `value` that the parameter cannot have; `where` says which of its values that is."""
        if self.allows(value, dt):
            return
        got = f"{self.name} is {value:g} {UNITS[self.quantity]}".strip() + where
        if self.quantity == "frequency" and value > 0:
            raise DataError(
                f"{got}, which is not below the Nyquist frequency {nyquist(dt):g} rad/s of dt = {dt:g} s. "
                "Lower it, or sample faster."
            )
        lowest = "0 or more" if self.quantity == "ratio" else "above 0"
        raise DataError(f"{got}, but a {self.quantity} must be {lowest}. Give it such a value.")

    def require_consistent(self, dt: float) -> None:
        """Refuse a held value, a start or bounds that the parameter cannot have."""
        if not isinstance(self.setting, Tunable):
            self.require_allowed(self.setting, dt)
            return
        start = self.setting.start
        low, high = self.setting.bounds
        # A bound of 0 on a positive quantity only repeats what holds anyway.
        if low is not None and low != 0:
            self.require_allowed(low, dt, " at its lower bound")
        if high is not None and high != nyquist(dt):
            self.require_allowed(high, dt, " at its upper bound")
        if start is None:
            return
        self.require_allowed(start, dt, " at its start")
        if (low is not None and start < low) or (high is not None and start > high):
            raise DataError(
                f"The bounds {self.setting.bounds} of {self.name} exclude its start {start:g}. Move the start "
                "inside them, widen them, or leave the start out."
            )


def is_number(value: Any) -> bool:
    """Whether `value` is one finite real number."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _bounds(bounds: Any) -> tuple[float | None, float | None]:
    """`bounds` as two floats, with None for an open side."""
    if bounds is None:
        return None, None
    if isinstance(bounds, tuple | list | np.ndarray) and np.shape(np.array(bounds, dtype=object)) == (2,):
        low = -math.inf if bounds[0] is None else bounds[0]
        high = math.inf if bounds[1] is None else bounds[1]
        if isinstance(low, numbers.Real) and isinstance(high, numbers.Real) and float(low) < float(high):
            return (float(low) if is_number(low) else None), (float(high) if is_number(high) else None)
    raise DataError(
        f"bounds must be (lowest, highest) with lowest < highest; got {bounds!r}. Use None for an open side. To "
        "hold a parameter, give the element a number in place of a Tunable."
    )
