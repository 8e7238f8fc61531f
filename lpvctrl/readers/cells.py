"""The numbers in the cells of a text table: decimal marks, digit groups, units and complex pairs."""

import cmath
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvctrl.errors import DataError

_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_ANY = r"[-+]?(?:(?:\d{1,3}(?:[ '’.,]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
_UNIT = r"[kmg]?hz|rad/s|db|deg|rad|°"
_SIMPLE = re.compile(_PLAIN, re.I)
_REAL = re.compile(rf"({_ANY}) ?({_UNIT})?", re.I)
_POLAR = re.compile(rf"\(({_PLAIN})(db)?∠({_PLAIN})\)", re.I)
_PAIR = re.compile(rf"\(?({_PLAIN})[,&]({_PLAIN})\)?", re.I)
_SUM = re.compile(rf"\(?({_ANY}) ?([-+]) ?({_ANY})[ij]\)?", re.I)
_BRACKETED = re.compile(
    rf"\(\s*({_PLAIN})\s*(db)?\s*,\s*({_PLAIN})\s*(deg|[^\w\s)]{{1,3}}|[^\x00-\x7f]{{1,3}})?\s*\)", re.I
)
_LOOSE_UNIT = re.compile(rf"(?<=\d) (?=(?:{_UNIT})(?!\S))", re.I)
_LOOSE_PAIR = re.compile(r"(?<=\de[-+]\d\d),\s+(?=[-\d])")
_PREFIXES = {"khz": 1e3, "MHz": 1e6, "mHz": 1e-3, "ghz": 1e9}


def glue(line: str) -> str:
    """Rewrite values that contain a delimiter, such as SPICE's ``(3dB,-45°)``, so that they stay one cell."""
    if "(" in line:
        line = _BRACKETED.sub(lambda m: f"({m[1]}{m[2] or ''}{'∠' if m[2] or m[4] else '&'}{m[3]})", line)
    if re.match(r"\d+\t[-\d]", line):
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
    votes = {".": 0, ",": 0}
    marked = {".": 0, ",": 0}
    doubtful: tuple[int, str] | None = None
    for column in columns:
        marks = []
        for line, cell in zip(lines[:2000], column, strict=False):
            match = _REAL.fullmatch(cell) or _SUM.fullmatch(cell)
            number = match[1] if match else ""
            mark = max(".,", key=number.rfind)
            if mark not in number:
                continue
            marks.append(mark)
            if number.count(mark) > 1:
                votes["," if mark == "." else "."] += 1
            elif re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", number):
                doubtful = doubtful or (line, cell)
            else:
                votes[mark] += 1
        if len(marks) == len(lines[:2000]) and len(set(marks)) == 1:
            marked[marks[0]] += 1
    if any(votes.values()) or doubtful is None:
        return max(votes, key=lambda mark: votes[mark])
    if comma_separated and "." in doubtful[1]:
        return "."
    if max(marked.values()) >= 2:  # Whole columns with three decimals.
        return max(marked, key=lambda mark: marked[mark])
    raise DataError(
        f"In line {doubtful[0]}, the mark in {doubtful[1]!r} may separate decimals or thousands. "
        "Give the decimal mark with decimal='.' or decimal=','."
    )


def parse(
    cells: Sequence[str], lines: Sequence[int], name: str, decimal: str, stated: bool, sweep: bool
) -> NDArray[Any]:
    """The numbers of a column. `stated` is whether the user gave the decimal mark, and `sweep`
    whether the column is a frequency.
    """
    other = "," if decimal == "." else "."
    if not any(other in cell for cell in cells):
        plain = [cell.replace(",", ".") for cell in cells]
        if all(map(_SIMPLE.fullmatch, plain)) and np.isfinite(quick := np.array(plain, dtype=float)).all():
            return quick
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[ '’{other}]\d{{3}})+(?:[{decimal}]\d*)?")

    def number(text: str) -> float:
        if grouped.fullmatch(text):
            text = re.sub(f"[ '’{other}]", "", text)
        if other in text:
            raise ValueError(text)
        return float(text.lower().replace(",", ".").replace("d", "e"))

    def value(cell: str) -> complex:
        if match := _REAL.fullmatch(cell):
            unit = match[2] or ""
            if unit.lower() == "mhz" and unit not in _PREFIXES:
                raise ValueError(cell)
            return number(match[1]) * _PREFIXES.get(unit, _PREFIXES.get(unit.lower(), 1))
        if match := _POLAR.fullmatch(cell):
            gain = 10 ** (float(match[1]) / 20) if match[2] else float(match[1])
            return cmath.rect(gain, math.radians(float(match[3])))
        if match := _PAIR.fullmatch(cell):
            return complex(float(match[1]), float(match[2]))
        if match := _SUM.fullmatch(cell):
            return complex(number(match[1]), number(match[3]) * (-1 if match[2] == "-" else 1))
        raise ValueError(cell)

    def bad(i: int) -> DataError:
        return DataError(
            f"In line {lines[i]}, column {name!r} holds {cells[i][:40]!r}. Expected a finite number like the "
            f"others in that column, with the decimal mark {decimal!r}. Correct or delete the line."
        )

    usual = max(cells[:5], key=lambda cell: sum(_form(cell) == _form(each) for each in cells[:5]))
    form = _form(usual)
    values = []
    for i, cell in enumerate(cells):
        try:
            values.append(value(cell))
        except (ValueError, OverflowError):
            raise bad(i) from None
        if _form(cell) != form or not np.isfinite(values[-1]):
            raise bad(i)
    result = np.array(values)
    # A lone "1,234" among decimal points may be a slip, unless it fits into a sweep or others group digits too.
    doubtful = [i for i, cell in enumerate(cells) if other in cell and decimal not in cell and form[0] == 1]
    fits = sweep and len(set(np.sign(np.diff(result.real)))) == 1
    if doubtful and not (stated or fits or any(other in cell and decimal in cell for cell in cells)):
        raise DataError(f"{bad(doubtful[0])} If {other!r} separates thousands, pass decimal={decimal!r}.")
    return result


def _form(cell: str) -> tuple[int, str]:
    return (1, "") if cell[-1:].isdigit() and "," not in cell else (count(cell), unit_of(cell))
