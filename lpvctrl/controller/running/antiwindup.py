"""What happens to a controller's states while an actuator is at a limit.

Each scheme has `size` states of its own, the memory. `offset` is what it adds to the linear controller's output
to give the demand, and `advance` returns the next values, or the rates, of the controller's states and the memory.
"""

import math
from typing import NamedTuple, final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.realization import Realization
from lpvctrl.controller.running.observer import observer_gains
from lpvctrl.controller.running.recovery import recovery_filter, tracking_filter
from lpvctrl.controller.running.tracking import Tracking
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.errors import warn

#: Offsets fade at this share of the slowest tracking rate, since the loop must reject that as a disturbance.
_FADING = 0.25


@final
class Sample(NamedTuple):
    """One evaluation of the law: the realisation's signals, and the output before and after the limits."""

    signals: Real
    memory: Real
    linear: Real
    demand: Real
    u: Real
    p: Real


@final
class NoAntiWindup:
    """The states run on as if there were no limits."""

    size = 0

    def __init__(self, parts: Realization) -> None:
        self._parts = parts

    def offset(self, memory: Real) -> float:
        return 0.0

    def advance(self, sample: Sample) -> tuple[Real, Real]:
        return self._parts.update.dot(sample.signals), sample.memory


@final
class SingleLoopAntiWindup:
    """D_K is driven by the limited u, and the filter Q of `recovery.py` shapes the demand beyond the limit.

    This needs no design for each p, but it needs D_K⁻¹ to run after N_K, as it does in a single loop only.
    """

    def __init__(self, controller: ScheduledController, seconds: float | None) -> None:
        self._parts = controller.param.structure.realization
        self.recovery: Matrices = (
            recovery_filter(controller) if seconds is None else tracking_filter(seconds, controller.dt)
        )
        self.size = len(self.recovery.a)

    def offset(self, memory: Real) -> Real:
        return np.negative(self.recovery.c.dot(memory))

    def advance(self, sample: Sample) -> tuple[Real, Real]:
        parts, signals = self._parts, sample.signals
        if sample.u[0] != sample.linear[0]:
            q, output, signals = parts.columns[2].start, parts.output[0], signals.copy()
            signals[q] = 0.0
            signals[q] = (sample.u[0] - output.dot(signals)) / output[q]
        memory = self.recovery.a.dot(sample.memory) + self.recovery.b.dot(sample.demand - sample.u)
        return parts.update.dot(signals), memory


@final
class MatrixAntiWindup:
    """The states are corrected by the gain of `observer.py` times u − demand.

    With more actuators than integrators, that alone would let one limited actuator hold back an integrator that
    the free ones still need, and leave a steady error. So each actuator then has an offset, which takes up what
    the integrators cannot. The offsets fade by the share `fade` a sample, or a second in continuous time, times
    the least room, as a share of `travel`, that any actuator has in the direction in which the fading moves it.
    """

    def __init__(self, controller: ScheduledController, low: Real, high: Real, seconds: float | None) -> None:
        if len(controller.w) > 1 and controller.span() is None:
            warn(
                "The controller has no p_range, so its anti-windup is designed for the first row of w and v only. "
                "Give p_range to param.controller."
            )
        structure, self._dt = controller.param.structure, controller.dt
        self._parts, self._low, self._high = structure.realization, low, high
        tracking = Tracking.from_controller(controller, high - low, seconds)
        self.table = observer_gains(controller, tracking)
        self.size = len(low) if structure.has_spare_inputs else 0
        self.travel = tracking.travel
        rate = _FADING * float(tracking.rates.min())
        self.fade = -math.expm1(-rate * self._dt) if self._dt else rate

    def offset(self, memory: Real) -> Real | float:
        return memory if self.size else 0.0

    def advance(self, sample: Sample) -> tuple[Real, Real]:
        x, offsets = self._parts.update.dot(sample.signals), sample.memory
        if self.size:
            room = np.where(offsets > 0, sample.u - self._low, self._high - sample.u) / self.travel
            offsets = offsets * (bool(self._dt) - self.fade * room[offsets != 0].min(initial=1.0))
        cut = sample.u - sample.demand
        if not cut.any():
            return x, offsets
        correction = self.table.at(sample.p) @ cut
        return x + correction[: len(x)], offsets + correction[len(x) :]


AntiWindup = NoAntiWindup | SingleLoopAntiWindup | MatrixAntiWindup
