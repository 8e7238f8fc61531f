"""What the header of a log states about time: the step between samples, and the start of each channel."""

import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal

from lpvctrl.errors import DataError
from lpvctrl.readers import cells
from lpvctrl.readers.labels import SECONDS, time_unit
from lpvctrl.readers.layout import TextTable, split
from lpvctrl.readers.logs import stamps
from lpvctrl.readers.logs.channels import StatedStep
from lpvctrl.readers.logs.timebase import CLOCK_ERROR

#: The titles of an interval and of a rate, and either of them with its unit, as in "SampleTime[ms]".
_SAMPLING = r"(?:sampl(?:e|ing)|scan|log(?:ging)?|acquisition|record(?:ing)?)[ _]?"
_INTERVAL = (
    rf"{_SAMPLING}(?:time|interval|period)|time[ _]?(?:step|interval|increment)|delta[ _]?[xt]|"
    r"(?:x[ _]?)?increment|xinc|hresolution|interval|dt|ts|abtastzeit|abtastintervall"
)
_RATE = rf"{_SAMPLING}(?:rate|freq(?:uency)?)|fs|abtastrate|abtastfrequenz"
_TITLE = rf"(?:(?P<interval>{_INTERVAL})|{_RATE})(?:[ _]*(?:in )?[(\[]?(?P<unit>[a-zμ/]{{1,12}})[)\]]?)??"
_AMOUNT = r"(?P<number>(?:\d+(?:[.,]\d+)*\.?|\.\d+)(?:e[-+]?\d+)?)"
#: A cell that holds only the title, and one that holds only the value, such as "1 kHz".
_ALONE = re.compile(rf"\W*{_TITLE}[\s:=]*", re.I)
_VALUE = re.compile(rf"\+?{_AMOUNT} ?(?P<after>[a-zμ/]*)", re.I)
#: The title and the value within a line, as in "Points: 500, Sample rate: 1 kHz".
_IN_PROSE = re.compile(
    rf"(?:^\W*|[,;\t|] *| {{2}}|\d ){_TITLE}[\s:=,;\"]+\+?{_AMOUNT}(?![-:/.]?\d)"
    r"(?:(?P<gap>[\s,;\"]*)(?P<after>[a-zμ/]+))?",
    re.I,
)
#: The title of a row with the start of each channel.
_START = re.compile(r"\W*(?:x0|t0|xorg|(?:start[ _]?)?time)[:=]?", re.I)
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def is_setting(line: str) -> bool:
    """Whether a line starts by stating a step or a start."""
    title = re.split(r"[\t,;]", line.strip())[0]
    return bool(_ALONE.fullmatch(title) or _START.fullmatch(title))


def stated_steps(table: TextTable, decimal: str) -> list[list[StatedStep]]:
    """For each column, the steps that the header states for it or for all."""
    steps: list[list[StatedStep]] = [[] for _ in table.names]
    for number, column, title, value in _statements(table):
        if step := _step(title, value, number, decimal):
            for each in steps if column is None else steps[column : column + 1]:
                each.append(step)
    return steps


def stated_starts(table: TextTable) -> list[float]:
    """For each column, the time of its first sample in seconds, from rows that give each column its own."""
    starts = [0.0] * len(table.names)
    for number, line in table.preamble:
        row = split(line, table.delimiter)[: len(starts)]
        given = {j: cell for j, cell in enumerate(row) if cells.count(cell) or stamps.is_stamp(cell)}
        if not _START.fullmatch(row[0]) or not all(j in given for j, cell in enumerate(table.rows[0]) if cell):
            continue
        for j, cell in given.items():
            with suppress(ValueError):
                if stamps.is_stamp(cell):
                    starts[j] += stamps.elapsed([cell], [number], row[0])[0]
                else:
                    starts[j] += cells.ungrouped(cell)
    return starts


def _statements(table: TextTable) -> Iterator[tuple[int, int | None, re.Match[str], re.Match[str]]]:
    """The line, the column (None for all), the title and the value of each statement of a step.

    The title starts a row with a value for each channel, or stands before its one value, or above it.
    """
    rows = [split(line, table.delimiter) for _, line in table.preamble]
    for (number, line), row, below in zip(table.preamble, rows, [*rows[1:], []], strict=False):
        title = _ALONE.fullmatch(row[0])
        values = {j: value for j, cell in enumerate(row) if (value := _VALUE.fullmatch(cell))}
        if title and len(values) > 1 and number < table.lines[0]:
            yield from ((number, j, title, value) for j, value in values.items())
            continue
        # Where commas part the cells, none is a decimal mark.
        prose = line.replace(",", ";") if table.delimiter == "," and title else line
        if found := list(_IN_PROSE.finditer(prose)):
            yield from ((number, None, each, each) for each in found)
        elif not values:
            for upper, lower in zip(row, below, strict=False):
                if (title := _ALONE.fullmatch(upper)) and (value := _VALUE.fullmatch(lower)):
                    yield number + 1, None, title, value


def _step(title: re.Match[str], value: re.Match[str], line: int, decimal: str) -> StatedStep | None:
    """The step that a title and its value state, in seconds or hertz unless they say otherwise."""
    try:
        amount = float(cells.parse([value["number"]], [line], "", decimal=decimal, is_stated=True)[0])
    except DataError:  # The header may have another decimal mark than the table.
        if not re.fullmatch(r"\d*[.,]\d*(e.*)?", value["number"], re.I):
            return None
        amount = cells.ungrouped(value["number"])
    unit = title["unit"] or value["after"] or ""
    scale = _scale(unit, bool(title["interval"]))
    if scale is None and not title["unit"] and value.groupdict().get("gap"):
        scale = 1.0  # What follows the value is the next title, and no unit.
    if scale is None or amount <= 0:
        return None
    seconds = amount * scale if title["interval"] else 1 / (amount * scale)
    # A value of three digits or more may be rounded. A shorter one, such as 0.01, is meant exactly.
    _, digits, exponent = Decimal(repr(amount)).normalize().as_tuple()
    rounding = 0.5 * 10.0 ** int(exponent) / amount if len(digits) > 2 else 0.0
    return StatedStep(seconds, CLOCK_ERROR + rounding, line)


def _scale(unit: str, is_interval: bool) -> float | None:
    """The seconds in the unit of an interval, or the hertz in that of a rate; None if it is no such unit."""
    if not unit:
        return 1.0
    if is_interval:
        return None if "/" in unit else SECONDS.get(time_unit(unit))
    rate = re.fullmatch(r"([kKMG]?)(?i:hz|sps|(?:s|sa|samples?)/s(?:ec)?)", unit)
    return _PREFIXES[rate[1]] if rate else None
