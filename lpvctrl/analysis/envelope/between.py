"""The plant between its measured operating points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, final

import numpy as np

from lpvctrl.analysis.closed import response
from lpvctrl.analysis.envelope.features import Features
from lpvctrl.analysis.envelope.samples import Samples, spaced
from lpvctrl.analysis.envelope.simplices import mixes, normalised, surrounded
from lpvctrl.analysis.envelope.turning import along_arc, bulge, lag
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Index, Real
from lpvctrl.estimator.rational import warped

#: Midway between two points, stability allows the plant to leave their blend by this share of their difference.
WANDER = 0.125

#: Sliding a resonance moves the response up to this far from it, in log frequency.
_REACH = 1.5

#: A resonance this close in log frequency to the path of one that bends is taken to be that mode.
_SAME_MODE = 0.25

#: A path may bend this many times as sharply as three points show, since they only give its mean bend.
_BEND_MARGIN = 2.0

#: Where no three points show a bend, any power of the frequency up to ± this may be what follows p in a straight
#: line, as it does for a stiffness or a mass.
_POWER = 2.0

#: A resonance that may stray by less than this in log frequency, a fifth of a 1 % mode's width, does not.
_LEAST_STRAY = 0.004

#: Nor does one rise by less than this share. One that does is raised over this width in log frequency.
_LEAST_RISE = 0.02
_PEAK_WIDTH = 0.1

#: The relative change of the plant between neighbouring frequencies of the blends' grid.
_STEP = 0.1


@final
@dataclass(frozen=True, eq=False)
class _Mix:
    """The data's `rows` mixed with `weights`, after moving the features at `tracks` (a row each) to `goal`.

    If `turning`, the phase is mixed apart from the rest. Each feature then rises by its share in `rise`, if any.
    """

    rows: Index
    weights: Real
    tracks: Real
    goal: Real
    turning: bool
    rise: Real | None = None

    def shift(self, x: Real, corner: int) -> Real:
        """How far from `x` the plant at a `corner` has what the mix has at `x`."""
        anchors = np.concatenate([[self.goal[0] - _REACH], self.goal, [self.goal[-1] + _REACH]])
        return np.interp(x, anchors, np.concatenate([[0], self.tracks[corner] - self.goal, [0]]))


@final
class _Bends(NamedTuple):
    """For each resonance at an inner point: the ends of its path, and how sharply that and its height bend."""

    low: Real
    high: Real
    of_path: Real
    of_height: Real


@final
class Blend:
    """Weighted means of neighbouring plants, with their resonances and antiresonances first slid onto each other.

    A plain mean would turn one moving resonance into two fixed ones of half the height. Where the measured
    points show that a resonance moves or grows along a curve, it is also put on either side of its straight
    path and raised, as far as a curve twice as sharp as any of those would take it. Where the phase lags of
    neighbours part widely, as with a delay that changes, there are plants both on the arc between them and
    on its chord.

    Parameters
    ----------
    samples : Samples
        The measured points on a dense grid.
    dt : float
    knots : sequence of ndarray
        For each scheduling variable, values at which the controller has a kink.
    """

    def __init__(self, samples: Samples, dt: float, knots: Sequence[Real] = ()) -> None:
        self._inner = samples
        samples = samples.whole
        self._samples = samples
        self._dt = dt
        self._x = _axis(samples.omega, dt)
        self._mixes: list[_Mix] = []
        #: The factors, with all their entries along the first axis.
        self._entries = samples.centre.reshape(-1, *samples.centre.shape[2:])
        if places := mixes(samples.points, knots):
            self._lags = lag(samples).reshape(self._entries.shape)
            self._without_lags = self._entries / np.exp(1j * self._lags)
            bends = self._bends()
            for corners, shares in places:
                for rows in _matching_rows(samples, corners):
                    self._mixes += self._between(rows, shares, bends)
        self.points = np.array([mix.weights @ samples.points[mix.rows] for mix in self._mixes])

    @cached_property
    def _features(self) -> Features:
        return Features(self._inner, self._x, self._dt)

    def _between(self, rows: Index, shares: Real, bends: _Bends) -> Iterator[_Mix]:
        """For each row of weights in `shares`, the most likely mix of these plants and then the others."""
        scaled = normalised(self._samples.points[rows], self._samples.points)
        readings = self._features.readings(rows)
        tracks = readings[0]
        ways = (True, False) if self._turns(rows, tracks) else (False,)
        is_mode = np.isin(tracks[0], self._features.modes(rows)[0][0])
        for weights in shares:
            straight = [_Mix(rows, weights, each, weights @ each, way) for each in readings for way in ways]
            yield from straight
            if not is_mode.any():
                continue
            # Each mode may stray and rise by the sharpest bend that is seen near it, or else by a power law.
            goal = straight[0].goal
            same = (goal[:, None] > bends.low - _SAME_MODE) & (goal[:, None] < bends.high + _SAME_MODE)
            reach = _BEND_MARGIN * _sag(scaled, weights)
            stray = reach * (bends.of_path * same).max(axis=1, initial=0.0)
            rise = reach * (bends.of_height * same).max(axis=1, initial=0.0)
            stray = np.where(same.any(axis=1) | ~is_mode, stray, _POWER * weights @ (tracks - goal) ** 2 / 2)
            if np.any(stray > _LEAST_STRAY):
                yield replace(straight[0], goal=_in_order(goal, -stray), rise=rise)
                yield replace(straight[0], goal=_in_order(goal, stray), rise=rise)
            elif np.any(rise > _LEAST_RISE):
                yield replace(straight[0], rise=rise)

    def _turns(self, rows: Index, tracks: Real) -> bool:
        """Whether the arc between these plants leaves their chord by more than `WANDER` of their size."""
        samples = self._samples
        lags = self._lags[:, rows]
        weights = np.full(len(rows), 1 / len(rows))
        if np.ptp(lags, axis=1).max() < 2 * math.acos(1 - WANDER):
            return False
        middle = _Mix(rows, weights, tracks, weights @ tracks, turning=True)
        sizes = (samples.scale + samples.stability_radius() / WANDER).reshape(self._entries.shape)
        corners = self._slid(self._without_lags, self._x, middle) * np.exp(1j * lags)
        beyond = bulge(along_arc(corners, lags, weights), weights @ corners)
        return bool(np.any(beyond > WANDER * self._slid(sizes, self._x, middle).max(axis=1)))

    def _bends(self) -> _Bends:
        found = [np.zeros((4, 0))]
        samples = self._samples
        inner_points = surrounded(samples.points) if self._features.has_peaks else []
        for points, weights in inner_points:
            sag = _sag(normalised(points[1:], samples.points), weights)
            for rows in _matching_rows(samples, points):
                tracks, heights = self._features.modes(rows)
                bends = np.abs(np.append(-1, weights) @ np.array([tracks, heights / heights.mean(axis=0)])) / sag
                found.append(np.array([tracks.min(axis=0), tracks.max(axis=0), *bends]))
        return _Bends(*np.hstack(found))

    def resonances(self) -> Real:
        """The frequencies in rad/s of the peaks of the middle plant, the highest first."""
        return self._features.resonances(len(self._samples.points) // 2)

    def grid(self, skeleton: Real) -> Real:
        """The frequencies of `skeleton`, and enough others to follow every blend."""
        steps = self._inner.steps()
        travel = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
        total = steps.max(axis=0)
        x = self._x
        sliding = [mix for mix in self._mixes if mix.tracks.size]
        for mix in sliding:
            fine = np.interp(x + mix.shift(x, 0), x, travel[mix.rows[0]])
            total = np.maximum(total, np.diff(fine))
        omega = np.union1d(skeleton, self._samples.omega[spaced(total / _STEP)])
        if not sliding:
            return omega
        # A resonance that slides also passes intervals of the grid that are too wide for it.
        cumulative = np.concatenate([[0], np.cumsum(total)])
        added = np.interp(np.arange(0, cumulative[-1], _STEP), cumulative, self._samples.omega)
        interval = np.searchsorted(self._samples.omega, added).clip(1, len(total)) - 1
        return np.union1d(omega, added[total[interval] > 2 * _STEP])

    def _slid(self, values: np.ndarray, x: Real, mix: _Mix) -> np.ndarray:
        """Of `values` for each entry and plant, those of the corners of `mix` that it has at `x`."""
        places = [x + mix.shift(x, corner) if mix.tracks.size else x for corner in range(len(mix.rows))]
        return self._read(values[:, mix.rows], places)

    def _read(self, values: np.ndarray, places: list[Real]) -> np.ndarray:
        """`values` for each entry and plant, with each plant read at its own `places` on the frequency axis."""
        return np.array(
            [[np.interp(own, self._x, row) for own, row in zip(places, entry, strict=True)] for entry in values]
        )

    def at(self, omega: Real) -> Samples:
        """The blended plants at the ascending frequencies `omega`.

        Their `reserve` holds the blend of their neighbours' disks, and how far the path between those may wander.
        """
        x = _axis(omega, self._dt)
        unmoved = self._read(self._entries, [x] * len(self._samples.points))
        lags = self._read(self._lags, [x] * len(self._samples.points))
        delays = np.exp(1j * lags)
        shape = self._samples.centre.shape[:2]
        centre = np.empty((*shape, len(self._mixes), len(omega)), dtype=complex)
        reserve = np.empty(centre.shape)
        measured = self._samples.stability_radius().reshape(self._entries.shape)
        for k, mix in enumerate(self._mixes):
            corners = unmoved[:, mix.rows]
            if mix.tracks.size:  # A delay stays where it is while the resonances slide.
                corners = self._slid(self._without_lags, x, mix) * delays[:, mix.rows]
            mean = mix.weights @ corners
            wander = 2 * WANDER * (mix.weights @ np.abs(corners - mean[:, None]))
            inherited = mix.weights @ self._slid(measured, x, mix)
            if mix.turning:
                mean = along_arc(corners, lags[:, mix.rows], mix.weights)
            centre[:, :, k] = mean.reshape(*shape, -1)
            reserve[:, :, k] = (wander + inherited).reshape(*shape, -1)
            if mix.rise is not None and mix.rise.any():
                bumps = mix.rise[:, None] * np.exp(-(((x - mix.goal[:, None]) / _PEAK_WIDTH) ** 2))
                centre[:, : self._samples.shape[1], k] *= 1 + bumps.max(axis=0)
        blends = Samples.exactly(omega, self.points, centre, measured=False)
        return replace(blends, reserve=reserve).inner(self._inner.shape)


def _axis(omega: Real, dt: float) -> Real:
    """The axis along which features slide: the logarithm of the warped frequency."""
    return np.log(warped(omega, dt) + TINY)


def _sag(points: Real, weights: Real) -> float:
    """How far a parabola with a second derivative of 1 leaves the mean of its values at `points`."""
    return float(weights @ ((points - weights @ points) ** 2).sum(axis=1)) / 2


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
        first = plants[:, :, group]
        second = plants[:, :, [row]]
        distance = stacks.frobenius(first - second) / (stacks.frobenius(first) + stacks.frobenius(second) + TINY)
        return int(group[np.argmin(distance.sum(axis=1))])

    matches = {tuple(nearest(row, group) for group in groups) for row in np.concatenate(groups)}
    return [np.array(match) for match in sorted(matches)]
