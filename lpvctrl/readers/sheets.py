"""The cells on the sheets of an Excel workbook. Formulas give the values saved with them; none is evaluated."""

import datetime
import re
import warnings
import zipfile
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, final

from lpvctrl.errors import DataError, warn
from lpvctrl.readers import archives, source

#: What stands for a formula whose value was never computed and saved.
NO_VALUE = "#NOVALUE!"

_SAVED_VALUE = re.compile(rb"<[vt]>([^<]*)")
#: From this length on, a number may be saved with more digits than it needs, as in 0.10000000000000001.
_FULL_LENGTH = 17


@final
@dataclass(frozen=True)
class Sheet:
    """The values of a sheet, row by row."""

    title: str
    hidden: bool
    rows: list[list[Any]]


def load_sheets(path: Path, choice: str | int | None) -> list[Sheet]:
    """The chosen sheet, or all."""
    excel = source.optional("openpyxl", "excel", "workbooks").reader.excel
    with archives.opened(path, "Excel workbook") as archive, open(path, "rb") as file, warnings.catch_warnings():
        # openpyxl remarks on every style and extension that it drops.
        warnings.filterwarnings("ignore", module="openpyxl")
        directory = excel.ExcelReader(file, read_only=True, keep_links=False)
        directory.read_manifest()
        directory.read_workbook()
        listed = [(sheet, link) for sheet, link in directory.parser.find_sheets() if "chartsheet" not in link.Type]
        members = {sheet.name: link.target for sheet, link in listed if link.target in archive.namelist()}
        hidden = {sheet.name for sheet, _ in listed if sheet.state != "visible"}
        titles = _chosen(list(members), hidden, choice, path)
        for title in titles:
            _require_small(archive, members[title])
        # openpyxl takes this flag to be set where it is absent, so it is read here.
        settings = archive.read(directory.parser.workbook_part_name)
        uncalculated = bool(re.search(rb"fullCalcOnLoad=.(1|true)", settings))
        with (
            closing(excel.load_workbook(file, read_only=True, keep_links=False)) as written,
            closing(excel.load_workbook(file, read_only=True, keep_links=False, data_only=True)) as computed,
        ):
            return [
                Sheet(title, title in hidden, _rows(written[title], computed[title], uncalculated))
                for title in titles
            ]


def _chosen(titles: list[str], hidden: set[str], choice: Any, path: Path) -> list[str]:
    """The title of the sheet with this number or name; all titles if the `choice` is None."""
    if choice is None:
        return titles
    if choice in titles:
        return [choice]
    if source.is_position(choice, len(titles)):
        visible = [title for title in titles if title not in hidden]
        title = visible[choice] if choice < len(visible) else titles[choice]
        if hidden.intersection(titles[: choice + 1]):
            warn(
                f"{path} has hidden sheets, so a number may mean either of two. sheet={choice} was taken for "
                f"{title!r}. Give the name of the sheet instead."
            )
        return [title]
    alike = [
        title for title in titles if isinstance(choice, str) and title.strip().lower() == choice.strip().lower()
    ]
    if len(alike) != 1:
        raise DataError(
            f"There is no sheet {choice!r}. Give one of the names {', '.join(map(repr, titles))}, or "
            "its number from 0."
        )
    return alike


def _require_small(archive: zipfile.ZipFile, member: str) -> None:
    """Refuse a sheet that is too large by a scan of its XML, which is many times faster than parsing it."""
    if archive.getinfo(member).file_size <= source.MAX_TEXT_BYTES:
        return
    size = 0
    with archive.open(member) as stream:
        while chunk := stream.read(1 << 20):
            values = _SAVED_VALUE.findall(chunk)
            size += len(values) + sum(map(_shortest_length, values))
            source.require_size(size, source.MAX_TEXT_BYTES, "As text, a sheet has")


def _shortest_length(value: bytes) -> int:
    """The length of a saved value as text, without digits that it does not need."""
    if len(value) >= _FULL_LENGTH:
        with suppress(ValueError):
            return len(repr(float(value)))
    return len(value)


def _rows(written: Any, computed: Any, uncalculated: bool) -> list[list[Any]]:
    """The values of a sheet, without the empty cells round them.

    openpyxl shows either the formulas as they are `written`, or the values that were `computed` for them.
    """
    date_styles = set(written.parent._date_formats)
    for sheet in (written, computed):
        sheet.reset_dimensions()  # Some programs state a wrong range, which would cut the table short.
        sheet.parent._date_formats = set()  # openpyxl would round dates to milliseconds.
    rows: list[list[Any]] = []
    formulas: dict[int, list[int]] = {}  # For each column, these are the rows that have a formula.
    size = 0
    for row in written.iter_rows():
        for j, cell in enumerate(row):
            if cell.data_type == "f":
                formulas.setdefault(j, []).append(len(rows))
        values = [_value(cell, date_styles) for cell in row]
        while values and values[-1] is None:
            values.pop()
        rows.append(values)
        size += sum(len(str(value or "")) + 1 for value in values)
        source.require_size(size, source.MAX_TEXT_BYTES, "As text, a sheet has")
    saved = list(computed.iter_rows()) if formulas else []
    written.parent._date_formats = date_styles
    for j, column in formulas.items():
        # A program that cannot calculate saves 0 for each formula, and asks for a calculation on loading.
        placeholders = uncalculated and not any(saved[i][j].value for i in column)
        for i in column:
            cell = saved[i][j]
            unsaved = cell.data_type == "n" and (placeholders or cell.value is None)
            rows[i][j] = NO_VALUE if unsaved else _value(cell, date_styles)
    margin = min((j for row in rows for j, value in enumerate(row) if value is not None), default=0)
    return [row[margin:] for row in rows]


def _value(cell: Any, date_styles: set[int]) -> Any:
    """The value of a cell. A date or a time becomes a stamp with microseconds."""
    if cell.data_type == "n" and cell.value is not None and cell._style_id in date_styles:
        with suppress(OverflowError):
            instant = cell.parent.parent.epoch + datetime.timedelta(days=cell.value)
            return instant.isoformat(" ", "microseconds")
    return cell.value
