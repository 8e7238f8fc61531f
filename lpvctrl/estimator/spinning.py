"""The response where a delay turns its phase too fast for a rational fit."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from lpvctrl.common.checks import TINY, Complex, Flags, Real
from lpvctrl.estimator.running import running_median

#: Lines that scatter by over this share of their size, and by this many times as much as their moduli, show a
#: delay that turns too fast for the grid. Noise would scatter both alike.
_SPIN_SHARE = 0.03
_SPIN_RATIO = 20.0

#: The lines over which both are judged.
_STRETCH = 17

#: The phase is followed while it turns by less than this between two lines, well short of the π at which the
#: direction is lost, and while that is within the second figure of what the neighbouring intervals foretell.
_MOST_TURN = 2.5
_MOST_BEND = 0.1


def find_spinning(of_lines: Real, of_moduli: Real) -> Flags:
    """Where the phase spins, from the roughness of the lines and of their moduli, as shares of their size."""
    turn = running_median(of_lines, _STRETCH)
    # At an end of the band few lines make up a median, so the largest one nearby counts.
    bend = maximum_filter1d(running_median(of_moduli, _STRETCH), _STRETCH)
    spins = (turn > np.maximum(_SPIN_SHARE, _SPIN_RATIO * bend)) & (bend < _SPIN_SHARE)
    return np.asarray(maximum_filter1d(spins, _STRETCH))


def followed(omega: Real, values: Complex, spinning: Flags) -> tuple[Flags, Complex, Real]:
    """For each interval: whether its phase can be followed, the change of log(values), and how far that bends.

    It is followed from the slow lines below, until it is lost once. Lines alone cannot tell a turn from one more.
    """
    change = np.log((values[:, 1:] + TINY) / (values[:, :-1] + TINY))
    kink = np.pad(np.abs(np.diff(change / np.diff(omega))), ((0, 0), (1, 1)), mode="edge")
    bend = np.maximum(kink[:, 1:], kink[:, :-1]) * np.diff(omega)
    lost = (spinning[:, 1:] | spinning[:, :-1]) & ((np.abs(change.imag) > _MOST_TURN) | (bend > _MOST_BEND))
    return ~np.logical_or.accumulate(lost | spinning[:, :1], axis=1), change, bend
