"""The two public classes: a set of controllers, and one controller of it.

Each builds the other, so they share a module. The work is done in the modules that this one imports.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, final

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import (
    Complex,
    Real,
    finite_array,
    format_point,
    one_point,
    positive_number,
    sample_time,
)
from lpvctrl.common.lti import contour
from lpvctrl.controller.basis import GeneralizedBasis
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.discretization import discretize, sampled_states
from lpvctrl.controller.elements.element import Element
from lpvctrl.controller.elements.tables import changed_table, default_table, table_points
from lpvctrl.controller.lfr import LFR
from lpvctrl.controller.pid import PIDGains, named_parameters, pid_basis, read_gains
from lpvctrl.controller.running.arguments import Limits
from lpvctrl.controller.running.law import ControlLaw
from lpvctrl.controller.running.runtime import Runtime
from lpvctrl.controller.running.system import to_nlsys
from lpvctrl.controller.saving.storage import load, save
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.controller.scheduling import ConstantScheduling, SchedulingBasis, schedule
from lpvctrl.controller.sections import second_order_sections
from lpvctrl.controller.span import ranges, spanned
from lpvctrl.errors import DataError, warn


@final
class LPVControllerParam(ControllerSet):
    """Controllers K = N_K / D_K with N_K = F_N Σ w_i(p) φ_i and D_K = F_D (1 + Σ v_i(p) φ_i).

    That is the free form. For a PID with filters in physical parameters, see `series`.

    Parameters
    ----------
    basis : Basis
        The filters φ_i.
    scheduling : SchedulingBasis
        The functions of p of which w_i and v_i are combinations.
    denominator_basis : Basis, optional
        Other filters for D_K. With order 0 the controller's poles are fixed.
    integrators : int, or one for each error
        Each multiplies F_D by 1 − z⁻¹ or, in continuous time, by s/(s + a), where a is the modulus of the
        slowest basis pole (1 rad/s without one). With more errors than inputs only some can have one, as in
        ``[1, 0]``. The attribute is the number that all errors have.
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
    def series(
        cls,
        elements: Sequence[Element] | Mapping[tuple[int, int], Sequence[Element]],
        scheduling: SchedulingBasis,
        *,
        dt: float,
        shape: tuple[int, int] | None = None,
        pattern: ArrayLike | None = None,
    ) -> "LPVControllerParam":
        """The product of elements such as `PI` and `Notch`, in their physical parameters.

        Parameters
        ----------
        elements : list of Element, or dict of (int, int) to such a list
            In the order in which the error passes them. In a matrix each entry has its own copy of the list,
            or the list that the dict has for its row and column.
        scheduling : SchedulingBasis
            Each scheduled parameter is a sum of its functions.
        dt : float
            Sample time in seconds, 0 for continuous time.
        shape, pattern
            As for the class. By default a single loop, or what the pattern or the dict implies.
        """
        return cls.of_elements(elements, scheduling, dt, shape, pattern)

    @classmethod
    def cascade(
        cls, outer: Sequence[Element], inner: Sequence[Element], scheduling: SchedulingBasis, *, dt: float
    ) -> "LPVControllerParam":
        """Two nested loops, K = K_inner·[K_outer, 1], for a plant with one input and the outputs (outer, inner).

        A design tunes both together, and keeps the inner loop stable by itself.

        Parameters
        ----------
        outer, inner : list of Element
            Their parameters are named as in ``"outer.pi.kp"``. The outer ones add to the inner error.
        scheduling, dt
            As for `series`.
        """
        return cls.of_elements({(0, 0): outer, (0, 1): inner}, scheduling, dt, (1, 2), None, cascade=True)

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

    def controller(
        self,
        w: ArrayLike | Mapping[str, ArrayLike] | None = None,
        v: ArrayLike | None = None,
        *,
        p_range: ArrayLike | None = None,
        points: ArrayLike | None = None,
    ) -> "LPVController":
        """The controller with the given coefficients, or with the given values for its elements.

        Parameters
        ----------
        w, v : array_like, shape (m, order + 1)
            One row for each scheduling function and one column for each φ_i. The first column of `v` is
            1, 0, …, 0. With several inputs or outputs the shapes are ``(m, n_u, n_y, order + 1)`` and
            ``(m, n_y, n_y, order + 1)``, and ``v[:, :, :, 0]`` is I, 0, …, 0.
            For elements, give one dict in their place, as for `LPVController.with_parameters`. A parameter
            that it leaves out has its held value or its start.
        p_range : array_like, shape (2,) or (n_p, 2), optional
            The lowest and highest value of each scheduling variable, to which the runtime clamps p.
        points : array_like, shape (n,) or (n, n_p), optional
            For elements, as for `LPVController.with_parameters`. By default `p_range` is their range.
        """
        if self.network is None:
            if w is None or v is None or isinstance(w, Mapping) or points is not None:
                raise DataError(
                    "A controller of basis filters takes the tables w and v, and no points. For values by name, "
                    "build it of elements with LPVControllerParam.series."
                )
            return LPVController(self, w, v, p_range=p_range)
        if v is not None:
            raise DataError(f"A controller of elements takes one dict of values for {self.network.names}, no v.")
        span = None if p_range is None else ranges(p_range)
        where = table_points(self.scheduling, points, span)
        if where is None and not isinstance(self.scheduling, ConstantScheduling):
            raise DataError(
                f"A controller of elements with {self.scheduling!r} needs its range. Give p_range=(lowest, "
                "highest), or the points= of its tables."
            )
        if span is None and where is not None:
            span = spanned(where)
        rows = 1 if where is None else schedule(self.scheduling, where).shape[1]
        defaults = default_table(self.network, rows)
        table = changed_table(self.network, self.scheduling, defaults, {} if w is None else w, where)
        return LPVController.from_table(self, table, span)


