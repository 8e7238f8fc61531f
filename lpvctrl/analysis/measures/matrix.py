"""The size of any channel: its largest singular value at each site, and its H2 norm along each row of sites.

With Q = I − X P and Y = D⁻¹ P, a change dZ of the controller changes X by Q (dZ − dZ Y dZ) D⁻¹, to second order.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self, final

import numpy as np

from lpvctrl.analysis.channel import Channel
from lpvctrl.analysis.closed import Closed, Part
from lpvctrl.analysis.measures.measure import (
    Curvature,
    Derivatives,
    Measure,
    Pick,
    Placed,
    Weighed,
    outer_sum,
    sampled,
    signs,
)
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real

#: Keeps I − radius·|X| regular where no bound exists anyway.
_BELOW_ONE = 0.99

#: The spread up to which a term keeps growing. A guard's penalty takes over before that.
MOST_SPREAD = 0.95

#: Two squared singular values this close count as equal.
_EQUAL = 1e-9

#: An integral has its weight on many more sites than a peak, so its curvature takes so many times the sample.
_WIDER_SAMPLE = 6


@final
@dataclass(frozen=True, eq=False)
class Peak(Measure):
    """The largest singular value of a `channel`, divided by `over`. If `summed`, its Frobenius norm.

    The terms are all singular values. Their p-norm is smooth where two meet, as they do at an optimum.
    """

    channel: Channel
    over: Real
    summed: bool
    radius: Real | None = None

    def arranged(self, values: stacks.Stack) -> stacks.Stack:
        """Arrays in the channel's shape as the matrices whose largest singular value is their size."""
        return values.reshape(-1, 1, *values.shape[2:]) if self.summed else values

    def ratio(self, loop: Closed) -> Real:
        widened = Widened(self, loop, 1.0)
        size = stacks.norm(widened.matrix)
        return np.asarray(np.where(widened.bounded | (size == 0), size, np.inf) / self.over)

    def terms(self, loop: Closed) -> Real:
        return np.ravel(stacks.singular_values(Widened(self, loop, MOST_SPREAD).matrix) / self.over)

    def derivatives(self, loop: Closed, wanted: Weighed) -> Derivatives:
        rank, sites = np.divmod(wanted.terms, len(self.over))
        values = _SingularValues(self, loop, sites, rank)
        curvature = values.curvature(*wanted.drawn(), wanted.power)
        return Derivatives(sites[:, None], values.slopes, curvature)

    def gains(self, columns: Real, units: Real) -> Real:
        channel = self.channel
        inputs = np.linalg.norm(channel.right / units[:, None, None], axis=0)
        reach = np.linalg.norm(channel.masked(inputs[None]), axis=1, keepdims=True)
        gains = (np.abs(channel.left) * reach).max(axis=0)
        if channel.offset is not None:  # A change of D moves L·X·V by a share of T₀, which it all but cancels.
            gains += columns * stacks.frobenius(channel.offset)
        return np.asarray(gains / self.over)

    @property
    def kind(self) -> Hashable:
        channel = self.channel
        absent = tuple(part is None for part in (channel.offset, channel.mask, channel.radii, self.radius))
        return Peak, channel.used, len(channel.left), channel.right.shape[1], self.summed, absent

    @classmethod
    def joined(cls, parts: Sequence[Placed]) -> Placed:
        """The search does without the direct form, since a row that is lost in rounding is no peak."""
        plain = []
        for sites, peak in parts:
            assert isinstance(peak, Peak)
            plain.append(Placed(sites, replace(peak, channel=replace(peak.channel, direct=None))))
        return super().joined(plain)


@final
@dataclass(frozen=True, eq=False)
class Integral(Measure):
    """The H2 norm at each operating point, of a summed `peak` whose sites run through the frequencies in turn.

    Its `ratio` is the integrand, and the `quadrature` is the weight of each frequency in the squared norm.
    """

    peak: Peak
    quadrature: Real

    @property
    def radius(self) -> Real | None:  # type: ignore[override]
        """The disks of the integrand."""
        return self.peak.radius

    def ratio(self, loop: Closed) -> Real:
        return self.peak.ratio(loop)

    def terms(self, loop: Closed) -> Real:
        return np.asarray(np.sqrt(self.peak.terms(loop).reshape(-1, len(self.quadrature)) ** 2 @ self.quadrature))

    def derivatives(self, loop: Closed, wanted: Weighed) -> Derivatives:
        width = len(self.quadrature)
        sites = wanted.terms[:, None] * width + np.arange(width)
        values = _SingularValues(self.peak, loop, sites.ravel(), np.zeros(sites.size, dtype=np.intp))
        shares = values.square.reshape(sites.shape) / self.peak.over[sites] ** 2 * self.quadrature
        shares /= shares.sum(axis=1, keepdims=True) + TINY
        # The slopes are exact. The curvature rests on a sample, half of it from where the power lies.
        chance = np.sqrt(wanted.weights)[:, None] * (shares + 1 / width)
        kept, times = sampled(chance.ravel(), _WIDER_SAMPLE * wanted.sample)
        weights = (wanted.weights[:, None] * shares).ravel()
        curvature = values.curvature(kept, weights[kept] * times, 2.0)
        return Derivatives(sites, values.slopes * shares.ravel(), curvature)

    def gains(self, columns: Real, units: Real) -> Real:
        density = np.sqrt(self.quadrature * len(self.quadrature))
        return self.peak.gains(columns, units) * np.resize(density, columns.shape[1])

    def at(self, pick: Pick) -> Self:
        return replace(self, peak=self.peak.at(pick))

    @classmethod
    def joined(cls, parts: Sequence[Placed]) -> Placed:
        return parts[0]


