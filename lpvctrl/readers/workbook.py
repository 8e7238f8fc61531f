"""Excel workbooks. A sheet becomes the lines of a text table, one a row, and is then read like one."""

import numbers
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, final

from lpvctrl.errors import DataError, warn
from lpvctrl.readers import archives, cells, source, text
from lpvctrl.readers.decoding import plain
from lpvctrl.readers.source import Hints, Trace
from lpvctrl.readers.table import RESPONSE, Content, Table, count_rows

#: A sheet with fewer rows of numbers is taken for one of settings, if another has more.
_FEWEST_ROWS = 3
#: What stands for a formula whose value was never computed and saved.
_NO_VALUE = "formula without a value"
_RECALCULATE = "Open the workbook in a spreadsheet program and save it, so that their values are stored."


@final
@dataclass(frozen=True)
class _Sheet:
    title: str
    rows: list[list[Any]]

    def lines(self, decimal: str = ".") -> list[str]:
        """The rows as a spreadsheet program exports them, with tabs and all digits."""
        width = max(map(len, self.rows), default=0)
        source.require_size(width * sum(map(bool, self.rows)), source.MAX_TEXT_BYTES, "As text, a sheet has")
        shown = ([_shown(value, decimal, width) for value in row] for row in self.rows)
        return ["\t".join(row + [""] * (width - len(row))) if row else "" for row in shown]


def read(path: Path, hints: Hints) -> list[Trace]:
    """The sweeps on a sheet."""
    with table_in(path, hints, RESPONSE) as (table, settled):
        return text.traces_of(table, settled, path)


@contextmanager
def table_in(path: Path, hints: Hints, content: Content) -> Iterator[tuple[Table, Hints]]:
    """The table on the chosen sheet, and hints with its decimal mark. Errors in the block name the sheet."""
    sheet = _with_table(_load(path, hints.sheet), content)
    unsaved = [number for number, row in enumerate(sheet.rows, 1) if _NO_VALUE in row]
    try:
        table, decimal = _table(sheet, hints.decimal, content)
        yield table, replace(hints, decimal=decimal)
    except DataError as error:
        remedy = f" Row {unsaved[0]} has formulas without a value. {_RECALCULATE}" if unsaved else ""
        raise DataError(f"On the sheet {sheet.title!r}: {error}{remedy}") from error.__cause__
    if skipped := sorted({number for number in unsaved if number > table.lines[0]} - set(table.lines)):
        warn(f"{path}: row {skipped[0]} has formulas without a value, and was left out. {_RECALCULATE}")


def _table(sheet: _Sheet, decimal: str | None, content: Content) -> tuple[Table, str | None]:
    """The table, and its decimal mark if that is certain.

    A cell that is a number has no mark of its own, so it is written with that of the numbers typed as text.
    """
    table = text.table_of(sheet.lines(decimal or "."), content)
    values = [(number, value) for number in table.lines for value in sheet.rows[number - 1]]
    if decimal or not any(isinstance(value, float) for _, value in values):
        return table, decimal
    texts = [(number, plain(value).strip()) for number, value in values if isinstance(value, str)]
    typed = [(number, cell) for number, cell in texts if cells.count(cell) and {".", ","} & set(cell)]
    if not typed:
        return table, "."
    lines, column = zip(*typed, strict=True)
    mark = cells.decimal_mark([column], lines, comma_separated=False)
    return table if mark == "." else text.table_of(sheet.lines(mark), content), None


def _with_table(sheets: list[_Sheet], content: Content) -> _Sheet:
    """The only sheet with a table. A faulty table counts too, so that another is never read in its place."""
    if len(sheets) == 1:
        return sheets[0]
    counts = [count_rows(sheet.lines(), content) + sum(_NO_VALUE in row for row in sheet.rows) for sheet in sheets]
    enough = min(_FEWEST_ROWS, max(counts, default=0))
    found = [sheet for sheet, count in zip(sheets, counts, strict=True) if count >= enough]
    titles = ", ".join(repr(sheet.title) for sheet in found)
    if not enough:
        raise DataError(f"No table was found on the sheets {titles or '(none)'}. Expected {content.expected}.")
    if len(found) > 1:
        raise DataError(
            f"Several sheets hold a table: {titles}. Choose one, as in sheet={found[0].title!r}, or give a "
            "mapping from each point to its sheet."
        )
    return found[0]


def _load(path: Path, choice: str | int | None) -> list[_Sheet]:
    """The chosen sheet, or all. Formulas give the values that were saved with them; none is evaluated."""
    openpyxl = source.optional("openpyxl", "excel", "workbooks")
    with archives.opened(path, "Excel workbook"), open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on every style and extension that it drops.
        with (
            closing(openpyxl.load_workbook(file, read_only=True, keep_links=False)) as written,
            closing(openpyxl.load_workbook(file, read_only=True, keep_links=False, data_only=True)) as computed,
        ):
            titles = _chosen([sheet.title for sheet in written.worksheets], choice)
            return [_Sheet(title, _rows(written[title], computed[title])) for title in titles]


def _chosen(titles: list[str], choice: str | int | None) -> list[str]:
    if choice is None:
        return titles
    if isinstance(choice, numbers.Integral) and not isinstance(choice, bool) and 0 <= int(choice) < len(titles):
        return [titles[int(choice)]]
    same = [
        title for title in titles if isinstance(choice, str) and title.strip().lower() == choice.strip().lower()
    ]
    if choice not in titles and len(same) != 1:
        raise DataError(
            f"There is no sheet {choice!r}. Give one of the names {', '.join(map(repr, titles))}, or "
            "its number from 0."
        )
    return [str(choice)] if choice in titles else same


def _rows(written: Any, computed: Any) -> list[list[Any]]:
    """The values of a sheet, without the empty cells round them."""
    rows: list[list[Any]] = []
    formulas, size = [], 0
    for sheet in (written, computed):
        sheet.reset_dimensions()  # Some programs state a wrong range, which would cut the table short.
    for row in written.iter_rows():
        formulas += [(len(rows), j) for j, cell in enumerate(row) if cell.data_type == "f"]
        values = [cell.value for cell in row]
        while values and values[-1] is None:
            values.pop()
        rows.append(values)
        size += sum(len(str(value or "")) + 1 for value in values)
        source.require_size(size, source.MAX_TEXT_BYTES, "As text, a sheet has")
    saved = list(computed.iter_rows()) if formulas else []
    for i, j in formulas:
        cell = saved[i][j]
        rows[i][j] = _NO_VALUE if cell.value is None and cell.data_type == "n" else cell.value
    margin = min((j for row in rows for j, value in enumerate(row) if value is not None), default=0)
    return [row[margin:] for row in rows]


def _shown(value: Any, decimal: str, width: int) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    # A single column may hold whole lines of a text file. In any other, quotes and tabs belong to one cell.
    shown = plain("" if value is None else str(value))
    return " ".join(shown.splitlines() if width == 1 else shown.replace('"', "").split())
