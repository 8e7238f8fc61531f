"""Seeded random design problems on good, thin, noisy and short grids, with the models behind them."""

import warnings
from dataclasses import dataclass

import control as ct
import numpy as np

import lpvctrl as lpv

GRIDS = ("good", "thin", "noisy", "short")


@dataclass
class Trial:
    """A problem made from bare arrays, and the true model that the synthesis never sees."""

    problem: lpv.FourBlockProblem
    model: lpv.LPVPlant
    refine: bool


def random_model(rng: np.random.Generator, dt: float, unstable: bool) -> lpv.LPVPlant:
    """A lag or an unstable pole near 1 rad/s, with up to two modes, a zero and a delay, all moving with p."""
    gain = 10 ** rng.uniform(-1, 1) * rng.choice([1, 1, -1])
    pole = 10 ** rng.uniform(-0.5, 0.3) * (1 if unstable else -1)
    modes = [
        (10 ** rng.uniform(0.8, 1.7), 10 ** rng.uniform(-1.7, -0.5), rng.choice([0.0, rng.uniform(0.6, 0.9)]))
        for _ in range(rng.integers(0, 3))
    ]
    zero = rng.choice([-1, 1]) * 10 ** rng.uniform(1.2, 2) if rng.random() < 0.3 else None
    drift = rng.uniform(-0.3, 0.3, 3)
    delay = int(rng.integers(0, 2))

    def frozen(p: float) -> ct.TransferFunction:
        system = ct.tf([gain * (1 + drift[0] * p)], [1, -pole * (1 + drift[1] * p)])
        for frequency, damping, antiresonance in modes:
            w = frequency * (1 + drift[2] * p / 2)
            numerator = [antiresonance**-2, 2 * damping * w / antiresonance, w**2] if antiresonance else [w**2]
            system = system * ct.tf(numerator, [1, 2 * damping * w, w**2])
        if zero:
            system = system * ct.tf([-1 / zero, 1], [1 / 150, 1])
        return ct.c2d(system, dt) * ct.tf([1], [1] + [0] * delay, dt) if dt else system

    return lpv.LPVPlant(frozen)


def random_grid(rng: np.random.Generator, grid: str, dt: float) -> np.ndarray:
    """Good grids put a line every 2 % or closer, from far below the dynamics to Nyquist or far above them."""
    low, high = 0.01, np.pi / dt if dt else 5000.0
    if grid == "thin":
        return np.geomspace(low, high, int(10 ** rng.uniform(0.9, 2)))
    if grid == "short":
        side = rng.integers(0, 3)
        low = 10 ** rng.uniform(-1, 0.5) if side != 1 else low
        high = rng.uniform(0.1, 0.7) * np.pi / (dt or 0.02) if side else high
    return np.geomspace(low, high, int(np.log(high / low) / rng.uniform(0.01, 0.02)))


def measured(
    rng: np.random.Generator, grid: str, model: lpv.LPVPlant, points: np.ndarray, omega: np.ndarray, unstable: bool
) -> lpv.CoprimeFactorPair:
    """The model's factors as bare arrays, with noise on a noisy grid."""
    dt = model(0).dt
    if unstable:
        exact = lpv.CoprimeFactorPair.from_systems(model, points, omega)
        parts = [exact.numerator.response, exact.denominator.response]
    else:
        parts = [lpv.FrozenFRF.from_systems(model, points, omega).response]
    level, stated = 10 ** rng.uniform(-2.7, -1) * (grid == "noisy"), rng.random() < 0.5
    factors = []
    for part in parts:
        std = level * (np.abs(part) + 0.01 * np.abs(part).max())
        noisy = part + std * (rng.normal(size=part.shape) + 1j * rng.normal(size=part.shape)) / np.sqrt(2)
        factors.append(lpv.FrozenFRF(omega, noisy, points, dt=dt, std=std if level and stated else None))
    with warnings.catch_warnings():  # what counts is the certificate, for a user who overlooks warnings too
        warnings.simplefilter("ignore", lpv.LPVWarning)
        return lpv.CoprimeFactorPair(*factors) if unstable else lpv.CoprimeFactorPair.from_stable(*factors)


def make_trial(seed: int, grid: str) -> Trial:
    """The problem of this seed on a grid of the given kind."""
    rng = np.random.default_rng([seed, GRIDS.index(grid)])
    dt, unstable = float(rng.choice([0.0, 0.02, 0.04])), bool(rng.random() < 0.4)
    model, omega = random_model(rng, dt, unstable), random_grid(rng, grid, dt)
    points = np.linspace(0, 1, rng.choice([1, 3, 5]))
    plant = measured(rng, grid, model, points, omega, unstable)
    order = int(rng.integers(2, 8))
    basis = lpv.PulseBasis(order, dt=dt) if dt else lpv.LaguerreBasis(order, -rng.uniform(3, 20), dt=0)
    scheduling = lpv.AffineScheduling() if len(points) > 1 else lpv.ConstantScheduling()
    integrators = int(rng.random() < 0.6)
    weight = lpv.WeightingFilter.sensitivity(10 ** rng.uniform(-0.3, 0.7), floor=1e-3 if integrators else 0.05)
    channels = [lpv.PerformanceChannel("S", weight)]
    if rng.random() < 0.8:
        channels.append(
            lpv.PerformanceChannel("KS", abs(model(0)(np.exp(1j * dt) if dt else 1j)) / rng.uniform(5, 50))
        )
    if rng.random() < 0.5:
        channels.append(lpv.PerformanceChannel("T", lpv.WeightingFilter.complementary(rng.uniform(10, 40))))
    param = lpv.LPVControllerParam(basis, scheduling, integrators=integrators)
    return Trial(lpv.FourBlockProblem(plant, param, channels), model, bool(rng.random() < 0.4))


