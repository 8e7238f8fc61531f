"""A frequency response beyond one end of its band.

With ν = ω, or tan(ω·dt/2) in discrete time, a real system is a real power series in jν near zero
frequency and in 1/(jν) near Nyquist or infinity. So one fit serves both ends. Its variable u is 1 at the
edge of the band, 0 at the end of the axis, and above 1 on the measured lines.
"""

import numpy as np

from lpvctrl._checks import Complex, Flags, Real
from lpvctrl.analysis.envelope.noise import SIGMAS

_PROBES = np.linspace(0, 1, 5)


class Tail:
    """Extrapolates rows of `values`, given at ascending `u` from 1 on, to 0 ≤ u < 1.

    With `may_vanish`, a response that heads for zero is taken to end there exactly, as the factors of an
    integrating or a strictly proper plant do. A row flagged in `rolls_off` that falls but fits no series,
    because of a delay or noise, is taken to keep falling with an unknown phase.
    """

    def __init__(self, u: Real, values: Complex, noise: Real, *, may_vanish: bool, rolls_off: Flags) -> None:
        rows, edge = len(values), np.abs(values[:, 0])
        self._coefficients = np.zeros((rows, 3))
        self._coefficients[:, 0] = values[:, 0].real
        self._inverted = np.zeros(rows, dtype=bool)
        self._error, self._noise = np.abs(values - values[:, :1].real).max(axis=1), np.zeros(rows)
        best = np.full(rows, np.inf)
        counts = {min(max(4, int(np.searchsorted(u, span))), len(u)) for span in (1.5, 3, 9, 27, 81)}
        for count in sorted(counts) if len(u) >= 4 else ():
            fits = _fit(u[:count], values[:, :count], noise[:, 0])
            for inverted, (coefficients, error, scatter) in enumerate(fits):
                better = error + SIGMAS * scatter < best
                best[better] = (error + SIGMAS * scatter)[better]
                self._coefficients[better], self._inverted[better] = coefficients[better], inverted
                self._error[better], self._noise[better] = error[better], scatter[better]
        self._vanishes = np.zeros(rows, dtype=bool)
        end = np.abs(self(np.zeros(1))[0][:, 0])
        doubt = self._error + SIGMAS * self._noise
        # A poor fit also underrates its own error, and a response that has most of its rise still ahead has
        # not shown where it ends.
        self._error *= np.minimum(1 + 10 * self._error / (edge + 1e-300), 5)
        self._error += np.maximum(end - 1.5 * edge, 0)
        if may_vanish:
            self._vanishes = (end <= 2 * doubt + 1e-3 * edge) & (doubt < 0.02 * edge) & ~self._inverted
            self._coefficients[self._vanishes, 0] = 0
            self._error[self._vanishes] += end[self._vanishes]
        near = slice(0, max(2, int(np.searchsorted(u, 2))))
        falling = rolls_off & (doubt >= 0.02 * edge) & (_slope(u[near], values[:, near]) > 0.5)
        self._coefficients[falling], self._inverted[falling], self._vanishes[falling] = 0, False, True
        self._error[falling], self._noise[falling] = edge[falling], 0

    def __call__(self, u: Real) -> tuple[Complex, Real, Real]:
        """Centre, error and noise at `u`."""
        series = self._coefficients @ _powers(u, 2).T
        series[self._inverted] = 1 / series[self._inverted]
        fade = np.where(self._vanishes[:, None], u, 1.0)
        return series, self._error[:, None] * fade, self._noise[:, None] * fade


def _powers(u: Real, degree: int) -> Complex:
    return np.asarray(np.vander(1j * u, degree + 1, increasing=True), dtype=complex)


def _slope(u: Real, values: Complex) -> Real:
    if len(u) < 2:
        return np.zeros(len(values))
    return np.polyfit(np.log(u), np.log(np.maximum(np.abs(values), 1e-300)).T, 1)[0]


def _fit(u: Real, values: Complex, edge_noise: Real) -> list[tuple[Real, Real, Real]]:
    """Coefficients, error and noise of a quadratic fitted to the values, and of one to their reciprocals."""
    rows = len(values)
    with np.errstate(all="ignore"):
        targets = np.vstack([values, 1 / values])
        stacked = np.hstack([targets.real, targets.imag])
        fits = []
        for degree in (2, 4):
            powers, probes = _powers(u / u[-1], degree), _powers(_PROBES / u[-1], degree)
            design = np.vstack([powers.real, powers.imag])
            solver = np.linalg.pinv(design)
            coefficients = stacked @ solver.T
            misfit = np.linalg.norm(stacked - coefficients @ design.T, axis=1)
            scatter = misfit / np.sqrt(len(design) - degree - 1) * np.linalg.norm(probes @ solver, axis=1).max()
            curve = coefficients @ probes.T
            curve[rows:] = 1 / curve[rows:]
            scatter[rows:] *= np.abs(curve[rows:]).max(axis=1) ** 2
            fits.append((coefficients / u[-1] ** np.arange(degree + 1), curve, scatter))
        (coefficients, curve, scatter), (_, finer, finer_scatter) = fits
        bias = np.maximum(1.5 * np.abs(curve - finer).max(axis=1) - SIGMAS * finer_scatter, 0)
        edge = coefficients @ _powers(u[:3], 2).T
        edge[rows:] = 1 / edge[rows:]
        jump = np.median(np.abs(edge - np.tile(values[:, :3], (2, 1))), axis=1) - SIGMAS * np.tile(edge_noise, 2)
        error = np.nan_to_num(bias + np.maximum(jump, 0), nan=np.inf, posinf=np.inf)
    return [(coefficients[part], error[part], scatter[part]) for part in (slice(rows), slice(rows, None))]
