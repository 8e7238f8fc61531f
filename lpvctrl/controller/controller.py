"""The two public classes: a family of controllers, and one controller of it.

Each builds the other, so they share a module. The work is done in the modules that this one imports.
"""

import os
from collections.abc import Callable, Mapping
from typing import Any, final

import control as ct
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Complex, Real, finite_array, one_point, positive_number, sample_time
from lpvctrl.common.lti import contour
from lpvctrl.controller.basis import GeneralizedBasis
from lpvctrl.controller.discretization import discretize
from lpvctrl.controller.family import Family
from lpvctrl.controller.fraction import ScheduledFraction
from lpvctrl.controller.lfr import LFR
from lpvctrl.controller.pid import PIDGains, pid_basis, pid_gains
from lpvctrl.controller.running.arguments import Limits
from lpvctrl.controller.running.law import ControlLaw
from lpvctrl.controller.running.runtime import Runtime
from lpvctrl.controller.saving.storage import load, save
from lpvctrl.controller.scheduling import SchedulingBasis
from lpvctrl.errors import DataError


@final
class LPVControllerParam(Family):
    """Controllers K = N_K / D_K with N_K = F_N Σ w_i(p) φ_i and D_K = F_D (1 + Σ v_i(p) φ_i).

    Parameters
    ----------
    basis : Basis
        The filters φ_i.
    scheduling : SchedulingBasis
        The functions of p of which w_i and v_i are combinations.
    denominator_basis : Basis, optional
        Other filters for D_K. With order 0 the controller's poles are fixed.
    integrators : int
        Each multiplies F_D by 1 − z⁻¹ or, in continuous time, by s/(s + a), where a is the modulus of the
        slowest basis pole (1 rad/s without one).
    fixed_numerator, fixed_denominator : python-control system, optional
        F_N and F_D: stable and proper, F_D also biproper.
    stable : bool
        Design a controller whose only poles outside the stable region are the zeros of F_D.
    ringing : bool
        False asks more than `stable`: those poles also have 2 % of damping and, in discrete time, lie in the disk
        through z = 1 and z = −0.5, so that u does not ring near the Nyquist frequency.
        `FourBlockProblem.to_picos` and a saved file know only that the controller is stable.
    strictly_proper : bool
        Design a controller without direct feedthrough.
    shape : (int, int)
        (n_u, n_y): the numbers of the plant's inputs and outputs. Then K = N_K D_K⁻¹, where each w_i is an
        n_u × n_y matrix and each v_i an n_y × n_y one. F_N, F_D and the integrators multiply every entry.
    pattern : array_like of bool, shape (n_u, n_y), optional
        The entries of K that may be used, such as ``np.eye(2)`` for two separate loops. By default all.

    Attributes
    ----------
    derivative_filter : float or None
        T_f for `pid`, 0 for `pi`, and None otherwise.
    denominator_pattern : ndarray of bool, shape (n_y, n_y)
        The entries of D_K that may be used: (j, k) where column j of `pattern` is a subset of column k.
    """

    @property
    def fixed_numerator(self) -> Any:
        """F_N as a `control.StateSpace`."""
        return self.structure.fixed_numerator.to_control()

    @property
    def fixed_denominator(self) -> Any:
        """F_D without the integrators, as a `control.StateSpace`."""
        return self.structure.fixed_denominator.to_control()

    @classmethod
    def pi(
        cls,
        scheduling: SchedulingBasis,
        *,
        dt: float,
        corner: float = 1.0,
        shape: tuple[int, int] = (1, 1),
        pattern: ArrayLike | None = None,
    ) -> "LPVControllerParam":
        """A gain-scheduled PI, kp(p) + ki(p)/s. The arguments are those of `pid`."""
        return cls._pid_form(scheduling, dt, 0.0, positive_number(corner, "corner"), shape, pattern)

    @classmethod
    def pid(
        cls,
        scheduling: SchedulingBasis,
        *,
        dt: float,
        derivative_filter: float,
        corner: float = 1.0,
        shape: tuple[int, int] = (1, 1),
        pattern: ArrayLike | None = None,
    ) -> "LPVControllerParam":
        """A gain-scheduled PID, kp(p) + ki(p)/s + kd(p)·s/(T_f s + 1); read it with `LPVController.gains`.

        Parameters
        ----------
        scheduling : SchedulingBasis
            How the gains depend on p.
        dt : float
            Sample time in seconds, 0 for continuous time. In discrete time s stands for (1 − z⁻¹)/dt.
        derivative_filter : float
            The time constant T_f in seconds.
        corner : float
            Continuous time only: the pole of N_K and D_K in rad/s, best near the intended bandwidth. It
            cancels in K, and changes only how conservative the convex design is.
        shape, pattern
            As for the class. The gains are then matrices.
        """
        lag = positive_number(derivative_filter, "derivative_filter")
        return cls._pid_form(
            scheduling, dt, lag, min(positive_number(corner, "corner"), 0.5 / lag), shape, pattern
        )

    @classmethod
    def _pid_form(
        cls,
        scheduling: SchedulingBasis,
        dt: float,
        lag: float,
        corner: float,
        shape: tuple[int, int],
        pattern: ArrayLike | None,
    ) -> "LPVControllerParam":
        basis = pid_basis(sample_time(dt), lag, corner)
        param = cls(
            basis,
            scheduling,
            denominator_basis=GeneralizedBasis([], dt=dt),
            integrators=1,
            shape=shape,
            pattern=pattern,
        )
        param.derivative_filter = lag
        return param

    def controller(self, w: ArrayLike, v: ArrayLike, *, p_range: ArrayLike | None = None) -> "LPVController":
        """The controller with the given coefficients.

        Parameters
        ----------
        w, v : array_like, shape (m, order + 1)
            One row for each scheduling function and one column for each φ_i. The first column of `v` is
            1, 0, …, 0. With several inputs or outputs the shapes are ``(m, n_u, n_y, order + 1)`` and
            ``(m, n_y, n_y, order + 1)``, and ``v[:, :, :, 0]`` is I, 0, …, 0.
        p_range : array_like, shape (2,) or (n_p, 2), optional
            The lowest and highest value of each scheduling variable, to which the runtime clamps p.
        """
        return LPVController(self, w, v, p_range=p_range)


