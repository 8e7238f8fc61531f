"""Checking a Lyapunov function over the whole range, in NumPy and independently of how it was found.

Inside a cell each inequality's matrix is its interpolation between the corners plus a remainder. The
interpolation is a convex combination of the corners, so its smallest eigenvalue is no lower than theirs. The
matrix is therefore positive definite throughout if that eigenvalue exceeds the norm of the remainder.
"""

import numpy as np

from lpvctrl.common.checks import Index, Real
from lpvctrl.rate.coordinates import normalizers
from lpvctrl.rate.lyapunov import Lyapunov, moves
from lpvctrl.rate.mesh import bends, split

#: The remainder is taken to be at most this many times what is seen at the middle of a cell. A parabola needs
#: 1, and a kink or a jump anywhere in the cell needs 2. The rest is for one of those on top of a curve.
_ALLOWANCE = 4.0

#: The share of Q that must be left over besides. Noise in the matrices also shows in the remainder.
_ROUNDING = 1e-6


def objections(function: Lyapunov, rate: float) -> Index:
    """The samples at which `function` fails at `rate`, the worst first. If there are none, the rate is proven."""
    mesh = function.mesh
    rate = min(rate, mesh.loop.any_rate)
    count = moves(mesh, mesh.places[:1], function.degree, rate).shape[1]
    pending = mesh.cells
    while len(pending):
        halves, failed, depths = [], [], []
        for cells, samples in mesh.pieces(pending, count):
            centres = samples[:, samples.shape[1] // 2]
            # One scale serves a whole cell, and makes the test relative to the decrease that there is to spend.
            scales = np.repeat(normalizers(function.decrease(centres)), samples.shape[1], axis=0)
            values = function.inequalities(samples.ravel(), rate, scales)
            values = values.reshape(*samples.shape, *values.shape[1:])
            remainders = _ALLOWANCE * np.linalg.norm(bends(values, cells), axis=(-2, -1)).max(axis=2)
            needed = remainders.sum(axis=1)[:, None] + _ROUNDING
            matrices = function(samples.ravel())
            if _positive(values - needed[..., None, None] * np.eye(values.shape[-1])) and _positive(matrices):
                continue
            lowest = np.linalg.eigvalsh(values)[..., 0]
            lowest[np.linalg.eigvalsh(matrices)[:, 0].reshape(samples.shape) <= 0] = -np.inf
            doubtful = ~(lowest > needed).all(axis=(1, 2))
            wrong = ~(lowest > (needed if mesh.exhausted else _ROUNDING)).all(axis=2)
            failed.append(samples[wrong])
            depths.append((lowest - needed).min(axis=2)[wrong])
            halves.append(split(cells[doubtful], remainders[doubtful].max(axis=2).argmax(axis=1)))
        if any(map(len, failed)):
            return np.concatenate(failed)[np.argsort(np.concatenate(depths))]
        pending = np.concatenate([pending[:0], *halves])
    return np.zeros(0, dtype=np.intp)


def _positive(matrices: Real) -> bool:
    """Whether all are positive definite. This takes a tenth of the time of their eigenvalues."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)).all())
    except np.linalg.LinAlgError:
        return False
