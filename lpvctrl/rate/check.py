"""Checking a Lyapunov function over the whole range, in NumPy and independently of how it was found.

Inside a cell each inequality's matrix is its interpolation between the corners plus a remainder. The
interpolation is a convex combination of the corners, so its smallest eigenvalue is no lower than theirs. The
matrix is therefore positive definite throughout if that eigenvalue exceeds the norm of the remainder.
"""

import numpy as np

from lpvctrl.common.checks import Index, Real
from lpvctrl.rate.coordinates import is_positive, normalizers
from lpvctrl.rate.lyapunov import Lyapunov, moves
from lpvctrl.rate.mesh import bends, split

#: The remainder is taken to be at most this many times what is seen at the middle of a cell. A parabola needs
#: 1, and a kink or a jump anywhere in the cell needs 2. The rest is for one of those on top of a curve.
ALLOWANCE = 4.0

#: The share of Q that must be left over besides. Noise in the matrices also shows in the remainder.
_ROUNDING = 1e-6


def objections(function: Lyapunov, rate: float) -> Index:
    """The samples at which `function` fails at `rate`, the worst first. If there are none, the rate is proven."""
    mesh = function.mesh
    rate = min(rate, mesh.loop.any_rate)
    count = moves(mesh, mesh.places[:1], function.degree, rate).shape[1]
    pending = mesh.cells
    passed = 0
    # A cell that has too little room is halved, and fails only once the range would need too many cells.
    while len(pending):
        halves = []
        failed = []
        depths = []
        needed = 0.0
        for cells, samples in mesh.pieces(pending, count):
            values = _inequalities(function, samples, rate)
            matrices = function(samples.ravel())
            if is_positive(values) and is_positive(matrices):
                spare, remainders = _spare(values, cells)
                doubtful = ~(spare > 0).all(axis=1)
                by_axis = remainders[doubtful].max(axis=2)
                halves.append(split(cells[doubtful], by_axis.argmax(axis=1)))
                passed += int(np.sum(~doubtful))
                # A remainder falls with the square of a cell's width, which tells how often to halve each axis.
                halvings = np.ceil(np.log2(np.maximum(mesh.k * by_axis, 1)) / 2).sum(axis=1)
                needed += np.sum(2 ** np.maximum(halvings, 1))
                wrong = ~(spare > 0) & (passed + needed > mesh.most_cells)
            else:
                spare = np.linalg.eigvalsh(values)[..., 0].min(axis=2)
                spare[np.linalg.eigvalsh(matrices)[:, 0].reshape(samples.shape) <= 0] = -np.inf
                # The worst sample counts even if rounding has left its eigenvalue positive.
                wrong = ~(spare > max(spare.min(), 0))
            failed.append(samples[wrong])
            depths.append(spare[wrong])
        if any(map(len, failed)):
            return np.concatenate(failed)[np.argsort(np.concatenate(depths))]
        pending = np.concatenate([pending[:0], *halves])
    return np.zeros(0, dtype=np.intp)


def _inequalities(function: Lyapunov, samples: Index, rate: float) -> Real:
    """The matrices that must be positive definite, by cell, sample and move.

    One scale serves a whole cell, and makes them relative to the decrease that there is to spend.
    """
    centres = samples[:, samples.shape[1] // 2]
    scales = np.repeat(normalizers(function.decrease(centres)), samples.shape[1], axis=0)
    values = function.inequalities(samples.ravel(), rate, scales)
    return values.reshape(*samples.shape, *values.shape[1:]) - _ROUNDING * np.eye(values.shape[-1])


def _spare(values: Real, cells: Real) -> tuple[Real, Real]:
    """By how much each sample's least eigenvalue exceeds the remainder; and the remainders by axis and move.

    Each inequality is scaled to I at the middle of its cell. A direction with little room then only has to absorb
    its own remainder. Where all samples have room, only that is found out.
    """
    scales = np.linalg.inv(np.linalg.cholesky(values[:, values.shape[1] // 2]))[:, None]
    values = scales @ values @ scales.mT
    remainders = ALLOWANCE * np.linalg.norm(bends(values, cells), axis=(-2, -1)).max(axis=2)
    left = values - remainders.sum(axis=1)[:, None, :, None, None] * np.eye(values.shape[-1])
    if is_positive(left):
        return np.ones(values.shape[:2]), remainders
    return np.linalg.eigvalsh(left)[..., 0].min(axis=2), remainders