@final
class LPVController(ScheduledController):
    """A controller u = K(p) e. It comes from `Synthesizer.solve` or `LPVControllerParam.controller`.

    Attributes
    ----------
    w, v : ndarray, shape (m, order + 1)
        Coefficients of N_K and D_K: one row for each scheduling function, one column for each φ_i. With
        several inputs or outputs the shapes are ``(m, n_u, n_y, order + 1)`` and ``(m, n_y, n_y, order + 1)``.
        A controller of elements has `parameters` in their place.
    param : LPVControllerParam
        The structure.
    dt : float
        Sample time in seconds, 0 for continuous time.
    p_range : ndarray of shape (n_p, 2), or None
        The lowest and highest designed value of each scheduling variable.
    record : DesignRecord or None
        The `gamma` of the design that it comes from, whether that is `certified`, and the `version` of lpvctrl.
        Exports repeat it. A controller that is made by hand, changed or discretised has none.
    feedforward : Feedforward or None
        After `load`, the one that was saved with it. It runs only where it is passed as ``feedforward=``.
    anti_windup_rule : {"local", "median"}
        How the states follow a limited u. It is "median" for a controller from a file of version 1 or 2, which so
        runs as it always did. `with_anti_windup_rule` changes it, and `save` keeps it.
    states : KeptStates or None
        The states that it keeps while p moves, if a design with ``rate=`` or `with_states` chose others than those
        of its structure. `frozen`, `lfr`, the runtime, the file and the C code all follow them.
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
        x = contour(finite_array(omega, "omega").reshape(-1), self.dt)
        stacked = np.moveaxis(self.stacked_factors(x, points), 2, 0)
        if self.param.shape == (1, 1):
            return stacked[:, 0, 0], stacked[:, 1, 0]
        inputs = self.param.shape[0]
        return stacked[:, :inputs], stacked[:, inputs:]

    def frozen(self, p: ArrayLike) -> ct.StateSpace:
        """The time-invariant controller at the operating point `p`, which is not clamped."""
        return self.matrices(one_point(p)).to_control()

    def gains(self, p: ArrayLike | None = None) -> PIDGains:
        """kp, ki and kd at the operating point `p`, for a PI or PID design; matrices for MIMO.

        Of a controller of elements, they are those of its PI or PID. It warns outside `p_range`.
        """
        return read_gains(self.param, self._read_at(p))

    def parameters(self, p: ArrayLike | None = None) -> dict[str, float]:
        """The value of each parameter at the operating point `p`, by name, such as ``"notch.frequency"``.

        A second notch is "notch2", and one in an entry of a matrix "notch[0,1]". Frequencies are in rad/s.
        A controller from `LPVControllerParam.pi` or `.pid` has parameters too. It warns outside `p_range`.
        """
        return named_parameters(self.param, self._read_at(p))

    def sos(self, p: ArrayLike | None = None) -> Real:
        """A single loop at the operating point `p` as second-order sections, shape ``(sections, 6)``.

        A row is b0, b1, b2, a0, a1, a2, as `scipy.signal.sosfilt` takes it; in continuous time they multiply
        s², s and 1. Each element has a section, in their order, and a `Gain` joins the first. It warns outside
        `p_range`.
        """
        return second_order_sections(self.param, self._read_at(p))

    def with_parameters(
        self,
        values: Mapping[str, ArrayLike] | None = None,
        /,
        *,
        points: ArrayLike | None = None,
        **named: ArrayLike,
    ) -> "LPVController":
        """Another controller of the same elements, with some parameters changed. Analyse it again.

        Parameters
        ----------
        values, **named : dict of str to float or array_like
            By name, one number for all operating points, or a table with one value for each of the `points`.
        points : array_like, shape (n,) or (n, n_p), optional
            By default the knots of a `PiecewiseLinearScheduling`, or else the ends of `p_range`; with several
            variables their grid, the last variable running fastest.
        """
        network = self.param.require_network("with_parameters")
        scheduling = self.param.scheduling
        where = table_points(scheduling, points, self.p_range)
        if where is not None:
            self.psi(where)
        table = self.table
        for changes in ({} if values is None else values, named):
            table = changed_table(network, scheduling, table, changes, where)
        return LPVController.from_table(self.param, table, self.p_range).with_states_of(self)

    def _read_at(self, p: ArrayLike | None) -> Real:
        """The coefficients or parameters at `p`, with a warning if they were never checked there."""
        if p is None:
            if self.is_scheduled:
                raise DataError("The controller is scheduled. Say at which operating point p to read it.")
            return np.asarray(self.table[0])
        points = one_point(p)[None]
        values = self.values_at(points)
        if len(self.outside(points)):
            warn(
                f"{format_point(points[0])} lies outside the design range {np.asarray(self.p_range).tolist()}. "
                "These values are extrapolated and were never checked; the runtime and the C code clamp p."
            )
        return np.asarray(values[0])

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
        keep_direction: bool = False,
        feedforward: Any = None,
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
            By default it follows the controller's own lag at each operating point: T_i for a PI.
        clamp : bool
            Hold p inside `p_range`. Without a `p_range` nothing is clamped.
        keep_direction : bool
            With several actuators, scale u down as a whole at a limit, rather than cut each off by itself.
        feedforward : FeedforwardDesign or Feedforward, optional
            Added to u before the limits, so the anti-windup sees the sum. Each step then takes r too.
        """
        return Runtime(ControlLaw(self, limits, anti_windup, tracking_time, clamp, keep_direction, feedforward))

    def to_nlsys(
        self,
        *,
        limits: Limits = None,
        anti_windup: bool = True,
        tracking_time: float | None = None,
        clamp: bool = True,
        keep_direction: bool = False,
        feedforward: Any = None,
        n_p: int | None = None,
        name: str | None = None,
    ) -> ct.NonlinearIOSystem:
        """A python-control system from ``e`` and ``p`` (or ``p[0]``, ``p[1]``, …) to ``u``, in either time base.

        For MIMO the signals are ``e[0]``, ``e[1]``, … and ``u[0]``, ``u[1]``, ….

        Parameters
        ----------
        limits, anti_windup, tracking_time, clamp, keep_direction
            As for `runtime`.
        feedforward : FeedforwardDesign or Feedforward, optional
            Added to u before the limits. It reads a last input, ``r`` or for a disturbance ``d``, which is called
            ``r_ahead`` or ``d_ahead`` if it has a preview. At the state zero, that signal has always been zero.
        n_p : int, optional
            The number of scheduling variables, if neither `p_range` nor the scheduling basis tells; default 1.
        name : str, optional
            The system's name in an interconnection.
        """
        law = ControlLaw(self, limits, anti_windup, tracking_time, clamp, keep_direction, feedforward)
        if law.limited and not np.isfinite(law.limits).any():
            # The limits of a system cannot be set later, so it needs no states for an anti-windup.
            law = ControlLaw(self, clamp=clamp, feedforward=feedforward)
        return to_nlsys(law, n_p, name)

    def discretize(self, dt: float, *, prewarp: float | None = None) -> "LPVController":
        """The Tustin equivalent of a continuous controller, with the same coefficients and scheduling.

        The hold's delay of half a sample was not part of the design: analyse the result again.
        Elements keep their parameters, and take their own discrete form.

        Parameters
        ----------
        dt : float
            Sample time in seconds.
        prewarp : float, optional
            The frequency in rad/s at which both responses are equal.
        """
        param = discretize(self.param, dt, prewarp)
        if param.network is not None:
            sampled = LPVController.from_table(param, self.table, self.p_range)
        else:
            sampled = param.controller(self.w, self.v, p_range=self.p_range)
        sampled = sampled.with_anti_windup_rule(self.anti_windup_rule)
        if self.states is None:
            return sampled
        wired = param.wired(self.param.denominator_first)
        return sampled.with_states_of(self, sampled_states(self, wired, self.states, prewarp))

    def save(self, path: str | os.PathLike[str], *, feedforward: Any = None) -> None:
        """Write the controller as JSON, with a `feedforward` or else its own. A failure leaves a file whole."""
        save(self if feedforward is None else self.with_feedforward(feedforward), path)

    @staticmethod
    def load(
        path: str | os.PathLike[str],
        *,
        functions: Mapping[str, Callable[[Any], float]] | None = None,
        scheduling: SchedulingBasis | None = None,
        elements: Iterable[type[Element]] = (),
    ) -> "LPVController":
        """Read a file written by `save`. No code in it is ever run.

        Parameters
        ----------
        path : path
            The file.
        functions : dict, optional
            For a `FunctionScheduling`, its functions by name. The error without them lists the names.
        scheduling : SchedulingBasis, optional
            For a scheduling basis of your own, an instance of it.
        elements : list of type, optional
            For elements of your own, their classes. All three are compared with saved values.
        """
        controller: LPVController = load(path, functions, scheduling, elements, LPVControllerParam, LPVController)
        return controller

    def __repr__(self) -> str:
        span = "" if self.p_range is None else f", p_range={self.p_range.tolist()}"
        return f"LPVController({self.param!r}{span})"
