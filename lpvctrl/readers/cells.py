"""The numbers in the cells of a text table: decimal marks, digit groups, units and complex pairs."""

import cmath
import math
import re
import statistics
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvctrl.errors import DataError

#: A number as a program writes it, and one that may also have groups of digits, a comma or Fortran's exponent.
PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_ANY = r"[-+]?(?:(?:\d{1,3}(?:[ '’.,]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
_UNIT = r"[kmg]?hz|rad/s|db|deg|rad|°"

#: The forms of a cell, after `glue`: 1.5; 1,5 kHz; (3dB∠-45); (1.5&-2) or 1.5,-2; and 1.5-2j.
_SIMPLE = re.compile(PLAIN, re.I)
_REAL = re.compile(rf"({_ANY}) ?({_UNIT})?", re.I)
_POLAR = re.compile(rf"\(({PLAIN})(db)?∠({PLAIN})\)", re.I)
_PAIR = re.compile(rf"\(?({PLAIN})[,&]({PLAIN})\)?", re.I)
_SUM = re.compile(rf"\(?({_ANY}) ?([-+]) ?({_ANY})[ij]\)?", re.I)

#: What `glue` joins: (3dB, -45°), where a code page may have garbled the degree sign; 3 dB; and 1e+00, 2e+00.
_BRACKETED = re.compile(
    rf"\(\s*({PLAIN})\s*(db)?\s*,\s*({PLAIN})\s*(deg|[^\w\s)]{{1,3}}|[^\x00-\x7f]{{1,3}})?\s*\)", re.I
)
_LOOSE_UNIT = re.compile(rf"(?<=\d) (?=(?:{_UNIT})(?!\S))", re.I)
_LOOSE_PAIR = re.compile(r"(?<=\de[-+]\d\d),\s+(?=[-\d])")

#: Only the exact spelling tells megahertz from millihertz, so "mhz" is not a number.
_PREFIXES = {"khz": 1e3, "MHz": 1e6, "mHz": 1e-3, "mhz": math.nan, "ghz": 1e9}

#: For each decimal mark, the mark that may then separate thousands, and a number with such groups.
_THOUSANDS = {".": ",", ",": "."}
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[ '’{thousands}]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, thousands in _THOUSANDS.items()
}

#: The decimal mark is sought in so many rows.
_SEARCHED = 2000


def glue(line: str) -> str:
    """Rewrite values that contain a delimiter, such as SPICE's ``(3dB,-45°)``, so that they stay one cell."""
    if "(" in line:
        line = _BRACKETED.sub(lambda m: f"({m[1]}{m[2] or ''}{'∠' if m[2] or m[4] else '&'}{m[3]})", line)
    if re.match(r"\d+\t[-\d]", line):  # The rows of ngspice start with an index and a tab.
        line = _LOOSE_PAIR.sub(",", line)
    return _LOOSE_UNIT.sub("", line) if " " in line else line


def count(cell: str) -> int:
    """How many real numbers a cell holds: 0, 1 or 2."""
    if _SIMPLE.fullmatch(cell) or _REAL.fullmatch(cell):
        return 1
    return 2 if _POLAR.fullmatch(cell) or _PAIR.fullmatch(cell) or _SUM.fullmatch(cell) else 0


def is_bare_pair(cell: str) -> bool:
    """Whether a cell holds two numbers without saying what they are."""
    return count(cell) == 2 and bool(_PAIR.fullmatch(cell))


def unit_of(cell: str) -> str:
    """The unit written after a number, without the prefix of a multiple of hertz."""
    match = _REAL.fullmatch(cell)
    unit = (match[2] or "").lower() if match else ""
    return "Hz" if unit.endswith("hz") else unit


