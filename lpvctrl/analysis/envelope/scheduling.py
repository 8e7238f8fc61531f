"""The plant between its measured operating points."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.signal import find_peaks
from scipy.spatial import Delaunay, QhullError

from lpvctrl._checks import Index, Real
from lpvctrl.analysis.envelope.samples import Samples

#: Midway between two points, the plant may leave their blend by this share of their difference.
WANDER = 0.125


class Blend:
    """Weighted means of neighbouring plants, with their resonances first slid onto each other.

    A plain mean would turn one moving resonance into two fixed ones of half the height.

    Parameters
    ----------
    samples : Samples
        The measured points on a dense grid.
    knots : sequence of ndarray
        For each scheduling variable, values at which the controller has a kink.
    """

    def __init__(self, samples: Samples, knots: Sequence[Real] = ()) -> None:
        self._samples, self._x = samples, np.log(np.maximum(samples.omega, 1e-300))
        self._mixes = [
            (rows, weights)
            for corners, weights in _mixes(samples.points, knots)
            for rows in _matching_rows(samples, corners)
        ]
        self.points = np.array([weights @ samples.points[rows] for rows, weights in self._mixes])
        peaks = [_resonances(samples, row) for row in range(len(samples.points))] if self._mixes else []
        self._slides = [_tracks([self._x[peaks[row]] for row in rows]) for rows, _ in self._mixes]

    def grid(self, skeleton: Real) -> Real:
        """The frequencies of `skeleton`, and enough of the measured grid to follow the plant."""
        samples = self._samples
        size = np.abs(samples.centre[..., 1:]) + 1e-300
        travel = np.cumsum(np.minimum((np.abs(np.diff(samples.centre)) / size).max(axis=(0, 1)), 1))
        keep = np.diff(np.floor(travel / 0.05), prepend=0) > 0
        x = self._x[1:]
        for track in (track for tracks in self._slides for track in tracks.T):  # all that a resonance passes
            keep |= (x > track.min()) & (x < track.max()) & (np.diff(np.floor(self._x / 0.002)) > 0)
        return np.union1d(skeleton, samples.omega[1:][keep])

    def at(self, omega: Real) -> Samples:
        """The blended plants at the ascending frequencies `omega`."""
        x, source = np.log(np.maximum(omega, 1e-300)), self._samples.centre
        centre = np.empty((2, len(self._mixes), len(omega)), dtype=complex)
        reserve = np.empty(centre.shape)
        unmoved = np.array([[np.interp(x, self._x, row) for row in factor] for factor in source])
        for k, ((rows, weights), tracks) in enumerate(zip(self._mixes, self._slides, strict=True)):
            corners = unmoved[:, rows]
            if tracks.size:
                here = weights @ tracks
                anchors = np.concatenate([[tracks.min() - 1.5], here, [tracks.max() + 1.5]])
                for j, row in enumerate(rows):
                    moved = x + np.interp(x, anchors, np.pad(tracks[j] - here, 1))
                    corners[:, j] = [np.interp(moved, self._x, factor[row]) for factor in source]
            centre[:, k] = weights @ corners
            reserve[:, k] = 2 * WANDER * (weights @ np.abs(corners - centre[:, k, None]))
        zero = np.broadcast_to(0.0, centre.shape)
        return Samples(omega, self.points, np.zeros(len(omega), dtype=bool), centre, zero, zero, reserve, zero)


def _mixes(points: Real, knots: Sequence[Real]) -> list[tuple[Real, Real]]:
    """Neighbouring points and the weights with which to mix them: along edges, and in cells' centres."""
    distinct = np.unique(points, axis=0)
    cells = _cells(distinct)
    edges = sorted({pair for cell in cells for pair in itertools.combinations(sorted(cell), 2)})
    mixes = [(distinct[cell], np.full(len(cell), 1 / len(cell))) for cell in cells if len(cell) > 2]
    for edge in edges:
        ends = distinct[list(edge)]
        steps = set(np.linspace(0, 1, max(2, 2 * math.ceil(16 / len(edges))) + 1)[1:-1])
        for axis, start, stop in zip(knots, *ends, strict=False):
            steps |= set(
                (axis[(axis > min(start, stop)) & (axis < max(start, stop))] - start) / (stop - start or 1)
            )
        mixes += [(ends, np.array([1 - t, t])) for t in sorted(steps)]
    return mixes


def _cells(points: Real) -> list[list[int]]:
    """A triangulation of the points, in the space that they span."""
    if len(points) < 2:
        return []
    span = np.ptp(points, axis=0)
    scaled = (points - points.mean(axis=0))[:, span > 0] / span[span > 0]
    left, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    keep = sizes > 1e-9 * sizes[0]
    if keep.sum() == 1:
        return [[int(a), int(b)] for a, b in itertools.pairwise(np.argsort(left[:, 0]))]
    # Rounding makes the choice among a regular grid's diagonals the same in any unit.
    flat = np.round(scaled if keep.all() else left[:, keep] * sizes[keep], 9)
    try:
        return Delaunay(flat).simplices.tolist()
    except QhullError:
        return Delaunay(flat, qhull_options="QJ").simplices.tolist()


def _matching_rows(samples: Samples, corners: Real) -> list[Index]:
    """Rows of the data at the `corners`. Where a point repeats, each plant goes with those most like it."""
    groups = [np.flatnonzero((samples.points == corner).all(axis=1)) for corner in corners]
    if all(len(group) == 1 for group in groups):
        return [np.concatenate(groups)]
    n_g, d_g = samples.centre

    def nearest(row: int, group: Index) -> int:
        first, second = n_g[group] * d_g[row], d_g[group] * n_g[row]
        distance = np.abs(first - second) / (np.abs(first) + np.abs(second) + 1e-300)
        return int(group[np.argmin(distance.sum(axis=1))])

    matches = {tuple(nearest(row, group) for group in groups) for row in np.concatenate(groups)}
    return [np.array(match) for match in sorted(matches)]


def _resonances(samples: Samples, row: int) -> Index:
    """Where the plant's gain has a peak that stands clear of the noise."""
    (n_g, d_g), (n_doubt, d_doubt) = np.abs(samples.centre[:, row]), 4 * samples.noise[:, row]
    if not n_g.any():
        return np.zeros(0, dtype=np.intp)
    least = np.log(np.maximum(n_g - n_doubt, 1e-300) / (d_g + d_doubt + 1e-300))
    most = np.log(n_g + n_doubt + 1e-300) - np.log(np.maximum(d_g - d_doubt, 1e-300))
    peaks, shape = find_peaks(
        np.where(n_g > 0, np.log(n_g + 1e-300) - np.log(d_g + 1e-300), np.nan), prominence=0.5
    )
    valleys = np.maximum(most[shape["left_bases"]], most[shape["right_bases"]])
    return peaks[(least[peaks] - valleys > 0.5) & (n_g[peaks] > 3 * n_doubt[peaks])]


def _tracks(peaks: list[Real]) -> Real:
    """The logarithmic frequency of each resonance (columns) in each plant (rows), for those that all share."""
    if len({len(found) for found in peaks}) == 1:
        return np.array(peaks)
    fewest = min(peaks, key=len)
    tracks = np.array([[found[np.argmin(np.abs(found - x))] for x in fewest] for found in peaks])
    distinct = np.diff(tracks, prepend=-np.inf).min(axis=0) > 0
    return tracks[:, distinct]
