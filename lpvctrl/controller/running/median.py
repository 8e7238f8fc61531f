"""The anti-windup rule "median", which controller files of versions 1 and 2 imply.

Its rates are the same all over the range. Stored controllers run with it, so what it computes must never change.
"""

import itertools
import math
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Real, format_point
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.controller_set import LinearStep
from lpvctrl.controller.running.antiwindup import (
    FADING,
    completed,
    own_gain,
    unbounded,
    warn_of_no_range,
    with_open_sides,
)
from lpvctrl.controller.running.matrix import DEADBEAT, MatrixObserver, gain_over, rates_of, scales_of
from lpvctrl.controller.running.recovery import recovery_filter, tracking_filter
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.controller.span import spread
from lpvctrl.errors import warn

#: The number of points, besides the corners of the range, at which the gains of a matrix are checked.
_CHECKS = 128

#: A value that is zero but for rounding, as a share of its kind.
_NEGLIGIBLE = 1e-12

#: An integral gain under this share of its median is too weak to discharge what a limit leaves in the integrator.
_WEAK = 0.05


@final
@dataclass(frozen=True, eq=False)
class Nearest:
    """Points of shape ``(n, n_p)``, of which the nearest counts. `weights` scale each variable in the distance."""

    points: Real
    weights: Real

    def at(self, table: Real, p: Real) -> Real:
        """The row of `table` for the operating point `p`."""
        if len(table) == 1:
            return np.asarray(table[0])
        return np.asarray(table[np.argmin((((p - self.points) * self.weights) ** 2).sum(axis=1))])


