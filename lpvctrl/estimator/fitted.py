"""Rows of lines, fitted: the windows inside the band, the tails outside, and what neither can average away."""

from dataclasses import replace
from functools import cached_property
from typing import final

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.estimator.disks import SIGMAS, Disks, Places, safe_radius
from lpvctrl.estimator.noise import FLOOR, find_noise
from lpvctrl.estimator.rational import MAX_DEGREE, warped
from lpvctrl.estimator.running import POOL, running_maximum, running_median
from lpvctrl.estimator.spinning import followed
from lpvctrl.estimator.spread import LineSpread
from lpvctrl.estimator.tails import STEEP, Tail, steepness
from lpvctrl.estimator.windows import NARROWEST, Band

#: Between lines that lie further apart than this share of their frequency, unstated scatter may be the trace
#: of a resonance that they do not resolve.
_SPARSE = 0.1

#: The damping ratio assumed for such a resonance: it peaks at spacing / (2·damping) times its trace.
LEAST_DAMPING = 0.005

#: From this share of the response on, it matters whether a disk lies round the response or round its reciprocal.
_LINEAR = 0.1

#: A tail's fit counts inside the band with this many times its radius, since it was chosen for being small.
_SURER = 3.0

#: A peak whose fitted pole is unstable, in a response that is not, may be off by this many times its noise.
_WRONG_SIDE = 10.0

#: The lines on either side of a sharp pole that belong to its peak.
_FLANK = 3

#: The most orders of roll-off that a continuous response is taken to keep up to infinity.
_ROLL_OFF = 2

#: The standard deviations that make up an error.
_AS_ERROR = 2.0


