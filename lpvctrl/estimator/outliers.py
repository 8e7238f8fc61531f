"""Wild lines, alone or in a short run as mains hum leaves them, and how they differ from a resonance.

A resonance between the lines has flanks that fall as one over the distance. Lines are set aside only if their
neighbours lie on a parabola, without such flanks.
"""

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Index, Real
from lpvctrl.estimator.running import running_maximum

#: A line this many standard deviations off is suspect; noise strays so far once in ten million lines.
SUSPECT = 4.0

#: Neighbours and their flanks count as noise up to so many standard deviations.
_QUIET = 3.0

#: How far a run reaches to either side, and the neighbours beyond that against which it is judged. A Hann window
#: spreads a tone over up to four lines. Flanks are fainter further out, so a run needs more neighbours.
_RUNS = ((0, 5), (1, 8), (2, 8))


def find_outliers(x: Real, values: Complex, rough: Real, std: Real) -> Flags:
    """The wild lines among the rows of `values` at `x`, which have this roughness and noise."""
    flags = np.zeros(values.shape, dtype=bool)
    peaks = rough >= running_maximum(rough, 1)
    lone = peaks & (rough > SUSPECT / 2 * std)
    in_run = running_maximum(np.where(peaks & (rough > 2 * SUSPECT * std), 1.0, 0.0), 1) > 0
    for half, neighbours in _RUNS:
        reach = half + neighbours
        row, line = np.nonzero((in_run if half else lone)[:, reach:-reach])
        if row.size:
            run = line[:, None] + reach + np.arange(-half, half + 1)
            wild = _wild(x, values, std, row[:, None], run, neighbours)
            flags[row[np.nonzero(wild)[0]], run[wild]] = True
    return flags


def _wild(x: Real, values: Complex, std: Real, row: Index, run: Index, neighbours: int) -> Flags:
    """Which lines of each `run` are wild, judged by so many `neighbours` on either side."""
    steps = np.arange(1, neighbours + 1)
    middle = x[run[:, run.shape[1] // 2], None]
    near = np.hstack([run[:, :1] - steps[::-1], run[:, -1:] + steps])
    t, inner = ((x[lines] - middle) / (x[near[:, -1:]] - middle) for lines in (near, run))
    design = np.stack([t**0, t, t**2, 1 / t], axis=2)
    given = values[row, near]
    solver = np.linalg.pinv(design)
    spread = np.median(std[row, near], axis=1)
    solution = solver @ given[..., None]
    unit = np.linalg.norm(solver[:, -1], axis=1) * spread
    left = np.abs(given - (design @ solution)[..., 0]).max(axis=1) / spread
    flank = np.abs(solution[:, -1, 0])
    off = np.abs(values[row, run] - (inner[..., None] ** np.arange(3) @ solution[:, :3])[..., 0])
    plain = np.maximum(flank / unit, left) < _QUIET
    if run.shape[1] > 1:
        # A pole is at least half a step from all lines but one, so the second wildest line tells its least flank.
        plain &= np.sort(off, axis=1)[:, -2] * np.diff(inner).min(axis=1) / 2 > flank + _QUIET * unit
    return np.asarray(plain[:, None] & (off > SUSPECT * spread[:, None]))
