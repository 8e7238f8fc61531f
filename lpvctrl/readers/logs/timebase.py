"""Checking the sample time of a signal against the instants in its file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError
from lpvctrl.readers.source import Remark

#: The relative difference between two clocks that is no error; a quartz keeps within it.
CLOCK_ERROR = 1e-4
#: The share of a step by which an instant may be off. From a half on, it could be another sample's.
_JITTER = 0.5
#: The share of a step within which two signals start together. Any more would add phase to the plant.
ALIGNED = 0.01
_WAIVE = "If the samples are evenly spaced and only their time stamps are poor, pass time=False."
_REMEDY = f"Cut the record to an even stretch, or pass resample=True to interpolate it. {_WAIVE}"
UNIT_REMEDY = "It was read in seconds; give another unit as in time_unit='ms'."


@final
@dataclass(frozen=True, eq=False)
class Timeline:
    """When the samples of a signal were taken, in seconds.

    `elapsed` counts from `start`, which keeps the digits of a clock that began long ago. `subject` names the
    source of the times in a message, and `place` the line of a sample. `resolution` gives the value of the last
    digit with which the times are written.
    """

    start: float
    elapsed: Real
    subject: str
    place: Callable[[int], str]
    unit_known: bool = True
    resolution: Callable[[], float] = lambda: 0.0


def require_sample_time(timeline: Timeline, dt: float, remark: Remark) -> None:
    """Refuse instants that are not `dt` apart."""
    steps = np.diff(timeline.elapsed)
    step = timeline.elapsed[-1] / len(steps)
    usual = np.median(steps)
    # Rounded stamps step unevenly round the mean; a long gap moves the mean, and not the median.
    typical = step if abs(step - usual) < _JITTER * step else usual
    if (odd := np.flatnonzero((steps <= 0) | (np.abs(steps - typical) >= _JITTER * typical))).size:
        raise _uneven(timeline, odd[0], usual)
    offsets = np.abs(timeline.elapsed - step * np.arange(len(steps) + 1))
    # The mean step is uncertain by the jitter of the first and the last instant.
    agrees = abs(step - dt) <= CLOCK_ERROR * dt + 2 * offsets.max() / len(steps)
    if shorter := _step_with_holes(steps):
        hole = int(np.argmax(steps > (1 + _JITTER) * shorter))
        if not agrees or timeline.resolution() < _JITTER * shorter:
            raise _uneven(timeline, hole, shorter)
        remark(
            f"{timeline.subject} moves by one or two of its last digits, first by two at "
            f"{timeline.place(hole + 1)}. That was taken for rounding, but lost samples look the same. {_WAIVE}"
        )
    if offsets.max() >= 2 * _JITTER * step:
        raise DataError(
            f"{timeline.subject} is {offsets.max():.3g} s off an even step of {step:.6g} s at "
            f"{timeline.place(int(offsets.argmax()))}, so the sample rate changes. {_REMEDY}"
        )
    if not agrees:
        raise DataError(
            f"{timeline.subject} has a step of {step:.7g} s, but got dt = {dt:.7g} s. Pass the records' dt, or "
            f"resample=True to change their rate. {'' if timeline.unit_known else UNIT_REMEDY}".strip()
        )


def _step_with_holes(steps: Real) -> float | None:
    """The step of a grid with lost samples, if that explains the steps far better than jitter on a full one."""
    shortest = np.median(steps[steps < (1 + _JITTER) * steps.min()])
    multiples = np.round(steps / shortest)
    step = steps.sum() / multiples.sum()
    if multiples.max() > 1 and np.std(steps - multiples * step) < 0.5 * np.std(steps):
        return float(step)
    return None


def _uneven(timeline: Timeline, at: int, usual: float) -> DataError:
    step = timeline.elapsed[at + 1] - timeline.elapsed[at]
    return DataError(
        f"{timeline.subject} moves by {step:.6g} s at {timeline.place(at + 1)}, where its usual step is "
        f"{usual:.6g} s. Samples are lost, repeated or unevenly spaced. {_REMEDY}"
    )
