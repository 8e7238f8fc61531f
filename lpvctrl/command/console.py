"""Printing: results to the standard output, and errors and warnings to the standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lpvctrl.errors import LPVWarning
from lpvctrl.text import printable


def say(*parts: object, **options: Any) -> None:
    """`print`, for an output that may lack Greek letters."""
    print(*(printable(str(part)) for part in parts), **options)


def complain(problem: object) -> None:
    """Print why the program stops."""
    if isinstance(problem, OSError) and problem.filename is not None:
        problem = f"{problem.filename}: {problem.strerror}."
    say(f"lpvctrl: {problem}", file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each of the library's warnings once, as a sentence without a line of source code."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if category is LPVWarning:
                say(f"Warning: {message}", file=sys.stderr)
            else:
                usual(message, category, *place, **more)

        warnings.simplefilter("default", LPVWarning)
        warnings.showwarning = show
        yield
