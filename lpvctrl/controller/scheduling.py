"""The functions ψ_ℓ(p) through which the coefficients depend on the operating point."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Immutable, Real, finite_array, operating_points, user_point, whole_number
from lpvctrl.errors import DataError


class SchedulingBasis(ABC):
    """Functions ψ_1…ψ_m of the operating point, with ψ_1 = 1.

    A subclass writes `evaluate`; `check_scheduling` tests it.
    """

    @abstractmethod
    def evaluate(self, points: Real) -> Real:
        """Map points of shape ``(n, n_p)`` to values of shape ``(n, m)`` whose first column is 1."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def schedule(scheduling: SchedulingBasis, points: ArrayLike) -> Real:
    """Call `scheduling.evaluate` and hold it to its contract."""
    where = operating_points(points)
    name = f"{type(scheduling).__name__}.evaluate(points)"
    values = finite_array(scheduling.evaluate(where.copy()), name)
    if values.ndim != 2 or len(values) != len(where) or values.shape[1] == 0:
        raise DataError(
            f"{name} returned shape {values.shape} for {len(where)} point(s); it must return shape "
            f"({len(where)}, m), one row a point."
        )
    if np.abs(values[:, 0] - 1).max() > 1e-12:
        raise DataError(f"The first column of {name} must be 1. Put a column of ones in front.")
    return values


@final
class ConstantScheduling(SchedulingBasis):
    """No dependence on the operating point: one fixed controller for all points."""

    def evaluate(self, points: ArrayLike) -> Real:
        return np.ones((len(operating_points(points)), 1))


@final
class AffineScheduling(SchedulingBasis):
    """ψ = (1, p_1, …, p_np)."""

    def evaluate(self, points: ArrayLike) -> Real:
        where = operating_points(points)
        return np.hstack([np.ones((len(where), 1)), where])


@final
class PolynomialScheduling(Immutable, SchedulingBasis):
    """All monomials up to a total degree: 1, p, p², … or, for two variables, 1, p_1, p_2, p_1², p_1 p_2, ….

    Parameters
    ----------
    degree : int
        The highest total degree.
    center : float or array_like of shape (n_p,), optional
        Subtracted from p first. It saves digits when the range of p is narrow and far from zero.
    """

    def __init__(self, degree: int, *, center: ArrayLike = 0.0) -> None:
        self.degree = whole_number(degree, "degree")
        self.center: Real = finite_array(center, "center").reshape(-1)

    def monomials(self, n_p: int) -> list[tuple[int, ...]]:
        """For each function, the indices of the variables that it multiplies."""
        degrees = range(self.degree + 1)
        return [term for k in degrees for term in itertools.combinations_with_replacement(range(n_p), k)]

    def evaluate(self, points: ArrayLike) -> Real:
        where = operating_points(points)
        if len(self.center) not in (1, where.shape[1]):
            raise DataError(f"center has {len(self.center)} entries for {where.shape[1]} variable(s).")
        shifted = where - self.center
        return np.column_stack([shifted[:, list(t)].prod(axis=1) for t in self.monomials(where.shape[1])])

    def __repr__(self) -> str:
        center = f", center={self.center.tolist()}" if self.center.any() else ""
        return f"PolynomialScheduling({self.degree}{center})"


@final
class PiecewiseLinearScheduling(Immutable, SchedulingBasis):
    """A look-up table with linear interpolation, held constant beyond its ends.

    ψ_1 = 1 and every other ψ_ℓ is the hat function of one knot. So the first row of a coefficient table
    is its value at the first knot, and the other rows are the differences from that.

    Parameters
    ----------
    knots : array_like, or one array_like a scheduling variable
        Ascending breakpoints. Several variables span a grid, the last one running fastest.

    Attributes
    ----------
    knots : tuple of ndarray
        The breakpoints of each variable.
    """

    def __init__(self, knots: Any) -> None:
        items = list(knots) if isinstance(knots, Iterable) else [knots]
        per_variable = items if items and all(np.size(item) > 1 for item in items) else [items]
        self.knots: tuple[Real, ...] = tuple(finite_array(k, "knots").reshape(-1) for k in per_variable)
        for axis in self.knots:
            if len(axis) < 2 or np.any(np.diff(axis) <= 0):
                raise DataError(f"knots must be two or more strictly ascending values; got {axis.tolist()}.")

    def evaluate(self, points: ArrayLike) -> Real:
        where = operating_points(points)
        if where.shape[1] != len(self.knots):
            raise DataError(
                f"The knots cover {len(self.knots)} scheduling variable(s) but the points have "
                f"{where.shape[1]}. Give one list of knots a variable."
            )
        values = np.ones((len(where), 1))
        for axis, column in zip(self.knots, where.T, strict=True):
            hats = np.column_stack([np.interp(column, axis, unit) for unit in np.eye(len(axis))])
            values = (values[:, :, None] * hats[:, None, :]).reshape(len(where), -1)
        values[:, 0] = 1.0
        return values

    def __repr__(self) -> str:
        knots = [axis.tolist() for axis in self.knots]
        return f"PiecewiseLinearScheduling({knots[0] if len(knots) == 1 else knots})"


@final
class FunctionScheduling(Immutable, SchedulingBasis):
    """ψ = (1, f_1(p), f_2(p), …), for rational, trigonometric or any other dependence.

    Parameters
    ----------
    functions : sequence of callable
        Each maps one operating point (a float, or an array for several variables) to a number. The
        constant is added for you.
    """

    def __init__(self, functions: Iterable[Callable[[Any], float]]) -> None:
        self.functions = tuple(functions) if isinstance(functions, Iterable) else (functions,)
        if not self.functions or not all(map(callable, self.functions)):
            raise DataError(f"functions must be a list of functions of p, such as [np.sin]; got {functions!r}.")

    def evaluate(self, points: ArrayLike) -> Real:
        where = operating_points(points)
        values = np.ones((len(where), len(self.functions) + 1))
        for row, point in zip(values, where, strict=True):
            for i, function in enumerate(self.functions, start=1):
                value = finite_array(function(user_point(point)), f"Function {i} at p = {point.tolist()}")
                if value.size != 1:
                    raise DataError(f"Function {i} must return one number a point; got shape {value.shape}.")
                row[i] = value.item()
        return values

    def __repr__(self) -> str:
        return f"FunctionScheduling([{', '.join(getattr(f, '__name__', 'function') for f in self.functions)}])"
