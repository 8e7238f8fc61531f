"""Coprime factors of a plant from its frequency response and a controller that stabilises it."""

from typing import final

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real
from lpvctrl.data.coprime.any_controller import Factors
from lpvctrl.data.coprime.matrix_controller import MARGINAL, MatrixFactors
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.responses.arrays import WithStd
from lpvctrl.errors import DataError

#: The band cannot tell a pole from an integrator below this multiple of its lowest line.
_TOO_SLOW = 3


@final
class Pilot:
    """N_K and D_K of the controller that ran an experiment on a plant with the response `plant` at `omega`.

    An integrator's pole moves to the controller's slowest zero, or to crossover if that is lower. So does
    a pole too slow for the band to tell from one. This keeps the plant's factors flat at low frequencies,
    whatever the units of the gain. `plant` has the shape ``(n_omega,)`` or ``(n_y, n_u, n_omega)``.
    """

    def __init__(self, controller: Factors, omega: Real, plant: Complex) -> None:
        self._controller = controller
        dt = controller.dt
        lines = omega[omega > 0]
        if lines.size == 0:
            raise DataError("The response has no line above 0 rad/s. Give it on a band of frequencies.")
        n_k, d_k = controller(lti.contour(omega, dt), lines[-1])
        closed = _determinant(characteristic(plant, n_k, d_k))
        opened = _determinant(d_k)
        # In a single loop these are the lines with |G K| ≥ 1.
        above = omega[(np.abs(closed - opened) >= np.abs(opened)) & (omega > 0)]
        crossover = above[-1] if above.size else lines[0]
        poles = lti.s_plane(controller.poles, dt)
        zeros = lti.s_plane(controller.zeros, dt)
        self._corner = max(np.abs(zeros).min(initial=crossover), lines[0])
        self._unseen = min(self._corner, _TOO_SLOW * lines[0])
        self._slow = poles[(np.abs(poles) < self._unseen) & (np.abs(poles.real) >= MARGINAL * self._corner)]
        #: Roots in rad/s round which the factors change.
        self.roots: Complex = np.concatenate([poles, zeros])

    def __call__(self, omega: Real) -> tuple[Complex, Complex]:
        dt = self._controller.dt
        slow = self._slow
        x = lti.contour(omega, dt)
        if isinstance(self._controller, MatrixFactors):
            return self._controller(x, self._corner, self._unseen)
        n_k, d_k = self._controller(x, self._corner)
        old = lti.contour(slow.imag, dt, np.abs(slow.real))
        new = lti.contour(slow.imag, dt, self._corner)
        shift = ((x[:, None] - old) / (x[:, None] - new)).prod(axis=1)
        return n_k * shift, d_k * shift


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The product on each line of two responses, each 1-D or of shape ``(..., rows, columns, n_omega)``."""
    return np.asarray(left * right if left.ndim == 1 else np.einsum("...ikw,...kjw->...ijw", left, right))


def premultiplied(left: Complex, frf: FrozenFRF) -> WithStd:
    """The matrices `left` times those of `frf`, and the std that the product inherits from independent entries."""
    std = None if frf.matrix_std is None else np.sqrt(product(np.abs(left) ** 2, frf.matrix_std**2))
    return product(left, frf.matrices), std


def characteristic(plant: Complex, n_k: Complex, d_k: Complex) -> Complex:
    """D_K + G N_K, which is singular at the poles of the closed loop."""
    return np.asarray(d_k + product(plant, n_k))


def _determinant(values: Complex) -> Complex:
    return values if values.ndim == 1 else np.asarray(np.linalg.det(np.moveaxis(values, -1, 0)))


def closed_loop_factors(plant: Complex, std: Real | None, n_k: Complex, d_k: Complex) -> tuple[WithStd, WithStd]:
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
    n_std = np.sqrt(product(spread, np.abs(np.eye(len(n_k))[..., None] - product(n_k, n_g)) ** 2))
    d_std = np.sqrt(product(spread, np.abs(product(n_k, d_g)) ** 2))
    return (n_g, n_std), (d_g, d_std)
