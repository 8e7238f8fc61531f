"""Newton's method on a smooth stand-in for γ, cheap enough to try many starts.

The largest of the ratios is replaced by their p-norm, with |D| in place of Re{αD}, and the hard constraints
by a penalty. A step may turn D by less than 90° at each site, so it keeps the loop stable as a multiplier
would. What comes out is only a proposal, for the cone programs to finish and the certificate to judge.
"""

import math
from dataclasses import dataclass

import numpy as np

from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.data.estimator.rational import TINY
from lpvctrl.synthesis.constraints import Family, Kind

#: The weight of the penalty. It must exceed the per cent of γ that one per cent of any limit is worth.
_PENALTY = 10.0

#: The least exponent of the penalty; under it a limit would be felt long before it binds.
_STIFFNESS = 32

#: D may change by this share between neighbouring frequencies, or by twice as much as the plant does. More
#: would be a closed-loop pole that hides from the grid.
_ROUGHNESS = 1.0

#: At the ends of the axis D must level off, to this slope, or a closed-loop pole lies there.
_END_SLOPE = 0.35

#: A denominator counts as at least this share of |D|; the guard's penalty takes over before that.
_LEAST_DENOMINATOR = 0.05

#: A radius under this share of its factor is left to the cone programs.
_SMALL_RADIUS = 0.03

#: The ratios from which the derivatives are estimated, and the sites on which the length of a step is measured.
_SAMPLE = 200

#: A term under exp(−this) of the largest is left out.
_NEGLIGIBLE = 8.0

#: The damping of a step, in relative changes of D: at first, once it no longer matters, and when to give up.
_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.3, 1e-2, 1e5

#: The factor by which a failed step raises the damping, and one that succeeds at once lowers it.
_RAISED = 6.0

#: The steps after which their length is measured anew, relative to the D of that time.
_STEPS_A_METRIC = 6

#: A step that gains less than this share of γ is the last.
_SMALL_GAIN = 2e-4

#: Directions that move D by less than this share of the strongest are lost in rounding.
RANK = 1e-12