def coupled_model(rng: np.random.Generator, shape: tuple[int, int], slowest: float) -> lpv.LPVPlant:
    """Lags near 1 rad/s, one of them at `slowest`, mixed on both sides, and perhaps a mode; all move with p."""
    count, drift = min(shape), rng.uniform(-0.3, 0.3, 2)
    poles = np.append(slowest, -(10 ** rng.uniform(-0.5, 0.5, count - 1)))
    sense, drive = (np.linalg.qr(rng.normal(size=(n, count)))[0] * rng.uniform(0.5, 2, count) for n in shape)
    coupling, has_mode = 0.2 * rng.normal(size=(count, shape[1])), rng.random() < 0.6
    frequency, damping = 10 ** rng.uniform(0.8, 1.7), 10 ** rng.uniform(-1.7, -0.5)
    shapes = [0.5 * rng.normal(size=n) for n in shape]

    def frozen(p: float) -> ct.StateSpace:
        lags = ct.ss(np.diag(poles * (1 + drift[0] * p)), drive.T + p * coupling, sense, 0)
        w = frequency * (1 + drift[1] * p / 2)
        mode = ct.ss([[0, w], [-w, -2 * damping * w]], np.outer([0, 1], shapes[1]), np.outer(shapes[0], [1, 0]), 0)
        return lags + mode if has_mode else lags

    return lpv.LPVPlant(frozen)


#: The outputs and inputs of the coupled plants.
SHAPES = ((2, 2), (2, 2), (2, 2), (1, 2), (2, 1), (2, 3), (3, 2), (3, 3))


def make_coupled_trial(seed: int, grid: str) -> Trial:
    """Like `make_trial`, for a plant with several inputs or outputs: stable, integrating or unstable."""
    rng = np.random.default_rng([seed, GRIDS.index(grid), 1])
    dt, shape, sign = (
        float(rng.choice([0.0, 0.02])),
        SHAPES[rng.integers(len(SHAPES))],
        rng.choice([-1, -1, -1, 0, 1]),
    )
    model = coupled_model(rng, shape, sign * 10 ** rng.uniform(-0.5, 0.3))
    model, points = model.discretize(dt) if dt else model, np.linspace(0, 1, rng.choice([1, 3]))
    plant = measured(rng, grid, model, points, random_grid(rng, grid, dt), sign >= 0)
    pole, integrators = -rng.uniform(3, 20), int(rng.random() < 0.6 and shape[0] <= shape[1])
    param = lpv.LPVControllerParam(
        lpv.LaguerreBasis(int(rng.integers(1, 4)), np.exp(pole * dt) if dt else pole, dt=dt),
        lpv.AffineScheduling() if len(points) > 1 else lpv.ConstantScheduling(),
        integrators=integrators,
        shape=shape[::-1],
    )
    weight = lpv.WeightingFilter.sensitivity(10 ** rng.uniform(-0.3, 0.5), floor=1e-3 if integrators else 0.05)
    channels = [lpv.PerformanceChannel("S" if shape[0] <= shape[1] else "S_in", weight)]
    channels.append(lpv.PerformanceChannel("KS", 1 / rng.uniform(5, 50)))
    if rng.random() < 0.5:
        channels.append(lpv.PerformanceChannel(str(rng.choice(["T", "T_in", "SG"])), 0.5))
    return Trial(lpv.FourBlockProblem(plant, param, channels), model, bool(rng.random() < 0.75))


@dataclass
class Outcome:
    """How a trial ended, and its true γ over the claimed one.

    The verdict is "certified", "not certified", "infeasible" or "solver failed". A certificate that does not
    hold is "FALSE", or "assumption broken" if a mode above the band exceeds what it said it assumed.
    """

    verdict: str
    ratio: float = np.nan
    stable: bool = True


def run_trial(seed: int, grid: str, coupled: bool = False) -> Outcome:
    """Design from the arrays and hold a certificate to its word on the model."""
    trial = (make_coupled_trial if coupled else make_trial)(seed, grid)
    problem = trial.problem
    try:
        result = lpv.Synthesizer(refine=trial.refine, progress=False).solve_quietly(problem)
    except lpv.InfeasibleError:
        return Outcome("infeasible")
    except lpv.SolverError:
        return Outcome("solver failed")
    points = problem.plant.points
    ratio = lpv.verify(trial.model, result.controller, points, problem.channels).gamma / result.gamma
    everywhere = np.linspace(0, points.max(), 21 if len(points) > 1 else 1)
    stable = bool(lpv.verify(trial.model, result.controller, everywhere).stable.all())
    if not result.certified:
        return Outcome("not certified", ratio, stable)
    kept = stable and ratio <= (1.10 if grid == "noisy" else 1.02)
    if not kept and unseen_gain(trial) > 10:
        return Outcome("assumption broken", ratio, stable)
    return Outcome("certified" if kept else "FALSE", ratio, stable)


def unseen_gain(trial: Trial) -> float:
    """The true plant's highest gain above the band, over its gain at the top. A certificate assumes at most 10."""
    plant = trial.problem.plant
    omega = np.geomspace(plant.omega[-1], np.pi / plant.dt if plant.dt else 10 * plant.omega[-1], 2000)
    if omega[-1] < 1.001 * omega[0]:
        return 1.0
    gain = np.abs(lpv.FrozenFRF.from_systems(trial.model, plant.points, omega).response)
    return float((gain.max(axis=-1) / gain[..., 0]).max())
