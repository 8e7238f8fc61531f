"""The sites of a descent in one list, and the measures that its constraints put on them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.measures.guards import Roughness
from lpvctrl.analysis.measures.matrix import Integral
from lpvctrl.analysis.measures.measure import Placed
from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.synthesis.constraints import Constraint, ConstraintGrid, Kind
from lpvctrl.synthesis.newton.factor_map import FactorMap

#: det D may change by this share between neighbouring frequencies, or by twice as much as the plant does.
_ROUGHNESS = 1.0

#: At the ends of the axis det D must level off, to this slope, or a closed-loop pole lies there.
_END_SLOPE = 0.35

#: The most sites on which a single loop is fitted. A matrix has more entries at each, and needs fewer.
_PROBES = 400

#: On a grid, a radius under this share of its factor is left out: the same ratio without it is there too, or it
#: guards against nothing. What follows the descent takes it into account.
_SMALL_RADIUS = 0.03


@final
@dataclass(frozen=True, eq=False)
class Extra:
    """Single `sites` of a finer `grid`, at which one of its constraints holds too."""

    grid: ConstraintGrid
    constraint: Constraint
    sites: Index


@final
class Sites:
    """All sites of `grids`, and then the `extra` ones. `mapping` gives Z at any points and values of s or z.

    Attributes
    ----------
    objectives, limits
        The measures that are minimised, and those that must stay below 1.
    roughness
        The limit on the steps of det D, for the plants whose stability is guarded.
    omega, probes
        The frequency of each site at the measured points, which come first; and enough of those for a fit.
    units
        A size for each output, in which they compare.
    columns, gains, limit_gains
        For each row of Z and each site, how strongly it acts on D, on any objective, and on any hard limit.
    """

    def __init__(
        self,
        grids: list[ConstraintGrid],
        mapping: Callable[[Real, Complex], FactorMap],
        units: Real,
        extra: Sequence[Extra] = (),
    ) -> None:
        self._first = grids[0]
        self.units = units
        self.omega: Real = np.tile(grids[0].omega, len(grids[0].points))
        self.probes: Index = np.arange(0, len(self.omega), len(units) * (1 + len(self.omega) // _PROBES))
        plants = []
        points = []
        x = []
        left = []
        limits = []
        placed: list[tuple[Kind, Placed]] = []
        start = 0

        def append(grid: ConstraintGrid, sites: Index) -> None:
            nonlocal start
            rows, columns = np.divmod(sites, len(grid.omega))
            plants.append(grid.plant[..., rows, columns])
            points.append(grid.points[rows])
            x.append(grid.x[columns])
            start += len(sites)

        for grid in grids:
            samples = Samples.exactly(grid.omega, grid.points, grid.plant, measured=False)
            for constraint in grid.constraints:
                sites = _counted(samples, constraint)
                if sites.size:
                    placed.append(
                        (constraint.kind, Placed(start + sites, constraint.measure.at(grid.pick(sites))))
                    )
            if any(constraint.kind is Kind.GUARD for constraint in grid.constraints):
                left.append(start + np.arange(grid.size).reshape(len(grid.points), -1)[:, :-1].ravel())
                limits.append(_steps(samples, grid.dt).ravel())
            append(grid, np.arange(grid.size))
        self.roughness = Placed(np.arange(start), Roughness(np.concatenate(left), np.concatenate(limits)))
        self.left: Index = np.concatenate(left)
        for each in extra:
            measure = each.constraint.measure.at(each.grid.pick(each.sites))
            placed.append((each.constraint.kind, Placed(start + np.arange(len(each.sites)), measure)))
            append(each.grid, each.sites)

        self.plant: Complex = np.ascontiguousarray(np.concatenate(plants, axis=-1))
        self.controller = mapping(np.vstack(points), np.concatenate(x))
        self.columns: Real = np.linalg.norm(self.plant / units[:, None, None], axis=0)
        self.gains = self._gains([own for kind, own in placed if kind is Kind.OBJECTIVE])
        self.limit_gains = self._gains([own for kind, own in placed if kind is Kind.LIMIT])
        self.objectives = _joined([own for kind, own in placed if kind is Kind.OBJECTIVE])
        self.limits = _joined([own for kind, own in placed if kind is not Kind.OBJECTIVE])

    def _gains(self, measures: list[Placed]) -> Real:
        gains = np.zeros(self.columns.shape)
        for sites, measure in measures:
            gains[:, sites] = np.maximum(gains[:, sites], measure.gains(self.columns[:, sites], self.units))
        return gains

    @cached_property
    def fair_level(self) -> float:
        """What size γ may have."""
        return self._first.fair_level(self.units) or 1.0


def _joined(parts: list[Placed]) -> list[Placed]:
    kinds: dict[Hashable, list[Placed]] = {}
    for part in parts:
        kinds.setdefault(part.measure.kind, []).append(part)
    joined = [group[0].measure.joined(group) for group in kinds.values()]
    return [part for part in joined if part.sites.size]


def _counted(samples: Samples, constraint: Constraint) -> Index:
    """The sites at which a constraint may matter."""
    everywhere = np.arange(samples.centre[0, 0].size)
    radius = constraint.measure.radius
    if radius is None:
        return everywhere[:0] if constraint.kind is Kind.GUARD else everywhere
    large = (radius > _SMALL_RADIUS * samples.scale).any(axis=(0, 1))
    if isinstance(constraint.measure, Integral) and large.any():
        return everywhere
    return np.flatnonzero(large)


def _steps(samples: Samples, dt: float) -> Real:
    """How far det D may change from each frequency to the next."""
    limit = np.maximum(2 * samples.steps(), _ROUGHNESS)
    spacing = np.diff(np.log(samples.omega))
    limit[:, 0] = _END_SLOPE * spacing[0]
    if not dt:
        limit[:, -1] = _END_SLOPE * spacing[-1]
    return limit
