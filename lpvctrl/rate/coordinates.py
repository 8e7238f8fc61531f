"""Fixed changes of the loop's states, which keep its stability and improve its numerical condition.

Each function gives the matrix into the new states and its inverse.
"""

import numpy as np
import scipy.linalg

from lpvctrl.common import lti
from lpvctrl.common.checks import Real

#: Passes over the states. LAPACK's start is within a factor of two, and each pass gains a good part of a digit.
_SWEEPS = 20

#: The smallest eigenvalue of a Gramian that is more than rounding, as a share of the largest.
_RESOLVED = 1e-14


def equilibrated(generators: Real) -> tuple[Real, Real]:
    """Scale the states so that each row is as large as its column (Osborne, 1960), which removes their units."""
    size, scale = lti.balance(np.abs(generators).mean(axis=0))
    for _ in range(_SWEEPS):
        for i in range(len(size)):
            row, column = np.linalg.norm(size[i]), np.linalg.norm(size[:, i])
            factor = np.sqrt(row / column) if row and column else 1.0
            size[i] /= factor
            size[:, i] *= factor
            scale[i] *= factor
    return np.diag(1 / scale), np.diag(scale)


def balanced(generators: Real, dt: float) -> tuple[Real, Real]:
    """Make the mean solutions of the frozen Lyapunov equations and of their duals equal and diagonal."""
    seen, reached = (_root(frozen_solutions(g, dt).mean(axis=0)) for g in (generators, generators.mT))
    left, values, _ = np.linalg.svd(seen.T @ reached)
    into = (seen @ left / np.sqrt(values)).T
    return into, np.linalg.inv(into).astype(float)


def frozen_solutions(generators: Real, dt: float) -> Real:
    """A Lyapunov matrix for each stable frozen loop by itself; in discrete time, that of its Tustin image."""
    identity = np.eye(generators.shape[-1])
    images = np.linalg.solve(identity + dt / 2 * generators, generators)
    solutions = np.array([scipy.linalg.solve_sylvester(a.T, a, -identity) for a in images])
    return np.asarray((solutions + solutions.mT) / 2)


def normalizers(matrices: Real) -> Real:
    """For each symmetric matrix Q, an invertible S with SᵀQS = I if Q is positive definite."""
    values, vectors = _spectrum(matrices)
    return np.asarray(vectors / np.sqrt(values)[..., None, :])


def _root(matrix: Real) -> Real:
    values, vectors = _spectrum(matrix)
    return np.asarray(vectors * np.sqrt(values))


def _spectrum(matrices: Real) -> tuple[Real, Real]:
    values, vectors = np.linalg.eigh(matrices)
    sizes = np.abs(values)
    return np.maximum(sizes, _RESOLVED * sizes.max(axis=-1, keepdims=True) + np.finfo(float).tiny), vectors
