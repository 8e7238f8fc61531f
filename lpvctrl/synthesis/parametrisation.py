"""How a vector θ stands for a controller, and where a search for it starts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certifier, Grids
from lpvctrl.analysis.loop import Loop
from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.synthesis.constraints import ConstraintGrid
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.descent import Descent, Iterate
from lpvctrl.synthesis.newton.factor_map import Box, FactorMap

#: The step of a central difference, as a share of the `Box.reach`.
_STEP = 1e-5


@final
@dataclass(frozen=True, eq=False)
class Rung:
    """One structure of a climb, for which starts are wanted.

    Attributes
    ----------
    descent
        The problem on a coarse grid, on which starts may be tried.
    space
        Its columns span the θ of this structure.
    lower
        The winner of each rung before this one on its ladder; None where no start was stable.
    best
        The best of the structures that this one contains, if any is stable.
    fresh
        Whether starts that owe nothing to those winners are wanted. They are not from a user's own controller.
    """

    certifier: Certifier
    descent: Descent
    space: Real
    lower: list[Iterate | None]
    best: Iterate | None
    fresh: bool


class Parametrisation(ABC):
    """The controllers of one structure, as functions of a real vector θ.

    A subclass sets `size` and `box`, and gives the five abstract methods. The others have defaults that work.

    Attributes
    ----------
    size
        The length of θ.
    box
        The bounds of θ. None is for a subclass that is linear in θ, and has its own `at_sites`.
    """

    size: int
    box: Box | None

    @abstractmethod
    def scheduling(self, points: Real) -> Real:
        """The scheduling functions ψ, with one row for each point. They are evaluated once for each grid."""

    @abstractmethod
    def factors(self, theta: Real, psi: Real, x: Complex) -> Complex:
        """Z = [N_K; D_K] for each row of `psi` with the same entry of `x`; shape ``(n_u + n_y, n_y, len(x))``.

        `x` holds values of s, or of z in discrete time. Z must be stable and proper for every θ in the box, and
        must not lose rank at infinite frequency. It is also evaluated just outside the box.
        """

    @abstractmethod
    def controller(self, theta: Real) -> LPVController:
        """The controller that θ stands for."""

    @abstractmethod
    def theta_of(self, controller: LPVController) -> Real:
        """The θ of a controller with this structure."""

    @abstractmethod
    def starts(self, rung: Rung) -> list[Real]:
        """Starts in the box for one structure. Those that do not stabilise the plant are dropped."""

    def table(self, theta: Real) -> Real:
        """The table of the controller of θ, which may lie just outside the box."""
        return self.controller(theta).table

    def more_starts(self, rung: Rung) -> list[Real]:
        """Less likely starts, which get a longer race if the `starts` gain little on the simpler structures."""
        return []

    def jacobian(self, theta: Real, psi: Real, x: Complex) -> Complex:
        """The derivative of `factors` by each entry of θ, shape ``(n_u + n_y, n_y, size, len(x))``."""
        assert self.box is not None
        steps = _STEP * self.box.reach
        changes = [self.factors(theta + h, psi, x) - self.factors(theta - h, psi, x) for h in np.diag(steps)]
        return np.asarray(np.stack(changes, axis=2) / (2 * steps[:, None]))

    def ladders(self, points: Real) -> list[list[Real]]:
        """The simpler structures that this one contains, each as columns that span its θ.

        There is one ladder for each scheduling, from the plainest on, and all have equally many rungs. A rung
        contains the one before it, and the same rung of the ladder before. The very last is the whole structure.
        """
        return [[np.eye(self.size)]]

    def poles_of_rung(self, rung: int) -> int | None:
        """How many fixed poles N_K and D_K have together on this rung of any ladder; None for all of theirs."""
        return None

    def guards(self, grids: Grids, goal: Goal) -> list[ConstraintGrid]:
        """Constraints on the controller itself that the box does not state."""
        return []

    def copies(self, certifier: Certifier, loop: Loop) -> list[Real]:
        """The θ that come close to the controller of `loop`, which has another structure; the closest first."""
        return []

    def at_sites(self, psi: Real, x: Complex) -> FactorMap:
        """`factors` and `jacobian` at fixed sites. A subclass may keep there what does not depend on θ."""
        return _AtSites(self, psi, x)

    def on_grid(self, theta: Real, psi: Real, x: Complex) -> Complex:
        """Z for every row of `psi` with every entry of `x`; shape ``(n_u + n_y, n_y, len(psi), len(x))``."""
        return np.stack([self.factors(theta, np.broadcast_to(row, (len(x), len(row))), x) for row in psi], axis=2)


@final
class _AtSites(FactorMap):
    def __init__(self, parametrisation: Parametrisation, psi: Real, x: Complex) -> None:
        self._parametrisation = parametrisation
        self._psi = psi
        self._x = x
        self.box = parametrisation.box

    def factors(self, theta: Real) -> Complex:
        return self._parametrisation.factors(theta, self._psi, self._x)

    def jacobian(self, theta: Real, directions: Real, sites: Index) -> Complex:
        return np.asarray(directions.T @ self._parametrisation.jacobian(theta, self._psi[sites], self._x[sites]))
