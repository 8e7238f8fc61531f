"""What all text tables share: their delimiter, the places of their numbers, and lines that name their columns."""

import csv
import re
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import final

from lpvctrl.errors import DataError
from lpvctrl.readers import cells
from lpvctrl.readers.labels import is_time, is_unit, read_label, time_unit

_DELIMITERS = ("\t", ";", ",", "|", " ")
#: The mark that starts a comment. A spreadsheet's errors, such as #DIV/0! and #N/A, are bad cells instead.
COMMENT = re.compile(
    r"\s*\"?(?!#[A-Z/0]+[!?]|#N/[AVD]|#NV\b|#+[,;\t]\s*[-(\d])(?:#+|%+|!+|\*+|//+|;+(?=\s*[^\W\d]))"
)
#: A line of nothing but delimiters, or a rule such as ------.
_BLANK = re.compile(r"[\s,;|\"=_+:-]*")

#: These two hide a comma and a space as control characters, and bring them back.
_HIDE = str.maketrans(", ", "\1\2")
_REVEAL = str.maketrans("\1\2", ", ")

#: How a file is written is told from about so many of its lines.
_SAMPLE = 300

#: Settings above the header may look like so many rows.
_FALSE_ROWS = 3

#: The most lines above the rows that are searched for names and units.
SEARCHED = 500

#: Lines of a file, each behind its number from 1.
NumberedLines = list[tuple[int, str]]


@final
@dataclass
class TextTable:
    """The cells of a table, the line number of each row, and the label of the run that starts at a row.

    `preamble` has the numbered lines in which a log may state its settings.
    """

    names: list[str]
    delimiter: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    run_labels: dict[int, str] = field(default_factory=dict)
    preamble: NumberedLines = field(default_factory=list)

    @cached_property
    def columns(self) -> list[tuple[str, ...]]:
        """The cells of the finished table, column by column."""
        return list(zip(*self.rows, strict=True))

    def decimal_mark(self) -> str:
        """The decimal mark that the numbers show."""
        return cells.decimal_mark(self.columns, self.lines, comma_separated=self.delimiter == ",")


@final
@dataclass(frozen=True)
class Content:
    """What a table is sought for: the fewest numbers in a row, and how its header and row of units are known.

    `count` gives the numbers in a cell.
    """

    fewest_numbers: int
    is_header: Callable[[list[str]], bool]
    is_unit_row: Callable[[list[str]], bool]
    expected: str
    count: Callable[[str], int] = cells.count


@final
@dataclass(frozen=True)
class Layout:
    """The content, the delimiter, the usual number of cells in a row, and the places of its numbers."""

    content: Content
    delimiter: str
    width: int
    places: tuple[int, ...]

    @property
    def extent(self) -> int:
        """The number of cells up to the last number."""
        return self.places[-1] + 1

    def cells_of(self, line: str) -> list[str]:
        """The cells of a row, with each value in one piece."""
        return split(cells.glue(line), self.delimiter)


def numbered_lines(text: list[str]) -> NumberedLines:
    """The lines that are not blank."""
    return [(number, line) for number, line in enumerate(text, 1) if not _BLANK.fullmatch(line)]


