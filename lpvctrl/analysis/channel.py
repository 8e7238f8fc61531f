"""A channel as data: the matrix T₀ + L·X·V, where X = Z D⁻¹ is the only part that holds the controller."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.closed import CANCELLED, Closed, Partition, factor, plant_shape, response
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.common import stacks
from lpvctrl.common.checks import Complex, Flags, Real
from lpvctrl.errors import DataError
from lpvctrl.specs.blocks import OUTER
from lpvctrl.specs.channels import PerformanceChannel, Weighting, on_signals


@final
@dataclass(frozen=True, eq=False)
class Radii:
    """How far each entry of T₀, L and V may be off, apart from what V does with P."""

    offset: Real
    left: Real
    right: Real


@final
@dataclass(frozen=True, eq=False)
class Channel:
    """The weighted matrix T₀ + L·X·V. Every array has its two matrix axes first, and then those of the sites.

    Attributes
    ----------
    offset, left, right
        T₀, L and V. An offset of None is zero.
    inputs
        The matrix R with which V follows the plant's factors: changing P by Δ changes V by Δ·R.
    mask
        The entries that count, if not all do. Only a measure that adds up the entries can take a mask.
    direct
        The same matrix in another form, for the rows in which T₀ and L·X·V cancel to rounding.
    radii
        For a general plant, whose T₀, L and V are data of their own. Its R is zero.
    """

    offset: Complex | None
    left: stacks.Stack
    right: Complex
    inputs: Real
    mask: Flags | None = None
    direct: "Channel | None" = None
    radii: Radii | None = None

    @cached_property
    def used(self) -> tuple[tuple[tuple[int, int], ...], ...]:
        """The entries of L, and of V's transpose, that are not zero at every site. Most are, for a named block."""
        matrices = (self.left, self.right.swapaxes(0, 1))
        return tuple(tuple(entry for entry in np.ndindex(m.shape[:2]) if m[entry].any()) for m in matrices)

    def left_times(self, matrices: Complex) -> Complex:
        """L times the `matrices`."""
        return _sparse_product(self.left, self.used[0], matrices)

    def times_right(self, matrices: Complex) -> Complex:
        """The `matrices` times V."""
        return _sparse_product(self.right.swapaxes(0, 1), self.used[1], matrices.swapaxes(0, 1)).swapaxes(0, 1)

    def masked(self, entries: stacks.Stack) -> stacks.Stack:
        """An array in the channel's shape, with zeros in the entries that do not count."""
        return entries if self.mask is None else entries * self.mask

    def value(self, loop: Closed) -> Complex:
        """The matrix at every site."""
        values = self.times_right(self.left_times(loop.x))
        if self.offset is None:
            return self.masked(values)
        values = self.masked(values + self.offset)
        if self.direct is None:
            return values
        lost = np.abs(values).max(axis=1) < CANCELLED * np.abs(self.offset).max(axis=1)
        return np.where(lost[:, None], self.direct.value(loop), values) if lost.any() else values


def _sparse_product(first: stacks.Stack, entries: tuple[tuple[int, int], ...], second: Complex) -> Complex:
    total = np.zeros((len(first), *second.shape[1:]), dtype=complex)
    begun = set()
    for row, column in entries:
        if row in begun:
            total[row] += first[row, column] * second[column]
        else:
            np.multiply(first[row, column], second[column], out=total[row])
        begun.add(row)
    return total


