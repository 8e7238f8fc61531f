"""Scales for the rows and columns of a matrix, so that its entries compare whatever the units of its signals."""

import numpy as np

from lpvctrl.common.checks import TINIEST, Real

#: An entry below this share of the dominant ones is minor: their leakage and distortion spill into it.
MINOR = 0.1


def norms(values: np.ndarray, axis: int) -> Real:
    """The norms along an `axis`, which is kept. None is zero, so `values` can be divided by them."""
    return np.asarray(np.maximum(np.linalg.norm(values, axis=axis, keepdims=True), TINIEST))


def equilibrate(sizes: Real) -> tuple[Real, Real]:
    """Scales r and c, of shapes ``(..., q, 1)`` and ``(..., 1, m)``, for which `sizes` / (r·c) is nearest to 1.

    It is the least-squares fit of Curtis and Reid (1972) to the logarithms of the entries that are not zero.
    A change of units multiplies a row or a column, and so leaves `sizes` / (r·c) as it is.
    """
    q, m = sizes.shape[-2:]
    known = (sizes > 0).reshape(*sizes.shape[:-2], q * m, 1)
    design = np.hstack([np.repeat(np.eye(q), m, axis=0), np.tile(np.eye(m), (q, 1))]) * known
    logs = np.log(np.where(known, sizes.reshape(known.shape), 1.0))
    scales = np.exp(np.linalg.pinv(design, rcond=1e-10) @ logs)
    return scales[..., :q, :], scales[..., q:, :].swapaxes(-1, -2)


def shares(sizes: Real) -> Real:
    """Each entry of `sizes`, of shape ``(..., q, m)``, against the largest in its row or in its column.

    The larger share counts, and it does not depend on the units. In a 2 × 2 matrix with a dominant diagonal,
    both other entries get √(g12·g21 / (g11·g22)).
    """
    rows, columns = equilibrate(sizes)
    scaled = sizes / (rows * columns)
    largest = np.minimum(scaled.max(axis=-1, keepdims=True), scaled.max(axis=-2, keepdims=True))
    return np.asarray(scaled / np.where(largest > 0, largest, 1.0))
