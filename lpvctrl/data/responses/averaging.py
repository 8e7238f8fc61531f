"""The mean of what was measured more than once: runs at one operating point, and lines at one frequency."""

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common import grids
from lpvctrl.common.checks import SAME, Complex, Index, Real, finite_array, frequency_grid
from lpvctrl.data.experiments.pooling import pooled, raised
from lpvctrl.data.responses import arrays


def averaged(
    omega: ArrayLike, response: ArrayLike, std: ArrayLike | None, points: Real, dt: float
) -> tuple[Real, Complex, Real | None, Real]:
    """The four arrays of a response again, with each line and each point once; see `FrozenFRF.average`."""
    given = finite_array(omega, "omega")
    frequency_grid(np.unique(given) if given.ndim == 1 else given, dt)
    values, stated = arrays.shaped(response, std, len(points), len(given))
    order = np.argsort(given, kind="stable")
    ascending = given[order]
    starts = np.flatnonzero(np.diff(ascending, prepend=-np.inf) > SAME * ascending)
    lines = ascending[starts]
    groups = grids.repeated_rows(points)
    means = [
        _mean(values[rows][..., order], None if stated is None else stated[rows][..., order], starts, lines)
        for rows in groups
    ]
    mean, mean_std = arrays.stack_estimates(means)
    return lines, mean, mean_std, points[[rows[0] for rows in groups]]


def _mean(runs: Complex, stated: Real | None, starts: Index, omega: Real) -> arrays.WithStd:
    """The mean over the first axis, and over the values of each line, which begin at `starts` on the last.

    All count alike. A std often grows with the value that was measured, so as a weight it would favour small ones.
    """

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values.sum(axis=0), starts, axis=-1)

    repeats = np.diff(starts, append=runs.shape[-1])
    count = len(runs) * repeats
    mean = total(runs) / count
    variance = None if stated is None else total(stated**2) / count**2
    repeated = count > 1
    # The scatter alone gives a std only if every line was repeated. Otherwise it can only raise a stated one.
    if repeated.all() or (repeated.any() and variance is not None):
        squares = total(np.abs(runs - np.repeat(mean, repeats, axis=-1)) ** 2)[..., repeated]
        power = (squares / (count[repeated] - 1)).reshape(-1, repeated.sum())
        size = np.abs(mean[..., repeated]).reshape(power.shape)
        frequency = np.maximum(omega[repeated] / (omega[-1] or 1), SAME)
        scatter = np.zeros(mean.shape)
        scatter[..., repeated] = pooled(power, count[repeated].min() - 1, size, frequency).reshape(squares.shape)
        variance = scatter / count if variance is None else raised(variance, scatter / count)
    return mean, None if variance is None else np.sqrt(variance)
