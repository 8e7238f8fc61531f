"""The closed loop as a function of the operating point, as it really runs."""

import copy
import math
from typing import Any, final

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Index, Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.scheduling import PiecewiseLinearScheduling
from lpvctrl.errors import DataError
from lpvctrl.rate.plant import Model, WeightedPlant, Wiring, closed


@final
class MovingLoop:
    """A weighted plant and a controller, whose states are stacked in that order.

    It starts without a channel, and so without inputs and outputs; `weighted` gives it those. A `general` model
    has more signals than the controller, which closes its last ones.

    Both time bases share one form: the state x changes at the rate Δ x + Γ w, where [Δ, Γ] is [A, B] in continuous
    time and [A − I, B]/dt in discrete time. So nothing that follows degenerates at a high sample rate.

    A *place* is an operating point in units that make each range [−1, 1], without the variables that are fixed.

    Attributes
    ----------
    pace : ndarray, shape (k,)
        How fast each coordinate of a place moves at a rate of 1.
    any_rate : float
        The rate at which p crosses its whole range in one sample; infinite in continuous time.
    """

    def __init__(
        self, model: Any, controller: Any, span: Real, relative_rates: Real, general: bool = False
    ) -> None:
        self.controller = controller
        self.span = span
        self.relative_rates = relative_rates
        self._moving = span[:, 1] > span[:, 0]
        self._middle = span.mean(axis=1)[self._moving]
        self._half = np.ptp(span, axis=1)[self._moving] / 2
        self.pace: Real = relative_rates[self._moving] / self._half
        self.scheduled = isinstance(controller, LPVController) and controller.is_scheduled
        self.clamp = controller.p_range if self.scheduled else None

        timed = isinstance(controller, LPVController) or (lti.is_model(controller) and controller.dt is not None)
        self.model = Model(model, span, lti.timebase(controller, "the controller") if timed else None)
        self.dt = self.model.dt
        self.any_rate = 2 / (self.pace.min() * self.dt) if self.dt else math.inf

        whole = self.model.first.d.shape
        self._known: dict[bytes, lti.Matrices] = {}
        if controller is None:
            self._fixed = lti.Matrices.gain(np.zeros((0, 0) if general else whole[::-1]), self.dt)
        else:
            self._fixed = self._evaluated(span[:, 0])
        inner = self._fixed.d.T.shape
        if not (np.less(inner, whole).all() if general else inner == whole):
            remedy = "'zw' needs the whole plant, from (w, u) to (z, y)" if general else "Pass this plant's own"
            raise DataError(
                f"The model has {whole[0]} output(s) and {whole[1]} input(s), but the controller takes {inner[0]} "
                f"error(s) and gives {inner[1]} input(s). {remedy}."
            )
        self.plant = WeightedPlant(self.model, inner)
        self.plant_states = len(self.model.first.a)
        self.n_states = self.plant_states + len(self._fixed.a)

    def weighted(self, plant: WeightedPlant) -> "MovingLoop":
        """The same loop round another weighting of its `model`."""
        loop = copy.copy(self)
        loop.plant = plant
        loop.n_states = len(plant.at(self.span[:, 0]).a) + len(self._fixed.a)
        return loop

    @property
    def loop_states(self) -> Index:
        """Which states are the model's and the controller's. Those of weights have no part in stability."""
        return np.r_[: self.plant_states, self.n_states - len(self._fixed.a) : self.n_states]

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

    def systems(self, places: Real) -> Real:
        """[[Δ, Γ], [C, D]] at each place, shape ``(n, n_states + outputs, n_states + inputs)``."""
        return np.array([packed(self.closed(point)) for point in self.points(places)])

    def closed(self, point: Real) -> lti.Matrices:
        """The frozen loop from w to z at an operating point."""
        return closed(self.plant.at(point), self._controller(point), point)

    def unweighted(self, point: Real) -> lti.Matrices:
        """The frozen loop from what is added to the model's inputs and r, to the model's outputs and u."""
        g = self.model.at(point)
        inner = self.plant.inner
        return closed(Wiring.every(g.d.shape, inner).around(g, inner), self._controller(point), point)

    def _controller(self, point: Real) -> lti.Matrices:
        if not self.scheduled:
            return self._fixed
        if point.tobytes() not in self._known:
            self._known[point.tobytes()] = self._evaluated(point)
        return self._known[point.tobytes()]

    def _evaluated(self, point: Real) -> lti.Matrices:
        if not isinstance(self.controller, LPVController):
            return lti.matrices(self.controller, "the controller", self.dt, siso=False)
        return self.controller.matrices(point if self.clamp is None else np.clip(point, *self.clamp.T))


def packed(system: lti.Matrices) -> Real:
    """A system as the one matrix [[Δ, Γ], [C, D]]."""
    n = len(system.a)
    whole = np.vstack([np.hstack([system.a, system.b]), np.hstack([system.c, system.d])])
    if system.dt:
        whole[:n] = (whole[:n] - np.eye(n, whole.shape[1])) / system.dt
    return whole


def parts(systems: Real, n_states: int) -> tuple[Real, Real, Real, Real]:
    """Δ, Γ, C and D of `packed` systems."""
    top = systems[..., :n_states, :]
    bottom = systems[..., n_states:, :]
    return top[..., :n_states], top[..., n_states:], bottom[..., :n_states], bottom[..., n_states:]


def tustin_image(systems: Real, n_states: int, dt: float) -> tuple[Real, Real, Real, Real]:
    """Continuous systems with the same responses: at ν, that of the loop at ω, where ν·dt/2 = tan(ω·dt/2)."""
    a, b, c, d = parts(systems, n_states)
    inverse = np.linalg.inv(np.eye(n_states) + dt / 2 * a)
    return inverse @ a, inverse @ b, c @ inverse, d - dt / 2 * c @ inverse @ b


def growth_rates(generators: Real, dt: float) -> Real:
    """The exponent in 1/s of the least stable pole of each frozen loop; negative if it is stable."""
    poles = np.linalg.eigvals(generators)
    if not dt:
        return np.asarray(poles.real.max(axis=-1, initial=-np.inf))
    excess = (2 * poles.real + dt * np.abs(poles) ** 2).max(axis=-1, initial=-np.inf) * dt  # |z|² − 1
    return np.asarray(np.log1p(np.maximum(excess, np.finfo(float).eps - 1)) / (2 * dt))
