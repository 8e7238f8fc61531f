"""Which operating points are neighbours, and where between them the plant is sampled."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import Delaunay, QhullError

from lpvctrl.common.checks import Index, Real

#: About so many plants are sampled on all edges together, and at least one on each.
_SAMPLES = 32

#: Relative size below which the points do not extend in a direction.
_FLAT = 1e-9

#: A point this close to the mean of others, in units of the range, is that mean.
_ON_LINE = 1e-5

#: The most neighbours that are tried round a point, which is enough for three scheduling variables.
_MOST_AROUND = 4


def mixes(points: Real, knots: Sequence[Real]) -> list[tuple[Real, Real]]:
    """Neighbouring points and rows of weights with which to mix them: along edges, and in cells' centres.

    An edge is also sampled where it crosses one of the `knots` of a scheduling variable, and a cell at
    each node of their grid that lies inside it.
    """
    distinct = np.unique(points, axis=0)
    cells = _cells(distinct)
    found = [(distinct[cell], _inside(distinct[cell], knots)) for cell in cells if len(cell) > 2]
    edges = _edges(cells)
    for edge in edges:
        ends = distinct[list(edge)]
        steps = set(np.linspace(0, 1, 2 * math.ceil(_SAMPLES / 2 / len(edges)) + 1)[1:-1])
        for axis, start, stop in zip(knots, *ends, strict=False):
            crossed = axis[(axis > min(start, stop)) & (axis < max(start, stop))]
            steps |= set((crossed - start) / (stop - start))
        found.append((ends, np.array([(1 - t, t) for t in sorted(steps)])))
    return found


def _inside(corners: Real, knots: Sequence[Real]) -> Real:
    """Rows of weights for the centre of a cell, and for the nodes of the grid of `knots` inside it."""
    centre = np.full((1, len(corners)), 1 / len(corners))
    if len(knots) != len(corners) - 1 or len(knots) != corners.shape[1]:
        return centre
    nodes = np.reshape(list(itertools.product(*knots)), (-1, len(knots)))
    others = np.linalg.lstsq((corners[1:] - corners[0]).T, (nodes - corners[0]).T)[0].T
    weights = np.column_stack([1 - others.sum(axis=1), others])
    return np.vstack([centre, weights[(weights > _ON_LINE).all(axis=1)]])


def surrounded(points: Real) -> list[tuple[Real, Real]]:
    """Each inner point followed by the fewest neighbours of which it is a weighted mean, and their weights.

    On a line or a regular grid these are the two on either side of it.
    """
    distinct = np.unique(points, axis=0)
    scaled = normalised(distinct, points)
    found = []
    edges = _edges(_cells(distinct))
    for middle in range(len(distinct)):
        others = [a + b - middle for a, b in edges if middle in (a, b)]
        own = list[tuple[Real, Real]]()
        for count in range(2, min(scaled.shape[1] + 1, _MOST_AROUND) + 1):
            for some in map(list, itertools.combinations(others, count)):
                matrix = np.vstack([(scaled[some] - scaled[middle]).T, np.ones(count)])
                weights = np.linalg.lstsq(matrix, np.eye(len(matrix))[-1])[0]
                if weights.min() > _ON_LINE and np.abs(matrix[:-1] @ weights).max() < _ON_LINE:
                    own.append((distinct[[middle, *some]], weights))
            if own:
                break
        found += own
    return found


def normalised(some: Real, points: Real) -> Real:
    """`some` points in units of the range of all `points`."""
    span = np.ptp(points, axis=0)
    return np.asarray((some - points.mean(axis=0))[:, span > 0] / span[span > 0])


def nearest(some: Real, points: Real) -> Index:
    """For `some` points, the row of the nearest among `points`, in units of their range."""
    distances = normalised(some, points)[:, None] - normalised(points, points)
    return np.asarray(np.linalg.norm(distances, axis=2).argmin(axis=1))


def _edges(cells: list[list[int]]) -> list[tuple[int, int]]:
    return sorted({pair for cell in cells for pair in itertools.combinations(sorted(cell), 2)})


def _cells(points: Real) -> list[list[int]]:
    """A triangulation of the points, in the space that they span."""
    if len(points) < 2:
        return []
    scaled = normalised(points, points)
    left, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    keep = sizes > _FLAT * sizes[0]
    if keep.sum() == 1:
        return [[int(a), int(b)] for a, b in itertools.pairwise(np.argsort(left[:, 0]))]
    # Rounding makes the choice among a regular grid's diagonals the same in any unit.
    flat = np.round(scaled if keep.all() else left[:, keep] * sizes[keep], 9)
    try:
        return Delaunay(flat).simplices.tolist()
    except QhullError:
        return Delaunay(flat, qhull_options="QJ").simplices.tolist()
