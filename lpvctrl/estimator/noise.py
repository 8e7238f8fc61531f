"""How far each line may be off, judged by how the lines scatter.

Distortion that repeats with every period is missing from a stated std, but it scatters from line to line as
noise does. So the scatter is what gets averaged, and a std that the scatter does not bear out is kept whole.
"""

from dataclasses import dataclass
from typing import final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from lpvctrl.common.checks import TINY, Complex, Flags, Real
from lpvctrl.estimator.leakage import Leakage, find_leakage
from lpvctrl.estimator.least_squares import LineWindows
from lpvctrl.estimator.outliers import SUSPECT, find_outliers
from lpvctrl.estimator.rational import FLOOR, MAX_DEGREE
from lpvctrl.estimator.running import POOL, median_of_five, running_maximum, running_mean, running_median
from lpvctrl.estimator.spinning import find_spinning
from lpvctrl.estimator.spread import MOST_SHARE, LineSpread
from lpvctrl.estimator.windows import surprise

#: With fewer lines, the largest fit cannot be told from an interpolation of noise.
MIN_LINES = 24

#: The weights of a fourth difference, which removes a cubic.
_ORDER = 4

#: With a correlation ρ between neighbouring lines, that difference holds 1 − this·ρ of the variance, and a long
#: sum 1 + 2ρ. The second figure is the ρ of a Hann window, which is taken as the most.
_LOST = 1.6
_HANN = 4 / 9

#: Chance moves a ratio of two such variances by up to this over the root of the number of lines.
_CHANCE = 6.0

#: No line counts as surer than this share of its stated std.
_OF_STATED = 0.1

#: A fit of the highest degree on this many lines shows whether their roughness is only unresolved dynamics.
#: It swallows part of any noise too, which the factor puts back with room to spare.
_PROBE_LINES = 16
_PROBE_FACTOR = 3.0

#: That fit goes on only while each step removes more than this many times what it leaves.
_PROBE_HEADWAY = 0.5

#: Of noise it leaves about 0.75. Blocks are tried next to one of which it leaves less than this; so many at once.
_PROBE_ALERT = 0.5
_PROBE_BATCH = 500

#: A stated std counts as borne out where the scatter reaches this share of it.
_BORNE_OUT = 0.6


@final
@dataclass(frozen=True, eq=False)
class Noise:
    """What is wrong with each line. The arrays have the shape of the response.

    Attributes
    ----------
    std
        The standard deviation of the line, if the response is as large as the lines show it.
    spread
        How that changes with the size of the response.
    systematic
        The part of the stated std that does not scatter, and so does not average out.
    leakage
        What a window has done to the first lines.
    unstated
        The scatter that no stated std accounts for.
    outliers
        Lines far from neighbours that show no trace of a resonance.
    spinning
        Lines between which only the modulus is known.
    """

    std: Real
    spread: LineSpread
    systematic: Real
    leakage: Leakage
    unstated: Real
    outliers: Flags
    spinning: Flags