def sample_of(lines: list[str]) -> list[str]:
    """Some lines from all over a file."""
    return lines[:: len(lines) // _SAMPLE + 1]


def mostly(test: Callable[[str], object], lines: list[str], share: float) -> bool:
    """Whether more than this `share` of the lines, or of a sample of many, pass the `test`."""
    sample = sample_of(lines)
    return sum(bool(test(line)) for line in sample) > share * len(sample)


def preview_of(column: Sequence[str]) -> str:
    """The first and the last cell of a column, for a message."""
    return f"{column[0][:30]} … {column[-1][:30]}"


def is_time_unit(name: str) -> bool:
    """Whether a cell holds nothing but a unit of time."""
    return bool(re.fullmatch(r"\W*[^\W_]+\W*", name) and time_unit(name)) and name != "H"  # H is a response.


def is_unit_row(names: list[str]) -> bool:
    """Whether most cells are the units of a response, or one is that of a time; signals may have any unit."""
    timed = any(map(is_time_unit, names)) and not any(read_label(name).kind == "frequency" for name in names)
    return timed or sum(map(is_unit, names)) > sum(map(bool, names)) / 2


def count_rows(text: list[str], content: Content) -> int:
    """How many of the lines, or of a sample of many, have enough numbers for the content."""
    return max(map(len, _rows_by_delimiter(_statements(text), content).values()))


def _statements(text: list[str]) -> list[str]:
    """The lines that are neither blank nor comments."""
    return [line for _, line in numbered_lines(text) if not COMMENT.match(line)]


def misfit(number: int, line: str, layout: Layout) -> DataError:
    """The error for a line that is no row of the table."""
    return DataError(
        f"The table has rows of {layout.extent} cells, but line {number} reads {line.strip()[:80]!r}. "
        "Correct or delete that line."
    )


def second_table(number: int) -> DataError:
    """The error for a line that is the header of another table."""
    return DataError(f"Line {number} starts a second table with other columns. Keep one to a file.")


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes."""
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip().strip("'") for cell in line.split(delimiter)]
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip().removeprefix("=").strip("\"'") for cell in row]


def places_in(row: list[str], content: Content) -> tuple[int, ...]:
    """The positions of the cells that hold numbers."""
    return tuple(i for i, cell in enumerate(row) if content.count(cell))


def _rows_by_delimiter(lines: list[str], content: Content) -> dict[tuple[int, str], list[list[str]]]:
    """A sample of the rows that have enough numbers, by that count and the delimiter.

    Rows with three come first: a decimal comma, taken for the delimiter, leaves two numbers in any row.
    """
    sample = [cells.glue(line) for line in sample_of(lines)]
    rows = {delimiter: [split(line, delimiter) for line in sample] for delimiter in _DELIMITERS}
    return {
        (least, delimiter): [
            row for row in rows[delimiter] if len(row) > 1 and sum(map(content.count, row)) >= least
        ]
        for least in range(3, content.fewest_numbers - 1, -1)
        for delimiter in _DELIMITERS
    }


def layout_of(text: list[str], content: Content) -> Layout:
    """The first delimiter that gives most rows the numbers that the content needs."""
    lines = _statements(text)
    found = _rows_by_delimiter(lines, content)
    most = max(map(len, found.values()))
    if most == 0:
        example = f" Its rows look like {lines[len(lines) // 2].strip()[:80]!r}." if lines else ""
        raise DataError(
            f"No table was found. Expected {content.expected}, separated by commas, semicolons, tabs or "
            f"spaces.{example}"
        )
    delimiter, rows = next((delimiter, rows) for (_, delimiter), rows in found.items() if len(rows) > most / 2)
    # In a tie the last rows win, since settings that look like rows stand above the table.
    width, places = statistics.mode((len(row), places_in(row, content)) for row in reversed(rows))
    return Layout(content, delimiter, width, places)


def above_table(full_rows: list[int]) -> range:
    """The indices of the lines that may be the header, given those of the lines that have all numbers."""
    first_rows = full_rows[: _FALSE_ROWS + 1]
    return range(max(first_rows, default=0))[-SEARCHED:]


def last_above_rows(headers: list[int], full_rows: list[int]) -> int:
    """Of several lines that may be the header, the last counts, unless it repeats the header among the rows."""
    first_row = next(i for i in full_rows if i > headers[0])
    return max(i for i in headers if i < first_row)


def as_names(line: str, layout: Layout) -> Iterator[list[str]]:
    """The ways to split a line into one name a column, the likeliest first."""
    comment = COMMENT.match(line)
    if comment and '"' not in comment[0]:
        line = line[comment.end() :]
    # "V(a,b)" and "Gain (dB, rel.)" are one name each, so the delimiters in brackets are hidden for the split.
    line = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", lambda brackets: brackets[0].translate(_HIDE), line)
    for parts in _splits(line, layout, is_comment=bool(comment)):
        names = [part.translate(_REVEAL) for part in parts]
        surplus = names[layout.width :]
        if len(names) < layout.extent or any(read_label(name).kind for name in surplus):
            continue
        if surplus and layout.delimiter == " ":
            continue
        while len(names) > layout.extent and not names[-1]:
            names.pop()
        yield names


def _splits(line: str, layout: Layout, is_comment: bool) -> Iterator[list[str]]:
    """A header split in each way that occurs. It need not have the delimiter of the rows."""
    content = layout.content
    for delimiter in (layout.delimiter, "\t", ";", ","):
        if delimiter != " ":
            yield split(line, delimiter)
    if layout.delimiter in " \t":
        yield split(re.sub(r"\s{2,}", "\t", line.strip()), "\t")
        words = split(line, " ")
        names = _attach_units(words)
        yield names
        # The mark of the comment may itself be the name of a column that numbers the rows.
        if is_comment and layout.extent > 3 and not content.is_header(names[:2]):
            yield ["#", *names]
        if content.is_unit_row(words):
            yield words
    if layout.delimiter == "\t" and layout.places[0] == 1:  # The rows may be indented and the header not.
        names = split(line, "\t")
        if content.is_header(names) and (read_label(names[0]).kind or is_time(names[0])):
            yield ["", *names]


def has_numbers(names: list[str]) -> bool:
    """Whether any of the cells is a number."""
    return any(cells.count(cells.glue(name)) for name in names)


def under_heading(names: list[str], above: list[str]) -> list[str]:
    """The names, of which an empty one is that in the row above, as in a cell that is merged over both rows."""
    if sum(map(bool, above)) < 2:  # A single cell is a title.
        return names
    return [name or upper for name, upper in zip(names, above + [""] * len(names), strict=False)]


def with_units(names: list[str], unit_row: list[str]) -> list[str]:
    """The names, each followed by its unit in brackets if the row has one for it."""
    units = [unit.replace("(None)", "").strip("()[] ") for unit in unit_row] + [""] * len(names)
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]


def _attach_units(words: list[str]) -> list[str]:
    """The names in a header that has spaces within them too, as in ``f / Hz  Real part  Phase deg``."""
    names: list[str] = []
    for word in words:
        if names and (is_unit(word) or word == "/" or word.lower() == "part"):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
