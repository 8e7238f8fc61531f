"""The phase that a delay, or a row of lags, adds to a response.

A mean of two responses takes the short way from one to the other, across the circle. A delay that changes with p
takes the plant round that circle, as many times as the unwrapped phases differ.
"""

import numpy as np

from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.envelope.trend import trend
from lpvctrl.common.checks import TINY, Complex, Real

#: A phase is followed where the response is known to within this share.
_KNOWN = 0.3

#: The arc takes over from the chord as its bulge grows to this share of the response.
_FADE = 0.02


def lag(samples: Samples) -> Real:
    """The broad part of each entry's unwrapped phase, in the shape of ``samples.centre``."""
    centre = samples.centre.reshape(-1, len(samples.omega))
    known = (samples.error + samples.noise < _KNOWN * samples.size).reshape(centre.shape)
    steps = np.angle(centre[:, 1:] * centre[:, :-1].conj()) * (known[:, 1:] & known[:, :-1])
    return trend(samples.omega, steps, logarithmic=False).reshape(samples.centre.shape)


def _explained(flat: Complex) -> Real:
    """From 1 where responses without their lags are within 60°, to 0 from 90° on.

    They are not where a pole or zero has crossed the origin, and the chord is then the true path.
    """
    product = flat * flat[..., :1, :].conj()
    return np.asarray(np.clip(2 * product.real / (np.abs(product) + TINY), 0, 1).min(axis=-2))


def bulge(arc: Complex, chord: Complex) -> Real:
    """How far a point of the `arc` lies beyond its `chord`."""
    return np.asarray(((arc - chord) * arc.conj()).real / (np.abs(arc) + TINY))


def along_arc(corners: Complex, lags: Real, weights: Real) -> Complex:
    """The weighted mean of the `corners` without their `lags`, with the mean of those put back.

    The corners lie along the last axis but one. Where that mean falls short of the plain one, the lags are not
    what parts the corners, and the plain mean stands.
    """
    flat = corners / np.exp(1j * lags)
    chord = weights @ corners
    arc = weights @ flat * np.exp(1j * (weights @ lags))
    outside = np.clip(bulge(arc, chord) / (_FADE * np.abs(arc) + TINY), 0, 1)
    return np.asarray(chord + _explained(flat) * outside * (arc - chord))
