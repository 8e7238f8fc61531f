"""What a window does to the first lines of an even grid.

It mixes each line with its neighbours, so a response that curves like a power of the frequency is off by some
c/k² of itself on line k. On a free mass the real part of c looks just like a spring, and its imaginary part much
like friction. No fit averages such an error away, so there c is estimated and taken out.
"""

from dataclasses import dataclass, replace
from typing import final

import numpy as np
from scipy.special import logsumexp, softmax

from lpvctrl.common.checks import Complex, Real
from lpvctrl.estimator.least_squares import LineWindows
from lpvctrl.estimator.rational import FLOOR, MAX_DEGREE, energy
from lpvctrl.estimator.tails import STEEP, steepness
from lpvctrl.estimator.windows import DEGREE_PENALTY

#: The lines that are searched for leakage, if the first lies within so many steps of zero.
_LINES = 24
_FIRST_STEPS = 4

#: The sizes tried for errors of 1/k² that differ from line to line. A Hann window leaves up to about 1.
_SCATTERS = (0.0, 0.03, 0.1, 0.5, 1.0)

#: The degrees that the first lines may need without a suspicion of leakage, which a higher degree would follow.
#: The highest pays so large a penalty that it wins only on very clean lines, where leakage would not be so smooth.
_DEGREES = (1, 2, 3, MAX_DEGREE)

#: On a steep row, a fit follows this share of such errors.
_FOLLOWED = 0.5

#: First lines that rise or fall by more orders than this are those of a mass.
_MASS_LINE = 1.4

#: The root mean squares of c and of a true spring that are tried on a mass, each pair as likely as the next. An
#: apparent spring is thus half leakage, unless it is stiffer than any window could make it.
_SIZES = np.array([(0.0, 0.0), (0.1, 0.1), (0.3, 0.3), (0.6, 0.6), (0.3, 5.0)])

#: Leakage departs from c/k² by at least this share of its size. A larger scatter is taken to be this rare.
_DEPARTURE = 0.2
_RARE = 0.1

#: A scatter of these sizes may also be confined to the lines below this one, which lie nearest to zero.
_CONFINED = (0.3, 1.0)
_REACH = 4.5

#: A free mass has friction, a mass, a lag and the foot of a mode. What that leaves out grows with this power of
#: the frequency, and reaches the size of the response on one of these lines.
_TERMS = 4
_CORNERS = (200.0, 50.0, 20.0, 8.0)

#: The zeros of that model are found first, with line k taken to be off by this much over k².
_DISTRUST = 0.5

#: Differences of lines tell the noise poorly at the edge of a band, so these multiples of it are tried too.
_LEVELS = (0.6, 0.8, 1.0, 1.3, 1.7)

#: A wild line counts as at most this many times larger or smaller than its neighbours.
_WILD = 5.0

#: The imaginary part of c that a fit takes for friction; it is Σ k⁻³ / Σ k⁻².
_AS_FRICTION = 0.73


@final
@dataclass(frozen=True, eq=False)
class Leakage:
    """The leakage of each row. Its standard deviations are shares of the response on line 1.

    Attributes
    ----------
    step : float
        The spacing of the lines in rad/s.
    factor : ndarray, shape (rows, n_omega)
        What takes the likely part of the leakage out of the lines.
    level : ndarray, shape (rows, n_omega)
        What corrects their noise.
    scatter : ndarray, shape (rows,)
        The part of the rest that differs from line to line, and so belongs in the weights of a fit.
    spring, friction : ndarray, shape (rows,)
        The parts that a fit would follow. They fall as 1/k² and 1/k.
    """

    step: float
    factor: Complex
    level: Real
    scatter: Real
    spring: Real
    friction: Real

    @classmethod
    def none(cls, omega: Real, rows: int) -> "Leakage":
        """That of so many `rows` without any."""
        scatter, spring, friction = np.zeros((3, rows))
        unit = np.ones((rows, 1))
        return cls(omega[1] - omega[0], unit.astype(complex), unit, scatter, spring, friction)

    def shape(self, omega: Real) -> Real:
        """1/k² at the frequencies `omega`."""
        return np.asarray(1 / np.maximum(omega / self.step, 1) ** 2)

    def bias(self, omega: Real) -> Real:
        """The standard deviation of the share by which a fit is biased, shape ``(rows, n_omega)``."""
        shape = self.shape(omega)
        return np.asarray(np.sqrt((self.spring[:, None] * shape) ** 2 + self.friction[:, None] ** 2 * shape))


