"""How well the coefficients of a discrete transfer function determine its response.

Fast sampling crowds the poles round z = 1. There a polynomial is a tiny sum of large terms, and the rounding
of its coefficients can exceed the sum.
"""

import math
from functools import lru_cache

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.errors import warn

_EPSILON = float(np.finfo(float).eps)
#: The relative doubt that earns a warning. It is a tenth of the per cent that would show in a design.
_TOLERATED = 1e-3
#: The roundings that a computed coefficient may have gathered. Within as many, a root at z = 1 is meant.
_ROUNDINGS = 8
#: Probes keep this relative distance from the unit circle, where an undamped pole makes any error infinite.
_CLEARANCE = 1e-3
#: The lowest probe lies this many times below the slowest root, where the gain has levelled off.
_PLATEAU = 10
#: A root below this corner in radians a sample counts as z = 1: no record is long enough to tell them apart.
_SLOWEST = 1e-8
#: The highest probe in radians a sample. It stays clear of the zeros that Tustin's rule piles on z = −1.
_HIGHEST = math.pi / 2


def probes(num: Real, den: Real) -> Complex:
    """The points z at which rounding shows most: the corner of each pole, and one below all corners."""
    poles = _corners(den)
    zeros = _corners(num)
    angles = np.append(poles, np.concatenate([poles, zeros]).min(initial=_HIGHEST) / _PLATEAU)
    return np.asarray(np.exp((_CLEARANCE + 1j) * angles[angles <= _HIGHEST]))


def warn_of_lost_digits(num: Real, den: Real, dt: float, name: str) -> None:
    """Warn if rounding has left the response of num / den in doubt. `den` is monic."""
    doubt, angle = _doubt(tuple(num), tuple(den))
    if doubt > _TOLERATED:
        size = "all of its value" if doubt >= 1 else f"{100 * doubt:.2g} %"
        warn(
            f"The coefficients of {name}, a discrete transfer function of order {len(den) - 1}, have lost their "
            f"digits: rounding alone can change its response near {angle / dt:.3g} rad/s by {size}, so results "
            "may hold for another system than you mean. Converting it now does not bring them back. Build it in "
            "state space from the start, with LPVPlant.discretize or control.c2d(control.ss(continuous), dt)."
        )


@lru_cache(maxsize=256)  # A design evaluates the same weight many times.
def _doubt(numerator: tuple[float, ...], denominator: tuple[float, ...]) -> tuple[float, float]:
    """The largest relative change that rounding can make, and its frequency in radians a sample."""
    num = np.array(numerator)
    den = np.array(denominator)
    if not num.any():
        return 0.0, 0.0
    z = probes(num, den)
    den_rounding = _EPSILON / 2 * np.abs(den).sum()
    # A numerator that was computed as the difference of two polynomials like the denominator, as SciPy and
    # python-control do it, has their rounding however small it is. It is then a multiple of their last digit.
    last_digit = min(map(_last_digit, num[num != 0]))
    inherited = len(num) * last_digit if last_digit <= _ROUNDINGS * den_rounding else 0.0
    num_rounding = max(_EPSILON / 2 * np.abs(num).sum(), inherited)
    with np.errstate(divide="ignore"):
        doubt = den_rounding / np.abs(np.polyval(den, z)) + num_rounding / np.abs(np.polyval(num, z))
    return float(doubt.max()), float(np.angle(z[doubt.argmax()]))


def _last_digit(value: float) -> float:
    """The largest power of 2 of which `value` is a multiple."""
    whole, power = value.as_integer_ratio()
    return math.gcd(whole, 2 ** whole.bit_length()) / power


def _corners(polynomial: Real) -> Real:
    """The corner frequencies of the roots in radians a sample, without those at z = 0 and z = 1."""
    rest = np.trim_zeros(polynomial)
    size = np.abs(rest)
    while len(rest) > 1 and abs(rest.sum()) <= _ROUNDINGS * _EPSILON * size.sum():
        # A running sum of the coefficients divides by z − 1.
        rest = np.cumsum(rest)[:-1]
        size = np.cumsum(size)[:-1]
    roots = np.roots(rest).astype(complex)
    corners = np.abs(np.log(roots[roots != 0]))
    return np.asarray(corners[corners > _SLOWEST])
