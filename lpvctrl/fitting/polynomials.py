"""Polynomials in the operating point, with only those terms that the measured points can tell apart."""

import itertools
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.common.checks import Real

#: The highest degree. It follows a tenfold change of a parameter to about 1 %.
_MOST_DEGREE = 8

#: A term, whose size is 1, must differ from those before it by this much on the points, in root mean square.
#: Otherwise it could swing freely between them.
_DISTINCT = 0.15


@final
@dataclass(frozen=True, eq=False)
class Polynomials:
    """Products of Chebyshev polynomials on the box `span` ``(n_p, 2)``, with the `powers` ``(terms, n_p)``.

    Each variable x runs from −1 to 1, and has one of the `bends`. With a bend k, the terms up to any degree span
    the polynomials of that degree divided by 1 + k·x. That denominator plays the part of a mass.
    """

    span: Real
    powers: np.ndarray
    bends: Real | float = 0.0

    @classmethod
    def on(cls, points: Real, most: int) -> "Polynomials":
        """At most `most` terms in order of degree, for `points` of shape ``(n, n_p)``."""
        span = np.column_stack([points.min(axis=0), points.max(axis=0)])
        count = points.shape[1]
        kept = [(0,) * count]
        for degree, step in itertools.product(range(_MOST_DEGREE), np.eye(count, dtype=int)):
            raised = [tuple(power + step) for power in kept if sum(power) == degree]
            for power in raised:
                if power in kept or len(kept) >= most:
                    continue
                if cls(span, np.array([*kept, power]))._last_is_distinct(points):
                    kept.append(power)
        return cls(span, np.array(kept))

    def _last_is_distinct(self, points: Real) -> bool:
        """Whether the `points` tell the last term from all sums of the others."""
        table = self(np.unique(points, axis=0))
        if len(table) < len(self.powers):
            return False
        # The last entry of R is the length of what the other columns leave unexplained of the last.
        return bool(abs(np.linalg.qr(table).R[-1, -1]) > _DISTINCT * np.sqrt(len(table)))

    @property
    def degrees(self) -> np.ndarray:
        """The degree of each term, ascending."""
        return np.asarray(self.powers.sum(axis=1))

    def lowered(self) -> "Polynomials":
        """Without the terms of the highest degree."""
        return replace(self, powers=self.powers[self.degrees < self.degrees[-1]])

    def straight_in(self, variable: int) -> "Polynomials":
        """Without the terms that are of second or higher degree in this `variable`."""
        return replace(self, powers=self.powers[self.powers[:, variable] <= 1])

    def scaled(self, points: Real) -> Real:
        """The `points` in a box from −1 to 1; a variable that never moved is 0."""
        half = (self.span[:, 1] - self.span[:, 0]) / 2
        return np.asarray((points - self.span.mean(axis=1)) / np.where(half > 0, half, np.inf))

    def __call__(self, points: Real) -> Real:
        """Each term at each point, shape ``(n, terms)``."""
        x = self.scaled(points)[:, None]
        # Outside the box the denominator is kept away from zero.
        denominator = np.maximum(1 + self.bends * x, (1 - np.abs(self.bends)) / 2)
        # Chebyshev's recurrence is T₁ = x·T₀ and Tₙ = 2x·Tₙ₋₁ − Tₙ₋₂. A bend k replaces the x of its last step
        # by (x + k)/(1 + k·x), which is larger by this much.
        excess = self.bends * (1 - x**2) / denominator
        bent = np.minimum(self.powers, 2) * excess * _chebyshev(self.powers - 1, x)
        return np.asarray((_chebyshev(self.powers, x) + bent).prod(axis=2))


def _chebyshev(degree: np.ndarray, x: Real) -> Real:
    """Tₙ(x) = cos(n·arccos x), which holds outside the box too if the angle is complex."""
    return np.asarray(np.cos(np.arccos(x.astype(complex)) * degree).real)
