"""Weighted least-squares fits of B/A, a ratio of real polynomials in jν, to many windows of lines at once.

ν is ω in continuous time and tan(ω·dt/2) in discrete time, so one form serves both. A real polynomial is
E(ν²) + jν·O(ν²); writing E and O in a variable that runs from 0 to 1 over the window keeps narrow and wide
windows equally well conditioned.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Index, Real

#: The highest degree of a fit. It follows three resonances; what needs more is split into windows.
MAX_DEGREE = 6
_SIZE = MAX_DEGREE + 1

#: Sanathanan–Koerner steps find the poles, and Gauss–Newton steps remove the bias that noise gives those.
#: More of either seldom helps, and a fit that has not settled only makes its window narrower.
_LINEAR_STEPS, _NEWTON_STEPS = 4, 4

#: Added to the scaled normal equations, which a pole that cancels a zero makes singular.
_RIDGE = 1e-14

#: A sum of squared residuals, in variances, that is as good as zero or as no gain.
_SETTLED = 0.05

#: Lines with under this much relative noise need no averaging: so many fix the fit, and the rest test it.
_NEARLY_EXACT, _EXACT_LINES = 3e-4, 32

#: Stands in for zero in a division.
TINY = 1e-150


def warped(omega: Real, dt: float) -> Real:
    """ν at the frequencies `omega`; large but finite at the Nyquist frequency."""
    return np.tan(np.minimum(omega * dt, np.pi * (1 - 1e-9)) / 2) if dt else omega


def powers(nu: Real, low: Real | float, high: Real | float, count: int = _SIZE) -> Complex:
    """The polynomials of degree 0 to `count` − 1 for the window from `low` to `high`, on a new axis −2."""
    t = (nu - low) * (nu + low) / ((high - low) * (high + low))
    table = np.empty((*t.shape[:-1], count, t.shape[-1]), dtype=complex)
    table[..., 0, :] = 1
    table[..., 1:2, :] = (1j * nu / high)[..., None, :]
    for degree in range(2, count):
        np.multiply(table[..., degree - 2, :], t, out=table[..., degree, :])
    return table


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
    residual : ndarray, shape (windows, lines)
        In standard deviations.
    """

    low: Real
    high: Real
    coefficients: Real
    root: Real
    residual: Complex

    def __getitem__(self, which: Index | Flags | slice) -> "Fits":
        return Fits(*(getattr(self, field.name)[which] for field in fields(self)))

    def __setitem__(self, which: Index | Flags, other: "Fits") -> None:
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(other, field.name)

    @classmethod
    def joined(cls, parts: Sequence["Fits"]) -> "Fits":
        """All the `parts` as one, without their residuals."""
        low, high, coefficients, root = (
            np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)[:-1]
        )
        return cls(low, high, coefficients, root, np.zeros((len(low), 0), dtype=complex))

    @property
    def misfit(self) -> Real:
        """The sum of the squared residuals."""
        return _energy(self.residual)

    def polynomials(self, nu: Real) -> tuple[Complex, Complex, Real, Real]:
        """B, A and the standard deviations of A·δB − B·δA and of δA, each of shape ``(windows, len(nu))``."""
        table = powers(nu, self.low[:, None], self.high[:, None])
        top, bottom = _values(self.coefficients, table, _SIZE, _SIZE)
        of_top, of_bottom = _times(self.root[..., :_SIZE], table), _times(self.root[..., _SIZE:], table)
        of_top *= bottom[:, None]
        of_top -= top[:, None] * of_bottom
        return top, bottom, _column_norms(of_top), _column_norms(of_bottom)

    def poles(self) -> Complex:
        """The roots of each A, as values of jν, shape ``(windows, MAX_DEGREE)``; infinite past its degree."""
        low, high = (self.low / self.high)[:, None] ** 2, self.high[:, None]
        plain, term = np.zeros((len(high), _SIZE + 2)), np.eye(1, _SIZE + 2).repeat(len(high), axis=0)
        for degree in range(_SIZE):  # in powers of jν/high, each polynomial is t times the one before last
            plain += self.coefficients[:, _SIZE + degree, None] * np.roll(term, degree % 2, axis=1)
            term = -(np.roll(term, 2, axis=1) + low * term) / (1 - low) if degree % 2 else term
        degrees = ((plain != 0) * np.arange(_SIZE + 2)).max(axis=1)
        found = np.full((len(high), MAX_DEGREE), np.inf, dtype=complex)
        for degree in np.unique(degrees[degrees > 0]):
            own = plain[degrees == degree]
            companion = np.eye(degree, k=-1) + np.zeros((len(own), 1, 1))
            companion[:, 0] = -own[:, degree - 1 :: -1] / own[:, degree, None]
            found[degrees == degree, :degree] = np.linalg.eigvals(companion) * high[degrees == degree]
        return found


