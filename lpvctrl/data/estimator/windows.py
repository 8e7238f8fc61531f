"""The response inside the band, from the widest windows whose fits leave nothing but noise.

A window is tested by the sums of its residuals over blocks of every length (Davies and Kovac, 2001), so a
narrow resonance fails it as surely as a slight bend. One that fails is halved. Windows overlap, and their
fits fade into each other.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Index, Real
from lpvctrl.data.estimator.rational import MAX_DEGREE, TINY, Fits, fit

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

#: The most lines that are fitted at once, which bounds the memory.
_BATCH = 20_000


def lack_of_fit(residual: Complex) -> Real:
    """For each row, its worst block of residuals over what noise allows; up to 1 it passes for noise."""
    starts, ends, allowed = _blocks(residual.shape[1])
    sums = np.zeros((len(residual), residual.shape[1] + 1), dtype=complex)
    np.cumsum(residual, axis=1, out=sums[:, 1:])
    worst = (np.abs(sums.take(ends, axis=1) - sums.take(starts, axis=1)) / allowed).max(axis=1, initial=0.0)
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


@dataclass(frozen=True, eq=False)
class Window:
    """The fit of one `row` on the lines `first` to `last`, and how far those stray from it beyond their noise."""

    row: int
    first: int
    last: int
    fit: Fits
    stray: float


class Band:
    """Rows of `values` on the lines `nu`, with the standard deviation `std`. Lines in `ignored` test nothing."""

    def __init__(self, nu: Real, values: Complex, std: Real, ignored: Flags) -> None:
        self._nu, self._values, self._std, self._ignored = nu, values, std, ignored
        self.windows: list[Window] = []
        count, rows, parts = len(nu), np.arange(len(values)), 1
        index = np.zeros(len(rows), dtype=np.intp)
        while len(rows):
            # Each part of the band is fitted on a window of twice its width.
            width = min(max(-(-2 * count // parts), NARROWEST), count)
            first = np.clip(np.rint((index + 0.5) * count / parts - width / 2).astype(np.intp), 0, count - width)
            step = max(_BATCH // width, 1)
            split = ~np.concatenate(
                [self._try(rows[i : i + step], first[i : i + step], width) for i in range(0, len(rows), step)]
            )
            pieces = 4 if parts == 1 else 2  # the windows of two halves would be the whole band again
            rows, index = rows[split].repeat(pieces), (pieces * index[split, None] + np.arange(pieces)).ravel()
            parts *= pieces

    def _try(self, rows: Index, first: Index, width: int) -> Flags:
        """Keep the windows that pass, each at the lowest degree that the lines support."""
        lines = first[:, None] + np.arange(width)
        nu, values, std = self._nu[lines], self._values[rows[:, None], lines], self._std[rows[:, None], lines]
        counted, degree = ~self._ignored[rows[:, None], lines], highest_degree(width)
        fits = fit(nu, values, std, (degree, degree))
        lack = lack_of_fit(fits.residual * counted)
        kept = (lack <= 1) | (width <= NARROWEST)
        score, trying = (
            surprise(np.abs(fits.residual) ** 2).sum(axis=1) + DEGREE_PENALTY * degree,
            np.flatnonzero(kept),
        )
        for lower in range(degree - 1, -1, -1):
            if not trying.size:
                break
            lean = fit(nu[trying], values[trying], std[trying], (lower, lower))
            own = surprise(np.abs(lean.residual) ** 2).sum(axis=1) + DEGREE_PENALTY * lower
            better = own < score[trying]
            tested = trying[better]
            better[better] = lack_of_fit(lean.residual[better] * counted[tested]) <= np.maximum(lack[tested], 1)
            fits[trying[better]], score[trying[better]] = lean[better], own[better]
            trying = trying[own < score[trying] + DEGREE_PENALTY * MAX_DEGREE]
        stray = np.abs(fits.residual) * std * counted * np.maximum(1 - 1 / (lack[:, None] + TINY), 0)
        for i in np.flatnonzero(kept):
            self.windows.append(Window(rows[i], first[i], first[i] + width - 1, fits[i : i + 1], stray[i].max()))
        return kept

    def at(self, nu: Real) -> tuple[Complex, Real, Real, Real]:
        """The response at the ascending `nu`, its standard deviation, and what the fits miss of the lines.

        The fourth array is the relative standard deviation that is due to a pole nearby.
        """
        count, shape = len(self._nu), (len(self._values), len(nu))
        position = np.interp(nu, self._nu, np.arange(count))
        total, mean = np.zeros(shape), np.zeros(shape, dtype=complex)
        variance, stray, polar = np.zeros((3, *shape))
        for window in self.windows:
            part = slice(np.searchsorted(position, window.first), np.searchsorted(position, window.last, "right"))
            if part.start == part.stop:
                continue
            here = window.row, part
            top, bottom, spread, shift = (row[0] for row in window.fit.polynomials(nu[part]))
            size = np.abs(bottom) + TINY
            unsure = np.minimum(shift, spread / (np.abs(top) + TINY)) / size  # both are large only at a pole
            std = spread / size**2
            # The weight fades towards those ends of a window at which another takes over.
            rise = position[part] - window.first if window.first else np.inf
            fall = window.last - position[part] if window.last < count - 1 else np.inf
            half = (window.last - window.first) / 2
            weight = np.minimum(np.minimum(rise, fall), half) ** 2 / half + TINY
            total[here] += weight
            gap, share = top / (bottom + TINY) - mean[here], weight / total[here]
            mean[here] += share * gap
            variance[here] += share * ((1 - share) * np.abs(gap) ** 2 + (_BIAS * std) ** 2 - variance[here])
            stray[here] += share * (window.stray - stray[here])
            polar[here] += share * (unsure - polar[here])
        return mean, np.sqrt(variance), stray, polar

    def sharp_poles(self) -> tuple[Index, Complex]:
        """The rows and values of jν of the poles that lie in their windows, within two lines of the axis."""
        poles = Fits.joined([window.fit for window in self.windows]).poles()
        first, last = self._nu[[(window.first, window.last) for window in self.windows]].T[..., None]
        above = np.searchsorted(self._nu, poles.imag).clip(1, len(self._nu) - 1)
        sharp = (
            (poles.imag > first) & (poles.imag < last) & (np.abs(poles.real) < 2 * np.diff(self._nu)[above - 1])
        )
        return np.array([window.row for window in self.windows])[np.nonzero(sharp)[0]], poles[sharp]
