"""From a problem to a result."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from lpvctrl._checks import Immutable, Real, instance, positive_number
from lpvctrl.analysis.loop import Feedback
from lpvctrl.errors import DataError, InfeasibleError, warn
from lpvctrl.synthesis.design import Design, Designer
from lpvctrl.synthesis.explain import conflicting_limits, unstabilizable
from lpvctrl.synthesis.families import Guards
from lpvctrl.synthesis.initial import starting_point
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.progress import Progress, reporter
from lpvctrl.synthesis.refinement import refine
from lpvctrl.synthesis.result import SynthesisInterrupted, SynthesisResult
from lpvctrl.synthesis.search import Conflict
from lpvctrl.synthesis.solvers import require_solver

_log = logging.getLogger("lpvctrl")


class Synthesizer(Immutable):
    """Solves four-block problems.

    Parameters
    ----------
    solver : {"clarabel", "mosek", "ecos", "cvxopt"}
        The conic solver. Clarabel needs no licence and is by far the fastest here.
    tol : float
        The relative gap between γ and its lower bound at which the search stops, from 1e-8 to 0.5.
    refine : bool
        Iterate on the multiplier after the paper's convex design. γ never rises.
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
        self.solver, self.tol, self.refine, self.progress = (
            solver,
            positive_number(tol, "tol"),
            bool(refine),
            progress,
        )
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
        limited = [channel.bound is not None for channel in problem.channels]
        guards = Guards(limits_only=all(limited))
        try:
            design = _first(designer, guards, initial)
        except Conflict as conflict:
            if guards.limits_only or not any(limited):
                raise unstabilizable(conflict.spots, problem) from None
            try:
                closest = self._within_limits(designer, _first(designer, Guards(limits_only=True), initial))
            except Conflict as deeper:
                raise unstabilizable(deeper.spots, problem) from None
            try:
                design = designer.guarded(guards, *_round(designer, closest))
            except Conflict:
                raise self._conflict(designer, closest) from None
        if guards.limits_only:
            design = self._within_limits(designer, design)
        yield design
        if self.refine:
            yield from refine(designer, design)

    def _within_limits(self, designer: Designer, design: Design) -> Design:
        """A design that meets every hard limit, from one that minimises the excess over them."""
        rounds = refine(designer, design) if self.refine else iter(())
        while design.cost >= 1:
            better = next(rounds, None)
            if better is None:
                raise self._conflict(designer, design)
            design = better
        return design

    def _conflict(self, designer: Designer, closest: Design) -> InfeasibleError:
        anchor = closest.certificate.loop.feedback if self.refine else None
        excess = closest.cost if self.refine else max(closest.cost, closest.level)
        return conflicting_limits(designer.conflict(closest, anchor), excess, self.refine)

    def __repr__(self) -> str:
        return f"Synthesizer(solver={self.solver!r}, tol={self.tol:g}, refine={self.refine})"


def _round(designer: Designer, design: Design) -> tuple[Feedback, Real]:
    """The multiplier and the starting point that a design provides."""
    return design.certificate.loop.feedback, designer.unknowns.of(design.controller)


def _first(designer: Designer, guards: Guards, initial: Any) -> Design:
    """The convex design: with α = 1, or with the multiplier of `initial`."""
    if initial is None:
        # On thin data a conflict may lie in a wrong guess between the lines. The paper's plain problem then
        # gives a design, and its certificate says what to measure.
        others = [replace(guards, sign=-1.0)] * designer.unknowns.param.stable
        others += [replace(guards, off_lines=False)] * designer.certifier.is_thin
        try:
            return designer.guarded(guards, None, None)
        except Conflict:
            for other in others:
                with suppress(Conflict):
                    return designer.guarded(other, None, None)
            raise
    feedback, copy = starting_point(designer, initial, guards)
    if copy is None:
        return designer.guarded(guards, feedback, None)
    try:
        design = designer.guarded(guards, *_round(designer, copy))
    except Conflict:
        return designer.guarded(guards, feedback, None)
    if copy.trust == 2 and copy.cost < design.cost:
        return replace(design, controller=copy.controller, certificate=copy.certificate)
    return design
