"""Refined designs on exact data against the Riccati optimum: python -m benchmarks.optimum [count [first]].

Each problem stacks S and KS for one plant, at the order of the optimal controller. Discrete problems are the
bilinear images of continuous ones, which have the same optimum. The constants were chosen on seeds below 100.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import control as ct
import numpy as np
import scipy.linalg

import lpvctrl as lpv

s = ct.tf("s")


def riccati_optimum(plant: ct.TransferFunction, weight: ct.TransferFunction, effort: float) -> float:
    """The least peak of [weight·S; effort·KS] for a strictly proper plant, by the two Riccati equations."""
    g, w = ct.ss(plant), ct.ss(weight)
    a = np.block([[g.A, np.zeros((g.nstates, w.nstates))], [-w.B @ g.C, w.A]])
    b = np.block([[np.zeros((g.nstates, 1)), g.B], [w.B, np.zeros((w.nstates, 1))]])
    c = np.block([[-w.D @ g.C, w.C], [np.zeros((1, len(a)))], [-g.C, np.zeros((1, w.nstates))]])
    d = np.array([[w.D.item(), 0], [0, effort], [1, 0]])
    coupled = np.abs(a) + np.outer(np.abs(b).sum(axis=1), np.abs(c).sum(axis=0))
    scale = scipy.linalg.matrix_balance(coupled, permute=False, separate=True)[1][0]
    a, b, c = a * scale / scale[:, None], b / scale[:, None], c * scale

    def solution(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, gamma: float) -> np.ndarray | None:
        """For the inputs in `b` of which the last is the control, the stabilising X ≥ 0 if there is one."""
        r = d.T @ d - gamma**2 * np.diag([1.0] * (b.shape[1] - 1) + [0.0])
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

    low, high = abs(w.D.item()), 1e3
    while high > 1.0001 * low:
        gamma = np.sqrt(low * high)
        x, y = solution(a, b, c[:2], d[:2], gamma), solution(a.T, c.T, b[:, :1].T, d[:, :1].T, gamma)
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


def ratio(seed: int) -> float:
    """The refined γ over the optimum; infinite without a certificate."""
    rng = np.random.default_rng([seed, 2])
    plant, bandwidth, effort = random_plant(rng), 10 ** rng.uniform(-0.4, 0.2), 10 ** rng.uniform(-1.3, -0.3)
    weight, dt = (s / 2 + bandwidth) / (s + 1e-2 * bandwidth), float(rng.choice([0.0, 0.02]))
    order, pole = len(plant.poles()) + 1, -(10 ** rng.uniform(-0.5, 2))
    model, sampled = (ct.c2d(ct.ss(each), dt, "tustin") if dt else each for each in (plant, weight))
    omega = np.geomspace(1e-3, 0.999 * np.pi / dt if dt else 1e4, 500)
    if plant.poles().real.max() < 0:
        factors = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([model], [0], omega))
    else:
        factors = lpv.CoprimeFactorPair.from_systems([model], [0], omega)
    param = lpv.LPVControllerParam(
        lpv.LaguerreBasis(order, np.exp(pole * dt) if dt else pole, dt=dt), lpv.ConstantScheduling()
    )
    problem = lpv.FourBlockProblem(factors, param, [lpv.PerformanceChannel(["S", "KS"], [sampled, effort])])
    result = lpv.Synthesizer(refine=True, progress=False).solve_quietly(problem)
    return result.gamma / riccati_optimum(plant, weight, effort) if result.certified else np.inf


def main(count: int = 48, first: int = 100) -> None:
    """Print the least, the median and the worst ratio."""
    with ProcessPoolExecutor() as pool:
        ratios = np.array(list(pool.map(ratio, range(first, first + count))))
    print(f"{count} plants, gamma / optimum: least {ratios.min():.4f}, median {np.median(ratios):.4f}, ", end="")
    print(f"worst {ratios.max():.4f} (seed {first + ratios.argmax()})")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
