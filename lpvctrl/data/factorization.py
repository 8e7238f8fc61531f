"""Computing stable coprime factors of a plant, from a model or from a stabilising controller."""

import numpy as np
import scipy.linalg

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.matrix_factors import MARGINAL, MatrixFactors
from lpvctrl.common.scaling import equilibrate
from lpvctrl.data.controller_response import Factors
from lpvctrl.errors import DataError

#: Normalised factors have lost their digits if their quotient misses the plant by this share, and by so many times
#: more than that of factors in scaled signals.
_LOST, _FAR_MORE = 1e-6, 100


def normalized_factors(model: lti.Matrices, name: str, x: Complex) -> tuple[Complex, Complex]:
    """Left factors N and D with N Nᴴ + D Dᴴ = I at the points `x` of the axis, each ``(n_y, ..., len(x))``.

    Where the entries of a matrix lie so many decades apart that floating point cannot hold those factors, the
    normalisation is that of signals scaled to like size.
    """
    if model.d.size == 1:  # its right factors are its left ones
        numerator, denominator = _right_factors(model, name).response(x)[:, None]
        return numerator, denominator
    plant = model.response(x)
    lines = np.isfinite(plant).all(axis=(0, 1))
    rows, columns = equilibrate(np.median(np.abs(plant[..., lines]), axis=-1) if lines.any() else model.d**0)
    units = (rows * columns)[..., None]

    def misfit(factors: tuple[Complex, Complex]) -> float:
        n_g, d_g = (np.moveaxis(each[..., lines], -1, 0) for each in factors)
        error = np.abs(np.moveaxis(np.linalg.solve(d_g, n_g), 0, -1) - plant[..., lines]) / units
        size = np.abs(plant[..., lines] / units).max(axis=(0, 1))
        return float((error / np.maximum(size, _LOST)).max(initial=0.0))

    try:
        exact = _left_factors(model, name, x)
        lost = misfit(exact)
    except (DataError, np.linalg.LinAlgError):
        lost = np.inf
    if lost <= _LOST:
        return exact
    n_g, d_g = _left_factors(model.scaled(1 / rows, 1 / columns), name, x)
    scaled = n_g * units, d_g * (rows / rows.T)[..., None]
    return scaled if np.isinf(lost) or lost > _FAR_MORE * misfit(scaled) else exact


def _left_factors(model: lti.Matrices, name: str, x: Complex) -> tuple[Complex, Complex]:
    both = _right_factors(model.transposed(), name).response(x).swapaxes(0, 1)
    return both[:, : model.d.shape[1]], both[:, model.d.shape[1] :]


def _right_factors(model: lti.Matrices, name: str) -> lti.Matrices:
    """The system whose outputs are N and D, with Nᴴ N + Dᴴ D = I at every frequency."""
    model = model.balanced()
    a, b, c, d = model.a, model.b, model.c, model.d
    identity = np.eye(b.shape[1])
    weight, gain = identity + d.T @ d, np.zeros(b.T.shape)
    if len(a):
        if b.any() and c.any():
            even = np.sqrt(np.linalg.norm(c) / np.linalg.norm(b))
            b, c = b * even, c / even
        solve = scipy.linalg.solve_discrete_are if model.dt else scipy.linalg.solve_continuous_are
        try:
            cost = solve(a, b, c.T @ c, weight, s=c.T @ d)
        except (np.linalg.LinAlgError, ValueError):
            raise _hidden_mode(name) from None
        if model.dt:
            weight = weight + b.T @ cost @ b
        gain = -np.linalg.solve(weight, b.T @ cost @ (a if model.dt else np.eye(len(a))) + d.T @ c)
    sizes, axes = np.linalg.eigh(weight)
    root = axes / np.sqrt(sizes) @ axes.T
    factors = lti.Matrices(
        a + b @ gain, b @ root, np.vstack([c + d @ gain, gain]), np.vstack([d, identity]) @ root, model.dt
    )
    if not factors.is_stable:
        raise _hidden_mode(name)
    seen = c * np.linalg.norm(a) / np.maximum(np.linalg.norm(c, axis=1, keepdims=True), 1e-300)
    for pole in model.poles[lti.s_plane(model.poles, model.dt).real > 0]:
        # An unobservable unstable mode would be mirrored into both factors and look harmless.
        pencil = np.vstack([pole * np.eye(len(a)) - a, seen])
        spectrum = np.linalg.svd(pencil, compute_uv=False)
        if spectrum[-1] <= 1e-14 * spectrum[0]:
            raise _hidden_mode(name)
    return factors


