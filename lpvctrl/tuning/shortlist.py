"""Which structures of the free form get a full design: surveys, and what follows from them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import final

import numpy as np

from lpvctrl.analysis.loop import Feedback
from lpvctrl.analysis.words.report import Block
from lpvctrl.analysis.words.tables import Table
from lpvctrl.controller.controller import LPVController
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.candidates import AS_GOOD, Candidate, Shortlist
from lpvctrl.tuning.demands import demands
from lpvctrl.tuning.structure import DEGREES, LaguerreCandidate, highest_degree
from lpvctrl.tuning.survey import Survey
from lpvctrl.tuning.task import Task

#: The basis pole lies this many times above the crossover, among the poles that a controller tends to have.
_POLE_OVER_CROSSOVER = 3.0

#: A basis pole that is off by more than this factor costs digits, so the survey is repeated with a better one.
_MISPLACED = 10.0

#: The pole moves at most twice: to the middle of the band if no loop is stable, and then to the crossover.
_MOVES = 2

#: A full design within this factor of the survey's best level leaves nothing for a richer structure to gain.
_CONFIRMED = 1.007

#: Full designs that end this many times above the survey, or uncertified, get so many rivals.
_DISAPPOINTING = 1.1
_RIVALS = 2

#: The orders that get a full design if the survey finds no stable loop.
_BLIND_ORDERS = (2, 4, 8)


@final
class FreeFormShortlist(Shortlist):
    """The shortlist of the free form."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        #: Once `survey` has ended, the best comes first.
        self._surveys: list[Survey] = []

    @property
    def level(self) -> float:
        return self._scale * self._surveys[0].level

    def survey(self, report: Callable[[Progress], object], speed: float | None = None) -> None:
        task = self._task
        asked = demands(task)
        first, *others = asked.integrators
        least_order = 1 if asked.strictly_proper else 0
        plainest = LaguerreCandidate(least_order, 0, first, speed or asked.speed, asked.strictly_proper)
        self._require_solvable(plainest)
        richest = plainest
        while replace(richest, order=richest.order + 1).fits(task):
            richest = replace(richest, order=richest.order + 1)
        best = self._surveyed(replace(richest, degree=highest_degree(task)), report)

        # The survey is repeated if its basis pole turns out to lie far from the loop's dynamics.
        for _ in range(_MOVES):
            corner = self._better_corner(best)
            if corner is None:
                break
            again = self._surveyed(replace(best.richest, corner=corner), report)
            if again.level <= AS_GOOD * best.level:
                best = again

        # Another number of integrators is taken only if it gains.
        for count in others:
            if count < first and asked.all_but_integrates(best.level):
                break
            other = self._surveyed(replace(best.richest, integrators=count), report)
            if AS_GOOD * other.level < best.level:
                best = other
        self._surveys.sort(key=lambda survey: survey is not best)

    def _surveyed(self, richest: LaguerreCandidate, report: Callable[[Progress], object]) -> Survey:
        survey = Survey(self._task, richest, report)
        self._surveys.append(survey)
        survey.run()
        return survey

    def _better_corner(self, survey: Survey) -> float | None:
        """Where the basis pole belongs, in rad/s, unless a survey has had it near there."""
        lines = self._task.lines
        crossover = survey.crossover()
        if survey.best is None:
            corner = math.sqrt(lines[0] * lines[-1])
        elif crossover is None:
            return None
        else:
            corner = _POLE_OVER_CROSSOVER * max(crossover, lines[0])
        if any(1 / _MISPLACED < corner / each.richest.corner < _MISPLACED for each in self._surveys):
            return None
        return corner

    def batches(self, reached: Callable[[], float]) -> Iterator[list[Candidate]]:
        """The survey's choice with the next simpler structure; then more, while the designs fall short of it."""
        survey = self._surveys[0]
        levels = self._levels(survey)
        ranked = sorted(levels, key=levels.__getitem__)

        def simplest(within: float) -> list[Candidate]:
            good = [each for each in ranked if levels[each] <= within * self.level]
            return [min(good, key=lambda each: each.complexity)] if good else []

        first = simplest(AS_GOOD)
        first += [lower for each in first for lower in each.simpler(self._task)]
        if not ranked or self._task.initial is not None:
            first += self._unsurveyed(survey)
        yield first
        if reached() > _CONFIRMED * self.level:
            yield simplest(_CONFIRMED)
        if survey.can_decide and (math.isinf(reached()) or reached() > _DISAPPOINTING * self.level):
            others = [self._levels(other) for other in self._surveys[1:]]
            rivals = [min(own, key=own.__getitem__) for own in others if own] + ranked
            done = first + simplest(_CONFIRMED)
            untried: list[Candidate] = [each for each in rivals if each not in done]
            yield untried[:_RIVALS]

    def _levels(self, survey: Survey) -> dict[LaguerreCandidate, float]:
        """The survey's level for each structure that can be built."""
        worst_first = sorted(survey.proposals.items(), key=lambda item: -item[1].level)
        return {each.built(self._task): self._scale * own.level for each, own in worst_first}

    def _unsurveyed(self, survey: Survey) -> list[Candidate]:
        """Structures for the full search, which has starts that the survey lacks: the convex design, `initial`."""
        richest = survey.richest
        degree = min(richest.degree, 1) if survey.best is None else survey.best.degree
        orders = list(_BLIND_ORDERS)
        if self._task.initial is not None:
            orders = [_order_of_initial(self._task) or _BLIND_ORDERS[1]]
        found = [replace(richest, order=min(order, richest.order), degree=degree) for order in orders]
        return [each if each.fits(self._task) else replace(each, degree=0) for each in found]

    def unfinished(self) -> list[SynthesisResult]:
        return [survey.result(survey.best, self._task) for survey in self._surveys if survey.best is not None]

    def evidence(self) -> list[Block]:
        survey = self._surveys[0]
        levels = self._levels(survey)
        highest = max(each.order for each in survey.visited)
        lower = min((level for each, level in levels.items() if each.order < highest), default=math.inf)
        sentences = [
            "A survey gave a rough γ for each order and scheduling. A dash gained nothing, or was not stable."
        ]
        if highest == self._task.max_order and lower > AS_GOOD * self.level:
            sentences.append("The highest order still gained, so a higher max_order may do better.")
        if np.ptp(self._task.plant.points, axis=0).any() and not survey.richest.degree:
            sentences.append(
                "No scheduling was tried, since the points do not vary each scheduling variable by itself. Leave "
                "out a variable that is fixed or follows the others, or measure more points."
            )
        return [" ".join(sentences), self._table()]

    def _table(self) -> Table:
        """A column for each order, and a row for each scheduling and number of integrators."""
        cells: dict[str, dict[int, str]] = {}
        for survey in self._surveys:
            levels = self._levels(survey)
            own: dict[str, dict[int, str]] = {}
            for visited in sorted(survey.visited, key=lambda each: each.degree):
                structure = visited.built(self._task)
                row = own.setdefault(f"{DEGREES[structure.degree]}, integrators={structure.integrators}", {})
                row[structure.order] = f"{levels[structure]:.3g}" if structure in levels else "–"
            cells |= {label: row for label, row in own.items() if label not in cells}
        orders = sorted({order for row in cells.values() for order in row})
        rows = [[label, *(row.get(order, "") for order in orders)] for label, row in cells.items()]
        return [["order", *map(str, orders)], *rows]


def _order_of_initial(task: Task) -> int:
    """The order of the basis that can hold the initial controller; 0 if that is known only as a response."""
    initial = task.initial
    if isinstance(initial, LPVController) and initial.param.network is None:
        return initial.param.basis.order
    if isinstance(initial, LPVController):
        states = initial.frozen(task.plant.points[0]).nstates
    else:
        states = max(len(part.poles) for part in Feedback.of(initial, task.plant).parts)
    return math.ceil(states / task.plant.noutputs)
