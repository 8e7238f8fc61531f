"""A frequency response beyond one end of its band.

With ν = ω, or tan(ω·dt/2) in discrete time, a real system is a real function of jν near zero frequency and
of 1/(jν) near Nyquist or infinity. So one fit serves both ends. Its variable u is 1 at the edge of the band,
0 at the end of the axis, and above 1 on the measured lines.
"""

from dataclasses import dataclass

import numpy as np

from lpvctrl._checks import Complex, Flags, Real
from lpvctrl.analysis.envelope.noise import SIGMAS

_PROBES = np.linspace(0, 1, 5)

#: The degrees of numerator and denominator of each candidate, and of the richer fit that checks it.
_FORMS = (((2, 0), (4, 0)), ((0, 2), (0, 4)), ((2, 1), (3, 2)))

#: More lines than this add nothing but time.
_MOST_LINES = 100


@dataclass(frozen=True, eq=False)
class _Fit:
    """For each row, a ratio of polynomials in ju, lowest power first, and its standard deviation in the gap."""

    numerator: Real
    denominator: Real
    scatter: Real

    @classmethod
    def of(cls, u: Real, values: Complex, degrees: tuple[int, int]) -> "_Fit":
        """Least squares on numerator − values·denominator; one coefficient of the denominator is fixed."""
        (m, n), size = degrees, np.abs(values).max(axis=1, keepdims=True) + 1e-300
        powers, probes, scaled = _powers(u / u[-1]), _powers(_PROBES / u[-1]), values / size
        if m:
            free = np.broadcast_to(powers[:, : m + 1], (*values.shape, m + 1))
            design, target = np.concatenate([free, -scaled[..., None] * powers[:, 1 : n + 1]], axis=2), scaled
        else:  # the numerator is fixed instead, which is a polynomial fit to the reciprocal
            design, target = powers[None, :, : n + 1], np.reciprocal(np.where(scaled == 0, 1e-30, scaled))
        real, wanted = np.concatenate([design.real, design.imag], axis=1), np.hstack([target.real, target.imag])
        solver = np.linalg.pinv(real if m and n else real[:1], rcond=1e-10)
        solution = (solver @ wanted[..., None])[..., 0]
        misfit = np.linalg.norm(wanted - (real @ solution[..., None])[..., 0], axis=1)
        one = np.ones((len(values), 1))
        top, bottom = (solution[:, : m + 1], np.hstack([one, solution[:, m + 1 :]])) if m else (one, solution)
        top, bottom = (np.pad(part, ((0, 0), (0, 5 - part.shape[1]))) for part in (top, bottom))
        below = bottom @ probes.T
        curve = (top @ probes.T / below)[..., None]
        # The curve's derivative with respect to each coefficient carries the misfit into the gap.
        ones = np.ones(curve.shape)
        parts = [ones * probes[:, : m + 1], -curve * probes[:, 1 : n + 1]] if m else [-curve * probes[:, : n + 1]]
        leverage = np.linalg.norm(np.concatenate(parts, axis=2) / below[..., None] @ solver, axis=2).max(axis=1)
        scatter = misfit / np.sqrt(2 * len(u) - solution.shape[1]) * leverage * size[:, 0]
        unit = u[-1] ** np.arange(5)
        return cls(top * size / unit, bottom / unit, scatter)

    def __call__(self, u: Real) -> Complex:
        powers = _powers(u).T
        return np.asarray((self.numerator @ powers) / (self.denominator @ powers), dtype=np.complex128)


class Tail:
    """Extrapolates rows of `values`, given at ascending `u` from 1 on, to 0 ≤ u < 1.

    With `may_vanish`, a response that heads for zero is taken to end there exactly, as the factors of an
    integrating or a strictly proper plant do. A row flagged in `rolls_off` that falls but fits no form,
    because of a delay or noise, is taken to keep falling with an unknown phase.
    """

    def __init__(self, u: Real, values: Complex, noise: Real, *, may_vanish: bool, rolls_off: Flags) -> None:
        rows, edge = len(values), np.abs(values[:, 0])
        constant = np.eye(1, 5).repeat(rows, axis=0)
        fit = self._fit = _Fit(constant * values[:, :1].real, constant, np.zeros(rows))
        error = self._error = np.abs(values - values[:, :1].real).max(axis=1)
        self._choose(u, values, noise[:, 0])
        end, doubt = np.abs(fit(np.zeros(1))[:, 0]), error + SIGMAS * fit.scatter
        # A poor fit also underrates its own error, and a response that has most of its rise still ahead has
        # not shown where it ends.
        error *= np.minimum(1 + 10 * error / (edge + 1e-300), 5)
        error += np.maximum(end - 1.5 * edge, 0)
        fitted = (
            may_vanish
            & (end <= 2 * doubt + 1e-3 * edge)
            & (doubt < 0.02 * edge)
            & fit.numerator[:, 1:].any(axis=1)
        )
        fit.numerator[fitted, 0] = 0
        error[fitted] += end[fitted]
        falling = rolls_off & (doubt >= 0.02 * edge) & (rise(u, values) > 0.5)
        fit.numerator[falling], fit.scatter[falling], error[falling] = 0, 0, edge[falling]
        self._vanishes = fitted | falling

    def _choose(self, u: Real, values: Complex, edge_noise: Real) -> None:
        """Keep for each row the form and the number of lines that leave the least doubt."""
        best, own = np.full(len(values), np.inf), self._fit
        counts = {min(max(4, int(np.searchsorted(u, span))), len(u)) for span in (1.5, 3, 9, 27, 81)}
        for count in sorted(counts) if len(u) >= 4 else ():
            used = np.unique(np.linspace(0, count - 1, _MOST_LINES).astype(int))
            for form in _FORMS:
                with np.errstate(all="ignore"):
                    fit, richer = (_Fit.of(u[used], values[:, used], degrees) for degrees in form)
                    bias = 1.5 * np.abs(fit(_PROBES) - richer(_PROBES)).max(axis=1) - SIGMAS * richer.scatter
                    jump = np.median(np.abs(fit(u[:3]) - values[:, :3]), axis=1) - SIGMAS * edge_noise
                    error = np.maximum(bias, 0) + np.maximum(jump, 0)
                    better = error + SIGMAS * fit.scatter < best
                best[better], self._error[better] = (error + SIGMAS * fit.scatter)[better], error[better]
                for name in ("numerator", "denominator", "scatter"):
                    getattr(own, name)[better] = getattr(fit, name)[better]
                if np.all(best < 1e-4 * np.abs(values[:, 0])):
                    return

    def __call__(self, u: Real) -> tuple[Complex, Real, Real]:
        """Centre, error and noise at `u`."""
        fade = np.where(self._vanishes[:, None], u, 1.0)
        return self._fit(u), self._error[:, None] * fade, self._fit.scatter[:, None] * fade


def _powers(u: Real) -> Complex:
    return np.asarray(np.vander(1j * u, 5, increasing=True), dtype=np.complex128)


def rise(u: Real, values: Complex | Real) -> Real:
    """The slope of each row's gain against `u`, on logarithmic axes, over the octave next to the edge."""
    count = max(2, int(np.searchsorted(u, 2)))
    if len(u) < 2:
        return np.zeros(len(values))
    return np.polyfit(np.log(u[:count]), np.log(np.maximum(np.abs(values[:, :count]), 1e-300)).T, 1)[0]