def find_noise(omega: Real, nu: Real, values: Complex, stated: Real, leaks: bool = True) -> Noise:
    """The noise on the rows of `values`, whose `stated` std may be zero. `leaks` includes the leakage."""
    modulus = np.abs(values)
    # A lone line may be high by its noise alone, so it counts only as far as a neighbour confirms it.
    padded = np.pad(modulus, ((0, 0), (1, 1)), mode="edge")
    confirmed = np.minimum(modulus, np.maximum(padded[:, :-2], padded[:, 2:]))
    size = np.maximum(median_of_five(modulus), confirmed)
    size = np.maximum(size, FLOOR**3 * size.max(axis=1, keepdims=True) + TINY)
    # A std is an estimate too, often from the line's own size. Trusting its dips would favour the low lines.
    given = np.maximum(stated, median_of_five(stated))
    floor = np.maximum(FLOOR * running_maximum(size, 1), _OF_STATED * given)
    scatter = _Scatter.of(omega, nu, values, size, given, floor)
    least = np.maximum(floor, given * scatter.borne_out)
    std = np.maximum(scatter.std, least)
    of_outliers = modulus + size
    leakage = Leakage.none(omega, len(values))
    if leaks:
        leakage = find_leakage(omega, nu, values, size, np.where(scatter.outliers, of_outliers, std))
    if leakage.scatter.any():
        # A line that shares its noise scatters less than it counts for.
        level = np.minimum(leakage.level * np.sqrt(1 + 2 * scatter.correlation), np.maximum(leakage.level, 1))
        std = np.maximum(std * level, least)
        std = np.hypot(std, leakage.scatter[:, None] * leakage.shape(omega) * size) * np.abs(leakage.factor)
    std = np.where(scatter.spinning, np.maximum(std, size), std)
    std = np.where(scatter.outliers, of_outliers, std)
    usual = np.where(scatter.outliers | scatter.spinning, std, running_median(std, POOL))
    return Noise(
        std=std,
        spread=LineSpread.of(std, usual, size),
        systematic=stated * np.sqrt(1 - scatter.borne_out**2),
        leakage=leakage,
        unstated=np.sqrt(np.maximum(scatter.std**2 - (given / _BORNE_OUT) ** 2, 0)),
        outliers=scatter.outliers & ~scatter.spinning,
        spinning=scatter.spinning,
    )


@final
@dataclass(frozen=True, eq=False)
class _Scatter:
    """What the roughness of the lines shows.

    `std` is their scatter, `correlation` that of neighbours in each row, and `borne_out` the share of the given
    std that the scatter confirms. The flags are those of `Noise`.
    """

    std: Real
    correlation: Real
    borne_out: Real
    outliers: Flags
    spinning: Flags

    @classmethod
    def of(cls, omega: Real, nu: Real, values: Complex, size: Real, given: Real, floor: Real) -> "_Scatter":
        """That of lines with this smoothed `size` and `given` std. Rows that stay under the `floor` have none."""
        std, borne_out = np.zeros((2, *size.shape))
        outliers, spinning = np.zeros((2, *size.shape), dtype=bool)
        found = cls(std, np.zeros((len(size), 1)), borne_out, outliers, spinning)
        # This axis is logarithmic in frequency, but linear among the first lines of an even grid.
        x = np.arcsinh(omega / (omega[_ORDER + 1] - omega[0]))
        weights = _difference_weights(x)
        rough = np.abs(_combine(weights, values))
        rows = np.flatnonzero((rough > floor).any(axis=1))
        if not rows.size:
            return found
        values = values[rows]
        size, given, floor, rough = (each[rows] for each in (size, given, floor, rough))
        drift = np.broadcast_to(np.maximum(omega, omega[1] / 2) ** -0.5, size.shape)
        steady = [np.ones(size.shape), drift]
        if given.all():
            steady.append(given)
        level = _level(rough, weights, size, steady)
        unexplained = np.minimum(_PROBE_FACTOR * _probe(nu, values, np.maximum(level, floor)), 1)
        level *= unexplained
        of_moduli = np.abs(_combine(weights, np.abs(values)))
        spinning[rows] = find_spinning(rough * unexplained / size, of_moduli / size)
        outliers[rows] = find_outliers(x, values, rough, np.maximum(level, np.maximum(floor, given)))
        rho = _correlation(x, values, rough)[:, None]
        found.correlation[rows] = rho
        std[rows] = level * np.sqrt((1 + 2 * rho) / (1 - _LOST * rho))
        borne_out[rows] = np.minimum(running_median(std[rows] / (given + TINY), POOL) / _BORNE_OUT, 1)
        return found


def _difference_weights(x: Real) -> Real:
    """The weights of each divided difference, scaled so that white noise keeps its deviation."""
    nodes = sliding_window_view(x, _ORDER + 1).T
    nodes = (nodes - nodes[0]) / (nodes[-1] - nodes[0])
    weights = 1 / (nodes[:, None] - nodes[None] + np.eye(_ORDER + 1)[:, :, None]).prod(axis=1)
    return np.asarray(weights / np.linalg.norm(weights, axis=0))


