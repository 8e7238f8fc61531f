"""The plant between its measured operating points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np
from scipy.signal import find_peaks

from lpvctrl.analysis.closed import response
from lpvctrl.analysis.envelope.samples import Samples, spaced
from lpvctrl.analysis.envelope.simplices import mixes, normalised, rows_of_three
from lpvctrl.analysis.envelope.turning import along_arc, bulge, lag
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Index, Real
from lpvctrl.data.estimator.rational import warped
from lpvctrl.data.estimator.tails import SIGMAS

#: Midway between two points, stability allows the plant to leave their blend by this share of their difference.
WANDER = 0.125

#: A resonance or antiresonance stands out from its surroundings by this much in log gain, beyond its noise.
_PROMINENCE = 0.5

#: Sliding a resonance moves the response up to this far from it, in log frequency.
_REACH = 1.5

#: Resonances this close in log frequency, at different operating points, are taken to be one mode.
_SAME_MODE = 0.25

#: A path may bend this many times as sharply as three points show, since they only give its mean bend.
_BEND_MARGIN = 2.0

#: A resonance that may stray by less than this in log frequency, a fifth of a 1 % mode's width, does not.
_LEAST_STRAY = 0.004

#: Nor does one rise by less than this share. One that does is raised over this width in log frequency.
_LEAST_RISE, _PEAK_WIDTH = 0.02, 0.1

#: The relative change of the plant between neighbouring frequencies of the blends' grid.
_STEP = 0.1


@final
@dataclass(frozen=True, eq=False)
class _Mix:
    """The data's `rows` mixed with `weights`, after moving the features at `tracks` (a row each) to `goal`.

    Each feature then rises by its share in `rise`. If `turning`, the phase is mixed apart from the rest.
    """

    rows: Index
    weights: Real
    tracks: Real
    goal: Real
    rise: Real
    turning: bool


@final
class Blend:
    """Weighted means of neighbouring plants, with their resonances and antiresonances first slid onto each other.

    A plain mean would turn one moving resonance into two fixed ones of half the height. Where the measured
    points show that a resonance moves or grows along a curve, it is also put on either side of its straight
    path and raised, as far as a curve twice as sharp as any of those would take it. Where the phase lags of
    neighbours part widely, as with a delay that changes, the plants lie on the arc between them, and one
    more on the middle of its chord.

    Parameters
    ----------
    samples : Samples
        The measured points on a dense grid.
    dt : float
    knots : sequence of ndarray
        For each scheduling variable, values at which the controller has a kink.
    """

    def __init__(self, samples: Samples, dt: float, knots: Sequence[Real] = ()) -> None:
        self._samples, self._dt, self._x = samples, dt, self._axis(samples.omega, dt)
        self._mixes: list[_Mix] = []
        places = mixes(samples.points, knots)
        self._features = [_features(samples.outline, row) for row in range(len(samples.points) if places else 0)]
        bends, self._lags = self._bends(), lag(samples) if places else np.zeros(samples.centre.shape)
        for corners, shares in places:
            scaled = normalised(corners, samples.points)
            for rows in _matching_rows(samples, corners):
                tracks = self._tracks(rows)
                turning = self._turns(rows, tracks)
                for weights in shares:
                    # A parabola leaves its chord by half its second derivative times this.
                    sag, goal = weights @ ((scaled - weights @ scaled) ** 2).sum(axis=1) / 2, weights @ tracks
                    same = np.abs(goal[:, None] - bends[0]) < _SAME_MODE
                    stray, rise = _BEND_MARGIN * sag * (bends[1:, None] * same).max(axis=2, initial=0.0)
                    best = _Mix(rows, weights, tracks, goal, 0 * rise, turning)
                    self._mixes += [best] + [replace(best, turning=False)] * (
                        turning and np.allclose(weights, weights[0])
                    )
                    if np.any((stray > _LEAST_STRAY) | (rise > _LEAST_RISE)):
                        sides = (-1, 1) if np.any(stray > _LEAST_STRAY) else (0,)
                        self._mixes += [replace(best, goal=_in_order(goal, s * stray), rise=rise) for s in sides]
        self.points = np.array([mix.weights @ samples.points[mix.rows] for mix in self._mixes])

    @staticmethod
    def _axis(omega: Real, dt: float) -> Real:
        return np.log(warped(omega, dt) + TINY)

    def _tracks(self, rows: Index, kinds: tuple[int, ...] = (0, 1)) -> Real:
        """The log frequency of each feature (columns) in each plant (rows), for those that all share."""
        tracks = np.hstack([_shared([self._x[self._features[row][kind]] for row in rows]) for kind in kinds])
        tracks = tracks[:, np.argsort(tracks[0])]
        return tracks[:, (np.diff(np.maximum.accumulate(tracks, axis=1), prepend=-np.inf) > 0).all(axis=0)]

    def _turns(self, rows: Index, tracks: Real) -> bool:
        """Whether the arc between these plants leaves their chord by more than `WANDER` of their size."""
        samples, shape = self._samples, (-1, *self._lags.shape[2:])
        if np.ptp(self._lags[:, :, rows], axis=2).max() < 2 * math.acos(1 - WANDER):
            return False
        middle = _Mix(rows, np.zeros(0), tracks, tracks.mean(axis=0), np.zeros(0), True)
        sizes = samples.scale + samples.stability_radius() / WANDER
        corners, lags, sizes = (
            self._slid(each.reshape(shape), self._x, middle) for each in (samples.centre, self._lags, sizes)
        )
        weights = np.full(len(rows), 1 / len(rows))
        beyond = bulge(along_arc(corners, lags, weights), weights @ corners)
        return bool(np.any(beyond > WANDER * sizes.max(axis=1)))

    def _bends(self) -> Real:
        """Rows for the resonances at inner points: log frequency, and how that and the height bend along p."""
        found, samples = [np.zeros((3, 0))], self._samples
        for three in rows_of_three(samples.points) if any(len(peaks) for peaks, _ in self._features) else ():
            gaps = np.linalg.norm(np.diff(normalised(three, samples.points), axis=0), axis=1)
            for rows in _matching_rows(samples, three):
                tracks = self._tracks(rows, kinds=(0,))
                n_g, d_g = samples.outline.size[0][:, rows[:, None], np.searchsorted(self._x, tracks)]
                heights = n_g / (d_g + TINY)
                slopes = np.diff([tracks, heights / heights.mean(axis=0)], axis=1) / gaps[:, None]
                found.append(np.array([tracks[1], *(2 * np.abs(slopes[:, 1] - slopes[:, 0]) / gaps.sum())]))
        return np.hstack(found)

    def resonances(self) -> Real:
        """The frequencies in rad/s of the peaks of the middle plant, the highest first."""
        row = len(self._samples.points) // 2
        peaks, (n_g, d_g) = _features(self._samples.outline, row)[0], self._samples.outline.size[0, :, row]
        return self._samples.omega[peaks[np.argsort(d_g[peaks] / n_g[peaks])]]

    def grid(self, skeleton: Real) -> Real:
        """The frequencies of `skeleton`, and enough others to follow every blend."""
        steps = self._samples.steps()
        travel, total = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0))), steps.max(axis=0)
        x = self._x
        for mix in (mix for mix in self._mixes if mix.tracks.size):
            fine = np.interp(x + self._shift(x, mix, 0), x, travel[mix.rows[0]])
            total = np.maximum(total, np.diff(fine))
        cumulative = np.concatenate([[0], np.cumsum(total)])
        coarse = total > 2 * _STEP
        added = np.interp(np.arange(0, cumulative[-1], _STEP), cumulative, self._samples.omega)
        added = added[coarse[np.searchsorted(self._samples.omega, added).clip(1, len(total)) - 1]]
        moved = added if any(mix.tracks.size for mix in self._mixes) else []
        return np.union1d(np.union1d(skeleton, moved), self._samples.omega[spaced(total / _STEP)])

    @staticmethod
    def _shift(x: Real, mix: _Mix, corner: int) -> Real:
        """How far from `x` the corner's plant has what the mix has at `x`."""
        anchors = np.concatenate([[mix.goal[0] - _REACH], mix.goal, [mix.goal[-1] + _REACH]])
        return np.interp(x, anchors, np.concatenate([[0], mix.tracks[corner] - mix.goal, [0]]))

    def _slid(self, values: np.ndarray, x: Real, mix: _Mix) -> np.ndarray:
        """Of `values` for each entry and plant, those of the corners of `mix` that it has at `x`."""
        moved = [x + self._shift(x, mix, j) if mix.tracks.size else x for j in range(len(mix.rows))]
        return np.array(
            [
                [np.interp(own, self._x, entry[row]) for own, row in zip(moved, mix.rows, strict=True)]
                for entry in values
            ]
        )

    def at(self, omega: Real) -> Samples:
        """The blended plants at the ascending frequencies `omega`."""
        x, whole = self._axis(omega, self._dt), self._samples.centre
        source, shape = whole.reshape(-1, *whole.shape[2:]), (*whole.shape[:2], len(self._mixes), len(omega))
        centre = np.empty((len(source), *shape[2:]), dtype=complex)
        reserve = np.empty(centre.shape)
        lags = self._lags.reshape(source.shape)
        unmoved = np.array([[np.interp(x, self._x, row) for row in factor] for factor in source])
        for k, mix in enumerate(self._mixes):
            corners = self._slid(source, x, mix) if mix.tracks.size else unmoved[:, mix.rows]
            centre[:, k] = mix.weights @ corners
            reserve[:, k] = 2 * WANDER * (mix.weights @ np.abs(corners - centre[:, k, None]))
            if mix.turning:
                centre[:, k] = along_arc(corners, self._slid(lags, x, mix), mix.weights)
            if mix.rise.any():
                centre.reshape(shape)[:, : self._samples.shape[1], k] *= 1 + (
                    mix.rise[:, None] * np.exp(-(((x - mix.goal[:, None]) / _PEAK_WIDTH) ** 2))
                ).max(axis=0)
        blends = Samples.exactly(omega, self.points, centre.reshape(shape), measured=False)
        return replace(blends, reserve=reserve.reshape(shape))


