"""The gain with which the states of a MIMO controller follow its limited outputs.

At a limit the states get the correction L (u − demand), which makes the controller an observer of itself
(Åström and Rundqwist, 1989). If A − L C is stable they stay bounded, whatever the poles and zeros of K are.

L is a Kalman gain. Its process noise is shaped so that, for each actuator, the poles below a tracking rate move
up to about that rate, and faster ones, which make the phase lead, stay near where they are. For a matrix PI
that is back-calculation on each actuator's own integrator.
"""

import itertools
from dataclasses import dataclass
from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Complex, Real, format_point
from lpvctrl.common.lti import Matrices, s_plane
from lpvctrl.controller.running.tracking import Tracking
from lpvctrl.controller.scheduled import ScheduledController, spread
from lpvctrl.errors import DataError

#: The noise is shaped this far from the real axis of the s-plane, in radians: away from lightly damped poles,
#: from real unstable ones, and from the point where the slopes of integral and derivative action cancel.
_ANGLE = np.pi / 3
#: Directions of K weaker than this share of the strongest count as absent.
_WEAKEST = 1e-9
#: The design treats a pole on the stability boundary as stable by this share of the slowest tracking rate. The
#: Riccati equation then has a solution even if such a pole is cancelled.
_LEAK = 1e-4
#: The number of points, besides the corners of the range, at which the gains are checked.
_CHECKS = 128


@final
@dataclass(frozen=True, eq=False)
class ObserverGains:
    """Gains of shape ``(n, states, n_u)`` for points of shape ``(n, n_p)``; the nearest point's gain is used.

    `weights` scale each variable of p in that distance.
    """

    points: Real
    weights: Real
    gains: Real

    def at(self, p: Real) -> Real:
        """The gain for the operating point `p`."""
        if len(self.gains) == 1:
            return np.asarray(self.gains[0])
        return np.asarray(self.gains[np.argmin((((p - self.points) * self.weights) ** 2).sum(axis=1))])


def observer_gains(controller: ScheduledController, tracking: Tracking) -> ObserverGains:
    """Gains at the design points, and at each further point checked where the nearest one is not stable."""
    points, span = controller.design_points(), controller.span()
    gains = [_Observer(controller, tracking, w, v).gain() for w, v in zip(*controller.typical(), strict=True)]
    if points is None or span is None or len(gains) == 1:
        return ObserverGains(np.zeros((1, 1)), np.ones(1), np.array(gains))
    widths = span[:, 1] - span[:, 0]
    table = ObserverGains(points, 1 / np.where(widths > 0, widths, 1), np.array(gains))
    checks = np.vstack([spread(span, _CHECKS), list(itertools.product(*span))])
    observers = [_Observer(controller, tracking, w, v) for w, v in zip(*controller.tables_at(checks), strict=True)]
    size = 0
    while size < len(table.gains):  # a new gain also takes over from others, so check again
        size = len(table.gains)
        for point, observer in zip(checks, observers, strict=True):
            if observer.is_stable(table.at(point)):
                continue
            if (table.points == point).all(axis=1).any():
                raise _undetectable(f" at {format_point(point)}")
            gain = observer.gain()[None]
            table = ObserverGains(np.vstack([table.points, point]), table.weights, np.vstack([table.gains, gain]))
    return table


