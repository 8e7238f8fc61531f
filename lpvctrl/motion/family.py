"""The controllers among which a design in motion chooses: a θ, and the states that are kept.

The kept states are z = E(p)·W·R(p)·x. R puts the plain sum of each integrated error in the place of its
integrator, so that no scheduled gain before that sum can rectify an error that moves in step with p. The constant
W gives the states unit size and makes them independent. The search changes E, which leaves the sums alone.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import final

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from lpvctrl.common.checks import TINY, Index, Real
from lpvctrl.common.lti import Matrices
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.pieces import Pieces
from lpvctrl.controller.scheduling import schedule
from lpvctrl.synthesis.parametrisation import Parametrisation

#: The highest degree in p of a step of E, for one, two and three variables.
_SHAPES = (4, 2, 2)

#: The step of a finite difference, along a direction that changes the loop by about its own size.
_STEP = 1e-6

#: The sum of an error is among the states if its equations are met to this share.
_EXACT = 1e-6


@final
@dataclass(frozen=True, eq=False)
class Member:
    """A θ, and E at the nodes of its family's grid."""

    theta: Real
    mixing: Real


@final
@dataclass(frozen=True, eq=False)
class Sums:
    """The `errors` whose plain sums are states, and the `states` whose places they take."""

    errors: Index
    states: Index

    @classmethod
    def none(cls) -> "Sums":
        """No sums, which leaves the structure's own integrators."""
        return cls(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))

    @classmethod
    def of(cls, param: ControllerSet, matrices: Real) -> "Sums":
        """Those that a controller with these `matrices` at some points can keep."""
        order = param.order
        change = matrices[:, :order]
        # An integrator is a state that is in no loop, not even with itself.
        coupled = np.abs(change[..., :order]).max(axis=0) > 0
        groups = connected_components(coupled, connection="strong")[1]
        integrators = np.flatnonzero((np.bincount(groups)[groups] == 1) & ~coupled.diagonal())
        errors = np.flatnonzero(param.integrated_errors)
        if not integrators.size or not errors.size:
            return cls.none()
        try:
            rows = cls(errors, errors).rows(change)
        except np.linalg.LinAlgError:
            return cls.none()
        missed = rows @ change[..., order:] - np.eye(param.shape[1])[errors]
        exact = np.abs(missed).max(axis=(0, 2)) < _EXACT
        if not 0 < exact.sum() <= len(integrators):
            return cls.none()
        chosen = scipy.linalg.qr(rows[len(rows) // 2, exact][:, integrators], pivoting=True)[2][: exact.sum()]
        return cls(errors[exact], integrators[chosen])

    @staticmethod
    def divisors(change: Real) -> Real:
        """The denominator of `rows` by Cramer's rule, at each point. It is small where the integral gain is."""
        triangle = np.linalg.qr(change.mT, mode="r")
        logarithms = np.log(np.abs(np.linalg.diagonal(triangle))).sum(axis=1)
        return np.asarray(np.exp(logarithms - logarithms.max()))

    def rows(self, change: Real) -> Real:
        """The ℓ for which ℓ x is each sum: ℓ·[Δ, Γ] is zero but for a 1 at its error."""
        order = change.shape[-2]
        sizes = np.abs(change).max(axis=-2, keepdims=True)
        sizes[sizes == 0] = 1.0
        basis, triangle = np.linalg.qr((change / sizes).mT)
        wanted = (basis / sizes.mT)[..., order + self.errors, :]
        return np.asarray(np.linalg.solve(triangle, wanted.mT).mT, dtype=float)


@final
@dataclass(frozen=True, eq=False)
class Stops:
    """Some operating points: the scheduling functions, the shares of the nodes, and the shapes of E."""

    psi: Real
    weights: Real
    shapes: Real


@final
class Family:
    """The members of a `parametrisation` of `param` that keep these `sums`, with E on the nodes of a `grid`.

    Attributes
    ----------
    free : slice
        The rows of E that may change.
    keeps_states, keeps_sums : bool
        Whether there is any choice of states, as there is for a scheduled controller, and whether there are sums.
    """

    def __init__(self, param: ControllerSet, parametrisation: Parametrisation, grid: Pieces, sums: Sums) -> None:
        self.param = param
        self.parametrisation = parametrisation
        self._grid = grid
        self._sums = sums
        self._psi = schedule(param.scheduling, grid.nodes)
        # The sums come first. W is triangular, so its first rows then hold only sums.
        self._whitening = np.eye(param.order)[np.r_[sums.states, np.delete(np.arange(param.order), sums.states)]]
        self.free = slice(len(sums.states), param.order)
        self.keeps_states = self._psi.shape[1] > 1 and param.order > 0
        self.keeps_sums = sums.states.size > 0
        self._shapes = _shapes(grid.nodes) if self.keeps_states else grid.nodes[:, :0]

    @property
    def has_choice(self) -> bool:
        """Whether E can change at all."""
        return self.keeps_states and self.free.start < self.free.stop

    def stops(self, points: Real) -> Stops:
        """What `matrices` needs to know of the `points`."""
        weights = self._grid.weights(points)
        return Stops(schedule(self.param.scheduling, points), weights, weights @ self._shapes)

    def start(self, theta: Real) -> Member:
        """The member with E = I."""
        return Member(theta, np.tile(np.eye(self.param.order), (len(self._psi), 1, 1)))

    def whiten(self, theta: Real, typical: Callable[[Matrices, Real], Real]) -> None:
        """Choose W for θ, before any E has changed. `typical` gives rows of a controller's states at a point."""
        point = self._grid.nodes[len(self._psi) // 2]
        middle = self.stops(point[None])
        values = middle.psi @ self.parametrisation.table(theta)
        to_kept = self._to_kept(own_matrices(self.param, values), self.start(theta).mixing, middle)[0]
        states = typical(self.param.frozen(values[0]), point) @ to_kept.T
        sizes = np.linalg.norm(states, axis=0) + TINY
        triangle = np.linalg.qr(np.vstack([states / sizes, _EXACT * np.eye(len(sizes))]), mode="r")
        self._whitening = np.linalg.solve((triangle * sizes).T, self._whitening)

    def matrices(self, member: Member, stops: Stops) -> Real:
        """[[Δ, Γ], [C, D]] in the kept states, at each of the `stops`."""
        return np.asarray(self._matrices(member.theta[None], member.mixing, stops)[0])

    def slopes(self, member: Member, directions: Real, stops: Stops) -> Real:
        """The derivatives of `matrices` along the `directions` of θ, which are the last axis."""
        thetas = member.theta + _STEP * np.vstack([np.zeros(len(directions)), directions.T])
        matrices = self._matrices(thetas, member.mixing, stops)
        return np.ascontiguousarray(np.moveaxis((matrices[1:] - matrices[0]) / _STEP, 0, -1))

    def moved(self, member: Member, theta: Real, step: Real) -> Member:
        """The member with another θ, and with E multiplied by about exp(Σ shape·`step`)."""
        unit = np.eye(self.param.order)
        change = np.zeros_like(member.mixing)
        by_shape = step.reshape(self._shapes.shape[1], *unit[self.free].shape)
        change[:, self.free] = np.tensordot(self._shapes, by_shape, 1)
        return Member(theta, np.linalg.solve(unit - change / 2, unit + change / 2) @ member.mixing)

    def controller(self, member: Member, degree: int) -> LPVController:
        """The controller, with T as polynomials of this `degree`."""
        controller = self.parametrisation.controller(member.theta)
        stops = self.stops(Pieces(self._grid.knots, degree).nodes)
        own = own_matrices(self.param, stops.psi @ controller.table)
        return controller.with_states(
            self._grid.knots,
            self._to_kept(own, member.mixing, stops),
            degree=degree,
            divisors=Sums.divisors(own[:, : self.param.order]) if self.keeps_sums else None,
            denominator_first=self.param.denominator_first,
        )

    def _matrices(self, thetas: Real, mixing: Real, stops: Stops) -> Real:
        order = self.param.order
        values = stops.psi @ np.array([self.parametrisation.table(theta) for theta in thetas])
        matrices = own_matrices(self.param, values.reshape(-1, values.shape[2]))
        matrices = matrices.reshape(*values.shape[:2], *matrices.shape[1:])
        to_kept = self._to_kept(matrices, mixing, stops)
        matrices[..., :order, :] = to_kept @ matrices[..., :order, :]
        matrices[..., :order] = matrices[..., :order] @ np.linalg.inv(to_kept)
        return matrices

    def _to_kept(self, matrices: Real, mixing: Real, stops: Stops) -> Real:
        """T, for `matrices` in the structure's own states."""
        order = self.param.order
        mixed = np.tensordot(stops.weights, mixing, 1) @ self._whitening
        if not self.keeps_sums:
            return np.asarray(mixed)
        summing = np.tile(np.eye(order), (*matrices.shape[:-2], 1, 1))
        summing[..., self._sums.states, :] = self._sums.rows(matrices[..., :order, :])
        return np.asarray(mixed @ summing)


def own_matrices(param: ControllerSet, values: Real) -> Real:
    """[[Δ, Γ], [C, D]] in the structure's own states, for each row of `values`. It is `param.frozen`, at once."""
    order = param.order
    unit = np.eye(order + param.shape[1])
    if param.network is not None:
        signals = list(np.tile(unit[:, None], (1, len(values), 1)))
        gains = param.network.gains(values.T[..., None])
        following, u = param.network.flow(gains, signals[:order], signals[order:])
        matrices = np.stack(following + u, axis=1)
    else:
        parts = param.structure.realization
        w, v = (table.reshape(*table.shape[:2], -1) for table in param.structure.split(values))
        is_n = np.eye(parts.columns[3].stop)[parts.columns[3]]
        equations = np.hstack([v @ parts.denominator_taps - parts.drive, w @ parts.numerator_taps - is_n])
        given, inner = np.split(equations, [len(unit)], axis=2)
        direct, through = np.hsplit(np.vstack([parts.update, parts.output]), [len(unit)])
        matrices = direct - through @ np.linalg.solve(inner, given)
    if param.dt:
        matrices[:, :order] = (matrices[:, :order] - unit[:order]) / param.dt
    return np.asarray(matrices, dtype=float)


def _shapes(nodes: Real) -> Real:
    """The products of Chebyshev polynomials in the variables that move, each with slopes of about 1."""
    places = [2 * (column - column.min()) / np.ptp(column) - 1 for column in nodes.T if np.ptp(column)]
    highest = _SHAPES[len(places) - 1]
    shapes = []
    for orders in itertools.product(range(highest + 1), repeat=len(places)):
        if 0 < sum(orders) <= highest:
            shapes.append(np.cos(np.array(orders)[:, None] * np.arccos(places)).prod(axis=0) / sum(orders) ** 2)
    return np.column_stack(shapes)
