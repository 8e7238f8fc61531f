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
from lpvctrl.fitting.lines import Lines, influence, level
from lpvctrl.fitting.modal import Modal, Parts, lateness
from lpvctrl.fitting.polynomials import Polynomials
from lpvctrl.fitting.tracking import neighbours

#: The prior expects a linear term of this share of an entry's size, and each further degree smaller by the second.
_SLOPE, _DECAY = 0.5, 0.3

#: The bins over which the largest change between points is taken.
_NEARBY = 5

#: A response guessed between two points is at least this many times as uncertain as theirs, so that they prevail.
_GUESSED = 5.0

#: The steps end when one lowers the squared residual by less than this share, or after so many.
_SETTLED, _MOST_STEPS = 3e-3, 40

#: The first and the least damping of a step, and the one at which no step is left.
_DAMPING, _LEAST_DAMPING, _STUCK = 1e-5, 1e-13, 1e3


@final
@dataclass(frozen=True, eq=False)
class Refined:
    """A model, its weighted residuals, and its score before any price on states."""

    model: Modal
    residual: Complex
    score: float


def residuals(model: Modal, lines: Lines, points: Real) -> Complex:
    """The weighted differences between the data and the model with an exact delay."""
    return (lines.values - model.response(model.at(points), lines)) * lines.weight


def refine(model: Modal, measured: Lines, points: Real) -> Refined:
    """The nearest model that minimises the log of the residual's `level` plus the prior."""
    free, expected, count = _freedom(model), _expected(model, measured, points), len(points)
    lines, points = _with_midpoints(measured, points, model.terms)
    table, terms = model.terms(points), len(model.terms.powers)

    def judged(model: Modal) -> tuple[float, float, Complex]:
        with np.errstate(all="ignore"):
            residual = residuals(model, lines, points)
            surprise = np.log1p((model.coefficients.flat() / expected) ** 2).sum()
            return np.log(level(residual)) + surprise / lines.values.size, surprise, residual

    (cost, surprise, residual), damping = judged(model), _DAMPING
    for _ in range(_MOST_STEPS):
        flat, scale = model.coefficients.flat(), level(residual) * lines.values.size
        prior = 1 / (expected**2 + flat**2) / lines.values.size
        normal, pull = _normal_equations(model, lines, points, residual)
        slopes = model.slopes(points) @ free
        normal, pull = slopes.transpose(0, 2, 1) @ normal @ slopes / scale, (pull[:, None] @ slopes)[:, 0] / scale
        normal = np.tensordot(table[:, :, None] * table[:, None], normal, (0, 0))
        normal[range(terms), range(terms)] += free.T * prior[:, None] @ free
        normal = normal.transpose(0, 2, 1, 3).reshape(terms * free.shape[1], -1)
        pull = (table.T @ pull - (prior * flat) @ free).ravel()
        size, before = np.sqrt(np.diag(normal)) + TINY, cost
        normal /= np.outer(size, size)
        while damping < _STUCK and cost == before:
            step = (_solve(normal, damping, pull / size) / size).reshape(terms, -1) @ free.T
            other = replace(model, coefficients=model.coefficients.like(flat + step))
            if (found := judged(other))[0] < cost:
                model, (cost, surprise, residual), damping = other, found, max(damping / 10, _LEAST_DAMPING)
            else:
                damping *= 10
        if before - cost < _SETTLED:
            break
    score = measured.score(residual[:count], len(size)) + surprise / measured.values.size
    return Refined(model, residual[:count], float(score))


def _with_midpoints(lines: Lines, points: Real, terms: Polynomials) -> tuple[Lines, Real]:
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
    plain = [
        where.alpha[: len(model.rate) + model.delay_moves],
        where.b.ravel(),
        where.d.ravel()[: where.d.size * model.direct],
    ]
    columns = [unit[:, np.concatenate(plain)]]
    for state, head in enumerate(model.head):
        across = np.linalg.svd(model.coefficients.c[0, :, head, None])[0][:, 1:]
        columns.append(unit[:, where.c[:, state]] @ across)
    return np.hstack(columns)


def _expected(model: Modal, lines: Lines, points: Real) -> Real:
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


def _normal_equations(model: Modal, lines: Lines, points: Real, residual: Complex) -> tuple[Real, Real]:
    """JᵀJ and Jᵀr at each point, for the entries in a flat row. One response depends on only a few of them."""
    parts, where, states = model.at(points), _indices(model), len(model.rate)
    seen, driven = model.factors(parts, lines)
    tamed, late = influence(residual), lateness(parts, lines)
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
        columns[:, -3], columns[:, -2] = of_delay[:, i, j] * weight, weight * late
        columns[:, -1] = residual[:, i, j] * tamed[:, i, j]
        used, real = (
            np.concatenate([where.b[:, j], where.c[i], where.alpha, [where.d[i, j], count]]),
            columns.view(float),
        )
        normal[:, used[:, None], used] += real @ real.transpose(0, 2, 1)
    return normal[:, :-1, :-1], normal[:, :-1, -1]