@final
class Widened:
    """A `matrix` whose singular values bound those of the channel within the disks, where it is `bounded`.

    Changing P by Δ changes X V by exactly X (I + Δ X)⁻¹ Δ (R − X V). The moduli of all entries bound that, in any
    units, while the loop's `spread` is below 1. From a spread of `most` on, the bound stops growing.

    If T₀, L and V have radii of their own, X V changes by X (I + Δ X)⁻¹ (ΔV − Δ X V). The channel then moves by
    (L + ΔL) times that, plus ΔT₀ + ΔL X V.

    The moduli M of the channel's entries can so grow to at most N. Its Gram matrix then moves by at most
    Nᵀ N − Mᵀ M in each entry, and so by less than the diagonal matrix of those row sums. The root of that
    diagonal stands below the channel's own `values`. The `moves` are N − M.
    """

    def __init__(self, peak: Peak, loop: Closed, most: float) -> None:
        channel = peak.channel
        self._peak = peak
        self._loop = loop
        self.values = channel.value(loop)
        self.matrix: Complex = peak.arranged(self.values)
        self.moves: Real = np.broadcast_to(0.0, self.values.shape)
        self.bounded: Flags = np.ones(peak.over.shape, dtype=bool)
        if peak.radius is None:
            return
        coupling = stacks.product(peak.radius, loop.x_size)
        unit = stacks.identity(len(coupling), coupling)
        # The inverse has no negative entry exactly if the spectral radius is below the limit.
        self.bounded = (stacks.inverse(most * unit - coupling).sum(axis=1) > 0).all(axis=0)
        if not self.bounded.all():
            beyond = coupling[:, :, ~self.bounded]
            coupling[:, :, ~self.bounded] = beyond * (min(most, _BELOW_ONE) / stacks.perron(beyond)[0])
        self._growth = stacks.inverse(unit - coupling)
        self._seen = channel.left_times(loop.x)
        self._rest = channel.inputs - channel.times_right(loop.x)
        seen = np.abs(self._seen)
        rest = np.abs(self._rest)
        self._after = stacks.product(peak.radius, rest)
        if channel.radii is not None:
            seen += stacks.product(channel.radii.left, loop.x_size)
            self._after += channel.radii.right
            self.moves = channel.radii.offset + stacks.product(channel.radii.left, rest)
        self._before = stacks.product(seen, self._growth)
        self.moves = self.moves + channel.masked(stacks.product(self._before, self._after))
        moves = peak.arranged(self.moves)
        self._moduli = np.abs(self.matrix)
        self._grown = self._moduli + moves
        sums = self._grown * moves.sum(axis=1, keepdims=True) + moves * self._moduli.sum(axis=1, keepdims=True)
        diagonal = stacks.identity(moves.shape[1], moves) * np.sqrt(sums.sum(axis=0))
        self.matrix = np.vstack([self.matrix, diagonal])

    def slope(self, weights: Real) -> Complex:
        """The slope by X of the row sums, added up with these `weights`."""
        channel = self._peak.channel

        def by_entries(moduli: Real) -> Real:
            slope = weights * moduli.sum(axis=1, keepdims=True) + (weights * moduli).sum(axis=1, keepdims=True)
            return channel.masked(slope.reshape(self.values.shape))

        by_moves = by_entries(self._grown)
        return self.by_x(by_moves, (by_moves - by_entries(self._moduli)) * signs(self.values))

    def by_x(self, by_moves: Real, by_values: Complex) -> Complex:
        """The slope by X of a function with these slopes by the `moves` and by the `values`."""
        channel = self._peak.channel
        assert self._peak.radius is not None
        by_seen = stacks.product(by_moves, stacks.product(self._growth, self._after).swapaxes(0, 1))
        through = stacks.product(self._before, self._peak.radius).swapaxes(0, 1)
        if channel.radii is not None:
            through += channel.radii.left.swapaxes(0, 1)
        by_rest = stacks.product(through, by_moves) * signs(self._rest)
        left = channel.left.swapaxes(0, 1)
        slope = stacks.product(stacks.product(left, by_values) - by_rest, channel.right.swapaxes(0, 1))
        slope += stacks.product(left, by_seen * signs(self._seen))
        return np.asarray(slope + stacks.product(through, by_seen) * signs(self._loop.x))


