"""The noise power on each line, from rough estimates on that line and its neighbours.

A few periods or segments tell the noise on one line only roughly. Neighbours help if it is known how the noise
changes from line to line: a sensor's noise is level, distortion follows the response, and drift falls with the
frequency. So each such shape is fitted to the lines round a line, and counts as much as it is likely.
"""

import itertools
import math

import numpy as np
import scipy.ndimage
import scipy.special

from lpvctrl.common.checks import TINY, Real

#: Lines are pooled until the noise power rests on this many averages. The std is then known to 7 %, and a 99 %
#: disk drawn as for a known variance misses 1.2 % of the time; from three periods it would miss 18 %.
_AVERAGES = 50

#: Two estimates of a noise power disagree if chance would part them as far less often than this.
_CHANCE = 1e-3

#: The noise power may follow these powers of the response's size, times these powers of the frequency.
_OF_SIZE = (0, 1, 2)
_OF_FREQUENCY = (2, 0, -2, -4)


def pooled(power: Real, averages: float, size: Real, frequency: Real, lines_per_value: int = 1) -> Real:
    """The noise power, shape ``(channels, lines)``, from a `power` that rests on so many `averages` a line.

    `size` is the modulus of the signal that carries the noise. Where neighbouring lines share noise,
    `lines_per_value` of them count as one.
    """
    reach = math.ceil(lines_per_value * (_AVERAGES / averages - 1) / 2)
    if reach <= 0:
        return power
    size = _steadied(size, power, averages)
    shapes = np.array([size**a * frequency**b for a, b in itertools.product(_OF_SIZE, _OF_FREQUENCY)])
    noise, _ = _fitted(power, averages, shapes, reach, lines_per_value)

    # Where no shape fits, as round a hum, ever narrower windows overrule the wide one. A std that is too small
    # does more harm than one that is too large, so lowering it takes far more evidence.
    while reach:
        reach //= 2
        narrow, count = _fitted(power, averages, shapes, reach, lines_per_value)
        highest = narrow * count / scipy.special.gammaincinv(count, _CHANCE**2)
        noise = raised(np.minimum(noise, highest), narrow, count)
    return noise


def raised(noise: Real, other: Real, averages: Real | float = _AVERAGES) -> Real:
    """The `noise` power, or the `other` estimate from so many `averages` where chance cannot explain it."""
    chance = scipy.special.gammainccinv(averages, _CHANCE) / averages
    return np.where(other > chance * noise, other, noise)


def _steadied(size: Real, power: Real, averages: float) -> Real:
    """The `size` without its own noise, as a share of its peak.

    A line that is low by chance must not get a small std for it. So its size is the median of five lines, unless
    the line stands more than two standard deviations above that, as on a sharp peak.
    """
    median = scipy.ndimage.median_filter(size, (1, 5), mode="nearest")
    steady = np.maximum(median, size - 2 * np.sqrt(power / averages))
    return np.asarray(np.maximum(steady / (steady.max(axis=1, keepdims=True) + TINY), np.finfo(float).eps))


def _fitted(power: Real, averages: float, shapes: Real, reach: int, lines_per_value: int) -> tuple[Real, Real]:
    """The noise power from the lines within `reach` of each, and the number of averages on which it rests."""

    def total(values: Real) -> Real:
        return np.asarray(scipy.ndimage.convolve1d(values, np.ones(2 * reach + 1), mode="constant"))

    lines = total(np.ones(power.shape[1]))
    count = averages * (1 + (lines - 1) / lines_per_value)
    levels = total(power / shapes) / lines

    # Each power has a gamma distribution. This is the log likelihood of a shape at its best level.
    likelihood = -count * (np.log(levels + TINY**2) + total(np.log(shapes)) / lines)
    return (scipy.special.softmax(likelihood, axis=0) * levels * shapes).sum(axis=0), count