def _combine(weights: Real, rows: np.ndarray) -> np.ndarray:
    """The weighted sum of the lines round each line; the outermost lines repeat those further in."""
    count = weights.shape[1]
    total = sum(weights[k] * rows[:, k : k + count] for k in range(_ORDER + 1))
    return np.pad(total, ((0, 0), (_ORDER // 2,) * 2), mode="reflect")


def _level(rough: Real, weights: Real, size: Real, steady: list[Real]) -> Real:
    """The standard deviation of each line: a local multiple of whichever shapes explain the roughness best.

    The shapes are the `size` of the response and the `steady` ones, which do not depend on it.
    """
    # Where noise drowns the response, the size of the lines is that of the noise, which no peak raises.
    drowning = np.maximum(_as_multiple(rough, weights, size)[0] / MOST_SHARE**2 - 1, 0)
    shapes = [np.sqrt(size**2 + drowning * running_median(size, POOL) ** 2), *steady]
    multiples, scores = zip(*(_as_multiple(rough, weights, shape) for shape in shapes), strict=True)
    levels = np.sqrt(multiples) * shapes
    return np.asarray((softmax(-np.array(scores), axis=0) * levels).sum(axis=0))


def _as_multiple(rough: Real, weights: Real, shape: Real) -> tuple[Real, Real]:
    """Round each line, the variance as a multiple of `shape`², and minus the log-likelihood of that."""
    expected = _combine(weights**2, shape**2) + TINY**2
    power = rough**2 / expected
    typical = running_median(power, POOL) / np.log(2) + TINY
    # Capping keeps a resonance or an outlier out of the mean, and noise all but whole.
    mean = np.maximum(running_mean(np.minimum(power, SUSPECT**2 / 3 * typical), POOL), TINY)
    score = np.log(mean) + np.log(expected) + surprise(power / mean)
    return mean, POOL * running_mean(running_mean(score, POOL), POOL)


def _probe(nu: Real, values: Complex, std: Real) -> Real:
    """Round each line, the share of `std` that narrow rational fits cannot explain."""
    count = len(nu)
    first = np.unique(np.minimum(np.arange(0, count, _PROBE_LINES), count - _PROBE_LINES))
    lines = first[:, None] + np.arange(_PROBE_LINES)
    left = np.ones((len(values), len(first)))

    def probe(wanted: Flags) -> None:
        rows, blocks = np.nonzero(wanted)
        for i in range(0, len(rows), _PROBE_BATCH):
            row = rows[i : i + _PROBE_BATCH]
            block = blocks[i : i + _PROBE_BATCH]
            own = LineWindows.of(
                nu[lines[block]], values[row[:, None], lines[block]], std[row[:, None], lines[block]]
            )
            misfit = own.misfit((MAX_DEGREE,) * 2, headway=_PROBE_HEADWAY, noise=0)
            left[row, block] = np.minimum(np.sqrt(misfit / _PROBE_LINES), 1)

    # Roughness that raises the pooled level covers more than one block, so every second one shows where it is.
    odd = np.broadcast_to(np.arange(len(first)) % 2 == 1, left.shape)
    probe(~odd)
    probe(odd & (running_maximum(-left, 1) > -_PROBE_ALERT))
    shares = [np.interp(np.arange(count), lines.mean(axis=1), row) for row in left]
    return np.asarray(uniform_filter1d(np.array(shares), _PROBE_LINES + 1).clip(0))


def _correlation(x: Real, values: Complex, rough: Real) -> Real:
    """For each row, the correlation ρ of the noise on neighbouring lines, which windowed estimates have.

    Every second line is independent, so the differences of those lines show the whole variance.
    """
    apart = np.abs(_combine(_difference_weights(x[::2]), values[:, ::2]))
    held = np.exp(2 * np.median(np.log(rough[:, ::2] + TINY) - np.log(apart + TINY), axis=1))
    return np.asarray(np.clip((1 - held * (1 + _CHANCE / np.sqrt(len(x)))) / _LOST, 0, _HANN))
