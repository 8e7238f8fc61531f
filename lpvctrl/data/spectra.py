"""Spectra of time records, and the frequency responses between them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.signal
import scipy.special

from lpvctrl.common.checks import Complex, Flags, Real, format_point, positive_number, whole_number
from lpvctrl.errors import DataError, warn

#: How much Hann windows that overlap by half raise the variance above that of independent ones.
_OVERLAP = 1 + 2 / 36

#: Lines are pooled until the noise power rests on this many averages. The std is then known to 7 %, and a 99 %
#: disk drawn as for a known variance misses 1.2 % of the time; from three periods it would miss 18 %.
_AVERAGES = 50

#: A line's noise counts as higher than its neighbours' if chance would give as much less often than this.
_CHANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Spectra:
    """The spectra of one experiment, of shape ``(signals, blocks, lines)``; signal 0 is the excitation.

    A block is a period, or a windowed segment of a record that is not periodic.
    """

    blocks: Complex
    periodic: bool

    def ratio(self, top: Complex, bottom: Complex) -> tuple[Complex, Real | None]:
        """The response from `bottom` to `top`, each ``(blocks, lines)``, and its std.

        Both are first correlated with the excitation, so noise that is independent of it averages out
        even when feedback carries it to both.
        """
        count = len(top)
        instrument = np.ones(top.shape) if self.periodic else self.blocks[0].conj()
        drive = (instrument * bottom).sum(axis=0)
        response = (instrument * top).sum(axis=0) / drive
        if count == 1:
            return response, None
        noise = _pooled((np.abs(top - response * bottom) ** 2).sum(axis=0) / (count - 1), count - 1)
        variance = noise * (np.abs(instrument) ** 2).sum(axis=0) / np.abs(drive) ** 2
        return response, np.sqrt(variance if self.periodic else variance * _OVERLAP)


def _pooled(power: Real, averages: int) -> Real:
    """The noise power on each line, from estimates that each rest on so many independent `averages`.

    A line whose own estimate is too high for its neighbours' level keeps it.
    """
    width = min(2 * math.ceil((_AVERAGES / averages - 1) / 2) + 1, len(power))
    local = np.convolve(power, np.ones(width), "same") / np.convolve(np.ones(len(power)), np.ones(width), "same")
    chance = scipy.special.gammainccinv(averages, _CHANCE) / averages
    return np.where(power > chance * local, power, local)


def stack_estimates(
    estimates: list[tuple[Complex, Real | None]], join: Callable[[list[Any]], Any] = np.stack
) -> tuple[Complex, Real | None]:
    """The estimates as one array, by default along a new first axis. There is a std only if each has one."""
    spreads = [std for _, std in estimates if std is not None]
    if 0 < len(spreads) < len(estimates):
        warn(f"Only {len(spreads)} of the {len(estimates)} responses have a std, so the result has none.")
    return join([row for row, _ in estimates]), join(spreads) if len(spreads) == len(estimates) else None


def excited_spectra(
    records: list[Real],
    points: Real,
    dt: float,
    period: int | None,
    skip: int,
    segment: int | None,
    threshold: float,
) -> tuple[Real, list[Spectra]]:
    """The lines in rad/s that every experiment excites, and each experiment's spectra on them."""
    if positive_number(threshold, "threshold") >= 1:
        raise DataError(f"threshold is a share of the strongest line, below 1; got {threshold!r}.")
    names = [format_point(point) for point in points]
    if period is None:
        length = _segment_length(segment, min(record.shape[1] for record in records))
        blocks = [_segments(record, length) for record in records]
    elif segment is not None:
        raise DataError("Got both period and segment. Give period for a periodic excitation, else segment.")
    else:
        length, skip = whole_number(period, "period (in samples)", 3), whole_number(skip, "skip")
        blocks = [_periods(record, length, skip, name) for record, name in zip(records, names, strict=True)]
    excited = np.array([_excited(block[0], period is not None, threshold) for block in blocks])
    keep = excited.all(axis=0)
    if not keep.any():
        raise DataError(
            "No frequency line is excited above the noise in every record. Use the same excitation at all "
            "points, or estimate them one by one and join the results."
        )
    if keep.sum() < 0.8 * excited.sum(axis=1).max():
        warn(
            f"The records excite different lines. Only the {keep.sum()} that all share were kept, of up to "
            f"{excited.sum(axis=1).max()}."
        )
    bins = np.flatnonzero(keep)
    if period is None and len(bins) < 0.8 * (bins[-1] - bins[0] + 1):
        warn(
            "The spectrum of the excitation has gaps, so lines beside them show their neighbours' response. "
            "If the excitation is periodic, pass period=; otherwise use a shorter segment."
        )
    omega = 2 * np.pi * (bins + 1) / (length * dt)
    return omega, [Spectra(block[..., keep], period is not None) for block in blocks]


