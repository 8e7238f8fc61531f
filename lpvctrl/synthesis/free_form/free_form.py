"""The parametrisation in which θ holds the coefficients of N_K and D_K."""

from dataclasses import replace
from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certifier, Grids
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.grid import off_zero
from lpvctrl.analysis.loop import Loop
from lpvctrl.analysis.measures.guards import Spread
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.common.lti import contour
from lpvctrl.controller.controller import LPVController, LPVControllerParam
from lpvctrl.controller.ringing import least_decay
from lpvctrl.synthesis.constraints import CAUSAL, STABLE_CONTROLLER, Constraint, ConstraintGrid, Kind
from lpvctrl.synthesis.free_form.nesting import orders, schedulings, subspace
from lpvctrl.synthesis.free_form.starts import FreeFormStarts
from lpvctrl.synthesis.free_form.unknowns import Regressors, Unknowns
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.descent import as_rows
from lpvctrl.synthesis.newton.fits import least_squares
from lpvctrl.synthesis.parametrisation import Parametrisation, Rung

#: No pole of a guarded controller lies beyond this modulus, or its square times the fastest basis pole.
_FAR = 100.0

#: A controller is copied on so many frequencies, and the fit is repeated so often with the denominator before.
_COLUMNS = 300
_FITS = 3

#: A copy that changes the loop by less than this share of D is the controller itself.
_SAME = 1e-6

#: Z times any factor is the same controller. This much weight on the coefficients picks the smallest such Z.
_SMALLEST = 1e-7


@final
class FreeForm(Parametrisation):
    """The controllers of `param`, which is scheduled over these operating points. `unknowns` lays out θ."""

    box = None

    def __init__(self, param: LPVControllerParam, points: Real) -> None:
        self.unknowns = Unknowns(param, points)
        self.size = self.unknowns.size
        self._param = param
        self._orders = orders(self.unknowns)

    def scheduling(self, points: Real) -> Real:
        return self.unknowns.scheduling(points)

    def factors(self, theta: Real, psi: Real, x: Complex) -> Complex:
        return self.at_sites(psi, x).factors(theta)

    def at_sites(self, psi: Real, x: Complex) -> Regressors:
        distinct, column = np.unique(x, return_inverse=True)
        numerator, denominator = self.unknowns.filters(distinct)
        regressors = self.unknowns.regressors(psi, numerator[:, column], denominator[:, column])
        structure = self._param.structure
        return replace(regressors, rows=structure.row_factors(x)) if structure.further_integrators else regressors

    def on_grid(self, theta: Real, psi: Real, x: Complex) -> Complex:
        factors = self.unknowns.factors(theta, psi, self.unknowns.filters(x))
        return self._param.structure.with_further_integrators(factors, x)

    def controller(self, theta: Real) -> LPVController:
        return self.unknowns.controller(theta)

    def theta_of(self, controller: LPVController) -> Real:
        return self.unknowns.of(controller)

    def ladder(self, scheduling: Real) -> list[Real]:
        """The spaces of all orders under one of the `schedulings`."""
        return [subspace(self.unknowns, order.count, scheduling) for order in self._orders]

    def ladders(self, points: Real) -> list[list[Real]]:
        return [self.ladder(scheduling) for scheduling in schedulings(self.unknowns, points)]

    def poles_of_rung(self, rung: int) -> int:
        return len(self._param.fixed_poles) - 2 * (self._orders[-1].count - self._orders[rung].count)

    def starts(self, rung: Rung) -> list[Real]:
        return FreeFormStarts(self.unknowns, self._orders[: len(rung.lower) + 1], rung).likely()

    def more_starts(self, rung: Rung) -> list[Real]:
        return FreeFormStarts(self.unknowns, self._orders[: len(rung.lower) + 1], rung).slower()

    def guards(self, grids: Grids, goal: Goal) -> list[ConstraintGrid]:
        param = self._param
        if param.stable:
            omega = grids.at.omega
            points = np.vstack([samples.points for samples in (grids.at, grids.between) if samples])
            decay = 0.0 if param.ringing else least_decay(omega, param.dt)
            return [self._own_poles(STABLE_CONTROLLER, omega, points, decay, goal.sign)]
        if not goal.robust and not goal.between:
            return []
        # A plant with direct feedthrough can drive v_0 to zero, and a pole of the controller to infinity.
        far = np.log(_FAR) / param.dt if param.dt else _FAR**2 * np.abs(param.structure.poles).max(initial=1.0)
        omega = np.linspace(1e-3, 1, 16) * (np.pi / param.dt if param.dt else far)
        return [self._own_poles(CAUSAL, omega, grids.at.points, -far, goal.sign)]

    def _own_poles(
        self, label: str, omega: Real, points: Real, decay: Real | float, sign: float
    ) -> ConstraintGrid:
        """Keeps the zeros of D_K without its fixed factor to the left of s = jω − `decay`."""
        inputs, outputs = self._param.shape
        dt = self._param.dt
        x = contour(off_zero(omega), dt, decay)
        fixed = self.unknowns.filters(x)[1][0] * self._param.structure.row_factors(x)[:, None]
        select = np.eye(outputs, inputs + outputs, inputs)[..., None, None]
        plant = (select * sign / (fixed + TINY)).repeat(len(points), axis=2)
        return ConstraintGrid(omega, points, dt, plant, [Constraint(label, Kind.GUARD, Spread())], decay, False)

    def copies(self, certifier: Certifier, loop: Loop) -> list[Real]:
        """Least-squares copies in each order: the lowest exact one first, and else the closest.

        An order above the lowest exact one would add a common factor, which need not be stable.
        """
        spread = np.searchsorted(loop.omega, np.geomspace(loop.omega[0], loop.omega[-1], _COLUMNS // 2))
        even = np.linspace(0, len(loop.omega) - 1, _COLUMNS // 2).astype(int)
        chosen = np.union1d(spread.clip(max=len(loop.omega) - 1), even)
        row, column = (index.ravel() for index in np.meshgrid(np.arange(len(loop.distance)), chosen))
        psi = self.scheduling(loop.samples.points)
        regressors = self.at_sites(psi[row], contour(loop.omega, self._param.dt)[column])
        given = Closed(loop.plant[..., row, column], loop.controller[..., row, column])
        units = certifier.units[:, None]
        split = self.unknowns.split

        # (I − X₀ P) Z D⁻¹ is the change of X, and D is taken from the fit before.
        closed = stacks.product(given.x, given.plant)
        rest = stacks.identity(len(closed), closed) - closed
        cross = stacks.product(rest[:, :, None], regressors.along(np.eye(self.size)))
        cross *= np.linalg.norm(given.plant / units[..., None], axis=0)[:, None, None]
        found = []
        for space in self.ladder(np.eye(psi.shape[1])):
            free = space[:, space[split] == 0]
            fitted = given
            for _ in range(_FITS):
                matrix = as_rows(stacks.product(cross, (fitted.inverse * units)[:, :, None]))
                columns = matrix @ free
                small = _SMALLEST * np.diag(np.linalg.norm(columns, axis=0))
                theta = free @ least_squares(columns, small)(-matrix[:, split])
                theta[split] = 1.0
                fitted = Closed(given.plant, regressors.factors(theta) + _SAME * fitted.controller)
            change = np.abs(stacks.product(theta @ cross, fitted.inverse * units)).max()
            found.append((max(float(change), _SAME), theta))
        return [theta for _, theta in sorted(found, key=lambda entry: entry[0])]
