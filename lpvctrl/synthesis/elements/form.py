"""The parametrisation in which θ holds the physical parameters of a controller's elements."""

from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certifier, Grids
from lpvctrl.analysis.loop import Loop
from lpvctrl.common.checks import Complex, Real
from lpvctrl.controller.controller import LPVController, LPVControllerParam
from lpvctrl.controller.elements.tuned import TunedValues
from lpvctrl.errors import DataError
from lpvctrl.synthesis.constraints import ConstraintGrid
from lpvctrl.synthesis.elements.cascade import inner_guard
from lpvctrl.synthesis.elements.coordinates import Coordinates
from lpvctrl.synthesis.elements.copies import copies
from lpvctrl.synthesis.elements.factors import ElementFactors
from lpvctrl.synthesis.elements.starts import ElementStarts
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.parametrisation import Parametrisation, Rung


@final
class ElementForm(Parametrisation):
    """The controllers of `param`, for data at these operating points and frequencies.

    With a `parent` of similar elements, the search starts from its values and places only what it lacks.
    """

    def __init__(
        self, param: LPVControllerParam, points: Real, omega: Real, parent: LPVController | None = None
    ) -> None:
        self._parent = parent
        lines = omega[omega > 0]
        self._tuned = TunedValues(param, points, (lines[0], lines[-1]))
        if not self._tuned.size:
            raise DataError(
                f"Every parameter of {param!r} is held, so there is nothing to tune. Leave some out, or give "
                "them as Tunable(start). To judge the controller as it is, pass param.controller() to analyze."
            )
        self.coordinates = Coordinates(self._tuned)
        self.size = self._tuned.size
        self.box = self.coordinates.box

    def scheduling(self, points: Real) -> Real:
        return self._tuned.psi(points)

    def factors(self, theta: Real, psi: Real, x: Complex) -> Complex:
        return self._tuned.factors(self.coordinates.values(theta), psi, x)

    def on_grid(self, theta: Real, psi: Real, x: Complex) -> Complex:
        return self.factors(theta, psi[:, None], x)

    def at_sites(self, psi: Real, x: Complex) -> ElementFactors:
        return ElementFactors(self.coordinates, psi, x)

    def controller(self, theta: Real) -> LPVController:
        return self._tuned.controller(self.coordinates.values(theta).clip(self._tuned.low, self._tuned.high))

    def table(self, theta: Real) -> Real:
        return self._tuned.table(self.coordinates.values(theta))

    def theta_of(self, controller: LPVController) -> Real:
        return self.coordinates.theta(self._tuned.of(controller))

    def ladders(self, points: Real) -> list[list[Real]]:
        """A table or a curve starts as a straight line, which a few of the plants are enough to fix."""
        straight = self.coordinates.straight()
        if straight.shape[1] == self.size:
            return [[np.eye(self.size)]]
        return [[straight], [np.eye(self.size)]]

    def starts(self, rung: Rung) -> list[Real]:
        if rung.best is not None:
            return []
        starts = ElementStarts(self.coordinates, rung.certifier, rung.descent, rung.space)
        return starts.all() if self._parent is None else starts.inherited(self.theta_of(self._parent))

    def guards(self, grids: Grids, goal: Goal) -> list[ConstraintGrid]:
        network = self._tuned.network
        if not network.cascade:
            return []
        between = grids.between if goal.robust or goal.between else None
        return [inner_guard(network, samples, goal.robust) for samples in (grids.at, between) if samples]

    def copies(self, certifier: Certifier, loop: Loop) -> list[Real]:
        return copies(self.coordinates, certifier, loop)