def decimal_mark(columns: Sequence[Sequence[str]], lines: Sequence[int], comma_separated: bool) -> str:
    """The decimal mark of a table, from the numbers in which it cannot be a separator of thousands."""
    lines = lines[:_SEARCHED]
    votes = {".": 0, ",": 0}
    marked_columns = {".": 0, ",": 0}
    doubtful = []
    for column in columns:
        marks = []
        for line, cell in zip(lines, column, strict=False):
            match = _REAL.fullmatch(cell) or _SUM.fullmatch(cell)
            number = match[1] if match else ""
            last_mark = max(".,", key=number.rfind)
            if last_mark not in number:
                continue
            marks.append(last_mark)
            if number.count(last_mark) > 1:
                votes[_THOUSANDS[last_mark]] += 1
            elif re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", number):
                doubtful.append((line, cell))
            else:
                votes[last_mark] += 1
        if len(marks) == len(lines) and len(set(marks)) == 1:
            marked_columns[marks[0]] += 1
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    line, cell = doubtful[0]
    if comma_separated and "." in cell:
        return "."
    if max(marked_columns.values()) >= 2:  # Several columns that are marked throughout have three decimals.
        return max(marked_columns, key=marked_columns.__getitem__)
    raise DataError(
        f"In line {line}, the mark in {cell!r} may separate decimals or thousands. "
        "Give the decimal mark with decimal='.' or decimal=','."
    )


def parse(
    cells: Sequence[str], lines: Sequence[int], name: str, *, decimal: str, is_stated: bool, is_sweep: bool = False
) -> NDArray[Any]:
    """The numbers of a column. The `decimal` mark `is_stated` by the user, or else was found in the table."""
    thousands = _THOUSANDS[decimal]
    if not any(thousands in cell for cell in cells):
        # NumPy converts a column of plain numbers many times faster than the loop below.
        plain = [cell.replace(",", ".") for cell in cells]
        if all(map(_SIMPLE.fullmatch, plain)) and np.isfinite(converted := np.array(plain, dtype=float)).all():
            return converted

    def complaint(row: int) -> str:
        return (
            f"In line {lines[row]}, column {name!r} holds {cells[row][:40]!r}. Expected a finite number like the "
            f"others in that column, with the decimal mark {decimal!r}. Correct or delete the line."
        )

    usual_form = statistics.mode(map(_form, cells[:5]))
    values = np.array([_value(cell, decimal) if _form(cell) == usual_form else math.nan for cell in cells])
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise DataError(complaint(bad[0]))
    # A lone "1,234" among decimal points may be a slip, unless it fits into a sweep or others group digits too.
    doubtful = [row for row, cell in enumerate(cells) if thousands in cell and count(cell) == 1]
    others_group = any(thousands in cell and decimal in cell for cell in cells)
    fits_sweep = is_sweep and len(set(np.sign(np.diff(values.real)))) == 1
    if doubtful and not (is_stated or others_group or fits_sweep):
        raise DataError(
            f"{complaint(doubtful[0])} If {thousands!r} separates thousands, pass decimal={decimal!r}."
        )
    return values


def _value(cell: str, decimal: str) -> complex:
    """The number in a cell; NaN if there is none."""
    with suppress(ValueError, OverflowError):
        if match := _REAL.fullmatch(cell):
            number, unit = match.groups("")
            return _real(number, decimal) * _PREFIXES.get(unit, _PREFIXES.get(unit.lower(), 1))
        if match := _POLAR.fullmatch(cell):
            size, decibels, degrees = match.groups()
            gain = 10 ** (float(size) / 20) if decibels else float(size)
            return cmath.rect(gain, math.radians(float(degrees)))
        if match := _PAIR.fullmatch(cell):
            return complex(*map(float, match.groups()))
        if match := _SUM.fullmatch(cell):
            real, sign, imaginary = match.groups()
            return complex(_real(real, decimal), _real(imaginary, decimal) * (-1 if sign == "-" else 1))
    return math.nan


def _real(number: str, decimal: str) -> float:
    """A number that may have groups of digits; NaN if it has the wrong decimal mark."""
    thousands = _THOUSANDS[decimal]
    if _GROUPED[decimal].fullmatch(number):
        number = re.sub(f"[ '’{thousands}]", "", number)
    return math.nan if thousands in number else ungrouped(number)


def ungrouped(number: str) -> float:
    """A number without groups of digits. It may have either decimal mark, and Fortran's exponent."""
    return float(number.lower().replace(",", ".").replace("d", "e"))


def _form(cell: str) -> tuple[int, str]:
    """What all cells of a column must share: their count of numbers, and their unit."""
    is_bare_number = cell[-1:].isdigit() and "," not in cell
    return (1, "") if is_bare_number else (count(cell), unit_of(cell))
