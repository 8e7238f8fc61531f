"""Bandwidth against effort."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.analysis.report import Block, Reported
from lpvctrl.analysis.tables import number
from lpvctrl.common.checks import Real, finite_array
from lpvctrl.errors import DataError, InfeasibleError, warn
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.synthesis.sweep import Sweep, SweepEntry, checked_executor, solve_each
from lpvctrl.synthesis.synthesizer import Synthesizer
from lpvctrl.tuning.speed import Wish, bandwidth_of, require_static_effort
from lpvctrl.tuning.structure import Structure, Task


@final
@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff(Reported):
    """What `FastestLoop.tradeoff` returns, with one row for each effort, the lowest first.

    Attributes
    ----------
    effort : ndarray, shape (n,)
        The limit on |KS|.
    bandwidth : ndarray, shape (n,)
        In rad/s, as in `FastestLoop`; NaN without a design.
    designs : Sweep
        The design for each effort. Where that of a lower effort is faster, it stands here too.
    peak : float
        The limit on |S|.
    """

    effort: Real
    bandwidth: Real
    designs: Sweep
    peak: float

    def _blocks(self) -> list[Block]:
        rows = [
            [number(effort), number(bandwidth), entry.verdict]
            for effort, bandwidth, entry in zip(self.effort, self.bandwidth, self.designs, strict=True)
        ]
        return [f"Bandwidth against effort, with |S| ≤ {self.peak:g}", [["effort", "rad/s", "verdict"], *rows]]


def trade_off(
    task: Task,
    structure: Structure,
    wish: Wish,
    known: SynthesisResult,
    efforts: ArrayLike,
    executor: Executor | None,
    progress: bool | Callable[[Progress], object] | None,
) -> Tradeoff:
    """Design for each effort in one `structure`. That of the `wish` itself is `known`."""
    values = np.unique(finite_array(efforts, "efforts"))
    if not values.size or values[0] <= 0:
        raise DataError(f"efforts must be one or more positive limits on |KS|; got {values.tolist()}.")
    verdict = "certified" if known.certified else "not certified"
    entries, named = {wish.effort: SweepEntry(wish.effort, verdict, 0.0, known)}, []
    for effort in (effort for effort in values.tolist() if effort not in entries):
        try:
            require_static_effort(task, effort)
        except InfeasibleError as error:
            entries[effort] = SweepEntry(effort, "infeasible", 0.0, message=str(error))
        else:
            own = replace(task, channels=replace(wish, effort=effort).channels())
            named.append((effort, own.problem(structure)))
    synthesizer = Synthesizer(refine=True, progress=progress if executor is None else False)
    entries |= {e.label: e for e in solve_each(named, synthesizer, checked_executor(executor), task.initial)}
    rows: list[tuple[float, SweepEntry]] = []
    for effort in values.tolist():
        entry = entries[effort]
        if entry.verdict in ("interrupted", "failed"):
            warn(f"The design for effort={effort:g} is missing ({entry.verdict}). {entry.message}".strip())
        bandwidth = math.nan if entry.result is None else bandwidth_of(entry.result)
        lower = [(own, replace(e, label=effort)) for own, e in rows[-1:] if e.verdict == "certified"]
        done = entry.verdict not in ("interrupted", "failed")
        rows.append(
            max([(bandwidth, entry), *lower * done], key=lambda row: (row[1].verdict == "certified", row[0]))
        )
    return Tradeoff(values, np.array([row[0] for row in rows]), Sweep(tuple(row[1] for row in rows)), wish.peak)
