"""Statistics of the lines round each line, along the rows of an array."""

import numpy as np
from scipy.ndimage import median_filter

from lpvctrl.common.checks import Real

#: The lines over which a statistic is pooled. A level of noise is then known to about 15 %.
POOL = 41


def running_maximum(rows: Real, reach: int) -> Real:
    """The largest value within a few lines on either side."""
    largest = rows.copy()
    for k in range(1, reach + 1):
        np.maximum(largest[:, k:], rows[:, :-k], out=largest[:, k:])
        np.maximum(largest[:, :-k], rows[:, k:], out=largest[:, :-k])
    return largest


def median_of_five(rows: Real) -> Real:
    """The median of each line and two on either side, with the ends held."""
    padded = np.hstack([rows[:, :1], rows[:, :1], rows, rows[:, -1:], rows[:, -1:]])
    a, b, c, d, e = (padded[:, k : k + rows.shape[1]] for k in range(5))
    # The lowest and the highest of four values are not the median of five.
    low = np.maximum(np.minimum(a, b), np.minimum(d, e))
    high = np.minimum(np.maximum(a, b), np.maximum(d, e))
    return np.asarray(np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), c)))


def running_median(rows: Real, width: int) -> Real:
    """Over an odd `width`. The rows are joined end to end, since SciPy is fast only in one dimension."""
    reach = width // 2
    padded = np.pad(rows, ((0, 0), (reach, reach)), mode="reflect")
    return np.asarray(median_filter(padded.ravel(), width).reshape(padded.shape)[:, reach:-reach])


def running_mean(rows: Real, width: int) -> Real:
    """Summed afresh for each line, since a running sum loses small values that follow large ones."""
    padded = np.pad(rows, ((0, 0), (width // 2,) * 2), mode="reflect")
    return np.array([np.convolve(row, np.full(width, 1 / width), "valid") for row in padded])
