"""Showing how a long search gets on."""

import io
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, final

from tqdm import tqdm

from lpvctrl.text import printable

#: Seconds after which a search shows itself unasked.
_PATIENCE = 2.0


@final
@dataclass(frozen=True)
class Progress:
    """The state of a search, as a `progress` function receives it.

    Attributes
    ----------
    stage : str
        What is being solved, such as "convex design" or "refinement round 2".
    programs : int
        The number of cone programs solved so far.
    gamma, lower_bound : float
        The best level of this stage, infinite until there is one, and its lower bound.
    """

    stage: str
    programs: int
    gamma: float
    lower_bound: float

    def __str__(self) -> str:
        state = (
            f"{self.lower_bound:.4g} ≤ γ ≤ {self.gamma:.4g}" if math.isfinite(self.gamma) else "seeking stability"
        )
        return printable(f"{self.stage}: {state}")


@final
class _NotebookLine(io.TextIOBase):
    """One line under a notebook's cell, which each write replaces. The standard error would leave a red strip."""

    def __init__(self) -> None:
        self._display: Any = None

    def write(self, text: str) -> int:
        from IPython.display import display

        line = text.strip()
        shown = {"text/plain": line} if line else {"text/plain": "", "text/html": ""}
        if self._display is not None:
            self._display.update(shown, raw=True)
        elif line:
            self._display = display(shown, raw=True, display_id=True)
        return len(text)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def reporter(progress: bool | Callable[[Progress], object] | None) -> Iterator[Callable[[Progress], object]]:
    """The function to call after each step, for the `progress` argument of `Synthesizer`."""
    if callable(progress):
        yield progress
        return
    watched = _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield lambda state: None
        return
    delay = 0.0 if progress else _PATIENCE
    file = _NotebookLine() if _in_notebook() else sys.stderr
    layout = "{desc} [{n} programs, {elapsed}]"
    with tqdm(bar_format=layout, file=file, delay=delay, leave=False, miniters=0) as bar:

        def show(state: Progress) -> None:
            bar.set_description_str(str(state), refresh=False)
            bar.update(state.programs - bar.n)

        yield show
