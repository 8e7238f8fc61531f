"""A motion of the operating point that destabilises the loop, confirmed on the model itself."""

import math
from dataclasses import dataclass
from typing import Any, final

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from lpvctrl.analysis.simulation import Simulation, simulate
from lpvctrl.common.checks import Real, finite_array, format_point
from lpvctrl.controller.controller import LPVController
from lpvctrl.rate.loop import MovingLoop

#: A witness lasts until the state has grown by this factor.
_SHOWN = 1e3

#: The numbers of steps a period with which a motion is followed in turn, unless it has fewer samples. No two
#: share a factor, so that a mode which the steps themselves would pump cannot fool both.
_STEPS = (127, 256, 625, 2048)

#: Two of those must agree on the growth within this share of it.
_AGREEMENT = 0.2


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

    def places(self, t: Real) -> Real:
        """Where each motion is at its own times `t` of shape ``(m, n)``, shape ``(m, n, k)``."""
        period = self.period[:, None, None]
        away = np.abs((t[..., None] / period + self.lead[:, None]) % 1 - 0.5) * period
        free = (self.low + self.high)[:, None] / 2 + self.speed[:, None] * (away - self.offset[:, None])
        return np.clip(free, self.low[:, None], self.high[:, None])


@final
class Witness:
    """A periodic motion of p under which the loop diverges. It comes from `verify_rate`.

    It is a function of time, so ``simulate(model, controller, witness.t, p=witness, x0=witness.x0)`` runs it.

    Attributes
    ----------
    rate : float
        How fast p moves, as `verify_rate` counts it; 0 if the frozen loop is unstable.
    period : float
        In seconds.
    growth : float
        The factor above 1 by which the state grows in each period.
    dt : float
        The loop's sample time or, in continuous time, a step that resolves the motion.
    x0 : ndarray, shape (n_x,)
        A state of the plant that excites the growing mode while the controller starts at rest.
    """

    def __init__(self, loop: MovingLoop, wave: Waves, steps: int, monodromy: Real) -> None:
        self._loop, self._wave = loop, wave
        self.period = float(wave.period[0])
        self.dt = loop.dt or self.period / steps
        self._samples = round(self.period / self.dt)
        speeds = np.where(wave.high > wave.low, wave.speed, 0.0)[0]
        if loop.dt and self._samples <= _STEPS[-1]:  # Few samples may miss the steepest part.
            speeds = (
                np.abs(
                    np.diff(wave.places(np.arange(self._samples + 1, dtype=np.float64)[None] * loop.dt)[0], axis=0)
                )
                / loop.dt
            )
        self.rate = float((speeds / loop.pace).max())

        values, left, right = scipy.linalg.eig(monodromy, left=True)
        mode, n = np.abs(values).argmax(), loop.plant_states
        self.growth = float(np.abs(values[mode]))
        # The state that takes the largest part in the mode, which does not depend on units.
        parts = np.abs(left[:n, mode] * right[:n, mode])
        self.x0: Real = np.eye(n)[(parts if parts.any() else np.abs(left[:n, mode])).argmax()] if n else parts

    def __call__(self, t: ArrayLike) -> Any:
        """p at the times `t` in seconds: the shape of `t`, with a last axis of n_p for several variables."""
        times = finite_array(t, "t")
        points = self._loop.points(self._wave.places(times.reshape(1, -1))[0])
        return points.reshape(times.shape + points.shape[1:] * (points.shape[1] > 1))[()]

    @property
    def t(self) -> Real:
        """Instants spaced by `dt`, for as many periods as the state needs to grow a thousandfold."""
        periods = math.ceil(math.log(_SHOWN) / math.log(self.growth))
        return np.arange(periods * self._samples + 1, dtype=np.float64) * self.dt

    @property
    def p(self) -> Real:
        """p at the instants `t`, shape ``(n,)`` or ``(n, n_p)``."""
        return np.asarray(self(self.t))

    def simulate(self) -> Simulation:
        """Run the loop from `x0` over `t`.

        This also serves the loops that `simulate` does not take: a continuous one, one with a python-control
        controller, and one with none. p is then held for `dt` at a time, and nothing else is sampled.
        """
        loop, t = self._loop, self.t
        if isinstance(loop.controller, LPVController) and loop.dt:
            kick = 0.0 if len(self.x0) else 1.0
            return simulate(loop.model, loop.controller, t, p=self.p, x0=self.x0, reference=kick)
        points, n = self.p.reshape(len(t), -1), loop.plant_states
        frozen = [loop.closed(point) for point in points[: self._samples]]
        steps = [system.a if loop.dt else scipy.linalg.expm(system.a * self.dt) for system in frozen]
        state = np.pad(self.x0, (0, loop.n_states - n)) if n else np.ones(loop.n_states)
        x, signals = np.empty((len(t), n)), np.empty((len(t), len(frozen[0].c)))
        for i in range(len(t)):
            x[i], signals[i] = state[:n], frozen[i % len(frozen)].c @ state
            state = steps[i % len(steps)] @ state
        y, u = signals.T if signals.shape[1] == 2 else np.vsplit(signals.T, [loop.n_outputs])
        r, d, never = np.zeros_like(y), np.zeros_like(u), np.zeros(len(t), dtype=bool)
        return Simulation(t, r, d, r, y, -y, u, points, x, np.zeros(u.shape, dtype=bool), never, True)

    def __str__(self) -> str:
        low, high = (format_point(self._loop.points(end)[0]) for end in (self._wave.low, self._wave.high))
        if not self.rate:
            return f"held at {low}, the state grows by {100 * (self.growth - 1):.3g} % every {self.period:.4g} s"
        return (
            f"swinging between {low} and {high} with a period of {self.period:.4g} s, the state grows by "
            f"{100 * (self.growth - 1):.3g} % a period"
        )

    def __repr__(self) -> str:
        return f"Witness(rate={self.rate:.4g}, period={self.period:.4g}, growth={self.growth:.4g})"


