"""The loop gain and the sensitivity on the estimate of the plant, with the margins marked."""

from typing import Any, NamedTuple, final

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.classical.frozen_loop import HALF_POWER
from lpvctrl.analysis.classical.margins import Margins
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Flags, Real
from lpvctrl.plot.canvas import GUIDE, SPOT, legend
from lpvctrl.plot.colors import Palette
from lpvctrl.plot.frequency import FrequencyAxis, decibels, degrees, frame, phase_ticks
from lpvctrl.plot.matrices import as_matrices, gains
from lpvctrl.specs.blocks import FORMS

#: How the measured lines are drawn behind the estimate, and how a margin is marked.
_MEASURED: dict[str, Any] = {"alpha": 0.2, "zorder": 1, "marker": ""}
_MARK: dict[str, Any] = {"color": SPOT, "linestyle": "", "markeredgecolor": "black", "zorder": 5}


@final
class MarginSpot(NamedTuple):
    """Where a margin is at its worst: the `row` of the operating point, `omega` in rad/s and the loop `gain`."""

    row: int
    omega: float
    gain: complex
    label: str
    marker: str


def shown_band(analysis: Analysis) -> Flags:
    """Which of the loop's own frequencies to draw: the measured band, and any bandwidth below it."""
    omega = analysis.loop.omega
    measured = analysis.omega[analysis.omega > 0]
    lowest = analysis.bandwidth[analysis.bandwidth > 0].min(initial=np.inf) / 2
    return (omega >= min(measured[0], lowest)) & (omega <= measured[-1])


def loop_gains(analysis: Analysis) -> tuple[Complex, Margins, str]:
    """The gain of each loop with the others closed, their margins, and the side at which they are broken.

    That is the side with fewer signals. The gains have the shape ``(loops, n, n_omega)``.
    """
    outputs, inputs = analysis.loop.shape
    suffix = "" if outputs <= inputs else "_in"
    t = np.einsum("ii...->i...", analysis.loop.block(FORMS["T" + suffix]))
    s = np.einsum("ii...->i...", analysis.loop.block(FORMS["S" + suffix]))
    gain = t / np.where(s == 0, TINY, s)
    return (gain, analysis.input_margins, "input") if suffix else (gain, analysis.output_margins, "output")


def margin_spots(omega: Real, gain: Complex, margins: Margins, loop: int) -> list[MarginSpot]:
    """The spots of the least phase and gain margins of one `loop`, whose `gain` has a row for each point."""
    spots = []
    phase = np.nan_to_num(margins.phase[:, loop], nan=np.inf, posinf=np.inf)
    row = int(phase.argmin())
    if np.isfinite(phase[row]):
        crossover = margins.crossover[row, loop]
        there = complex(np.interp(crossover, omega, gain[row]))
        spots.append(MarginSpot(row, crossover, there, f"phase margin {phase[row]:.1f}°", "o"))
    for factors, marker in ((margins.gain[:, loop], "^"), (margins.gain_reduction[:, loop], "v")):
        level = decibels(factors)
        if np.isfinite(level).any():
            row = int(np.nanargmin(np.abs(level)))
            # The margin is reached on the line where that factor brings the loop gain to −1.
            line = np.abs(gain[row] * factors[row] + 1).argmin()
            label = f"gain margin {level[row]:+.1f} dB"
            spots.append(MarginSpot(row, omega[line], -1 / factors[row], label, marker))
    return spots


def draw_open_loop(axes: Any, analysis: Analysis, palette: Palette, unit: str) -> None:
    """Magnitude above phase, on `axes` of shape ``(2, loops)``."""
    all_gains, margins, side = loop_gains(analysis)
    band = shown_band(analysis)
    omega = analysis.loop.omega
    axis = FrequencyAxis(omega[band], unit)
    axis.prepare(list(axes.flat), len(all_gains))
    for loop, gain in enumerate(all_gains):
        upper, lower = axes[:, loop]
        spots = margin_spots(omega, gain, margins, loop)
        spots = [spot for spot in spots if omega[band][0] <= spot.omega <= omega[band][-1]]
        phase = degrees(gain[:, band])
        # Whole turns are free, so each curve is drawn between −360° and 0° where it is nearest to −1.
        nearest = np.where(np.isnan(phase), np.inf, np.abs(gain[:, band] + 1)).argmin(axis=1, keepdims=True)
        phase = phase - 360 * np.ceil(np.take_along_axis(phase, nearest, axis=1) / 360)
        palette.curves(upper, axis.x, decibels(gain[:, band]), analysis.stable)
        palette.curves(lower, axis.x, phase, analysis.stable)
        upper.axhline(0, **GUIDE)
        lower.axhline(-180, **GUIDE)
        for spot in spots:
            x = spot.omega * axis.scale
            label = f"{spot.label} at {axis.name(spot.omega)}"
            upper.plot(x, decibels(spot.gain), marker=spot.marker, label=label, **_MARK)
            lower.plot(x, np.interp(x, axis.x, phase[spot.row]), marker=spot.marker, **_MARK)
        name = "Loop gain GK" if len(all_gains) == 1 and side == "output" else f"Loop gain at {side} {loop}"
        upper.set_ylabel(f"{name} (dB)")
        lower.set_ylabel("Phase (deg)")
        frame(upper, decibels(gain[:, band]), above=3.0)
        phase_ticks(lower)
        legend(upper)


def mark_nyquist(ax: Axes, analysis: Analysis) -> None:
    """Add the gain and phase margins of a single loop to its Nyquist diagram."""
    (gain,), margins, _ = loop_gains(analysis)
    for spot in margin_spots(analysis.loop.omega, gain, margins, 0):
        ax.plot(spot.gain.real, spot.gain.imag, marker=spot.marker, label=spot.label, **_MARK)
    legend(ax)


def draw_block(ax: Axes, analysis: Analysis, block: str, palette: Palette, unit: str) -> None:
    """The size of a block on the estimate, over its measured lines in pale. S also gets its peak and −3 dB."""
    band = shown_band(analysis)
    axis = FrequencyAxis(analysis.loop.omega[band], unit)
    axis.prepare([ax])
    level = decibels(stacks.norm(analysis.loop.block(FORMS[block]))[:, band])
    measured = gains(as_matrices(analysis.blocks[block]))[0]
    palette.curves(ax, FrequencyAxis(analysis.omega, unit).x, measured, **_MEASURED)
    palette.curves(ax, axis.x, level, analysis.stable)
    ax.set_ylabel(f"|{block}| (dB)" if analysis.loop.shape == (1, 1) else f"Largest gain of {block} (dB)")
    frame(ax, level, above=3.0)
    if block in ("S", "S_in") and analysis.stable.any():
        peak = np.nanmax(analysis.sensitivity_peak)
        ax.axhline(decibels(peak), label=f"peak {peak:.3g}", color=SPOT, linewidth=1.2, linestyle="--")
        ax.axhline(decibels(HALF_POWER), label="−3 dB, the bandwidth", **GUIDE)
        legend(ax)
