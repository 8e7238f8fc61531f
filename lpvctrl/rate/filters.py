"""Weights as filters with states, in the time base of the loop.

Only a weight's magnitude counts, so its poles may be mirrored into the stable region. On a sampled loop a
continuous weight means |W(jω)| up to the Nyquist frequency, which no usual rule of discretisation keeps. Here
(ω·dt)² is replaced by a ratio of polynomials in x = |z − 1|², and the result is factored root by root.
"""

from dataclasses import replace
from functools import cache, lru_cache
from typing import final

import numpy as np
import scipy.signal

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real, format_point, same_timebase
from lpvctrl.errors import DataError
from lpvctrl.specs.magnitudes import Rational
from lpvctrl.specs.weights import WeightingFilter

#: A sampled weight gets more states for each of its own, up to `_MOST_STATES`, until it is right to this factor.
_CLOSE = 1.005
_MOST_STATES = 4

#: The values of ω·dt at which it is compared.
_ANGLES = np.union1d(np.geomspace(1e-4, 1, 24), np.linspace(1, np.pi, 40))

#: A root whose real part is under this share of its size lies on the imaginary axis.
_UNDAMPED = 1e-9


@final
class NoStates(Exception):
    """A channel that cannot be run in time. The message completes "…, since"."""


@final
class Filter:
    """A weight on `count` signals, with the same states at every operating point.

    Attributes
    ----------
    mismatch : float
        The largest factor so far between a sampled filter's magnitude and its weight's, either way.
    chose_states : bool
        Whether the weight's dynamics were seen to change with p, in states that were chosen here.
    """

    def __init__(self, weight: WeightingFilter, count: int, dt: float, points: Real) -> None:
        self._weight = weight
        self._count = count
        self._dt = dt
        entries = zip(*(self._systems(point) for point in points), strict=True)
        self._orders = [max(_order(system, dt) for system in entry) for entry in entries]
        self.mismatch = 1.0
        self.chose_states = False
        self._first = self._realised(self._systems(points[0]))

    def at(self, point: Real) -> lti.Matrices:
        """The filter at one operating point."""
        try:
            systems = self._systems(point)
            found = self._realised(systems)
            if found.a.shape != self._first.a.shape:
                raise NoStates("its order is another")
        except NoStates as reason:
            raise DataError(
                f"A weight cannot be run at {format_point(point)}, since {reason}. Return a system of the same "
                "order at every point."
            ) from None
        if not (np.array_equal(found.a, self._first.a) and np.array_equal(found.c, self._first.c)):
            self.chose_states |= not all(_runs_as_given(system, self._dt) for system in systems)
        return found

    def _systems(self, point: Real) -> list[lti.Matrices | Rational]:
        try:
            return self._weight.systems(point)
        except DataError as error:
            raise NoStates(f"a weight has no states to simulate: {error}") from None

    def _realised(self, systems: list[lti.Matrices | Rational]) -> lti.Matrices:
        parts = []
        for system, order in zip(systems, self._orders, strict=True):
            part, mismatch = _realised(system, self._dt, order)
            parts.append(part)
            self.mismatch = max(self.mismatch, mismatch)
        return side_by_side(self._dt, *(parts * self._count if len(parts) == 1 else parts))


@lru_cache(maxsize=64)
def side_by_side(dt: float, *parts: lti.Matrices) -> lti.Matrices:
    """Systems that each keep their own states, inputs and outputs. Most weights are the same at every point."""
    sizes = np.array([(len(part.a), *part.d.shape) for part in parts], dtype=int).reshape(-1, 3)
    n, q, m = sizes.sum(axis=0)
    whole = lti.Matrices(np.zeros((n, n)), np.zeros((n, m)), np.zeros((q, n)), np.zeros((q, m)), dt)
    for part, size, end in zip(parts, sizes, np.cumsum(sizes, axis=0), strict=True):
        states, outputs, inputs = map(slice, end - size, end)
        whole.a[states, states] = part.a
        whole.b[states, inputs] = part.b
        whole.c[outputs, states] = part.c
        whole.d[outputs, inputs] = part.d
    return whole


def _runs_as_given(system: lti.Matrices | Rational, dt: float) -> bool:
    return isinstance(system, lti.Matrices) and (not len(system.a) or system.dt == dt and system.is_stable)


def _order(system: lti.Matrices | Rational, dt: float) -> int:
    """How many states each pole of a weight needs."""
    orders = range(1, _MOST_STATES)
    return next((order for order in orders if _realised(system, dt, order)[1] <= _CLOSE), _MOST_STATES)


