"""The coefficients or parameters of a controller as functions of the operating point."""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import (
    SAME,
    Complex,
    Flags,
    Immutable,
    Real,
    finite_array,
    flag,
    instance,
    operating_points,
    same_timebase,
)
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.feedforward import Feedforward
from lpvctrl.controller.record import DesignRecord
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    PiecewiseLinearScheduling,
    PolynomialScheduling,
    schedule,
)
from lpvctrl.controller.span import ranges, spread, telling_points
from lpvctrl.controller.states import KeptStates
from lpvctrl.errors import DataError

#: A solver meets the equality that makes D_K monic only to rounding.
_MONIC = 1e-9


class ScheduledController(Immutable, ABC):
    """The abstract base of `LPVController`: its validated table, and the points on which that is defined.

    The code that runs, converts and saves controllers knows only this class, so that the public one can call it.

    Attributes
    ----------
    table : ndarray, shape (m, k)
        One row for each scheduling function. The columns are the entries of w and then of v, or the
        parameters of the elements.
    """

    record: DesignRecord | None = None
    feedforward: Feedforward | None = None
    anti_windup_rule: str = "local"
    states: KeptStates | None = None

    def __init__(self, param: ControllerSet, w: ArrayLike, v: ArrayLike, p_range: ArrayLike | None) -> None:
        structure = param.structure
        self.w: Real = _table(w, "w", None, param.pattern, len(structure.numerator.c), param.shape)
        self.v: Real = _monic(
            _table(v, "v", len(self.w), param.denominator_pattern, len(structure.denominator.c), param.shape)
        )
        rows = len(self.w)
        self._define(param, np.hstack([self.w.reshape(rows, -1), self.v.reshape(rows, -1)]), p_range)

    @classmethod
    def from_table(cls, param: ControllerSet, table: ArrayLike, p_range: ArrayLike | None) -> Self:
        """The controller of elements with this `table`, whose values must be allowed all over the range."""
        network = param.require_network("A table of parameters")
        controller = cls.__new__(cls)
        controller._define(param, table, p_range)
        span = controller.span()
        if not controller.is_scheduled:
            network.require_allowed(controller.table[:1].T, None)
        elif span is not None:
            controller.values_at(telling_points(param.scheduling, span))
        return controller

    def _define(self, param: ControllerSet, table: ArrayLike, p_range: ArrayLike | None) -> None:
        self.param = param.wired(denominator_first=False)
        self.dt = param.dt
        self.table: Real = finite_array(table, "The table of the controller")
        self.p_range: Real | None = None if p_range is None else ranges(p_range)
        if self.p_range is not None:
            self.psi(self.p_range.T[:1])

    def with_anti_windup_rule(self, rule: str) -> Self:
        """The same controller with another anti-windup: "local", or the "median" of file versions 1 and 2."""
        allowed = ("local", "median") if self.param.network is None and self.states is None else ("local",)
        if not isinstance(rule, str) or rule not in allowed:
            raise DataError(f"The anti-windup rule of this controller must be one of {allowed}; got {rule!r:.60}.")
        return self._copy_with(anti_windup_rule=rule)

    def with_states(
        self,
        knots: Any,
        table: ArrayLike = (),
        *,
        degree: int = 1,
        divisors: ArrayLike | None = None,
        denominator_first: bool = False,
    ) -> Self:
        """The same frozen responses, keeping the states z = T(p) x while p moves, as ``rate=`` chooses.

        Parameters
        ----------
        knots : array_like, or one array_like a scheduling variable, or None
            Between them T is a polynomial in each variable. None returns to the structure's states x.
        table : array_like, shape (nodes, order, order)
            T at each node of their grid, the last variable running fastest.
        degree : int
            With 1 the nodes are the knots. Otherwise each piece has `degree` + 1 nodes at Chebyshev's extreme
            points, of which neighbours share the ends.
        divisors : array_like, shape (nodes,), optional
            A positive function d at the nodes. The polynomials are then d and d·T, so T may be their ratio.
        denominator_first : bool
            For a single loop of basis filters, x is the state of 1/D_K followed by N_K, as in a matrix. Equal
            bases then share their states, and T needs far fewer digits.
        """
        param = self.param.wired(flag(denominator_first, "denominator_first") and knots is not None)
        changed = self._copy_with(param=param, states=None)
        if self.record is not None:  # What was found in motion belongs to the states that were kept then.
            changed = changed.with_record(replace(self.record, rate=None, found=None))
        if knots is None:
            return changed
        states = KeptStates(knots, table, degree, divisors)
        changed._require_fitting(states)
        return changed._copy_with(states=states)

    def with_states_of(self, other: "ScheduledController", table: Real | None = None) -> Self:
        """Internal: this controller keeping the states that `other` keeps, or those with another `table` of T."""
        states = other.states
        if states is None:
            return self
        return self.with_states(
            states.knots,
            states.table if table is None else table,
            degree=states.degree,
            divisors=states.divisors,
            denominator_first=other.param.denominator_first,
        )

    def _require_fitting(self, states: KeptStates) -> None:
        if not self.is_scheduled or self.p_range is None or not self.param.order:
            raise DataError("Only a scheduled controller with states and a p_range can keep other states.")
        if self.anti_windup_rule != "local":
            raise DataError("Other states need the anti-windup rule 'local'. Call with_anti_windup_rule first.")
        given = len(states.knots), states.table.shape[1]
        if given != (len(self.p_range), self.param.order):
            raise DataError(
                f"T is for {given[0]} scheduling variable(s) and {given[1]} state(s), but the controller has "
                f"{len(self.p_range)} and {self.param.order}. Give knots and matrices of those sizes."
            )

    def with_record(self, record: DesignRecord) -> Self:
        """The same controller, as the outcome of a design."""
        return self._copy_with(record=record)

    def with_feedforward(self, feedforward: Any) -> Self:
        """The same controller, with the `feedforward` that is saved with it."""
        return self._copy_with(feedforward=self.fitting(feedforward))

    def fitting(self, given: Any) -> Feedforward:
        """The feedforward that was `given`, or that of a design, if it fits this controller."""
        feedforward: Feedforward = getattr(given, "feedforward", given)
        instance(feedforward, Feedforward, "feedforward", "Pass what design_feedforward returns.")
        same_timebase(feedforward.dt, "the feedforward", self.dt, "the controller")
        remedy = "Design the feedforward with this controller."
        inputs, channels = feedforward.shape
        n_u, n_y = self.param.shape
        if inputs != n_u or (feedforward.signal == "reference" and channels != n_y):
            raise DataError(
                f"The feedforward is {inputs} × {channels}, but the controller {n_u} × {n_y}. {remedy}"
            )
        n_p = len(feedforward.p_range)
        if feedforward.is_scheduled and self.is_scheduled and self.variable_count() not in (None, n_p):
            raise DataError(
                f"The feedforward has {n_p} scheduling variable(s), but the controller has "
                f"{self.variable_count()}. {remedy}"
            )
        return feedforward

    @abstractmethod
    def frozen(self, p: ArrayLike) -> ct.StateSpace:
        """The time-invariant controller at the operating point `p`."""

    @property
    def is_scheduled(self) -> bool:
        """Whether the controller reads p."""
        return len(self.table) > 1

    def values_at(self, points: ArrayLike) -> Real:
        """The columns of `table` at the `points`, shape ``(n, k)``. Elements must be stable there."""
        values = self.psi(points) @ self.table
        if self.param.network is not None:
            self.param.network.require_allowed(values.T, operating_points(points))
        return values

    def varies_over(self, points: Real) -> bool:
        """Whether the controller differs between the `points` by more than rounding."""
        tables = self.tables_at(points) if self.param.network is None else self.values_at(points).T
        return any(np.ptp(table, axis=0).max() > SAME * np.abs(table).max() for table in tables)

    def matrices(self, point: Real) -> Matrices:
        """The frozen controller at a point of shape ``(n_p,)``, in the states of the runtime."""
        model = self.param.frozen(self.values_at(point[None])[0])
        return model if self.states is None else self.states.applied(model, point)

    def stacked_factors(self, x: Complex, points: ArrayLike) -> Complex:
        """[N_K; D_K] at the values `x` of s or z, shape ``(n_u + n_y, n_y, n, len(x))``."""
        return self.param.stacked_factors(self.values_at(points), x)

    def moving_poles(self, points: Real) -> Complex:
        """The poles of N_K and D_K at the `points` that are not among `param.fixed_poles`, in rad/s."""
        return self.param.moving_poles(self.values_at(points))

    @property
    def tables(self) -> tuple[Real, Real]:
        """w and v with their matrix axes, also for a single loop: ``(m, rows, n_y, order + 1)``."""
        if not self.param.structure.is_single_loop:
            return self.w, self.v
        return self.w[:, None, None], self.v[:, None, None]

    def psi(self, points: ArrayLike) -> Real:
        """ψ(p) at points of shape ``(n,)`` or ``(n, n_p)``, shape ``(n, m)``."""
        where = operating_points(points)
        if self.p_range is not None and where.shape[1] != len(self.p_range) and self.is_scheduled:
            raise DataError(
                f"The controller has {len(self.p_range)} scheduling variable(s); got a point with "
                f"{where.shape[1]}. Give one value for each variable."
            )
        psi = schedule(self.param.scheduling, where)
        if psi.shape[1] != len(self.table):
            raise DataError(
                f"{self.param.scheduling!r} gives {psi.shape[1]} function(s) of {where.shape[1]} variable(s), "
                f"but the tables have {len(self.table)} row(s). Check their size and that of the operating point."
            )
        return psi

    def tables_at(self, points: ArrayLike) -> tuple[Real, Real]:
        """Σ ψ_ℓ(p) times row ℓ of the `tables`, with one row for each point."""
        return self.param.structure.split(self.values_at(points))

    def variable_count(self) -> int | None:
        """The number of scheduling variables, or None if neither `p_range` nor the scheduling basis tells."""
        scheduling = self.param.scheduling
        rows = len(self.table)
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
        if self.p_range is None or not self.is_scheduled:
            return points[:0]
        low, high = self.p_range.T
        slack = SAME * np.abs(self.p_range).max(axis=1)
        return points[np.any((points < low - slack) | (points > high + slack), axis=1)]

    def design_points(self) -> Real | None:
        """Points of shape ``(n, n_p)`` spread over the design range, or None if that is unknown."""
        span = self.span()
        if span is None:
            return None
        return spread(span) if self.is_scheduled else span.T[:1]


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
        rule = "the first column of v must be 1"
        remedy = "Divide w and v by v[0, 0]"
        if v.ndim == 4:
            rule = "v[:, :, :, 0] must be I"
            remedy = "Multiply N_K and D_K from the right by the inverse of v[0, :, :, 0]"
        raise DataError(f"The denominator must be monic: {rule}, 0, …, 0; got {v[..., 0].tolist()}. {remedy}.")
    return finite_array(np.concatenate([leading[..., None], v[..., 1:]], axis=-1), "v")
