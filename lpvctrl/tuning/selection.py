"""From surveys to a choice: which structures get a full design, and which design is the answer."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import final

from lpvctrl.analysis.assumptions import assumptions, particular
from lpvctrl.analysis.certificate import Certifier
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.loop import Feedback
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import InfeasibleError, SolverError
from lpvctrl.specs.channels import labelled
from lpvctrl.synthesis.design import Design
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.initial import require_stabilising
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.synthesis.sweep import SweepEntry, solve_each
from lpvctrl.synthesis.synthesizer import Synthesizer
from lpvctrl.tuning.demands import demands
from lpvctrl.tuning.structure import Structure, Task
from lpvctrl.tuning.survey import AS_GOOD, Survey

#: The basis pole lies this many times above the crossover, among the poles that a controller tends to have.
_POLE_OVER_CROSSOVER = 3.0

#: A basis pole that is off by more than this factor costs digits, so the survey is repeated with a better one.
_MISPLACED = 10.0

#: The pole moves at most twice: to the middle of the band if no loop is stable, and then to the crossover.
_MOVES = 2

#: Where the weights ask for the steady error to shrink by this factor, an integrator can cost no more than 2 %.
_AS_AN_INTEGRATOR = 100.0

#: A full design within this factor of the survey's best level leaves nothing for a richer structure to gain.
_CONFIRMED = 1.007

#: Full designs that end this many times above the survey, or uncertified, get so many rivals.
_DISAPPOINTING, _RIVALS = 1.1, 2

#: The orders that get a full design if the survey finds no stable loop, or `initial` may know better.
_BLIND_ORDERS = (2, 4, 8)


@final
class Selection:
    """Chooses the structure for a `task`, and tells `report` of each step.

    Attributes
    ----------
    surveys : list of Survey
    entries : dict of Structure to SweepEntry
        The full designs.
    """

    def __init__(
        self, task: Task, max_order: int, executor: Executor | None, report: Callable[[Progress], object]
    ) -> None:
        self.task, self.max_order, self._executor, self._report = task, max_order, executor, report
        self.surveys: list[Survey] = []
        self.entries: dict[Structure, SweepEntry] = {}
        self._programs, self._scale = 0, 1.0

    def survey(self, speed: float | None = None) -> None:
        """Survey the structures for a loop of about this `speed` (rad/s); by default that of the weights."""
        task, asked = self.task, demands(self.task)
        first, *others = asked.integrators
        proper = asked.strictly_proper
        plainest = Structure(int(proper), 0, first, speed or asked.speed, proper)
        problem = task.problem(plainest)  # refuses what no structure can solve
        if task.initial is not None:
            require_stabilising(Envelope(task.plant), Feedback.of(task.initial, task.plant))
        highest = max(order for order in range(self.max_order + 1) if task.fits(replace(plainest, order=order)))
        order = max(highest, problem.param.basis.order)
        best = self._surveyed(replace(plainest, order=order, degree=task.highest_degree()))
        for _ in range(_MOVES):
            found, middle = best.crossover(), math.sqrt(task.lines[0] * task.lines[-1])
            corner = middle if best.best is None else _POLE_OVER_CROSSOVER * max(found or 0.0, task.lines[0])
            placed = (1 / _MISPLACED < corner / each.richest.corner < _MISPLACED for each in self.surveys)
            if any(placed) or (found is None and best.best is not None):
                break
            again = self._surveyed(replace(best.richest, corner=corner))
            best = again if again.level <= AS_GOOD * best.level else best
        for count in others:
            if count < first and asked.depth > _AS_AN_INTEGRATOR * best.level:
                break
            other = self._surveyed(replace(best.richest, integrators=count))
            best = other if AS_GOOD * other.level < best.level else best
        self.surveys.sort(key=lambda survey: survey is not best)

    def _surveyed(self, richest: Structure) -> Survey:
        def report(structure: Structure, level: float) -> None:
            self._report(Progress(f"survey of {structure}", self._programs, level, 0.0))

        self.surveys.append(Survey(self.task, richest, report))
        self.surveys[-1].run()
        return self.surveys[-1]

    def restate(self, task: Task, scale: float) -> None:
        """Go on with a task that differs only in that its γ is `scale` times as high."""
        self.task, self._scale = task, scale

    def design(self) -> None:
        """Design the survey's choice and the best simpler structure in full, then rivals if that falls short."""
        survey, size = self.surveys[0], self.task.size
        levels = self.levels(survey)
        ranked, lowest = sorted(levels, key=levels.__getitem__), min(levels.values(), default=math.inf)
        pick, best = (
            sorted((each for each in ranked if levels[each] <= within * lowest), key=size)[:1]
            for within in (AS_GOOD, _CONFIRMED)
        )
        simpler = [each for each in ranked if size(each) < size(pick[0])][:1]
        self._solve(pick + simpler + self._blind(survey) * (not ranked or self.task.initial is not None))
        if not self._reaches(_CONFIRMED * lowest):
            self._solve(best)
        if survey.can_decide and not self._reaches(_DISAPPOINTING * lowest):
            others = [self.levels(other) for other in self.surveys[1:]]
            rivals = [min(own, key=own.__getitem__) for own in others if own] + ranked
            self._solve([each for each in rivals if each not in self.entries][:_RIVALS])

    def _reaches(self, level: float) -> bool:
        return any(entry.verdict == "certified" and _score(entry) <= level for entry in self.entries.values())

    def built(self, structure: Structure) -> Structure:
        """What is built for a surveyed structure. A continuous integrator takes its zero from a basis pole."""
        least = min(self.max_order, int(not self.task.plant.dt and structure.integrators > 0))
        return replace(structure, order=max(structure.order, least))

    def levels(self, survey: Survey) -> dict[Structure, float]:
        """The survey's level for each structure that can be built."""
        worst_first = sorted(survey.proposals.items(), key=lambda item: -item[1].level)
        return {self.built(each): self._scale * own.level for each, own in worst_first}

    def _blind(self, survey: Survey) -> list[Structure]:
        """Structures for the full search, which has starts that the survey lacks: the convex design, `initial`."""
        richest = survey.richest
        degree = min(richest.degree, 1) if survey.best is None else survey.best.degree
        orders = list(_BLIND_ORDERS)
        if self.task.initial is not None:
            orders = [_order_of(self.task) or _BLIND_ORDERS[1]]
        found = [replace(richest, order=min(order, richest.order), degree=degree) for order in orders]
        return [each if self.task.fits(each) else replace(each, degree=0) for each in found]

    def _solve(self, structures: list[Structure]) -> None:
        todo = [each for each in dict.fromkeys(structures) if each not in self.entries]
        batches = [[each] for each in todo] if self._executor is None else [todo]
        for batch in batches:
            before = self._programs

            def report(state: Progress, before: int = before, batch: list[Structure] = batch) -> None:
                self._programs = before + state.programs
                self._report(replace(state, stage=f"{batch[0]}, {state.stage}", programs=self._programs))

            synthesizer = Synthesizer(refine=True, progress=report if self._executor is None else False)
            named = [(str(each), self.task.problem(each)) for each in batch]
            entries = solve_each(named, synthesizer, self._executor, self.task.initial)
            self.entries |= dict(zip(batch, entries, strict=True))
            if any(entry.verdict == "interrupted" for entry in entries):
                raise KeyboardInterrupt
            for entry in entries:
                self._report(Progress(f"{entry.label}, {entry.verdict}", self._programs, _score(entry), 0.0))

    def _chosen(self) -> Structure | None:
        """The simplest structure that is as good as the best, among the certified ones if there are any."""
        designed = {each: entry for each, entry in self.entries.items() if entry.result is not None}
        field = [each for each, entry in designed.items() if entry.result and entry.result.certified]
        scores = {each: _score(designed[each]) for each in field or designed}
        good = [each for each, score in scores.items() if score <= AS_GOOD * min(scores.values())]
        return min(good, key=lambda each: (self.task.size(each), scores[each]), default=None)

    def answer(self) -> tuple[Structure, SynthesisResult]:
        """The choice and its design; or the error of the richest structure, if none has a design."""
        chosen = self._chosen()
        if chosen is not None and (result := self.entries[chosen].result) is not None:
            return chosen, result
        richest = max(
            self.entries, key=lambda each: (self.entries[each].verdict != "failed", self.task.size(each))
        )
        entry = self.entries[richest]
        if entry.verdict == "failed":
            raise SolverError(f"Every design failed. With {richest}: {entry.message}")
        raise InfeasibleError(
            f"None of the {len(self.entries)} structure(s) designed up to max_order={self.max_order} has a "
            f"controller. With {richest}: {entry.message}"
        )

    def best_so_far(self) -> SynthesisResult | None:
        """The best among the designs, finished or not, and the survey's best controller."""
        results = [entry.result for entry in self.entries.values() if entry.result is not None]
        survey = min(self.surveys, key=lambda each: each.level, default=None)
        if survey is not None and survey.best is not None:
            task, controller = self.task, survey.controller(survey.best)
            problem = task.problem(survey.best)
            certifier = Certifier(task.plant, problem.param, labelled(task.channels), task.confidence)
            design = Design(controller, certifier(controller), Goal(limits_only=task.limits_only), converged=False)
            stated, own = assumptions(certifier.envelope), particular(certifier.envelope)
            results.append(SynthesisResult(problem, design, [design.certificate.gamma], stated, True, own))
        return min(results, key=lambda result: (not result.certified, result.gamma_overall), default=None)


def _score(entry: SweepEntry) -> float:
    return math.inf if entry.result is None else entry.result.gamma_overall


def _order_of(task: Task) -> int:
    """The order of the basis that can hold the initial controller; 0 if that is known only as a response."""
    if isinstance(task.initial, LPVController):
        return task.initial.param.basis.order
    parts = Feedback.of(task.initial, task.plant).parts
    return math.ceil(max(len(part.poles) for part in parts) / task.plant.noutputs)
