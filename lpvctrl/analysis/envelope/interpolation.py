"""A frequency response between its lines, with an estimate of the error.

Each interval is bridged by the simplest curve that the data supports: a straight line where curvature
drowns in noise, else a quintic through six lines, or a cubic plus one pole, which follows a resonance
narrower than the spacing. The error is the disagreement with the same curve on the neighbouring lines.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from lpvctrl._checks import Complex, Flags, Index, Real
from lpvctrl.analysis.envelope.noise import SIGMAS, estimate_noise, local_spacing, residuals

#: With fewer lines no error can be estimated.
MIN_LINES = 8

#: The damping ratio assumed for a mode that shows on the lines but is too narrow for them to resolve.
LEAST_DAMPING = 1e-3

#: A resonance of this relative width, hidden between lines h apart, peaks at h/width times its trace on them.
_HIDDEN_WIDTH = 0.04

#: With under 10 lines a decade several modes fit between two. Where the curve is not smooth, the response
#: is then only taken to stay within this many times its neighbours.
_COARSE, _BLIND_GAIN = 0.24, 10.0


class Interpolant:
    """Rows of complex `values` on the lines `omega`, with the stated standard deviation `std`."""

    def __init__(self, omega: Real, values: Complex, std: Real) -> None:
        self.omega, self.values, self.noise = omega, values, std
        # Logarithmic in frequency, but linear among the first lines of an evenly spaced grid.
        self._knee = float(omega[min(5, len(omega) - 1)] - omega[0]) or 1.0
        self._x = x = np.arcsinh(omega / self._knee)
        if len(x) < MIN_LINES:
            return
        self.noise = np.maximum(std, estimate_noise(omega, x, values))
        self._differences = [values]
        for k in range(1, 5):
            self._differences.append(np.diff(self._differences[-1]) / (x[k:] - x[:-k]))
        spacing = local_spacing(omega)[1:]
        self._amplification = np.maximum(spacing / _HIDDEN_WIDTH, 1.5)
        every = np.arange(len(x) - 1)
        noise = np.maximum(self.noise[:, 1:], self.noise[:, :-1])
        size = maximum_filter1d(np.abs(values), 4, origin=-1)[:, :-1]
        second, fourth = (_around(residuals(x, values, order), order) for order in (2, 4))
        self._curved = np.maximum(second, fourth) > 4 * noise
        (quintic, quintic_error), (rational, rational_error) = self._curves(every, (x[1:] + x[:-1]) / 2)
        sharp = (rational_error < quintic_error) | (fourth > 0.03 * size)
        self._rational = sharp & (fourth > 8 * noise + 1e-5 * size)
        error = np.where(self._rational, rational_error, quintic_error)
        self._spinning, self._modulus = self._find_spinning(second, error + noise, size)
        rough = maximum_filter1d(error > 1e-3 * size, 3) & (spacing > _COARSE)
        self._poles, self._pole_spread = self._fit_poles()
        self._blind = np.maximum(_BLIND_GAIN * size * rough, self._hidden_peak(fourth, noise, spacing))
        error = np.maximum(error, self._blind)
        bend = np.abs(np.where(self._rational, rational, quintic) - (values[:, 1:] + values[:, :-1]) / 2)
        self._detail = (
            np.maximum(bend, error * self._amplification) * self._curved / np.maximum(size, 1e-300)
        ).max(axis=0)

    def _find_spinning(self, second: Real, error: Real, size: Real) -> tuple[Flags, Real]:
        """Intervals where a delay turns the phase too fast to follow, while the modulus stays smooth."""
        modulus = np.abs(self.values)
        bend = _around(residuals(self._x, np.log(np.maximum(modulus, 1e-300)) + 0j, 2), 2)
        ripple = maximum_filter1d(bend, 15)  # over many lines, since noise can leave a few smooth by chance
        turning = (second > np.maximum(0.1, 10 * ripple) * size) & (error > 0.02 * size)
        spinning = (ripple < 0.02) & maximum_filter1d(turning & (ripple < 0.02), 5)
        return spinning, 1 + 2 * bend

    def _fit_poles(self) -> tuple[Complex, Real]:
        """Each interval's pole in the one-pole curve, and how far the neighbouring curves put it from there."""
        x, left, right = self._x, self._differences[4][:, :-1], self._differences[4][:, 1:]
        start = np.arange(len(x) - 1) - 2
        with np.errstate(all="ignore"):
            poles = (left * x[:-5] - right * x[5:]) / (left - right)
            own, before, after = (poles.take(start + k, axis=1, mode="clip") for k in (0, -1, 1))
            return own, np.maximum(np.abs(before - own), np.abs(after - own))

    def _hidden_peak(self, fourth: Real, noise: Real, spacing: Real) -> Real:
        """How high a mode may peak that leaves a trace on the lines, but whose damping they do not tell.

        Such a trace is a spike in the differences that does not fade as their order rises.
        """
        sixth = _around(residuals(self._x, self.values, 6), 6)
        spike = (sixth >= maximum_filter1d(sixth, 7)) & (sixth > 0.7 * fourth) & (sixth > 8 * noise)
        told = np.abs(self._poles.imag) > 2 * self._pole_spread
        return sixth * (spike & ~told) * spacing / (4 * LEAST_DAMPING)

    def _stencil(self, start: Index, x: Real) -> tuple[Complex, Complex]:
        """The quintic and the one-pole curve through the six lines from `start` on."""
        nodes = self._x
        cubic, product = self.values[:, start + 1], x - nodes[start + 1]
        for k in (1, 2, 3):
            cubic = cubic + self._differences[k][:, start + 1] * product
            product = product * (x - nodes[start + 1 + k])
        left, right = self._differences[4][:, start], self._differences[4][:, start + 1]
        along = (x - nodes[start]) / (nodes[start + 5] - nodes[start])
        step = (right - left) * along
        gap = right - step
        floor = 1e-3 * np.abs(right) + 1e-200
        harmonic = left * (right / np.where(np.abs(gap) < floor, floor, gap))
        return cubic + (left + step) * product, cubic + harmonic * product

    def _curves(self, interval: Index, x: Real) -> list[tuple[Complex, Real]]:
        """Value and error of the quintic and of the one-pole curve."""
        last = len(self._x) - 6
        start = np.clip(interval - 2, 0, last)
        own = self._stencil(start, x)
        left = self._stencil(np.where(start > 0, start - 1, 1), x)
        right = self._stencil(np.where(start < last, start + 1, last - 1), x)
        return [(c, np.maximum(np.abs(a - c), np.abs(b - c))) for c, a, b in zip(own, left, right, strict=True)]

    def __call__(self, omega: Real) -> tuple[Complex, Real, Real]:
        """Centre, error and noise at frequencies strictly between lines."""
        x = np.arcsinh(omega / self._knee)
        i = np.clip(np.searchsorted(self.omega, omega) - 1, 0, len(self._x) - 2)
        t = (x - self._x[i]) / (self._x[i + 1] - self._x[i])
        low, high = self.values[:, i], self.values[:, i + 1]
        centre = low + t * (high - low)
        noise = self.noise[:, i] * (1 - t) + self.noise[:, i + 1] * t
        if len(self._x) < MIN_LINES:
            return centre, np.abs(high - low), noise
        (quintic, quintic_error), (rational, rational_error) = self._curves(i, x)
        sharp, curved, spinning = self._rational[:, i], self._curved[:, i], self._spinning[:, i]
        bend = curved * (np.where(sharp, rational, quintic) - centre)
        error = curved * np.maximum(np.where(sharp, rational_error, quintic_error) - SIGMAS * noise, 0)
        # A bend that is no larger than its own error moves from the centre into the error.
        unsure = np.clip(2 * error / (np.abs(bend) + 1e-300) - 1, 0, 1)
        centre, error = centre + (1 - unsure) * bend, error + unsure * np.abs(bend)
        error = np.maximum(error * self._amplification[i], self._blind[:, i] * np.minimum(16 * t * (1 - t), 1))
        modulus = np.abs(low) ** (1 - t) * np.abs(high) ** t * self._modulus[:, i]
        return np.where(spinning, 0, centre), np.where(spinning, modulus, error), np.where(spinning, 0, noise)

    def line_noise(self) -> Real:
        """The noise on each line; a spinning phase is not noise."""
        if len(self._x) < MIN_LINES:
            return self.noise
        return np.where(np.pad(self._spinning, ((0, 0), (0, 1)), mode="edge"), 0, self.noise)

    def subdivisions(self) -> Real:
        """Into how many parts each interval must be cut for straight lines to follow the curve."""
        if len(self._x) < MIN_LINES:
            return np.full(len(self._x) - 1, 8.0)
        return np.minimum(np.sqrt(self._detail / 2e-3), 16)

    def peaks(self) -> Real:
        """Frequencies on and beside each fitted pole that is too narrow for `subdivisions`."""
        if len(self._x) < MIN_LINES:
            return np.zeros(0)
        row, i = np.nonzero(self._rational & self._curved & ~self._spinning)
        x, pole = self._x, self._poles[row, i]
        narrow = (np.abs(pole.imag) < (x[i + 1] - x[i]) / 2) & (pole.real > x[i]) & (pole.real < x[i + 1])
        around = pole.real[narrow, None] + pole.imag[narrow, None] * np.array([-3, -1, -0.4, 0, 0.4, 1, 3])
        return self._knee * np.sinh(np.clip(around.ravel(), x[0], x[-1]))


def _around(residual: Real, order: int) -> Real:
    """For each interval, the larger of the residuals centred on its two ends."""
    padded = np.pad(residual, ((0, 0), (order // 2, order // 2)), mode="edge")
    return np.maximum(padded[:, 1:], padded[:, :-1])
