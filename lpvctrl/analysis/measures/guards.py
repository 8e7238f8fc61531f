"""Measures that keep a loop stable while they stay below 1."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.closed import Closed, Part
from lpvctrl.analysis.measures.measure import Derivatives, Measure, Weighed, signs
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Index, Real

#: The search does not feel a spread below this.
_SMALL_SPREAD = 0.5


@final
@dataclass(frozen=True, eq=False)
class Spread(Measure):
    """How much of the way to a singular D the disks of this `radius` can cover; without disks, none."""

    radius: Real | None = None

    def ratio(self, loop: Closed) -> Real:
        return np.zeros(loop.distance.shape) if self.radius is None else loop.spread(self.radius)

    def terms(self, loop: Closed) -> Real:
        if self.radius is None or loop.shape == (1, 1):
            return self.ratio(loop)
        coupling = stacks.product(self.radius, loop.x_size)
        spread = coupling.sum(axis=1).max(axis=0)  # This upper bound is enough where it is small.
        large = spread > _SMALL_SPREAD
        if large.any():
            spread[large] = stacks.perron(coupling[..., large])[0]
        return np.asarray(spread)

    def derivatives(self, loop: Closed, wanted: Weighed) -> Derivatives:
        assert self.radius is not None
        part = Part(loop, wanted.terms)
        radius = self.radius[..., wanted.terms]
        spread, by_coupling = stacks.perron(stacks.product(radius, part.x_size))
        by_x = stacks.product(radius.swapaxes(0, 1), by_coupling) * signs(part.x)
        return Derivatives(wanted.terms[:, None], part.by_factors(by_x) / (spread + TINY))

    @property
    def kind(self) -> Hashable:
        return Spread


@final
@dataclass(frozen=True, eq=False)
class Roughness(Measure):
    """The relative change of det D from each of the sites `left` to the next, over its `limit`.

    A large change is a closed-loop pole that hides from the grid.
    """

    left: Index
    limit: Real
    radius: None = None

    def ratio(self, loop: Closed) -> Real:
        change = np.abs(loop.characteristic[1:] - loop.characteristic[:-1])
        size = np.sqrt(loop.distance[1:] * loop.distance[:-1]) + TINY
        return np.asarray((change / size)[self.left] / self.limit)

    def derivatives(self, loop: Closed, wanted: Weighed) -> Derivatives:
        sites = self.left[wanted.terms, None] + np.arange(2)
        part = Part(loop, sites.ravel())
        values = loop.characteristic[sites]
        exponents = values * [-1, 1] / (values[:, 1:] - values[:, :1] + TINY) - 0.5
        return Derivatives(sites, part.log_slopes * exponents.ravel())
