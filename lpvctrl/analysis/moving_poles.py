"""The operating points that it takes to follow a resonance of the controller that moves with p."""

import itertools
import math

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.common.lti import s_plane
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.span import spanned, telling_points

#: The most half-widths by which a resonance may move from one operating point to the next.
_SLIDE = 0.5

#: A resonance is followed across the range in so many steps. The plant is blended at about as many points anyway.
_STEPS = 32

#: The most operating points that may be added.
MOST_POINTS = 1000


def stops_for(controller: LPVController, points: Real) -> list[Real]:
    """For each scheduling variable, the values at which to stop so that no resonance of the controller is skipped.

    A narrow peak that crosses a mode of the plant can upset the loop over a small part of the range only. The
    lists are empty where the resonances move too little for that.
    """
    network = controller.param.network
    stops = [np.zeros(0)] * points.shape[1]
    if network is None or not controller.is_scheduled:
        return stops
    span = spanned(points)
    corners = telling_points(controller.param.scheduling, span)
    for axis in np.flatnonzero(span[:, 1] > span[:, 0]):
        values = np.union1d(np.linspace(span[axis, 0], span[axis, 1], _STEPS + 1), corners[:, axis])
        slides = np.zeros(len(values) - 1)
        for start in itertools.product(*(np.linspace(low, high, 3) for low, high in np.delete(span, axis, 0))):
            line = np.insert(np.tile(start, (len(values), 1)), axis, values, axis=1)
            poles = s_plane(network.moving_poles(controller.values_at(line).T), controller.dt)
            widths = np.minimum(np.abs(poles.real[1:]), np.abs(poles.real[:-1]))
            moves = np.abs(np.diff(np.abs(poles.imag), axis=0)) / widths
            slides = np.maximum(slides, moves.max(axis=1, initial=0.0))
        if slides.max() > _SLIDE:
            travel = np.append(0.0, np.cumsum(slides)) / _SLIDE
            count = min(math.ceil(travel[-1]), MOST_POINTS)
            stops[axis] = np.interp(np.linspace(0, travel[-1], count + 1), travel, values)
    return stops
