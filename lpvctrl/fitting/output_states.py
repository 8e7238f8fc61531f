"""Other states for a modal model, in which its gain moves at the output.

As fitted, C is fixed and the gain moves in B. The states z of x = T(p)·z have the same frozen responses. T is
chosen so that A·T = T·A and T·B₀ = B for a constant B₀, which leaves z' = A·z + B₀·u and y = C·T·z. The modes
then ring and decay as before, but the input drives them in the same way at every p.
"""

from dataclasses import dataclass
from typing import final

import numpy as np
from scipy.sparse.csgraph import connected_components

from lpvctrl.common import lti
from lpvctrl.common.checks import Index, Real
from lpvctrl.fitting import tracking
from lpvctrl.fitting.modal import Modal

#: Two poles are copies of one, in different directions of a matrix, below this `tracking.distance`: a tenth.
_SAME_POLE = 0.01

#: T is nearly singular where it shrinks a state to this share of its size at the reference point.
_SINGULAR = 0.01

#: T is checked at about this many operating points.
_CHECKED = 100


@final
@dataclass(frozen=True, eq=False)
class OutputStates:
    """The change of states, for each group of states that A does not couple to the others.

    Attributes
    ----------
    groups : tuple of ndarray of int
        The states of each group that is changed.
    drives : tuple of ndarray
        With several inputs, the rows of B₀ for each group.
    """

    modal: Modal
    groups: tuple[Index, ...]
    drives: tuple[Real, ...]

    @classmethod
    def of(cls, modal: Modal, lowest: float) -> "OutputStates":
        """The change for `modal`, without the groups for which T would be singular somewhere in the range."""
        if modal.coefficients.b.shape[2] == 1:
            chains = tuple(np.flatnonzero(modal.head == head) for head in np.unique(modal.head))
            return cls(modal, chains, ())
        points = box_points(modal.terms.span, _CHECKED)
        systems = [modal.modes(point) for point in points]
        groups = []
        drives = []
        for group in _sharing_poles(modal, points, lowest):
            blocks = [(system.a[np.ix_(group, group)], system.b[group]) for system in systems]
            drive = max((b for _, b in blocks), key=np.linalg.norm)
            changes = np.array([_nearest_change(a, b, drive, modal.rate[group]) for a, b in blocks])
            if _stays_regular(changes):
                groups.append(group)
                drives.append(drive)
        return cls(modal, tuple(groups), tuple(drives))

    @property
    def unchanged(self) -> int:
        """The number of states whose gain stays at the input."""
        return len(self.modal.rate) - sum(map(len, self.groups))

    def modes(self, point: Real) -> lti.Matrices:
        """The modes at one point in the new states, in s or w."""
        fitted = self.modal.modes(point)
        a = fitted.a.copy()
        b = fitted.b.copy()
        c = fitted.c.copy()
        for number, group in enumerate(self.groups):
            block = np.ix_(group, group)
            rates = self.modal.rate[group]
            if self.drives:
                # Several inputs may have no exact T. Changing A and B by the nearest one keeps the response exact.
                change = _nearest_change(a[block], b[group], self.drives[number], rates)
                a[block] = np.linalg.solve(change, a[block] @ change)
                b[group] = np.linalg.solve(change, b[group])
            else:
                # T is not inverted, so the gain of a mode may pass through zero.
                change = _exact_change(a[block], b[group, 0] / rates[-1])
                b[group] = 0
                b[group[-1]] = rates[-1]
            c[:, group] = c[:, group] @ change
        return lti.Matrices(a, b, c, fitted.d, 0.0)


def box_axes(span: Real, count: int) -> list[Real]:
    """Even steps along each variable of the box `span`, for a grid of about `count` points."""
    steps = max(round(count ** (1 / len(span))), 3)
    return [np.unique(np.linspace(low, high, steps)) for low, high in span]


def box_points(span: Real, count: int) -> Real:
    """The points of the grid with these `box_axes`, the last variable running fastest."""
    return np.stack(np.meshgrid(*box_axes(span, count), indexing="ij"), axis=-1).reshape(-1, len(span))


def _exact_change(a: Real, last_column: Real) -> Real:
    """The T with this last column that commutes with the `a` of one chain.

    A chain has nothing above its first superdiagonal, so column k of A·T = T·A gives column k − 1 of T.
    """
    change = np.zeros(a.shape)
    change[:, -1] = last_column
    for k in range(len(a) - 1, 0, -1):
        change[:, k - 1] = (a @ change[:, k] - change[:, k:] @ a[k:, k]) / a[k - 1, k]
    return change


def _nearest_change(a: Real, b: Real, drive: Real, rates: Real) -> Real:
    """The T for which T·(sI − A)⁻¹·B₀ is nearest to (sI − A)⁻¹·B, where B₀ is the `drive`.

    The values of s span the `rates` of the modes, on a ray that keeps clear of stable and undamped poles.
    """
    s = np.geomspace(rates.min() / 2, rates.max() * 2, 2 * len(a)) * np.exp(1j)
    resolvent = s[:, None, None] * np.linalg.inv(s[:, None, None] * np.eye(len(a)) - a)
    given = np.hstack(list(resolvent @ drive)).view(float)
    wanted = np.hstack(list(resolvent @ b)).view(float)
    return np.asarray(np.linalg.lstsq(given.T, wanted.T)[0].T)


def _stays_regular(changes: Real) -> bool:
    """Whether T, given on a grid of points, is far from singular on it and does not pass through zero between."""
    smallest = np.abs(np.linalg.eigvals(changes)).min()
    return bool(smallest > _SINGULAR and np.all(np.linalg.det(changes) > 0))


def _sharing_poles(modal: Modal, points: Real, lowest: float) -> list[Index]:
    """The states in groups: a chain, with all others that repeat one of its poles at most of the `points`."""
    poles = modal.poles(modal.at(points).alpha)
    distance = np.median(tracking.distance(poles[:, :, None], poles[:, None], lowest), axis=0)
    linked = (distance < _SAME_POLE) | (modal.head[:, None] == modal.head)
    count, labels = connected_components(linked)
    return [np.flatnonzero(labels == label) for label in range(count)]
