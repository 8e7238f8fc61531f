"""The resonances and antiresonances at each operating point, and which of them belong together."""

from functools import cached_property
from typing import final

import numpy as np
from scipy.signal import find_peaks

from lpvctrl.analysis.closed import response
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.envelope.trend import trend
from lpvctrl.common.checks import TINY, Flags, Index, Real
from lpvctrl.estimator.disks import SIGMAS
from lpvctrl.estimator.rational import warped

#: A resonance or antiresonance stands out from the trend by this much in log gain, beyond its noise.
_PROMINENCE = 0.5

#: A peak of one entry that stays this close to one of the whole matrix, in log frequency, is that one.
_SAME_PEAK = 0.1

#: One that only an entry shows is followed if it moves by more than this, which is a 1 % mode's width.
_LEAST_MOVE = 0.02

#: A peak that seems to move further than this between neighbours, a factor of two, may be two modes.
_FURTHEST_MOVE = 0.7

#: An entry under this share of its row may be a zero with rounding errors, whose peaks are no resonances.
_ROUNDING = 1e-10


@final
class _Curve:
    """Where the gain of a single loop has peaks, and where dips, that stand clear of its uncertainty.

    The trend is taken against the warped frequency. A sampling zero near z = −1 is a plain slope there, so the
    bend before it does not pass for a peak.
    """

    def __init__(self, samples: Samples, dt: float) -> None:
        size = samples.size[0] + TINY
        doubt = SIGMAS * samples.noise[0] + samples.error[0]
        known = (samples.centre[0, 0] != 0) & (samples.omega >= samples.omega[samples.measured][0])
        self.gain: Real = size[0] / size[1]
        logs = np.log(self.gain)
        broad = trend(warped(samples.omega, dt), np.diff(logs) * (known[:, 1:] & known[:, :-1]), logarithmic=True)
        low = np.log(np.maximum(size - doubt, TINY))
        high = np.log(size + doubt)
        heights = logs - broad
        least = low[0] - high[1] - broad
        most = high[0] - low[1] - broad
        self.peaks = [_clear(*row) for row in zip(heights, least, most, known, strict=True)]
        self.dips = [_clear(*row) for row in zip(-heights, -most, -least, known, strict=True)]


def _clear(heights: Real, least: Real, most: Real, known: Flags) -> Index:
    """The peaks of `heights` that are still prominent at their `least`, with their valleys at their `most`."""
    if np.ptp(heights) < _PROMINENCE:
        return np.zeros(0, dtype=np.intp)
    peaks, shape = find_peaks(np.where(known, heights, np.nan), prominence=_PROMINENCE)
    bases = zip(shape["left_bases"], peaks, shape["right_bases"], strict=True)
    valleys = np.array([max(most[left:peak].min(), most[peak : right + 1].min()) for left, peak, right in bases])
    return np.asarray(peaks[least[peaks] - valleys > _PROMINENCE])


@final
class Features:
    """The features of `samples`, placed on the logarithmic frequency axis `x`.

    A track is the place of one feature in each of some plants: a column, with a row for each plant.
    """

    def __init__(self, samples: Samples, x: Real, dt: float) -> None:
        self._samples = samples
        self._x = x
        self._dt = dt
        self._whole = _Curve(samples.outline, dt)

    @cached_property
    def _entries(self) -> list[_Curve]:
        """The entries of a matrix, one of which may have a mode that larger ones hide in the gain of the whole."""
        found = []
        for samples in filter(None, (self._samples, self._samples.outer)):
            if samples.shape == (1, 1):
                continue
            gains = np.abs(response(samples.centre / samples.units))
            error_share = samples.share(samples.error) + _ROUNDING
            noise_share = samples.share(samples.noise)
            for row in gains:
                error = error_share * row.max(axis=0)
                noise = noise_share * row.max(axis=0)
                found += [_Curve(samples.as_single_loop(gain, error, noise), self._dt) for gain in row]
        return found

    @property
    def has_peaks(self) -> bool:
        """Whether any plant has a resonance."""
        return any(len(peaks) for curve in (self._whole, *self._entries) for peaks in curve.peaks)

    def resonances(self, row: int) -> Real:
        """The frequencies in rad/s of the peaks of one plant, the highest first."""
        peaks = self._whole.peaks[row]
        return self._samples.omega[peaks[np.argsort(-self._whole.gain[row, peaks])]]

    def modes(self, rows: Index) -> tuple[Real, Real]:
        """The tracks of the resonances that the plants in `rows` share, and their heights in the same shape."""
        curves = [self._whole]
        places = [_shared([self._whole.peaks[row] for row in rows], self._x)]
        for curve in self._entries:
            own = [curve.peaks[row] for row in rows]
            # The counts must agree, or a faint mode could be paired with another.
            if len(set(map(len, own))) == 1:
                tracks = self._x[np.array(own)]
                known = self._x[np.hstack(places)]
                is_new = (np.abs(tracks[..., None] - known[:, None]).min(axis=0) > _SAME_PEAK).all(axis=1)
                curves.append(curve)
                places.append(np.array(own)[:, is_new & (np.ptp(tracks, axis=0) > _LEAST_MOVE)])
        heights = [curve.gain[rows[:, None], own] for curve, own in zip(curves, places, strict=True)]
        return self._x[np.hstack(places)], np.hstack(heights)

    def readings(self, rows: Index) -> list[Real]:
        """The ways in which the features may move between the plants in `rows`, the most likely first.

        Each is a set of tracks that do not cross, so that one stretching of the frequency axis moves them all.
        """
        modes = self.modes(rows)[0]
        dips = self._x[_shared([self._whole.dips[row] for row in rows], self._x)]
        tracks = _uncrossed(np.hstack([modes, dips]))
        found = [tracks]
        crossing = modes[:, ~(modes[..., None] == tracks[:, None]).any(axis=(0, 2))]
        if np.any(np.ptp(crossing, axis=0) > _LEAST_MOVE):
            found.append(_uncrossed(crossing))
        if np.any(np.ptp(modes, axis=0) > _FURTHEST_MOVE):
            found.append(tracks[:, np.ptp(tracks, axis=0) <= _FURTHEST_MOVE])
        return found


def _uncrossed(tracks: Real) -> Real:
    """The `tracks` in ascending order, without those that meet or cross an earlier one."""
    tracks = tracks[:, np.argsort(tracks[0])]
    return tracks[:, (np.diff(np.maximum.accumulate(tracks, axis=1), prepend=-np.inf) > 0).all(axis=0)]


def _shared(features: list[Index], x: Real) -> Index:
    """One column for each feature that all the plants have, matched in order or else to the nearest on `x`."""
    if len(set(map(len, features))) == 1:
        return np.array(features)
    fewest = x[min(features, key=len)]
    matched = [[own[np.abs(x[own] - place).argmin()] for place in fewest] for own in features]
    return np.array(matched, dtype=np.intp)
