"""Periodic test signals for measuring a frequency response."""

import numpy as np
import scipy.linalg
import scipy.signal
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Complex, Index, Real, positive_number, whole_number
from lpvctrl.common.grids import lines_within
from lpvctrl.errors import DataError

#: The most samples that a generated signal may have.
MAX_SAMPLES = 100_000_000

#: The peak of a multisine is lowered in so many rounds, each of which clips it to this share.
_ROUNDS = 40
_CLIPPED = 0.7

#: The longest shift register whose period stays within `MAX_SAMPLES`.
_LONGEST_REGISTER = 26


def multisine(
    period: int,
    *,
    dt: float,
    band: ArrayLike | None = None,
    lines: int | None = None,
    amplitude: ArrayLike = 1.0,
    periods: int = 1,
    seed: int | None = 0,
    inputs: int | None = None,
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
    amplitude : float, or one for each input
        The largest absolute value of the signal.
    periods : int
        How often the period repeats. Estimation drops the first, and needs two more for a std.
    seed : int or None
        Seeds the phases; None gives a new signal every time.
    inputs : int, optional
        Give as many experiments as the plant has inputs. Each drives all inputs on all lines, and on every line
        the experiments are orthogonal, so they tell the inputs apart with the least noise.

    Returns
    -------
    ndarray, shape (periods * period,)
        With `inputs`, shape ``(experiments, inputs, periods * period)``, as `FrozenFRF.from_time_data` takes it.
    """
    period = whole_number(period, "period", 3)
    count = 1 if inputs is None else whole_number(inputs, "inputs", 1)
    _require_size(period * count**2, periods)
    peaks = [positive_number(each, "amplitude") for each in np.ravel(np.array(amplitude, dtype=object))]
    if len(peaks) not in (1, count):
        raise DataError(f"amplitude must be one number, or one for each of {count} input(s); got {amplitude!r}.")
    bins = np.arange(1, (period + 1) // 2)
    bins = bins[lines_within(2 * np.pi * bins / (period * positive_number(dt, "dt")), band)]
    if lines is not None:
        if whole_number(lines, "lines", 1) > len(bins):
            raise DataError(f"Asked for {lines} lines, but the band holds only {len(bins)}. Use a longer period.")
        # Where rounding gives a line twice, the next free one is taken.
        steps = np.arange(lines)
        spaced = np.rint(np.geomspace(bins[0], bins[-1], lines)).astype(int)
        bins = np.maximum.accumulate(spaced - steps) + steps
    # An orthogonal matrix turns each input in each experiment. Hadamard's, which SciPy has for powers of 2, holds
    # only signs, and those leave the peak of a signal as it is.
    turns = scipy.linalg.hadamard(count) if count.bit_count() == 1 else scipy.linalg.dft(count)
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, (count, len(bins)))
    signals = np.stack([_low_peak(period, bins, *own) for own in zip(phases, turns.T, strict=True)], axis=1)
    signals = np.tile(signals * np.array(peaks)[:, None], periods)
    return np.asarray(signals[0, 0] if inputs is None else signals)


def _low_peak(period: int, bins: Index, phases: Real, turns: Complex) -> Real:
    """One input's period in each experiment, which `turns` all its lines alike. The highest peak is 1."""
    spectra = np.zeros((len(turns), period // 2 + 1), dtype=complex)
    best = np.full((len(turns), period), np.inf)
    for _ in range(_ROUNDS):  # Clip the peaks, then restore the amplitudes and keep the new phases.
        spectra[:, bins] = turns[:, None] * np.exp(1j * phases)
        signals = np.fft.irfft(spectra, period)
        peak = np.abs(signals).max()
        if peak < np.abs(best).max():
            best = signals
        phases = np.angle(turns.conj() @ np.fft.rfft(np.clip(signals, -_CLIPPED * peak, _CLIPPED * peak))[:, bins])
    return np.asarray(best / np.abs(best).max())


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
    order = whole_number(order, "order", 2)
    hold = whole_number(hold, "hold", 1)
    if order > _LONGEST_REGISTER:
        raise DataError(
            f"order is the length of the shift register, 2 to {_LONGEST_REGISTER}, not the period; got {order}."
        )
    _require_size(hold * (2**order - 1), periods)
    bits = scipy.signal.max_len_seq(order)[0]
    return np.tile(np.repeat(2.0 * bits - 1, hold), periods) * positive_number(amplitude, "amplitude")


def _require_size(period: int, periods: int) -> None:
    if period * whole_number(periods, "periods", 1) > MAX_SAMPLES:
        raise DataError(
            f"{periods} period(s) of {period} samples exceed the limit of {MAX_SAMPLES:,} samples. "
            "Ask for a shorter signal."
        )
