"""The Nyquist diagram."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.common.checks import Complex, Real
from lpvctrl.plot.canvas import SPOT, legend, panel
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.plot.verdict import judged
from lpvctrl.synthesis.result import SynthesisResult


def nyquist(
    source: SynthesisResult | Analysis,
    *,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The loop gain GK on the measured lines, near −1, with the modulus margin if every loop is stable.

    Negative frequencies are drawn faintly, and arrows point towards higher ones. The whole curves are there:
    widen the limits to count the encirclements of an unstable plant.

    Parameters
    ----------
    source : SynthesisResult or Analysis
    unit, p_name, color_by, ax
        See `lpvctrl.plot`.

    Returns
    -------
    Axes
    """
    analysis, verdict = judged(source, "nyquist")
    axis, palette = FrequencyAxis(analysis.omega, unit), Palette(analysis.points, p_name, color_by)
    ax = panel(ax, (6.6, 5.4))
    blocks = analysis.blocks
    loop = blocks["T"] / np.where(blocks["S"] == 0, np.nan, blocks["S"])
    palette.curves(ax, loop.real, loop.imag, analysis.stable)
    palette.curves(ax, loop.real, -loop.imag, analysis.stable, alpha=0.25, zorder=1)
    for curve, color in zip(loop, palette.colors, strict=True):
        _arrow(ax, curve, color)
    ax.add_patch(Circle((0, 0), 1, fill=False, color="0.7", linewidth=0.8))
    ax.plot(-1, 0, "+", color="black", markersize=12, markeredgewidth=1.5, zorder=5)
    if analysis.stable.all():
        margin = float(analysis.margins.modulus.min())
        ax.add_patch(Circle((-1, 0), margin, fill=False, linestyle="--", label=f"modulus margin {margin:.3g}"))
        row, line = np.unravel_index(np.argmax(np.abs(blocks["S"])), loop.shape)
        spot, label = loop[row, line], f"nearest line: {axis.name(analysis.omega[line])}"
        ax.plot(spot.real, spot.imag, "o", color=SPOT, mfc="none", mew=2, ms=10, zorder=5, label=label)
    ax.set(xlim=(-3, 1.5), ylim=(-2.1, 2.1), xlabel="Re GK", ylabel="Im GK", aspect="equal")
    legend(ax)
    palette.bar([ax])
    verdict.write([ax])
    return ax


def _arrow(ax: Axes, curve: Complex, color: Real) -> None:
    """An arrowhead where the curve first enters the view, if it does."""
    inside = np.flatnonzero(np.abs(curve[1:]) < 1.8)
    if inside.size:
        start, end = curve[inside[0] : inside[0] + 2]
        style = {"arrowstyle": "-|>", "color": color, "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
        tail = end - 1e-3 * np.exp(1j * np.angle(end - start))
        ax.annotate("", (end.real, end.imag), (tail.real, tail.imag), arrowprops=style, fontsize=14)
