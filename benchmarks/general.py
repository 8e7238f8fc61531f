"""General plants and μ: python -m benchmarks.general FAMILY [count [first]].

"known" designs for two published problems. "riccati" compares designs for random general plants with the optimum
over all controllers. "noisy" and "mu" look for false certificates on noisy data at three operating points. The
code was developed on seeds below 100.
"""

import sys
import time
import warnings
from collections.abc import Callable

import control as ct
import numpy as np

import lpvctrl as lpv
from benchmarks.optimum import general_optimum
from lpvctrl.analysis.bounds import NOISE_TOLERANCE

s = ct.tf("s")
FOUR = [["T_in", "KS"], ["SG", "S"]]


def wu(p: float) -> ct.StateSpace:
    """Wu's unstable plant whose inputs rotate, from (f, r, n, u) to (u/280, error, measured error)."""
    unit, turn = np.eye(2), np.array([[np.cos(p), np.sin(p)], [-np.sin(p), np.cos(p)]])
    a = np.diag([0.75, 0.5, -10, -10, -0.2, -0.2, -1000, -1000])
    a[0, 1], a[:2, 2:4] = 2, turn
    b, c, d = np.zeros((8, 7)), np.zeros((6, 8)), np.zeros((6, 7))
    b[1, 0], b[4:6, 1:3], b[6:, 3:5], b[2:4, 5:] = 3, 20 * unit, unit, 10 * unit
    c[2:4, :2], c[2:4, 4:6] = unit, -unit
    c[4:], c[4:, 6:] = c[2:4], -9900 * unit
    d[:2, 5:], d[4:, 3:5] = unit / 280, 10 * unit
    return ct.ss(a, b, c, d)


def wu_problem(points: int = 13, order: int = 3) -> lpv.FourBlockProblem:
    """Scheduled on cos p and sin p over a whole turn."""
    pair = lpv.CoprimeFactorPair.from_systems(wu, np.linspace(-np.pi, np.pi, points), np.geomspace(0.01, 1e4, 140))
    scheduling = lpv.FunctionScheduling([np.cos, np.sin]) if points > 1 else lpv.ConstantScheduling()
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(order, -20, dt=0), scheduling, shape=(2, 2))
    plant = lpv.GeneralizedPlant(pair, measurements=2, controls=2)
    return lpv.FourBlockProblem(plant, param, [lpv.PerformanceChannel("zw", 1)])


def column(_: float = 0.0) -> ct.StateSpace:
    """Skogestad and Postlethwaite's distillation column."""
    return ct.ss(-np.eye(2) / 75, np.eye(2) / 75, [[87.8, -86.4], [108.2, -109.6]], 0)


def column_problem(order: int = 3) -> lpv.FourBlockProblem:
    """Its robust performance, under an uncertain gain of each input."""
    frf = lpv.FrozenFRF.from_systems(column, [0], np.geomspace(1e-4, 1e3, 141))
    weights = [(s + 0.2) / (0.5 * s + 1), (s / 2 + 0.05) / (s + 1e-6)]
    basis = lpv.LaguerreBasis(order, -1, dt=0)
    param = lpv.LPVControllerParam(basis, lpv.ConstantScheduling(), integrators=1, shape=(2, 2))
    channel = lpv.PerformanceChannel(FOUR, weights, structure=[1, 1, 2])
    return lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, [channel])


def random_plant(rng: np.random.Generator, stable: bool = False) -> tuple[ct.StateSpace, int, int]:
    """A plant of 2 to 5 states, with its measurements and controls. Controls cost, and sensors are noisy."""
    states = rng.integers(2, 6)
    ny, nu, errors, loads = (int(count) for count in rng.integers(1, 3, 4))
    a = rng.normal(size=(states, states))
    rightmost = rng.uniform(-0.5, -0.05) if stable or rng.random() < 0.5 else rng.uniform(0.05, 0.5)
    a += (rightmost - np.linalg.eigvals(a).real.max()) * np.eye(states)
    b = np.hstack([rng.normal(size=(states, loads)), np.zeros((states, ny)), rng.normal(size=(states, nu))])
    c = np.vstack([rng.normal(size=(errors, states)), np.zeros((nu, states)), rng.normal(size=(ny, states))])
    d = np.zeros((len(c), b.shape[1]))
    d[errors : errors + nu, -nu:] = np.diag(10 ** rng.uniform(-1, 0, nu))
    d[-ny:, loads : loads + ny] = np.diag(10 ** rng.uniform(-1, 0, ny))
    return ct.ss(a, b, c, d), ny, nu


def solved(problem: lpv.FourBlockProblem) -> tuple[lpv.SynthesisResult, float]:
    """The design, and the processor time that it took."""
    start = time.process_time()
    return lpv.Synthesizer(progress=False).solve_quietly(problem), time.process_time() - start


