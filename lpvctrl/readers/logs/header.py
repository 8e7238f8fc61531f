"""The lines above the samples of a log: which of them names the columns, and which gives their units."""

import re
from collections.abc import Sequence

from lpvctrl.errors import DataError
from lpvctrl.readers.labels import is_time
from lpvctrl.readers.layout import (
    SEARCHED,
    Content,
    Layout,
    above_table,
    as_names,
    has_numbers,
    is_time_unit,
    is_unit_row,
    last_above_rows,
    split,
    under_heading,
    with_units,
)
from lpvctrl.readers.logs import settings
from lpvctrl.readers.logs.channels import fits
from lpvctrl.readers.logs.shapes import EMPTY, VALUE, Line, Role, count_values
from lpvctrl.readers.source import Remark

#: What instruments write above their time column: LabVIEW its X_Value, and PLC scopes the title of the row.
ABSCISSA = re.compile(r"(x_value|(symbol)?name)\W*\d*( \(\w+\))?", re.I)

_SIGNAL_UNIT = re.compile(r"[kmμun]?(?:V|A|m|N|Nm|Pa|W)|deg|rad|°C?|%|counts|Volts?|Sequence")
#: The first cell of a row that gives the unit of each channel.
_UNIT_TITLE = re.compile(
    r"(?:y|vertical|physical|engineering|channel)?[ _]?(?:units?|einheit)(?:[ _]?label)?:?", re.I
)


def content_of(wanted: Sequence[str]) -> Content:
    """The content of a log, whose header names the time or a wanted signal."""

    def is_header(names: list[str]) -> bool:
        return bool(_count_wanted(names, wanted)) or any(map(_names_time, names))

    def has_units(names: list[str]) -> bool:
        return (is_unit_row(names) or any(map(_SIGNAL_UNIT.fullmatch, names))) and not is_header(names)

    return Content(2, is_header, has_units, "rows of numbers, one row for each sample", count_values)


def names_in(line: Line, layout: Layout) -> list[str]:
    """The line as one name a column, by preference so that none is a number; empty if it cannot be split so."""
    splits = as_names(line.text, layout)
    if layout.extent == 1:  # Any line is one name if it is split at a delimiter that it lacks.
        return next(splits, [])
    return min(splits, key=has_numbers, default=[])


def find_header(
    lines: list[Line], layout: Layout, wanted: Sequence[str], stated: int | bool | None, remark: Remark
) -> tuple[int, list[str]]:
    """The index of the first sample, and the names of the columns with their units, if the file has any."""
    if stated is None:
        at = _by_evidence(lines, layout, wanted)
        if at is None:
            at = _by_position(lines, layout, wanted, remark)
    elif stated is False:
        at = None
    else:
        at = next((i for i, line in enumerate(lines) if line.number == stated and names_in(line, layout)), None)
        if at is None:
            raise DataError(
                f"Got header={stated}, but that line does not have a name for each of {layout.extent} columns."
            )
    if at is None:
        return _top_of_samples(lines, layout), []
    start = next((i for i in range(at + 1, len(lines)) if lines[i].is_sample), len(lines))
    while start - 1 > at and _is_noted_sample(lines[start - 1], layout):
        start -= 1
    return start, _full_names(lines[:start], at, layout)


def _names_time(name: str) -> bool:
    """Whether a cell is the name of a time, as opposed to its unit."""
    return is_time(name) and not is_time_unit(name)


def _count_wanted(names: list[str], wanted: Sequence[str]) -> int:
    return sum(any(fits(name, key) for name in names) for key in wanted)


def _is_noted_sample(line: Line, layout: Layout) -> bool:
    """Whether a line with a note is a sample. A setting is only if it has a margin of its own."""
    return line.role is Role.NOTED and (layout.places[0] > 1 or not settings.is_setting(line.text))


