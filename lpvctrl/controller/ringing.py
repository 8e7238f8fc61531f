"""Where the poles of a controller may lie if it is not to ring.

Each pole needs a little damping. In discrete time it must also lie in the disk through z = 1 and z = −0.5. That
disk touches the unit circle at z = 1, so slow poles hardly feel it, while an oscillation at the Nyquist frequency
must halve in each sample.
"""

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.common.lti import s_plane

_DAMPING = 0.02
_CENTRE = 0.25
_RADIUS = 1 - _CENTRE

#: A pole that is slower than this share of the sample rate, or else of the fastest pole, is an integrator.
_AT_REST = 1e-6


def least_decay(omega: Real, dt: float) -> Real:
    """The decay rate that a pole needs at each frequency; both are in rad/s."""
    if not dt:
        return _DAMPING * omega
    angle = omega * dt
    edge = _CENTRE * np.cos(angle) + np.sqrt(_RADIUS**2 - (_CENTRE * np.sin(angle)) ** 2)
    return np.maximum(_DAMPING * omega, -np.log(edge) / dt)


def rings(poles: Complex, dt: float) -> bool:
    """Whether any of the `poles`, in z or in s, oscillates and decays more slowly than it may."""
    roots = s_plane(poles, dt)
    omega = np.abs(roots.imag)
    oscillates = omega > _AT_REST * (1 / dt if dt else np.abs(roots).max(initial=0.0))
    return bool(np.any(oscillates & (-roots.real < least_decay(omega, dt))))
