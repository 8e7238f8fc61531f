"""What the channels of an analysis ask of each block of the loop: the bounds and targets that can be drawn."""

import math
from dataclasses import dataclass
from typing import Any, final

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.analysis.analyze import Analysis, Limit
from lpvctrl.analysis.grid import off_zero
from lpvctrl.common.checks import Complex, Real
from lpvctrl.plot.canvas import TARGET, legend_note
from lpvctrl.plot.colors import Palette
from lpvctrl.plot.frequency import FrequencyAxis, decibels
from lpvctrl.plot.matrices import as_matrices, gains
from lpvctrl.plot.verdict import reached
from lpvctrl.specs.blocks import FORMS, OUTER


@final
@dataclass(frozen=True)
class View:
    """What a panel shows: a whole block, or one entry of it."""

    block: str
    entry: tuple[int, ...] | None = None

    @property
    def name(self) -> str:
        return self.block if self.entry is None else f"{self.block}{list(self.entry)}"

    def of(self, matrices: Any) -> Any:
        """Its part of an array that has the shape of the block."""
        return matrices if self.entry is None else as_matrices(matrices[:, *self.entry])


@final
class Demands:
    """The blocks of an analysis as matrices, and what its channels ask of them.

    A channel goes by its `label`, and one of its blocks by its `index` in the channel's `names`.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self._omega = off_zero(analysis.omega)
        self._blocks = {name: as_matrices(values) for name, values in analysis.blocks.items()}
        self._plant_shape = analysis.loop.shape
        self.names = [*FORMS, OUTER] if OUTER in self._blocks else list(FORMS)

    def canonical(self, name: str) -> str:
        """One name for equal blocks: a single loop's are the same at its input and at its output."""
        return name.removesuffix("_in") if self._plant_shape == (1, 1) else name

    def block(self, name: str) -> Complex:
        return self._blocks[self.canonical(name)]

    def shape_of(self, name: str) -> tuple[int, int]:
        _, rows, columns, _ = self.block(name).shape
        return rows, columns

    def blocks_in(self, label: str) -> list[str]:
        """The canonical names of one channel's blocks."""
        return [self.canonical(name) for name in self.analysis.channels[label].names]

    def draw(self, ax: Axes, view: View, axis: FrequencyAxis, palette: Palette) -> Real:
        """Draw every bound and target of one panel, and return the lowest in dB, shape ``(n, n_omega)``."""
        points = self.analysis.points
        lowest = np.full((len(points), len(self._omega)), np.nan)
        for label, channel in self.analysis.channels.items():
            for index, name in enumerate(self.blocks_in(label)):
                if name != self.canonical(view.block):
                    continue
                if target := channel.targets[index]:
                    wanted = target.response(self._omega, points, self.shape_of(name), view.block)
                    for levels in gains(view.of(np.moveaxis(wanted, 2, 0))):
                        if np.isfinite(levels).any():
                            palette.reference(ax, axis.x, levels, **TARGET)
                            lowest = np.fmin(lowest, levels)
                elif channel.norm != 2:
                    weights = view.of(self._weights(label, index, self._omega, points))
                    weights = weights * _within_one_block(view.of(self._owners(label, index)))
                    lowest = np.fmin(lowest, self._draw_bound(ax, label, weights, axis, palette))
        return lowest

    def height_of(self, limit: Limit, levels: Real) -> float:
        """The level in dB of the limiting spot among the curves `levels`: on its bound, if they touch it."""
        analysis = self.analysis
        channel = analysis.channels[limit.channel]
        weights = self._weights(limit.channel, 0, np.array([limit.omega]), limit.point[None])
        is_plain = len(channel.names) == 1 and not any(channel.targets) and not channel.is_structured
        if is_plain and not np.ptp(weights):
            return float(decibels(limit.value / weights.min()))
        rows = np.flatnonzero((analysis.points == limit.point).all(axis=1))
        worst = rows[np.argmax(analysis.peaks[limit.channel][rows])]
        return float(np.interp(limit.omega, analysis.omega, levels[worst]))

    def _weights(self, label: str, index: int, omega: Real, points: Real) -> Real:
        """The weight on each entry of one block of a channel, in the shape of a response."""
        channel = self.analysis.channels[label]
        weighting = channel.weighting(omega, points, self._plant_shape)
        ones = np.ones(self.shape_of(channel.names[index]))[..., None, None]
        return np.moveaxis(ones * weighting.outputs[index][:, None] * weighting.inputs[index], 2, 0)

    def _owners(self, label: str, index: int) -> Real:
        """For each entry of one block, which block of the structure of μ holds it; NaN if none does."""
        channel = self.analysis.channels[label]
        rows, columns = self.shape_of(channel.names[index])
        if not channel.structure:
            return np.zeros((1, rows, columns, 1))
        # The channel is one large matrix, in which this block starts at the row `top` and the column `left`.
        width = channel.width or 1
        blocks_above, blocks_before = divmod(index, width)
        top = sum(self.shape_of(name)[0] for name in channel.names[::width][:blocks_above])
        left = sum(self.shape_of(name)[1] for name in channel.names[:blocks_before])
        heights, widths = zip(*channel.structure, strict=True)
        of_rows = np.repeat(np.arange(len(heights)), heights)[top : top + rows]
        of_columns = np.repeat(np.arange(len(widths)), widths)[left : left + columns]
        return np.where(of_rows[:, None] == of_columns, of_columns, np.nan)[None, ..., None]

    def _draw_bound(self, ax: Axes, label: str, weights: Real, axis: FrequencyAxis, palette: Palette) -> Real:
        """Draw the bound on a matrix with these `weights` on its entries, and return it in dB.

        With diagonal L and R, σ̄(L B R) ≤ γ gives σ̄(B) ≤ γ / (min L · min R), and nothing if either holds a zero.
        """
        channel = self.analysis.channels[label]
        least = weights.min(axis=(1, 2))
        level = channel.bound or reached(self.analysis)
        bound: Real = decibels(level) - decibels(least)
        if not np.isfinite(bound).any():
            if weights.any():
                legend_note(ax, "some entries have bounds: see entries=True")
            return bound
        weight = "|W|" if np.array_equal(least, weights.max(axis=(1, 2))) else "min |W|"
        name = f"γ/{weight}" if limit_of(self.analysis) else f"1/{weight}"
        if channel.bound:
            name = "hard limit"
        if len(channel.names) > 1:
            name += f", shared in {label}"
        is_one_line = palette.reference(ax, axis.x, bound, linestyle="-." if channel.bound else "--", label=name)
        if is_one_line and not channel.bound and level > 1:
            ax.plot(axis.x, -decibels(least[0]), color="0.55", linewidth=0.9, linestyle="--", label=f"1/{weight}")
        return bound


def limit_of(analysis: Analysis) -> Limit | None:
    """The spot that sets γ. An unstable loop has none."""
    return analysis.limit if math.isfinite(analysis.gamma) else None


def _within_one_block(owners: Real) -> Any:
    """Which entries lie in the first block of μ's structure that holds any.

    The scales of μ cancel within one block, and can make any other entry as small as they like.
    """
    return owners == np.fmin.reduce(owners, axis=None)
