"""What all readers share: their hints, their result, the size limits, and errors that name the file."""

import importlib
import numbers
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, final

from lpvctrl.common.checks import Complex, Real
from lpvctrl.errors import DataError, LPVWarning

FilePath = str | os.PathLike[str]
Columns = Sequence[str | None] | Mapping[Any, str | None]

#: Takes a doubt about a file. It becomes a warning if the file is read in the end.
Remark = Callable[[str], None]

#: The largest binary file, before and after unpacking, and the largest text table.
MAX_BYTES = 512_000_000
MAX_TEXT_BYTES = 32_000_000

#: The most columns, variables or responses that a message lists.
LISTED = 40


@final
@dataclass(frozen=True)
class Hints:
    """What the user says about a file; see `FrozenFRF.from_files`."""

    columns: Columns | None = None
    variable: str | None = None
    sheet: str | int | None = None
    entry: tuple[int, int] | tuple[str, str] | str | None = None
    decimal: str | None = None
    encoding: str | None = None
    average: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ','; got {self.decimal!r}.")


@final
@dataclass(frozen=True)
class Convention:
    """Something in which the responses of one plant must agree.

    `aspect` completes "The files give the response …". `value` is compared, and `shown` is its form in a message.
    """

    aspect: str
    value: object
    shown: str


@final
@dataclass(frozen=True, eq=False)
class Trace:
    """One response in a file, with the operating point, sample time and gain unit if the file states them.

    `rounded_step` is whether the frequencies were computed from an increment of few digits. `response` has the
    shape ``(n_omega,)`` or ``(n_y, n_u, n_omega)``. `place` is the output and the input of a response that may be
    one entry of a matrix, as keys that sort them.
    """

    omega: Real
    response: Complex
    std: Real | None = None
    label: str = ""
    point: Real | None = None
    dt: float | None = None
    unit: str = ""
    conventions: tuple[Convention, ...] = ()
    rounded_step: bool = False
    place: tuple[Any, Any] | None = None

    @property
    def stated(self) -> tuple[Convention, ...]:
        """The `conventions`, after the unit."""
        labelled = [Convention("in different units", self.unit, self.unit)] if self.unit else []
        return (*labelled, *self.conventions)


def enumerated(choices: Sequence[str]) -> str:
    """The choices for a message, each behind the number that selects it."""
    return "; ".join(f"{i}: {choice}" for i, choice in enumerate(choices[:LISTED])) or "none"


def is_position(choice: Any, count: int) -> bool:
    """Whether the user's `choice` is the number of one of `count` things, from 0."""
    return isinstance(choice, numbers.Integral) and not isinstance(choice, bool) and 0 <= int(choice) < count


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the name of the file before any DataError."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from error.__cause__


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn the failure of another package's parser, which may raise anything, into a DataError."""
    try:
        yield
    except (DataError, LPVWarning, PermissionError):
        raise
    except Exception as error:
        raise DataError(f"This is not a readable {kind} ({error}). It may be damaged: export it again.") from error


def checked_path(path: Any) -> Path:
    """The path of a regular file that is neither empty nor too large."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file; got {type(path).__name__}.")
    file = Path(path).expanduser()
    size = file.stat().st_size
    if not file.is_file():
        raise DataError("This is not a regular file. Name each file, as in {point: path}.")
    if size == 0:
        raise DataError("The file is empty. Export it again.")
    require_size(size, MAX_BYTES, "The file has")
    return file


def require_size(size: int, limit: int, subject: str) -> None:
    """Refuse a size in bytes above the limit."""
    if size > limit:
        raise DataError(
            f"{subject} {size / 1e6:.0f} MB or more, above the limit of {limit / 1e6:.0f} MB. "
            "Keep only the data that you need in it, or split it."
        )


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a package that comes with an extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(f"Reading {purpose} needs an extra: pip install 'lpvctrl[{extra}]'.") from None