def _segment_length(segment: int | None, shortest: int) -> int:
    length = max(16, 2 ** int(np.log2(shortest / 8))) if segment is None else whole_number(segment, "segment", 8)
    if shortest < 2.5 * length:
        raise DataError(
            f"The shortest record has {shortest} samples, too few to average four segments of {length}. "
            "Record for longer, give a shorter segment, or give the period of a periodic excitation."
        )
    return length


def _segments(record: Real, length: int) -> Complex:
    pieces = np.lib.stride_tricks.sliding_window_view(scipy.signal.detrend(record), length, axis=1)
    window = scipy.signal.get_window("hann", length)
    return np.fft.rfft(pieces[:, :: length // 2] * window)[..., 1 : (length + 1) // 2]


def _periods(record: Real, period: int, skip: int, where: str) -> Complex:
    count = record.shape[1] // period - skip
    if count < 1:
        raise DataError(
            f"The record at {where} has {record.shape[1]} samples, but dropping {skip} period(s) of {period} "
            f"and keeping one needs {(skip + 1) * period}. Record more periods or, if the record starts in "
            "steady state, pass skip=0."
        )
    start = skip * period
    _require_period(record[0, start if count > 1 else 0 :], period, where)
    steady = np.array([_without_drift(signal, period) for signal in record[:, start : start + count * period]])
    return np.fft.rfft(steady.reshape(len(record), count, period))[..., 1:]


def _require_period(signal: Real, period: int, where: str) -> None:
    if len(signal) < 1.25 * period + 2:
        return
    mismatch = {lag: np.var(signal[lag:] - signal[:-lag]) for lag in (period, period - 1, period + 1)}
    best = min(mismatch, key=lambda lag: mismatch[lag])
    nearby = mismatch[best] < 0.5 * mismatch[period]
    if nearby or mismatch[period] > np.var(signal):
        raise DataError(
            f"The excitation at {where} does not repeat every {period} samples"
            + (f"; {best} fits better. " if nearby else ". ")
            + "Give its period in samples, or leave period out if it is not periodic."
        )


def _without_drift(signal: Real, period: int) -> Real:
    """Remove offset and any plain ramp, which is alike in all periods and so would not show in the std."""
    signal = signal - signal.mean()
    change = signal[period:] - signal[:-period]
    if len(change) < 32:
        return signal
    power = np.abs(np.fft.rfft(change)[:13]) ** 2
    if power[0] <= 30 * power[1:].mean():
        return signal
    return np.asarray(signal - change.mean() / period * np.arange(len(signal)))


def _excited(blocks: Complex, periodic: bool, threshold: float) -> Flags:
    strength = np.abs(blocks.mean(axis=0)) ** 2 if periodic else (np.abs(blocks) ** 2).mean(axis=0)
    excited = strength > threshold**2 * strength.max()
    if periodic and len(blocks) > 1:
        noise = scipy.ndimage.uniform_filter1d(blocks.var(axis=0, ddof=1), 31) / len(blocks)
        excited &= strength > 20 * noise
    return np.asarray(excited)
