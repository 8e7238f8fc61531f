"""The design constraints, kept as Kronecker factors so that the matrix of all cones never exists.

Every constraint bounds a ratio on a grid of operating points and frequencies, by γ or by 1. One operating point at
one frequency is a site.
"""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.blocks import BlockBound, Pick
from lpvctrl.analysis.bounds import Bound
from lpvctrl.analysis.closed import Closed, factor, plant_shape
from lpvctrl.analysis.grid import off_zero, quadrature
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.synthesis.unknowns import Regressors, Unknowns

#: The frequencies from which the size of a fair γ is guessed, and the quantile of the ratios that stands for a
#: peak and for an integral. Most of a loop gain of 1 is far from what any controller does.
_GUESSED_FROM, _OF_PEAKS, _OF_INTEGRALS = 50, 0.1, 0.75


@final
class Kind(Enum):
    """What a constraint is for."""

    OBJECTIVE = "its ratio is at most γ"
    LIMIT = "a hard limit: its ratio is at most 1"
    GUARD = "stability: its ratio is below 1, with a reserve"


@final
@dataclass(frozen=True, eq=False)
class Constraint:
    """One ratio, at every site of a family. Of an `integral`, the H2 norm along each row is what counts."""

    label: str
    kind: Kind
    bound: Bound
    integral: bool = False


@dataclass(frozen=True, eq=False)
class Family:
    """Constraints that share a grid and a multiplier α.

    Attributes
    ----------
    plant
        [N_G, D_G], shape ``(n_y, n_u + n_y, n, n_omega)``. With one output it is multiplied by α, with |α| = 1.
    units
        A size for each output, in which they compare.
    typical
        A size of D α that does not depend on the iterate.
    multiplier
        With several outputs α multiplies D from the right; None stands for the identity.
    """

    unknowns: Unknowns
    omega: Real
    points: Real
    psi: Real
    filters: tuple[Complex, Complex]
    plant: Complex
    units: Real
    typical: Real
    constraints: list[Constraint]
    multiplier: Complex | None = None

    def controller(self, theta: Real) -> Complex:
        """[N_K; D_K] at every site."""
        return self.unknowns.factors(theta, self.psi, self.filters)

    def pick(self, sites: Index) -> Pick:
        """The function that takes the flat indices `sites` from an array on this grid."""
        i, k = np.divmod(sites, len(self.omega))
        return lambda values: np.ascontiguousarray(values[..., i, k])

    def regressors(self, sites: Index) -> Regressors:
        """What θ multiplies at the flat indices `sites`."""
        i, k = np.divmod(sites, len(self.omega))
        return self.unknowns.regressors(self.psi[i], self.filters[0][:, k], self.filters[1][:, k])

    @cached_property
    def quadrature(self) -> Real:
        """The weight of each frequency in a squared H2 norm."""
        return quadrature(off_zero(self.omega), self.unknowns.param.dt)

    @cached_property
    def travel(self) -> Real:
        """A measure along the frequency axis that grows where the filters turn, and half as fast elsewhere."""
        turn = np.zeros(len(self.omega) - 1)
        for bank in self.filters:
            unit = bank / (np.linalg.norm(bank, axis=0) + TINY)
            turn += np.linalg.norm(np.diff(unit), axis=0)
        decades = np.diff(np.log(np.maximum(self.omega, self.omega[self.omega > 0][0])))
        return np.concatenate([[0.0], np.cumsum(turn / (turn.sum() or 1) + decades / (decades.sum() or 1) / 2)])

    @cached_property
    def plain_level(self) -> float:
        """A quantile of the objectives at a loop gain of 1, which tells what size γ may have."""
        some = slice(None, None, max(1, len(self.omega) // _GUESSED_FROM))
        plant, levels = self.plant[..., some], [0.0]
        for constraint in (c for c in self.constraints if c.kind is Kind.OBJECTIVE):
            bound = constraint.bound.at(lambda values: values[..., some])
            if isinstance(bound, BlockBound):
                parts = [left_inverse(plant[:, factor(i, plant_shape(plant))], self.units) for i in (0, 1)]
                ratio = 2 * BlockBound(bound.block, None, bound.over).ratio(Closed(plant, np.vstack(parts)))
                ratio *= np.sqrt(self.quadrature[some] * len(self.omega)) if constraint.integral else 1
            else:
                ratio = bound.numerator(*1 / (np.abs(plant[0]) + TINY))
            ratio = ratio[(ratio > 0) & (ratio < TINY**-0.5)]
            levels += (
                [np.quantile(ratio, _OF_INTEGRALS if constraint.integral else _OF_PEAKS)] if ratio.size else []
            )
        return float(max(levels))


def left_inverse(matrices: Complex, units: Real) -> Complex:
    """Pseudo-inverses of matrices whose rows have these `units`, whatever the units of their columns."""
    rows = units.reshape(-1, *[1] * (matrices.ndim - 1))
    columns = np.linalg.norm(matrices / rows, axis=0, keepdims=True) + TINY
    inverse = stacks.first(np.linalg.pinv(stacks.last(matrices / rows / columns)))
    return np.asarray(inverse / (rows * columns).swapaxes(0, 1))
