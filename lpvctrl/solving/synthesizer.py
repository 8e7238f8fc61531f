"""From a problem to a result."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, final

from lpvctrl.analysis.words.assumptions import assumptions, particular
from lpvctrl.analysis.words.inverted_weights import warn_of_inverted_weights
from lpvctrl.common.checks import Immutable, instance, positive_number
from lpvctrl.errors import DataError, InfeasibleError, SolverError, warn
from lpvctrl.motion.design import in_motion
from lpvctrl.motion.outcome import Allowance, warn_of_motion
from lpvctrl.motion.setting import MotionSetting
from lpvctrl.synthesis.cones.design import ConvexDesigner, has_cones
from lpvctrl.synthesis.design import Design, Designer, LimitsMissed, Outcome, Unstabilised
from lpvctrl.synthesis.explain import UNUSED_INITIAL, better_initial, conflicting_limits, unstabilizable
from lpvctrl.synthesis.initial import Initial, adopt
from lpvctrl.synthesis.options import OPTIONS
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.progress import Progress, reporter
from lpvctrl.synthesis.refiner import Refiner
from lpvctrl.synthesis.result import SynthesisInterrupted, SynthesisResult
from lpvctrl.synthesis.solvers import require_solver

#: An initial controller counts as better than the result if the result's γ is this many times its own.
_BETTER = 1.02


@final
class Synthesizer(Immutable):
    """Solves four-block problems.

    Parameters
    ----------
    solver : {"clarabel", "mosek", "ecos", "cvxopt"}
        The conic solver. Clarabel needs no licence and is by far the fastest here.
    tol : float
        The relative gap between γ and its lower bound at which the search stops, from 1e-8 to 0.5.
        Refinement stops about as near to its local minimum.
    refine : bool
        Go on from the paper's convex design, through every lower order and plainer scheduling, to a minimum of
        the true peaks. This also holds γ down between the operating points. The paper's design is for the peaks
        of a single loop, with a controller of basis filters. So a problem with elements, a MIMO plant, an H2
        norm or a target is always refined.
    progress : bool or callable, optional
        By default a run of over two seconds shows a status line in a terminal or notebook. True always shows
        it and False never; a function receives a `Progress` after every step.
    """

    _proves = True

    def __init__(
        self,
        *,
        solver: str = "clarabel",
        tol: float = 1e-3,
        refine: bool = False,
        progress: bool | Callable[[Progress], object] | None = None,
    ) -> None:
        require_solver(solver)
        self.solver = solver
        self.refine = bool(refine)
        self.progress = progress
        self.tol = positive_number(tol, "tol")
        if not 1e-8 <= self.tol <= 0.5:
            raise DataError(f"tol is a relative gap and must lie between 1e-8 and 0.5; got {tol:g}.")

    def solve(self, problem: FourBlockProblem, initial: Any = None) -> SynthesisResult:
        """Design a controller.

        Parameters
        ----------
        problem : FourBlockProblem
        initial : LPVController, python-control system or one system a point, optional
            A stabilising controller to start from, which can succeed where the convex problem is infeasible.
            With `refine` the search also runs without it, and the best result wins, the controller itself
            included if the structure holds it. If it was of no use, or stays better, the `advice` says so.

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
            If the result is not certified, the search stopped short of `tol`, or `initial` was of no use. With a
            rate, if the loop can diverge in motion.
        """
        instance(problem, FourBlockProblem, "problem")
        warn_of_inverted_weights(problem.channels, problem.plant)
        result = self.solve_quietly(problem, initial)
        if not result.certified:
            warn("The design is NOT certified. " + " ".join(result.findings))
        warn_of_motion(result)
        if result.of_initial == UNUSED_INITIAL:
            warn(UNUSED_INITIAL)
        if not result.converged:
            warn(
                f"The search stopped at γ = {result.gamma:.5g} with the lower bound {result.lower_bound:.5g}, "
                "short of tol. A better controller may exist: try a larger tol or a lower order."
            )
        return result

    def solve_quietly(self, problem: FourBlockProblem, initial: Any = None) -> SynthesisResult:
        """`solve` without its warnings, for callers that read `certified` and `converged` themselves."""
        instance(problem, FourBlockProblem, "problem")
        setting = None
        if problem.rate is not None:
            setting = MotionSetting(problem.plant, problem.channels, problem.rate, problem.model)
        allowance = Allowance()
        with reporter(self.progress) as report:
            designer = Designer(problem, self.solver, self.tol, report)
            refining = self.refine or setting is not None or not has_cones(designer)
            try:
                outcome = _search(designer, None if initial is None else adopt(designer, initial), refining)
                if setting is not None:
                    allowance.earn()
                    moved = in_motion(problem, designer, outcome.design, setting)
                    designer.settle(moved.design)
                    result = _result(problem, designer, Outcome(moved.design, None, outcome.of_initial), refining)
                    result = result.in_motion(moved.moving, setting.model)
                    return allowance.proved(result) if self._proves else result
            except Unstabilised as failure:
                raise unstabilizable(failure.binding, problem, initial is not None) from None
            except KeyboardInterrupt:
                best = designer.best or (designer.pending() if designer.pending else None)
                kept = None if best is None else _result(problem, designer, Outcome(best), refining)
                raise SynthesisInterrupted(kept) from None
        return _result(problem, designer, outcome, refining)

    def without_proofs(self) -> "Synthesizer":
        """Internal: the same, but a design for a rate gets only the bound from below."""
        quick = copy.copy(self)
        vars(quick)["_proves"] = False
        return quick

    def __repr__(self) -> str:
        return f"Synthesizer(solver={self.solver!r}, tol={self.tol:g}, refine={self.refine})"


def _search(designer: Designer, initial: Initial | None, refining: bool) -> Outcome:
    """The best of the search from `initial`, of refinement without it, and of that controller itself."""
    outcomes: dict[Initial | None, Outcome] = {}
    failures: list[Exception] = []
    for start in [initial, None] if initial is not None and refining else [initial]:
        try:
            outcomes[start] = Refiner(designer, start).run() if refining else ConvexDesigner(designer).run(start)
        except (Unstabilised, LimitsMissed, SolverError) as failure:
            failures.append(failure)
    if not outcomes:
        missed = [failure.closest for failure in failures if isinstance(failure, LimitsMissed)]
        if missed:
            raise _conflict(designer, initial, min(missed, key=lambda design: design.excess), refining)
        raise failures[0]
    best = max(outcomes.values(), key=lambda outcome: outcome.design.appeal())
    if initial is not None and initial.copy is not None:
        own = replace(best.design, controller=initial.copy.controller, certificate=initial.copy.certificate)
        best = replace(best, design=max(best.design, own, key=Design.appeal))
    designer.settle(best.design)
    if initial is not None and initial.copy is None and initial not in outcomes:
        return replace(best, of_initial=UNUSED_INITIAL)
    if initial is not None and initial.gamma * _BETTER < best.design.certificate.analysis.gamma:
        return replace(best, of_initial=better_initial(initial.gamma))
    return best


def _conflict(designer: Designer, initial: Initial | None, closest: Design, refining: bool) -> InfeasibleError:
    """The error, which names only the limits without which even refinement cannot meet the others."""
    excess = max(closest.excess, closest.level if math.isfinite(closest.level) else 0.0)
    limits = [label for label, channel in designer.certifier.channels.items() if channel.bound]
    for label in reversed(limits):
        ignored = closest.goal.ignored | {label}
        if len(ignored) < len(limits):
            without = Refiner(designer, initial).closest(ignored, closest)
            if without is not None and without.excess > 1:
                closest = without
    return conflicting_limits(closest, excess, refining)


def _result(problem: FourBlockProblem, designer: Designer, outcome: Outcome, refined: bool) -> SynthesisResult:
    design = outcome.design
    stated = assumptions(designer.certifier.envelope)
    own = particular(designer.certifier.envelope)
    uncertified = None
    # A certificate that raises γ above the peak on the lines has a cost even if no other design was found.
    nominal = min(outcome.nominal or design, design, key=lambda each: each.certificate.analysis.gamma)
    if design.certificate.gamma > OPTIONS.costly * nominal.certificate.analysis.gamma:
        nominal = replace(nominal, certificate=nominal.certificate.at_face_value())
        uncertified = SynthesisResult(problem, nominal, [nominal.certificate.gamma], stated, refined, own)
    history = designer.history or [design.certificate.gamma]
    return SynthesisResult(
        problem, design, history, stated, refined, own, uncertified, outcome.nominal, outcome.of_initial
    )
