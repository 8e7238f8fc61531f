"""Bringing signals from their own instants onto one even grid."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import resample_poly

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError
from lpvctrl.readers import source
from lpvctrl.readers.logs.timebase import ALIGNED, UNIT_REMEDY, Timeline
from lpvctrl.readers.source import Remark

#: Rates within this factor count as one. A faster signal is filtered, and a slower one gets a warning.
_SAME_RATE = 1.25
#: A step of this many usual ones is a gap, in which interpolation invents the signal.
_GAP = 5
#: Beyond this factor between its step and dt, a time without a unit is likelier in another unit than in seconds.
_PLAUSIBLE = 30


def _held(grid: Real, instants: Real, values: Real) -> Real:
    # An instant that misses the grid only by rounding must not put its value a whole sample late.
    slack = ALIGNED * (grid[1] - grid[0])
    return values[np.searchsorted(instants, grid + slack, side="right") - 1]


def _cubic(grid: Real, instants: Real, values: Real) -> Real:
    return np.asarray(CubicSpline(instants, values)(grid))


METHODS: dict[str, Callable[[Real, Real, Real], Real]] = {"linear": np.interp, "cubic": _cubic, "hold": _held}


def resampled(
    signals: Sequence[Real], timelines: Sequence[Timeline], methods: Sequence[str], dt: float, remark: Remark
) -> list[Real]:
    """The signals at a step of `dt`, over the time that all of them cover."""
    start = max(timeline.start for timeline in timelines)
    distinct = [_distinct(timeline, values) for timeline, values in zip(timelines, signals, strict=True)]
    for timeline, (instants, _) in zip(timelines, distinct, strict=True):
        _require_plausible_unit(timeline, float(np.median(np.diff(instants))), dt)
    duration = min(timeline.start - start + timeline.elapsed[-1] for timeline in timelines)
    count = math.floor(duration / dt + ALIGNED) + 1
    if count < 2:
        raise DataError(
            f"The signals share {max(duration, 0):.6g} s, less than one step of dt = {dt:g} s. Check dt, and that "
            "their times count from the same instant."
        )
    result = []
    for timeline, (instants, values), method in zip(timelines, distinct, methods, strict=True):
        # A faster signal is interpolated to a grid that is finer by a whole factor, and then decimated.
        factor = 1
        if method != "hold":
            step = float(np.median(np.diff(instants)))
            _remark_on_missing_samples(timeline, step, dt, remark)
            if dt > _SAME_RATE * step:
                factor = math.ceil(dt / step - ALIGNED)
        source.require_size(8 * count * factor, source.MAX_BYTES, f"At dt = {dt:g} s a signal has")
        grid = start - timeline.start + dt / factor * np.arange((count - 1) * factor + 1)
        fine = METHODS[method](grid, instants, values)
        # What lies above the new Nyquist frequency is filtered out, without a shift in phase.
        result.append(fine if factor == 1 else resample_poly(fine, 1, factor, padtype="edge"))
    return result


def _distinct(timeline: Timeline, values: Real) -> tuple[Real, Real]:
    """The instants and the values, without rows that repeat the one before. Time must advance in all others."""
    steps = np.diff(timeline.elapsed)
    repeats = (steps == 0) & (np.diff(values) == 0)
    if (stalls := np.flatnonzero((steps <= 0) & ~repeats)).size or repeats.all():
        at = int(stalls[0]) if stalls.size else 0
        raise DataError(
            f"{timeline.subject} moves by {steps[at]:.6g} s at {timeline.place(at + 1)}, so it cannot be "
            "resampled. Cut the record there. If the samples are evenly spaced and only their time stamps are "
            "poor, pass time=False in place of resample."
        )
    keep = np.r_[True, ~repeats]
    return timeline.elapsed[keep], values[keep]


def _require_plausible_unit(timeline: Timeline, step: float, dt: float) -> None:
    if not timeline.unit_known and not dt / _PLAUSIBLE < step < dt * _PLAUSIBLE:
        raise DataError(
            f"{timeline.subject} has no unit, and its step of {step:.6g} s is far from dt = {dt:g} s. "
            f"{UNIT_REMEDY} If it is in seconds, confirm that with time_unit='s'."
        )


def _remark_on_missing_samples(timeline: Timeline, step: float, dt: float, remark: Remark) -> None:
    if step > _SAME_RATE * dt:
        remark(
            f"{timeline.subject} has a step of {step:.6g} s, longer than dt = {dt:g} s. Interpolation adds no "
            f"knowledge: use only lines well below {math.pi / step:.4g} rad/s, or pass that step as dt."
        )
    steps = np.diff(timeline.elapsed)
    if steps.max() > _GAP * max(step, dt):
        place = timeline.place(int(steps.argmax()) + 1)
        remark(
            f"{timeline.subject} has a gap of {steps.max():.6g} s before {place}, "
            "in which the signal was made up by interpolation. Cut the record there if the signal moved meanwhile."
        )