def _hidden_mode(name: str) -> DataError:
    return DataError(
        f"No coprime factors exist for {name}: it has an unstable or marginal mode that the input cannot "
        "reach or the output cannot see, so no controller stabilises it. Remove the cancelled mode."
    )


class Pilot:
    """N_K and D_K of the controller that ran an experiment on a plant with the response `plant` at `omega`.

    An integrator's pole moves to the controller's slowest zero, or to crossover if that is lower. So does
    a pole too slow for the band to tell from one. This keeps the plant's factors flat at low frequencies,
    whatever the units of the gain. `plant` has the shape ``(n_omega,)`` or ``(n_y, n_u, n_omega)``.
    """

    def __init__(self, controller: Factors, omega: Real, plant: Complex) -> None:
        self._controller, dt, lines = controller, controller.dt, omega[omega > 0]
        if lines.size == 0:
            raise DataError("The response has no line above 0 rad/s. Give it on a band of frequencies.")
        n_k, d_k = controller(lti.contour(omega, dt), lines[-1])
        closed, opened = _determinant(characteristic(plant, n_k, d_k)), _determinant(d_k)
        above = omega[(np.abs(closed - opened) >= np.abs(opened)) & (omega > 0)]
        crossover = above[-1] if above.size else lines[0]
        self._corner = max(np.abs(lti.s_plane(controller.zeros, dt)).min(initial=crossover), lines[0])
        poles = lti.s_plane(controller.poles, dt)
        self._unseen = min(self._corner, 3 * lines[0])
        self._slow = poles[(np.abs(poles) < self._unseen) & (np.abs(poles.real) >= MARGINAL * self._corner)]
        #: Roots in rad/s round which the factors change.
        self.roots: Complex = np.concatenate([poles, lti.s_plane(controller.zeros, dt)])

    def __call__(self, omega: Real) -> tuple[Complex, Complex]:
        dt, slow = self._controller.dt, self._slow
        x = lti.contour(omega, dt)
        if isinstance(self._controller, MatrixFactors):
            return self._controller(x, self._corner, self._unseen)
        n_k, d_k = self._controller(x, self._corner)
        old, new = lti.contour(slow.imag, dt, np.abs(slow.real)), lti.contour(slow.imag, dt, self._corner)
        shift = ((x[:, None] - old) / (x[:, None] - new)).prod(axis=1)
        return n_k * shift, d_k * shift


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The product on each line of two responses, each 1-D or of shape ``(..., rows, columns, n_omega)``."""
    return np.asarray(left * right if left.ndim == 1 else np.einsum("...ikw,...kjw->...ijw", left, right))


def premultiplied(left: Complex, values: Complex, std: Real | None) -> tuple[Complex, Real | None]:
    """The product of two matrices of responses, and the std that it inherits from independent entries."""
    return product(left, values), None if std is None else np.sqrt(
        product(np.abs(left) ** 2, std.reshape(values.shape) ** 2)
    )


def characteristic(plant: Complex, n_k: Complex, d_k: Complex) -> Complex:
    """D_K + G N_K, which is singular at the poles of the closed loop."""
    return np.asarray(d_k + product(plant, n_k))


def _determinant(values: Complex) -> Complex:
    return values if values.ndim == 1 else np.asarray(np.linalg.det(np.moveaxis(values, -1, 0)))


def closed_loop_factors(
    plant: Complex, std: Real | None, n_k: Complex, d_k: Complex
) -> tuple[tuple[Complex, Real | None], tuple[Complex, Real | None]]:
    """N_G and D_G = (D_K + G N_K)⁻¹ [G, I] at one point, each with the std that it inherits from `plant`."""
    loop = characteristic(plant, n_k, d_k)
    if not _determinant(loop).all():
        raise DataError("1 + GK is zero on a line: the controller does not stabilise the plant.")
    if plant.ndim == 1:
        # The denominator only scales the line, so a disk round G is exactly a disk round the numerator.
        return (plant / loop, None if std is None else std / np.abs(loop)), (1 / loop, None)
    d_g = np.moveaxis(np.linalg.inv(np.moveaxis(loop, -1, 0)), 0, -1).astype(complex)
    n_g = product(d_g, plant)
    if std is None:
        return (n_g, None), (d_g, None)
    # To first order δN_G = D_G δG (I − N_K N_G) and δD_G = −D_G δG N_K D_G, with independent entries of δG.
    spread = product(np.abs(d_g) ** 2, std**2)
    after = np.eye(len(n_k))[..., None] - product(n_k, n_g), product(n_k, d_g)
    n_std, d_std = (np.sqrt(product(spread, np.abs(each) ** 2)) for each in after)
    return (n_g, n_std), (d_g, d_std)
