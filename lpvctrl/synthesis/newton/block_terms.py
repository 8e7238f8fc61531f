"""Blocks that are matrices as terms: their singular values, their H2 norms, and the spread of the plant's disks.

With Q = I − X P and Y = D⁻¹ P, a change dZ of the controller changes X by Q dZ D⁻¹ and X P by Q dZ Y. To second
order dZ − dZ Y dZ stands in place of dZ. So each function has a matrix Γ, with which it changes by Re Σ Γ∘dZ.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import final

import numpy as np

from lpvctrl.analysis.blocks import Block, BlockBound, Change
from lpvctrl.analysis.closed import Closed, Part
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.synthesis.newton.terms import Steps, Terms, outer, sampled

#: The spread up to which a worst case keeps growing; the guard's penalty takes over before that.
_MOST_SPREAD = 0.95

#: The penalty does not feel a spread below this.
_SMALL_SPREAD = 0.5

#: The sites for each direction, and the fewest, from which the Hessian of an integral is estimated.
_PER_DIRECTION, _FEWEST = 6, 400

#: Two singular values this close count as equal.
_EQUAL = 1e-9


def _transposed(a: stacks.Stack) -> stacks.Stack:
    return a.swapaxes(0, 1)


def _signs(values: Complex) -> Complex:
    """The slope of the modulus: d|x| = Re(sign·dx)."""
    return np.asarray(values.conj() / (np.abs(values) + TINY))


@final
class _Local:
    """The matrices with which the loop at some sites changes."""

    def __init__(self, loop: Closed, sites: Index | slice) -> None:
        self.loop = part = Part(loop, sites)
        self.y = stacks.product(part.inverse, part.plant)

    @cached_property
    def q(self) -> Complex:
        closed = stacks.product(self.loop.x, self.loop.plant)
        return np.asarray(stacks.identity(len(closed), closed) - closed, dtype=np.complex128)

    def of_x(self, slope: Complex) -> Complex:
        """Γ of the function that changes by Re Σ `slope`∘dX."""
        return stacks.product(_transposed(self.q), slope, _transposed(self.loop.inverse))

    def of_block(self, block: Block, slope: Complex) -> Complex:
        """Γ of the function that changes by Re Σ `slope`∘dB."""
        slope = slope * block.gains * block.signs[..., None]
        return stacks.product(_transposed(self.q[block.rows]), slope, _transposed(self.y[:, block.columns]))

    def of_change(self, block: Block, values: Complex, change: Change, radius: Real, weights: Real) -> Complex:
        """Γ of the sum of a `change`'s row sums, times these `weights`."""
        slope, nominal = (
            (weights * part.sum(axis=1, keepdims=True) + (weights * part).sum(axis=1, keepdims=True)).reshape(
                values.shape
            )
            for part in (change.reach, change.moduli)
        )
        by_block = (slope - nominal) * _signs(values) * block.gains * block.signs[..., None]
        slope = slope * block.gains
        by_rows = stacks.product(slope, _transposed(stacks.product(change.growth, change.after)))
        through = _transposed(stacks.product(change.before, radius))
        by_x = stacks.product(through, by_rows)
        np.add.at(by_x, block.rows, by_rows)
        by_rest = stacks.product(through, slope) * _signs(change.rest)
        np.subtract.at(by_rest, block.rows, by_block)
        of_rest = stacks.product(_transposed(self.q), by_rest, _transposed(self.y[:, block.columns]))
        return self.of_x(by_x * _signs(self.loop.x)) - of_rest

    def entries(self, block: Block) -> Complex:
        """Γ of each entry of B, one after the other."""
        rows, columns = np.nonzero(block.signs)
        gains = (block.gains * block.signs[..., None])[rows, columns, None]
        return np.asarray(
            (gains * self.q[block.rows[rows]])[:, :, None] * _transposed(self.y)[block.columns[columns], None]
        )

    def sides(self, block: Block, left: Complex, right: Complex) -> tuple[Complex, Complex]:
        """Γ of each entry of B·`right` and of `left`ᵀ·B, with B as the block arranges it."""
        if block.summed:
            entries = np.zeros((block.signs.size, *_transposed(self.y).shape), dtype=complex)
            entries[np.flatnonzero(block.signs)] = self.entries(block)
            return entries * right[0], (entries * left[:, None, None]).sum(axis=0, keepdims=True)
        gains, q, y = block.gains * block.signs[..., None], self.q[block.rows], _transposed(self.y)[block.columns]
        by_right = q[:, :, None] * stacks.product(gains * right, y)[:, None]
        return by_right, stacks.product(_transposed(gains * left[:, None]), q)[:, :, None] * y[:, None]

    def bend(self, before: Complex, after: Complex, changes: Callable[[Complex], Complex]) -> Real:
        """The Hessian of Re `before`·(dZ − dZ Y dZ)·`after`, summed over the sites and a leading axis of each."""
        unit = np.eye(len(self.y))[:, None, :, None]
        first = changes((before[:, None, :, None] * unit).reshape(-1, *_transposed(self.y).shape))
        second = changes((self.y[:, :, None] * after[:, None, None]).reshape(-1, *_transposed(self.y).shape))
        hessian = outer(first, second.conj())
        return -hessian - hessian.T


