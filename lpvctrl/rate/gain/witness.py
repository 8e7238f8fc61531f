"""A motion of p and a signal that show a gain, confirmed on the model itself."""

import math
from functools import cached_property
from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.common import lti
from lpvctrl.common.checks import Real
from lpvctrl.rate.gain.periodic import ModulatedSignal, Period
from lpvctrl.rate.loop import MovingLoop
from lpvctrl.rate.motion import Motion
from lpvctrl.rate.waves import Waves

#: The numbers of steps a period with which a motion is confirmed. They share no factor, so that a mode which the
#: steps themselves would pump cannot fool both.
_STEPS = 127, 256

#: A continuous run has at least so many steps in a cycle of the carrier, and in a period of the motion.
_CYCLE = 64
_PERIOD = 256

#: A run is made longer until it shows this share of the gain, or has this many samples.
_SHOWN = 0.99
_LONGEST = 2**17


@final
class GainWitness(Motion):
    """A periodic motion of p and a signal under which a channel has a certain gain. It comes from `gamma_at_rate`.

    It is a function of time, and ``simulate(model, controller, witness.t, p=witness, reference=witness.reference,
    disturbance=witness.disturbance)`` runs it.

    Attributes
    ----------
    gain : float
        The limit of ‖z‖/‖w‖ as the run gets longer.
    omega : float
        The signal is a sinusoid of this frequency in rad/s, times an envelope that has the period of the motion.
    rate : float
        How fast p moves; 0 if the worst that was found is to hold it still.
    period : float
        That of the motion, in seconds.
    dt : float
        The loop's sample time or, in continuous time, a step that resolves the motion and the signal.
    x0 : ndarray, shape (n_x,)
        Zero: the loop starts at rest.
    """

    def __init__(self, loop: MovingLoop, wave: Waves, signal: ModulatedSignal, gain: float) -> None:
        cycles = float(wave.period[0]) * signal.omega / (2 * math.pi)
        least = _PERIOD if wave.speed.any() else 1
        super().__init__(loop, wave, max(round(_CYCLE * cycles), least))
        self._signal = signal
        self.gain = gain
        self.omega = signal.omega

    @property
    def t(self) -> Real:
        """Instants spaced by `dt`: enough to show 99 % of the gain, but no more than 131,072."""
        return np.arange(len(self._signals[0]), dtype=np.float64) * self.dt

    @property
    def w(self) -> Real:
        """The channel's input before its weight, shape ``(inputs, n)``. It fades in and out."""
        return self._signals[0].T

    @property
    def z(self) -> Real:
        """The channel's output after its weight, shape ``(outputs, n)``."""
        return self._signals[1].T

    @cached_property
    def _signals(self) -> tuple[Real, Real]:
        """w and z with the instants first."""
        count = min(max(8 * self._samples, 8 * _CYCLE), _LONGEST)
        while True:
            t = np.arange(count) * self.dt
            carrier = np.exp(1j * self._signal.omega * t) * np.sin(np.pi * np.arange(count) / count)
            w = self._signal.enveloped(t + self.dt / 2) * carrier[:, None]
            z = self._run(self._loop.closed, w)[1]
            # The real or the imaginary part has at least the gain of both together.
            energies = np.array([[np.sum(part(each) ** 2) for each in (w, z)] for part in (np.real, np.imag)])
            gains = np.sqrt(energies[:, 1] / np.maximum(energies[:, 0], np.finfo(float).tiny))
            if gains.max() >= _SHOWN * self.gain or count == _LONGEST:
                w, z = (w.real, z.real) if gains[0] >= gains[1] else (w.imag, z.imag)
                size = np.abs(w).max()
                return w / size, z / size
            count = min(4 * count, _LONGEST)

    def _inputs(self) -> Real:
        plant = self._loop.plant
        return np.asarray(self._run(plant.input_filter, self._signals[0])[1] @ plant.wiring.inputs.T)

    def _stepped(self, system: lti.Matrices) -> lti.Matrices:
        """A continuous system over one step, with the mean of its outputs. That has no more energy than they."""
        n = len(system.a)
        q, m = system.d.shape
        whole = np.zeros((n + q + m, n + q + m))
        whole[: n + q, :n] = np.vstack([system.a, system.c])
        whole[: n + q, n + q :] = np.vstack([system.b, system.d])
        step = scipy.linalg.expm(whole * self.dt)
        state = step[:n]
        total = step[n : n + q] / self.dt
        return lti.Matrices(state[:, :n], state[:, n + q :], total[:, :n], total[:, n + q :], self.dt)

    def __str__(self) -> str:
        return f"{self._movement()}, a signal has the gain {self.gain:.4g}"

    def __repr__(self) -> str:
        return f"GainWitness(gain={self.gain:.4g}, rate={self.rate:.4g}, period={self.period:.4g})"


def standing(loop: MovingLoop, place: Real, omega: float) -> GainWitness:
    """The witness for the frozen loop at a `place` and a frequency."""
    step = loop.dt or 2 * math.pi / omega / _CYCLE
    response = loop.closed(loop.points(place[None])[0]).response(lti.contour(np.array([omega]), loop.dt))
    _, values, directions = np.linalg.svd(response[..., 0])
    signal = ModulatedSignal(omega, np.array([0.0, step]), directions[:1].conj())
    return GainWitness(loop, Waves.still(place, step), signal, float(values[0]) / loop.plant.mismatch)


def confirmed(loop: MovingLoop, wave: Waves, signal: ModulatedSignal) -> GainWitness | None:
    """The witness for one motion with a signal like this one; None if the model grows under it."""
    is_exact = wave.period[0] <= _STEPS[-1] * loop.dt
    gain = math.inf
    for count in _STEPS[-1:] if is_exact else _STEPS:
        edges, places = wave.steps(count, loop.dt)
        period = Period(loop.systems(places), loop.n_states, loop.dt, edges)
        if period.growth(loop.loop_states) >= 1:
            return None
        found, signal = period.gain(signal.omega, signal)
        gain = min(gain, found)
    return GainWitness(loop, wave, signal, gain / loop.plant.mismatch)
