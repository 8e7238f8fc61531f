"""The closed loop on a grid: its characteristic function D, its stability and its weighted blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from lpvctrl import _lti
from lpvctrl._checks import Complex, Index, Real, same_timebase
from lpvctrl._factors import ControllerFactors, frozen_controllers
from lpvctrl.analysis.envelope.samples import Samples, Source
from lpvctrl.analysis.grid import subdivide
from lpvctrl.controller.controller import LPVController
from lpvctrl.specs.channels import PerformanceChannel

#: The largest relative step of D between neighbouring frequencies of a resolved loop.
_STEP = 0.15


@dataclass(frozen=True, eq=False)
class Feedback:
    """Any controller, reduced to its stable factors.

    Attributes
    ----------
    factors
        Maps complex frequencies s or z and operating points to N_K and D_K, each ``(n, n_omega)``.
    poles
        Roots in rad/s round which the factors change.
    """

    factors: Callable[[Complex, Real], tuple[Complex, Complex]]
    poles: Complex
    dt: float

    @classmethod
    def of(cls, controller: Any, points: Real, omega: Real, dt: float) -> "Feedback":
        """From an LPVController, a python-control system, one a point, or a function of the point."""
        if isinstance(controller, LPVController):
            same_timebase(controller.dt, "the controller", dt, "the plant")
            return cls(partial(_scheduled, controller), _lti.s_plane(controller.param.structure.poles, dt), dt)
        systems = frozen_controllers(controller, points)
        distinct = {id(system): ControllerFactors(system, dt) for system in systems}
        roots = np.concatenate([found for part in distinct.values() for found in (part.poles, part.zeros)])
        corner = float(np.median(omega[omega > 0]))
        factors = partial(_tabulated, [distinct[id(system)] for system in systems], points, corner)
        return cls(factors, np.unique(np.append(_lti.s_plane(roots, dt), -corner)), dt)


def _scheduled(controller: LPVController, x: Complex, where: Real) -> tuple[Complex, Complex]:
    (w, v), (numerator, denominator) = controller.coefficients(where), controller.param.structure.regressors(x)
    return w @ numerator, v @ denominator


def _tabulated(
    parts: list[ControllerFactors], points: Real, corner: float, x: Complex, where: Real
) -> tuple[Complex, Complex]:
    """One controller for each of `points`; anywhere else, that of the nearest."""
    if not np.array_equal(where, points):
        distance = np.linalg.norm((where[:, None] - points) / (np.ptp(points, axis=0) + 1e-300), axis=2)
        parts = [parts[i] for i in distance.argmin(axis=1)]
    values = {part: part(x, corner) for part in set(parts)}
    rows = np.array([values[part] for part in parts])
    return rows[:, 0], rows[:, 1]


def off_zero(omega: Real) -> Real:
    """The grid with a line at zero moved just beside it, where a weight's pole and an integrator cancel."""
    return np.where(omega > 0, omega, omega[omega > 0].min(initial=np.inf) / 2) if omega[0] == 0 else omega


class Loop:
    """A controller round sampled plants. With `shift`, the controller is evaluated at s = jω − shift."""

    def __init__(self, samples: Samples, feedback: Feedback, shift: float = 0.0) -> None:
        self.samples, self.feedback = samples, feedback
        self.omega = off_zero(samples.omega)
        self.n_k, self.d_k = feedback.factors(_lti.contour(self.omega, feedback.dt, shift), samples.points)
        self.characteristic: Complex = samples.centre[0] * self.n_k + samples.centre[1] * self.d_k

    @classmethod
    def resolved(cls, source: Source, samples: Samples, feedback: Feedback) -> "Loop":
        """The loop on the grid of `samples`, made finer wherever D moves fast for its size."""
        loop = cls(samples, feedback)
        for _ in range(8):
            omega, size = loop.samples.omega, loop.distance
            step = (np.abs(np.diff(loop.characteristic)) / np.minimum(size[:, 1:], size[:, :-1])).max(axis=0)
            # A step that survives a narrow interval is a seam of the envelope, unless D nearly vanishes.
            wide = np.diff(omega) > np.where(step > 0.5, 1e-8, 1e-3) * omega[1:]
            new = subdivide(omega, np.minimum(step / _STEP, 8) * (wide & (omega[:-1] > 0)))
            if not new.size or len(omega) > 2 * len(samples.omega) + 20_000:
                break
            loop = cls(loop.samples.merged(source.at(new)), feedback)
        return loop

    @cached_property
    def distance(self) -> Real:
        """|D|, kept above zero."""
        return np.maximum(np.abs(self.characteristic), 1e-200)

    @cached_property
    def _sizes(self) -> tuple[Real, Real]:
        return np.abs(self.n_k), np.abs(self.d_k)

    def _spread(self, radius: Real) -> Real:
        return radius[0] * self._sizes[0] + radius[1] * self._sizes[1]

    @cached_property
    def _turns(self) -> Real:
        return np.angle(self.characteristic[:, 1:] * self.characteristic[:, :-1].conj())

    @cached_property
    def unstable_poles(self) -> Index:
        """The number of unstable closed-loop poles at each point, by the argument principle."""
        return np.rint(-self._turns.sum(axis=1) / np.pi).astype(np.intp)

    @cached_property
    def doubt(self) -> Real:
        """How much of the way from D to zero the unknowns can cover; from 1 on, the count may be wrong."""
        share = self._spread(self.samples.stability_radius()) / self.distance
        share[:, 1:] = np.where(np.abs(self._turns) > 1.5, np.inf, share[:, 1:])
        # At both ends D is real and level, unless a closed-loop pole lies there.
        first = int(self.samples.omega[0] == 0)
        ends = [(first, first + 1)] + ([] if self.feedback.dt else [(-1, -2)])
        for end, inner in ends:
            slope = np.log(self.distance[:, end] / self.distance[:, inner]) / np.log(
                self.omega[end] / self.omega[inner]
            )
            share[np.abs(slope) > 0.5, end] = np.inf
        for end in (0, -1):
            share[np.abs(self.characteristic[:, end].imag) > 0.8 * self.distance[:, end], end] = np.inf
        rounding = 1e-9 * self._spread(np.abs(self.samples.centre))
        return np.where(self.distance <= rounding + 1e-200, np.inf, share)

    @property
    def is_stable(self) -> bool:
        """Whether the loop is stable beyond doubt at every point."""
        return not self.unstable_poles.any() and bool(self.doubt.max() < 1)

    def weighted(self, channel: PerformanceChannel, radius: Real | None = None) -> Real:
        """The channel's weighted size: the worst case for factors within `radius` of their centres."""
        size, room = np.abs(self.samples.centre), self.distance
        if radius is not None and radius.any():
            size, room = size + radius, room - self._spread(radius)
        load = channel.load(self.omega, self.samples.points, size[0], size[1])(*self._sizes)
        return np.divide(load, room, out=np.where(load > 0, np.inf, 0.0), where=room > 0)
