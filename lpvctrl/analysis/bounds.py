"""A channel's measure and norm on a grid: for the plant's estimate, or for the worst plant within its disks."""

import numpy as np

from lpvctrl.analysis.channel import Channel, named_blocks, outer_block
from lpvctrl.analysis.closed import Partition
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import off_zero, quadrature
from lpvctrl.analysis.loop import Loop
from lpvctrl.analysis.measures.matrix import Peak
from lpvctrl.analysis.measures.measure import Measure
from lpvctrl.analysis.measures.scalar import ScalarPeak
from lpvctrl.analysis.measures.structured import Structured
from lpvctrl.common.checks import TINY, Real
from lpvctrl.specs.channels import PerformanceChannel, Weighting

#: By how much a certified peak may exceed γ, or its bound, for want of lines.
GRID_TOLERANCE = 0.02
#: The same for measurement noise.
NOISE_TOLERANCE = 0.10

#: The share of those tolerances that the disks may use up; the rest is for peaks between the grid's frequencies.
_USED = 0.85

#: Only noise in one direction raises a peak, and along one direction it exceeds this once in 400.
PEAK_SIGMAS = 2.0

#: Up to this share of its centre, a disk moves to the other factor. It then covers up to half of that one.
_EXCHANGEABLE = 1 / 3

#: Disks under this share of their centres move no peak by the tolerance, short of a loop next to instability.
_NEGLIGIBLE = 1e-3


def weighting(samples: Samples, channel: PerformanceChannel) -> Weighting:
    """The channel's weights on the grid of `samples`."""
    if channel not in samples.kept:
        samples.kept[channel] = channel.weighting(off_zero(samples.omega), samples.points, samples.shape)
    found: Weighting = samples.kept[channel]
    return found


def within(
    samples: Samples, channel: PerformanceChannel, radius: Real | None = None, over: Real | float = 1.0
) -> Measure:
    """The channel's measure, divided by `over`, for factors within a `radius` in the shape of `samples.whole`."""
    if radius is not None and not radius.any():
        radius = None
    of_loop = radius
    if radius is not None and samples.outer is not None:
        assert radius.shape == samples.outer.centre.shape
        of_loop = Partition.of(radius, samples.shape).loop
    if channel.is_scalar(samples.shape):
        return _closed_form(samples, channel, of_loop, over)
    data = _as_data(samples, channel, radius)
    over = np.broadcast_to(over, samples.centre.shape[2:])
    if channel.structure is not None and channel.is_structured:
        return Structured(data, over, channel.structure, of_loop)
    is_vector = 1 in (len(data.left), data.right.shape[1]) or data.mask is not None
    return Peak(data, over, channel.norm == 2 or is_vector, of_loop)


def _as_data(samples: Samples, channel: PerformanceChannel, radius: Real | None) -> Channel:
    weights = weighting(samples, channel)
    omega = off_zero(samples.omega)
    if channel.is_outer:
        return outer_block(channel, weights, samples, omega, radius)
    if (channel, named_blocks) not in samples.kept:
        samples.kept[channel, named_blocks] = named_blocks(channel, weights, samples.centre, omega, samples.points)
    found: Channel = samples.kept[channel, named_blocks]
    return found


def _closed_form(
    samples: Samples, channel: PerformanceChannel, radius: Real | None, over: Real | float
) -> Measure:
    """Each block of a single loop is a factor of the plant times a factor of the controller, over D."""
    size = (samples.size if radius is None else samples.size + radius)[0]
    gains: dict[int, Real] = {}
    for form, weight in zip(channel.forms, weighting(samples, channel).sizes, strict=True):
        plant, controller = form.scalar
        gain = weight * size[plant] / over
        if controller in gains:
            gain = gain + gains[controller] if channel.is_sum else np.hypot(gain, gains[controller])
        gains[controller] = gain
    return ScalarPeak(gains.get(0), gains.get(1), radius, stacked=len(gains) > 1 and not channel.is_sum)


def is_uncertain(samples: Samples) -> bool:
    """Whether the disks are large enough to count. In a general plant any are, since its paths may cancel."""
    if samples.outer is not None:
        return True
    return bool(np.any(samples.error + samples.noise > _NEGLIGIBLE * samples.scale))


def tolerance(samples: Samples) -> Real:
    """By what factor a norm may exceed its claim: between the two tolerances, by each cause's share."""
    whole = samples.whole
    error = whole.share(whole.error)
    noise = whole.share(whole.noise)
    share = PEAK_SIGMAS * noise / (error + PEAK_SIGMAS * noise + TINY)
    return np.asarray(1 + _USED * (GRID_TOLERANCE + share * (NOISE_TOLERANCE - GRID_TOLERANCE)))


def worst_case(samples: Samples, channel: PerformanceChannel, over: Real | float = 1.0) -> Measure:
    """The channel's measure over the estimate's uncertainty, divided by `over`.

    In the closed form, a disk round the factor in the block's numerator would count twice, there and in D,
    although the two changes cancel: T is near 1 at a high gain whatever the plant. So it moves to the other
    factor. Both are divided by the 1 + δ of the first, so the other's 1 + ε departs from 1 by at most
    (|ε| + |δ|)/(1 − |δ|).
    """
    factors = {form.scalar[0] for form in channel.forms}
    if not channel.is_scalar(samples.shape) or len(factors) > 1:
        return within(samples, channel, samples.whole.error + PEAK_SIGMAS * samples.whole.noise, over)
    own = factors.pop()
    other = 1 - own
    radius = samples.error + PEAK_SIGMAS * samples.noise
    size = samples.size
    moves = radius[0, own] < _EXCHANGEABLE * size[0, own]
    share = np.where(moves, radius[0, own] / (size[0, own] + TINY), 0.0)
    radius[0, other] = (radius[0, other] + share * size[0, other]) / (1 - share)
    radius[0, own, moves] = 0.0
    return _closed_form(samples, channel, radius if radius.any() else None, over)


def norms(channel: PerformanceChannel, loop: Loop, values: Real) -> Real:
    """The peak or the H2 norm of each row of `values`."""
    if channel.norm == 2:
        return np.asarray(np.sqrt(values**2 @ quadrature(loop.omega, loop.feedback.dt)))
    return np.asarray(values.max(axis=1))


def highest(channel: PerformanceChannel, loop: Loop, values: Real) -> tuple[int, int]:
    """The row with the largest norm, and the column of its peak or of its most power an octave."""
    row = int(norms(channel, loop, values).argmax())
    return row, int(np.argmax(values[row] ** 2 * loop.omega if channel.norm == 2 else values[row]))
