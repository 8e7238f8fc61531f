"""The factors of a controller of elements at fixed sites, with their exact first and second derivatives.

An element's response is R = c·I + E·n/d. Its integral gain c and the coefficients of the polynomials n and d
depend only on the operating point, and I, E and the powers of s only on the frequency. So the element's own method
is called once for each θ, on a few operating points.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.controller.elements.stage import COMPLEX_STEP, Stage
from lpvctrl.synthesis.elements.coordinates import Coordinates
from lpvctrl.synthesis.newton.factor_map import FactorMap

#: The step of the finite difference of a slope, as a share of the parameter's value.
_STEP = 1e-6


@final
@dataclass(frozen=True, eq=False)
class _Expansion:
    """A `value` at some sites, with its `first` and `second` derivatives by some parameters. Sites come last."""

    value: Complex
    first: Complex
    second: Complex

    def times(self, other: "_Expansion") -> "_Expansion":
        """The product with a function of other parameters, which follow these."""
        own = len(self.first)
        first = np.concatenate([self.first * other.value, other.first * self.value])
        second = np.empty((len(first), *first.shape), dtype=complex)
        second[:own, :own] = self.second * other.value
        second[own:, own:] = other.second * self.value
        second[:own, own:] = self.first[:, None] * other.first
        second[own:, :own] = second[:own, own:].swapaxes(0, 1)
        return _Expansion(self.value * other.value, first, second)


@final
class _Sampled:
    """One stage at the values `x` of s or z. Each site has the operating point of its row in `rows`."""

    def __init__(self, stage: Stage, x: Complex, rows: Index) -> None:
        self._stage = stage
        self._rows = rows
        ones = np.ones_like(x)
        powers = np.array(stage.powers(x))
        self._split = 1 + len(powers)
        of_integral = stage.with_integral(1.0, 0 * ones, x)
        of_numerator = powers * stage.with_integral(0.0, ones, x)
        #: What multiplies each of the `coefficients` at each site.
        self._basis = np.vstack([of_integral, of_numerator, powers])

    def _coefficients(self, values: Any, shape: tuple[int, ...], kind: type = float) -> Any:
        """c, n and d along the first axis, each with this `shape`."""
        integral, numerator, denominator = self._stage.summands(values)
        found: Any = np.empty((len(self._basis), *shape), dtype=kind)
        for place, coefficient in enumerate([integral, *numerator, *denominator]):
            found[place] = coefficient
        return found

    def response(self, values: Real) -> Complex:
        """R at every site, for the controller's parameters at each operating point."""
        terms = self._coefficients(values, values.shape[1:]).take(self._rows, axis=1) * self._basis
        return np.asarray(terms[0] + terms[1 : self._split].sum(axis=0) / terms[self._split :].sum(axis=0))

    def coefficients(self, values: Real) -> _Expansion:
        """The coefficients, along the last axis but one, at each operating point.

        Complex steps give the slopes. Those are taken again after a small real step in each parameter.
        """
        columns = self._stage.columns
        count = len(columns)
        own = values[columns.start : columns.stop]
        steps = _STEP * np.where(own == 0, 1.0, own)
        # The first axis says which parameter takes the real step, and the second the complex one. None does last.
        stepped = list(values)
        for column, step, chosen in zip(columns, steps, np.eye(count, count + 1), strict=True):
            stepped[column] = values[column] + chosen[:, None, None] * step + 1j * COMPLEX_STEP * chosen[:, None]
        moved = np.moveaxis(self._coefficients(stepped, (count + 1, count + 1, values.shape[1]), complex), 0, 2)
        slopes = moved[:, :-1].imag / COMPLEX_STEP
        return _Expansion(moved[-1, -1].real, slopes[-1], (slopes[:-1] - slopes[-1]) / steps[:, None, None])

    def expansion(self, coefficients: _Expansion, sites: Index) -> _Expansion:
        """R at some `sites`, by the quotient rule."""
        split = self._split
        rows = self._rows[sites]
        by_coefficient = self._basis.take(sites, axis=1)
        terms = coefficients.value.take(rows, axis=-1) * by_coefficient
        inverse = 1 / terms[split:].sum(axis=0)
        ratio = terms[1:split].sum(axis=0) * inverse
        by_coefficient[1:] *= inverse
        slopes = coefficients.first.take(rows, axis=-1) * by_coefficient
        of_log_d = slopes[:, split:].sum(axis=1)
        of_ratio = slopes[:, 1:split].sum(axis=1) - ratio * of_log_d
        by_coefficient[split:] *= -ratio
        second = (coefficients.second.take(rows, axis=-1) * by_coefficient).sum(axis=2)
        cross = of_ratio[:, None] * of_log_d
        return _Expansion(terms[0] + ratio, slopes[:, 0] + of_ratio, second - cross - cross.swapaxes(0, 1))