@final
class LPVController(ScheduledFraction):
    """A controller u = K(p) e. It comes from `Synthesizer.solve` or `LPVControllerParam.controller`.

    Attributes
    ----------
    w, v : ndarray, shape (m, order + 1)
        Coefficients of N_K and D_K: one row for each scheduling function, one column for each φ_i. With
        several inputs or outputs the shapes are ``(m, n_u, n_y, order + 1)`` and ``(m, n_y, n_y, order + 1)``.
    param : LPVControllerParam
        The structure.
    dt : float
        Sample time in seconds, 0 for continuous time.
    p_range : ndarray of shape (n_p, 2), or None
        The lowest and highest designed value of each scheduling variable.
    """

    param: LPVControllerParam

    def __init__(
        self, param: LPVControllerParam, w: ArrayLike, v: ArrayLike, *, p_range: ArrayLike | None = None
    ) -> None:
        super().__init__(param, w, v, p_range)

    def scheduling_values(self, points: ArrayLike) -> Real:
        """ψ(p) at points of shape ``(n,)`` or ``(n, n_p)``, shape ``(n, m)``."""
        return self.psi(points)

    def coefficients(self, points: ArrayLike) -> tuple[Real, Real]:
        """w_i(p) and v_i(p) at points of shape ``(n,)`` or ``(n, n_p)``: like `w` and `v`, with n rows."""
        w, v = self.tables_at(points)
        return w.reshape(-1, *self.w.shape[1:]), v.reshape(-1, *self.v.shape[1:])

    def factors(self, omega: ArrayLike, points: ArrayLike) -> tuple[Complex, Complex]:
        """N_K and D_K at the frequencies `omega` in rad/s, each of shape ``(n, n_omega)``.

        For MIMO the shapes are ``(n, n_u, n_y, n_omega)`` and ``(n, n_y, n_y, n_omega)``.
        """
        w, v = self.coefficients(points)
        x = contour(finite_array(omega, "omega").reshape(-1), self.dt)
        numerator, denominator = self.param.structure.regressors(x)
        return w @ numerator, v @ denominator

    def frozen(self, p: ArrayLike) -> ct.StateSpace:
        """The time-invariant controller at the operating point `p`, which is not clamped."""
        w, v = self.coefficients(one_point(p)[None])
        return self.param.structure.frozen(w[0], v[0]).to_control()

    def gains(self, p: ArrayLike) -> PIDGains:
        """kp, ki and kd at the operating point `p`, for a PI or PID design; matrices for MIMO."""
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
        limits: Limits = None,
        anti_windup: bool = True,
        tracking_time: float | None = None,
        clamp: bool = True,
    ) -> Runtime:
        """An object that runs this discrete controller one sample at a time.

        Parameters
        ----------
        limits : (float, float), or one such pair for each actuator, optional
            The lowest and highest u. None leaves a side open. One pair serves all actuators.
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
        limits: Limits = None,
        anti_windup: bool = True,
        tracking_time: float | None = None,
        clamp: bool = True,
        n_p: int | None = None,
        name: str | None = None,
    ) -> ct.NonlinearIOSystem:
        """A python-control system from ``e`` and ``p`` (or ``p[0]``, ``p[1]``, …) to ``u``, in either time base.

        For MIMO the signals are ``e[0]``, ``e[1]``, … and ``u[0]``, ``u[1]``, ….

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
        return discretize(self.param, dt, prewarp).controller(self.w, self.v, p_range=self.p_range)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the controller as JSON. A failure leaves an existing file whole."""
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
        controller: LPVController = load(path, functions, scheduling, LPVControllerParam)
        return controller

    def __repr__(self) -> str:
        span = "" if self.p_range is None else f", p_range={self.p_range.tolist()}"
        return f"LPVController({self.param!r}{span})"
