"""The bound on a matrix as second-order cones, one for each direction.

A block is L Z D⁻¹ V, where Z = [N_K; D_K] is linear in θ, and L and V are data. Take R with R Rᴴ = V Vᴴ, and a
multiplier α. The block's norm is at most γ if, for every unit vector u,

    ‖L Z α R u‖ ≤ γ Re(uᴴ R⁻¹ D α R u).

This also keeps the eigenvalues of D α in the right half plane, so det D circles the origin as often as det α⁻¹.
A site that is violated gains the cone of its worst u, and keeps those that it has. The plant's disks take their
`spread` from the right side.
"""

from typing import final

import numpy as np

from lpvctrl.analysis.blocks import Block, BlockBound
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.synthesis.cones.members import SHRINKING, Member, Ratios, Rows, Visit, scale_of
from lpvctrl.synthesis.constraints import Constraint, Family, left_inverse

#: The share of its norm that R gets in every direction: against rounding, and if V leaves directions out.
_ROUNDING, _LEFT_OUT = 1e-6, 0.1

#: How often the worst direction is improved.
_IMPROVEMENTS = 2


def has_cones(block: Block) -> bool:
    """Whether the block has the form above. A constant beside it needs a V with no more columns than rows."""
    constant = block.target is not None or any(form.complement for form in block.forms)
    return block.shape[0] == 1 or not constant or len(block.columns) <= block.shape[0]


def _factored(block: Block, plant: Complex, units: Real) -> tuple[Complex, Complex]:
    """L and R."""
    select = np.eye(plant.shape[1])[block.rows][..., None]
    if len(plant) == 1:  # D is a number, so each entry of the block can be a row of its own
        entries = (block.signs[..., None] * plant[0, block.columns])[:, :, None] * select[:, None]
        entries = block.gains[:, :, None] * (entries + block.offset()[:, :, None] * plant[0])
        return entries[block.signs != 0], np.ones((1, 1, plant.shape[-1]), dtype=np.complex128)
    own, offset = plant[:, block.columns], block.offset()
    left = np.sign(block.signs.sum(axis=1))[:, None, None] * select + 0j
    if offset.any():
        left = left + stacks.product(offset, left_inverse(own, units), plant)
    v = own * block.right / units[:, None, None]
    floor = np.where(np.count_nonzero(block.right, axis=0) < len(plant), _LEFT_OUT, _ROUNDING) * stacks.frobenius(
        v
    )
    gram = stacks.product(v, stacks.adjoint(v)) + (floor**2 + TINY) * stacks.identity(len(v), v)
    root = stacks.first(np.linalg.cholesky(stacks.last(gram)))
    return block.left[:, None] * left, np.asarray(units[:, None, None] * root, dtype=np.complex128)


