"""The spectrum and the cumulative RMS value of an H2 channel."""

import math
from typing import Any, NamedTuple, final

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.classical.spectra import ChannelSpectrum
from lpvctrl.common.checks import Flags, Real
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import HARD_LIMIT, WIDE, Panels, legend, literal, panels
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.plot.verdict import AnyDesign, judged

#: The view holds the measured band, and the rise of each cumulative curve between these shares of its end.
_RISE_FROM = 0.05
_RISE_TO = 0.999

#: The density is shown down to this share of the lowest curve's peak.
_DEPTH = 1e-4


@final
class _Shown(NamedTuple):
    """The spectra of one loop, with their name in the legend, and the points at which they can be trusted."""

    name: str
    spectrum: ChannelSpectrum
    stable: Flags
    palette: Palette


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
    shown = [*earlier, _Shown("after" if earlier else "RMS value", after, analysis.stable, palette)]
    _draw_cumulative(axes[-1], shown, analysis.channels[label].bound, axis, signal_unit)
    band = _view(axes, shown, analysis.omega, axis)
    if len(axes) > 1:
        _draw_density(axes[0], shown, axis, band)
        root = "√Hz" if unit == "Hz" else "√(rad/s)"
        literal(axes[0].set_ylabel(f"Spectral density ({signal_unit or 1}/{root})"))
    name = label.replace(" (H2)", "")
    if signal_unit:
        name += f" ({signal_unit})"
    literal(axes[-1].set_ylabel(f"Cumulative RMS of {name}"))
    legend(axes[-1])
    palette.bar(axes)
    verdict.write(axes)
    return result


def _default(analysis: Analysis) -> str:
    """The H2 channel that is minimised, or else the first."""
    labels = [label for label, channel in analysis.channels.items() if channel.norm == 2]
    if not labels:
        raise DataError(
            f"plot.spectrum needs a channel with norm=2; got the channels {list(analysis.channels)}. Pass "
            "analyze(plant, controller, [PerformanceChannel('S', disturbance_weight, norm=2)])."
        )
    return min(labels, key=lambda label: analysis.channels[label].bound is not None)


def _before(before: Any, analysis: Analysis, label: str) -> list[_Shown]:
    """The loop to compare with, if any."""
    if before is None:
        return []
    if isinstance(before, str) and before == "no control":
        found = analysis.spectrum(label, control=False)
        return [_Shown(before, found, np.isfinite(found.rms), Palette.grey(len(found.rms)))]
    if not isinstance(before, AnyDesign | Analysis):
        raise DataError(
            f"before must be a design, an Analysis, 'no control' or None; got {type(before).__name__}. "
            "For a controller pass analyze(plant, controller, channels)."
        )
    other, verdict = judged(before, "spectrum")
    name = f"before ({verdict.alarm})" if verdict.alarm else "before"
    return [_Shown(name, other.spectrum(label), other.stable, Palette.grey(len(other.points)))]


def _draw_cumulative(
    ax: Axes, shown: list[_Shown], bound: float | None, axis: FrequencyAxis, signal_unit: str
) -> None:
    """The RMS value of everything below each frequency, with its end in the legend."""
    for name, found, stable, palette in shown:
        worst = found.rms.max()
        up_to = "up to " if len(found.rms) > 1 else ""
        size = f"{up_to}{worst:.4g} {signal_unit}" if worst < math.inf else "unbounded"
        label = f"{name}: {size}".strip()
        palette.curves(ax, found.omega * axis.scale, found.cumulative, stable, linewidth=1.2, label=label)
    if bound:
        ax.axhline(bound, **HARD_LIMIT)
    ends = [each.spectrum.rms.max() for each in shown if 0 < each.spectrum.rms.max() < math.inf]
    if ends and max(ends) > WIDE * min(ends):
        ax.set(yscale="log", ylim=(_RISE_FROM * min(ends), 2 * max(ends)))
    else:
        ax.set_ylim(bottom=0, auto=None)


def _draw_density(ax: Axes, shown: list[_Shown], axis: FrequencyAxis, band: Real) -> None:
    """The amplitude density. The y axis holds its values in the `band`, without the depths to which it falls."""
    low, high = band
    in_view = []
    for _, found, stable, palette in shown:
        amplitude = np.sqrt(np.where(found.density > 0, found.density, np.nan) / axis.scale)
        palette.curves(ax, found.omega * axis.scale, amplitude, stable)
        values = amplitude[np.isfinite(amplitude) & (found.omega >= low) & (found.omega <= high)]
        if values.size:
            in_view.append(values)
    if in_view:
        peaks = [values.max() for values in in_view]
        bottom = max(np.concatenate(in_view).min(), _DEPTH * min(peaks))
        ax.set(yscale="log", ylim=(bottom / 2, 2 * max(peaks)))


def _view(axes: list[Axes], shown: list[_Shown], lines: Real, axis: FrequencyAxis) -> Real:
    """Set the frequencies in view and return their ends in rad/s; shade those that were not measured."""
    measured = lines[lines > 0][[0, -1]]
    needed = [measured]
    for _, found, _, _ in shown:
        end = found.rms[:, None]
        rising = (found.cumulative > _RISE_FROM * end) & (found.cumulative < _RISE_TO * end)
        needed.append(found.omega[rising.any(axis=0)])
    band = np.sort(np.concatenate(needed))[[0, -1]]
    for ax in axes:
        for outer, inner in zip(band * axis.scale, measured * axis.scale, strict=True):
            if outer != inner:
                ax.axvspan(outer, inner, color="0.93", linewidth=0, zorder=0, label="not measured")
        if np.ptp(band):
            ax.set_xlim(*band * axis.scale)
    return band
