"""The coefficients of N_K and D_K as functions of the operating point."""

import itertools
import math
from abc import ABC, abstractmethod

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from lpvctrl.common.checks import SAME, Flags, Immutable, Real, finite_array, operating_points
from lpvctrl.controller.family import Family
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    PiecewiseLinearScheduling,
    PolynomialScheduling,
    schedule,
)
from lpvctrl.errors import DataError

#: A solver meets the equality that makes D_K monic only to rounding.
_MONIC = 1e-9


class ScheduledFraction(Immutable, ABC):
    """The abstract base of `LPVController`: its validated tables, and the points on which they are defined.

    The code that runs, converts and saves controllers knows only this class, so that the public one can call it.
    """

    def __init__(self, param: Family, w: ArrayLike, v: ArrayLike, p_range: ArrayLike | None) -> None:
        self.param, self.dt = param, param.dt
        structure = param.structure
        self.w: Real = _table(w, "w", None, param.pattern, len(structure.numerator.c), param.shape)
        self.v: Real = _monic(
            _table(v, "v", len(self.w), param.denominator_pattern, len(structure.denominator.c), param.shape)
        )
        self.p_range: Real | None = None if p_range is None else _ranges(p_range)
        if self.p_range is not None:
            self.psi(self.p_range.T[:1])

    @abstractmethod
    def frozen(self, p: ArrayLike) -> ct.StateSpace:
        """The time-invariant controller at the operating point `p`."""

    @property
    def tables(self) -> tuple[Real, Real]:
        """w and v with their matrix axes, also for a single loop: ``(m, rows, n_y, order + 1)``."""
        if self.w.ndim == 4:
            return self.w, self.v
        return self.w[:, None, None], self.v[:, None, None]

    def psi(self, points: ArrayLike) -> Real:
        """ψ(p) at points of shape ``(n,)`` or ``(n, n_p)``, shape ``(n, m)``."""
        where = operating_points(points)
        if self.p_range is not None and where.shape[1] != len(self.p_range) and len(self.w) > 1:
            raise DataError(
                f"The controller has {len(self.p_range)} scheduling variable(s); got a point with "
                f"{where.shape[1]}. Give one value for each variable."
            )
        psi = schedule(self.param.scheduling, where)
        if psi.shape[1] != len(self.w):
            raise DataError(
                f"{self.param.scheduling!r} gives {psi.shape[1]} function(s) of {where.shape[1]} variable(s), "
                f"but w and v have {len(self.w)} row(s). Check the size of the operating point and the tables."
            )
        return psi

    def tables_at(self, points: ArrayLike) -> tuple[Real, Real]:
        """Σ ψ_ℓ(p) times row ℓ of the `tables`, with one row for each point."""
        psi = self.psi(points)
        w, v = ((psi @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:]) for table in self.tables)
        return w, v

    def typical(self) -> tuple[Real, Real]:
        """The tables at the design points or, if those are unknown, their first rows."""
        points, (w, v) = self.design_points(), self.tables
        return (w[:1], v[:1]) if points is None else self.tables_at(points)

    def variable_count(self) -> int | None:
        """The number of scheduling variables, or None if neither `p_range` nor the scheduling basis tells."""
        scheduling, rows = self.param.scheduling, len(self.w)
        if self.p_range is not None:
            return len(self.p_range)
        if isinstance(scheduling, PiecewiseLinearScheduling):
            count = len(scheduling.knots)
        elif isinstance(scheduling, AffineScheduling):
            count = max(rows - 1, 1)
        elif isinstance(scheduling, PolynomialScheduling) and scheduling.degree:
            count = next(n for n in itertools.count(1) if math.comb(n + scheduling.degree, n) >= rows)
        else:
            return None
        self.psi(np.zeros((1, count)))
        return count

    def span(self) -> Real | None:
        """The design range, shape ``(n_p, 2)``: `p_range`, else the ends of the knots, else None."""
        if self.p_range is None and isinstance(self.param.scheduling, PiecewiseLinearScheduling):
            return np.array([axis[[0, -1]] for axis in self.param.scheduling.knots])
        return self.p_range

    def outside(self, points: Real) -> Real:
        """Those of the `points` at which the runtime clamps p, and so runs another controller than `frozen`."""
        if self.p_range is None or len(self.w) == 1:
            return points[:0]
        (low, high), slack = self.p_range.T, SAME * np.abs(self.p_range).max(axis=1)
        return points[np.any((points < low - slack) | (points > high + slack), axis=1)]

    def design_points(self) -> Real | None:
        """Points of shape ``(n, n_p)`` spread over the design range, or None if that is unknown."""
        span = self.span()
        if span is None:
            return None
        return span.T[:1] if len(self.w) == 1 else spread(span)


def spread(span: Real, count: int = 16) -> Real:
    """Both ends of a box of shape ``(n_p, 2)``, and `count` − 1 points scattered through it."""
    unit = np.vstack([qmc.Halton(len(span), scramble=False).random(count), np.ones(len(span))])
    return np.clip(span[:, 0] + unit * (span[:, 1] - span[:, 0]), span[:, 0], span[:, 1])


def _ranges(p_range: ArrayLike) -> Real:
    values = np.atleast_2d(finite_array(p_range, "p_range"))
    if values.ndim != 2 or values.shape[1] != 2 or np.any(values[:, 0] > values[:, 1]):
        raise DataError(f"p_range must hold (lowest, highest) for each variable; got {values.tolist()}.")
    return values


def _table(
    values: ArrayLike, name: str, rows: int | None, pattern: Flags, order: int, shape: tuple[int, int]
) -> Real:
    """A table of coefficients in its public shape; a lone row may come without its first axis."""
    table = finite_array(values, name)
    entry = () if shape == (1, 1) else pattern.shape
    if not entry and table.ndim == 4 and table.shape[1:3] == (1, 1):
        table = table[:, 0, 0]
    given = table.shape
    table = table[None] if entry and table.ndim == 3 else np.atleast_2d(table)
    expected = (rows or (len(table) if table.ndim == len(entry) + 2 else 1), *entry, order + 1)
    if table.shape != expected:
        layout = f"a {entry[0]} × {entry[1]} matrix of order + 1 coefficients" if entry else "order + 1 columns"
        raise DataError(
            f"{name} has shape {given}; expected {expected}: one row for each scheduling function and {layout}."
        )
    if entry:
        outside = np.argwhere(table.any(axis=(0, 3)) & ~pattern)
        if len(outside):
            raise DataError(
                f"{name}[:, {outside[0, 0]}, {outside[0, 1]}] is not zero, but lies outside the pattern "
                f"{pattern.astype(int).tolist()} of {name}. Set it to zero, or allow more entries of K."
            )
    return table


def _monic(v: Real) -> Real:
    """`v` with its coefficients of φ_0 exactly I, 0, …, 0."""
    leading = np.zeros(v.shape[:-1])
    leading[0] = np.eye(v.shape[1]) if v.ndim == 4 else 1
    if np.abs(v[..., 0] - leading).max() > _MONIC:
        rule, remedy = "the first column of v must be 1", "Divide w and v by v[0, 0]"
        if v.ndim == 4:
            rule, remedy = (
                "v[:, :, :, 0] must be I",
                "Multiply N_K and D_K from the right by the inverse of v[0, :, :, 0]",
            )
        raise DataError(f"The denominator must be monic: {rule}, 0, …, 0; got {v[..., 0].tolist()}. {remedy}.")
    return finite_array(np.concatenate([leading[..., None], v[..., 1:]], axis=-1), "v")
