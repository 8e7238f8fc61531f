"""The spectra of step and pulse tests.

A step has no Fourier transform, but its increments have one, and the plant relates those of u and y as it relates
the signals. That needs all the increments: the record must start at rest, and is continued beyond its end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np
import scipy.fft
import scipy.ndimage

from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.data.experiments.pooling import pooled, raised
from lpvctrl.data.experiments.records import EXCITATION, Experiments
from lpvctrl.data.experiments.regression import ABOVE_NOISE, Regression, Spectra, energy, side_by_side
from lpvctrl.data.experiments.settling import Settling
from lpvctrl.errors import DataError, warn

#: The excitation must be held for at least so many samples at the end.
_SHORTEST_HOLD = 16

#: It moves if it leaves its level by this share of its range, and by so many standard deviations of its noise.
_MOVE_SHARE = 0.02
_MOVE_SIGMAS = 8

#: A signal is not at rest if it has a trend of so many times its scatter, which over the whole record would make
#: up this share of its range.
_TREND_SIGMAS = 6
_TREND_SHARE = 0.1

#: A signal still moves at the end if it spreads there by this share of its range, and by this many times its
#: change from one sample to the next. The record is then too short if its lowest line has this relative std.
_UNSETTLED_SHARE = 0.04
_UNSETTLED_STEPS = 1.5
_UNSETTLED_STD = 0.2

#: The lowest line has one period in this many times the longest record, so that it shows the static gain.
_LONGEST_PERIOD = 4

#: Several moves cancel each other on some lines, which then hold only noise. Such a line has under this share of
#: the median power of so many lines round it.
_CANCELLED = 0.05
_NEIGHBOURS = 9

#: An excitation looks like steps or pulses if, for this share of the time, it stays within this share of its range
#: for this share of the record.
_HELD_TIME = 0.8
_HELD_RANGE = 0.1
_HELD_SPAN = 0.01


@final
@dataclass(frozen=True, eq=False)
class Transients(Spectra):
    """Spectra with one block an experiment: the increments of its record. `std` is that of each value."""

    std: Real

    advice = (
        "A step or pulse test needs at least {inputs} records, such as one for each input. Cut a log in which the "
        "inputs move in turn into pieces that each start at rest."
    )

    @classmethod
    def of(cls, found: Experiments, length: int, bins: Real) -> "Transients":
        """The experiments on the lines that have `bins` periods in `length` samples."""
        # Each input counts by how hard it is driven, so the noise on one that rests is no move.
        ranges = np.max([np.ptp(record, axis=1) for record in found.records], axis=0)
        driven = found.widths[EXCITATION]
        values = []
        stds = []
        for record in found.records:
            start, stop = _moving_part(record[:driven], ranges[:driven], found.where)
            _warn_of_trend(record[:, :start], ranges / record.shape[1], found.where)
            # The faster modes get the first half of the last hold in which to die out.
            late = (record.shape[1] - stop) // 2
            channels = [
                _increments(signal, start, late, length, bins, measured=i >= driven)
                for i, signal in enumerate(record)
            ]
            spectrum = np.array([value for value, _ in channels])
            std = np.array([std for _, std in channels])
            is_vague = std[:, 0] > _UNSETTLED_STD * np.abs(spectrum[:, 0])
            _warn_of_early_end(record[is_vague, -late:], ranges[is_vague], found.where)
            values.append(spectrum[:, None])
            stds.append(std[:, None])
        counts = (1,) * len(values)
        return cls(side_by_side(values), bins, found.widths, counts, found.where, side_by_side(stds))

    def least_power(self, threshold: float) -> Real:
        # The increments of a step are as strong on all lines, and so is a short pulse itself.
        power = (np.abs(self.signals[EXCITATION]) ** 2).mean(axis=2)
        rising = self.bins[:, None] ** 2
        strongest = np.minimum(power.max(axis=0), rising * (power / rising).max(axis=0))
        noise = (self.std[:, : self.widths[EXCITATION]] ** 2).mean(axis=2)
        usual = scipy.ndimage.median_filter(power, (_NEIGHBOURS, 1), mode="nearest")
        return np.maximum.reduce([threshold**2 * strongest, ABOVE_NOISE * noise, _CANCELLED * usual])

    def variance(self, fit: Regression) -> Real:
        # Feedback correlates the noise of the channels. The sum of their stds holds for any correlation.
        noise = (np.abs(fit.misfit) @ self.std) ** 2
        variance = np.moveaxis(noise @ np.abs(fit.weights) ** 2, 0, -1)
        if self.spare_blocks < 1:
            return variance
        # Runs may differ by more than their noise, as a step up and a step down do on a plant that is not linear.
        between = pooled(energy(fit.residual) / self.spare_blocks, self.spare_blocks, fit.size, self.bins)
        return raised(variance, between[:, None] * fit.gain)


def transient_lines(found: Sequence[Experiments]) -> tuple[int, Real]:
    """The length of the shortest record, and the number of periods that each line has in it.

    Whole numbers give lines with independent noise. Below them lie a few more, an octave apart.
    """
    lengths = [record.shape[1] for each in found for record in each.records]
    octaves = round(np.log2(_LONGEST_PERIOD * max(lengths) / min(lengths)))
    return min(lengths), np.r_[2.0 ** np.arange(-octaves, 0), np.arange(1, min(lengths) // 2 + 1)]


def looks_transient(found: Experiments, signal: int = EXCITATION) -> bool:
    """Whether a `signal`, by default the excitation, consists of a few steps or pulses in every experiment."""
    records = found.of_signal(signal)
    ranges = np.max([np.ptp(each, axis=1, keepdims=True) for each in records], axis=0)
    for each in records:
        span = 2 + int(_HELD_SPAN * each.shape[1])
        spread = scipy.ndimage.maximum_filter1d(each, span) - scipy.ndimage.minimum_filter1d(each, span)
        if (spread < _HELD_RANGE * ranges).all(axis=0).mean() < _HELD_TIME:
            return False
    return True


def _moving_part(excitation: Real, ranges: Real, where: str) -> tuple[int, int]:
    """The first sample at which the excitation has moved, and the first from which it stays level."""
    end = excitation[:, -_SHORTEST_HOLD:]
    tolerance = np.maximum(_MOVE_SHARE * ranges, _MOVE_SIGMAS * end.std(axis=1))[:, None]
    left_start = np.flatnonzero((np.abs(excitation - excitation[:, :1]) > tolerance).any(axis=0))
    short_of_end = np.flatnonzero((np.abs(excitation - excitation[:, -1:]) > tolerance).any(axis=0))
    if not left_start.size or not short_of_end.size or short_of_end[-1] >= excitation.shape[1] - _SHORTEST_HOLD:
        raise DataError(
            f"A record at {where} shows no step or pulse after which the excitation is held for at least "
            f"{_SHORTEST_HOLD} samples. With transient=True a record must start at rest, before the first move, "
            "and go on until the response has nearly settled. Cut it at the end of a hold or, for noise or a "
            "periodic excitation, leave transient out."
        )
    return int(left_start[0]), int(short_of_end[-1]) + 1


def _warn_of_trend(rest: Real, steepest: Real, where: str) -> None:
    """Warn if a signal moves during its `rest`. At the slope `steepest` it would cross its range in the record."""
    count = rest.shape[1]
    if count < _SHORTEST_HOLD:
        return
    time = np.arange(count) - (count - 1) / 2
    slope = rest @ time / (time @ time)
    scatter = (rest - np.outer(slope, time)).std(axis=1)
    if ((np.abs(slope) * count > _TREND_SIGMAS * scatter) & (np.abs(slope) > _TREND_SHARE * steepest)).any():
        warn(
            f"A record at {where} does not start at rest: a signal drifts before the first move. What it would "
            "have done anyway counts as the plant's response, so the lowest lines may be wrong by more than their "
            "std. Wait for the plant to settle, or subtract the trend."
        )


def _warn_of_early_end(end: Real, ranges: Real, where: str) -> None:
    """Warn if a signal still moves at the `end` of its record. Only those with a vague lowest line are given."""
    least = np.maximum(_UNSETTLED_SHARE * ranges, _UNSETTLED_STEPS * np.diff(end).std(axis=1))
    if (end.std(axis=1) > least).any():
        warn(
            f"A record at {where} ends before the response has settled, so the lowest lines are a guess, and a "
            "stable plant can look integrating. Record for longer after the last move: until the output is level, "
            "which takes some five time constants, or has long been a straight ramp if the plant integrates."
        )


def _increments(
    signal: Real, early: int, late: int, length: int, bins: Real, measured: bool
) -> tuple[Complex, Real]:
    """The spectrum of a signal's increments, and its std. Its first `early` and last `late` samples are quiet.

    A `measured` signal may have been rounded, whereas the steps of an excitation are true.
    """
    angles = 2 * np.pi * bins / length
    settling = Settling.of(signal, early, late, angles)
    steps = np.diff(signal, prepend=signal[:early].mean(), append=signal[-late:].mean())
    values = _transform(steps, length, bins) + settling.onward * np.exp(-1j * angles * len(signal))

    own = len(signal) * settling.noise * (2 * np.sin(angles / 2)) ** 2
    shared = settling.doubt + sum(_level_variance(settling.noise, angles, count) for count in (early, late))
    if measured:
        of_line, of_level = _rounding(signal, angles)
        own += of_line
        shared += 2 * of_level

    # A design averages neighbouring lines, which does not reduce an error that they share. So such an error counts
    # once for each line, up to an octave higher, on which it is the main one. The lines below the first whole
    # period share all their noise.
    own[bins < 1] *= np.count_nonzero(bins < 1)
    sharing = np.cumsum(shared / (shared + own + TINY))
    octave_up = np.searchsorted(bins, 2 * np.maximum(bins, 1), side="right") - 1
    return values, np.sqrt(own + shared * np.maximum(sharing[octave_up], 1))


def _transform(samples: Real, length: int, bins: Real) -> Complex:
    """The Fourier transform on the lines that have `bins` periods in `length` samples."""
    time = np.arange(len(samples))
    low = [samples @ np.exp(-2j * np.pi * each * time / length) for each in bins[bins < 1]]
    folded = np.bincount(time % length, weights=samples)
    return np.concatenate([low, scipy.fft.rfft(folded)[1:]])


def _level_variance(noise: Real, angles: Real, count: int) -> Real:
    """For each line, the variance that the `noise` above it leaves in the mean of `count` samples.

    Slower noise moves the level and the samples beside it alike, so it is no error of the level.
    """
    passed = (np.sin(count * angles / 2) / (count * np.sin(angles / 2))) ** 2
    parts = noise * passed * np.diff(angles, prepend=0) / np.pi
    return np.cumsum(parts[::-1])[::-1]


def _rounding(signal: Real, angles: Real) -> tuple[Real, float]:
    """The variance that a coarse sensor adds to each line, and to a level.

    The quiet stretches may not show it, because a rounded signal stands still there. A jump between two readings
    that each last for half a period of a line comes at a random phase of that line.
    """
    steps = np.diff(signal)
    times = np.flatnonzero(steps)
    if not times.size:
        return np.zeros(len(angles)), 0.0
    resolution = np.abs(steps[times]).min()
    dwell = np.diff(times, prepend=-1, append=len(steps))
    isolation = np.sort(np.minimum(dwell[:-1], dwell[1:]))
    isolated = len(times) - np.searchsorted(isolation, np.pi / angles)
    return resolution**2 * isolated, float(resolution**2 / 12)
