"""Signs that a phase was read in the wrong unit.

In a physical response the phase in radians and the logarithm of the gain change by similar amounts, both through
its dynamics and through its noise. Only a delay turns the phase alone, and it does so in proportion to frequency.
Degrees that are read as radians change 57 times too much.
"""

import numpy as np

from lpvctrl.common.checks import TINY, Complex, Flags, Real, name_points
from lpvctrl.errors import warn

#: A phase in radians strays less than this from that of a delay. It is the lag of twenty poles.
_MOST_LAG = 10 * np.pi

#: Where there is only noise, an unwrapped phase wanders by less than this many times the root of the summed
#: squared steps in the logarithm of the gain. That is three standard deviations.
_WANDER = 6.0

#: A gain that changes by this factor must turn the phase by far more than 2π degrees.
_TELLING_GAIN = 10.0

#: No delay turns the phase by half a turn a line on the first half of the lines, up to this many.
_FIRST_LINES = 50

#: A grid is even where neighbouring gaps differ by less than this share.
_EVEN = 1e-3

#: The logarithm of a response has a kink where it bends by this much. The lowest kinks are judged, at least and
#: at most so many.
_KINK = 0.15
_FEWEST_KINKS = 10
_MOST_KINKS = 100

#: In a correct response the kinks of the phase are on average up to this many times those of the gain. It is 1
#: in weak noise, and more where noise was interpolated. A mean must exceed that by so many standard errors.
_USUAL_RATIO = 3.0
_SIGMAS = 3.5


def column_is_in_degrees(omega: Real, gain: Real, phase: Real) -> bool:
    """Whether the numbers of a column of `phase` go further than radians can, beside the absolute `gain`."""
    usable = np.isfinite(omega + gain + phase) & (gain > 0) & (omega > 0)
    omega = omega[usable]
    gain = gain[usable]
    phase = phase[usable]
    if not omega.size:
        return False
    delay = -(omega @ phase) / (omega @ omega)
    wander = _WANDER * np.linalg.norm(np.diff(np.log(gain)))
    return bool(np.abs(phase + delay * omega).max() > _MOST_LAG + wander)


def column_is_in_radians(gain: Real, phase: Real) -> bool:
    """Whether a column of `phase` moves, but as degrees far too little for the change in the absolute `gain`."""
    usable = np.isfinite(gain + phase) & (gain > 0)
    gain = gain[usable]
    phase = phase[usable]
    if not gain.size or gain.max() < _TELLING_GAIN * gain.min():
        return False
    return bool(np.abs(phase).max() <= 2 * np.pi and np.ptp(phase) > np.pi / 4)


def warn_of_degrees(omega: Real, response: Complex, points: Real, *, can_skip: bool = True) -> None:
    """Warn of the points at which a complex `response` seems to have been built from degrees.

    `can_skip` says whether the caller takes ``check=False``.
    """
    wild = phase_scatters(omega, response)
    if wild.any():
        warn(
            f"The phase at {name_points(points[wild])} jumps from line to line while the gain does not, as if "
            "degrees were read as radians. If so, build the response as gain * np.exp(1j * np.radians(phase)), or "
            "call the column 'deg' in from_files. If the phase is right, measure more lines"
            + (", or pass check=False." if can_skip else ".")
        )


def phase_scatters(omega: Real, response: Complex) -> Flags:
    """For each point, whether an entry's kinks are larger in its phase than in its gain, beyond chance.

    Noise and resonances bend the logarithm of a response in any direction, however strong they are. The ratio of
    a kink's two parts then has Cauchy's distribution, whose logarithm has the standard deviation π/2. A response
    without kinks, or one whose gain is mostly noise, cannot be told from a correct one.
    """
    bends = _bends(omega, response)
    is_kink = np.isfinite(bends) & (np.abs(bends) > _KINK)
    is_kink &= np.cumsum(is_kink, axis=-1) <= _MOST_KINKS
    count = is_kink.sum(axis=-1)
    # No kink counts for more than the factor that the mistake brings.
    ratio = np.clip(np.abs(bends.imag) / (np.abs(bends.real) + TINY), np.radians(1), np.degrees(1))
    excess = np.log(ratio / _USUAL_RATIO).sum(axis=-1, where=is_kink)
    scatters = (count >= _FEWEST_KINKS) & (excess > _SIGMAS * np.pi / 2 * np.sqrt(count))
    return np.asarray(scatters.reshape(len(response), -1).any(axis=1))


def _bends(omega: Real, response: Complex) -> Complex:
    """The second differences of the logarithm of the response, on the lines where a delay leaves none.

    A delay makes each step proportional to its gap. A step is known only up to whole turns, and those cancel
    only between equal gaps. So an uneven grid serves just on its first lines.
    """
    gaps = np.diff(omega)
    growth = gaps[1:] / gaps[:-1]
    usable = np.abs(growth - 1) < _EVEN
    usable[: min(len(omega) // 2, _FIRST_LINES)] = True
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.log(response[..., 1:] / response[..., :-1])
        bends = (steps[..., 1:] - growth * steps[..., :-1])[..., usable]
        return np.asarray(bends.real + 1j * np.angle(np.exp(1j * bends.imag)))
