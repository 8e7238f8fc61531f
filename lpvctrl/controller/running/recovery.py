"""The filter that sets how a single loop recovers from a limit, under the rule of `median.py`.

At a limit, D_K is driven by the limited u, which keeps every state bounded whatever the poles and zeros of K
are. The demand δ beyond the limit then obeys Q δ = (N_K e − D_K u) / D_K(∞), where Q is free as long as it is
stable, has a stable inverse and Q(∞) = 1: its zeros are the controller's poles while it is limited.
"""

import math

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.lti import Matrices, s_plane
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.roots import fixed_poles, zeros_and_poles

#: The slowest recovery, in radians a sample or as a share of the slowest basis pole. It keeps Q's zeros stable.
_SLOWEST = 1e-6

#: In continuous time a zero this many times beyond the fastest pole lies at infinity, which rounding has made
#: merely huge. It is put the second factor beyond the others, so that it does not make the filter stiff.
_INFINITE = 1e4
_BEYOND = 10


def tracking_filter(tracking_time: float, dt: float) -> Matrices:
    """Q = 1 − exp(−dt/T) z⁻¹: back-calculation with the time constant T, or Q = 1 for T = 0."""
    if not tracking_time:
        return Matrices.gain(1.0, dt)
    return _section(np.array([math.exp(-dt / tracking_time)]), 0.0, dt)


def recovery_filter(param: ControllerSet, table: Real) -> Matrices:
    """The Q that takes the lag out of a limited controller and leaves its lead.

    The poles and the zeros of K are each sorted by natural frequency. The k-th pole becomes a real, stable
    one at the higher of its own frequency and that of the k-th zero; the median over the rows of `table` is used.
    """
    structure = param.structure
    dt = param.dt
    rates = [[_rates(roots, dt) for roots in zeros_and_poles(param, values)] for values in table]
    rate = np.median(np.max(rates, axis=1), axis=0)
    if dt:
        targets = np.exp(-np.maximum(rate * dt, _SLOWEST))
    else:
        fastest = np.abs(structure.poles).max(initial=structure.corner)
        scale = rate[rate < _INFINITE * fastest].max(initial=fastest)
        targets = -np.clip(rate, _SLOWEST * structure.corner, _BEYOND * scale)

    own = fixed_poles(structure)
    own = own[own.imag >= 0]
    chain = Matrices.gain(1.0, dt)
    for pole in own[np.argsort(np.abs(s_plane(own, dt)), kind="stable")]:
        mine, targets = np.split(targets, [2 if pole.imag else 1])
        chain = chain.then(_section(mine, pole, dt))
    return chain


def _rates(roots: Complex, dt: float) -> Real:
    """Natural frequencies in rad/s, ascending."""
    finite = np.isfinite(roots)
    return np.sort(np.where(finite, np.abs(s_plane(np.where(finite, roots, 1), dt)), np.inf))


def _section(zeros: Real, pole: complex, dt: float) -> Matrices:
    """The monic filter with real `zeros`, and one real pole or a conjugate pair."""
    if len(zeros) == 1:
        a = [[pole.real]]
        c = [[pole.real - zeros[0]]]
    else:
        offsets = pole.real - zeros
        a = [[pole.real, -(pole.imag**2)], [1.0, pole.real]]
        c = [[offsets.sum(), offsets.prod() - pole.imag**2]]
    return Matrices(np.array(a), np.eye(len(a), 1), np.array(c), np.ones((1, 1)), dt)
