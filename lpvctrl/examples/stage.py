"""A positioning stage whose load changes, and the files that an analyser would export from it."""

import os
from pathlib import Path

import control as ct
import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Real
from lpvctrl.common.files import write_if_absent
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.controller.elements.catalog import PID, Notch
from lpvctrl.controller.elements.parameters import Tunable
from lpvctrl.controller.scheduling import AffineScheduling, SchedulingBasis
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.plant import LPVPlant
from lpvctrl.errors import warn
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.problem import FourBlockProblem

#: The stage's sample time in seconds.
STAGE_DT = 0.0005

#: The load in kg at which each of the example files is measured.
_FILES = {1: "light.csv", 3: "medium.csv", 5: "heavy.csv"}

_STIFFNESS = 2000.0  # N/m
_FRICTION = 90.0  # N·s/m
_DAMPING = 0.02  # of the frame's mode

#: The standard deviation of the measured responses, as a share of their size.
_NOISE = 0.01


def _frozen_stage(load: float) -> ct.StateSpace:
    frame = 1900 / np.sqrt(0.75 + 0.25 * load)
    # The states are the position and the speed of the load and of the frame's mode, in mm and mm/s.
    a = [
        [0, 1, 0, 0],
        [-_STIFFNESS / load, -_FRICTION / load, 0, 0],
        [0, 0, 0, 1],
        [0, 0, -(frame**2), -2 * _DAMPING * frame],
    ]
    b = [[0], [1000 / load], [0], [1000 / load]]
    mechanics = lti.matrices(ct.ss(a, b, [[1, 0, 1, 0]], 0), "the stage", 0.0)
    delay = lti.Matrices(np.zeros((1, 1)), np.eye(1), np.eye(1), np.zeros((1, 1)), STAGE_DT)
    return delay.then(lti.sampled(mechanics, STAGE_DT)).to_control()


def stage_model() -> LPVPlant:
    """A sampled stage on springs, from force (N) to position (mm), with a sample of delay. p is its load in kg.

    From 1 to 5 kg its gain at high frequencies falls five times, and a mode with 2 % damping moves from 302 Hz
    to 214 Hz.
    """
    return LPVPlant(_frozen_stage)


def _measured() -> FrozenFRF:
    omega = 2 * np.pi * np.geomspace(0.5, 950, 200)
    exact = FrozenFRF.from_systems(stage_model(), list(_FILES), omega)
    real, imaginary = np.random.default_rng(0).normal(size=(2, *exact.response.shape))
    noise = _NOISE * (real + 1j * imaginary) / np.sqrt(2)
    return FrozenFRF(omega, exact.response * (1 + noise), exact.points, dt=STAGE_DT)


def stage_files(folder: str | os.PathLike[str]) -> dict[int, Path]:
    """Write the stage's responses as an analyser would, and return the path for each load in kg.

    They are light.csv, medium.csv and heavy.csv, for 1, 3 and 5 kg. Each has 200 lines from 0.5 to 950 Hz, with
    1 % of noise. The folder is made if need be.

    Warns
    -----
    LPVWarning
        If a file of such a name holds something else. It is left as it is.
    """
    frf = _measured()
    paths = {load: Path(folder).expanduser() / name for load, name in _FILES.items()}
    for path, response in zip(paths.values(), frf.response, strict=True):
        columns = frf.omega / (2 * np.pi), 20 * np.log10(np.abs(response)), np.angle(response, deg=True)
        rows = [f"{hertz:.6g},{gain:.3f},{phase:.2f}" for hertz, gain, phase in zip(*columns, strict=True)]
        text = "\n".join(["Frequency (Hz),Gain (dB),Phase (deg)", *rows, ""])
        if not write_if_absent(path, text.encode()):
            warn(f"{path} is not the example stage's file, and was kept. Move it, or name another folder.")
    return paths


def stage_move() -> Real:
    """A reference in mm, with a value for each sample of 0.25 s: a smooth move of 1 mm that takes 0.1 s."""
    share = np.clip(np.arange(-20, 480) * STAGE_DT / 0.1, 0, 1)
    return np.asarray(share**4 * (35 - 84 * share + 70 * share**2 - 20 * share**3))


def stage_problem(scheduling: SchedulingBasis | None = None) -> FourBlockProblem:
    """A PID with a notch for the data of `stage_files`: fast and stiff, with |S| ≤ 2 and |KS| ≤ 1000 N/mm.

    Parameters
    ----------
    scheduling : SchedulingBasis, optional
        Affine by default.
    """
    elements = [PID(), Notch(depth=Tunable(bounds=(0.01, 1)))]
    param = LPVControllerParam.series(elements, scheduling or AffineScheduling(), dt=STAGE_DT)
    channels = [
        PerformanceChannel("S", ct.tf(180, [1, 0])),
        PerformanceChannel("SG", ct.tf(1800, [1, 0])),
        PerformanceChannel("S", 1, bound=2, between=True),
        PerformanceChannel("KS", 1, bound=1000, between=True),
    ]
    return FourBlockProblem(CoprimeFactorPair.from_stable(_measured()), param, channels)