@final
class _Observer:
    """The design at one operating point.

    A controller with fewer integrators than actuators is completed by an integrator in each direction of u
    that its own cannot reach. Their outputs are the offsets of `antiwindup.MatrixAntiWindup`.
    """

    def __init__(self, controller: ScheduledController, tracking: Tracking, w: Real, v: Real) -> None:
        structure, dt = controller.param.structure, controller.dt
        model = structure.frozen(w, v)
        self._tracking, self._order = tracking, len(model.a)
        self._spare: Real = np.zeros((0, 0))
        if structure.has_spare_inputs:
            steady = (w @ structure.regressors(np.array([1.0 if dt else 0.0], dtype=complex))[0][:, 0]).real
            basis = np.linalg.svd(steady * tracking.error_scale / tracking.travel[:, None])[0]
            self._spare = tracking.travel[:, None] * basis[:, structure.shape[1] :]
            count = self._spare.shape[1]
            model = Matrices(
                scipy.linalg.block_diag(model.a, np.eye(count) * bool(dt)),
                scipy.linalg.block_diag(model.b, np.eye(count)),
                np.hstack([model.c, self._spare]),
                np.hstack([model.d, np.zeros_like(self._spare)]),
                dt,
            )
        self._model = model
        self._leak = _LEAK * min(tracking.rates.min(), 1 / dt if dt else np.inf)

    def gain(self) -> Real:
        """L, with one row for each of the controller's states and then for each offset."""
        model, scale = self._model, self._tracking.input_scale
        if not len(model.a):
            return np.zeros((0, len(scale)))
        try:
            noise = np.column_stack([self._noise(i) for i in range(len(scale))])
            gain = _kalman_gain(model, model.c / scale[:, None], np.hstack([noise.real, noise.imag]), self._leak)
        except (np.linalg.LinAlgError, ValueError):
            raise _undetectable("") from None
        gain = np.vstack([gain[: self._order], self._spare @ gain[self._order :]]) / scale
        if not self.is_stable(gain):
            raise _undetectable("")
        return gain

    def is_stable(self, gain: Real) -> bool:
        """Whether no state grows exponentially while all actuators are limited."""
        model = self._model
        if self._spare.size:
            travel = self._tracking.travel[:, None]
            gain = np.vstack([gain[: self._order], (self._spare / travel).T @ (gain[self._order :] / travel)])
        poles = np.linalg.eigvals(model.a - gain @ model.c).astype(complex)
        return bool(np.all(s_plane(poles, model.dt).real < self._leak))

    def _noise(self, actuator: int) -> Complex:
        """The noise on the states that moves this actuator alone, and is as large as its scale at its rate.

        It is an error filtered by (x − A)⁻¹, which passes the modes slower than x and weakens the others.
        """
        model, scale, dt = self._model, self._tracking.input_scale, self._model.dt
        rate = self._tracking.rates[actuator]
        s = np.exp(1j * _ANGLE) * (min(rate, 1 / dt) if dt else rate)
        x = np.exp(s * dt) if dt else s
        shifted = x * np.eye(len(model.a)) - model.a
        filtered = np.linalg.solve(shifted, model.b)
        effect = model.c @ np.linalg.solve(shifted, filtered) / scale[:, None]
        sizes = np.linalg.norm(effect, axis=0)
        sizes[sizes == 0] = 1
        # In discrete time this factor puts an integrator's pole at exp(−rate·dt) exactly.
        factor = 2 * np.sinh(rate * dt / 2) / abs(x - 1) if dt else 1.0
        return np.asarray(factor * filtered / sizes @ np.linalg.pinv(effect / sizes, _WEAKEST)[:, actuator])


def _kalman_gain(model: Matrices, c: Real, noise: Real, leak: float) -> Real:
    """The predictor's gain for the outputs `c` with unit noise, and process noise that enters by `noise`."""
    unit = np.eye(len(c))
    if model.dt:
        a = model.a * np.exp(-leak * model.dt)
        covariance = scipy.linalg.solve_discrete_are(a.T, c.T, noise @ noise.T, unit)
        return np.asarray(model.a @ covariance @ c.T @ np.linalg.inv(c @ covariance @ c.T + unit))
    a = model.a - leak * np.eye(len(model.a))
    return np.asarray(scipy.linalg.solve_continuous_are(a.T, c.T, noise @ noise.T, unit) @ c.T)


def _undetectable(where: str) -> DataError:
    return DataError(
        f"No anti-windup was found that keeps the controller's states bounded{where}: an unstable pole of D_K is "
        "cancelled by N_K, or nearly so. Check the loop with verify, design with stable=True, or pass "
        "anti_windup=False."
    )