def find_leakage(omega: Real, nu: Real, values: Complex, size: Real, std: Real) -> Leakage:
    """The leakage on the rows of `values`, which have the smoothed modulus `size` and the noise `std`."""
    steps = np.diff(omega[:_LINES])
    first = slice(_LINES)
    rows = len(values)
    line = omega / steps[0]
    if np.ptp(steps) > 0.01 * steps[0] or line[0] > _FIRST_STEPS:
        return Leakage.none(omega, rows)
    found = replace(Leakage.none(omega, rows), factor=np.ones_like(values), level=np.ones(values.shape))
    own = values[:, first]
    gain = size[:, first]
    spread = std[:, first]
    relative = spread / gain
    exact = np.all(relative < 10 * FLOOR, axis=1)
    if exact.any():
        exact &= LineWindows.of(nu[first], own, spread).misfit((MAX_DEGREE,) * 2) < 1
    on = np.flatnonzero(omega[first] > 0)
    modulus = np.clip(np.abs(own), gain / _WILD, gain * _WILD)[:, on]
    rising, falling = (steepness(line[on], each, each * relative[:, on]) for each in (modulus, 1 / modulus))
    orders = np.maximum(rising, falling)
    mass = (orders > _MASS_LINE) & ~exact
    rest = ~mass & ~exact
    if rest.any():
        unit = gain[rest] * found.shape(omega[first])
        found.scatter[rest] = _likeliest_scatter(nu[first], own[rest], spread[rest], unit)
        # On a level row the error is mere drift.
        found.spring[:] = found.scatter * (orders > STEEP) * _FOLLOWED
    if mass.any():
        sign = np.where(rising > falling, 1, -1)[mass, None]
        tame = (modulus * np.exp(1j * np.angle(own[:, on])))[mass] ** sign
        c, variance, scatter, level = _on_masses(line[on], tame, relative[mass][:, on])
        found.factor[mass] = (1 + c[:, None] * found.shape(omega)) ** -sign
        found.level[mass] = level[:, None] ** np.clip(2 - line / _LINES, 0, 1)
        found.scatter[mass] = scatter
        found.friction[mass] = _AS_FRICTION * np.sqrt(variance[:, 1])
        found.spring[mass] = np.sqrt(variance[:, 0] + (_FOLLOWED * scatter) ** 2)
    return found


def _likeliest_scatter(nu: Real, values: Complex, std: Real, unit: Real) -> Real:
    """The multiple of `unit` that, as further noise, makes each row most likely under a fit of low degree."""
    shares = np.array(_SCATTERS)
    spread = np.hypot(std, shares[:, None, None] * unit).reshape(-1, len(nu))
    lines = LineWindows.of(nu, np.tile(values, (len(shares), 1)), spread)
    score = np.min([lines.misfit((n, n)) + DEGREE_PENALTY * n for n in _DEGREES], axis=0)
    return np.asarray(shares[(score + 2 * np.log(spread).sum(axis=1)).reshape(len(shares), -1).argmin(axis=0)])


def _on_masses(line: Real, values: Complex, relative: Real) -> tuple[Complex, Real, Real, Real]:
    """For each row: c, the variances of its two parts, the scatter round it, and the multiple of the noise.

    Every combination of the sizes tried gives a linear Gaussian model, and counts by how likely it makes the
    lines. All rows were measured through the same window, so they share its size and scatter, though not c.
    """
    scatters = np.array([*_SCATTERS, *_CONFINED])
    grid = np.meshgrid(range(len(_SIZES)), range(len(scatters)), _CORNERS, _LEVELS, indexing="ij")
    sizes = _SIZES[grid[0].ravel()]
    kind, corner, level = (each.reshape(-1, 1) for each in grid[1:])
    off = np.hypot(scatters[kind] * ((kind < len(_SCATTERS)) | (line < _REACH)), _DEPARTURE * sizes[:, :1])
    further = (off / line**2) ** 2 + (line / corner) ** (2 * _TERMS)
    fits = [
        _as_free_mass(line, row, zeros, (level * noise) ** 2 + further, sizes)
        for row, zeros, noise in zip(values, _numerators(line, values, relative), relative, strict=True)
    ]
    likelihood, mean, variance = (np.array(each) for each in zip(*fits, strict=True))
    likelihood = likelihood.reshape(len(values), len(_SIZES), len(scatters), -1)
    shared = logsumexp(likelihood, axis=-1).sum(axis=0) + np.log(_RARE) * (scatters > 0)
    weight = (softmax(shared)[..., None] * softmax(likelihood, axis=-1)).reshape(len(values), -1)
    c = np.einsum("rh,rhk->rk", weight, mean)
    spread = np.einsum("rh,rhk->rk", weight, variance + (mean - c[:, None]) ** 2)
    # Too low a noise would fail every window there, so its multiple errs high by a standard deviation.
    typical = weight @ level
    multiple = typical[:, 0] + np.sqrt((weight * (level.T - typical) ** 2).sum(axis=1))
    return c[:, 0] + 1j * c[:, 1], spread, np.sqrt(weight @ off[:, 0] ** 2), multiple


