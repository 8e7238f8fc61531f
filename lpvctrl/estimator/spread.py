"""Noise that follows the size of the response, and so cannot be known before the response is.

A high line has much noise only if the response is high there. A fit that calls the response low must answer for
that line with the small noise of a low response. Otherwise a flat fit could excuse a whole resonance as noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Complex, Real

#: The largest share of the response that noise is taken to follow. Noise beyond that has a source of its own.
MOST_SHARE = 0.5


@final
@dataclass(frozen=True, eq=False)
class LineSpread:
    """The standard deviation √(steady² + (share·|G|)²) of each line. The lines show |G| to be about `size`."""

    steady: Real
    share: Real
    size: Real

    @classmethod
    def of(cls, std: Real, usual: Real, size: Real) -> "LineSpread":
        """Put down to the response whatever part of `std` stands above the `usual` level round each line."""
        excess = np.sqrt(np.maximum(std**2 - usual**2, 0))
        following = np.minimum(excess, MOST_SHARE * size)
        return cls(np.sqrt(std**2 - following**2), following / size, size)

    def select(self, part: Callable[[Real], Real]) -> "LineSpread":
        """The spread of the lines that `part` takes from an array."""
        return LineSpread(part(self.steady), part(self.share), part(self.size))

    def std(self, response: Complex | Real) -> Real:
        """The standard deviations if this is the true response."""
        return np.asarray(np.sqrt(self.steady**2 + (self.share * np.abs(response)) ** 2))

    def residual(self, values: Complex, fit: Complex) -> Complex:
        """What a fit leaves of the lines, in standard deviations. Only a size that both show earns more noise."""
        return np.asarray((values - fit) / self.std(np.minimum(np.abs(fit), self.size)))
