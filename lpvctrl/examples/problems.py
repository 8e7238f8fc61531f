"""Design problems with known answers."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.controller.basis import PulseBasis
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.controller.scheduling import AffineScheduling, SchedulingBasis
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.plant import LPVPlant
from lpvctrl.examples.disk import DISK_DT, disk_model
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.problem import FourBlockProblem

#: The sample time of the moving resonance in seconds.
RESONANCE_DT = 0.002


def disk_channels() -> list[PerformanceChannel]:
    """Weights on all four blocks, drawn just round the loops of the paper's controller.

    The paper shows its own weights only in a figure, so its γ cannot be reproduced.
    """
    return [
        PerformanceChannel("S", ct.tf([1 / 1.5, 15], [1, 0.45])),
        PerformanceChannel("SG", 14),
        PerformanceChannel("KS", 1 / 340),
        PerformanceChannel("T", ct.tf([1, 80], [0.1, 120])),
    ]


def disk_problem(lines: int = 400) -> FourBlockProblem:
    """The paper's example: nine points, normalised factors, five delays and affine scheduling.

    Parameters
    ----------
    lines : int
        The number of logarithmic frequencies from 0.01 rad/s to Nyquist.
    """
    omega = np.geomspace(0.01, np.pi / DISK_DT, lines)
    plant = CoprimeFactorPair.from_systems(disk_model().discretize(DISK_DT), np.linspace(0, 1, 9), omega)
    param = LPVControllerParam(PulseBasis(5, dt=DISK_DT), AffineScheduling())
    return FourBlockProblem(plant, param, disk_channels())


def _frozen_resonance(p: float) -> Any:
    frequency = 60 + 90 * p
    mode = ct.tf([(1 + 3 * p) * frequency**2], [1, 0.06 * frequency, frequency**2])
    return ct.c2d(mode, RESONANCE_DT) * ct.tf([1], [1, 0], RESONANCE_DT)


def resonance_model() -> LPVPlant:
    """A sampled mode with 3 % damping and a sample of delay.

    As p goes from 0 to 1 it moves from 60 to 150 rad/s, and its static gain rises from 1 to 4.
    """
    return LPVPlant(_frozen_resonance)


def resonance_problem(
    scheduling: SchedulingBasis | None = None, points: ArrayLike | None = None
) -> FourBlockProblem:
    """The moving resonance on 600 lines, with four delays and an integrator.

    Parameters
    ----------
    scheduling : SchedulingBasis, optional
        Affine by default.
    points : array_like, optional
        Eleven values from 0 to 1 by default.
    """
    where = np.linspace(0, 1, 11) if points is None else points
    frf = FrozenFRF.from_systems(resonance_model(), where, np.geomspace(0.1, np.pi / RESONANCE_DT, 600))
    param = LPVControllerParam(PulseBasis(4, dt=RESONANCE_DT), scheduling or AffineScheduling(), integrators=1)
    channels = [
        PerformanceChannel("S", ct.tf([1 / 2, 30], [1, 0.03])),
        PerformanceChannel("SG", 0.3),
        PerformanceChannel("KS", 0.2),
        PerformanceChannel("T", ct.tf([1, 150], [0.1, 225])),
    ]
    return FourBlockProblem(CoprimeFactorPair.from_stable(frf), param, channels)
