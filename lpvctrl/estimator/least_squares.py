"""Weighted least-squares fits of B/A to many windows of lines at once.

A product of two of the `powers` is another of them, or a sum of two. So the normal equations are read off a few
weighted sums over the lines, and the matrix of slopes never exists.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import final

import numpy as np

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.estimator.rational import MAX_DEGREE, SIZE, Fits, energy, evaluated, powers

#: Sanathanan–Koerner steps find the poles, and Gauss–Newton steps remove the bias that noise gives those.
#: That bias is towards low, broad peaks, so a fit must be allowed to settle.
_LINEAR_STEPS = 4
_NEWTON_STEPS = 10

#: Added to the scaled normal equations, which a pole that cancels a zero makes singular.
_RIDGE = 1e-14

#: A sum of squared residuals, in variances, that is as good as zero or as no gain.
_SETTLED = 0.2

#: Gauss–Newton steps take over once a linear step changes the misfit by less than this share.
_HANDOVER = 0.05

#: A fit also stops once a step removes less than this share of the misfit that noise does not explain.
_HEADWAY = 0.02

#: Lines with under this much relative noise need no averaging: so many fix the fit, and the rest test it.
_NEARLY_EXACT = 3e-4
_EXACT_LINES = 32

#: A window counts as nearly exact if this share of its lines is.
MOSTLY = 0.9


def nearly_exact(values: Complex, std: Real) -> Flags:
    """The lines that need no averaging."""
    return np.asarray(std <= _NEARLY_EXACT * np.abs(values))


def thin(rows: np.ndarray) -> np.ndarray:
    """As many of the lines, along the last axis, as fix a fit if they are `nearly_exact`."""
    return rows[..., :: max(rows.shape[-1] // _EXACT_LINES, 1)].copy()


@final
@dataclass(frozen=True, eq=False)
class LineWindows:
    """Windows of `values` with their `weight`, one over the standard deviation, each ``(windows, lines)``.

    `nu`, its ends `low` and `high` and its `table` of `powers` have one row if all windows share their lines.
    """

    nu: Real
    low: Real
    high: Real
    table: Real
    values: Complex
    weight: Real

    @classmethod
    def of(cls, nu: Real, values: Complex, std: Real, *, from_zero: bool = False) -> "LineWindows":
        """On the ascending `nu`. With `from_zero` the coefficients belong to plain powers of ν."""
        nu = np.atleast_2d(nu)
        low = nu[:, 0] * (not from_zero)
        high = nu[:, -1].copy()
        return cls(nu, low, high, powers(nu, low, high, 2 * MAX_DEGREE + 1), values, 1 / std)

    def __getitem__(self, which: Index) -> "LineWindows":
        """The windows at the ascending indices `which`."""
        if len(which) == len(self.values):
            return self
        own = which if len(self.nu) > 1 else slice(None)
        return LineWindows(
            self.nu[own], self.low[own], self.high[own], self.table[own], self.values[which], self.weight[which]
        )

    def thinned(self) -> "LineWindows":
        """The lines that are enough to fix a fit if they are `nearly_exact`."""
        return LineWindows(
            thin(self.nu), self.low, self.high, thin(self.table), thin(self.values), thin(self.weight)
        )

    def response(self, coefficients: Real) -> Complex:
        """Each fit on its lines."""
        return self._model(coefficients)[0]

    def residual(self, coefficients: Real) -> Complex:
        """What each fit leaves of its lines, in standard deviations."""
        return self._model(coefficients)[2]

    def misfit(self, degrees: tuple[int, int], *, headway: float = _HEADWAY, noise: float = 1.0) -> Real:
        """The sum of the squared residuals that `solve` reaches."""
        return self._solve(degrees, headway, noise)[1]

    def solve(self, degrees: tuple[int, int], *, linear: bool = False) -> Real:
        """The coefficients of the best B and A of these `degrees`, as in `Fits`.

        With `linear` it takes only the linear steps, which suffice for lines that such a fit can follow exactly.
        """
        return self._solve(degrees, _HEADWAY, 1.0, linear)[0]

    def fits(self, coefficients: Real) -> Fits:
        """The fits with their covariance. A coefficient that is zero is no part of its fit."""
        free = coefficients != 0
        used = _used(*(free.reshape(-1, 2, SIZE) * np.arange(SIZE)).max(axis=(0, 2)).tolist())
        free = free[:, used]
        own = coefficients[:, used]
        with np.errstate(all="ignore"):
            model, inverse, _ = self._model(coefficients)
            normal, size, gauge, _ = self._equations(used, model, inverse, free=free)
        # Half of a complex variance lies in each real part. The scale of B and A together is no uncertainty.
        part = np.linalg.inv(np.linalg.cholesky(normal + 100 * _RIDGE * np.eye(len(used))))
        part *= free[..., None] / np.sqrt(2)
        along = (gauge * own * size).sum(axis=1)[:, None, None]
        root = np.zeros((len(own), 2 * SIZE, 2 * SIZE))
        zero = np.zeros(len(own))
        root[:, used[:, None], used] = (
            part / size[:, None] - part @ gauge[..., None] / (along + TINY) * own[:, None]
        )
        return Fits(self.low + zero, self.high + zero, coefficients, root)

    def _model(self, coefficients: Real) -> tuple[Complex, Complex, Complex]:
        """B/A, 1/A and the residual."""
        both = evaluated(coefficients.reshape(-1, 2, SIZE), self.table)
        inverse = np.reciprocal(both[..., 1] + TINY)
        model = both[..., 0] * inverse
        return model, inverse, (self.values - model) * self.weight

    def _solve(
        self, degrees: tuple[int, int], headway: float, noise: float, linear: bool = False
    ) -> tuple[Real, Real]:
        """The coefficients and their misfit. Each window stops by itself, so none depends on the others."""
        used = _used(*degrees)
        count = len(self.values)
        best = np.zeros((count, 2 * SIZE))
        least = np.full(count, np.inf)
        best[:, SIZE] = 1

        def attempt(active: Index, own: LineWindows, step: Real) -> tuple[Real, tuple[Complex, Complex, Complex]]:
            trial = np.zeros((len(active), 2 * SIZE))
            trial[:, used] = step / np.abs(step[:, degrees[0] + 1 :]).max(axis=1, keepdims=True)
            found = own._model(trial)
            misfit = energy(found[2])
            gain = least[active] - misfit
            better = gain > 0
            best[active[better]] = trial[better]
            least[active[better]] = misfit[better]
            return gain, found

        def worth(gain: Real, active: Index) -> Index:
            left = least[active]
            unexplained = left - noise * self.nu.shape[1]
            return np.flatnonzero((left > _SETTLED) & (gain > np.maximum(_SETTLED, headway * unexplained)))

        # Poles spread evenly are the first guess.
        lowest = self.nu[:, 1:2]
        spread = np.arange(1, degrees[1] + 1)[:, None, None] / (degrees[1] + 1)
        bottom = (1 + self.nu * (1j / lowest * (lowest / self.nu[:, -2:-1]) ** spread)).prod(axis=0)
        active = np.arange(count)
        own = self
        inverse = np.reciprocal(bottom)
        with np.errstate(all="ignore"):
            for _ in range(_LINEAR_STEPS):
                normal, size, gauge, _ = own._equations(used, own.values, inverse)
                gain, found = attempt(active, own, np.linalg.solve(normal, gauge[..., None])[..., 0] / size)
                on = worth(np.abs(gain) * (np.abs(gain) > _HANDOVER * least[active]), active)
                if not on.size:
                    break
                active = active[on]
                own = own[on]
                inverse = found[1][on]
            active = np.flatnonzero((least > _SETTLED) & (least < np.inf))
            if linear or not active.size:
                return best, least
            own = self[active]
            length = np.ones(len(active))
            step = np.zeros((len(active), len(used)))
            found = own._model(best[active])
            promise = np.zeros(len(active))
            for _ in range(_NEWTON_STEPS):
                normal, size, _, pull = own._equations(used, *found)
                fresh = length == 1
                move = np.linalg.solve(normal, pull[..., None])[..., 0]
                step[fresh], promise[fresh] = (move / size)[fresh], (move * pull).sum(axis=1)[fresh]
                on = worth(promise * length, active)
                if not on.size:
                    break
                active = active[on]
                own = own[on]
                length = length[on]
                step = step[on]
                promise = promise[on]
                gain, found = attempt(active, own, best[active][:, used] + length[:, None] * step)
                length = np.where(gain > 0, 1.0, length / 4)
        return best, least

    def _equations(
        self,
        used: Index,
        response: Complex,
        inverse: Complex,
        residual: Complex | None = None,
        free: Flags | None = None,
    ) -> tuple[Real, Real, Real, Real]:
        """For the slopes of (B − response·A)·inverse: their scaled normal matrix and its scale, the row that
        fixes A, and the pull of the `residual`. Only the `used` coefficients take part, and of those the `free`.
        """
        m = int(np.searchsorted(used, SIZE))
        count, pairs, single = _layout(m, len(used) - m)
        scale = inverse * self.weight
        power = np.abs(scale) ** 2
        cross = response * power
        parts = [power, (cross * response.conj()).real, cross.real, cross.imag, inverse.real, inverse.imag]
        if residual is not None:
            scale *= residual.conj()
            cross = scale * response
            parts += [scale.real, scale.imag, cross.real, cross.imag]
        terms = np.empty((len(response), len(parts), response.shape[1]))
        for k, part in enumerate(parts):
            terms[:, k] = part
        sums = np.zeros((len(response), 2, 10, count))
        plain = sums[:, 0]
        share = ((self.low / self.high) ** 2)[:, None, None]
        plain[:, : len(parts)] = terms @ self.table[:, :count].mT
        sums[:, 1, :3, 2:] = share * plain[:, :3, :-2] + (1 - share) * plain[:, :3, 2:]
        flat = sums.reshape(len(response), -1)
        normal = flat.take(pairs[0], axis=1) * pairs[1]
        gauge, pull = (flat.take(single[0], axis=1) * single[1]).transpose(1, 0, 2)
        diagonal = normal.reshape(len(normal), -1)[:, :: len(used) + 1]
        size = np.sqrt(diagonal) + TINY
        shrink = 1 / size if free is None else free / size
        gauge *= shrink
        gauge /= np.abs(gauge).max(axis=1, keepdims=True) + TINY
        normal *= shrink[:, None]
        normal *= shrink[..., None]
        normal += gauge[:, None] * gauge[..., None]
        diagonal += _RIDGE if free is None else _RIDGE + ~free
        return normal, size, gauge, pull * shrink


@lru_cache
def _used(top: int, bottom: int) -> Index:
    """Where the coefficients of a B and an A of these degrees stand."""
    return np.concatenate([np.arange(top + 1), SIZE + np.arange(bottom + 1)])


@lru_cache
def _layout(m: int, n: int) -> tuple[int, tuple[Index, Real], tuple[Index, Real]]:
    """For `m` coefficients of B and `n` of A: how many powers are summed, and which sum with which sign is each
    entry of the normal matrix, and of the gauge and the pull.

    The sums are indexed by whether they hold (ν/high)², the term, the power, and the real or imaginary part.
    """
    count = 2 * max(m, n) - 1
    place = np.arange(2 * 5 * 2 * count).reshape(2, 5, 2, count).swapaxes(2, 3)
    degree = np.concatenate([np.arange(m), np.arange(n)])
    in_a = np.repeat([0, 1], [m, n])
    odd = degree % 2
    mixed = in_a[:, None] ^ in_a
    unlike = odd[:, None] ^ odd
    pairs = place[odd[:, None] & odd, mixed, degree[:, None] + degree, np.where(mixed, unlike, in_a)]
    signs = np.where(mixed, np.where(unlike, 2 * np.where(in_a, odd, odd[:, None]) - 1, -1), 1 - unlike)
    single = np.array([place[0, 2, degree, odd], place[0, 3 + in_a, degree, odd]])
    return count, (pairs, signs * 1.0), (single, (1.0 - 2 * odd) * np.array([in_a, 1 - 2 * in_a]))
