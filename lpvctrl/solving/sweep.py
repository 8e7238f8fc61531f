"""Solving several problems side by side, to choose among them."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial
from typing import Any, final

import numpy as np

from lpvctrl.analysis.words.report import Block, Bullets, Reported
from lpvctrl.analysis.words.tables import number
from lpvctrl.common.checks import Real, instance
from lpvctrl.errors import DataError, InfeasibleError, warn
from lpvctrl.solving.synthesizer import Synthesizer
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.result import SynthesisInterrupted, SynthesisResult

_UNPICKLED = (
    ". A process pool cannot take a lambda or a local function: define it with def in a module, or use a "
    "ThreadPoolExecutor."
)


@final
@dataclass(frozen=True, eq=False)
class SweepEntry:
    """One row of a `Sweep`.

    Attributes
    ----------
    label
        The problem's key, or its position in the list.
    verdict : str
        "certified", "not certified", "infeasible", "failed" or "interrupted".
    seconds : float
    result : SynthesisResult or None
        For the entry that Ctrl-C cut short, its best design so far.
    message : str
        The findings, or the error.
    """

    label: Any
    verdict: str
    seconds: float
    result: SynthesisResult | None = None
    message: str = ""

    @property
    def gamma(self) -> float:
        """γ, or NaN without a result."""
        return math.nan if self.result is None else self.result.gamma

    @property
    def fails_in_motion(self) -> bool:
        """Internal: whether its problem has a rate, at which the design has no finite γ."""
        return self.result is not None and self.result.fails_in_motion


@final
@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Reported):
    """The table that `sweep` returns: a sequence of `SweepEntry`, in the order of the problems."""

    entries: tuple[SweepEntry, ...]

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[SweepEntry]:
        return iter(self.entries)

    def __getitem__(self, index: int) -> SweepEntry:
        return self.entries[index]

    @property
    def gamma(self) -> Real:
        """γ of each entry; NaN where there is no result."""
        return np.array([entry.gamma for entry in self])

    @property
    def best(self) -> SweepEntry | None:
        """The certified entry with the smallest γ, if there is one. One that fails at its rate does not count."""
        sound = [entry for entry in self if entry.verdict == "certified" and not entry.fails_in_motion]
        return min(sound, key=lambda entry: entry.gamma, default=None)

    def _blocks(self) -> list[Block]:
        best = self.best
        if best is not None:
            headline = f"best certified: {best.label}, γ = {best.gamma:.4g}"
        elif any(entry.verdict == "certified" for entry in self):
            headline = "each certified one fails while p moves"
        else:
            headline = "none is certified"
        rows = [[str(e.label), number(e.gamma), _shown_verdict(e), f"{e.seconds:.2f}"] for e in self]
        notes = [f"{entry.label}: {entry.message}" for entry in self if entry.message]
        return [
            f"{len(self)} designs; {headline}.",
            [["design", "γ", "verdict", "time s"], *rows],
            Bullets("Notes", notes),
        ]


def _shown_verdict(entry: SweepEntry) -> str:
    """The verdict is that with p held, so a failure at the problem's rate is said beside it."""
    return f"{entry.verdict}, FAILS while p moves" if entry.fails_in_motion else entry.verdict


def _solve(synthesizer: Synthesizer, problem: FourBlockProblem, label: Any, initial: Any) -> SweepEntry:
    began = time.perf_counter()
    try:
        result = synthesizer.solve_quietly(problem, initial)
    except InfeasibleError as error:
        return SweepEntry(label, "infeasible", time.perf_counter() - began, message=str(error))
    verdict = "certified" if result.certified else "not certified"
    findings = list(result.findings)
    if result.fails_in_motion:
        findings.append(result.gamma_moving.headline)
    return SweepEntry(label, verdict, time.perf_counter() - began, result, " ".join(findings))


def checked_executor(executor: Executor | None) -> Executor | None:
    """`executor`, if it is one or None."""
    if executor is not None:
        instance(executor, Executor, "executor", "For a Dask client, pass client.get_executor().")
    return executor


def solve_each(
    named: list[tuple[Any, FourBlockProblem]],
    synthesizer: Synthesizer,
    executor: Executor | None,
    initial: Any = None,
) -> list[SweepEntry]:
    """An entry for each labelled problem, without warnings. Ctrl-C marks those that are not done."""
    futures: list[Future[SweepEntry]] = []
    if executor is not None:
        futures = [executor.submit(_solve, synthesizer, problem, label, initial) for label, problem in named]
    jobs = [future.result for future in futures] or [
        partial(_solve, synthesizer, p, label, initial) for label, p in named
    ]
    entries: list[SweepEntry] = []
    interrupted = False
    for i, ((label, _), job) in enumerate(zip(named, jobs, strict=True)):
        entries.append(SweepEntry(label, "interrupted", math.nan))
        if interrupted and not (futures and futures[i].done()):
            if futures:
                futures[i].cancel()
            continue
        try:
            entries[i] = job()
        except KeyboardInterrupt as stop:
            interrupted = True
            if isinstance(stop, SynthesisInterrupted):
                entries[i] = SweepEntry(label, "interrupted", math.nan, stop.result)
        except Exception as error:  # A solver, a user's function or the executor may fail in any way.
            message = f"{type(error).__name__}: {error}"
            if executor is not None and "pickle" in message.lower():
                message += _UNPICKLED
            entries[i] = SweepEntry(label, "failed", math.nan, message=message)
    return entries


def sweep(
    problems: Iterable[FourBlockProblem] | Mapping[Any, FourBlockProblem],
    synthesizer: Synthesizer | None = None,
    *,
    executor: Executor | None = None,
) -> Sweep:
    """Solve each problem and tabulate γ, the verdict and the time. One that fails loses no other.

    Parameters
    ----------
    problems : sequence of FourBlockProblem, or a mapping from labels to them
    synthesizer : Synthesizer, optional
    executor : concurrent.futures.Executor, optional
        Spreads the work, like a `ProcessPoolExecutor` or a Dask client's ``get_executor()``. A process pool
        needs problems that pickle: use module-level functions in place of lambdas.

    Returns
    -------
    Sweep
        After Ctrl-C too, with a warning: the entries that are not done are marked "interrupted".
    """
    instance(problems, Iterable, "problems", "Give a list or a dict of FourBlockProblem.")
    named = list(problems.items() if isinstance(problems, Mapping) else enumerate(problems))
    if not named:
        raise DataError("sweep got no problem. Give a list or a dict of FourBlockProblem.")
    for label, problem in named:
        instance(problem, FourBlockProblem, f"The entry {label!r}")
    synthesizer = Synthesizer() if synthesizer is None else synthesizer
    instance(synthesizer, Synthesizer, "synthesizer", "An executor goes in executor=.")
    entries = solve_each(named, synthesizer, checked_executor(executor))
    doubtful = [
        f"{entry.label} ({_shown_verdict(entry)})"
        for entry in entries
        if entry.verdict not in ("certified", "infeasible") or entry.fails_in_motion
    ]
    if doubtful:
        warn(f"Some designs of the sweep need attention: {', '.join(doubtful)}. Print the table for the reasons.")
    return Sweep(tuple(entries))
