"""From time records to their spectra, on the lines that the experiments excite."""

from dataclasses import replace

import numpy as np
import scipy.ndimage
import scipy.signal

from lpvctrl.common.checks import Complex, Flags, Real, positive_number, whole_number
from lpvctrl.data.experiments.records import Experiments
from lpvctrl.data.experiments.regression import Spectra, own_shares
from lpvctrl.errors import DataError, warn

#: A periodic line counts as excited from this many times the power of its noise.
_ABOVE_NOISE = 20

#: Dropping lines is worth a warning if less than this share is left.
_MOST = 0.8

#: Inputs that are not periodic are suspect if less than this share of their power is their own: it may be noise.
_ALIKE = 0.05

#: By default a record is cut into at least so many segments, of at least so many samples.
_SEGMENTS, _SHORTEST = 8, 16

#: Four segments that overlap by half take this many times the length of one.
_FOUR_SEGMENTS = 2.5

#: A period can be checked on a record of this many periods.
_CHECKABLE = 1.25

#: A drift is sought in at least so many differences between periods. It is plain if their mean has the given
#: multiple of the power on the next few lines.
_FEWEST_CHANGES, _PLAIN_DRIFT, _NEXT_LINES = 32, 30, 12

#: The lines over which the noise of a periodic excitation is averaged.
_NOISE_LINES = 31


def excited_spectra(
    found: list[Experiments],
    dt: float,
    period: int | None,
    skip: int,
    segment: int | None,
    threshold: float,
) -> tuple[Real, list[Spectra]]:
    """The lines in rad/s that are excited at every point, and each point's spectra on them."""
    if positive_number(threshold, "threshold") >= 1:
        raise DataError(f"threshold is a share of the strongest line, below 1; got {threshold!r}.")
    if period is None:
        length = _segment_length(segment, min(record.shape[1] for each in found for record in each.records))
    elif segment is not None:
        raise DataError("Got both period and segment. Give period for a periodic excitation, else segment.")
    else:
        length, skip = whole_number(period, "period (in samples)", 3), whole_number(skip, "skip")
    spectra = [_spectra(each, length, None if period is None else skip) for each in found]
    excited = np.array([_excited(each, threshold) for each in spectra])
    keep = excited.all(axis=0)
    if not keep.any():
        raise DataError(
            "No frequency line is excited above the noise in every record. Use the same excitation at all "
            "points, or estimate them one by one and join the results."
        )
    if keep.sum() < _MOST * excited.sum(axis=1).max():
        warn(
            f"The records excite different lines. Only the {keep.sum()} that all share were kept, of up to "
            f"{excited.sum(axis=1).max()}."
        )
    bins = np.flatnonzero(keep)
    if period is None and len(bins) < _MOST * (bins[-1] - bins[0] + 1):
        warn(
            "The spectrum of the excitation has gaps, so lines beside them show their neighbours' response. "
            "If the excitation is periodic, pass period=; otherwise use a shorter segment."
        )
    omega = 2 * np.pi * (bins + 1) / (length * dt)
    return omega, [replace(each, signals=tuple(signal[keep] for signal in each.signals)) for each in spectra]


def _spectra(found: Experiments, length: int, skip: int | None) -> Spectra:
    """The spectra of periods after the first `skip`, or of segments if that is None."""
    if skip is None:
        blocks = [_segments(record, length) for record in found.records]
    else:
        # Each input counts by how hard it is driven, so one that rests in an experiment shows no false period.
        units = np.max([record[: found.widths[0]].std(axis=1, keepdims=True) for record in found.records], axis=0)
        blocks = [_periods(record, length, skip, units, found.where) for record in found.records]
    signals = np.split(np.moveaxis(np.concatenate(blocks, axis=1), -1, 0), np.cumsum(found.widths)[:-1], axis=1)
    return Spectra(tuple(signals), np.array([block.shape[1] for block in blocks]), skip is not None, found.where)


