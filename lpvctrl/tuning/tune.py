"""From data and weights to a controller in one call."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, final

from numpy.typing import ArrayLike

from lpvctrl.analysis.words.inverted_weights import warn_of_inverted_weights
from lpvctrl.analysis.words.report import Block
from lpvctrl.common.checks import flag
from lpvctrl.data.generalized import AnyPlant
from lpvctrl.specs.channels import PerformanceChannel, labelled
from lpvctrl.synthesis.progress import Progress
from lpvctrl.tuning.choice import Choice
from lpvctrl.tuning.kinds import shortlist_of
from lpvctrl.tuning.task import RateRequest, Task
from lpvctrl.tuning.tuner import tuning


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
        The structures that were designed in full, the simplest first; then those under each added condition.
    code : str
        Statements that give the same result from ``lpv``, ``plant``, ``channels`` and, if given, ``initial`` and
        ``model``.
    with_free_form : float
        With ``structure="pid"``, about how many times lower γ would be in the free form; else 1. It takes a
        survey, which runs when you first ask or print.
    """

    def _blocks(self) -> list[Block]:
        return [self.headline, *self.first_blocks(), *self._evidence()]


def tune(
    plant: AnyPlant,
    channels: Iterable[PerformanceChannel],
    *,
    structure: str = "free",
    max_order: int = 12,
    stable: bool | None = None,
    cancel: bool = True,
    confidence: float | None = None,
    rate: ArrayLike | None = None,
    model: Any = None,
    initial: Any = None,
    executor: Executor | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
) -> Tuning:
    """Design a controller, and choose its basis, order, scheduling and integrators.

    A quick survey raises the order and the degree of the scheduling until they stop paying. The most promising
    structures then get a refined design. The answer is the simplest certified one whose
    `SynthesisResult.gamma_overall` is within 2 % of the best.

    Parameters
    ----------
    plant : CoprimeFactorPair or GeneralizedPlant
    channels : sequence of PerformanceChannel
    structure : {"free", "pid"}
        "pid" gives a gain, PI or PID with as few leads, low-passes, notches and biquads as serve, in the physical
        parameters that a drive takes. "free" is a basis of filters, which may reach a lower γ.
    max_order : int
        The highest order of the basis, or the most states of the elements. Integrators add to it.
    stable : bool, optional
        True demands a stable controller, and False takes the lowest γ whatever the controller's poles. By default
        it is stable unless that raises γ by over 10 %. Except with False, it also does not ring, in the sense of
        `LPVControllerParam`, unless that costs over 5 %.
    cancel : bool
        False adds hard limits on SG if the design for your channels cancels a slow or a lightly damped pole, as
        `maximize_bandwidth` does. They raise γ by at most a quarter.
    confidence, rate, model : optional
        As for `FourBlockProblem`. With a rate, the structure that is best with p held is designed again for that
        motion, beside its fixed and its scheduled rivals.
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
    task = Task(plant, tuple(labelled(channels).values()), max_order, confidence, initial, stable)
    warn_of_inverted_weights(task.channels, plant)
    cancel = flag(cancel, "cancel")
    motion = RateRequest.asked(task, rate, model)
    shortlist = shortlist_of(structure, task)
    with tuning(shortlist, executor, progress) as tuner:
        shortlist.survey(tuner.report)
        selection = tuner.choose(task, cancel)
        if motion is not None:
            selection = tuner.in_motion(selection, replace(selection.task, motion=motion))
    return Tuning(tuner, selection)