def _numerators(line: Real, values: Complex, relative: Real) -> list[Real]:
    """For each row, the polynomial in jk with a constant of 1 that holds the zeros which the lines show."""
    speed = 1j * line * values / np.abs(line * values).max(axis=1, keepdims=True)
    std = np.abs(speed) * np.hypot(relative, _DISTRUST / line**2)
    lines = LineWindows.of(line, speed, std, from_zero=True)
    degrees = np.arange(_TERMS)
    fits = [lines.solve((degree, _TERMS - 1)) for degree in range(_TERMS)]
    misfits = np.array([energy(lines.residual(fit)) for fit in fits])
    # The noise may be larger than it seemed, so the best fit sets its level.
    misfits /= np.maximum(misfits.min(axis=0) / (len(line) - _TERMS), 1)
    best = np.argmin(misfits + DEGREE_PENALTY * degrees[:, None], axis=0)
    plain = (-1.0) ** (degrees // 2) / line[-1] ** degrees
    tops = [(fits[degree][row, :_TERMS] * plain)[: degree + 1] for row, degree in enumerate(best)]
    return [top / top[0] for top in tops]


def _as_free_mass(line: Real, values: Complex, zeros: Real, noise: Real, sizes: Real) -> tuple[Real, Real, Real]:
    """The log-likelihood of the lines, and the mean and variance of the two parts of c.

    There is one of each for every row of the variance `noise`, and of the `sizes` of c and the spring.
    The equation is G·(spring + jk·A(jk)) = (1 + c/k²)·B(jk), made linear round the polynomial B in `zeros`.
    """
    shape = 1 / line**2
    powers = (1j * line) ** np.arange(_TERMS + 1)[:, None]
    top = zeros @ powers[: len(zeros)]
    values = values / top / np.median(np.abs(values / top / shape)[:3])
    slopes = powers[1 : len(zeros)] / top
    # The mean is taken out, since shrinking both sides of the equation would pass for a better fit.
    slopes -= slopes.real.mean(axis=1, keepdims=True)
    columns = np.vstack([-shape, -1j * shape, values * powers, slopes, np.ones(len(line))])
    normal = np.moveaxis((columns[:, None] * columns.conj()).real @ (2 / noise).T, -1, 0)
    # Only the two parts of c and the spring have a prior size. Nothing is assumed of the polynomials.
    drawn = np.arange(len(columns)) < 3
    scale = np.ones((len(sizes), len(columns)))
    scale[:, drawn] = sizes[:, [0, 0, 1]] / np.sqrt(2)
    normal = normal * scale[:, None] * scale[..., None] + np.diag(drawn)
    covariance = np.linalg.inv(normal[:, :-1, :-1])
    pull = normal[:, :-1, -1:]
    mean = (covariance @ pull)[..., 0]
    found = mean * scale[:, :-1]
    # The residual is a share of the measured line, so a c that shrinks both sides of the equation gains nothing.
    share = (1 - found @ columns[:-1]) / (1 - found[:, :2] @ columns[:2])
    misfit = (2 * np.abs(share) ** 2 / noise).sum(axis=1) + (mean[:, :3] ** 2).sum(axis=1)
    likelihood = (np.linalg.slogdet(covariance)[1] - misfit) / 2 - np.log(noise).sum(axis=1)
    return likelihood, found[:, :2], covariance[:, [0, 1], [0, 1]] * scale[:, :2] ** 2
