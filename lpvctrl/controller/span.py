"""The operating range, and points that stand for it.

A span has the lowest and the highest value of each scheduling variable, with the shape ``(n_p, 2)``.
"""

import itertools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from lpvctrl.common.checks import Real, finite_array
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    ConstantScheduling,
    PiecewiseLinearScheduling,
    SchedulingBasis,
)
from lpvctrl.errors import DataError

#: The number of points at which a curved schedule is checked.
_DENSE = 128


def ranges(p_range: ArrayLike) -> Real:
    """Return a user's `p_range` as a span."""
    values = np.atleast_2d(finite_array(p_range, "p_range"))
    if values.ndim != 2 or values.shape[1] != 2 or np.any(values[:, 0] > values[:, 1]):
        raise DataError(f"p_range must hold (lowest, highest) for each variable; got {values.tolist()}.")
    return values


def spanned(points: Real) -> Real:
    """The span of these `points`."""
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


def lattice(axes: Iterable[Real]) -> Real:
    """Every combination of a value from each of the `axes`, one a row, with the last axis running fastest."""
    return np.array(list(itertools.product(*axes)))


def kinks(scheduling: SchedulingBasis, span: Real) -> list[Real]:
    """For each variable, the ends of its `span` and any knots of the scheduling between them."""
    if isinstance(scheduling, PiecewiseLinearScheduling) and len(scheduling.knots) == len(span):
        return [np.union1d(ends, knots.clip(*ends)) for ends, knots in zip(span, scheduling.knots, strict=True)]
    return [np.unique(ends) for ends in span]


def spread(span: Real, count: int = 16) -> Real:
    """Both ends of a `span`, and `count` − 1 points scattered through it."""
    low, high = span.T
    unit = np.vstack([qmc.Halton(len(span), scramble=False).random(count), np.ones(len(span))])
    return np.clip(low + unit * (high - low), low, high)


def telling_points(scheduling: SchedulingBasis, span: Real) -> Real:
    """Points of the `span` among which a sum of the scheduling functions is highest and lowest.

    That is exact for straight lines and tables. Any other scheduling is sampled densely.
    """
    corners = lattice(kinks(scheduling, span))
    if isinstance(scheduling, ConstantScheduling | AffineScheduling | PiecewiseLinearScheduling):
        return corners
    return np.unique(np.vstack([corners, spread(span, _DENSE)]), axis=0)