@dataclass(frozen=True, eq=False)
class _Norm:
    """The logarithm of a p-norm, its largest term, the terms that count in it, and their shares."""

    log: float
    top: float
    terms: Index
    weights: Real

    @classmethod
    def of(cls, ratios: Real, power: float) -> "_Norm":
        top = ratios.max() + TINY
        terms = np.flatnonzero(ratios >= top * math.exp(-_NEGLIGIBLE / power))
        weights = np.exp(power * np.log(ratios[terms] / top))
        total = weights.sum() + TINY
        return cls(math.log(top) + math.log(total) / power, top, terms, weights / total)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A θ, with N_K, D_K and D at every site, their sizes, the norms of objectives and limits, and the cost."""

    theta: Real
    n_k: Complex
    d_k: Complex
    characteristic: Complex
    sizes: tuple[Real, Real, Real]
    peak: _Norm
    excess: _Norm
    cost: float


class Descent:
    """Minimises the p-norm of the objectives of `families`, under their other constraints.

    With `convex` the ratios keep Re{αD}, and it solves the convex problem roughly.
    """

    def __init__(self, families: list[Family], *, convex: bool = False) -> None:
        self.unknowns, self._convex = families[0].unknowns, convex
        counts = [family.typical.size for family in families]
        offsets = np.cumsum([0, *counts])
        rows = [family.factors(np.arange(count)) for family, count in zip(families, counts, strict=True)]
        split = self.unknowns.split
        self._of_n = np.ascontiguousarray(np.vstack([n_k[:, :split] for n_k, _ in rows]).T)
        self._of_d = np.ascontiguousarray(np.vstack([d_k[:, split:] for _, d_k in rows]).T)
        self.plant: Complex = np.hstack([family.plant.reshape(2, -1) for family in families])
        self.omega: Real = np.concatenate([np.tile(family.omega, len(family.points)) for family in families])
        #: The sites of the first family, which are those of the measured operating points.
        self.measured = np.arange(counts[0])
        self._tabulate(families, offsets)
        #: The largest gains of an objective on |N_K| and on |D_K| at each site, and the γ of a fair design.
        self.gains: Real = np.zeros(self.plant.shape)
        for factor, largest in enumerate(self.gains):
            np.maximum.at(largest, self._sites[: self._objectives], self._gains[factor, : self._objectives])
        self.plain_level = max(
            families[0].plain_level(c) for c in families[0].constraints if c.kind is Kind.OBJECTIVE
        )
        steps = [(start, _steps(f)) for f, start in zip(families, offsets, strict=False) if _guards(f)]
        self._left = np.concatenate([start + np.flatnonzero(np.isfinite(limit)) for start, limit in steps])
        self._step_limit = np.concatenate([limit[np.isfinite(limit)] for _, limit in steps]) / TINY**convex
        self._first_steps = np.flatnonzero(np.diff(self._left, prepend=-2) > 1)
        self._spread = np.unique(
            self._left[np.linspace(0, len(self._left) - 1, _SAMPLE + 2 * self.unknowns.size).astype(int)]
        )

    def _tabulate(self, families: list[Family], offsets: Index) -> None:
        """List every ratio that can matter, the objectives first."""
        found = [
            (start + sites, gains, stacked)
            for objective in (True, False)
            for family, start in zip(families, offsets, strict=False)
            for sites, gains, stacked in _ratios(family, objective)
        ]
        self._objectives = sum(len(sites) for family in families for sites, _, _ in _ratios(family, True))
        self._sites, self._gains = (np.concatenate([each[part] for each in found], axis=-1) for part in (0, 1))
        self._stacked = np.flatnonzero(np.concatenate([np.full(len(sites), flag) for sites, _, flag in found]))
        self._robust = bool(self._gains[2:].any())

    def factors(self, sites: Index, directions: Real) -> tuple[Complex, Complex]:
        """How N_K and D_K at `sites` (rows) change along each of the `directions` (columns) of θ."""
        split = self.unknowns.split
        parts = ((self._of_n, directions[:split]), (self._of_d, directions[split:]))
        n_k, d_k = ((along.T @ table.take(sites, axis=1).view(float)).view(complex).T for table, along in parts)
        return n_k, d_k

    def at(self, theta: Real, power: float) -> Iterate:
        """Everything about θ, for the norm of this `power`."""
        split = self.unknowns.split
        n_k = (theta[:split] @ self._of_n.view(float)).view(complex)
        d_k = (theta[split:] @ self._of_d.view(float)).view(complex)
        characteristic = self.plant[0] * n_k + self.plant[1] * d_k
        sizes = (
            np.abs(n_k),
            np.abs(d_k),
            np.maximum(characteristic.real if self._convex else np.abs(characteristic), TINY),
        )
        numerator, denominator = self._ratios(slice(None), *sizes)[:2]
        change = np.abs(characteristic[1:] - characteristic[:-1]) / np.sqrt(sizes[2][1:] * sizes[2][:-1])
        ratios = np.concatenate([numerator / denominator, change[self._left] / self._step_limit])
        count, stiffness = self._objectives, max(power, _STIFFNESS)
        peak, excess = _Norm.of(ratios[:count], power), _Norm.of(ratios[count:], stiffness)
        cost = peak.log + _PENALTY * float(np.logaddexp(0, stiffness * excess.log)) / stiffness
        return Iterate(theta, n_k, d_k, characteristic, sizes, peak, excess, cost)

    def _ratios(self, terms: Index | slice, n_k: Real, d_k: Real, distance: Real) -> tuple[Real, ...]:
        """Some ratios' numerators and denominators, and the parts that |N_K|, |D_K| and |D| have in them."""
        sites, gains = self._sites[terms], self._gains[:, terms]
        n_k, d_k, distance = n_k[sites], d_k[sites], distance[sites]
        on_n, on_d = gains[0] * n_k, gains[1] * d_k
        if self._stacked.size:
            stacked = self._stacked if isinstance(terms, slice) else np.isin(terms, self._stacked)
            size = np.hypot(on_n[stacked], on_d[stacked]) + TINY
            on_n[stacked], on_d[stacked] = on_n[stacked] ** 2 / size, on_d[stacked] ** 2 / size
        if not self._robust:
            return on_n + on_d, distance, on_n, on_d, 0 * on_n, 0 * on_d
        off_n, off_d = gains[2] * n_k, gains[3] * d_k
        return (
            on_n + on_d,
            np.maximum(distance - off_n - off_d, _LEAST_DENOMINATOR * distance),
            on_n,
            on_d,
            off_n,
            off_d,
        )

    def is_stable(self, iterate: Iterate) -> bool:
        """Whether D circles the origin for none of the plants."""
        values = iterate.characteristic
        turns = np.add.reduceat(np.angle(values[self._left + 1] * values[self._left].conj()), self._first_steps)
        return math.isfinite(iterate.cost) and bool(np.all(np.abs(turns) < np.pi / 2))

    def run(self, theta: Real, space: Real, power: float, steps: int) -> Iterate:
        """At most so many damped Newton `steps` from θ, within the span of the columns of `space`."""
        start = here = self.at(theta, power)
        damping = _DAMPING
        for step in range(steps):
            if not step % _STEPS_A_METRIC:
                directions = self._whitened(here, space)
            gradient, hessian = self._derivatives(here, directions, power)
            curvature, axes = np.linalg.eigh(hessian)
            along, curvature, retried = axes.T @ gradient, np.abs(curvature), False
            while damping < _MOST_DAMPING:
                trial = self.at(here.theta - directions @ (axes @ (along / (curvature + damping))), power)
                turned = (trial.characteristic * here.characteristic.conj()).real[self._left]
                if trial.cost < here.cost and turned.min() > 0:
                    break
                damping, retried = max(_RAISED * damping, _DAMPING / _RAISED), True
            else:
                break
            gain, here = here.cost - trial.cost, trial
            if gain < _SMALL_GAIN and (retried or damping < _LEAST_DAMPING):
                break
            damping /= 1 if retried else _RAISED
        return here if self.is_stable(here) else start

    def _whitened(self, here: Iterate, space: Real) -> Real:
        """Directions in `space` that each change the terms of D, or the objectives, by about their own size."""
        sites = self._spread
        n_k, d_k = self.factors(sites, space)
        gains = np.maximum(np.abs(self.plant[:, sites]), self.gains[:, sites] / here.peak.top)
        n_g, d_g = (gains / here.sizes[2][sites])[..., None]
        matrix = np.vstack([n_g * n_k, d_g * d_k])
        matrix = np.vstack([matrix.real, matrix.imag]) / math.sqrt(len(sites))
        norms = np.linalg.norm(matrix, axis=0) + TINY
        _, spectrum, right = np.linalg.svd(np.linalg.qr(matrix / norms, mode="r"))
        keep = spectrum > RANK * spectrum[0]
        return np.asarray(space / norms @ right[keep].T / spectrum[keep])

    def _derivatives(self, here: Iterate, directions: Real, power: float) -> tuple[Real, Real]:
        """The gradient and the Hessian of the cost along `directions`."""
        stiffness, peak, excess = max(power, _STIFFNESS), here.peak, here.excess
        gradient, hessian = self._of_group(here, directions, peak.terms, peak.weights, power)
        share = math.exp(-np.logaddexp(0, -stiffness * excess.log))
        if share > math.exp(-_NEGLIGIBLE):
            slope, bend = self._of_group(
                here, directions, self._objectives + excess.terms, excess.weights, stiffness
            )
            gradient = gradient + _PENALTY * share * slope
            hessian = hessian + _PENALTY * share * (bend + stiffness * (1 - share) * np.outer(slope, slope))
        return gradient, hessian

    def _of_group(
        self, here: Iterate, directions: Real, terms: Index, weights: Real, power: float
    ) -> tuple[Real, Real]:
        """The derivatives of the soft maximum of the logarithms `terms`, which have these `weights` in it."""
        if len(terms) > _SAMPLE:  # by the root of the weight, since light terms become heavy within a step
            chance = np.sqrt(weights)
            chance *= _SAMPLE / chance.sum()
            kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
            terms, weights = terms[kept], weights[kept] / np.minimum(chance[kept], 1)
            weights /= weights.sum()
        count = int(np.searchsorted(terms, len(self._sites)))
        slopes, hessian = self._of_ratios(here, directions, terms[:count], weights[:count])
        if count < len(terms):
            slopes = np.vstack(
                [slopes, self._of_steps(here, directions, self._left[terms[count:] - len(self._sites)])]
            )
        gradient = weights @ slopes
        slopes -= gradient
        return gradient, hessian + (slopes.T * (power * weights)) @ slopes

    def _of_ratios(self, here: Iterate, directions: Real, terms: Index, weights: Real) -> tuple[Real, Real]:
        """The gradient of the logarithm of each ratio, and the weighted sum of their Hessians."""
        sites = self._sites[terms]
        numerator, denominator, on_n, on_d, off_n, off_d = self._ratios(terms, *here.sizes)
        free = (denominator > _LEAST_DENOMINATOR * here.sizes[2][sites]) / denominator
        by_n, by_d = on_n / (numerator + TINY) + free * off_n, on_d / (numerator + TINY) + free * off_d
        n_k, d_k = self.factors(sites, directions)
        total, value = (
            self.plant[0, sites, None] * n_k + self.plant[1, sites, None] * d_k,
            here.characteristic[sites],
        )
        if self._convex:
            total.imag, value.imag = 0, 0
        # Each ratio is a power of |N_K|, |D_K| and |D| to first order, and log |x| has the slope Re{dx/x}.
        relative = np.array([n_k, d_k, total])
        relative *= 1 / (np.array([here.n_k[sites], here.d_k[sites], value])[..., None] + TINY)
        exponents = np.array([by_n, by_d, -by_n - by_d])[..., None]
        weighted = relative * exponents
        slopes = weighted.real.sum(axis=0)
        weighted *= weights[:, None]
        width = directions.shape[1]
        hessian = -(weighted.reshape(-1, width).T @ relative.reshape(-1, width)).real
        both = np.flatnonzero(by_n * by_d)  # a ratio on both factors bends as the balance between them shifts
        if both.size:
            shift, stacked = (relative[0, both] - relative[1, both]).real, np.isin(terms[both], self._stacked)
            hessian += (shift.T * ((weights * by_n * by_d)[both] * (1 + stacked))) @ shift
        return slopes, hessian

    def _of_steps(self, here: Iterate, directions: Real, left: Index) -> Real:
        """The gradient of the logarithm of the change of D from each of the sites `left` to the next."""
        sites = np.concatenate([left, left + 1])
        n_k, d_k = self.factors(sites, directions)
        first, second = np.split(self.plant[0, sites, None] * n_k + self.plant[1, sites, None] * d_k, 2)
        start, end = np.split(here.characteristic[sites, None] + TINY, 2)
        return np.asarray(((second - first) / (end - start + TINY) - (first / start + second / end) / 2).real)


