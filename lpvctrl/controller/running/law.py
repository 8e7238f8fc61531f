"""The control law as a pure function of its state: clamping, limits and anti-windup round the linear step."""

import math
from functools import cached_property
from typing import Any, NamedTuple, final

import numpy as np

from lpvctrl.common.checks import Flags, Real, flag, positive_number
from lpvctrl.controller.controller_set import LinearStep
from lpvctrl.controller.running.antiwindup import AntiWindup
from lpvctrl.controller.running.arguments import actuator_limits, real_values
from lpvctrl.controller.running.feeding import Feeder
from lpvctrl.controller.running.median import MedianAntiWindup
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.errors import DataError


@final
class State(NamedTuple):
    """The states that the linear controller keeps, each actuator's offset, and the last output."""

    x: Real
    offsets: Real
    u: Real


@final
class Step(NamedTuple):
    """What one evaluation of a `ControlLaw` gives. In continuous time its `state` holds rates."""

    state: State
    saturated: Flags
    clamped: bool = False
    fault: bool = False

    @property
    def u(self) -> Real:
        """The output, shape ``(n_u,)``."""
        return self.state.u


@final
class ControlLaw:
    """What the runtime, the nlsys, the simulation and the C code all compute.

    The arguments are those of `LPVController.runtime`. Signals are vectors, also for a single loop.

    Attributes
    ----------
    limits : (ndarray, ndarray)
        The lowest and the highest value of each actuator, unless a step is given others.
    feeder : Feeder or None
        Runs the feedforward. Each sample then needs the outputs of its filters, as `terms`.
    scheduled, needs_p : bool
        Whether the controller reads p, and whether it or the feedforward does.
    has_offsets : bool
        Whether the limits fill the offsets. Otherwise only `track` does.
    median : MedianAntiWindup or None
        It serves at the limits if the controller has that rule. The states that it adds count in `order`.
    """

    def __init__(
        self,
        controller: ScheduledController,
        limits: Any = None,
        anti_windup: bool = True,
        tracking_time: float | None = None,
        clamp: bool = True,
        keep_direction: bool = False,
        feedforward: Any = None,
    ) -> None:
        self.controller = controller
        self.dt = controller.dt
        self.n_u, self.n_y = controller.param.shape
        self.is_single_loop = controller.param.shape == (1, 1)
        self.order = controller.param.order
        self.scheduled = controller.is_scheduled
        self.p_range = controller.p_range if flag(clamp, "clamp") and self.scheduled else None
        self.n_p = controller.variable_count()
        self.needs_p = self.scheduled
        self.feeder = None
        if feedforward is not None:
            fitted = controller.fitting(feedforward)
            self.feeder = Feeder(fitted, clamp)
            if fitted.is_scheduled:
                self.needs_p = True
                self.n_p = len(fitted.p_range)
        self.limits = actuator_limits(limits, self.n_u)
        self.limited = limits is not None
        self.corrects = flag(anti_windup, "anti_windup")
        self.keep_direction = flag(keep_direction, "keep_direction") and self.n_u > 1
        self._tracking_time = self._checked_time(tracking_time)
        self.has_offsets = False
        self.median: MedianAntiWindup | None = None
        if self.limited and self.corrects and controller.anti_windup_rule == "median":
            self.median = MedianAntiWindup(controller, self.limits[1] - self.limits[0], self._tracking_time)
            self.order += self.median.added.shape[1]
            self.has_offsets = self.median.has_spare_inputs
        elif self.limited and self.corrects:
            self.anti_windup.require_sound()
            self.has_offsets = self.anti_windup.has_spare_inputs
        self._cached: tuple[bytes, LinearStep | None] | None = None

    @cached_property
    def anti_windup(self) -> AntiWindup:
        """The gains for the limits and for `track`."""
        return AntiWindup(self.controller, self.limits[1] - self.limits[0], self._tracking_time)

    @property
    def fading(self) -> AntiWindup | MedianAntiWindup:
        """The design that says how the offsets fade."""
        return self.median if self.median and self.has_offsets else self.anti_windup

    @cached_property
    def resting(self) -> Real:
        """`AntiWindup.resting`, with zeros for the states that the `median` adds."""
        added = self.order - self.controller.param.order
        return np.pad(self.anti_windup.resting, [(0, 0), (0, added), (0, 0)])

    def __call__(
        self, state: State, e: Real, p: Real, limits: tuple[Real, Real] | None = None, terms: Real | None = None
    ) -> Step:
        """One sample; `e` has shape ``(n_y,)`` and `p` shape ``(n_p,)``."""
        limits = limits or self.limits
        low, high = limits
        inside, linear = self._read(e, p)
        if linear is None:
            return self._skip(state, limits)
        with np.errstate(all="ignore"):
            x, demand = linear(self._own(state.x, inside), e)
            demand = demand + state.offsets + self._push(terms, p)
            u = _clip(demand * _share(demand, low, high) if self.keep_direction else demand, low, high)
            saturated = u != demand
            offsets = self._faded(state.offsets, u, limits)
            if self.corrects and any(saturated.tolist()):
                scheme = self.median or self.anti_windup
                correction = scheme.grid.at(scheme.gains, inside).dot(u - demand)
                x = x + correction[: self.order]
                offsets = offsets + correction[self.order :]
            x = self._kept(x, inside)
        if not (_finite(demand) and _finite(x) and _finite(offsets)):
            return self._skip(state, limits)
        return Step(State(x, offsets, u), saturated, self._is_clamped(p, inside))

    def track(
        self,
        state: State,
        before: State | None,
        u: Real,
        e: Real,
        p: Real,
        limits: tuple[Real, Real],
        terms: Real | None,
    ) -> Step:
        """A sample in which something else gives the actuators `u`, such that the next one goes on from there.

        `before` is the state from which a step has already computed this same sample. Without one the past is
        unknown, and the controller is taken to have been at rest.
        """
        inside, linear = self._read(e, p)
        if linear is None or not _finite(u):
            return self._skip(state, limits)
        from_e, from_u = np.hsplit(self.anti_windup.grid.at(self.resting, inside), [self.n_y])
        with np.errstate(all="ignore"):
            start = before or State(from_e @ e, np.zeros(self.n_u), u)
            x, now = linear(self._own(start.x, inside) if before else start.x, e)
            following = linear(x, e)[1]
            offsets = self._faded(start.offsets, u, limits)
            # The states take what they can hold of the gap to u, and the offsets take the rest.
            gap = u - now - start.offsets - self._push(terms, p)
            x = x + from_u @ gap
            offsets = offsets + gap - (linear(x, e)[1] - following)
            x = self._kept(x, inside)
        if not (_finite(x) and _finite(offsets)):
            return self._skip(state, limits)
        free = np.zeros(self.n_u, dtype=bool)
        return Step(State(x, offsets, u), free, self._is_clamped(p, inside))

    def at_rest(self) -> Step:
        """The step before the first: all states zero."""
        state = State(np.zeros(self.order), np.zeros(self.n_u), np.zeros(self.n_u))
        return Step(state, np.zeros(self.n_u, dtype=bool))

    def point(self, p: Any) -> Real:
        """`p` as an array of shape ``(n_p,)``, which may hold values that are not finite."""
        if p is None and not self.needs_p:
            return np.zeros(self.n_p or 1)
        values = real_values(p, "p")
        if values.size == 0 or (self.needs_p and values.size != (self.n_p or max(values.shape, default=1))):
            raise DataError(
                f"p must hold one value for each of the controller's {self.n_p or 'n_p'} scheduling "
                f"variable(s); got shape {values.shape}. Pass one operating point a sample."
            )
        return values.reshape(-1)

    def _checked_time(self, tracking_time: float | None) -> float | None:
        if tracking_time is None:
            return None
        seconds = 0.0 if np.array_equal(tracking_time, 0) else positive_number(tracking_time, "tracking_time")
        if not (self.corrects and self.limited and self.dt):
            raise DataError(
                f"tracking_time = {seconds:g} would have no effect: it needs limits, anti_windup=True and a "
                "discrete controller. Provide those, or leave it out."
            )
        return seconds

    def _read(self, e: Real, p: Real) -> tuple[Real, LinearStep | None]:
        """The clamped p and the linear controller there, or None if this sample must be skipped."""
        if not _finite(e) or (self.scheduled and not _finite(p)):
            return p, None
        inside = p if self.p_range is None else _clip(p, self.p_range[:, 0], self.p_range[:, 1])
        key = inside.tobytes() if self.scheduled else b""
        cached = self._cached
        if cached is None or cached[0] != key:
            psi = self.controller.psi(inside[None])[0] if self.scheduled else np.ones(1)
            with np.errstate(all="ignore"):
                linear = self.controller.param.linear_step(psi.dot(self.controller.table))
            if linear and self.median:
                linear = self.median.extended(linear)
            cached = (key, linear)
            self._cached = cached
        return inside, cached[1]

    def _own(self, kept: Real, p: Real) -> Real:
        """From the states that the controller keeps to those of its structure, in which a sample is computed."""
        states = self.controller.states
        try:
            return kept if states is None else np.linalg.solve(states.at(p), kept).astype(float)
        except np.linalg.LinAlgError:
            return kept * math.nan

    def _kept(self, own: Real, p: Real) -> Real:
        """The inverse of `_own`. It also turns the rate of the one into that of the other."""
        states = self.controller.states
        return own if states is None else states.at(p).dot(own)

    def _push(self, terms: Real | None, p: Real) -> Real | float:
        """What the feedforward adds to the demand."""
        return 0.0 if self.feeder is None or terms is None else self.feeder.push(terms, p)

    def _is_clamped(self, p: Real, inside: Real) -> bool:
        if self.feeder is not None and self.feeder.p_range is not None and (self.feeder.inside(p) != p).any():
            return True
        return self.scheduled and inside.tolist() != p.tolist()

    def _faded(self, offsets: Real, u: Real, limits: tuple[Real, Real]) -> Real:
        """The offsets after one sample, or their rate.

        Where they stand in for an integrator, they fade only as far as every actuator has room to follow.
        """
        if not any(offsets.tolist()):
            return offsets
        fade = self.fading.fade
        if self.fading.has_spare_inputs:
            room = np.where(offsets > 0, u - limits[0], limits[1] - u) / self.fading.travel
            fade *= max(room[offsets != 0].min(initial=1.0), 0.0)
        return offsets * (bool(self.dt) - fade)

    def _skip(self, state: State, limits: tuple[Real, Real]) -> Step:
        free = np.zeros(self.n_u, dtype=bool)
        if self.dt:
            return Step(state._replace(u=_clip(state.u, *limits)), free, fault=True)
        return Step(self.at_rest().state._replace(u=np.full(self.n_u, math.nan)), free, fault=True)


def _share(demand: Real, low: Real, high: Real) -> float:
    """The largest share of `demand` that passes no limit. A limit that is not beyond zero is left to clipping."""
    limit = np.where(demand > 0, high, low)
    binding = limit * demand > 0
    return float((limit[binding] / demand[binding]).min(initial=1.0))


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
