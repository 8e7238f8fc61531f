"""Printing: results to the standard output, and errors and warnings to the standard error."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from lpvctrl.command.remedies import in_flags
from lpvctrl.errors import LPVWarning
from lpvctrl.synthesis.progress import Progress
from lpvctrl.text import printable


def say(*parts: object, **options: Any) -> None:
    """`print`, for an output that may lack Greek letters."""
    print(*(printable(str(part)) for part in parts), **options)


def complain(problem: object) -> None:
    """Print why the program stops."""
    if isinstance(problem, OSError) and problem.filename is not None:
        say(f"lpvctrl: {problem.filename}: {problem.strerror}.", file=sys.stderr)
    else:
        say(f"lpvctrl: {in_flags(str(problem))}", file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, as a sentence without a line of source code."""
    shown = set()

    def show(message: Warning | str, *place: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tqdm.write(printable(f"Warning: {in_flags(str(message))}"), file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", LPVWarning)
        warnings.showwarning = show
        yield


@contextmanager
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """A `progress` function. It keeps one line up to date on a terminal, and else adds a line for each design."""
    on_terminal = sys.stderr.isatty()
    start = time.monotonic()
    shown = set()
    with tqdm(bar_format="{elapsed}  {desc}", leave=False, disable=not on_terminal, dynamic_ncols=True) as bar:

        def show(state: Progress) -> None:
            if on_terminal:
                bar.set_description_str(printable(state.stage))
            elif _is_a_step(state.stage) and state.stage not in shown:
                shown.add(state.stage)
                say(f"{tqdm.format_interval(time.monotonic() - start)}  {state.stage}", file=sys.stderr)

        yield show


def _is_a_step(stage: str) -> bool:
    """Whether a stage is the survey of a structure or the end of a design, and not a step within either."""
    return stage.startswith("survey") or stage.endswith(("certified", "infeasible", "failed"))
