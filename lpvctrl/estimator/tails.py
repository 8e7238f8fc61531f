"""The response beyond one end of its band: the fit to the outermost lines that leaves the least doubt there.

A real system is a real function of jν near zero frequency, and of 1/(jν) near Nyquist or infinity, so one
fit serves both ends. Its variable u is 0 at the end of the axis, 1 on the outermost line, and larger inside.
"""

from functools import cache
from operator import itemgetter
from typing import final

import numpy as np

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.estimator.disks import SIGMAS, safe_radius
from lpvctrl.estimator.least_squares import MOSTLY, LineWindows, nearly_exact
from lpvctrl.estimator.rational import SIZE, Fits
from lpvctrl.estimator.spread import LineSpread
from lpvctrl.estimator.windows import lack_of_fit

#: The degrees of B and A in each candidate, and in the richer fit that checks it. Every form has poles, since
#: a plain polynomial would pass under the first lines of a rising response and be sure of itself.
_FORMS = (((2, 2), (4, 4)), ((0, 2), (0, 4)), ((0, 4), (2, 4)), ((4, 4), (6, 6)))

#: Where in the gap the candidates are compared.
_PROBES = np.linspace(0, 1, 7)

#: The narrowest window has this many lines, and spans this factor in frequency. Each further one has three
#: times as many lines.
_FEWEST = 8
_LEAST_SPAN = 2.0
_GROWTH = 3

#: A candidate that leaves less doubt than this share of the outermost line ends the search.
_SURE = 2e-3

#: So does a window that does not cut the doubt to this share.
_WORTH = 0.8

#: A response that ends this many times above its outermost line and the fit there, or rises towards that line by
#: this many orders, is extrapolated as its reciprocal, which stays bounded however slow the pole is.
_RISING = 1.5
STEEP = 0.6

#: Up to this share of the outermost line, a fit's standard deviation holds without its reciprocal.
_LINEAR = 0.05

#: A pole of a stable response is kept at least this far from the boundary, in units of the outermost line.
_CLEAR = 1e-3

#: A candidate with such a pole counts with twice its doubt, and this many times the doubt that ends the search.
_AGAINST_THE_WORD = 5.0

#: A response is taken to vanish only where the doubt is under this many times the outermost line.
_MOST_DOUBT = 3.0


