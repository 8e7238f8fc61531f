"""What the witnesses of instability and of a gain share: a motion of p, and the loop run under it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.analysis.simulation.simulate import Simulation
from lpvctrl.common import lti
from lpvctrl.common.checks import Real, finite_array, format_point
from lpvctrl.rate.loop import MovingLoop
from lpvctrl.rate.waves import Waves

#: Up to this many samples a period, the rate of a motion is measured on them.
_FEW = 2048


class Motion(ABC):
    """A periodic motion of p with the signals that go with it. It is a function of time, and `simulate` runs it::

        simulate(model, controller, w.t, p=w, reference=w.reference, disturbance=w.disturbance, x0=w.x0)

    Attributes
    ----------
    rate : float
        How fast p moves, as `verify_rate` counts it; 0 if it stands still.
    period : float
        In seconds.
    dt : float
        The loop's sample time or, in continuous time, a step that resolves the motion and the signals.
    x0 : ndarray, shape (n_x,)
        The plant's state at the start. The controller starts at rest.
    """

    def __init__(self, loop: MovingLoop, wave: Waves, steps: int) -> None:
        self._loop = loop
        self._wave = wave
        self.period = float(wave.period[0])
        self.dt = loop.dt or self.period / steps
        self._samples = round(self.period / self.dt)
        speeds = np.where(wave.high > wave.low, wave.speed, 0.0)[0]
        if loop.dt and self._samples <= _FEW:  # Few samples may miss the steepest part.
            places = wave.places(np.arange(self._samples + 1, dtype=np.float64)[None] * loop.dt)[0]
            speeds = np.abs(np.diff(places, axis=0)) / loop.dt
        self.rate = float((speeds / loop.pace).max())
        self.x0: Real = np.zeros(loop.plant_states)

    def __call__(self, t: ArrayLike) -> Any:
        """p at the times `t` in seconds: the shape of `t`, with a last axis of n_p for several variables."""
        times = finite_array(t, "t")
        points = self._loop.points(self._wave.places(times.reshape(1, -1))[0])
        if points.shape[1] > 1:
            return points.reshape(*times.shape, points.shape[1])
        return points.reshape(times.shape)[()]

    @property
    @abstractmethod
    def t(self) -> Real:
        """The instants of the run."""

    @property
    def p(self) -> Real:
        """p at the instants `t`, shape ``(n,)`` or ``(n, n_p)``."""
        return np.asarray(self(self.t))

    @property
    def reference(self) -> Real:
        """r at the instants `t`, shaped as in a `Simulation`."""
        return self._as_in_a_simulation(self._inputs()[:, self._loop.model.first.d.shape[1] :])

    @property
    def disturbance(self) -> Real:
        """What is added to the model's inputs at the instants `t`. For a general plant, its w comes first."""
        return self._as_in_a_simulation(self._inputs()[:, : self._loop.model.first.d.shape[1]])

    def simulate(self) -> Simulation:
        """Run the loop from `x0` over `t`.

        This also serves the loops that `simulate` does not take: a continuous one, one with a python-control
        controller, one with none, and a general plant, whose z comes first in the result's y. p and the signals
        are held for `dt` at a time, and nothing else is sampled.
        """
        loop = self._loop
        t = self.t
        inputs = self._inputs()
        states, outputs = self._run(loop.unweighted, inputs, self._start())
        y, u = np.hsplit(outputs, [len(loop.model.first.d)])
        d, r = np.hsplit(inputs, [loop.model.first.d.shape[1]])
        e = r - y[:, y.shape[1] - r.shape[1] :]
        r, d, y, e, u = map(self._as_in_a_simulation, (r, d, y, e, u))
        x = states[:, : loop.plant_states]
        never = np.zeros(len(t), dtype=bool)
        return Simulation(
            t, r, d, 0 * r, y, e, u, self.p.reshape(len(t), -1), x, np.zeros(u.shape, dtype=bool), never, True
        )

    @abstractmethod
    def _inputs(self) -> Real:
        """The inputs of `MovingLoop.unweighted`, with the instants first."""

    def _start(self) -> Real | None:
        """The state of plant and controller at the start; None is rest."""
        return None

    def _as_in_a_simulation(self, signal: Real) -> Real:
        return signal[:, 0] if self._loop.model.first.d.shape == (1, 1) and signal.size else signal.T

    def _run(
        self, frozen: Callable[[Real], lti.Matrices], inputs: Any, start: Real | None = None
    ) -> tuple[Any, Any]:
        """The states and outputs of the systems `frozen` at each point, under this motion and these `inputs`."""
        instants = np.arange(min(self._samples, len(inputs))) * self.dt
        systems = [frozen(point) for point in self(instants).reshape(len(instants), -1)]
        systems = [system if system.dt else self._stepped(system) for system in systems]
        whole = [np.block([[system.a, system.b], [system.c, system.d]]) for system in systems]
        n = len(systems[0].a)
        state = np.zeros(n) if start is None else start
        states = np.empty((len(inputs), n), dtype=inputs.dtype)
        outputs = np.empty((len(inputs), len(systems[0].c)), dtype=inputs.dtype)
        for i, now in enumerate(inputs):
            states[i] = state
            both = whole[i % len(whole)] @ np.concatenate([state, now])
            state = both[:n]
            outputs[i] = both[n:]
        return states, outputs

    def _stepped(self, system: lti.Matrices) -> lti.Matrices:
        """A continuous system over one step."""
        return lti.sampled(system, self.dt)

    def _movement(self) -> str:
        low, high = (format_point(self._loop.points(end)[0]) for end in (self._wave.low, self._wave.high))
        if not self.rate:
            return f"held at {low}"
        return f"swinging between {low} and {high} with a period of {self.period:.4g} s"
