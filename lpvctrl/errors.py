"""The errors and the warning that lpvctrl raises."""

import os
import sys
import warnings
from types import FrameType
from typing import final

from lpvctrl.text import printable


class _Printable(Exception):
    """Gives a message that can be printed in any code page."""

    def __str__(self) -> str:
        return printable(super().__str__())

    def __repr__(self) -> str:
        return printable(super().__repr__())


class LPVError(_Printable):
    """Base of every lpvctrl error."""


@final
class DataError(LPVError, ValueError):
    """An argument or a file is not what was expected."""


@final
class InfeasibleError(LPVError):
    """No controller of the given structure satisfies the design conditions."""


@final
class SolverError(LPVError):
    """The conic solver is unavailable or failed. This says nothing about feasibility."""


@final
class LPVWarning(_Printable, UserWarning):
    """A result or an input that needs the engineer's attention."""


def warn(message: str) -> None:
    """Issue an `LPVWarning` that points at the caller's own code."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, LPVWarning, stacklevel=level)
