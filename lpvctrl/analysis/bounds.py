"""The worst that a weighted block can be within the plant's disks."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.blocks import Block, BlockBound, Pick
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.grid import off_zero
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

#: Up to this share of its centre, a disk round one factor stands for the same share round the other.
_EXCHANGEABLE = 0.5

#: Disks under this share of their centres move no peak by the tolerance, short of a loop next to instability.
_NEGLIGIBLE = 1e-3


@final
@dataclass(frozen=True, eq=False)
class Gains:
    """A weighted numerator or a radius, as gains on |N_K| and |D_K|; None stands for zero."""

    on_n: Real | None = None
    on_d: Real | None = None
    stacked: bool = False

    def at(self, pick: Pick, gain: float = 1.0) -> "Gains":
        """The gains at some sites, times `gain`."""
        on_n, on_d = (None if on is None else gain * pick(on) for on in (self.on_n, self.on_d))
        return Gains(on_n, on_d, self.stacked)

    def __bool__(self) -> bool:
        return self.on_n is not None or self.on_d is not None

    def table(self, count: int) -> Real:
        """The two gains at `count` sites, shape ``(2, count)``."""
        return np.array([np.zeros(count) if on is None else on.ravel() for on in (self.on_n, self.on_d)])

    def __call__(self, n_k: Real, d_k: Real) -> Real:
        """The size of the numerator, given the moduli of the controller's factors."""
        parts = [gain * size for gain, size in ((self.on_n, n_k), (self.on_d, d_k)) if gain is not None]
        if len(parts) < 2:
            return parts[0] if parts else np.zeros(n_k.shape)
        return np.sqrt(parts[0] ** 2 + parts[1] ** 2) if self.stacked else parts[0] + parts[1]


@final
@dataclass(frozen=True, eq=False)
class ScalarBound:
    """The closed form for a peak of a single loop: numerator(|N_K|, |D_K|) / (|D| − radius(|N_K|, |D_K|))."""

    numerator: Gains
    radius: Gains = Gains()

    def at(self, pick: Pick) -> "ScalarBound":
        """The bound at some of its sites."""
        return ScalarBound(self.numerator.at(pick), self.radius.at(pick))

    def ratio(self, loop: Closed) -> Real:
        """Its value at every site; infinite where its disks let D vanish."""
        numerator = self.numerator(*loop.moduli)
        if not self.radius:
            return numerator / loop.distance
        slack = loop.distance - self.radius(*loop.moduli)
        return np.divide(numerator, slack, out=np.where(numerator > 0, np.inf, 0.0), where=slack > 0)


Bound = ScalarBound | BlockBound


def _as_gains(radius: Real | None) -> Gains:
    """How far disks of these radii round N_G and D_G can move D."""
    on_n, on_d = (None, None) if radius is None else (part if part.any() else None for part in radius[0])
    return Gains(on_n, on_d)


def guard(shape: tuple[int, int], radius: Real | None = None) -> Bound:
    """The bound that is below 1 while no plant within `radius` makes D singular."""
    radius = radius if radius is not None and radius.any() else None
    return ScalarBound(_as_gains(radius)) if shape == (1, 1) else BlockBound(None, radius)


def weighting(samples: Samples, channel: PerformanceChannel) -> Weighting:
    """The channel's weights on the grid of `samples`."""
    if channel not in samples.kept:
        samples.kept[channel] = channel.weighting(off_zero(samples.omega), samples.points, samples.shape)
    found: Weighting = samples.kept[channel]
    return found


def within(
    samples: Samples, channel: PerformanceChannel, radius: Real | None = None, over: Real | float = 1.0
) -> Bound:
    """The channel's bound for factors within `radius` of their centres, divided by `over`."""
    radius, weights = radius if radius is not None and radius.any() else None, weighting(samples, channel)
    if not channel.is_scalar(samples.shape):
        if (channel, Block) not in samples.kept:
            omega = off_zero(samples.omega)
            samples.kept[channel, Block] = Block.of(channel, weights, omega, samples.points, samples.shape)
        return BlockBound(samples.kept[channel, Block], radius, over)
    size, gains = (samples.size if radius is None else samples.size + radius)[0], list[Real | None]([None, None])
    for form, weight in zip(channel.forms, weights.sizes, strict=True):
        plant, controller = form.scalar
        gain, other = weight * size[plant] / over, gains[controller]
        if other is not None:
            gain = gain + other if channel.is_sum else np.hypot(gain, other)
        gains[controller] = gain
    return ScalarBound(Gains(gains[0], gains[1], not channel.is_sum), _as_gains(radius))


def is_uncertain(samples: Samples) -> bool:
    """Whether the disks are large enough to count."""
    return bool(np.any(samples.error + samples.noise > _NEGLIGIBLE * samples.scale))


def tolerance(samples: Samples) -> Real:
    """By what factor a norm may exceed its claim: between the two tolerances, by each cause's share."""
    error, noise = samples.share(samples.error), samples.share(samples.noise)
    share = PEAK_SIGMAS * noise / (error + PEAK_SIGMAS * noise + TINY)
    return np.asarray(1 + _USED * (GRID_TOLERANCE + share * (NOISE_TOLERANCE - GRID_TOLERANCE)))


def worst_case(samples: Samples, channel: PerformanceChannel, over: Real | float = 1.0) -> Bound:
    """The channel's bound over the estimate's uncertainty, divided by `over`.

    In the closed form, a disk round the factor in the block's numerator would count twice, there and in D,
    although the two changes cancel: T is near 1 at a high gain whatever the plant. So it moves to the other
    factor.
    """
    radius = samples.error + PEAK_SIGMAS * samples.noise
    factors = {form.scalar[0] for form in channel.forms}
    if channel.is_scalar(samples.shape) and len(factors) == 1:
        own, radii, size = factors.pop(), radius[0], samples.size[0]
        moves = radii[own] < _EXCHANGEABLE * size[own]
        radii[1 - own] += moves * radii[own] / (size[own] + TINY) * size[1 - own]
        radii[own] *= ~moves
    return within(samples, channel, radius, over)