def _segment_length(segment: int | None, shortest: int) -> int:
    length = (
        max(_SHORTEST, 2 ** int(np.log2(shortest / _SEGMENTS)))
        if segment is None
        else whole_number(segment, "segment", 8)
    )
    if shortest < _FOUR_SEGMENTS * length:
        raise DataError(
            f"The shortest record has {shortest} samples, too few to average four segments of {length}. "
            "Record for longer, give a shorter segment, or give the period of a periodic excitation."
        )
    return length


def _segments(record: Real, length: int) -> Complex:
    pieces = np.lib.stride_tricks.sliding_window_view(scipy.signal.detrend(record), length, axis=1)
    window = scipy.signal.get_window("hann", length)
    return np.fft.rfft(pieces[:, :: length // 2] * window)[..., 1 : (length + 1) // 2]


def _periods(record: Real, period: int, skip: int, units: Real, where: str) -> Complex:
    count = record.shape[1] // period - skip
    if count < 1:
        raise DataError(
            f"The record at {where} has {record.shape[1]} samples, but dropping {skip} period(s) of {period} "
            f"and keeping one needs {(skip + 1) * period}. Record more periods or, if the record starts in "
            "steady state, pass skip=0."
        )
    start = skip * period
    _require_period(record[: len(units), start if count > 1 else 0 :] / units, period, where)
    steady = np.array([_without_drift(signal, period) for signal in record[:, start : start + count * period]])
    return np.fft.rfft(steady.reshape(len(record), count, period))[..., 1:]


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
            + "Give its period in samples, or leave period out if it is not periodic."
        )


def _without_drift(signal: Real, period: int) -> Real:
    """Remove offset and any plain ramp, which is alike in all periods and so would not show in the std."""
    signal = signal - signal.mean()
    change = signal[period:] - signal[:-period]
    if len(change) < _FEWEST_CHANGES:
        return signal
    power = np.abs(np.fft.rfft(change)[: 1 + _NEXT_LINES]) ** 2
    if power[0] <= _PLAIN_DRIFT * power[1:].mean():
        return signal
    return np.asarray(signal - change.mean() / period * np.arange(len(signal)))


def _excited(spectra: Spectra, threshold: float) -> Flags:
    """The lines on which every channel of the excitation has enough power that the others do not explain."""
    blocks, experiments = spectra.signals[0], len(spectra.counts)
    steady, (_, channels, count) = spectra.steady(blocks), blocks.shape
    power = (np.abs(steady) ** 2).mean(axis=2)
    least = threshold**2 * power.max(axis=0)
    if spectra.periodic and count > experiments:
        scatter = (np.abs(blocks - steady) ** 2).sum(axis=2) / (count - experiments)
        noise = scipy.ndimage.uniform_filter1d(scatter, _NOISE_LINES, axis=0) * experiments / count
        least = np.maximum(least, _ABOVE_NOISE * noise)
    own = own_shares(steady)
    driven, apart = power > least, (own * power > least).all(axis=1)
    if channels == 1 or not driven.any():
        return np.asarray(apart)
    if 2 * apart.sum() <= driven.all(axis=1).sum() or not (spectra.periodic or count > channels):
        needs = (
            f"A periodic excitation needs at least {channels} experiments that drive the inputs in different "
            f"combinations, all on the same lines: use multisine(..., inputs={channels}), or drive one at a time."
            if spectra.periodic
            else f"Drive each input with noise of its own, and record more than {channels} segments."
        )
        raise DataError(
            f"The {experiments} experiment(s) at {spectra.where} do not tell the {channels} inputs apart. {needs}"
        )
    if apart.sum() < _MOST * driven.any(axis=1).sum():
        warn(
            f"The experiments at {spectra.where} tell the inputs apart on only {apart.sum()} of the "
            f"{driven.any(axis=1).sum()} excited lines. The others were dropped. "
            "Drive all inputs on the same lines."
        )
    if not spectra.periodic and np.median(own[apart].min(axis=1)) < _ALIKE * (1 - (channels - 1) / count):
        warn(
            f"The experiments at {spectra.where} barely tell the inputs apart. If what differs between them is "
            "noise of the measurement, the estimate is wrong. Drive each input with noise of its own."
        )
    return np.asarray(apart)
