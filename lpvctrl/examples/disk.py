"""The unbalanced disk of Bloemers, Tóth and Oomen (2021): a DC motor that holds a mass upright."""

import control as ct
import numpy as np

from lpvctrl.controller.basis import PulseBasis
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.param import LPVControllerParam
from lpvctrl.controller.scheduling import AffineScheduling
from lpvctrl.data.plant import LPVPlant

#: The sample time of the paper's controller in seconds.
DISK_DT = 0.005

# The paper's Table 1, in SI units.
_TORQUE, _RESISTANCE, _INDUCTANCE = 0.0536, 9.50, 0.84e-3
_INERTIA, _FRICTION, _MASS, _ARM, _GRAVITY = 2.2e-4, 6.6e-5, 0.07, 0.042, 9.81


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
