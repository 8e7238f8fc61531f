"""From a continuous controller to a discrete one of the same structure."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Complex, Real, describe_timebase, nyquist, positive_number
from lpvctrl.common.lti import Matrices, sampled
from lpvctrl.controller.basis import Basis, GeneralizedBasis, MatrixBasis
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.controller.span import spread
from lpvctrl.controller.states import KeptStates
from lpvctrl.errors import DataError

Param = TypeVar("Param", bound=ControllerSet)


def discretize(old: Param, dt: float, prewarp: float | None) -> Param:
    """Apply Tustin's rule to each fixed part; see `LPVController.discretize`."""
    if old.dt:
        raise DataError(
            f"The controller is already discrete, with {describe_timebase(old.dt)}. For another sample "
            "time, design again with data at that sample time."
        )
    dt = positive_number(dt, "dt")
    if old.network is not None:
        if prewarp is not None:
            raise DataError("Each element is prewarped at its own frequencies. Leave out prewarp.")
        return old.of_elements(old.network.entries, old.scheduling, dt, old.shape, None, old.network.cascade)
    if prewarp is not None and positive_number(prewarp, "prewarp") >= nyquist(dt):
        raise DataError(f"prewarp must lie below the Nyquist frequency {nyquist(dt):g} rad/s; got {prewarp}.")
    step = _step(dt, prewarp)
    structure = old.structure
    if structure.further_integrators and not old.basis.order + old.denominator_basis.order:
        raise DataError("An integrator on only some errors takes its zero from the basis. Use order 1 or more.")

    # Tustin turns s/(s + a) into (1 − z⁻¹) times this stable lag, so each integrator stays exact.
    gain = 1 / (1 + structure.corner * step / 2)
    pole = 2 * gain - 1
    one = np.ones((1, 1))
    lag = Matrices(pole * one, one, gain * pole * one, gain * one, dt)
    fixed = _tustin(structure.fixed_denominator, step, dt)
    if abs(fixed.d.item()) <= 1e-12 * abs(structure.fixed_denominator.d.item()):
        raise DataError(f"fixed_denominator has a zero at s = {2 / step:g}, which Tustin cannot map. Change dt.")
    for _ in range(old.integrators):
        fixed = fixed.then(lag)

    param = type(old)(
        _basis(structure.numerator, step, dt),
        old.scheduling,
        denominator_basis=None if old.denominator_basis is old.basis else _basis(structure.denominator, step, dt),
        integrators=old.stated_integrators,
        fixed_numerator=_tustin(structure.fixed_numerator, step, dt).to_control(),
        fixed_denominator=fixed.to_control(),
        stable=old.stable,
        shape=old.shape,
        pattern=old.pattern,
    )
    if old.derivative_filter == 0:
        param.derivative_filter = 0.0
    elif old.derivative_filter is not None and old.derivative_filter > step / 2:
        # The T_f that gives the same pole when s stands for (1 − z⁻¹)/dt.
        param.derivative_filter = dt * (old.derivative_filter / step - 0.5)
    return param


def sampled_states(
    old: ScheduledController, new: ControllerSet, states: KeptStates, prewarp: float | None
) -> Real:
    """The table of T with which its discrete form in the set `new` keeps what `old` keeps by these `states`.

    Elements have the same states in both time bases. The free form gains one for each integrator, which its output
    does not see. The states of Tustin's rule are then W x for a constant W, which is fitted to their responses.
    """
    if old.param.network is not None or not old.param.stated_integrators:
        return states.table
    s = 1j * np.geomspace(old.param.structure.corner / 10, 10 / new.dt, 10 * new.order)
    step = _step(new.dt, prewarp)
    z = np.asarray((1 + s * step / 2) / (1 - s * step / 2), dtype=complex)
    table = old.values_at(spread(np.array([axis[[0, -1]] for axis in states.knots])))
    wanted = np.hstack([_of_states(_tustin(old.param.frozen(row), step, new.dt), z) for row in table])
    given = np.hstack([_of_states(new.frozen(row), z) for row in table])
    sizes = np.linalg.norm(given, axis=1, keepdims=True)
    mix = np.linalg.lstsq((given / sizes).view(float).T, wanted.view(float).T)[0].T
    change = np.vstack([mix, scipy.linalg.null_space(mix).T]) / sizes.T
    unseen = np.eye(new.order - old.param.order)
    padded = np.array([scipy.linalg.block_diag(matrix, unseen) for matrix in states.table])
    return np.asarray(padded @ change)


def _of_states(model: Matrices, z: Complex) -> Complex:
    """The response of each state to each input, side by side."""
    response = replace(model, c=np.eye(len(model.a)), d=0 * model.b).response(z)
    return response.reshape(len(model.a), -1)


def _step(dt: float, prewarp: float | None) -> float:
    """The step of Tustin's rule."""
    return dt if prewarp is None else 2 * math.tan(prewarp * dt / 2) / prewarp


def _tustin(model: Matrices, step: float, dt: float) -> Matrices:
    """`model` with s = (2/step)(z − 1)/(z + 1)."""
    return replace(sampled(model, step, "bilinear"), dt=dt)


def _basis(bank: Matrices, step: float, dt: float) -> Basis:
    return MatrixBasis(_tustin(bank, step, dt)) if len(bank.c) else GeneralizedBasis([], dt=dt)
