"""The states that a controller keeps while p moves.

Its structure defines states x. Any z = T(p) x gives the same frozen responses, but keeping z from one sample to
the next is not the same as keeping x. An integrator before or after the scheduled filters, and a scheduled gain at
the input or at the output, are all such a choice of T.
"""

import math
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Immutable, Real, finite_array, format_point, whole_number
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.pieces import Pieces
from lpvctrl.errors import DataError

#: The highest degree of T between two knots.
_MOST_DEGREE = 64


@final
class KeptStates(Immutable):
    """T(p) as ratios of polynomials between knots, held beyond the ends; see `LPVController.with_states`.

    Attributes
    ----------
    knots : tuple of ndarray
        The ascending values of each scheduling variable.
    degree : int
    table : ndarray, shape (nodes, order, order)
        T at each node.
    divisors : ndarray, shape (nodes,)
        The common denominator d of T at each node. The polynomials are d and d·T.
    """

    def __init__(self, knots: Any, table: ArrayLike, degree: int, divisors: ArrayLike | None) -> None:
        self.knots = _axes(knots)
        self.degree = whole_number(degree, "degree", 1)
        if self.degree > _MOST_DEGREE:
            raise DataError(f"The degree of T must be at most {_MOST_DEGREE}; got {degree}. Use more knots.")
        self.pieces = Pieces(self.knots, self.degree)
        self.table: Real = finite_array(table, "The table of T")
        count = math.prod(map(len, self.pieces.axes))
        if self.table.ndim != 3 or len(self.table) != count or self.table.shape[1] != self.table.shape[2]:
            raise DataError(
                f"The table of T has shape {self.table.shape}. Give one square matrix for each of the {count} "
                "node(s) that the knots and the degree have."
            )
        self.divisors: Real = finite_array(np.ones(count) if divisors is None else divisors, "divisors")
        if self.divisors.shape != (count,) or self.divisors.min() <= 0:
            raise DataError(f"divisors must hold a number above 0 for each of the {count} node(s). Correct them.")
        #: The values of the polynomials at each node: d·T row by row, and then d.
        self.polynomials = self.divisors[:, None] * np.column_stack(
            [self.table.reshape(count, -1), np.ones(count)]
        )
        self._require_invertible()

    def _require_invertible(self) -> None:
        """From T₀ to its neighbour T₁, the line passes a singular matrix only if T₁T₀⁻¹ has an eigenvalue ≤ 0."""
        singular = np.linalg.slogdet(self.table).sign == 0
        index = np.arange(len(self.table)).reshape([len(axis) for axis in self.pieces.axes])
        for axis in range(0 if singular.any() else index.ndim):
            lower = np.delete(index, -1, axis).ravel()
            upper = np.delete(index, 0, axis).ravel()
            steps = np.linalg.solve(self.table[lower].mT, self.table[upper].mT)
            singular[lower] |= (np.linalg.eigvals(steps).real <= 0).any(axis=1)
        if singular.any():
            raise DataError(
                f"T is singular at {format_point(self.pieces.nodes[singular.argmax()])}, or turns by a right "
                "angle or more from there to the next node. Give invertible matrices at closer nodes."
            )

    def at(self, point: Real) -> Real:
        """T at a point of shape ``(n_p,)``."""
        values = self.pieces.weights(point[None])[0].dot(self.polynomials)
        return np.asarray(values[:-1].reshape(self.table.shape[1:]) / values[-1])

    def applied(self, model: Matrices, point: Real) -> Matrices:
        """`model`, which is in the structure's states, in the kept ones."""
        to_kept = self.at(point)
        to_own = np.linalg.inv(to_kept)
        # The identity is kept out of the products, so that a pole near z = 1 keeps its digits.
        held = np.eye(len(to_kept)) * bool(model.dt)
        a = held + to_kept @ (model.a - held) @ to_own
        return Matrices(a, to_kept @ model.b, model.c @ to_own, model.d, model.dt)

    def __repr__(self) -> str:
        return f"KeptStates(<{len(self.table)} nodes, order {self.table.shape[1]}>)"


def _axes(knots: Any) -> tuple[Real, ...]:
    """The knots of each variable, from one list or from a list of lists."""
    is_nested = isinstance(knots, list | tuple | np.ndarray) and np.ndim(knots[:1]) > 1
    axes = tuple(finite_array(axis, "knots") for axis in (knots if is_nested else [knots]))
    for axis in axes:
        if axis.ndim != 1 or not axis.size or np.any(np.diff(axis) <= 0):
            raise DataError(f"knots must be strictly ascending values for each variable; got {axis.tolist()}.")
    return axes