def _top_of_samples(lines: list[Line], layout: Layout) -> int:
    """The index of the first sample, as far as the shapes tell. A faulty row at the top counts as one."""
    top = next((i for i, line in enumerate(lines) if line.role is Role.FULL), len(lines))
    while top > 0:
        above = lines[top - 1]
        resembles_row = above.shape.count(VALUE) > 1 or len(above.shape) == layout.width
        if not (above.is_sample and resembles_row) and not _is_noted_sample(above, layout):
            break
        top -= 1
    return top


def _by_evidence(lines: list[Line], layout: Layout, wanted: Sequence[str]) -> int | None:
    """The index of the line that names most of the wanted signals, or else the time."""
    full_rows = [i for i, line in enumerate(lines) if line.role is Role.FULL]
    scores = {}
    for i in above_table(full_rows):
        if lines[i].is_sample and i >= full_rows[0]:
            continue
        names = names_in(lines[i], layout)
        # A line such as "Time, 09:00:00" says when the log began, and names no column.
        has_stamp = any(":" in name and count_values(name) for name in names)
        has_time = any(_names_time(name) or ABSCISSA.fullmatch(name) for name in names) and not has_stamp
        score = (_count_wanted(names, wanted), has_time)
        if any(score):
            scores[i] = score
    if not scores:
        return None
    return last_above_rows([i for i, score in scores.items() if score == max(scores.values())], full_rows)


def _by_position(lines: list[Line], layout: Layout, wanted: Sequence[str], remark: Remark) -> int | None:
    """The index of the nearest line above the samples that can be names, or of a first row that numbers them."""
    top = _top_of_samples(lines, layout)
    for i in reversed(range(top)):
        names = names_in(lines[i], layout)
        if not names:
            break
        is_units = layout.content.is_unit_row(names) and i > 0 and names_in(lines[i - 1], layout)
        if not is_units and not settings.is_setting(lines[i].text):
            return i
    return top if top < len(lines) and _numbers_the_columns(lines[top:], layout, wanted, remark) else None


def _numbers_the_columns(rows: list[Line], layout: Layout, wanted: Sequence[str], remark: Remark) -> bool:
    """Whether the first row of a table without other names is a header such as ``,0,1`` or ``1,2``."""
    first = split(rows[0].text, layout.delimiter)
    numbers = [cell for cell in first if cell]
    if not all(cell.isdecimal() for cell in numbers):
        return False
    lacks_first = rows[0].shape[layout.places[0] :].startswith(EMPTY)
    if lacks_first or (wanted and _count_wanted(first, wanted) == len(wanted)):
        return True
    if len(numbers) < 2 or numbers not in ([str(i + base) for i in range(len(numbers))] for base in (0, 1)):
        return False
    below = [split(row.text, layout.delimiter) for row in rows[1:SEARCHED] if row.role is Role.FULL]
    # A whole number above a column that has no other is a name. A zero tells nothing: any format may shorten it.
    unlike = any(
        first[j] != "0" and not any(row[j].lstrip("-").isdecimal() for row in below) for j in layout.places
    )
    if unlike or len(numbers) > 2:
        remark(
            f"{rows[0].quoted}, which may number the columns or be a sample. It was taken for "
            f"{'names' if unlike else 'a sample'}. Say which with header={rows[0].number} or header=False."
        )
    return unlike


def _full_names(above: list[Line], at: int, layout: Layout) -> list[str]:
    """The names in the line `at`, each with the unit that another line above the samples gives it."""
    names = names_in(above[at], layout)
    rows = {i: names_in(above[i], layout) for i in range(len(above))[-SEARCHED:] if i != at}
    if not has_numbers(upper := rows.get(at - 1, [])):
        names = under_heading(names, upper)
    titled = [row for row in rows.values() if row and _UNIT_TITLE.fullmatch(row[0])]
    if titled:
        units = ["" if cell == titled[-1][0] else cell for cell in titled[-1]]
    else:
        following = (row[: layout.extent] for i, row in rows.items() if i > at and row)
        units = next((row for row in following if layout.content.is_unit_row(row) and not has_numbers(row)), [])
    return with_units(names, units)
