"""Finishing a design by Newton's method: on a coarse grid, and at the sites of the whole grid that peak."""

import math
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certificate, Certifier
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.measures.guards import Spread
from lpvctrl.analysis.measures.matrix import Integral
from lpvctrl.common.checks import TINY, Index, Real
from lpvctrl.synthesis.constraints import Binding, Constraint, ConstraintGrid, Kind
from lpvctrl.synthesis.formulation import constraint_grids
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.coarse import coarse_grids, sites_of
from lpvctrl.synthesis.newton.descent import Descent
from lpvctrl.synthesis.newton.sites import Extra
from lpvctrl.synthesis.options import OPTIONS
from lpvctrl.synthesis.parametrisation import Parametrisation

#: A peak joins with less slack than this; at most so many for each unknown in a pass, and so many besides.
_NEAR = 0.05
_ADDED = 3
_FEWEST = 60

#: A constraint with less slack than this binds. The p-norm keeps each a little away from its limit.
_BINDING = 0.01

#: The penalty grows by this factor after a pass that leaves a limit exceeded, but nearly met.
_STIFFER = 4.0
_NEARLY_MET = 1.05


@final
@dataclass(frozen=True, eq=False)
class _Values:
    """A constraint's ratio at each site of its grid, and its norm at each operating point."""

    grid: ConstraintGrid
    constraint: Constraint
    ratios: Real
    norms: Real

    @property
    def is_integral(self) -> bool:
        return isinstance(self.constraint.measure, Integral)

    def slack(self, level: float) -> Real:
        """The share that each site has to spare, flat. An integral has its slack where most of it arises."""
        ratios = self.ratios
        if self.is_integral:
            power = ratios**2 * self.grid.omega
            ratios = self.norms[:, None] * (power == power.max(axis=1, keepdims=True))
        return np.ravel(1 - ratios / (level + TINY if self.constraint.kind is Kind.OBJECTIVE else 1.0))


@final
class Evaluation:
    """Every constraint of `grids` at θ. The `level` is the highest objective, and `excess` the highest other."""

    def __init__(self, grids: list[ConstraintGrid], parametrisation: Parametrisation, theta: Real) -> None:
        self.theta = theta
        self.values: list[_Values] = []
        self.level = 0.0
        self.excess = 0.0
        for grid in grids:
            loop = Closed(
                grid.plant, parametrisation.on_grid(theta, parametrisation.scheduling(grid.points), grid.x)
            )
            for constraint in grid.constraints:
                measure = constraint.measure
                if constraint.kind is Kind.GUARD and measure.radius is None:
                    continue
                ratios = measure.terms(loop) if isinstance(measure, Spread) else measure.ratio(loop)
                ratios = np.minimum(ratios, 1 / TINY)
                norms = np.sqrt(ratios**2 @ measure.quadrature) if isinstance(measure, Integral) else ratios.max(1)
                self.values.append(_Values(grid, constraint, ratios, norms))
                if constraint.kind is Kind.OBJECTIVE:
                    self.level = max(self.level, float(norms.max()))
                else:
                    self.excess = max(self.excess, float(norms.max()))

    @property
    def binding(self) -> tuple[Binding, ...]:
        """The constraints without slack."""
        return tuple(s for v in self.values for s in v.grid.binding(v.constraint, v.slack(self.level), _BINDING))

    def peaks(self, count: int, level: float) -> list[Index]:
        """For each constraint, its sites among the `count` local peaks that have the least slack at a `level`."""
        slacks = [values.slack(level) for values in self.values]
        sites = [
            values.grid.tightest(slack, -np.inf if values.is_integral else _NEAR)
            for values, slack in zip(self.values, slacks, strict=True)
        ]
        slacks = [slack[own] for slack, own in zip(slacks, sites, strict=True)]
        most = np.sort(np.concatenate(slacks))[:count].max(initial=-np.inf)
        return [own[slack <= most] for slack, own in zip(slacks, sites, strict=True)]

    def integrals(self) -> dict[tuple[object, ...], _Values]:
        """The H2 constraints, each under a key that is the same on any grid."""
        first = self.values[0].grid
        return {
            (
                each.constraint.label,
                each.constraint.kind,
                each.constraint.measure.radius is None,
                each.grid is first,
            ): each
            for each in self.values
            if each.is_integral
        }


