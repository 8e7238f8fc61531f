"""Computing stable coprime factors of a plant, from a model or from a stabilising controller."""

import numpy as np
import scipy.linalg

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real
from lpvctrl.data.controller_response import Factors
from lpvctrl.errors import DataError


def normalized_factors(model: lti.Matrices, name: str) -> lti.Matrices:
    """The system whose outputs are N and D, with |N|² + |D|² = 1 at every frequency."""
    a, b, c, d = model.a, model.b, model.c, model.d
    weight, gain = 1 + d.T @ d, np.zeros((1, len(a)))
    if len(a):
        a, scale = lti.balance(a)
        b, c = b / scale[:, None], c * scale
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
        gain = -(b.T @ cost @ (a if model.dt else np.eye(len(a))) + d.T @ c) / weight
    root = np.sqrt(weight)
    factors = lti.Matrices(
        a + b @ gain, b / root, np.vstack([c + d @ gain, gain]), np.vstack([d, [[1.0]]]) / root, model.dt
    )
    if not factors.is_stable:
        raise _hidden_mode(name)
    for pole in model.poles[lti.s_plane(model.poles, model.dt).real > 0]:
        # An unobservable unstable mode would be mirrored into both factors and look harmless.
        pencil = np.vstack([pole * np.eye(len(a)) - a, c * np.linalg.norm(a) / (np.linalg.norm(c) or 1.0)])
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
    whatever the units of the gain.
    """

    def __init__(self, controller: Factors, omega: Real, plant: Complex) -> None:
        self._controller, dt, lines = controller, controller.dt, omega[omega > 0]
        if lines.size == 0:
            raise DataError("The response has no line above 0 rad/s. Give it on a band of frequencies.")
        n_k, d_k = controller(lti.contour(omega, dt), lines[-1])
        above = omega[(np.abs(n_k * plant) >= np.abs(d_k)) & (omega > 0)]
        crossover = above[-1] if above.size else lines[0]
        self._corner = max(np.abs(lti.s_plane(controller.zeros, dt)).min(initial=crossover), lines[0])
        poles = lti.s_plane(controller.poles, dt)
        slow = (np.abs(poles) < min(self._corner, 3 * lines[0])) & (np.abs(poles.real) >= 1e-3 * self._corner)
        self._slow = poles[slow]
        #: Roots in rad/s round which the factors change.
        self.roots: Complex = np.concatenate([poles, lti.s_plane(controller.zeros, dt)])

    def __call__(self, omega: Real) -> tuple[Complex, Complex]:
        dt, slow = self._controller.dt, self._slow
        x = lti.contour(omega, dt)
        n_k, d_k = self._controller(x, self._corner)
        old, new = lti.contour(slow.imag, dt, np.abs(slow.real)), lti.contour(slow.imag, dt, self._corner)
        shift = ((x[:, None] - old) / (x[:, None] - new)).prod(axis=1)
        return n_k * shift, d_k * shift
