"""Fitting a modal model to all operating points at once, by Levenberg–Marquardt steps.

A prior holds each entry constant in p unless the data asks otherwise, so a mode that one point cannot see keeps
its place there. It also expects a response that hardly changes from point to point not to change in between,
which modes that nearly cancel each other would otherwise let it do.
"""

from dataclasses import dataclass, replace
from typing import final

import numpy as np
import scipy.linalg
from scipy.ndimage import maximum_filter1d

from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.fitting.lines import AveragedLines, influence, level
from lpvctrl.fitting.modal import Modal, Parts, lateness
from lpvctrl.fitting.polynomials import Polynomials
from lpvctrl.fitting.tracking import neighbours

#: The prior expects a linear term of this share of an entry's size, and each further degree smaller by the second.
_SLOPE = 0.5
_DECAY = 0.3

#: The bins over which the largest change between points is taken.
_NEARBY = 5

#: A response guessed between two points is at least this many times as uncertain as theirs, so that they prevail.
_GUESSED = 5.0

#: The steps end when one lowers the squared residual by less than this share, or after so many.
_SETTLED = 3e-3
_MOST_STEPS = 40

#: The first and the least damping of a step, and the one at which no step is left.
_DAMPING = 1e-5
_LEAST_DAMPING = 1e-13
_STUCK = 1e3


@final
@dataclass(frozen=True, eq=False)
class Refined:
    """A model, its weighted residuals, and its score before any price on states."""

    model: Modal
    residual: Complex
    score: float


def residuals(model: Modal, lines: AveragedLines, points: Real) -> Complex:
    """The weighted differences between the data and the model with an exact delay."""
    return (lines.values - model.response(model.at(points), lines)) * lines.weight


def sensitivities(model: Modal, lines: AveragedLines, points: Real) -> Real:
    """How much the weighted response at each point moves with each of the model's `raw` values."""
    normal, _ = _normal_equations(model, lines, points, residuals(model, lines, points))
    slopes = model.slopes(points)
    return np.asarray(np.sqrt(np.abs((slopes * (normal @ slopes)).sum(axis=1))))


@final
@dataclass(frozen=True, eq=False)
class _Candidate:
    """A model with its weighted residuals, the prior's `surprise` at its coefficients, and the cost of both."""

    model: Modal
    residual: Complex
    surprise: float
    cost: float


@final
@dataclass(frozen=True, eq=False)
class _Objective:
    """log(level(residual)) + Σ log(1 + (θ/expected)²)/N, for the coefficients θ and N values in the `lines`.

    The columns of `free` span the changes that a row of coefficients may make.
    """

    lines: AveragedLines
    points: Real
    expected: Real
    free: Real

    def judged(self, model: Modal) -> _Candidate:
        with np.errstate(all="ignore"):
            residual = residuals(model, self.lines, self.points)
            surprise = np.log1p((model.coefficients.flat() / self.expected) ** 2).sum()
            cost = np.log(level(residual)) + surprise / self.lines.values.size
        return _Candidate(model, residual, surprise, cost)

    def equations(self, at: _Candidate) -> tuple[Real, Real]:
        """The matrix and the right side of a Gauss–Newton step, in the free changes of each term in turn."""
        model = at.model
        free = self.free
        count = self.lines.values.size

        # The chain rule leads from the entries at each point to the values of their polynomials.
        normal, pull = _normal_equations(model, self.lines, self.points, at.residual)
        slopes = model.slopes(self.points) @ free
        scale = level(at.residual) * count
        normal = slopes.transpose(0, 2, 1) @ normal @ slopes / scale
        pull = (pull[:, None] @ slopes)[:, 0] / scale

        # Each value is the sum of the coefficients times the terms at its point.
        table = model.terms(self.points)
        terms = len(model.terms.powers)
        normal = np.tensordot(table[:, :, None] * table[:, None], normal, (0, 0))
        pull = table.T @ pull

        # Near θ, the Cauchy prior acts as a spring towards zero with this stiffness.
        flat = model.coefficients.flat()
        prior = 1 / (self.expected**2 + flat**2) / count
        normal[range(terms), range(terms)] += free.T * prior[:, None] @ free
        pull = pull - (prior * flat) @ free
        return normal.transpose(0, 2, 1, 3).reshape(pull.size, -1), pull.ravel()

    def moved(self, model: Modal, step: Real) -> Modal:
        """The `model` after a `step` in the unknowns of the `equations`."""
        change = step.reshape(len(model.terms.powers), -1) @ self.free.T
        return replace(model, coefficients=model.coefficients.like(model.coefficients.flat() + change))


def refine(model: Modal, measured: AveragedLines, points: Real) -> Refined:
    """The nearest model that minimises the log of the residual's `level` plus the prior."""
    lines, all_points = _with_midpoints(measured, points, model.terms)
    objective = _Objective(lines, all_points, _expected(model, measured, points), _freedom(model))
    best = objective.judged(model)
    damping = _DAMPING
    for _ in range(_MOST_STEPS):
        normal, pull = objective.equations(best)
        size = np.sqrt(np.diag(normal)) + TINY
        normal /= np.outer(size, size)
        before = best.cost
        while damping < _STUCK and best.cost == before:
            step = _solve(normal, damping, pull / size) / size
            other = objective.judged(objective.moved(best.model, step))
            if other.cost < best.cost:
                best = other
                damping = max(damping / 10, _LEAST_DAMPING)
            else:
                damping *= 10
        if before - best.cost < _SETTLED:
            break
    residual = best.residual[: len(points)]
    score = measured.score(residual, len(size)) + best.surprise / measured.values.size
    return Refined(best.model, residual, float(score))