def _factored(gamma: Complex, rank_one: bool) -> tuple[Complex, Complex]:
    """Columns and rows whose products add up to Γ: one pair for a Γ of `rank_one`, else one for each column."""
    if not rank_one:
        return _transposed(gamma), np.eye(gamma.shape[1], dtype=np.complex128)[..., None]
    strongest = stacks.squared(gamma).sum(axis=0).argmax(axis=0)
    column = np.take_along_axis(gamma, strongest[None, None], axis=1)
    column = column / (stacks.frobenius(column) + TINY)
    return _transposed(column), stacks.product(stacks.adjoint(column), gamma)


class _BlockTerms(Terms):
    """Terms of a `bound` on the given `sites`, which are ascending."""

    def __init__(self, sites: Index, bound: BlockBound) -> None:
        assert bound.block is not None
        self._sites, self._block, self._radius = sites, bound.block, bound.radius
        self._over = np.broadcast_to(bound.over, sites.shape)
        self._all = slice(sites[0], sites[-1] + 1) if sites[-1] - sites[0] < len(sites) else sites

    def _sizes(self, loop: Closed) -> Real:
        part = Part(loop, self._all)
        values = self._block.value(part)
        if self._radius is None:
            return stacks.singular_values(self._block.arranged(values)) / self._over
        change = Change(self._block, values, part, self._radius, _MOST_SPREAD)
        return stacks.singular_values(change.widened) / self._over

    def _at(self, loop: Closed, some: Index) -> tuple[_Local, Block, Complex, Callable[[Real], Complex | float]]:
        """At `some` sites: the loop, the block, the matrix that counts, and Γ of its weighted widening."""
        local, block = _Local(loop, self._sites[some]), self._block.at(lambda values: values.take(some, axis=-1))
        values = block.value(local.loop)
        if self._radius is None:
            return local, block, block.arranged(values), lambda weights: 0.0
        radius = self._radius.take(some, axis=-1)
        change = Change(block, values, local.loop, radius, _MOST_SPREAD)
        return local, block, change.widened, partial(local.of_change, block, values, change, radius)


@final
class PeakTerms(_BlockTerms):
    """Every singular value at every site. Their p-norm is smooth where two meet, as they do at an optimum."""

    def __init__(self, sites: Index, bound: BlockBound) -> None:
        super().__init__(sites, bound)
        rows, columns = self._block.arranged(self._block.signs).shape
        self.count = len(sites) * (min(rows, columns) if self._radius is None else columns)

    def ratios(self, loop: Closed) -> Real:
        return self._sizes(loop).ravel()

    def derivatives(
        self, loop: Closed, steps: Steps, terms: Index, weights: Real, power: float
    ) -> tuple[Real, Real]:
        rank, some = np.divmod(terms, len(self._sites))
        (local, block, matrix, widening), each = self._at(loop, some), np.arange(len(terms))
        u, spectrum, vh = np.linalg.svd(stacks.last(matrix), full_matrices=False)
        rows, size = len(block.arranged(block.signs)), spectrum[each, rank] + TINY
        lefts, rights = stacks.first(u)[:rows].conj(), stacks.first(vh).conj()
        left, right = lefts[:, rank, each], rights[rank, :, each].T
        changes = partial(steps.linear, steps.regressors.take(self._sites[some]))
        # The column and the row of dB that belong to this singular value: dB v, and uᴴ dB.
        by_right, by_left = local.sides(block, left, right)
        column, row = changes(by_right), changes(by_left)
        gamma = (by_right * left[:, None, None]).sum(axis=0)
        own = (column * left[:, None]).sum(axis=0).real.T / size[:, None]
        share = weights / size
        hessian = local.bend(*_factored(gamma * share, True), changes) - (own.T * weights) @ own
        # Their parts beside all singular vectors bend σ by |·|²/σ, and their parts along them as below.
        hessian += outer(column * (share / size), column) + outer(row * (share / size), row)
        column = stacks.product(_transposed(lefts)[:, :, None], column[:, None])[:, 0]
        row = stacks.product(rights[:, :, None], row[:, None])[:, 0].conj()
        # Two values that meet push each other apart, by the difference of their weights in the norm.
        below = np.minimum(spectrum.T / size, 1 - _EQUAL)
        apart = (1 - below ** (power - 1)) / (1 - below) * (np.arange(len(below))[:, None] > rank)
        for part, bend in ((column + row, apart), (column - row, size / (size + spectrum.T))):
            hessian += outer(part * ((bend - 1) * share / size / 2)[:, None], part)
        if self._radius is not None:
            own += changes(np.asarray(widening(stacks.squared(right) / size**2 / 2))[None])[0].real.T
        return own, hessian


