"""From frequency responses to signals in time, for signals that start at rest and settle."""

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np
import scipy.fft

from lpvctrl.common.checks import Complex, Real


@final
@dataclass(frozen=True)
class Transform:
    """A Fourier transform in which the signal repeats with the opposite sign after each `period`.

    So a move that ends elsewhere than it began needs no window, and no frequency is zero, where integrators are
    infinite. Signals must have settled after `length` samples. A continuous loop (`dt` = 0) is seen through
    Tustin's rule, with samples `interval` seconds apart, and only takes steps.
    """

    length: int
    period: int
    interval: float
    dt: float

    @classmethod
    def of(cls, length: int, spare: int, interval: float, dt: float) -> "Transform":
        """One with `spare` samples after the signals, for what the noise of an estimate puts before them."""
        return cls(length, 2 * scipy.fft.next_fast_len((length + spare) // 2 + 1), interval, dt)

    @cached_property
    def _angles(self) -> Real:
        return np.asarray((2 * np.arange(self.period // 2) + 1) * np.pi / self.period)

    @cached_property
    def omega(self) -> Real:
        """The frequencies in rad/s."""
        return np.asarray((self._angles if self.dt else 2 * np.tan(self._angles / 2)) / self.interval)

    @property
    def energy(self) -> float:
        """The factor from the sum of squares of a spectrum to that of its signal."""
        return 2 / self.period

    @cached_property
    def _twist(self) -> Complex:
        return np.exp(1j * np.pi * np.arange(self.period) / self.period)

    def spectrum(self, signals: Real) -> Complex:
        """The spectra of signals along the last axis, which were zero before and keep their last value."""
        padding = [(0, 0)] * (signals.ndim - 1) + [(0, self.period - signals.shape[-1])]
        centred = np.pad(signals, padding, mode="edge") - signals[..., -1:] / 2
        return np.asarray(scipy.fft.fft(centred / self._twist)[..., : self.period // 2])

    def signal(self, spectra: Complex) -> Real:
        """The first `length` samples of the signals."""
        centred = 2 * (scipy.fft.ifft(spectra, self.period) * self._twist).real
        signals = centred[..., : self.length] + centred[..., self.length, None]
        if not self.dt:
            # Tustin's rule would blur the jump at t = 0, which is the response at infinite frequency.
            signals[..., 0] = (spectra[..., -1] / self.spectrum(np.ones(1))[-1]).real
        return np.asarray(signals)

    def sampler(self, sample: int) -> Complex:
        """The weights w for which Re(w·spectrum) is that one sample of `signal`."""
        if not self.dt and not sample:
            return np.append(np.zeros(len(self._angles) - 1), 1 / self.spectrum(np.ones(1))[-1])
        return self.energy * (np.exp(1j * self._angles * sample) + np.exp(1j * self._angles * self.length))
