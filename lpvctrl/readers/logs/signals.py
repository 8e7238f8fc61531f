"""The signals that a user asks of a log, sample for sample at the same instants and `dt` apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import final

import numpy as np

from lpvctrl.common.checks import Index, Real, finite_array
from lpvctrl.errors import DataError, warn
from lpvctrl.readers.logs import clocks, sources
from lpvctrl.readers.logs.channels import Key, Log, LogChannel
from lpvctrl.readers.logs.resampling import resampled
from lpvctrl.readers.logs.timebase import ALIGNED, Timeline, require_sample_time
from lpvctrl.readers.source import Hints, Remark


@final
@dataclass(frozen=True)
class Request:
    """What the user asks; see `TimeRecords.from_files`. `methods` is empty unless the signals are resampled."""

    keys: Sequence[Key]
    dt: float
    time: Key | bool | None
    time_unit: str | None
    methods: Sequence[str]
    header: int | bool | None


@final
@dataclass(frozen=True)
class Record:
    """The signals of one file, and the unit that it gives for each."""

    path: Path
    signals: list[Real]
    units: list[str]


@final
@dataclass(frozen=True, eq=False)
class _Signal:
    """A channel, its time column if it has one, and the rows in which it has a sample."""

    channel: LogChannel
    clock: LogChannel | None
    rows: Index

    @property
    def values(self) -> Real:
        return finite_array(self.channel.read()[self.rows], f"The signal {self.channel.name!r}")


def read(path: Path, request: Request, hints: Hints) -> Record:
    """The signals of a file, after checking or changing their sample time."""
    remarks: list[str] = []
    remark = remarks.append
    wanted = [key for key in (*request.keys, request.time) if isinstance(key, str)]
    with sources.opened(path, hints, wanted, request.header, remark) as log:
        signals = _signals(log, request)
        if request.methods:
            timelines = [_timeline(signal, log, request, remark) for signal in signals]
            samples = [signal.values for signal in signals]
            values = resampled(samples, timelines, request.methods, request.dt, remark)
        else:
            values = _as_logged(signals, log, request, remark)
        if not all(signal.clock for signal in signals):
            _remark_on_skipped_lines(log, remark)
    for text in dict.fromkeys(remarks):
        warn(f"{path}: {text}")
    return Record(path, values, [signal.channel.unit for signal in signals])


def warn_of_different_units(keys: Sequence[Key], records: Sequence[Record]) -> None:
    """Warn where the files, which are to be logs of one plant, give a signal in different units."""
    for i, key in enumerate(keys):
        places = {record.units[i]: record.path for record in records if record.units[i]}
        if len(places) > 1:
            listed = ", ".join(f"{unit} in {path}" for unit, path in places.items())
            warn(
                f"The files give the signal {key!r} in different units ({listed}). They were not converted. "
                "Export them alike, or read them apart and scale the records."
            )


def _signals(log: Log, request: Request) -> list[_Signal]:
    """The channels that the user asks for, each with its time and its rows."""
    channels = [log.find(key) for key in request.keys]
    if len(set(channels)) < len(channels):
        raise DataError(f"The signals {list(request.keys)} name one column twice. Give each its own.")
    times: list[LogChannel | None] = [None] * len(channels)
    if request.time is not False:
        times = clocks.clocks_of(channels, log, None if request.time is None else log.find(request.time))
    signals = []
    for channel, clock in zip(channels, times, strict=True):
        values = channel.read()
        # In an array NaN is a fault, unless the user has asked for the gaps to be filled.
        has_gaps = log.lines is not None or request.methods
        rows = np.flatnonzero(~np.isnan(values)) if has_gaps else np.arange(len(values))
        if len(rows) < 2:
            raise DataError(
                f"The signal {channel.name!r} has {len(rows)} sample(s); expected more. Choose another."
            )
        signals.append(_Signal(channel, clock, rows))
    return signals


def _as_logged(signals: list[_Signal], log: Log, request: Request, remark: Remark) -> list[Real]:
    """The samples as they are, up to the end of the shortest signal."""
    lengths = ", ".join(f"{signal.channel.name!r} has {len(signal.rows)}" for signal in signals)
    longest = max(len(signal.rows) for signal in signals)
    for signal in signals:
        _require_no_gap(signal, log)
    if log.lines is None and any(len(signal.rows) < longest for signal in signals):
        # Arrays have no rows to show at which end samples lack. Only a time for each of them can.
        own_clocks = len({signal.clock for signal in signals}) > 1
        own_starts = all(signal.channel.start is not None for signal in signals)
        if not (own_clocks or own_starts):
            raise DataError(f"The signals must be of one length, or each have a time; {lengths}. Choose others.")
    signals = [_from_common_row(signal, signals) for signal in signals]
    shortest = min(len(signal.rows) for signal in signals)
    if shortest < 2:
        raise DataError(f"The signals have no stretch of rows in common; {lengths}. Choose others.")
    if request.time is not False:
        timelines = [_timeline(signal, log, request, remark) for signal in signals]
        for timeline in timelines:
            require_sample_time(timeline, request.dt, remark)
        _require_same_instants(signals, timelines, shortest, request.dt)
    if shortest < longest:
        remark(f"the signals differ in length ({lengths}). The {shortest} samples that they share were read.")
    return [signal.values[:shortest] for signal in signals]


def _require_no_gap(signal: _Signal, log: Log) -> None:
    """Refuse empty cells within a signal, unless they are regular and a time column tells its slower rate."""
    strides = np.diff(signal.rows)
    regular = strides.min() if signal.clock else 1
    if strides.max() > regular:
        row = signal.rows[np.argmax(strides > regular)] + regular
        raise DataError(
            f"In {log.place(row)}, column {signal.channel.name!r} has no number. Correct that line, or pass "
            "resample=True to interpolate between the samples that it has."
        )


def _from_common_row(signal: _Signal, signals: list[_Signal]) -> _Signal:
    """The signal from the row in which all have begun that share its time."""
    first = max(other.rows[0] for other in signals if other.clock is signal.clock)
    return replace(signal, rows=signal.rows[signal.rows >= first])


def _timeline(signal: _Signal, log: Log, request: Request, remark: Remark) -> Timeline:
    """The instants of a signal: from its time column, else from the step that the file states, else from dt."""
    channel = signal.channel
    clock = signal.clock

    def place(i: int) -> str:
        return log.place(signal.rows[i])

    if clock is None:
        step = _stated_step(channel, request, remark)
        start = (channel.start or 0.0) + step * signal.rows[0]
        return Timeline(start, step * (signal.rows - signal.rows[0]), f"The time of {channel.name!r}", place)
    ticks = _ticks(signal, clock, log)
    scale = clocks.scale_of(clock, channel, request.time_unit)
    if clocks.is_counter(clock) and not request.time_unit:
        scale = _stated_step(channel, request, remark, counted=True)
    elif not request.methods:
        _compare_with_stated_step(channel, request.dt, remark)
    seconds = scale or 1.0
    return Timeline(
        start=ticks[0] * seconds,
        elapsed=(ticks - ticks[0]) * seconds,
        subject=f"The time {clock.name!r}",
        place=place,
        unit_known=scale is not None,
        resolution=lambda: clock.resolution() * seconds,
    )


def _ticks(signal: _Signal, clock: LogChannel, log: Log) -> Real:
    """What the clock reads at the samples of a signal."""
    readings = clock.read()
    if len(readings) != len(signal.channel.read()):
        raise DataError(
            f"The time {clock.name!r} has {len(readings)} samples and the signal {signal.channel.name!r} "
            f"{len(signal.channel.read())}. Name their own time with time=, or pass time=False."
        )
    if (lacking := signal.rows[np.isnan(readings[signal.rows])]).size:
        raise DataError(
            f"In {log.place(lacking[0])}, the time {clock.name!r} is empty or NaN. Correct that, or pass "
            "time=False."
        )
    return finite_array(readings[signal.rows], f"The time {clock.name!r}")


def _stated_step(channel: LogChannel, request: Request, remark: Remark, counted: bool = False) -> float:
    """The step of a channel that has no time column. `counted` is whether a column numbers its samples."""
    if not channel.steps:
        if request.methods and not counted:
            raise DataError(f"No time was found for {channel.name!r}, and resample needs one. Name it with time=.")
        if request.time is None:
            unnoticed = "" if counted else " and lost samples would go unnoticed"
            remark(
                f"no time column was found, so dt = {request.dt:g} s is unchecked{unnoticed}. Name the column "
                "with time=, or pass time=False if there is none."
            )
        return request.dt
    if any(step.agrees(request.dt) for step in channel.steps):
        return request.dt
    if request.methods and all(step.agrees(channel.steps[0].seconds) for step in channel.steps):
        return channel.steps[0].seconds
    raise _other_step(channel, request.dt)


def _compare_with_stated_step(channel: LogChannel, dt: float, remark: Remark) -> None:
    """Refuse a stated step that is not `dt`. One in a header only earns a remark, since the time column counts."""
    if not channel.steps or any(step.agrees(dt) for step in channel.steps):
        return
    if channel.steps[0].line is None:
        raise _other_step(channel, dt)
    remark(f"the header states {channel.steps[0]}, but the time column and dt = {dt:g} s were followed.")


def _other_step(channel: LogChannel, dt: float) -> DataError:
    return DataError(
        f"For {channel.name!r} the file states {' and '.join(map(str, channel.steps))}, but got dt = {dt:g} s. "
        "Pass the file's dt, or resample=True to change the rate. If that is not the sample time of these records "
        "in seconds, pass time=False."
    )


def _require_same_instants(signals: list[_Signal], timelines: list[Timeline], count: int, dt: float) -> None:
    """Refuse signals that start apart, or whose clocks drift apart."""
    names = [(signal.clock or signal.channel).name for signal in signals]
    starts = np.array([timeline.start for timeline in timelines])
    ends = starts - starts[0] + [timeline.elapsed[count - 1] for timeline in timelines]
    for verb, apart, share in (("start", np.ptp(starts), ALIGNED), ("end", np.ptp(ends), 0.5)):
        if apart > share * dt:
            raise DataError(
                f"The times of {names} {verb} {apart:.6g} s apart, which would pass for a delay of the plant. Cut "
                "the signals to the same instants, or pass resample=True to align them."
            )


def _remark_on_skipped_lines(log: Log, remark: Remark) -> None:
    """Without a time, an empty row or a comment among the samples is the only trace of a lost one."""
    gaps = np.diff(log.lines or [])
    if log.lines and gaps.max() > gaps.min():
        remark(
            f"the rows break off after line {log.lines[gaps.argmax()]} and go on later. They were read as one "
            "record; check that no sample is missing there."
        )