def _in_order(places: Real, moves: Real) -> Real:
    """`places` after `moves`, each limited to a third of the way to the next place so that none cross."""
    gaps = np.diff(places, prepend=-np.inf, append=np.inf) / 3
    return np.asarray(places + np.clip(moves, -gaps[:-1], gaps[1:]))


def _matching_rows(samples: Samples, corners: Real) -> list[Index]:
    """Rows of the data at the `corners`. Where a point repeats, each plant goes with those most like it."""
    groups = [np.flatnonzero((samples.points == corner).all(axis=1)) for corner in corners]
    if all(len(group) == 1 for group in groups):
        return [np.concatenate(groups)]
    plants = response(samples.centre / samples.units)

    def nearest(row: int, group: Index) -> int:
        first, second = plants[:, :, group], plants[:, :, [row]]
        distance = stacks.frobenius(first - second) / (stacks.frobenius(first) + stacks.frobenius(second) + TINY)
        return int(group[np.argmin(distance.sum(axis=1))])

    matches = {tuple(nearest(row, group) for group in groups) for row in np.concatenate(groups)}
    return [np.array(match) for match in sorted(matches)]


def _features(samples: Samples, row: int) -> tuple[Index, Index]:
    """Where a single loop's gain has peaks, and where dips, that stand clear of its uncertainty."""
    size, doubt = samples.size[0, :, row] + TINY, SIGMAS * samples.noise[0, :, row] + samples.error[0, :, row]
    known = (samples.centre[0, 0, row] != 0) & (samples.omega >= samples.omega[samples.measured][0])
    low, high = np.log(np.maximum(size - doubt, TINY)), np.log(size + doubt)
    found = []
    for top, bottom in ((0, 1), (1, 0)):
        peaks, shape = find_peaks(
            np.where(known, np.log(size[top] / size[bottom]), np.nan), prominence=_PROMINENCE
        )
        least, most = low[top] - high[bottom], high[top] - low[bottom]
        bases = zip(shape["left_bases"], peaks, shape["right_bases"], strict=True)
        valleys = np.array(
            [max(most[left:peak].min(), most[peak : right + 1].min()) for left, peak, right in bases]
        )
        found.append(peaks[least[peaks] - valleys > _PROMINENCE])
    return found[0], found[1]


def _shared(features: list[Real]) -> Real:
    """One column for each feature that all the plants have, matched in order or else to the nearest."""
    if len({len(found) for found in features}) == 1:
        return np.array(features)
    fewest = min(features, key=len)
    return np.array([[found[np.argmin(np.abs(found - x))] for x in fewest] for found in features])
