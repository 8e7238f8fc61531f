"""Published and measured problems with several inputs or outputs."""

from pathlib import Path

import control as ct
import numpy as np

import lpvctrl as lpv

s = ct.tf("s")

#: The pitch of the drive's tracks in nm.
TRACK = 52.7


def two_by_two_model() -> ct.TransferFunction:
    """Example 3.8 of Skogestad and Postlethwaite, with a zero at +0.5."""
    return ct.tf([[[1], [1]], [[2, 1], [2]]], [[[0.2, 1.2, 1]] * 2] * 2)


def two_by_two(bandwidths: tuple[float, float] = (0.25, 0.25), lines: int = 400) -> lpv.FourBlockProblem:
    """Its mixed-sensitivity problem, with a bandwidth for each output."""
    frf = lpv.FrozenFRF.from_systems([two_by_two_model()], [0], np.geomspace(1e-5, 1e4, lines))
    basis = lpv.GeneralizedBasis([-0.3, -3, -30], dt=0)
    param = lpv.LPVControllerParam(basis, lpv.ConstantScheduling(), integrators=1, shape=(2, 2))
    weight = lpv.WeightingFilter.diagonal([(s / 1.5 + b) / (s + 1e-4 * b) for b in bandwidths])
    channel = lpv.PerformanceChannel(["S", "KS"], [weight, 1])
    return lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, [channel])


def column_response(omega: np.ndarray) -> np.ndarray:
    """Wood and Berry's distillation column, shape (2, 2, n_omega)."""
    tables = [[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.2]], [[1, 3], [7, 3]]
    gain, lag, delay = np.array(tables)[..., None]
    return gain * np.exp(-1j * omega * delay) / (1j * omega * lag + 1)


def column(diagonal: bool = False, lines: int = 300) -> lpv.FourBlockProblem:
    """The PID design of Boyd, Hast and Åström (2016): the most integral action under three limits."""
    omega = np.geomspace(1e-3, 1e3, lines)
    frf = lpv.FrozenFRF(omega, column_response(omega)[None], [0], dt=0)
    pattern = np.eye(2, dtype=bool) if diagonal else None
    param = lpv.LPVControllerParam.pid(
        lpv.ConstantScheduling(), dt=0, derivative_filter=0.3, shape=(2, 2), pattern=pattern
    )
    channels = [lpv.PerformanceChannel("S", lpv.WeightingFilter(1 / s, band=(0, omega[0])))]
    channels += [lpv.PerformanceChannel(name, 1, bound=b) for name, b in (("S", 1.4), ("T", 1.4), ("KS", 0.738))]
    return lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels)


def mirror(folder: Path, order: int = 4) -> lpv.FourBlockProblem:
    """All three axes of a piezo steering mirror, measured by M. Floren et al. at KU Leuven (CC BY 4.0)."""
    data = np.load(folder / "mirror" / "mimo.npz")
    frf = lpv.FrozenFRF(data["omega"], data["response"], data["points"], dt=float(data["dt"]))
    param = lpv.LPVControllerParam(
        lpv.PulseBasis(order, dt=frf.dt), lpv.ConstantScheduling(), integrators=1, shape=(3, 3)
    )
    channels = [lpv.PerformanceChannel("S", (s / 2 + 900) / (s + 0.9)), lpv.PerformanceChannel("KS", 2)]
    return lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels)


def drive(folder: Path, order: int = 9) -> tuple[lpv.FourBlockProblem, ct.StateSpace]:
    """Track following in T. Atsumi's hard disk benchmark (MIT), and the benchmark's own controller."""
    data = np.load(folder / "drive" / "frf.npz")
    omega, dt, weight = data["omega"], float(data["dt"]), lpv.WeightingFilter
    own = ct.ss(*(data[name] for name in "ABCD"), dt)
    plant = lpv.CoprimeFactorPair.from_closed_loop(lpv.FrozenFRF(omega, data["response"], np.zeros(9), dt=dt), own)
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(order, 0.3, dt=dt), lpv.ConstantScheduling(), shape=(2, 1))
    vibration = weight.from_data(omega, data["disturbance"])
    stroke = weight.from_data(omega, np.abs(data["response"][1, 0, 1]) * data["disturbance"])
    channels = [
        lpv.PerformanceChannel(["S", "T"], [vibration, float(data["runout"])], norm=2),
        lpv.PerformanceChannel("S", 1, bound=2.1),
        lpv.PerformanceChannel("KS", weight.diagonal([1, 0]), bound=5),
        lpv.PerformanceChannel("KS", weight.diagonal([0, 1]), bound=2),
        lpv.PerformanceChannel("KS", weight.diagonal([0, stroke]), bound=3.3, norm=2),
    ]
    return lpv.FourBlockProblem(plant, param, channels), own
