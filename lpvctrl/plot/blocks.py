"""The closed loop's blocks and channels against their bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, final

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.analysis.analyze import Analysis, Limit
from lpvctrl.analysis.grid import off_zero
from lpvctrl.common.checks import Complex, Real, format_point
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import SPOT, TARGET, Panels, legend, panels
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis, decibels, frame
from lpvctrl.plot.matrices import as_matrices, entry_panels, gain_curves, gain_label, gains
from lpvctrl.plot.verdict import AnyDesign, judged, reached
from lpvctrl.specs.blocks import BLOCKS, FORMS, OUTER


def closed_loop(
    source: AnyDesign | Analysis,
    blocks: str | Sequence[str] | None = None,
    *,
    entries: bool = False,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """|S|, |SG|, |KS| and |T| on the data against their bounds γ/|W|, with the spot that sets γ.

    A matrix shows its singular values: the largest, which the bound is for, in full colour. Every bound that is
    drawn follows from the channels. So an H2 channel draws none, a block with a target shows that target in
    place of one, and unequal weights on the signals give the bound of the smallest. The blocks of a stacked or
    summed channel share their bound, so each stays below its own; `weighted` shows them together. μ bounds only
    what lies within one block of its structure. Curves are dotted where the loop is not shown to be stable.

    Parameters
    ----------
    source : SynthesisResult, Tuning, FastestLoop or Analysis
    blocks : {"S", "SG", "KS", "T", "S_in", "T_in", "zw"} or a sequence of them, optional
        The first four by default; all six if a channel of a MIMO loop is at the plant's input. If a channel
        is "zw", it is that and the blocks of the other channels.
    entries : bool
        Draw each entry of one block, against the bound that the weights on its own two signals give it.
    unit, p_name, color_by, ax
        See `lpvctrl.plot`. The main panel is the block that sets γ, or else the first.

    Returns
    -------
    Axes or ndarray of Axes
        One for each block; shape ``(2, 2)`` for four and ``(3, 2)`` for six. With `entries`, the block's shape.
    """
    analysis, verdict = judged(source, "closed_loop")
    loop = _Loop(analysis)
    names = _names(blocks, loop, entries)
    axis = FrequencyAxis(analysis.omega, unit)
    palette = Palette(analysis.points, p_name, color_by)
    limit = _limit(analysis)
    limiting = [name for name in loop.names if limit and loop.same(name) in loop.weighted_by(limit.channel)]
    if entries:
        shape = loop.block(names[0]).shape[1:3]
        result, axes = entry_panels(ax, shape)
        axis.prepare(axes, shape[1])
        views = [_View(names[0], entry) for entry in np.ndindex(shape)] if len(axes) > 1 else [_View(names[0])]
    else:
        result, axes = _grid(ax, len(names), axis)
        views = [_View(name) for name in _main_first(names, limiting, len(axes))]
    for panel, view in zip(axes, views, strict=False):
        response = view.of(loop.block(view.block))
        levels = gains(response)
        gain_curves(panel, axis.x, levels, palette, analysis.stable)
        panel.set_ylabel(gain_label(view.name, response))
        lowest = _demands(panel, loop, view, axis, palette)
        highest = np.nanmax(levels, initial=-400) + 20
        frame(panel, np.vstack([*levels, np.minimum(lowest, highest)]), above=2.0)
        if limit and view.block in limiting and view.entry is None and analysis.channels[limit.channel].norm != 2:
            _mark(panel, limit, _height(loop, limit, levels[0]), axis)
        legend(panel)
    palette.bar(axes)
    verdict.write(axes)
    return result


def weighted(
    source: AnyDesign | Analysis,
    *,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """Each channel's weighted magnitude against γ or its hard limit; with a confidence, its worst case.

    For a matrix that is the largest singular value, or with a structure the upper bound of μ. An H2 channel shows
    the root of its summed squared entries, which no line limits, and gives its norm in the legend; `spectrum`
    shows how that adds up.

    Parameters
    ----------
    source : SynthesisResult, Tuning, FastestLoop or Analysis
    unit, p_name, color_by, ax
        See `lpvctrl.plot`. The main panel is the channel that sets γ.

    Returns
    -------
    Axes or ndarray of Axes
        One for each channel; shape ``(2, 2)`` for four.
    """
    analysis, verdict = judged(source, "weighted")
    if not analysis.channels:
        raise DataError("plot.weighted got an analysis without channels. Pass channels to analyze.")
    axis = FrequencyAxis(analysis.omega, unit)
    palette = Palette(analysis.points, p_name, color_by)
    result, axes = _grid(ax, len(analysis.channels), axis)
    limit = _limit(analysis)
    labels = _main_first(list(analysis.channels), [limit.channel] if limit else [], len(axes))
    for panel, label in zip(axes, labels, strict=False):
        palette.curves(panel, axis.x, analysis.weighted[label], analysis.stable)
        bound = analysis.channels[label].bound
        summed = analysis.channels[label].norm == 2
        if summed:
            note = f"H2 norm {analysis.peaks[label].max():.4g}"
            if bound:
                note += f", hard limit {bound:g}"
            elif limit and label == limit.channel:
                note += ", sets γ"
            panel.plot([], [], " ", label=note)
        elif bound or limit:
            name, style = ("hard limit", "-.") if bound else ("γ", "--")
            panel.axhline(bound or analysis.gamma, color="black", linestyle=style, linewidth=1.2, label=name)
        if limit and label == limit.channel and not summed:
            _mark(panel, limit, limit.value, axis)
        panel.update_datalim([(np.nanmin(axis.x), 0.0)])
        panel.margins(y=0.08)
        panel.set_ylabel(f"Weighted {label}")
        legend(panel)
    palette.bar(axes)
    verdict.write(axes)
    return result


@final
class _Loop:
    """The blocks of an analysis as matrices, and what its channels ask of them."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.omega = off_zero(analysis.omega)
        self._blocks = {name: as_matrices(values) for name, values in analysis.blocks.items()}
        self.shape = self._blocks["SG"].shape[1], self._blocks["SG"].shape[2]
        self.names = [*FORMS, OUTER] if OUTER in self._blocks else list(FORMS)

    def same(self, name: object) -> str:
        """One name for equal blocks: a single loop's are the same at its input and at its output."""
        return str(name).removesuffix("_in") if self.shape == (1, 1) else str(name)

    def block(self, name: str) -> Complex:
        return self._blocks[self.same(name)]

    def shape_of(self, name: str) -> tuple[int, int]:
        return self.block(name).shape[1], self.block(name).shape[2]

    def weighted_by(self, label: str) -> list[str]:
        """The blocks of one channel."""
        return [self.same(name) for name in self.analysis.channels[label].names]

    def weights(self, label: str, index: int, omega: Real, points: Real) -> Real:
        """The weight on each entry of one block of a channel, in the shape of a response."""
        channel = self.analysis.channels[label]
        found = channel.weighting(omega, points, self.shape)
        ones = np.ones(self.shape_of(channel.names[index]))[..., None, None]
        return np.moveaxis(ones * found.outputs[index][:, None] * found.inputs[index], 2, 0)

    def owners(self, label: str, index: int) -> Real:
        """For each entry of one block, the block of the channel's structure that holds it; NaN if none does.

        The scales of μ cancel in those entries, and can make any other entry as small as they like.
        """
        channel = self.analysis.channels[label]
        shapes = np.array([self.shape_of(name) for name in channel.names])
        if not channel.structure:
            return np.zeros((1, *shapes[index], 1))
        width = channel.width or 1
        row, column = divmod(index, width)
        starts = shapes[: row * width : width, 0].sum(), shapes[:column, 1].sum()
        of_rows, of_columns = (
            np.repeat(np.arange(len(sizes)), sizes)[start : start + count]
            for sizes, start, count in zip(
                zip(*channel.structure, strict=True), starts, shapes[index], strict=True
            )
        )
        return np.where(of_rows[:, None] == of_columns, of_columns, np.nan)[None, ..., None]


