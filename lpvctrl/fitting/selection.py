"""From separate fits at the points to the simplest model that serves them all."""

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.fitting import paths, start, tracking
from lpvctrl.fitting.lines import AveragedLines, level
from lpvctrl.fitting.modal import Modal
from lpvctrl.fitting.polynomials import Polynomials
from lpvctrl.fitting.refinement import Refined, refine, residuals
from lpvctrl.fitting.structure import STATE_PRICE, PoleTrial
from lpvctrl.fitting.vector_fitting import new_poles

#: The most unknowns of one fit, which limits the terms in p of a large model. A step costs their cube.
_MOST_UNKNOWNS = 2000

#: How many modes are tried for removal, since the others may make up for one only once they have moved.
_TRIED = 2

#: The factor by which jumps of weak poles must lower the squared residual to be believed.
_JUMPS_WORTH = 1.5


@final
@dataclass(frozen=True, eq=False)
class ModeChooser:
    """Chooses modes and the degree in p. `states` is the number of modal states that the user asks for."""

    lines: AveragedLines
    points: Real
    states: int | None

    def best(self, trial: PoleTrial) -> Refined:
        """The best model found from the poles of `trial`."""
        found = self._first(trial)
        found = self._smoothed(found)
        found = self._pruned(found)
        found = self._smoothed(found)
        found = self._bent(found)
        while self.states is not None and (spare := self.states - len(found.model.rate)) > 0:
            poles = new_poles(self.lines, min(spare, 2), found.residual)
            found = self._refined(start.extended(found.model, self.lines, self.points, poles, found.residual))
        return found

    def _refined(self, model: Modal) -> Refined:
        return refine(model, self.lines, self.points)

    def _score(self, found: Refined) -> float:
        return found.score + STATE_PRICE * len(found.model.rate)

    def _first(self, trial: PoleTrial) -> Refined:
        """The model of the highest degree in p. Weak poles that jump stay put, unless the jumps are worth much."""
        lines = self.lines
        points = self.points
        most = _MOST_UNKNOWNS // (trial.count * sum(lines.values.shape[1:3]))
        terms = Polynomials.on(points, max(most, 1 + points.shape[1]))
        followed, held = tracking.tracks(trial, terms.scaled(points))
        found = self._refined(start.assemble(lines, points, terms, held, trial.delays, trial.direct))
        jumps = not np.array_equal(np.hstack(followed), np.hstack(held))
        if jumps and level(found.residual) > _JUMPS_WORTH * level(trial.residual):
            other = self._refined(start.assemble(lines, points, terms, followed, trial.delays, trial.direct))
            return other if self._score(other) + np.log(_JUMPS_WORTH) < self._score(found) else found
        return found

    def _smoothed(self, best: Refined) -> Refined:
        """Lower the degree in p for as long as that pays."""
        while best.model.terms.degrees[-1]:
            other = self._with_terms(best.model, best.model.terms.lowered())
            if other.score > best.score:
                break
            best = other
        return best

    def _bent(self, best: Refined) -> Refined:
        """Give the polynomials the denominator that the entries ask for, unless it fits the points worse."""
        while (bends := paths.best_bends(best.model, self.lines, self.points)).any():
            other = self._with_terms(best.model, replace(best.model.terms, bends=bends))
            if other.score > best.score + STATE_PRICE:
                break
            # A model that fits clearly better also shows the entries better, and so the bend that they ask for.
            if other.score > best.score - STATE_PRICE:
                return self._smoothed(other)
            best = other
        return best

    def _with_terms(self, model: Modal, terms: Polynomials) -> Refined:
        """The `model`, fitted again with other `terms` in p."""
        flat = np.linalg.pinv(terms(self.points)) @ model.terms(self.points) @ model.coefficients.flat()
        return self._refined(replace(model, terms=terms, coefficients=model.coefficients.like(flat)))

    def _pruned(self, best: Refined) -> Refined:
        """Take out the least needed mode while that pays, or there are more states than were asked for."""
        lines = self.lines
        points = self.points
        while len(best.model.sizes) > 1 and len(best.model.rate) > (self.states or 0):
            smaller = [start.without(best.model, mode, lines, points) for mode in range(len(best.model.sizes))]
            smaller.sort(key=lambda model: level(residuals(model, lines, points)))
            tried = map(self._refined, smaller[:_TRIED])
            if self.states is not None:
                best = min(tried, key=self._score)
                continue
            better = next((other for other in tried if self._score(other) < self._score(best)), None)
            if better is None:
                break
            best = better
        return best
