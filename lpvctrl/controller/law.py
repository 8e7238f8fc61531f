"""The control law as a pure function of its state: clamping, limits and anti-windup round the realisation."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import control as ct
import numpy as np

from lpvctrl.common.checks import Real, positive_number, whole_number
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.antiwindup import recovery_filter, tracking_filter
from lpvctrl.controller.arguments import flag, limit_pair, real_values
from lpvctrl.controller.domain import variable_count
from lpvctrl.controller.realization import Realization
from lpvctrl.errors import DataError

if TYPE_CHECKING:
    from lpvctrl.controller.controller import LPVController


class Step(NamedTuple):
    """What one evaluation of a `ControlLaw` gives."""

    state: Real
    u: float
    saturated: bool = False
    clamped: bool = False
    fault: bool = False


class ControlLaw:
    """What the runtime, the nlsys, the simulation and the C code all compute.

    The arguments are those of `LPVController.runtime`. The state is that of the realisation, then that of
    the anti-windup's filter and, in discrete time, the last output.
    """

    def __init__(
        self,
        controller: "LPVController",
        limits: Any = None,
        anti_windup: bool = True,
        tracking_time: float | None = None,
        clamp: bool = True,
    ) -> None:
        anti_windup, clamp = flag(anti_windup, "anti_windup"), flag(clamp, "clamp")
        self.controller, self.dt = controller, controller.dt
        self.parts = Realization.from_structure(controller.param.structure)
        self.low, self.high = limit_pair(limits)
        self.anti_windup = anti_windup and (self.low, self.high) != (-math.inf, math.inf)
        self.scheduled = len(controller.w) > 1
        self.p_range = controller.p_range if clamp and self.scheduled else None
        self.n_p = variable_count(controller)
        #: The anti-windup's filter Q.
        self.recovery = self._recovery(tracking_time)
        self.n_states = len(self.parts.a) + len(self.recovery.a) + bool(self.dt)
        self._cached: tuple[bytes, Real, Real] | None = None

    def __call__(self, state: Real, e: float, p: Real) -> Step:
        """The output, and the next state or its rate; `p` has shape ``(n_p,)``."""
        if not math.isfinite(e) or (self.scheduled and not np.isfinite(p).all()):
            return self._skip(state)
        inside = p if self.p_range is None else np.clip(p, self.p_range[:, 0], self.p_range[:, 1])
        parts, recovery = self.parts, self.recovery
        x, memory = state[: len(parts.a)], state[len(parts.a) : len(parts.a) + len(recovery.a)]
        with np.errstate(all="ignore"):
            w, v = self._coefficients(inside)
            q = (w @ (parts.c_w @ x + parts.d_w * e) - v @ (parts.c_v @ x)) / (v @ parts.d_v)
            stored = parts.c_u @ x
            linear = float(stored + parts.d_u * q)
            demand = float(linear - recovery.c[0] @ memory)
            u = self._limited(demand)
            if self.anti_windup and u != linear:
                q = (u - stored) / parts.d_u
            following = np.concatenate(
                [
                    parts.a @ x + parts.b_e * e + parts.b_q * q,
                    recovery.a @ memory + recovery.b[:, 0] * (demand - u),
                    [u] if self.dt else [],
                ]
            )
        if not (math.isfinite(demand) and np.isfinite(following).all()):
            return self._skip(state)
        return Step(following, u, u != demand, inside is not p and bool((inside != p).any()))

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
            inputs=["e", *(["p"] if count == 1 else (f"p[{i}]" for i in range(count)))],
            outputs=["u"],
            states=self.n_states,
            dt=self.dt,
            name=name,
        )

    def _recovery(self, tracking_time: float | None) -> Matrices:
        if tracking_time is None:
            return recovery_filter(self.controller) if self.anti_windup else Matrices.gain(1.0, self.dt)
        seconds = 0.0 if tracking_time == 0 else positive_number(tracking_time, "tracking_time")
        if not (self.anti_windup and self.dt):
            raise DataError(
                f"tracking_time = {seconds:g} would have no effect: it needs limits, anti_windup=True and a "
                "discrete controller. Provide those, or leave it out."
            )
        return tracking_filter(seconds, self.dt)

    def _update(self, t: float, x: Real, inputs: Real, params: Any) -> Real:
        return self._evaluate(x, inputs).state

    def _output(self, t: float, x: Real, inputs: Real, params: Any) -> Real:
        return np.array([self._evaluate(x, inputs).u])

    def _evaluate(self, x: Real, inputs: Real) -> Step:
        return self(np.asarray(x, dtype=float), float(inputs[0]), np.asarray(inputs[1:], dtype=float))

    def _limited(self, demand: float) -> float:
        return float(min(max(demand, self.low), self.high))

    def _skip(self, state: Real) -> Step:
        if self.dt:
            return Step(state, self._limited(state[-1]), fault=True)
        return Step(np.zeros_like(state), math.nan, fault=True)

    def _coefficients(self, p: Real) -> tuple[Real, Real]:
        if not self.scheduled:
            return self.controller.w[0], self.controller.v[0]
        key, cached = p.tobytes(), self._cached
        if cached is None or cached[0] != key:
            w, v = self.controller.coefficients(p[None])
            self._cached = cached = (key, w[0], v[0])
        return cached[1], cached[2]


def require_discrete(controller: "LPVController", purpose: str) -> None:
    """Refuse a continuous controller."""
    if not controller.dt:
        raise DataError(
            f"{purpose} needs a discrete controller; this one is continuous (dt = 0). Use "
            "controller.discretize(dt) with the machine's sample time, and analyse the result again."
        )
