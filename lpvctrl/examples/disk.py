"""The unbalanced disk of Bloemers, Tóth and Oomen (2021): a DC motor that holds a mass upright."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.analysis.simulation.simulate import Simulation, simulate
from lpvctrl.common.checks import Real, operating_points
from lpvctrl.controller.basis import PulseBasis
from lpvctrl.controller.controller import LPVController, LPVControllerParam
from lpvctrl.controller.scheduling import AffineScheduling
from lpvctrl.data.plant import LPVPlant

#: The sample time of the paper's controller in seconds.
DISK_DT = 0.005

# The paper's Table 1, in SI units.
_TORQUE = 0.0536
_RESISTANCE = 9.50
_INDUCTANCE = 0.84e-3
_INERTIA = 2.2e-4
_FRICTION = 6.6e-5
_MASS = 0.07
_ARM = 0.042
_GRAVITY = 9.81


def _frozen_disk(p: float) -> ct.StateSpace:
    a = [
        [0, 1, 0],
        [_MASS * _GRAVITY * _ARM / _INERTIA * p, -_FRICTION / _INERTIA, _TORQUE / _INERTIA],
        [0, -_TORQUE / _INDUCTANCE, -_RESISTANCE / _INDUCTANCE],
    ]
    return ct.ss(a, [[0], [0], [1 / _INDUCTANCE]], [[1, 0, 0]], 0)


def disk_model() -> LPVPlant:
    """The continuous disk from voltage (V) to angle θ (rad), scheduled on p = sin θ / θ in [0, 1]."""
    return LPVPlant(_frozen_disk)


def paper_controller() -> LPVController:
    """The controller of the paper's Table 2."""
    w = [[143.74, -113.36, -24.37, -40.16, -72.00, 106.74], [74.97, -6.25, -72.88, -44.02, -6.82, 55.59]]
    v = [[1, -0.51, -0.017, -0.24, -0.19, -0.049], [0, 0.39, -0.25, -0.13, -0.25, 0.24]]
    param = LPVControllerParam(PulseBasis(5, dt=DISK_DT), AffineScheduling())
    return param.controller(np.array(w), np.array(v), p_range=(0, 1))


def _disk_rates(t: float, x: Real, u: Real, params: Any) -> list[float]:
    angle, speed, current = x
    torque = _MASS * _GRAVITY * _ARM * np.sin(angle) - _FRICTION * speed + _TORQUE * current
    return [speed, torque / _INERTIA, (u[0] - _TORQUE * speed - _RESISTANCE * current) / _INDUCTANCE]


def _disk_angle(t: float, x: Real, u: Real, params: Any) -> Real:
    return x[:1]


def nonlinear_disk() -> ct.NonlinearIOSystem:
    """The continuous, stiff disk from voltage (V) to angle θ (rad, 0 upright).

    Its states are those of `disk_model`: the angle, the speed (rad/s) and the current (A).
    """
    return ct.nlsys(_disk_rates, _disk_angle, inputs="u", outputs="y", states=["angle", "speed", "current"], dt=0)


def disk_scheduling(angle: ArrayLike) -> Any:
    """p = sin θ / θ for an angle or an array of angles in rad: 1 upright, 0 hanging down."""
    return np.sinc(np.asarray(angle) / np.pi)


def disk_reference(t: ArrayLike) -> Any:
    """An angle in rad for the times `t` in seconds: smooth moves and rests that take p over all of [0, 1].

    The paper shows its reference only in a figure, so this one is our own. It ends at 8 s.
    """
    targets = np.pi * np.array([0, 0.25, 0.5, 0.99, 0.5, -0.5, 0])
    starts = np.array([0.2, 1.4, 2.6, 3.8, 5.0, 6.6])
    progress = np.clip((np.asarray(t)[..., None] - starts) / [0.5, 0.5, 0.6, 0.6, 1.0, 0.6], 0, 1)
    return (1 - np.cos(np.pi * progress)) / 2 @ np.diff(targets)


def disk_tracking(controller: LPVController, *, limits: tuple[float, float] | None = None) -> Simulation:
    """The paper's tracking experiment: the nonlinear disk follows `disk_reference`, with p = sin θ / θ.

    Parameters
    ----------
    controller : LPVController
        A discrete controller for the disk.
    limits : (float, float), optional
        The lowest and highest voltage. Holding the mass level takes 5.1 V.
    """
    return simulate(
        nonlinear_disk(), controller, 8.0, reference=disk_reference, p_from_output=disk_scheduling, limits=limits
    )


def disk_steps(
    controller: LPVController, points: ArrayLike | None = None, duration: float = 1.0
) -> list[Simulation]:
    """The paper's local experiment: the response to a unit step in the reference at each frozen point.

    Parameters
    ----------
    controller : LPVController
        A discrete controller for the disk.
    points : array_like of shape (n,), optional
        By default the paper's 9 equidistant values of p in [0, 1].
    duration : float
        In seconds.
    """
    where = operating_points(np.linspace(0, 1, 9) if points is None else points)
    return [simulate(disk_model(), controller, duration, reference=1.0, p=p.item()) for p in where]
