"""The noise on a frequency response, and the response with that noise averaged out."""

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d
from scipy.signal import savgol_filter

from lpvctrl._checks import Complex, Real

#: Noise is taken to stay within this many standard deviations; a complex Gaussian leaves it once in 8000.
SIGMAS = 3.0

_WINDOW = 25


def residuals(x: Real, values: Complex, order: int) -> Real:
    """The size of each divided difference of `order`, scaled so that white noise keeps its deviation."""
    nodes = np.lib.stride_tricks.sliding_window_view(x, order + 1).T
    nodes = (nodes - nodes[0]) / (nodes[-1] - nodes[0])
    weights = 1 / (nodes[:, None] - nodes[None] + np.eye(order + 1)[:, :, None]).prod(axis=1)
    weights /= np.linalg.norm(weights, axis=0)
    count = weights.shape[1]
    return np.abs(sum(weights[k] * values[:, k : k + count] for k in range(order + 1)))


def local_spacing(omega: Real) -> Real:
    """The relative distance between lines round each line; the first few of an even grid do not count."""
    return minimum_filter1d(np.gradient(np.log(np.maximum(omega, omega[1] / 2))), _WINDOW, mode="nearest")


def estimate_noise(omega: Real, x: Real, values: Complex) -> Real:
    """The standard deviation on each line, from the scatter among its neighbours.

    On a sparse grid scatter cannot be told from unresolved dynamics, and none of it is called noise.
    """
    if len(x) < _WINDOW:
        return np.zeros(values.shape)
    scatter = np.pad(residuals(x, values, 6), ((0, 0), (3, 3)), mode="reflect")
    size = np.abs(values)
    level = np.maximum(_running_median(scatter), size * _running_median(scatter / np.maximum(size, 1e-300)))
    return level / np.sqrt(np.log(2)) * (local_spacing(omega) < 0.15)


def _running_median(rows: Real) -> Real:
    """The median round each entry. A narrow window follows steep changes; a wide one has no chance dips."""
    narrow, wide = ([median_filter(row, w, mode="reflect") for row in rows] for w in (_WINDOW, 3 * _WINDOW))
    return np.maximum(narrow, wide)


def denoise(values: Complex, noise: Real) -> tuple[Complex, Real]:
    """A local average of the response and its standard deviation.

    Each line takes the widest quadratic fit that, like the next wider one, agrees with all narrower ones.
    """
    count = values.shape[1]
    fits = [(values, noise)]
    centre, spread = values, noise
    agrees = np.ones(values.shape, dtype=bool)
    for width in (w for w in (7, 15, 31, 63, 127) if w <= count):
        fit = savgol_filter(values.real, width, 2) + 1j * savgol_filter(values.imag, width, 2)
        basis = np.linalg.qr(np.vander(np.linspace(-1, 1, width), 3))[0]
        leverage = np.linalg.norm(basis, axis=1)
        half = width // 2
        deviation = noise * np.concatenate(
            [leverage[:half], np.full(count - 2 * half, leverage[half]), leverage[-half:]]
        )
        for other, other_deviation in fits:
            agrees &= np.abs(fit - other) <= SIGMAS * other_deviation + deviation
        centre, spread = np.where(agrees, fits[-1][0], centre), np.where(agrees, fits[-1][1], spread)
        fits.append((fit, deviation))
    return centre, spread
