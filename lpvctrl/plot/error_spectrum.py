"""The spectrum and the cumulative RMS value of an H2 channel."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.classical.spectra import ChannelSpectrum
from lpvctrl.common.checks import Flags, Real
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import Panels, legend, literal, panels
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.plot.verdict import AnyDesign, judged

#: The view holds the measured band, and the rise of each cumulative curve between these shares of its end.
_RISE = 0.05, 0.999

#: The density is shown down to this share of the lowest curve's peak.
_DEPTH = 1e-4

#: Beyond this ratio of the RMS values before and after, the smaller would vanish on a linear axis.
_LINEAR = 20.0


def spectrum(
    source: AnyDesign | Analysis,
    channel: str | None = None,
    *,
    before: AnyDesign | Analysis | str | None = "no control",
    signal_unit: str = "",
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """The amplitude spectral density of an H2 channel above its cumulative RMS value, before and after.

    Each cumulative curve ends at the channel's reported norm. Frequencies outside the measured band, where the
    plant is extrapolated, are shaded.

    Parameters
    ----------
    source : SynthesisResult, Tuning, FastestLoop or Analysis
    channel : str, optional
        The label of a channel with ``norm=2``; by default the minimised one, or else the first.
    before : SynthesisResult, Tuning, FastestLoop, Analysis, "no control" or None
        What to compare with, in grey. For another controller pass ``analyze(plant, controller, channels)``.
    signal_unit : str
        The unit of the weighted signal, such as ``"nm"``.
    unit, p_name, color_by, ax
        See `lpvctrl.plot`. The density is per root of `unit`. The main panel is the cumulative RMS value.

    Returns
    -------
    ndarray of Axes, shape (2,)
    """
    analysis, verdict = judged(source, "spectrum")
    label = _default(analysis) if channel is None else channel
    after = analysis.spectrum(label)
    earlier = _before(before, analysis, label)
    axis = FrequencyAxis(analysis.omega, unit)
    palette = Palette(analysis.points, p_name, color_by)
    result, axes = panels(ax, (2,), (7.6, 6.2))
    axis.prepare(axes)
    shown = [("after" if earlier else "RMS value", after, analysis.stable, palette)]
    if earlier:
        shown.insert(0, (*earlier, Palette.grey(len(earlier[1].rms))))
    for name, found, stable, colors in shown:
        x = found.omega * axis.scale
        worst = found.rms.max()
        up_to = "up to " if len(found.rms) > 1 else ""
        size = f"{up_to}{worst:.4g} {signal_unit}" if worst < math.inf else "unbounded"
        colors.curves(axes[-1], x, found.cumulative, stable, linewidth=1.2, label=f"{name}: {size}".strip())
        if len(axes) > 1:
            colors.curves(axes[0], x, _amplitude(found, axis), stable)
    if bound := analysis.channels[label].bound:
        axes[-1].axhline(bound, color="black", linestyle="-.", linewidth=1.2, label="hard limit")
    spectra = [found for _, found, _, _ in shown]
    seen = _view(axes, spectra, analysis.omega, axis)
    if len(axes) > 1:
        _frame(axes[0], [_amplitude(s, axis)[:, (s.omega >= seen[0]) & (s.omega <= seen[1])] for s in spectra])
        root = "√Hz" if unit == "Hz" else "√(rad/s)"
        literal(axes[0].set_ylabel(f"Spectral density ({signal_unit or 1}/{root})"))
    name = label.replace(" (H2)", "")
    if signal_unit:
        name += f" ({signal_unit})"
    literal(axes[-1].set_ylabel(f"Cumulative RMS of {name}"))
    ends = [found.rms.max() for found in spectra if 0 < found.rms.max() < math.inf]
    if ends and max(ends) > _LINEAR * min(ends):
        axes[-1].set(yscale="log", ylim=(_RISE[0] * min(ends), 2 * max(ends)))
    else:
        axes[-1].set_ylim(bottom=0, auto=None)
    legend(axes[-1])
    palette.bar(axes)
    verdict.write(axes)
    return result


def _default(analysis: Analysis) -> str:
    labels = [label for label, channel in analysis.channels.items() if channel.norm == 2]
    if not labels:
        raise DataError(
            f"plot.spectrum needs a channel with norm=2; got the channels {list(analysis.channels)}. Pass "
            "analyze(plant, controller, [PerformanceChannel('S', disturbance_weight, norm=2)])."
        )
    return min(labels, key=lambda label: analysis.channels[label].bound is not None)


def _before(before: Any, analysis: Analysis, label: str) -> tuple[str, ChannelSpectrum, Flags] | None:
    """The name of what is compared with, its spectrum, and the points at which that can be trusted."""
    if before is None:
        return None
    if isinstance(before, str) and before == "no control":
        found = analysis.spectrum(label, control=False)
        return before, found, np.isfinite(found.rms)
    if not isinstance(before, AnyDesign | Analysis):
        raise DataError(
            f"before must be a design, an Analysis, 'no control' or None; got {type(before).__name__}. "
            "For a controller pass analyze(plant, controller, channels)."
        )
    other, verdict = judged(before, "spectrum")
    name = f"before ({verdict.alarm})" if verdict.alarm else "before"
    return name, other.spectrum(label), other.stable


def _amplitude(found: ChannelSpectrum, axis: FrequencyAxis) -> Real:
    return np.sqrt(np.where(found.density > 0, found.density, np.nan) / axis.scale)


def _view(axes: list[Axes], spectra: list[ChannelSpectrum], lines: Real, axis: FrequencyAxis) -> Real:
    """Set the frequencies in view and return their ends in rad/s; shade those that were not measured."""
    band = lines[lines > 0][[0, -1]]
    held = [band]
    for found in spectra:
        rising = (found.cumulative > _RISE[0] * found.rms[:, None]) & (
            found.cumulative < _RISE[1] * found.rms[:, None]
        )
        held.append(found.omega[rising.any(axis=0)])
    ends = np.sort(np.concatenate(held))[[0, -1]]
    for ax in axes:
        for span in (span for span in zip(ends, band, strict=True) if span[0] != span[1]):
            ax.axvspan(*np.multiply(span, axis.scale), color="0.93", linewidth=0, zorder=0, label="not measured")
        if ends[0] < ends[1]:
            ax.set_xlim(*ends * axis.scale)
    return ends


def _frame(ax: Axes, amplitudes: list[Real]) -> None:
    """A logarithmic y axis without the depths to which a density falls."""
    drawn = [values[np.isfinite(values)] for values in amplitudes if np.isfinite(values).any()]
    if drawn:
        low = max(min(values.min() for values in drawn), _DEPTH * min(values.max() for values in drawn))
        ax.set(yscale="log", ylim=(low / 2, 2 * max(values.max() for values in drawn)))
