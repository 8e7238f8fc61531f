"""How fast each actuator of a MIMO controller recovers from a limit, read from the controller's gain."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Real, nyquist
from lpvctrl.common.lti import contour
from lpvctrl.common.scaling import equilibrate
from lpvctrl.controller.scheduled import ScheduledController

#: The gain is read down to this share of the highest frequency, which is below any useful integral corner.
_LOWEST = 1e-7
#: In continuous time it is read up to this multiple of the fastest pole.
_BEYOND = 100
_LINES = 400
#: A slope, in decades a decade, below which the gain counts as falling.
_FALLING = -0.1
#: A rise of the gain by this factor is a phase lead, which the anti-windup must leave alone.
_LEAD = 2
#: The product of rate and sample time that stands for "at once": less than a millionth is left after a sample.
_AT_ONCE = 14


@final
@dataclass(frozen=True, eq=False)
class Tracking:
    """What the anti-windup's design holds the same at all operating points.

    Attributes
    ----------
    rates : ndarray, shape (n_u,)
        The inverse of each actuator's tracking time, in rad/s.
    input_scale, error_scale : ndarray, shapes (n_u,) and (n_y,)
        Sizes of u and e in which the entries of K are alike. They make the design independent of units.
    travel : ndarray, shape (n_u,)
        The distance between each actuator's limits. One with an open side is taken to be as roomy, for its
        scale, as the roomiest of the others.
    """

    rates: Real
    input_scale: Real
    error_scale: Real
    travel: Real

    @classmethod
    def from_controller(cls, controller: ScheduledController, travel: Real, seconds: float | None) -> "Tracking":
        """For the distances `travel` between the limits, and a tracking time if the user gave one."""
        omega, gain = _gain(controller)
        input_scale, error_scale = _scales(gain)
        if seconds is None:
            rows = np.linalg.norm(gain * error_scale, axis=2).T
            rates = np.array([_end_of_lag(omega, row) for row in rows])
            integrating = rows[:, 1] < rows[:, 0] * (omega[1] / omega[0]) ** _FALLING
            if controller.param.structure.has_spare_inputs and integrating.any():
                # An actuator without integral action has an offset all the same, which keeps pace with the rest.
                rates[~integrating] = rates[integrating].min()
        else:
            rates = np.full(len(travel), 1 / max(seconds, controller.dt / _AT_ONCE))
        bounded = np.isfinite(travel)
        room = (travel / input_scale)[bounded].max() if bounded.any() else 1.0
        return cls(rates, input_scale, error_scale, np.where(bounded, travel, room * input_scale))


def _gain(controller: ScheduledController) -> tuple[Real, Real]:
    """Frequencies, and the RMS over the design points of each |K_ij| there, shape ``(lines, n_u, n_y)``."""
    structure, dt = controller.param.structure, controller.dt
    top = nyquist(dt) if dt else _BEYOND * np.abs(structure.poles).max(initial=structure.corner)
    omega = np.geomspace(_LOWEST * (top if dt else _BEYOND * structure.corner), top, _LINES, endpoint=False)
    numerator, denominator = (
        np.moveaxis(table @ regressors, -1, 1)
        for table, regressors in zip(controller.typical(), structure.regressors(contour(omega, dt)), strict=True)
    )
    gain = np.sqrt(np.mean(np.abs(numerator @ np.linalg.inv(denominator)) ** 2, axis=0))
    return omega, gain * controller.param.pattern


def _scales(gain: Real) -> tuple[Real, Real]:
    """The least-squares fit of log |K_ij| by log input_scale_i − log error_scale_j, over the entries in use."""
    used = gain.all(axis=0)
    rows, columns = equilibrate(used * np.exp(np.log(np.where(used, gain, 1.0)).mean(axis=0)))
    return rows[:, 0], 1 / columns[0]


def _end_of_lag(omega: Real, gain: Real) -> float:
    """The first frequency at which a falling gain has lost half its slope, or a lead begins: 1/T_i for a PI."""
    if not gain.all():
        return float(omega[-1])
    slope = np.gradient(np.log(gain), np.log(omega))
    steepest = np.minimum.accumulate(slope)
    ended = ((steepest < _FALLING) & (slope > steepest / 2)) | (gain > _LEAD * np.minimum.accumulate(gain))
    return float(omega[np.argmax(ended) if ended.any() else -1])
