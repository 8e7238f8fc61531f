"""The operating points on which a controller is defined."""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import qmc

from lpvctrl.common.checks import Real
from lpvctrl.controller.scheduling import AffineScheduling, PiecewiseLinearScheduling, PolynomialScheduling

if TYPE_CHECKING:
    from lpvctrl.controller.controller import LPVController


def variable_count(controller: "LPVController") -> int | None:
    """The number of scheduling variables, or None if neither `p_range` nor the scheduling basis tells."""
    scheduling, rows = controller.param.scheduling, len(controller.w)
    if controller.p_range is not None:
        return len(controller.p_range)
    if isinstance(scheduling, PiecewiseLinearScheduling):
        count = len(scheduling.knots)
    elif isinstance(scheduling, AffineScheduling):
        count = max(rows - 1, 1)
    elif isinstance(scheduling, PolynomialScheduling) and scheduling.degree:
        count = next(n for n in itertools.count(1) if math.comb(n + scheduling.degree, n) >= rows)
    else:
        return None
    controller.scheduling_values(np.zeros((1, count)))
    return count


def design_points(controller: "LPVController") -> Real | None:
    """Points of shape ``(n, n_p)`` spread over the design range, or None if that is unknown."""
    scheduling, span = controller.param.scheduling, controller.p_range
    if len(controller.w) == 1 and span is not None:
        return span.T[:1]
    if span is None and isinstance(scheduling, PiecewiseLinearScheduling):
        span = np.array([axis[[0, -1]] for axis in scheduling.knots])
    return None if span is None else spread(span)


def spread(span: Real) -> Real:
    """Both ends of a box of shape ``(n_p, 2)``, and 15 points scattered through it."""
    unit = np.vstack([qmc.Halton(len(span), scramble=False).random(16), np.ones(len(span))])
    return np.clip(span[:, 0] + unit * (span[:, 1] - span[:, 0]), span[:, 0], span[:, 1])
