"""The plant at its measured operating points, from zero frequency to Nyquist or infinity."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from lpvctrl._checks import Complex, Flags, Real, nyquist
from lpvctrl.analysis.envelope.interpolation import Interpolant
from lpvctrl.analysis.envelope.noise import denoise
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.envelope.tails import Tail, rise
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.errors import DataError

#: How many times its gain at the top of a short band the plant may reach above it.
HEADROOM = 10.0


class Envelope:
    """Disks that hold the plant's factors at every frequency.

    Each point's factors are divided by D_G(∞), so that neither their sign nor their size matters.

    Parameters
    ----------
    plant : CoprimeFactorPair
    confidence : float, optional
        The probability with which a disk built from the data's `std` holds the true response on a line.
    """

    def __init__(self, plant: CoprimeFactorPair, confidence: float | None = None) -> None:
        self.plant, self.omega, self.points, self.dt = plant, plant.omega, plant.points, plant.dt
        self.confidence = confidence
        inside = (self.omega > 0) & (self.omega < nyquist(self.dt) * (1 - 1e-9))
        if not inside.any():
            raise DataError("The data needs a line between zero and the Nyquist frequency. Measure more lines.")
        self.scale = feedthrough(plant)
        factors = (plant.numerator, plant.denominator)
        values = np.vstack([factor.response / self.scale[:, None] for factor in factors])
        std = np.vstack([np.zeros(f.response.shape) if f.std is None else f.std for f in factors])
        std /= np.abs(np.tile(self.scale, 2))[:, None]
        # A circular complex Gaussian of variance σ² stays within r with probability 1 − exp(−r²/σ²).
        self._disk = std * math.sqrt(-math.log(1 - confidence)) if confidence else np.zeros(std.shape)
        self.interpolant = Interpolant(self.omega, values, std)
        self._values, self._noise = values, self.interpolant.line_noise()
        nu, values, noise = self._warp(self.omega[inside]), values[:, inside], self._noise[:, inside]
        numerators = np.arange(len(values)) < len(self.points)
        self._edges = nu[0], nu[-1]
        self._low = Tail(nu / nu[0], values, noise, may_vanish=True, rolls_off=np.zeros(len(values), dtype=bool))
        self._high = Tail(
            nu[-1] / nu[::-1],
            values[:, ::-1].conj(),
            noise[:, ::-1],
            may_vanish=not self.dt,
            rolls_off=numerators & (not self.dt),
        )

    def _warp(self, omega: Real) -> Real:
        return np.tan(omega * self.dt / 2) if self.dt else omega

    @property
    def headroom(self) -> float:
        """The reserve above the band, relative to the gain at its top; it shrinks with the gap to Nyquist."""
        return HEADROOM * min(1.0, 2 * (1 - self.omega[-1] / nyquist(self.dt))) ** 2

    @cached_property
    def unstable(self) -> Flags:
        """For each point, whether a factor plainly is not stable."""
        return self.plant.looks_unstable()

    @cached_property
    def cut_short(self) -> Flags:
        """For each point, whether the band ends before the gain rolls off, so that no reserve covers the rest."""
        gap, lines = 1 - self.omega[-1] / nyquist(self.dt), self.omega[self.omega > 0][::-1]
        n_g, d_g = np.split(self._values[:, ::-1][:, : len(lines)], 2)
        gain = np.abs(n_g) / (np.abs(d_g) + 1e-100)
        slope = -rise(lines[0] / lines, gain)
        matters = np.median(gain[:, lines >= 0.8 * lines[0]], axis=1) > 0.02 * gain.max(axis=1)
        return matters & (gap > 0.1) & (slope > (-0.3 if self.dt and gap > 0.4 else 0.3))

    @cached_property
    def denoised(self) -> tuple[Complex, Real]:
        """The factors on the lines with the noise averaged out, and their standard deviation."""
        centre, spread = denoise(self._values, self._noise)
        return centre.reshape(2, len(self.points), -1), spread.reshape(2, len(self.points), -1)

    def _unseen(self, u: Real, error: Real) -> tuple[Real, Real]:
        """The error and the reserve of N_G above the band, with room for a mode that no line has seen."""
        n_g, d_g = np.split(self._values, 2)
        top = n_g[:, self.omega >= 0.8 * self.omega[-1]]
        if self.dt:
            return error + self.headroom * np.abs(top).max(axis=1, keepdims=True), np.zeros(error.shape)
        # A continuous band always stops short. How much is judged by how far the gain has rolled off.
        ahead = np.abs(top - self._high(np.zeros(1))[0][: len(top)]).max(axis=1, keepdims=True)
        peak = (np.abs(n_g) / (np.abs(d_g) + 1e-100)).max(axis=1, keepdims=True) + 1e-300
        fading = ahead * np.minimum(3 * u, 1)
        return error + np.clip(100 * ahead / peak - 0.1, 0, self.headroom) * fading, self.headroom * fading

    def at(self, omega: Real) -> Samples:
        """The disks at the ascending frequencies `omega`."""
        lines, count = self.omega, len(self.points)
        index = np.minimum(np.searchsorted(lines, omega), len(lines) - 1)
        measured = lines[index] == omega
        centre, noise, disk = (array.take(index, axis=1) for array in (self._values, self._noise, self._disk))
        error, reserve = np.zeros(centre.shape), np.zeros(centre.shape)
        below, above = omega < lines[0], omega > lines[-1]
        between = ~(measured | below | above)
        if between.any():
            centre[:, between], error[:, between], noise[:, between] = self.interpolant(omega[between])
            disk[:, between] = np.minimum(disk[:, between], self._disk[:, index[between] - 1])
        if below.any():
            centre[:, below], error[:, below], noise[:, below] = self._low(
                self._warp(omega[below]) / self._edges[0]
            )
        if above.any():
            u = self._edges[1] / self._warp(omega[above])
            series, error[:, above], noise[:, above] = self._high(u)
            centre[:, above] = series.conj()
            error[:count, above], reserve[:count, above] = self._unseen(u, error[:count, above])
            disk[:, above] *= 1 if self.dt else u
        fields: list[Any] = [
            array.reshape(2, count, len(omega)) for array in (centre, error, noise, reserve, disk)
        ]
        return Samples(omega, self.points, measured, *fields)


def feedthrough(plant: CoprimeFactorPair) -> Real:
    """D_G(∞) at each point: its mean round the unit circle, or its value at the top of the band."""
    omega, values = plant.omega, plant.denominator.response
    if plant.dt:
        edges = np.concatenate([[0], (omega[1:] + omega[:-1]) / 2, [nyquist(plant.dt)]])
        end = values.real @ np.diff(edges) / edges[-1]
    else:
        end = values.real[:, omega >= 0.8 * omega[-1]].mean(axis=1)
    return np.where(end == 0, np.abs(values).max(axis=1), end)
