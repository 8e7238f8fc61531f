"""Text tables from instruments, spreadsheets and SPICE."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from lpvctrl.common.checks import Index, Real
from lpvctrl.errors import DataError, warn
from lpvctrl.readers import cells, source, touchstone
from lpvctrl.readers.columns import Column
from lpvctrl.readers.decoding import text_lines
from lpvctrl.readers.labels import Label, is_spice_header, is_spice_node, read_label, suggests_records
from lpvctrl.readers.layout import TextTable, preview_of
from lpvctrl.readers.logs.table import find_log
from lpvctrl.readers.source import Hints, Trace
from lpvctrl.readers.suggestions import interpret, time_records
from lpvctrl.readers.table import RESPONSE, find_table

_SPICE_POWERS = {"t": 12, "g": 9, "meg": 6, "k": 3, "": 0, "m": -3, "u": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
#: A value in the label of a SPICE run, such as the 4.7 and the k of R=4.7k. The form 4k7 is not read.
_SPICE_VALUE = re.compile(rf"=\s*({cells.PLAIN})(meg|[tgkmuμnpf]?)(?![\d,.]\d|\d)")
#: How files start that hold their numbers in markup.
_MARKUP = {"HTML": r"<(!doctype html|html|table)\b", "XML": r"<[?!a-z][^<>]*>", "JSON": r"(\[\s*)?\{\s*\""}
#: The lines that are looked at to name what a refused file is.
_GLANCE = 200


def read(path: Path, hints: Hints) -> list[Trace]:
    """The sweeps of a text table, or one parameter of a Touchstone file."""
    with lines_in(path, hints) as lines:
        is_network = touchstone.recognises(lines, path)
        if is_network and hints.columns is None:
            return [touchstone.read(lines, path, hints.entry)]
        traces = traces_of(table_of(lines), hints, path)
    if is_network:
        touchstone.warn_of_contradiction(lines, path, traces[0])
    return traces


@contextmanager
def lines_in(path: Path, hints: Hints) -> Iterator[list[str]]:
    """The lines of a text file. If they are markup, an error in the block says that instead."""
    source.require_size(path.stat().st_size, source.MAX_TEXT_BYTES, "The text file has")
    lines = text_lines(path.read_bytes(), hints.encoding)
    try:
        yield lines
    except DataError:
        start = "\n".join(lines[:_GLANCE]).lstrip()
        if kind := next((kind for kind, pattern in _MARKUP.items() if re.match(pattern, start, re.I)), None):
            raise DataError(
                f"This is {kind}, which is not read. Export a text table (CSV) or an .xlsx workbook."
            ) from None
        raise


def table_of(lines: list[str]) -> TextTable:
    """The table of a response. Time records that are too narrow for one are refused as such."""
    try:
        return find_table(lines)
    except DataError:
        names = []
        with suppress(DataError):
            names = find_log(lines[:_GLANCE], wanted=[], header=None, decimal=None, remark=lambda _: None).names
        if suggests_records(names) and not RESPONSE.is_header(names):
            raise time_records(names) from None
        raise


def traces_of(table: TextTable, hints: Hints, path: Path) -> list[Trace]:
    """The sweeps of a table."""
    whole = interpret(_columns(table, hints.decimal), hints.columns, str(path))
    traces = []
    for rows in _sweeps(table, whole.omega):
        label = table.run_labels.get(rows[0], f"from line {table.lines[rows[0]]}")
        if not hints.average:
            rows = _distinct(rows, whole, table, path)
        std = None if whole.std is None else whole.std[rows]
        traces.append(Trace(whole.omega[rows], whole.response[rows], std, label, _point(label), unit=whole.unit))
    return traces


def _columns(table: TextTable, decimal: str | None) -> list[Column]:
    """The columns of a table, with the labels that their names and cells give them."""
    parse = partial(cells.parse, decimal=decimal or table.decimal_mark(), is_stated=bool(decimal))
    typical_cells = [max(column[:5], key=cells.count) for column in table.columns]
    # Other programs than SPICE write "Freq." too, but none of them writes a pair of numbers in one cell.
    has_pairs = any(cells.count(cell) == 2 for cell in typical_cells)
    is_spice = any(map(is_spice_node, table.names)) or (has_pairs and is_spice_header(table.names))
    # Grad is a degree in German, and a hundredth of a right angle in English.
    is_german = any("frequenz" in name.lower() for name in table.names)
    columns = []
    for name, column, typical in zip(table.names, table.columns, typical_cells, strict=True):
        label = _label(re.sub(r"(?i)\bgrad\b", "deg", name) if is_german else name, typical, is_spice)
        read = cache(partial(parse, column, table.lines, name, is_sweep=label.kind == "frequency"))
        preview = preview_of(column).replace("∠", ",").replace("&", ",")  # This undoes `cells.glue`.
        columns.append(Column(name, label, read, preview))
    return columns


def _label(name: str, cell: str, is_spice: bool) -> Label:
    """What a column holds, from its name and a typical cell."""
    label = read_label(name)
    if is_spice and label.kind == "frequency" and not label.word and not re.search(r"[(\[]|hz", name, re.I):
        return replace(label, word="Hz")  # SPICE knows no other unit.
    if cells.count(cell) == 2:
        # Only SPICE's convention makes a bare pair of numbers real and imaginary.
        return Label("complex", "complex" if is_spice or not cells.is_bare_pair(cell) else "", label.stem)
    if unit := cells.unit_of(cell):
        of_cell = read_label(f"({unit})")
        # Cells in multiples of hertz are converted to hertz, whichever multiple the header names.
        agree = label.word in ("", of_cell.word) or (unit == "Hz" and label.word[1:] == "Hz")
        return Label(of_cell.kind, of_cell.word if agree else "", label.stem, certain=label.kind == of_cell.kind)
    return label


def _sweeps(table: TextTable, omega: Real) -> list[Index]:
    """The rows of each sweep. A new one starts at the label of a run, or where the first frequency returns."""
    starts = set(table.run_labels) - {0, len(omega)}
    if not table.run_labels:
        again = np.flatnonzero(omega == omega[0])
        if np.all(np.diff([*again, len(omega)]) > 2):  # A shorter stretch is a repeated line, and no sweep.
            starts = set(again[1:])
    return np.split(np.arange(len(omega)), sorted(starts))


def _distinct(rows: Index, whole: Trace, table: TextTable, path: Path) -> Index:
    """The rows of a sweep without exact repeats."""
    _, first, which = np.unique(whole.omega[rows], return_index=True, return_inverse=True)
    originals = rows[first[which]]  # For each row, this is the first one that has its frequency.
    clashes = np.flatnonzero(whole.response[rows] != whole.response[originals])
    if clashes.size:
        earlier = table.lines[originals[clashes[0]]]
        later = table.lines[rows[clashes[0]]]
        raise DataError(
            f"The same frequency has different responses in line {earlier} and line {later}. Keep one of them, "
            "export the frequency with more digits, or pass average=True if it was measured twice."
        )
    rows = np.unique(originals)
    turns = np.flatnonzero(np.diff(np.sign(np.diff(whole.omega[rows]))))
    if turns.size:
        warn(
            f"{path}: the frequencies are out of order near line {table.lines[rows[turns[0] + 1]]}. They were "
            "sorted; check that this is one sweep and that no frequency is mistyped."
        )
    return rows


def _point(label: str) -> Real | None:
    """The values in a SPICE step label such as ``R=4.7K C=10n (Run: 2/6)``."""
    found = _SPICE_VALUE.findall(label.lower())
    if not found or len(found) != label.count("="):
        return None
    return np.array([float(f"{float(number) * 10.0 ** _SPICE_POWERS[suffix]:.14g}") for number, suffix in found])
