"""What all text tables share: their delimiter, the places of their numbers, and lines that name their columns."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import final

from lpvctrl.errors import DataError
from lpvctrl.readers import cells
from lpvctrl.readers.labels import is_time, is_unit, read_label, time_unit

_DELIMITERS = ("\t", ";", ",", "|", " ")
# Spreadsheet errors such as #DIV/0! and #N/A are bad cells, not comments.
COMMENT = re.compile(
    r"\s*\"?(?!#[A-Z/0]+[!?]|#N/[AVD]|#NV\b|#+[,;\t]\s*[-(\d])(?:#+|%+|!+|\*+|//+|;+(?=\s*[^\W\d]))"
)
BLANK = re.compile(r"[\s,;|\"=_+:-]*")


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
    steps: dict[int, str] = field(default_factory=dict)
    preamble: list[tuple[int, str]] = field(default_factory=list)


@final
@dataclass(frozen=True)
class Content:
    """What a table is sought for: the fewest numbers in a row, and how its header and row of units are known.

    `count` gives the numbers in a cell.
    """

    numbers: int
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
        return self.places[-1] + 1


def is_time_unit(name: str) -> bool:
    """Whether a cell holds nothing but a unit of time."""
    return bool(re.fullmatch(r"\W*[^\W_]+\W*", name) and time_unit(name)) and name != "H"  # H is a response


def is_unit_row(names: list[str]) -> bool:
    """Whether most cells are the units of a response, or one is that of a time; signals may have any unit."""
    timed = any(map(is_time_unit, names)) and not any(read_label(name).kind == "frequency" for name in names)
    return timed or sum(map(is_unit, names)) > sum(map(bool, names)) / 2


def count_rows(text: list[str], content: Content) -> int:
    """How many of the lines, or of a sample of many, have enough numbers for the content."""
    return max(map(len, _rows_by_delimiter(_statements(text), content).values()))


def _statements(text: list[str]) -> list[str]:
    return [line for line in text if not BLANK.fullmatch(line) and not COMMENT.match(line)]


def misfit(number: int, line: str, layout: Layout) -> DataError:
    """The error for a line that is no row of the table."""
    return DataError(
        f"The table has rows of {layout.extent} cells, but line {number} reads {line.strip()[:80]!r}. "
        "Correct or delete that line."
    )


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
    """A sample of the rows with enough numbers, for each delimiter.

    Rows with three come first: a decimal comma, taken for the delimiter, leaves two numbers in any row.
    """
    sample = [cells.glue(line) for line in lines[:: len(lines) // 300 + 1]]
    rows = {delimiter: [split(line, delimiter) for line in sample] for delimiter in _DELIMITERS}
    return {
        (least, delimiter): [
            row for row in rows[delimiter] if len(row) > 1 and sum(map(content.count, row)) >= least
        ]
        for least in range(3, content.numbers - 1, -1)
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
    (_, delimiter), rows = next(item for item in found.items() if len(item[1]) > most / 2)
    width, places = Counter((len(row), places_in(row, content)) for row in reversed(rows)).most_common(1)[0][0]
    return Layout(content, delimiter, width, places)


def as_names(line: str, layout: Layout) -> Iterator[list[str]]:
    """The ways to split a line into one name a column, the likeliest first."""
    mark = COMMENT.match(line)
    is_header = layout.content.is_header
    bare = line[mark.end() :] if mark and '"' not in mark[0] else line
    # Keep brackets whole: "V(a,b)" and "Gain (dB, rel.)" are one name each.
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", lambda m: m[0].replace(",", "\1").replace(" ", "\2"), bare)
    splits = [split(bare, each) for each in (layout.delimiter, "\t", ";", ",") if each != " "]
    if layout.delimiter in " \t":
        splits += [split(re.sub(r"\s{2,}", "\t", bare.strip()), "\t"), _attach_units(split(bare, " "))]
        splits += [["#", *splits[-1]]] if mark and layout.extent > 3 and not is_header(splits[-1][:2]) else []
        splits += [split(bare, " ")] if layout.content.is_unit_row(split(bare, " ")) else []
    if layout.delimiter == "\t" and layout.places[0] == 1:  # The rows may be indented.
        first = splits[0][0]
        splits += [["", *splits[0]]] if is_header(splits[0]) and (read_label(first).kind or is_time(first)) else []
    for names in splits:
        names = [name.replace("\1", ",").replace("\2", " ") for name in names]
        surplus = names[max(layout.width, layout.extent) :]
        fits = len(names) >= layout.extent and not any(read_label(name).kind for name in surplus)
        if fits and not (surplus and layout.delimiter == " "):
            yield names[: max([layout.extent] + [i + 1 for i, name in enumerate(names) if name])]


def has_numbers(names: list[str]) -> bool:
    """Whether any of the cells is a number."""
    return any(cells.count(cells.glue(name)) for name in names)


def under_heading(names: list[str], above: list[str]) -> list[str]:
    """The names, of which an empty one is that in the row above, as in a cell that is merged over both rows."""
    if sum(map(bool, above)) < 2:  # A single cell is a title.
        return names
    return [name or upper for name, upper in zip(names, above + [""] * len(names), strict=False)]


def _attach_units(words: list[str]) -> list[str]:
    names: list[str] = []
    for word in words:
        if names and (is_unit(word) or word == "/" or word.lower() == "part"):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
