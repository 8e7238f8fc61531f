"""The periodic motions of the operating point among which witnesses are sought."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Real


@final
@dataclass(frozen=True, eq=False)
class Waves:
    """Periodic motions in which each variable ramps between two values and may rest at either.

    `period` has shape ``(m,)`` and the others ``(m, k)``, in the units of a place. A variable passes the middle
    of its ramps `offset` seconds either side of its lowest moment, and is `lead` periods ahead.
    """

    period: Real
    low: Real
    high: Real
    speed: Real
    offset: Real
    lead: Real

    @classmethod
    def still(cls, place: Real, period: float) -> "Waves":
        """One motion that stays at a `place`."""
        zero = np.zeros((1, len(place)))
        return cls(np.array([period]), place[None], place[None], zero, zero, zero)

    @classmethod
    def ramping(cls, period: Real, low: Real, high: Real, speed: Real, rests: Real, lead: Real) -> "Waves":
        """Motions that spend the share `rests` of their time at rest at the low end."""
        ramp = (high - low) / speed
        return cls(period, low, high, speed, ramp / 2 + rests * (period[:, None] / 2 - ramp), lead - lead[:, :1])

    def steps(self, count: int, dt: float) -> tuple[Real, Real]:
        """The edges in seconds of at most `count` steps through a period of the first motion, and their places.

        Half of the steps are spread over the time and half over the way, so a steep ramp is resolved too. On a
        sampled loop the edges are samples, and all of them if `count` allows.
        """
        period = self.period[0]
        half_ramp = (self.high - self.low)[0] / self.speed[0] / 2
        away = self.offset[0] + [-half_ramp, half_ramp]
        corners = (period * (0.5 - self.lead[0]) + [away, -away]) % period
        times = np.union1d(corners, [0, period])
        way = np.cumsum(np.abs(np.diff(self.places(times[None])[0], axis=0)).sum(axis=1))
        progress = times / period + np.append(0, way / way[-1])
        edges = np.interp(np.linspace(0, 2, count + 1), progress, times)
        if dt:
            samples = round(period / dt)
            edges = dt * (np.arange(samples + 1) if samples <= count else np.unique(np.round(edges / dt)))
        return edges, self.places((edges[None, 1:] + edges[:-1] - dt) / 2)[0]

    def places(self, t: Real) -> Real:
        """Where each motion is at its own times `t` of shape ``(m, n)``, shape ``(m, n, k)``."""
        period = self.period[:, None, None]
        away = np.abs((t[..., None] / period + self.lead[:, None]) % 1 - 0.5) * period
        free = (self.low + self.high)[:, None] / 2 + self.speed[:, None] * (away - self.offset[:, None])
        return np.clip(free, self.low[:, None], self.high[:, None])