def _with_midpoints(lines: AveragedLines, points: Real, terms: Polynomials) -> tuple[AveragedLines, Real]:
    """The data, and halfway between neighbouring points their mean, as uncertain as the response ever changes."""
    if len(terms.powers) == 1:
        return lines, points
    ends = np.array(neighbours(terms.scaled(points), 0)).T
    change = np.abs(lines.values[ends[0]] - lines.values[ends[1]]).max(axis=0)
    doubt = np.hypot(maximum_filter1d(change, _NEARBY), _GUESSED / lines.weight[ends].mean(axis=0))

    def extended(rows: np.ndarray) -> np.ndarray:
        return np.concatenate([rows, rows[ends].mean(axis=0)])

    noise = np.concatenate([lines.noise, doubt])
    return replace(lines, values=extended(lines.values), size=extended(lines.size), noise=noise), extended(points)


def _solve(normal: Real, damping: float, right: Real) -> Real:
    """The solution of the damped equations; zero if rounding has left them indefinite."""
    _, solution, failed = scipy.linalg.lapack.dposv(normal + damping * np.eye(len(normal)), right)
    return np.zeros(right.shape) if failed else np.asarray(solution)


def _indices(model: Modal) -> Parts:
    """Where each entry stands in a flat row."""
    count = model.coefficients.flat().shape[1]
    return Parts(*(part[0] for part in model.coefficients.like(np.arange(count)[None])))


def _freedom(model: Modal) -> Real:
    """Orthonormal columns that span the allowed changes of a flat row.

    C may change only across each chain's main direction in the outputs, which fixes the meaning of its states.
    """
    where = _indices(model)
    unit = np.eye(where.d.max() + 1)
    plain = [where.alpha if model.delay_moves else where.alpha[:-1], where.b.ravel()]
    if model.direct:
        plain.append(where.d.ravel())
    columns = [unit[:, np.concatenate(plain)]]
    for state, head in enumerate(model.head):
        across = np.linalg.svd(model.coefficients.c[0, :, head, None])[0][:, 1:]
        columns.append(unit[:, where.c[:, state]] @ across)
    return np.hstack(columns)


def _expected(model: Modal, lines: AveragedLines, points: Real) -> Real:
    """The scale of a Cauchy prior on each coefficient, shape ``(terms, entries)``; infinite for the constants."""
    parts = model.at(points)
    # Changes of a pole that are small against the lowest line are all alike.
    power = np.where(model.last > np.arange(len(model.rate)), 2, 1)
    alpha = np.abs(parts.alpha).mean(axis=0) + np.append((lines.lowest / model.rate) ** power, 1 / lines.omega[-1])
    gain = np.linalg.norm(parts.b / model.stiffness(parts.alpha), axis=2).mean(axis=0)
    b = np.sqrt(np.bincount(model.head, gain**2))[model.head, None] * np.ones(parts.b.shape[2])
    d = np.broadcast_to(np.median(lines.size[..., -1]), parts.d[0].shape)
    sizes = Parts(alpha[None], b[None], np.ones(parts.c[:1].shape), d[None]).flat()
    degrees = model.terms.degrees[:, None]
    return np.where(degrees > 0, _SLOPE * _DECAY ** (degrees - 1.0) * sizes + TINY, np.inf)


def _normal_equations(model: Modal, lines: AveragedLines, points: Real, residual: Complex) -> tuple[Real, Real]:
    """JᵀJ and Jᵀr at each point, for the entries in a flat row. One response depends on only a few of them.

    With R the resolvent and G = C·R·B + D, the derivatives are C·R by B, R·B by C, and −(C·R)(R·B) by α, since
    each α stands in A with a minus sign. The residual is the last column, so one product gives both results.
    """
    parts = model.at(points)
    where = _indices(model)
    states = len(model.rate)
    seen, driven = model.factors(parts, lines)
    tamed = influence(residual)
    late = lateness(parts, lines)
    of_delay = -1j * lines.omega * model.response(parts, lines, driven)
    of_alpha = -seen[:, :, model.last]
    count = where.d.max() + 1
    normal = np.zeros((len(points), count + 1, count + 1))
    columns = np.empty((len(points), 3 * states + 3, len(lines.omega)), dtype=complex)
    for i, j in np.ndindex(where.d.shape):
        weight = lines.weight[:, i, j] * tamed[:, i, j]
        common = (weight * late * lines.hold)[:, None]
        np.multiply(seen[:, i], common, out=columns[:, :states])
        np.multiply(driven[:, j], common, out=columns[:, states : 2 * states])
        np.multiply(of_alpha[:, i], columns[:, states : 2 * states], out=columns[:, 2 * states : -3])
        columns[:, -3] = of_delay[:, i, j] * weight
        columns[:, -2] = weight * late
        columns[:, -1] = residual[:, i, j] * tamed[:, i, j]
        used = np.concatenate([where.b[:, j], where.c[i], where.alpha, [where.d[i, j], count]])
        real = columns.view(float)
        normal[:, used[:, None], used] += real @ real.transpose(0, 2, 1)
    return normal[:, :-1, :-1], normal[:, :-1, -1]
