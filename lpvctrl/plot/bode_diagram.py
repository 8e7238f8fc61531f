"""Bode diagrams of data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.common.checks import positive_number
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.plot.canvas import Panels, legend, panels, refusal
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis, decibels, degrees, frame, phase_ticks


def bode(
    data: FrozenFRF | CoprimeFactorPair,
    *,
    sigmas: float | None = 2.0,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """Magnitude and phase of responses or of coprime factors, with noise bands where there is a std.

    Parameters
    ----------
    data : FrozenFRF or CoprimeFactorPair
    sigmas : float or None
        The bands cover a disk of this many standard deviations round each line. None leaves them out.
    unit, p_name, color_by, ax
        See `lpvctrl.plot`. The main panel is the magnitude of the plant; for a pair that is |N_G / D_G|.

    Returns
    -------
    ndarray of Axes
        Magnitude above phase: shape ``(2,)``, or ``(2, 2)`` with N_G left and D_G right.
    """
    if not isinstance(data, FrozenFRF | CoprimeFactorPair):
        remedy = "For a design pass result.problem.plant, and for models FrozenFRF.from_systems(...)."
        raise refusal("bode", data, "a FrozenFRF or a CoprimeFactorPair", remedy)
    width = 0.0 if sigmas is None or sigmas == 0 else positive_number(sigmas, "sigmas")
    axis, palette = FrequencyAxis(data.omega, unit), Palette(data.points, p_name, color_by)
    parts = {"G": data} if isinstance(data, FrozenFRF) else {"N_G": data.numerator, "D_G": data.denominator}
    result, axes = panels(ax, (2, len(parts)), (4.5 + 2.7 * len(parts), 5.4))
    axis.prepare(axes, len(parts))
    if len(axes) == 1 and isinstance(data, CoprimeFactorPair):
        with np.errstate(divide="ignore", invalid="ignore"):
            palette.curves(axes[0], axis.x, decibels(data.numerator.response / data.denominator.response))
        axes[0].set_ylabel("|N_G / D_G| (dB)")
    else:
        for i, (name, frf) in enumerate(parts.items()):
            _magnitude(axes[i], frf, name, width, axis, palette)
            if len(axes) > 1:
                _phase(axes[len(parts) + i], frf, name, width, axis, palette)
    palette.bar(axes)
    return result


def _magnitude(ax: Axes, frf: FrozenFRF, name: str, width: float, axis: FrequencyAxis, palette: Palette) -> None:
    size = np.abs(frf.response)
    palette.curves(ax, axis.x, decibels(size))
    ax.set_ylabel(f"|{name}| (dB)")
    frame(ax, decibels(size), above=3.0)
    if frf.std is not None and width:
        # A disk that holds the origin has no lower edge in dB, so its band runs off the panel.
        lower, upper = decibels(np.maximum(size - width * frf.std, 1e-9 * size)), decibels(size + width * frf.std)
        for low, high, color in zip(lower, upper, palette.colors, strict=True):
            ax.fill_between(axis.x, low, high, color=color, alpha=0.2, linewidth=0, label=f"± {width:g} std")
        legend(ax)


def _phase(ax: Axes, frf: FrozenFRF, name: str, width: float, axis: FrequencyAxis, palette: Palette) -> None:
    phase = degrees(frf.response)
    palette.curves(ax, axis.x, phase)
    ax.set_ylabel(f"Phase of {name} (deg)")
    if frf.std is not None and width:
        share = width * frf.std / np.maximum(np.abs(frf.response), 1e-300)
        spread = np.where(share < 1, np.degrees(np.arcsin(np.minimum(share, 1))), 180.0)
        for centre, half, color in zip(phase, spread, palette.colors, strict=True):
            ax.fill_between(axis.x, centre - half, centre + half, color=color, alpha=0.2, linewidth=0)
    phase_ticks(ax)
