"""Least squares on the sites of a descent, from which starts are made."""

from collections.abc import Callable

import numpy as np

from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.synthesis.newton.descent import RANK


def least_squares(matrix: Complex, penalty: Complex | None = None) -> Callable[[Complex], Real]:
    """The function that gives the real x for which `matrix`·x is nearest to a vector, and `penalty`·x to zero."""
    blocks = [matrix] if penalty is None else [matrix, penalty]
    real = np.vstack([part for block in blocks for part in (block.real, block.imag)])
    norms = np.linalg.norm(real, axis=0) + TINY
    triangle = np.linalg.pinv(np.linalg.qr(real / norms, mode="r"), rcond=RANK) / norms[:, None]
    orthonormal = real[: 2 * len(matrix)] @ triangle
    return lambda wanted: triangle @ (np.concatenate([wanted.real, wanted.imag]) @ orthonormal)
