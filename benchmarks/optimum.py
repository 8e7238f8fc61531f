"""Refined designs on exact data against the Riccati optimum: python -m benchmarks.optimum FAMILY [count [first]].

"siso" and "mimo" stack S and KS for one plant; a discrete problem is the bilinear image of a continuous one, which
has the same optimum. "lqg" minimises the H2 norm of all four blocks, for SISO and MIMO plants. The order is
that of the optimal controller. The constants were chosen on seeds below 100.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import control as ct
import numpy as np
import scipy.linalg

import lpvctrl as lpv
from benchmarks.random_problems import SHAPES, coupled_model

s = ct.tf("s")


def riccati_optimum(plant: ct.LTI, weight: ct.TransferFunction, effort: float) -> float:
    """The least peak of [weight·S; effort·KS] for a strictly proper plant, by the two Riccati equations."""
    g, ny, nu = ct.ss(plant), plant.noutputs, plant.ninputs
    w = ct.append(*[ct.ss(weight)] * ny)
    a = np.block([[g.A, np.zeros((g.nstates, w.nstates))], [-w.B @ g.C, w.A]])
    b = np.block([[np.zeros((g.nstates, ny)), g.B], [w.B, np.zeros((w.nstates, nu))]])
    c = np.block([[-w.D @ g.C, w.C], [np.zeros((nu, len(a)))], [-g.C, np.zeros((ny, w.nstates))]])
    d = np.vstack([scipy.linalg.block_diag(w.D, effort * np.eye(nu)), np.eye(ny, ny + nu)])
    return general_optimum(ct.ss(a, b, c, d), ny, nu, abs(w.D[0, 0]))


def general_optimum(plant: ct.StateSpace, ny: int, nu: int, low: float) -> float:
    """The least peak from w to z, for so many measurements and controls. It is sought from `low` upwards."""
    a, b, c, d = plant.A, plant.B, plant.C, plant.D
    nz, nw = plant.noutputs - ny, plant.ninputs - nu
    coupled = np.abs(a) + np.outer(np.abs(b).sum(axis=1), np.abs(c).sum(axis=0))
    scale = scipy.linalg.matrix_balance(coupled, permute=False, separate=True)[1][0]
    a, b, c = a * scale / scale[:, None], b / scale[:, None], c * scale

    def solution(
        a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, limits: np.ndarray
    ) -> np.ndarray | None:
        """For the inputs in `b`, with γ as the limit of all but the controls: the stabilising X ≥ 0, if any."""
        r = d.T @ d - np.diag(limits**2)
        drift = a - b @ np.linalg.solve(r, d.T @ c)
        cost = c.T @ c - c.T @ d @ np.linalg.solve(r, d.T @ c)
        hamiltonian = np.block([[drift, -b @ np.linalg.solve(r, b.T)], [-cost, -drift.T]])
        roots = np.linalg.eigvals(hamiltonian)
        if np.any(np.abs(roots.real) < 1e-7 * np.abs(roots)):
            return None
        balanced, back = scipy.linalg.matrix_balance(hamiltonian, permute=False)
        vectors = back @ scipy.linalg.schur(balanced, sort="lhp")[1][:, : len(a)]
        x = vectors[len(a) :] @ np.linalg.inv(vectors[: len(a)])
        size = np.sqrt(np.abs(np.diag(x)) + 1e-6)
        return x if np.linalg.eigvalsh((x + x.T) / np.outer(size, size)).min() > -1e-4 else None

    high = 1e3
    while high > 1.0001 * low:
        gamma = np.sqrt(low * high)
        x = solution(a, b, c[:-ny], d[:-ny], np.repeat([gamma, 0], [nw, nu]))
        y = solution(a.T, c.T, b[:, :nw].T, d[:, :nw].T, np.repeat([gamma, 0], [nz, ny]))
        feasible = x is not None and y is not None and np.abs(np.linalg.eigvals(x @ y)).max() < gamma**2
        low, high = (low, gamma) if feasible else (gamma, high)
    return float(high)


def random_plant(rng: np.random.Generator) -> ct.TransferFunction:
    """A process with dead time, a stage with a mode, a lightly damped piezo or an unstable plant, near 1 rad/s."""
    frequency, kind = 10 ** rng.uniform(0.5, 1.2), rng.integers(4)
    mode = frequency**2 / (s**2 + 2 * rng.uniform(0.01, 0.04) * frequency * s + frequency**2)
    delay = (1 - s / (2 * frequency)) / (1 + s / (2 * frequency))
    slow = 10 ** rng.uniform(-1.5, -0.3)
    return (
        delay / (s + slow) / (s / rng.uniform(2, 10) + 1),
        1 / (s**2 + 0.5 * slow * s + slow**2) * (0.5 + 0.5 * mode),
        mode / (s / (4 * frequency) + 1),
        delay / (s - slow),
    )[kind]


def random_coupled_plant(rng: np.random.Generator) -> ct.StateSpace:
    """A stable or unstable plant with several inputs or outputs."""
    shape, slowest = SHAPES[rng.integers(len(SHAPES))], rng.choice([-1, -1, 1]) * 10 ** rng.uniform(-0.5, 0.3)
    return coupled_model(rng, shape, slowest)(0)


def designed(model: ct.LTI, channel: lpv.PerformanceChannel, states: int, pole: float, **options: bool) -> float:
    """The refined γ of a controller with room for so many `states`; infinite without a certificate."""
    dt = model.dt
    omega = np.geomspace(1e-3, 0.999 * np.pi / dt if dt else 1e4, 500)
    if (np.abs(model.poles()).max() < 1) if dt else (model.poles().real.max() < 0):
        factors = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([model], [0], omega))
    else:
        factors = lpv.CoprimeFactorPair.from_systems([model], [0], omega)
    basis = lpv.LaguerreBasis(
        -(-states // min(model.noutputs, model.ninputs)), np.exp(pole * dt) if dt else pole, dt=dt
    )
    param = lpv.LPVControllerParam(
        basis, lpv.ConstantScheduling(), shape=(model.ninputs, model.noutputs), **options
    )
    result = lpv.Synthesizer(refine=True, progress=False).solve_quietly(
        lpv.FourBlockProblem(factors, param, [channel])
    )
    return result.gamma if result.certified else np.inf


def ratio(seed: int, coupled: bool = False) -> float:
    """The refined γ over the H∞ optimum."""
    rng = np.random.default_rng([seed, 2 + coupled])
    plant = random_coupled_plant(rng) if coupled else random_plant(rng)
    bandwidth, effort = 10 ** rng.uniform(-0.4, 0.2), 10 ** rng.uniform(-1.3, -0.3)
    # With more outputs than inputs S stays 1 in some direction, so a high weight would decide γ by itself.
    floor = 0.5 if plant.noutputs > plant.ninputs else 1e-2
    weight, dt = (s / 2 + bandwidth) / (s + floor * bandwidth), float(rng.choice([0.0, 0.02]))
    states, pole = len(plant.poles()) + min(plant.noutputs, plant.ninputs), -(10 ** rng.uniform(-0.5, 2))
    model, sampled = (ct.c2d(ct.ss(each), dt, "tustin") if dt else each for each in (plant, weight))
    channel = lpv.PerformanceChannel(["S", "KS"], [sampled, effort])
    return designed(model, channel, states, pole) / riccati_optimum(plant, weight, effort)


def lqg_optimum(g: ct.StateSpace, noise: float, effort: float) -> float:
    """The least RMS of (y, effort·u) under unit white noise at the input and this `noise` at the sensor.

    The controller has no feedthrough: it is the state feedback on a Kalman filter's prediction.
    """
    a, b, c, r, v = g.A, g.B, g.C, effort**2 * np.eye(g.ninputs), noise**2 * np.eye(g.noutputs)
    solve = scipy.linalg.solve_discrete_are if g.dt else scipy.linalg.solve_continuous_are
    x, y = solve(a, b, c.T @ c, r), solve(a.T, c.T, b @ b.T, v)
    r, pull = (r + b.T @ x @ b, b.T @ x @ a) if g.dt else (r, b.T @ x)
    return float(np.sqrt(np.trace(b.T @ x @ b) + np.trace(pull.T @ np.linalg.solve(r, pull) @ y)))


def lqg_ratio(seed: int) -> float:
    """The H2 norm reached, over that of the LQG controller."""
    rng = np.random.default_rng([seed, 4])
    plant, dt = random_coupled_plant(rng) if seed % 2 else ct.ss(random_plant(rng)), float(rng.choice([0.0, 0.02]))
    model, (noise, effort) = ct.c2d(plant, dt) if dt else plant, 10 ** rng.uniform(-1.5, -0.3, 2)
    channel = lpv.PerformanceChannel(["SG", "T", "T_in", "KS"], [1, noise, effort, noise * effort], norm=2)
    found = designed(model, channel, model.nstates, -(10 ** rng.uniform(-0.5, 1.5)), strictly_proper=True)
    return found / lqg_optimum(model, noise, effort)


FAMILIES = {"siso": ratio, "mimo": partial(ratio, coupled=True), "lqg": lqg_ratio}


def main(family: str, count: int = 48, first: int = 100) -> None:
    """Print the least, the median and the worst ratio."""
    with ProcessPoolExecutor() as pool:
        ratios = np.array(list(pool.map(FAMILIES[family], range(first, first + count))))
    print(f"{count} plants, gamma / optimum: least {ratios.min():.4f}, median {np.median(ratios):.4f}, ", end="")
    print(f"worst {ratios.max():.4f} (seed {first + ratios.argmax()})")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "siso", *map(int, sys.argv[2:]))
