"""Excel workbooks. A sheet becomes the lines of a text table, one a row, and is then read like one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from lpvctrl.errors import DataError, warn
from lpvctrl.readers import cells, source, text
from lpvctrl.readers.decoding import plain
from lpvctrl.readers.layout import Content, TextTable, count_rows
from lpvctrl.readers.sheets import NO_VALUE, Sheet, load_sheets
from lpvctrl.readers.source import Hints, Trace
from lpvctrl.readers.table import RESPONSE

#: A sheet with fewer rows of numbers is taken for one of settings, if another has more.
_FEWEST_ROWS = 3
_RECALCULATE = "Open the workbook in a spreadsheet program and save it, so that their values are stored."

Finder = Callable[[list[str]], TextTable]


def read(path: Path, hints: Hints) -> list[Trace]:
    """The sweeps on a sheet."""
    with table_in(path, hints, RESPONSE, text.table_of) as (table, settled):
        return text.traces_of(table, settled, path)


@contextmanager
def table_in(path: Path, hints: Hints, content: Content, find: Finder) -> Iterator[tuple[TextTable, Hints]]:
    """The table on the chosen sheet, and hints with its decimal mark. Errors in the block name the sheet."""
    sheet = _with_table(load_sheets(path, hints.sheet), content)
    if sheet.hidden and hints.sheet is None:
        warn(f"{path}: the only table is on the hidden sheet {sheet.title!r}. Confirm it with sheet=.")
    unsaved = [number for number, row in enumerate(sheet.rows, 1) if NO_VALUE in row]
    try:
        table, decimal = _table(sheet, hints.decimal, find)
        yield table, replace(hints, decimal=decimal)
    except DataError as error:
        remedy = f" Row {unsaved[0]} has formulas without a value. {_RECALCULATE}" if unsaved else ""
        raise DataError(f"On the sheet {sheet.title!r}: {error}{remedy}") from error.__cause__
    if skipped := sorted({number for number in unsaved if number > table.lines[0]} - set(table.lines)):
        warn(f"{path}: row {skipped[0]} has formulas without a value, and was left out. {_RECALCULATE}")


def _table(sheet: Sheet, decimal: str | None, find: Finder) -> tuple[TextTable, str | None]:
    """The table, and its decimal mark if that is certain.

    A cell that is a number has no mark of its own, so it is written with that of the numbers typed as text.
    """
    table = find(_lines(sheet, decimal or "."))
    values = [(number, value) for number in table.lines for value in sheet.rows[number - 1]]
    if decimal or not any(isinstance(value, float) for _, value in values):
        return table, decimal
    texts = [(number, plain(value).strip()) for number, value in values if isinstance(value, str)]
    typed = [(number, cell) for number, cell in texts if cells.count(cell) and {".", ","} & set(cell)]
    if not typed:
        return table, "."
    lines, column = zip(*typed, strict=True)
    mark = cells.decimal_mark([column], lines, comma_separated=False)
    if mark == ",":
        table = find(_lines(sheet, mark))
    return table, None


def _with_table(sheets: list[Sheet], content: Content) -> Sheet:
    """The only visible sheet with a table. A faulty one counts too, so that no other is read in its place."""
    if len(sheets) == 1:
        return sheets[0]
    counts = [count_rows(_lines(sheet), content) + sum(NO_VALUE in row for row in sheet.rows) for sheet in sheets]
    enough = min(_FEWEST_ROWS, max(counts, default=0))
    found = [sheet for sheet, count in zip(sheets, counts, strict=True) if count >= enough]
    found = [sheet for sheet in found if not sheet.hidden] or found
    titles = ", ".join(repr(sheet.title) for sheet in found)
    if not enough:
        raise DataError(f"No table was found on the sheets {titles or '(none)'}. Expected {content.expected}.")
    if len(found) > 1:
        raise DataError(
            f"Several sheets hold a table: {titles}. Choose one, as in sheet={found[0].title!r}, or give a "
            "mapping from each point to its sheet."
        )
    return found[0]


def _lines(sheet: Sheet, decimal: str = ".") -> list[str]:
    """The rows as a spreadsheet program exports them, with tabs, all digits, and an end to the last line."""
    width = max(map(len, sheet.rows), default=0)
    source.require_size(width * sum(map(bool, sheet.rows)), source.MAX_TEXT_BYTES, "As text, a sheet has")
    shown = ([_shown(value, decimal, width) for value in row] for row in sheet.rows)
    return ["\t".join(row + [""] * (width - len(row))) if row else "" for row in shown] + [""]


def _shown(value: Any, decimal: str, width: int) -> str:
    """A cell as text, in a sheet of this `width`."""
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    # A single column may hold whole lines of a text file. In any other, quotes and tabs belong to one cell.
    shown = plain("" if value is None else str(value))
    return " ".join(shown.splitlines() if width == 1 else shown.replace('"', "").split())
