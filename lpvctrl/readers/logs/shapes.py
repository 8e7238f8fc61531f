"""Telling samples from the lines round them by their shape, which has one letter for each cell."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache
from typing import final

from lpvctrl.readers import cells
from lpvctrl.readers.layout import COMMENT, Layout, split
from lpvctrl.readers.logs.stamps import is_stamp

VALUE = "v"  # The cell is a number or a stamp.
FAILED = "!"  # It marks a value that failed, such as NaN or OVF.
WORD = "w"
OTHER = "?"  # It starts like a number and is none, as a date does.
EMPTY = " "

_FAILED = re.compile(r"[-+]?(?:nan|inf|infinity)|n/?a|null|ol|ovf|overflow|#[A-Z/0]+[!?]?|##+", re.I)
#: A number with its unit, as some loggers write in every cell.
UNIT = r"[mμun]?s|sec|[kmμu]?[VAN]|Nm|[cmμu]m|rpm|%|°C"
WITH_UNIT = re.compile(rf"(?P<number>[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?) ?(?P<unit>{UNIT})")
_DIGITS_ALIKE = str.maketrans("123456789", "0" * 9)


@final
class Role(Enum):
    """What a line is to the table."""

    #: It has values wherever the usual row has, and starts with no word of its own.
    FULL = auto()
    #: It starts like a sample, but lacks values.
    PARTIAL = auto()
    #: It has all the values, behind a word in a column that is usually empty. That is a note or a setting.
    NOTED = auto()
    #: It has all the values but the first, which is a word. That is a setting, or a sample in a state with a name.
    TITLED = auto()
    #: It is a title, names, units, a setting or an end marker.
    TEXT = auto()
    COMMENT = auto()


@final
@dataclass(frozen=True)
class Line:
    """A line of a file that is not blank."""

    number: int
    text: str
    shape: str
    role: Role

    @property
    def is_sample(self) -> bool:
        """Whether it can only be a sample, if perhaps a faulty one."""
        return self.role in (Role.FULL, Role.PARTIAL)

    @property
    def reach(self) -> int:
        """The number of cells up to the last value."""
        return max(self.shape.rfind(VALUE), self.shape.rfind(FAILED)) + 1

    @property
    def quoted(self) -> str:
        """Its number and its start, for a message."""
        return f"line {self.number} reads {self.text.strip()[:40]!r}"


def count_values(cell: str) -> int:
    """How many numbers a cell holds. A time stamp is one, and so is a number with a unit."""
    return cells.count(cell) or int(is_stamp(cell) or bool(WITH_UNIT.fullmatch(cell)))


def classified(lines: Sequence[tuple[int, str]], layout: Layout) -> list[Line]:
    """The numbered lines, each with its shape and role."""

    @cache
    def shape_of(pattern: str) -> str:
        return "" if COMMENT.match(pattern) else "".join(map(_letter, layout.cells_of(pattern)))

    # Lines that differ only in their digits have one shape, so few of a long log need to be looked at.
    shapes = [shape_of(text.translate(_DIGITS_ALIKE)) for _, text in lines]
    counts = Counter(shapes)
    usual = max((shape for shape in counts if _is_filled(shape, layout)), key=counts.__getitem__, default="")
    roles = {shape: _role(shape, usual, layout) for shape in counts}
    found = [Line(number, text, shape, roles[shape]) for (number, text), shape in zip(lines, shapes, strict=True)]
    return _with_titled_samples(found, layout)


def _with_titled_samples(lines: list[Line], layout: Layout) -> list[Line]:
    """The lines, with each run of titled ones as samples if it lies among samples or repeats a title."""
    runs = [list(run) for _, run in itertools.groupby(lines, key=lambda line: line.role is Role.TITLED)]
    for i, run in enumerate(runs):
        if run[0].role is not Role.TITLED:
            continue
        after_sample = i > 0 and runs[i - 1][-1].is_sample
        before_sample = i + 1 < len(runs) and runs[i + 1][0].is_sample
        titles = [split(line.text, layout.delimiter)[layout.places[0]] for line in run]
        repeats = any(first == second for first, second in itertools.pairwise(titles))
        if (after_sample and before_sample) or (repeats and (after_sample or before_sample)):
            runs[i] = [replace(line, role=Role.PARTIAL) for line in run]
    return [line for run in runs for line in run]


def _letter(cell: str) -> str:
    if not cell:
        return EMPTY
    if count_values(cell):
        return VALUE
    if _FAILED.fullmatch(cell):
        return FAILED
    return OTHER if re.match(r"[-+.]*\d", cell) else WORD


def _is_filled(shape: str, layout: Layout) -> bool:
    """Whether a shape has a value wherever the usual row has."""
    return all(shape[place : place + 1] == VALUE for place in layout.places)


def _role(shape: str, usual: str, layout: Layout) -> Role:
    if not shape:
        return Role.COMMENT
    if VALUE not in shape and FAILED not in shape:
        return Role.TEXT
    # Columns that always hold text, such as a state, say nothing about a line.
    own = (letter for letter, common in zip(shape, usual.ljust(len(shape)), strict=False) if common != WORD)
    starts_with_word = "".join(own).lstrip().startswith(WORD)
    if _is_filled(shape, layout):
        return Role.NOTED if starts_with_word else Role.FULL
    if not starts_with_word:
        return Role.PARTIAL
    first = layout.places[0]
    is_titled = shape[first : first + 1] == WORD and _is_filled(shape[:first] + VALUE + shape[first + 1 :], layout)
    return Role.TITLED if is_titled else Role.TEXT
