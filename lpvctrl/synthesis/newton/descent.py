"""Newton's method on a smooth stand-in for γ, cheap enough to try many starts.

The largest of the terms is replaced by their p-norm, with D⁻¹ itself in place of a multiplier, and the hard
constraints by a penalty. A step may turn det D by less than 90° at each site, so it keeps the loop stable as a
multiplier would. What comes out is only a proposal, for the certificate to judge.
"""

import math
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.measures.measure import Curvature, Placed, Weighed, sampled
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.synthesis.newton.model import NewtonStep, QuadraticModel, summed
from lpvctrl.synthesis.newton.norm import Expansion, Norm
from lpvctrl.synthesis.newton.sites import Sites
from lpvctrl.synthesis.options import Leg

#: Directions that move D by less than this share of the strongest are lost in rounding.
RANK = 1e-12

#: A full Newton step that gains under this many times a leg's least gain is its last.
_CONVERGING = 10.0


@final
@dataclass(frozen=True, eq=False)
class Iterate:
    """A θ, with its loop at every site, the norms of objectives and limits, and the cost."""

    theta: Real
    loop: Closed
    peak: Norm
    excess: Norm
    cost: float


@final
@dataclass(frozen=True, eq=False)
class Descent:
    """Minimises the p-norm of the objectives on some `sites`, under their limits."""

    sites: Sites

    #: Whether the measures are those of the paper's convex problem, where Re{D} takes the place of |D|.
    convex: bool = False

    #: The weight of the penalty. It must exceed the per cent of γ that one per cent of any limit is worth.
    penalty: float = 10.0

    #: The logarithm of the factor by which the limits are eased.
    eased: float = 0.0

    #: The least power of the norm of the limits. Under it a limit would be felt long before it binds.
    stiffness: float = 32

    #: A penalty whose slope is under this share of its weight is left out of the derivatives.
    negligible: float = 3e-4

    #: The fewest terms from which the derivatives are estimated, and the fewest for each direction.
    sample: int = 200
    per_direction: int = 4

    #: The norm does not feel a term until it is nearly the largest, so its own Hessian lets steps run into the
    #: next ones. Like a barrier, those add up to this weight in it, by the inverse square of their distance.
    foresight: float = 0.5

    #: The first step of a leg is tried with this damping, in relative changes of D.
    damping: float = 0.3

    #: The factor by which the radius of the steps grows while the model holds, and shrinks where a step fails.
    growth: float = 2.5

    #: The model holds if a step keeps the first share of its promise, and is poor under the second.
    held: float = 0.7
    poor: float = 0.25

    #: A step is corrected if the correction promises this share of what the step did.
    worth_correcting: float = 0.03

    #: A start gives up once this many times what its steps promise would not catch up with its rival.
    hope: float = 1.5

    #: The steps after which their length is measured anew, relative to the D of that time.
    steps_a_metric: int = 6

    @property
    def _limits(self) -> list[Placed]:
        # Re{D} > 0 hides no pole, however fast D changes.
        return self.sites.limits if self.convex else [*self.sites.limits, self.sites.roughness]

    def loop(self, theta: Real) -> Closed:
        """The loop of θ at every site."""
        return Closed(self.sites.plant, self.sites.controller.factors(theta))

    def at(self, theta: Real, power: float, loop: Closed | None = None) -> Iterate:
        """Everything about θ and its `loop`, for the norm of this `power`."""
        loop = loop or self.loop(theta)
        peak = Norm.of(self.sites.objectives, loop, power)
        excess = Norm.of(self._limits, loop, max(power, self.stiffness), beside=1.0)
        beyond = float(np.logaddexp(0, excess.power * (excess.log - self.eased))) / excess.power
        return Iterate(theta, loop, peak, excess, peak.log + self.penalty * beyond)

    def adopt(self, iterate: Iterate) -> Iterate:
        """An iterate of any descent, on the sites of this one."""
        return iterate if iterate.loop.plant is self.sites.plant else self.at(iterate.theta, iterate.peak.power)

    def is_stable(self, loop: Closed) -> bool:
        """Whether det D circles the origin for none of the plants."""
        left = self.sites.left
        steps = np.angle(loop.characteristic[left + 1] * loop.characteristic[left].conj())
        turns = np.add.reduceat(steps, np.flatnonzero(np.diff(left, prepend=-2) > 1))
        return bool(np.all(np.abs(turns) < np.pi / 2))

    def run(self, theta: Real, space: Real, leg: Leg, rival: float = math.inf) -> Iterate:
        """Newton steps from θ along the columns of `space`, each within a radius in which the model has held.

        They end early if the steps that are left cannot bring the cost down to that of a `rival`.
        """
        start = here = self.at(theta, leg.power)
        radius = math.inf
        for count in range(leg.steps if math.isfinite(start.cost) else 0):
            if not count % self.steps_a_metric:
                directions = self.whitened(here, space)
            model = QuadraticModel(self._expansions(here, directions))
            # A small gain may only be that of a short step, so it is a longer one that must promise little.
            needed = max(leg.least_gain, (here.cost - rival) / (self.hope * (leg.steps - count)))
            if model.promise(self.growth * radius) < needed:
                break
            trial, radius = self._within(radius, here, model, self.poor * leg.least_gain)
            if trial is here:
                break
            gain = here.cost - trial.cost
            here = trial
            # Next to a minimum, a step gains all that the model sees, and the next would gain far less.
            if self.held * model.promise(math.inf) < gain < _CONVERGING * leg.least_gain:
                break
        return here if self.is_stable(here.loop) else start

    def _within(self, radius: float, here: Iterate, model: QuadraticModel, least: float) -> tuple[Iterate, float]:
        """The next iterate and the next radius. It is `here` if no step that promises the `least` succeeds.

        An infinite `radius` is not known yet, and is then sought by longer and longer steps.
        """
        step = model.step(radius if math.isfinite(radius) else model.length_at(self.damping))
        trial = self._taken(here, model, step)
        may_grow = trial is not None
        while trial is None:
            if not model.promise(step.length / self.growth) > least:
                return here, radius
            step = model.step(step.length / self.growth)
            trial = self._taken(here, model, step)
        while may_grow and here.cost - trial.cost > self.held * step.promise:
            longer = model.step(self.growth * step.length)
            if math.isfinite(radius) or self.held * longer.promise <= step.promise:
                return trial, self.growth * step.length
            further = self._taken(here, model, longer)
            if further is None or further.cost > trial.cost:
                break
            step = longer
            trial = further
        is_poor = here.cost - trial.cost < self.poor * step.promise
        return trial, step.length / 2 if is_poor else step.length

    def _taken(self, here: Iterate, model: QuadraticModel, step: NewtonStep) -> Iterate | None:
        """Where the `step` leads, if that is better and as stable.

        Peaks of equal height form a narrow, curved valley, and a straight step runs up its wall. So a step that
        falls short is corrected back to the floor, with the slopes at hand. That is a second-order correction,
        and `Expansion.pull` has its formula.
        """
        trial = self._tried(here, here.theta - step.axes @ step.gradient, step)
        if trial is None:
            return None
        if here.cost - trial.cost < self.held * step.promise:
            pull = model.pull(trial.theta - here.theta, [trial.peak, trial.excess]) @ step.axes
            if pull @ pull / 2 > self.worth_correcting * step.promise:
                corrected = self._tried(here, trial.theta - step.axes @ pull, step)
                if corrected is not None and corrected.cost < trial.cost:
                    trial = corrected
        return trial if trial.cost < here.cost else None

    def _tried(self, here: Iterate, theta: Real, step: NewtonStep) -> Iterate | None:
        """The iterate of θ, or of the nearest θ within its bounds; None if det D turns too far from `here`."""
        if self.sites.controller.box is not None:
            theta = self.sites.controller.box.nearest(theta, step.axes)
        loop = self.loop(theta)
        turned = (loop.characteristic * here.loop.characteristic.conj()).real[self.sites.left]
        return self.at(theta, here.peak.power, loop) if turned.min() > 0 else None

    def relative(self, loop: Closed, sites: Index, changes: Complex, level: float = math.inf) -> Complex:
        """Changes of Z at `sites` relative to the terms of D, the hard limits, or objectives of this `level`.

        The result has a row for each entry and site, and a column for each direction.
        """
        gains = np.maximum(self.sites.columns[:, sites], self.sites.gains[:, sites] / level)
        gains = np.maximum(gains, self.sites.limit_gains[:, sites])
        inverse: stacks.Stack = loop.inverse[..., sites] * self.sites.units[:, None]
        if self.convex:
            inverse = 1 / np.maximum(loop.matrix[..., sites].real, TINY)
        return as_rows(stacks.product(changes, inverse[:, :, None]) * gains[:, None, None])

    def whitened(self, here: Iterate, space: Real) -> Real:
        """Directions in `space` that each change the terms of D, or the channels, by about their own size."""
        left = self.sites.left
        controller = self.sites.controller
        outputs = len(self.sites.units)
        count = min(self.sample // outputs + 2 * space.shape[1] // outputs**2, len(left))
        sites = np.unique(left[np.linspace(0, len(left) - 1, count).astype(int)])
        changes = self.relative(here.loop, sites, controller.jacobian(here.theta, space, sites), here.peak.top)
        matrix = np.vstack([changes.real, changes.imag]) / math.sqrt(len(sites))
        if controller.box is not None:
            matrix = np.vstack([matrix, space / controller.box.reach[:, None]])
        # Where D vanishes at a site, as with an integral gain of zero, a norm is infinite and its direction drops.
        with np.errstate(over="ignore"):
            norms = np.linalg.norm(matrix, axis=0) + TINY
        _, spectrum, right = np.linalg.svd(np.linalg.qr(matrix / norms, mode="r"), full_matrices=False)
        keep = spectrum > RANK * spectrum[0]
        return np.asarray(space / norms @ right[keep].T / spectrum[keep])

    def derivatives(self, here: Iterate, directions: Real) -> tuple[Real, Real]:
        """The gradient and the Hessian of the cost along `directions`."""
        return summed(self._expansions(here, directions))

    def _expansions(self, here: Iterate, directions: Real) -> list[Expansion]:
        """The parts of the cost: the norm of the objectives and, unless it is negligible, the penalty."""
        parts = [self._expanded(self.sites.objectives, here.peak, here, directions)]
        excess = here.excess
        share = math.exp(-np.logaddexp(0, excess.power * (self.eased - excess.log)))
        if share > self.negligible and excess.terms.size:
            limits = self._expanded(self._limits, excess, here, directions)
            slope = self.penalty * share
            parts.append(replace(limits, slope=slope, bend=slope * excess.power * (1 - share)))
        return parts

    def _expanded(self, measures: list[Placed], norm: Norm, here: Iterate, directions: Real) -> Expansion:
        """The logarithm of the `norm` of these `measures`, by the chain rule through the controller's factors."""
        controller = self.sites.controller
        width = directions.shape[1]
        terms, weights, ahead = self._sampled(norm, width)
        sample = self.sample // 5 + self.per_direction * width // here.loop.controller[..., 0].size
        slopes = np.zeros((len(terms), len(here.theta)))
        curvature = np.zeros((width, width))
        begin = 0
        for (sites, measure), loop, end in zip(measures, norm.loops, norm.ends, strict=True):
            own = slice(*terms.searchsorted([begin, end]))
            wanted = Weighed(terms[own] - begin, weights[own], norm.power, sample)
            begin = end
            if not wanted.terms.size:
                continue
            found = measure.derivatives(loop, wanted)
            where = sites[found.sites.ravel()]
            by_theta = controller.slopes(here.theta, found.slopes, where).reshape(-1, *found.sites.shape)
            slopes[own] = by_theta.sum(axis=2).T
            if found.curvature is not None:
                jacobian = controller.jacobian(here.theta, directions, sites[found.curvature.sites])
                curvature += _along(found.curvature, jacobian)
            if controller.box is not None:
                weighted = found.slopes * wanted.weights.repeat(found.sites.shape[1])
                curvature += controller.bend(here.theta, directions, weighted, where)
        stiffness = (norm.power - 2) * weights + norm.power * ahead
        return Expansion(norm, directions, terms, weights, slopes, stiffness, curvature)

    def _sampled(self, norm: Norm, width: int) -> tuple[Index, Real, Real]:
        """The terms that stand for all in a step along so many directions, their weights, and their foresight."""
        ahead = 1 / (1 + np.log(norm.weights.max(initial=0.0) / norm.weights)) ** 2
        ahead *= self.foresight / (ahead.sum() + TINY)
        count = max(self.sample, self.per_direction * width)
        if len(norm.terms) <= count:
            return norm.terms, norm.weights, ahead
        # They are drawn by the root of their weight, since light terms become heavy within a step.
        kept, times = sampled(np.sqrt(norm.weights + ahead), count)
        weights = norm.weights[kept] * times
        return norm.terms[kept], weights / weights.sum(), ahead[kept] * times


def _along(curvature: Curvature, jacobian: Complex) -> Real:
    """A curvature by Z as a matrix along the directions of a `jacobian`; it is not yet symmetric."""
    width, count = jacobian.shape[2:]
    changes = np.ascontiguousarray(jacobian.reshape(-1, width, count).transpose(2, 1, 0))
    bent = changes @ curvature.hermitian.swapaxes(1, 2) + (changes @ curvature.symmetric).conj()
    first, second = (part.swapaxes(0, 1).reshape(width, -1).view(float) for part in (changes, bent))
    return np.asarray(first @ second.T)


def as_rows(values: stacks.Stack) -> Complex:
    """Matrices of shape ``(rows, columns, directions, sites)`` with one row for each entry and site."""
    return values.swapaxes(2, 3).reshape(-1, values.shape[2])
