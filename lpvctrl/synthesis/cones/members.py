"""A constraint as second-order cones: its value at every site, and the cones of the few sites that are active.

For a single loop the ratio is numerator(|N_K|, |D_K|) / (Re{αD} − radius(|N_K|, |D_K|)), which is one cone a site.
`directions.py` has the form for matrices.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.bounds import Gains, ScalarBound
from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.synthesis.constraints import Constraint, Family

#: The scale of a site is Re{αD}, but at least these shares of |Im{αD}| and of its typical size. Otherwise a
#: site at which an iterate just touches zero would outweigh all others.
_OF_IMAGINARY, _OF_TYPICAL = 0.05, 1e-6

#: A scale shrinks to no less than this share in one step. One that collapsed with a stray iterate would stall
#: the following steps.
SHRINKING = 0.3


@final
@dataclass(frozen=True, eq=False)
class Rows:
    """Some constraints as matrices on θ: `real` ≥ Σ |terms| + ‖`stack`‖, the last two being complex."""

    real: Real
    terms: list[Complex]
    stack: list[Complex]


@final
@dataclass(frozen=True, eq=False)
class Ratios:
    """A constraint's values at some sites, flat; `scale` is a positive size of αD."""

    numerator: Real
    denominator: Real
    scale: Real

    def take(self, sites: Index | Flags) -> "Ratios":
        """Some of the sites."""
        return Ratios(self.numerator[sites], self.denominator[sites], self.scale[sites])

    @cached_property
    def level(self) -> float:
        """The largest ratio; infinite if one that counts has no positive denominator."""
        if self.denominator.min(initial=1.0) > 0:
            return float((self.numerator / self.denominator).max(initial=0.0))
        if np.any((self.denominator <= 0) & (self.numerator > 0)):
            return math.inf
        return float((self.numerator / np.maximum(self.denominator, TINY)).max(initial=0.0))


def scale_of(value: Complex, typical: Real) -> Real:
    """The scale of sites at which αD has this `value`."""
    scale = np.maximum(np.abs(value.real), _OF_IMAGINARY * np.abs(value.imag))
    return np.maximum(scale, _OF_TYPICAL * np.mean(scale / typical) * typical + TINY)


@final
class Visit:
    """What the constraints of one family share at θ; the visit `before` limits how fast the scales shrink."""

    def __init__(self, family: Family, theta: Real, before: "Visit | None") -> None:
        self.theta, self.controller = theta, family.controller(theta)
        if len(self.controller) == 2:
            characteristic = (family.plant[0] * self.controller[:, 0]).sum(axis=0)
            self.moduli, self.real = np.abs(self.controller[:, 0]), np.ascontiguousarray(characteristic.real)
            self.scale: Real = scale_of(characteristic, family.typical).ravel()
            if before is not None:
                np.maximum(self.scale, SHRINKING * before.scale, out=self.scale)


class Member(ABC):
    """One constraint in the active set.

    Attributes
    ----------
    sites
        The flat index of each active cone.
    grid
        The ratio at all sites, for the last iterate.
    """

    def __init__(self, family: Family, constraint: Constraint) -> None:
        self.family, self.constraint, self.kind = family, constraint, constraint.kind
        self.sites: Index = np.zeros(0, dtype=np.intp)
        self.grid = Ratios(np.zeros(family.typical.size), family.typical.ravel(), family.typical.ravel())

    @property
    @abstractmethod
    def active(self) -> Ratios:
        """The ratio of each active cone, for the last iterate."""

    @abstractmethod
    def visit(self, visit: Visit) -> None:
        """Evaluate the constraint."""

    @abstractmethod
    def unseen(self, sites: Index) -> Index:
        """Those of the ascending `sites` that would bring a new cone."""

    @abstractmethod
    def add(self, sites: Index) -> None:
        """Add the cones that the last iterate needs at `sites`."""

    @abstractmethod
    def keep(self, flags: Flags) -> None:
        """Drop the other cones."""

    @abstractmethod
    def rows(self, gain: float) -> Rows:
        """The active cones, with their numerators times `gain`."""


@final
class ScalarMember(Member):
    """A constraint in the closed form of a single loop."""

    def __init__(self, family: Family, constraint: Constraint, bound: ScalarBound) -> None:
        super().__init__(family, constraint)
        self._bound = bound

    @property
    def active(self) -> Ratios:
        return self.grid.take(self.sites)

    def visit(self, visit: Visit) -> None:
        numerator, radius = self._bound.numerator, self._bound.radius
        denominator = visit.real - radius(*visit.moduli) if radius else visit.real
        self.grid = Ratios(numerator(*visit.moduli).ravel(), denominator.ravel(), visit.scale)

    def unseen(self, sites: Index) -> Index:
        return np.setdiff1d(sites, self.sites, assume_unique=True)

    def add(self, sites: Index) -> None:
        self.sites = np.union1d(self.sites, sites)

    def keep(self, flags: Flags) -> None:
        self.sites = self.sites[flags]

    def rows(self, gain: float) -> Rows:
        pick, regressors = self.family.pick(self.sites), self.family.regressors(self.sites)
        n_k, d_k = np.zeros((2, len(self.sites), self.family.unknowns.size), dtype=complex)
        n_k[:, : len(regressors.of_n)], d_k[:, len(regressors.of_n) :] = regressors.of_n.T, regressors.of_d.T
        radii = self._bound.radius.at(pick).table(len(self.sites))
        return assemble((n_k, d_k), pick(self.family.plant[0]), radii, self._bound.numerator.at(pick, gain))


def assemble(factors: tuple[Complex, Complex], plant: Complex, radii: Real, numerator: Gains) -> Rows:
    """The constraints at some sites, from the matrices of N_K and D_K and the plant's factors there."""
    real = (plant[0, :, None] * factors[0] + plant[1, :, None] * factors[1]).real
    gains = numerator.table(len(real))

    def weighted(gains: Real) -> list[Complex]:
        return [gain[:, None] * factor for gain, factor in zip(gains, factors, strict=True)]

    if numerator.stacked and numerator.on_n is not None and numerator.on_d is not None:
        return Rows(real, weighted(radii), weighted(gains))
    return Rows(real, weighted(radii + gains), [])
