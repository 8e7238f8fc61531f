"""Finding the table of a response in a text file: its header and rows, among titles, comments and footers."""

import re

from lpvctrl.readers import cells
from lpvctrl.readers.labels import is_spice_header, is_spice_node, is_unit, read_label
from lpvctrl.readers.layout import (
    COMMENT,
    Content,
    Layout,
    TextTable,
    above_table,
    as_names,
    has_numbers,
    is_unit_row,
    last_above_rows,
    layout_of,
    misfit,
    numbered_lines,
    places_in,
    second_table,
    under_heading,
    with_units,
)

#: The line with which SPICE starts each run of a stepped simulation, and the label in it.
_RUN_LABEL = re.compile(r"\W*(?:step information:|\.?step\s(?=.*=))(.*)", re.I)


def _names_response(names: list[str]) -> bool:
    """Whether the names are those of a frequency and of some part of a response."""
    kinds = {read_label(name).kind for name in names} - {""}
    return "frequency" in kinds and (len(kinds) > 1 or any(map(is_spice_node, names)) or is_spice_header(names))


RESPONSE = Content(
    fewest_numbers=3,
    is_header=_names_response,
    is_unit_row=is_unit_row,
    expected="rows with a frequency and two numbers for the response (real and imaginary, or magnitude and phase)",
)


def find_table(text: list[str]) -> TextTable:
    """The table in the lines of a file."""
    lines = numbered_lines(text)
    layout = layout_of(text, RESPONSE)
    rows = [[] if COMMENT.match(line) else layout.cells_of(line) for _, line in lines]
    places = [places_in(row, RESPONSE) for row in rows]
    start, names = _header([line for _, line in lines], places, layout)
    table = TextTable(names, layout.delimiter)
    prose: tuple[int, str] | None = None  # Prose is a footer, unless more rows follow it.
    for (number, line), row, filled in zip(lines[start:], rows[start:], places[start:], strict=True):
        is_unusual = filled != layout.places
        if is_unusual and (run := _RUN_LABEL.match(line)):
            table.run_labels[len(table.rows)] = run[1].strip(' \t,;"')
        elif is_unusual and (again := _names(line, layout)) and _names_response(again):
            if not all(new.lower() in old.lower() for new, old in zip(again, names, strict=False)):
                raise second_table(number)
            prose = None
        elif not filled and all(is_unit(cell) for cell in row if cell):
            continue  # This is a comment, or a row of units.
        elif is_unusual and _is_prose(line, row):
            prose = prose or (number, line)
        elif prose:
            raise misfit(*prose, layout)
        elif len(row) != layout.width and max(filled, default=-1) + 1 != layout.extent:
            raise misfit(number, line, layout)
        else:
            table.rows.append((row + [""] * len(names))[: len(names)])
            table.lines.append(number)
    return table


def _is_prose(line: str, row: list[str]) -> bool:
    """Whether a line is text, as opposed to a row with bad cells."""
    numbers = sum(map(cells.count, row))
    return (numbers < 2 and not re.match(r"\W*\d", line)) or (numbers == 0 and len(row) < 2)


def _header(lines: list[str], places: list[tuple[int, ...]], layout: Layout) -> tuple[int, list[str]]:
    """The index of the first line after the header, and the names of the columns."""
    full_rows = [i for i, filled in enumerate(places) if set(layout.places) <= set(filled)]
    searched = [i for i in above_table(full_rows) if i not in full_rows]
    named = {i: names for i in searched if (names := _names(lines[i], layout))}
    if headers := [i for i, names in named.items() if _names_response(names)]:
        at = last_above_rows(headers, full_rows)
    else:
        # No names are recognised, so the header is the line above the rows, of which the first may be faulty.
        at = full_rows[0] - 1
        while at >= 0 and (_resembles_row(lines[at], places[at], layout) or _RUN_LABEL.match(lines[at])):
            at -= 1
        if at not in named:
            return at + 1, [f"column {i}" for i in range(layout.extent)]
    # The line that was found may hold the units under the names, or the names above the units.
    for top in (at - 1, at):
        if top in named and top + 1 in named and is_unit_row(named[top + 1]):
            return top + 2, with_units(named[top], named[top + 1])
    if _names_response(named[at]):
        return at + 1, named[at]
    return at + 1, under_heading(named[at], named.get(at - 1, []))


def _resembles_row(line: str, places: tuple[int, ...], layout: Layout) -> bool:
    return len(places) > 1 or (len(places) == 1 and len(layout.cells_of(line)) == layout.width)


def _names(line: str, layout: Layout) -> list[str] | None:
    """The line as one name a column, if it can be split so."""
    if _RUN_LABEL.match(line):
        return None
    return next((names for names in as_names(line, layout) if not has_numbers(names)), None)
