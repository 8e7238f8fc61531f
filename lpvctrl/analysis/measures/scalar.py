"""The peak of a single loop, in closed form. It is several times faster than `matrix.Peak`, and exact."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.closed import Closed, Part
from lpvctrl.analysis.measures.measure import Curvature, Derivatives, Measure, Placed, Weighed
from lpvctrl.common.checks import TINY, Real

#: In a term the denominator counts as at least this share of |D|. A guard's penalty takes over before that.
_LEAST_DENOMINATOR = 0.05


@final
@dataclass(frozen=True, eq=False)
class ScalarPeak(Measure):
    """(`on_n`·|N_K| + `on_d`·|D_K|) / (|D| − `radius`·|Z|), where a gain of None is zero.

    With `stacked`, the two parts of the numerator add up in power. With `convex`, the terms have Re{D} in place
    of |D|, as the paper's condition has.
    """

    on_n: Real | None = None
    on_d: Real | None = None
    radius: Real | None = None
    stacked: bool = False
    convex: bool = False

    def numerator(self, moduli: Real) -> Real:
        """The numerator, given |N_K| and |D_K|."""
        if self.on_n is None:
            return np.zeros(moduli.shape[1:]) if self.on_d is None else self.on_d * moduli[1]
        if self.on_d is None:
            return np.asarray(self.on_n * moduli[0])
        if self.stacked:
            return np.asarray(np.sqrt((self.on_n * moduli[0]) ** 2 + (self.on_d * moduli[1]) ** 2))
        return np.asarray(self.on_n * moduli[0] + self.on_d * moduli[1])

    def reach(self, moduli: Real) -> Real | float:
        """How far the disks can move D."""
        return 0.0 if self.radius is None else self.radius[0, 0] * moduli[0] + self.radius[0, 1] * moduli[1]

    def table(self, count: int) -> Real:
        """The two gains at `count` sites, shape ``(2, count)``."""
        return np.array([np.zeros(count) if gain is None else gain for gain in (self.on_n, self.on_d)])

    def ratio(self, loop: Closed) -> Real:
        numerator = self.numerator(loop.moduli)
        if self.radius is None:
            return numerator / loop.distance
        slack = loop.distance - self.reach(loop.moduli)
        return np.divide(numerator, slack, out=np.where(numerator > 0, np.inf, 0.0), where=slack > 0)

    def _distance(self, loop: Closed) -> Real:
        return np.maximum(loop.characteristic.real, TINY) if self.convex else loop.distance

    def terms(self, loop: Closed) -> Real:
        distance = self._distance(loop)
        if self.radius is not None:
            distance = np.maximum(distance - self.reach(loop.moduli), _LEAST_DENOMINATOR * distance)
        return self.numerator(loop.moduli) / distance

    def derivatives(self, loop: Closed, wanted: Weighed) -> Derivatives:
        sites = wanted.terms
        part = Part(loop, sites)
        distance = self._distance(part)

        # To first order a term is |N_K|^a |D_K|^b / |D|^(a + b), and these are the exponents a and b.
        exponents = np.array([0 * distance if gain is None else gain[sites] for gain in (self.on_n, self.on_d)])
        exponents *= part.moduli
        if self.stacked:
            exponents = exponents**2
        exponents /= exponents.sum(axis=0) + TINY
        if self.radius is not None:
            reaches = self.radius[0][:, sites] * part.moduli
            slack = distance - reaches.sum(axis=0)
            exponents += reaches / np.where(slack > _LEAST_DENOMINATOR * distance, slack, np.inf)
        total = exponents.sum(axis=0)

        # The logarithm of a modulus |y| has the slope Re(dy/y), and the curvature −Re (dy/y)².
        of_factors = 1 / (part.controller[:, 0] + TINY)
        of_d = part.plant[0] / (distance if self.convex else part.characteristic + TINY)
        slopes = exponents * of_factors - total * of_d

        # Besides, there are squares of real parts: of the slope itself, and of the shift between the two factors.
        # Each line holds a row r, the factor of Re (r·dz)², and the factor of (Re r·dz)².
        zero = np.zeros(len(sites))
        shift = exponents[0] * exponents[1] * (2 if self.stacked else 1)
        squares = [
            (of_factors * [[1], [0]], -exponents[0], zero),
            (of_factors * [[0], [1]], -exponents[1], zero),
            (of_d, zero, total) if self.convex else (of_d, total, zero),
            (slopes, zero, np.full(len(sites), 2.0)),
            (of_factors * [[1], [-1]], zero, shift),
        ]
        rows, whole, real = (np.array(column) for column in zip(*squares, strict=True))
        # (Re y)² is half of |y|² + Re y².
        real /= 2
        kept, weights = wanted.drawn()
        rows = rows[..., kept]
        weighted = rows * weights
        hermitian = np.einsum("ks,kas,kbs->sab", real[:, kept], weighted.conj(), rows)
        symmetric = np.einsum("ks,kas,kbs->sab", (real + whole)[:, kept], weighted, rows)
        return Derivatives(sites[:, None], slopes[:, None], Curvature(sites[kept], hermitian, symmetric))

    def gains(self, columns: Real, units: Real) -> Real:
        return self.table(columns.shape[1])

    @property
    def kind(self) -> Hashable:
        return ScalarPeak, self.stacked, self.radius is None

    @classmethod
    def joined(cls, parts: Sequence[Placed]) -> Placed:
        """Of the ratios that hold only one factor of the controller and no disks, each site keeps its largest."""
        largest = np.zeros((2, 2, 1 + max(part.sites.max() for part in parts)))
        sites = []
        tables = []
        radii = []
        for own, peak in parts:
            assert isinstance(peak, ScalarPeak)
            if peak.radius is None and (peak.on_n is None or peak.on_d is None):
                merged = largest[int(peak.on_n is None)]
                merged[:, own] = np.maximum(merged[:, own], peak.table(len(own)))
                continue
            sites.append(own)
            tables.append(peak.table(len(own)))
            if peak.radius is not None:
                radii.append(peak.radius)
        for merged in largest:
            sites.append(np.flatnonzero(merged.any(axis=0)))
            tables.append(merged[:, sites[-1]])
        assert isinstance(peak, ScalarPeak)
        on_n, on_d = np.hstack(tables)
        radius = np.concatenate(radii, axis=-1) if radii else None
        return Placed(np.concatenate(sites), cls(on_n, on_d, radius, peak.stacked, peak.convex))
