"""A second estimate of the factors at low frequencies, from the inverse of a square plant.

Where the gain is high, G⁻¹ is a plain curve, such as that of a mass with friction. The factors also hold the poles
of the experiment's loop, which a few noisy lines cannot follow, let alone extrapolate. But any invertible C makes
C·[I, G⁻¹] the same plant, so only G⁻¹ needs disks. A C near N_G keeps the count of unstable poles.
"""

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.envelope.samples import DISKS, Samples
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Real
from lpvctrl.estimator.disks import safe_radius
from lpvctrl.estimator.estimate import Estimate

#: The experiment's loop crosses over where D_G rises past this share of its final value.
_CROSSOVER = 0.7

#: G⁻¹ is fitted up to so many crossovers, and on enough lines to find their noise. It serves on the lower half.
_REACH = 8.0
_FEWEST = 100

#: Where the first estimate is looked at below the band, in shares of the lowest line.
_PROBES = np.array([0.2, 0.5, 0.8])

#: If its radii are under this share of the factors, a second estimate is not worth its time.
_SURE = 0.02

#: One disturbance moves both factors, so their std overstates that of G⁻¹ by up to this. Scatter tells the rest.
_OVERSTATED = 3.0

#: The second estimate counts alone up to disks of so many times the first's, and not at all from the next figure.
#: It is favoured, since a fit that cannot follow the factors on their first lines also understates its error.
_FAVOURED = (1.5, 3.0)

#: The second estimate counts in full while N_G is within this share of C, and not at all from the second on.
_NEAR = 0.6
_SINGULAR = 0.9


@final
@dataclass(frozen=True, eq=False)
class Inverse:
    """The estimates of G⁻¹ and of C⁻¹ ≈ N_G⁻¹, which serve below the frequency `top`."""

    plant: Estimate
    common: Estimate
    top: float

    @staticmethod
    def band(lines: Samples, rises: bool) -> int:
        """On how many of the `lines` G⁻¹ is to be fitted; none unless it exists and the gain starts high.

        In a matrix it is enough that an entry `rises` below the band, since no disk bounds that entry there.
        """
        outputs, inputs = lines.shape
        if outputs != inputs or lines.omega[0] == 0:
            return 0
        crossed = np.abs(stacks.determinant(lines.centre[:, inputs:])) >= _CROSSOVER**outputs
        line = crossed.argmax(axis=-1).max()
        count = max(int(np.searchsorted(lines.omega, _REACH * lines.omega[line])), _FEWEST)
        return min(count, len(lines.omega)) if line or (rises and outputs > 1) else 0

    @staticmethod
    def probes(omega: Real) -> Real:
        """The frequencies at which `is_needed` looks, for a band with the lines `omega`."""
        return np.concatenate([_PROBES * omega[0], omega[: len(omega) // 2]])

    @staticmethod
    def is_needed(first: Samples) -> bool:
        """Whether the `first` estimate, at the `probes`, leaves any doubt."""
        scale = first.scale[..., np.maximum(np.arange(len(first.omega)), len(_PROBES))]  # D_G may vanish below
        return bool(np.any(first.stability_radius() > _SURE * scale))

    @classmethod
    def of(cls, lines: Samples, std: Real, systematic: Real, dt: float, integrators: int) -> "Inverse":
        """From the factors on these `lines`, with their stated `std` and its `systematic` part."""
        std = np.hypot(std / _OVERSTATED, systematic)
        n_g, d_g = np.hsplit(lines.centre, 2)
        n_std, d_std = np.hsplit(std, 2)
        inverse = stacks.inverse(n_g)
        plant = stacks.product(inverse, d_g)
        gains = stacks.squared(inverse)
        of_plant = stacks.product(gains, d_std**2 + stacks.product(n_std**2, stacks.squared(plant)))
        of_inverse = stacks.product(gains, n_std**2, gains)
        return cls(
            Estimate(lines.omega, plant, np.sqrt(of_plant), dt, stable=False, orders=integrators),
            Estimate(lines.omega, inverse, np.sqrt(of_inverse), dt, stable=False, leaks=False),
            lines.omega[len(lines.omega) // 2],
        )

    def sharpen(self, first: Samples) -> None:
        """Move the `first` estimate towards the second, in place, unless that has far larger disks.

        A weighted mean of both is again the plant times an invertible factor, within the mean of their disks.
        """
        some = first.omega < self.top
        if not some.any():
            return
        own = first.take(some)
        second, distance = self._second(own)
        old = own.share(own.stability_radius())
        new = own.share(second.stability_radius())
        weight = np.interp(new / (old + TINY), _FAVOURED, [1, 0]) * (old > 0)
        weight *= np.interp(distance, [_NEAR, _SINGULAR], [1, 0]) * np.minimum(2 - 2 * own.omega / self.top, 1)
        for name in DISKS:
            getattr(first, name)[..., some] = (1 - weight) * getattr(own, name) + weight * getattr(second, name)

    def _second(self, like: Samples) -> tuple[Samples, Real]:
        """C·[I, G⁻¹] on the same grid, and the share of C by which N_G may differ from it."""
        plant = self.plant.at(like.omega)
        inverse = self.common.at(like.omega)
        common = stacks.inverse(inverse.centre)
        size = np.abs(common)
        none = np.zeros(common.shape)
        radius = inverse.plain(safe_radius(inverse.error, inverse.noise))
        second = replace(
            like,
            centre=np.hstack([common, stacks.product(common, plant.centre)]),
            error=np.hstack([none, stacks.product(size, plant.plain(plant.error))]),
            noise=np.hstack([none, np.sqrt(stacks.product(size**2, plant.plain(plant.noise) ** 2))]),
            reserve=np.hstack([none, stacks.product(size, plant.plain(plant.reserve))]),
        )
        distance = stacks.perron(stacks.product(size, radius))[0]
        return second, np.where(stacks.determinant(common) == 0, np.inf, distance)
