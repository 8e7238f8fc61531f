"""What the quiet stretches of a step or pulse test tell of one signal: its noise, and how it goes on.

Before the first move a signal is level. Late after the last move it follows its slowest mode: a decay, or a ramp
if the plant integrates. What is left in both stretches is noise, taken to be a white floor under a drift.

A cosine transform makes such noise independent from one coefficient to the next. So each pair of a decay and a
noise spectrum has a likelihood in closed form, and counts by it. A drift that could hide in the stretches thereby
counts too.
"""

import itertools
from dataclasses import dataclass
from typing import final

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.special

from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.data.experiments.pooling import pooled

#: The time constants that a decay may pass through within the last stretch. Zero is a ramp.
_RATES = np.r_[0, np.geomspace(0.05, 8, 20)]

#: Faster modes that have not quite died out bias the rate of the decay. So the rate is doubted by this share, and
#: by this many times its change when the stretch begins earlier by half its length.
_RATE_DOUBT = 0.5
_CHANGE_DOUBT = 2

#: So many of the slowest cosines of each stretch decide on the decay and the drift.
_SLOW_COSINES = 256

#: The corners of a noise spectrum are chosen from so many frequencies.
_CORNERS = 14


@final
@dataclass(frozen=True, eq=False)
class Settling:
    """A signal's noise, and its course beyond the end of the record, on some lines.

    Attributes
    ----------
    noise : ndarray
        The power spectrum of the noise. For white noise it is the variance of a sample.
    onward : ndarray
        The spectrum of the increments from the mean of the last stretch on, as if they began at time zero.
    doubt : ndarray
        The variance of `onward`.
    """

    noise: Real
    onward: Complex
    doubt: Real

    @classmethod
    def of(cls, signal: Real, early: int, count: int, angles: Real) -> "Settling":
        """From the first `early` and the last `count` samples, on the lines `angles` in rad a sample."""
        first = signal[:early]
        last = signal[-count:]
        if np.ptp(first) == 0 and np.ptp(last) == 0:
            return cls(np.zeros(len(angles)), np.zeros(len(angles), dtype=complex), np.zeros(len(angles)))
        best_rate = _best_rate(last)
        rates = np.append(_RATES, max(best_rate, 0))
        longer = signal[-(3 * count // 2) :]
        rate_change = abs(best_rate - _best_rate(longer) * count / len(longer))
        corners = np.geomspace(0.25 / len(signal), 8, _CORNERS)
        # A colour is the pair of corners of a noise spectrum. Equal corners give white noise.
        colours = [(1.0, 1.0), *itertools.combinations(corners, 2)]

        # The decay has no part in the first stretch.
        before = _cosines(first)[:_SLOW_COSINES]
        after = _cosines(last)[:_SLOW_COSINES]
        values = np.r_[after, before]
        decays = np.array(
            [np.r_[_cosines(_decay(rate, count))[: len(after)], np.zeros(len(before))] for rate in rates]
        )
        frequencies = np.r_[_frequencies(count)[: len(after)], _frequencies(early)[: len(before)]]
        shapes = np.array([_spectrum(colour, frequencies) for colour in colours])
        chance, slope, slope_variance, level = _weighed(values, decays, shapes)

        # Each decay continues the record in its own way. These are the mean and the mean square over all.
        onward = np.zeros(len(angles), dtype=complex)
        power = np.zeros(len(angles))
        for i, rate in enumerate(rates):
            beyond = _beyond(rate / count, angles)
            course = _decay(rate, count)[-1] + beyond
            faster = rate * (1 + _RATE_DOUBT) + _CHANGE_DOUBT * rate_change
            change = _beyond(faster / count, angles) - beyond
            square = chance[:, i] @ (slope[:, i] ** 2 + slope_variance[:, i])
            onward += chance[:, i] @ slope[:, i] * course
            power += square * (np.abs(course) ** 2 + np.abs(change) ** 2)
        doubt = np.maximum(power - np.abs(onward) ** 2, 0)

        def noise(at: Real) -> Real:
            shares = (chance * level).sum(axis=1)
            return np.asarray(sum(a * _spectrum(colour, at) for a, colour in zip(shares, colours, strict=True)))

        # The residual corrects that spectrum for what its shape lacks, such as a filter, a hum or a ringing.
        best_colour, best = np.unravel_index(chance.argmax(), chance.shape)
        residual = _cosines(last - slope[best_colour, best] * _decay(rates[best], count))
        own = _frequencies(count)
        excess = pooled(residual[None] ** 2 / noise(own), 0.5, np.ones((1, len(own))), own)[0]
        return cls(noise(angles) * np.interp(angles, own, excess), onward, doubt)


def _cosines(stretch: Real) -> Real:
    """The cosine transform without the mean."""
    return np.asarray(scipy.fft.dct(stretch - stretch[0], norm="ortho")[1:])


def _frequencies(count: int) -> Real:
    """The frequencies in rad a sample of the `_cosines` of so many samples."""
    return np.pi * np.arange(1, count) / count


def _spectrum(corners: tuple[float, float], angles: Real) -> Real:
    """A power spectrum that falls as 1/ω² between its two `corners`, and is level elsewhere."""
    square = (2 * np.sin(angles / 2)) ** 2
    low, high = corners
    return np.asarray((square + high**2) / (square + low**2))


def _decay(rate: float, count: int) -> Real:
    """A decay through `rate` time constants in `count` samples, with a mean of 0 and a last increment of 1."""
    course = np.cumsum(np.exp(rate * np.arange(count)[::-1] / count))
    return np.asarray(course - course.mean())


def _beyond(rate: float, angles: Real) -> Complex:
    """The spectrum of the increments that follow one of size 1, if they decay at `rate` a sample."""
    pole = np.exp(-rate)
    return np.asarray(pole / (1 - pole * np.exp(-1j * angles)))


def _best_rate(stretch: Real) -> float:
    """The rate that fits best, which is negative if the signal is still gathering speed."""
    centred = stretch - stretch.mean()

    def misfit(rate: float) -> float:
        decay = _decay(rate, len(stretch))
        return float(np.linalg.norm(centred - decay * (decay @ centred) / (decay @ decay)))

    return float(scipy.optimize.minimize_scalar(misfit, bounds=(-_RATES[-1], _RATES[-1]), method="bounded").x)


def _weighed(values: Real, decays: Real, shapes: Real) -> tuple[Real, Real, Real, Real]:
    """Fit each of the `decays` to the `values`, under noise with each of the `shapes` as its spectrum.

    For each shape and decay, this gives the probability, the decay's factor, the variance of that factor, and the
    factor of the shape. The probability is the restricted likelihood, with both factors integrated out.
    """
    information = (1 / shapes) @ (decays**2).T
    factor = (values / shapes) @ decays.T / information
    left = ((values - factor[..., None] * decays) ** 2 / shapes[:, None]).sum(axis=2) + TINY
    freedom = len(values) - 1
    volume = np.log(shapes).sum(axis=1)[:, None] + np.log(information / (decays**2).sum(axis=1))
    chance = scipy.special.softmax(-(freedom * np.log(left) + volume) / 2)
    level = left / (freedom - 2)
    return chance, factor, level / information, level
