"""Sampling the loop over the range of p, in cells that shrink wherever it is not smooth."""

import itertools
from collections.abc import Iterator
from typing import final

import numpy as np

from lpvctrl.common.checks import Index, Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.rate.coordinates import balanced, equilibrated
from lpvctrl.rate.loop import MovingLoop, parts

#: The half width of a cell that is not split again. A jump ends up inside one; p itself seldom has more digits.
_FINEST = 2.0**-31

#: A cell is rough if an entry of the loop bends this many times as much as a parabola of its size would over
#: a regular cell. Smooth models stay below that, while the foot of a narrow peak does not.
_ROUGH = 30.0

#: Entries below this share of the largest one may be rounding errors, which look rough at any scale.
_NOISE = 1e-9

#: The share of its row's largest entry under which a ripple in a controller's kept states is no sign of a peak.
_REMAINDER = 1e-4

#: A combination of states is constant if it changes this many times more slowly than the fastest: by rounding.
_CONSTANT = 1e-13

#: The regular cells' edges are moved by up to this share of a cell, so that no ripple can hide in step with them.
_JITTER = 0.01

#: How many times the regular number of samples may be taken to resolve rough places, and then by a check.
_ROUGH_BUDGET = 4
_BUDGET = 8

#: The number of matrix entries that are worked on at once, which bounds the memory.
_PIECE = 500_000


