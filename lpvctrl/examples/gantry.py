"""A gantry with two motors, whose coupling moves with its carriage."""

import control as ct
import numpy as np

from lpvctrl.common import lti
from lpvctrl.controller.basis import LaguerreBasis
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.controller.scheduling import AffineScheduling, SchedulingBasis
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.plant import LPVPlant
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.problem import FourBlockProblem

#: The gantry's sample time in seconds.
GANTRY_DT = 0.0005


def _frozen_gantry(p: float) -> ct.StateSpace:
    omega = np.array([20, 30, 600 + 150 * p])
    damping = np.array([0.3, 0.3, 0.02])
    drive = np.array([[1, 1], [1 - 0.6 * p, -1 - 0.6 * p], [1, 0.5]])
    sense = np.array([[1, 1, 0.6 * p], [1, -1, -0.4]])
    a = np.block([[np.zeros((3, 3)), np.eye(3)], [np.diag(-(omega**2)), np.diag(-2 * damping * omega)]])
    modes = lti.Matrices(
        a, np.vstack([0 * drive, 1e4 * drive]), np.hstack([sense, 0 * sense]), np.zeros((2, 2)), 0.0
    )
    delay = lti.Matrices(np.zeros((2, 2)), np.eye(2), np.eye(2), np.zeros((2, 2)), GANTRY_DT)
    return delay.then(lti.sampled(modes, GANTRY_DT)).to_control()


def gantry_model() -> LPVPlant:
    """A sampled beam with a motor and a sensor at each end, and a sample of delay.

    It translates at 20 rad/s and rotates at 30 rad/s. As the carriage goes from p = −1 to 1, the coupling of
    the two changes its sign, and a bending mode with 2 % damping moves from 450 to 750 rad/s.
    """
    return LPVPlant(_frozen_gantry)


def gantry_problem(
    order: int = 4, scheduling: SchedulingBasis | None = None, *, lines: int = 600, diagonal: bool = False
) -> FourBlockProblem:
    """The gantry at five points, with a Laguerre basis and an integrator, for a bandwidth of 100 rad/s.

    Parameters
    ----------
    order : int
    scheduling : SchedulingBasis, optional
        Affine by default.
    lines : int
        The number of logarithmic frequencies from 0.1 rad/s to Nyquist.
    diagonal : bool
        Let each motor see only its own sensor.
    """
    frf = FrozenFRF.from_systems(
        gantry_model(), np.linspace(-1, 1, 5), np.geomspace(0.1, np.pi / GANTRY_DT, lines)
    )
    param = LPVControllerParam(
        LaguerreBasis(order, np.exp(-300 * GANTRY_DT), dt=GANTRY_DT),
        scheduling or AffineScheduling(),
        integrators=1,
        shape=(2, 2),
        pattern=np.eye(2, dtype=bool) if diagonal else None,
    )
    channels = [
        PerformanceChannel("S", ct.tf([1 / 2, 100], [1, 0.1])),
        PerformanceChannel("KS", 1 / 30),
        PerformanceChannel("T", 0.6),
    ]
    return FourBlockProblem(CoprimeFactorPair.from_stable(frf), param, channels)
