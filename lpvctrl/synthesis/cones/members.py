"""A constraint as second-order cones: its value at every site, and the cones of the few sites that are active.

The ratio is numerator(|N_K|, |D_K|) / (Re{αD} − radius(|N_K|, |D_K|)), which is one cone a site. The cones are
kept as Kronecker factors, so that the matrix of all of them never exists.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.grid import off_zero
from lpvctrl.analysis.loop import Feedback
from lpvctrl.analysis.measures.scalar import ScalarPeak
from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.common.lti import contour
from lpvctrl.common.stacks import Stack
from lpvctrl.synthesis.constraints import Constraint, ConstraintGrid
from lpvctrl.synthesis.free_form.unknowns import Unknowns

#: The scale of a site is Re{αD}, but at least these shares of |Im{αD}| and of its typical size. Otherwise a
#: site at which an iterate just touches zero would outweigh all others.
_OF_IMAGINARY = 0.05
_OF_TYPICAL = 1e-6

#: A scale shrinks to no less than this share in one step. One that collapsed with a stray iterate would stall
#: the following steps.
_SHRINKING = 0.3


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


@final
class ConeGrid:
    """A `grid` of constraints under the multiplier α = 1/D of the controller `anchor`, or under α = 1.

    Attributes
    ----------
    plant
        N_G and D_G times the phase of α.
    moduli, real, scale
        At the last `visit`: |N_K| and |D_K|, Re{αD}, and a positive size of αD.
    """

    def __init__(self, grid: ConstraintGrid, unknowns: Unknowns, anchor: Feedback | None) -> None:
        self.grid = grid
        self.unknowns = unknowns
        self.psi = unknowns.scheduling(grid.points)
        self.filters = unknowns.filters(grid.x)
        self.plant: Complex = grid.plant[0]
        if anchor is None:
            n_g, d_g = np.abs(self.plant)
            of_numerator = np.minimum(n_g / (np.mean(n_g) + TINY), 1) * np.mean(d_g)
            typical = d_g * np.abs(self.filters[1][0]) + of_numerator + 1e-12
        else:
            characteristic = self._anchored(anchor)
            typical = np.maximum(np.abs(characteristic), TINY)
            self.plant = self.plant * (characteristic.conj() / typical)
        #: A size of αD that does not depend on the iterate.
        self.typical: Real = typical.ravel()
        self.scale: Real = np.zeros(grid.size)

    def _anchored(self, anchor: Feedback) -> Complex:
        """The D of `anchor`. Only a D that does not circle the origin gives a valid multiplier."""
        grid = self.grid
        characteristic = Closed(grid.plant, anchor.factors(grid.x, grid.points)).characteristic
        if grid.closes_loop and not np.any(grid.decay):
            return characteristic
        phase = np.unwrap(np.angle(characteristic))
        valid = np.abs(phase[:, -1:] - phase[:, :1]) < np.pi / 2
        if not grid.closes_loop:
            return np.where(valid, characteristic, 1.0)
        on_axis = anchor.factors(contour(off_zero(grid.omega), grid.dt), grid.points)
        return characteristic if valid.all() else Closed(grid.plant, on_axis).characteristic

    @cached_property
    def travel(self) -> Real:
        """A measure along the frequency axis that grows where the filters turn, and half as fast elsewhere."""
        omega = self.grid.omega
        turn = np.zeros(len(omega) - 1)
        for bank in self.filters:
            unit = bank / (np.linalg.norm(bank, axis=0) + TINY)
            turn += np.linalg.norm(np.diff(unit), axis=0)
        decades = np.diff(np.log(np.maximum(omega, omega[omega > 0][0])))
        return np.concatenate([[0.0], np.cumsum(turn / (turn.sum() or 1) + decades / (decades.sum() or 1) / 2)])

    def visit(self, theta: Real) -> None:
        """Evaluate at θ what the constraints share."""
        controller = self.unknowns.factors(theta, self.psi, self.filters)[:, 0]
        characteristic = (self.plant * controller).sum(axis=0)
        self.moduli: Real = np.abs(controller)
        self.real: Real = np.ascontiguousarray(characteristic.real)
        scale = np.maximum(np.abs(self.real), _OF_IMAGINARY * np.abs(characteristic.imag)).ravel()
        scale = np.maximum(scale, _OF_TYPICAL * np.mean(scale / self.typical) * self.typical + TINY)
        self.scale = np.maximum(scale, _SHRINKING * self.scale)


@final
class ActiveConstraint:
    """One constraint in the active set: the flat indices `sites` of its cones, and its `ratios` at all sites."""

    def __init__(self, cones: ConeGrid, constraint: Constraint) -> None:
        self.cones = cones
        self.grid = cones.grid
        self.constraint = constraint
        self.kind = constraint.kind
        self.sites: Index = np.zeros(0, dtype=np.intp)
        self.ratios = Ratios(np.zeros(self.grid.size), cones.typical, cones.typical)
        measure = constraint.measure
        if not isinstance(measure, ScalarPeak):  # A guard's numerator is how far its disks can move D.
            disks: Stack = np.zeros(2) if measure.radius is None else measure.radius[0]
            on_n, on_d = (radius if radius.any() else None for radius in disks)
            measure = ScalarPeak(on_n, on_d)
        self._peak = measure

    @property
    def active(self) -> Ratios:
        """The ratio of each active cone, for the last iterate."""
        return self.ratios.take(self.sites)

    def update(self) -> None:
        """Evaluate the constraint at the last visit of its grid."""
        cones = self.cones
        denominator = cones.real if self._peak.radius is None else cones.real - self._peak.reach(cones.moduli)
        self.ratios = Ratios(self._peak.numerator(cones.moduli).ravel(), denominator.ravel(), cones.scale)

    def add(self, sites: Index) -> None:
        """Add the cones at `sites`."""
        self.sites = np.union1d(self.sites, sites)

    def rows(self, gain: float) -> Rows:
        """The active cones, with their numerators times `gain`."""
        cones = self.cones
        row, column = np.divmod(self.sites, len(self.grid.omega))
        regressors = cones.unknowns.regressors(cones.psi[row], *(bank[:, column] for bank in cones.filters))
        n_k, d_k = np.zeros((2, len(self.sites), cones.unknowns.size), dtype=complex)
        n_k[:, : len(regressors.of_n)] = regressors.of_n.T
        d_k[:, len(regressors.of_n) :] = regressors.of_d.T
        return assemble((n_k, d_k), cones.plant[:, row, column], self._peak.at(self.grid.pick(self.sites)), gain)


def assemble(factors: tuple[Complex, Complex], plant: Complex, peak: ScalarPeak, gain: float) -> Rows:
    """The cones of `gain` times a `peak`, from the matrices of N_K and D_K and the plant's factors there."""
    real = (plant[0, :, None] * factors[0] + plant[1, :, None] * factors[1]).real
    gains = gain * peak.table(len(real))
    radii = np.zeros(gains.shape) if peak.radius is None else peak.radius[0]

    def weighted(gains: Real) -> list[Complex]:
        return [own[:, None] * factor for own, factor in zip(gains, factors, strict=True)]

    if peak.stacked:
        return Rows(real, weighted(radii), weighted(gains))
    return Rows(real, weighted(radii + gains), [])