def held(loop: MovingLoop, place: Real, exponent: float) -> Witness:
    """The witness for a frozen loop whose state grows as exp(`exponent`·t)."""
    period = math.ceil(1 / (exponent * loop.dt)) * loop.dt if loop.dt else 1 / exponent
    zero = np.zeros((1, len(place)))
    wave = Waves(np.array([period]), place[None], place[None], zero, zero, zero)
    return Witness(loop, wave, _STEPS[0], _monodromy(loop, wave, 1))


def confirmed(loop: MovingLoop, wave: Waves) -> Witness | None:
    """The witness for one motion, if the model itself diverges under it."""
    samples, before = round(wave.period[0] / loop.dt) if loop.dt else math.inf, math.nan
    for steps in _STEPS:
        exact = samples <= 2 * steps
        monodromy = _monodromy(loop, wave, int(samples) if exact else steps)
        growth = math.log(max(np.abs(np.linalg.eigvals(monodromy)).max(), np.finfo(float).tiny))
        if exact or abs(growth - before) <= _AGREEMENT * abs(growth):
            return Witness(loop, wave, steps, monodromy) if growth > 0 else None
        before = growth
    return None


def _monodromy(loop: MovingLoop, wave: Waves, steps: int) -> Real:
    """The transition over one period, with p held for each of `steps` parts of it."""
    period, product = float(wave.period[0]), np.eye(loop.n_states)
    if loop.dt:
        edges = np.arange(steps + 1) * round(period / loop.dt) // steps
        points = loop.points(wave.places((edges[None, 1:] + edges[:-1] - 1) / 2 * loop.dt)[0])
        parts = [np.linalg.matrix_power(loop.closed(p).a, n) for p, n in zip(points, np.diff(edges), strict=True)]
    else:
        places = wave.places(np.arange(steps)[None] * period / steps)[0]
        parts = scipy.linalg.expm(loop.generators(places) * period / steps)
    for part in parts:
        product = part @ product
    return product
