"""Weighted least-squares fits of B/A to many windows of lines at once.

A product of two of the `powers` is another of them, or a sum of two. So the normal equations are read off a few
weighted sums over the lines, and the matrix of slopes never exists.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, final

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
class _Model(NamedTuple):
    """On the lines of each window: B/A, 1/A, and what B/A leaves of the lines, in standard deviations."""

    response: Complex
    inverse: Complex
    residual: Complex


@final
class _Equations(NamedTuple):
    """The `normal` matrix and the `pull` of a residual, for coefficients that are multiplied by their `size`.

    B and A can grow together, so the matrix includes the row `gauge`, which fixes the mean of A.
    """

    normal: Real
    size: Real
    gauge: Real
    pull: Real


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
        return self.model(coefficients).response

    def residual(self, coefficients: Real) -> Complex:
        """What each fit leaves of its lines, in standard deviations."""
        return self.model(coefficients).residual

    def misfit(self, degrees: tuple[int, int], *, headway: float = _HEADWAY, noise: float = 1.0) -> Real:
        """The sum of the squared residuals that `solve` reaches."""
        search = _FitSearch(self, degrees, headway, noise)
        search.take_linear_steps()
        search.take_newton_steps()
        return search.misfit

    def solve(self, degrees: tuple[int, int], *, linear: bool = False) -> Real:
        """The coefficients of the best B and A of these `degrees`, as in `Fits`.

        With `linear` it takes only the linear steps, which suffice for lines that such a fit can follow exactly.
        """
        search = _FitSearch(self, degrees, _HEADWAY, noise=1.0)
        search.take_linear_steps()
        if not linear:
            search.take_newton_steps()
        return search.coefficients

    def fits(self, coefficients: Real) -> Fits:
        """The fits with their covariance. A coefficient that is zero is no part of its fit."""
        free = coefficients != 0
        used = _used(*(free.reshape(-1, 2, SIZE) * np.arange(SIZE)).max(axis=(0, 2)).tolist())
        free = free[:, used]
        own = coefficients[:, used]
        with np.errstate(all="ignore"):
            response, inverse, _ = self.model(coefficients)
            normal, size, gauge, _ = self.equations(used, response, inverse, free=free)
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

    def model(self, coefficients: Real) -> _Model:
        """The fits with these `coefficients` on their lines."""
        both = evaluated(coefficients.reshape(-1, 2, SIZE), self.table)
        inverse = np.reciprocal(both[..., 1] + TINY)
        response = both[..., 0] * inverse
        return _Model(response, inverse, (self.values - response) * self.weight)

    def equations(
        self,
        used: Index,
        response: Complex,
        inverse: Complex,
        residual: Complex | None = None,
        free: Flags | None = None,
    ) -> _Equations:
        """Those of the slopes of (B − response·A)·inverse, by the `used` coefficients that are `free`."""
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
        return _Equations(normal, size, gauge, pull * shrink)


@final
class _FitSearch:
    """The best `coefficients` so far for each of the `windows`, and their `misfit`.

    A window stops once a step removes less than the `headway` of the misfit above the `noise` of its lines.
    Each stops by itself, so none depends on the others.
    """

    def __init__(self, windows: LineWindows, degrees: tuple[int, int], headway: float, noise: float) -> None:
        self._windows = windows
        self._degrees = degrees
        self._used = _used(*degrees)
        self._headway = headway
        self._noise = noise * windows.nu.shape[1]
        self.misfit: Real = np.full(len(windows.values), np.inf)
        self.coefficients: Real = np.zeros((len(windows.values), 2 * SIZE))
        self.coefficients[:, SIZE] = 1

    @np.errstate(all="ignore")
    def take_linear_steps(self) -> None:
        """Fit B − values·A, divided by the A of the step before. The first A has its poles spread evenly."""
        own = self._windows
        poles = self._degrees[1]
        lowest = own.nu[:, 1:2]
        spread = np.arange(1, poles + 1)[:, None, None] / (poles + 1)
        inverse = np.reciprocal((1 + own.nu * (1j / lowest * (lowest / own.nu[:, -2:-1]) ** spread)).prod(axis=0))
        active = np.arange(len(self.misfit))
        for _ in range(_LINEAR_STEPS):
            normal, size, gauge, _ = own.equations(self._used, own.values, inverse)
            gain, model = self._attempt(active, own, np.linalg.solve(normal, gauge[..., None])[..., 0] / size)
            change = np.abs(gain)
            going = self._worth(change * (change > _HANDOVER * self.misfit[active]), active)
            if not going.size:
                return
            active = active[going]
            own = own[going]
            inverse = model.inverse[going]

    @np.errstate(all="ignore")
    def take_newton_steps(self) -> None:
        """Gauss–Newton steps. One that fails is tried again at a quarter of its length."""
        active = np.flatnonzero((self.misfit > _SETTLED) & (self.misfit < np.inf))
        if not active.size:
            return
        own = self._windows[active]
        model = own.model(self.coefficients[active])
        step = np.zeros((len(active), len(self._used)))
        length = np.ones(len(active))
        promise = np.zeros(len(active))
        for _ in range(_NEWTON_STEPS):
            normal, size, _, pull = own.equations(self._used, *model)
            move = np.linalg.solve(normal, pull[..., None])[..., 0]
            fresh = length == 1
            step[fresh] = (move / size)[fresh]
            promise[fresh] = (move * pull).sum(axis=1)[fresh]
            going = self._worth(promise * length, active)
            if not going.size:
                return
            active = active[going]
            own = own[going]
            step = step[going]
            length = length[going]
            promise = promise[going]
            trial = self.coefficients[active][:, self._used] + length[:, None] * step
            gain, model = self._attempt(active, own, trial)
            length = np.where(gain > 0, 1.0, length / 4)

    def _attempt(self, active: Index, own: LineWindows, used: Real) -> tuple[Real, _Model]:
        """Keep these `used` coefficients for those of the `active` windows, `own`, in which they gain."""
        trial = np.zeros((len(active), 2 * SIZE))
        trial[:, self._used] = used / np.abs(used[:, self._degrees[0] + 1 :]).max(axis=1, keepdims=True)
        model = own.model(trial)
        misfit = energy(model.residual)
        gain = self.misfit[active] - misfit
        better = gain > 0
        self.coefficients[active[better]] = trial[better]
        self.misfit[active[better]] = misfit[better]
        return gain, model

    def _worth(self, gain: Real, active: Index) -> Index:
        """The places among the `active` windows at which this `gain` is worth a step."""
        left = self.misfit[active]
        needed = np.maximum(_SETTLED, self._headway * (left - self._noise))
        return np.flatnonzero((left > _SETTLED) & (gain > needed))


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
