"""Finding the table in a text file: its delimiter, header and rows, among titles, comments and footers."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field

from lpvctrl.data.readers import cells
from lpvctrl.data.readers.labels import is_spice_node, is_unit, read_label
from lpvctrl.errors import DataError

_DELIMITERS = ("\t", ";", ",", "|", " ")
# Spreadsheet errors such as #DIV/0! and #N/A are bad cells, not comments.
_COMMENT = re.compile(
    r"\s*\"?(?!#[A-Z/0]+[!?]|#N/[AVD]|#NV\b|#+[,;\t]\s*[-(\d])(?:#+|%+|!+|\*+|//+|;+(?=\s*[^\W\d]))"
)
_BLANK = re.compile(r"[\s,;|\"=_+:-]*")
_STEP = re.compile(r"\W*(?:step information:|\.?step\s(?=.*=))(.*)", re.I)


@dataclass
class Table:
    """The cells of a table, the line number of each row, and the label of the run that starts at a row."""

    names: list[str]
    delimiter: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    steps: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Layout:
    """The delimiter, the usual number of cells in a row, and the places of its numbers."""

    delimiter: str
    width: int
    places: tuple[int, ...]

    @property
    def extent(self) -> int:
        return self.places[-1] + 1


def find_table(text: list[str]) -> Table:
    """The table in the lines of a file."""
    lines = [(number, line) for number, line in enumerate(text, 1) if not _BLANK.fullmatch(line)]
    layout = _layout([line for _, line in lines if not _COMMENT.match(line)])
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
        elif unusual and (again := _names(line, layout)) and _is_header(again):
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


def _layout(lines: list[str]) -> _Layout:
    """The first delimiter that gives most rows the three numbers of a frequency response."""
    sample = [cells.glue(line) for line in lines[:: len(lines) // 300 + 1]]
    found = {}
    for delimiter in _DELIMITERS:
        rows = [_split(line, delimiter) for line in sample]
        found[delimiter] = [row for row in rows if len(row) > 1 and sum(map(cells.count, row)) >= 3]
    most = max(map(len, found.values()))
    if most == 0:
        example = f" Its rows look like {lines[len(lines) // 2].strip()[:80]!r}." if lines else ""
        raise DataError(
            "No table was found. Expected rows with a frequency and two numbers for the response (real and "
            f"imaginary, or magnitude and phase), separated by commas, semicolons, tabs or spaces.{example}"
        )
    delimiter, rows = next(item for item in found.items() if len(item[1]) > most / 2)
    width, places = Counter((len(row), _places(row)) for row in reversed(rows)).most_common(1)[0][0]
    return _Layout(delimiter, width, places)


def _header(
    lines: list[str], places: list[tuple[int, ...]], whole: list[int], layout: _Layout
) -> tuple[int, list[str]]:
    """The index of the first line after the header, and the names of the columns."""
    # Settings above the header may look like a row or two.
    searched = [i for i in range(whole[min(3, len(whole) - 1)]) if i not in whole][-500:]
    named = {i: names for i in searched if (names := _names(lines[i], layout))}
    headers = [i for i, names in named.items() if _is_header(names)]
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
        if top in named and top + 1 in named and _is_unit_row(named[top + 1]):
            units = [unit.strip("()[]") for unit in named[top + 1]] + [""] * layout.width
            return top + 2, [f"{a} ({b})" if b else a for a, b in zip(named[top], units, strict=False)]
    return at + 1, named[at]


def _resembles_row(line: str, places: tuple[int, ...], layout: _Layout) -> bool:
    return len(places) > 1 or (
        len(places) == 1 and len(_split(cells.glue(line), layout.delimiter)) == layout.width
    )


def _is_unit_row(names: list[str]) -> bool:
    return sum(map(is_unit, names)) > sum(map(bool, names)) / 2


def _is_header(names: list[str]) -> bool:
    kinds = {read_label(name).kind for name in names}
    return "frequency" in kinds and (len(kinds - {""}) > 1 or any(map(is_spice_node, names)))


def _names(line: str, layout: _Layout) -> list[str] | None:
    """The line as one name a column, if it can be split so."""
    if _STEP.match(line):
        return None
    mark = _COMMENT.match(line)
    bare = line[mark.end() :] if mark and '"' not in mark[0] else line
    # Keep brackets whole: "V(a,b)" and "Gain (dB, rel.)" are one name each.
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", lambda m: m[0].replace(",", "\1").replace(" ", "\2"), bare)
    splits = [_split(bare, each) for each in (layout.delimiter, "\t", ";", ",") if each != " "]
    if layout.delimiter in " \t":
        splits += [_split(re.sub(r"\s{2,}", "\t", bare.strip()), "\t"), _attach_units(_split(bare, " "))]
        splits += [["#", *splits[-1]]] if mark and layout.extent > 3 and not _is_header(splits[-1][:2]) else []
        splits += [_split(bare, " ")] if _is_unit_row(_split(bare, " ")) else []
    if layout.delimiter == "\t" and layout.places[0] == 1:  # The rows may be indented.
        splits += [["", *splits[0]]] if _is_header(splits[0]) and read_label(splits[0][0]).kind else []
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
