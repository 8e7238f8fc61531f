"""The spectra of the periods of a record, free of drift.

A record of M periods is transformed as a whole. Every M-th bin is then a line of the excitation, and the bins
between hold only noise and drift. A signal that wanders does not end where it began, and that jump leaks into all
bins alike. Transformed one by one, each period would have a jump of its own. The whole record has only one, and
the bins between the lines measure it (Pintelon and Schoukens, 2012, on periodic excitations).
"""

from dataclasses import dataclass
from typing import final

import numpy as np
import scipy.fft
import scipy.ndimage

from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.data.experiments.pooling import pooled
from lpvctrl.data.experiments.records import EXCITATION, INPUT, Experiments
from lpvctrl.data.experiments.regression import ABOVE_NOISE, Regression, Spectra, energy, side_by_side
from lpvctrl.errors import DataError

#: The lines over which the noise of the excitation is averaged.
_NOISE_LINES = 31

#: A period can be checked on a record of this many periods.
_CHECKABLE = 1.25

#: A drift is a polynomial of at most this degree. It is plain if its highest term has so many standard errors.
_DEGREE = 3
_PLAIN = 5

#: A drift is sought only in at least so many bins between the lines.
_FEWEST_BINS = 16

#: The noise counts as level over so many bins, or over this share of the frequency if that is more.
_BAND_BINS = 6
_BAND_SHARE = 0.4

#: The drift and the noise are estimated from each other so many times.
_ROUNDS = 5


