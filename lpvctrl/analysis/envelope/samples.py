"""The plant's factors on a grid of frequencies and operating points, as disks."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, final

import numpy as np

from lpvctrl.analysis.closed import Partition, factor, plant_shape, response
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.common.scaling import equilibrate
from lpvctrl.estimator.disks import safe_radius

#: The fields of `Samples` that make up its disks.
DISKS = ("centre", "error", "noise", "reserve")


@final
@dataclass(frozen=True, eq=False)
class Samples:
    """Arrays of shape ``(n_y, n_u + n_y, n, n_omega)`` for the entries of [N_G, D_G].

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
    outer
        If these are the inner loop of a general plant, the samples of all of it.
    """

    omega: Real
    points: Real
    measured: Flags
    centre: Complex
    error: Real
    noise: Real
    reserve: Real
    outer: "Samples | None" = field(default=None, kw_only=True)

    @classmethod
    def exactly(cls, omega: Real, points: Real, centre: Complex, *, measured: bool) -> "Samples":
        """Samples without radii."""
        zero = np.broadcast_to(0.0, centre.shape)
        return cls(omega, points, np.full(len(omega), measured), centre, zero, zero, zero)

    @property
    def whole(self) -> "Samples":
        """The samples of every signal. A radius for a channel has their shape."""
        return self.outer or self

    def inner(self, shape: tuple[int, int]) -> "Samples":
        """The loop round so many of the last outputs and inputs, of factors in triangular form."""
        if shape == self.shape:
            return self
        disks = {name: Partition.of(getattr(self, name), shape).loop for name in DISKS}
        return Samples(self.omega, self.points, self.measured, outer=self, **disks)

    def replaced(self, **arrays: Any) -> "Samples":
        """The samples with other `arrays`, which have the shape of the `whole`."""
        return replace(self.whole, **arrays).inner(self.shape)

    @cached_property
    def size(self) -> Real:
        """The moduli of the centres."""
        return np.abs(self.centre)

    @property
    def shape(self) -> tuple[int, int]:
        """The plant's outputs and inputs."""
        return plant_shape(self.centre)

    @cached_property
    def units(self) -> Real:
        """A size for each entry, shape ``(n_y, n_u + n_y, 1, 1)``, in which all signals weigh about the same."""
        rows, columns = equilibrate(self.size[:, : self.shape[1]].mean(axis=(2, 3)))
        return np.asarray(rows * np.hstack([columns, 1 / rows.T]))[..., None, None]

    @cached_property
    def scale(self) -> Real:
        """What an entry's changes are measured against: the largest entry in its row of its factor.

        So a coupling that is absent, and whose estimate is all noise, does not count as unknown.
        """
        if self.shape == (1, 1):
            return self.size
        relative = self.size / self.units
        for part in (relative[:, factor(which, self.shape)] for which in (0, 1)):
            part[:] = part.max(axis=1, keepdims=True)
        return relative * self.units

    def share(self, radius: Real) -> Real:
        """The share of its size by which `radius` can change the plant, shape ``(n, n_omega)``."""
        relative = radius / (self.scale + TINY)
        n_g, d_g = (relative[:, factor(which, self.shape)].max(axis=(0, 1)) for which in (0, 1))
        return np.asarray(n_g + d_g)

    @cached_property
    def uncertainty(self) -> Real:
        """The `share` of the error and one standard deviation."""
        own = self.share(self.error + self.noise)
        return own if self.outer is None else np.maximum(own, self.outer.uncertainty)

    @cached_property
    def outline(self) -> "Samples":
        """A single loop whose gain rises and falls as the plant's does; a single loop is its own."""
        if self.shape == (1, 1):
            return self
        gain = stacks.frobenius(response(self.centre / self.units))
        return self.as_single_loop(gain, gain * self.share(self.error), gain * self.share(self.noise))

    def as_single_loop(self, gain: Real, error: Real, noise: Real) -> "Samples":
        """A single loop on the same grid, whose N_G is this `gain` with these radii and whose D_G is exactly 1."""
        zero = np.zeros(gain.shape)
        disks = np.array([[[gain, zero + 1]], [[error, zero]], [[noise, zero]], [[zero, zero]]])
        return Samples(self.omega, self.points, self.measured, *disks)

    @cached_property
    def kept(self) -> dict[object, Any]:
        """A place for what every design evaluates again on this grid, such as each channel's weights."""
        return {}

    def stability_radius(self) -> Real:
        """How far the true factors may lie from the centre without making a stable verdict wrong."""
        return safe_radius(self.error, self.noise) + self.reserve

    def steps(self) -> Real:
        """For each plant and interval, the largest relative change of any entry; at most 2."""
        size = np.maximum(self.scale, self.noise)
        change = 2 * np.abs(np.diff(self.centre)) / (size[..., 1:] + size[..., :-1] + TINY)
        return np.asarray(np.maximum(change.max(axis=(0, 1)), self.outer.steps() if self.outer else 0.0))

    def take(self, columns: Index | Flags, rows: Index | slice = slice(None)) -> "Samples":
        """Some of the frequencies and plants."""
        if self.outer is not None:
            return self.outer.take(columns, rows).inner(self.shape)
        disks = {name: getattr(self, name)[:, :, rows][..., columns] for name in DISKS}
        return Samples(self.omega[columns], self.points[rows], self.measured[columns], **disks)

    def merged(self, other: "Samples") -> "Samples":
        """Both sets of frequencies, in ascending order."""
        if self.outer is not None:
            return self.outer.merged(other.whole).inner(self.shape)
        order = np.argsort(np.concatenate([self.omega, other.omega]), kind="stable")
        both = {
            name: np.concatenate([getattr(self, name), getattr(other, name)], axis=-1).take(order, axis=-1)
            for name in ("omega", "measured", *DISKS)
        }
        return Samples(points=self.points, outer=None, **both)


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
