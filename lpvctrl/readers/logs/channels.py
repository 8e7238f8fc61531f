"""What every format of log is read into: named channels, with what the file states about their time."""

import numbers
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

from numpy.typing import NDArray

from lpvctrl.errors import DataError
from lpvctrl.readers.labels import is_named
from lpvctrl.readers.source import enumerated

Key = str | int


@final
@dataclass(frozen=True)
class StatedStep:
    """A sample time in seconds that a file states, and the relative `tolerance` that its digits leave.

    `line` is where a header states it. Such a step yields to a time column, since exports may thin out samples.
    """

    seconds: float
    tolerance: float
    line: int | None = None

    def agrees(self, dt: float) -> bool:
        """Whether this is the sample time `dt`."""
        return abs(self.seconds - dt) <= self.tolerance * dt

    def __str__(self) -> str:
        return f"dt = {self.seconds:g} s" + (f" in line {self.line}" if self.line else "")


@final
@dataclass(frozen=True, eq=False)
class LogChannel:
    """A column of a table, or a vector in a file.

    `read` runs only if the numbers are needed, and gives NaN for an empty cell. `stamp_unit` is None unless the
    channel holds times of day; it is then the unit of what `read` gives, or empty if that is open. `resolution`
    gives the value of the last digit that the file writes. `start` is the stated time of the first sample.
    """

    name: str
    read: Callable[[], NDArray[Any]]
    preview: str
    stamp_unit: str | None = None
    resolution: Callable[[], float] = lambda: 0.0
    steps: tuple[StatedStep, ...] = ()
    start: float | None = None
    has_numbers: bool = True

    @property
    def unit(self) -> str:
        """The unit that the name ends in, or an empty string."""
        last_part = re.sub(r"^.*[)\]] (?=\()", "", self.name)  # Of "V(out) (mV)", this leaves "(mV)".
        found = re.search(r"\((.*)\)$|\[(\D.*)\]$| (?:/|in) (\S+)$", last_part)
        return "".join(found.groups("")).replace(" ", "") if found else ""


@final
@dataclass(frozen=True)
class Log:
    """The channels of a file, the line of each row if it is a table, and what to add if a channel is not found."""

    channels: list[LogChannel]
    lines: list[int] | None = None
    advice: str = ""

    def place(self, row: int) -> str:
        """Where the user finds a row."""
        return f"sample {row}" if self.lines is None else f"line {self.lines[row]}"

    def find(self, key: Any) -> LogChannel:
        """The one channel with this name or number."""
        channels = self.channels
        if isinstance(key, numbers.Integral):
            found = channels[int(key) : int(key) + 1] if int(key) >= 0 else []
        else:
            found = [c for c in channels if c.name == key] or [c for c in channels if fits(c.name, key)]
            # A first element stands for the whole only if it is the only one.
            if len(found) == 1 and found[0].name.endswith("[0]") and not key.endswith("]"):
                found = [c for c in channels if c.name.startswith(found[0].name.removesuffix("0]"))]
        if len(found) != 1:
            listed = enumerated([f"{channel.name!r} ({channel.preview})" for channel in channels])
            raise DataError(
                f"{key!r} fits {len(found)} columns; expected one. Columns found: {listed}. Give the "
                f"full name of one, or its number. {self.advice}".strip()
            )
        return found[0]


def fits(name: str, key: str) -> bool:
    """Whether `key` is the name, but for case, a unit in brackets, and the structs and single cell round it."""
    if re.fullmatch(r"[-+]?\d*\.\d+", name):  # The 0 of 0.1 is no struct.
        return name == key
    without_unit = [name[: unit.start()] for unit in re.finditer(r"\(|\[\D| in \S+$", name)]
    return any(is_named(form, key) for form in (name, name.removesuffix("[0]"), *without_unit))