def exchange(
    certifier: Certifier,
    parametrisation: Parametrisation,
    goal: Goal,
    certificate: Certificate,
    theta: Real,
    space: Real,
    tol: float,
) -> Evaluation:
    """From the θ that has this `certificate`, a better one along `space`, to within about `tol`."""
    whole = constraint_grids(certifier, certificate.grids, parametrisation, goal)
    best = here = Evaluation(whole, parametrisation, theta)
    plants = OPTIONS.many_plants if here.integrals() else OPTIONS.few_plants  # An integral has no single sites.
    coarse = coarse_grids(certifier, parametrisation, goal, plants, certificate=certificate)
    legs = [leg for leg in OPTIONS.finish if 2 * leg.power < OPTIONS.sharpness / tol]
    legs = [leg._replace(least_gain=max(leg.least_gain, tol / 10)) for leg in legs]
    legs.append(OPTIONS.finish[-1]._replace(power=OPTIONS.sharpness / tol, least_gain=tol / 20))
    sites = [np.zeros(0, dtype=np.intp) for _ in here.values]
    penalty = Descent.penalty
    level = here.level
    count = 2
    for _ in range(OPTIONS.passes):
        peaks = here.peaks(_ADDED * space.shape[1] + _FEWEST, level)
        sites = [np.union1d(old, new) for old, new in zip(sites, peaks, strict=True)]
        extra = [Extra(v.grid, v.constraint, own) for v, own in zip(here.values, sites, strict=True) if own.size]
        grids = _calibrated(coarse, parametrisation, here)
        descent = Descent(sites_of(certifier, parametrisation, grids, extra), penalty=penalty)
        # The power rises only while the whole grid would agree, since more sites undo what a high one gains.
        for leg in legs[:count]:
            # A ceiling leaves less room than a low power needs, and would then be all that is minimised.
            eased = OPTIONS.sharpness / leg.power if goal.ceiling and leg is not legs[-1] else 0.0
            reached = replace(descent, eased=eased).run(theta, space, leg)
            theta = reached.theta
        here = Evaluation(whole, parametrisation, theta)
        best = min(best, here, key=lambda each: (max(each.excess, 1.0), each.level))
        level = min(here.level, reached.peak.top)
        excess = reached.excess.top / math.exp(eased)
        out_of_reach = excess > _NEARLY_MET
        missed = max(here.level / reached.peak.top, here.excess / max(reached.excess.top, 1.0)) - 1
        if leg is legs[-1] and missed <= tol and (here.excess <= 1 or out_of_reach):
            break
        if here.excess > _NEARLY_MET * max(best.excess, reached.excess.top, 1.0):
            theta = best.theta  # A peak is a ridge, and from far beyond a limit the way back may lead over it.
        legs = legs[min(count, len(legs)) - 1 :]
        count = max(sum(each.power * missed < OPTIONS.sharpness for each in legs), 1)
        if excess > 1 and not out_of_reach:
            penalty *= _STIFFER
    return best


def _calibrated(
    coarse: list[ConstraintGrid], parametrisation: Parametrisation, whole: Evaluation
) -> list[ConstraintGrid]:
    """`coarse` with each H2 norm scaled to what the whole grid gives."""
    exact = whole.integrals()
    if not exact:
        return coarse
    scaled = {}
    for key, rough in Evaluation(coarse, parametrisation, whole.theta).integrals().items():
        measure = rough.constraint.measure
        assert isinstance(measure, Integral)
        # The disks may count on only one of the grids.
        norms = np.array([exact.get(key, rough).norms.max(), rough.norms.max()])
        if norms.min() > 0 and norms.max() < TINY**-0.5:
            measure = replace(measure, quadrature=measure.quadrature * (norms[0] / norms[1]) ** 2)
            scaled[rough.constraint] = replace(rough.constraint, measure=measure)
    return [replace(grid, constraints=[scaled.get(each, each) for each in grid.constraints]) for grid in coarse]
