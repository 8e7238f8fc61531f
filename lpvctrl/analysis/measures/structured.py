"""The upper bound of a channel's structured singular value μ, for complex blocks on a diagonal.

The scales are free numbers at each site, and are minimised anew for every controller. So the search sees one
smooth function of the controller, and does not alternate between the two as a D-K iteration does.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import final

import numpy as np

from lpvctrl.analysis.channel import Channel
from lpvctrl.analysis.closed import Closed, Part
from lpvctrl.analysis.measures.matrix import MOST_SPREAD, Peak, Widened, linearised, second_order
from lpvctrl.analysis.measures.measure import Curvature, Derivatives, Measure, Placed, Weighed
from lpvctrl.analysis.measures.scales import FLAT, Minimum, Scaled, Scaling, generators
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Index, Real

#: The search takes no higher power within a site. Two equal singular values then count for 0.14 % more than one.
_MOST_POWER = 512.0

#: The share by which the scales may leave a value above its minimum, and a value whose derivatives are taken.
_FOR_VALUES = 1e-6
_FOR_SLOPES = 1e-9

#: An entry beyond this size is as good as infinite, and its square must not overflow.
_HUGE = 1e60


@final
@dataclass(frozen=True, eq=False)
class Structured(Measure):
    """The upper bound of μ of a `channel`, divided by `over`. Each of the `blocks` takes some rows and columns.

    Within the disks each entry of the channel moves by at most some E. The bound for all those plants is
    σ̄(D M D⁻¹) + ‖D E D⁻¹‖, and the scales D minimise that sum.
    """

    channel: Channel
    over: Real
    blocks: tuple[tuple[int, int], ...]
    radius: Real | None = None

    @cached_property
    def _peak(self) -> Peak:
        return Peak(self.channel, self.over, False, self.radius)

    @cached_property
    def _offsets(self) -> Real:
        """How far the search's last scales lay from the balanced ones. Its next ones start there."""
        return np.zeros((self.over.size, len(self.blocks) - 1))

    def _scaling(self, widened: Widened) -> tuple[Scaling, Real]:
        """The matrices to scale, and the size of those that are too large for that; 0 for the others."""
        shape = (-1, *widened.values.shape[:2])
        matrices = stacks.last(widened.values).reshape(shape)
        moves = stacks.last(widened.moves).reshape(shape)
        total = (np.abs(matrices) + moves).sum(axis=(1, 2), keepdims=True)
        usable = total < _HUGE
        scaling = Scaling(np.where(usable, matrices, 0), np.where(usable, moves, 0), generators(self.blocks))
        return scaling, np.where(usable, 0.0, total).ravel()

    def ratio(self, loop: Closed) -> Real:
        widened = Widened(self._peak, loop, 1.0)
        scaling, unscaled = self._scaling(widened)
        size = (scaling.bound() + unscaled).reshape(self.over.shape)
        return np.asarray(np.where(widened.bounded | (size == 0), size, np.inf) / self.over)

    def terms(self, loop: Closed) -> Real:
        return self.terms_of_norm(loop, _MOST_POWER)

    def terms_of_norm(self, loop: Closed, power: float) -> Real:
        scaling, unscaled = self._scaling(Widened(self._peak, loop, MOST_SPREAD))
        size = self._best(scaling, np.arange(len(self.over)), min(power, _MOST_POWER), _FOR_VALUES).size
        return np.asarray((size + unscaled) / self.over)

    def _best(self, scaling: Scaling, sites: Index, power: float, tolerance: float) -> Minimum:
        balanced = scaling.balanced()
        found = scaling.minimised(balanced + self._offsets[sites], power, tolerance)
        self._offsets[sites] = found.logs - balanced
        return found

    def derivatives(self, loop: Closed, wanted: Weighed) -> Derivatives:
        """At the best scales the bound does not change with them, so its slope is that for fixed scales."""
        sites = wanted.terms
        power = min(wanted.power, _MOST_POWER)
        peak = self._peak.at(lambda values: values.take(sites, axis=-1))
        loop = Part(loop, sites)
        widened = Widened(peak, loop, MOST_SPREAD)
        scaling = self._scaling(widened)[0]
        logs = self._best(scaling, sites, power, _FOR_SLOPES).logs
        best = Scaled(scaling, logs, power)
        weights = best.factors / best.size[:, None, None]
        a, c = linearised(peak.channel, loop)
        by_values = stacks.first(best.nominal.slope * best.nominal.norm[:, None, None] * weights)
        slopes = nominal = stacks.product(a.swapaxes(0, 1), by_values, c.swapaxes(0, 1))
        if self.radius is not None:
            by_moves = stacks.first(best.moves / (best.doubt[:, None, None] + TINY) * weights)
            slopes = nominal + loop.by_factors(widened.by_x(by_moves, np.zeros(by_values.shape, dtype=complex)))

        kept, shares = wanted.drawn()
        hermitian, symmetric = _curvature(
            Scaled(scaling.take(kept), logs[kept], power), a[..., kept], c[..., kept]
        )
        symmetric += second_order(nominal[..., kept], Part(loop, kept))
        shares = shares[:, None, None]
        return Derivatives(sites[:, None], slopes, Curvature(sites[kept], shares * hermitian, shares * symmetric))

    def gains(self, columns: Real, units: Real) -> Real:
        return self._peak.gains(columns, units)

    @property
    def kind(self) -> Hashable:
        return Structured, self.blocks, self._peak.kind

    @classmethod
    def joined(cls, parts: Sequence[Placed]) -> Placed:
        peaks = []
        for sites, measure in parts:
            assert isinstance(measure, Structured)
            peaks.append(Placed(sites, measure._peak))
        sites, peak = Peak.joined(peaks)
        first = parts[0].measure
        assert isinstance(peak, Peak) and isinstance(first, Structured)
        return Placed(sites, replace(first, channel=peak.channel, over=peak.over, radius=peak.radius))


def _curvature(best: Scaled, a: Complex, c: Complex) -> tuple[Complex, Complex]:
    """The two matrices of a `Curvature` for dM = A·dZ·C, when the scales follow the controller.

    Their following takes the Schur complement of the Hessian by both. Without it, a step would stall where two
    singular values meet, although other scales would part them.
    """
    entries = (
        np.einsum("ris,jcs->sijrc", a, c).reshape(a.shape[-1], -1, len(a), c.shape[1]) * best.factors[:, None]
    )
    size = entries.shape[1]
    gradient, hessian = best.by_scales(np.concatenate([entries, 1j * entries], axis=1))
    count = hessian.shape[1] - 2 * size
    own = hessian[:, :count, :count] + FLAT * np.eye(count)
    mixed = hessian[:, :count, count:]
    real = hessian[:, count:, count:] - mixed.mT @ np.linalg.solve(own, mixed)
    real += 2 * gradient[:, count:, None] * gradient[:, None, count:]  # d²(t²)/(2t²) = d² log t + 2 (d log t)².

    # The real and the imaginary parts of dz each have half of the rows and columns.
    both_real = real[:, :size, :size]
    both_imaginary = real[:, size:, size:]
    across = real[:, :size, size:]
    hermitian = both_real + both_imaginary - 1j * (across - across.mT)
    symmetric = both_real - both_imaginary - 1j * (across + across.mT)
    return np.asarray(hermitian / 2, dtype=complex), np.asarray(symmetric / 2, dtype=complex)
