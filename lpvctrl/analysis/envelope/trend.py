"""The broad trend of a response's gain and phase, without its resonances."""

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.estimator.running import running_median

#: The step in log frequency, and the steps over which the median slope is taken: a factor of 4.5 either way. That
#: removes resonances and antiresonances, and leaves a slope that only rises or only falls as it is.
_STEP = 0.1
_WIDTH = 31


def trend(omega: Real, steps: Real, *, logarithmic: bool) -> Real:
    """The running sum of each row of `steps` between the frequencies `omega`, with its slope replaced by a median.

    The slope is against log ω if `logarithmic`, as suits a gain, and else against ω, as suits a delay.
    """
    low, high = np.log(omega[omega > 0][[0, -1]])
    even = np.exp(np.linspace(low, high, 2 + int((high - low) / _STEP)))
    given_axis = np.log(np.maximum(omega, even[0])) if logarithmic else omega
    even_axis = np.log(even) if logarithmic else even
    widths = np.diff(even_axis)
    slopes = np.diff([np.interp(even_axis, given_axis, row) for row in _summed(steps)]) / widths
    broad = _summed(running_median(slopes, _WIDTH) * widths)
    return np.array([np.interp(given_axis, even_axis, row) for row in broad])


def _summed(steps: Real) -> Real:
    """The running sum of each row, from zero."""
    return np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
