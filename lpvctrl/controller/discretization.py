"""From a continuous controller to a discrete one of the same structure."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lpvctrl.common.checks import describe_timebase, nyquist, positive_number
from lpvctrl.common.lti import Matrices, sampled
from lpvctrl.controller.basis import Basis, GeneralizedBasis, MatrixBasis
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.errors import DataError

Param = TypeVar("Param", bound=ControllerSet)


def discretize(old: Param, dt: float, prewarp: float | None) -> Param:
    """Apply Tustin's rule to each fixed part; see `LPVController.discretize`."""
    if old.dt:
        raise DataError(
            f"The controller is already discrete, with {describe_timebase(old.dt)}. For another sample "
            "time, design again with data at that sample time."
        )
    dt = step = positive_number(dt, "dt")
    if old.network is not None:
        if prewarp is not None:
            raise DataError("Each element is prewarped at its own frequencies. Leave out prewarp.")
        return old.of_elements(old.network.entries, old.scheduling, dt, old.shape, None, old.network.cascade)
    if prewarp is not None:
        if positive_number(prewarp, "prewarp") >= nyquist(dt):
            raise DataError(f"prewarp must lie below the Nyquist frequency {nyquist(dt):g} rad/s; got {prewarp}.")
        step = 2 * math.tan(prewarp * dt / 2) / prewarp
    structure = old.structure

    # Tustin turns s/(s + a) into (1 − z⁻¹) times this stable lag, so each integrator stays exact.
    gain = 1 / (1 + structure.corner * step / 2)
    pole, one = 2 * gain - 1, np.ones((1, 1))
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
        integrators=old.integrators,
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


def _tustin(model: Matrices, step: float, dt: float) -> Matrices:
    """`model` with s = (2/step)(z − 1)/(z + 1)."""
    return replace(sampled(model, step, "bilinear"), dt=dt)


def _basis(bank: Matrices, step: float, dt: float) -> Basis:
    return MatrixBasis(_tustin(bank, step, dt)) if len(bank.c) else GeneralizedBasis([], dt=dt)
