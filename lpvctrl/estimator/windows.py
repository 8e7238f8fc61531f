"""The response inside the band, from the widest windows whose fits leave nothing but noise.

A window is tested by the sums of its residuals over blocks of every length (Davies and Kovac, 2001), so a
narrow resonance fails it as surely as a slight bend. One that fails is halved. Windows overlap, and their
fits fade into each other.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.estimator.least_squares import MOSTLY, Lines, nearly_exact
from lpvctrl.estimator.rational import MAX_DEGREE, Fits, energy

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

#: Blocks up to this many lines may be this much larger still. They are the ones that a chance dip in the
#: estimated noise level would fail, and narrower windows would then chase them with a pole.
_SHORT, _LENIENCE = 4, 1.3

#: A fit that just passes the test is biased by about its standard deviation; this widens that to cover it.
_BIAS = 1.25

#: A pole is sharp within so many lines of the axis.
_SHARP = 2.0

#: The most lines that are fitted at once, and the most frequencies that are evaluated at once. Larger batches
#: fall out of the processor's cache.
_BATCH, _EVALUATED = 40_000, 4000


def lack_of_fit(residual: Complex) -> Real:
    """For each row, its worst block of residuals over what noise allows; up to 1 it passes for noise."""
    worst = np.sqrt(energy(residual) / _BLOCK_LEVEL)  # a bound, which is enough for a row that it passes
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


def _leanest(lines: Lines, fixing: Lines, counted: Flags, top: Real, residual: Complex, lack: Real) -> Real:
    """The coefficients of the degree that the `lines` support best, of those that pass as well as the `top`.

    The degrees are fitted and compared on the lines in `fixing`. The `residual` of `top` is replaced in place.
    """
    degree, each = highest_degree(lines.nu.shape[1]), lines.nu.shape[1] / fixing.nu.shape[1]
    scores, found = np.full((degree + 1, len(top)), np.inf), np.zeros((degree + 1, *top.shape))
    least = np.zeros(scores.shape)  # no degree fits better than a higher one, so most need not be tried
    for lower in (degree, *range(degree // 2, -1, -1), *range(degree - 1, degree // 2, -1)):
        trying = np.flatnonzero(least[lower] + DEGREE_PENALTY * lower < scores.min(axis=0))
        if trying.size:
            own = fixing[trying]
            found[lower, trying] = lean = (
                top if lower == degree else own.solve((lower, lower), linear=fixing is not lines)
            )
            misfit = np.fmin(each * surprise(np.abs(own.residual(lean)) ** 2).sum(axis=1), np.inf)
            scores[lower, trying] = misfit + DEGREE_PENALTY * lower
            least[:lower, trying] = misfit
    trying = np.arange(len(top))
    while (trying := trying[scores[:degree, trying].min(axis=0) < scores[degree, trying]]).size:
        lower = scores[:, trying].argmin(axis=0)
        left = lines[trying].residual(found[lower, trying]) * counted[trying]
        passes = lack_of_fit(left) <= np.maximum(lack[trying], 1)
        found[degree, trying[passes]], residual[trying[passes]] = found[lower, trying][passes], left[passes]
        scores[lower, trying], trying = np.inf, trying[~passes]
    return np.asarray(found[degree])


def _has_spare_pole(lines: Lines, fits: Fits) -> Flags:
    """The fits with a sharp pole whose own term changes the `lines` no more than one that chases their noise.

    The degree was earned by a feature elsewhere in the window, and this pole would pass for a hidden resonance.
    """
    poles, spare = fits.poles(), np.zeros(len(fits.low), dtype=bool)
    for window, pole in np.argwhere((poles.imag > fits.low[:, None]) & (poles.imag < fits.high[:, None])):
        nu, at, width = lines.nu[window % len(lines.nu)], poles[window, pole].imag, abs(poles[window, pole].real)
        if width < _SHARP * np.diff(nu)[np.searchsorted(nu, at) - 1]:
            top, bottom = fits[window : window + 1].polynomials(np.array([[at - width, at + width]]))[:2]
            residue = width * np.abs(np.diff(top / (bottom + TINY))).item()
            term = residue * lines.weight[window] / (np.hypot(nu - at, width) + TINY)
            spare[window] |= surprise(term**2).sum() < 2 * DEGREE_PENALTY
    return spare


@final
class Band:
    """Rows of `values` on the lines `nu`, with the standard deviation `std`. Lines in `ignored` test nothing."""

    def __init__(self, nu: Real, values: Complex, std: Real, ignored: Flags) -> None:
        self._nu, self._values, self._std, self._counted = nu, values, std, ~ignored
        count, rows, parts = len(nu), np.arange(len(values)), 1
        index = np.zeros(len(rows), dtype=np.intp)
        quiet = np.zeros((len(rows), count + 1), dtype=np.int32)
        np.cumsum(nearly_exact(values, std), axis=1, out=quiet[:, 1:])
        places, fits, strays = [], [], []
        while len(rows):
            # Each part of the band is fitted on a window of twice its width.
            width = min(max(-(-2 * count // parts), NARROWEST), count)
            first = np.clip(np.rint((index + 0.5) * count / parts - width / 2).astype(np.intp), 0, count - width)
            exact = quiet[rows, first + width] - quiet[rows, first] > MOSTLY * width
            split, step = np.ones(len(rows), dtype=bool), max(_BATCH // width, 1)
            for thin in (False, True):
                alike = np.flatnonzero(exact == thin)
                for some in (alike[i : i + step] for i in range(0, len(alike), step)):
                    if found := self._try(rows[some], first[some], width, thin):
                        kept = some[found[0]]
                        split[kept] = False
                        places.append(np.array([rows[kept], first[kept], first[kept] + width - 1]))
                        fits.append(found[1])
                        strays.append(found[2])
            pieces = 4 if parts == 1 else 2  # the windows of two halves would be the whole band again
            rows, index = rows[split].repeat(pieces), (pieces * index[split, None] + np.arange(pieces)).ravel()
            parts *= pieces
        #: For each window its row, its first and last line, and how far those stray from it beyond their noise.
        (self._rows, self._first, self._last), self._stray = np.hstack(places), np.concatenate(strays)
        self._fits = Fits.joined(fits)

    def _try(self, rows: Index, first: Index, width: int, thin: bool) -> tuple[Index, Fits, Real] | None:
        """The windows that pass, their fits at the lowest degree that the lines support, and their stray."""
        values, std, counted = (
            _cut(each, rows, first, width) for each in (self._values, self._std, self._counted)
        )
        lines = Lines.of(self._nu[(first[:, None] if np.ptp(first) else first[0]) + np.arange(width)], values, std)
        fixing = lines.thinned() if thin else lines
        top = fixing.solve((highest_degree(width),) * 2)
        residual = lines.residual(top) * counted
        lack = lack_of_fit(residual)
        kept = np.flatnonzero((lack <= 1) | (width <= NARROWEST))
        if not kept.size:
            return None
        lines, residual, lack = lines[kept], residual[kept], lack[kept]
        fixing = fixing[kept] if thin else lines
        fits = lines.fits(_leanest(lines, fixing, counted[kept], top[kept], residual, lack))
        stray, failed = np.zeros(len(kept)), lack > 1
        stray[failed] = (np.abs(residual[failed]) / lines.weight[failed]).max(axis=1) * (1 - 1 / lack[failed])
        sound = slice(None) if thin or width <= NARROWEST else ~_has_spare_pole(lines, fits)
        return kept[sound], fits[sound], stray[sound]

    def at(self, nu: Real) -> tuple[Complex, Real, Real, Real]:
        """The response at the ascending `nu`, its standard deviation, and what the fits miss of the lines.

        The fourth array is the relative standard deviation that is due to a pole nearby.
        """
        count, shape = len(self._nu), (len(self._values), len(nu))
        position = np.interp(nu, self._nu, np.arange(count))
        start = np.asarray(np.searchsorted(position, self._first))
        lengths = np.searchsorted(position, self._last, "right") - start
        # The weight fades towards those ends of a window at which another takes over.
        left = np.where(self._first > 0, self._first, -np.inf)[:, None]
        right = np.where(self._last < count - 1, self._last, np.inf)[:, None]
        half, found = (self._last - self._first)[:, None] / 2, []
        for some in _batches(lengths):
            rank, length = np.arange(lengths[some].max()), lengths[some, None]
            inside, columns = rank < length, start[some, None] + np.minimum(rank, length - 1)
            top, bottom, spread, shift = self._fits[some].polynomials(nu[columns])
            size, here = np.abs(bottom) + TINY, position[columns]
            unsure = np.minimum(shift, spread / (np.abs(top) + TINY)) / size  # both are large only at a pole
            weight = np.minimum(np.minimum(here - left[some], right[some] - here), half[some]) ** 2 / half[some]
            weight = (weight + TINY) * inside
            cells, stray = self._rows[some, None] * len(nu) + columns, self._stray[some, None] * inside
            found.append((cells, weight, top / (bottom + TINY), spread / size**2, stray, unsure))
        cells, weight, curve, std, stray, unsure = (
            np.concatenate(each, axis=None) for each in zip(*found, strict=True)
        )
        weight /= np.bincount(cells, weight)[cells]

        def mean(of: Real) -> Real:
            return np.asarray(np.bincount(cells, weight * of, shape[0] * shape[1]), dtype=float).reshape(shape)

        centre = mean(curve.real) + 1j * mean(curve.imag)
        variance = mean(np.abs(curve - centre.take(cells)) ** 2 + (_BIAS * std) ** 2)
        return centre, np.sqrt(variance), mean(stray), mean(unsure)

    def sharp_poles(self) -> tuple[Index, Complex]:
        """The rows and values of jν of the poles that lie in their windows, and are sharp."""
        poles, first, last = self._fits.poles(), self._nu[self._first, None], self._nu[self._last, None]
        above = np.searchsorted(self._nu, poles.imag).clip(1, len(self._nu) - 1)
        sharp = (
            (poles.imag > first)
            & (poles.imag < last)
            & (np.abs(poles.real) < _SHARP * np.diff(self._nu)[above - 1])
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