@final
class IntegralTerms(_BlockTerms):
    """The H2 norm at each operating point, from sites that run through all frequencies of each in turn."""

    def __init__(self, sites: Index, bound: BlockBound, quadrature: Real) -> None:
        super().__init__(sites, bound)
        self._quadrature, self.count = quadrature, len(sites) // len(quadrature)

    def ratios(self, loop: Closed) -> Real:
        return np.asarray(np.sqrt(self._sizes(loop).reshape(self.count, -1) ** 2 @ self._quadrature))

    def derivatives(
        self, loop: Closed, steps: Steps, terms: Index, weights: Real, power: float
    ) -> tuple[Real, Real]:
        width = len(self._quadrature)
        some = (terms[:, None] * width + np.arange(width)).ravel()
        local, block, matrix, widening = self._at(loop, some)
        squares, density = stacks.squared(matrix).sum(axis=(0, 1)), np.tile(self._quadrature, len(terms))
        density /= self._over[some] ** 2
        density /= (density * squares).reshape(-1, width).sum(axis=1).repeat(width) + TINY
        own = local.of_block(block, matrix[: block.signs.size].reshape(block.gains.shape).conj() * density)
        gamma, rows = own + widening(density[None] / 2), np.split(np.arange(len(some)), len(terms))
        slopes = np.array([steps.regressors.take(self._sites[some[row]]).summed(gamma[..., row]) for row in rows])
        slopes, weight = slopes @ steps.directions, weights.repeat(width)
        # The gradient is exact. The Hessian rests on a sample, half of it from where the power lies.
        chance = np.sqrt(weight) * (density * squares + 1 / width)
        kept, times = sampled(chance, max(_PER_DIRECTION * slopes.shape[1], _FEWEST))
        local, weight = _Local(loop, self._sites[some[kept]]), weight[kept] * times
        changes = partial(steps.linear, steps.regressors.take(self._sites[some[kept]]))
        moved = changes(local.entries(block.at(lambda values: values[..., kept])))
        hessian = outer(moved * (weight * density[kept]), moved) + local.bend(
            *_factored(own[..., kept] * weight, False), changes
        )
        return slopes, hessian - 2 * (slopes.T * weights) @ slopes


@final
class SpreadTerms(Terms):
    """The spread of disks of this `radius` at the given `sites`."""

    def __init__(self, sites: Index, radius: Real) -> None:
        self._sites, self._radius, self.count = sites, radius, len(sites)

    def ratios(self, loop: Closed) -> Real:
        coupling = stacks.product(self._radius, Part(loop, self._sites).x_size)
        spread = coupling.sum(axis=1).max(axis=0)  # an upper bound, which is enough where it is small
        if (large := spread > _SMALL_SPREAD).any():
            spread[large] = stacks.perron(coupling[..., large])[0]
        return np.asarray(spread)

    def derivatives(
        self, loop: Closed, steps: Steps, terms: Index, weights: Real, power: float
    ) -> tuple[Real, float]:
        local, radius = _Local(loop, self._sites[terms]), self._radius[..., terms]
        spread, slope = stacks.perron(stacks.product(radius, local.loop.x_size))
        gamma = local.of_x(stacks.product(_transposed(radius), slope) * _signs(local.loop.x))
        return steps.linear(steps.regressors.take(self._sites[terms]), gamma[None] / (spread + TINY))[
            0
        ].real.T, 0.0
