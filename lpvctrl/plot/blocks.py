"""The closed loop's blocks and channels against their bounds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.analysis.analyze import Analysis, Limit
from lpvctrl.common.checks import Real, format_point
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import SPOT, Panels, legend, panels
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis, decibels, frame
from lpvctrl.plot.verdict import judged, reached
from lpvctrl.specs.channels import BLOCKS
from lpvctrl.synthesis.result import SynthesisResult


def closed_loop(
    source: SynthesisResult | Analysis,
    blocks: str | Sequence[str] | None = None,
    *,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """|S|, |SG|, |KS| and |T| on the data against their bounds γ/|W|, with the spot that sets γ.

    The blocks of a stacked or summed channel share their bound, so each stays below its own; `weighted` shows
    them together. Curves are dotted where the loop is not shown to be stable.

    Parameters
    ----------
    source : SynthesisResult or Analysis
    blocks : {"S", "SG", "KS", "T"} or a sequence of them, optional
        All four by default.
    unit, p_name, color_by, ax
        See `lpvctrl.plot`. The main panel is the block that sets γ, or else the first.

    Returns
    -------
    Axes or ndarray of Axes
        One for each block; shape ``(2, 2)`` for all four.
    """
    analysis, verdict = judged(source, "closed_loop")
    names = list(BLOCKS) if blocks is None else list(blocks) if isinstance(blocks, list | tuple) else [str(blocks)]
    if not names or not all(isinstance(name, str) and name in BLOCKS for name in names):
        raise DataError(f"blocks must be among 'S', 'SG', 'KS' and 'T'; got {blocks!r}. Pass axes as ax=.")
    axis, palette = FrequencyAxis(analysis.omega, unit), Palette(analysis.points, p_name, color_by)
    result, axes = _grid(ax, len(names), axis)
    limit = _limit(analysis)
    limiting = analysis.channels[limit.channel].names if limit else ()
    responses = analysis.blocks
    for panel, name in zip(axes, _main_first(names, limiting, len(axes)), strict=False):
        levels = decibels(responses[name])
        palette.curves(panel, axis.x, levels, analysis.stable)
        panel.set_ylabel(f"|{name}| (dB)")
        lowest = _bounds(panel, analysis, name, axis, palette)
        frame(panel, np.vstack([levels, np.minimum(lowest, np.nanmax(levels, initial=-400) + 20)]), above=2.0)
        if limit and name in limiting:
            _mark(panel, limit, _height(analysis, limit, levels), axis)
        legend(panel)
    palette.bar(axes)
    verdict.write(axes)
    return result


def weighted(
    source: SynthesisResult | Analysis,
    *,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """Each channel's weighted magnitude against γ or its hard limit; with a confidence, its worst case.

    Parameters
    ----------
    source : SynthesisResult or Analysis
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
    axis, palette = FrequencyAxis(analysis.omega, unit), Palette(analysis.points, p_name, color_by)
    result, axes = _grid(ax, len(analysis.channels), axis)
    limit = _limit(analysis)
    labels = _main_first(list(analysis.channels), [limit.channel] if limit else [], len(axes))
    for panel, label in zip(axes, labels, strict=False):
        palette.curves(panel, axis.x, analysis.weighted[label], analysis.stable)
        bound = analysis.channels[label].bound
        if bound or limit:
            name, style = ("hard limit", "-.") if bound else ("γ", "--")
            panel.axhline(bound or analysis.gamma, color="black", linestyle=style, linewidth=1.2, label=name)
        if limit and label == limit.channel:
            _mark(panel, limit, limit.value, axis)
        panel.update_datalim([(np.nanmin(axis.x), 0.0)])
        panel.margins(y=0.08)
        panel.set_ylabel(f"Weighted {label}")
        legend(panel)
    palette.bar(axes)
    verdict.write(axes)
    return result


def _grid(ax: Panels | None, count: int, axis: FrequencyAxis) -> tuple[Any, list[Axes]]:
    square = count == 4
    result, axes = panels(ax, (2, 2) if square else (count,), (9.6, 6.0) if square else (7.0, 2.4 + 1.7 * count))
    axis.prepare(axes, 2 if square else 1)
    return result, axes


def _main_first(names: list[str], limiting: Sequence[Any], room: int) -> list[str]:
    """The names in their order or, if there is `room` for one only, with the limiting ones first."""
    return names if room == len(names) else sorted(names, key=lambda name: name not in limiting)


def _limit(analysis: Analysis) -> Limit | None:
    """The spot that sets γ. An unstable loop has none."""
    return analysis.limit if math.isfinite(analysis.gamma) else None


def _bounds(ax: Axes, analysis: Analysis, block: str, axis: FrequencyAxis, palette: Palette) -> Real:
    """Draw every bound on one block, and return the lowest in dB, shape ``(n, n_omega)``."""
    lowest = np.full((len(analysis.points), len(analysis.omega)), np.nan)
    for label, channel in analysis.channels.items():
        for weight in (w for name, w in zip(channel.names, channel.weights, strict=True) if name == block):
            inverse = -decibels(weight.magnitude(analysis.omega, analysis.points))
            level = channel.bound or reached(analysis)
            levels = inverse + decibels(level)
            lowest = np.fmin(lowest, levels)
            name = "hard limit" if channel.bound else "γ/|W|" if _limit(analysis) else "1/|W|"
            name += f", shared in {label}" if len(channel.names) > 1 else ""
            style: dict[str, Any] = {"linestyle": "-." if channel.bound else "--", "marker": "", "label": name}
            if all(np.array_equal(row, levels[0], equal_nan=True) for row in levels):
                ax.plot(axis.x, levels[0], color="black", linewidth=1.2, **style)
                if not channel.bound and level > 1:
                    ax.plot(axis.x, inverse[0], color="0.55", linewidth=0.9, linestyle="--", label="1/|W|")
            else:
                palette.curves(ax, axis.x, levels, linewidth=1.2, **style)
    return lowest


def _height(analysis: Analysis, limit: Limit, levels: Real) -> float:
    """Where the limiting spot lies in a block whose curves are `levels`, in dB."""
    channel = analysis.channels[limit.channel]
    if len(channel.names) == 1:
        return float(decibels(limit.value / channel.weights[0].magnitude([limit.omega], limit.point[None]).item()))
    rows = np.flatnonzero((analysis.points == limit.point).all(axis=1))
    row = rows[np.argmax(analysis.peaks[limit.channel][rows])]
    return float(np.interp(limit.omega, analysis.omega, levels[row]))


def _mark(ax: Axes, limit: Limit, height: float, axis: FrequencyAxis) -> None:
    label = f"sets γ: {axis.name(limit.omega)}, {format_point(limit.point)}"
    ax.plot(limit.omega * axis.scale, height, "o", color=SPOT, mfc="none", mew=2, ms=10, zorder=5, label=label)
