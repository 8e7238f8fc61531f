"""From a file of any format to its channels."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError
from lpvctrl.readers import arrays, cells, matlab, npz, tdms, text, workbook
from lpvctrl.readers.formats import format_of
from lpvctrl.readers.layout import TextTable, preview_of
from lpvctrl.readers.logs import settings, stamps
from lpvctrl.readers.logs.channels import Log, LogChannel, StatedStep
from lpvctrl.readers.logs.header import content_of
from lpvctrl.readers.logs.table import find_log
from lpvctrl.readers.source import Hints, Remark

#: What a logger writes where a channel has no sample.
_NO_SAMPLE = {"", "nan", "NaN", "NAN"}
#: The rows that are looked at to tell whether a column holds numbers at all.
_GLANCE = 1000
#: A cell that starts like a number, and not like a date.
_NUMERIC = re.compile(r"(?!\d+[-/.]\w+[-/.]\d)[-+.,]*\d")


@contextmanager
def opened(
    path: Path, hints: Hints, wanted: Sequence[str], header: int | bool | None, remark: Remark
) -> Iterator[Log]:
    """The channels of a file. An error in the block names the sheet, or says that the file is no table."""
    kind = format_of(path)
    find = partial(find_log, wanted=wanted, header=header, decimal=hints.decimal, remark=remark)
    if kind == "uff":
        raise DataError("Time records are not read from a universal file. Export them as CSV or as a .mat file.")
    if kind == "workbook":
        with workbook.table_in(path, hints, content_of(wanted), find) as (table, settled):
            yield _from_table(table, settled.decimal)
    elif kind == "text":
        with text.lines_in(path, hints) as lines:
            yield _from_table(find(lines), hints.decimal)
    elif kind == "tdms":
        yield _from_tdms(path, hints.variable)
    else:
        named, lacking = matlab.load_named(path) if kind == "matlab" else (npz.load_arrays(path), "")
        plain = {name: value for name, value in named.items() if isinstance(value, np.ndarray)}
        yield Log(_from_arrays(plain, hints.variable), advice=lacking)


def _from_table(table: TextTable, decimal: str | None) -> Log:
    """Each column, with the step and the start that the header states for it."""
    mark = decimal or table.decimal_mark()
    parse_numbers = partial(cells.parse, decimal=mark, is_stated=bool(decimal))
    steps = settings.stated_steps(table, mark)
    starts = settings.stated_starts(table)
    channels = []
    for name, column, own_steps, start in zip(table.names, table.columns, steps, starts, strict=True):
        first = next((cell for cell in column if cell), "")
        stamped = stamps.is_stamp(first)
        parse = stamps.elapsed if stamped else parse_numbers
        channel = LogChannel(
            name,
            read=cache(partial(_numbers, column, table.lines, name, parse)),
            preview=preview_of(column),
            stamp_unit=stamps.unit_of(first) if stamped else None,
            resolution=partial(stamps.resolution if stamped else _resolution, column),
            steps=tuple(own_steps),
            start=start,
            has_numbers=any(_NUMERIC.match(cell) or stamps.is_stamp(cell) for cell in column[:_GLANCE]),
        )
        channels.append(channel)
    return Log(channels, table.lines, "If another line holds the names, give its number with header=.")


def _numbers(column: Sequence[str], lines: list[int], name: str, parse: Any) -> NDArray[Any]:
    """The numbers of a column, with NaN where it has no sample."""
    rows = [i for i, cell in enumerate(column) if cell not in _NO_SAMPLE]
    found = parse([column[i] for i in rows], [lines[i] for i in rows], name) if rows else np.empty(0)
    values = np.full(len(column), np.nan, dtype=found.dtype)
    values[rows] = found
    return values


def _resolution(column: Sequence[str]) -> float:
    """The value of the finest digit that a column is written with."""
    exponents = []
    for cell in set(column) - _NO_SAMPLE:
        with suppress(InvalidOperation, ValueError):
            exponents.append(int(Decimal(cell.replace(",", ".")).as_tuple().exponent))
    return 10.0 ** min(exponents) if exponents else 0.0


def _from_arrays(named: Mapping[str, NDArray[Any]], variable: str | None) -> list[LogChannel]:
    """Each vector, and each column of a matrix. Time runs along the longer side."""
    dated = {name: array for name, array in named.items() if array.dtype.kind in "Mm" and array.size}
    numeric = arrays.numeric_arrays({**named, **_in_seconds(dated)}, variable)
    dt = arrays.stated_dt(numeric)
    steps = (StatedStep(dt, arrays.SAME_DT),) if dt else ()
    channels = []
    for name, array in numeric.items():
        parts = {name: array} if array.ndim == 1 and array.size else {}
        if array.ndim == 2:
            parts = {f"{name}[{i}]": part for i, part in enumerate(arrays.columns_in(array))}
        last_digit = 1.0 if array.dtype.kind in "iu" else 0.0
        channels += [
            LogChannel(
                key,
                read=partial(np.asarray, values),
                preview=f"{len(values)} samples",
                stamp_unit="s" if name in dated else None,
                resolution=partial(float, last_digit),
                steps=steps,
            )
            for key, values in parts.items()
        ]
    return channels


def _in_seconds(dated: Mapping[str, NDArray[Any]]) -> dict[str, Real]:
    """Arrays of dates or durations as seconds. Dates count from the first, which keeps their digits."""
    origin = next((array.flat[0] for array in dated.values() if array.dtype.kind == "M"), None)
    return {
        name: (array - origin if array.dtype.kind == "M" else array) / np.timedelta64(1, "s")
        for name, array in dated.items()
    }


def _from_tdms(path: Path, group: str | None) -> Log:
    """The channels, with the step and the start of those that are waveforms."""
    named, properties = tdms.load_channels(path)
    times = {name: own["wf_start_time"] for name, own in properties.items() if "wf_start_time" in own}
    starts = _in_seconds({name: np.array(time) for name, time in times.items() if isinstance(time, np.datetime64)})
    channels = []
    for channel in _from_arrays(named, group):
        own = properties[channel.name]
        step = own.get("wf_increment")
        if isinstance(step, float | int) and step > 0:
            offset = own.get("wf_start_offset")
            start = float(starts.get(channel.name, 0.0)) + (offset if isinstance(offset, float | int) else 0.0)
            channel = replace(channel, steps=(StatedStep(step, arrays.SAME_DT),), start=start)
        channels.append(channel)
    return Log(channels, advice="Choose a group with variable=.")