@final
@dataclass(frozen=True)
class _View:
    """What a panel shows: a whole block, or one entry of it."""

    block: str
    entry: tuple[int, ...] | None = None

    @property
    def name(self) -> str:
        return self.block if self.entry is None else f"{self.block}{list(self.entry)}"

    def of(self, matrices: Any) -> Any:
        """Its part of arrays in the shape of the block."""
        return matrices if self.entry is None else as_matrices(matrices[:, self.entry[0], self.entry[1]])


def _names(blocks: Any, loop: _Loop, entries: bool) -> list[str]:
    if blocks is None:
        used = {name for label in loop.analysis.channels for name in loop.weighted_by(label)}
        names = list(BLOCKS if used <= set(BLOCKS) else FORMS)
        if OUTER in used:
            names = [OUTER, *(name for name in FORMS if name in used)]
    else:
        names = list(blocks) if isinstance(blocks, list | tuple) else [str(blocks)]
    if not names or not all(isinstance(name, str) and name in loop.names for name in names):
        raise DataError(
            f"blocks must be among 'S', 'SG', 'KS', 'T', 'S_in' and 'T_in', or 'zw' for a GeneralizedPlant; got "
            f"{blocks!r}. Pass axes as ax=."
        )
    if entries and len(names) > 1:
        raise DataError(
            f"entries=True draws one block; got {names}. Name it, as in closed_loop(result, 'S', ...)."
        )
    return names


