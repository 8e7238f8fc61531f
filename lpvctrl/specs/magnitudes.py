"""The kinds of magnitude that a `WeightingFilter` can hold. `spectrum.py` adds that of a disturbance."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias, final

import control as ct
import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import TINIEST, Complex, Real, format_point, same_timebase, user_point
from lpvctrl.errors import DataError

#: The poles of a weight in rad/s, and the frequencies that a grid must hold.
WeightFeatures = tuple[Complex, Real]

#: The linear system of each entry of a weight.
Systems: TypeAlias = "list[lti.Matrices | Rational]"

#: A grid reaches this many times below a continuous pole, where the weight has levelled off.
_PLATEAU = 100

#: A pole below this frequency in rad/s is an integrator.
_INTEGRATOR = 1e-12

#: A grid ends at this frequency in radians a sample, below which rounding blurs z.
_BLURRED = 1e-11


class Weight(Protocol):
    """What the magnitudes that are made of other weights need of a `WeightingFilter`."""

    def magnitude(self, omega: Real, points: Real) -> Real: ...

    def features(self, points: Real, dt: float) -> WeightFeatures: ...

    def systems(self, point: Real) -> Systems: ...


class Magnitude(ABC):
    """|W| as a function of the frequency and the operating point."""

    @abstractmethod
    def at(self, omega: Real, points: Real) -> Real:
        """Its values, shape ``(n, n_omega)`` or ``(n, n_signals, n_omega)``; n may be 1 for all points."""

    def features(self, points: Real, dt: float) -> WeightFeatures:
        """What a grid must resolve, by default nothing. A loop with the wrong sample time `dt` is refused."""
        return np.zeros(0, dtype=complex), np.zeros(0)

    @property
    @abstractmethod
    def label(self) -> str:
        """What stands for it in a `repr`."""

    def systems(self, point: Real) -> Systems:
        """The linear system of each entry at one operating point, for a magnitude that has one."""
        raise DataError("it is given by its values at some frequencies")


@final
@dataclass(frozen=True, eq=False)
class Constant(Magnitude):
    """The same number at all frequencies."""

    value: float

    def at(self, omega: Real, points: Real) -> Real:
        return np.full((1, len(omega)), self.value)

    @property
    def label(self) -> str:
        return repr(self.value)

    def systems(self, point: Real) -> Systems:
        return [self._system]

    @cached_property
    def _system(self) -> lti.Matrices:
        return lti.Matrices.gain(self.value, 0.0)


@final
@dataclass(frozen=True, eq=False)
class Table(Magnitude):
    """A magnitude given at some frequencies, linear between them on logarithmic axes."""

    omega: Real
    magnitude: Real

    def at(self, omega: Real, points: Real) -> Real:
        x = np.log(np.maximum(omega, TINIEST))
        lines = np.log(np.maximum(self.omega, TINIEST))
        if self.magnitude.all():
            return np.exp(np.interp(x, lines, np.log(self.magnitude)))[None]
        return np.interp(x, lines, self.magnitude)[None]

    def features(self, points: Real, dt: float) -> WeightFeatures:
        return np.zeros(0, dtype=complex), self.omega

    @property
    def label(self) -> str:
        return f"<{len(self.omega)} lines>"


@final
@dataclass(frozen=True, eq=False)
class Rational:
    """A ratio of polynomials, which may be improper. It is called like `lti.Matrices`."""

    numerator: Real
    denominator: Real
    dt: float

    @cached_property
    def poles(self) -> Complex:
        return np.roots(self.denominator).astype(complex)

    def __call__(self, x: Complex) -> Complex:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.polyval(self.numerator, x) / np.polyval(self.denominator, x))[None]


#: The name under which released pickles look for it.
_Rational = Rational


@final
@dataclass(frozen=True, eq=False)
class System(Magnitude):
    """The modulus of a linear system in its own time base."""

    model: lti.Matrices | Rational

    @classmethod
    def of(cls, system: Any) -> "System":
        """From a python-control model. Only its arrays are kept, because it does not pickle."""
        dt = lti.timebase(system, "the weight", 0.0)
        if isinstance(system, ct.StateSpace):
            return cls(lti.matrices(system, "the weight", dt))
        return cls(Rational(*lti.polynomials(system, "the weight"), dt))

    @classmethod
    def sections(cls, numerator: list[float], denominator: list[float], order: int) -> "System":
        """A first-order filter to a power, without python-control, which is too slow for a function of p."""
        top = (np.poly1d(numerator) ** order).coeffs.astype(float)
        bottom = (np.poly1d(denominator) ** order).coeffs.astype(float)
        return cls(Rational(top / bottom[0], bottom / bottom[0], 0.0))

    def at(self, omega: Real, points: Real) -> Real:
        size = np.abs(self.model(lti.contour(omega, self.model.dt)))
        return np.where(np.isnan(size), np.inf, size)  # A complex division at a pole can give NaN.

    def features(self, points: Real, dt: float) -> WeightFeatures:
        poles = lti.s_plane(self.model.poles, self.model.dt)
        if self.model.dt:
            same_timebase(self.model.dt, "the weight", dt, "the plant")
            return poles, np.zeros(0)
        slow = np.abs(poles)[np.abs(poles) > _INTEGRATOR] / _PLATEAU
        return poles, np.maximum(slow, _BLURRED / dt if dt else 0.0)

    @property
    def label(self) -> str:
        return f"<order {len(self.model.poles)}>"

    def systems(self, point: Real) -> Systems:
        return [self.model]


@final
@dataclass(frozen=True, eq=False)
class Nested(Magnitude):
    """Another weight, as when one is cut to a band."""

    weight: Weight

    def at(self, omega: Real, points: Real) -> Real:
        return self.weight.magnitude(omega, points)

    def features(self, points: Real, dt: float) -> WeightFeatures:
        return _union([self.weight.features(points, dt)])

    @property
    def label(self) -> str:
        return repr(self.weight)

    def systems(self, point: Real) -> Systems:
        return self.weight.systems(point)


@final
@dataclass(frozen=True, eq=False)
class Diagonal(Magnitude):
    """One weight a signal."""

    weights: tuple[Weight, ...]

    def at(self, omega: Real, points: Real) -> Real:
        entries = [weight.magnitude(omega, points) for weight in self.weights]
        if any(entry.ndim > 2 for entry in entries):
            raise DataError("An entry of a diagonal weight is itself diagonal. Give one flat list.")
        return np.stack(entries, axis=1)

    def features(self, points: Real, dt: float) -> WeightFeatures:
        return _union([weight.features(points, dt) for weight in self.weights])

    @property
    def label(self) -> str:
        return repr(list(self.weights))

    def systems(self, point: Real) -> Systems:
        return [system for weight in self.weights for system in weight.systems(point)]


@final
@dataclass(frozen=True, eq=False)
class Scheduled(Magnitude):
    """A user's `function` of the operating point, whose value `as_weight` turns into a weight."""

    function: Callable[[Any], Any]
    as_weight: Callable[[Any], Weight]

    def at(self, omega: Real, points: Real) -> Real:
        rows = [self._frozen(point).magnitude(omega, point[None]) for point in points]
        if len({row.shape for row in rows}) > 1:
            raise DataError("The weight function must weight the same number of signals at every point.")
        return np.vstack(rows)

    def features(self, points: Real, dt: float) -> WeightFeatures:
        return _union([self._frozen(point).features(point[None], dt) for point in points])

    @property
    def label(self) -> str:
        return "<function of p>"

    def systems(self, point: Real) -> Systems:
        return self._frozen(point).systems(point)

    def _frozen(self, point: Real) -> Weight:
        try:
            return self.as_weight(self.function(user_point(point)))
        except DataError as error:
            raise DataError(f"The weight function fails at {format_point(point)}: {error}") from None


def _union(parts: list[WeightFeatures]) -> WeightFeatures:
    poles, edges = (np.unique(np.concatenate(each)) for each in zip(*parts, strict=True))
    return poles, edges
