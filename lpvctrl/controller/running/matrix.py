"""The anti-windup gain of a MIMO controller, whose poles cannot be paired with zeros.

L is a Kalman gain whose process noise enters where the error does, so it charges no state that the error could
not discharge. The noise is shaped so that, for each actuator, the poles below its rate move up to about that rate,
and faster ones, which make the phase lead, stay. For a matrix PI that is back-calculation on each actuator's own
integrator.
"""

from collections.abc import Iterator
from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import TINY, Complex, Flags, Real, nyquist
from lpvctrl.common.lti import Matrices, contour
from lpvctrl.common.scaling import equilibrate
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.running.observer import Observer

#: The noise is shaped this far from the real axis of the s-plane, in radians: away from lightly damped poles,
#: from real unstable ones, and from the point where the slopes of integral and derivative action cancel.
_ANGLE = np.pi / 3

#: Directions of K weaker than this share of the strongest count as absent.
_WEAKEST = 1e-9

#: The most that a rate times the sample time counts for. Less than a millionth is then left after a sample.
DEADBEAT = 14.0

#: The most proposals.
_HALVINGS = 10

#: The gain is read on so many lines, down to the first share of the highest frequency, which is below any useful
#: integral corner. In continuous time it is read up to the second multiple of the fastest pole.
_LINES = 400
_LOWEST = 1e-7
_BEYOND = 100

#: A gain counts as falling below this slope, in decades a decade.
_FALLING = -0.1

#: A rise of the gain by this factor is a phase lead, which the anti-windup must leave alone.
_LEAD = 2

#: Two entries of K wind up alike if their lags are within this factor.
_ALIKE = 10


@final
class MatrixObserver(Observer):
    """The design with one of the `rates` for each actuator.

    Where several errors could correct an actuator, it prefers the entries of K that are `winding`; by default all.
    """

    def __init__(self, model: Matrices, scale: Real, rates: Real, winding: Flags | None = None) -> None:
        super().__init__(model, scale, rates)
        self._preference = np.ones(model.d.shape)
        if winding is not None:
            self._preference[:, : winding.shape[1]] = np.where(winding, 1.0, 1 / _ALIKE)

    def _proposals(self) -> Iterator[Real]:
        """The gain for the `rates`, and then with the highest of them halved again and again."""
        for halvings in range(_HALVINGS):
            yield self.kalman_gain(np.minimum(self.rates, self.rates.max() / 2**halvings))

    def kalman_gain(self, rates: Real) -> Real:
        """L for these rates."""
        model = self.model
        noise = np.column_stack([self._noise(actuator, rate) for actuator, rate in enumerate(rates)])
        parts = np.hstack([noise.real, noise.imag])
        c = model.c / self.scale[:, None]
        unit = np.eye(len(c))
        # With this leak the Riccati equation has a solution even if a pole on the stability boundary is cancelled.
        leak = self.tolerance
        if model.dt:
            a = model.a * np.exp(-leak * model.dt)
            covariance = scipy.linalg.solve_discrete_are(a.T, c.T, parts @ parts.T, unit)
            gain = model.a @ covariance @ c.T @ np.linalg.inv(c @ covariance @ c.T + unit)
        else:
            a = model.a - leak * np.eye(len(model.a))
            gain = scipy.linalg.solve_continuous_are(a.T, c.T, parts @ parts.T, unit) @ c.T
        return np.asarray(gain / self.scale)

    def _noise(self, actuator: int, rate: float) -> Complex:
        """The noise on the states that moves this actuator alone, and is as large as its scale at its rate.

        It is an error filtered by (x − A)⁻¹, which passes the modes slower than x and weakens the others.
        """
        model = self.model
        dt = self.model.dt
        s = np.exp(1j * _ANGLE) * (min(rate, 1 / dt) if dt else rate)
        x = np.exp(s * dt) if dt else s
        distance = abs(x - 1) if dt else rate
        shifted = x * np.eye(len(model.a)) - model.a
        filtered = np.linalg.solve(shifted, model.b)
        effect = model.c @ np.linalg.solve(shifted, filtered) / self.scale[:, None]
        sizes = np.linalg.norm(effect, axis=0)
        # An error whose effect is only the rounding of its direct term has none.
        sizes[sizes * distance <= _WEAKEST * np.linalg.norm(model.d / self.scale[:, None], axis=0)] = np.inf
        sizes /= self._preference[actuator]
        # In discrete time this factor puts an integrator's pole at exp(−rate·dt) exactly.
        factor = 2 * np.sinh(min(rate * dt, DEADBEAT) / 2) / distance if dt else 1.0
        return np.asarray(factor * filtered / sizes @ np.linalg.pinv(effect / sizes, _WEAKEST)[:, actuator])