def steepness(u: Real, modulus: Real, std: Real) -> Real:
    """By how many orders each row rises towards its outermost line, at the least that its noise allows."""
    near = max(int(np.searchsorted(u, _LEAST_SPAN * u[0])), 3)
    outer = slice(min(near, len(u) // 3))
    inner = slice(min(near, len(u) // 3), 3 * near)
    high = np.median(modulus[:, outer] - std[:, outer], axis=1).clip(TINY)
    low = np.median(modulus[:, inner], axis=1) + TINY
    orders = np.log(high / low) / np.log(np.median(u[inner]) / np.median(u[outer]))
    # Three lines far apart that rise in turn count, whatever mode lies beside them.
    if u[2] >= _LEAST_SPAN * u[0]:
        ratios = (modulus[:, :2] - std[:, :2]).clip(TINY) / (modulus[:, 1:3] + std[:, 1:3] + TINY)
        orders = np.maximum(orders, (np.log(ratios) / np.diff(np.log(u[:3]))).min(axis=1))
    return np.asarray(orders)


def _ruled_out(poles: Complex) -> Flags:
    """The poles in the gap that a stable response cannot have."""
    return (np.abs(poles) < 1) & (poles.real > -_CLEAR)


@final
class Tail:
    """Extrapolates rows of `values` with their `spread`, given at ascending `u`, to u < 1.

    Attributes
    ----------
    inverted : ndarray of bool
        The rows whose radii are those of the reciprocal.
    orders : ndarray of int
        How often a row, or its reciprocal if inverted, is taken to vanish at u = 0. That is assumed up to the
        given `orders`, where the lines cannot tell it from what they show.
    contradicts : ndarray of bool
        The rows that were called `stable`, but plainly have a pole on the boundary or beyond it, in the gap.
    slowest : float
        The modulus of the slowest pole.

    Notes
    -----
    `rising` tells which rows rise steeply towards their outermost line. Without it, none is inverted.

    `bias` holds two further standard deviations for each row, as shares of its outermost line. The first lasts to
    u = 0, and the second fades with u.
    """

    def __init__(
        self,
        u: Real,
        values: Complex,
        spread: LineSpread,
        *,
        stable: bool,
        orders: int,
        rising: Flags | None = None,
        bias: tuple[Real, Real] | None = None,
    ) -> None:
        rows = len(values)
        std = spread.std(spread.size)
        self._may_rise = rising is not None
        self._rising = np.zeros(rows, dtype=bool) if rising is None else rising
        self._stable = stable
        self._edge = np.abs(values[:, 0]) + std[:, 0]
        self.inverted = np.zeros(rows, dtype=bool)
        self._error = np.zeros(rows)
        self.doubt = np.full(rows, np.inf)
        self._passed = np.zeros(rows, dtype=bool)
        blank = np.zeros((rows, 2 * SIZE))
        self._fits = Fits(np.zeros(rows), np.ones(rows), blank, blank[:, None].repeat(2 * SIZE, 1))
        self._fits.coefficients[:, SIZE] = 1
        self._choose(u, values, spread)

        curve, noise = self._curves(self._fits, self.inverted, _PROBES)
        unit = (np.abs(values[:, 0]) + TINY) ** np.where(self.inverted, -1, 1)
        self._bias = (np.zeros((2, rows)) if bias is None else np.array(bias) * unit)[..., None]
        self._noise = self._with_bias(noise, _PROBES).max(axis=1)
        self._unchanged = self._fits[np.arange(rows)]

        # The user's word then changes the fits: the response is stable, or vanishes at the end of the axis.
        self.contradicts = np.zeros(rows, dtype=bool)
        self.slowest = self._make_stable(curve) if stable else 1.0
        self.orders = np.zeros(rows, dtype=np.intp)
        for row in np.flatnonzero(~(self.inverted & stable) & (self.doubt < _MOST_DOUBT)).tolist():
            self._round_off(row, abs(curve[row, -1]), orders)

    def _choose(self, u: Real, values: Complex, spread: LineSpread) -> None:
        """Try wider and wider windows on each row, while they lessen its doubt."""
        fewest = max(_FEWEST, int(np.searchsorted(u, _LEAST_SPAN)))
        counts = np.unique(np.minimum(fewest * _GROWTH ** np.arange(len(u).bit_length()), len(u)))
        active = np.arange(len(values))
        for count in counts:
            outermost = itemgetter((active, slice(count)))
            active = self._try(u[:count], outermost(values), spread.select(outermost), active)
            if not active.size:
                return

    def _make_stable(self, curves: Complex) -> float:
        """Mirror the poles that a stable response cannot have, and return the modulus of the slowest."""
        poles = self._fits.poles()
        wrong = _ruled_out(poles)
        for row in np.flatnonzero(wrong.any(axis=1)).tolist():
            own = poles[row, wrong[row]]
            poles[row, wrong[row]] = -np.maximum(np.abs(own.real), _CLEAR) + 1j * own.imag
            self._move(row, poles[row, np.isfinite(poles[row])], curves[row])
        return float(np.abs(poles).min(initial=1.0))

    @staticmethod
    def _curves(fits: Fits, inverted: Flags, u: Real) -> tuple[Complex, Real]:
        """Each row, or its reciprocal, and its standard deviation."""
        top, bottom, spread = fits.polynomials(u)
        top, bottom = np.where(inverted[:, None], bottom, top), np.where(inverted[:, None], top, bottom)
        bottom = np.where(bottom == 0, TINY, bottom)
        return top / bottom, spread / np.abs(bottom) / np.abs(bottom)

    def _with_bias(self, noise: Real, u: Real) -> Real:
        return np.asarray(np.hypot(noise, np.hypot(self._bias[0], self._bias[1] * u)))

    def _dips(self, fits: Fits, edge: Real) -> Flags:
        """The fits that are sure as they stand, and not as reciprocals, as with a zero in the gap.

        Their reciprocal would lose to a form without that zero, even to one that misses the lines.
        """
        direct, reciprocal = (
            SIGMAS * self._curves(fits, np.full(len(edge), flag), _PROBES)[1].max(axis=1) for flag in (False, True)
        )
        return np.asarray((direct / edge < _LINEAR) & (reciprocal * edge > _LINEAR))

    def _is_rising(self, fits: Fits, response: Complex, passed: Flags, rows: Index) -> Flags:
        """The `fits` of these `rows` that are to be extrapolated as their reciprocals."""
        end = np.abs(fits.coefficients[:, 0] / fits.coefficients[:, SIZE])
        start = np.maximum(np.abs(response[:, 0]), self._edge[rows])
        rising = (self._rising[rows] | (end > _RISING * start)) & self._may_rise
        if np.any(rising & passed):
            rising &= ~(passed & self._dips(fits, self._edge[rows]))
        return np.asarray(rising)

    def _try(self, u: Real, values: Complex, spread: LineSpread, rows: Index) -> Index:
        """Keep the candidates of one window that do better, and return the rows worth a wider window."""
        std = spread.std(spread.size)
        lines = LineWindows.of(u, values, std, from_zero=True)
        before = self.doubt[rows]
        fixing = lines.thinned() if nearly_exact(values, std).mean(axis=1).min() > MOSTLY else lines
        solved = cache(fixing.solve)
        fitted = cache(lambda degrees: fixing.fits(solved(degrees)))
        for degrees, richer in (form for form in _FORMS if sum(form[1]) <= len(u)):
            response = lines.response(solved(degrees))
            lack = lack_of_fit(spread.residual(values, response))
            if np.all((lack > 1) & (lack * std[:, 0] > self.doubt[rows] * self._edge[rows])):
                continue  # Its misfit alone leaves more doubt.
            lean = fitted(degrees)
            with np.errstate(all="ignore"):
                inverted = self._is_rising(lean, response, lack <= 1, rows)
                curve, noise = self._curves(lean, inverted, _PROBES)
                noise = noise.max(axis=1)
                unit = self._edge[rows] ** np.where(inverted, 1, -1)
                # Residuals that are not noise do not average out, so they count in full.
                single = std[:, 0] / self._edge[rows] ** (2 * inverted)
                error = np.where(lack > 1, lack * np.maximum(np.sqrt(len(u)) * noise, single), 0)
                hopeful = np.flatnonzero((error + SIGMAS * noise) * unit < self.doubt[rows])
                if not hopeful.size:
                    continue
                some = fixing[hopeful]
                checker = fitted(richer)[hopeful] if richer in dict(_FORMS) else some.fits(some.solve(richer))
                check, check_noise = self._curves(checker, inverted[hopeful], _PROBES)
                error[hopeful] += np.maximum(np.abs(curve[hopeful] - check) - check_noise, 0).max(axis=1)
                doubt = (error + SIGMAS * noise) * unit
            if self._stable and np.any(doubt < self.doubt[rows]):
                doubt += (doubt + _SURE * _AGAINST_THE_WORD) * _ruled_out(lean.poles()).any(axis=1)
            better = doubt < self.doubt[rows]
            chosen = rows[better]
            self._fits[chosen] = lean[better]
            self.doubt[chosen] = doubt[better]
            self._error[chosen] = error[better]
            self.inverted[chosen] = inverted[better]
            self._passed[chosen] = lack[better] <= 1
            if np.all(self.doubt[rows] < _SURE):
                break
        return rows[(self.doubt[rows] >= _SURE) & (self.doubt[rows] < _WORTH * before)]

    def _move(self, row: int, poles: Complex, before: Complex) -> None:
        """Give a row these stable `poles`, as the user's word demands, and count the change as error."""
        own = self._fits[row : row + 1]
        inverted = self.inverted[row : row + 1]
        signs = (-1.0) ** (np.arange(len(poles) + 1) // 2)
        a = own.coefficients[0, SIZE : SIZE + len(signs)]
        a[:] = np.poly(poles / own.high[0]).real[::-1] * signs * a[-1] * signs[-1]
        change = np.abs(self._curves(own, inverted, _PROBES)[0] - before).max()
        self.contradicts[row] = inverted[0] and change > safe_radius(self._error, self._noise)[row]
        self._error[row] += np.nan_to_num(change, nan=1 / TINY)

    def _round_off(self, row: int, edge: float, orders: int) -> None:
        """Set the lowest coefficients to zero while their terms are within the doubt, and under the `edge`."""
        coefficients = self._fits.coefficients[row]
        first, other = (SIZE, 0) if self.inverted[row] else (0, SIZE)
        radius = min(safe_radius(self._error, self._noise)[row], edge)
        for order in range(orders):
            size = abs(coefficients[first + order]) / (abs(coefficients[other]) + TINY)
            term = size / self._fits.high[row] ** order
            if term > radius or not coefficients[first + order + 1 : first + SIZE].any():
                return
            coefficients[first + order] = 0
            self._noise[row] = np.hypot(self._noise[row], term / SIGMAS)
            self.orders[row] += 1

    def inside(self, u: Real) -> tuple[Complex, Real]:
        """The fits and their radii at u ≥ 1. They hold in the outer half, in log u, of a window that passed."""
        curve, noise = self._curves(self._unchanged, np.zeros(len(self.doubt), dtype=bool), u)
        # On a rising row, a fit that passes under the first lines would seem the surest.
        level = self._passed & ~self.inverted & ~self._rising
        holds = level[:, None] & (u <= self._fits.high[:, None] ** 0.5)
        return curve, np.where(holds, noise + self._error[:, None], np.inf)

    def __call__(self, u: Real) -> tuple[Complex, Real, Real, Real]:
        """The response at `u`, and in the terms of `inverted` its standard deviation, error and reserve.

        The reserve restores the radius that holds without the assumption in `orders`.
        """
        curve, noise = self._curves(self._fits, self.inverted, u)
        fade = u ** self.orders[:, None]
        error = self._error[:, None]
        noise = np.where(self.orders[:, None] > 0, self._noise[:, None] * fade, self._with_bias(noise, u))
        reserve = safe_radius(error, self._noise[:, None]) * (1 - fade)
        curve = np.where(self.inverted[:, None], 1 / np.where(curve == 0, TINY, curve), curve)
        return curve, noise, error * fade, reserve
