"""Newton's method on the larger of two smooth norms: γ on the frozen data, and the gain in motion on the model."""

import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Real
from lpvctrl.motion.course import Course
from lpvctrl.motion.family import Family, Member, Stops
from lpvctrl.motion.norm import MovingNorm
from lpvctrl.synthesis.newton.descent import Descent, Iterate
from lpvctrl.synthesis.newton.factor_map import Box
from lpvctrl.synthesis.options import Leg

_log = logging.getLogger("lpvctrl")

#: The damping of the first step, that at which to give up, and the factor by which a failed step raises it.
_DAMPING = 0.3
_MOST_DAMPING = 1e4
_RAISED = 5.0


@final
@dataclass(frozen=True, eq=False)
class ScoredMember:
    """A member with its two norms, and the cost that joins them."""

    member: Member
    frozen: Iterate
    moving: MovingNorm

    @property
    def _rise(self) -> float:
        """What the motion adds to the logarithm of the norm of the frozen peaks."""
        power = self.frozen.peak.power
        return float(np.logaddexp(0, power * (self.moving.log - self.frozen.peak.log))) / power

    @property
    def cost(self) -> float:
        """The logarithm of the norm of both, with the penalty of the frozen limits."""
        return self.frozen.cost + self._rise

    @property
    def share(self) -> float:
        """The weight of the motion in that norm."""
        return -math.expm1(-self.frozen.peak.power * self._rise)


@final
@dataclass(frozen=True, eq=False)
class JointDescent:
    """Moves a member of the `family`, and θ only within the span of the columns of `space`.

    The channels of the `course` count times their `scales`.
    """

    family: Family
    course: Course
    scales: Real
    frozen: Descent
    space: Real

    @cached_property
    def _stops(self) -> Stops:
        return self.family.stops(self.course.points)

    def at(self, member: Member, power: float) -> ScoredMember | None:
        """How a member stands, or None if it diverges in motion."""
        try:
            matrices = self.family.matrices(member, self._stops)
            if self.course.diverges(matrices).any():
                return None
            moving = MovingNorm(self.course.loops(matrices), self.scales, power)
        except np.linalg.LinAlgError:
            return None
        return ScoredMember(member, self.frozen.at(member.theta, power), moving)

    def run(self, here: ScoredMember, leg: Leg) -> ScoredMember:
        """Damped Newton steps, each of which keeps the loop stable with p held and in motion."""
        damping = _DAMPING
        for _ in range(leg.steps):
            directions = self.frozen.whitened(here.frozen, self.space) if self.space.size else self.space
            gradient, hessian, metric = self._derivatives(here, directions)
            first_damping = damping
            while (trial := self._step(here, directions, gradient, hessian + damping * metric)) is None:
                damping *= _RAISED
                if damping > _MOST_DAMPING:
                    return here
            gain = here.cost - trial.cost
            here = trial
            _log.debug("power %g: γ = %.4f held, %.4f in motion", leg.power, here.frozen.peak.top, here.moving.top)
            # A step that had to be cut short says nothing of how much is left to gain.
            if damping == first_damping:
                if gain < leg.least_gain:
                    break
                damping /= _RAISED
        return here

    def _derivatives(self, here: ScoredMember, directions: Real) -> tuple[Real, Real, Real]:
        """The gradient, the Hessian and the metric, along the `directions` of θ and then by the kept states.

        With f and m as the logarithms of the two norms, the cost is log(exp(p·f) + exp(p·m))/p plus a penalty.
        If the motion has the share w of that sum, the gradient is (1 − w)·∇f + w·∇m, and the Hessian is the same
        blend of theirs plus p·w·(1 − w)·(∇m − ∇f)(∇m − ∇f)ᵀ. The frozen part is made convex.
        """
        slopes = self.family.slopes(here.member, directions, self._stops)
        gradient, hessian, metric = here.moving.derivatives(
            self.course.rows, slopes, self._stops.shapes, self.family.free
        )
        own = slice(directions.shape[1])
        share = here.share
        apart = gradient.copy()
        gradient *= share
        hessian *= share
        if directions.size:
            slope, bend = self.frozen.derivatives(here.frozen, directions)
            of_peak, bend_of_peak = replace(self.frozen, penalty=0.0).derivatives(here.frozen, directions)
            curvature, axes = np.linalg.eigh(bend - share * bend_of_peak)
            gradient[own] += slope - share * of_peak
            hessian[own, own] += (axes * np.abs(curvature)) @ axes.T
            apart[own] -= of_peak
        hessian += here.frozen.peak.power * share * (1 - share) * np.outer(apart, apart)
        return gradient, hessian, np.eye(len(metric)) + metric

    def _step(self, here: ScoredMember, directions: Real, gradient: Real, hessian: Real) -> ScoredMember | None:
        """The minimum of the quadratic model, if it is better and as stable."""
        count = directions.shape[1]
        try:
            factor = scipy.linalg.cho_factor(hessian)
        except np.linalg.LinAlgError:
            return None
        step = -scipy.linalg.cho_solve(factor, gradient)
        theta = here.member.theta + directions @ step[:count]
        box: Box | None = self.family.parametrisation.box
        if box is not None and count and np.any(box.clip(theta) != theta):
            # θ moves to the nearest point of the box, in the model's own measure, and the states follow it.
            responses = scipy.linalg.cho_solve(factor, np.eye(len(step), count))
            axes = directions @ np.linalg.cholesky(responses[:count])
            inside = box.nearest(theta, axes)
            step += responses @ np.linalg.lstsq(directions @ responses[:count], inside - theta)[0]
            theta = inside
        # The frozen loop stays stable if no step turns its characteristic by a right angle at any site.
        turned = self.frozen.loop(theta).characteristic * here.frozen.loop.characteristic.conj()
        if not turned.real[self.frozen.sites.left].min() > 0:
            return None
        trial = self.at(self.family.moved(here.member, theta, step[count:]), here.frozen.peak.power)
        return trial if trial is not None and trial.cost < here.cost else None
