"""Signs that the records of u and y were given in each other's place: an effect cannot come before its cause."""

import numpy as np

from lpvctrl.common.checks import TINY, Real
from lpvctrl.data.experiments.records import INPUT, OUTPUT, Experiments
from lpvctrl.data.experiments.regression import Spectra, energy
from lpvctrl.errors import warn

_REMEDY = (
    "u and y are probably swapped: u is the plant's input, and y its measured output. If they are not, check that "
    "the records are aligned in time."
)

#: The gain rises like that of an inverted plant if it is this many times higher at the top of the band.
_RISE = 3


def swapped_steps(found: list[Experiments]) -> str | None:
    """The message for a step or pulse test in which y both starts and stops moving before u does."""
    for each in found:
        for u, y in zip(each.of_signal(INPUT), each.of_signal(OUTPUT), strict=True):
            # The share of y is larger at the start and smaller at the end, so that only a plain lead counts.
            begins_first = _time_at_rest(y, 1 / 2) < _time_at_rest(u, 1 / 4)
            ends_first = _time_at_rest(y[:, ::-1], 1 / 8) > _time_at_rest(u[:, ::-1], 1 / 4)
            if begins_first and ends_first:
                return f"In a record at {each.where}, y moves before u does. {_REMEDY}"
    return None


def _time_at_rest(signal: Real, share: float) -> int:
    """The number of samples before any channel has left its first value by this `share` of its range."""
    has_moved = np.abs(signal - signal[:, :1]) > share * np.ptp(signal, axis=1, keepdims=True)
    return int(has_moved.any(axis=0).argmax())


def warn_of_swapped_spectra(spectra: Spectra) -> None:
    """Warn if y runs ahead of u, has the flatter spectrum as a test signal has, and gains on u with frequency.

    Each sign alone has another cause: an unstable plant, a coloured excitation, or an accelerometer.
    """
    *_, u, y = spectra.signals
    u_level = np.log(energy(u).sum(axis=0) + TINY) / 2
    y_level = np.log(energy(y).sum(axis=0) + TINY) / 2
    is_flatter = y_level.std() < u_level.std()
    log_gain = y_level - u_level
    tenth = len(log_gain) // 10 + 1
    gain_rises = np.median(log_gain[-tenth:]) > np.median(log_gain[:tenth]) + np.log(_RISE)
    # A lag turns the cross spectrum clockwise from one line to the next.
    cross = y @ u.conj().mT
    runs_ahead = np.vdot(cross[:-1], cross[1:]).imag > 0
    if runs_ahead and is_flatter and gain_rises:
        warn(f"At {spectra.where}, y runs ahead of u, and the gain rises with frequency. {_REMEDY}")
