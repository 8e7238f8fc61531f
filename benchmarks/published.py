"""The published rounds for MIMO and H2 design from data, on all lines at once, with CVXPY and Clarabel.

Karimi and Kammer (2017) bound Dᴴ D from below by Dᴴ D_c + D_cᴴ D − D_cᴴ D_c round the last design D_c. That gives
one matrix inequality a line and channel, which for one output is a rotated cone.
"""

import time
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import scipy.linalg

import lpvctrl as lpv


class Rounds:
    """A problem's factors as affine functions of the free coefficients; the last axis is (1, coefficients)."""

    def __init__(self, problem: lpv.FourBlockProblem, start: lpv.LPVController) -> None:
        self.problem, plant = problem, problem.plant
        free = np.concatenate([np.ones(start.w.size, bool), (np.indices(start.v.shape)[-1] > 0).ravel()])
        self.x = np.concatenate([start.w.ravel(), start.v.ravel()])
        fixed, self.x = self.x * ~free, self.x[free]

        def factors(flat: np.ndarray) -> np.ndarray:
            w, v = np.split(flat, [start.w.size])
            controller = problem.param.controller(w.reshape(start.w.shape), v.reshape(start.v.shape))
            return sites(np.hstack(controller.factors(plant.omega, plant.points)))

        base = factors(fixed)
        both = np.stack([base, *(factors(fixed + unit) - base for unit in np.eye(len(free))[free])], axis=-1)
        self.n_k, self.d_k = np.split(both, [plant.ninputs], axis=1)
        self.g = np.linalg.solve(sites(plant.denominator.matrices), sites(plant.numerator.matrices))
        self.loop = np.einsum("sij,sjkw->sikw", self.g, self.n_k)

    def relative(self, channel: lpv.PerformanceChannel) -> tuple[np.ndarray, np.ndarray]:
        """The channel's weighted numerator and D, each times the inverse of the last D."""
        plant, whole = self.problem.plant, self.d_k + self.loop
        inverse, blocks = (
            np.linalg.inv(whole @ np.append(1, self.x)),
            {"S": self.d_k, "KS": self.n_k, "T": self.loop},
        )
        sizes = [weight.magnitude(plant.omega, plant.points) for weight in channel.weights]
        parts = [
            sites(size.reshape(len(size), -1, 1, size.shape[-1]))[..., None] * blocks[name]
            for name, size in zip(channel.names, sizes, strict=True)
        ]
        top, bottom = (np.einsum("sijw,sjk->sikw", each, inverse) for each in (np.hstack(parts), whole))
        return top, bottom

    def gamma(self) -> float:
        """The highest peak of the last design on the lines."""
        tops = (self.relative(channel)[0] @ np.append(1, self.x) for channel in self.problem.channels)
        return max(np.linalg.norm(top, 2, axis=(1, 2)).max() for top in tops)

    def directions(self) -> np.ndarray:
        """Changes of the coefficients that each change the loop by about its own size."""
        parts = [part for channel in self.problem.channels for part in self.relative(channel)]
        rows = np.vstack(
            [part.reshape(-1, part.shape[-1])[:, 1:] / np.abs(part @ np.append(1, self.x)).max() for part in parts]
        )
        triangle = np.linalg.qr(np.vstack([rows.real, rows.imag]) / np.sqrt(len(rows)), mode="r")
        return np.linalg.pinv(triangle)

    def solve(self, level: cp.Variable, x: cp.Expression, constraints: list) -> float:
        """Take the solution as the next design, and return the seconds that the solver itself took."""
        program = cp.Problem(cp.Minimize(level), constraints)
        program.solve(solver=cp.CLARABEL, accept_unknown=True, canon_backend=cp.SCIPY_CANON_BACKEND)
        self.x = x.value
        return program.solver_stats.solve_time

    def matrix_round(self) -> float:
        """One round for peaks: [[D + Dᴴ − I, Aᴴ], [A, γ² I]] ⪰ 0 at every line."""
        y, level, constraints, last = cp.Variable(len(self.x)), cp.Variable(), [], self.gamma()
        directions = self.directions()  # without them, and a level near 1, the solver fails on the gantry
        change = scipy.linalg.block_diag(1, directions, 1)
        change[1:-1, 0] = self.x
        for channel in self.problem.channels:
            top, bottom = self.relative(channel)
            top /= last
            size, order = bottom.shape[1], bottom.shape[1] + top.shape[1]
            half = np.zeros((len(top), order, order, top.shape[-1] + 1), dtype=complex)
            half[:, :size, :size, :-1], half[:, size:, :size, :-1] = bottom, top
            half[:, range(size), range(size), 0] -= 0.5
            half[:, range(size, order), range(size, order), -1] = 0.5
            whole = half + half.swapaxes(1, 2).conj()
            real = np.hstack([np.dstack([whole.real, -whole.imag]), np.dstack([whole.imag, whole.real])])
            values = real.reshape(-1, real.shape[-1]) @ change @ cp.hstack([np.ones(1), y, level[None]])
            constraints.append(cp.PSD(cp.reshape(values, real.shape[:3], order="C")))
        return self.solve(level, self.x + directions @ y, constraints)

    def cone_round(self) -> float:
        """One round for one output: |A|² ≤ t (2 Re D − 1) at every line, with the sum or the peak of t bounded."""
        x, level, constraints = cp.Variable(len(self.x)), cp.Variable(), []
        plant, affine = self.problem.plant, cp.hstack([np.ones(1), x])
        for channel in self.problem.channels:
            top, bottom = (part[:, :, 0] for part in self.relative(channel))
            top, t, lower = (
                top[:, top.any(axis=(0, 2))] / (channel.bound or 1),
                1.0,
                2 * bottom[:, 0].real @ affine - 1,
            )
            if channel.norm == 2:
                t, widths = cp.Variable(len(top)), np.gradient(plant.omega) * plant.dt / np.pi
                powers = cp.reshape(t, (len(plant.points), -1), order="C") @ widths
                constraints.append(powers <= (1 if channel.bound else level))
            rows = [2 * part @ affine for row in top.swapaxes(0, 1) for part in (row.real, row.imag)]
            constraints.append(cp.SOC(t + lower, cp.vstack([t - lower, *rows])))
        return self.solve(level, x, constraints)


