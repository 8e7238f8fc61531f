"""Finding the table of a response in a text file: its header and rows, among titles, comments and footers."""

import re

from lpvctrl.errors import DataError
from lpvctrl.readers import cells
from lpvctrl.readers.labels import is_spice_header, is_spice_node, is_unit, read_label
from lpvctrl.readers.layout import (
    BLANK,
    COMMENT,
    Content,
    Layout,
    TextTable,
    as_names,
    has_numbers,
    is_unit_row,
    layout_of,
    misfit,
    places_in,
    split,
    under_heading,
)

_STEP = re.compile(r"\W*(?:step information:|\.?step\s(?=.*=))(.*)", re.I)


def _names_response(names: list[str]) -> bool:
    kinds = {read_label(name).kind for name in names}
    return "frequency" in kinds and (
        len(kinds - {""}) > 1 or any(map(is_spice_node, names)) or is_spice_header(names)
    )


RESPONSE = Content(
    3,
    _names_response,
    is_unit_row,
    "rows with a frequency and two numbers for the response (real and imaginary, or magnitude and phase)",
)


def find_table(text: list[str], content: Content) -> TextTable:
    """The table in the lines of a file."""
    lines = [(number, line) for number, line in enumerate(text, 1) if not BLANK.fullmatch(line)]
    layout = layout_of(text, content)
    rows = [None if COMMENT.match(line) else split(cells.glue(line), layout.delimiter) for _, line in lines]
    places = [places_in(row or [], content) for row in rows]
    whole = [i for i, found in enumerate(places) if set(layout.places) <= set(found)]
    start, names = _header([line for _, line in lines], places, whole, layout)
    table = TextTable(names, layout.delimiter)
    stray: tuple[int, str] | None = None
    for i, (number, line) in enumerate(lines[start:], start):
        row = rows[i]
        unusual = places[i] != layout.places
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
            raise misfit(*stray, layout)
        elif len(row) != layout.width and (not places[i] or places[i][-1] + 1 != layout.extent):
            raise misfit(number, line, layout)
        else:
            table.rows.append((row + [""] * len(names))[: len(names)])
            table.lines.append(number)
    return table


def _is_prose(line: str, row: list[str]) -> bool:
    """Whether a line is text, as opposed to a row with bad cells."""
    numbers = sum(map(cells.count, row))
    return (numbers < 2 and not re.match(r"\W*\d", line)) or (numbers == 0 and len(row) < 2)


def _header(
    lines: list[str], places: list[tuple[int, ...]], whole: list[int], layout: Layout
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
    if layout.content.is_header(named[at]):
        return at + 1, named[at]
    return at + 1, under_heading(named[at], named.get(at - 1, []))


def _resembles_row(line: str, places: tuple[int, ...], layout: Layout) -> bool:
    return len(places) > 1 or (len(places) == 1 and len(split(cells.glue(line), layout.delimiter)) == layout.width)


def _names(line: str, layout: Layout) -> list[str] | None:
    """The line as one name a column, if it can be split so."""
    if _STEP.match(line):
        return None
    return next((names for names in as_names(line, layout) if not has_numbers(names)), None)