def riccati_trial(seed: int) -> tuple[bool, float, float]:
    """Whether the design is certified, its true γ over the optimum, and its time. The order is the plant's."""
    model, ny, nu = random_plant(np.random.default_rng(seed))
    pair = lpv.CoprimeFactorPair.from_systems([model], [0], np.geomspace(1e-3, 1e3, 150))
    basis = lpv.LaguerreBasis(model.nstates, -1, dt=0)
    param = lpv.LPVControllerParam(basis, lpv.ConstantScheduling(), shape=(nu, ny))
    channels = [lpv.PerformanceChannel("zw", 1)]
    result, seconds = solved(
        lpv.FourBlockProblem(lpv.GeneralizedPlant(pair, measurements=ny, controls=nu), param, channels)
    )
    true = lpv.verify(model, result.controller, [0], channels).gamma
    return result.certified, true / general_optimum(model, ny, nu, 1e-3), seconds


def noisy_trial(seed: int, structured: bool = False) -> tuple[bool, float, float]:
    """Whether the design is certified, its true γ over the lower of its claims, and its time.

    The plant's gains move with p. Each entry is exact, or has 1 % or 5 % of noise. Every other trial measures in
    closed loop. If `structured`, the channel is μ of the inner loop's four blocks.
    """
    rng, dt, points = np.random.default_rng(seed), 0.1, [0, 0.5, 1]
    model, ny, nu = random_plant(rng, stable=True)
    drift = rng.uniform(-0.3, 0.5, model.B.shape)
    models = [ct.c2d(ct.ss(model.A, model.B * (1 + p * drift), model.C, model.D), dt) for p in points]
    models = [each[-ny:, -nu:] for each in models] if structured else models
    omega = np.geomspace(0.005, np.pi / dt, 150)
    exact = lpv.FrozenFRF.from_systems(models, points, omega).matrices
    std = np.abs(exact) * rng.choice([0, 0.01, 0.05], exact.shape[1:3])[..., None]
    noise = (rng.normal(size=exact.shape) + 1j * rng.normal(size=exact.shape)) / np.sqrt(2)
    frf = lpv.FrozenFRF(omega, exact + std * noise, points, dt=dt, std=std)
    pilot = np.zeros((frf.ninputs, frf.noutputs))
    pilot[-1, -1] = 0.4 / np.abs(exact[:, -1, -1]).max()
    pair = (
        lpv.CoprimeFactorPair.from_closed_loop(frf, pilot) if seed % 2 else lpv.CoprimeFactorPair.from_stable(frf)
    )
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(1, 0.8, dt=dt), lpv.AffineScheduling(), shape=(nu, ny))
    if structured:
        weights = [(s + 0.4) / (s / 2 + 2), (s / 2 + 0.3) / (s + 0.1)]
        channel = lpv.PerformanceChannel(FOUR, weights, structure=[1] * nu + [ny])
        problem = lpv.FourBlockProblem(pair, param, [channel])
    else:
        plant = lpv.GeneralizedPlant(pair, measurements=ny, controls=nu)
        problem = lpv.FourBlockProblem(plant, param, [lpv.PerformanceChannel("zw", 1)])
    result, seconds = solved(problem)
    true = lpv.verify(models, result.controller, points, problem.channels).gamma
    return result.certified, true / min(result.gamma, result.gamma_overall), seconds


def known() -> None:
    """Print the published problems, each checked on its model."""
    turn = np.linspace(-np.pi, np.pi, 61)
    for name, problem, model, points in (
        ("wu", wu_problem(), wu, turn),
        ("column", column_problem(), column, [0]),
    ):
        result, seconds = solved(problem)
        true = lpv.verify(model, result.controller, points, problem.channels).gamma
        print(
            f"{name}: gamma = {result.gamma:.4f}, true {true:.4f}, certified {result.certified}, {seconds:.1f} s"
        )
    general = wu_problem()
    assert isinstance(general.plant, lpv.GeneralizedPlant)
    mixed = lpv.PerformanceChannel(["S", "KS"], [20 / (s + 0.2), 1 / 280])
    plain = solved(lpv.FourBlockProblem(general.plant.inner, general.param, [mixed]))[1]
    print(f"Mixed sensitivity on the 2 x 2 inner loop of wu takes {plain:.1f} s.")
    print(f"The frozen optimum of wu is {general_optimum(wu(0), 2, 2, 0.1):.4f}.")


def main(family: str, count: int = 48, first: int = 100) -> None:
    """Print each trial of a random family, and a summary of the certified ones."""
    trials: dict[str, Callable[[int], tuple[bool, float, float]]] = {
        "riccati": riccati_trial,
        "noisy": noisy_trial,
        "mu": lambda seed: noisy_trial(seed, structured=True),
    }
    rows = []
    for seed in range(first, first + count):
        try:
            rows.append(trials[family](seed))
        except lpv.InfeasibleError:
            rows.append((False, np.inf, np.nan))
        print(f"{seed}: certified {rows[-1][0]}, ratio {rows[-1][1]:.4f}, {rows[-1][2]:.1f} s", flush=True)
    ratios, seconds = np.array([row[1:] for row in rows if row[0]]).T
    print(f"{len(ratios)} of {count} certified, in {np.median(seconds):.1f} s in the median")
    print(f"ratio: median {np.median(ratios):.4f}, worst {ratios.max():.4f}")
    if family != "riccati":
        print(f"false certificates: {np.sum(ratios > 1 + NOISE_TOLERANCE)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", lpv.LPVWarning)
    known() if sys.argv[1] == "known" else main(sys.argv[1], *map(int, sys.argv[2:]))
