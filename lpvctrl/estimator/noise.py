"""How far each line may be off, judged by how the lines scatter.

Distortion that repeats with every period is missing from a stated std, but it scatters from line to line as
noise does. So the scatter is what gets averaged, and a std that the scatter does not bear out is kept whole.
"""

from dataclasses import dataclass
from typing import final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from lpvctrl.common.checks import TINY, Complex, Flags, Real
from lpvctrl.estimator.leakage import Leakage, find_leakage
from lpvctrl.estimator.least_squares import Lines
from lpvctrl.estimator.outliers import SUSPECT, find_outliers
from lpvctrl.estimator.rational import FLOOR, MAX_DEGREE
from lpvctrl.estimator.running import median_of_five, running_maximum, running_mean, running_median
from lpvctrl.estimator.windows import surprise

#: With fewer lines, the largest fit cannot be told from an interpolation of noise.
MIN_LINES = 24

#: The lines over which the scatter is pooled: its level is then known to about 15 %.
_POOL = 41

#: The weights of a fourth difference, which removes a cubic.
_ORDER = 4

#: With a correlation ρ between neighbouring lines, that difference holds 1 − this·ρ of the variance, and a long
#: sum 1 + 2ρ. The second figure is the ρ of a Hann window, which is taken as the most.
_LOST, _HANN = 1.6, 4 / 9

#: Chance moves a ratio of two such variances by up to this over the root of the number of lines.
_CHANCE = 6.0

#: A line's size is the median of five, unless the line stands this many times above it, as on a sharp peak.
_OVER_MEDIAN = 1.25

#: No line counts as surer than this share of its stated std.
_OF_STATED = 0.1

#: A fit of the highest degree on this many lines shows whether their roughness is only unresolved dynamics.
#: It swallows part of any noise too, which the factor puts back with room to spare.
_PROBE_LINES, _PROBE_FACTOR = 16, 3.0

#: That fit goes on only while each step removes more than this many times what it leaves.
_PROBE_HEADWAY = 0.5

#: Of noise it leaves about 0.75. Blocks are tried next to one of which it leaves less than this; so many at once.
_PROBE_ALERT, _PROBE_BATCH = 0.5, 500

#: A stated std counts as borne out where the scatter reaches this share of it.
_BORNE_OUT = 0.6

#: Lines that scatter by over this share of their size, and by this many times as much as their moduli, show a
#: delay that turns too fast for the grid. Noise would scatter both alike.
_SPIN_SHARE, _SPIN_RATIO = 0.03, 20.0


