"""The closed loop's blocks and channels against their bounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.analysis.analyze import Analysis, Limit
from lpvctrl.common.checks import format_point
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import HARD_LIMIT, RING, Panels, legend, legend_note, panels
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.demands import Demands, View, limit_of
from lpvctrl.plot.frequency import FrequencyAxis, frame
from lpvctrl.plot.matrices import entry_panels, gain_curves, gain_label, gains
from lpvctrl.plot.verdict import AnyDesign, judged
from lpvctrl.specs.blocks import BLOCKS, FORMS, OUTER
from lpvctrl.specs.channels import titled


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
    demands = Demands(analysis)
    names = _names(blocks, demands, entries)
    axis = FrequencyAxis(analysis.omega, unit)
    palette = Palette(analysis.points, p_name, color_by)
    limit = limit_of(analysis)
    limiting = [name for name in names if limit and demands.canonical(name) in demands.blocks_in(limit.channel)]
    if entries:
        (name,) = names
        rows, columns = demands.shape_of(name)
        result, axes = entry_panels(ax, (rows, columns))
        axis.prepare(axes, columns)
        views = [View(name, entry) for entry in np.ndindex(rows, columns)] if len(axes) > 1 else [View(name)]
    else:
        result, axes = _grid(ax, len(names), axis)
        views = [View(name) for name in _main_first(names, limiting, len(axes))]
    for panel, view in zip(axes, views, strict=False):
        response = view.of(demands.block(view.block))
        levels = gains(response)
        gain_curves(panel, axis.x, levels, palette, analysis.stable)
        panel.set_ylabel(gain_label(view.name, response))
        bound = demands.draw(panel, view, axis, palette)
        # The view takes in the lowest bound, as far as that stays within 20 dB of the highest curve.
        ceiling = np.nanmax(levels, initial=-400) + 20
        frame(panel, np.vstack([*levels, np.minimum(bound, ceiling)]), above=2.0)
        if limit and view.block in limiting and view.entry is None and analysis.channels[limit.channel].norm != 2:
            _mark(panel, limit, demands.height_of(limit, levels[0]), axis)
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
    limit = limit_of(analysis)
    labels = _main_first(list(analysis.channels), [limit.channel] if limit else [], len(axes))
    for panel, label in zip(axes, labels, strict=False):
        palette.curves(panel, axis.x, analysis.weighted[label], analysis.stable)
        bound = analysis.channels[label].bound
        sets_gamma = limit is not None and label == limit.channel
        is_h2 = analysis.channels[label].norm == 2
        if is_h2:
            note = f"H2 norm {analysis.peaks[label].max():.4g}"
            if bound:
                note += f", hard limit {bound:g}"
            elif sets_gamma:
                note += ", sets γ"
            legend_note(panel, note)
        elif bound:
            panel.axhline(bound, **HARD_LIMIT)
        elif limit:
            panel.axhline(analysis.gamma, color="black", linestyle="--", linewidth=1.2, label="γ")
        if limit and sets_gamma and not is_h2:
            _mark(panel, limit, limit.value, axis)
        panel.update_datalim([(np.nanmin(axis.x), 0.0)])  # The y axis starts at zero.
        panel.margins(y=0.08)
        panel.set_ylabel(f"Weighted {titled(analysis.channels)[label]}")
        legend(panel)
    palette.bar(axes)
    verdict.write(axes)
    return result


def _names(blocks: Any, demands: Demands, entries: bool) -> list[str]:
    """The blocks to draw: those that the user names, or else those that suit the channels."""
    if blocks is None:
        used = {name for label in demands.analysis.channels for name in demands.blocks_in(label)}
        names = list(BLOCKS if used <= set(BLOCKS) else FORMS)
        if OUTER in used:
            names = [OUTER, *(name for name in FORMS if name in used)]
    else:
        names = list(blocks) if isinstance(blocks, list | tuple) else [str(blocks)]
    if not names or not all(isinstance(name, str) and name in demands.names for name in names):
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
    """`panels` over frequency. Four or six stand in two columns, and any other count in one."""
    if count in (4, 6):
        result, axes = panels(ax, (count // 2, 2), (9.6, 1.5 * count))
        axis.prepare(axes, columns=2)
    else:
        result, axes = panels(ax, (count,), (7.0, 2.4 + 1.7 * count))
        axis.prepare(axes)
    return result, axes


def _main_first(names: list[str], limiting: Sequence[Any], room: int) -> list[str]:
    """The names in their order or, if there is `room` for one only, with the limiting ones first."""
    return names if room == len(names) else sorted(names, key=lambda name: name not in limiting)


def _mark(ax: Axes, limit: Limit, height: float, axis: FrequencyAxis) -> None:
    label = f"sets γ: {axis.name(limit.omega)}, {format_point(limit.point)}"
    ax.plot(limit.omega * axis.scale, height, label=label, **RING)
