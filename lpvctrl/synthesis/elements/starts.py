"""Starts for a controller of elements, found as an engineer would find them.

First the gains and one lead are set for a crossover anywhere in the band, and the best stable loops are tuned.
Then the filters are added one at a time, each tried on the plant's resonances and antiresonances.
"""

import itertools
from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certifier
from lpvctrl.common.checks import Real
from lpvctrl.controller.elements.stage import Stage
from lpvctrl.synthesis.elements.coordinates import Coordinates
from lpvctrl.synthesis.elements.shapes import SHAPES
from lpvctrl.synthesis.elements.sketches import Sketches
from lpvctrl.synthesis.free_form.starts import crossover
from lpvctrl.synthesis.newton.descent import Descent, Iterate
from lpvctrl.synthesis.options import OPTIONS

#: The loop gains at the crossover that are tried in turn, until a sketch is stable.
_GAINS = (1.0, -1.0, 0.1, -0.1, 2.0, -2.0)


@final
class Starts:
    """Finds θ along the columns of `space`, each of which moves one parameter, and tries them on `descent`."""

    def __init__(self, coordinates: Coordinates, certifier: Certifier, descent: Descent, space: Real) -> None:
        self._coordinates = coordinates
        self._certifier = certifier
        self._descent = descent
        self._space = space
        self._sketches = Sketches(coordinates, certifier)

    def all(self) -> list[Real]:
        """The loop that was built up, the best with notches from the outset, and those with the user's starts."""
        built = self._built_up()
        found = [] if built is None else [built.theta]
        if self._sketches.can_notch:
            found += self._stable(self._sketches, notched=True)[:2]
        given = self._coordinates.theta(self._coordinates.tuned.start)
        if not np.isnan(given).all():
            found += self._stable(Sketches(self._coordinates, self._certifier, given), notched=True)
        return found

    def inherited(self, given: Real) -> list[Real]:
        """The `given` θ, with the elements for which it has NaN in each of their likely places.

        Where none of that is stable, as after a filter was dropped, the starts are found afresh.
        """
        tuned = self._coordinates.tuned
        missing = tuned.columns[np.isnan(given)]
        new = [stage for stage in tuned.network.stages if np.isin(stage.columns, missing).any()]
        theta = self._in_space(Sketches(self._coordinates, self._certifier, given).completed())
        found = self._placed(theta, new) if new else [theta]
        return [each for each in found if self._descent.is_stable(self._descent.loop(each))] or self.all()

    def _built_up(self) -> Iterate | None:
        """The best loop without the filters, and then with one more of each entry at a time."""
        rounds = [list(filter(None, each)) for each in itertools.zip_longest(*self._sketches.filters)]
        best = self._winner(self._stable(self._sketches, notched=False), rounds)
        while rounds and best is not None:
            stages = rounds.pop(0)
            best = self._winner([best.theta, *self._placed(best.theta, stages)], rounds)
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
        winners = self._descent.race(
            starts, self._space[:, moves] if moves.any() else self._space, OPTIONS.long_heats
        )
        return winners[0] if winners else None

    def _stable(self, sketches: Sketches, *, notched: bool) -> list[Real]:
        """For each loop shape, the stable sketch whose crossover suits the goal best; the best shapes first."""
        for gain in _GAINS:
            found = list(filter(None, map(self._best, sketches.scans(notched=notched, gain=gain))))
            if found:
                return [each.theta for each in sorted(found, key=lambda each: each.cost)[: len(SHAPES)]]
        return []

    def _best(self, scan: list[Real]) -> Iterate | None:
        stable = []
        for theta in map(self._in_space, scan):
            loop = self._descent.loop(theta)
            if self._descent.is_stable(loop):
                stable.append(self._descent.at(theta, OPTIONS.heats[0].power, loop))
        return min(stable, key=lambda iterate: iterate.cost, default=None)

    def _in_space(self, theta: Real) -> Real:
        return self._coordinates.box.clip(self._space @ (theta @ self._space))
