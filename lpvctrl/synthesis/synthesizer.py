"""From a problem to a result."""

import logging
from collections.abc import Callable, Iterator
from typing import Any, final

from lpvctrl._checks import Immutable, instance, positive_number
from lpvctrl.errors import DataError, warn
from lpvctrl.synthesis.design import Design, Designer
from lpvctrl.synthesis.explain import unstabilizable
from lpvctrl.synthesis.limits import feasible_design
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.progress import Progress, reporter
from lpvctrl.synthesis.refinement import refine
from lpvctrl.synthesis.result import SynthesisInterrupted, SynthesisResult
from lpvctrl.synthesis.search import Conflict
from lpvctrl.synthesis.solvers import require_solver

_log = logging.getLogger("lpvctrl")


@final
class Synthesizer(Immutable):
    """Solves four-block problems.

    Parameters
    ----------
    solver : {"clarabel", "mosek", "ecos", "cvxopt"}
        The conic solver. Clarabel needs no licence and is by far the fastest here.
    tol : float
        The relative gap between γ and its lower bound at which the search stops, from 1e-8 to 0.5.
    refine : bool
        Iterate on the multiplier after the paper's convex design. γ never rises, unless that gains a
        certificate which the design lacked.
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
            problem is infeasible.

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
        best: Design | None = None
        history: list[float] = []
        with reporter(self.progress) as report:
            designer = Designer(problem, self.solver, self.tol, report)
            try:
                for design in self._designs(designer, problem, initial):
                    if best is not None and design.cost > best.cost:  # it bought a certificate: a new start
                        history.clear()
                    if best is None or design.controller is not best.controller:
                        history.append(design.certificate.analysis.gamma)
                    best = design
                    _log.info("%s: gamma = %.5g after %d programs", designer.stage, design.cost, designer.programs)
            except KeyboardInterrupt:
                best = best or designer.unfinished()
                kept = None if best is None else self._result(designer, problem, best, history)
                raise SynthesisInterrupted(kept) from None
        assert best is not None
        return self._result(designer, problem, best, history)

    def _result(
        self, designer: Designer, problem: FourBlockProblem, design: Design, history: list[float]
    ) -> SynthesisResult:
        history = history or [design.certificate.analysis.gamma]
        return SynthesisResult(problem, design, history, designer.certifier.assumptions(), self.refine)

    def _designs(self, designer: Designer, problem: FourBlockProblem, initial: Any) -> Iterator[Design]:
        """The first design that meets the hard limits, then each refinement of it."""
        try:
            design = feasible_design(designer, initial, self.refine)
        except Conflict as conflict:
            raise unstabilizable(conflict.spots, problem) from None
        yield design
        if self.refine:
            yield from refine(designer, design)

    def __repr__(self) -> str:
        return f"Synthesizer(solver={self.solver!r}, tol={self.tol:g}, refine={self.refine})"
