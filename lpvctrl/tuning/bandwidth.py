"""The fastest loop within a peak and an effort, with no weights to choose."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.analysis.analyze import checked_plant
from lpvctrl.analysis.report import Block, Code
from lpvctrl.common.checks import positive_number
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.errors import DataError
from lpvctrl.synthesis.progress import Progress
from lpvctrl.tuning.demands import least_gain
from lpvctrl.tuning.selection import Selection
from lpvctrl.tuning.speed import RELAXED, Wish, bandwidth_of, gains, require_static_effort
from lpvctrl.tuning.structure import Task, rounded
from lpvctrl.tuning.tradeoff import Tradeoff, trade_off
from lpvctrl.tuning.tune import Choice, selecting

#: An obstacle counts if the loop gets this many times as fast without it.
_WORTH_IT = 1.1

#: A loop is first taken to be no faster than this share of the highest line.
_SHARE_OF_BAND = 0.1

#: The weight on S asks for this share of the survey's speed, so that the final γ is a little under 1.
_ASKED = 0.9

#: The efforts of a trade-off, relative to that of the design.
_EFFORTS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)


@final
class FastestLoop(Choice):
    """What `maximize_bandwidth` returns. ``print`` shows what stops the loop, and what was tried.

    Attributes
    ----------
    bandwidth : float
        The lowest frequency in rad/s at which |S| reaches 1/√2 (−3 dB), at or between the operating points and
        with the noise averaged out. For a MIMO loop |S| is the largest singular value.
    limited_by : {"effort", "plant", "data"}
        What stops the loop from being faster. It is the data if the design is not certified.
    with_more_effort, with_exact_data : float
        About how many times as fast the loop would be with twice the effort, and without noise or gaps.
    peak, effort : float
        The limits on |S| and |KS|.
    result, controller, tried, code
        As in `Tuning`. The code builds the channels too.
    """

    def __init__(self, selection: Selection, wish: Wish) -> None:
        super().__init__(selection, wish.code())
        self._wish, self._task, self.peak, self.effort = wish, selection.task, wish.peak, wish.effort
        self.bandwidth = bandwidth_of(self.result)
        self.with_more_effort, exact = gains(self.result, wish)
        # A faster design that the data would not certify is evidence too.
        refused = [e.result.gamma_overall for e in self.tried if e.result is not None and not e.result.certified]
        self.with_exact_data = max(
            [exact, *(self.result.gamma_overall / gamma for gamma in refused if gamma < math.inf)]
        )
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

        Parameters
        ----------
        efforts : array_like, optional
            Limits on |KS|. By default from a quarter to eight times `effort`, in steps of two.
        executor, progress : optional
            As for `tune`.

        Returns
        -------
        Tradeoff
            Draw it with `plot.tradeoff`. After Ctrl-C it holds what is done, with a warning.
        """
        wanted = self.effort * np.array(_EFFORTS) if efforts is None else efforts
        return trade_off(self._task, self._structure, self._wish, self.result, wanted, executor, progress)

    def _obstacle(self) -> str:
        if not self.result.certified:
            return "The data stops the loop: it supports no certificate, so neither limit is guaranteed."
        cause = {
            "effort": "The effort stops the loop from being faster.",
            "data": "The data stops the loop from being faster.",
            "plant": "The plant stops the loop from being faster at this peak, through its delay, zeros, "
            "resonances or change with p.",
        }[self.limited_by]
        return (
            f"{cause} Solved again, it gains {self.with_more_effort - 1:.0%} from {RELAXED:g} times the effort, "
            f"and {self.with_exact_data - 1:.0%} from data without noise or gaps."
        )

    def _blocks(self) -> list[Block]:
        return [
            f"Bandwidth {self.bandwidth:.4g} rad/s ({self.bandwidth / (2 * math.pi):.4g} Hz) with |S| ≤ "
            f"{self.peak:g} and |KS| ≤ {self.effort:g}, {self._verdict}",
            self._obstacle(),
            f"Chose {self._structure}. Below, γ is the peak of |S|·{self._wish.speed:g}/ω, so lower is faster.",
            *self._evidence(),
            "This repeats the design:",
            Code(self.code),
        ]


def maximize_bandwidth(
    plant: CoprimeFactorPair,
    *,
    peak: float = 2,
    effort: float,
    max_order: int = 12,
    confidence: float | None = None,
    initial: Any = None,
    executor: Executor | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
) -> FastestLoop:
    """The fastest certified loop with |S| ≤ `peak` and |KS| ≤ `effort`, at and between the operating points.

    It finds the highest ω_0 for which |S| ≤ ω/ω_0 at every frequency, so the loop has no steady error. The
    structure is chosen as by `tune`.

    Parameters
    ----------
    plant : CoprimeFactorPair
    peak : float
        The limit on |S|, above 1. The default leaves a gain margin of 2 and a phase margin of 29°.
    effort : float
        The limit on |KS|: units of input for one unit of reference or sensor noise, at any frequency. For a
        MIMO plant both are largest singular values, so scale its signals to comparable sizes first.
    max_order, confidence, initial, executor, progress : optional
        As for `tune`.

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
    checked_plant(plant, confidence)
    wish = Wish(1.0, positive_number(peak, "peak"), positive_number(effort, "effort"))
    if wish.peak <= 1:
        raise DataError(f"peak is the limit on |S| as a factor, and must exceed 1; got {peak:g}. Try 1.4 to 2.")
    if plant.ninputs < plant.noutputs:
        raise DataError(
            f"The plant has {plant.noutputs} outputs and only {plant.ninputs} input(s), so |S| is at least 1 in "
            "some direction and the loop has no bandwidth. Control fewer outputs, or use tune with weights."
        )
    task = Task(plant, (), confidence, initial)
    require_static_effort(task, wish.effort)
    speed = _first_guess(task, wish.effort)
    wish = replace(wish, speed=rounded(speed, speed))
    with selecting(replace(task, channels=wish.channels()), max_order, executor, progress) as selection:
        selection.survey(speed)
        if math.isfinite(level := selection.surveys[0].level):
            speed, surveyed = _ASKED * wish.speed / level, wish.speed
            wish = replace(wish, speed=rounded(speed, speed))
            selection.restate(replace(task, channels=wish.channels()), wish.speed / surveyed)
        selection.design()
        return FastestLoop(selection, wish)


def _first_guess(task: Task, effort: float) -> float:
    """The frequency from which the effort can no longer make up for the plant's gain."""
    gain, lines = least_gain(task), task.lines
    enough = lines[effort * gain.min(axis=0) >= 1]
    return float(min(enough.max(initial=lines[0]), _SHARE_OF_BAND * lines[-1]))
