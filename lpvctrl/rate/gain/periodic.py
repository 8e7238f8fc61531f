"""The gain in energy of a loop under one periodic motion of p.

A periodic loop answers the input e^(jωt)·w(t), with w periodic, by an output of the same form. A period is cut
into steps, over each of which p and the envelope w are held. The mean of the output's envelope over each step is
then a matrix times w. Taking means only loses energy, so that matrix's largest singular value is a gain that the
loop has at least. Every step is solved exactly, so neither fast poles nor a high carrier ω need more steps.
"""

from dataclasses import dataclass
from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.rate.loop import parts

#: The steps of the power iteration. Where it is slow, other signals have nearly the same gain.
_ITERATIONS = 30


@final
@dataclass(frozen=True, eq=False)
class ModulatedSignal:
    """The input e^(jωt)·w(t), whose `envelope` w has one row for each step between the `edges` of a period."""

    omega: float
    edges: Real
    envelope: Complex

    def enveloped(self, t: Real) -> Complex:
        """w at the times `t`, which should lie inside the steps."""
        return np.asarray(self.envelope[np.searchsorted(self.edges[1:-1], t % self.edges[-1])])


@final
class Period:
    """A loop that is each of `systems` in turn, between the `edges` in seconds.

    The systems are as `MovingLoop.systems` gives them, and the edges are samples if `dt` is not 0.
    """

    def __init__(self, systems: Real, n_states: int, dt: float, edges: Real) -> None:
        self._a, self._b, self._c, self._d = parts(systems, n_states)
        self._dt = dt
        self._edges = edges
        self._lengths = np.diff(edges)[:, None, None]
        if dt:
            pairs = zip(np.eye(n_states) + dt * self._a, np.round(np.diff(edges) / dt).astype(int), strict=True)
            self._transitions = np.array([np.linalg.matrix_power(a, count) for a, count in pairs])
        else:
            self._transitions = scipy.linalg.expm(self._a * self._lengths)

    def growth(self, states: Index) -> float:
        """The factor by which these `states` grow in a period. No other state may both feel and drive them."""
        product = np.eye(len(states))
        with np.errstate(over="ignore", invalid="ignore"):
            for transition in self._transitions[:, states[:, None], states]:
                product = transition @ product
        return float(np.abs(np.linalg.eigvals(product)).max(initial=0.0)) if np.isfinite(product).all() else np.inf

    def gain(self, omega: float, guess: ModulatedSignal | None = None) -> tuple[float, ModulatedSignal]:
        """The largest gain at the carrier `omega`, and its input. The loop must not grow."""
        lifted = self.lifted(omega)
        roots = np.sqrt(self._lengths[:, 0])
        if guess is None:
            vector = lifted[np.linalg.norm(lifted, axis=1).argmax()].conj()
        else:
            vector = (guess.enveloped(self._edges[:-1] + self._lengths[:, 0, 0] / 2) * roots).ravel()
        if not (lifted @ vector).any():
            constant = np.ones((len(roots), self._b.shape[-1]), dtype=complex)
            return 0.0, ModulatedSignal(omega, self._edges, constant)
        for _ in range(_ITERATIONS):
            vector = ((lifted @ vector).conj() @ lifted).conj()
            vector /= np.linalg.norm(vector)
        envelope = vector.reshape(len(roots), -1) / roots
        return float(np.linalg.norm(lifted @ vector)), ModulatedSignal(omega, self._edges, envelope)

    def lifted(self, omega: float) -> Complex:
        """The matrix from the input's envelope to the output's, step by step, scaled to keep their energies."""
        count, n, m = self._b.shape
        turn = np.exp(1j * omega * self._dt)
        frequency = np.expm1(1j * omega * self._dt) / self._dt if self._dt else 1j * omega
        resolvent = np.linalg.inv(frequency * np.eye(n) - self._a)
        # In each step the envelope of the state decays towards `steady` times that of the input.
        steady = resolvent @ self._b
        decay = self._transitions * np.exp(-1j * omega * self._lengths)
        sensed = self._c @ resolvent @ (np.eye(n) - decay) * turn / self._lengths
        roots = np.sqrt(self._lengths)
        driven = (steady - decay @ steady) / roots
        direct = self._d + (self._c - sensed) @ steady
        sensed = sensed * roots

        # The columns are the state at the start of the period, and then the input of each step.
        state = np.eye(n, n + count * m, dtype=complex)
        outputs = np.zeros((count, self._c.shape[1], n + count * m), dtype=complex)
        for step in range(count):
            past = slice(0, n + step * m)
            now = slice(past.stop, past.stop + m)
            outputs[step, :, past] = sensed[step] @ state[:, past]
            outputs[step, :, now] = direct[step]
            state[:, past] = decay[step] @ state[:, past]
            state[:, now] = driven[step]
        start = np.linalg.solve(np.eye(n) - state[:, :n], state[:, n:])
        rows = outputs.reshape(-1, n + count * m)
        return np.asarray(rows[:, n:] + rows[:, :n] @ start)
