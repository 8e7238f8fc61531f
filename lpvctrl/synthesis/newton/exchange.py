"""Finishing a design by Newton's method: on a coarse grid, and at the sites of the whole grid that peak.

It takes the place of the cone programs where those cannot state a constraint with one cone a site: for matrices,
which need a cone for each direction, and for H2 norms, which add up all sites.
"""

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.blocks import BlockBound
from lpvctrl.analysis.certificate import Certificate, Certifier
from lpvctrl.analysis.closed import Closed
from lpvctrl.common.checks import TINY, Real
from lpvctrl.synthesis.cones.active_set import Binding, binding, local_minima
from lpvctrl.synthesis.constraints import Constraint, Family, Kind
from lpvctrl.synthesis.formulation import Goal, families
from lpvctrl.synthesis.newton.coarse import FEW_PLANTS, MANY_PLANTS, coarse_families
from lpvctrl.synthesis.newton.descent import PENALTY, Descent
from lpvctrl.synthesis.newton.sites import Extra
from lpvctrl.synthesis.unknowns import Unknowns

#: The powers of the norm in the first pass, each with its steps. Later passes leave out the first.
_STAGES = ((250, 8), (1500, 20))

#: The power and the steps that take a design the last tenths of a per cent up to its hard limits.
_TO_LIMITS = 8000, 10

#: The most passes, each with the peaks that the one before left.
_PASSES = 6

#: A peak joins with less slack than this; at most so many for each unknown in a pass, and so many besides.
_NEAR, _ADDED, _FEWEST = 0.05, 3, 60

#: The passes end once the whole grid is at most this much above the sites of the descent.
_AGREED = 1.003

#: A constraint with less slack than this binds. The p-norm keeps each a little away from its limit.
_BINDING = 0.01

#: The factor on the penalty after a pass that leaves a limit exceeded by less than the second figure.
_STIFFER, _NEARLY_MET = 4.0, 1.05


@final
@dataclass(frozen=True, eq=False)
class _Values:
    """A constraint's ratio at each site of its family, and the norm at each operating point."""

    family: Family
    constraint: Constraint
    ratios: Real
    norms: Real


def _evaluated(found: list[Family], theta: Real) -> list[_Values]:
    values = []
    for family in found:
        loop = Closed(family.plant, family.controller(theta))
        for constraint in family.constraints:
            ratios = np.minimum(constraint.bound.ratio(loop), 1 / TINY)
            norms = np.sqrt(ratios**2 @ family.quadrature) if constraint.integral else ratios.max(axis=1)
            values.append(_Values(family, constraint, ratios, norms))
    return values


def _levels(values: list[_Values]) -> tuple[float, float]:
    """The highest objective, and the highest of the other ratios."""
    objective, other = (
        max((v.norms.max() for v in values if (v.constraint.kind is Kind.OBJECTIVE) == wanted), default=0.0)
        for wanted in (True, False)
    )
    return float(objective), float(other)


def _slack(values: _Values, level: float) -> Real:
    """The share that each site has to spare, flat. An integral has its slack where most of it arises."""
    ratios = values.ratios
    if values.constraint.integral:
        power = ratios**2 * values.family.omega
        ratios = values.norms[:, None] * (power == power.max(axis=1, keepdims=True))
    return np.ravel(1 - ratios / (level + TINY if values.constraint.kind is Kind.OBJECTIVE else 1.0))


def _integrals(values: list[_Values]) -> dict[tuple[object, ...], _Values]:
    """The H2 constraints, each under a key that is the same on any grid."""
    return {
        (c.label, c.kind, c.bound.radius is None, each.family is values[0].family): each
        for each in values
        if (c := each.constraint).integral
    }


def _calibrated(coarse: list[Family], whole: list[_Values], theta: Real) -> list[Family]:
    """`coarse` with each H2 norm scaled to what the whole grid gives at θ."""
    exact = _integrals(whole)
    rough, scaled = _integrals(_evaluated(coarse, theta)) if exact else {}, {}
    for key in rough.keys() & exact.keys():  # the disks may count on only one of the grids
        values, norm = rough[key], exact[key].norms.max()
        bound = values.constraint.bound
        assert isinstance(bound, BlockBound)
        over = bound.over * (values.norms.max() / norm if 0 < max(norm, values.norms.max()) < TINY**-0.5 else 1.0)
        scaled[values.constraint] = replace(values.constraint, bound=replace(bound, over=over))
    return [replace(family, constraints=[scaled.get(c, c) for c in family.constraints]) for family in coarse]


def exchange(
    certifier: Certifier, unknowns: Unknowns, goal: Goal, certificate: Certificate, theta: Real, space: Real
) -> tuple[Real, float, list[Binding]]:
    """From the θ that has this `certificate`: a better one in `space`, its level, and what binds there."""
    whole = families(certifier, certificate.grids, unknowns, goal, None)
    integrals = any(channel.norm == 2 for channel in certifier.channels.values())  # these have no single sites
    coarse = coarse_families(certifier, unknowns, goal, MANY_PLANTS if integrals else FEW_PLANTS, certificate)
    values, penalty = _evaluated(whole, theta), PENALTY
    sites = [np.zeros(0, dtype=np.intp) for _ in values]
    best = theta, values
    stages = [*_STAGES] + [_TO_LIMITS] * bool(goal.limited(certifier.channels))
    for number in range(_PASSES):
        slacks = [_slack(each, _levels(values)[0]) for each in values]
        peaks = [
            local_minima(slack, len(each.family.omega), -np.inf if each.constraint.integral else _NEAR)
            for each, slack in zip(values, slacks, strict=True)
        ]
        ranked = np.sort(np.concatenate([slack[own] for slack, own in zip(slacks, peaks, strict=True)]))
        most = ranked[: _ADDED * space.shape[1] + _FEWEST].max(initial=-np.inf)
        sites = [
            np.union1d(old, own[slack[own] <= most]) for old, own, slack in zip(sites, peaks, slacks, strict=True)
        ]
        extra = [Extra(v.family, v.constraint, own) for v, own in zip(values, sites, strict=True) if own.size]
        descent = Descent(_calibrated(coarse, values, theta), extra, penalty=penalty)
        for power, steps in stages[1 if number else 0 :]:
            reached = descent.run(theta, space, power, steps)
            theta = reached.theta
        values = _evaluated(whole, theta)
        best = min(best, (theta, values), key=lambda each: _merit(each[1]))
        level, excess = _levels(values)
        if level <= _AGREED * reached.peak.top and (excess <= 1 or reached.excess.top > _NEARLY_MET):
            break
        penalty *= _STIFFER if 1 < reached.excess.top < _NEARLY_MET else 1.0
    level = _levels(best[1])[0]
    return (
        best[0],
        level,
        [b for v in best[1] for b in binding(v.family, v.constraint, _slack(v, level), _BINDING)],
    )


def _merit(values: list[_Values]) -> tuple[float, float]:
    level, excess = _levels(values)
    return max(excess, 1.0), level
