"""The anti-windup of a scheduled controller: the design of `observer.py` on a grid of operating points."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Real, format_point
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.grid import Grid
from lpvctrl.controller.roots import zeros_and_poles
from lpvctrl.controller.running.matrix import MatrixObserver, scales_and_rates
from lpvctrl.controller.running.observer import AT_ONCE, Observer
from lpvctrl.controller.running.single_loop import SingleLoopObserver
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.errors import DataError, warn

#: The grid is made finer where the gains between its nodes are not stable, up to so many times and nodes.
_REFINEMENTS = 8
_MOST_NODES = 400

#: Offsets fade at this share of the slowest rate, since the loop must reject that as a disturbance. Those that
#: only `track` fills fade by at most the second share a sample, which also serves a controller without any lag.
FADING = 0.25
_MOST_FADING = 0.01


@final
class AntiWindup:
    """The gains that correct a controller's states, for the distances `travel` between its limits.

    With more actuators than integrators, one limited actuator would hold back an integrator that the free ones
    still need, and leave a steady error. So each actuator has an offset, which takes up what the integrators
    cannot. It also takes what they cannot hold of a u that is tracked.

    Attributes
    ----------
    grid : Grid
    gains : ndarray, shape (nodes, order + n_u, n_u)
        What u − demand adds to the states and then to the offsets.
    has_spare_inputs : bool
        Whether it adds anything to the offsets.
    travel : ndarray, shape (n_u,)
    """

    def __init__(self, controller: ScheduledController, travel: Real, tracking_time: float | None) -> None:
        param = controller.param
        self._controller = controller
        self._tracking_time = tracking_time
        self._integrated = param.integrated_errors
        self._driven = param.pattern[:, self._integrated].any(axis=1)
        self.has_spare_inputs = bool(self._driven.sum() > self._integrated.sum())
        self.grid = Grid.over(controller.span() if controller.is_scheduled else None, param.scheduling)
        self._scale = scales_and_rates(param, self._values(self.grid.nodes), self.has_spare_inputs)[0]
        self.travel = with_open_sides(travel, self._scale)

        # The outer error of a cascade passes all its elements, so that is a single loop with the same states.
        self._by_pairing = param.shape == (1, 1) or (param.network is not None and param.network.cascade)
        self.gains = self._design()
        for _ in range(_REFINEMENTS if self.grid.axes else 0):
            # No grid is fine enough where an unstable pole is cancelled, but no loop is stable there either.
            finer = self.grid.through(self._unstable_centres())
            if self._unbounded is not None or not len(self.grid.nodes) < len(finer.nodes) <= _MOST_NODES:
                break
            self.grid = finer
            self.gains = self._design()

    def require_sound(self) -> None:
        """Refuse gains that cannot serve at a limit. Tracking can do without them."""
        controller = self._controller
        if self._unbounded is not None:
            raise unbounded(self._unbounded)
        lacks_range = controller.is_scheduled and not self.grid.axes
        if lacks_range and (controller.param.shape != (1, 1) or controller.v[1:].any()):
            warn_of_no_range()

    @cached_property
    def fade(self) -> float:
        """The share by which the offsets fade in a sample, or in a second in continuous time."""
        slowest = [observer.rates.min() for observer, _ in self._observers(self.grid.nodes) if observer.rates.size]
        rate = FADING * float(np.median(slowest or [math.inf]))
        if not self._controller.dt:
            return rate
        fade = -math.expm1(-rate * self._controller.dt)
        return fade if self.has_spare_inputs else min(fade, _MOST_FADING)

    @cached_property
    def resting(self) -> Real:
        """The states of `Observer.resting` at each node, shape ``(nodes, order, n_y + n_u)``."""
        order = self._controller.param.order
        found = []
        for gains, (observer, spare) in zip(self.gains, self._observers(self.grid.nodes), strict=True):
            states = observer.resting(own_gain(gains, spare, self.travel))[:order]
            # The integrators that complete the controller have inputs of their own, which stay zero.
            found.append(np.delete(states, self._integrated.size + np.arange(spare.shape[1]), axis=1))
        return np.array(found)

    def _design(self) -> Real:
        """The gains at the nodes. Where none is found they are zero, and `require_sound` objects."""
        self._unbounded: str | None = None
        order = self._controller.param.order
        gains = []
        for point, (observer, spare) in zip(self.grid.nodes, self._observers(self.grid.nodes), strict=True):
            try:
                gain = observer.gain()
            except (np.linalg.LinAlgError, ValueError):
                gain = None
            if gain is None or not observer.is_stable(gain):
                if self._by_pairing:
                    # Placing a dozen unstable poles is too sensitive to rounding, but a Kalman gain is not.
                    self._by_pairing = False
                    return self._design()
                self._unbounded = f" at {format_point(point)}" if self.grid.axes else ""
                gain = np.zeros(observer.model.c.T.shape)
            gains.append(np.vstack([gain[:order], spare @ gain[order:]]))
        return np.array(gains)

    def _unstable_centres(self) -> Real:
        """The centres of the cells in which the interpolated gain would let a state grow."""
        centres = self.grid.centres
        unstable = [
            not observer.is_stable(own_gain(self.grid.at(self.gains, centre), spare, self.travel))
            for centre, (observer, spare) in zip(centres, self._observers(centres), strict=True)
        ]
        return centres[unstable]

    def _values(self, points: Real) -> Real:
        """The controller's coefficients at points of the grid; without axes, the first row of its table."""
        return self._controller.values_at(points) if self.grid.axes else self._controller.table[:1]

    def _observers(self, points: Real) -> Iterator[tuple[Observer, Real]]:
        """For each point the design, and the directions of u that the controller's integrators cannot reach."""
        param = self._controller.param
        table = self._values(points)
        given = None if self._tracking_time is None else 1 / max(self._tracking_time, param.dt / AT_ONCE)
        if self._by_pairing:
            for values in table:
                zeros, poles = zeros_and_poles(param, values)
                yield SingleLoopObserver(param.frozen(values), zeros, poles, given), np.zeros((1, 0))
            return
        _, rates, winding = scales_and_rates(param, table, self.has_spare_inputs)
        if given is not None:
            rates[:] = given
        for values, own, entries in zip(table, rates, winding, strict=True):
            spare = self._spare_directions(values)
            yield MatrixObserver(completed(param.frozen(values), spare), self._scale, own, entries), spare

    def _spare_directions(self, values: Real) -> Real:
        param = self._controller.param
        if not self.has_spare_inputs:
            return np.zeros((param.shape[0], 0))
        at_rest = np.array([1.0 if param.dt else 0.0], dtype=complex)
        n_k, d_k = np.vsplit(param.stacked_factors(values[None], at_rest)[..., 0, 0].real, [param.shape[0]])
        # The integrators hold u = N_K ξ for each ξ that needs no error, so that D_K ξ = 0.
        others = d_k[~self._integrated]
        steady = n_k @ np.linalg.svd(others)[2][len(others) :].T
        directions = np.linalg.svd((steady / self.travel[:, None])[self._driven])[0]
        return np.asarray(np.diag(self.travel)[:, self._driven] @ directions[:, steady.shape[1] :])