@final
@dataclass(frozen=True, eq=False)
class _Entry:
    """An entry of N_K: the product of its `stages` and a `fixed` factor.

    The `tuned` entries of θ move it. `places` says through which of the stages' parameters each does so.
    """

    row: int
    column: int
    stages: list[Stage]
    fixed: Complex
    tuned: Index
    places: Index


@final
class ElementFactors(FactorMap):
    """Z for each row of the scheduling functions `psi`, with the same entry of `x`."""

    def __init__(self, coordinates: Coordinates, psi: Real, x: Complex) -> None:
        self.box = coordinates.box
        self._coordinates = coordinates
        tuned = coordinates.tuned
        network = tuned.network
        is_new = np.concatenate([[True], (psi[1:] != psi[:-1]).any(axis=1)])
        self._psi, rows = np.unique(psi[is_new], axis=0, return_inverse=True)
        self._rows = rows.ravel()[np.cumsum(is_new) - 1]
        self._weights = tuned.weights(self._psi)
        self._stages = {stage: _Sampled(stage, x, self._rows) for stage in network.stages}
        self._without_numerator = network.without_numerator(x)
        self._entries = []
        for chain in network.chains:
            stages = [link.stage for link in chain.links]
            columns = np.array([column for stage in stages for column in stage.columns])
            entries, places = np.nonzero(tuned.columns[:, None] == columns)
            fixed = network.missing(chain, x) * np.ones_like(x)
            self._entries.append(_Entry(chain.row, chain.column, stages, fixed, entries, places))
        # A Newton step asks several times for the derivatives at one θ, and at the same sites.
        self._theta = b""
        self._sites = b""
        self._expanded: list[tuple[_Entry, _Expansion, Real]] = []

    def _parameters(self, theta: Real) -> Real:
        return self._coordinates.tuned.values(self._coordinates.values(theta), self._psi)

    def factors(self, theta: Real) -> Complex:
        values = self._parameters(theta)
        responses = {stage: sampled.response(values) for stage, sampled in self._stages.items()}
        stacked = self._without_numerator.copy()
        for entry in self._entries:
            own = [responses[stage] for stage in entry.stages]
            stacked[entry.row, entry.column] = reduce(np.multiply, own, entry.fixed)
        return stacked

    def _expand(self, theta: Real, sites: Index) -> list[tuple[_Entry, _Expansion, Real]]:
        """Each entry, its expansion at the `sites`, and what its tuned values there add to their parameters."""
        if theta.tobytes() != self._theta:
            values = self._parameters(theta)
            self._coefficients = {stage: sampled.coefficients(values) for stage, sampled in self._stages.items()}
            self._by_theta = self._coordinates.slopes(theta)
            self._theta = theta.tobytes()
            self._sites = b"none"
        if sites.tobytes() != self._sites:
            own = {stage: each.expansion(self._coefficients[stage], sites) for stage, each in self._stages.items()}
            weights = self._weights.take(self._rows[sites], axis=1)
            self._expanded = []
            for entry in self._entries:
                product = reduce(_Expansion.times, [own[stage] for stage in entry.stages])
                self._expanded.append((entry, product, weights[entry.tuned]))
            self._sites = sites.tobytes()
        return self._expanded

    def jacobian(self, theta: Real, directions: Real, sites: Index) -> Complex:
        found = np.zeros((*self._without_numerator.shape[:2], directions.shape[1], len(sites)), dtype=complex)
        for entry, expansion, weights in self._expand(theta, sites):
            by_value = (expansion.first * entry.fixed[sites])[entry.places] * weights
            found[entry.row, entry.column] = (self._by_theta[entry.tuned] @ directions).T @ by_value
        return found

    def slopes(self, theta: Real, by_factors: Complex, sites: Index) -> Real:
        by_values = np.zeros((len(theta), len(sites)))
        for entry, expansion, weights in self._expand(theta, sites):
            slope = by_factors[entry.row, entry.column] * entry.fixed[sites]
            by_values[entry.tuned] += (expansion.first * slope).real[entry.places] * weights
        return np.asarray(self._by_theta.T @ by_values)

    def bend(self, theta: Real, directions: Real, by_factors: Complex, sites: Index) -> Real:
        by_values = np.zeros((len(theta), len(theta)))
        for entry, expansion, weights in self._expand(theta, sites):
            slope = by_factors[entry.row, entry.column] * entry.fixed[sites]
            second = (expansion.second * slope).real[entry.places[:, None], entry.places]
            by_values[entry.tuned[:, None], entry.tuned] += np.einsum("abs,as,bs->ab", second, weights, weights)
        hessian = self._by_theta.T @ by_values @ self._by_theta
        # The exponential is its own second derivative.
        gradient = self.slopes(theta, by_factors, sites).sum(axis=1)
        hessian += np.diag(gradient * self._coordinates.is_logarithm)
        return np.asarray(directions.T @ hessian @ directions)