@final
class MedianAntiWindup:
    """What the control law needs for this rule, with the attributes of `AntiWindup`.

    A single loop gains the states m of the filter in `recovery.py`, and its gain is then the same at every p.
    A matrix has the Kalman gain of `matrix.py`, for the rates of its root-mean-square gain over the range.

    Attributes
    ----------
    added : ndarray, shape (order + len(m) + n_u, len(m))
        What m adds to the next states, to the next m and to the demand.
    """

    def __init__(self, controller: ScheduledController, travel: Real, tracking_time: float | None) -> None:
        param = controller.param
        structure = param.structure
        self._controller = controller
        self._points = controller.design_points()
        self._table = controller.table[:1] if self._points is None else controller.values_at(self._points)
        self._at_rest = np.array([1.0 if param.dt else 0.0], dtype=complex)
        fixed = structure.fixed_denominator
        has_zero_at_rest = abs(fixed(self._at_rest).item()) <= _NEGLIGIBLE * abs(fixed.d.item())
        self._integrating = structure.integrators > 0 or has_zero_at_rest
        self.has_spare_inputs = self._integrating and param.shape[0] > param.shape[1]

        poles = np.abs(structure.poles)
        omega, gain = gain_over(param, self._table, structure.corner, poles.max(initial=structure.corner))
        typical = np.sqrt(np.mean(gain**2, axis=0))
        self._scale, self._columns = scales_of(typical)
        self._rates = rates_of(omega, typical / self._columns, self.has_spare_inputs)
        if tracking_time is not None:
            self._rates[:] = 1 / max(tracking_time, param.dt / DEADBEAT)
        rate = FADING * float(self._rates.min())
        self.fade = -math.expm1(-rate * param.dt) if param.dt else rate
        self.travel = with_open_sides(travel, self._scale)

        self.grid = Nearest(np.zeros((1, 1)), np.ones(1))
        if structure.is_single_loop:
            self.added, self.gains = self._single_loop(tracking_time)
        else:
            self.added = np.zeros((param.order + param.shape[0], 0))
            self.gains = self._matrix()
        self._warn_if_restless()

    def extended(self, linear: LinearStep) -> LinearStep:
        """The `linear` step of the controller, with m after its states."""
        order = self._controller.param.order
        count = self.added.shape[1]

        def step(x: Real, e: Real) -> tuple[Real, Real]:
            following, u = linear(x[:order], e)
            added = self.added.dot(x[order:])
            added[:order] += following
            return added[: order + count], u + added[order + count :]

        return step if count else linear

    def _single_loop(self, tracking_time: float | None) -> tuple[Real, Real]:
        """`added` and `gains`."""
        param = self._controller.param
        parts = param.structure.realization
        if tracking_time is None:
            recovery = recovery_filter(param, self._table)
        else:
            recovery = tracking_filter(tracking_time, param.dt)
        # This gain gives the states the output of the inverted denominator that would have made the limited u.
        q = parts.columns[2]
        driving = parts.update[:, q] / parts.output[:, q]
        added = np.vstack([-driving @ recovery.c, recovery.a, -recovery.c])
        return added, np.vstack([driving, -recovery.b, [[0.0]]])[None]

    def _matrix(self) -> Real:
        """Gains at the design points, and at each further point checked where the nearest one is not stable."""
        controller = self._controller
        span = controller.span()
        gains = np.array([self._designed(values) for values in self._table])
        if controller.is_scheduled and span is None:
            warn_of_no_range()
        if self._points is None or span is None or len(gains) == 1:
            return gains
        widths = span[:, 1] - span[:, 0]
        self.grid = Nearest(self._points, 1 / np.where(widths > 0, widths, 1))
        checks = np.vstack([spread(span, _CHECKS), list(itertools.product(*span))])
        table = controller.values_at(checks)
        observers = [self._observer(values) for values in table]
        # A new gain also takes over from others, so all points are checked again.
        count = 0
        while count < len(gains):
            count = len(gains)
            for point, values, (observer, spare) in zip(checks, table, observers, strict=True):
                if observer.is_stable(own_gain(self.grid.at(gains, point), spare, self.travel)):
                    continue
                if (self.grid.points == point).all(axis=1).any():
                    raise unbounded(f" at {format_point(point)}")
                gains = np.vstack([gains, self._designed(values)[None]])
                self.grid = Nearest(np.vstack([self.grid.points, point]), self.grid.weights)
        return gains

    def _designed(self, values: Real) -> Real:
        order = self._controller.param.order
        observer, spare = self._observer(values)
        if not order:
            return np.zeros((len(spare), len(spare)))
        try:
            gain = observer.kalman_gain(self._rates)
        except (np.linalg.LinAlgError, ValueError):
            raise unbounded("") from None
        if not observer.is_stable(gain):
            raise unbounded("")
        return np.vstack([gain[:order], spare @ gain[order:]])

    def _observer(self, values: Real) -> tuple[MatrixObserver, Real]:
        """The controller with m and its offsets, and the directions of u that its integrators cannot reach."""
        param = self._controller.param
        n_u, n_y = param.shape
        spare = np.zeros((n_u, 0))
        if self.has_spare_inputs:
            directions = np.linalg.svd(self._steady(values) / self.travel[:, None])[0]
            spare = self.travel[:, None] * directions[:, n_y:]
        model = param.frozen(values)
        count = self.added.shape[1]
        a_and_c = np.hstack([np.vstack([model.a, np.zeros((count, param.order)), model.c]), self.added])
        b = np.vstack([model.b, np.zeros((count, n_y))])
        model = Matrices(a_and_c[:-n_u], b, a_and_c[-n_u:], model.d, model.dt)
        return MatrixObserver(completed(model, spare), self._scale, self._rates), spare

    def _steady(self, values: Real) -> Real:
        """N_K at the frequency 0, for errors of a like size."""
        param = self._controller.param
        return param.stacked_factors(values[None], self._at_rest)[: param.shape[0], :, 0, 0].real / self._columns

    def _warn_if_restless(self) -> None:
        """Warn where u could stay at a limit, or keep swinging, after the error has gone."""
        steady = np.array([self._steady(values) for values in self._table])
        sizes = np.linalg.svd(steady / self._scale[:, None], compute_uv=False)
        weak = sizes < _WEAK * np.median(sizes, axis=0) - _NEGLIGIBLE * sizes.max()
        points = np.zeros((1, 1)) if self._points is None else self._points
        for point, values, is_weak in zip(points, self._table, weak.any(axis=1), strict=True):
            observer, spare = self._observer(values)
            gain = own_gain(self.grid.at(self.gains, point), spare, self.travel)
            if self._integrating and is_weak:
                fault = "stay at the opposite limit, since the integral gain nearly vanishes"
            elif observer.is_stable(0 * gain) and observer.swings(gain):
                fault = "keep swinging between its limits with no error"
            else:
                continue
            where = f" at {format_point(point)}" if len(points) > 1 else ""
            warn(
                "This controller has the anti-windup rule 'median', as files of versions 1 and 2 do. After "
                f"saturating{where}, u can {fault}. Use controller.with_anti_windup_rule('local'), simulate "
                "it and save it."
            )
            return
