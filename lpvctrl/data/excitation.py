"""Periodic test signals for measuring a frequency response."""

import numpy as np
import scipy.signal
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Real, positive_number, whole_number
from lpvctrl.data.grids import lines_within
from lpvctrl.errors import DataError

#: The most samples that a generated signal may have.
MAX_SAMPLES = 100_000_000


def multisine(
    period: int,
    *,
    dt: float,
    band: ArrayLike | None = None,
    lines: int | None = None,
    amplitude: float = 1.0,
    periods: int = 1,
    seed: int | None = 0,
) -> Real:
    """A sum of sines of equal strength, with phases chosen for a low peak.

    Parameters
    ----------
    period : int
        Samples in a period. The sines lie at multiples of 2π / (period·dt) rad/s, below Nyquist.
    dt : float
        Sample time in seconds.
    band : (float, float), optional
        The lowest and highest frequency in rad/s. By default all.
    lines : int, optional
        Excite only this many lines, spaced as logarithmically as the period allows. By default all.
    amplitude : float
        The largest absolute value of the signal.
    periods : int
        How often the period repeats. Estimation drops the first, and needs two more for a std.
    seed : int or None
        Seeds the phases; None gives a new signal every time.

    Returns
    -------
    ndarray, shape (periods * period,)
    """
    period = whole_number(period, "period", 3)
    _require_size(period, periods)
    bins = np.arange(1, (period + 1) // 2)
    bins = bins[lines_within(2 * np.pi * bins / (period * positive_number(dt, "dt")), band)]
    if lines is not None:
        if whole_number(lines, "lines", 1) > len(bins):
            raise DataError(f"Asked for {lines} lines, but the band holds only {len(bins)}. Use a longer period.")
        steps = np.arange(lines)
        spaced = np.rint(np.geomspace(bins[0], bins[-1], lines)).astype(int)
        bins = np.maximum.accumulate(spaced - steps) + steps
    spectrum = np.zeros(period // 2 + 1, dtype=complex)
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(bins))
    best = np.full(period, np.inf)
    for _ in range(40):  # Clip the peaks, then restore the amplitudes and keep the new phases.
        spectrum[bins] = np.exp(1j * phases)
        signal = np.fft.irfft(spectrum, period)
        peak = np.abs(signal).max()
        if peak < np.abs(best).max():
            best = signal
        phases = np.angle(np.fft.rfft(np.clip(signal, -0.7 * peak, 0.7 * peak))[bins])
    return np.tile(best / np.abs(best).max() * positive_number(amplitude, "amplitude"), periods)


def prbs(order: int, *, amplitude: float = 1.0, periods: int = 1, hold: int = 1) -> Real:
    """A pseudo-random binary sequence of maximum length, whose period is ``hold * (2**order - 1)`` samples.

    Parameters
    ----------
    order : int
        The length of the shift register, at least 2.
    amplitude : float
        The signal takes the values ±amplitude.
    periods : int
        How often the period repeats. Estimation drops the first, and needs two more for a std.
    hold : int
        Samples for which each bit is held. 1 excites all lines equally; more favours the low ones.

    Returns
    -------
    ndarray, shape (periods * hold * (2**order - 1),)
    """
    order, hold = whole_number(order, "order", 2), whole_number(hold, "hold", 1)
    if order > 26:
        raise DataError(f"order is the length of the shift register, 2 to 26, not the period; got {order}.")
    _require_size(hold * (2**order - 1), periods)
    bits = scipy.signal.max_len_seq(order)[0]
    return np.tile(np.repeat(2.0 * bits - 1, hold), periods) * positive_number(amplitude, "amplitude")


def _require_size(period: int, periods: int) -> None:
    if period * whole_number(periods, "periods", 1) > MAX_SAMPLES:
        raise DataError(
            f"{periods} period(s) of {period} samples exceed the limit of {MAX_SAMPLES:,} samples. "
            "Ask for a shorter signal."
        )
