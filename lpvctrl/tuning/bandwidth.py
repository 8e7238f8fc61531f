"""The fastest loop within a peak and an effort, with no weights to choose."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, final

from numpy.typing import ArrayLike

from lpvctrl.analysis.words.key_figures import in_both_units
from lpvctrl.analysis.words.report import Block
from lpvctrl.common.checks import flag
from lpvctrl.data.generalized import AnyPlant
from lpvctrl.errors import DataError
from lpvctrl.synthesis.progress import Progress
from lpvctrl.tuning.choice import Choice
from lpvctrl.tuning.demands import least_gain
from lpvctrl.tuning.kinds import shortlist_of
from lpvctrl.tuning.selection import Selection
from lpvctrl.tuning.speed import (
    Ceiling,
    Wish,
    bandwidth_of,
    change_of_sign,
    gains,
    require_peak_above_one,
    require_static_effort,
)
from lpvctrl.tuning.task import RateRequest, Task, rounded
from lpvctrl.tuning.tradeoff import Tradeoff, trade_off
from lpvctrl.tuning.tuner import Tuner, tuning

#: The factor by which the effort is relaxed to see whether it is the obstacle.
_RELAXED = 2.0

#: An obstacle counts if the loop gets this many times as fast without it.
_WORTH_IT = 1.1

#: The headline says where the bandwidth is lowest if the measured points are all this many times as fast.
_DIFFERENT = 1.01

#: A loop is first taken to be no faster than this share of the highest line.
_SHARE_OF_BAND = 0.1

#: The weight on S asks for this share of the survey's speed, so that the final γ is a little under 1.
_ASKED = 0.9

#: The limit on |S| at zero frequency while p moves. Without one, the least mean error has an infinite gain.
_FLOOR = 1e-3


@final
class FastestLoop(Choice):
    """What `maximize_bandwidth` returns. ``print`` shows what stops the loop, and what was tried.

    Attributes
    ----------
    bandwidth : float
        The lowest frequency in rad/s at which |S| reaches 1/√2 (−3 dB), at or between the operating points and
        with the noise averaged out. For a MIMO loop |S| is the largest singular value.
    speed : float
        What is maximised: the highest ω_0 in rad/s for which |S| ≤ ω/ω_0 at every frequency, on the same terms.
    limited_by : {"effort", "plant", "data"}
        What stops the loop from being faster. It is the data if the design is not certified.
    with_more_effort, with_exact_data : float
        About how many times as fast the loop would be with twice the effort, and without noise or gaps.
    peak, effort : float or function of p
        The limits on |S| and |KS|.
    result, controller, tried, code, with_free_form
        As in `Tuning`. The code builds the channels too, from ``peak`` and ``effort`` if they are functions.
    """

    def __init__(self, tuner: Tuner, selection: Selection, wish: Wish) -> None:
        super().__init__(tuner, selection, wish.code())
        self._wish = wish
        self.peak = wish.peak.given
        self.effort = wish.effort.given
        self.bandwidth = bandwidth_of(self.result)
        self.speed = wish.speed / self.result.gamma_overall
        relaxed = replace(self.task, stated=wish.with_effort(_RELAXED).channels())
        self.with_more_effort, exact = gains(self.result, relaxed)
        # A faster design that the data would not certify is evidence too.
        refused = [each for each, entry in selection.entries.items() if entry.verdict == "not certified"]
        faster = [selection.gamma / gamma for gamma in map(selection.gamma_of, refused) if gamma < math.inf]
        self.with_exact_data = max([exact, *faster])
        factors = {"plant": _WORTH_IT, "effort": self.with_more_effort, "data": self.with_exact_data}
        self.limited_by = max(factors, key=factors.__getitem__) if self.result.certified else "data"

    def tradeoff(
        self,
        efforts: ArrayLike | None = None,
        *,
        executor: Executor | None = None,
        progress: bool | Callable[[Progress], object] | None = None,
    ) -> Tradeoff:
        """The bandwidth at other efforts, with one refined design each in the chosen structure.

        If this design has limits on its response to a load, a second design gives each effort its own.

        Parameters
        ----------
        efforts : array_like, optional
            Limits on |KS|; if `effort` is a function, factors on it. By default from a quarter to eight times
            `effort`, in steps of two.
        executor, progress : optional
            As for `tune`.

        Returns
        -------
        Tradeoff
            Draw it with `plot.tradeoff`. After Ctrl-C it holds what is done, with a warning.
        """
        return trade_off(self.task, self.structure, self._wish, self.result, efforts, executor, progress)

    @property
    def headline(self) -> str:
        """Internal: the first line of the report."""
        limits = f"{self._wish.peak} and {self._wish.effort}"
        if not self.result.certified:
            return f"NOT CERTIFIED: the loop may be unstable, or fail to keep {limits}."
        reached = f"bandwidth {in_both_units(self.bandwidth)} with {limits}"
        if _DIFFERENT * self.bandwidth < self.result.analysis.bandwidth.min():
            reached = f"bandwidth {in_both_units(self.bandwidth)}, at its lowest between the points, with {limits}"
        if self.result.misses_in_motion:
            return f"Specification met with p held, but NOT while it moves: {reached}."
        return f"Specification met: {reached}, certified for frozen operating points."

    def obstacle(self) -> str:
        """Internal: what stops the loop from being faster."""
        if not self.result.certified:
            cause = "The data stops the loop: it supports no certificate, so neither limit is guaranteed."
            return f"{cause} {change_of_sign(self.task)}".strip()
        cause = {
            "effort": "The effort stops the loop from being faster.",
            "data": "The data stops the loop from being faster.",
            "plant": "The plant stops the loop from being faster at this peak, through its delay, zeros, "
            "resonances or change with p, unless a much higher order would help.",
        }[self.limited_by]
        return (
            f"{cause} Twice the effort would make it {_faster(self.with_more_effort)}. Data without noise or gaps "
            f"would make it {_faster(self.with_exact_data)}."
        )

    def legend(self) -> str:
        """Internal: what γ stands for, since the user stated no weights."""
        return (
            "The bandwidth is where |S| reaches −3 dB. The design maximises the speed, the highest ω_0 for which "
            f"|S| ≤ ω/ω_0 at every frequency, and reaches {self.speed:.4g} rad/s. γ is {self._wish.speed:g}/ω_0, "
            "so lower is faster. The limits on the peak and the effort are set a little inside yours, to leave "
            "room for a peak between two lines."
        )

    def _blocks(self) -> list[Block]:
        return [self.headline, *self.first_blocks(), self.obstacle(), self.legend(), *self._evidence()]


def _faster(factor: float) -> str:
    percent = round(100 * (factor - 1))
    return f"about {percent}% faster" if percent else "no faster"


def maximize_bandwidth(
    plant: AnyPlant,
    *,
    peak: float | Callable[[Any], float] = 2,
    effort: float | Callable[[Any], float],
    structure: str = "free",
    max_order: int = 12,
    stable: bool | None = None,
    cancel: bool = False,
    confidence: float | None = None,
    rate: ArrayLike | None = None,
    model: Any = None,
    initial: Any = None,
    executor: Executor | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
) -> FastestLoop:
    """The fastest certified loop with |S| ≤ `peak` and |KS| ≤ `effort`, at and between the operating points.

    It finds the highest ω_0 for which |S| ≤ ω/ω_0 at every frequency, so the loop has no steady error. The
    structure is chosen as by `tune`.

    Parameters
    ----------
    plant : CoprimeFactorPair or GeneralizedPlant
    peak : float or function of p
        The limit on |S|, above 1. The default leaves a gain margin of 2 and a phase margin of 29°.
    effort : float or function of p
        The limit on |KS|: units of input for one unit of reference or sensor noise, at any frequency. For a
        MIMO plant both are largest singular values, so scale its signals to comparable sizes first.
    cancel : bool
        By default the loop rejects a step in load, and damps the resonances up to three times its bandwidth, as
        far as a fifth of ω_0 pays for that. True lets the controller cancel slow and lightly damped poles.
    structure, max_order, stable, confidence, rate, model, initial, executor, progress : optional
        As for `tune`. In motion the limit on |S| levels off at 0.001, since an error may then keep a small mean.

    Returns
    -------
    FastestLoop

    Raises
    ------
    InfeasibleError
        If no stable loop without a steady error is found within the limits.
    SynthesisInterrupted
        On Ctrl-C; it holds the best result so far.

    Warns
    -----
    LPVWarning
        If no design is certified. The best one on the data is returned.
    """
    task = Task(plant, (), max_order, confidence, initial, stable)
    cancel = flag(cancel, "cancel")
    wish = Wish(1.0, Ceiling("S", "peak", peak), Ceiling("KS", "effort", effort))
    require_peak_above_one(wish.peak, plant.points)
    if plant.ninputs < plant.noutputs:
        raise DataError(
            f"The plant has {plant.noutputs} outputs and only {plant.ninputs} input(s), so |S| is at least 1 in "
            "some direction and the loop has no bandwidth. Control fewer outputs, or use tune with weights."
        )
    require_static_effort(task, wish.effort)
    motion = RateRequest.asked(replace(task, stated=wish.channels()), rate, model)
    guess = _first_guess(task, wish.effort)
    wish = replace(wish, speed=rounded(guess, guess))
    shortlist = shortlist_of(structure, replace(task, stated=wish.channels()))
    with tuning(shortlist, executor, progress) as tuner:
        shortlist.survey(tuner.report, guess)
        surveyed = wish.speed
        if math.isfinite(shortlist.level):
            speed = _ASKED * surveyed / shortlist.level
            wish = replace(wish, speed=rounded(speed, speed))
        task = replace(task, stated=wish.channels())
        shortlist.restate(task, wish.speed / surveyed)
        selection = tuner.choose(task, cancel)
        if motion is not None:
            wish = replace(wish, floor=_FLOOR)
            selection = tuner.in_motion(selection, replace(selection.task, stated=wish.channels(), motion=motion))
        return FastestLoop(tuner, selection, wish)


def _first_guess(task: Task, effort: Ceiling) -> float:
    """The frequency from which the effort can no longer make up for the plant's gain."""
    loop_gain = effort.at(task.plant.points)[:, None] * least_gain(task)
    enough = task.lines[loop_gain.min(axis=0) >= 1]
    return float(min(enough.max(initial=task.lines[0]), _SHARE_OF_BAND * task.lines[-1]))
