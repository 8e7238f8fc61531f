"""Rows of lines, fitted: the windows inside the band, the tails outside, and what neither can average away."""

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.estimator.noise import FLOOR, find_noise
from lpvctrl.estimator.rational import warped
from lpvctrl.estimator.running import running_maximum, running_median
from lpvctrl.estimator.spinning import followed
from lpvctrl.estimator.tails import SIGMAS, Tail, safe_radius
from lpvctrl.estimator.windows import NARROWEST, Band

#: Between lines that lie further apart than this share of their frequency, unstated scatter may be the trace
#: of a resonance that they do not resolve.
_SPARSE = 0.1

#: The damping ratio assumed for such a resonance: it peaks at spacing / (2·damping) times its trace.
LEAST_DAMPING = 0.005

#: From this share of leakage on, it matters whether a disk lies round the response or its reciprocal.
_LEAKING = 0.025

#: A tail's fit counts inside the band with this many times its radius, since it was chosen for being small.
_SURER = 3.0

#: A peak counts as uncertain from this share on. If its fitted pole is unstable, it may be this many times higher.
_LINEAR, _WRONG_SIDE = 0.1, 10.0

#: The lines on either side of a sharp pole that belong to its peak.
_FLANK = 3

#: The most orders of roll-off that a continuous response is taken to keep up to infinity.
_ROLL_OFF = 2

#: A reciprocal that may vanish counts as keeping this share of its size.
_LEAST_LEFT = 1e-3

#: The standard deviations that make up an error.
_AS_ERROR = 2.0


@final
@dataclass(frozen=True, eq=False)
class Disks:
    """A response of shape ``(..., n_omega)`` and three radii round it, each of that shape.

    Attributes
    ----------
    noise
        The standard deviation of `centre`.
    error
        How far the form of the fit may be off.
    reserve
        A further radius that holds even if a response which seems to vanish or to integrate does not.
    inverted
        Where the radii are those of 1/centre: at a sharp peak, or where the response keeps rising.
    """

    centre: Complex
    noise: Real
    error: Real
    reserve: Real
    inverted: Flags

    def plain(self, radius: Real) -> Real:
        """One of the radii, round `centre` itself. It is huge where a reciprocal may vanish."""
        if not self.inverted.any():
            return radius
        size = np.abs(self.centre)
        left = np.maximum(1 - safe_radius(self.error, self.noise) * size, _LEAST_LEFT)
        return np.where(self.inverted, radius * self.inverted * size * size / left, radius)


@final
class Places:
    """Where the ascending frequencies `omega` lie among the `lines`."""

    def __init__(self, omega: Real, lines: Real) -> None:
        self.omega = omega
        self.above: Index = np.minimum(np.searchsorted(lines, omega), len(lines) - 1)
        self.below: Index = np.maximum(self.above - 1, 0)
        self.measured: Flags = lines[self.above] == omega
        self.inside: Flags = (omega >= lines[0]) & (omega <= lines[-1])
        self.between: Flags = self.inside & ~self.measured
        self.along: Real = np.clip(
            (omega - lines[self.below]) / (lines[self.above] - lines[self.below] + TINY), 0, 1
        )

    def straight(self, rows: np.ndarray) -> np.ndarray:
        """Rows of values on the lines, joined by straight lines and held beyond the ends."""
        if not rows.any():
            return np.zeros((len(rows), len(self.omega)), dtype=np.result_type(rows, float))
        return rows.take(self.below, axis=1) * (1 - self.along) + rows.take(self.above, axis=1) * self.along