def _grid(ax: Panels | None, count: int, axis: FrequencyAxis) -> tuple[Any, list[Axes]]:
    paired = count in (4, 6)
    shape, size = ((count // 2, 2), (9.6, 1.5 * count)) if paired else ((count,), (7.0, 2.4 + 1.7 * count))
    result, axes = panels(ax, shape, size)
    axis.prepare(axes, 2 if paired else 1)
    return result, axes


def _main_first(names: list[str], limiting: Sequence[Any], room: int) -> list[str]:
    """The names in their order or, if there is `room` for one only, with the limiting ones first."""
    return names if room == len(names) else sorted(names, key=lambda name: name not in limiting)


def _limit(analysis: Analysis) -> Limit | None:
    """The spot that sets γ. An unstable loop has none."""
    return analysis.limit if math.isfinite(analysis.gamma) else None


def _demands(ax: Axes, loop: _Loop, view: _View, axis: FrequencyAxis, palette: Palette) -> Real:
    """Draw every bound and target of one panel, and return the lowest in dB, shape ``(n, n_omega)``."""
    analysis = loop.analysis
    lowest = np.full((len(analysis.points), len(analysis.omega)), np.nan)
    for label, channel in analysis.channels.items():
        for index in np.flatnonzero(np.array(loop.weighted_by(label)) == loop.same(view.block)).tolist():
            if target := channel.targets[index]:
                shape = loop.shape_of(view.block)
                wanted = np.moveaxis(target.response(loop.omega, analysis.points, shape, view.block), 2, 0)
                for levels in gains(view.of(wanted)):
                    if np.isfinite(levels).any():
                        palette.reference(ax, axis.x, levels, **TARGET)
                        lowest = np.fmin(lowest, levels)
            elif channel.norm != 2:
                weights = view.of(loop.weights(label, index, loop.omega, analysis.points))
                owners = view.of(loop.owners(label, index))
                if np.isnan(owners).all():
                    continue
                if np.ptp(owners) != 0:  # Only single entries have a bound.
                    weights = weights * (owners == np.nanmin(owners))
                lowest = np.fmin(lowest, _bound(ax, analysis, label, weights, axis, palette))
    return lowest


def _bound(ax: Axes, analysis: Analysis, label: str, weights: Real, axis: FrequencyAxis, palette: Palette) -> Real:
    """Draw the bound on a matrix with these `weights` on its entries, and return it in dB.

    With diagonal L and R, σ̄(L B R) ≤ γ gives σ̄(B) ≤ γ / (min L · min R), and nothing if either holds a zero.
    """
    channel = analysis.channels[label]
    least = weights.min(axis=(1, 2))
    inverse = -decibels(least)
    level = channel.bound or reached(analysis)
    levels: Real = inverse + decibels(level)
    weight = "|W|" if np.array_equal(least, weights.max(axis=(1, 2))) else "min |W|"
    name = "hard limit" if channel.bound else f"γ/{weight}" if _limit(analysis) else f"1/{weight}"
    name += f", shared in {label}" if len(channel.names) > 1 else ""
    if np.isfinite(levels).any():
        shared = palette.reference(ax, axis.x, levels, linestyle="-." if channel.bound else "--", label=name)
        if shared and not channel.bound and level > 1:
            ax.plot(axis.x, inverse[0], color="0.55", linewidth=0.9, linestyle="--", label=f"1/{weight}")
    elif weights.any():
        ax.plot([], [], " ", label="some entries have bounds: see entries=True")
    return levels


def _height(loop: _Loop, limit: Limit, levels: Real) -> float:
    """Where the limiting spot lies in a block whose curves are `levels`, in dB: on its bound, if they touch."""
    analysis = loop.analysis
    channel = loop.analysis.channels[limit.channel]
    weights = loop.weights(limit.channel, 0, np.array([limit.omega]), limit.point[None])
    if len(channel.names) == 1 and not any(channel.targets) and not channel.is_structured and not np.ptp(weights):
        return float(decibels(limit.value / weights.min()))
    rows = np.flatnonzero((analysis.points == limit.point).all(axis=1))
    row = rows[np.argmax(analysis.peaks[limit.channel][rows])]
    return float(np.interp(limit.omega, analysis.omega, levels[row]))


def _mark(ax: Axes, limit: Limit, height: float, axis: FrequencyAxis) -> None:
    label = f"sets γ: {axis.name(limit.omega)}, {format_point(limit.point)}"
    ax.plot(limit.omega * axis.scale, height, "o", color=SPOT, mfc="none", mew=2, ms=10, zorder=5, label=label)
