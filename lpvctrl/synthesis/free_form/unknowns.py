"""The vector θ that the solver sees, and its relation to the coefficient tables."""

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.controller.controller import LPVController, LPVControllerParam
from lpvctrl.controller.scheduling import schedule
from lpvctrl.controller.span import spanned
from lpvctrl.errors import DataError
from lpvctrl.synthesis.newton.factor_map import FactorMap


@final
class Unknowns:
    """θ holds the numerator's coefficients, v_0, and the denominator's other coefficients.

    Each part runs over the entries that the pattern allows, then the scheduling functions, then the filters.
    The scheduling functions are made orthonormal over the operating points, which removes their units.
    v_0, which multiplies the identity, is free: pinned to 1 it would let the margin grow with the coefficients,
    and its sign covers that of the plant's factors. Dividing by it at the end makes the denominator monic.
    """

    def __init__(self, param: LPVControllerParam, points: Real) -> None:
        self.param = param
        self._points = points
        self._mix = _orthonormal_mix(param, points)
        structure = param.structure
        functions = len(self._mix)
        self._numerator = np.eye(len(structure.numerator.c) + 1)
        if param.strictly_proper and structure.fixed_numerator.d.item():
            self._numerator = np.hstack([-structure.numerator.d, np.eye(len(structure.numerator.c))])
        #: The filters of one entry of N_K and of D_K, without the one that v_0 multiplies.
        self.counts = len(self._numerator), len(structure.denominator.c)
        self.patterns = param.pattern, param.denominator_pattern
        self.split = int(param.pattern.sum()) * functions * self.counts[0]
        self.size = self.split + 1 + int(param.denominator_pattern.sum()) * functions * self.counts[1]

    @cached_property
    def _places(self) -> tuple[Index, Index]:
        """Where in θ each coefficient of `tables` is; just past its end for one that is zero."""
        w, v = (
            np.full((*pattern.shape, len(self._mix) * count + extra), self.size)
            for extra, (pattern, count) in enumerate(zip(self.patterns, self.counts, strict=True))
        )
        for table, pattern, first in zip((w, v[..., 1:]), self.patterns, (0, self.split + 1), strict=True):
            table[pattern] = first + np.arange(table[pattern].size).reshape(table[pattern].shape)
        v[np.diag_indices(len(v)) + (0,)] = self.split
        return w, v

    def scheduling(self, points: Real) -> Real:
        """The orthonormalised scheduling functions at `points`."""
        return schedule(self.param.scheduling, points) @ self._mix

    def filters(self, x: Complex) -> tuple[Complex, Complex]:
        """The filters that multiply θ in N_K and D_K, at the complex frequencies `x`."""
        numerator, denominator = self.param.structure.regressors(x)
        return self._numerator @ numerator, np.ascontiguousarray(denominator)

    def tables(self, thetas: Real) -> tuple[Real, Real]:
        """Rows of θ as tables of N_K and D_K, ``(rows, columns, len(thetas), coefficients)``, with v_0 first."""
        padded = np.concatenate([thetas, np.zeros((len(thetas), 1))], axis=1)
        w, v = (padded.take(places, axis=1).transpose(1, 2, 0, 3) for places in self._places)
        return w, v

    def factors(self, theta: Real, psi: Real, filters: tuple[Complex, Complex]) -> Complex:
        """[N_K; D_K] on the grid of the points behind `psi` and the frequencies behind `filters`."""
        w, v = self.tables(theta[None])
        m = len(self._mix)
        first = np.broadcast_to(v[..., :1], (*v.shape[:2], len(psi), 1))
        v = np.concatenate([first, psi @ v[..., 1:].reshape(*v.shape[:2], m, -1)], axis=-1)
        return _stacked(psi @ w.reshape(*w.shape[:2], m, -1), v, filters)

    def regressors(self, psi: Real, numerator: Complex, denominator: Complex) -> "Regressors":
        """For a row of scheduling functions and a column of each kind of filters at each site."""
        of_n, of_d = ((psi.T[:, None] * part).reshape(-1, len(psi)) for part in (numerator, denominator[1:]))
        return Regressors(
            self, np.ascontiguousarray(of_n), np.ascontiguousarray(np.vstack([denominator[:1], of_d]))
        )

    def controller(self, theta: Real) -> LPVController:
        """The monic controller that θ stands for."""
        m = len(self._mix)
        w, v = self.tables(theta[None] / theta[self.split])
        w = self._mix @ w.reshape(*w.shape[:2], m, -1) @ self._numerator
        v = np.concatenate(
            [v[..., :1] * np.eye(m, 1), self._mix @ v[..., 1:].reshape(*v.shape[:2], m, -1)], axis=-1
        )
        tables = (table[0, 0] if self.param.shape == (1, 1) else np.moveaxis(table, 2, 0) for table in (w, v))
        return self.param.controller(*tables, p_range=spanned(self._points))

    def of(self, controller: LPVController) -> Real:
        """The θ of a controller with this structure."""
        w, v = (
            np.linalg.solve(self._mix, np.moveaxis(table, 0, 2)[pattern])
            for table, pattern in zip(controller.tables, self.patterns, strict=True)
        )
        return np.concatenate([w[..., -self.counts[0] :].ravel(), [1.0], v[..., 1:].ravel()])


