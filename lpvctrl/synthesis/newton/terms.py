"""The terms of a soft maximum: ratios whose logarithms have a gradient and a Hessian."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import final

import numpy as np

from lpvctrl.analysis.closed import Closed, Part
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.synthesis.unknowns import Regressors


@final
class Steps:
    """The `directions` of θ (columns) along which derivatives are taken."""

    def __init__(self, regressors: Regressors, directions: Real) -> None:
        self.regressors, self.directions = regressors, directions

    def __call__(self, sites: Index) -> Complex:
        """The change of [N_K; D_K], shape ``(n_u + n_y, n_y, directions, sites)``."""
        return self.regressors.take(sites).along(self.directions)

    def linear(self, regressors: Regressors, weights: Complex) -> Complex:
        """Σ `weights`∘dZ at the sites of `regressors`, shape ``(len(weights), directions, sites)``."""
        return np.asarray(self.directions.T @ regressors.linear(weights).view(float)).view(complex)


class Terms(ABC):
    """A list of `count` ratios, each a function of the loop at the sites of a descent."""

    count: int

    @abstractmethod
    def ratios(self, loop: Closed) -> Real:
        """All the ratios."""

    @abstractmethod
    def derivatives(
        self, loop: Closed, steps: Steps, terms: Index, weights: Real, power: float
    ) -> tuple[Real, Real | float]:
        """For the logarithms of some `terms` in a norm of this `power`: gradients, and Σ `weights`·Hessian."""


def sampled(chance: Real, count: int) -> tuple[Index, Real]:
    """About `count` evenly drawn entries, each with its `chance`, and for how many entries each stands."""
    chance = chance * (count / chance.sum())
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
    return kept, 1 / np.minimum(chance[kept], 1)


def outer(a: Complex, b: Complex) -> Real:
    """Re Σ a conj(b) over all axes but that of the directions, which is the last but one."""
    a, b = (np.ascontiguousarray(part).view(float).reshape(-1, a.shape[-2], 2 * a.shape[-1]) for part in (a, b))
    return np.asarray((a @ b.swapaxes(1, 2)).sum(axis=0))


@final
class Roughness(Terms):
    """The relative change of det D from each of the sites `left` to the next, over its `limit`."""

    def __init__(self, left: Index, limit: Real, distance: Callable[[Closed], Real]) -> None:
        self._left, self._limit, self._distance, self.count = left, limit, distance, len(left)

    def ratios(self, loop: Closed) -> Real:
        values, size = loop.characteristic, self._distance(loop)
        change = np.abs(values[1:] - values[:-1]) / (np.sqrt(size[1:] * size[:-1]) + TINY)
        return np.asarray(change[self._left] / self._limit)

    def derivatives(
        self, loop: Closed, steps: Steps, terms: Index, weights: Real, power: float
    ) -> tuple[Real, float]:
        sites = np.concatenate([self._left[terms], self._left[terms] + 1])
        part = Part(loop, sites)
        weights_of_log = stacks.product(part.inverse, part.plant).swapaxes(0, 1)
        relative = steps.linear(steps.regressors.take(sites), weights_of_log[None])[0].T
        (first, second), (start, end) = np.split(relative, 2), np.split(loop.characteristic[sites, None], 2)
        return ((second * end - first * start) / (end - start + TINY) - (first + second) / 2).real, 0.0
