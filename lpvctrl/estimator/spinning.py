"""The response where a delay turns its phase too fast for a rational fit."""

import numpy as np

from lpvctrl.common.checks import TINY, Complex, Flags, Real

#: The phase is followed while it turns by less than this between two lines, well short of the π at which the
#: direction is lost, and while that is within the second figure of what the neighbouring intervals foretell.
_MOST_TURN, _MOST_BEND = 2.5, 0.1


def followed(omega: Real, values: Complex, spinning: Flags) -> tuple[Flags, Complex, Real]:
    """For each interval: whether its phase can be followed, the change of log(values), and how far that bends.

    It is followed from the slow lines below, until it is lost once. Lines alone cannot tell a turn from one more.
    """
    change = np.log((values[:, 1:] + TINY) / (values[:, :-1] + TINY))
    kink = np.pad(np.abs(np.diff(change / np.diff(omega))), ((0, 0), (1, 1)), mode="edge")
    bend = np.maximum(kink[:, 1:], kink[:, :-1]) * np.diff(omega)
    lost = (spinning[:, 1:] | spinning[:, :-1]) & ((np.abs(change.imag) > _MOST_TURN) | (bend > _MOST_BEND))
    return ~np.logical_or.accumulate(lost | spinning[:, :1], axis=1), change, bend