@final
@dataclass(frozen=True, eq=False)
class Periods(Spectra):
    """Spectra whose blocks are the periods of a periodic excitation."""

    advice = (
        "A periodic excitation needs at least {inputs} experiments that drive the inputs in different "
        "combinations, all on the same lines: use multisine(..., inputs={inputs}), or drive one at a time."
    )

    @classmethod
    def of(cls, found: Experiments, period: int, skip: int) -> "Periods":
        """The periods of each experiment after its first `skip`."""
        # Each input counts by how hard it is driven, so one that rests in an experiment shows no false period.
        units = np.max([each.std(axis=1, keepdims=True) for each in found.of_signal(EXCITATION)], axis=0)
        blocks = [_period_spectra(record, period, skip, units, found.where) for record in found.records]
        bins = np.arange(1.0, period // 2 + 1)
        return cls(side_by_side(blocks), bins, found.widths, tuple(each.shape[1] for each in blocks), found.where)

    def steady(self, blocks: Complex) -> Complex:
        """`blocks` with each period replaced by the mean of its experiment."""
        sums = np.add.reduceat(blocks, np.cumsum(self.counts) - self.counts, axis=-1)
        return np.repeat(sums / self.counts, self.counts, axis=-1)

    def least_power(self, threshold: float) -> Real:
        excitation = self.signals[EXCITATION]
        periods = sum(self.counts)
        experiments = len(self.counts)
        scatter = energy(excitation - self.steady(excitation)).T / max(periods - experiments, 1)
        noise = scipy.ndimage.uniform_filter1d(scatter, _NOISE_LINES, axis=0) * experiments / periods
        return np.maximum(super().least_power(threshold), ABOVE_NOISE * noise)

    def variance(self, fit: Regression) -> Real | None:
        if self.spare_blocks < 1:
            return None
        noise = pooled(energy(fit.residual) / self.spare_blocks, self.spare_blocks, fit.size, self.bins)
        spare_experiments = len(self.counts) - self.widths[INPUT]
        if spare_experiments > 0:
            # Distortion repeats with every period, and shows only between experiments.
            between = energy(self.steady(fit.residual)) / spare_experiments
            noise = np.maximum(noise, pooled(between, spare_experiments, fit.size, self.bins))
        return noise[:, None] * fit.gain


def _period_spectra(record: Real, period: int, skip: int, units: Real, where: str) -> Complex:
    """The spectra of the periods after the first `skip`, shape ``(channels, periods, lines)``.

    Their mean is the spectrum of the mean period, and their scatter is the noise within half a line. The first
    channels are the excitation, whose sizes are the `units`.
    """
    count = record.shape[1] // period - skip
    if count < 1:
        raise DataError(
            f"The record at {where} has {record.shape[1]} samples, but dropping {skip} period(s) of {period} "
            f"and keeping one needs {(skip + 1) * period}. Record more periods or, if the record starts in "
            "steady state, pass skip=0."
        )
    start = skip * period
    excitation = record[: len(units)] / units
    # A single period can be compared only with those that are dropped.
    _require_period(excitation[:, start:] if count > 1 else excitation, period, where)
    steady = record[:, start : start + count * period]
    whole = scipy.fft.fft([signal - _drift(signal, count) for signal in steady - steady.mean(axis=1)[:, None]])

    # A short inverse transform of the bins round a line gives that line's value in each period.
    lines = count * np.arange(1, period // 2 + 1)
    offsets = np.rint(scipy.fft.fftfreq(count) * count).astype(int)
    return np.asarray(scipy.fft.ifft(whole[:, offsets[:, None] + lines], axis=1))


def _require_period(signals: Real, period: int, where: str) -> None:
    if signals.shape[1] < _CHECKABLE * period + 2:
        return
    lags = (period, period - 1, period + 1)
    mismatch = {lag: np.var(signals[:, lag:] - signals[:, :-lag], axis=1).sum() for lag in lags}
    best = min(mismatch, key=lambda lag: mismatch[lag])
    nearby = mismatch[best] < 0.5 * mismatch[period]
    if nearby or mismatch[period] > np.var(signals, axis=1).sum():
        raise DataError(
            f"The excitation at {where} does not repeat every {period} samples"
            + (f"; {best} fits better. " if nearby else ". ")
            + "Give its period in samples, or leave period out if it is not periodic. "
            + "For a step or pulse test, pass transient=True."
        )


def _drift(signal: Real, periods: int) -> Real:
    """The polynomial in time that explains the bins between the lines, or zero if none is plain."""
    bins = np.arange(1, len(signal) // 2 + 1)
    bins = bins[bins % periods != 0]
    if len(bins) < _FEWEST_BINS:
        return np.zeros(len(signal))
    shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(signal)), _DEGREE)[:, 1:]
    leakage = scipy.fft.rfft(shapes, axis=0)[bins]
    spectrum = scipy.fft.rfft(signal)[bins]
    for degree in range(_DEGREE, 0, -1):
        coefficients, last_error = _fit_in_coloured_noise(leakage[:, :degree], spectrum)
        if abs(coefficients[-1]) > _PLAIN * last_error:
            return np.asarray(shapes[:, :degree] @ coefficients)
    return np.zeros(len(signal))


def _fit_in_coloured_noise(columns: Complex, spectrum: Complex) -> tuple[Real, float]:
    """The real coefficients of the `columns` that explain the `spectrum`, and the standard error of the last.

    Each band of bins is weighted by the power that the fit leaves in it.
    """
    edges = [0]
    while (edge := edges[-1] + max(_BAND_BINS, int(_BAND_SHARE * edges[-1]))) <= len(spectrum) - _BAND_BINS:
        edges.append(edge)
    widths = np.diff([*edges, len(spectrum)])
    rounding = np.finfo(float).eps * np.abs(spectrum).max() + TINY
    coefficients = np.zeros(columns.shape[1])
    for _ in range(_ROUNDS):
        power = np.add.reduceat(np.abs(spectrum - columns @ coefficients) ** 2, edges) / widths
        # The real and the imaginary part each hold half of the power.
        std = np.repeat(np.sqrt(power / 2) + rounding, widths)
        weighted = np.column_stack([columns, spectrum]) / std[:, None]
        triangle = np.linalg.qr(np.vstack([weighted.real, weighted.imag])).R
        coefficients = np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])
    return coefficients, float(1 / abs(triangle[-2, -2]))
