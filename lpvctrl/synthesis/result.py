"""What a synthesis returns."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self, final

from lpvctrl.analysis.classical.margins import Margins
from lpvctrl.analysis.words.report import Block, Bullets, Reported
from lpvctrl.analysis.words.specification import SHOWN, Standing, has_pass_mark, standing
from lpvctrl.common.checks import Immutable, Real
from lpvctrl.controller.record import DesignRecord
from lpvctrl.data.plant import LPVPlant
from lpvctrl.specs.channels import titled
from lpvctrl.synthesis import motion_report
from lpvctrl.synthesis.cones.design import lower_bound_round
from lpvctrl.synthesis.design import Design
from lpvctrl.synthesis.explain import advice
from lpvctrl.synthesis.measurement import Measurement, next_measurement
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.text import printable

#: The most operating points and items of advice in a report, which keeps it to one screen.
_ROWS = 6
_TIPS = 3

#: A figure is reported beside γ if they differ by this factor.
_DIFFERENT = 1.01


@final
class SynthesisResult(Immutable, Reported):
    """A controller and what is known about it. ``print(result)`` gives the report.

    Attributes
    ----------
    controller : LPVController
    gamma : float
        The weighted peak that `controller` reaches on the measured lines, recomputed from its coefficients. It
        is higher only if the certificate cannot vouch for that peak off the lines, and the report then says so.
    certified : bool
        Whether stability and γ hold under `assumptions`, for frozen operating points.
    findings : tuple of str
        Why it is not certified, and what to measure; empty if it is.
    assumptions : tuple of str
    gamma_between : float
        The highest peak from one operating point to the next, for plants blended from their neighbours as
        `assumptions` states. It is at least `gamma`, and equal to it for a single point.
    gamma_estimate : float
        The peak at the operating points with the noise averaged out: the best guess of the true γ.
    gamma_overall : float
        What refinement minimises, and the figure by which to compare designs: the highest peak at and between
        the operating points that the certificate vouches for, without the scatter of single lines.
    gamma_bound : float
        The highest peak that the gaps and the noise in the data leave possible at the measured operating
        points; infinite if stability is not shown.
    uncertified : SynthesisResult or None
        The best design on the data, if the certificate costs more than 20 % of γ.
    converged : bool
        False if the search ran into its limit on steps.
    peaks : dict of str to ndarray, shape (n,)
        Each channel's weighted peak at each operating point.
    limit : Limit
        The channel, frequency and operating point that set γ.
    history : tuple of float
        γ of the first design and of each better one after it, down to `gamma`.
    gamma_moving : GammaAtRate or None
        With ``rate=``, γ while p moves. It has a proof only if that fits into ten times the frozen design's time.
    model : LPVPlant or None
        With ``rate=``, the model on which `gamma_moving` rests: the one that was given, or the fit.
    analysis : Analysis
    problem : FourBlockProblem
    """

    #: Internal: which of "structure" and "weights" the user did not choose, so that the advice leaves them out.
    automatic: tuple[str, ...] = ()

    gamma_moving: Any = None
    model: LPVPlant | None = None

    def __init__(
        self,
        problem: FourBlockProblem,
        design: Design,
        history: Sequence[float],
        assumptions: tuple[str, ...],
        refined: bool,
        particular: Sequence[str] = (),
        uncertified: "SynthesisResult | None" = None,
        nominal: Design | None = None,
        of_initial: str = "",
    ) -> None:
        #: Internal: what became of the user's own controller, if that is worth a word.
        self.of_initial = of_initial
        certificate = design.certificate
        self.problem = problem
        self.analysis = certificate.analysis
        self.gamma = certificate.gamma
        self.gamma_between = certificate.gamma_between
        self.gamma_estimate = certificate.highest("estimate") if math.isfinite(self.gamma) else math.inf
        self.gamma_overall = design.overall if math.isfinite(self.gamma_between) else math.inf
        self.gamma_bound = max(self.gamma, certificate.highest("bound")) if certificate.stable else math.inf
        self.findings = certificate.findings
        self.assumptions = assumptions
        self.certified = certificate.certified
        self.controller = design.controller.with_record(DesignRecord(float(self.gamma), bool(self.certified)))
        self.uncertified = uncertified
        self._particular = tuple(particular)
        self.converged = design.converged
        self.peaks: dict[str, Real] = self.analysis.peaks
        self.limit = self.analysis.limit
        self._design = design
        self._nominal = nominal
        #: Internal: whether it comes from ``Synthesizer(refine=True)``.
        self.refined = refined
        self.history = tuple(history)
        self._between = {label: peaks.between for label, peaks in certificate.peaks.items() if peaks.between}

    def in_motion(self, gamma_moving: Any, model: LPVPlant) -> Self:
        """Internal: the same result, with what is known of it in motion."""
        moved = copy.copy(self)
        record = DesignRecord(
            float(self.gamma), bool(self.certified), rate=float(gamma_moving.rate), found=float(gamma_moving.found)
        )
        vars(moved).update(gamma_moving=gamma_moving, model=model, controller=self.controller.with_record(record))
        return moved

    @cached_property
    def lower_bound(self) -> float:
        """No controller meets the convex problem with a smaller γ; another multiplier may do better.

        It is within `tol` of `gamma` for a convex design that has `converged`. For a refined one it is that of the
        convex problem round the controller, which is solved when you first ask. It is 0 for elements, a MIMO
        plant, an H2 norm or a target, which have no convex problem.
        """
        design = self._design
        lower = design.lower
        if self.refined:
            lower = lower_bound_round(self.problem, design)
        return min(lower / (design.cost or 1.0), 1.0) * self.gamma if math.isfinite(self.gamma) else lower

    @cached_property
    def margins(self) -> Margins:
        """Gain, phase, modulus and delay margins at each operating point."""
        return self.analysis.margins

    @property
    def remarks(self) -> tuple[str, ...]:
        """What to know before switching the controller on, as in `Analysis.remarks`."""
        return self.analysis.remarks

    @cached_property
    def next_measurement(self) -> Measurement | None:
        """The measurement that would help most; None unless the data limits the design."""
        return next_measurement(self.problem, self._design, self._nominal)

    @cached_property
    def advice(self) -> tuple[str, ...]:
        """What to try next."""
        tips = advice(self._design, self.problem, self.refined, self.next_measurement, self.automatic)
        return tuple(printable(tip) for tip in (self.of_initial, *tips) if tip)

    @property
    def fails_in_motion(self) -> bool:
        """Internal: whether it was designed for a rate, and has no finite γ at that rate."""
        record = self.controller.record
        return record is not None and record.fails_in_motion

    @property
    def misses_in_motion(self) -> bool:
        """Internal: whether it fails at its rate, passes a hard limit there, or misses its weights there."""
        moving = self.gamma_moving
        if moving is None:
            return False
        passes_a_limit = bool(motion_report.passed_limits(moving, self.analysis.channels))
        return self.fails_in_motion or passes_a_limit or (self._against_one and moving.found > _DIFFERENT)

    @property
    def _against_one(self) -> bool:
        """Whether the user's own weights ask for γ ≤ 1."""
        return has_pass_mark(self.analysis.channels) and "weights" not in self.automatic

    @property
    def standing(self) -> Standing:
        """Internal: whether the design is certified and meets its specification."""
        if not self.certified:
            return Standing(False, f"NOT CERTIFIED: the loop may be unstable, or worse than γ = {self.gamma:.4g}.")
        own = standing(self.analysis.channels, self.gamma, (), self._against_one)
        headline = f"{own.headline}. Stability and γ are certified for frozen operating points."
        misses_between = self._passed_between() or (self._against_one and self.gamma_between > _DIFFERENT)
        if own.met and misses_between:
            exception = "at the measured points, but NOT between them"
        elif own.met and self.misses_in_motion:
            exception = "with p held, but NOT while it moves"
        else:
            return Standing(own.met, headline)
        return Standing(False, headline.replace("met:", f"met {exception}:", 1))

    @property
    def _varies(self) -> bool:
        return self.controller.is_scheduled and self.controller.varies_over(self.analysis.points)

    def _passed_between(self) -> dict[str, float]:
        """The hard limits that are passed between the operating points, by the labels of their channels."""
        bounds = {label: channel.bound for label, channel in self.analysis.channels.items() if channel.bound}
        return {
            label: bound for label, bound in bounds.items() if self._between.get(label, 0) > bound * _DIFFERENT
        }

    def summary(self) -> str:
        """Internal: what sets γ, and the figures that differ from it."""
        on_lines = self.analysis.gamma
        parts = [f"γ is set by {self.limit}." if math.isfinite(on_lines) else ""]
        if self.gamma > on_lines:
            parts = [f"The peak on the lines is {on_lines:.4g}, set by {self.limit}; uncertainty adds the rest."]
        if self.gamma_estimate * _DIFFERENT < on_lines:
            parts.append(f"With the noise averaged out it is {self.gamma_estimate:.4g}.")
        if self.gamma * _DIFFERENT < self.gamma_bound < math.inf:
            parts.append(f"Gaps and noise allow up to {self.gamma_bound:.4g}.")
        titles = titled(self.analysis.channels)
        for label, channel in self.analysis.channels.items():
            if self.certified and channel.bound and self.peaks[label].max() > channel.bound * SHOWN:
                parts.append(f"Off the lines {titles[label]} passes its limit, within the allowance for gaps.")
        if self._between:
            parts.append(f"Between the operating points γ is {self.gamma_between:.4g}.")
        for label, bound in self._passed_between().items():
            parts.append(f"There {titles[label]} reaches {self._between[label]:.4g}, past its bound of {bound:g}.")
        if self.controller.is_scheduled and not self._varies:
            parts.append("Scheduling gained next to nothing, so the controller is the same at every p.")
        if self.uncertified is not None:
            parts.append(f"Without a certificate γ = {self.uncertified.gamma:.4g} is at hand, as .uncertified.")
        if not self.certified:
            parts.append("This is the best design on the data. Settle the findings before it goes on a machine.")
        return " ".join(filter(None, parts))

    def motion_blocks(self) -> list[Block]:
        """Internal: what is known of the loop while p moves."""
        return motion_report.blocks(
            self.gamma_moving, self.analysis.channels, self._varies, bool(self.controller.states)
        )

    def first_blocks(self, most_rows: int | None = _ROWS) -> list[Block]:
        """Internal: what follows the headline in every report on this design."""
        return [
            *self.motion_blocks(),
            Bullets("Findings", self.findings),
            *self.analysis.key_figures.blocks(most_rows),
            Bullets("Remarks", self.remarks),
        ]

    def _blocks(self) -> list[Block]:
        return [
            self.standing.headline,
            *self.first_blocks(),
            *self.analysis.channel_blocks(),
            self.summary(),
            Bullets("Assumed for this data", self._particular),
            Bullets("What to try next", self.advice[:_TIPS]),
            ".assumptions lists all that is taken for granted.",
        ]


@final
class SynthesisInterrupted(KeyboardInterrupt):
    """Ctrl-C during `Synthesizer.solve`. `result` is the best design so far, or None."""

    def __init__(self, result: SynthesisResult | None) -> None:
        kept = "; the best design so far is its .result (at a prompt, sys.last_value.result)"
        super().__init__(f"The search was interrupted{'' if result is None else kept}.")
        self.result = result
