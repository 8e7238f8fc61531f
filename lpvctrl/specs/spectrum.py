"""A disturbance's spectrum as the modulus of the filter that would shape white noise into it."""

from dataclasses import dataclass
from typing import final

import numpy as np
import scipy.signal
from numpy.typing import ArrayLike

from lpvctrl.common.checks import (
    Real,
    finite_array,
    frequency_grid,
    nyquist,
    positive_number,
    same_timebase,
    sample_time,
    whole_number,
)
from lpvctrl.errors import DataError, warn
from lpvctrl.specs.magnitudes import Magnitude, WeightFeatures

#: A record is cut into at least so many segments, which have between these numbers of samples.
_SEGMENTS = 8
_SHORTEST = 16
_LONGEST = 8192

#: The share of the power above Nyquist that is worth a warning: it changes the RMS value by 2 %.
_ALIASED = 0.04


@final
@dataclass(frozen=True, eq=False)
class Spectrum(Magnitude):
    """|W|² at some frequencies, for a loop with the sample time `dt`. Straight lines between keep its integral."""

    omega: Real
    power: Real
    dt: float

    @classmethod
    def from_density(cls, omega: ArrayLike, psd: ArrayLike, dt: float, per: str) -> "Spectrum":
        """From a one-sided density `per` Hz or rad/s, such that the H2 norm of W is the RMS value."""
        dt = sample_time(dt)
        grid, order = frequency_grid(omega, 0.0)
        values = finite_array(psd, "psd")
        if values.shape != grid.shape or len(grid) < 2:
            raise DataError(
                f"psd has shape {values.shape} and omega {grid.shape}. Give one value a line, on two or more. "
                "For several signals, put one weight each into WeightingFilter.diagonal."
            )
        if np.any(values < 0):
            raise DataError("psd holds negative values. Give the density itself, not decibels.")
        if per not in ("Hz", "rad/s"):
            raise DataError(f"per must be 'Hz' or 'rad/s'; got {per!r}.")
        density = values[order] / (2 * np.pi if per == "Hz" else 1)
        aliased = grid > nyquist(dt)
        total = np.trapezoid(density, grid)
        above = np.trapezoid(density[aliased], grid[aliased])
        if above > _ALIASED * total:
            warn(
                f"{above / total:.0%} of the disturbance's power lies above the loop's Nyquist frequency, "
                f"{nyquist(dt):.4g} rad/s. The norm leaves it out, although sampling folds it into the band. "
                "Record the disturbance as the controller samples it."
            )
        return cls(grid, density * np.pi / (dt or 1.0), dt)

    def at(self, omega: Real, points: Real) -> Real:
        return np.sqrt(np.interp(omega, self.omega, self.power))[None]

    def features(self, points: Real, dt: float) -> WeightFeatures:
        same_timebase(self.dt, "the disturbance's weight", dt, "the plant")
        return np.zeros(0, dtype=complex), self.omega

    @property
    def label(self) -> str:
        return f"<{len(self.omega)} lines>"


def welch_density(record: ArrayLike, dt: float, segment: int | None) -> tuple[Real, Real]:
    """Frequencies in rad/s, and the one-sided density per Hz of a record about its mean."""
    dt = positive_number(dt, "dt, the sample time of the record,")
    signal = finite_array(record, "record").squeeze()
    if signal.ndim != 1 or len(signal) < _SEGMENTS * _SHORTEST or np.ptp(signal) == 0:
        raise DataError(
            f"record must be one varying signal of at least {_SEGMENTS * _SHORTEST} samples; got shape "
            f"{signal.shape}. For several signals, put one weight each into WeightingFilter.diagonal."
        )
    length = min(len(signal) // _SEGMENTS, _LONGEST) if segment is None else whole_number(segment, "segment", 8)
    if length > len(signal):
        raise DataError(f"segment is {length} samples, but the record has {len(signal)}. Give a shorter one.")
    hertz, psd = scipy.signal.welch(signal - signal.mean(), 1 / dt, nperseg=length - length % 2, detrend=False)
    psd[[0, -1]] *= 2  # The two end bins are half as wide as the others.
    return 2 * np.pi * hertz, psd