def named_blocks(
    spec: PerformanceChannel, weights: Weighting, plant: Complex, omega: Real, points: Real
) -> Channel:
    """The channel of some named blocks, for the factors P = `plant` on a grid."""
    shape = plant_shape(plant)
    grid = plant.shape[2:]
    places = spec.places(shape)
    by_row = {place.row: weight for place, weight in zip(places, weights.outputs, strict=True)}
    by_column = {place.column: weight for place, weight in zip(places, weights.inputs, strict=True)}
    output_weights, row_spans = _joined(by_row)
    input_weights, column_spans = _joined(by_column)
    output_weights = output_weights[:, None]

    # The matrices are filled in without their weights, one block at a time.
    select = np.zeros((len(output_weights), sum(shape), 1, 1))
    chosen = np.zeros((sum(shape), len(input_weights), 1, 1))
    unit = np.zeros((len(output_weights), len(input_weights), 1, 1))
    mask = np.zeros(unit.shape, dtype=bool)
    target = np.zeros((*unit.shape[:2], *grid) if any(spec.targets) else unit.shape, dtype=complex)
    for name, (form, row, column, sign), own_target in zip(spec.names, places, spec.targets, strict=True):
        height, width = form.shape(shape)
        rows = row_spans[row]
        columns = column_spans[column]
        select[rows, factor(form.controller, shape), 0, 0] = form.sign * sign * np.eye(height)
        chosen[factor(form.plant, shape), columns, 0, 0] = sign * np.eye(width)
        mask[rows, columns] = True
        if form.complement:
            unit[rows, columns, 0, 0] = np.eye(height)
        if own_target is not None:
            target[rows, columns] = own_target.response(omega, points, form.shape(shape), name)

    def weighted(constant: stacks.Stack) -> stacks.Stack | None:
        return output_weights * constant * input_weights if constant.any() else None

    channel = Channel(
        offset=weighted(unit - target),
        left=output_weights * select,
        right=plant[:, np.abs(chosen[..., 0, 0]).argmax(axis=0)] * chosen.sum(axis=0) * input_weights,
        inputs=chosen * input_weights,
        mask=None if mask.all() else np.broadcast_to(mask, (*mask.shape[:2], *grid)),
    )
    if "T" not in spec.names or spec.width > 1:
        return channel

    # T = I − S loses its digits as it rolls off, and T = G·KS keeps them.
    of_t = (select[:, factor(1, shape), 0, 0] < 0).any(axis=1)
    left = channel.left.astype(complex)
    left[of_t, factor(0, shape)] = stacks.product(-left[of_t, factor(1, shape)], response(plant))
    left[of_t, factor(1, shape)] = 0
    unit[of_t] = 0
    return replace(channel, direct=replace(channel, offset=weighted(unit - target), left=left))


def outer_block(
    spec: PerformanceChannel, weights: Weighting, samples: Samples, omega: Real, radius: Real | None
) -> Channel:
    """The channel from w to z of a general plant, all of whose factors lie within `radius` of their centres."""
    if samples.outer is None:
        raise DataError(
            "The channel 'zw' needs a plant with disturbances and performance outputs. Pass "
            "GeneralizedPlant(pair, measurements=..., controls=...) as the plant."
        )
    parts = Partition.of(samples.outer.centre, samples.shape)
    outputs, inputs = parts.offset.shape[:2]
    spec.require_size((outputs, inputs))
    on_z = on_signals(weights.outputs[0], outputs, OUTER, "output")[:, None]
    on_w = on_signals(weights.inputs[0], inputs, OUTER, "input")
    offset = parts.offset
    if spec.targets[0] is not None:
        offset = offset - spec.targets[0].response(omega, samples.points, (outputs, inputs), OUTER)
    radii = None
    if radius is not None:
        around = Partition.of(radius, samples.shape)
        radii = Radii(on_z * around.offset * on_w, on_z * around.left, around.right * on_w)
    none = np.broadcast_to(0.0, (sum(samples.shape), *parts.right.shape[1:]))
    right: stacks.Stack = parts.right * on_w
    return Channel(np.asarray(on_z * offset * on_w, dtype=complex), -on_z * parts.left, right, none, radii=radii)


def _joined(weights: dict[int, Real]) -> tuple[Real, list[slice]]:
    """The weights of each row or column of blocks below each other, and the signals that each one covers."""
    parts = [weights[index] for index in range(len(weights))]
    ends = np.cumsum([len(part) for part in parts])
    return np.vstack(parts), [slice(end - len(part), end) for part, end in zip(parts, ends, strict=True)]
