"""Minimising γ over fixed constraints.

Each step maximises a margin at a fixed γ on an active set of cones, each divided by its last denominator,
and takes the next γ from the level that this reaches (Dinkelbach's method). All constraints are then evaluated in
NumPy, and the worst join the set. A negative margin on the set is a lower bound for the whole problem.
"""

import math
from collections.abc import Callable
from typing import final

import numpy as np

from lpvctrl.common.checks import TINY, Real
from lpvctrl.errors import SolverError
from lpvctrl.synthesis.cones.active_set import CLEARANCE, RESERVE, ActiveSet, Tightness
from lpvctrl.synthesis.cones.members import ActiveConstraint, ConeGrid, Ratios
from lpvctrl.synthesis.cones.program import maximize_margin
from lpvctrl.synthesis.constraints import Binding, Kind
from lpvctrl.synthesis.design import Unstabilised

#: The most programs that one search solves.
MAX_STEPS = 200

#: A program is solved to this share of the last margin, between these accuracies. A rough solve is quicker, and
#: leaves the iterate further from every boundary.
_OF_MARGIN = 0.25
_ROUGH = 1e-3
_FINE = 1e-7

#: After a warm start the first program is solved to this share of the tolerance, since it may be the last.
_FIRST = 0.1

#: γ is aimed this share of the tolerance under the estimated optimum, where a lower bound is to be had.
_UNDER = 1 / 3

#: A guard's scale still shrinks if it falls below the first share, and the guard binds within the second factor.
_SHRUNK = 0.5
_AT_RESERVE = 1.05

#: The share of the tolerance by which a γ keeps clear of both bounds, so that either outcome may end the search.
_OF_TOL = 0.9

#: Dinkelbach's step falls short. After a positive margin γ drops by this share of it besides; after a negative
#: one it rises by no more than this factor.
_OVERSHOOT = 0.4
_MOST_RISE = 5.0

#: A level under this share of a fair design's γ is as good as zero.
_ZERO = 1e-7

#: After so many steps no site is dropped any more, which could make the search cycle.
_PRUNING_STEPS = 25

#: The solver failures that are answered with more sites, and the factor that shrinks a reserve too large.
_FAILURES = 3
_EASING = 5.0

#: The steps for which a margin may stay near zero, while the scales shrink, before it counts as a conflict.
_PATIENCE = 12

#: The first γ is sought this far below the level of a cold start, with the sites this near to that level.
_NEAR = 0.3

#: A constraint binds where its slack is under this many times the tolerance.
_BINDING = 3.0

#: A first point is sought at this many times a fair design's γ, in so many programs, before γ is let go.
_GENEROUS = 3.0
_TRIES = 3

#: The last so many solutions are averaged, while their margins are under this many times the tolerance.
_AVERAGED = 3
_NEARLY_THERE = 3.0


