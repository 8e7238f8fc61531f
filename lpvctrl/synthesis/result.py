"""What a synthesis returns."""

from collections.abc import Sequence
from typing import final

from lpvctrl._checks import Immutable, Real
from lpvctrl.analysis.report import FROZEN, Block, Bullets, Reported
from lpvctrl.synthesis.design import Design
from lpvctrl.synthesis.explain import advice
from lpvctrl.synthesis.problem import FourBlockProblem


@final
class SynthesisResult(Immutable, Reported):
    """A controller and what is known about it. ``print(result)`` gives the report.

    Attributes
    ----------
    controller : LPVController
    gamma : float
        The weighted peak that `controller` reaches on the data, recomputed from its coefficients.
    certified : bool
        Whether stability and γ hold under `assumptions`, for frozen operating points.
    findings : tuple of str
        Why it is not certified, and what to measure; empty if it is.
    assumptions : tuple of str
    gamma_bound : float
        The highest peak that the gaps and the noise in the data leave possible at the measured operating
        points; infinite if stability is not shown.
    lower_bound : float
        No controller meets the last convex problem with a smaller γ; another multiplier, which refinement
        looks for, may do better. It is within `tol` of `gamma`, unless the search has not `converged` or
        refinement stopped early to keep the certificate.
    converged : bool
        False if the search ran into its limit on steps.
    peaks : dict of str to ndarray, shape (n,)
        Each channel's weighted peak at each operating point.
    margins : Margins
    limit : Limit
        The channel, frequency and operating point that set γ.
    advice : tuple of str
        What to try next.
    history : tuple of float
        γ of the first design and after each round of refinement.
    analysis : Analysis
    problem : FourBlockProblem
    """

    def __init__(
        self,
        problem: FourBlockProblem,
        design: Design,
        history: Sequence[float],
        assumptions: tuple[str, ...],
        refined: bool,
    ) -> None:
        certificate = design.certificate
        self.problem, self.controller, self.analysis = problem, design.controller, certificate.analysis
        self.gamma, self.gamma_bound = self.analysis.gamma, certificate.gamma_bound
        self.findings, self.assumptions = certificate.findings, assumptions
        self.certified = certificate.stable and not self.findings
        self.lower_bound = min(design.lower / (design.cost or 1.0), 1.0) * self.gamma
        self.converged = design.converged
        self.peaks: dict[str, Real] = self.analysis.peaks
        self.margins, self.limit = self.analysis.margins, self.analysis.limit
        self.advice = advice(design, problem, refined)
        self.history = tuple(history)

    def _blocks(self) -> list[Block]:
        verdict = "certified for frozen operating points" if self.certified else "NOT CERTIFIED"
        rounds = f" Refined from {self.history[0]:.4g} in {len(self.history) - 1} round(s)." * (
            len(self.history) > 1
        )
        summary = (
            f"Limited by {self.limit}. Allowing for gaps and noise, γ ≤ {self.gamma_bound:.4g}. The lower bound "
            f"of the last convex problem is {self.lower_bound:.4g}.{rounds}"
        )
        return [
            f"γ = {self.gamma:.4g}, {verdict}",
            Bullets("Findings", self.findings),
            summary,
            self.analysis.table(),
            Bullets("Assumptions", self.assumptions),
            Bullets("What to try next", self.advice),
            FROZEN,
        ]


@final
class SynthesisInterrupted(KeyboardInterrupt):
    """Ctrl-C during `Synthesizer.solve`. `result` is the best design so far, or None."""

    def __init__(self, result: SynthesisResult | None) -> None:
        kept = (
            ""
            if result is None
            else "; the best design so far is its .result (at a prompt, sys.last_value.result)"
        )
        super().__init__(f"The search was interrupted{kept}.")
        self.result = result
