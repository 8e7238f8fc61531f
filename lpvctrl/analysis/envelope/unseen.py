"""Room for a mode above the band. No line has seen one, so this is an assumption and not an estimate."""

from typing import final

import numpy as np

from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Flags, Real, nyquist

#: How many times its gain at the top of a short band the plant may reach above it.
HEADROOM = 10.0

#: The top of the band is the lines above this share of the highest.
TOP = 0.8

#: A plant has rolled off once its gain is under this share of its peak.
_ROLLED_OFF = 0.02

#: A gain whose slope is within this many orders counts as level.
_LEVEL = 0.3

#: The shares of the Nyquist frequency that a band must reach if its gain still rises, or is level.
_RISING_REACH = 0.9
_LEVEL_REACH = 0.6

#: A continuous band always stops short. γ allows for the whole headroom if the change still ahead is a tenth of
#: the plant's peak gain, for none below a thousandth, and in proportion between.
_ALL_AHEAD = 0.1
_NONE_AHEAD = 0.001

#: In continuous time the room stays level up to this many times the highest line, and then rolls off.
_LEVEL_SPAN = 3.0


@final
class Unseen:
    """The radii above the band, from the estimate on its `lines` and its value at the `end` of the axis.

    Attributes
    ----------
    headroom : float
        The room relative to the gain at the top of the band; it shrinks with the gap to Nyquist.
    cut_short : ndarray of bool
        For each point, whether the band ends before the gain rolls off, so that no room covers the rest.
    """

    def __init__(self, lines: Samples, end: Complex, dt: float) -> None:
        omega = lines.omega
        self._top = lines.omega[-1]
        self._dt = dt
        reach = self._top / nyquist(dt)
        top = omega >= TOP * self._top
        self.headroom = HEADROOM * min(1.0, 2 * (1 - reach)) ** 2
        n_g, d_g = lines.outline.size[0]
        inputs = lines.shape[1]
        gain = (n_g + lines.outline.error[0, 0]) / (d_g + TINY)
        peak = gain.max(axis=1) + TINY
        octave = slice(min(int(np.searchsorted(omega, self._top / 2)), len(omega) - 2), None)
        slope = np.zeros(len(gain))
        if len(omega) > 2:
            slope = np.polyfit(np.log(omega[octave]), np.log(gain[:, octave] + TINY).T, 1)[0]
        ends_early = slope > (-_LEVEL if dt and reach < _LEVEL_REACH else _LEVEL)
        matters = np.median(gain[:, top], axis=1) > _ROLLED_OFF * peak
        self.cut_short: Flags = matters & ends_early & (reach < _RISING_REACH)
        self._ahead = np.abs(lines.centre[..., top] - (0 if dt else end))[:, :inputs].max(axis=-1, keepdims=True)
        ahead = stacks.frobenius(self._ahead / (1.0 if lines.shape == (1, 1) else lines.units[:, :inputs]))
        share = (ahead / peak[:, None] - _NONE_AHEAD) / _ALL_AHEAD
        self._in_gamma = np.clip(share, 0, 1)

    def __call__(self, omega: Real) -> tuple[Real, Real]:
        """The further error and reserve of N_G at `omega`, each of shape ``(n_y, n_u, n, n_omega)``."""
        room = self.headroom * self._ahead * (omega > self._top)
        if self._dt:
            return room, np.zeros(room.shape)
        room = room * _LEVEL_SPAN * self._top / np.maximum(omega, _LEVEL_SPAN * self._top)
        return self._in_gamma * room, room
