"""Which constraints a design must meet: the paper's, and the guards that close its gaps."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from functools import partial
from typing import NamedTuple, final

import numpy as np

from lpvctrl.analysis.bounds import is_uncertain, tolerance, within, worst_case
from lpvctrl.analysis.certificate import Certifier, Grids, discount
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import off_zero, quadrature
from lpvctrl.analysis.measures.guards import Spread
from lpvctrl.analysis.measures.matrix import Integral, Peak
from lpvctrl.analysis.measures.measure import Measure
from lpvctrl.common.checks import Real
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.constraints import BETWEEN, DECAY, STABILITY, UNCERTAINTY, Constraint, ConstraintGrid, Kind
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.parametrisation import Parametrisation

#: Of the few dozen lines round a peak, the worst lies about this many times their scatter in the bad direction.
#: The entries of a matrix scatter independently, so they add up in power and not all in that direction.
_PEAK_OF_SCATTER = 1.5


@final
class Lines(Enum):
    """How the noisy lines themselves count."""

    EACH = "each is a site"
    SCATTER = "the hard limits hold within their scatter round the estimate"
    LEFT_OUT = "the caller adds those that peak"


@final
class _Demand(NamedTuple):
    """A channel whose norm, divided by `unit`, is minimised or held below 1."""

    label: str
    channel: PerformanceChannel
    kind: Kind
    unit: float


def constraint_grids(
    certifier: Certifier, grids: Grids, parametrisation: Parametrisation, goal: Goal, lines: Lines = Lines.EACH
) -> list[ConstraintGrid]:
    """The constraints of `goal` on `grids`."""
    envelope = certifier.envelope
    formulation = _Formulation(certifier, goal)
    found = []
    if goal.off_lines:
        found.append(formulation.on_estimate(grids.at, scattered=lines is Lines.SCATTER and envelope.is_noisy))
    if (
        lines is Lines.EACH
        and formulation.of_lines
        and (envelope.is_noisy or envelope.confidence or not goal.off_lines)
    ):
        found.append(formulation.on_lines(envelope.without_outliers))
    if grids.between is not None and (goal.robust or goal.between):
        found.append(formulation.on_blends(grids.between))
    for samples in filter(None, (grids.at, grids.between)) if goal.decay else ():
        found.append(replace(formulation.grid(samples, [_guard(DECAY)]), decay=goal.decay))
    return found + parametrisation.guards(grids, goal)


@final
class _Formulation:
    """The constraints of one goal on each kind of grid."""

    def __init__(self, certifier: Certifier, goal: Goal) -> None:
        self._envelope = certifier.envelope
        self._goal = goal
        channels = certifier.channels
        minimised = goal.minimised(channels).items()
        self._objectives = [_Demand(label, channels[label], Kind.OBJECTIVE, unit) for label, unit in minimised]
        limited = goal.limited(channels).items()
        self._limits = [_Demand(label, channels[label], Kind.LIMIT, bound) for label, bound in limited]
        self._ceilings = []
        if goal.ceiling:
            self._ceilings = [d._replace(kind=Kind.LIMIT, unit=d.unit * goal.ceiling) for d in self._objectives]
        #: An H2 norm averages over the lines, so it counts there only where there is no estimate.
        self.of_lines = [
            demand
            for demand in self._objectives + self._limits
            if demand.kind is Kind.LIMIT or goal.minimises_lines(self._envelope.confidence)
            if demand.channel.norm != 2 or not goal.off_lines
        ]

    def on_estimate(self, samples: Samples, scattered: bool) -> ConstraintGrid:
        """At the measured points and at all frequencies: on the estimate, and within its uncertainty."""
        demands = self._ceilings + self._objectives + self._limits
        less = discount(samples)

        def discounted(channel: PerformanceChannel, over: float) -> Measure:
            return within(samples, channel, over=over if channel.norm == 2 else over * less)

        constraints = [_guard(STABILITY), *self._each(demands, samples, discounted)]
        if self._goal.robust:
            constraints.append(_guard(UNCERTAINTY, samples.stability_radius()))
        if self._goal.robust and is_uncertain(samples):
            allowed = tolerance(samples)
            constraints += self._each(demands, samples, lambda c, over: worst_case(samples, c, over * allowed))
        if scattered:
            bounded = [demand for demand in self.of_lines if demand.channel.bound]
            constraints += self._each(bounded, samples, partial(worst_case, self._scattered(samples)))
        return self.grid(samples, constraints)

    def on_lines(self, lines: Samples) -> ConstraintGrid:
        """On the measured lines themselves, and within their confidence disks."""
        constraints = self._each(self.of_lines, lines, partial(within, lines, radius=lines.whole.error))
        return self.grid(lines, [_guard(STABILITY), *constraints])

    def on_blends(self, blends: Samples) -> ConstraintGrid:
        """Between the operating points."""
        goal = self._goal
        constraints = [_guard(BETWEEN, blends.reserve if goal.robust else None)]
        if goal.between:
            held = [demand for demand in self._limits if demand.channel.between]
            demands = (self._ceilings or self._objectives) + held
            constraints += self._each(demands, blends, partial(within, blends))
        if goal.between and goal.ceiling:
            # The blends scatter too, or the design would fit the lines that it has at the cost of the next.
            demands = [demand for demand in self.of_lines if demand.kind is Kind.OBJECTIVE]
            constraints += self._each(demands, blends, partial(worst_case, self._scattered(blends)))
        return self.grid(blends, constraints)

    def _scattered(self, samples: Samples) -> Samples:
        """`samples` with disks in which lines that were measured there would lie."""
        scatter = self._envelope.scatter(samples.omega, samples.points) / math.sqrt(math.prod(samples.shape))
        return samples.replaced(error=_PEAK_OF_SCATTER * scatter)

    def grid(self, samples: Samples, constraints: list[Constraint]) -> ConstraintGrid:
        """The `constraints` round the centres of `samples`."""
        return ConstraintGrid(samples.omega, samples.points, self._envelope.dt, samples.centre, constraints)

    def _each(
        self, demands: list[_Demand], samples: Samples, measured: Callable[..., Measure]
    ) -> list[Constraint]:
        constraints = []
        for demand in demands:
            measure = measured(demand.channel, over=demand.unit)
            if demand.channel.norm == 2:
                assert isinstance(measure, Peak)
                measure = Integral(measure, quadrature(off_zero(samples.omega), self._envelope.dt))
            constraints.append(Constraint(demand.label, demand.kind, measure))
        return constraints


def _guard(label: str, radius: Real | None = None) -> Constraint:
    """Stability of every plant within `radius`."""
    return Constraint(label, Kind.GUARD, Spread(radius if radius is not None and np.any(radius) else None))
