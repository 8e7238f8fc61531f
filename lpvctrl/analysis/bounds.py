"""The worst that a weighted block can be within the plant's disks."""

from dataclasses import dataclass

import numpy as np

from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import off_zero
from lpvctrl.common.checks import Real
from lpvctrl.data.estimator.rational import TINY
from lpvctrl.specs.channels import BLOCKS, Gains, PerformanceChannel

#: By how much a certified peak may exceed γ, or its bound, for want of lines.
GRID_TOLERANCE = 0.02
#: The same for measurement noise.
NOISE_TOLERANCE = 0.10

#: The share of those tolerances that the disks may use up; the rest is for peaks between the grid's frequencies.
_USED = 0.85

#: Only noise in one direction raises a peak, and along one direction it exceeds this once in 400.
PEAK_SIGMAS = 2.0

#: Up to this share of its centre, a disk round one factor stands for the same share round the other.
_EXCHANGEABLE = 0.5

#: Disks under this share of their centres move no peak by the tolerance, short of a loop next to instability.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Bound:
    """A weighted block is at most numerator(|N_K|, |D_K|) / (|D| − radius(|N_K|, |D_K|))."""

    numerator: Gains
    radius: Gains = Gains(None, None)


def as_gains(radius: Real) -> Gains:
    """How far disks of these radii round N_G and D_G can move D."""
    on_n, on_d = (part if part.any() else None for part in radius)
    return Gains(on_n, on_d)


def within(
    samples: Samples, channel: PerformanceChannel, radius: Real | None = None, over: Real | float = 1.0
) -> Bound:
    """The channel's bound for factors within `radius` of their centres, divided by `over`."""
    radius = radius if radius is not None and radius.any() else None
    size = samples.size if radius is None else samples.size + radius
    if channel not in samples.weights:
        samples.weights[channel] = channel.magnitudes(off_zero(samples.omega), samples.points)
    numerator = channel.numerator(samples.weights[channel], *(size / over))
    return Bound(numerator) if radius is None else Bound(numerator, as_gains(radius))


def is_uncertain(samples: Samples) -> bool:
    """Whether the disks are large enough to count."""
    return bool(np.any(samples.error + samples.noise > _NEGLIGIBLE * samples.size))


def tolerance(samples: Samples) -> Real:
    """By what factor a peak may exceed its claim: between the two tolerances, by each cause's share."""
    error, noise = ((part / (samples.size + TINY)).sum(axis=0) for part in (samples.error, samples.noise))
    share = PEAK_SIGMAS * noise / (error + PEAK_SIGMAS * noise + TINY)
    return np.asarray(1 + _USED * (GRID_TOLERANCE + share * (NOISE_TOLERANCE - GRID_TOLERANCE)))


def worst_case(samples: Samples, channel: PerformanceChannel, over: Real | float = 1.0) -> Bound:
    """The channel's bound over the estimate's uncertainty, divided by `over`.

    A disk round the factor in the block's numerator would count twice, there and in D, although the two
    changes cancel: T is near 1 at a high gain whatever the plant. So it moves to the other factor.
    """
    radius = samples.error + PEAK_SIGMAS * samples.noise
    factors = {BLOCKS[str(name)][0] for name in channel.names}
    if len(factors) == 1:
        own = factors.pop()
        moves = radius[own] < _EXCHANGEABLE * samples.size[own]
        radius[1 - own] += moves * radius[own] / (samples.size[own] + TINY) * samples.size[1 - own]
        radius[own] *= ~moves
    return within(samples, channel, radius, over)