@final
@dataclass(frozen=True, eq=False)
class Noise:
    """What is wrong with each line. The arrays have the shape of the response.

    Attributes
    ----------
    std
        The standard deviation by which a fit weights the line.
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
    systematic: Real
    leakage: Leakage
    unstated: Real
    outliers: Flags
    spinning: Flags


def find_noise(omega: Real, nu: Real, values: Complex, stated: Real, leaks: bool = True) -> Noise:
    """The noise on the rows of `values`, whose `stated` std may be zero. `leaks` includes the leakage."""
    modulus = np.abs(values)
    size = np.maximum(median_of_five(modulus), modulus / _OVER_MEDIAN)
    size = np.maximum(size, FLOOR**3 * size.max(axis=1, keepdims=True) + TINY)
    floor = np.maximum(FLOOR * running_maximum(size, 1), _OF_STATED * stated)
    # Logarithmic in frequency, but linear among the first lines of an even grid.
    x = np.arcsinh(omega / (omega[_ORDER + 1] - omega[0]))
    weights = _difference_weights(x)
    rough = np.abs(_combine(weights, values))
    scatter, borne, rho = np.zeros(size.shape), np.zeros(size.shape), np.zeros((len(size), 1))
    outliers, spinning = np.zeros((2, *size.shape), dtype=bool)
    rows = np.flatnonzero((rough > floor).any(axis=1))
    if rows.size:
        own, shape, given = values[rows], size[rows], stated[rows]
        drift = np.broadcast_to(np.maximum(omega, omega[1] / 2) ** -0.5, shape.shape)
        shapes = [np.ones(shape.shape), shape, drift] + [given] * bool(given.all())
        level = _level(rough[rows], weights, shapes)
        probe = _probe(nu, own, np.maximum(level, floor[rows]))
        level *= np.minimum(_PROBE_FACTOR * probe, 1)
        bend = running_median(np.abs(_combine(weights, modulus[rows])) / shape, _PROBE_LINES + 1)
        turn = running_median(rough[rows] / shape * np.minimum(_PROBE_FACTOR * probe, 1), _PROBE_LINES + 1)
        bend = maximum_filter1d(bend, _PROBE_LINES + 1)  # at an end of the band, few lines make up a median
        spins = (turn > np.maximum(_SPIN_SHARE, _SPIN_RATIO * bend)) & (bend < _SPIN_SHARE)
        spinning[rows] = maximum_filter1d(spins, _PROBE_LINES + 1)
        outliers[rows] = find_outliers(x, own, rough[rows], np.maximum(level, np.maximum(floor[rows], given)))
        rho[rows] = _correlation(x, own, rough[rows])[:, None]
        scatter[rows] = level * np.sqrt((1 + 2 * rho[rows]) / (1 - _LOST * rho[rows]))
        borne[rows] = running_median(scatter[rows] / (given + TINY), _POOL) / _BORNE_OUT
    borne = np.minimum(borne, 1)
    std = np.maximum(np.maximum(scatter, floor), stated * borne)
    trusted = np.where(outliers, modulus + size, std)
    leakage = find_leakage(omega, nu, values, size, trusted) if leaks else Leakage.none(omega, len(values))
    if leakage.scatter.any():
        # A line that shares its noise scatters less than it counts for.
        level = np.minimum(leakage.level * np.sqrt(1 + 2 * rho), np.maximum(leakage.level, 1))
        std = np.maximum(std * level, np.maximum(floor, stated * borne))
        std = np.hypot(std, leakage.scatter[:, None] * leakage.shape(omega) * size) * np.abs(leakage.factor)
    unstated = np.sqrt(np.maximum(scatter**2 - (stated / _BORNE_OUT) ** 2, 0)) if rows.size else scatter
    std[spinning] = np.maximum(std[spinning], size[spinning])
    std[outliers] = modulus[outliers] + size[outliers]
    systematic = stated * np.sqrt(1 - borne**2) if stated.any() else stated
    return Noise(std, systematic, leakage, unstated, outliers & ~spinning, spinning)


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


def _level(rough: Real, weights: Real, shapes: list[Real]) -> Real:
    """The standard deviation of each line: a local multiple of whichever shapes explain the roughness best."""
    levels, scores = [], []
    for shape in shapes:
        expected = _combine(weights**2, shape**2) + TINY**2
        power = rough**2 / expected
        typical = running_median(power, _POOL) / np.log(2) + TINY
        # Capping keeps a resonance or an outlier out of the mean, and noise all but whole.
        mean = np.maximum(running_mean(np.minimum(power, SUSPECT**2 / 3 * typical), _POOL), TINY)
        levels.append(np.sqrt(mean) * shape)
        score = np.log(mean) + np.log(expected) + surprise(power / mean)
        scores.append(_POOL * running_mean(running_mean(score, _POOL), _POOL))
    likelihood = np.exp(np.min(scores, axis=0) - np.array(scores))
    return np.asarray((likelihood * levels).sum(axis=0) / likelihood.sum(axis=0))


def _probe(nu: Real, values: Complex, std: Real) -> Real:
    """Round each line, the share of `std` that narrow rational fits cannot explain."""
    count = len(nu)
    first = np.unique(np.minimum(np.arange(0, count, _PROBE_LINES), count - _PROBE_LINES))
    lines = first[:, None] + np.arange(_PROBE_LINES)
    left = np.ones((len(values), len(first)))

    def probe(wanted: Flags) -> None:
        rows, blocks = np.nonzero(wanted)
        for i in range(0, len(rows), _PROBE_BATCH):
            row, block = rows[i : i + _PROBE_BATCH], blocks[i : i + _PROBE_BATCH]
            own = Lines.of(nu[lines[block]], values[row[:, None], lines[block]], std[row[:, None], lines[block]])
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
