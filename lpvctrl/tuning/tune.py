"""From data and weights to a controller in one call."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, final

import numpy as np

from lpvctrl.analysis.analyze import checked_plant
from lpvctrl.analysis.report import Block, Bullets, Code, Reported
from lpvctrl.analysis.tables import Table, number
from lpvctrl.common.checks import Immutable, whole_number
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.errors import warn
from lpvctrl.specs.channels import PerformanceChannel, labelled
from lpvctrl.synthesis.progress import Progress, reporter
from lpvctrl.synthesis.result import SynthesisInterrupted
from lpvctrl.synthesis.sweep import Sweep, checked_executor
from lpvctrl.tuning.selection import Selection
from lpvctrl.tuning.structure import DEGREES, Task
from lpvctrl.tuning.survey import AS_GOOD


class Choice(Immutable, Reported):
    """The abstract base of `Tuning` and `FastestLoop`, which document its attributes."""

    def __init__(self, selection: Selection, weights: str = "") -> None:
        """`weights` is the code that builds the channels, if the user gave none."""
        task = selection.task
        self._structure, self.result = selection.answer()
        self.result.automatic = ("structure", "weights") if weights else ("structure",)
        self.controller, self.code = self.result.controller, weights + task.code(self._structure)
        designed = sorted(selection.entries, key=task.size)
        self.tried = Sweep(tuple(selection.entries[each] for each in designed))
        self._sizes, self._survey = [task.size(each) for each in designed], _survey_table(selection)
        levels, order = selection.levels(selection.surveys[0]), selection.surveys[0].richest.order
        lower = min((level for each, level in levels.items() if each.order < order), default=math.inf)
        self._notes = []
        if order == selection.max_order and lower > AS_GOOD * min(levels.values(), default=math.inf):
            self._notes.append("The highest order still gained. A higher max_order may do better.")
        if np.ptp(task.plant.points, axis=0).any() and not selection.surveys[0].richest.degree:
            self._notes.append(
                "No scheduling was tried, since the points do not vary each scheduling variable by itself. Leave "
                "out a variable that is fixed or follows the others, or measure more points."
            )
        if not self.result.certified:
            warn("The design is NOT certified. " + " ".join(self.result.findings))

    def _evidence(self) -> list[Block]:
        """What was tried, and what the user must know about the design."""
        rows = [["designed in full", "coefficients", "γ overall", "γ", "verdict", "time s", ""]]
        for entry, size in zip(self.tried, self._sizes, strict=True):
            overall = math.nan if entry.result is None else entry.result.gamma_overall
            figures = [number(overall), number(entry.gamma), entry.verdict, number(round(entry.seconds, 1))]
            rows.append([entry.label, str(size), *figures, "chosen" * (entry.result is self.result)])
        notes = [f"{e.label}: {e.message}" for e in self.tried if e.message and e.result is not self.result]
        notes += self._notes
        notes += [] if self.result.next_measurement is None else [str(self.result.next_measurement)]
        return [
            Bullets("Findings", self.result.findings),
            Bullets("Remarks", self.result.remarks),
            "A survey gave a rough γ for each order and scheduling. A dash gained nothing, or was not stable.",
            self._survey,
            rows,
            f"The choice has the fewest coefficients among the designs within {AS_GOOD - 1:.0%} of the best γ "
            "overall, which counts the plants between the points and the data's uncertainty. Printing .result "
            "gives its margins and assumptions.",
            Bullets("Notes", notes),
        ]

    @property
    def _verdict(self) -> str:
        return "certified for frozen operating points" if self.result.certified else "NOT CERTIFIED"


def _survey_table(selection: Selection) -> Table:
    """A column for each order, and a row for each scheduling and number of integrators."""
    cells: dict[str, dict[int, str]] = {}
    for survey in selection.surveys:
        levels, own = selection.levels(survey), dict[str, dict[int, str]]()
        for each in sorted(map(selection.built, survey.visited), key=lambda each: each.degree):
            label = f"{DEGREES[each.degree]}, integrators={each.integrators}"
            own.setdefault(label, {})[each.order] = f"{levels[each]:.3g}" if each in levels else "–"
        cells |= {label: row for label, row in own.items() if label not in cells}
    orders = sorted({order for row in cells.values() for order in row})
    rows = [[label, *(row.get(order, "") for order in orders)] for label, row in cells.items()]
    return [["order", *map(str, orders)], *rows]


@final
class Tuning(Choice):
    """What `tune` returns. ``print`` shows what was tried, and the call that repeats the choice.

    Attributes
    ----------
    result : SynthesisResult
        The chosen design. Its structure is ``result.problem.param``.
    controller : LPVController
        That of `result`.
    tried : Sweep
        The structures that were designed in full, the simplest first.
    code : str
        Statements that give the same result from ``lpv``, ``plant``, ``channels`` and, if given, ``initial``.
    """

    def _blocks(self) -> list[Block]:
        return [
            f"Chose {self._structure}: γ = {self.result.gamma:.4g}, {self._verdict}",
            *self._evidence(),
            "This repeats the design:",
            Code(self.code),
        ]


@contextmanager
def selecting(
    task: Task, max_order: int, executor: Executor | None, progress: bool | Callable[[Progress], object] | None
) -> Iterator[Selection]:
    """A selection that shows its progress, and hands over its best design on Ctrl-C."""
    max_order, executor = whole_number(max_order, "max_order"), checked_executor(executor)
    with reporter(progress) as report:
        selection = Selection(task, max_order, executor, report)
        try:
            yield selection
        except KeyboardInterrupt:
            raise SynthesisInterrupted(selection.best_so_far()) from None


def tune(
    plant: CoprimeFactorPair,
    channels: Iterable[PerformanceChannel],
    *,
    max_order: int = 12,
    confidence: float | None = None,
    initial: Any = None,
    executor: Executor | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
) -> Tuning:
    """Design a controller, and choose its basis, order, scheduling and integrators.

    A quick survey raises the order and the degree of the scheduling until they stop paying. The most promising
    structures then get a refined design. The answer is the certified one with the fewest coefficients whose
    `SynthesisResult.gamma_overall` is within 2 % of the best.

    Parameters
    ----------
    plant : CoprimeFactorPair
    channels : sequence of PerformanceChannel
    max_order : int
        The highest order of the basis. Integrators add to it.
    confidence : float, optional
        As for `FourBlockProblem`.
    initial : LPVController, python-control system or one system a point, optional
        A stabilising controller, as for `Synthesizer.solve`. Its own order is tried too.
    executor : concurrent.futures.Executor, optional
        Runs the refined designs side by side, as for `sweep`. The answer is the same.
    progress : bool or callable, optional
        As for `Synthesizer`.

    Returns
    -------
    Tuning

    Raises
    ------
    InfeasibleError
        If no structure gives a stable loop within the hard limits.
    SynthesisInterrupted
        On Ctrl-C; it holds the best result so far.

    Warns
    -----
    LPVWarning
        If no design is certified. The best one on the data is returned.
    """
    checked_plant(plant, confidence)
    task = Task(plant, tuple(labelled(channels).values()), confidence, initial)
    with selecting(task, max_order, executor, progress) as selection:
        selection.survey()
        selection.design()
    return Tuning(selection)
