"""The plant's factors on a grid of frequencies and operating points, as disks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Index, Real
from lpvctrl.data.estimator.rational import TINY
from lpvctrl.data.estimator.tails import SIGMAS

_ALONG_FREQUENCY = ("omega", "measured", "centre", "error", "noise", "reserve")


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
        How far the form of the estimate may be off.
    noise
        The standard deviation of the centre.
    reserve
        A further radius that only stability must withstand.
    """

    omega: Real
    points: Real
    measured: Flags
    centre: Complex
    error: Real
    noise: Real
    reserve: Real

    @classmethod
    def exactly(cls, omega: Real, points: Real, centre: Complex, *, measured: bool) -> "Samples":
        """Samples without radii."""
        zero = np.broadcast_to(0.0, centre.shape)
        return cls(omega, points, np.full(len(omega), measured), centre, zero, zero, zero)

    @cached_property
    def size(self) -> Real:
        """The moduli of the centres."""
        return np.abs(self.centre)

    @cached_property
    def weights(self) -> dict[object, list[Real]]:
        """A place to keep each channel's weights on this grid, which every design evaluates again."""
        return {}

    def stability_radius(self) -> Real:
        """How far the true factors may lie from the centre without making a stable verdict wrong."""
        return 2 * self.error + SIGMAS * self.noise + self.reserve

    def steps(self) -> Real:
        """For each plant and interval, the larger relative change of the two factors; at most 2."""
        size = np.maximum(self.size, self.noise)
        return np.asarray((2 * np.abs(np.diff(self.centre)) / (size[..., 1:] + size[..., :-1] + TINY)).max(axis=0))

    def take(self, columns: Index | Flags, rows: Index | slice = slice(None)) -> "Samples":
        """Some of the frequencies and plants."""
        disks = {name: getattr(self, name)[:, rows][..., columns] for name in _ALONG_FREQUENCY[2:]}
        return Samples(self.omega[columns], self.points[rows], self.measured[columns], **disks)

    def merged(self, other: "Samples") -> "Samples":
        """Both sets of frequencies, in ascending order."""
        order = np.argsort(np.concatenate([self.omega, other.omega]), kind="stable")
        both = {name: np.concatenate([getattr(self, name), getattr(other, name)], -1) for name in _ALONG_FREQUENCY}
        return replace(self, **{name: values.take(order, -1) for name, values in both.items()})


def spaced(steps: Real) -> Flags:
    """The ends of a grid, and one point each time that the `steps` between neighbours add up to 1."""
    keep = np.concatenate([[True], np.diff(np.floor(np.cumsum(steps)), prepend=0) > 0])
    keep[:-1] |= steps >= 1
    keep[-1] = True
    return keep


class Source(Protocol):
    """Something that can be sampled at any frequencies."""

    def at(self, omega: Real) -> Samples:
        """The samples at the ascending frequencies `omega`."""
