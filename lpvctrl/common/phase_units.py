"""Signs that a phase was read in the wrong unit.

In a physical response the phase in radians and the logarithm of the gain change by similar amounts, both through
its dynamics and through its noise. Only a delay turns the phase alone, and it does so in proportion to frequency.
Degrees that are read as radians change 57 times too much.
"""

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Real

#: A phase in radians strays less than this from that of a delay. It is the lag of twenty poles.
_MOST_LAG = 10 * np.pi

#: Where there is only noise, an unwrapped phase wanders by less than this many times the root of the summed
#: squared steps in the logarithm of the gain. That is three standard deviations.
_WANDER = 6.0

#: A gain that changes by this factor must turn the phase by far more than 2π degrees.
_TELLING_GAIN = 10.0

#: Scatter is judged on this many of the first lines at least and at most. No delay turns the phase fast there.
_FEWEST = 20
_MOST = 50

#: A phase scatters too much if it does so by this many radians, and by this many times as much as the gain.
_WILD = 0.1
_TIMES_THE_GAIN = 10.0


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


def phase_scatters(omega: Real, response: Complex) -> Flags:
    """For each point, whether the phase of an entry jumps about on the first lines while its gain does not.

    Complex numbers keep no more of the mistake than that, so it does not show in data without noise.
    """
    count = min(len(omega) // 2, _MOST)
    if count < _FEWEST:
        return np.zeros(len(response), dtype=bool)
    values = response[..., :count]
    gaps = np.diff(omega[:count])
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.log(values[..., 1:] / values[..., :-1])
        # A delay makes each step proportional to its gap, so it leaves nothing here.
        bends = steps[..., 1:] - steps[..., :-1] * gaps[1:] / gaps[:-1]
        of_gain = np.median(np.abs(bends.real), axis=-1)
        of_phase = np.median(np.abs(np.angle(np.exp(1j * bends.imag))), axis=-1)
    wild = (of_phase > _WILD) & (of_phase > _TIMES_THE_GAIN * of_gain)
    return np.asarray(wild.reshape(len(response), -1).any(axis=1))
