"""Piecewise polynomials over the operating range, given by their values at nodes."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import final

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from lpvctrl.common.checks import Real
from lpvctrl.controller.scheduling import SchedulingBasis
from lpvctrl.controller.span import kinks, lattice


@final
@dataclass(frozen=True, eq=False)
class Pieces:
    """Between the `knots` of each variable lies a polynomial of this `degree`. Beyond them the value is held.

    A piece has degree + 1 nodes at Chebyshev's extreme points, and shares its ends with its neighbours. A table
    has one row for each node of the grid of all variables, the last running fastest.
    """

    knots: tuple[Real, ...]
    degree: int

    @classmethod
    def over(cls, span: Real, scheduling: SchedulingBasis, degree: int) -> "Pieces":
        """One piece over each variable's `span`, or one between each two knots of the scheduling."""
        return cls(tuple(kinks(scheduling, span)), degree)

    @cached_property
    def axes(self) -> list[Real]:
        """The nodes of each variable."""
        shares = (1 + chebpts2(self.degree + 1)[:-1]) / 2
        return [np.append(own[:-1, None] + np.diff(own)[:, None] * shares, own[-1]) for own in self.knots]

    @cached_property
    def nodes(self) -> Real:
        """All nodes, shape ``(n, n_p)``."""
        return lattice(self.axes)

    @cached_property
    def to_series(self) -> Real:
        """From the values at a piece's nodes to its coefficients of the Chebyshev polynomials."""
        return np.linalg.inv(chebvander(chebpts2(self.degree + 1), self.degree)).astype(float)

    def weights(self, points: Real) -> Real:
        """The share of each node in the value at each of the `points`, shape ``(n, nodes)``."""
        shares = [self._along(own, column) for own, column in zip(self.knots, points.T, strict=True)]
        return reduce(lambda slow, fast: (slow[:, :, None] * fast[:, None]).reshape(len(points), -1), shares)

    def _along(self, knots: Real, values: Real) -> Real:
        if len(knots) == 1:
            return np.ones((len(values), 1))
        position = np.interp(values, knots, np.arange(len(knots)))
        piece = np.minimum(position.astype(int), len(knots) - 2)[:, None]
        orders = np.arange(self.degree + 1)
        series = np.cos(orders * np.arccos(2 * (position[:, None] - piece) - 1))
        shares = np.zeros((len(values), (len(knots) - 1) * self.degree + 1))
        np.put_along_axis(shares, piece * self.degree + orders, series @ self.to_series, axis=1)
        return shares
