"""Proposals from a coarse grid: the best controller of each simpler structure in turn.

A structure starts from the best design of those that it contains, so it does not end above them. Neither the grid
nor the starts of a rung depend on the rungs above it. So a richer structure passes through the very controllers
that a simpler one ends with.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certifier
from lpvctrl.common.checks import TINY, Real
from lpvctrl.synthesis.formulation import Lines
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.coarse import coarse_grids, shared_delays, sites_of
from lpvctrl.synthesis.newton.descent import Descent, Iterate
from lpvctrl.synthesis.newton.race import Race
from lpvctrl.synthesis.options import OPTIONS
from lpvctrl.synthesis.parametrisation import Parametrisation, Rung

#: A θ lies in a space if the rest of it is under this share of its largest entry.
_HELD = 1e-12


@final
@dataclass(frozen=True, eq=False)
class Proposal:
    """A θ in the span of the columns of `space`, and about its γ, with the penalty; infinite if it is unstable."""

    theta: Real
    space: Real
    level: float

    def __lt__(self, other: "Proposal") -> bool:
        return self.level < other.level


@final
class Continuation:
    """Proposes controllers for `goal`. The starts race on so many `plants`, and are compared on many."""

    def __init__(
        self, certifier: Certifier, parametrisation: Parametrisation, goal: Goal, plants: int = OPTIONS.few_plants
    ) -> None:
        self._certifier = certifier
        self._parametrisation = parametrisation
        self.goal = goal
        self._plants = plants
        self._descents: dict[tuple[int, int | None], Descent] = {}

    def _quick(self, rung: int = -1) -> Descent:
        """The problem on which the starts of this `rung` of any ladder race."""
        poles = self._parametrisation.poles_of_rung(rung)
        return self._descent(self._plants, shared_delays(poles, self._certifier.param.dt))

    @property
    def _careful(self) -> Descent:
        """The problem on which proposals are polished and compared."""
        return self._descent(OPTIONS.many_plants, None)

    def _descent(self, plants: int, shared: int | None) -> Descent:
        if (plants, shared) not in self._descents:
            lines = Lines.SCATTER if self.goal.robust or self.goal.limits_only else Lines.LEFT_OUT
            grids = coarse_grids(self._certifier, self._parametrisation, self.goal, plants, lines, shared=shared)
            self._descents[plants, shared] = Descent(sites_of(self._certifier, self._parametrisation, grids))
        return self._descents[plants, shared]

    @cached_property
    def _ladders(self) -> list[list[Real]]:
        grids = self._certifier.grids
        return self._parametrisation.ladders(
            np.vstack([each.points for each in (grids.at, grids.between) if each])
        )

    def climb(self, seed: Real | None = None) -> Iterator[Proposal]:
        """The best controller of each structure that does better than those that it contains.

        With a `seed`, only that controller is raised, from the lowest rung that holds it.
        """
        plainer: list[Iterate | None] = []
        for ladder in self._ladders if seed is None else self._ladders[-1:]:
            found: list[Iterate | None] = []
            yield from filter(None, self.ascend(ladder, plainer, found, seed))
            plainer = found

    def ascend(
        self,
        ladder: list[Real],
        plainer: list[Iterate | None],
        found: list[Iterate | None],
        seed: Real | None = None,
    ) -> Iterator[Proposal | None]:
        """For each rung of one `ladder` its best controller, or None if it gains nothing.

        Each rung's winner joins `found`. Those of the ladder before are in `plainer`.
        """
        for number, space in enumerate(ladder):
            descent = self._quick(number)
            lower = [each and descent.adopt(each) for each in found]
            beside = list(filter(None, plainer[number : number + 1]))
            best = min(filter(None, [*lower[-1:], *beside]), key=_cost, default=None)
            rung = Rung(self._certifier, descent, space, lower, best, fresh=seed is None)
            if seed is None or best is not None:
                starts = [iterate.theta for iterate in beside] + self._parametrisation.starts(rung)
            else:
                starts = [seed] if _holds(space, seed) else []
            winner = self._winner(rung, starts)
            found.append(winner)
            yield None if winner is None or winner is best else self._proposal(winner.theta, space)

    def _winner(self, rung: Rung, starts: list[Real]) -> Iterate | None:
        """The best that the `starts` reach, or the structure's further ones if those gain little."""
        race = Race(rung.descent, rung.space)
        winner = race.run(starts)
        if rung.best is None:
            return winner
        if winner is None or rung.best.cost - winner.cost < math.log(OPTIONS.stalled):
            winner = race.run(self._parametrisation.more_starts(rung))
        return min(rung.best, winner or rung.best, key=_cost)

    def descend(self, theta: Real, space: Real | None = None) -> Proposal:
        """The minimum that a start from elsewhere reaches, as if it had raced alone; by default in all of θ."""
        space = np.eye(len(theta)) if space is None else space
        for heat in OPTIONS.heats:
            theta = self._quick().run(theta, space, heat.leg).theta
        return self._proposal(theta, space)

    def finish(self, theta: Real, space: Real, *, from_afar: bool = False) -> Proposal:
        """θ near a minimum of the peak itself within `space`; `from_afar` if it did not come from `climb`."""
        if from_afar:
            theta = self.descend(theta, space).theta
        for leg in OPTIONS.finish:
            theta = self._careful.run(theta, space, leg).theta
        return self._proposal(theta, space)

    def finalists(self, proposals: list[Proposal]) -> list[Proposal]:
        """The best proposal, free to use the whole structure, and the best fixed one if that comes close.

        The level of the fixed one is lowered by what scheduling must gain. Scheduling that gains nothing is only
        a risk while p moves.
        """
        best = replace(min(proposals), space=np.eye(self._parametrisation.size))
        constant = self._ladders[0][-1]
        fixed = min((each for each in proposals if _holds(constant, each.theta)), default=None)
        if len(self._ladders) == 1 or fixed is None or fixed.level > OPTIONS.close * best.level:
            return [best]
        fixed = self.finish(fixed.theta, constant)
        return [self.finish(best.theta, best.space), replace(fixed, level=fixed.level / OPTIONS.worth_scheduling)]

    def _proposal(self, theta: Real, space: Real) -> Proposal:
        iterate = self._careful.at(theta, OPTIONS.comparing_power)
        stable = self._careful.is_stable(iterate.loop) and iterate.cost < -math.log(TINY)
        return Proposal(theta, space, math.exp(iterate.cost) if stable else math.inf)


def _cost(iterate: Iterate) -> float:
    return iterate.cost


def _holds(space: Real, theta: Real) -> bool:
    rest = theta - space @ np.linalg.lstsq(space, theta)[0]
    return bool(np.abs(rest).max() <= _HELD * np.abs(theta).max())
