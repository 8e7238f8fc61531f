"""The family of controllers in which a design is sought."""

from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common import lti
from lpvctrl.common.checks import Immutable, instance, positive_number, same_timebase, sample_time, whole_number
from lpvctrl.controller.arguments import flag
from lpvctrl.controller.basis import Basis, GeneralizedBasis
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.pattern import (
    controller_shape,
    denominator_pattern,
    numerator_pattern,
    require_input_for_each_error,
)
from lpvctrl.controller.pid import pid_basis
from lpvctrl.controller.scheduling import SchedulingBasis
from lpvctrl.controller.structure import Structure
from lpvctrl.errors import DataError


@final
class LPVControllerParam(Immutable):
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

    derivative_filter: float | None = None

    def __init__(
        self,
        basis: Basis,
        scheduling: SchedulingBasis,
        *,
        denominator_basis: Basis | None = None,
        integrators: int = 0,
        fixed_numerator: Any = None,
        fixed_denominator: Any = None,
        stable: bool = False,
        strictly_proper: bool = False,
        shape: tuple[int, int] = (1, 1),
        pattern: ArrayLike | None = None,
    ) -> None:
        instance(basis, Basis, "basis", "For example PulseBasis(5, dt=0.01).")
        instance(scheduling, SchedulingBasis, "scheduling", "For example AffineScheduling().")
        self.basis, self.scheduling = basis, scheduling
        self.denominator_basis = basis if denominator_basis is None else denominator_basis
        instance(self.denominator_basis, Basis, "denominator_basis")
        numerator, denominator = basis.matrices(), self.denominator_basis.matrices()
        self.dt = numerator.dt
        same_timebase(denominator.dt, "the denominator basis", self.dt, "the basis")
        self.integrators = whole_number(integrators, "integrators")
        self.stable, self.strictly_proper = flag(stable, "stable"), flag(strictly_proper, "strictly_proper")
        self.shape = controller_shape(shape)
        self.pattern = numerator_pattern(pattern, self.shape)
        self.denominator_pattern = denominator_pattern(self.pattern)
        self.structure = Structure(
            numerator,
            denominator,
            _fixed_factor(fixed_numerator, "fixed_numerator", self.dt),
            _fixed_factor(fixed_denominator, "fixed_denominator", self.dt),
            self.integrators,
            self.shape,
        )
        if self.structure.fixed_denominator.d.item() == 0:
            raise DataError(
                "fixed_denominator is strictly proper, so the controller would not be causal. Give it as "
                "many zeros as poles, like s/(s + 1)."
            )
        if self.strictly_proper and not len(numerator.c) and self.structure.fixed_numerator.d.item():
            raise DataError("A strictly proper controller of order 0 is zero. Use a basis of order 1 or more.")
        if self.integrators:
            require_input_for_each_error(self.pattern, "An integrator", "use no integrator (nor pi or pid)")
        elif not self.structure.tail.is_stable:
            cause = "The unstable or marginal pole that fixed_denominator sets"
            require_input_for_each_error(self.pattern, cause, "move that pole into the stable region")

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

    def controller(self, w: ArrayLike, v: ArrayLike, *, p_range: ArrayLike | None = None) -> LPVController:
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

    def __repr__(self) -> str:
        parts = [repr(self.basis), repr(self.scheduling)]
        if self.denominator_basis is not self.basis:
            parts.append(f"denominator_basis={self.denominator_basis!r}")
        for name in ("fixed_numerator", "fixed_denominator"):
            factor = getattr(self.structure, name)
            if len(factor.a) or factor.d.item() != 1:
                parts.append(f"{name}=<order {len(factor.a)}>")
        options = ("integrators", "stable", "strictly_proper")
        parts += [f"{name}={getattr(self, name)}" for name in options if getattr(self, name)]
        if self.shape != (1, 1):
            parts.append(f"shape={self.shape}")
        if not self.pattern.all():
            parts.append(f"pattern={self.pattern.astype(int).tolist()}")
        return f"LPVControllerParam({', '.join(parts)})"


def _fixed_factor(system: Any, name: str, dt: float) -> lti.Matrices:
    model = lti.matrices(1.0 if system is None else system, name, dt)
    if not model.is_stable:
        raise DataError(
            f"{name} must be stable; its poles are {np.round(model.poles, 6).tolist()}. A fixed unstable pole "
            "of the controller is a zero of fixed_denominator; for an integrator use integrators=1."
        )
    if not model.d.any() and not model.c.any():
        raise DataError(f"{name} is zero. Leave it out, or give a non-zero system.")
    return model
