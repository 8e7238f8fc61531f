"""The plant's factors on a grid of frequencies and operating points, as disks."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from lpvctrl._checks import Complex, Flags, Real
from lpvctrl.analysis.envelope.noise import SIGMAS


@dataclass(frozen=True, eq=False)
class Samples:
    """Arrays of shape ``(2, n, n_omega)``, N_G before D_G.

    Attributes
    ----------
    measured
        Which frequencies are lines of the data.
    centre
        The best estimate.
    error
        How far interpolation or extrapolation may be off; zero on measured lines.
    noise
        The standard deviation of the centre, stated or estimated.
    reserve
        A further radius that only stability must withstand.
    disk
        The radius of the user's confidence disk.
    """

    omega: Real
    points: Real
    measured: Flags
    centre: Complex
    error: Real
    noise: Real
    reserve: Real
    disk: Real

    def stability_radius(self) -> Real:
        """How far the true factors may lie from the centre without making a stable verdict wrong."""
        return 2 * self.error + self.reserve + np.maximum(SIGMAS * self.noise, self.disk)

    def merged(self, other: "Samples") -> "Samples":
        """Both sets of frequencies, in ascending order."""
        order = np.argsort(np.concatenate([self.omega, other.omega]), kind="stable")
        names = ("omega", "measured", "centre", "error", "noise", "reserve", "disk")
        joined = {n: np.concatenate([getattr(self, n), getattr(other, n)], axis=-1).take(order, -1) for n in names}
        return replace(self, **joined)


class Source(Protocol):
    """Something that can be sampled at any frequencies."""

    def at(self, omega: Real) -> Samples:
        """The samples at the ascending frequencies `omega`."""
