"""The p-norm that stands for the largest of many terms, and how it changes with θ."""

import itertools
import math
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.closed import Closed, Part
from lpvctrl.analysis.measures.measure import Placed
from lpvctrl.common.checks import TINY, Index, Real

#: A term under exp(−this) of the largest is left out of a norm.
_REACH = 20.0


@final
@dataclass(frozen=True, eq=False)
class Norm:
    """The logarithm of a p-norm, its largest term, the `terms` that count in it, and their shares.

    The `ratios` are all terms of the measures in turn, and `ends` says where those of each measure end. The
    `loops` are those at the sites of each measure.
    """

    log: float
    top: float
    terms: Index
    weights: Real
    power: float
    ratios: Real
    ends: list[int]
    loops: list[Part]

    @classmethod
    def of(cls, measures: list[Placed], loop: Closed, power: float, beside: float = 0.0) -> "Norm":
        """The norm of all terms of the `measures`, without those that vanish `beside` a term of that size."""
        loops = [Part(loop, sites) for sites, _ in measures]
        parts = [placed.measure.terms_of_norm(own, power) for placed, own in zip(measures, loops, strict=True)]
        ratios = np.concatenate([*parts, [0.0]])
        top = float(ratios.max()) + TINY
        terms = (ratios >= max(top, beside) * math.exp(-_REACH / power)).nonzero()[0]
        weights = np.exp(power * np.log(ratios[terms] / top))
        total = max(weights.sum(), 1.0)
        ends = list(itertools.accumulate(map(len, parts)))
        return cls(
            math.log(top) + math.log(total) / power, top, terms, weights / total, power, ratios, ends, loops
        )


@final
@dataclass(frozen=True, eq=False)
class Expansion:
    """A function of the logarithm of a `norm`, to second order round one θ and along some `directions`.

    With the slope g of each log t and its weight w, the logarithm has the gradient ḡ = Σ w g and the Hessian
    Σ w [d²(t²)/(2t²) − 2 g gᵀ + p (g − ḡ)(g − ḡ)ᵀ].

    Attributes
    ----------
    terms, weights, slopes
        A sample of the terms, with the w and the g of each. The slopes are by θ itself.
    stiffness
        The factor of each (g − ḡ)(g − ḡ)ᵀ in the Hessian.
    curvature
        The sum of w·d²(t²)/(2t²), along the directions.
    slope, bend
        The first two derivatives of the function.
    """

    norm: Norm
    directions: Real
    terms: Index
    weights: Real
    slopes: Real
    stiffness: Real
    curvature: Real
    slope: float = 1.0
    bend: float = 0.0

    def derivatives(self) -> tuple[Real, Real]:
        """The gradient and the Hessian along the directions."""
        slopes = self.slopes @ self.directions
        mean = self.weights @ slopes
        slopes -= mean
        square = np.outer(mean, mean)
        hessian = self.curvature + (slopes.T * self.stiffness) @ slopes - 2 * square
        return self.slope * mean, self.slope * hessian + self.bend * square

    def pull(self, change: Real, reached: Norm) -> Real:
        """The gradient by θ that arises where the terms `reached` after a `change` of θ leave their tangents.

        With each such departure e of a log t, that of the logarithm is Σ stiffness·(e − ē)(g − ḡ).
        """
        rises = np.log((reached.ratios[self.terms] + TINY) / self.norm.ratios[self.terms])
        departures = rises - self.slopes @ change
        mean = self.weights @ departures
        forces = self.slope * self.stiffness * (departures - mean)
        forces += (self.bend * mean - forces.sum()) * self.weights
        return np.asarray(forces @ self.slopes)
