"""The closed loop as a function of the operating point, as it really runs."""

import math
from typing import Any, final

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Real, format_point, same_timebase
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.scheduling import PiecewiseLinearScheduling
from lpvctrl.data.plant import LPVPlant
from lpvctrl.errors import DataError


@final
class MovingLoop:
    """The free motion of plant and controller, whose states are stacked in that order.

    Both time bases share one form: the state x changes at the rate Δ x, where Δ is A in continuous time and
    (A − I)/dt in discrete time. So nothing that follows degenerates at a high sample rate.

    A *place* is an operating point in units that make each range [−1, 1], without the variables that are fixed.

    Attributes
    ----------
    pace : ndarray, shape (k,)
        How fast each coordinate of a place moves at a rate of 1.
    any_rate : float
        The rate at which p crosses its whole range in one sample; infinite in continuous time.
    """

    def __init__(self, model: LPVPlant, controller: Any, span: Real, relative_rates: Real) -> None:
        self.model, self.controller, self.span = model, controller, span
        self._moving = span[:, 1] > span[:, 0]
        self._middle, self._half = span.mean(axis=1)[self._moving], np.ptp(span, axis=1)[self._moving] / 2
        self.pace: Real = relative_rates[self._moving] / self._half
        self.scheduled = isinstance(controller, LPVController) and controller.is_scheduled
        self.clamp = controller.p_range if self.scheduled else None

        first = span[:, 0]
        system, self._polynomial = model.exact(first)
        timed = isinstance(controller, LPVController) or (lti.is_model(controller) and controller.dt is not None)
        self.dt = lti.timebase(controller if timed else system, "the controller" if timed else "the model", 0.0)
        self.held = bool(self.dt) and system.dt == 0
        self.any_rate = 2 / (self.pace.min() * self.dt) if self.dt else math.inf

        self._first = self._plant(first)
        self._fixed = self._controller(first)
        self.plant_states, self.n_outputs = len(self._first.a), len(self._first.c)
        self.n_states = self.plant_states + len(self._fixed.a)
        #: Whether a transfer function was seen to change with p, so that its states were chosen here.
        self.chose_states = False
        if self._fixed.d.shape != self._first.d.T.shape:
            raise DataError(
                "The model has {} output(s) and {} input(s), but the controller takes {} error(s) and gives {} "
                "input(s). Pass the controller of this plant.".format(*self._first.d.shape, *self._fixed.d.T.shape)
            )

    def points(self, places: Real) -> Real:
        """The operating points, shape ``(n, n_p)``, of places of shape ``(n, k)``."""
        points = np.tile(self.span[:, 0], (len(places), 1))
        points[:, self._moving] = self._middle + places * self._half
        return np.clip(points, *self.span.T)

    def places(self, points: Real) -> Real:
        """The places of operating points."""
        return np.asarray((points[:, self._moving] - self._middle) / self._half)

    def breaks(self, points: Real) -> list[Real]:
        """For each coordinate of a place, its values at `points` and wherever the controller has a known kink."""
        known = [list(column) for column in points.T]
        sources = [] if self.clamp is None else [self.clamp]
        if self.scheduled and isinstance(self.controller.param.scheduling, PiecewiseLinearScheduling):
            sources.append(self.controller.param.scheduling.knots)
        for source in sources:
            for values, more in zip(known, source, strict=True):
                values.extend(more)
        moving = [np.array(values) for values, moves in zip(known, self._moving, strict=True) if moves]
        return [np.clip((v - m) / h, -1, 1) for v, m, h in zip(moving, self._middle, self._half, strict=True)]

    def generators(self, places: Real) -> Real:
        """Δ at each place, shape ``(n, n_states, n_states)``."""
        a = np.array([self.closed(point).a for point in self.points(places)])
        return (a - np.eye(self.n_states)) / self.dt if self.dt else a

    def closed(self, point: Real) -> lti.Matrices:
        """The frozen loop at an operating point, without inputs and with y and then u as its outputs."""
        g = self._plant(point)
        k = self._controller(point) if self.scheduled else self._fixed
        if g.b.shape != self._first.b.shape or g.c.shape != self._first.c.shape:
            raise DataError(
                f"The model has {len(g.a)} state(s) at {format_point(point)} but {self.plant_states} at "
                f"{format_point(self.span[:, 0])}, or other inputs or outputs. Return a StateSpace with the same "
                "states and signals at every point."
            )
        if self._polynomial and len(g.a) and not self.chose_states:
            self.chose_states = not all(np.array_equal(getattr(g, m), getattr(self._first, m)) for m in "acd")
        u = np.hstack([-k.d @ g.c, k.c])
        if g.d.any():
            lti.require_well_posed(g, k, point)
            u = np.linalg.solve(np.eye(len(k.d)) + k.d @ g.d, u)
        n, y = self.plant_states, g.d @ u
        y[:, :n] += g.c
        a = np.vstack([g.b @ u, -k.b @ y])
        a[:n, :n] += g.a
        a[n:, n:] += k.a
        c = np.vstack([y, u])
        return lti.Matrices(a, np.zeros((len(a), 0)), c, np.zeros((len(c), 0)), self.dt)

    def _plant(self, point: Real) -> lti.Matrices:
        system, name = self.model.exact(point)[0], f"the model at {format_point(point)}"
        plant = lti.matrices(system, name, self.dt if getattr(system, "dt", 0) is None else None, siso=False)
        if self.held and not plant.dt:
            return lti.sampled(plant, self.dt)
        if len(plant.a):
            same_timebase(plant.dt, name, self.dt, "the rest of the loop")
        return plant

    def _controller(self, point: Real) -> lti.Matrices:
        if self.controller is None:
            return lti.Matrices.gain(np.zeros(self._first.d.T.shape), self.dt)
        if not isinstance(self.controller, LPVController):
            return lti.matrices(self.controller, "the controller", self.dt, siso=False)
        return self.controller.matrices(point if self.clamp is None else np.clip(point, *self.clamp.T))


def growth_rates(generators: Real, dt: float) -> Real:
    """The exponent in 1/s of the least stable pole of each frozen loop; negative if it is stable."""
    poles = np.linalg.eigvals(generators)
    if not dt:
        return np.asarray(poles.real.max(axis=-1))
    excess = (2 * poles.real + dt * np.abs(poles) ** 2).max(axis=-1) * dt  # |z|² − 1
    return np.asarray(np.log1p(np.maximum(excess, np.finfo(float).eps - 1)) / (2 * dt))
