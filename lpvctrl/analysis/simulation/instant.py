"""The equations of a closed loop at one sampling instant."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, final

import numpy as np
import scipy.optimize

from lpvctrl.analysis.simulation.plants import SampledLinear, SampledNonlinear
from lpvctrl.common.checks import Real, finite_array, user_point
from lpvctrl.controller.running.law import ControlLaw, Step
from lpvctrl.errors import DataError

#: An output beyond this size ends a simulation, long before users' functions of it overflow.
_DIVERGED = 1e30

#: The bracket for u is this share wider than the limits, so that rounding cannot spoil its signs.
_WIDER = 1e-9

#: An equation of the loop is solved to the first relative error, and has no solution if it misses the second.
_SOLVED = 1e-13
_UNSOLVED = 1e-8

#: The most steps in which y and a p that depends on it may settle.
_MOST_STEPS = 200


@final
class Instant(NamedTuple):
    """The plant's output, the operating point as plant and controller see it, and the controller's step."""

    y: Real
    plant_point: Real
    measured_point: Real
    step: Step


@final
@dataclass(frozen=True)
class SampledLoop:
    """A plant under a control law. All signals are vectors."""

    plant: SampledLinear | SampledNonlinear
    law: ControlLaw
    p_from_output: Callable[[Any], Any] | None

    def close(
        self, t: float, x: Real, last: Step, p: Real, r: Real, d: Real, noise: Real, terms: Real | None
    ) -> Instant:
        """Solve for y, p and u, which depend on each other if the plant has direct feedthrough.

        `terms` are the outputs of the feedforward's filters, if there is one.
        """

        def respond(u: Real) -> Instant:
            y, point = self._measure(t, x, u + d, p)
            measured = self._point(self.p_from_output, y + noise) if self.p_from_output and noise.any() else point
            step = self.law(last.state, r - y - noise, measured, terms=terms)
            if step.fault:
                raise OverflowError("the controller's output is not finite")
            return Instant(y, point, measured, step)

        sample = respond(last.u)
        if self.plant.output(t, x, sample.step.u + d, sample.plant_point).tolist() == sample.y.tolist():
            return sample

        size = np.abs([last.u, sample.step.u]).max()
        low, high = self.law.limits

        def mismatch(scaled: Real | float) -> Real:
            return np.asarray(respond(np.atleast_1d(scaled * size)).step.u / size - scaled)

        if len(low) == 1 and np.isfinite(high - low).all():
            room = _WIDER * (high[0] - low[0])
            ends = (low[0] - room) / size, (high[0] + room) / size
            u = size * np.atleast_1d(scipy.optimize.brentq(lambda s: mismatch(s).item(), *ends, xtol=1e-15))
        else:
            u = size * scipy.optimize.root(mismatch, last.u / size, tol=_SOLVED).x
        sample = respond(u)
        if np.abs(sample.step.u - u).max() > _UNSOLVED * size:
            raise DataError(
                f"Plant and controller both have direct feedthrough, and at t = {t:g} s no u satisfies both. "
                "Give the plant the delay or roll-off that it has on the machine."
            )
        return sample

    def _point(self, p_from_output: Callable[[Any], Any], y: Real) -> Real:
        name = f"p_from_output({', '.join(f'{value:g}' for value in y)})"
        return self.law.point(finite_array(p_from_output(user_point(y)), name))

    def _measure(self, t: float, x: Real, u: Real, p: Real) -> tuple[Real, Real]:
        """y and the plant's p, found by iteration from `p` if the output map depends on p."""
        y = self.plant.output(t, x, u, p)
        for _ in range(_MOST_STEPS):
            size = np.abs(y).max()
            if not (size < _DIVERGED and np.isfinite(x).all()):
                raise OverflowError("the plant's output or state has grown without bound or is NaN")
            if self.p_from_output is None:
                return y, p
            p = self._point(self.p_from_output, y)
            before = y
            y = self.plant.output(t, x, u, p)
            if np.abs(y - before).max() <= _SOLVED * size:
                return y, p
        raise DataError(
            f"The plant's output depends on p and p on the output, and at t = {t:g} s they do not settle on one "
            "value. Choose states in which the output does not depend on p."
        )
