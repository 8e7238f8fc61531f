"""Newton's method on a smooth stand-in for γ, cheap enough to try many starts.

The largest of the ratios is replaced by their p-norm, with D⁻¹ itself in place of a multiplier, and the hard
constraints by a penalty. A step may turn det D by less than 90° at each site, so it keeps the loop stable as a
multiplier would. What comes out is only a proposal, for the certificate to judge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.closed import Closed, Part
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.synthesis.constraints import Family
from lpvctrl.synthesis.newton.sites import Extra, Sites
from lpvctrl.synthesis.newton.terms import Steps, Terms, sampled

#: The weight of the penalty. It must exceed the per cent of γ that one per cent of any limit is worth.
PENALTY = 10.0

#: The least exponent of the penalty; under it a limit would be felt long before it binds.
_STIFFNESS = 32

#: The ratios from which the derivatives are estimated, and the sites on which the length of a step is measured;
#: and the fewest such ratios for each direction.
_SAMPLE, _PER_DIRECTION = 200, 4

#: A term under exp(−this) of the largest is left out, and so is a penalty whose slope is under the second.
_REACH, _NEGLIGIBLE = 30.0, 8.0

#: The norm does not feel a term until it is nearly the largest, so its own Hessian lets steps run into the next
#: ones. Like a barrier, those add up to this much weight to the Hessian, by the inverse square of their distance.
_FORESIGHT = 0.5

#: The damping of a step, in relative changes of D: at first, once it no longer matters, and when to give up.
_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.3, 1e-2, 1e5

#: The factor by which a failed step raises the damping, and one that succeeds at once lowers it.
_RAISED = 6.0

#: The steps after which their length is measured anew, relative to the D of that time.
_STEPS_A_METRIC = 6

#: A step that gains less than this share of γ is the last.
_SMALL_GAIN = 2e-4

#: Directions that move D by less than this share of the strongest are lost in rounding.
RANK = 1e-12


@final
@dataclass(frozen=True, eq=False)
class _Norm:
    """The logarithm of a p-norm, its largest term, the terms that count in it, and their shares."""

    log: float
    top: float
    terms: Index
    weights: Real

    @classmethod
    def of(cls, ratios: Real, power: float) -> "_Norm":
        top = ratios.max() + TINY
        terms = np.flatnonzero(ratios >= top * math.exp(-_REACH / power))
        weights = np.exp(power * np.log(ratios[terms] / top))
        total = weights.sum() + TINY
        return cls(math.log(top) + math.log(total) / power, top, terms, weights / total)


@final
@dataclass(frozen=True, eq=False)
class Iterate:
    """A θ, with its loop at every site, the norms of objectives and limits, and the cost."""

    theta: Real
    loop: Closed
    peak: _Norm
    excess: _Norm
    cost: float


@final
class Descent:
    """Minimises the p-norm of the objectives of `families`, under their other constraints and the `extra` ones.

    With `convex` the ratios of a single loop keep Re{D}, and it solves the convex problem roughly.
    """

    def __init__(
        self,
        families: list[Family],
        extra: Sequence[Extra] = (),
        *,
        convex: bool = False,
        penalty: float = PENALTY,
    ) -> None:
        self.sites, self._penalty = Sites(families, extra, convex), penalty
        left = self.sites.left
        self._first_steps = np.flatnonzero(np.diff(left, prepend=-2) > 1)
        count = _SAMPLE + 2 * families[0].unknowns.size // len(families[0].plant) ** 2
        self._spread = np.unique(left[np.linspace(0, len(left) - 1, count).astype(int)])

    def at(self, theta: Real, power: float) -> Iterate:
        """Everything about θ, for the norm of this `power`."""
        loop = Closed(self.sites.plant, self.sites.regressors.along(theta[:, None])[:, :, 0])
        stiffness = max(power, _STIFFNESS)
        peak = _Norm.of(np.concatenate([terms.ratios(loop) for terms in self.sites.objectives]), power)
        excess = _Norm.of(np.concatenate([terms.ratios(loop) for terms in self.sites.limits]), stiffness)
        cost = peak.log + self._penalty * float(np.logaddexp(0, stiffness * excess.log)) / stiffness
        return Iterate(theta, loop, peak, excess, cost)

    def is_stable(self, iterate: Iterate) -> bool:
        """Whether det D circles the origin for none of the plants."""
        values, left = iterate.loop.characteristic, self.sites.left
        turns = np.add.reduceat(np.angle(values[left + 1] * values[left].conj()), self._first_steps)
        return math.isfinite(iterate.cost) and bool(np.all(np.abs(turns) < np.pi / 2))

    def run(self, theta: Real, space: Real, power: float, steps: int) -> Iterate:
        """At most so many damped Newton `steps` from θ, within the span of the columns of `space`."""
        start = here = self.at(theta, power)
        damping = _DAMPING
        for step in range(steps):
            if not step % _STEPS_A_METRIC:
                directions = self._whitened(here, space)
            gradient, hessian = self.derivatives(here, directions, power)
            curvature, axes = np.linalg.eigh(hessian)
            along, curvature, retried = axes.T @ gradient, np.abs(curvature), False
            while damping < _MOST_DAMPING:
                trial = self.at(here.theta - directions @ (axes @ (along / (curvature + damping))), power)
                turned = (trial.loop.characteristic * here.loop.characteristic.conj()).real[self.sites.left]
                if trial.cost < here.cost and turned.min() > 0:
                    break
                damping, retried = max(_RAISED * damping, _DAMPING / _RAISED), True
            else:
                break
            gain, here = here.cost - trial.cost, trial
            if gain < _SMALL_GAIN and (retried or damping < _LEAST_DAMPING):
                break
            damping /= 1 if retried else _RAISED
        return here if self.is_stable(here) else start

    def relative(self, here: Iterate, sites: Index, values: Complex, level: float = math.inf) -> Complex:
        """Changes of [N_K; D_K] at `sites` relative to the terms of D, or to objectives of this `level`.

        The result has a row for each entry and site, and a column for each direction.
        """
        gains = np.maximum(self.sites.columns[:, sites], self.sites.gains[:, sites] / level)
        inverse = Part(here.loop, sites).inverse * self.sites.units[:, None]
        if self.sites.convex:
            inverse = np.asarray(1 / self.sites.distance(here.loop)[None, None, sites], dtype=np.complex128)
        return as_rows(stacks.product(values, inverse[:, :, None]) * gains[:, None, None])

    def _whitened(self, here: Iterate, space: Real) -> Real:
        """Directions in `space` that each change the terms of D, or the objectives, by about their own size."""
        sites = self._spread
        changes = self.relative(here, sites, self.sites.regressors.take(sites).along(space), here.peak.top)
        matrix = np.vstack([changes.real, changes.imag]) / math.sqrt(len(sites))
        norms = np.linalg.norm(matrix, axis=0) + TINY
        _, spectrum, right = np.linalg.svd(np.linalg.qr(matrix / norms, mode="r"))
        keep = spectrum > RANK * spectrum[0]
        return np.asarray(space / norms @ right[keep].T / spectrum[keep])

    def derivatives(self, here: Iterate, directions: Real, power: float) -> tuple[Real, Real]:
        """The gradient and the Hessian of the cost along `directions`."""
        stiffness, steps = max(power, _STIFFNESS), Steps(self.sites.regressors, directions)
        gradient, hessian = _of_norm(self.sites.objectives, here.loop, steps, here.peak, power)
        share = math.exp(-np.logaddexp(0, -stiffness * here.excess.log))
        if share > math.exp(-_NEGLIGIBLE):
            slope, bend = _of_norm(self.sites.limits, here.loop, steps, here.excess, stiffness)
            gradient = gradient + self._penalty * share * slope
            hessian = hessian + self._penalty * share * (bend + stiffness * (1 - share) * np.outer(slope, slope))
        return gradient, hessian


def as_rows(values: Complex) -> Complex:
    """Matrices of shape ``(rows, columns, directions, sites)`` with one row for each entry and site."""
    return values.swapaxes(2, 3).reshape(-1, values.shape[2])


def _of_norm(groups: list[Terms], loop: Closed, steps: Steps, norm: _Norm, power: float) -> tuple[Real, Real]:
    """The derivatives of the soft maximum of the logarithms of all terms in `groups`."""
    terms, weights, count = norm.terms, norm.weights, max(_SAMPLE, _PER_DIRECTION * steps.directions.shape[1])
    ahead = 1 / (1 + np.log(weights.max(initial=0.0) / weights)) ** 2
    ahead *= _FORESIGHT / (ahead.sum() + TINY)
    if len(terms) > count:  # by the root of the weight, since light terms become heavy within a step
        kept, times = sampled(np.sqrt(weights + ahead), count)
        terms, weights, ahead = terms[kept], weights[kept] * times / (weights[kept] @ times), ahead[kept] * times
    width = steps.directions.shape[1]
    rows, hessian, first, offset = [np.zeros((0, width))], np.zeros((width, width)), 0, 0
    for group in groups:
        last = int(np.searchsorted(terms, offset + group.count))
        if last > first:
            slopes, bend = group.derivatives(loop, steps, terms[first:last] - offset, weights[first:last], power)
            rows.append(slopes)
            hessian += bend
        first, offset = last, offset + group.count
    slopes = np.vstack(rows)
    gradient = weights @ slopes
    slopes -= gradient
    return gradient, hessian + (slopes.T * (power * (weights + ahead))) @ slopes
