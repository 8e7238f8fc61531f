"""Controllers of elements on their reference problems: python -m benchmarks.elements [FOLDER]."""

from pathlib import Path

import control as ct
import numpy as np

import lpvctrl as lpv
from benchmarks import link

s = ct.tf("s")


def head_model() -> ct.StateSpace:
    """The head of a disk drive, from MathWorks' example of digital servo control, sampled at 70 µs."""
    dt, delay = 7e-5, 1e-5
    modes = [(1.15e-5, -0.00575, 0.05, 70), (0, 0.0230, 0.005, 2200), (0, 0.8185, 0.05, 4000)]
    modes.append((0.0273, 0.1642, 0.005, 9000))
    flexible = ct.ss([], [], [], 0)
    for a, b, damping, hertz in modes:
        omega = 2 * np.pi * hertz
        flexible += ct.ss([[0, omega], [-omega, -2 * damping * omega]], [[0], [omega]], [[b, a]], 0)
    model = flexible * ct.ss([[0, 1e3], [0, -12.5]], [[0], [1e3]], [[1, 0]], 0)
    # The last input still acts for the time of the delay, so it is one more state.
    whole, late = (ct.c2d(model, time) for time in (dt, dt - delay))
    a = np.block([[whole.A, whole.B - late.B], [np.zeros((1, model.nstates + 1))]])
    return ct.ss(a, np.vstack([late.B, 1]), np.hstack([model.C, [[0]]]), 0, dt)


def head() -> lpv.FourBlockProblem:
    """The least error from a step in load, within the peaks of the example's own design."""
    model = head_model()
    plant = lpv.CoprimeFactorPair.from_systems([model], [0], np.geomspace(1, np.pi / model.dt, 1500))
    param = lpv.LPVControllerParam.series(
        [lpv.PI(), lpv.Lead(), lpv.Notch()], lpv.ConstantScheduling(), dt=model.dt
    )
    limits = [
        lpv.PerformanceChannel(block, 1, bound=peak) for block, peak in (("S", 1.82), ("T", 1.42), ("KS", 225))
    ]
    return lpv.FourBlockProblem(plant, param, [lpv.PerformanceChannel("SG", 1 / s), *limits])


def link_design(folder: Path) -> lpv.Tuning:
    """The PID with filters for the flexible link."""
    problem = link.problem(link.response(folder / "link"))
    return lpv.tune(problem.plant, problem.channels, structure="pid", progress=False)


def gearmotor(folder: Path, max_order: int = 12) -> lpv.FastestLoop:
    """The fastest PID for a speed loop with three gearboxes, within the peaks of its owner's controller."""
    plant = lpv.CoprimeFactorPair.from_stable(link.response(folder / "gearmotor"))
    return lpv.maximize_bandwidth(
        plant,
        peak=1.8,
        effort=lambda ratio: 0.22 * ratio,
        structure="pid",
        max_order=max_order,
        cancel=True,
        progress=False,
    )
