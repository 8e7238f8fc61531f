"""Validation of the options and samples that a controller is given."""

import math
import numbers
from typing import Any

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError


def flag(value: Any, name: str) -> bool:
    """Return an option that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def real_values(value: Any, name: str) -> Real:
    """`value` as an array of floats, which need not be finite."""
    try:
        values = np.ma.asarray(value) if np.ma.is_masked(value) else np.asarray(value)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "iuf":
        raise DataError(f"{name} must be a real number or an array of them; got {value!r}.")
    return np.asarray(np.ma.filled(values.astype(float), np.nan))


def limit_pair(limits: Any) -> tuple[float, float]:
    """The lowest and highest u, infinite where there is no limit."""
    if limits is None:
        return -math.inf, math.inf
    pair = list(limits) if isinstance(limits, tuple | list) or np.ndim(limits) == 1 else []
    if len(pair) == 2 and all(end is None or isinstance(end, numbers.Real) for end in pair):
        low = -math.inf if pair[0] is None else float(pair[0])
        high = math.inf if pair[1] is None else float(pair[1])
        if low < high:
            return low, high
    raise DataError(
        f"limits must be (lowest, highest) with lowest < highest, in the unit of u; got {limits!r}. "
        "Use None for a side without a limit."
    )