def _ratios(family: Family, objective: bool) -> list[tuple[Index, Real, bool]]:
    """The sites, gains and radii of the objectives or of the other constraints, and whether each is stacked.

    Ratios on one factor of the controller, without a radius, merge into their largest. A small radius is left
    out: the same ratio without it is there too, or it guards against nothing.
    """
    count, found = family.typical.size, []
    size, merged = np.abs(family.plant).reshape(2, count), np.zeros((2, 4, count))
    for constraint in (c for c in family.constraints if (c.kind is Kind.OBJECTIVE) == objective):
        numerator, radius = constraint.bound.numerator, constraint.bound.radius
        table = np.vstack([numerator.table(count), radius.table(count)])
        mixed = numerator.on_n is not None and numerator.on_d is not None
        if constraint.kind is Kind.GUARD or radius:
            used = np.flatnonzero(((table[2:] if radius else table[:2]) > _SMALL_RADIUS * size).any(axis=0))
            found.append((used, table[:, used], mixed and numerator.stacked))
        elif mixed:
            found.append((np.arange(count), table, numerator.stacked))
        else:
            factor = int(numerator.on_n is None)
            merged[factor] = np.maximum(merged[factor], table)
    return found + [(np.flatnonzero(table.any(axis=0)), table[:, table.any(axis=0)], False) for table in merged]


def _guards(family: Family) -> bool:
    return any(constraint.kind is Kind.GUARD for constraint in family.constraints)


def _steps(family: Family) -> Real:
    """How far D may change from each site to the next, flat; infinite at the last frequency."""
    size = np.abs(family.plant)
    own = (2 * np.abs(np.diff(family.plant)) / (size[..., 1:] + size[..., :-1] + TINY)).max(axis=0)
    limit, spacing = np.maximum(2 * own, _ROUGHNESS), np.diff(np.log(family.omega))
    for end in (0,) if family.unknowns.param.dt else (0, -1):
        limit[:, end] = _END_SLOPE * spacing[end]
    return np.pad(limit, ((0, 0), (0, 1)), constant_values=np.inf).ravel()
