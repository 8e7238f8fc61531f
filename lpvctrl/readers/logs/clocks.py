"""Which column of a log is the time of a signal, and in which unit."""

import itertools
import math
import os
import re

import numpy as np

from lpvctrl.errors import DataError
from lpvctrl.readers.labels import SECONDS, is_time, time_unit
from lpvctrl.readers.layout import is_time_unit
from lpvctrl.readers.logs.channels import Log, LogChannel
from lpvctrl.readers.logs.header import ABSCISSA

#: The names of a column that numbers the samples.
_COUNTER = re.compile(
    r"\W*(?:|[ikn#]|index|idx|no|nr|count(?:er)?|seq(?:uence)?|"
    r"(?:sample|scan|point)s?[ _]?(?:no|nr|number|index|#)?|.*\(sequence)\W*",
    re.I,
)
#: Two steps within this share of each other are taken for the same when columns and units are identified.
_ALIKE = 0.1


def clocks_of(signals: list[LogChannel], log: Log, named: LogChannel | None) -> list[LogChannel | None]:
    """The time column of each signal, if it has one.

    A column that the user has `named` serves all signals, unless the file gives them separate ones.
    """
    times = _times(signals, log, named)
    nearest = [_nearest(signal, times, log) for signal in signals]
    if named:
        separate = any(candidates != nearest[0] for candidates in nearest)
        return [candidates[0] if separate and len(candidates) == 1 else named for candidates in nearest]
    for candidates in nearest:
        if len(candidates) > 1:
            raise DataError(
                f"Several columns may be the time: {', '.join(repr(c.name) for c in candidates)}. Choose one, as "
                f"in time={candidates[0].name!r}."
            )
    return [candidates[0] if candidates else None for candidates in nearest]


def _times(signals: list[LogChannel], log: Log, named: LogChannel | None) -> list[LogChannel]:
    """All channels that are a time, in the order of the file. If there is none, one that counts the samples."""
    others = [channel for channel in log.channels if channel not in signals or channel is named]
    times = []
    for channel in log.channels:
        is_recognised = (channel in others or is_time(channel.name)) and _is_time(channel, log)
        if is_recognised or channel is named or (named and channel in others and _is_twin(channel, named)):
            times.append(channel)
    if log.lines is not None and not (named and named.stamp_unit is not None):
        # A logger's own time says more than the date and the time of day beside it.
        times = [channel for channel in times if channel.stamp_unit is None] or times
    return times or [channel for channel in others if is_counter(channel)][:1]


def is_counter(channel: LogChannel) -> bool:
    """Whether a channel numbers the samples, from whichever number on."""
    name = channel.name.rpartition(".")[2].strip() or channel.name
    return bool(_COUNTER.fullmatch(name)) and _usual_step(channel) == 1


def scale_of(clock: LogChannel, signal: LogChannel, stated_unit: str | None) -> float | None:
    """The seconds in one unit of a clock, or None if neither the user nor the file says."""
    unit = clock.stamp_unit or stated_unit
    if not unit and clock.stamp_unit is None:
        unit = time_unit(clock.name)
    if unit:
        return SECONDS[unit]
    # The step that the file states tells the unit, or shows that the column counts samples.
    step = _usual_step(clock)
    for stated in signal.steps:
        for scale in [stated.seconds] if is_counter(clock) else SECONDS.values():
            if math.isclose(step * scale, stated.seconds, rel_tol=_ALIKE):
                return scale
    return None


def _usual_step(channel: LogChannel) -> float:
    """The median of the steps that a channel takes; NaN if it takes none, or holds no numbers."""
    try:
        steps = np.diff(channel.read().real.astype(float))
    except DataError:
        return math.nan
    steps = steps[np.isfinite(steps) & (steps != 0)]
    return float(np.median(steps)) if steps.size else math.nan


def _is_time(channel: LogChannel, log: Log) -> bool:
    """Whether a channel is a time by its name or its stamps. Where these only hint at one, it must also rise."""
    if channel.stamp_unit or is_time(channel.name):
        return channel.has_numbers
    leads = channel is next((each for each in log.channels if each.has_numbers), None)
    leads_with_time_unit = leads and is_time_unit(channel.unit or channel.name.removeprefix("in "))
    hinted = leads_with_time_unit or ABSCISSA.fullmatch(channel.name) or channel.stamp_unit is not None
    return bool(hinted) and _usual_step(channel) > 0


def _words(channel: LogChannel) -> list[str]:
    """The words and numbers in a name, without its unit."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"\(.*|\[\D.*", "", channel.name).lower())


def _is_twin(channel: LogChannel, named: LogChannel) -> bool:
    """Whether a channel is another time like the one that the user chose, as t_y is like t_u.

    If the word that their names share does not speak of time, they must also have the same step.
    """
    shared = {word for word in _words(channel) if not word.isdigit()} & set(_words(named))
    if not shared or not _usual_step(channel) > 0 or np.any(np.diff(channel.read().real) < 0):
        return False
    timely = any(is_time(word) or word == "x" for word in shared)
    return timely or math.isclose(_usual_step(channel), _usual_step(named), rel_tol=_ALIKE)


def _struct(channel: LogChannel) -> list[str]:
    """The names of the structs or the group round a channel."""
    return channel.name.split(".")[:-1]


def _nearest(signal: LogChannel, times: list[LogChannel], log: Log) -> list[LogChannel]:
    """The times that may be a signal's: the one named after it, else those beside it or in its struct."""
    if log.lines is None and signal.start is not None:
        # A waveform states its own time, so that of another group is not needed.
        times = [time for time in times if _struct(time) == _struct(signal)]
    if len(times) < 2:
        return times
    namesakes = [time for time in times if _words(signal) and set(_words(signal)) < set(_words(time))]
    if len(namesakes) == 1:
        return namesakes
    if log.lines is None:
        depths = [len(os.path.commonprefix([_struct(c), _struct(signal)])) for c in times]
        return [time for time, depth in zip(times, depths, strict=True) if depth == max(depths)]
    return _beside(signal, times, log.channels)


def _beside(signal: LogChannel, times: list[LogChannel], columns: list[LogChannel]) -> list[LogChannel]:
    """The nearest block of times to the left of a signal, or to its right in a table that has them there."""
    at = columns.index(signal)
    leftwards = columns[at::-1]
    times_follow = columns[-1] in times and columns[0] not in times and not is_counter(columns[0])
    searched = columns[at:] if times_follow or set(leftwards).isdisjoint(times) else leftwards
    blocks = (list(block) for are_times, block in itertools.groupby(searched, times.__contains__) if are_times)
    return sorted(next(blocks, []), key=columns.index)
