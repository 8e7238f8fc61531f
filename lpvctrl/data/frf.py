"""Frequency responses at frozen operating points."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl import _lti
from lpvctrl._checks import (
    SAME,
    Complex,
    Immutable,
    Real,
    describe_timebase,
    finite_array,
    frequency_grid,
    operating_points,
    sample_time,
)
from lpvctrl.data.plant import frozen_systems
from lpvctrl.errors import DataError


class FrozenFRF(Immutable):
    """Frequency responses on one grid, one for each frozen operating point.

    Parameters
    ----------
    omega : array_like, shape (n_omega,)
        Frequencies in rad/s, in any order.
    response : array_like, shape (n, n_omega)
        Complex responses.
    points : array_like, shape (n,) or (n, n_p)
        Operating points in your own units. A point may repeat: several plants for one controller.
    dt : float
        Sample time in seconds, 0 for continuous time.
    std : array_like, optional
        Standard deviation of the complex error, √E|error|², broadcast to the shape of `response`.

    Attributes
    ----------
    omega, response, points, dt, std
        Read-only; `omega` ascending and `points` of shape ``(n, n_p)``.
    """

    def __init__(
        self,
        omega: ArrayLike,
        response: ArrayLike,
        points: ArrayLike,
        *,
        dt: float,
        std: ArrayLike | None = None,
    ) -> None:
        self.dt = sample_time(dt)
        grid, order = frequency_grid(omega, self.dt)
        self.omega: Real = grid
        self.points: Real = operating_points(points)
        values = np.atleast_2d(finite_array(response, "response", complex))
        shape = (len(self.points), len(grid))
        if values.shape != shape:
            hint = "Transpose it." if values.shape == shape[::-1] else "Give one row a point."
            raise DataError(
                f"response has shape {values.shape}, but {shape[0]} operating point(s) and {shape[1]} "
                f"frequencies need shape {shape}. {hint}"
            )
        self.response: Complex = finite_array(values[:, order], "response", complex)
        self.std: Real | None = None if std is None else finite_array(_spread(std, shape)[:, order], "std")

    @classmethod
    def from_systems(cls, systems: Any, points: ArrayLike, omega: ArrayLike) -> "FrozenFRF":
        """Evaluate python-control systems.

        Parameters
        ----------
        systems : sequence of systems, or callable
            One SISO system a point, or a function of the point. An FRD must hold every line of `omega`.
        points : array_like, shape (n,) or (n, n_p)
        omega : array_like, shape (n_omega,)
            Frequencies in rad/s.
        """
        where = operating_points(points)
        models, dt = frozen_systems(systems, where)
        grid, _ = frequency_grid(omega, dt)
        response = np.array([_evaluate(model, grid) for model in models])
        poles = grid[~np.isfinite(response).all(axis=0)]
        if poles.size:
            raise DataError(
                f"A system is infinite or NaN at {poles[0]:g} rad/s. Leave that line out or, for a pole "
                "there, use CoprimeFactorPair.from_systems."
            )
        return cls(grid, response, where, dt=dt)

    def __repr__(self) -> str:
        return (
            f"FrozenFRF({len(self.points)} point(s), {len(self.omega)} lines from {self.omega[0]:.4g} to "
            f"{self.omega[-1]:.4g} rad/s, {describe_timebase(self.dt)}"
            f"{'' if self.std is None else ', with std'})"
        )


def _spread(std: ArrayLike, shape: tuple[int, int]) -> Real:
    values = finite_array(std, "std")
    if np.any(values < 0):
        raise DataError("std holds a negative value. Give the standard deviation, which is at least 0.")
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise DataError(f"std has shape {values.shape}; it must fit the response's shape {shape}.") from None


def _evaluate(system: Any, omega: Real) -> Complex:
    if not isinstance(system, ct.FrequencyResponseData):
        return _lti.respond(system, omega, "the system")
    order = np.argsort(system.omega)
    lines = np.asarray(system.omega)[order]
    index = np.minimum(np.searchsorted(lines, omega * (1 - SAME)), len(lines) - 1)
    missing = omega[np.abs(lines[index] - omega) > SAME * omega]
    if missing.size:
        raise DataError(
            f"An FRD has no line at {missing[0]:g} rad/s. Pass its own omega, and use FrozenFRF.resample "
            "to change the grid."
        )
    return np.asarray(system.frdata[0, 0], dtype=complex)[order][index]
