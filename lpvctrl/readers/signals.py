"""Time records in a file: choosing signals by name, and finding the time that goes with them."""

import math
import numbers
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from lpvctrl.common.checks import Real, finite_array
from lpvctrl.errors import DataError, warn
from lpvctrl.readers import arrays, matlab, npz, text, timebase, workbook
from lpvctrl.readers.columns import Column
from lpvctrl.readers.formats import format_of
from lpvctrl.readers.labels import SECONDS, Label, is_time, time_unit
from lpvctrl.readers.source import Hints
from lpvctrl.readers.table import Table, records

Key = str | int

#: The most columns that a message lists.
_LISTED = 40


@final
@dataclass(frozen=True)
class Timing:
    """What the user says about time; see `TimeRecords.from_files`."""

    dt: float
    column: Key | bool | None
    unit: str | None


@final
@dataclass(frozen=True)
class _Log:
    """The columns of a file, their lines if it is a table, and the sample time if it states one."""

    columns: list[Column]
    lines: list[int] | None = None
    dt: float | None = None
    remark: str = ""


def read(path: Path, keys: Sequence[Key], hints: Hints, timing: Timing) -> list[Real]:
    """The signals that `keys` name, after checking their sample time."""
    names = [key for key in (*keys, timing.column) if isinstance(key, str)]
    with _opened(path, hints, names) as log:
        chosen = [_find(log, key) for key in keys]
        if len(set(chosen)) < len(chosen):
            raise DataError(f"The signals {list(keys)} name one column twice. Give each its own.")
        signals = [finite_array(column.read(), f"The signal {column.name!r}") for column in chosen]
        if len(sizes := {len(signal) for signal in signals}) > 1 or min(sizes) < 2:
            found = ", ".join(f"{c.name!r} has {len(s)}" for c, s in zip(chosen, signals, strict=True))
            raise DataError(
                f"The signals must be of one length, and longer than one sample; {found}. Choose others."
            )
        if timing.column is False or not _check_time(log, chosen, timing, path):
            _warn_of_skipped_lines(log, path)
    return signals


@contextmanager
def _opened(path: Path, hints: Hints, names: list[str]) -> Iterator[_Log]:
    kind, content = format_of(path), records(lambda name: any(_fits(name, key) for key in names))
    if kind == "uff":
        raise DataError("Time records are not read from a universal file. Export them as CSV or as a .mat file.")
    if kind == "workbook":
        with workbook.table_in(path, hints, content) as (table, settled):
            yield _from_table(table, settled.decimal)
    elif kind == "text":
        with text.lines_in(path, hints) as lines:
            yield _from_table(text.table_of(lines, content), hints.decimal)
    else:
        named, remark = matlab.load_named(path) if kind == "matlab" else (npz.load_arrays(path), "")
        plain = {name: value for name, value in named.items() if isinstance(value, np.ndarray)}
        yield replace(_from_arrays(plain, hints.variable), remark=remark)


def _from_table(table: Table, decimal: str | None) -> _Log:
    columns = text.columns_of(table, decimal)
    for i, cell in enumerate(table.rows[0]):
        if timebase.is_stamp(cell):
            name, stamps = columns[i].name, [row[i] for row in table.rows]
            reader = partial(timebase.stamps_in_seconds, stamps, table.lines, name)
            columns[i] = replace(columns[i], read=reader, label=Label("time", "s"))
    return _Log(columns, table.lines)


def _from_arrays(named: Mapping[str, NDArray[Any]], variable: str | None) -> _Log:
    """Each vector, and each column of a matrix. Time runs along the longer side."""
    numeric, columns = arrays.numeric_arrays(named, variable), []
    for name, array in numeric.items():
        parts = {name: array} if array.ndim == 1 and array.size else {}
        if array.ndim == 2:
            parts = {
                f"{name}[{i}]": part for i, part in enumerate(array.T if len(array) >= array.shape[1] else array)
            }
        columns += [Column(key, Label(), partial(np.asarray, v), f"{len(v)} samples") for key, v in parts.items()]
    return _Log(columns, dt=arrays.stated_dt(numeric))


def _fits(name: str, key: str) -> bool:
    """Whether `key` is the name, but for case, a unit in brackets, and the structs and single cell round it."""
    forms = {name, name.removesuffix("[0]"), *(name[: unit.start()] for unit in re.finditer(r"\(|\[\D", name))}
    return any(f".{form.strip().lower()}".endswith(f".{key.strip().lower()}") for form in forms)


