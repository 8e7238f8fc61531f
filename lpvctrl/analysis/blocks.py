"""A channel as a matrix, and the worst that it can be within the plant's disks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, final

import numpy as np

from lpvctrl.analysis.closed import Closed, factor
from lpvctrl.common import stacks
from lpvctrl.common.checks import Complex, Flags, Index, Real
from lpvctrl.specs.channels import Form, PerformanceChannel, Weighting

#: A function that picks some sites from an array whose last axes are those of all sites.
Pick = Callable[[Any], Any]

#: Keeps I − radius·|X| regular where no bound exists anyway.
_BELOW_ONE = 0.99


@final
@dataclass(frozen=True, eq=False)
class Block:
    """The matrix `left`·(blocks − `target`)·`right` at some sites. The weights are diagonal, and held as vectors.

    The blocks stand below each other. Those that have different inputs also stand in different columns.

    Attributes
    ----------
    summed
        Whether its size is the Frobenius norm, which adds up all entries, or else the largest singular value.
    """

    forms: tuple[Form, ...]
    shape: tuple[int, int]
    left: Real
    right: Real
    target: Complex | None
    summed: bool

    @classmethod
    def of(
        cls, channel: PerformanceChannel, weights: Weighting, omega: Real, points: Real, shape: tuple[int, int]
    ) -> "Block":
        """The channel on a grid, for a plant of this shape."""
        inputs = dict(zip((form.plant for form in channel.forms), weights.inputs, strict=True))
        left, right = np.vstack(weights.outputs), np.vstack([inputs[side] for side in sorted(inputs)])
        block = cls(
            channel.forms,
            shape,
            left,
            right,
            None,
            channel.norm == 2 or shape == (1, 1) or 1 in (len(left), len(right)),
        )
        if not any(channel.targets):
            return block
        target = np.zeros((len(left), *right.shape), dtype=complex)
        for name, form, own, place in zip(
            channel.names, channel.forms, channel.targets, block._places, strict=True
        ):
            target[place] = own.response(omega, points, form.shape(shape), str(name)) if own else 0
        return replace(block, target=target)

    @cached_property
    def _places(self) -> list[tuple[slice, slice]]:
        """The rows and columns of each block."""
        ends = np.cumsum([0, *(form.shape(self.shape)[0] for form in self.forms)])
        mixed = len({form.plant for form in self.forms}) > 1
        return [
            (slice(*ends[i : i + 2]), factor(form.plant, self.shape) if mixed else slice(None))
            for i, form in enumerate(self.forms)
        ]

    @cached_property
    def rows(self) -> Index:
        """For each row, the row of X P that it comes from."""
        return np.concatenate([np.arange(sum(self.shape))[factor(f.controller, self.shape)] for f in self.forms])

    @cached_property
    def columns(self) -> Index:
        """The same for each column."""
        sides = sorted({form.plant for form in self.forms})
        return np.concatenate([np.arange(sum(self.shape))[factor(side, self.shape)] for side in sides])

    @cached_property
    def signs(self) -> Real:
        """The factor on each entry of X P: 1, −1 in a complement, and 0 beside a block."""
        signs = np.zeros((len(self.left), len(self.right)))
        for form, place in zip(self.forms, self._places, strict=True):
            signs[place] = -1.0 if form.complement else 1.0
        return signs

    @cached_property
    def gains(self) -> Real:
        """The weight on each entry."""
        return np.asarray((np.abs(self.signs).T * (self.left[:, None] * self.right).T).T)

    def offset(self) -> Complex:
        """The unweighted constant beside `signs`·X P: the identity in a complement, less the target."""
        offset = np.zeros(self.gains.shape, dtype=complex) if self.target is None else -self.target
        for form, place in zip(self.forms, self._places, strict=True):
            offset[place] += stacks.identity(len(offset[place]), offset) if form.complement else 0
        return offset

    def at(self, pick: Pick) -> "Block":
        """The block at some of its sites."""
        target = None if self.target is None else pick(self.target)
        return replace(self, left=pick(self.left), right=pick(self.right), target=target)

    def value(self, loop: Closed) -> Complex:
        """The weighted matrix."""
        values = np.zeros(self.gains.shape, dtype=complex)
        for form, place in zip(self.forms, self._places, strict=True):
            values[place] = loop.block(form)
        if self.target is not None:
            values -= self.target
        values *= self.gains
        return values

    def arranged(self, values: stacks.Stack) -> stacks.Stack:
        """Arrays like `value` as the matrices whose largest singular value is their size."""
        return values.reshape(-1, 1, *values.shape[2:]) if self.summed else values


@final
class Change:
    """How far disks of this `radius` round the entries of P can move a block.

    Changing P by Δ changes X P by exactly X (I + Δ X)⁻¹ Δ (I − X P). The moduli of all entries bound that, in any
    units, while the loop's `spread` is below 1. From a spread of `most` on, the bound stops growing.

    Attributes
    ----------
    moduli, reach
        The moduli of the entries of the block's `values`, and how far those can grow; both are `arranged`.
    widened
        The values above a diagonal matrix. No block within the disks has larger singular values: its Gram matrix
        differs by at most reachᵀ reach − moduliᵀ moduli in each entry, and so by less than that matrix's row sums.
    """

    def __init__(self, block: Block, values: Complex, loop: Closed, radius: Real, most: float = 1.0) -> None:
        coupling = stacks.product(radius, loop.x_size)
        unit = stacks.identity(len(coupling), coupling)
        # The inverse has no negative entry exactly if the spectral radius is below the limit.
        self.bounded: Flags = (stacks.inverse(most * unit - coupling).sum(axis=1) > 0).all(axis=0)
        if not self.bounded.all():
            beyond = coupling[:, :, ~self.bounded]
            coupling[:, :, ~self.bounded] = beyond * (min(most, _BELOW_ONE) / stacks.perron(beyond)[0])
        self.growth: Real = stacks.inverse(unit - coupling)
        sides = sorted({form.plant for form in block.forms})
        closed = np.hstack([np.vstack([loop.part(0, side), loop.part(1, side)]) for side in sides])
        #: The block's columns of I − X P, and the three parts of the bound without its weights.
        self.rest: Complex = stacks.identity(len(closed), closed)[:, block.columns] - closed
        self.before = stacks.product(loop.x_size[block.rows], self.growth)
        self.after = stacks.product(radius, np.abs(self.rest))
        self.moduli: Real = block.arranged(np.abs(values))
        moves = block.arranged(block.gains * stacks.product(self.before, self.after))
        self.reach: Real = self.moduli + moves
        sums = self.reach * moves.sum(axis=1, keepdims=True) + moves * self.moduli.sum(axis=1, keepdims=True)
        self.row_sums: Real = sums.sum(axis=0)
        lower = stacks.identity(len(self.row_sums), sums) * np.sqrt(self.row_sums)
        self.widened: Complex = np.vstack([block.arranged(values), lower])


@final
@dataclass(frozen=True, eq=False)
class BlockBound:
    """The size of a `block` within disks of this `radius`, divided by `over`. Without a block, their spread."""

    block: Block | None
    radius: Real | None = None
    over: Real | float = 1.0

    def at(self, pick: Pick) -> "BlockBound":
        """The bound at some of its sites."""
        return BlockBound(
            self.block and self.block.at(pick),
            None if self.radius is None else pick(self.radius),
            pick(self.over) if np.ndim(self.over) else self.over,
        )

    def ratio(self, loop: Closed) -> Real:
        """Its value at every site; infinite where the disks let D be singular."""
        if self.block is None:
            return np.zeros(loop.distance.shape) if self.radius is None else loop.spread(self.radius)
        values = self.block.value(loop)
        if self.radius is None:
            return np.asarray(stacks.norm(self.block.arranged(values)) / self.over)
        change = Change(self.block, values, loop, self.radius)
        size = stacks.norm(change.widened)
        return np.asarray(np.where(change.bounded | (size == 0), size, np.inf) / self.over)
