"""The Nyquist diagram."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.common.checks import Complex, Real
from lpvctrl.plot.canvas import CROSS, RING, Panels, legend, panels
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.plot.matrices import as_matrices
from lpvctrl.plot.verdict import AnyDesign, judged


def nyquist(
    source: AnyDesign | Analysis,
    *,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """The loop gain GK on the measured lines, near −1, with the modulus margin if every loop is stable.

    Negative frequencies are drawn faintly, and arrows point towards higher ones. The whole curves are there:
    widen the limits to count the encirclements of an unstable plant.

    With several outputs each gets a panel, with the gain of the loop that is broken there while the others stay
    closed. These curves show `Analysis.output_margins`, and not what happens if several loops change at once.

    Parameters
    ----------
    source : SynthesisResult, Tuning, FastestLoop or Analysis
    unit, p_name, color_by, ax
        See `lpvctrl.plot`. The main panel is the loop that comes nearest to −1.

    Returns
    -------
    Axes, or ndarray of Axes of shape (n_y,)
    """
    analysis, verdict = judged(source, "nyquist")
    axis = FrequencyAxis(analysis.omega, unit)
    palette = Palette(analysis.points, p_name, color_by)
    # These are the diagonals of S and T, with the output as their first axis.
    s = np.einsum("niiw->inw", as_matrices(analysis.blocks["S"]))
    t = np.einsum("niiw->inw", as_matrices(analysis.blocks["T"]))
    loops = len(s)
    result, axes = panels(ax, (1, loops), (2.4 + 4.2 * loops, 5.4 if loops == 1 else 4.6))
    nearest = int(np.abs(s).max(axis=(1, 2)).argmax())
    for each, i in zip(axes, range(loops) if len(axes) == loops else [nearest], strict=True):
        _one_loop(each, analysis, i, s[i], t[i], axis, palette)
        name = "GK" if loops == 1 else f"of the loop gain at output {i}"
        each.set(xlim=(-3, 1.5), ylim=(-2.1, 2.1), xlabel=f"Re {name}", ylabel=f"Im {name}", aspect="equal")
        legend(each)
    palette.bar(axes)
    verdict.write(axes)
    return result if loops > 1 else axes[0]


def _one_loop(
    ax: Axes, analysis: Analysis, output: int, s: Complex, t: Complex, axis: FrequencyAxis, palette: Palette
) -> None:
    """The loop at one `output`, from its entries on the diagonals of S and T."""
    loop = t / np.where(s == 0, np.nan, s)
    palette.curves(ax, loop.real, loop.imag, analysis.stable)
    palette.curves(ax, loop.real, -loop.imag, analysis.stable, alpha=0.25, zorder=1)
    for curve, color in zip(loop, palette.colors, strict=True):
        _arrow(ax, curve, color)
    ax.add_patch(Circle((0, 0), 1, fill=False, color="0.7", linewidth=0.8))
    ax.plot(-1, 0, **CROSS)
    if analysis.stable.all():
        margin = float(analysis.output_margins.modulus[:, output].min())
        ax.add_patch(Circle((-1, 0), margin, fill=False, linestyle="--", label=f"modulus margin {margin:.3g}"))
        row, line = np.unravel_index(np.argmax(np.abs(s)), loop.shape)
        spot = loop[row, line]
        label = f"nearest to −1 at {axis.name(analysis.omega[line])}"
        ax.plot(spot.real, spot.imag, label=label, **RING)


def _arrow(ax: Axes, curve: Complex, color: Real) -> None:
    """An arrowhead where the curve first enters the view, if it does."""
    inside = np.flatnonzero(np.abs(curve[1:]) < 1.8)
    if inside.size:
        start, end = curve[inside[0] : inside[0] + 2]
        style = {"arrowstyle": "-|>", "color": color, "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
        tail = end - 1e-3 * np.exp(1j * np.angle(end - start))
        ax.annotate("", (end.real, end.imag), (tail.real, tail.imag), arrowprops=style, fontsize=14)
