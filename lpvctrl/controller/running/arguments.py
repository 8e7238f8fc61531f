"""Validation of the options and samples that a controller is given."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError, warn

Pair = tuple[float | None, float | None]
#: (lowest, highest) for all actuators, or for each.
Limits = Pair | Sequence[Pair | None] | Real | None


def real_values(value: Any, name: str) -> Real:
    """`value` as an array of floats, which need not be finite."""
    try:
        values = np.ma.asarray(value) if np.ma.is_masked(value) else np.asarray(value)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "iuf":
        raise DataError(f"{name} must be a real number or an array of them; got {value!r}.")
    return np.asarray(np.ma.filled(values.astype(float), np.nan))


def vector(value: Any, count: int, name: str, items: str) -> Real:
    """One sample of the signal `name`, which has `count` `items`, with the shape ``(count,)``."""
    values = real_values(value, name)
    if values.size != count or values.size != max(values.shape, default=1):
        wanted = "one number" if count == 1 else f"a vector of {count} {items}"
        raise DataError(f"{name} must be {wanted}; got shape {values.shape}. Pass one sample at a time.")
    return values.reshape(-1)


def actuator_limits(limits: Any, count: int, *, running: bool = False) -> tuple[Real, Real]:
    """The lowest and highest value of each of `count` actuators, infinite where there is no limit.

    While the controller is `running` the two may meet, as when a drive is derated to nothing.
    """
    shared = _pair(limits)
    pairs = [shared] * count if shared else [_pair(item) for item in _items(limits)]
    if len(pairs) != count or None in pairs or not (running or all(pair and pair[0] < pair[1] for pair in pairs)):
        each = f", or a list of {count} such pairs, one for each actuator" if count > 1 else ""
        raise DataError(
            f"limits must be (lowest, highest) with lowest < highest, in the unit of u{each}; got {limits!r}. "
            "Use None for a side without a limit."
        )
    low, high = np.array(pairs).T
    if count == 2 and not running and high[0] < 0 < low[1]:
        warn(
            f"limits holds u[0] in [{low[0]:g}, {high[0]:g}] and u[1] in [{low[1]:g}, {high[1]:g}], so neither "
            "can be zero. If you meant all lowest values and then all highest, pass list(zip(lowest, highest))."
        )
    return low, high


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, tuple | list) or np.ndim(value) else []


def _pair(value: Any) -> tuple[float, float] | None:
    """`value` as (lowest, highest), or None if it is no such pair."""
    ends = [None, None] if value is None else _items(value)
    if len(ends) != 2 or not all(end is None or isinstance(end, numbers.Real) for end in ends):
        return None
    low = -math.inf if ends[0] is None else float(ends[0])
    high = math.inf if ends[1] is None else float(ends[1])
    return (low, high) if low < high or (low == high and math.isfinite(low)) else None
