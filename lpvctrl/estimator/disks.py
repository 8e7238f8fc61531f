"""An estimate at some frequencies: disks, and where those frequencies lie among the lines."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real

#: Noise is taken to stay within this many standard deviations; a complex Gaussian leaves it once in 8000.
SIGMAS = 3.0

#: A reciprocal that may vanish counts as keeping this share of its size.
_LEAST_LEFT = 1e-3


def safe_radius(error: Real, noise: Real) -> Real:
    """How far the truth may lie from a fit: twice the `error` of its form, and `SIGMAS` times its `noise`."""
    return 2 * error + SIGMAS * noise


@final
@dataclass(frozen=True, eq=False)
class Disks:
    """A response of shape ``(..., n_omega)`` and three radii round it, each of that shape.

    Attributes
    ----------
    noise
        The standard deviation of `centre`.
    error
        How far the form of the fit may be off.
    reserve
        A further radius that only stability must withstand.
    inverted
        Where the radii are those of 1/centre: on a peak, or where the response keeps rising.
    on_peak
        Where the response stands above the lines round it. It is only looked for if some disk is wide.
    """

    centre: Complex
    noise: Real
    error: Real
    reserve: Real
    inverted: Flags
    on_peak: Flags

    @classmethod
    def exactly(cls, centre: Complex) -> "Disks":
        """Disks without radii."""
        noise, error, reserve = np.zeros((3, *centre.shape))
        inverted, on_peak = np.zeros((2, *centre.shape), dtype=bool)
        return cls(centre, noise, error, reserve, inverted, on_peak)

    def plain(self, radius: Real) -> Real:
        """One of the radii, round `centre` itself. It is huge where a reciprocal may vanish."""
        if not self.inverted.any():
            return radius
        return self._round_centre(radius, self.doubt())

    def plain_in_matrix(self, radius: Real) -> Real:
        """The same for the entries of a matrix, whose rows and columns are the first two axes.

        Entries that peak together in a row or a column show the same mode. So a weak entry's pole is no nearer
        to the axis than the surest of them allows, and the height of its peak is not open.
        """
        if not self.inverted.any():
            return radius
        own = self.doubt()
        of_peaks = np.where(self.on_peak, own, np.inf)
        surest = np.minimum(of_peaks.min(axis=0, keepdims=True), of_peaks.min(axis=1, keepdims=True))
        return self._round_centre(radius, np.where(self.on_peak, surest, own))

    def doubt(self) -> Real:
        """The safe radius as a share of what it lies round."""
        size = np.abs(self.centre) + TINY
        return np.asarray(safe_radius(self.error, self.noise) * np.where(self.inverted, size, 1 / size))

    def _round_centre(self, radius: Real, doubt: Real) -> Real:
        """The `radius` round `centre`, if a reciprocal may shrink by the share `doubt`."""
        size = np.abs(self.centre)
        left = np.maximum(1 - doubt, _LEAST_LEFT)
        return np.where(self.inverted, radius * self.inverted * size * size / left, radius)


@final
class Places:
    """Where the ascending frequencies `omega` lie among the `lines`."""

    def __init__(self, omega: Real, lines: Real) -> None:
        self.omega = omega
        self.above: Index = np.minimum(np.searchsorted(lines, omega), len(lines) - 1)
        self.below: Index = np.maximum(self.above - 1, 0)
        self.measured: Flags = lines[self.above] == omega
        self.inside: Flags = (omega >= lines[0]) & (omega <= lines[-1])
        self.between: Flags = self.inside & ~self.measured
        self.along: Real = np.clip(
            (omega - lines[self.below]) / (lines[self.above] - lines[self.below] + TINY), 0, 1
        )

    def straight(self, rows: np.ndarray) -> np.ndarray:
        """Rows of values on the lines, joined by straight lines and held beyond the ends."""
        if not rows.any():
            return np.zeros((len(rows), len(self.omega)), dtype=np.result_type(rows, float))
        return rows.take(self.below, axis=1) * (1 - self.along) + rows.take(self.above, axis=1) * self.along
