"""Bandwidth against effort."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.analysis.words.report import Block, Reported
from lpvctrl.analysis.words.tables import number
from lpvctrl.common.checks import Real, finite_array
from lpvctrl.errors import DataError, InfeasibleError, warn
from lpvctrl.solving.sweep import Sweep, SweepEntry, checked_executor, solve_each
from lpvctrl.solving.synthesizer import Synthesizer
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.candidates import Candidate
from lpvctrl.tuning.load import PRICE_OF_LOAD, limits_like
from lpvctrl.tuning.speed import Ceiling, Wish, bandwidth_of, require_static_effort
from lpvctrl.tuning.task import Task

#: The efforts of a trade-off by default, relative to that of the design.
_FACTORS = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0])


@final
@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff(Reported):
    """What `FastestLoop.tradeoff` returns, with one row for each effort, the lowest first.

    Attributes
    ----------
    effort : ndarray, shape (n,)
        The limit on |KS|, or the factor on it if that is a function of p.
    bandwidth : ndarray, shape (n,)
        In rad/s, as in `FastestLoop`; NaN without a design.
    designs : Sweep
        The design for each effort. Where that of a lower effort is faster, it stands here too.
    peak : float or function of p
        The limit on |S|.
    relative : bool
        Whether `effort` holds factors.
    """

    effort: Real
    bandwidth: Real
    designs: Sweep
    peak: float | Callable[[Any], float]
    relative: bool = False

    @property
    def condition(self) -> str:
        """Internal: the limit on |S| in words."""
        return str(Ceiling("S", "peak", self.peak))

    def _blocks(self) -> list[Block]:
        rows = [
            [number(effort), number(bandwidth), entry.verdict]
            for effort, bandwidth, entry in zip(self.effort, self.bandwidth, self.designs, strict=True)
        ]
        header = ["times effort(p)" if self.relative else "effort", "rad/s", "verdict"]
        return [f"Bandwidth against effort, with {self.condition}", [header, *rows]]


def trade_off(
    task: Task,
    structure: Candidate,
    wish: Wish,
    known: SynthesisResult,
    efforts: ArrayLike | None,
    executor: Executor | None,
    progress: bool | Callable[[Progress], object] | None,
) -> Tradeoff:
    """Design for each effort in one `structure`. That of the `wish` itself is `known`."""
    given = wish.effort.given
    unit = 1.0 if callable(given) else float(given)
    values = np.unique(finite_array(unit * _FACTORS if efforts is None else efforts, "efforts"))
    if not values.size or values[0] <= 0:
        raise DataError(f"efforts must be one or more positive limits on |KS|; got {values.tolist()}.")
    synthesizer = Synthesizer(refine=True, progress=progress if checked_executor(executor) is None else False)

    def design(tasks: dict[float, Task]) -> dict[float, SweepEntry]:
        named = [(effort, own.problem(structure.param(own))) for effort, own in tasks.items()]
        return {entry.label: entry for entry in solve_each(named, synthesizer, executor, task.initial)}

    entries = {unit: SweepEntry(unit, "certified" if known.certified else "not certified", 0.0, known)}
    tasks = {}
    for effort in values[values != unit].tolist():
        own = wish.with_effort(effort / unit)
        try:
            require_static_effort(task, own.effort)
        except InfeasibleError as error:
            entries[effort] = SweepEntry(effort, "infeasible", 0.0, message=str(error))
        else:
            tasks[effort] = replace(task, stated=own.channels(), added=())
    entries |= design(tasks)

    # The limits on the response to a load depend on the speed, so each effort has its own.
    limited = {}
    if not any(entry.verdict == "interrupted" for entry in entries.values()):
        for effort, plain in tasks.items():
            result = entries[effort].result
            if result is not None and (added := limits_like(task.added, result.analysis)):
                limited[effort] = replace(plain, added=added)
    for effort, entry in design(limited).items():
        is_cheap = entry.verdict == "certified" and entry.gamma <= PRICE_OF_LOAD * entries[effort].gamma
        if is_cheap or entry.verdict == "interrupted":
            entries[effort] = entry

    bandwidths, rows = _never_slower([entries[effort] for effort in values.tolist()])
    return Tradeoff(values, np.array(bandwidths), Sweep(tuple(rows)), wish.peak.given, callable(given))


def _never_slower(entries: list[SweepEntry]) -> tuple[list[float], list[SweepEntry]]:
    """The bandwidth and the design for rising efforts. A certified design serves every higher effort too."""
    bandwidths: list[float] = []
    rows: list[SweepEntry] = []
    for entry in entries:
        bandwidth = math.nan if entry.result is None else bandwidth_of(entry.result)
        follows_a_certified = bool(rows) and rows[-1].verdict == "certified"
        if entry.verdict in ("interrupted", "failed"):
            warn(f"The design for effort={entry.label:g} is missing ({entry.verdict}). {entry.message}".strip())
        elif follows_a_certified and (entry.verdict != "certified" or bandwidth < bandwidths[-1]):
            bandwidth = bandwidths[-1]
            entry = replace(rows[-1], label=entry.label)
        bandwidths.append(bandwidth)
        rows.append(entry)
    return bandwidths, rows
