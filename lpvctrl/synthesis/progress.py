"""Showing how a long search gets on."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import final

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


@contextmanager
def reporter(progress: bool | Callable[[Progress], object] | None) -> Iterator[Callable[[Progress], object]]:
    """The function to call after each step, for the `progress` argument of `Synthesizer`."""
    if callable(progress):
        yield progress
        return
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield lambda state: None
        return
    delay = 0.0 if progress else _PATIENCE
    with tqdm(bar_format="{desc} [{n} programs, {elapsed}]", delay=delay, leave=False, miniters=0) as bar:

        def show(state: Progress) -> None:
            bar.set_description_str(str(state), refresh=False)
            bar.update(state.programs - bar.n)

        yield show