@final
class DirectedMember(Member):
    """A constraint on a matrix, whose active cones are kept as matrices on θ."""

    def __init__(self, family: Family, constraint: Constraint, bound: BlockBound) -> None:
        super().__init__(family, constraint)
        self._flat = family.pick(np.arange(family.typical.size))
        bound, plant = bound.at(self._flat), self._flat(family.plant)
        self._radius, self._left, unit = (
            bound.radius,
            None,
            np.eye(len(plant))[..., None] * np.ones(plant.shape[-1]),
        )
        root = family.units[:, None, None] * unit + 0j
        if bound.block is not None:
            left, root = _factored(bound.block, plant, family.units)
            self._left = left / bound.over
        self._alpha = unit if family.multiplier is None else self._flat(family.multiplier)
        self._plant, self._right = stacks.product(stacks.inverse(root), plant), stacks.product(self._alpha, root)
        # Until there is an iterate, the sites take the axes in turn.
        self._directions = np.eye(len(plant), dtype=complex)[:, None, np.arange(plant.shape[-1]) % len(plant)]
        self._controller = np.zeros((plant.shape[1], *unit.shape[1:]), dtype=complex)
        #: For each active cone the rows of uᴴ R⁻¹ D α R u, of the spread and of the numerator; and its scale.
        self._cones = np.zeros(
            (2 + (0 if self._left is None else len(self._left)), 0, family.unknowns.size), complex
        )
        self._scale, self._theta = np.zeros(0), np.zeros(family.unknowns.size)

    def _ratios(self, value: Complex, spread: Real, size: Real, scale: Real) -> Ratios:
        return (
            Ratios(spread, value.real, scale) if self._left is None else Ratios(size, value.real - spread, scale)
        )

    @property
    def active(self) -> Ratios:
        values = self._cones @ self._theta
        return self._ratios(values[0], np.abs(values[1]), np.linalg.norm(values[2:], axis=0), self._scale)

    def visit(self, visit: Visit) -> None:
        self._theta, self._controller = visit.theta, self._flat(visit.controller)
        turned, spread = stacks.product(self._controller, self._right), np.zeros(self._plant.shape[-1])
        whole = stacks.product(self._plant, turned)
        if self._radius is not None:
            spread = stacks.perron(
                stacks.product(self._radius, np.abs(stacks.product(self._controller, self._alpha)))
            )[0]
        hermitian = (whole + stacks.adjoint(whole)) / 2 - spread * stacks.identity(len(whole), whole)
        least, self._directions = stacks.lowest(hermitian)
        size = spread
        if self._left is not None:
            numerator = stacks.product(self._left, turned)
            gram = stacks.product(stacks.adjoint(numerator), numerator)
            self._directions = np.where(least > 0, _worst(hermitian, gram), self._directions)
            size = np.sqrt(np.abs(_form(gram, self._directions)))
        value, typical = _form(whole, self._directions), self.family.typical.ravel()
        self.grid = self._ratios(value, spread, size, scale_of(value, typical))
        if self.sites.size:
            self._scale = np.maximum(
                scale_of(self._cones[0] @ self._theta, typical[self.sites]), SHRINKING * self._scale
            )

    def unseen(self, sites: Index) -> Index:
        return sites

    def add(self, sites: Index) -> None:
        if not sites.size:
            return
        direction, regressors = self._directions[..., sites], self.family.regressors(sites)
        right = stacks.product(self._right[..., sites], direction)[:, 0]
        lefts = list(stacks.product(stacks.adjoint(direction), self._plant[..., sites]))
        weights = [
            left[:, None] * right for left in lefts + ([] if self._left is None else [*self._left[..., sites]])
        ]
        weights.insert(
            1, 0 * weights[0] if self._radius is None else self._tangent(self._radius[..., sites], sites)
        )
        self._cones = np.hstack([self._cones, regressors.linear(np.array(weights)).swapaxes(1, 2)])
        self.sites, self._scale = np.append(self.sites, sites), np.append(self._scale, self.grid.scale[sites])

    def _tangent(self, radius: Real, sites: Index) -> Complex:
        """The weights on Z of the linear function that has the spread's value and slope at the last iterate."""
        alpha = self._alpha[..., sites]
        x = stacks.product(self._controller[..., sites], alpha)
        slope = stacks.product(radius.swapaxes(0, 1), stacks.perron(stacks.product(radius, np.abs(x)))[1])
        return stacks.product(slope * x.conj() / (np.abs(x) + TINY), alpha.swapaxes(0, 1))

    def keep(self, flags: Flags) -> None:
        self.sites, self._scale, self._cones = self.sites[flags], self._scale[flags], self._cones[:, flags]

    def rows(self, gain: float) -> Rows:
        spread = self._cones[1] * (gain if self._left is None else 1.0)
        return Rows(self._cones[0].real, [spread, 0 * spread], list(gain * self._cones[2:]))


def _form(matrices: Complex, vectors: Complex) -> Complex:
    """uᴴ M u."""
    return np.asarray(stacks.product(stacks.adjoint(vectors), matrices, vectors)[0, 0])


def _worst(hermitian: Complex, gram: Complex) -> Complex:
    """About the unit u with the largest √(uᴴ `gram` u) / (uᴴ `hermitian` u)."""
    best = trial = stacks.lowest(-gram)[1]
    top, bottom = np.abs(_form(gram, best)) + TINY, _form(hermitian, best).real
    highest = np.sqrt(top) / np.maximum(bottom, TINY)
    for _ in range(_IMPROVEMENTS if len(gram) > 1 else 0):
        trial = stacks.lowest(hermitian - gram / top * (bottom / 2))[1]
        top, bottom = np.abs(_form(gram, trial)) + TINY, _form(hermitian, trial).real
        ratio = np.sqrt(top) / np.maximum(bottom, TINY)
        best, highest = np.where(ratio > highest, trial, best), np.maximum(ratio, highest)
    return best
