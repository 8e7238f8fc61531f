"""Following each pole from one operating point to the next."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.fitting.lines import level
from lpvctrl.fitting.structure import PoleTrial
from lpvctrl.fitting.vector_fitting import PointFit

#: A wholly different residue counts like a move of the pole by the square root of this share. It tells apart
#: modes that cross.
_SHAPE = 0.1

#: Up to this many times the median cost, poles keep their order. Beyond it one long jump is preferred to pushing
#: all the others along. A move of 2 % is never a surprise.
_USUAL = 10.0
_NO_MOVE = 0.02**2

#: The `distance` of a pole that doubles or halves its frequency, which is always a surprise.
_DOUBLING = 0.5

#: A pole is idle at a point if its loss, or another place for it, raises the squared residual by less than this.
_IDLE = 0.1

#: A pole is weak if the squared residual grows by less than this share without it.
_WEAK = 2.0

#: Two real poles whose moduli come this close, in the measure of `distance`, form one mode. Its coefficients are
#: smooth in p where the poles are not: as they meet, or as a pendulum's part at the origin.
_CLOSE = 0.3

#: They must also act on the same outputs, to this squared cosine.
_SAME_OUTPUTS = 0.98


def distance(first: Complex, second: Complex, lowest: float) -> Real:
    """The squared relative distance of poles. Those below the `lowest` line all look alike."""
    return np.asarray(np.abs(first - second) ** 2 / ((np.abs(first) + lowest) * (np.abs(second) + lowest)))


def neighbours(points: Real, root: int) -> list[tuple[int, int]]:
    """The edges (from, to) of the shortest tree through the `points`, in the order in which it grows."""
    apart = cdist(points, points).round(9)
    reached = [root]
    edges = []
    while len(reached) < len(points):
        apart[:, reached[-1]] = np.inf
        row, new = np.unravel_index(np.argmin(apart[reached]), (len(reached), len(points)))
        edges.append((reached[row], int(new)))
        reached.append(int(new))
    return edges


def tracks(trial: PoleTrial, points: Real) -> tuple[list[Complex], list[Complex]]:
    """For each mode its one or two poles at every point, shape ``(n, 1 or 2)``, in two versions.

    Spare poles go to a different use at each point. So in the second version, weak modes that jump stay where
    they are needed most. `points` are scaled to a box.
    """
    lowest = trial.fits[0].lines.lowest
    root = _root(trial.poles, points)
    twos = _places_for_two(trial.poles[root], lowest)
    order, stray = _followed(trial, points, root, np.array(twos, dtype=int).reshape(-1, 2))

    # From here on, each column holds one pole on its way through the points.
    poles = np.take_along_axis(trial.poles, order, 1)
    need = np.array([fit.need()[own] for fit, own in zip(trial.fits, order, strict=True)])
    residues = np.array([fit.residues().T[own] for fit, own in zip(trial.fits, order, strict=True)])
    alike = _same_outputs(residues.reshape(*poles.shape, *trial.fits[0].lines.values.shape[1:3]))
    pairs = [columns for columns in twos if poles[:, columns].imag.any()]
    always_real = np.flatnonzero(~poles.imag.any(axis=0))

    # A mode's anchor is the point that needs it most. Where it is idle, it stays as it is nearer the anchor.
    modes = pairs + [[int(k)] for k in always_real]
    anchors = [int(np.argmax(need[:, columns].sum(axis=1))) for columns in modes]
    for columns, anchor in zip(modes, anchors, strict=True):
        for old, new in neighbours(points, anchor):
            _rest_if_idle(trial.fits[new], poles[new], columns, poles[old, columns])
    held = poles.copy()
    for columns, anchor in zip(modes, anchors, strict=True):
        if stray[columns].any():
            held[:, columns] = poles[anchor, columns]

    def as_modes(version: Complex) -> list[Complex]:
        return [version[:, columns] for columns in pairs + _grouped(version, always_real, alike, lowest)]

    return as_modes(poles), as_modes(held)


def _root(poles: Complex, points: Real) -> int:
    """The most central of the points with the most complex poles. It has a place for the pairs of all others."""
    pairs = (poles.imag > 0).sum(axis=1)
    off_centre = np.linalg.norm(points, axis=1).round(9)
    return int(np.lexsort((off_centre, -pairs))[0])


def _places_for_two(poles: Complex, lowest: float) -> list[list[int]]:
    """The indices, two by two, of the complex pairs among the `poles` of a point, and of close real ones."""
    pairs = [[int(k), int(k) + 1] for k in np.flatnonzero(poles.imag > 0)]
    real = _grouped(poles[None], np.flatnonzero(poles.imag == 0), None, lowest)
    return pairs + [group for group in real if len(group) == 2]


def _followed(trial: PoleTrial, points: Real, root: int, twos: Index) -> tuple[Index, Flags]:
    """For each point, its poles in the order of those at `root`; and which of them are weak where they jump."""
    lowest = trial.fits[0].lines.lowest
    poles = trial.poles
    shapes = np.array([fit.residues().T for fit in trial.fits]) / (np.abs(poles) + lowest)[..., None]
    need = np.array([fit.need() for fit in trial.fits])
    orders = np.tile(np.arange(trial.count), (len(poles), 1))
    stray = np.zeros(trial.count, dtype=bool)
    parents = {root: root}
    for old, new in neighbours(points, root):
        parents[new] = old
        step = points[old] - points[parents[old]]
        # A pole is looked for where it was, and where it would be if it went on as in the last step.
        ahead = np.clip((points[new] - points[old]) @ step / (step @ step + TINY), 0, 1)
        expected = poles[old] + ahead * (poles[old] - poles[parents[old]])
        moves = np.minimum(*(distance(each[:, None], poles[new], lowest) for each in (poles[old], expected)))
        before = shapes[old][:, None]
        after = shapes[new]
        cost = moves + _SHAPE * _energy(before - after) / (_energy(before) + _energy(after) + TINY)
        # A pole that the response does not need could as well be anywhere.
        idle = np.minimum(need[old][:, None], need[new]) < _IDLE
        cost[idle] = np.minimum(cost[idle], _DOUBLING)
        order = _assigned(np.log1p(cost / _usual(cost)), twos, np.flatnonzero(poles[new].imag > 0))
        orders[new] = order
        poles[new] = poles[new, order]
        shapes[new] = shapes[new, order]
        need[new] = need[new, order]
        jumps = np.diag(moves[:, order]) > min(_usual(moves), _DOUBLING)
        stray |= jumps & (np.minimum(need[old], need[new]) < _WEAK)
    return orders, stray


def _rest_if_idle(fit: PointFit, poles: Complex, which: list[int], there: Complex) -> None:
    """Put some of the `poles` of a point `there`, as next door, if its `fit` does as well with that."""
    moved = poles.copy()
    moved[which] = there
    before, after = (level(replace(fit, poles=each).solve().residual) for each in (poles, moved))
    if after < (1 + _IDLE * len(which)) * before:
        poles[which] = there


def _same_outputs(residues: Complex) -> Flags:
    """Which two poles have `residues`, of shape ``(n, poles, n_y, n_u)``, that span the same outputs."""
    spans = (residues @ residues.conj().swapaxes(2, 3)).real.reshape(*residues.shape[:2], -1)
    spans /= np.linalg.norm(spans, axis=2, keepdims=True) + TINY
    return np.asarray(np.median(spans @ spans.swapaxes(1, 2), axis=0) > _SAME_OUTPUTS)


def _grouped(poles: Complex, real: Index, alike: Flags | None, lowest: float) -> list[list[int]]:
    """The `real` columns of `poles`, two together where they come close and are `alike`."""
    groups = []
    left = sorted(real, key=lambda k: np.median(np.abs(poles[:, k])))
    moduli = np.abs(poles) + 0j
    close = distance(moduli[:, :, None], moduli[:, None], lowest).min(axis=0) < _CLOSE
    if alike is not None:
        close &= alike
    while left:
        group = [left.pop(0)]
        if left and close[group[0], left[0]]:
            group.append(left.pop(0))
        groups.append(group)
    return groups


def _usual(cost: Real) -> float:
    """The cost up to which a move is no surprise, judged by how far most poles are from their nearest."""
    return max(_USUAL * float(np.median(cost.min(axis=1))), _NO_MOVE)


def _energy(shapes: Complex) -> Real:
    return np.asarray((np.abs(shapes) ** 2).sum(axis=-1))


def _assigned(cost: Real, twos: Index, pairs: Index) -> Index:
    """The pole for each row of `cost`. The complex `pairs` go whole into the places for two; the rest are real."""
    order = np.full(len(cost), -1)
    one, two = twos.T
    rows, columns = linear_sum_assignment(cost[np.ix_(one, pairs)] + cost[np.ix_(two, pairs + 1)])
    order[one[rows]] = pairs[columns]
    order[two[rows]] = pairs[columns] + 1
    empty = np.flatnonzero(order < 0)
    real = np.setdiff1d(np.arange(len(cost)), order)
    order[empty] = real[linear_sum_assignment(cost[np.ix_(empty, real)])[1]]
    return order