def scales_and_rates(param: ControllerSet, table: Real, spare_inputs: bool) -> tuple[Real, Real, Flags]:
    """A size for each actuator in which the entries of K are alike, its rate, and the entries that set that rate.

    The last two are given for each row of `table`.
    """
    poles = np.abs(np.append(param.fixed_poles, param.moving_poles(table)))
    omega, gain = gain_over(param, table, poles.min(initial=1.0), poles.max(initial=1.0))
    rows, columns = scales_of(np.sqrt(np.mean(gain**2, axis=0)))
    winding = np.array([_winding(each) for each in gain])
    rates = [rates_of(omega, each, spare_inputs) for each in gain / columns * winding[:, None]]
    return rows, np.array(rates), winding


def _winding(gain: Real) -> Flags:
    """In each row of K, the entries with about the most lag. Those wind up, so they set the actuator's rate.

    A plain gain on a second sensor would otherwise hide how far the lag of the others reaches. The lag is the
    factor by which the gain has fallen, in the geometric mean over all lines.
    """
    lag = np.log((gain[0] + TINY) / (np.minimum.accumulate(gain) + TINY)).mean(axis=0)
    return np.asarray(lag + np.log(_ALIKE) >= lag.max(axis=1, keepdims=True))


def gain_over(param: ControllerSet, table: Real, slowest: float, fastest: float) -> tuple[Real, Real]:
    """Frequencies round the `slowest` and `fastest` pole, and |K| there, shape ``(rows, lines, n_u, n_y)``."""
    if param.dt:
        lowest = _LOWEST * nyquist(param.dt)
        highest = nyquist(param.dt)
    else:
        lowest = _LOWEST * _BEYOND * slowest
        highest = _BEYOND * fastest
    omega = np.geomspace(lowest, highest, _LINES, endpoint=False)
    stacked = param.stacked_factors(table, contour(omega, param.dt)).transpose(2, 3, 0, 1)
    numerator, denominator = np.split(stacked, [param.shape[0]], axis=2)
    return omega, np.abs(numerator @ np.linalg.inv(denominator)) * param.pattern


def scales_of(gain: Real) -> tuple[Real, Real]:
    """The least-squares fit of log |K_ij| by a term for its row and one for its column."""
    used = gain.all(axis=0)
    rows, columns = equilibrate(used * np.exp(np.log(np.where(used, gain, 1.0)).mean(axis=0)))
    return rows[:, 0], columns[0]


def rates_of(omega: Real, gain: Real, spare_inputs: bool) -> Real:
    """The rate of each actuator, for a `gain` of shape ``(lines, n_u, n_y)`` whose columns are alike."""
    sizes = np.linalg.norm(gain, axis=2)
    rates = np.array([_end_of_lag(omega, row) for row in sizes.T])
    integrating = sizes[1] < sizes[0] * (omega[1] / omega[0]) ** _FALLING
    if spare_inputs and integrating.any():
        # An actuator without integral action has an offset all the same, which keeps pace with the rest.
        rates[~integrating] = rates[integrating].min()
    return rates


def _end_of_lag(omega: Real, gain: Real) -> float:
    """The first frequency at which a falling gain has lost half its slope, or a lead begins: 1/T_i for a PI."""
    if not gain.all():
        return float(omega[-1])
    slope = np.gradient(np.log(gain), np.log(omega))
    steepest = np.minimum.accumulate(slope)
    ended = ((steepest < _FALLING) & (slope > steepest / 2)) | (gain > _LEAD * np.minimum.accumulate(gain))
    return float(omega[np.argmax(ended) if ended.any() else -1])
