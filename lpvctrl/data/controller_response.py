"""A controller that is known only by its frequency response."""

from typing import Any

import control as ct
import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import SAME, Complex, Real, nyquist, same_timebase, whole_number
from lpvctrl.common.factors import ControllerFactors, frozen_controllers
from lpvctrl.data.estimator.estimate import Estimate
from lpvctrl.data.estimator.fitted import Disks
from lpvctrl.data.estimator.noise import MIN_LINES
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.errors import DataError

#: The share by which the controller's band may fall short of the plant's.
_SHORT = 0.01


class ResponseFactors:
    """Like `ControllerFactors`, for a response that is stable but for so many `integrators`.

    It is known on the frequency axis only, and must cover the plant's lines `omega`.
    """

    def __init__(self, system: ct.FrequencyResponseData, dt: float, integrators: int, omega: Real) -> None:
        name = "the controller's response"
        lti.require_siso(system, "The controller")
        if system.dt and system.dt is not True:  # arithmetic on an FRD resets dt to 0, so that says nothing
            same_timebase(system.dt, name, dt, "the plant")
        keep = (system.omega > 0) & (system.omega <= nyquist(dt) * (1 + SAME))
        wanted, given = omega[omega > 0][[0, -1]], system.omega[keep]
        if (
            len(given) < MIN_LINES
            or given.min() > wanted[0] * (1 + _SHORT)
            or given.max() < wanted[1] * (1 - _SHORT)
        ):
            raise DataError(
                f"The controller's response has {len(given)} usable line(s) from {system.omega.min():.4g} to "
                f"{system.omega.max():.4g} rad/s. It needs at least {MIN_LINES} that cover the plant's band, "
                f"{wanted[0]:.4g} to {wanted[1]:.4g} rad/s. Export it on the plant's lines, or select a band."
            )
        frf = FrozenFRF(given, system.frdata[0, 0][keep], [0], dt=dt)
        self.dt, self._corner = dt, float(frf.omega[0])
        self.poles: Complex = lti.contour(np.zeros(integrators), dt)
        self.zeros: Complex = np.zeros(0, dtype=complex)
        x = lti.contour(frf.omega, dt)
        bounded = frf.response[0] * self._denominator(x, self._corner)
        self._estimate = Estimate(frf.omega, bounded, None, dt, stable=True)
        if self._estimate.contradicts:
            raise DataError(
                f"The controller's gain keeps rising below {frf.omega[0]:.4g} rad/s by more than "
                f"{integrators} integrator(s) explain. Say how many it has, as in integrators={integrators + 1}. "
                "An unstable controller must be given as a model."
            )

    def _denominator(self, x: Complex, corner: float) -> Complex:
        return ((x[:, None] - self.poles) / (x - lti.contour(np.zeros(1), self.dt, corner))[:, None]).prod(axis=1)

    def disks(self, omega: Real) -> Disks:
        """The estimate of the response without its integrators, at the ascending frequencies `omega`."""
        return self._estimate.at(omega)

    def __call__(self, x: Complex, corner: float) -> tuple[Complex, Complex]:
        """N_K and D_K at the ascending points `x` of the frequency axis, with poles at `corner` rad/s."""
        own, new = lti.contour(np.zeros(2), self.dt, np.array([self._corner, corner]))
        omega = np.abs(lti.s_plane(x, self.dt).imag)
        numerator = self.disks(omega).centre * ((x - own) / (x - new)) ** len(self.poles)
        return numerator, self._denominator(x, corner)


Factors = ControllerFactors | ResponseFactors


def controller_factors(
    controller: Any, points: Real, omega: Real, dt: float, integrators: int = 0
) -> list[Factors]:
    """The factors of any kind of controller at each point, for a plant measured on the lines `omega`."""
    if isinstance(controller, FrozenFRF):
        rows = controller.to_frd()
        controller = rows if len(rows) > 1 else rows[0]
    systems = frozen_controllers(controller, points)
    if whole_number(integrators, "integrators") and not any(_is_response(system) for system in systems):
        raise DataError(
            "integrators= describes a controller that is given as a frequency response. A model shows its own: "
            "leave the argument out."
        )
    distinct: dict[int, Factors] = {
        key: ResponseFactors(system, dt, integrators, omega)
        if _is_response(system)
        else ControllerFactors(system, dt)
        for key, system in {id(system): system for system in systems}.items()
    }
    return [distinct[id(system)] for system in systems]


def _is_response(system: Any) -> bool:
    return isinstance(system, ct.FrequencyResponseData)
