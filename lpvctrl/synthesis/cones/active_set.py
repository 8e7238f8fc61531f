"""The few hundred cones that the solver sees, out of all the constraints."""

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import TINY, Real
from lpvctrl.synthesis.cones.members import ActiveConstraint, ConeGrid, Ratios, Rows
from lpvctrl.synthesis.constraints import Kind

#: The share of its scale that a guard must have to spare, and the share by which its radius is widened.
RESERVE = 0.02
_WIDENING = 0.05
#: The share below which a guard counts as failed: D then all but vanishes, leaving a pole on the boundary.
CLEARANCE = 1e-4

#: Of the violated sites within this distance in log frequency, only the worst joins the set.
_BAND = 0.15

#: Sites for each unknown: spread out at first, added in one step, and kept of the objectives and of the others.
#: Slack cones that stay keep the iterates central, so that they violate fewer of the rest.
_SEEDED = 4
_ADDED = 2
_KEPT = 8
_KEPT_HARD = 3
#: After a warm start, the shares of the first count that go to nearly active sites, and that are spread out.
_WARM = 0.9
_COLD = 0.3
#: Added to each of those counts, for the smallest problems.
_FEWEST = 20

#: A site with less slack than this is never dropped, and one counts as violated below this.
_NEARLY_ACTIVE = 0.01
_VIOLATED = -1e-7

_GOLDEN = (math.sqrt(5) - 1) / 2


@final
@dataclass(frozen=True)
class Tightness:
    """How one program imposes the constraints.

    Attributes
    ----------
    gamma
        Infinite while only feasibility is sought; the hard constraints then share the margin.
    strictness, tol
        Hard constraints are imposed tighter than they are checked, so that their neighbours hold too.
    """

    gamma: float
    strictness: float = 0.0
    tol: float = 0.0

    def of(self, member: ActiveConstraint) -> tuple[float, float, float]:
        """The factor on a numerator, its share of the margin, and the slack that it must have besides."""
        if member.kind is Kind.OBJECTIVE:
            return 1 / self.gamma, 1.0, 0.0
        if math.isinf(self.gamma):
            return 1.0, 1.0, 0.0
        if member.kind is Kind.LIMIT:
            return 1 + self.strictness * self.tol / 2, 0.0, 0.0
        return 1 + _WIDENING * self.strictness, 0.0, RESERVE * self.strictness

    def slack(self, member: ActiveConstraint, margin: float, ratios: Ratios | None = None) -> Real:
        """What each site of the grid, or of `ratios`, has to spare beyond `margin`, as a share of its scale."""
        gain, share, floor = self.of(member)
        ratios = ratios or member.ratios
        numerator = ratios.numerator
        slack = (ratios.denominator - gain * numerator) / ratios.scale - (floor + share * margin)
        # Only a guard asks anything of a site at which its numerator is zero.
        return slack if member.kind is Kind.GUARD or numerator.all() else np.where(numerator > 0, slack, 1.0)


