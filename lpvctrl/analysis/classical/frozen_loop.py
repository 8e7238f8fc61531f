"""One stable loop at one operating point, and what it does that γ need not show."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np
from scipy.signal import find_peaks, peak_widths

from lpvctrl.analysis.closed import Closed
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Real

#: The bandwidth is where |S| first reaches this, which is −3 dB.
HALF_POWER = math.sqrt(0.5)

#: The error from a load fades slowly if, this many times below the bandwidth, it still has this share of its usual
#: size. A single pole does that from a twelfth of the bandwidth down.
_FAR_BELOW = 20.0
_LINGERING = 0.5

#: The usual level of a response is taken at these shares of the bandwidth.
_OCTAVES_BELOW = np.geomspace(0.25, 1, 9)

#: A resonance with less damping than this rings.
_LIGHT_DAMPING = 0.05

#: A resonance matters if its peak in |SG| is this many times the usual level, and if a step in load makes it swing
#: by the second share of that level.
_HIGH = 2.0
_FELT = 0.1

#: The controller cancels a resonance if its gain there is under this share of its gain a fifth to either side.
_DIP = 0.5
_FLANKS = np.array([1 / 1.2, 1.2])


@final
@dataclass(frozen=True)
class Mode:
    """A peak of |SG| or |KS|: its frequency in rad/s, its damping ratio, its height, and the usual `level`."""

    omega: float
    damping: float
    height: float
    level: float

    @property
    def rings(self) -> bool:
        """Whether it has little damping and is felt. After a step it swings by 2ζ times its height."""
        return self.damping < _LIGHT_DAMPING and 2 * self.damping * self.height > _FELT * self.level


@final
class FrozenLoop(Closed):
    """The loop at `point`, from the factors P and Z at the ascending frequencies `omega`.

    A pole of the plant that the controller cancels vanishes from S, but stays in SG, the response to a load. For a
    matrix, |SG| is the largest singular value.
    """

    def __init__(self, point: Real, omega: Real, plant: Complex, controller: Complex) -> None:
        self.point = point
        self.omega = omega
        super().__init__(plant, controller)
        inputs = self.shape[1]
        self.s = self.part(1, 1)
        self.s_in = stacks.identity(inputs, plant) - self.part(0, 0)
        self._sg = self.part(1, 0)
        self._load = stacks.norm(self._sg)
        self._effort = stacks.norm(self.part(0, 1))
        self._controller = stacks.product(controller[:inputs], stacks.inverse(controller[inputs:]))

    @cached_property
    def bandwidth(self) -> float | None:
        """Where the slowest direction of the loop reaches −3 dB, in rad/s; None if it tracks at no frequency."""
        first = int(np.argmax(self.slowest_sensitivity >= HALF_POWER))
        return float(self.omega[first]) if first else None

    def usual_load(self, bandwidth: float) -> float:
        """The level of |SG| in the two octaves below `bandwidth`. It is the median, so a resonance has no say."""
        return float(np.median(np.interp(bandwidth * _OCTAVES_BELOW, self.omega, self._load)))

    def rejects_a_load(self, bandwidth: float) -> bool:
        """Whether the error from a step in load fades, and about as fast as this `bandwidth` lets one expect."""
        left = np.interp(bandwidth / _FAR_BELOW, self.omega, self._load)
        return bool(left < _LINGERING * self.usual_load(bandwidth))

    def slow_pole(self) -> float | None:
        """The frequency in rad/s of a pole far below the bandwidth that dominates the response to a load."""
        if self.bandwidth is None:
            return None
        # A steady error is no slow pole, so only the part of SG counts that is gone at the lowest frequency.
        fading = stacks.norm(self._sg - self._sg[..., :1])
        slow_part = np.interp(self.bandwidth / _FAR_BELOW, self.omega, fading)
        # An antiresonance under the bandwidth lowers the usual level, but not the level where those octaves begin.
        where_they_begin = np.interp(self.bandwidth * _OCTAVES_BELOW[0], self.omega, self._load)
        if slow_part < _LINGERING * max(self.usual_load(self.bandwidth), where_they_begin):
            return None
        return float(self.omega[np.argmax(fading >= HALF_POWER * slow_part)])

    def cancelled_modes(self) -> list[Mode]:
        """The peaks of |SG| that ring, and at which the controller has a notch."""
        level = float(np.median(self._load)) if self.bandwidth is None else self.usual_load(self.bandwidth)
        return [mode for mode in self._ringing(self._load, level) if self._relief(mode.omega) < math.log(_DIP)]

    def cancelled_antiresonances(self) -> list[Mode]:
        """The peaks of |KS| that ring, and at which the controller has a peak. They show in u, but hardly in y."""
        if self.bandwidth is None:
            return []
        level = float(np.median(np.interp(self.bandwidth * _OCTAVES_BELOW, self.omega, self._effort)))
        return [mode for mode in self._ringing(self._effort, level) if self._relief(mode.omega) > -math.log(_DIP)]

    def _ringing(self, size: Real, level: float) -> list[Mode]:
        """The peaks of a closed-loop response that ring, if `level` is its usual size."""
        power = size**2
        least = (_HIGH * level) ** 2
        peaks, _ = find_peaks(power, height=least, prominence=least / 2)
        # The points of half power lie 2ζω apart.
        edges = peak_widths(power, peaks, rel_height=0.5)[2:]
        low, high = np.interp(edges, np.arange(len(power)), self.omega)
        damping = (high - low) / (2 * self.omega[peaks])
        figures = np.column_stack([self.omega[peaks], damping, size[peaks]])
        modes = [Mode(omega, damping, height, level) for omega, damping, height in figures.tolist()]
        return [mode for mode in modes if mode.rings]

    def highest_load(self, low: float, high: float) -> float:
        """The peak of |SG| from `low` to `high` rad/s."""
        return float(self._load[(self.omega >= low) & (self.omega <= high)].max(initial=0.0))

    def _relief(self, omega: float) -> float:
        """The logarithm of the controller's gain at `omega` over that to either side, so negative in a notch.

        For a matrix the gain is the product of the singular values.
        """
        columns = np.searchsorted(self.omega, [omega, *(omega * _FLANKS)]).clip(max=len(self.omega) - 1)
        values = np.linalg.svd(np.moveaxis(self._controller[..., columns], -1, 0), compute_uv=False)
        centre, below, above = np.log(values + TINY).sum(axis=1)
        return float(centre - (below + above) / 2)