def linearised(channel: Channel, loop: Closed) -> tuple[Complex, Complex]:
    """The matrices A and C with which the channel changes by A·dZ·C, to first order."""
    a = channel.left - stacks.product(channel.left_times(loop.x), loop.plant)
    return a, stacks.product(loop.inverse, channel.right)


def second_order(slopes: stacks.Stack, loop: Closed) -> Complex:
    """The symmetric part of a `Curvature` that the bend of X adds to a function with these `slopes` by Z."""
    products = np.einsum("rcs,abs->srabc", -2 * slopes, stacks.product(loop.inverse, loop.plant), order="C")
    return np.asarray(products.reshape(len(products), slopes[..., 0].size, -1))


@final
class _SingularValues:
    """One singular value σ at each of some `sites`, where rank 0 is the largest, with the `slopes` of log σ.

    Its `square` λ is an eigenvalue of G = BᴴB, with the vector v. By the perturbation theory of Hermitian
    matrices, dλ = 2 Re (Bv)ᴴ dB v, and

        d²λ/2 = ‖dB v‖² + Re (Bv)ᴴ d²B v + Σ_k |v_kᴴ dG v|² / (λ − λ_k).
    """

    def __init__(self, whole: Peak, loop: Closed, sites: Index, rank: Index) -> None:
        self._peak = peak = whole.at(lambda values: values.take(sites, axis=-1))
        vars(peak.channel)["used"] = whole.channel.used  # It holds for a part too, and is slow to find.
        self._loop = loop = Part(loop, sites)
        self._sites = sites
        self._rank = rank
        widened = Widened(peak, loop, MOST_SPREAD)
        self._matrix = peak.arranged(widened.values)
        gram = stacks.product(stacks.adjoint(widened.matrix), widened.matrix)
        self._squares, self._vectors = stacks.eigenpairs(gram)
        each = np.arange(len(sites))
        self.square: Real = self._squares[each, rank] + TINY
        vector = self._vectors[each, :, rank].T

        self._a, self._c = linearised(peak.channel, loop)
        by_entries = stacks.product(self._matrix, vector[:, None]).conj() * (vector / self.square)
        by_entries = by_entries.reshape(widened.values.shape)
        self._nominal = stacks.product(self._a.swapaxes(0, 1), stacks.product(by_entries, self._c.swapaxes(0, 1)))
        self.slopes: Complex = self._nominal
        if peak.radius is not None:
            self.slopes = self._nominal + loop.by_factors(widened.slope(stacks.squared(vector) / self.square / 2))

    def curvature(self, kept: Index, weights: Real, power: float) -> Curvature:
        """The sum of d²λ/(2λ) over the `kept` sites, without the part of the disks."""
        a = self._a[..., kept]
        c = self._c[..., kept]
        rank = self._rank[kept]
        each = np.arange(len(kept))
        shares = (weights / self.square[kept])[:, None, None]
        entries = (a[:, None, :, None] * c.swapaxes(0, 1)[:, None]).reshape(len(a), c.shape[1], -1, len(kept))
        if self._peak.channel.mask is not None:
            entries *= self._peak.channel.mask[:, :, None, kept]

        # From here on the sites are the first axis, and dz is the last. These are dB·v_k for each k.
        entries = np.moveaxis(self._peak.arranged(entries), -1, 0)
        moved = self._vectors[kept].swapaxes(1, 2)[:, None] @ entries
        own = moved[each, :, rank]
        hermitian = outer_sum(own.conj() * shares, own)
        symmetric = second_order(self._nominal[..., kept] * weights, Part(self._loop, kept))
        if moved.shape[2] == 1:
            return Curvature(self._sites[kept], hermitian, symmetric)

        # Two values that meet push each other apart by the difference of their weights. The larger takes it all.
        below = np.minimum(self._squares[kept] / self.square[kept, None], 1 - _EQUAL)
        apart = (1 - below ** (power / 2 - 1)) / (1 - below) * (np.arange(below.shape[1]) > rank[:, None])
        apart = shares * (apart / self.square[kept, None])[..., None]
        images = (stacks.last(self._matrix)[kept] @ self._vectors[kept]).conj()
        first = np.einsum("sr,srkz->skz", images[each, :, rank], moved)
        second = outer_sum(images, own)
        hermitian += outer_sum(first.conj() * apart, first) + outer_sum(second.conj() * apart, second)
        return Curvature(self._sites[kept], hermitian, symmetric + 2 * outer_sum(first * apart, second))