@final
class ActiveSet:
    """The active sites of every constraint of `grids`."""

    def __init__(self, grids: list[ConeGrid]) -> None:
        self._grids = grids
        self._size = grids[0].unknowns.size
        self.members = [
            ActiveConstraint(cones, constraint) for cones in grids for constraint in cones.grid.constraints
        ]
        self.objectives = [member for member in self.members if member.kind is Kind.OBJECTIVE]
        self.hard = [member for member in self.members if member.kind is not Kind.OBJECTIVE]

    def visit(self, theta: Real) -> float:
        """Evaluate every constraint at θ, and return its level: infinite if a hard constraint fails."""
        for cones in self._grids:
            cones.visit(theta)
        for member in self.members:
            member.update()
        for member in self.hard:
            clearance = CLEARANCE if member.kind is Kind.GUARD else 0.0
            if not np.all(Tightness(math.inf).slack(member, clearance) > 0):
                return math.inf
        return max(member.ratios.level for member in self.objectives)

    def program(self, members: list[ActiveConstraint], tightness: Tightness) -> tuple[list[Rows], Real, Real]:
        """The scaled constraints of `members`, with each one's share of the margin and its least slack."""
        blocks = []
        shares = []
        floors = []
        for member in (member for member in members if member.sites.size):
            gain, share, floor = tightness.of(member)
            rows = member.rows(gain)
            unit = 1 / member.active.scale[:, None]
            blocks.append(Rows(rows.real * unit, [t * unit for t in rows.terms], [t * unit for t in rows.stack]))
            shares.append(np.full(len(unit), share))
            floors.append(np.full(len(unit), floor))
        return blocks, np.concatenate(shares), np.concatenate(floors)

    def seed(self, members: list[ActiveConstraint], batch: int = 0, *, warm: bool = False) -> None:
        """Add sites spread along the frequency axis, mostly at the outermost operating points.

        After a `warm` start, most of them go where that is nearly active.
        """
        count = math.ceil((_SEEDED * self._size + _FEWEST) / len(members))
        if warm:
            level = (1 - _NEARLY_ACTIVE) * max(member.ratios.level for member in members)
            near = [np.flatnonzero(m.ratios.numerator > level * m.ratios.denominator) for m in members]
            total = sum(math.sqrt(len(sites)) for sites in near) or 1.0
            for member, sites in zip(members, near, strict=True):
                share = math.ceil(count * len(members) * _WARM * math.sqrt(len(sites)) / total)
                member.add(np.unique(sites[(np.arange(share) * _GOLDEN % 1 * len(sites)).astype(int)]))
            count = math.ceil(count * _COLD)
        for number, member in enumerate(members):
            cones = member.cones
            step = np.arange(count) + count * (number + batch * len(members))
            position = (np.arange(count) + (step[0] * _GOLDEN + 0.5) % 1) / count
            columns = np.searchsorted(cones.travel, position * cones.travel[-1])
            leverage = np.cumsum((cones.psi**2).sum(axis=1) ** 2)
            rows = np.searchsorted(leverage, (step * _GOLDEN) % 1 * leverage[-1])
            member.add(rows * len(member.grid.omega) + columns)

    def grow(self, members: list[ActiveConstraint], tightness: Tightness, margin: float) -> None:
        """Add the worst local minima of the slack, one a point and narrow band."""
        found = []
        for number, member in enumerate(members):
            omega = member.grid.omega
            slack = tightness.slack(member, margin)
            sites = member.grid.tightest(slack, _VIOLATED)
            if not sites.size:
                continue
            sites = np.setdiff1d(sites, member.sites, assume_unique=True)
            sites = sites[np.argsort(slack[sites], kind="stable")]
            band = np.floor(np.log(omega[sites % len(omega)] + TINY) / _BAND)
            sites = sites[np.unique(sites // len(omega) + 1j * band, return_index=True)[1]]
            found.append(np.array([slack[sites], np.full(len(sites), number), sites]))
        candidates = np.hstack([np.zeros((3, 0)), *found])
        worst = np.argsort(candidates[0], kind="stable")[: _ADDED * self._size + _FEWEST]
        _, numbers, chosen = candidates[:, worst]
        for number in np.unique(numbers).astype(int):
            members[number].add(chosen[numbers == number].astype(np.intp))

    def prune(self, tightness: Tightness, margin: float) -> None:
        """Drop the slackest sites from a large set."""
        for members, each in ((self.objectives, _KEPT), (self.hard, _KEPT_HARD)):
            slacks = [tightness.slack(member, margin, member.active) for member in members]
            ranked = np.sort(np.concatenate(slacks))
            keep = each * self._size + _FEWEST
            if len(ranked) > keep:
                for member, slack in zip(members, slacks, strict=True):
                    member.sites = member.sites[slack <= max(ranked[keep], _NEARLY_ACTIVE)]
