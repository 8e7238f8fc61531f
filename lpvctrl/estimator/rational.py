"""Fitted ratios B/A of real polynomials in jν, for many windows of lines at once.

ν is ω in continuous time and tan(ω·dt/2) in discrete time, so one form serves both. A real polynomial is
E(ν²) + jν·O(ν²); writing E and O in a variable that runs from 0 to 1 over the window keeps narrow and wide
windows equally well conditioned.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import final

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Index, Real

#: The highest degree of a fit. It follows three resonances; what needs more is split into windows.
MAX_DEGREE = 6
SIZE = MAX_DEGREE + 1

#: The relative accuracy to which exact data is followed.
FLOOR = 1e-4


def warped(omega: Real, dt: float) -> Real:
    """ν at the frequencies `omega`; large but finite at the Nyquist frequency."""
    return np.tan(np.minimum(omega * dt, np.pi * (1 - 1e-9)) / 2) if dt else omega


def powers(nu: Real, low: Real, high: Real, count: int = SIZE) -> Real:
    """The polynomials of degree 0 to `count` − 1 for each window, shape ``(windows, count, lines)``.

    The odd ones lack their factor j, so that the table is real.
    """
    low = low[:, None]
    high = high[:, None]
    t = (nu - low) * (nu + low) / ((high - low) * (high + low))
    table = np.empty((len(t), count, t.shape[1]))
    table[:, 0] = 1
    table[:, 1:2] = (nu / high)[:, None]
    for degree in range(2, count):
        np.multiply(table[:, degree - 2], t, out=table[:, degree])
    return table


def evaluated(coefficients: Real, table: Real) -> Complex:
    """Polynomials with `coefficients` ``(windows, k, count)`` on a table of `powers`: ``(windows, lines, k)``."""
    windows, k, count = coefficients.shape
    parts = np.zeros((windows, count, k, 2))
    parts[:, ::2, :, 0] = coefficients.mT[:, ::2]
    parts[:, 1::2, :, 1] = coefficients.mT[:, 1::2]
    return (table[:, :count].mT @ parts.reshape(windows, count, 2 * k)).view(complex)


def energy(values: Complex) -> Real:
    """The sum of the squared moduli along the last axis."""
    real = np.ascontiguousarray(values).view(float)
    return np.asarray(np.einsum("...i,...i->...", real, real))


@final
@dataclass(frozen=True, eq=False)
class Fits:
    """One fit a window.

    Attributes
    ----------
    low, high : ndarray, shape (windows,)
        The ends that define `powers`.
    coefficients : ndarray, shape (windows, 2·(MAX_DEGREE + 1))
        Those of B, then those of A.
    root : ndarray, shape (windows, 2·(MAX_DEGREE + 1), 2·(MAX_DEGREE + 1))
        The covariance of the coefficients is rootᵀ·root.
    """

    low: Real
    high: Real
    coefficients: Real
    root: Real

    def __getitem__(self, which: Index | Flags | slice) -> "Fits":
        return Fits(self.low[which], self.high[which], self.coefficients[which], self.root[which])

    def __setitem__(self, which: Index | Flags, other: "Fits") -> None:
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(other, field.name)

    @classmethod
    def joined(cls, parts: Sequence["Fits"]) -> "Fits":
        """All the `parts` as one."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def polynomials(self, nu: Real) -> tuple[Complex, Complex, Real]:
        """B, A and the standard deviation of A·δB − B·δA, each of shape ``(windows, lines)``."""
        table = powers(nu, self.low, self.high)
        rank = self.root.any(axis=(0, 2))
        both = evaluated(self.coefficients.reshape(-1, 2, SIZE), table)
        root = self.root[:, rank]
        of_top = evaluated(root[..., :SIZE], table)
        of_bottom = evaluated(root[..., SIZE:], table)
        of_top *= both[..., 1:]
        of_bottom *= both[..., :1]
        of_top -= of_bottom
        return both[..., 0], both[..., 1], np.sqrt(energy(of_top))

    def poles(self) -> Complex:
        """The roots of each A, as values of jν, shape ``(windows, MAX_DEGREE)``; infinite past its degree."""
        low = (self.low / self.high)[:, None] ** 2
        high = self.high[:, None]
        bottom = self.coefficients[:, SIZE:]
        plain = np.zeros((len(high), SIZE + 2))
        # Horner's rule in t turns the coefficients into those of the plain powers of jν/high.
        for degree in range(MAX_DEGREE // 2 * 2, -1, -2):
            plain[:, 2:] = -(plain[:, :-2] + low * plain[:, 2:]) / (1 - low)
            plain[:, :2] *= -low / (1 - low)
            plain[:, : min(2, SIZE - degree)] += bottom[:, degree : degree + 2]
        degrees = ((plain != 0) * np.arange(SIZE + 2)).max(axis=1)
        found = np.full((len(high), MAX_DEGREE), np.inf, dtype=complex)
        for degree in np.unique(degrees[degrees > 0]):
            own = plain[degrees == degree]
            companion = np.eye(degree, k=-1) + np.zeros((len(own), 1, 1))
            companion[:, 0] = -own[:, degree - 1 :: -1] / own[:, degree, None]
            found[degrees == degree, :degree] = np.linalg.eigvals(companion) * high[degrees == degree]
        return found