@final
@dataclass(frozen=True, eq=False)
class Regressors(FactorMap):
    """What the coefficients of one entry of N_K and of D_K multiply, with one column a site.

    If only some errors pass an integrator, `rows` holds the `Structure.row_factors`.
    """

    unknowns: Unknowns
    of_n: Complex
    of_d: Complex
    rows: Complex | None = None

    def along(self, directions: Real) -> Complex:
        """[N_K; D_K] for each column of `directions` as θ, shape ``(n_u + n_y, n_y, directions, sites)``."""
        factors = _stacked(*self.unknowns.tables(directions.T), (self.of_n, self.of_d))
        return factors if self.rows is None else factors * self.rows[:, None, None]

    def factors(self, theta: Real) -> Complex:
        return self.along(theta[:, None])[:, :, 0]

    def jacobian(self, theta: Real, directions: Real, sites: Index) -> Complex:
        rows = None if self.rows is None else self.rows.take(sites, axis=1)
        some = Regressors(self.unknowns, self.of_n.take(sites, axis=1), self.of_d.take(sites, axis=1), rows)
        return some.along(directions)

    def slopes(self, theta: Real, by_factors: Complex, sites: Index) -> Real:
        if self.rows is not None:
            by_factors = by_factors * self.rows[:, None, sites]
        in_n, in_d = self.unknowns.patterns
        by_n = by_factors[: len(in_n)]
        by_d = by_factors[len(in_n) :]
        of_d = self.of_d.take(sites, axis=1)
        parts = (
            by_n[in_n][:, None] * self.of_n.take(sites, axis=1),
            np.trace(by_d) * of_d[0],
            by_d[in_d][:, None] * of_d[1:],
        )
        return np.vstack([part.real.reshape(-1, len(sites)) for part in parts])


def _stacked(w: Real, v: Real, filters: tuple[Complex, Complex]) -> Complex:
    """Each real table times its complex filters, in one array."""
    values = np.empty((len(w) + len(v), *w.shape[1:-1], filters[0].shape[1]), dtype=complex)
    for table, bank, part in zip((w, v), filters, (values[: len(w)], values[len(w) :]), strict=True):
        out = part.view(float).reshape(-1, 2 * bank.shape[1])
        np.matmul(table.reshape(len(out), -1), bank.view(float), out=out)
    return values


def _orthonormal_mix(param: LPVControllerParam, points: Real) -> Real:
    distinct = np.unique(points, axis=0)
    psi = schedule(param.scheduling, distinct)
    count, m = psi.shape
    centring = np.eye(m)
    centring[0, 1:] = -psi[:, 1:].mean(axis=0)
    # Scaled by the uncentred size, so that a function whose variation is mere rounding counts as constant.
    centring /= np.maximum(np.linalg.norm(psi, axis=0), 1e-300)
    spectrum = np.linalg.svd(psi @ centring, compute_uv=False)
    rank = int(np.sum(spectrum > 1e-12 * spectrum[0]))
    if rank < m:
        remedy = (
            f"Measure at least {m} distinct operating points"
            if count < m
            else "Spread the points over every variable and knot (a polynomial on a narrow range needs center=)"
        )
        raise DataError(
            f"Too few operating points for the scheduling basis: {param.scheduling!r} has {m} functions, but "
            f"the {count} distinct point(s) determine only {rank}. {remedy}, or use fewer functions."
        )
    triangle = np.linalg.qr(psi @ centring, mode="r")
    return centring @ np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]) * np.sqrt(count)