@final
class Fitted:
    """Rows of `values` of a size near 1, with the `stated` std. The other arguments are those of `Estimate`."""

    def __init__(
        self, omega: Real, values: Complex, stated: Real, dt: float, stable: bool, orders: int, leaks: bool
    ) -> None:
        self._omega, self._dt, self._stable, self._orders = omega, dt, stable, orders
        self._nu = warped(omega, dt)
        self.noise = noise = find_noise(omega, self._nu, values, stated, leaks)
        self._values = values = values * noise.leakage.factor
        self._band = Band(self._nu, values, noise.std, noise.outliers | noise.spinning)
        #: The lines without noise to speak of, which stand as they are.
        self._exact = noise.std <= SIGMAS * FLOOR * running_maximum(np.abs(values), 2)

    def _lines_off_zero(self) -> tuple[Real, Complex, Real]:
        keep, noise = slice(int(self._nu[0] == 0), None), self.noise
        std = np.hypot(noise.std, noise.systematic) if noise.systematic.any() else noise.std
        return self._nu[keep], self._values[:, keep], std[:, keep]

    @cached_property
    def low(self) -> Tail:
        """The extrapolation below the band."""
        nu, values, std = self._lines_off_zero()
        leakage, shape = self.noise.leakage, self.noise.leakage.shape(self._omega[-len(nu)])
        bias = leakage.spring * shape, leakage.friction * np.sqrt(shape)
        return Tail(nu / nu[0], values, std, stable=self._stable, orders=self._orders, may_rise=True, bias=bias)

    @cached_property
    def high(self) -> Tail:
        """The extrapolation above the band, of the conjugate response. No unstable pole is expected up there."""
        nu, values, std = self._lines_off_zero()
        nu, values, std = nu[::-1], values[:, ::-1], std[:, ::-1]
        return Tail(
            nu[0] / nu, values.conj(), std, stable=True, orders=0 if self._dt else _ROLL_OFF, may_rise=False
        )

    @cached_property
    def _sharp(self) -> tuple[Index, Complex]:
        return self._band.sharp_poles()

    @cached_property
    def _unresolved(self) -> Flags:
        """The lines next to a fitted pole that is too sharp for them. Elsewhere they pin the response down."""
        (rows, poles), near = self._sharp, np.zeros(self._values.shape, dtype=bool)
        near[rows, np.searchsorted(self._nu, poles.imag)] = True
        return np.asarray(maximum_filter1d(near, 2 * _FLANK + 1))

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
        exact = self._exact.take(
            places.above, axis=1
        )  # next to exact lines, the doubt is all in the form of the fit
        np.add(disks.error, _AS_ERROR * disks.noise, out=disks.error, where=exact)
        disks.noise[exact] = 0
        self._add_unseen(disks, places)
        if self.noise.spinning.any():
            self._add_spinning(disks, places)
        return disks

    def _averaged(self, nu: Real) -> tuple[Complex, Real, Real, Flags]:
        """The windows' centre, noise and error, and the peaks of resonances whose damping is uncertain.

        A window may spend a pole on the outermost lines of the band, and then averages nothing there. So the
        tail's fit takes over where it is much surer.
        """
        centre, noise, stray, polar = self._band.at(nu)
        lines = self._nu[self._nu > 0]
        for high, near in ((False, (nu > 0) & (nu < lines[NARROWEST])), (True, nu > lines[-NARROWEST])):
            largest = np.abs(centre[:, near]).max(axis=1, keepdims=True, initial=0.0)
            if np.any(noise[:, near] > _SURER * FLOOR * largest):
                curve, radius = (
                    self.high.inside(lines[-1] / nu[near]) if high else self.low.inside(nu[near] / lines[0])
                )
                surer = _SURER * radius < noise[:, near]
                centre[:, near] = np.where(surer, curve.conj() if high else curve, centre[:, near])
                noise[:, near] = np.minimum(noise[:, near], _SURER * radius)
        return centre, noise, stray, (polar > _LINEAR) & (noise > _LINEAR * np.abs(centre))

    @cached_property
    def _on_lines(self) -> tuple[Complex, Real, Real]:
        exact = self._exact
        if exact.all():
            return self._values, np.zeros(exact.shape), np.zeros(exact.shape)
        centre, noise, stray, _ = self._averaged(self._nu)
        return np.where(exact, self._values, centre), noise * ~exact, stray * ~exact

    @cached_property
    def _background(self) -> Complex:
        """The lines without their narrow peaks."""
        width = 2 * NARROWEST + 1
        return running_median(self._values.real, width) + 1j * running_median(self._values.imag, width)

    def _in_band(self, places: Places) -> Disks:
        line, between = places.above, places.between
        centre = self._on_lines[0].take(line, axis=1)
        noise, error = (radius.take(line, axis=1) for radius in self._on_lines[1:])
        inverted = np.zeros(centre.shape, dtype=bool)
        if between.any():
            nu = warped(places.omega[between], self._dt)
            centre[:, between], noise[:, between], error[:, between], peaks = self._averaged(nu)
            # Such a peak may be far higher, but only in its own direction, which a disk round its reciprocal
            # allows. That needs the fitted pole on the right side of the axis.
            if peaks.any():  # one that a line's noise could account for is only a pole that the fit had to spare
                height = np.minimum(
                    np.abs(centre[:, between]), np.abs(centre[:, between] - self._background[:, line[between]])
                )
                peaks &= (height > SIGMAS * self.noise.std[:, line[between]]) & self._unresolved[:, line[between]]
            rows, poles = self._sharp
            wrong = np.isin(np.arange(len(centre)), rows[poles.real > 0])[:, None] & self._stable
            noise[:, between] *= np.where(peaks & wrong, _WRONG_SIDE, 1)
            inverted[:, between] = peaks & ~wrong
        if self.noise.leakage.spring.any():  # where the gain keeps rising, it is a bias of the reciprocal
            bias = self.noise.leakage.bias(places.omega) * places.inside
            inverted |= (bias > _LEAKING) & self.low.inverted[:, None]
            noise = np.hypot(noise, bias * np.abs(centre))
        for radius in (noise, error) if inverted.any() else ():
            radius[inverted] /= (np.abs(centre[inverted]) + TINY) ** 2
        return Disks(centre, noise, error, np.zeros(centre.shape), inverted)

    def _add_tails(self, disks: Disks, places: Places) -> None:
        nu, below, above = (
            warped(places.omega, self._dt),
            places.omega < self._omega[0],
            places.omega > self._omega[-1],
        )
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
        spacing = minimum_filter1d(spacing, 2 * NARROWEST + 1, mode="nearest")  # not the start of an even grid
        return np.maximum(spacing - _SPARSE, 0) / (2 * LEAST_DAMPING)

    def _add_unseen(self, disks: Disks, places: Places) -> None:
        """Add what no fit can see: a resonance between sparse lines, and a stated error that does not scatter."""
        noise, hidden = self.noise, self._hidden[places.below] * places.between
        if not (hidden.any() or noise.systematic.any()):
            return
        size = np.abs(disks.centre) + TINY
        per_unit = np.where(disks.inverted, 1 / size / size, 1)
        if hidden.any():
            trace = places.straight(noise.unstated) * per_unit + SIGMAS * disks.error
            away = np.minimum(16 * places.along * (1 - places.along), 1)  # zero on the lines
            disks.error[:] += trace * hidden * away
        share = places.straight(noise.systematic / (np.abs(self._values) + noise.std))
        systematic = np.where(places.inside, places.straight(noise.systematic), share * size)
        disks.noise[:] = np.hypot(disks.noise, systematic * per_unit)

    def _add_spinning(self, disks: Disks, places: Places) -> None:
        """Where the phase spins, follow it from line to line or else make the disk one round zero.

        Above a continuous band the modulus keeps rolling off.
        """
        spinning, last = places.straight(self.noise.spinning) > 0, slice(-NARROWEST, None)
        logs = np.log(np.abs(self._values) + TINY)
        slope = np.minimum(np.rint(np.polyfit(np.log(self._omega[last]), logs[:, last].T, 1)[0]), 0) * (
            not self._dt
        )
        modulus = np.exp(places.straight(logs)) * np.maximum(places.omega / self._omega[-1], 1) ** slope[:, None]
        intervals, change, bend = followed(self._omega, self._values, self.noise.spinning)
        known, change, bend = (
            intervals[:, places.below] & places.between,
            change[:, places.below],
            bend[:, places.below],
        )
        guess = self._values[:, places.below] * np.exp(change * places.along) * known
        disks.centre[spinning] = np.where(places.measured, self._values[:, places.above], guess)[spinning]
        disks.error[spinning] = (modulus * np.where(known, bend, ~places.measured))[spinning]
        disks.noise[spinning], disks.reserve[spinning], disks.inverted[spinning] = 0, 0, False
