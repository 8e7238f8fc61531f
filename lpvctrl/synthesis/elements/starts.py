"""Starts for a controller of elements, found as an engineer would find them.

First the gains and one lead are set for a crossover anywhere in the band, and the best stable loops are tuned.
Then the filters are added one at a time, each tried on the plant's resonances and antiresonances.
"""

import itertools
from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certifier
from lpvctrl.common import stacks
from lpvctrl.common.checks import Real
from lpvctrl.common.lti import contour
from lpvctrl.controller.elements.stage import Stage, difference
from lpvctrl.synthesis.elements.coordinates import Coordinates
from lpvctrl.synthesis.elements.shapes import SHAPES
from lpvctrl.synthesis.elements.sketches import Sketches
from lpvctrl.synthesis.free_form.starts import crossover
from lpvctrl.synthesis.newton.descent import Descent, Iterate
from lpvctrl.synthesis.newton.fits import stabilised
from lpvctrl.synthesis.newton.race import Race
from lpvctrl.synthesis.options import Heat, Leg

#: The most batches of random sketches, and the size of each.
_BATCHES = 10
_BATCH = 60

#: More starts stay in the race than for the free form, since a filter may have far to go from where it was put.
_HEATS = (Heat(Leg(12, 5, 1e-2), 3), Heat(Leg(24, 8, 5e-3), 2), Heat(Leg(64, 25, 3e-3), 1))


@final
class ElementStarts:
    """Finds θ along the columns of `space`, each of which moves one parameter, and tries them on `descent`."""

    def __init__(self, coordinates: Coordinates, certifier: Certifier, descent: Descent, space: Real) -> None:
        self._coordinates = coordinates
        self._certifier = certifier
        self._descent = descent
        self._space = space
        self._sketches = Sketches(coordinates, certifier)

    def all(self) -> list[Real]:
        """The best of the built-up loop, and of those with notches or the user's starts from the outset."""
        rivals = self._stable(self._sketches, notched=True)[:2] if self._sketches.can_notch else []
        given = self._coordinates.theta(self._coordinates.tuned.start)
        if not np.isnan(given).all():
            rivals += self._stable(Sketches(self._coordinates, self._certifier, given), notched=True)
        return _best(self._built_up(), self._winner(rivals, []))

    def inherited(self, given: Real) -> list[Real]:
        """The `given` θ, with the elements for which it has NaN in each of their likely places.

        Where none of that is stable, as after a filter was dropped, the starts are found afresh.
        """
        tuned = self._coordinates.tuned
        missing = tuned.columns[np.isnan(given)]
        new = [stage for stage in tuned.network.stages if np.isin(stage.columns, missing).any()]
        theta = self._in_space(Sketches(self._coordinates, self._certifier, given).completed())
        found = self._placed(theta, new) if new else [theta]
        return _best(self._winner(found, [])) or self.all()

    def _built_up(self) -> Iterate | None:
        """The best loop without the filters, and then with one more of each entry at a time."""
        rounds = [list(filter(None, each)) for each in itertools.zip_longest(*self._sketches.filters)]
        first = self._stable(self._sketches, notched=False) or self._stabilised() or self._at_random()
        best = self._winner(first, rounds)
        while rounds and best is not None:
            stages = rounds.pop(0)
            richer = self._winner(self._placed(best.theta, stages), rounds)
            if richer is not None and richer.cost < best.cost:
                best = richer
        return best

    def _placed(self, theta: Real, stages: list[Stage]) -> list[Real]:
        """The controller θ with these `stages` in each of their likely places."""
        omega = self._descent.sites.omega
        corner = crossover(omega, self._descent.loop(theta).sensitivity[: len(omega)])
        return [self._in_space(each) for each in self._sketches.placed(theta, stages, corner)]

    def _winner(self, starts: list[Real], waiting: list[list[Stage]]) -> Iterate | None:
        """The winner of a race, in which the `waiting` filters keep their values unless nothing else can move."""
        columns = [column for stages in waiting for stage in stages for column in stage.columns]
        moves = ~self._space[np.isin(self._coordinates.tuned.columns, columns)].any(axis=0)
        space = self._space[:, moves] if moves.any() else self._space
        return Race(self._descent, space, _HEATS).run(starts)

    def _stable(self, sketches: Sketches, *, notched: bool) -> list[Real]:
        """For each loop shape, the stable sketch whose crossover suits the goal best; the best shapes first."""
        found = filter(None, map(self._best_stable, sketches.scans(notched=notched)))
        return [each.theta for each in sorted(found, key=lambda each: each.cost)[: len(SHAPES)]]

    def _at_random(self) -> list[Real]:
        """The best stable sketch of a random batch. An unstable plant may leave only a narrow window."""
        rng = np.random.default_rng(0)
        for _ in range(_BATCHES):
            if found := _best(self._best_stable([self._sketches.at_random(rng) for _ in range(_BATCH)])):
                return found
        return []

    def _stabilised(self) -> list[Real]:
        """Sketches are moved until det D is like that of a stable loop.

        That loop has the poles of the plant's factors, and one at the sketch's corner for each integrator.
        """
        sites = self._descent.sites
        network = self._coordinates.tuned.network
        omega = sites.omega[sites.probes]
        x = contour(omega, network.dt)
        # At the highest frequency D is about D_G, which gives each plant's target its sign and size.
        tops = np.flatnonzero(sites.omega == sites.omega.max())
        d_g = sites.plant[:, network.shape[0] :, tops[np.searchsorted(tops, sites.probes)]]
        found = []
        for scan in self._sketches.scans(notched=False):
            for corner, theta in list(zip(self._sketches.corners, scan, strict=True))[::2]:
                # This is an integrator's factor of D_K, with its zero moved from rest to the corner.
                moved = difference(x, network.dt) * (x - contour(0 * omega, network.dt, corner))
                moved /= x - contour(0 * omega, network.dt)
                target = stacks.determinant(d_g).real * moved ** sum(network.integrators)
                found.append(stabilised(self._descent, self._in_space(theta), self._space, target))
        return _best(self._best_stable(found))

    def _best_stable(self, scan: list[Real]) -> Iterate | None:
        stable = []
        for theta in map(self._in_space, scan):
            loop = self._descent.loop(theta)
            if self._descent.is_stable(loop):
                stable.append(self._descent.at(theta, _HEATS[0].leg.power, loop))
        return min(stable, key=lambda iterate: iterate.cost, default=None)

    def _in_space(self, theta: Real) -> Real:
        return self._coordinates.box.clip(self._space @ (theta @ self._space))


def _best(*iterates: Iterate | None) -> list[Real]:
    """The θ with the lowest cost, if there is any."""
    return [each.theta for each in sorted(filter(None, iterates), key=lambda each: each.cost)[:1]]
