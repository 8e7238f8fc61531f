"""The filter that sets how a single loop recovers from a limit.

At a limit, D_K is driven by the limited u, which keeps every state bounded whatever the poles and zeros of K
are. The demand δ beyond the limit then obeys Q δ = (N_K e − D_K u) / D_K(∞), where Q is free as long as it is
stable, has a stable inverse and Q(∞) = 1: its zeros are the controller's poles while it is limited.

Two textbook choices fail. Q = 1 (deadbeat) throws a controller with derivative action or several integrators
to the opposite limit. Q ∝ N_K (conditioning) removes the phase lead that a mass needs, and diverges if K has
unstable zeros.
"""

import math

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.lti import Matrices, s_plane
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.controller.structure import combined

#: The slowest recovery, in radians a sample or as a share of the slowest basis pole. It keeps Q's zeros stable.
_SLOWEST = 1e-6

#: In continuous time a zero this many times beyond the fastest pole lies at infinity, which rounding has made
#: merely huge. It is put the second factor beyond the others, so that it does not make the filter stiff.
_INFINITE, _BEYOND = 1e4, 10


def tracking_filter(tracking_time: float, dt: float) -> Matrices:
    """Q = 1 − exp(−dt/T) z⁻¹: back-calculation with the time constant T, or Q = 1 for T = 0."""
    return (
        _section(np.array([math.exp(-dt / tracking_time)]), 0.0, dt) if tracking_time else Matrices.gain(1.0, dt)
    )


def recovery_filter(controller: ScheduledController) -> Matrices:
    """The Q that takes the lag out of a limited controller and leaves its lead.

    The poles and the zeros of K are each sorted by natural frequency. The k-th pole becomes a real, stable
    one at the higher of its own frequency and that of the k-th zero; the median over the design range is
    used. For a PI this is back-calculation with the tracking time T_i, and for a PID with complex zeros with
    √(T_i T_d).
    """
    structure, dt = controller.param.structure, controller.dt
    numerator_poles = np.append(structure.fixed_numerator.poles, structure.numerator.poles)
    denominator_poles = np.concatenate(
        [structure.fixed_denominator.poles, structure.denominator.poles]
        + [structure.difference.poles] * structure.integrators
    )
    fixed_poles = _without(numerator_poles, denominator_poles)
    fixed_zeros = _without(denominator_poles, numerator_poles)
    rates = []
    for w, v in zip(*controller.typical(), strict=True):
        zeros = [_zeros(structure.fixed_numerator), _zeros(combined(structure.numerator, w)), fixed_zeros]
        poles = [structure.tail.poles, _zeros(combined(structure.denominator, v)), fixed_poles]
        rates.append(np.maximum(_rates(np.concatenate(poles), dt), _rates(np.concatenate(zeros), dt)))
    rate = np.median(rates, axis=0)
    if dt:
        targets = np.exp(-np.maximum(rate * dt, _SLOWEST))
    else:
        fastest = np.abs(structure.poles).max(initial=structure.corner)
        scale = rate[rate < _INFINITE * fastest].max(initial=fastest)
        targets = -np.clip(rate, _SLOWEST * structure.corner, _BEYOND * scale)

    own = np.append(denominator_poles, fixed_poles)
    own = own[own.imag >= 0]
    chain = Matrices.gain(1.0, dt)
    for pole in own[np.argsort(np.abs(s_plane(own, dt)), kind="stable")]:
        mine, targets = np.split(targets, [2 if pole.imag else 1])
        chain = chain.then(_section(mine, pole, dt))
    return chain


def _zeros(model: Matrices) -> Complex:
    """As many zeros as `model` has states, those at infinity included."""
    order = len(model.a)
    output = np.hstack([model.c, model.d])
    pencil = np.vstack([np.hstack([model.a, model.b]), output / (np.abs(output).max() or 1.0)])
    roots = scipy.linalg.eigvals(pencil, np.diag(np.append(np.ones(order), 0.0)))
    roots = np.where(np.isfinite(roots), roots, np.inf)
    return np.asarray(roots[np.argsort(np.abs(roots))][:order])


def _rates(roots: Complex, dt: float) -> Real:
    """Natural frequencies in rad/s, ascending."""
    finite = np.isfinite(roots)
    return np.sort(np.where(finite, np.abs(s_plane(np.where(finite, roots, 1), dt)), np.inf))


def _without(roots: Complex, others: Complex) -> Complex:
    """`roots` less those that are also among `others`, each counted once."""
    left = list(roots)
    for root in others:
        if root in left:
            left.remove(root)
    return np.array(left, dtype=complex)


def _section(zeros: Real, pole: complex, dt: float) -> Matrices:
    """The monic filter with real `zeros`, and one real pole or a conjugate pair."""
    if len(zeros) == 1:
        a, c = [[pole.real]], [[pole.real - zeros[0]]]
    else:
        offsets = pole.real - zeros
        a = [[pole.real, -(pole.imag**2)], [1.0, pole.real]]
        c = [[offsets.sum(), offsets.prod() - pole.imag**2]]
    return Matrices(np.array(a), np.eye(len(a), 1), np.array(c), np.ones((1, 1)), dt)
