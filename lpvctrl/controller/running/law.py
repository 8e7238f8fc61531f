"""The control law as a pure function of its state: clamping, limits and anti-windup round the realisation."""

import math
from typing import Any, NamedTuple, final

import control as ct
import numpy as np

from lpvctrl.common.checks import Flags, Real, flag, positive_number, whole_number
from lpvctrl.controller.realization import Coefficients
from lpvctrl.controller.running.antiwindup import (
    AntiWindup,
    MatrixAntiWindup,
    NoAntiWindup,
    Sample,
    SingleLoopAntiWindup,
)
from lpvctrl.controller.running.arguments import actuator_limits, real_values
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.errors import DataError


@final
class Step(NamedTuple):
    """What one evaluation of a `ControlLaw` gives; `u` and `saturated` have shape ``(n_u,)``."""

    state: Real
    u: Real
    saturated: Flags
    clamped: bool = False
    fault: bool = False


@final
class ControlLaw:
    """What the runtime, the nlsys, the simulation and the C code all compute.

    The arguments are those of `LPVController.runtime`. The state is that of the realisation, then the
    anti-windup's memory and, in discrete time, the last output. Signals are vectors, also for a single loop.
    """

    def __init__(
        self,
        controller: ScheduledController,
        limits: Any = None,
        anti_windup: bool = True,
        tracking_time: float | None = None,
        clamp: bool = True,
    ) -> None:
        anti_windup, clamp = flag(anti_windup, "anti_windup"), flag(clamp, "clamp")
        self.controller, self.dt, self.structure = controller, controller.dt, controller.param.structure
        self.parts, (self.n_u, self.n_y) = self.structure.realization, self.structure.shape
        self.low, self.high = actuator_limits(limits, self.n_u)
        self.limited = bool(np.isfinite([self.low, self.high]).any())
        self.scheduled = len(controller.w) > 1
        self.p_range = controller.p_range if clamp and self.scheduled else None
        self.n_p = controller.variable_count()
        self.anti_windup = self._anti_windup(anti_windup and self.limited, tracking_time)
        self.order = len(self.parts.update)
        self.n_states = self.order + self.anti_windup.size + (self.n_u if self.dt else 0)
        self._tables = [table.reshape(len(table), -1) for table in controller.tables]
        self._unknown = np.zeros(self.n_y + self.n_u)
        self._cached: tuple[bytes, Coefficients] | None = None

    def __call__(self, state: Real, e: Real, p: Real) -> Step:
        """The output, and the next state or its rate; `e` has shape ``(n_y,)`` and `p` shape ``(n_p,)``."""
        if not _finite(e) or (self.scheduled and not _finite(p)):
            return self._skip(state)
        inside = p if self.p_range is None else _clip(p, self.p_range[:, 0], self.p_range[:, 1])
        memory = state[self.order : self.order + self.anti_windup.size]
        signals = np.concatenate([state[: self.order], e, self._unknown])
        with np.errstate(all="ignore"):
            try:
                linear = self.parts.output.dot(self.parts.close(self._coefficients(inside), signals))
            except np.linalg.LinAlgError:
                return self._skip(state)
            demand = linear + self.anti_windup.offset(memory)
            u = _clip(demand, self.low, self.high)
            x, memory = self.anti_windup.advance(Sample(signals, memory, linear, demand, u, inside))
        following = np.concatenate([x, memory, u] if self.dt else [x, memory])
        if not (_finite(demand) and _finite(following)):
            return self._skip(state)
        return Step(following, u, u != demand, inside.tolist() != p.tolist() and self.scheduled)

    def at_rest(self) -> Step:
        """The step before the first: all states zero."""
        return Step(np.zeros(self.n_states), np.zeros(self.n_u), np.zeros(self.n_u, dtype=bool))

    def point(self, p: Any) -> Real:
        """`p` as an array of shape ``(n_p,)``, which may hold values that are not finite."""
        if p is None and not self.scheduled:
            return np.zeros(self.n_p or 1)
        values = real_values(p, "p")
        if values.size == 0 or (self.scheduled and values.size != (self.n_p or max(values.shape, default=1))):
            raise DataError(
                f"p must hold one value for each of the controller's {self.n_p or 'n_p'} scheduling "
                f"variable(s); got shape {values.shape}. Pass one operating point a sample."
            )
        return values.reshape(-1)

    def to_nlsys(self, n_p: int | None, name: str | None) -> ct.NonlinearIOSystem:
        """The law as a python-control system; see `LPVController.to_nlsys`."""
        count = (self.n_p or 1) if n_p is None else whole_number(n_p, "n_p", 1)
        self.point(np.zeros(count))
        return ct.nlsys(
            self._update,
            self._output,
            inputs=[*self.structure.error_names, *(["p"] if count == 1 else (f"p[{i}]" for i in range(count)))],
            outputs=self.structure.input_names,
            states=self.n_states,
            dt=self.dt,
            name=name,
        )

    def _anti_windup(self, wanted: bool, tracking_time: float | None) -> AntiWindup:
        seconds = None
        if tracking_time is not None:
            seconds = 0.0 if np.array_equal(tracking_time, 0) else positive_number(tracking_time, "tracking_time")
            if not (wanted and self.dt):
                raise DataError(
                    f"tracking_time = {seconds:g} would have no effect: it needs limits, anti_windup=True and a "
                    "discrete controller. Provide those, or leave it out."
                )
        if not wanted:
            return NoAntiWindup(self.parts)
        if self.structure.is_single_loop:
            return SingleLoopAntiWindup(self.controller, seconds)
        return MatrixAntiWindup(self.controller, self.low, self.high, seconds)

    def _update(self, t: float, x: Real, inputs: Real, params: Any) -> Real:
        return self._evaluate(x, inputs).state

    def _output(self, t: float, x: Real, inputs: Real, params: Any) -> Real:
        return self._evaluate(x, inputs).u

    def _evaluate(self, x: Real, inputs: Real) -> Step:
        values = np.asarray(inputs, dtype=float)
        return self(np.asarray(x, dtype=float), values[: self.n_y], values[self.n_y :])

    def _skip(self, state: Real) -> Step:
        free = np.zeros(self.n_u, dtype=bool)
        if self.dt:
            return Step(state, _clip(state[-self.n_u :], self.low, self.high), free, fault=True)
        return Step(np.zeros_like(state), np.full(self.n_u, math.nan), free, fault=True)

    def _coefficients(self, p: Real) -> Coefficients:
        key, cached = p.tobytes() if self.scheduled else b"", self._cached
        if cached is None or cached[0] != key:
            w, v = self._tables
            psi = self.controller.psi(p[None])[0] if self.scheduled else np.ones(1)
            self._cached = cached = (key, self.parts.coefficients(psi.dot(w), psi.dot(v)))
        return cached[1]


# On a handful of values, these two are several times faster than np.isfinite(...).all() and np.clip.
def _finite(values: Real) -> bool:
    return all(map(math.isfinite, values.tolist()))


def _clip(values: Real, low: Real, high: Real) -> Real:
    return np.minimum(np.maximum(values, low), high)


def require_discrete(controller: ScheduledController, purpose: str) -> None:
    """Refuse a continuous controller."""
    if not controller.dt:
        raise DataError(
            f"{purpose} needs a discrete controller; this one is continuous (dt = 0). Use "
            "controller.discretize(dt) with the machine's sample time, and analyse the result again."
        )
