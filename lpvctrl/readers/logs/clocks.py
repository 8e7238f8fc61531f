"""Which column of a log is the time of a signal, and in which unit."""

import math
import os
import re

import numpy as np

from lpvctrl.errors import DataError
from lpvctrl.readers.labels import SECONDS, is_time, time_unit
from lpvctrl.readers.layout import is_time_unit
from lpvctrl.readers.logs.channels import Log, LogChannel
from lpvctrl.readers.logs.header import ABSCISSA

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
    others = [channel for channel in log.channels if channel not in signals or channel is named]
    times = [
        channel
        for channel in log.channels
        if _is_time(channel, log) and (channel in others or is_time(channel.name))
    ]
    if named:
        times += [channel for channel in others if channel is named or _is_twin(channel, named)]
    if log.lines is not None and not (named and named.stamp_unit is not None):
        # A logger's own time says more than the date and the time of day beside it.
        times = [channel for channel in times if channel.stamp_unit is None] or times
    if not times:
        times = [channel for channel in others if is_counter(channel)][:1]
    nearest = [_nearest(signal, [c for c in log.channels if c in times], log) for signal in signals]
    if named:
        separate = any(own != nearest[0] for own in nearest)
        return [own[0] if separate and len(own) == 1 else named for own in nearest]
    for own in nearest:
        if len(own) > 1:
            raise DataError(
                f"Several columns may be the time: {', '.join(repr(c.name) for c in own)}. Choose one, as in "
                f"time={own[0].name!r}."
            )
    return [own[0] if own else None for own in nearest]


def is_counter(channel: LogChannel) -> bool:
    """Whether a channel numbers the samples, from whichever number on."""
    return (
        bool(_COUNTER.fullmatch(channel.name.rpartition(".")[2].strip() or channel.name))
        and _usual_step(channel) == 1
    )


def scale_of(clock: LogChannel, signal: LogChannel, stated_unit: str | None) -> float | None:
    """The seconds in one unit of a clock, or None if neither the user nor the file says."""
    unit = clock.stamp_unit or stated_unit or ("" if clock.stamp_unit == "" else time_unit(clock.name))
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
    # In a table a time serves the columns to its right, unless the table has its times behind their signals.
    at = log.channels.index(signal)
    before = log.channels[: at + 1][::-1]
    after = log.channels[at:]
    first = log.channels[0]
    times_follow = log.channels[-1] in times and first not in times and not is_counter(first)
    run: list[LogChannel] = []
    for channel in after if times_follow or not set(before) & set(times) else before:
        if channel in times:
            run.append(channel)
        elif run:
            break
    return [time for time in times if time in run]
