"""The paper's convex design, for the peaks of a single loop whose controller is linear in θ."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.bounds import NOISE_TOLERANCE, is_uncertain
from lpvctrl.analysis.certificate import Certificate, Grids
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.analysis.measures.scalar import ScalarPeak
from lpvctrl.common.checks import Real
from lpvctrl.common.lti import s_plane
from lpvctrl.errors import SolverError
from lpvctrl.synthesis.cones.convex import ConvexSearch
from lpvctrl.synthesis.cones.members import ConeGrid
from lpvctrl.synthesis.constraints import Constraint
from lpvctrl.synthesis.design import MISSED, Design, Designer, LimitsMissed, Outcome, Unstabilised
from lpvctrl.synthesis.formulation import constraint_grids
from lpvctrl.synthesis.free_form.free_form import FreeForm
from lpvctrl.synthesis.free_form.starts import crossover, nearest
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.initial import Initial
from lpvctrl.synthesis.newton.coarse import coarse_grids, sites_of
from lpvctrl.synthesis.newton.descent import Descent
from lpvctrl.synthesis.options import OPTIONS, Leg
from lpvctrl.synthesis.problem import FourBlockProblem

#: How often a convex problem is solved, each time on the finer grid that the last solution needed.
_GRIDS = 4

#: The tolerance of the lower bound of a refined design.
_BOUND_TOL = 2e-4

#: The legs of Newton's method that bring a convex problem within a per cent of its optimum.
_LEGS = (Leg(6, 3), Leg(40, 6), Leg(300, 7))

#: The decay rate sought for closed-loop poles, as a share of the loop's bandwidth, and the share of γ that it may
#: cost. While it costs more, the next of the shares of that rate is sought.
_DECAY = 0.02
_DECAY_COST = 0.01
_DECAY_SHARES = 0.25 ** np.arange(7)


def has_cones(designer: Designer) -> bool:
    """Whether the problem is one that the paper states."""
    return designer.certifier.is_scalar and isinstance(designer.parametrisation, FreeForm)


@final
@dataclass(frozen=True, eq=False)
class Start:
    """The controller whose loop gives the multiplier α = 1/D; its θ and `space` if the structure holds it."""

    anchor: Feedback | None = None
    theta: Real | None = None
    space: Real | None = None


@final
class ConvexDesigner:
    """Solves the convex problems of a `designer` for which `has_cones` holds; to `tol`, if that is looser."""

    def __init__(self, designer: Designer, tol: float = 0.0) -> None:
        assert isinstance(designer.parametrisation, FreeForm)
        self._designer = designer
        self._tol = max(tol, designer.tol)
        self._certifier = designer.certifier
        self._form = designer.parametrisation

    def run(self, initial: Initial | None) -> Outcome:
        """The answer without refinement; by way of the design that exceeds the hard limits least, if need be."""
        goal = self._designer.goal
        try:
            outcome = self._guarded(*self.first(goal, initial))
            if outcome.design.excess <= 1:
                return outcome
        except Unstabilised:
            if not goal.limited(self._certifier.channels):
                raise
        self._designer.stage = "meeting the hard limits"
        closest = outcome.design if goal.limits_only else self.first(Goal(limits_only=True), initial)[0]
        if closest.excess <= 1:
            with suppress(Unstabilised):
                return self._guarded(*self.first(goal, Initial(closest.certificate.loop.feedback, closest)))
        raise LimitsMissed(closest)

    def first(self, goal: Goal, initial: Initial | None) -> tuple[Design, Start]:
        """The paper's design on the estimate, with α = 1 or with the multiplier of `initial`."""
        if initial is not None:
            choices = [(goal, Start(initial.feedback))]
            if initial.copy is not None:
                choices.insert(0, (goal, self.start_at(initial.copy)))
        else:
            choices = [(goal, Start())]
            if self._certifier.param.stable:
                choices.append((replace(goal, sign=-1.0), Start()))
            if is_uncertain(self._certifier.grids.at):
                # A conflict may lie in a wrong guess between the lines. The lines alone then give a design, and
                # its certificate says what to measure.
                choices.append((replace(goal, off_lines=False), Start()))
        conflicts = []
        for own, start in choices:
            try:
                design = self._solve(own, start)
            except Unstabilised as conflict:
                conflicts.append(conflict)
            else:
                self._designer.record(design)
                return design, start
        raise conflicts[0]

    def rough(self, goal: Goal) -> list[Design]:
        """A stable design near the paper's, if one is found without cones."""
        theta = self._near_optimum(goal)
        design = None if theta is None else self._designer.judge(theta, goal)
        if design is None or not design.is_stable:
            return []
        self._designer.record(design)
        self._designer.report(design.cost)
        return [design]

    def _guarded(self, plain: Design, start: Start) -> Outcome:
        """The convex design, solved again for the whole uncertainty if its certificate asks for that."""
        if not plain.goal.off_lines:
            return Outcome(plain)
        design = plain
        negative = start.anchor is None and np.median(plain.certificate.loop.characteristic.real) < 0
        robust = plain.held_to(replace(plain.goal, robust=True, sign=-1.0 if negative else 1.0))
        falls_short = not robust.meets_goal or robust.cost > plain.cost * MISSED
        if self._certifier.envelope.can_decide and falls_short:
            found = self.attempt(robust.goal, start, plain.certificate.grids)
            if found is not None and found.rank() > robust.rank() and found.certificate.stable:
                design = found
        design = self.with_decay(design, start)
        if design.lines_lag:
            goal = replace(design.goal, ceiling=design.level * (1 + NOISE_TOLERANCE))
            theta = self._designer.theta_of(design) * robust.goal.sign
            closer = self.attempt(goal, replace(start, theta=theta), design.certificate.grids)
            design = max(design, closer or design, key=Design.appeal)
        return Outcome(design, plain)

    def with_decay(self, design: Design, start: Start) -> Design:
        """`design`, which was found from `start`, or one nearly as good with faster poles.

        A factor common to N_K and D_K changes no closed-loop block, so γ alone would let it drift anywhere.
        """
        limit = (design.level if math.isfinite(design.level) else design.cost) * (1 + _DECAY_COST)
        for decay in _wanted_decay(design) * _DECAY_SHARES:
            goal = replace(design.goal, decay=float(decay))
            if _decays(design.certificate, decay):
                return replace(design, goal=goal)
            moved = self.attempt(goal, start, design.certificate.grids, give_up=limit)
            if moved is None or moved.level > limit:
                continue
            if moved.merits >= design.merits and moved.certificate.certified >= design.certificate.certified:
                return moved
        return design

    def start_at(self, design: Design) -> Start:
        """The multiplier and the starting point that a design provides."""
        return Start(design.certificate.loop.feedback, self._designer.theta_of(design), design.space)

    def attempt(self, goal: Goal, start: Start, grids: Grids, give_up: float = math.inf) -> Design | None:
        """The design for one multiplier, or None if there is none or the solver fails."""
        with suppress(Unstabilised, SolverError):
            return self._solve(goal, start, grids, give_up)
        return None

    def _solve(self, goal: Goal, start: Start, grids: Grids | None = None, give_up: float = math.inf) -> Design:
        """Minimise γ for one multiplier; again on a finer grid while the certificate finds fault on one."""
        grids = grids or self._certifier.grids
        if start.anchor is None and start.theta is None and goal.off_lines:
            start = Start(theta=self._near_optimum(goal))
        for _ in range(_GRIDS):
            design = self._solve_on(grids, goal, start, give_up)
            missed = design.cost > design.level * MISSED or not design.meets_goal
            finer = design.certificate.grids.size > grids.size
            if not (missed and finer and goal.off_lines and design.lower <= give_up):
                break
            grids = design.certificate.grids
        return design

    def _solve_on(self, grids: Grids, goal: Goal, start: Start, give_up: float) -> Design:
        designer = self._designer

        def step(search: ConvexSearch) -> None:
            designer.programs = before + search.steps
            designer.report(search.level, search.lower)

        def found() -> Design:
            assert search.theta is not None
            design = designer.judge(search.theta, goal, grids, start.space)
            binding = tuple(search.binding)
            return replace(
                design, level=search.level, lower=search.lower, converged=search.converged, binding=binding
            )

        before = designer.programs
        constraints = constraint_grids(self._certifier, grids, self._form, goal)
        cones = [ConeGrid(grid, self._form.unknowns, start.anchor) for grid in constraints]
        search = ConvexSearch(cones, start.space, designer.solver, self._tol, step)
        designer.pending = lambda: None if search.theta is None else found()
        search.run(start.theta, give_up)
        designer.pending = None
        return found()

    def _near_optimum(self, goal: Goal) -> Real | None:
        """A θ near the optimum of the convex problem with α = 1, if least squares finds Re{D} > 0."""

        def convex(constraint: Constraint) -> Constraint:
            measure = constraint.measure
            return (
                replace(constraint, measure=replace(measure, convex=True))
                if isinstance(measure, ScalarPeak)
                else constraint
            )

        grids = coarse_grids(self._certifier, self._form, goal, 2 * OPTIONS.few_plants)
        grids = [replace(grid, constraints=list(map(convex, grid.constraints))) for grid in grids]
        descent = Descent(sites_of(self._certifier, self._form, grids), convex=True)
        space = np.eye(self._form.size)
        theta = nearest(descent.sites, 1.0, space)
        if descent.loop(theta).characteristic.real.min() <= 0:
            return None
        for leg in _LEGS:
            theta = descent.run(theta, space, leg).theta
        return theta


