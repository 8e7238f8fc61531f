"""How the RMS value of an H2 channel is spread over frequency."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.bounds import norms, within
from lpvctrl.analysis.ends import unbounded
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.grid import quadrature
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.analysis.words.findings import undecided
from lpvctrl.common.checks import Complex, Real
from lpvctrl.specs.channels import PerformanceChannel


@final
@dataclass(frozen=True, eq=False)
class ChannelSpectrum:
    """The signal whose RMS value is the norm of an H2 channel, in its own unit. See `Analysis.spectrum`.

    Attributes
    ----------
    omega : ndarray, shape (m,)
        Frequencies in rad/s: the measured lines, and others between and beyond them.
    density : ndarray, shape (n, m)
        The one-sided power spectral density in the unit squared per rad/s, summed over the channel's outputs.
    cumulative : ndarray, shape (n, m)
        The RMS value of all that lies below each frequency. It ends at `rms`, and is NaN where that is infinite.
    rms : ndarray, shape (n,)
        The H2 norm; infinite where the signal has no finite RMS value.
    """

    omega: Real
    density: Real
    cumulative: Real
    rms: Real


def channel_spectrum(omega: Real, values: Real, dt: float, rms: Real) -> ChannelSpectrum:
    """The spectrum of a channel with these `values` on a loop's grid, and these norms."""
    power = values**2 * quadrature(omega, dt)
    below = power.cumsum(axis=1)
    # Half of a frequency's share lies above it.
    below[:, :-1] -= power[:, :-1] / 2
    cumulative = np.where(np.isfinite(rms)[:, None], np.sqrt(below), np.nan)
    return ChannelSpectrum(omega.copy(), values**2 * (dt or 1.0) / np.pi, cumulative, rms.copy())


def without_control(envelope: Envelope, closed: Loop, channel: PerformanceChannel) -> ChannelSpectrum:
    """The spectrum for K = 0, on a grid that holds that of the `closed` loop."""
    outputs, inputs = closed.shape

    def factors(x: Complex, points: Real) -> Complex:
        stacked = np.eye(inputs + outputs, outputs, -inputs, dtype=complex)
        return np.tile(stacked[..., None, None], (len(points), len(x)))

    def far(omega: Real) -> Real:
        samples = envelope.at(omega)
        return within(samples, channel).ratio(Loop(samples, zero))

    zero = Feedback(factors, np.zeros(0, dtype=complex), envelope.dt)
    loop = Loop.resolved(envelope, closed.samples, zero)
    values = within(loop.samples, channel).ratio(loop)
    rms = norms(channel, loop, values)
    infinite = unbounded(channel, far, loop.omega, loop.samples, envelope.dt, rms)[0]
    if "SG" in channel.names or channel.is_outer:  # Only these still hold the plant.
        infinite |= undecided(envelope, loop)[0] | (loop.unstable_poles > 0)
    return channel_spectrum(loop.omega, values, envelope.dt, np.where(infinite, np.inf, rms))
