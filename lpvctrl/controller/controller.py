"""A gain-scheduled controller."""

from typing import TYPE_CHECKING

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl._checks import Complex, Immutable, Real, finite_array, one_point, operating_points
from lpvctrl._lti import contour
from lpvctrl.controller.pid import PIDGains, pid_gains
from lpvctrl.controller.scheduling import schedule
from lpvctrl.errors import DataError

if TYPE_CHECKING:
    from lpvctrl.controller.param import LPVControllerParam


class LPVController(Immutable):
    """A controller u = K(p) e. It comes from `Synthesizer.solve` or `LPVControllerParam.controller`.

    Attributes
    ----------
    w, v : ndarray, shape (m, order + 1)
        Coefficients of N_K and D_K: one row for each scheduling function, one column for each φ_i.
    param : LPVControllerParam
        The structure.
    dt : float
        Sample time in seconds, 0 for continuous time.
    p_range : ndarray of shape (n_p, 2), or None
        The lowest and highest designed value of each scheduling variable.
    """

    def __init__(
        self, param: "LPVControllerParam", w: ArrayLike, v: ArrayLike, *, p_range: ArrayLike | None = None
    ) -> None:
        self.param, self.dt = param, param.dt
        self.w: Real = np.atleast_2d(finite_array(w, "w"))
        self.v: Real = np.atleast_2d(finite_array(v, "v"))
        structure = param.structure
        for name, table, bank in (("w", self.w, structure.numerator), ("v", self.v, structure.denominator)):
            shape = (len(self.w), len(bank.c) + 1)
            if table.shape != shape:
                raise DataError(
                    f"{name} has shape {table.shape}; expected {shape}: one row for each scheduling function "
                    "and order + 1 columns."
                )
        if not np.array_equal(self.v[:, 0], np.eye(len(self.v))[0]):
            raise DataError(
                f"The denominator must be monic: the first column of v must be 1, 0, …, 0; got "
                f"{self.v[:, 0].tolist()}. Divide w and v by v[0, 0]."
            )
        self.p_range: Real | None = None if p_range is None else _ranges(p_range)
        if self.p_range is not None:
            self.coefficients(self.p_range.T[:1])

    def coefficients(self, points: ArrayLike) -> tuple[Real, Real]:
        """w_i(p) and v_i(p) at points of shape ``(n,)`` or ``(n, n_p)``, each of shape ``(n, order + 1)``."""
        where = operating_points(points)
        if self.p_range is not None and where.shape[1] != len(self.p_range) and len(self.w) > 1:
            raise DataError(
                f"The controller has {len(self.p_range)} scheduling variable(s); got a point with "
                f"{where.shape[1]}. Give one value for each variable."
            )
        psi = schedule(self.param.scheduling, where)
        if psi.shape[1] != len(self.w):
            raise DataError(
                f"{self.param.scheduling!r} gives {psi.shape[1]} function(s) of {where.shape[1]} variable(s), "
                f"but w and v have {len(self.w)} row(s). Check the size of the operating point and the tables."
            )
        return psi @ self.w, psi @ self.v

    def factors(self, omega: ArrayLike, points: ArrayLike) -> tuple[Complex, Complex]:
        """N_K and D_K at the frequencies `omega` in rad/s, each of shape ``(n, n_omega)``."""
        w, v = self.coefficients(points)
        x = contour(finite_array(omega, "omega").reshape(-1), self.dt)
        numerator, denominator = self.param.structure.regressors(x)
        return w @ numerator, v @ denominator

    def frozen(self, p: ArrayLike) -> ct.StateSpace:
        """The time-invariant controller at the operating point `p`, which is not clamped."""
        w, v = self.coefficients(one_point(p)[None])
        return self.param.structure.frozen(w[0], v[0]).to_control()

    def gains(self, p: ArrayLike) -> PIDGains:
        """kp, ki and kd at the operating point `p`, for a PI or PID design."""
        if self.param.derivative_filter is None:
            raise DataError("Only a controller from LPVControllerParam.pi or .pid has gains; use frozen(p).")
        w, _ = self.coefficients(one_point(p)[None])
        return pid_gains(self.param.structure, self.param.derivative_filter, w[0])

    def __repr__(self) -> str:
        span = "" if self.p_range is None else f", p_range={self.p_range.tolist()}"
        return f"LPVController({self.param!r}{span})"


def _ranges(p_range: ArrayLike) -> Real:
    values = np.atleast_2d(finite_array(p_range, "p_range"))
    if values.ndim != 2 or values.shape[1] != 2 or np.any(values[:, 0] > values[:, 1]):
        raise DataError(f"p_range must hold (lowest, highest) for each variable; got {values.tolist()}.")
    return values
