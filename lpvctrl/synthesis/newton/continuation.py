"""Where refinement starts: the best controller of each simpler structure in turn, and several fresh starts.

A structure starts from the best design of those that it contains, so it does not end above them. The poles
of a start are placed by the loop's own crossover, so the poles of the basis do not decide the result.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certifier
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.common.lti import contour
from lpvctrl.synthesis.formulation import Goal
from lpvctrl.synthesis.newton.coarse import FEW_PLANTS, MANY_PLANTS, coarse_families, least_squares, nearest
from lpvctrl.synthesis.newton.descent import Descent, Iterate, as_rows
from lpvctrl.synthesis.newton.nesting import Order, orders, schedulings, subspace
from lpvctrl.synthesis.unknowns import Unknowns

#: The heats in which the starts of one structure compete: how many take part, the power of the norm, and the
#: steps that each gets. A low power finds the basin, and a high one is within a per cent or two of the peak.
_HEATS = ((None, 12, 6), (2, 24, 8), (1, 64, 25))
_POWER = _HEATS[-1][1]

#: The powers and steps with which the last design is brought close to a minimum of the peak itself.
_FINISH: tuple[tuple[int, int], ...] = ((64, 10), (250, 25), (1000, 15))

#: Where a new pole and the zero that cancels it are put, in crossovers.
_NEW_POLES = (0.2, 1.5, 10.0)

#: Where a fresh start puts all closed-loop poles, in crossovers.
_FRESH_POLES = (0.7, 4.0)

#: A cautious start has the controller's poles at so many times the closed loop's, and heeds the weights this much.
_FAR_POLES, _LITTLE_HEED = 20.0, 1e-3

#: Hardly any control is often a local optimum. If the error lies this many crossovers higher, starts go there too.
_OUT_OF_REACH = 10.0

#: The damping of a new pair of poles, with its pair of zeros, at a resonance; and how many resonances get one.
_NOTCH_DAMPING, _NOTCHES = 0.3, 2

#: The factor by which scheduling must lower γ to be used; and within which, before the finish, that is in doubt.
_WORTH_SCHEDULING, _CLOSE = 1.01, 1.04

#: The most sites on which a controller is copied into a higher order, which can hold it exactly.
_FITTED = 300

#: A θ whose higher coefficients are under this share of its largest has the lower order.
_HELD = 1e-12

#: |S| passes this at the crossover.
_CROSSOVER = 0.7


def crossover(omega: Real, sensitivity: Real) -> float | None:
    """The lowest of the frequencies `omega` at which |S| rises past `_CROSSOVER`; rows may follow each other."""
    rises = (sensitivity[1:] >= _CROSSOVER) & (sensitivity[:-1] < _CROSSOVER) & (np.diff(omega) > 0)
    return float(omega[1:][rises].min()) if rises.any() else None


@final
@dataclass(frozen=True, eq=False)
class Proposal:
    """A θ in the span of the columns of `space`, and about its γ, with the penalty; infinite if it is unstable."""

    theta: Real
    space: Real
    level: float


@final
class Continuation:
    """Proposes controllers for `goal`, from Newton's method on a coarse grid."""

    def __init__(self, certifier: Certifier, unknowns: Unknowns, goal: Goal, plants: int = FEW_PLANTS) -> None:
        at, between = certifier.grids.at, certifier.grids.between
        self._descent = self._full = Descent(coarse_families(certifier, unknowns, goal, plants))
        self._finish = _FINISH[:1]
        if certifier.is_scalar:  # cone programs follow, which are slow from afar; else `exchange` does all this
            self._full, self._finish = Descent(coarse_families(certifier, unknowns, goal, MANY_PLANTS)), _FINISH
        self._unknowns, self._dt, self._lines = unknowns, unknowns.param.dt, certifier.envelope.omega
        self._resonances = certifier.blend.resonances()[:_NOTCHES]
        self._points = at.points if between is None else np.vstack([at.points, between.points])

    def climb(self, seed: Real | None = None) -> Iterator[Proposal]:
        """The best controller of each structure that does better than those that it contains.

        With a `seed`, only that controller is raised, from the lowest order that holds it.
        """
        below: list[Iterate | None] = []
        for scheduling in schedulings(self._unknowns, self._points)[-1 if seed is not None else 0 :]:
            found: list[Iterate | None] = []
            yield from filter(None, self.ascend(scheduling, below, found, seed))
            below = found

    def ascend(
        self, scheduling: Real, below: list[Iterate | None], found: list[Iterate | None], seed: Real | None = None
    ) -> Iterator[Proposal | None]:
        """For each order under one `scheduling`, its best controller, or None if it gains nothing.

        Each order's winner joins `found`. Those of the next plainer scheduling are in `below`.
        """
        ladder = orders(self._unknowns)
        for rung, order in enumerate(ladder):
            space = subspace(self._unknowns, order.count, scheduling)
            contained = [it for it in (*found[-1:], *below[rung : rung + 1]) if it is not None]
            starts = [it.theta for it in below[rung : rung + 1] if it is not None]
            if seed is None or contained:
                best = min(contained, key=_cost, default=None)
                starts += self._starts(ladder[: rung + 1], found, space, best, fresh=seed is None)
            elif _holds(space, seed):
                starts = [seed]
            winner = min([*contained, *self._race(starts, space)], key=_cost, default=None)
            found.append(winner)
            yield None if winner is None or winner in contained else self._proposal(winner.theta, space)

    def finish(self, theta: Real, space: Real, *, from_afar: bool = False) -> Proposal:
        """θ near a minimum of the peak itself within `space`; `from_afar` if it did not come from `climb`."""
        for _, power, steps in _HEATS if from_afar else ():
            theta = self._descent.run(theta, space, power, steps).theta
        for power, steps in self._finish:
            theta = self._full.run(theta, space, power, steps).theta
        return self._proposal(theta, space)

    def unscheduled(self, rungs: list[Proposal]) -> list[Proposal]:
        """The best of the `rungs` that does not depend on p, finished, if scheduling may gain next to nothing.

        Its level is lowered by what scheduling must gain. For nothing, scheduling is only a risk while p moves.
        """
        constant, *richer = schedulings(self._unknowns, self._points)
        space = subspace(self._unknowns, orders(self._unknowns)[-1].count, constant)
        fixed = min((rung for rung in rungs if _holds(space, rung.theta)), key=_level, default=None)
        if not richer or fixed is None or fixed.level > _CLOSE * min(map(_level, rungs)):
            return []
        found = self.finish(fixed.theta, space)
        return [replace(found, level=found.level / _WORTH_SCHEDULING)]

    def _proposal(self, theta: Real, space: Real) -> Proposal:
        iterate = self._full.at(theta, _FINISH[-1][0])
        stable = self._full.is_stable(iterate) and iterate.cost < -math.log(TINY)
        return Proposal(theta, space, math.exp(iterate.cost) if stable else math.inf)

    def _race(self, starts: list[Real], space: Real) -> list[Iterate]:
        field = [it for theta in starts if self._descent.is_stable(it := self._descent.at(theta, _POWER))]
        for count, power, steps in _HEATS:
            field = sorted((self._descent.run(it.theta, space, power, steps) for it in field[:count]), key=_cost)
        return field

    def _starts(
        self, ladder: list[Order], found: list[Iterate | None], space: Real, best: Iterate | None, fresh: bool
    ) -> list[Real]:
        """Starts for the last order of `ladder`, given what was `found` for those before."""
        if not space[: self._unknowns.split].any():  # strictly proper at order 0
            return []
        poles = np.concatenate([order.poles for order in ladder])
        if best is None:
            low, high = self._lines[self._lines > 0][[0, -1]]
            movable = len(poles) + self._unknowns.param.integrators  # without a pole, all corners give one start
            corners = np.geomspace(low, high, 2 + int(np.log(high / low)) if movable else 1)
            starts = [self._fresh(poles, corner, space) for corner in corners]
            if any(self._descent.is_stable(self._descent.at(theta, _POWER)) for theta in starts):
                return starts
            return [self._cautious(poles, corner, space) for corner in corners]
        corner, new = self._crossover(best), ladder[-1].poles
        far = self._demand(best)
        centres = [corner, far] if far > _OUT_OF_REACH * corner else [corner]
        starts = [self._fresh(poles, share * own, space) for own in centres for share in _FRESH_POLES if fresh]
        if found and found[-1] is not None:
            starts += [self._raised(found[-1], new, np.full(len(new), -s * corner), space) for s in _NEW_POLES]
        for back in (1, 2):
            new = np.concatenate([order.poles for order in ladder[-back:]])
            if len(new) == 2 and len(found) >= back and (lower := found[-back]) is not None:
                pair = np.array([1j, -1j]) - _NOTCH_DAMPING
                starts += [self._raised(lower, new, pair * omega, space) for omega in self._resonances]
        return starts

    def _crossover(self, iterate: Iterate) -> float:
        sites, lines = self._descent.sites, self._lines[self._lines > 0]
        found = crossover(sites.omega, iterate.loop.sensitivity[: len(sites.omega)])
        return float(np.clip(found or np.median(lines), lines[0], lines[-1]))

    def _demand(self, iterate: Iterate) -> float:
        """The lowest frequency at which the weighted error is about at its highest."""
        sites = self._descent.sites
        count, errors = len(sites.omega), slice(iterate.loop.shape[1], None)
        weight = (sites.gains[errors] / (sites.columns[errors] + TINY)).max(axis=0)
        error = (weight * iterate.loop.sensitivity)[:count]
        return float(min(sites.omega[error >= _CROSSOVER * error.max()].min(), self._lines[-1]))

    def _moved(self, sites: Index, old: Complex, new: Complex) -> Complex:
        """The filter that replaces the basis poles `old` by `new` (rad/s), at some `sites`."""
        x = contour(self._descent.sites.omega[sites], self._dt)[:, None]
        return np.asarray(((x - contour(new.imag, self._dt, -new.real)) / (x - old)).prod(axis=1))

    def _raised(self, lower: Iterate, old: Complex, new: Complex, space: Real) -> Real:
        """The controller `lower` in a higher order, with poles and zeros that cancel at `new`."""
        descent, probes = self._descent, self._descent.sites.probes
        sites = probes[:: 1 + len(probes) // _FITTED]
        factors = descent.sites.regressors.take(sites).along(space) / self._moved(sites, old, new)
        wanted = descent.relative(lower, sites, lower.loop.controller[:, :, None, sites])
        return space @ least_squares(descent.relative(lower, sites, factors))(wanted.ravel())

    def _fresh(self, poles: Complex, corner: float, space: Real, heed: float = 1.0) -> Real:
        """The controller whose D is nearest to that of a loop with all its new poles at `corner` rad/s."""
        structure = self._unknowns.param.structure
        old = np.concatenate([poles, np.repeat(structure.difference.poles, structure.integrators)])
        target = self._moved(self._descent.sites.probes, old, np.full(len(old), -corner))
        return nearest(self._descent, target, space, heed)

    def _cautious(self, poles: Complex, corner: float, space: Real) -> Real:
        """A fresh start that seeks only stability, and like a PID controller has its own poles far above `corner`.

        Weights that ask for the impossible, or poles that are free to cross the axis, can spoil all other starts.
        """
        sites, split = self._descent.sites, self._unknowns.split
        regressors, on_n = sites.regressors.take(sites.probes), space[:split].any(axis=0)
        plain = regressors.along(np.eye(len(space))[:, [split]])
        far = plain * self._moved(sites.probes, poles, np.full(len(poles), -_FAR_POLES * corner))
        size = np.abs(far).max(axis=(0, 1, 2)) + TINY
        fit = least_squares(as_rows(regressors.along(space[:, ~on_n]) / size))((far / size).ravel())
        return self._fresh(poles, corner, np.column_stack([space[:, on_n], space[:, ~on_n] @ fit]), _LITTLE_HEED)


def _cost(iterate: Iterate) -> float:
    return iterate.cost


def _level(proposal: Proposal) -> float:
    return proposal.level


def _holds(space: Real, theta: Real) -> bool:
    return np.allclose(space @ (space.T @ theta), theta, rtol=0, atol=_HELD * np.abs(theta).max())