@final
class ConvexSearch:
    """The search on `grids`, for a θ in the span of `space` if given. It calls `on_step` after every program.

    Attributes
    ----------
    theta
        The best point so far that meets every constraint.
    level, lower
        Its γ under the constraints, and a lower bound on the optimum.
    """

    def __init__(
        self,
        grids: list[ConeGrid],
        space: Real | None,
        solver: str,
        tol: float,
        on_step: Callable[["ConvexSearch"], None],
    ) -> None:
        self._set = ActiveSet(grids)
        self._solver = solver
        self._tol = tol
        self._on_step = on_step
        self.space = np.eye(grids[0].unknowns.size) if space is None else space
        self._split = grids[0].unknowns.split
        self._plain = max(cones.grid.fair_level(np.ones(1)) for cones in grids) or 1.0
        self._strictness = 1.0
        self._accuracy = _ROUGH
        self.theta: Real | None = None
        self.level = math.inf
        self.lower = 0.0
        self.steps = 0
        self._best: list[tuple[ActiveConstraint, Tightness, Ratios]] = []
        self._recent: list[Real] = []

    @property
    def converged(self) -> bool:
        """Whether the lower bound is within the tolerance, or the level is as good as zero."""
        return self.level <= self.lower * (1 + self._tol) or self.level <= _ZERO * self._plain

    @property
    def binding(self) -> list[Binding]:
        """The constraints that bind at `theta`."""
        return [
            site
            for member, tightness, ratios in self._best
            for site in member.grid.binding(
                member.constraint, tightness.slack(member, 0.0, ratios), _BINDING * self._tol
            )
        ]

    def run(self, start: Real | None = None, give_up: float = math.inf) -> None:
        """Search from `start`, if given, until converged or until the lower bound passes `give_up`."""
        active = self._set
        warm = start is not None and self._visit(start)
        active.seed(active.objectives, warm=warm)
        if not warm:
            self._find_feasible(give_up)
        if self.converged:
            return
        if warm:
            active.grow(active.members, self._tightness(self.level), _NEAR)
            gamma = self.level / (1 + _OF_TOL * self._tol)
            self._accuracy = min(_FIRST * self._tol, _ROUGH)
        else:
            active.grow(active.objectives, self._tightness(self.level), _NEAR)
            gamma = self.level / (1 + _NEAR)
            self._accuracy = _ROUGH
        gamma = min(gamma, give_up * (1 + self._tol))
        failures = 0
        while not self.converged and self.lower <= give_up and self.steps < MAX_STEPS:
            try:
                solved = self._solve(active.members, self._tightness(gamma))
            except SolverError:
                failures += 1
                if failures > _FAILURES:
                    raise
                active.seed(active.objectives, failures)
                gamma = (gamma + self.level) / 2
                continue
            if solved is None:  # The reserve on the hard constraints does not fit.
                self._strictness /= _EASING
                if self._strictness * RESERVE < CLEARANCE:
                    return
                continue
            gamma = self._learn(gamma, *solved)
            self._on_step(self)

    def _tightness(self, gamma: float) -> Tightness:
        return Tightness(gamma, self._strictness, self._tol)

    def _solve(self, members: list[ActiveConstraint], tightness: Tightness) -> tuple[Real, float] | None:
        self.steps += 1
        program = self._set.program(members, tightness)
        return maximize_margin(*program, self.space, self._split, self._solver, self._accuracy)

    def _visit(self, theta: Real) -> bool:
        """Evaluate θ, and keep it if it is the best so far."""
        level = self._set.visit(theta)
        if level >= self.level:
            return False
        self.theta = theta
        self.level = level
        tightness = self._tightness(max(level, TINY))
        self._best = [(member, tightness, member.ratios) for member in self._set.members]
        return True

    def _learn(self, gamma: float, theta: Real, margin: float) -> float:
        """Take in one solution, update the active set and choose the next γ."""
        active = self._set
        tightness = self._tightness(gamma)
        guards = [member for member in active.hard if member.kind is Kind.GUARD]
        scales = [member.active.scale for member in guards]
        # Where γ leaves much freedom, each solution violates other sites outside the set, and their mean few.
        self._recent = [*self._recent[1 - _AVERAGED :], theta] if abs(margin) < _NEARLY_THERE * self._tol else []
        if len(self._recent) > 1:
            self._visit(np.mean(self._recent, axis=0))
        self._visit(theta)
        # A guard's reserve is a share of its last scale, so it proves nothing while that still shrinks.
        shrinking = any(
            np.any((now.scale < _SHRUNK * old) & (now.denominator - now.numerator < _AT_RESERVE * RESERVE * old))
            for now, old in zip((member.active for member in guards), scales, strict=True)
        )
        error = 2 * self._accuracy if self._accuracy > _FINE else 0.0
        if margin <= -error and not shrinking:
            self.lower = max(self.lower, gamma)
        # A rough solve, or the reserve on the hard constraints, can give a bound that a later point refutes.
        if self.lower > self.level * (1 + self._tol):
            self.lower = 0.0
        self._accuracy = min(max(_OF_MARGIN * abs(margin), _FINE), _ROUGH)
        estimate = max(member.active.level for member in active.objectives)
        if self.steps < _PRUNING_STEPS and not (self.lower and margin > 0):
            active.prune(tightness, margin)
        active.grow(active.members, tightness, margin)
        return self._next_gamma(gamma, margin, estimate)

    def _next_gamma(self, gamma: float, margin: float, estimate: float) -> float:
        """The γ to try after this one had this `margin`, where the active cones alone reached the `estimate`."""
        if margin > 0:
            estimate = min(estimate, gamma) * (1 - _OVERSHOOT * min(margin, 1.0))
        else:
            estimate = min(estimate, gamma / max(1 + margin, 1 / _MOST_RISE))
        reach = 1 + _OF_TOL * self._tol
        wanted = max(estimate / (1 + _UNDER * self._tol), self.lower * reach, _ZERO / 10 * self._plain)
        return min(wanted, self.level / reach)

    def _find_feasible(self, give_up: float) -> None:
        """Reach a point that meets the hard constraints with a γ under `give_up`, or raise `Unstabilised`."""
        if math.isfinite(give_up):
            self._seek(give_up, MAX_STEPS // 4, must_reach=True)
            if self.theta is None:
                raise Unstabilised([])
            return
        # A generous γ usually gets there at once, and starts the search far closer to the optimum.
        self._seek(_GENEROUS * self._plain, _TRIES, must_reach=False)
        if self.theta is None:
            self._meet_hard_constraints()

    def _seek(self, gamma: float, tries: int, *, must_reach: bool) -> None:
        """Solve at one γ until a point meets the hard constraints, or shows a γ that it `must_reach` too low."""
        active = self._set
        tightness = self._tightness(gamma)
        for _ in range(tries):
            solved = self._solve(active.members, tightness)
            if solved is None:
                return
            theta, margin = solved
            if self._visit(theta) or (must_reach and margin < 0):
                return
            active.grow(active.members, tightness, margin)

    def _meet_hard_constraints(self) -> None:
        """Reach a point that meets them at any γ, or raise `Unstabilised` with those that conflict."""
        active = self._set
        tightness = Tightness(math.inf)
        self._accuracy = _FINE
        active.seed(active.hard)
        stalled = 0
        while self.theta is None:
            if self.steps >= MAX_STEPS:
                raise SolverError(
                    f"The search found neither a stabilising controller nor a proof that none exists in "
                    f"{MAX_STEPS} steps. That says nothing about feasibility: use Synthesizer(refine=True), pass "
                    "a stabilising controller as initial=, or try another order."
                )
            scales = [member.active.scale for member in active.hard]
            solved = self._solve(active.hard, tightness)
            if solved is None:
                raise Unstabilised([])
            theta, margin = solved
            # A margin near zero may only mean that the scales are still too large, so they get time to shrink.
            stalled = stalled + 1 if margin < 10 * CLEARANCE else 0
            if not self._visit(theta) and (margin < -10 * _FINE or stalled > _PATIENCE):
                raise Unstabilised(self._conflict(scales, margin))
            active.grow(active.hard, tightness, margin)
            self._on_step(self)

    def _conflict(self, scales: list[Real], margin: float) -> list[Binding]:
        """The hard constraints that set the `margin` of the last program, whose cones had these `scales`."""
        binding = []
        for member, scale in zip(self._set.hard, scales, strict=True):
            slack = np.full(member.grid.size, np.inf)
            np.minimum.at(slack, member.sites, (member.active.denominator - member.active.numerator) / scale)
            binding += member.grid.binding(member.constraint, slack, margin + CLEARANCE)
        return binding
