"""The constraints of a design. Each bounds a measure on a grid of operating points and frequencies, by γ or by 1.

One operating point at one frequency is a site. Flat indices of sites run through the frequencies of each point.
"""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.closed import Closed, factor, plant_shape
from lpvctrl.analysis.grid import off_zero
from lpvctrl.analysis.measures.matrix import Integral
from lpvctrl.analysis.measures.measure import Measure, Pick
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.common.lti import contour

#: The labels of the guards.
CAUSAL = "a controller that can be realised"
STABILITY = "stability"
UNCERTAINTY = "stability despite the gaps and noise in the data"
BETWEEN = "stability between the operating points"
DECAY = "the distance of the poles from the stability boundary"
INNER_LOOP = "the stability of the inner loop by itself"
STABLE_CONTROLLER = "the stability of the controller itself"

#: The size of a fair γ is guessed from so many frequencies.
_GUESSED_FROM = 50

#: The quantile of the ratios that stands for a peak, and for an integral. Most of a loop gain of 1 is far from
#: what any controller does.
_OF_PEAKS = 0.1
_OF_INTEGRALS = 0.75


@final
class Kind(Enum):
    """What a constraint is for."""

    OBJECTIVE = "its ratio is at most γ"
    LIMIT = "a hard limit: its ratio is at most 1"
    GUARD = "stability: det D does not circle the origin, and the ratio is below 1"


@final
@dataclass(frozen=True, eq=False)
class Constraint:
    """One measure, at every site of a grid."""

    label: str
    kind: Kind
    measure: Measure


@final
@dataclass(frozen=True, eq=False)
class Binding:
    """A constraint at a site where it has no slack."""

    label: str
    kind: Kind
    omega: float
    point: Real


@final
@dataclass(frozen=True, eq=False)
class ConstraintGrid:
    """The constraints that share their sites.

    Attributes
    ----------
    plant
        P, shape ``(n_y, n_u + n_y, n, n_omega)``.
    decay
        The controller is evaluated at s = jω − decay.
    closes_loop
        Whether P is the plant. If not, it picks from Z the factor whose zeros are the controller's own poles.
    """

    omega: Real
    points: Real
    dt: float
    plant: Complex
    constraints: list[Constraint]
    decay: Real | float = 0.0
    closes_loop: bool = True

    @cached_property
    def x(self) -> Complex:
        """The values of s or z at which the controller is evaluated."""
        return contour(off_zero(self.omega), self.dt, self.decay)

    @property
    def size(self) -> int:
        """The number of sites."""
        return len(self.points) * len(self.omega)

    def pick(self, sites: Index) -> Pick:
        """The function that takes the flat indices `sites` from an array on this grid."""
        rows, columns = np.divmod(sites, len(self.omega))
        return lambda values: np.ascontiguousarray(values[..., rows, columns])

    def tightest(self, slack: Real, below: float) -> Index:
        """The sites with a `slack` under `below`, and no more than at their neighbouring frequencies."""
        sites = np.flatnonzero(slack < below)
        column = sites % len(self.omega)
        before = slack[sites - (column > 0)]
        after = slack[sites + (column < len(self.omega) - 1)]
        return sites[slack[sites] <= np.minimum(before, after)]

    def binding(self, constraint: Constraint, slack: Real, below: float) -> list[Binding]:
        """The `tightest` sites of one constraint."""
        rows, columns = np.divmod(self.tightest(slack, below), len(self.omega))
        return [
            Binding(constraint.label, constraint.kind, float(self.omega[column]), self.points[row])
            for row, column in zip(rows, columns, strict=True)
        ]

    def fair_level(self, units: Real) -> float:
        """A quantile of the objectives at a loop gain of 1, which tells what size γ may have."""
        measures = [constraint.measure for constraint in self.constraints if constraint.kind is Kind.OBJECTIVE]
        if not measures:
            return 0.0
        some = slice(None, None, max(1, len(self.omega) // _GUESSED_FROM))
        plant = self.plant[..., some]
        inverses = [_left_inverse(plant[:, factor(which, plant_shape(plant))], units) for which in (0, 1)]
        loop = Closed(plant, np.vstack(inverses))
        level = 0.0
        for measure in measures:
            scale: Real | float = 2.0  # That is D of this loop.
            quantile = _OF_PEAKS
            if isinstance(measure, Integral):
                scale = scale * np.sqrt(measure.quadrature[some] * len(self.omega))
                quantile = _OF_INTEGRALS
                measure = measure.peak
            nominal = replace(measure, radius=None).at(lambda values: values[..., some])  # type: ignore[type-var]
            ratios = scale * nominal.ratio(loop)
            ratios = ratios[(ratios > 0) & (ratios < TINY**-0.5)]
            if ratios.size:
                level = max(level, float(np.quantile(ratios, quantile)))
        return level


def _left_inverse(matrices: Complex, units: Real) -> Complex:
    """Pseudo-inverses of matrices whose rows have these `units`, whatever the units of their columns."""
    if matrices.shape[:2] == (1, 1):
        return stacks.inverse(matrices)
    rows = units.reshape(-1, *[1] * (matrices.ndim - 1))
    columns = np.linalg.norm(matrices / rows, axis=0, keepdims=True) + TINY
    inverse = stacks.first(np.linalg.pinv(stacks.last(matrices / rows / columns)))
    return np.asarray(inverse / (rows * columns).swapaxes(0, 1))