@lru_cache(maxsize=64)
def _realised(system: lti.Matrices | Rational, dt: float, order: int) -> tuple[lti.Matrices, float]:
    """The filter of one entry, and the factor by which its magnitude may be off."""
    if isinstance(system, lti.Matrices):
        if _runs_as_given(system, dt):
            return replace(system, dt=dt), 1.0
        numerator, denominator = scipy.signal.ss2tf(system.a, system.b, system.c, system.d)
        system = Rational(numerator[0], denominator, system.dt)
    if system.dt:
        same_timebase(system.dt, "the weight", dt, "the loop")
    poles = lti.s_plane(system.poles, system.dt)
    if np.any(np.abs(poles.real) < _UNDAMPED * np.abs(poles.imag)):
        raise NoStates("a weight has an undamped resonance, whose states never settle")
    if dt and not system.dt and len(system.numerator) + len(system.denominator) > 2:
        return _sampled(system, dt, order)
    if len(system.numerator) > len(system.denominator):
        raise NoStates("a weight has no states to simulate: it has more zeros than poles")
    numerator = system.numerator
    denominator = system.denominator
    if (unstable := poles.real > 0).any():
        own = system.poles
        mirrored = np.where(unstable, 1 / np.where(unstable, own, 1) if dt else -own, own)
        denominator = np.poly(mirrored).real.astype(float)
        numerator = numerator / np.abs(own[unstable]).prod() if dt else numerator
    return lti.Matrices.of_ratio(numerator, denominator, dt, "the weight"), 1.0


def _sampled(weight: Rational, dt: float, order: int) -> tuple[lti.Matrices, float]:
    """A discrete filter with nearly the magnitude of a continuous weight, and the factor between them."""
    zeros = np.roots(weight.numerator)
    count = max(len(zeros), len(weight.poles))
    top, bottom = (_images(roots * dt, count, order) for roots in (zeros, weight.poles))

    def ratio(angles: Real) -> Real:
        step = np.expm1(1j * angles)[:, None]
        return np.asarray(np.abs(weight(1j * angles / dt)[0] * ((step - bottom) / (step - top)).prod(axis=1)))

    resonances = weight.poles.imag[(weight.poles.imag > 0) & (weight.poles.imag * dt < np.pi)]
    ratios = ratio(np.append(_ANGLES, resonances * dt))
    gain = float(ratios[: len(_ANGLES)].mean())
    mismatch = max(ratios.max() / gain, gain / ratios.min()) if gain else 1.0
    # Polynomials in (z − 1)/dt keep their digits at a high sample rate.
    numerator, denominator = (np.poly(roots / dt).real.astype(float) for roots in (top, bottom))
    delta = lti.Matrices.of_ratio(gain * numerator, denominator, dt, "the weight")
    return replace(delta, a=np.eye(len(delta.a)) + dt * delta.a, b=dt * delta.b), float(mismatch)


def _images(roots: Complex, count: int, order: int) -> Complex:
    """The values of z − 1 that stand for `count` roots in radians a sample. Those not given lie at infinity."""
    top, bottom = _squared_angle(order)
    damped = roots.imag * 1j - np.maximum(np.abs(roots.real), _UNDAMPED * np.abs(roots))
    polynomials = [top + root**2 * bottom for root in damped] + [bottom] * (count - len(roots))
    x = np.concatenate([np.roots(polynomial) for polynomial in polynomials]).astype(complex)
    # On the unit circle x = −(z − 1)²/z. Of the two solutions, one lies inside.
    spread = np.sqrt(x * (x - 4))
    first = (-x + spread) / 2
    second = (-x - spread) / 2
    return np.where(np.abs(1 + first) <= np.abs(1 + second), first, second)


@cache
def _squared_angle(order: int) -> tuple[Real, Real]:
    """Polynomials of this degree in x = 4 sin²(θ/2) whose ratio is nearly θ², and exactly so as θ goes to 0.

    They interpolate at angles that crowd towards π, where θ² has a corner as a function of x.
    """
    angles = np.pi * (1 - (1 - np.arange(1, 2 * order) / (2 * order - 0.5)) ** 2.5)
    x = 4 * np.sin(angles / 2) ** 2
    powers = x[:, None] ** np.arange(order, 0, -1)
    equations = np.hstack([powers[:, :-1], -(angles**2)[:, None] * powers])
    solution = np.linalg.solve(equations, angles**2 - x)
    return np.append(solution[: order - 1], [1.0, 0.0]), np.append(solution[order - 1 :], 1.0)
