"""From a problem to a result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, final

from lpvctrl.analysis.assumptions import assumptions, particular
from lpvctrl.common.checks import Immutable, instance, positive_number
from lpvctrl.errors import DataError, warn
from lpvctrl.synthesis.cones.convex import Conflict
from lpvctrl.synthesis.design import Designer
from lpvctrl.synthesis.explain import unstabilizable
from lpvctrl.synthesis.initial import adopt
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.progress import Progress, reporter
from lpvctrl.synthesis.result import SynthesisInterrupted, SynthesisResult
from lpvctrl.synthesis.search import COSTLY, Outcome, Search
from lpvctrl.synthesis.solvers import require_solver


@final
class Synthesizer(Immutable):
    """Solves four-block problems.

    Parameters
    ----------
    solver : {"clarabel", "mosek", "ecos", "cvxopt"}
        The conic solver. Clarabel needs no licence and is by far the fastest here.
    tol : float
        The relative gap between γ and its lower bound at which the search stops, from 1e-8 to 0.5. With
        several outputs the convex design stops at 0.01 at the latest.
    refine : bool
        Go on from the paper's convex design: through every lower order and plainer scheduling, and then by
        changing the multiplier. This also holds γ down between the operating points. For a MIMO plant it is
        the quicker way too. A problem with an H2 norm is always refined, and so is a MIMO problem whose convex
        design fails.
    progress : bool or callable, optional
        By default a run of over two seconds shows a status line in a terminal or notebook. True always shows
        it and False never; a function receives a `Progress` after every step.
    """

    def __init__(
        self,
        *,
        solver: str = "clarabel",
        tol: float = 1e-3,
        refine: bool = False,
        progress: bool | Callable[[Progress], object] | None = None,
    ) -> None:
        require_solver(solver)
        self.solver, self.refine, self.progress = solver, bool(refine), progress
        self.tol = positive_number(tol, "tol")
        if not 1e-8 <= self.tol <= 0.5:
            raise DataError(f"tol is a relative gap and must lie between 1e-8 and 0.5; got {tol:g}.")

    def solve(self, problem: FourBlockProblem, initial: Any = None) -> SynthesisResult:
        """Design a controller.

        Parameters
        ----------
        problem : FourBlockProblem
        initial : LPVController, python-control system or one system a point, optional
            A stabilising controller whose loop gives the first multiplier. It can succeed where the convex
            problem is infeasible. With `refine` the search also runs without it, and the best result wins,
            the controller itself included if the structure holds it.

        Returns
        -------
        SynthesisResult

        Raises
        ------
        InfeasibleError
            If no controller of the structure meets the stability condition and the hard limits.
        SolverError
            If the solver fails, which says nothing about feasibility.
        SynthesisInterrupted
            On Ctrl-C; it holds the best result so far.

        Warns
        -----
        LPVWarning
            If the result is not certified, or the search stopped short of `tol`.
        """
        result = self.solve_quietly(problem, initial)
        if not result.certified:
            warn("The design is NOT certified. " + " ".join(result.findings))
        if not result.converged:
            warn(
                f"The search stopped at γ = {result.gamma:.5g} with the lower bound {result.lower_bound:.5g}, "
                "short of tol. A better controller may exist: try a larger tol or a lower order."
            )
        return result

    def solve_quietly(self, problem: FourBlockProblem, initial: Any = None) -> SynthesisResult:
        """`solve` without its warnings, for callers that read `certified` and `converged` themselves."""
        instance(problem, FourBlockProblem, "problem")
        with reporter(self.progress) as report:
            designer = Designer(problem, self.solver, self.tol, report)
            search = Search(designer, self.refine)
            try:
                outcome = search.run(None if initial is None else adopt(designer, initial))
            except Conflict as conflict:
                raise unstabilizable(conflict.binding, problem) from None
            except KeyboardInterrupt:
                best = search.best or designer.unfinished()
                kept = None if best is None else self._result(problem, designer, search, Outcome(best))
                raise SynthesisInterrupted(kept) from None
        return self._result(problem, designer, search, outcome)

    def _result(
        self, problem: FourBlockProblem, designer: Designer, search: Search, outcome: Outcome
    ) -> SynthesisResult:
        design, envelope, nominal = outcome.design, designer.certifier.envelope, outcome.nominal
        stated, own, other = assumptions(envelope), particular(envelope), None
        # A certificate that raises γ above the peak on the lines has a cost even if no other design was found.
        nominal = min(nominal or design, design, key=lambda each: each.certificate.analysis.gamma)
        if design.certificate.gamma > COSTLY * nominal.certificate.analysis.gamma:
            nominal = replace(nominal, certificate=nominal.certificate.at_face_value())
            other = SynthesisResult(problem, nominal, [nominal.certificate.gamma], stated, search.refining, own)
        history = search.history or [design.certificate.gamma]
        return SynthesisResult(problem, design, history, stated, search.refining, own, other, outcome.nominal)

    def __repr__(self) -> str:
        return f"Synthesizer(solver={self.solver!r}, tol={self.tol:g}, refine={self.refine})"
