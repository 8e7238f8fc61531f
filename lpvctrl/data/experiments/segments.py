"""Welch's method for records that are not periodic: Hann windows that overlap by half, and the errors they add."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np
import scipy.signal

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real, whole_number
from lpvctrl.data.experiments.pooling import pooled, raised
from lpvctrl.data.experiments.records import EXCITATION, INPUT, Experiments
from lpvctrl.data.experiments.regression import Regression, Spectra, energy, side_by_side
from lpvctrl.data.responses.arrays import WithStd
from lpvctrl.errors import DataError
from lpvctrl.estimator.running import POOL, running_median

#: The correlation between the noise of two segments that overlap by half.
_OVERLAP = 1 / 6

#: The window correlates the noise of neighbouring lines, so that about this many hold one independent value.
_LINES_PER_VALUE = 2

#: By default a record is cut into at least so many segments, of at least so many samples.
_SEGMENTS = 8
_SHORTEST = 16

#: The experiments at a point must hold at least so many segments together.
_FEWEST = 4

#: The window's bias is this share of the second difference of the lines. It is 1/6 on a broad curve, and more on
#: a peak that the window has already blunted.
_BIAS = 1 / 4

#: Segments of twice the length keep a bias of this share of the change that they make. It is 1/3 on a broad curve,
#: and more on a peak that they blunt as well.
_BIAS_LEFT = 1 / 2

#: Noise alone gives a second difference above this many times the variance of a line about once in 1,000 times.
_NOISE_BEND = 21


@final
@dataclass(frozen=True, eq=False)
class Segments(Spectra):
    """Spectra whose blocks are windowed segments. `tilted` holds the same under the slope of the window.

    A window blunts a sharp peak, and one of twice the length does so four times less, for twice the variance. So
    `longer` holds such segments if the records allow, and each line is taken from the length that errs less there.
    """

    tilted: Complex
    longer: "Segments | None" = None

    advice = "Drive each input with noise of its own, and record more than {inputs} segments."

    @classmethod
    def of(cls, found: Experiments, length: int) -> "Segments":
        """The segments of `length` samples in each experiment."""
        bins = np.arange(1, (length + 1) // 2)
        own = cls._on_bins(found, length, bins)
        counts = [_count(record, 2 * length) for record in found.records]
        if min(counts) < 1 or sum(counts) < _FEWEST * found.widths[EXCITATION]:
            return own
        return replace(own, longer=cls._on_bins(found, 2 * length, 2 * bins))

    @classmethod
    def _on_bins(cls, found: Experiments, length: int, bins: Index) -> "Segments":
        angle = 2 * np.pi * np.arange(length) / length
        blocks = [_segment_spectra(record, (1 - np.cos(angle)) / 2, bins) for record in found.records]
        tilted = [_segment_spectra(record, np.sin(angle) / 2, bins) for record in found.records]
        counts = tuple(each.shape[1] for each in blocks)
        lines = bins.astype(float)
        return cls(side_by_side(blocks), lines, found.widths, counts, found.where, side_by_side(tilted))

    def on_lines(self, keep: Flags) -> "Segments":
        return replace(super().on_lines(keep), longer=self.longer and self.longer.on_lines(keep))

    def ratio(self, top: int, bottom: int) -> WithStd:
        own = super().ratio(top, bottom)
        if self.longer is None:
            return own
        return _surer([own], [self.longer.ratio(top, bottom)])[0]

    def left_factors(self, n_k: Complex, d_k: Complex) -> tuple[WithStd, WithStd]:
        own = super().left_factors(n_k, d_k)
        if self.longer is None:
            return own
        numerator, denominator = _surer(own, self.longer.left_factors(n_k, d_k))
        return numerator, denominator

    def variance(self, fit: Regression) -> Real | None:
        if self.spare_blocks < 1:
            return None
        variance = self._noise(fit)[:, None] * (fit.gain + self._overlap(fit.weights))
        bias = _window_bias(np.moveaxis(fit.response, 0, -1), variance, self.bins)
        return np.maximum(variance + bias, self._leakage(fit))

    def _noise(self, fit: Regression) -> Real:
        """The noise power in a segment, shape ``(rows, lines)``."""
        power = energy(fit.residual) / self.spare_blocks
        noise = pooled(power, self.spare_blocks, fit.size, self.bins, _LINES_PER_VALUE)

        # A sweep passes a line in a few segments, which then hold all of its leakage and distortion. So the noise
        # is found again, with each segment counting by its leverage h. The fit leaves 1 − h of a segment's noise.
        leverage = (np.abs(np.linalg.qr(self.instrument).Q) ** 2).sum(axis=2)
        shares = np.maximum(leverage * (1 - leverage), np.finfo(float).eps)
        power = energy(fit.residual * np.sqrt(leverage)[:, None]) / shares.sum(axis=1)
        counted = shares.sum(axis=1) ** 2 / ((shares**2).sum(axis=1) + TINY)
        averages = max(float(np.median(counted)) - self.widths[INPUT], 1)
        return raised(noise, pooled(power, averages, fit.size, self.bins, _LINES_PER_VALUE))

    def _overlap(self, weights: Complex) -> Real:
        """What the noise that neighbouring segments share adds to the gain, shape ``(n_u, lines)``.

        It is more for a sweep than for noise, because a sweep passes each line in one place.
        """
        products = (weights[:, 1:] * weights[:, :-1].conj()).real
        # The last segment of one experiment shares nothing with the first of the next.
        products[:, np.cumsum(self.counts)[:-1] - 1] = 0
        return np.asarray(2 * _OVERLAP * products.sum(axis=1).T)

    def _leakage(self, fit: Regression) -> Real:
        """The squared error from the output's lag behind the input, which puts it elsewhere under the window.

        To first order that is the slope of the response times the spectrum under the slope of the window. It shows
        in no residual where only one segment is excited, as at the start of a sweep.
        """
        if len(self.bins) < 2:
            return np.zeros(1)
        slope = np.gradient(fit.misfit, self.bins, axis=0)
        return np.moveaxis(np.abs(slope @ self.tilted @ fit.weights) ** 2, 0, -1)


def segment_length(segment: int | None, found: list[Experiments]) -> int:
    """The samples in a segment, after checking that the records at each point hold enough segments."""
    shortest = min(record.shape[1] for each in found for record in each.records)
    if segment is None:
        length = max(_SHORTEST, 2 ** int(np.log2(shortest / _SEGMENTS)))
    else:
        length = whole_number(segment, "segment", 8)
    remedy = "Record for longer, give a shorter segment, or give the period of a periodic excitation."
    if shortest < length:
        raise DataError(f"The shortest record has {shortest} samples, too few for a segment of {length}. {remedy}")
    for each in found:
        count = sum(_count(record, length) for record in each.records)
        if count < _FEWEST:
            raise DataError(
                f"The {len(each.records)} record(s) at {each.where} hold {count} segment(s) of {length} samples, "
                f"too few to average {_FEWEST}. {remedy} Several runs at one point count together with "
                "average=True."
            )
    return length


def _count(record: Real, length: int) -> int:
    """How many segments of this `length` the record holds."""
    return int((record.shape[1] - length) // (length // 2) + 1)


def _surer(short: Sequence[WithStd], long: Sequence[WithStd]) -> list[WithStd]:
    """Responses from `short` and from `long` segments, joined line by line. All entries of a line choose alike."""
    long_stds = []
    advantage = np.zeros(short[0][0].shape[-1])
    for (values, std), (long_values, long_std) in zip(short, long, strict=True):
        assert std is not None and long_std is not None
        long_stds.append(np.hypot(long_std, _BIAS_LEFT * np.abs(long_values - values)))
        advantage += np.log((std + TINY) / (long_stds[-1] + TINY)).sum(axis=(0, 1))
    takes_long = advantage > 0
    return [
        (np.where(takes_long, long_values, values), np.where(takes_long, long_std, np.asarray(std)))
        for (values, std), (long_values, _), long_std in zip(short, long, long_stds, strict=True)
    ]


def _segment_spectra(record: Real, window: Real, bins: Index) -> Complex:
    """The spectra of the segments, shape ``(channels, segments, lines)``, with the phase of the record's start."""
    length = len(window)
    step = length // 2
    pieces = np.lib.stride_tricks.sliding_window_view(scipy.signal.detrend(record), length, axis=1)[:, ::step]
    spectra = np.fft.rfft(pieces * window)[..., bins]
    starts = step * np.arange(pieces.shape[1])
    return np.asarray(spectra * np.exp(-2j * np.pi * (np.outer(starts, bins) % length) / length))


def _window_bias(response: Complex, variance: Real, bins: Real) -> Real:
    """The squared bias of each line, as far as it stands out of the noise. Lines are along the last axis.

    The window averages the response over its neighbours, so it blunts a peak and lifts a steep slope. More
    segments do not reduce that error.
    """
    inner = np.flatnonzero(bins[2:] - bins[:-2] == 2) + 1
    if not inner.size:
        return np.zeros(variance.shape)
    bend = np.abs(response[..., inner - 1] - 2 * response[..., inner] + response[..., inner + 1]) ** 2
    # On a blunted peak the variance is itself mostly leakage, so the noise is judged by the lines round it.
    around = running_median(variance.reshape(-1, len(bins)), POOL).reshape(variance.shape)
    noise = np.minimum(variance, around)[..., inner]
    # Neighbouring lines share this error, so averaging them gains less than it does for noise.
    bias = _LINES_PER_VALUE * _BIAS**2 * np.where(bend > _NOISE_BEND * noise, bend, 0)
    # A line without two neighbours takes the bias of the next line that has them.
    return np.asarray(bias[..., np.minimum(np.searchsorted(inner, np.arange(len(bins))), len(inner) - 1)])