def lower_bound_round(problem: FourBlockProblem, design: Design) -> float:
    """The lower bound of the convex problem with the multiplier α = 1/D of `design`; 0 if there is none."""
    designer = Designer(problem, "clarabel", _BOUND_TOL, lambda progress: None)
    if not has_cones(designer) or not design.is_stable:
        return 0.0
    convex = ConvexDesigner(designer)
    found = convex.attempt(design.goal, convex.start_at(design), design.certificate.grids)
    return 0.0 if found is None else found.lower


def _wanted_decay(design: Design) -> float:
    loop = design.certificate.loop
    param = design.controller.param
    bandwidth = min(
        crossover(loop.omega, row) or float(loop.omega[np.abs(row - 1).argmax()]) for row in loop.sensitivity
    )
    slowest = -float(s_plane(param.structure.poles, param.dt).real.max(initial=-math.inf))
    if param.integrators and not param.dt:
        slowest = min(slowest, param.structure.corner)
    return float(min(_DECAY * bandwidth, slowest / 2))


def _decays(certificate: Certificate, decay: float) -> bool:
    """Whether the loops stay stable with the controller evaluated at s = jω − `decay`."""
    loops = [loop for loop in (certificate.loop, certificate.between) if loop is not None]
    return not any(Loop(loop.samples, loop.feedback, decay).unstable_poles.any() for loop in loops)
