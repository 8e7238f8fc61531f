"""The path of a model between the operating points, which the points alone do not fix.

Physics makes an entry of a model a power of something that is straight in p: a gain is 1/mass, a stiffness is a
frequency squared, and a flow is the root of a pressure. So each entry has a *law*, the power of it that comes
nearest to a straight line through the points. Two points fix that line, and any further point tests it.

The laws have two uses. `best_bends` gives the model a denominator if its entries ask for one. All entries share
it, since modes that cancel each other at the points then do so between them too. `uncertainty` compares the
model with one in which each entry follows its own law.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import boxcox, inv_boxcox

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.fitting.lines import AveragedLines
from lpvctrl.fitting.modal import Modal
from lpvctrl.fitting.polynomials import Polynomials
from lpvctrl.fitting.refinement import sensitivities
from lpvctrl.fitting.tracking import neighbours

#: The powers that a law may have. Zero stands for the logarithm, as in the transformation of Box and Cox.
#: The plain straight line comes first, so that it wins a tie.
_POWERS = np.array([1, 2, 0.5, 0, -0.5, -1, -2])

#: The largest bend. Its denominator changes a hundredfold over the range.
_MOST_BEND = 0.98

#: A bend must account for this share of the squared distance of all entries from straight lines.
_EXPLAINED = 0.75

#: Where two paths are compared, as shares of the way from a point to its neighbour.
_PROBES = np.array([0.25, 0.5, 0.75])


def best_bends(model: Modal, lines: AveragedLines, points: Real) -> Real:
    """For each variable, the bend of `Polynomials` that straightens the entries of a `model`; 0 if none does."""
    values = model.raw(points)
    weights = sensitivities(model, lines, points)
    bends = np.zeros(points.shape[1])
    for variable in np.flatnonzero(model.terms.powers.max(axis=0) > 1).tolist():
        straight = replace(model.terms.straight_in(variable), bends=0.0)
        bends[variable] = _best_bend(straight, variable, points, values, weights)
    return bends


def _best_bend(straight: Polynomials, variable: int, points: Real, values: Real, weights: Real) -> float:
    """The bend of one variable, with which the terms `straight` come nearest to the entries that ask for one."""
    curvature = _distances(straight(points), values, weights)
    laws = _laws(straight(points), values)
    # Polynomials serve a line, a square and an exponential. The other laws level off, as a hyperbola does.
    levelling = (laws < 0) | (laws > 1)

    def unexplained(bend: float) -> float:
        bent = replace(straight, bends=bend * np.eye(points.shape[1])[variable])
        return float(np.where(levelling, _distances(bent(points), values, weights), curvature).sum())

    best = minimize_scalar(unexplained, bounds=(-_MOST_BEND, _MOST_BEND))
    return float(best.x) if best.fun < (1 - _EXPLAINED) * curvature.sum() else 0.0


def uncertainty(model: Modal, lines: AveragedLines, points: Real) -> tuple[float, Real]:
    """How far the response may be off between the points, as a relative root mean square, and at which p."""
    scaled = model.terms.scaled(points)
    values = model.raw(points)
    terms = Polynomials.on(points, len(points))
    largest = 0.0
    where = points[0]
    for variable, edges in enumerate(_edges_along(scaled)):
        laws = _likely_laws(terms, variable, points, values, edges)
        coefficients = np.linalg.pinv(terms(points)) @ boxcox(_relative(values), laws)
        for here, there in edges:
            probes = points[here] + _PROBES[:, None] * (points[there] - points[here])
            lawful = inv_boxcox(terms(probes) @ coefficients, laws) * values.mean(axis=0)
            lawful = np.where(_keeps_sign(values) & np.isfinite(lawful), lawful, model.raw(probes))
            own = model.response(model.at(probes), lines)
            other = model.response(model.entries(lawful), lines)
            distance = _relative_distance(own, other, lines, [here, there])
            if distance.max() > largest:
                largest = float(distance.max())
                where = probes[np.argmax(distance)]
    return largest, where


def _relative_distance(one: Complex, other: Complex, lines: AveragedLines, rows: list[int]) -> Real:
    """For each pair of responses near these `rows` of the data, the root mean square of their relative distance.

    Like the misfit, it makes little of noisy lines, deep notches, the far roll-off and weak couplings.
    """
    size = np.maximum(np.abs(one), np.abs(other)).clip(lines.size[rows].min(axis=0))
    precision = ((lines.weight * lines.size)[rows] ** 2).mean(axis=0)
    squares = precision * np.abs((one - other) / size) ** 2
    return np.asarray(np.sqrt(squares.sum(axis=(1, 2, 3)) / precision.sum()))


def _edges_along(scaled: Real) -> list[Index]:
    """For each variable, the pairs of neighbouring points that differ most in it, with the lower one first."""
    edges: list[list[tuple[int, int]]] = [[] for _ in scaled.T]
    for here, there in neighbours(scaled, 0):
        step = scaled[there] - scaled[here]
        variable = int(np.argmax(np.abs(step)))
        if step[variable]:
            edges[variable].append((here, there) if step[variable] > 0 else (there, here))
    return [np.array(own, dtype=np.intp).reshape(-1, 2) for own in edges]


def _likely_laws(terms: Polynomials, variable: int, points: Real, values: Real, edges: Index) -> Real:
    """For each entry, a power in which it may well be smoother along this `variable` than it is itself."""
    straight = terms.straight_in(variable)
    if len(straight.powers) == len(terms.powers):
        # No point tests a law. The model is a straight line, and its reciprocal might be one just as well.
        return np.full(values.shape[1], -1.0)
    # An entry that both rises and falls is no power of a line, and gets the logarithm.
    changes = values[edges[:, 1]] - values[edges[:, 0]]
    turns = (changes > 0).any(axis=0) & (changes < 0).any(axis=0)
    return np.where(turns, 0.0, _laws(straight(points), values))


def _laws(straight: Real, values: Real) -> Real:
    """For each entry, a column of `values`, the one of the `_POWERS` that the columns of `straight` fit best."""
    relative = _relative(values)
    # With these weights, an error in the power counts as the relative error that it makes in the entry.
    distances = [_distances(straight, boxcox(relative, power), relative**-power) for power in _POWERS]
    return np.asarray(_POWERS[np.argmin(distances, axis=0)])


def _keeps_sign(values: Real) -> Flags:
    return np.asarray((values / (values.mean(axis=0) + TINY)).min(axis=0) > np.finfo(float).eps)


def _relative(values: Real) -> Real:
    """Each entry over its mean. One that passes through zero has no powers, and counts as a constant."""
    return np.where(_keeps_sign(values), values / (values.mean(axis=0) + TINY), 1.0)


def _distances(table: Real, values: Real, weights: Real) -> Real:
    """For each column of `values`, the weighted sum of squares that the columns of `table` cannot explain."""
    columns = weights.T[:, :, None] * table
    target = (weights * values).T[:, :, None]
    left = target - columns @ (np.linalg.pinv(columns) @ target)
    return np.asarray((left**2).sum(axis=(1, 2)))
