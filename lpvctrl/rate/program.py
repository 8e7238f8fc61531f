"""The semidefinite program that proposes a Lyapunov function for one rate."""

import cvxopt
import numpy as np
import picos
import scipy.linalg

from lpvctrl.common.checks import Index, Real
from lpvctrl.errors import SolverError
from lpvctrl.rate.interior import Inequalities
from lpvctrl.rate.lyapunov import Lyapunov, decrease, exponents, moves, polynomials
from lpvctrl.rate.mesh import Mesh
from lpvctrl.synthesis.clarabel import WholeCone
from lpvctrl.synthesis.solvers import solve

#: No larger margin is sought. An interior-point method then ends in the middle of the feasible set, and such a
#: function holds between the program's points far more often than one on the edge of many inequalities.
_MARGIN = 4e-3

#: The accuracy of the margin. The function is judged afresh anyway, and every digit costs two iterations.
#: A constant matrix gets more: its program is small, and its answer is all or nothing.
_ACCURACY, _CONSTANT_ACCURACY = 1e-3, 1e-6

#: Added to the unit diagonal of the columns' Gram matrix, so that dependent columns do not break its factor.
_RIDGE = 1e-12

#: Copying and ordering one entry of a program's matrix takes as long as this many operations on it.
_HANDLING = 400


def work(n_states: int, k: int, degree: int, inequalities: int) -> float:
    """The operations in one iteration of a program. The whole program takes about a second for each 1e9."""
    rows = n_states * (n_states + 1) // 2
    unknowns = len(exponents(k, degree)) * rows
    return float(inequalities * rows * unknowns * (unknowns + rows + _HANDLING))


def propose(mesh: Mesh, degree: int, rate: float, active: Index, scales: Real) -> tuple[Lyapunov, bool]:
    """A function with the largest margin t ≤ `_MARGIN` in Sᵀ(Q − AᵀRA)S ⪰ t I, and whether t is positive.

    `active` holds a (sample, move) a row, and `scales` its S. The mean eigenvalue is fixed at 1. P ≻ 0 need not
    be asked: it follows, since the frozen loops are stable.
    """
    n, dt = mesh.loop.n_states, mesh.loop.dt
    columns, rows = np.tril_indices(n)
    weights, identity = np.where(rows == columns, 1.0, np.sqrt(2)), np.tile(rows == columns, len(active)) * 1.0
    units = np.zeros((len(rows), n, n))
    units[np.arange(len(rows)), rows, columns] = units[np.arange(len(rows)), columns, rows] = 1.0

    samples, which = active.T
    values = polynomials(mesh.places[samples], degree)
    changes = moves(mesh, mesh.places[samples], degree, rate)[np.arange(len(active)), which]
    blocks = []
    for generator, scale, value, change in zip(mesh.generators[samples], scales, values, changes, strict=True):
        after = scale + dt * generator @ scale
        parts = scale.T @ decrease(generator, units, dt) @ scale, after.T @ units @ after
        held, moved = ((part[:, rows, columns] * weights).T for part in parts)
        blocks.append(np.kron(value, held) - np.kron(change, moved))
    accuracy = _ACCURACY if degree else _CONSTANT_ACCURACY
    solution, margin = _maximize_margin(np.vstack(blocks), identity, len(active), accuracy)
    return Lyapunov(mesh, degree, np.tensordot(solution.reshape(-1, len(rows)), units, 1)), margin > accuracy


def _maximize_margin(matrix: Real, identity: Real, count: int, accuracy: float) -> tuple[Real, float]:
    """The x and the largest t that put `matrix`·x − t·`identity` in `count` semidefinite cones."""
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1.0
    matrix = matrix / norms
    factor = scipy.linalg.cholesky(matrix.T @ matrix + _RIDGE * np.eye(len(norms)))
    white = scipy.linalg.solve_triangular(factor, matrix.T, trans="T").T
    # The unknown with the largest part in the mean eigenvalue is given up to fix that mean; t takes its place.
    mean = identity @ white / identity.sum()
    pivot = int(np.abs(mean).argmax())
    constant = white[:, pivot] / mean[pivot]
    free = white - np.outer(constant, mean)
    free[:, pivot] = -identity

    x = picos.RealVariable("x", len(norms))
    parts = {(x,): cvxopt.matrix(free), (): cvxopt.matrix(constant)}
    element = picos.expressions.AffineExpression("inequalities", (len(constant), 1), parts)
    program = picos.Problem()
    program.add_constraint(element << WholeCone(*[picos.PositiveSemidefiniteCone(len(constant) // count)] * count))
    program.add_constraint(x[pivot] <= _MARGIN)
    program.set_objective("max", x[pivot])
    solution = solve(program, x, "clarabel", accuracy)
    if solution is None:
        raise SolverError("The solver called a program infeasible that always has a solution.")
    margin, solution[pivot] = float(solution[pivot]), 0.0
    solution[pivot] = (1 - mean @ solution) / mean[pivot]
    return scipy.linalg.solve_triangular(factor, solution) / norms, margin


def inequalities(mesh: Mesh, degree: int, rate: float, active: Index) -> Inequalities:
    """Q − AᵀRA ⪰ 0 for each (sample, move) of `active`, with γ² as the number s."""
    n, dt = mesh.n_states, mesh.loop.dt
    samples, which = active.T
    changes, outputs = np.split(mesh.systems[samples], [n], axis=1)
    states = np.broadcast_to(np.eye(*changes.shape[1:]), changes.shape)
    values = polynomials(mesh.places[samples], degree)
    moved = moves(mesh, mesh.places[samples], degree, rate)[np.arange(len(active)), which]
    # These forms in x and its change give the rise of V with p held, and V at the next state.
    rise = np.array([[0, 1], [1, dt]])
    after = np.outer([1, dt], [1, dt])
    weights = np.multiply.outer(values, rise) + np.multiply.outer(moved, after)
    inputs = np.eye(changes.shape[2]) - states.mT @ states
    return Inequalities(-outputs.mT @ outputs, inputs, np.stack([states, changes], axis=1), weights)
