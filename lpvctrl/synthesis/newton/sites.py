"""The sites of a descent in one list, and the terms that its constraints put on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.blocks import BlockBound
from lpvctrl.analysis.bounds import Bound, ScalarBound
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Index, Real
from lpvctrl.synthesis.constraints import Constraint, Family, Kind
from lpvctrl.synthesis.newton.block_terms import IntegralTerms, PeakTerms, SpreadTerms
from lpvctrl.synthesis.newton.scalar_terms import ScalarTerms
from lpvctrl.synthesis.newton.terms import Roughness, Terms
from lpvctrl.synthesis.unknowns import Regressors

#: det D may change by this share between neighbouring frequencies, or by twice as much as the plant does. More
#: would be a closed-loop pole that hides from the grid.
_ROUGHNESS = 1.0

#: At the ends of the axis det D must level off, to this slope, or a closed-loop pole lies there.
_END_SLOPE = 0.35

#: On a grid, a radius under this share of its factor is left out: the same ratio without it is there too, or it
#: guards against nothing. What follows the descent takes it into account.
_SMALL_RADIUS = 0.03


@final
@dataclass(frozen=True, eq=False)
class Extra:
    """Single `sites` of a finer `family`, at which one of its constraints holds too."""

    family: Family
    constraint: Constraint
    sites: Index


@final
class Sites:
    """All sites of `families`, and then the `extra` ones.

    Attributes
    ----------
    objectives, limits
        The terms that are minimised, and those that must stay below 1.
    omega, probes
        The frequency of each site at the measured points, which come first; and enough of those for a fit.
    left
        The sites from which the next one is the next frequency, for the plants whose stability is guarded.
    columns, gains
        For each row of [N_K; D_K] and each site, how strongly it acts on D, and on any objective.
    """

    def __init__(self, families: list[Family], extra: Sequence[Extra], convex: bool) -> None:
        parts = [(f, f.constraints, np.arange(f.typical.size)) for f in families]
        parts += [(each.family, [each.constraint], each.sites) for each in extra]
        first, offsets = families[0], np.cumsum([0, *(len(sites) for *_, sites in parts)])
        self.convex, self.units, self.plain_level = convex, first.units, first.plain_level
        self.regressors = Regressors.joined([family.regressors(sites) for family, _, sites in parts])
        self.plant = np.concatenate([family.pick(sites)(family.plant) for family, _, sites in parts], axis=-1)
        self.omega: Real = np.tile(first.omega, len(first.points))
        self.probes: Index = np.arange(0, len(self.omega), len(self.plant))
        self.columns: Real = np.linalg.norm(self.plant / self.units[:, None, None], axis=0)
        self.gains: Real = np.zeros(self.columns.shape)
        self.objectives: list[Terms] = []
        self.limits: list[Terms] = []
        scalar: tuple[list[tuple[Index, ScalarBound]], ...] = [], []
        for number, ((family, constraints, sites), start) in enumerate(zip(parts, offsets, strict=False)):
            for constraint in constraints:
                own = sites if number >= len(families) else _counted(family, constraint)
                places, hard = start + np.searchsorted(sites, own), constraint.kind is not Kind.OBJECTIVE
                bound = constraint.bound.at(family.pick(own))
                if own.size and isinstance(bound, ScalarBound):
                    scalar[hard].append((places, bound))
                elif own.size and isinstance(bound, BlockBound):
                    (self.limits if hard else self.objectives).append(_terms(family, constraint, places, bound))
                if own.size and not hard:
                    gains = _gains(bound, self.columns[:, places])
                    gains *= np.resize(family.quadrature * len(family.omega), len(own)) ** (
                        constraint.integral / 2
                    )
                    self.gains[:, places] = np.maximum(self.gains[:, places], gains)
        for groups, bounds in zip((self.objectives, self.limits), scalar, strict=True):
            groups += [ScalarTerms(bounds, offsets[-1], self.distance, convex)] if bounds else []
        steps = [(start, _steps(f)) for f, start in zip(families, offsets, strict=False) if _guards(f)]
        self.left: Index = np.concatenate([start + np.flatnonzero(np.isfinite(limit)) for start, limit in steps])
        limit = np.concatenate([limit[np.isfinite(limit)] for _, limit in steps]) / TINY**convex
        self.limits.append(Roughness(self.left, limit, self.distance))

    def distance(self, loop: Closed) -> Real:
        """|det D| or, for the convex problem, Re{D}."""
        return np.maximum(loop.characteristic.real, TINY) if self.convex else loop.distance


def _samples(family: Family) -> Samples:
    return Samples.exactly(family.omega, family.points, family.plant, measured=False)


def _counted(family: Family, constraint: Constraint) -> Index:
    """The sites at which a constraint may matter."""
    bound, count = constraint.bound, family.typical.size
    if isinstance(bound, BlockBound):
        radius = bound.radius
    else:
        disks = bound.numerator if constraint.kind is Kind.GUARD else bound.radius
        radius = disks.table(count).reshape(family.plant.shape) if disks else None
    if radius is None:
        return np.arange(0 if constraint.kind is Kind.GUARD else count)
    large = (radius > _SMALL_RADIUS * _samples(family).scale).any(axis=(0, 1))
    return np.flatnonzero(large | (constraint.integral and large.any()))


def _terms(family: Family, constraint: Constraint, sites: Index, bound: BlockBound) -> Terms:
    if bound.block is None:
        assert bound.radius is not None
        return SpreadTerms(sites, bound.radius)
    return IntegralTerms(sites, bound, family.quadrature) if constraint.integral else PeakTerms(sites, bound)


def _gains(bound: Bound, columns: Real) -> Real:
    """How strongly each row of [N_K; D_K] acts on an objective, given how strongly it acts on D."""
    if isinstance(bound, ScalarBound):
        return bound.numerator.table(columns.shape[1])
    assert bound.block is not None
    gains = np.zeros(columns.shape)
    np.maximum.at(
        gains, bound.block.rows, np.linalg.norm(bound.block.gains * columns[bound.block.columns], axis=1)
    )
    if bound.block.target is not None:  # a change of D moves the block by that share of the target, not of γ
        gains += columns * stacks.frobenius(bound.block.gains * bound.block.target)
    return gains / bound.over


def _guards(family: Family) -> bool:
    return any(constraint.kind is Kind.GUARD for constraint in family.constraints)


def _steps(family: Family) -> Real:
    """How far det D may change from each site to the next, flat; infinite at the last frequency."""
    limit, spacing = np.maximum(2 * _samples(family).steps(), _ROUGHNESS), np.diff(np.log(family.omega))
    for end in (0,) if family.unknowns.param.dt else (0, -1):
        limit[:, end] = _END_SLOPE * spacing[end]
    return np.pad(limit, ((0, 0), (0, 1)), constant_values=np.inf).ravel()
