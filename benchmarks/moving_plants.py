"""True time-varying plants, and records of them. Nothing here runs through the fit or through `simulate`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

import lpvctrl as lpv

Gain = Callable[[Any], Any]


@dataclass(frozen=True)
class Sandwich:
    """y = after·gain(p)·before·u, with fixed discrete systems on either side of a matrix that moves."""

    before: ct.StateSpace
    gain: Gain
    after: ct.StateSpace

    @classmethod
    def at_input(cls, system: ct.StateSpace, gain: Gain) -> "Sandwich":
        return cls(wire(system.ninputs, system.dt), gain, system)

    @classmethod
    def at_output(cls, system: ct.StateSpace, gain: Gain) -> "Sandwich":
        return cls(system, gain, wire(system.noutputs, system.dt))

    def frozen(self, p: Any) -> ct.StateSpace:
        return self.after * ct.ss([], [], [], self.gain(p), self.after.dt) * self.before

    def frf(self, points: Any, omega: np.ndarray) -> lpv.FrozenFRF:
        return lpv.FrozenFRF.from_systems(self.frozen, points, omega)

    def run(
        self,
        p: np.ndarray,
        excitation: np.ndarray,
        controller: ct.StateSpace | None = None,
        noise: Any = 0.0,
        load: Any = 0.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """u and the measured y, one row a channel. u is the `excitation` less the controller's answer to y.

        `noise` is added to y and `load` to the plant's input. The plant must have no direct term.
        """
        first, second = self.before, self.after
        u = np.array(excitation, dtype=float, ndmin=2)
        y = np.zeros((second.noutputs, len(p))) + noise
        load = np.zeros(u.shape) + load
        x1, x2 = np.zeros(first.nstates), np.zeros(second.nstates)
        xk = None if controller is None else np.zeros(controller.nstates)
        for k, point in enumerate(p):
            gain = np.atleast_2d(self.gain(point))
            y[:, k] += second.C @ x2 + second.D @ gain @ first.C @ x1
            if controller is not None:
                u[:, k] -= controller.C @ xk + controller.D @ y[:, k]
                xk = controller.A @ xk + controller.B @ y[:, k]
            drive = u[:, k] + load[:, k]
            x2 = second.A @ x2 + second.B @ gain @ (first.C @ x1 + first.D @ drive)
            x1 = first.A @ x1 + first.B @ drive
        return u, y


def wire(signals: int, dt: float) -> ct.StateSpace:
    return ct.ss([], [], [], np.eye(signals), dt)


def output_of(model: Callable[[Any], ct.StateSpace], u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The output of a discrete `LPVPlant` from rest, one row a channel."""
    systems = {point: model(point) for point in set(p)}
    x, y = np.zeros(systems[p[0]].nstates), []
    for point, drive in zip(p, np.atleast_2d(u).T, strict=True):
        system = systems[point]
        y.append(system.C @ x + system.D @ drive)
        x = system.A @ x + system.B @ drive
    return np.array(y).T
