"""Finding the table in a text file: its delimiter, header and rows, among titles, comments and footers."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import final

from lpvctrl.errors import DataError
from lpvctrl.readers import cells
from lpvctrl.readers.labels import is_spice_header, is_spice_node, is_time, is_unit, read_label, time_unit

_DELIMITERS = ("\t", ";", ",", "|", " ")
# Spreadsheet errors such as #DIV/0! and #N/A are bad cells, not comments.
_COMMENT = re.compile(
    r"\s*\"?(?!#[A-Z/0]+[!?]|#N/[AVD]|#NV\b|#+[,;\t]\s*[-(\d])(?:#+|%+|!+|\*+|//+|;+(?=\s*[^\W\d]))"
)
_BLANK = re.compile(r"[\s,;|\"=_+:-]*")
_SIGNAL_UNIT = re.compile(r"[kmμun]?(?:V|A|m|N|Nm|Pa|W)|deg|rad|°C?|%|counts")
_STEP = re.compile(r"\W*(?:step information:|\.?step\s(?=.*=))(.*)", re.I)


@final
@dataclass
class Table:
    """The cells of a table, the line number of each row, and the label of the run that starts at a row."""

    names: list[str]
    delimiter: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    steps: dict[int, str] = field(default_factory=dict)


@final
@dataclass(frozen=True)
class Content:
    """What a table is sought for: the fewest numbers in a row, and how its header and row of units are known."""

    numbers: int
    is_header: Callable[[list[str]], bool]
    is_unit_row: Callable[[list[str]], bool]
    expected: str


def _names_response(names: list[str]) -> bool:
    kinds = {read_label(name).kind for name in names}
    return "frequency" in kinds and (
        len(kinds - {""}) > 1 or any(map(is_spice_node, names)) or is_spice_header(names)
    )


def _is_time_unit(name: str) -> bool:
    return bool(re.fullmatch(r"\W*[^\W_]+\W*", name) and time_unit(name)) and name != "H"  # H is a response


def _is_unit_row(names: list[str]) -> bool:
    """Whether most cells are the units of a response, or one is that of a time; signals may have any unit."""
    timed = any(map(_is_time_unit, names)) and not any(read_label(name).kind == "frequency" for name in names)
    return timed or sum(map(is_unit, names)) > sum(map(bool, names)) / 2


RESPONSE = Content(
    3,
    _names_response,
    _is_unit_row,
    "rows with a frequency and two numbers for the response (real and imaginary, or magnitude and phase)",
)


def records(is_wanted: Callable[[str], bool]) -> Content:
    """The content of time records, whose header names the time or a wanted signal."""

    def is_header(names: list[str]) -> bool:
        return any(is_wanted(name) or (is_time(name) and not _is_time_unit(name)) for name in names)

    def is_unit_row(names: list[str]) -> bool:
        return (_is_unit_row(names) or any(map(_SIGNAL_UNIT.fullmatch, names))) and not is_header(names)

    return Content(2, is_header, is_unit_row, "rows of two or more numbers, one row for each sample")


@final
@dataclass(frozen=True)
class _Layout:
    """The content, the delimiter, the usual number of cells in a row, and the places of its numbers."""

    content: Content
    delimiter: str
    width: int
    places: tuple[int, ...]

    @property
    def extent(self) -> int:
        return self.places[-1] + 1


def find_table(text: list[str], content: Content) -> Table:
    """The table in the lines of a file."""
    lines = [(number, line) for number, line in enumerate(text, 1) if not _BLANK.fullmatch(line)]
    layout = _layout(_statements(text), content)
    rows = [None if _COMMENT.match(line) else _split(cells.glue(line), layout.delimiter) for _, line in lines]
    places = [_places(row or []) for row in rows]
    whole = [i for i, found in enumerate(places) if set(layout.places) <= set(found)]
    start, names = _header([line for _, line in lines], places, whole, layout)
    table = Table(names, layout.delimiter)
    stray: tuple[int, str] | None = None
    for i, (number, line) in enumerate(lines[start:], start):
        row, unusual = rows[i], places[i] != layout.places
        if unusual and (step := _STEP.match(line)):
            table.steps[len(table.rows)] = step[1].strip(' \t,;"')
        elif unusual and (again := _names(line, layout)) and content.is_header(again):
            if not all(new.lower() in old.lower() for new, old in zip(again, names, strict=False)):
                raise DataError(f"Line {number} starts a second table with other columns. Keep one to a file.")
            stray = None
        elif row is None or (not places[i] and all(is_unit(cell) for cell in row if cell)):
            continue
        elif unusual and _is_prose(line, row):
            stray = stray or (number, line)  # A footer, unless more rows follow.
        elif stray:
            raise _misfit(*stray, layout)
        elif len(row) != layout.width and (not places[i] or places[i][-1] + 1 != layout.extent):
            raise _misfit(number, line, layout)
        else:
            table.rows.append((row + [""] * len(names))[: len(names)])
            table.lines.append(number)
    return table


def count_rows(text: list[str], content: Content) -> int:
    """How many of the lines, or of a sample of many, have enough numbers for the content."""
    return max(map(len, _rows_by_delimiter(_statements(text), content).values()))


def _statements(text: list[str]) -> list[str]:
    return [line for line in text if not _BLANK.fullmatch(line) and not _COMMENT.match(line)]


def _is_prose(line: str, row: list[str]) -> bool:
    """Whether a line is text, as opposed to a row with bad cells."""
    numbers = sum(map(cells.count, row))
    return (numbers < 2 and not re.match(r"\W*\d", line)) or (numbers == 0 and len(row) < 2)


def _misfit(number: int, line: str, layout: _Layout) -> DataError:
    return DataError(
        f"The table has rows of {layout.extent} cells, but line {number} reads {line.strip()[:80]!r}. "
        "Correct or delete that line."
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip().strip("'") for cell in line.split(delimiter)]
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip().removeprefix("=").strip("\"'") for cell in row]


def _places(row: list[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(row) if cells.count(cell))


def _rows_by_delimiter(lines: list[str], content: Content) -> dict[tuple[int, str], list[list[str]]]:
    """A sample of the rows with enough numbers, for each delimiter.

    Rows with three come first: a decimal comma, taken for the delimiter, leaves two numbers in any row.
    """
    sample = [cells.glue(line) for line in lines[:: len(lines) // 300 + 1]]
    rows = {delimiter: [_split(line, delimiter) for line in sample] for delimiter in _DELIMITERS}
    return {
        (least, delimiter): [
            row for row in rows[delimiter] if len(row) > 1 and sum(map(cells.count, row)) >= least
        ]
        for least in range(RESPONSE.numbers, content.numbers - 1, -1)
        for delimiter in _DELIMITERS
    }


def _layout(lines: list[str], content: Content) -> _Layout:
    """The first delimiter that gives most rows the numbers that the content needs."""
    found = _rows_by_delimiter(lines, content)
    most = max(map(len, found.values()))
    if most == 0:
        example = f" Its rows look like {lines[len(lines) // 2].strip()[:80]!r}." if lines else ""
        raise DataError(
            f"No table was found. Expected {content.expected}, separated by commas, semicolons, tabs or "
            f"spaces.{example}"
        )
    (_, delimiter), rows = next(item for item in found.items() if len(item[1]) > most / 2)
    width, places = Counter((len(row), _places(row)) for row in reversed(rows)).most_common(1)[0][0]
    return _Layout(content, delimiter, width, places)


def _header(
    lines: list[str], places: list[tuple[int, ...]], whole: list[int], layout: _Layout
) -> tuple[int, list[str]]:
    """The index of the first line after the header, and the names of the columns."""
    # Settings above the header may look like a row or two.
    searched = [i for i in range(whole[min(3, len(whole) - 1)]) if i not in whole][-500:]
    named = {i: names for i in searched if (names := _names(lines[i], layout))}
    headers = [i for i, names in named.items() if layout.content.is_header(names)]
    if headers:
        first_row = next(i for i in whole if i > headers[0])
        at = max(i for i in headers if i < first_row)
    else:
        at = whole[0] - 1
        while at >= 0 and (_resembles_row(lines[at], places[at], layout) or _STEP.match(lines[at])):
            at -= 1
        if at not in named:
            return at + 1, [f"column {i}" for i in range(layout.extent)]
    for top in (at - 1, at):
        if top in named and top + 1 in named and layout.content.is_unit_row(named[top + 1]):
            units = [unit.strip("()[]") for unit in named[top + 1]] + [""] * layout.width
            return top + 2, [f"{a} ({b})" if b else a for a, b in zip(named[top], units, strict=False)]
    return at + 1, named[at]


def _resembles_row(line: str, places: tuple[int, ...], layout: _Layout) -> bool:
    return len(places) > 1 or (
        len(places) == 1 and len(_split(cells.glue(line), layout.delimiter)) == layout.width
    )


def _names(line: str, layout: _Layout) -> list[str] | None:
    """The line as one name a column, if it can be split so."""
    if _STEP.match(line):
        return None
    mark, is_header = _COMMENT.match(line), layout.content.is_header
    bare = line[mark.end() :] if mark and '"' not in mark[0] else line
    # Keep brackets whole: "V(a,b)" and "Gain (dB, rel.)" are one name each.
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", lambda m: m[0].replace(",", "\1").replace(" ", "\2"), bare)
    splits = [_split(bare, each) for each in (layout.delimiter, "\t", ";", ",") if each != " "]
    if layout.delimiter in " \t":
        splits += [_split(re.sub(r"\s{2,}", "\t", bare.strip()), "\t"), _attach_units(_split(bare, " "))]
        splits += [["#", *splits[-1]]] if mark and layout.extent > 3 and not is_header(splits[-1][:2]) else []
        splits += [_split(bare, " ")] if layout.content.is_unit_row(_split(bare, " ")) else []
    if layout.delimiter == "\t" and layout.places[0] == 1:  # The rows may be indented.
        first = splits[0][0]
        splits += [["", *splits[0]]] if is_header(splits[0]) and (read_label(first).kind or is_time(first)) else []
    for names in splits:
        names = [name.replace("\1", ",").replace("\2", " ") for name in names]
        surplus = names[max(layout.width, layout.extent) :]
        fits = len(names) >= layout.extent and not any(read_label(name).kind for name in surplus)
        if (
            fits
            and not (surplus and layout.delimiter == " ")
            and not any(cells.count(cells.glue(name)) for name in names)
        ):
            return names[: max([layout.extent] + [i + 1 for i, name in enumerate(names) if name])]
    return None


def _attach_units(words: list[str]) -> list[str]:
    names: list[str] = []
    for word in words:
        if names and (is_unit(word) or word == "/" or word.lower() == "part"):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
