"""The response inside the band, from the widest windows whose fits leave nothing but noise.

A window is tested by the sums of its residuals over blocks of every length (Davies and Kovac, 2001), so a
narrow resonance fails it as surely as a slight bend. One that fails is halved. Windows overlap, and their
fits fade into each other.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from operator import itemgetter
from typing import final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.estimator.least_squares import MOSTLY, LineWindows, nearly_exact, thin
from lpvctrl.estimator.rational import MAX_DEGREE, Fits, energy
from lpvctrl.estimator.spread import LineSpread

#: The narrowest window. It has about twice as many real numbers as the largest fit has coefficients.
NARROWEST = 12

#: What one more degree must gain in the sum of squared residuals. A pole and zero pair that chases the
#: noise gains less than twice this.
DEGREE_PENALTY = 8.0

#: Fits are compared by a Student likelihood with so many degrees of freedom, so that no single line earns a pole.
_TAILS = 4

#: A block's squared sum, in variances, may exceed the logarithm of the number of such blocks by this much.
#: Noise of a known level would do so in one window of a hundred.
_BLOCK_LEVEL = 6.0

#: The level of noise is known only to about 15 %, so blocks of a few lines are allowed that much more. A chance
#: dip in that level would otherwise fail a window, and a narrower one would chase the noise with a pole.
_SHORT = 4
_LENIENCE = 1.15

#: A fit that just passes the test is biased by about its standard deviation; this widens that to cover it.
_BIAS = 1.25

#: A pole is sharp within so many lines of the axis, unless it is damped by more than this.
_SHARP = 2.0
_DAMPED = 0.2

#: The most lines that are fitted at once, and the most frequencies that are evaluated at once. Larger batches
#: fall out of the processor's cache.
_BATCH = 40_000
_EVALUATED = 4000


def lack_of_fit(residual: Complex) -> Real:
    """For each row, its worst block of residuals over what noise allows; up to 1 it passes for noise."""
    # The sum of all squares bounds every block, which is enough for a row that it passes.
    worst = np.sqrt(energy(residual) / _BLOCK_LEVEL)
    rows = np.flatnonzero(worst > 1)
    if rows.size:
        starts, ends, allowed = _blocks(residual.shape[1])
        sums = np.zeros((len(rows), residual.shape[1] + 1), dtype=complex)
        np.cumsum(residual[rows], axis=1, out=sums[:, 1:])
        worst[rows] = (np.abs(sums.take(ends, axis=1) - sums.take(starts, axis=1)) / allowed).max(axis=1)
    return np.where(np.isnan(worst), np.inf, worst)


@lru_cache(maxsize=32)
def _blocks(count: int) -> tuple[Index, Index, Real]:
    """Blocks of 1, 2, 4, … lines that overlap by half: where each starts and ends, and the sum it may have."""
    ends = [np.append(np.arange(2**k, count, max(2**k // 2, 1)), count) for k in range(count.bit_length())]
    length = np.concatenate([np.full(len(own), 2**k) for k, own in enumerate(ends)])
    allowed = np.sqrt(length * (np.log(count / length) + _BLOCK_LEVEL)) * np.where(length <= _SHORT, _LENIENCE, 1)
    return np.concatenate(ends) - length, np.concatenate(ends), allowed


def surprise(power: Real) -> Real:
    """Minus the log-likelihood of squared residuals, for noise with heavier tails than Gaussian noise has."""
    return (_TAILS + 1) * np.log1p(power / _TAILS)


def highest_degree(lines: int) -> int:
    """The degree that so many lines can both fix and test."""
    return min(MAX_DEGREE, lines // 2)


@final
@dataclass(frozen=True, eq=False)
class _Windows:
    """Windows of `lines` with their `spread`. Only the `counted` lines test a fit.

    Lines that are `exact` need no averaging, so a few of them fix a fit.
    """

    lines: LineWindows
    spread: LineSpread
    counted: Flags
    exact: bool

    def __getitem__(self, which: Index) -> "_Windows":
        return _Windows(self.lines[which], self.spread.select(itemgetter(which)), self.counted[which], self.exact)

    @property
    def fixing(self) -> "_Windows":
        """The lines that a fit is made on."""
        if not self.exact:
            return self
        return _Windows(self.lines.thinned(), self.spread.select(thin), thin(self.counted), exact=True)

    def residual(self, coefficients: Real) -> Complex:
        """What each fit leaves of the lines that test it, in the standard deviations that it implies."""
        return self.spread.residual(self.lines.values, self.lines.response(coefficients)) * self.counted

    def weighted_by(self, coefficients: Real) -> "_Windows":
        """The same windows, with each line weighted by the noise that follows these fits.

        Weights from the lines' own sizes would favour the low lines, and so bias a fit towards zero.
        """
        weight = 1 / self.spread.std(self.lines.response(coefficients))
        return replace(self, lines=replace(self.lines, weight=weight))


def _leanest(windows: _Windows, first: Real, lack: Real) -> Real:
    """The fits of the degree that the lines support best, of those that pass as well as the `first` fits."""
    fixing = windows.fixing
    width = windows.lines.nu.shape[1]
    highest = highest_degree(width)
    scores = np.full((highest + 1, len(first)), np.inf)
    found = np.zeros((highest + 1, *first.shape))
    # No degree fits better than a higher one, so most need not be tried.
    least = np.zeros(scores.shape)
    for degree in (highest, *range(highest // 2, -1, -1), *range(highest - 1, highest // 2, -1)):
        trying = np.flatnonzero(least[degree] + DEGREE_PENALTY * degree < scores.min(axis=0))
        if not trying.size:
            continue
        own = fixing[trying]
        keeps_first = windows.exact and degree == highest
        found[degree, trying] = first if keeps_first else own.lines.solve((degree, degree), linear=windows.exact)
        power = np.abs(own.residual(found[degree, trying])) ** 2
        misfit = np.fmin(width * surprise(power).mean(axis=1), np.inf)
        scores[degree, trying] = misfit + DEGREE_PENALTY * degree
        least[:degree, trying] = misfit
    chosen = first.copy()
    trying = np.flatnonzero(np.isfinite(scores).any(axis=0))
    while trying.size:
        degrees = scores[:, trying].argmin(axis=0)
        best = found[degrees, trying]
        passes = lack_of_fit(windows[trying].residual(best)) <= np.maximum(lack[trying], 1)
        chosen[trying[passes]] = best[passes]
        scores[degrees, trying] = np.inf
        trying = trying[~passes & np.isfinite(scores[:, trying]).any(axis=0)]
    return chosen


def _has_spare_pole(windows: _Windows, fits: Fits) -> Flags:
    """The fits with a sharp pole whose own term changes the lines no more than one that chases their noise.

    The degree was earned by a feature elsewhere in the window, and this pole would pass for a hidden resonance.
    """
    lines = windows.lines
    poles = fits.poles()
    spare = np.zeros(len(fits.low), dtype=bool)
    for window, pole in np.argwhere((poles.imag > fits.low[:, None]) & (poles.imag < fits.high[:, None])):
        nu = lines.nu[window % len(lines.nu)]
        at = poles[window, pole].imag
        width = abs(poles[window, pole].real)
        if width < _SHARP * np.diff(nu)[np.searchsorted(nu, at) - 1]:
            top, bottom = fits[window : window + 1].polynomials(np.array([[at - width, at + width]]))[:2]
            residue = width * np.abs(np.diff(top / (bottom + TINY))).item()
            term = residue / windows.spread.steady[window] / (np.hypot(nu - at, width) + TINY)
            spare[window] |= surprise(term**2).sum() < 2 * DEGREE_PENALTY
    return spare


@final
class Band:
    """Rows of `values` on the lines `nu`, with their `spread`. Lines in `ignored` test nothing."""

    def __init__(self, nu: Real, values: Complex, spread: LineSpread, ignored: Flags) -> None:
        self._nu = nu
        self._values = values
        self._spread = spread
        self._counted = ~ignored
        std = spread.std(spread.size)
        count = len(nu)
        rows = np.arange(len(values))
        parts = 1
        index = np.zeros(len(rows), dtype=np.intp)
        quiet = np.zeros((len(rows), count + 1), dtype=np.int32)
        np.cumsum(nearly_exact(values, std), axis=1, out=quiet[:, 1:])
        places = []
        fits = []
        strays = []
        while len(rows):
            # Each part of the band is fitted on a window of twice its width.
            width = min(max(math.ceil(2 * count / parts), NARROWEST), count)
            first = np.clip(np.rint((index + 0.5) * count / parts - width / 2).astype(np.intp), 0, count - width)
            exact = quiet[rows, first + width] - quiet[rows, first] > MOSTLY * width
            split = np.ones(len(rows), dtype=bool)
            step = max(_BATCH // width, 1)
            for is_exact in (False, True):
                alike = np.flatnonzero(exact == is_exact)
                for some in (alike[i : i + step] for i in range(0, len(alike), step)):
                    if found := self._try(rows[some], first[some], width, is_exact):
                        passed, fit, stray = found
                        kept = some[passed]
                        split[kept] = False
                        places.append(np.array([rows[kept], first[kept], first[kept] + width - 1]))
                        fits.append(fit)
                        strays.append(stray)
            pieces = 4 if parts == 1 else 2  # The windows of two halves would be the whole band again.
            rows = rows[split].repeat(pieces)
            index = (pieces * index[split, None] + np.arange(pieces)).ravel()
            parts *= pieces
        #: For each window its row, its first and last line, and how far those stray from it beyond their noise.
        self._rows, self._first, self._last = np.hstack(places)
        self._stray = np.concatenate(strays)
        self._fits = Fits.joined(fits)

    def _try(self, rows: Index, first: Index, width: int, is_exact: bool) -> tuple[Index, Fits, Real] | None:
        """The windows that pass, their fits at the lowest degree that the lines support, and their stray."""
        cut = partial(_cut, which=rows, first=first, width=width)
        spread = self._spread.select(cut)
        values = cut(self._values)
        nu = self._nu[(first[:, None] if np.ptp(first) else first[0]) + np.arange(width)]
        lines = LineWindows.of(nu, values, spread.std(spread.size))
        windows = _Windows(lines, spread, cut(self._counted), is_exact)
        richest = windows.fixing.lines.solve((highest_degree(width),) * 2)
        lack = lack_of_fit(windows.residual(richest))
        kept = np.flatnonzero((lack <= 1) | (width <= NARROWEST))
        if not kept.size:
            return None
        lack = lack[kept]
        windows = windows[kept].weighted_by(richest[kept])
        leanest = _leanest(windows, richest[kept], lack)
        fits = windows.lines.fits(leanest)
        # The narrowest windows are kept even if they fail. What they miss beyond the noise then counts as error.
        stray = np.zeros(len(kept))
        failed = np.flatnonzero(lack > 1)
        if failed.size:
            own = windows[failed]
            miss = np.abs(own.lines.values - own.lines.response(leanest[failed])) * own.counted
            stray[failed] = miss.max(axis=1) * (1 - 1 / lack[failed])
        if is_exact or width <= NARROWEST:
            return kept, fits, stray
        sound = ~_has_spare_pole(windows, fits)
        return kept[sound], fits[sound], stray[sound]

    def at(self, nu: Real) -> tuple[Complex, Real, Real]:
        """The response at the ascending `nu`, its standard deviation, and what the fits miss of the lines."""
        count = len(self._nu)
        shape = (len(self._values), len(nu))
        position = np.interp(nu, self._nu, np.arange(count))
        start = np.asarray(np.searchsorted(position, self._first))
        lengths = np.searchsorted(position, self._last, "right") - start
        # The weight fades towards those ends of a window at which another takes over.
        left = np.where(self._first > 0, self._first, -np.inf)[:, None]
        right = np.where(self._last < count - 1, self._last, np.inf)[:, None]
        half = (self._last - self._first)[:, None] / 2
        found = []
        for some in _batches(lengths):
            rank = np.arange(lengths[some].max())
            length = lengths[some, None]
            inside = rank < length
            columns = start[some, None] + np.minimum(rank, length - 1)
            top, bottom, spread = self._fits[some].polynomials(nu[columns])
            size = np.abs(bottom) + TINY
            here = position[columns]
            weight = np.minimum(np.minimum(here - left[some], right[some] - here), half[some]) ** 2 / half[some]
            weight = (weight + TINY) * inside
            cells = self._rows[some, None] * len(nu) + columns
            stray = self._stray[some, None] * inside
            found.append((cells, weight, top / (bottom + TINY), spread / size**2, stray))
        cells, weight, curve, std, stray = (np.concatenate(each, axis=None) for each in zip(*found, strict=True))
        weight /= np.bincount(cells, weight)[cells]

        def mean(of: Real) -> Real:
            return np.asarray(np.bincount(cells, weight * of, shape[0] * shape[1]), dtype=float).reshape(shape)

        centre = mean(curve.real) + 1j * mean(curve.imag)
        variance = mean(np.abs(curve - centre.take(cells)) ** 2 + (_BIAS * std) ** 2)
        return centre, np.sqrt(variance), mean(stray)

    def sharp_poles(self) -> tuple[Index, Complex]:
        """The rows and values of jν of the poles that lie in their windows, and are sharp."""
        poles = self._fits.poles()
        first = self._nu[self._first, None]
        last = self._nu[self._last, None]
        above = np.searchsorted(self._nu, poles.imag).clip(1, len(self._nu) - 1)
        sharp = (
            (poles.imag > first)
            & (poles.imag < last)
            & (np.abs(poles.real) < np.minimum(_SHARP * np.diff(self._nu)[above - 1], _DAMPED * poles.imag))
        )
        return self._rows[np.nonzero(sharp)[0]], poles[sharp]


def _cut(rows: np.ndarray, which: Index, first: Index, width: int) -> np.ndarray:
    """`width` lines from each of the rows `which`, beginning at `first`."""
    return rows[which] if width == rows.shape[1] else sliding_window_view(rows, width, axis=1)[which, first]


def _batches(lengths: Index) -> Iterator[Index]:
    """The indices of the `lengths` above zero, in groups of about equal length."""
    order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
    while order.size:
        count = max(_EVALUATED // int(lengths[order[0]]), 1)
        yield order[:count]
        order = order[count:]
