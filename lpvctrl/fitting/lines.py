"""The data as a fit sees it: free of units, averaged into bins, and weighted by its noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np
from scipy.ndimage import median_filter

from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.estimator.noise import MIN_LINES, find_noise
from lpvctrl.estimator.rational import warped

#: No bin is trusted to better than this share of its gain. Otherwise the thousands of lines at the top of an
#: even grid would outweigh the few round the crossover.
_TRUST = 0.01

#: The trust at the Nyquist frequency, which returns below it as the alias of a roll-off of this order fades.
#: Data without its aliases fits no causal model up there, and the error would spread over the whole band.
_AT_NYQUIST = 0.5
_ALIAS_ORDER = 3

#: A gain counts as at least these shares of its median over the band, and of its row and column in the matrix.
#: Following a roll-off or a coupling further down would cost states and change no loop.
_DEPTH = 1e-4
_COUPLING = 0.03

#: Continuous lines that scatter by the first share of their gain may show a delay too long for the grid.
#: That is no noise, and would hold the fitted delay back. So they are given a bias of so many times their scatter.
_LOST = 0.5
_SPINNING = 3.0

#: The neighbouring lines of which a median is taken.
_SMOOTHING = 5

#: A band that ends below this many radians a sample does not show single samples of delay, and may hold hundreds.
_OVERSAMPLED = 0.2

#: The widest bin, as a share of its frequency.
_WIDEST = 0.1

#: The bias that averaging may cause, as a share of the bin's noise or, on exact data, of its gain.
_BIAS_OF_NOISE = 0.5
_BIAS_OF_GAIN = 1e-3

#: Two bins that differ by less than this many standard deviations differ only by noise.
SIGMAS = 3.0

#: Residuals beyond this many standard deviations count only by their logarithm, so a wild line cannot buy a mode.
_ROBUST = 4.0

#: A mean squared residual that is as good as none: on exact data, an error of 0.5 %.
_NEGLIGIBLE = 0.25

#: Sweeps over the rows and columns that even out their units.
_BALANCING_SWEEPS = 20


@final
@dataclass(frozen=True, eq=False)
class AveragedLines:
    """Averaged responses of shape ``(n, n_y, n_u, bins)``, in units that make all entries alike in size.

    Attributes
    ----------
    omega : ndarray, shape (bins,)
    values, noise, size
        The response, its standard deviation, and the gain to which errors are referred.
    output_units, input_units : ndarray, shapes (n_y,) and (n_u,)
        Entry (i, j) of the true response is ``values`` times ``output_units[i] * input_units[j]``.
    """

    omega: Real
    dt: float
    values: Complex
    noise: Real
    size: Real
    output_units: Real
    input_units: Real

    @cached_property
    def w(self) -> Complex:
        """The lines as values of s, or of (2/dt)(z − 1)/(z + 1). Either is stable in its left half plane."""
        return np.asarray(1j * warped(self.omega, self.dt) * (2 / self.dt if self.dt else 1))

    @cached_property
    def hold(self) -> Complex:
        """The factor that makes a strictly proper function of `w` a strictly proper one of z."""
        return 1 - self.w * self.dt / 2

    @cached_property
    def weight(self) -> Real:
        """The reciprocal of the error that each value may have."""
        share = self.omega * self.dt / (2 * np.pi)
        trust = _TRUST + _AT_NYQUIST * (share / (1 - share)) ** _ALIAS_ORDER
        return np.asarray(1 / np.hypot(self.noise, trust * self.size))

    @cached_property
    def lowest(self) -> float:
        """The lowest frequency above zero."""
        return float(self.omega[self.omega > 0][0])

    @property
    def tick(self) -> float:
        """The step of a delay in seconds, or 0 if it may have any length and is approximated."""
        return self.dt if self.omega[-1] * self.dt > _OVERSAMPLED else 0.0

    @property
    def highest(self) -> float:
        """The modulus of `w` on the last line."""
        return float(self.w[-1].imag)

    @property
    def noise_level(self) -> float:
        """The `level` that the true response would reach."""
        return level(self.noise * self.weight)

    @property
    def channels(self) -> int:
        """The number of signals on the narrower side of the plant."""
        return min(self.values.shape[1:3])

    def of_point(self, row: int) -> "AveragedLines":
        """The lines of one point alone."""
        return replace(self, values=self.values[[row]], noise=self.noise[[row]], size=self.size[[row]])

    def score(self, residual: Complex, unknowns: int) -> float:
        """The Bayesian information criterion of weighted residuals, for each real number in the data."""
        count = 2 * self.values.size
        return float(np.log(level(residual)) + unknowns * np.log(count) / count)


def level(residual: Complex | Real) -> float:
    """The mean square of weighted residuals, with wild ones tamed; about 1 or less where only noise is left."""
    return float(_ROBUST**2 * np.log1p(np.abs(residual / _ROBUST) ** 2).mean() + _NEGLIGIBLE)


def influence(residual: Complex) -> Real:
    """The factor on each weight with which least squares lowers `level`."""
    return np.asarray(1 / np.sqrt(1 + np.abs(residual / _ROBUST) ** 2))


def prepare(omega: Real, response: Complex, std: Real | None, dt: float) -> AveragedLines:
    """The `AveragedLines` of a `response` of shape ``(n, n_y, n_u, n_omega)``."""
    outputs, inputs = _units(np.abs(response))
    units = np.outer(outputs, inputs)[..., None]
    shape = (*response.shape[:-1], -1)
    stated = np.zeros(response.shape) if std is None else std / units
    values, scatter, bias = _cleaned(omega, dt, (response / units).reshape(-1, len(omega)), stated)
    first = _bins(omega, values, scatter)
    count = np.diff(first, append=len(omega))

    def mean(rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rows, first, axis=-1) / count

    noise = np.sqrt(mean(scatter**2) / count + mean(bias**2))
    values = mean(values).reshape(shape)
    return AveragedLines(mean(omega), dt, values, noise.reshape(shape), _size(np.abs(values)), outputs, inputs)


def _units(gain: Real) -> tuple[Real, Real]:
    """Units of the outputs and inputs in which every row and column has a typical gain near 1."""
    typical = np.sqrt(gain).mean(axis=(0, 3)) ** 2
    outputs = np.ones(len(typical))
    inputs = np.ones(typical.shape[1])
    for _ in range(_BALANCING_SWEEPS):
        inputs = (typical / outputs[:, None]).mean(axis=0)
        inputs[inputs == 0] = inputs.max()
        outputs = (typical / inputs).mean(axis=1)
        outputs[outputs == 0] = outputs.max()
    return outputs / outputs.max(), inputs * outputs.max()


def _cleaned(omega: Real, dt: float, rows: Complex, stated: Real) -> tuple[Complex, Real, Real]:
    """The rows with wild lines replaced by their neighbours, the noise that averages out, and what does not."""
    scatter = stated.reshape(rows.shape).copy()
    bias = np.zeros(rows.shape)
    varying = np.flatnonzero((rows != rows[:, :1]).any(axis=1))
    if len(omega) >= MIN_LINES and varying.size:
        unit = np.abs(rows[varying]).max(axis=1, keepdims=True)
        found = find_noise(omega, warped(omega, dt), rows[varying] / unit, scatter[varying] / unit)
        scatter[varying] = found.std * unit
        bias[varying] = found.systematic * unit
        if not dt:
            lost = median_filter(scatter > _LOST * np.abs(rows), (1, _SMOOTHING), mode="mirror")
            bias = np.hypot(bias, _SPINNING * scatter * lost)
        which, line = np.nonzero(found.outliers)
        row = varying[which]
        rows[row, line] = (rows[row, line - 1] + rows[row, line + 1]) / 2
        scatter[row, line] = scatter[row, line - 1]
    return rows, scatter, bias


def _bins(omega: Real, rows: Complex, scatter: Real) -> Index:
    """The first line of each bin. Neighbouring bins of equal width merge while every row is nearly straight.

    Near a pole, two halves that differ by the share d have a mean that is off by d²/3.
    """
    starts = np.ones(len(omega), dtype=bool)
    whole = starts.copy()
    mean = rows
    variance = scatter**2
    width = 1
    while whole.any() and len(whole) > 1:
        left = slice(0, len(whole) - 1, 2)
        right = slice(1, None, 2)
        step = np.abs(mean[:, left] - mean[:, right])
        mean = (mean[:, left] + mean[:, right]) / 2
        variance = (variance[:, left] + variance[:, right]) / 4
        gain = np.abs(mean)
        noise = np.sqrt(variance)
        allowed = np.maximum(_BIAS_OF_NOISE * noise, _BIAS_OF_GAIN * gain)
        straight = step <= np.maximum(np.sqrt(3 * allowed * gain), 2 * SIGMAS * noise)
        first = 2 * width * np.arange(mean.shape[1])
        narrow = omega[first + 2 * width - 1] - omega[first] <= _WIDEST * omega[first]
        whole = whole[left] & whole[right] & narrow & straight.all(axis=0)
        starts[first[whole] + width] = False
        width *= 2
    return np.flatnonzero(starts)


def _size(gain: Real) -> Real:
    """The gain without its deepest notches, its far roll-off and its weakest couplings."""
    size = np.maximum(gain, median_filter(gain, (1, 1, 1, _SMOOTHING), mode="mirror") / 2)
    across = np.sqrt(size.max(axis=1, keepdims=True) * size.max(axis=2, keepdims=True))
    depth = _DEPTH * np.median(size.max(axis=(0, 1, 2)))
    return np.asarray(np.maximum(np.maximum(size, _COUPLING * across), depth + np.sqrt(TINY)))
