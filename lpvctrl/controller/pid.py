"""The PI and PID forms: their bases, and their gains read from a numerator."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.common.lti import contour, s_plane
from lpvctrl.controller.basis import GeneralizedBasis
from lpvctrl.controller.structure import Structure


@final
@dataclass(frozen=True)
class PIDGains:
    """The gains of K = kp + ki/s + kd·s/(T_f s + 1); in discrete time s stands for (1 − z⁻¹)/dt.

    Each is a float for a single loop, else an array of shape ``(n_u, n_y)``.
    """

    kp: float | Real
    ki: float | Real
    kd: float | Real


def pid_basis(dt: float, derivative_filter: float, corner: float) -> GeneralizedBasis:
    """The numerator basis that spans a PID, or a PI if `derivative_filter` is 0, over one integrator."""
    poles = [0.0 if dt else -corner]
    if derivative_filter:
        poles.append(derivative_filter / (derivative_filter + dt) if dt else -1 / derivative_filter)
    return GeneralizedBasis(poles, dt=dt)


def pid_gains(structure: Structure, derivative_filter: float, w: Real) -> PIDGains:
    """The gains of the controller with the frozen numerator coefficients `w`."""
    dt = structure.dt
    omega = np.abs(s_plane(structure.numerator.poles, dt))
    x = contour(np.minimum(omega, 1 / dt) if dt else omega, dt)
    numerator, denominator = structure.regressors(x)
    s = (1 - 1 / x) / dt if dt else x
    terms = np.column_stack([np.ones_like(s), 1 / s, s / (derivative_filter * s + 1)])[:, : w.shape[-1]]
    response = (w.reshape(-1, w.shape[-1]) @ numerator / denominator[0]).T
    scale = np.abs(terms).max(axis=0)
    rows = np.vstack([terms.real, terms.imag]) / scale
    gains = np.zeros((3, response.shape[1]))
    gains[: len(scale)] = np.linalg.lstsq(rows, np.vstack([response.real, response.imag]))[0] / scale[:, None]
    return PIDGains(*(gain.item() if w.ndim == 1 else gain.reshape(w.shape[:-1]) for gain in gains))
