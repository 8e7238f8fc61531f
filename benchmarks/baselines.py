"""The plain ways to solve the paper's problem, to compare against."""

import cvxpy as cp
import numpy as np
import picos

import lpvctrl as lpv


def cone_data(problem: lpv.FourBlockProblem) -> tuple[np.ndarray, np.ndarray]:
    """Matrices that map (1, w, v) to Re{D} and to W·N, with one row for each point, line and channel."""
    plant = problem.plant
    psi, phi = problem.param.scheduling.evaluate(plant.points), problem.param.basis.response(plant.omega)
    table = np.einsum("pl,ik->pkli", psi, phi).reshape(psi.shape[0] * phi.shape[1], psi.shape[1], -1)
    w, v = table.reshape(len(table), -1), table[:, :, 1:].reshape(len(table), -1)
    one = np.ones((len(table), 1))
    n_k, d_k = np.hstack([0 * one, w, 0 * v]), np.hstack([one, 0 * w, v])
    n_g, d_g = plant.numerator.response.reshape(-1, 1), plant.denominator.response.reshape(-1, 1)
    blocks = {"S": d_g * d_k, "SG": n_g * d_k, "KS": d_g * n_k, "T": n_g * n_k}
    weighted = [
        channel.weights[0].magnitude(plant.omega, plant.points).reshape(-1, 1) * blocks[channel.name]
        for channel in problem.channels
    ]
    return np.vstack([(n_g * n_k + d_g * d_k).real] * len(weighted)), np.vstack(weighted)


def cvxpy_bisection(problem: lpv.FourBlockProblem, steps: int = 14) -> float:
    """γ by bisection on all cones, stated as one vectorised CVXPY constraint and solved by Clarabel."""
    real, weighted = cone_data(problem)
    x = cp.hstack([np.ones(1), cp.Variable(real.shape[1] - 1)])
    low, high = 0.1, 10.0
    for _ in range(steps):
        gamma = np.sqrt(low * high)
        cones = cp.SOC(gamma * real @ x, cp.vstack([weighted.real @ x, weighted.imag @ x]))
        program = cp.Problem(cp.Minimize(0), [cones])
        try:
            program.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            low = gamma
            continue
        low, high = (low, gamma) if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else (gamma, high)
    return high


def picos_step(problem: lpv.FourBlockProblem, gamma: float) -> bool:
    """One bisection step with a PICOS constraint for each cone, solved by Clarabel."""
    real, weighted = cone_data(problem)
    x = picos.RealVariable("x", real.shape[1])
    program = picos.Problem()
    program.add_constraint(x[0] == 1)
    for bound, row in zip(gamma * real, weighted, strict=True):
        program.add_constraint(abs(picos.Constant(np.vstack([row.real, row.imag])) * x) <= (bound | x))
    return lpv.solve_picos(program)
