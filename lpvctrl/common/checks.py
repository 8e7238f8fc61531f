"""Validation of the arguments that all parts share: arrays, numbers, grids, points and time bases."""

import copy
import math
import numbers
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lpvctrl.errors import DataError

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Index = NDArray[np.intp]
Flags = NDArray[np.bool_]

#: Stands in for zero in a division; its square is still a number.
TINY = 1e-150

#: Stands in for zero where it is never squared, as in a logarithm.
TINIEST = 1e-300

#: Relative difference below which two frequencies or sample times are the same.
SAME = 1e-9

#: The share by which a line may exceed the Nyquist frequency, as it does after a file has rounded it.
PAST_NYQUIST = 1e-6

#: A duration that falls short of a whole sample by this share does so only by rounding.
_SHORT = 1e-6


class Immutable:
    """A value whose attributes are set once, so that what was validated stays valid."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(f"{type(self).__name__}.{name} cannot be changed; build a new object.")
        super().__setattr__(name, value)

    def _copy_with(self, **attributes: Any) -> Self:
        """A copy with other `attributes`, which the caller has validated."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other


def finite_array(value: Any, name: str, dtype: type = float) -> NDArray[Any]:
    """Return a read-only copy of `value` that holds finite numbers only."""
    if np.ma.is_masked(value):
        raise DataError(f"{name} has masked entries. Remove them or fill them with measured values.")
    try:
        raw = np.asarray(value)
        if raw.dtype.kind in "US" or value is None:
            raise TypeError("these are not numbers")
        if dtype is float and np.iscomplexobj(raw):
            if np.any(raw.imag != 0):
                raise TypeError("it is complex")
            raw = raw.real
        array: NDArray[Any] = np.array(raw, dtype=dtype)
    except (TypeError, ValueError) as error:
        kind = "real numbers" if dtype is float else "numbers"
        raise DataError(f"{name} must be an array of {kind} with rows of equal length: {error}.") from None
    bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
    if len(bad):
        raise DataError(
            f"{name} holds {len(bad)} NaN or infinite value(s), the first at index {bad[0].tolist()}. "
            "All values must be finite: remove or correct them."
        )
    array.flags.writeable = False
    return array


def whole_number(value: Any, name: str, minimum: int = 0) -> int:
    """Return `value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise DataError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    """Return `value` as a finite float above zero."""
    if not 0 < _real_number(value) < math.inf:
        raise DataError(f"{name} must be a finite number above 0; got {value!r}.")
    return _real_number(value)


def _real_number(value: Any) -> float:
    """`value` as a float, or NaN if it is not one real number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan


def positive_for_each(value: Any, name: str, count: int, what: str, remedy: str = "") -> Real:
    """Return `count` numbers above zero, one for each `what`, from that many or from one for all."""
    values = finite_array(value, name)
    if values.shape not in ((), (count,)) or np.any(values <= 0):
        raise DataError(
            f"{name} must be one number above 0, or one for each of the {count} {what}(s); got "
            f"{values.tolist()}. {remedy}".strip()
        )
    return np.broadcast_to(values, count)


def flag(value: Any, name: str) -> bool:
    """Return an option that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def instance(value: Any, kind: type, name: str, remedy: str = "") -> None:
    """Refuse a `value` that is not a `kind`."""
    if not isinstance(value, kind):
        got = f"the class {value.__name__} itself" if isinstance(value, type) else type(value).__name__
        article = "an" if kind.__name__.startswith((*"AEIO", "LPV")) else "a"
        raise DataError(f"{name} must be {article} {kind.__name__}; got {got}. {remedy}".strip())


def sample_time(dt: Any, name: str = "dt") -> float:
    """Return a sample time in seconds, 0 for continuous time."""
    if not 0 <= _real_number(dt) < math.inf:
        raise DataError(
            f"{name} must be the sample time in seconds, or 0 for continuous time; got {dt!r}. "
            "It is never guessed."
        )
    return _real_number(dt)


def describe_timebase(dt: float) -> str:
    """The time base in words."""
    return f"dt = {dt:g} s" if dt else "continuous time (dt = 0)"


def same_timebase(dt: float, name: str, other_dt: float, other_name: str) -> None:
    """Refuse two different time bases."""
    if not math.isclose(dt, other_dt, rel_tol=SAME):
        raise DataError(
            f"The sample times differ: {name} has {describe_timebase(dt)} but {other_name} has "
            f"{describe_timebase(other_dt)}. Build both with the same dt, or discretise the continuous one."
        )


def nyquist(dt: float) -> float:
    """The highest frequency of a time base in rad/s; infinite in continuous time."""
    return math.pi / dt if dt else math.inf


def whole_samples(duration: float, dt: float) -> int:
    """How many sample times fit into `duration`."""
    return math.floor(duration / dt + _SHORT)


def frequency_grid(omega: ArrayLike, dt: float) -> tuple[Real, Index]:
    """Return the frequencies in ascending order, and the permutation that sorts them."""
    values = finite_array(omega, "omega")
    if values.ndim != 1 or values.size == 0:
        raise DataError(f"omega must be a non-empty 1-D array in rad/s; got shape {values.shape}.")
    order = np.argsort(values, kind="stable")
    values = values[order]
    if values[0] < 0:
        raise DataError(f"omega holds the negative frequency {values[0]:g}. Keep the lines from 0 upwards.")
    if values[-1] > nyquist(dt) * (1 + PAST_NYQUIST):
        raise DataError(
            f"omega reaches {values[-1]:g} rad/s, above the Nyquist frequency {nyquist(dt):g} rad/s of "
            f"dt = {dt:g} s. The frequencies or dt may be in the wrong unit: omega is in rad/s, not Hz or "
            "rpm, and dt in seconds. Otherwise drop the lines above Nyquist."
        )
    values = np.minimum(values, nyquist(dt))
    repeated = values[1:][np.diff(values) == 0]
    if repeated.size:
        raise DataError(
            f"omega holds {repeated[0]:g} rad/s more than once. "
            "Drop repeated lines, or give them to FrozenFRF with average=True."
        )
    values.flags.writeable = False
    return values, order


def operating_points(points: ArrayLike, name: str = "points") -> Real:
    """Return operating points as an array of shape ``(n, n_p)``."""
    values = finite_array(points, name)
    if values.ndim > 2 or values.size == 0:
        raise DataError(f"{name} must have shape (n,) or (n, n_p) with n ≥ 1; got shape {values.shape}.")
    return values if values.ndim == 2 else values.reshape(-1, 1)


def one_point(p: ArrayLike) -> Real:
    """Return one operating point as an array of shape ``(n_p,)``."""
    values = finite_array(p, "The operating point")
    if values.size == 0 or values.squeeze().ndim > 1:
        raise DataError(f"Expected one operating point, a number or shape (n_p,); got shape {values.shape}.")
    return values.reshape(-1)


def user_point(point: Real) -> Any:
    """An operating point as users' functions receive it: a float for one variable, else an array."""
    return float(point[0]) if len(point) == 1 else np.array(point)


def coordinates(point: Real) -> str:
    """An operating point as it appears in tables."""
    text = ", ".join(f"{value:.6g}" for value in point)
    return text if len(point) == 1 else f"({text})"


def format_point(point: Real) -> str:
    """An operating point as it appears in messages."""
    return f"p = {coordinates(point)}"


def name_points(points: Real) -> str:
    """A few distinct operating points as they appear in messages."""
    names = list(dict.fromkeys(format_point(point) for point in points))
    return "; ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
