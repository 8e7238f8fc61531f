"""From a task to a controller that is fit for a machine. `Tuner.choose` has the steps in their order.

The lowest γ often belongs to a controller that cancels the plant's poles, is unstable, or rings. Each such flaw
is removed by designing again under one more condition, and the new design is kept if it costs little enough.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import final

from lpvctrl.analysis.words.remarks import unstable_poles
from lpvctrl.controller.ringing import rings
from lpvctrl.motion.outcome import Allowance
from lpvctrl.solving.sweep import checked_executor, solve_each
from lpvctrl.solving.synthesizer import Synthesizer
from lpvctrl.synthesis.progress import Progress, reporter
from lpvctrl.synthesis.result import SynthesisInterrupted, SynthesisResult
from lpvctrl.tuning.candidates import AS_GOOD, Candidate, Shortlist
from lpvctrl.tuning.load import PRICE_OF_LOAD, damping_limits, rejection_limits
from lpvctrl.tuning.selection import Selection
from lpvctrl.tuning.task import Task

#: The factors by which γ may rise for a stable controller, and for one that does not ring.
_PRICE_OF_STABLE = 1.1
_PRICE_OF_CALM = 1.05

#: Where a condition raises γ by more than this factor, a richer structure is tried too.
_WORTH_MORE_STATES = 1.05


@final
class Tuner:
    """Designs candidates in full, and tells `report` of each step.

    Attributes
    ----------
    selections : list of Selection
        One for each task that was designed for. The first is the task as stated.
    allowance : Allowance
        The time that a design in motion may take.
    """

    def __init__(
        self, shortlist: Shortlist, executor: Executor | None, report: Callable[[Progress], object]
    ) -> None:
        self.shortlist = shortlist
        self.report = report
        self.selections: list[Selection] = []
        self._executor = executor
        self._programs = 0
        self.allowance = Allowance()

    def choose(self, task: Task, cancel: bool) -> Selection:
        """The selection that holds the answer."""
        plain = self._select(task)
        best = plain if cancel else self._without_cancelling(plain)
        return self._with_sound_poles(plain) if best is plain else best

    def in_motion(self, base: Selection, task: Task) -> Selection:
        """The selection for `task`, which is that of `base` with a motion.

        Each design tries its own structure without scheduling too. So the rivals of the chosen structure are its
        scheduled version if it is fixed and suffers in motion, and the best fixed one of another order.
        """
        self.allowance.earn()
        trial = Selection(task, notes=base.notes)
        self.selections.append(trial)
        self._design(trial, [base.chosen])
        if trial.gamma > _WORTH_MORE_STATES * base.gamma:
            self._design(trial, base.chosen.scheduled(task))
        fixed = [
            each
            for each, entry in base.entries.items()
            if entry.result and not entry.result.controller.is_scheduled
        ]
        best = sorted(fixed, key=base.gamma_of)[:1]
        self._design(trial, [each for each in best if base.gamma_of(each) < trial.gamma])
        result = trial.result()
        trial.entries[trial.chosen] = replace(trial.entries[trial.chosen], result=self.allowance.proved(result))
        return trial

    def _select(self, task: Task) -> Selection:
        """The best structure for the task as stated."""
        selection = Selection(task)
        self.selections.append(selection)
        for batch in self.shortlist.batches(selection.lowest_certified):
            self._design(selection, batch)
        # Only a full design can show that scheduling does not pay.
        self._design(selection, selection.chosen.scheduled(task))
        selection.result()  # This raises an error if there is no controller.
        self._simplify(selection)
        return selection

    def _without_cancelling(self, plain: Selection) -> Selection:
        """First reject a step in load, and then damp resonances, each under the strictest limit that is cheap."""
        best = plain
        ceiling = PRICE_OF_LOAD * plain.gamma
        aims = {"Rejecting a step in load": rejection_limits, "Damping the resonances": damping_limits}
        for aim, limits in aims.items():
            tasks = [replace(best.task, added=(*best.task.added, each)) for each in limits(best.result().analysis)]
            for task in tasks:
                trial = self._reselect(best, task, ceiling, aim)
                if _is_cheap(trial, best, ceiling):
                    trial = self._with_sound_poles(trial)
                if _is_cheap(trial, best, ceiling):
                    best = trial
                    break
            else:
                if tasks:
                    best.notes[aim] = _refusal(aim, PRICE_OF_LOAD)
        return best

    def _with_sound_poles(self, base: Selection) -> Selection:
        """A controller that does not ring or, failing that, one that is at least stable, if either is cheap."""
        task = base.task
        may_be_unstable = task.stable is not None and not task.stable
        if may_be_unstable or not task.ringing:
            return base
        poles = [own for _, own in base.result().analysis.controller_poles]
        calm = replace(task, ringing=False)
        if task.stable is None and any(unstable_poles(own, task.plant.dt).size for own in poles):
            aim = "A stable controller"
            price = _PRICE_OF_STABLE
            tasks = [calm, replace(task, stable=True)]
        elif any(rings(own, task.plant.dt) for own in poles):
            aim = "A controller that does not ring"
            price = _PRICE_OF_CALM
            tasks = [calm]
        else:
            return base
        ceiling = price * base.gamma
        for own in tasks:
            trial = self._reselect(base, own, ceiling, aim)
            if _is_cheap(trial, base, ceiling):
                return trial
        base.notes[aim] = _refusal(aim, price)
        return base

    def _reselect(self, base: Selection, task: Task, ceiling: float, aim: str) -> Selection:
        """The best structure near that of `base`, for a `task` with one more condition, which has this `aim`."""
        trial = Selection(task, ceiling)
        self.selections.append(trial)
        start = base.chosen.suited_to(task)
        self._design(trial, [start])
        if not _is_cheap(trial, base, min(ceiling, _WORTH_MORE_STATES * base.gamma)):
            self._design(trial, start.richer(task) + start.scheduled(task))
        if _is_cheap(trial, base, ceiling):
            self._simplify(trial, base)
        cost = max(trial.gamma / base.gamma - 1, 0.0) if 0 < base.gamma < math.inf else 0.0
        trial.notes = {**base.notes, aim: f"{aim} raised γ by {cost:.1%}."}
        return trial

    def _simplify(self, selection: Selection, easier: Selection | None = None) -> None:
        """Take states from the chosen structure for as long as that costs next to nothing.

        A structure that was too poor for an `easier` task needs no second design.
        """
        known = set(selection.entries)
        if easier is not None:
            known |= {each for each in easier.entries if easier.gamma_of(each) > AS_GOOD * selection.gamma}
        while simpler := [each for each in selection.chosen.simpler(selection.task) if each not in known]:
            self._design(selection, simpler)
            known.update(simpler)

    def _design(self, selection: Selection, candidates: list[Candidate]) -> None:
        """Give a refined design to each of the `candidates` that has none yet."""
        task = selection.task
        todo = [each for each in dict.fromkeys(candidates) if each not in selection.entries]
        batches = [[each] for each in todo] if self._executor is None else [todo]
        for batch in filter(None, batches):
            named = [(", ".join([str(each), *task.conditions]), task.problem(each.param(task))) for each in batch]
            report = partial(self._report_design, named[0][0], self._programs)
            synthesizer = Synthesizer(refine=True, progress=report if self._executor is None else False)
            entries = solve_each(named, synthesizer.without_proofs(), self._executor, task.initial)
            selection.entries.update(zip(batch, entries, strict=True))
            if any(entry.verdict == "interrupted" for entry in entries):
                raise KeyboardInterrupt
            for candidate, entry in zip(batch, entries, strict=True):
                stage = f"{entry.label}, {entry.verdict}"
                self.report(Progress(stage, self._programs, selection.gamma_of(candidate), 0.0))

    def _report_design(self, label: str, programs_before: int, state: Progress) -> None:
        self._programs = programs_before + state.programs
        self.report(replace(state, stage=f"{label}, {state.stage}", programs=self._programs))

    def best_so_far(self) -> SynthesisResult | None:
        """The design with the lowest γ, finished or not."""
        entries = [entry for selection in self.selections for entry in selection.entries.values()]
        results = [entry.result for entry in entries if entry.result is not None] + self.shortlist.unfinished()
        return min(results, key=lambda result: (not result.certified, result.gamma_overall), default=None)


def _is_cheap(trial: Selection, base: Selection, ceiling: float) -> bool:
    """Whether `trial` has a γ within the `ceiling`, and a certificate if `base` has one."""
    if base.is_certified and not trial.is_certified:
        return False
    return math.isfinite(trial.gamma) and trial.gamma <= ceiling


def _refusal(aim: str, price: float) -> str:
    return f"{aim} was given up, since no certified design for it came within {price - 1:.0%} of γ."


@contextmanager
def tuning(
    shortlist: Shortlist, executor: Executor | None, progress: bool | Callable[[Progress], object] | None
) -> Iterator[Tuner]:
    """A tuner that shows its progress, and hands over its best design on Ctrl-C."""
    executor = checked_executor(executor)
    with reporter(progress) as report:
        tuner = Tuner(shortlist, executor, report)
        try:
            yield tuner
        except KeyboardInterrupt:
            raise SynthesisInterrupted(tuner.best_so_far()) from None