def fit(nu: Real, values: Complex, std: Real, degrees: tuple[int, int], *, from_zero: bool = False) -> Fits:
    """Fit each row of `values`, with the standard deviation `std`, on the ascending lines in that row of `nu`.

    `degrees` are those of B and A. With `from_zero` the coefficients belong to plain powers of ν.
    """
    m, n = degrees[0] + 1, degrees[1] + 1
    low, high = nu[:, 0] * (not from_zero), nu[:, -1].copy()
    table = powers(nu, low[:, None], high[:, None], max(m, n))
    exact = np.all(np.mean(std <= _NEARLY_EXACT * np.abs(values), axis=1) > 0.9)
    some = slice(None, None, max(nu.shape[1] // _EXACT_LINES, 1) if exact else 1)
    coefficients, root = _solve(
        nu[:, some], np.ascontiguousarray(table[..., some]), values[:, some], 1 / std[:, some], m, n
    )
    top, bottom = _values(coefficients, table, m, n)
    used = np.concatenate([np.arange(m), _SIZE + np.arange(n)])
    padded, square = np.zeros((len(nu), 2 * _SIZE)), np.zeros((len(nu), 2 * _SIZE, 2 * _SIZE))
    padded[:, used], square[:, : m + n, used] = coefficients, root
    return Fits(low, high, padded, square, (values - top / (bottom + TINY)) / std)


def _solve(nu: Real, table: Complex, values: Complex, weight: Real, m: int, n: int) -> tuple[Real, Real]:
    """The `m` coefficients of B followed by the `n` of A, and the root of their covariance."""
    bottom = np.ones(nu.shape, dtype=complex)
    for corner in np.geomspace(nu[:, 1], nu[:, -2], n + 1)[1:-1]:  # poles spread evenly are the first guess
        bottom *= 1 + 1j * nu / corner[:, None]
    best, least, model = np.zeros((len(nu), m + n)), np.full(len(nu), np.inf), np.zeros(nu.shape, dtype=complex)
    best[:, m], kept, length = 1.0, bottom, np.ones(len(nu))
    with np.errstate(all="ignore"):
        for step in range(_LINEAR_STEPS + _NEWTON_STEPS):
            if step < _LINEAR_STEPS:
                _, normal, size, gauge = _linearised(table, values, weight, bottom, m, n)
                trial = np.linalg.solve(normal, gauge[..., None])[..., 0] / size
            else:
                slopes, normal, size, _ = _linearised(table, model, weight, kept, m, n)
                pull = slopes @ ((values - model) * weight).view(float)[..., None] / size[..., None]
                trial = best + length[:, None] * np.linalg.solve(normal, pull)[..., 0] / size
            trial /= np.abs(trial[:, m:]).max(axis=1, keepdims=True)
            top, bottom = _values(trial, table, m, n)
            curve = top / bottom
            misfit = _energy((values - curve) * weight)
            better, gain = misfit < least, np.abs(least - misfit)
            best[better], least[better], model[better] = trial[better], misfit[better], curve[better]
            kept = np.where(better[:, None], bottom, kept)
            bottom = np.where(np.isfinite(misfit)[:, None], bottom, kept)
            if step >= _LINEAR_STEPS:
                length = np.where(better, 1.0, length / 4)
            if np.all((least < _SETTLED) | ((gain < _SETTLED) & (step >= _LINEAR_STEPS))):
                break
        _, normal, size, gauge = _linearised(table, model, weight, kept, m, n)
    # Half of a complex variance lies in each real part. The scale of B and A together is no uncertainty.
    part = np.linalg.inv(np.linalg.cholesky(normal + 100 * _RIDGE * np.eye(m + n))) / np.sqrt(2)
    along = (gauge * best * size).sum(axis=1)[:, None, None]
    return best, part / size[:, None] - (part @ gauge[..., None]) / (along + TINY) * best[:, None]


def _linearised(
    table: Complex, response: Complex, weight: Real, bottom: Complex, m: int, n: int
) -> tuple[Real, Real, Real, Real]:
    """The slopes of (B − response·A)/bottom, their scaled normal matrix, its scale, and the row that fixes A."""
    slopes = np.empty((len(table), m + n, table.shape[-1]), dtype=complex)
    inverse = 1 / bottom
    scale = weight * inverse
    np.multiply(table[:, :m], scale[:, None], out=slopes[:, :m])
    np.multiply(table[:, :n], (-response * scale)[:, None], out=slopes[:, m:])
    real = slopes.view(float)
    normal = real @ real.transpose(0, 2, 1)
    size = np.sqrt(np.diagonal(normal, axis1=1, axis2=2)) + TINY
    gauge = np.zeros(size.shape)
    gauge[:, m:] = (table[:, :n] @ inverse[..., None])[..., 0].real / size[:, m:]
    gauge /= np.abs(gauge).max(axis=1, keepdims=True) + TINY
    normal = normal / size[:, None] / size[..., None] + gauge[:, None] * gauge[..., None]
    return real, normal + _RIDGE * np.eye(m + n), size, gauge


def _times(matrix: Real, table: Complex) -> Complex:
    return (matrix @ table.view(float)).view(complex)


def _values(coefficients: Real, table: Complex, m: int, n: int) -> tuple[Complex, Complex]:
    rows = coefficients[:, None]
    return _times(rows[..., :m], table[:, :m])[:, 0], _times(rows[..., m:], table[:, :n])[:, 0]


def _energy(rows: Complex) -> Real:
    real = np.ascontiguousarray(rows).view(float)
    return np.asarray(np.einsum("ij,ij->i", real, real))


def _column_norms(matrices: Complex) -> Real:
    squares = np.einsum("wik,wik->wk", matrices.view(float), matrices.view(float))
    return np.sqrt(squares[:, ::2] + squares[:, 1::2])
