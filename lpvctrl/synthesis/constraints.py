"""The design constraints, kept as Kronecker factors so that the matrix of all cones never exists.

Every constraint bounds a ratio, numerator(|N_K|, |D_K|) / (Re{αD} − radius(|N_K|, |D_K|)), on a grid of operating
points and frequencies: by γ or by 1. α is the multiplier, and the radius is that of the plant's disks. One
operating point at one frequency is a site.
"""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from lpvctrl.analysis.bounds import Bound
from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.data.estimator.rational import TINY
from lpvctrl.specs.channels import Gains
from lpvctrl.synthesis.unknowns import Unknowns

#: The scale of a site is Re{αD}, but at least these shares of |Im{αD}| and of its typical size. Otherwise a
#: site at which an iterate just touches zero would outweigh all others.
_OF_IMAGINARY, _OF_TYPICAL = 0.05, 1e-6


class Kind(Enum):
    """What a constraint is for."""

    OBJECTIVE = "its ratio is at most γ"
    LIMIT = "a hard limit: its ratio is at most 1"
    GUARD = "stability: its ratio is below 1, with a reserve"


@dataclass(frozen=True, eq=False)
class Constraint:
    """One ratio, at every site of a family."""

    label: str
    kind: Kind
    bound: Bound


@dataclass(frozen=True, eq=False)
class Values:
    """A family's ratios for one θ, each part of shape ``(n, n_omega)``; `scale` is a positive size of D."""

    scale: Real
    numerators: list[Real]
    denominators: list[Real]


@dataclass(frozen=True, eq=False)
class Rows:
    """Some constraints as matrices on θ: `real` ≥ Σ |terms| + ‖`stack`‖, the last two being complex."""

    real: Real
    terms: list[Complex]
    stack: list[Complex]


@dataclass(frozen=True, eq=False)
class Family:
    """Constraints that share a grid and a multiplier α.

    Attributes
    ----------
    plant
        α N_G and α D_G with |α| = 1, shape ``(2, n, n_omega)``.
    typical
        A size of D that does not depend on the iterate.
    """

    unknowns: Unknowns
    omega: Real
    points: Real
    psi: Real
    filters: tuple[Complex, Complex]
    plant: Complex
    typical: Real
    constraints: list[Constraint]

    def evaluate(self, theta: Real) -> Values:
        """All constraints at θ."""
        n_k, d_k = self.unknowns.factors(theta, self.psi, self.filters)
        characteristic = self.plant[0] * n_k + self.plant[1] * d_k
        sizes, real = (np.abs(n_k), np.abs(d_k)), np.ascontiguousarray(characteristic.real)
        scale = np.maximum(np.abs(real), _OF_IMAGINARY * np.abs(characteristic.imag))
        scale = np.maximum(scale, _OF_TYPICAL * np.mean(scale / self.typical) * self.typical + TINY)
        bounds = [constraint.bound for constraint in self.constraints]
        return Values(
            scale,
            [bound.numerator(*sizes) for bound in bounds],
            [real - bound.radius(*sizes) if bound.radius else real for bound in bounds],
        )

    @cached_property
    def travel(self) -> Real:
        """A measure along the frequency axis that grows where the filters turn, and half as fast elsewhere."""
        turn = np.zeros(len(self.omega) - 1)
        for bank in self.filters:
            unit = bank / (np.linalg.norm(bank, axis=0) + TINY)
            turn += np.linalg.norm(np.diff(unit), axis=0)
        decades = np.diff(np.log(np.maximum(self.omega, self.omega[self.omega > 0][0])))
        return np.concatenate([[0.0], np.cumsum(turn / (turn.sum() or 1) + decades / (decades.sum() or 1) / 2)])

    def plain_level(self, constraint: Constraint) -> float:
        """A low quantile of the ratio at a loop gain of 1, which tells what size γ may have."""
        stride = max(1, len(self.omega) // 50)
        n_g, d_g = np.abs(self.plant[:, :, ::stride])
        i, k = np.indices(n_g.shape)
        ratio = constraint.bound.numerator.at(i, k * stride, 1.0)(1 / (n_g + TINY), 1 / (d_g + TINY))
        ratio = ratio[(ratio > 0) & (ratio < TINY**-0.5)]
        return float(np.quantile(ratio, 0.1)) if ratio.size else 0.0

    def factors(self, sites: Index) -> tuple[Complex, Complex]:
        """The matrices that map θ to N_K and to D_K at the flat indices `sites`."""
        i, k = np.divmod(sites, len(self.omega))
        return self.unknowns.rows(self.psi[i], self.filters[0].T[k], self.filters[1].T[k])

    def rows(self, constraint: Constraint, sites: Index, gain: float) -> Rows:
        """The constraint, with its numerator times `gain`, at the flat indices `sites`."""
        i, k = np.divmod(sites, len(self.omega))
        radii, numerator = constraint.bound.radius.at(i, k, 1.0), constraint.bound.numerator.at(i, k, gain)
        return assemble(self.factors(sites), self.plant[:, i, k], radii.table(len(sites)), numerator)


def assemble(factors: tuple[Complex, Complex], plant: Complex, radii: Real, numerator: Gains) -> Rows:
    """The constraints at some sites, from the matrices of N_K and D_K and the plant's factors there."""
    real = (plant[0, :, None] * factors[0] + plant[1, :, None] * factors[1]).real
    gains = numerator.table(len(real))

    def weighted(gains: Real) -> list[Complex]:
        return [gain[:, None] * factor for gain, factor in zip(gains, factors, strict=True)]

    if numerator.stacked and numerator.on_n is not None and numerator.on_d is not None:
        return Rows(real, weighted(radii), weighted(gains))
    return Rows(real, weighted(radii + gains), [])
