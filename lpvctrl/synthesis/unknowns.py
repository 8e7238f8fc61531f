"""The vector θ that the solver sees, and its relation to the coefficient tables."""

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.param import LPVControllerParam
from lpvctrl.controller.scheduling import schedule
from lpvctrl.errors import DataError


class Unknowns:
    """θ holds the numerator's coefficients, v_0, and the denominator's other coefficients.

    The scheduling functions are made orthonormal over the operating points, which removes their units.
    v_0 is free: pinned to 1 it would let the margin grow with the coefficients, and its sign covers that of
    the plant's factors. Dividing by it at the end makes the denominator monic.
    """

    def __init__(self, param: LPVControllerParam, points: Real) -> None:
        self.param, self._points = param, points
        self._mix = _orthonormal_mix(param, points)
        structure = param.structure
        self._numerator = np.eye(len(structure.numerator.c) + 1)
        if param.strictly_proper and structure.fixed_numerator.d.item():
            self._numerator = np.hstack([-structure.numerator.d, np.eye(len(structure.numerator.c))])
        self.split = len(self._mix) * len(self._numerator)
        self.size = self.split + 1 + len(self._mix) * len(structure.denominator.c)

    def scheduling(self, points: Real) -> Real:
        """The orthonormalised scheduling functions at `points`."""
        return schedule(self.param.scheduling, points) @ self._mix

    def filters(self, x: Complex) -> tuple[Complex, Complex]:
        """The filters that multiply θ in N_K and D_K, at the complex frequencies `x`."""
        numerator, denominator = self.param.structure.regressors(x)
        return self._numerator @ numerator, denominator

    def factors(self, theta: Real, psi: Real, filters: tuple[Complex, Complex]) -> tuple[Complex, Complex]:
        """N_K and D_K on the grid of the points behind `psi` and the frequencies behind `filters`."""
        m = len(self._mix)
        v = np.hstack([np.full((len(psi), 1), theta[self.split]), psi @ theta[self.split + 1 :].reshape(m, -1)])
        return psi @ theta[: self.split].reshape(m, -1) @ filters[0], v @ filters[1]

    def rows(self, psi: Real, numerator: Complex, denominator: Complex) -> tuple[Complex, Complex]:
        """The matrices that map θ to N_K and D_K, for one row of each argument a site."""
        n_k, d_k = np.zeros((2, len(psi), self.size), dtype=complex)
        n_k[:, : self.split] = (psi[:, :, None] * numerator[:, None]).reshape(len(psi), -1)
        d_k[:, self.split] = denominator[:, 0]
        d_k[:, self.split + 1 :] = (psi[:, :, None] * denominator[:, None, 1:]).reshape(len(psi), -1)
        return n_k, d_k

    def controller(self, theta: Real) -> LPVController:
        """The monic controller that θ stands for."""
        m, theta = len(self._mix), theta / theta[self.split]
        w = self._mix @ theta[: self.split].reshape(m, -1) @ self._numerator
        v = np.hstack([np.eye(m, 1), self._mix @ theta[self.split + 1 :].reshape(m, -1)])
        return self.param.controller(w, v, p_range=spanned(self._points))

    def of(self, controller: LPVController) -> Real:
        """The θ of a controller with this structure."""
        w = np.linalg.solve(self._mix, controller.w)[:, -len(self._numerator) :]
        return np.concatenate([w.ravel(), [1.0], np.linalg.solve(self._mix, controller.v)[:, 1:].ravel()])


def spanned(points: Real) -> Real:
    """The lowest and the highest value of each scheduling variable, shape ``(n_p, 2)``."""
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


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
