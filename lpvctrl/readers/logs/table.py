"""Finding the samples of a log in a text file.

The samples are known by their shape, so whatever stands above them is a header, even if it is full of numbers.
Among the samples nothing but comments and a repeated header is passed over.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

from lpvctrl.errors import DataError
from lpvctrl.readers.labels import is_time, is_unit
from lpvctrl.readers.layout import (
    Content,
    Layout,
    TextTable,
    as_names,
    has_numbers,
    layout_of,
    misfit,
    mostly,
    numbered_lines,
    second_table,
    split,
)
from lpvctrl.readers.logs import serial
from lpvctrl.readers.logs.header import ABSCISSA, content_of, find_header, names_in
from lpvctrl.readers.logs.settings import is_setting
from lpvctrl.readers.logs.shapes import VALUE, WITH_UNIT, Line, Role, classified
from lpvctrl.readers.source import Remark

#: A line with a single number, and one whose commas may all be decimal marks.
_ONE_NUMBER = re.compile(r"\s*[-+]?\.?\d[-+.\de]*[,; ]*", re.I)
_DECIMAL_COMMAS = re.compile(r"\s*(?:[-+]?\d+(?:,\d+)?(?:e[-+]?\d+)?(?: +|$))+", re.I)
#: A file is of either kind if more than this share of its lines are.
_MOST = 0.8


def find_log(
    text: list[str], wanted: Sequence[str], header: int | bool | None, decimal: str | None, remark: Remark
) -> TextTable:
    """The table in the lines of a file. `wanted` are the names sought, and `remark` is told what is in doubt."""
    numbered, arrivals = serial.without_arrivals(numbered_lines(text))
    numbered = serial.tabulated(numbered)
    layout = _layout([line for _, line in numbered], content_of(wanted), decimal, remark)
    lines = classified(numbered, layout)
    start, names = find_header(lines, layout, wanted, header, remark)
    samples = _samples(lines[start:], names, layout)
    if len(samples) > 2 and _is_cut_short(samples, layout, samples[-1].number == len(text), remark):
        samples.pop()
    if len(samples) > 2 and start == 0 and len(samples[0].shape) < min(len(samples[1].shape), layout.extent):
        first = samples.pop(0)
        remark(f"line {first.number} lacks cells, as if the capture began within it, and was left out.")
    if not samples:
        raise DataError(f"No table was found. Expected {layout.content.expected}, below the names of the columns.")
    _require_aligned(samples, len(names), layout)
    _remark_on_edges(lines, samples, names, layout, remark)
    table = _table(lines[:start], samples, names, layout)
    if arrivals:
        table.names.append("arrival")
        for row, number in zip(table.rows, table.lines, strict=True):
            row.append(arrivals.get(number, ""))
    return table


def _table(above: list[Line], samples: list[Line], names: list[str], layout: Layout) -> TextTable:
    """The samples as rows of one width. Settings may stand `above` them, or in a margin beside them."""
    width = max(len(names), max(line.reach for line in samples))
    beside = [line for line in samples if line.role is Role.NOTED]
    table = TextTable(
        names + [f"column {j}" for j in range(len(names), width)],
        layout.delimiter,
        rows=[(layout.cells_of(line.text) + [""] * width)[:width] for line in samples],
        lines=[line.number for line in samples],
        preamble=[(line.number, line.text) for line in above + beside],
    )
    _move_units_to_names(table)
    return table


def _layout(lines: list[str], content: Content, decimal: str | None, remark: Remark) -> Layout:
    """The layout of the rows. In ``1,5`` and ``1,5 2,5`` the comma may be the decimal mark or the delimiter."""
    layout = _likeliest_layout(lines, content)
    is_open = layout.delimiter == "," and layout.extent > 1 and decimal != "."
    if not (is_open and mostly(_DECIMAL_COMMAS.fullmatch, lines, _MOST)):
        return layout
    # The header decides, if it has a name for each column in only one of the two readings.
    spaced = replace(_likeliest_layout([line.replace(",", ".") for line in lines], content), delimiter=" ")
    above = list(itertools.takewhile(lambda line: not _DECIMAL_COMMAS.fullmatch(line), lines))
    if any(names for line in above for names in as_names(line, layout)):
        return layout
    names = [names for line in above for names in as_names(line, spaced)]
    if decimal == "," or any(map(content.is_header, names)):
        return spaced
    if names:
        remark("its commas were taken to part the columns. Confirm that with decimal='.', or pass decimal=','.")
    return layout


def _likeliest_layout(lines: list[str], content: Content) -> Layout:
    """The layout of a table, or that of a single column."""
    if mostly(_ONE_NUMBER.fullmatch, lines, _MOST):
        row = next(line for line in reversed(lines) if _ONE_NUMBER.fullmatch(line))
        delimiter = ";" if ";" in row else ","
        return Layout(content, delimiter, len(split(row, delimiter)), (0,))
    return layout_of(lines, content)


def _samples(lines: list[Line], names: list[str], layout: Layout) -> list[Line]:
    """The samples among the lines from the first of them on. Text after the last is a footer."""
    samples: list[Line] = []
    stray: Line | None = None
    for is_sample, group in itertools.groupby(lines, key=lambda line: line.is_sample):
        block = list(group)
        if is_sample and stray:
            raise misfit(stray.number, stray.text, layout)
        if is_sample or all(line.role in (Role.NOTED, Role.COMMENT) for line in block):
            samples += [line for line in block if line.role is not Role.COMMENT]
        if not is_sample:
            stray = _stray(block, names, layout)
    return samples


def _stray(block: list[Line], names: list[str], layout: Layout) -> Line | None:
    """The first line of a block of text that may not stand among samples. The header may, if it is the same."""
    named = [(line, again) for line in block if (again := names_in(line, layout))]
    if any(_repeats(again, names) for _, again in named):
        return None
    for line, again in named:
        if layout.content.is_header(again) and not has_numbers(again) and VALUE not in line.shape:
            raise second_table(line.number)
    for line in block:
        holds_units = all(is_unit(cell) for cell in split(line.text, layout.delimiter) if cell)
        if line.role in (Role.TEXT, Role.TITLED) and not holds_units:
            return line
    return None


def _repeats(again: list[str], names: list[str]) -> bool:
    """Whether a line has the names of the header, which may have gained their units from another line."""
    pairs = zip(again, names, strict=False)
    return bool(names) and all(old.lower().startswith(new.lower()) for new, old in pairs)


def _remark_on_edges(
    lines: list[Line], samples: list[Line], names: list[str], layout: Layout, remark: Remark
) -> None:
    """Remark on a line at either end of the samples that may be one of them as well as not."""
    neighbours = (samples[0].number - 1, samples[-1].number + 1)
    name = names[layout.places[0]] if names else ""
    for line in (line for line in lines if line.number in neighbours and line.role is Role.TITLED):
        title = split(line.text, layout.delimiter)[layout.places[0]]
        # A word in the place of the time is a title, unless it is a number that was spoilt.
        under_time = (is_time(name) or ABSCISSA.fullmatch(name)) and not re.search(r"\b\d+\W*$", title)
        if not (under_time or name.startswith(title) or name.endswith(f"({title})") or is_setting(line.text)):
            remark(f"{line.quoted}. Correct it if it is a sample.")
    for line in (samples[0], samples[-1]):
        if line.role is Role.NOTED and layout.places[0] == 1:
            remark(f"{line.quoted}. Delete it if it is no sample.")


def _move_units_to_names(table: TextTable) -> None:
    """Where the first cell of a column has a unit, take that unit from all its cells and add it to its name."""
    for j, cell in enumerate(table.rows[0]):
        if first := WITH_UNIT.fullmatch(cell):
            table.names[j] += f" ({first['unit']})"
            for row in table.rows:
                if (found := WITH_UNIT.fullmatch(row[j])) and found["unit"] == first["unit"]:
                    row[j] = found["number"]


def _is_cut_short(samples: list[Line], layout: Layout, unfinished: bool, remark: Remark) -> bool:
    """Whether the logger stopped within the last row. `unfinished` is whether that line lacks its end."""
    last = samples[-1]
    if last.reach < samples[-2].reach:
        lacks_cells = len(last.shape) < len(samples[-2].shape)
        if lacks_cells and not unfinished:
            remark(f"the last row, in line {last.number}, lacks cells and was left out.")
        return unfinished or lacks_cells
    if not unfinished:
        return False
    # If all rows end with equally many decimals and the last has fewer, its number was cut.
    usual = [_last_decimals(line) for line in samples[-50:-1]]
    has_decimals = layout.delimiter != "," or "." in samples[-2].text.rpartition(",")[2]
    return has_decimals and len(usual) > 20 and len(set(usual)) == 1 and _last_decimals(last) < usual[0]


def _last_decimals(line: Line) -> int:
    """How many characters follow the decimal mark of the number that ends a line."""
    decimals = re.search(r"(?<=[.,])\d+(?:[eE][-+]?\d*)?$", line.text)
    return len(decimals[0]) if decimals else 0


def _require_aligned(samples: list[Line], named: int, layout: Layout) -> None:
    """Refuse a row whose cells may have slipped into other columns.

    Rows may only get shorter, as channels end, and only if a delimiter keeps the place of each cell.
    """
    most = max(named, layout.width)
    previous = samples[0]
    for line in samples:
        is_usual = len(line.shape) == layout.width or line.reach == layout.extent
        width = layout.width if is_usual else len(line.shape.rstrip())
        if width > most or (layout.delimiter == " " and not is_usual):
            culprit = previous if is_usual else line
            raise misfit(culprit.number, culprit.text, layout)
        most = width
        previous = line
