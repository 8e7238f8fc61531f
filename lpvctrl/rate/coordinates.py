"""Fixed changes of the loop's states, which keep its response and improve its numerical condition.

Each function gives the matrix into the new states and its inverse.
"""

import numpy as np
import scipy.linalg

from lpvctrl.common import lti
from lpvctrl.common.checks import Real
from lpvctrl.rate.loop import parts, tustin_image

#: Passes over the states. LAPACK's start is within a factor of two, and each pass gains a good part of a digit.
_SWEEPS = 20

#: The smallest eigenvalue of a Gramian that is more than rounding, as a share of the largest.
_RESOLVED = 1e-14

#: A state that the inputs or outputs miss counts with this share of the energy, which keeps its scale finite.
_HIDDEN = 1e-8


def equilibrated(systems: Real, n_states: int) -> tuple[Real, Real]:
    """Scale the states so that each row is as large as its column (Osborne, 1960), which removes their units.

    The inputs and outputs together count as one more state, which keeps its scale.
    """
    a, b, c, _ = parts(np.abs(systems).mean(axis=0), n_states)
    size, scale = lti.balance(np.block([[a, b.sum(axis=1)[:, None]], [c.sum(axis=0), 0.0]]))
    for _ in range(_SWEEPS):
        for i in range(len(size)):
            row = np.linalg.norm(size[i])
            column = np.linalg.norm(size[:, i])
            factor = np.sqrt(row / column) if row and column else 1.0
            size[i] /= factor
            size[:, i] *= factor
            scale[i] *= factor
    return np.diag(scale[-1] / scale[:-1]), np.diag(scale[:-1] / scale[-1])


def balanced(systems: Real, n_states: int, dt: float) -> tuple[Real, Real]:
    """Make the mean Gramians of the frozen loops equal and diagonal. Every state counts a little by itself."""
    a, b, c, _ = tustin_image(systems, n_states, dt)
    seen = _root(_gramians(a, c).mean(axis=0))
    reached = _root(_gramians(a.mT, b.mT).mean(axis=0))
    left, values, _ = np.linalg.svd(seen.T @ reached)
    into = (seen @ left / np.sqrt(values)).T
    return into, np.linalg.inv(into).astype(float)


def frozen_solutions(generators: Real, dt: float) -> Real:
    """A Lyapunov matrix for each stable frozen loop by itself; in discrete time, that of its Tustin image."""
    a, _, c, _ = tustin_image(generators, generators.shape[-1], dt)
    return _gramians(a, c)


def _gramians(a: Real, c: Real) -> Real:
    """The energy that each state leaves in the outputs `c`, or in all states if there are none."""
    energy = c.mT @ c
    energy += (_HIDDEN * energy.max(initial=0.0) or 1.0) * np.eye(a.shape[-1])
    solutions = np.array([scipy.linalg.solve_sylvester(own.T, own, -q) for own, q in zip(a, energy, strict=True)])
    return np.asarray((solutions + solutions.mT) / 2)


def normalizers(matrices: Real) -> Real:
    """For each symmetric matrix Q, an invertible S with SᵀQS = I if Q is positive definite."""
    values, vectors = _spectrum(matrices)
    return np.asarray(vectors / np.sqrt(values)[..., None, :])


def is_positive(matrices: Real) -> bool:
    """Whether all are positive definite. This takes a tenth of the time of their eigenvalues."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)).all())
    except np.linalg.LinAlgError:
        return False


def _root(matrix: Real) -> Real:
    values, vectors = _spectrum(matrix)
    return np.asarray(vectors * np.sqrt(values))


def _spectrum(matrices: Real) -> tuple[Real, Real]:
    values, vectors = np.linalg.eigh(matrices)
    sizes = np.abs(values)
    return np.maximum(sizes, _RESOLVED * sizes.max(axis=-1, keepdims=True) + np.finfo(float).tiny), vectors
