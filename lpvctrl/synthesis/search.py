"""Minimising γ over fixed conditions.

Each step maximises a margin at a fixed γ on a working set of cones, each divided by its last room, and takes
the next γ from the level that this reaches (Dinkelbach's method). All conditions are then evaluated in
NumPy, and the worst join the set. A negative margin on the set is a lower bound for the whole problem.
"""

import math
from collections.abc import Callable

import numpy as np

from lpvctrl._checks import Real
from lpvctrl.errors import SolverError
from lpvctrl.synthesis.conditions import Family, Kind
from lpvctrl.synthesis.program import maximize_margin
from lpvctrl.synthesis.working_set import CLEARANCE, RESERVE, Spot, Terms, Track, WorkingSet

#: The most programs that one search solves.
MAX_STEPS = 200

# Early programs are solved roughly. That is quicker, and leaves the iterate further from every boundary.
_ROUGH, _FINE = 1e-3, 1e-7


class Conflict(Exception):
    """The hard conditions cannot all hold; `spots` are those that pull against each other."""

    def __init__(self, spots: list[Spot]) -> None:
        super().__init__()
        self.spots = spots


class Search:
    """The search on `families`, which calls `on_step` after every program.

    Attributes
    ----------
    theta
        The best point so far that meets every condition.
    level, lower
        Its γ under the conditions, and a lower bound on the optimum.
    binding
        The conditions that bind there.
    """

    def __init__(
        self, families: list[Family], solver: str, tol: float, on_step: Callable[["Search"], None]
    ) -> None:
        self._set, self._solver, self._tol, self._on_step = WorkingSet(families), solver, tol, on_step
        self._plain = max(track.family.plain_level(track.demand) for track in self._set.objectives) or 1.0
        self._strictness, self._accuracy = 1.0, _ROUGH
        self.theta: Real | None = None
        self.level, self.lower, self.steps = math.inf, 0.0, 0
        self.binding: list[Spot] = []

    @property
    def converged(self) -> bool:
        """Whether the lower bound is within the tolerance, or the level is as good as zero."""
        return self.level <= self.lower * (1 + self._tol) or self.level <= 1e-7 * self._plain

    def run(self, start: Real | None = None, give_up: float = math.inf) -> None:
        """Search from `start`, if given, until converged or until the lower bound passes `give_up`."""
        work = self._set
        work.seed(work.objectives)
        if start is not None:
            self._visit(start)
        if self.theta is None:
            self._find_feasible()
        work.grow(work.objectives, self._terms(self.level), 0.3)
        gamma, failures, self._accuracy = min(self.level / 1.3, give_up * 1.001), 0, _ROUGH
        while not self.converged and self.lower <= give_up and self.steps < MAX_STEPS:
            try:
                solved = self._solve(work.tracks, self._terms(gamma))
            except SolverError:
                if (failures := failures + 1) > 3:
                    raise
                work.seed(work.objectives, failures)
                gamma = (gamma + self.level) / 2
                continue
            if solved is None:  # the reserve on the hard conditions does not fit
                self._strictness /= 5
                if self._strictness * RESERVE < CLEARANCE:
                    return
                continue
            gamma = self._learn(gamma, *solved)
            self._on_step(self)

    def _terms(self, gamma: float) -> Terms:
        return Terms(gamma, self._strictness, self._tol)

    def _solve(self, tracks: list[Track], terms: Terms) -> tuple[Real, float] | None:
        self.steps += 1
        return maximize_margin(*self._set.program(tracks, terms), self._solver, self._accuracy)

    def _visit(self, theta: Real) -> bool:
        """Evaluate θ, and keep it if it is the best so far."""
        level = self._set.visit(theta)
        if level >= self.level:
            return False
        self.theta, self.level, self.binding = theta, level, []
        terms = self._terms(max(level, 1e-300))
        for track in self._set.tracks:
            self.binding += track.spots(track.sites[terms.spare(track, 0.0, track.sites) < 3 * self._tol])
        return True

    def _learn(self, gamma: float, theta: Real, margin: float) -> float:
        """Take in one solution, update the working set and choose the next γ."""
        work, terms = self._set, self._terms(gamma)
        guards = [track for track in work.hard if track.demand.kind is Kind.GUARD]
        scales = [track.scale[track.sites] for track in guards]
        self._visit(theta)
        # A guard's reserve is a share of its last scale, so it proves nothing while that still shrinks.
        shrinking = any(
            np.any(
                (track.scale[track.sites] < old / 2)
                & ((track.room - track.load)[track.sites] < 1.05 * RESERVE * old)
            )
            for track, old in zip(guards, scales, strict=True)
        )
        if margin <= -2 * self._accuracy * (self._accuracy > _FINE) and not shrinking:
            self.lower = max(self.lower, gamma)
        if self.lower > self.level * (1 + self._tol):  # only the reserve on hard conditions can do that
            self.lower = self.level
        self._accuracy = min(max(0.25 * abs(margin), _FINE), _ROUGH)
        estimate = max(track.level(track.sites) for track in work.objectives)
        if self.steps < 25 and not (self.lower and margin > 0):  # later on, pruning could make the search cycle
            work.prune(terms, margin)
        work.grow(work.tracks, terms, margin)
        if margin > 0:
            estimate = min(estimate, gamma) * (1 - 0.4 * min(margin, 0.9))
        else:
            estimate = min(estimate, gamma / max(1 + margin, 0.2))
        reach = 1 + 0.9 * self._tol
        wanted = max(estimate / (1 + self._tol / 3), self.lower * reach, 1e-8 * self._plain)
        return min(wanted, self.level / reach)

    def _find_feasible(self) -> None:
        """Reach a point that meets the hard conditions, or raise `Conflict`."""
        work = self._set
        # A generous γ usually gets there at once, and starts the search far closer to the optimum.
        terms = Terms(3 * self._plain, self._strictness, self._tol)
        for _ in range(3):
            solved = self._solve(work.tracks, terms)
            if solved is None or self._visit(solved[0]):
                break
            work.grow(work.tracks, terms, solved[1])
        terms, self._accuracy, stalled = Terms(math.inf), _FINE, 0
        if self.theta is None:
            work.seed(work.hard)
        while self.theta is None:
            if self.steps >= MAX_STEPS:
                raise SolverError(
                    f"The search found neither a stabilising controller nor a proof that none exists in "
                    f"{MAX_STEPS} steps. The problem is on the edge of feasibility: "
                    "raise the order or relax a limit."
                )
            scales = [track.scale[track.sites] for track in work.hard]
            solved = self._solve(work.hard, terms)
            if solved is None:
                raise Conflict([])
            theta, margin = solved
            # A margin near zero may only mean that the scales are still too large, so they get time to shrink.
            stalled = stalled + 1 if margin < 10 * CLEARANCE else 0
            if not self._visit(theta) and (margin < -10 * _FINE or stalled > 12):
                spares = [(t.room - t.load)[t.sites] / scale for t, scale in zip(work.hard, scales, strict=True)]
                tight = [
                    t.spots(t.sites[spare < margin + 1e-4]) for t, spare in zip(work.hard, spares, strict=True)
                ]
                raise Conflict([spot for spots in tight for spot in spots])
            work.grow(work.hard, terms, margin)
            self._on_step(self)