def with_open_sides(travel: Real, scale: Real) -> Real:
    """`travel`, with an actuator that has an open side as roomy, for its `scale`, as the roomiest other."""
    bounded = np.isfinite(travel)
    roomiest = (travel / scale)[bounded].max() if bounded.any() else 1.0
    return np.where(bounded, travel, roomiest * scale)


def completed(model: Matrices, spare: Real) -> Matrices:
    """`model` with an integrator in each of the `spare` directions of u. Their outputs are the offsets."""
    count = spare.shape[1]
    return Matrices(
        scipy.linalg.block_diag(model.a, np.eye(count) * bool(model.dt)),
        scipy.linalg.block_diag(model.b, np.eye(count)),
        np.hstack([model.c, spare]),
        np.hstack([model.d, np.zeros_like(spare)]),
        model.dt,
    )


def own_gain(gains: Real, spare: Real, travel: Real) -> Real:
    """A row of `gains` in the states of the completed model. In units of the `travel`, `spare` is orthonormal."""
    of_states, of_offsets = np.split(gains, [len(gains) - len(travel)])
    return np.vstack([of_states, (spare / travel[:, None]).T @ (of_offsets / travel[:, None])])


def unbounded(where: str) -> DataError:
    """The error for a controller that no gain makes stable at a limit."""
    return DataError(
        f"No anti-windup was found that keeps the controller's states bounded{where}: an unstable pole of D_K is "
        "cancelled by N_K, or nearly so. Check the loop with verify, design with stable=True, or pass "
        "anti_windup=False."
    )


def warn_of_no_range() -> None:
    """Warn that the gains of a scheduled controller cannot follow p."""
    warn(
        "The controller has no p_range, so its anti-windup is designed for the first row of w and v only. "
        "Give p_range to param.controller."
    )