@final
class Mesh:
    """The loop at many places, and cells that cover the range.

    A cell is a box, shape ``(2, k)`` for its lowest and highest corner. It is sampled at its ends and its middle
    along each axis, so at 3^k places. Samples are only ever added, so their indices stay valid.

    Attributes
    ----------
    places : ndarray, shape (n, k)
    systems : ndarray, shape (n, n_states + outputs, n_states + inputs)
        The loop at the places, in states that the mesh chooses for their numerical condition.
    into : ndarray, shape (n_states, n_states)
        The matrix from the loop's own states to those.
    cells : ndarray, shape (m, 2, k)
    rough : ndarray, shape (r, 2, k)
        The cells that were still rough when the budget of samples ran out.
    """

    def __init__(self, loop: MovingLoop, samples: int, breaks: list[Real]) -> None:
        self.loop = loop
        self.k = len(breaks)
        self.places = np.zeros((0, self.k))
        self.systems = loop.systems(-np.ones((1, self.k)))[:0]
        self._known: dict[tuple[float, ...], int] = {}
        self.into = np.eye(loop.n_states)
        self._back = np.eye(loop.n_states)
        count = samples // 2
        #: The distance between the regular samples, as a share of the range.
        self.spacing = 1 / (2 * count)
        self._edges = np.linspace(-1, 1, count + 1)
        self._edges[1:-1] += _JITTER * 2 / count * np.sin((np.arange(1, count) - count / 2) ** 3)
        axes = [np.union1d(self._edges, extra) for extra in breaks]
        boxes = itertools.product(*(itertools.pairwise(axis) for axis in axes))
        self.cells: Real = np.array(list(boxes)).transpose(0, 2, 1)
        self.sample(self.cells)
        self._regular = len(self.places)
        self._change_states(*equilibrated(self.systems, loop.n_states))
        self.rough = self._resolve()

    def balance(self) -> None:
        """Move to states in which a Lyapunov matrix is well conditioned. The frozen loops must be stable."""
        for _ in range(2):  # The first pass may itself be limited by rounding.
            self._change_states(*balanced(self.systems[self.lattice(5)], self.n_states, self.loop.dt))

    def drop_constants(self) -> None:
        """Leave out combinations of states that stay constant at every p, or whose value nothing ever feels.

        An integrator in a weight makes one if it only repeats the controller's. The gain from rest stays the same.
        """
        for dual in (False, True):
            while self.n_states:
                rows = (self.systems.mT if dual else self.systems)[:, : self.n_states]
                directions, values, _ = np.linalg.svd(np.hstack(list(rows)), full_matrices=False)
                size = max(values[0], np.sqrt(len(rows)) / self.loop.dt if self.loop.dt else 0.0)
                kept = directions[:, values > _CONSTANT * size]
                if kept.shape[1] == self.n_states:
                    break
                self._change_states(kept.T, kept)

    @property
    def n_states(self) -> int:
        """The number of states in `systems`."""
        return len(self.into)

    @property
    def generators(self) -> Real:
        """Δ at the places."""
        return self.systems[:, : self.n_states, : self.n_states]

    @property
    def most_cells(self) -> int:
        """Into how many cells a check may divide the range."""
        return _BUDGET * self._regular // 2**self.k

    def lattice(self, count: int) -> Index:
        """The samples on a nearly even grid of at most `count` values an axis, the last axis running fastest."""
        axis = np.union1d(self._edges, (self._edges[1:] + self._edges[:-1]) / 2)
        chosen = axis[np.unique(np.linspace(0, len(axis) - 1, count).round().astype(int))]
        return self.at(np.array(list(itertools.product(chosen, repeat=self.k))))

    def at(self, places: Real) -> Index:
        """The indices of the samples at `places`, which are taken if they are new."""
        keys = list(map(tuple, places.tolist()))
        new = [key for key in dict.fromkeys(keys) if key not in self._known]
        if new:
            found = _in_states(self.loop.systems(np.array(new)), self.into, self._back)
            self._known.update(zip(new, itertools.count(len(self.places))))
            systems = np.concatenate([self.systems, found])
            self.places = np.vstack([self.places, new])
            self.systems = systems
        return np.array([self._known[key] for key in keys], dtype=np.intp)

    def sample(self, cells: Real) -> Index:
        """The samples of each cell, shape ``(m, 3^k)``; the central one is in the middle."""
        values = np.stack([cells[:, 0], cells.mean(axis=1), cells[:, 1]], axis=1)
        picks = np.array(list(itertools.product(range(3), repeat=self.k)))
        return self.at(values[:, picks, np.arange(self.k)].reshape(-1, self.k)).reshape(len(cells), -1)

    def pieces(self, cells: Real, matrices: int = 1) -> Iterator[tuple[Real, Index]]:
        """The cells with their samples, in portions that suit work on so many `matrices` a sample."""
        samples = self.sample(cells)
        size = max(1, _PIECE // (3**self.k * matrices * max(self.systems[0].size, 1)))
        for start in range(0, len(cells), size):
            yield cells[start : start + size], samples[start : start + size]

    def _change_states(self, into: Real, back: Real) -> None:
        self.into = into @ self.into
        self._back = self._back @ back
        self.systems = _in_states(self.systems, into, back)

    def _resolve(self) -> Real:
        """Split rough cells, which finds what lies between the samples from its first trace."""
        size = np.abs(self.systems).max(axis=0)
        sample_rate = 1 / self.loop.dt if self.loop.dt else 0.0
        floor = _NOISE * max(size.max(initial=0.0), sample_rate, np.finfo(float).tiny)
        tolerance = _ROUGH * (2 * self.spacing) ** 2 * size + floor
        if isinstance(self.loop.controller, LPVController) and self.loop.controller.states is not None:
            # In the states that a controller keeps, entries cancel to a remainder that ripples with their table.
            rows = slice(len(self.loop.plant.at(self.loop.span[:, 0]).a), self.n_states)
            tolerance[rows] += _REMAINDER * size[rows].max(axis=1, keepdims=True)
        smooth = []
        pending = self.cells
        while len(pending) and len(self.places) <= _ROUGH_BUDGET * self._regular:
            halves = []
            for cells, samples in self.pieces(pending):
                off_chord = np.abs(bends(self.systems[samples] / tolerance, cells))
                roughness = off_chord.max(axis=(2, 3, 4), initial=0.0)
                rough = roughness.max(axis=1) > 1
                smooth.append(cells[~rough])
                halves.append(split(cells[rough], roughness[rough].argmax(axis=1)))
            pending = np.concatenate(halves)
        self.cells = np.concatenate([*smooth, pending])
        if len(pending):
            self.sample(pending)
        return pending


def _in_states(systems: Real, into: Real, back: Real) -> Real:
    a, b, c, d = parts(systems, len(back))
    return np.block([[into @ a @ back, into @ b], [c @ back, d]])


def bends(values: Real, cells: Real) -> Real:
    """How far a function lies from the chord at the middle of each line through a cell's samples.

    `values` has shape ``(m, 3^k, ...)`` and the result ``(m, k, 3^(k − 1), ...)``, by the axis of the line. It
    is zero along an axis on which the cell is as fine as cells get.
    """
    count, _, k = cells.shape
    grid = values.reshape(count, *[3] * k, *values.shape[2:])
    found = []
    for axis in range(k):
        low, middle, high = np.moveaxis(grid, 1 + axis, 0)
        bend = (middle - (low + high) / 2).reshape(count, 3 ** (k - 1), *values.shape[2:])
        bend[cells[:, 1, axis] - cells[:, 0, axis] <= 2 * _FINEST] = 0
        found.append(bend)
    return np.stack(found, axis=1)


def split(cells: Real, axes: Index) -> Real:
    """Both halves of each cell, along its own one of `axes`."""
    rows = np.arange(len(cells))
    lower = cells.copy()
    upper = cells.copy()
    middles = cells.mean(axis=1)[rows, axes]
    lower[rows, 1, axes] = middles
    upper[rows, 0, axes] = middles
    return np.concatenate([lower, upper])
