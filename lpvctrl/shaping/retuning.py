"""Tuning the parameters that are not held, by the method of `maximize_bandwidth`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import final

import control as ct
import numpy as np

from lpvctrl.analysis.words.report import Block
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.controller.elements.parameters import Setting, Tunable
from lpvctrl.errors import DataError, InfeasibleError
from lpvctrl.shaping.bench import Trial
from lpvctrl.shaping.draft import Draft
from lpvctrl.shaping.guesses import crossover
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.candidates import Candidate, Shortlist
from lpvctrl.tuning.demands import plant_integrators
from lpvctrl.tuning.pid.series import calm_bounds
from lpvctrl.tuning.task import Task
from lpvctrl.tuning.tuner import tuning


def tuned(trial: Trial, report: Callable[[Progress], object]) -> Draft:
    """The draft with the fastest loop within the limits. `report` may stop it by raising KeyboardInterrupt."""
    draft = trial.draft
    if all(knob.held for knob in draft.knobs.values()):
        raise DataError("Every parameter is held, so there is nothing to tune. Release some.")
    speed = PerformanceChannel("S", ct.tf([crossover(trial)], [1, 0]))
    task = Task(trial.bench.plant, (speed, *trial.limits.channels()), confidence=trial.bench.confidence)
    if not draft.controller.param.integrators and not plant_integrators(task):
        raise DataError(
            "Tuning seeks the fastest loop without a steady error, which needs an integrator. Use a PI or PID."
        )
    structure = _AsDrafted(draft, task)
    if trial.analysis.stable.all():
        task = replace(task, initial=draft.member_of(structure.param(task)))
    with tuning(_Only(structure), None, report) as tuner:
        try:
            selection = tuner.choose(task, cancel=False)
        except InfeasibleError as error:
            raise InfeasibleError(
                f"Tuning found no stable loop with {trial.limits}. Hold fewer parameters, add a lead or a notch, "
                "raise a limit, or check the sign of the gains."
            ) from error
    return draft.with_values_of(selection.result().controller)


@final
class _AsDrafted(Candidate):
    """The draft's own structure. The user chose it, so it has no simpler or richer relatives."""

    complexity = (0,)

    def __init__(self, draft: Draft, task: Task) -> None:
        self._draft = draft
        self._plain = self._param(task)

    def __str__(self) -> str:
        return "Tuning"

    def param(self, task: Task) -> LPVControllerParam:
        # The search takes a start as it is if that belongs to the very same set.
        return self._plain if task.ringing else self._param(task)

    def _param(self, task: Task) -> LPVControllerParam:
        draft = self._draft
        names = [name for label in draft.kinds for name in draft.names(label)]
        columns = zip(names, draft.controller.table.T, strict=True)
        held = {name: weights for name, weights in columns if draft.knobs[name].held}
        return draft.param(lambda name: self._setting(name, task)).holding(held)

    def _setting(self, name: str, task: Task) -> Setting:
        knob = self._draft.knobs[name]
        if knob.held:
            return knob.at(None)
        label, key = name.split(".")
        if knob.quantity == "gain":
            return Tunable(bounds=self._sign_bounds(label), scheduled=knob.scheduled)
        return Tunable(bounds=calm_bounds(task, self._draft.kinds[label], key), scheduled=knob.scheduled)

    def _sign_bounds(self, label: str) -> tuple[float | None, float | None]:
        """If all gains of an element have one sign, they keep it, as a drive needs."""
        gains = np.concatenate([self._draft.knobs[name].values for name in self._draft.gains(label)])
        if gains.min() >= 0:
            return 0, None
        return (None, 0) if gains.max() <= 0 else (None, None)

    def size(self, task: Task) -> int:
        nodes = len(self._draft.schedule.nodes)
        return sum(nodes if knob.scheduled else 1 for knob in self._draft.knobs.values() if not knob.held)

    def code(self, task: Task) -> str:
        return repr(self.param(task))

    def simpler(self, task: Task) -> list[Candidate]:
        return []

    def richer(self, task: Task) -> list[Candidate]:
        return []

    def scheduled(self, task: Task) -> list[Candidate]:
        return []

    def suited_to(self, task: Task) -> Candidate:
        return self


@final
class _Only(Shortlist):
    """A shortlist of one structure, which needs no survey."""

    level = math.inf

    def __init__(self, structure: Candidate) -> None:
        self._structure = structure

    def batches(self, reached: Callable[[], float]) -> Iterator[list[Candidate]]:
        yield [self._structure]

    def survey(self, report: Callable[[Progress], object], speed: float | None = None) -> None:
        pass

    def restate(self, task: Task, scale: float) -> None:
        pass

    def evidence(self) -> list[Block]:
        return []

    def unfinished(self) -> list[SynthesisResult]:
        return []
