"""The gain with which the states of a frozen controller follow its limited outputs.

At a limit the states get the correction L (u − demand), which makes the controller an observer of itself
(Åström and Rundqwist, 1989). If A − L C is stable they stay bounded, whatever the poles and zeros of K are.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.common.lti import Matrices, s_plane

#: The product of rate and sample time that stands for "at once".
AT_ONCE = 30.0

#: A pole counts as unstable if it grows by this share of the slowest rate.
_GROWING = 1e-4

#: A pole this close to z = 1 is an integrator that the correction does not reach.
_IDLE = 1e-10

#: The shares of the correction at which the controller must stay stable.
_SHARES = np.geomspace(1e-6, 1, 25)


class Observer(ABC):
    """The design for a frozen `model`. A subclass proposes gains, and this class chooses among them.

    Attributes
    ----------
    scale : ndarray, shape (n_u,)
        A size for each actuator, which makes the design independent of units.
    rates : ndarray
        The rates in rad/s, all above 0, at which the controller is to forget what was cut off.
    """

    def __init__(self, model: Matrices, scale: Real, rates: Real) -> None:
        self.model = model
        self.scale = scale
        self.rates = rates

    @abstractmethod
    def _proposals(self) -> Iterator[Real]:
        """Gains L, first the one that is wanted and then ever more cautious ones."""

    def gain(self) -> Real:
        """The first proposal with which the controller cannot keep itself oscillating between its limits.

        A demand that is only partly cut off acts as a share of L would. If that is unstable for some share, as it
        can be when three poles move far, u may swing from limit to limit with no error at all. A controller that
        is unstable by itself cannot pass this test, and gets the gain that is wanted.
        """
        if not len(self.model.a):
            return np.zeros((0, len(self.scale)))
        proposals = self._proposals()
        wanted = next(proposals)
        if not self.is_stable(0 * wanted):
            return wanted
        return next((gain for gain in itertools.chain([wanted], proposals) if not self.swings(gain)), wanted)

    def swings(self, gain: Real) -> bool:
        """Whether some share of this gain is unstable, for one actuator or for all."""
        groups = np.unique(np.vstack([np.eye(len(self.scale)), np.ones(len(self.scale))]), axis=0)
        shares = np.multiply.outer(_SHARES, groups).reshape(-1, 1, len(self.scale))
        return not self.is_stable(gain * shares)

    def is_stable(self, gain: Real) -> bool:
        """Whether no state grows exponentially under this gain, or under any of a stack of gains."""
        poles = np.linalg.eigvals(self.model.a - gain @ self.model.c).astype(complex)
        return bool(np.all(s_plane(poles, self.model.dt).real < self.tolerance))

    @property
    def tolerance(self) -> float:
        """The fastest growth in 1/s that counts as none."""
        dt = self.model.dt
        return _GROWING * float(self.rates.min(initial=1 / dt if dt else self.rates.max(initial=1.0)))

    def resting(self, gain: Real) -> Real:
        """The state in which a discrete controller comes to rest while its actuators are held, for each e and u.

        It solves x = (A − L C) x + (B − L D) e + L u, and has the shape ``(order, n_y + n_u)``.
        """
        model = self.model
        held = model.a - gain @ model.c
        shifted = (1 + _IDLE / 1e3) * np.eye(len(held)) - held
        from_e = np.linalg.solve(shifted, model.b - gain @ model.d)
        from_u = np.linalg.solve(shifted, gain)
        # An integrator whose gain is zero at this point is not corrected, but it can hold u all the same.
        poles, modes = np.linalg.eig(held)
        idle = modes[:, np.abs(poles - 1) < _IDLE].real
        missing = np.eye(len(model.c)) - model.c @ from_u
        from_u += idle @ np.linalg.pinv(model.c @ idle / self.scale[:, None]) @ (missing / self.scale[:, None])
        return np.hstack([from_e, from_u])