@final
class Fitted:
    """Rows of `values` of a size near 1, with the `stated` std. The other arguments are those of `Estimate`."""

    def __init__(
        self, omega: Real, values: Complex, stated: Real, dt: float, stable: bool, orders: int, leaks: bool
    ) -> None:
        self._omega = omega
        self._dt = dt
        self._stable = stable
        self._orders = orders
        self._nu = warped(omega, dt)
        self.noise = find_noise(omega, self._nu, values, stated, leaks)
        #: The lines without the likely part of their leakage.
        self.values = values * self.noise.leakage.factor
        self._band = Band(self._nu, self.values, self.noise.spread, self.noise.outliers | self.noise.spinning)
        #: The lines without noise to speak of, which stand as they are.
        self._exact = self.noise.std <= SIGMAS * FLOOR * running_maximum(np.abs(self.values), 2)

    @property
    def is_exact(self) -> bool:
        """Whether every line stands as it is."""
        return bool(self._exact.all())

    def _outermost(self, lines: Index) -> tuple[Complex, LineSpread]:
        """The values on these `lines`, with a spread that includes their systematic error."""
        spread = replace(self.noise.spread, steady=np.hypot(self.noise.spread.steady, self.noise.systematic))
        return self.values[:, lines], spread.select(lambda rows: rows[:, lines])

    @cached_property
    def low(self) -> Tail:
        """The extrapolation below the band."""
        lines = np.flatnonzero(self._nu > 0)
        values, spread = self._outermost(lines)
        leakage = self.noise.leakage
        shape = leakage.shape(self._omega[lines[0]])
        bias = leakage.spring * shape, leakage.friction * np.sqrt(shape)
        u = self._nu[lines] / self._nu[lines[0]]
        # The windows' fit shows a rise even where the first few lines are mostly noise.
        centre, noise, _ = self._windows_on_lines
        rising = steepness(u, np.abs(centre[:, lines]), noise[:, lines]) > STEEP
        return Tail(u, values, spread, stable=self._stable, orders=self._orders, rising=rising, bias=bias)

    @cached_property
    def high(self) -> Tail:
        """The extrapolation above the band, of the conjugate response. No unstable pole is expected up there."""
        lines = np.flatnonzero(self._nu > 0)[::-1]
        values, spread = self._outermost(lines)
        u = self._nu[-1] / self._nu[lines]
        return Tail(u, values.conj(), spread, stable=True, orders=0 if self._dt else _ROLL_OFF)

    @cached_property
    def _sharp(self) -> tuple[Index, Complex]:
        return self._band.sharp_poles()

    def poles(self) -> Complex:
        """The fitted poles in rad/s that the lines alone do not resolve."""
        poles = np.append(self._sharp[1], [-self.low.slowest * self._nu[0]] if self._omega[0] > 0 else [])
        return np.asarray(
            np.log((1 + poles + TINY) / (1 - poles)) / self._dt if self._dt else poles, dtype=complex
        )

    def at(self, places: Places) -> Disks:
        """The response and its radii."""
        disks = self._in_band(places)
        self._add_tails(disks, places)
        # Next to exact lines, the doubt is all in the form of the fit.
        exact = self._exact.take(places.above, axis=1)
        np.add(disks.error, _AS_ERROR * disks.noise, out=disks.error, where=exact)
        disks.noise[exact] = 0
        self._add_unresolved(disks, places)
        self._add_systematic(disks, places)
        self._invert_peaks(disks, places)
        if self.noise.spinning.any():
            self._add_spinning(disks, places)
        return disks

    @cached_property
    def _windows_on_lines(self) -> tuple[Complex, Real, Real]:
        exact = self._exact
        if exact.all():
            return self.values, np.zeros(exact.shape), np.zeros(exact.shape)
        centre, noise, stray = self._band.at(self._nu)
        return np.where(exact, self.values, centre), noise * ~exact, stray * ~exact

    @cached_property
    def _on_lines(self) -> tuple[Complex, Real, Real]:
        centre, noise, stray = self._windows_on_lines
        return *self._with_surer_start(self._nu, centre, noise), stray

    def _with_surer_start(self, nu: Real, centre: Complex, noise: Real) -> tuple[Complex, Real]:
        """The windows' `centre` and `noise` at `nu`, with the low tail's fit instead where it is much surer.

        A window may spend a pole on the first line of the band, and then averages nothing there.
        """
        lines = self._nu[self._nu > 0]
        near = (nu > 0) & (nu < lines[NARROWEST])
        if not noise[:, near].any():
            return centre, noise
        curve, radius = self.low.inside(nu[near] / lines[0])
        centre = centre.copy()
        noise = noise.copy()
        centre[:, near] = np.where(_SURER * radius < noise[:, near], curve, centre[:, near])
        noise[:, near] = np.minimum(noise[:, near], _SURER * radius)
        return centre, noise

    @cached_property
    def _least_noise(self) -> Real:
        """On each line, the standard deviation that no averaging gets under.

        Only the lines that stand out of their noise show the shape of the response. If they are few, a fit of low
        degree passes for want of evidence, and is no surer than one of the highest degree would be on them.
        """
        shown = np.minimum(np.abs(self._on_lines[0]), self.noise.std)
        count = np.sum((shown / self.noise.std) ** 2, axis=1, keepdims=True)
        trusted = ~(self._exact | self.noise.outliers)
        return np.asarray(shown * trusted * np.sqrt(MAX_DEGREE / np.maximum(count, MAX_DEGREE)))

    def _in_band(self, places: Places) -> Disks:
        """The windows' fits, and the bias that leakage leaves in them."""
        centre = self._on_lines[0].take(places.above, axis=1)
        noise, error = (radius.take(places.above, axis=1) for radius in self._on_lines[1:])
        between = places.between
        if between.any():
            nu = warped(places.omega[between], self._dt)
            curve, std, error[:, between] = self._band.at(nu)
            centre[:, between], noise[:, between] = self._with_surer_start(nu, curve, std)
        noise = np.maximum(noise, places.straight(self._least_noise))
        if self.noise.leakage.spring.any():
            noise = np.hypot(noise, self.noise.leakage.bias(places.omega) * np.abs(centre))
        return replace(Disks.exactly(centre), noise=noise, error=error)

    def _add_tails(self, disks: Disks, places: Places) -> None:
        nu = warped(places.omega, self._dt)
        below = places.omega < self._omega[0]
        above = places.omega > self._omega[-1]
        if below.any():
            found = self.low(nu[below] / self._nu[0])
            disks.centre[:, below], disks.noise[:, below], disks.error[:, below], disks.reserve[:, below] = found
            disks.inverted[:, below] = self.low.inverted[:, None]
        if above.any():
            curve, disks.noise[:, above], disks.error[:, above], _ = self.high(self._nu[-1] / nu[above])
            disks.centre[:, above] = curve.conj()

    @cached_property
    def _hidden(self) -> Real:
        """For each interval, how many times its trace a resonance in it may peak."""
        spacing = np.diff(np.log(np.maximum(self._omega, self._omega[1] / 2)))
        # The wide steps at the start of an even grid do not make it sparse.
        spacing = minimum_filter1d(spacing, 2 * NARROWEST + 1, mode="nearest")
        return np.maximum(spacing - _SPARSE, 0) / (2 * LEAST_DAMPING)

    def _add_unresolved(self, disks: Disks, places: Places) -> None:
        """Allow for a resonance between sparse lines."""
        hidden = self._hidden[places.below] * places.between
        if hidden.any():
            trace = places.straight(self.noise.unstated) + SIGMAS * disks.error
            away_from_lines = np.minimum(16 * places.along * (1 - places.along), 1)
            disks.error[:] += trace * hidden * away_from_lines

    def _add_systematic(self, disks: Disks, places: Places) -> None:
        """Add the stated error that does not scatter. Beyond the band it keeps its share of the response."""
        systematic = self.noise.systematic
        if systematic.any():
            share = places.straight(systematic / (np.abs(self.values) + self.noise.std))
            size = np.abs(disks.centre) + TINY
            beyond = share * np.where(disks.inverted, 1 / size, size)
            disks.noise[:] = np.hypot(disks.noise, np.where(places.inside, places.straight(systematic), beyond))

    @cached_property
    def _background(self) -> Real:
        """How high the lines reach without a peak, their noise included."""
        return running_median(np.abs(self.values) + SIGMAS * self.noise.std, POOL)

    def _near(self, rows: Index, poles: Complex) -> Flags:
        """The lines next to these `poles` of these `rows`."""
        near = np.zeros(self.values.shape, dtype=bool)
        near[rows, np.searchsorted(self._nu, poles.imag)] = True
        return np.asarray(maximum_filter1d(near, 2 * _FLANK + 1))

    def _invert_peaks(self, disks: Disks, places: Places) -> None:
        """Put the disk round the reciprocal where the response is high because of a pole that the lines miss.

        That pole lies between two lines, or below the first. The response may be far higher there than the fit,
        but it cannot vanish, and a disk round its reciprocal says both.
        """
        size = np.abs(disks.centre) + TINY
        peaks = places.inside & (safe_radius(disks.error, disks.noise) > _LINEAR * size)
        if not peaks.any():
            return
        rows, poles = self._sharp
        resonance = self._near(rows, poles)[:, places.above] & places.between
        first_lines = self.low.inverted[:, None] & (places.above < NARROWEST)
        disks.on_peak[:] = places.inside & (size > self._background[:, places.above])
        peaks &= (resonance | first_lines) & disks.on_peak
        # The reciprocal of an unstable pole would lend a stable plant a pole that it does not have.
        unstable = (poles.real > 0) & self._stable
        wrong = peaks & self._near(rows[unstable], poles[unstable])[:, places.above]
        disks.noise[wrong] *= _WRONG_SIDE
        peaks &= ~wrong
        disks.noise[peaks] /= size[peaks] ** 2
        disks.error[peaks] /= size[peaks] ** 2
        disks.inverted[peaks] = True

    def _add_spinning(self, disks: Disks, places: Places) -> None:
        """Where the phase spins, follow it from line to line or else make the disk one round zero.

        Above a continuous band the modulus keeps rolling off.
        """
        logs = np.log(np.abs(self.values) + TINY)
        modulus = np.exp(places.straight(logs))
        if not self._dt:
            slope = np.polyfit(np.log(self._omega[-NARROWEST:]), logs[:, -NARROWEST:].T, 1)[0]
            modulus *= np.maximum(places.omega / self._omega[-1], 1) ** np.minimum(np.rint(slope), 0)[:, None]
        intervals, change, bend = followed(self._omega, self.values, self.noise.spinning)
        known = intervals[:, places.below] & places.between
        guess = self.values[:, places.below] * np.exp(change[:, places.below] * places.along) * known
        spinning = places.straight(self.noise.spinning) > 0
        disks.centre[spinning] = np.where(places.measured, self.values[:, places.above], guess)[spinning]
        disks.error[spinning] = (modulus * np.where(known, bend[:, places.below], ~places.measured))[spinning]
        disks.noise[spinning] = 0
        disks.reserve[spinning] = 0
        disks.inverted[spinning] = False