def _find(log: _Log, key: Any) -> Column:
    if isinstance(key, numbers.Integral):
        found = log.columns[int(key) : int(key) + 1] if int(key) >= 0 else []
    else:
        found = [c for c in log.columns if c.name == key] or [c for c in log.columns if _fits(c.name, key)]
        # A first element stands for the whole only if it is the only one.
        if len(found) == 1 and found[0].name.endswith("[0]") and not key.endswith("]"):
            found = [c for c in log.columns if c.name.startswith(found[0].name.removesuffix("0]"))]
    if len(found) != 1:
        listed = "; ".join(f"{i}: {c.name!r} ({c.preview})" for i, c in enumerate(log.columns[:_LISTED]))
        raise DataError(
            f"{key!r} fits {len(found)} columns; expected one. Columns found: {listed or 'none'}. Give the full "
            f"name of one, or its number. {log.remark}".strip()
        )
    return found[0]


def _check_time(log: _Log, chosen: list[Column], timing: Timing, path: Path) -> bool:
    """Refuse records that contradict `dt`, and return whether a time column vouches for every sample."""
    if log.dt and not math.isclose(log.dt, timing.dt, rel_tol=arrays.SAME_DT):
        raise DataError(
            f"The file states dt = {log.dt:g} s, but got dt = {timing.dt:g} s. Pass the file's dt or, if that is "
            "not the sample time of these records in seconds, time=False."
        )
    if timing.column is None:
        clocks = list(dict.fromkeys(clock for signal in chosen for clock in _clock_of(signal, log)))
    else:
        clocks = [_find(log, timing.column)]
    if not clocks and not log.dt:
        warn(
            f"{path}: no time column was found, so dt = {timing.dt:g} s is unchecked and lost samples would go "
            "unnoticed. Name the column with time=, or pass time=False if there is none."
        )
    starts = []
    for clock in clocks:
        unit = "s" if clock.label.kind == "time" else timing.unit or time_unit(clock.name)
        instants = finite_array(clock.read(), f"The time {clock.name!r}")
        if len(instants) != len(chosen[0].read()):
            raise DataError(
                f"The time {clock.name!r} has {len(instants)} samples and the signals {len(chosen[0].read())}. "
                "Name their own time with time=, or pass time=False."
            )
        scale = SECONDS[unit or "s"]
        timebase.require_sample_time(
            (instants - instants[0]) * scale, timing.dt, clock.name, log.lines, bool(unit)
        )
        starts.append(instants[0] * scale)
    if starts and np.ptp(starts) > timebase.ALIGNED * timing.dt:
        raise DataError(
            f"The times {[clock.name for clock in clocks]} start {np.ptp(starts):.6g} s apart, which would "
            "pass for a delay of the plant. Cut the signals to the same instants."
        )
    return bool(clocks)


def _warn_of_skipped_lines(log: _Log, path: Path) -> None:
    """Without a time, an empty row or a comment among the samples is the only trace of a lost one."""
    gaps = np.diff(log.lines or [])
    if log.lines and gaps.max() > gaps.min():
        warn(
            f"{path}: the rows break off after line {log.lines[gaps.argmax()]} and go on later. They were read as "
            "one record; check that no sample is missing there."
        )


def _is_numeric(column: Column) -> bool:
    try:
        column.read()
    except DataError:
        return False
    return True


def _clock_of(signal: Column, log: _Log) -> list[Column]:
    """The time column nearest to a signal among the structs of a file, if there is one."""
    times = [c for c in log.columns if is_time(c.name) or c.label.kind == "time"]
    if log.lines is not None and len(times) > 1:
        # A logger's own time says more than the date and the time of day beside it.
        times = [c for c in times if c.label.kind != "time" and _is_numeric(c)] or times
    depths = [len(os.path.commonprefix([c.name.split(".")[:-1], signal.name.split(".")])) for c in times]
    nearest = [clock for clock, depth in zip(times, depths, strict=True) if depth == max(depths)]
    if len(nearest) > 1:
        raise DataError(
            f"Several columns may be the time: {', '.join(repr(c.name) for c in nearest)}. Choose one, as in "
            f"time={nearest[0].name!r}."
        )
    return nearest