def sites(matrices: np.ndarray) -> np.ndarray:
    """Matrices of shape (n, rows, columns, n_omega) as (n · n_omega, rows, columns)."""
    return np.moveaxis(matrices, -1, 1).reshape(-1, *matrices.shape[1:3])


def slow_integrator(problem: lpv.FourBlockProblem, bandwidth: float) -> lpv.LPVController:
    """The usual start for a stable plant: integral action alone, decoupled at zero frequency."""
    plant, param = problem.plant, problem.param
    count = param.scheduling.evaluate(plant.points).shape[1]
    w, v = (np.zeros((count, rows, plant.noutputs, param.basis.order + 1)) for rows in param.shape)
    v[0, :, :, 0] = np.eye(plant.noutputs)
    w[0, :, :, 0] = np.linalg.inv(plant.numerator.matrices[len(plant.points) // 2, :, :, 0].real)
    d_k = param.controller(w, v).factors(plant.omega[:1], plant.points[:1])[1]
    return param.controller(w * bandwidth / plant.omega[0] * abs(d_k[0, 0, 0, 0]), v)


def matrix_rounds(problem: lpv.FourBlockProblem, bandwidth: float) -> Iterator[tuple[float, float, float]]:
    """After each round: the seconds so far, those of them in the solver, and γ."""
    rounds, began, solver = Rounds(problem, slow_integrator(problem, bandwidth)), time.perf_counter(), 0.0
    while True:
        solver += rounds.matrix_round()
        yield time.perf_counter() - began, solver, rounds.gamma()
