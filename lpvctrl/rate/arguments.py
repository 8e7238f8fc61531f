"""The arguments that `verify_rate` and `gamma_at_rate` share."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Real, finite_array, operating_points, positive_for_each, whole_number
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import DataError
from lpvctrl.rate.loop import MovingLoop

#: The most states of a proof, by the number of variables that move. The time grows with their sixth power.
MAX_STATES = {1: 40, 2: 30, 3: 20}

#: The regular samples along each axis, by the number of variables: a second or two of evaluating the loop.
_SAMPLES = {1: 1025, 2: 41, 3: 13}

#: The most matrix entries that the regular samples may hold, which keeps the memory below about 2 GB.
_MAX_ENTRIES = 20_000_000


def moving_loop(
    model: Any, controller: Any, p_range: ArrayLike | None, relative_rates: ArrayLike, general: bool = False
) -> MovingLoop:
    """The loop without a channel."""
    span = _span(p_range, controller)
    remedy = "To fix a variable, give it equal ends in p_range."
    shares = positive_for_each(relative_rates, "relative_rates", len(span), "variable", remedy)
    loop = MovingLoop(model, controller, span, shares, general)
    if len(loop.pace) not in MAX_STATES:
        raise DataError(
            f"The loop has {len(loop.pace)} variable(s) that move, and the most is {max(MAX_STATES)}. Fix a "
            "variable by equal ends in p_range."
        )
    return loop


def sampling(loop: MovingLoop, samples: int | None, points: ArrayLike | None) -> tuple[int, list[Real]]:
    """The number of regular samples along each axis of the loop's mesh, and its further breaks."""
    count = _SAMPLES[len(loop.pace)] if samples is None else whole_number(samples, "samples", 9)
    extra = np.zeros((0, len(loop.span))) if points is None else operating_points(points)
    if extra.shape[1] != len(loop.span):
        raise DataError(f"points has shape {extra.shape}; expected one row of {len(loop.span)} value(s) a point.")
    breaks = loop.breaks(extra)
    total = math.prod(count + 2 * len(np.unique(values)) for values in breaks)
    most = _MAX_ENTRIES // max(loop.n_states**2, 100)
    if total > most:
        raise DataError(
            f"`samples`, `points` and the controller's knots make a grid of {total:,} points; the limit for "
            f"this loop is {most:,}. Ask for fewer."
        )
    return count, breaks


def require_progress(progress: Any) -> None:
    """Refuse what is no `progress` argument."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise DataError(f"progress must be True, False, None or a function; got {progress!r}.")


def _span(p_range: ArrayLike | None, controller: Any) -> Real:
    designed = controller.p_range if isinstance(controller, LPVController) else None
    given = designed if p_range is None else p_range
    if given is None:
        raise DataError(
            "p_range is missing, and the controller has none. Give (lowest, highest) for each variable."
        )
    span = np.atleast_2d(finite_array(given, "p_range"))
    if span.shape[1:] != (2,) or np.any(span[:, 0] > span[:, 1]) or np.all(span[:, 0] == span[:, 1]):
        raise DataError(
            f"p_range must hold (lowest, highest) for each variable, and at least one must be free to move; got "
            f"{span.tolist()}. For a single operating point use `verify`."
        )
    if designed is not None and controller.is_scheduled and len(designed) != len(span):
        raise DataError(
            f"p_range has {len(span)} row(s) but the controller has {len(designed)} scheduling variable(s). Give "
            "(lowest, highest) for each."
        )
    return span
