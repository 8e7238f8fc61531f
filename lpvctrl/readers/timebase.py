"""Checking the sample time of records against the instants in their file."""

import re
from collections.abc import Sequence

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError

#: The relative difference between two clocks that is no error; a quartz keeps within it.
_CLOCK = 1e-4
#: The share of a step by which an instant may be off. From a half on, it could be another sample's.
_JITTER = 0.5
#: The share of a step within which two signals start together. Any more would add phase to the plant.
ALIGNED = 0.01
_WAIVE = "If the samples are evenly spaced and only their time stamps are poor, pass time=False."
_STAMP = re.compile(r"(?:[\w ,./-]+[T ])?(\d+):(\d\d):(\d\d(?:[.,]\d+)?) ?(?:Z|[-+]\d\d:?\d\d|[AP]M)?")
#: The seconds after which the time of day may start again, on a clock of 12 hours as on one of 24.
_DIAL = 12 * 3600


def is_stamp(cell: str) -> bool:
    """Whether a cell is a time of day such as 12:00:00.010, with or without a date."""
    return bool(_STAMP.fullmatch(cell))


def stamps_in_seconds(cells: Sequence[str], lines: Sequence[int], name: str) -> Real:
    """Time stamps as seconds. The date is not needed for their steps, so its order of fields does not matter."""
    seconds = []
    for cell, line in zip(cells, lines, strict=True):
        if not (stamp := _STAMP.fullmatch(cell)):
            raise DataError(
                f"In line {line}, column {name!r} holds {cell[:40]!r}. Expected a time like {cells[0]!r}. "
                "Correct that line."
            )
        seconds.append(3600 * int(stamp[1]) + 60 * int(stamp[2]) + float(stamp[3].replace(",", ".")))
    return np.unwrap(seconds, period=_DIAL)


def require_sample_time(
    instants: Real, dt: float, name: str, places: Sequence[int] | None, unit_known: bool
) -> None:
    """Refuse instants in seconds that are not `dt` apart. `places` are their lines in a table."""

    def place(i: int) -> str:
        return f"sample {i}" if places is None else f"line {places[i]}"

    steps, count = np.diff(instants), len(instants) - 1
    step = (instants[-1] - instants[0]) / count
    usual = np.median(steps)
    # Rounded stamps step unevenly round the mean; a long gap moves the mean, and not the median.
    typical = step if abs(step - usual) < _JITTER * step else usual
    if (odd := np.flatnonzero((steps <= 0) | (np.abs(steps - typical) >= _JITTER * typical))).size:
        raise DataError(
            f"The time {name!r} moves by {steps[odd[0]]:.6g} s at {place(odd[0] + 1)}, where its usual step is "
            f"{usual:.6g} s. Samples are lost, repeated or unevenly spaced: cut the record to an even stretch, or "
            f"log it again at a fixed step. {_WAIVE}"
        )
    offsets = np.abs(instants - instants[0] - step * np.arange(count + 1))
    if offsets.max() >= 2 * _JITTER * step:
        raise DataError(
            f"The time {name!r} is {offsets.max():.3g} s off an even step of {step:.6g} s at "
            f"{place(int(offsets.argmax()))}, so the sample rate changes. Cut the record to one rate. {_WAIVE}"
        )
    if abs(step - dt) > _CLOCK * dt + 2 * offsets.max() / count:
        remedy = "" if unit_known else " It was read in seconds; give another unit as in time_unit='ms'."
        raise DataError(
            f"The time {name!r} has a step of {step:.7g} s, but got dt = {dt:.7g} s. Pass the records' dt.{remedy}"
        )
