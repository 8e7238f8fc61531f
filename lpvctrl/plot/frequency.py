"""Frequency axes, magnitudes and phases."""

import math
from typing import Any, final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Complex, Real
from lpvctrl.errors import DataError

_PER_RADIAN = {"rad/s": 1.0, "Hz": 1 / (2 * math.pi)}

#: A phase is random if its slope jumps by more than so many degrees on more than so many lines.
_ERRATIC_DEGREES = 115
_ERRATIC_LINES = 20


@final
class FrequencyAxis:
    """The lines `omega` in the user's unit. A line at zero, which a logarithmic axis lacks, is not drawn."""

    def __init__(self, omega: Real, unit: str) -> None:
        if not isinstance(unit, str) or unit not in _PER_RADIAN:
            raise DataError(f"unit must be 'rad/s' or 'Hz'; got {unit!r}.")
        self.unit = unit
        self.scale = _PER_RADIAN[unit]
        self.x: Real = np.where(omega > 0, omega * self.scale, np.nan)

    def name(self, omega: float) -> str:
        """One frequency, given in rad/s, with its unit."""
        return f"{omega * self.scale:.4g} {self.unit}"

    def prepare(self, axes: list[Axes], columns: int = 1) -> None:
        """Make the x axes logarithmic, and label the lowest `columns` and any that show their numbers."""
        label = f"Frequency ({self.unit})"
        for i, ax in enumerate(axes):
            if ax.get_xlabel() in {f"Frequency ({unit})" for unit in _PER_RADIAN} - {label}:
                raise DataError(
                    f"These axes already show {ax.get_xlabel()}, but unit is {self.unit!r}. Give both plots the "
                    "same unit."
                )
            ax.set_xscale("log")
            ax.margins(x=0.02)
            if i >= len(axes) - columns or ax.get_xticklabels():
                ax.set_xlabel(label)


def decibels(values: ArrayLike) -> Any:
    """20 log10 of the modulus; NaN, which is not drawn, for zero and infinity."""
    with np.errstate(divide="ignore", invalid="ignore"):
        level = 20 * np.log10(np.abs(values))
    return np.where(np.isfinite(level), level, np.nan)


def degrees(response: Complex) -> Real:
    """The phase of each row, continuous in frequency, with all rows starting within half a turn of the first.

    Where noise turns the phase at random, whole turns mean nothing. It then stays within ±180°, and is NaN
    on the line after each wrap so that no stroke crosses the panel.
    """
    phase = np.angle(np.nan_to_num(response), deg=True)
    smooth = np.unwrap(phase, period=360)
    if (np.abs(np.diff(smooth, 2)) > _ERRATIC_DEGREES).sum(axis=1).max() > _ERRATIC_LINES:
        return np.where(np.abs(np.diff(phase, prepend=phase[:, :1])) > 180, np.nan, phase)
    # The phase of a zero on the last line, as a sampled plant has at Nyquist, is only rounding.
    smooth[np.abs(response[:, -1]) < 1e-9 * np.abs(response[:, -2:]).max(axis=1), -1] = np.nan
    return smooth - 360 * np.rint((smooth[:, :1] - smooth[0, 0]) / 360)


def phase_ticks(ax: Axes) -> None:
    """Show at least 30°, with ticks at round angles."""
    ax.update_datalim([(1.0, np.mean(ax.dataLim.intervaly) + side) for side in (-15, 15)], updatex=False)
    ax.autoscale_view()
    least = np.ptp(ax.get_ylim()) / 6
    spacing = next((step for step in (15, 30, 45, 90, 180) if step >= least), 360 * math.ceil(least / 360))
    ax.yaxis.set_major_locator(MultipleLocator(spacing))


def frame(ax: Axes, levels: Real, above: float = 0.0) -> None:
    """Limit the y axis to these `levels` in dB and up to `above` more, without the depths of their notches."""
    finite = levels[np.isfinite(levels)]
    if not finite.size:
        return
    low = float(max(finite.min(), np.percentile(finite, 1) - 30))
    high = float(finite.max() + above)
    room = max(0.05 * (high - low), 1.0)
    low = low - room
    high = high + room
    if not ax.get_autoscaley_on():  # What was framed on these axes before stays in view.
        bottom, top = ax.get_ylim()
        low = min(low, bottom)
        high = max(high, top)
    ax.set_ylim(low, high)
