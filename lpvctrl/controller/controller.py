"""A gain-scheduled controller."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, final

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Complex, Flags, Immutable, Real, finite_array, one_point, operating_points
from lpvctrl.common.lti import contour
from lpvctrl.controller.law import ControlLaw
from lpvctrl.controller.lfr import LFR
from lpvctrl.controller.pid import PIDGains, pid_gains
from lpvctrl.controller.runtime import Runtime
from lpvctrl.controller.scheduling import SchedulingBasis, schedule
from lpvctrl.errors import DataError

if TYPE_CHECKING:
    from lpvctrl.controller.param import LPVControllerParam

#: A solver meets the equality that makes D_K monic only to rounding.
_MONIC = 1e-9


@final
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
        structure = param.structure
        self.w: Real = _table(w, "w", None, param.pattern, len(structure.numerator.c), param.shape)
        self.v: Real = _monic(
            _table(v, "v", len(self.w), param.denominator_pattern, len(structure.denominator.c), param.shape)
        )
        self.p_range: Real | None = None if p_range is None else _ranges(p_range)
        if self.p_range is not None:
            self.coefficients(self.p_range.T[:1])

    def scheduling_values(self, points: ArrayLike) -> Real:
        """ψ(p) at points of shape ``(n,)`` or ``(n, n_p)``, shape ``(n, m)``."""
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
        return psi

    def coefficients(self, points: ArrayLike) -> tuple[Real, Real]:
        """w_i(p) and v_i(p) at points of shape ``(n,)`` or ``(n, n_p)``, each of shape ``(n, order + 1)``."""
        psi = self.scheduling_values(points)
        return np.tensordot(psi, self.w, 1), np.tensordot(psi, self.v, 1)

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

    def lfr(self) -> LFR:
        """The controller as a time-invariant system closed by a diagonal block Δ(p)."""
        return LFR(self)

    def runtime(
        self,
        *,
        limits: tuple[float | None, float | None] | None = None,
        anti_windup: bool = True,
        tracking_time: float | None = None,
        clamp: bool = True,
    ) -> Runtime:
        """An object that runs this discrete controller one sample at a time.

        Parameters
        ----------
        limits : (float, float), optional
            The lowest and highest u. None leaves a side open.
        anti_windup : bool
            At a limit, update the states with the limited u.
        tracking_time : float, optional
            The time constant in seconds with which demand beyond a limit is forgotten; 0 forgets it at once.
            By default the recovery is derived from the controller's poles and zeros.
        clamp : bool
            Hold p inside `p_range`. Without a `p_range` nothing is clamped.
        """
        return Runtime(ControlLaw(self, limits, anti_windup, tracking_time, clamp))

    def to_nlsys(
        self,
        *,
        limits: tuple[float | None, float | None] | None = None,
        anti_windup: bool = True,
        tracking_time: float | None = None,
        clamp: bool = True,
        n_p: int | None = None,
        name: str | None = None,
    ) -> ct.NonlinearIOSystem:
        """A python-control system from ``e`` and ``p`` (or ``p[0]``, ``p[1]``, …) to ``u``, in either time base.

        Parameters
        ----------
        limits, anti_windup, tracking_time, clamp
            As for `runtime`.
        n_p : int, optional
            The number of scheduling variables, if neither `p_range` nor the scheduling basis tells; default 1.
        name : str, optional
            The system's name in an interconnection.
        """
        return ControlLaw(self, limits, anti_windup, tracking_time, clamp).to_nlsys(n_p, name)

    # The modules behind the next three methods build an LPVControllerParam, whose module imports this one.
    def discretize(self, dt: float, *, prewarp: float | None = None) -> "LPVController":
        """The Tustin equivalent of a continuous controller, with the same coefficients and scheduling.

        The hold's delay of half a sample was not part of the design: analyse the result again.

        Parameters
        ----------
        dt : float
            Sample time in seconds.
        prewarp : float, optional
            The frequency in rad/s at which both responses are equal.
        """
        from lpvctrl.controller.discretization import discretize

        return discretize(self, dt, prewarp)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the controller as JSON. A failure leaves an existing file whole."""
        from lpvctrl.controller.storage import save

        save(self, path)

    @staticmethod
    def load(
        path: str | os.PathLike[str],
        *,
        functions: Mapping[str, Callable[[Any], float]] | None = None,
        scheduling: SchedulingBasis | None = None,
    ) -> "LPVController":
        """Read a file written by `save`. No code in it is ever run.

        Parameters
        ----------
        path : path
            The file.
        functions : dict, optional
            For a `FunctionScheduling`, its functions by name. The error without them lists the names.
        scheduling : SchedulingBasis, optional
            For a scheduling basis of your own, an instance of it. Both are compared with saved values.
        """
        from lpvctrl.controller.storage import load

        return load(path, functions, scheduling)

    def __repr__(self) -> str:
        span = "" if self.p_range is None else f", p_range={self.p_range.tolist()}"
        return f"LPVController({self.param!r}{span})"


def _ranges(p_range: ArrayLike) -> Real:
    values = np.atleast_2d(finite_array(p_range, "p_range"))
    if values.ndim != 2 or values.shape[1] != 2 or np.any(values[:, 0] > values[:, 1]):
        raise DataError(f"p_range must hold (lowest, highest) for each variable; got {values.tolist()}.")
    return values


def _table(
    values: ArrayLike, name: str, rows: int | None, pattern: Flags, order: int, shape: tuple[int, int]
) -> Real:
    """A table of coefficients in its public shape; a lone row may come without its first axis."""
    table = finite_array(values, name)
    entry = () if shape == (1, 1) else pattern.shape
    if not entry and table.ndim == 4 and table.shape[1:3] == (1, 1):
        table = table[:, 0, 0]
    given = table.shape
    table = table[None] if entry and table.ndim == 3 else np.atleast_2d(table)
    expected = (rows or (len(table) if table.ndim == len(entry) + 2 else 1), *entry, order + 1)
    if table.shape != expected:
        layout = f"a {entry[0]} × {entry[1]} matrix of order + 1 coefficients" if entry else "order + 1 columns"
        raise DataError(
            f"{name} has shape {given}; expected {expected}: one row for each scheduling function and {layout}."
        )
    if entry:
        outside = np.argwhere(table.any(axis=(0, 3)) & ~pattern)
        if len(outside):
            raise DataError(
                f"{name}[:, {outside[0, 0]}, {outside[0, 1]}] is not zero, but lies outside the pattern "
                f"{pattern.astype(int).tolist()} of {name}. Set it to zero, or allow more entries of K."
            )
    return table


def _monic(v: Real) -> Real:
    """`v` with its coefficients of φ_0 exactly I, 0, …, 0."""
    leading = np.zeros(v.shape[:-1])
    leading[0] = np.eye(v.shape[1]) if v.ndim == 4 else 1
    if np.abs(v[..., 0] - leading).max() > _MONIC:
        rule, remedy = "the first column of v must be 1", "Divide w and v by v[0, 0]"
        if v.ndim == 4:
            rule, remedy = (
                "v[:, :, :, 0] must be I",
                "Multiply N_K and D_K from the right by the inverse of v[0, :, :, 0]",
            )
        raise DataError(f"The denominator must be monic: {rule}, 0, …, 0; got {v[..., 0].tolist()}. {remedy}.")
    return finite_array(np.concatenate([leading[..., None], v[..., 1:]], axis=-1), "v")
