"""The fixed controller beside which a report puts a scheduled one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.analyze import analyze
from lpvctrl.common.checks import format_point
from lpvctrl.controller.controller import LPVController
from lpvctrl.report.subject import Subject
from lpvctrl.solving.sweep import SweepEntry, solve_each
from lpvctrl.solving.synthesizer import Synthesizer
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.choice import Choice
from lpvctrl.tuning.load import PRICE_OF_LOAD, limits_like


@final
@dataclass(frozen=True)
class Comparison:
    """A `note` on what is compared. Without a `fixed` and a `scheduled` loop, it says why there are none."""

    note: str
    fixed: Subject | None = None
    scheduled: Subject | None = None


def compare(subject: Subject, progress: bool | Callable[[Progress], object] | None) -> Comparison | None:
    """The comparison for a subject; None if it has only one operating point, or no controller to vary."""
    controller = subject.controller
    if controller is None or len(np.unique(subject.analysis.points, axis=0)) == 1:
        return None
    if not controller.is_scheduled:
        return _with_scheduled_rival(subject)
    if subject.design is None:
        return _with_held_controller(subject, controller)
    synthesizer = Synthesizer(refine=subject.design.refined, progress=progress)
    if subject.choice is None:
        entry = _design_fixed(subject.design.problem, synthesizer, subject.design)
        note = "The fixed controller has the same structure, and was designed for the same channels."
    else:
        entry, note = _fixed_choice(subject.choice, synthesizer)
    if entry.result is None:
        return Comparison(f"No fixed controller of the same structure was found. {entry.message}")
    if subject.design.gamma_moving is not None:
        note += " The rate was left out of its design, and it was not judged in motion."
    return Comparison(note, Subject.of(entry.result, "fixed"), subject)


def _with_scheduled_rival(subject: Subject) -> Comparison:
    """A fixed choice beside the best scheduled design that was tried for the same channels."""
    note = "This controller is fixed: it does not read p."
    if subject.choice is None:
        return Comparison(note)
    channels = subject.choice.result.problem.channels
    tried = [entry.result for entry in subject.choice.tried if entry.result is not None]
    rivals = [each for each in tried if each.controller.is_scheduled and each.problem.channels == channels]
    if any(each.controller.is_scheduled for each in tried):
        note += " Scheduling was tried, and gained too little to be chosen."
    if not rivals:
        return Comparison(note)
    best = min(rivals, key=lambda each: (not each.certified, each.gamma_overall))
    return Comparison(note, subject, Subject.of(best, "scheduled"))


def _with_held_controller(subject: Subject, controller: LPVController) -> Comparison:
    """An analysis has no problem to solve again, so its own controller is held at the middle of the points."""
    analysis = subject.analysis
    middle = analysis.points.mean(axis=0)
    envelope = analysis.envelope
    channels = analysis.channels.values()
    held = analyze(envelope.plant, controller.frozen(middle), channels, confidence=envelope.confidence)
    note = (
        f"The fixed controller is this one, held at {format_point(middle)}. One that was designed to be fixed "
        "may do better."
    )
    return Comparison(note, Subject(held), subject)


def _fixed_choice(choice: Choice, synthesizer: Synthesizer) -> tuple[SweepEntry, str]:
    """The chosen structure without scheduling. Limits on the load depend on the speed, so it gets its own."""
    param = choice.controller.param
    plain = replace(choice.task, added=())
    entry = _design_fixed(plain.problem(param), synthesizer, choice.result)
    note = "The fixed controller has the same structure, and was designed for the same specification."
    added = () if entry.result is None else limits_like(choice.task.added, entry.result.analysis)
    if not added:
        return entry, note
    limited = _design_fixed(replace(plain, added=added).problem(param), synthesizer, choice.result)
    if limited.verdict == "certified" and limited.gamma <= PRICE_OF_LOAD * entry.gamma:
        return limited, note
    return entry, f"{note} It was spared the limits on the response to a load, which the scheduled one meets."


def _design_fixed(problem: FourBlockProblem, synthesizer: Synthesizer, scheduled: SynthesisResult) -> SweepEntry:
    """The best fixed controller for a problem, with the `scheduled` design as a further start."""
    param = problem.param.unscheduled()
    fixed = FourBlockProblem(problem.plant, param, problem.channels, confidence=problem.confidence)
    # A start would change the convex problem itself, and so favour the fixed controller.
    initial = scheduled.controller if scheduled.certified and scheduled.refined else None
    (entry,) = solve_each([("fixed", fixed)], synthesizer, None, initial)
    if entry.verdict == "interrupted":
        raise KeyboardInterrupt
    return entry
