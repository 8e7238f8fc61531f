"""The peaks of a single loop as terms. Each is a function of |N_K|, |D_K| and |D| alone."""

from collections.abc import Callable
from typing import final

import numpy as np

from lpvctrl.analysis.bounds import ScalarBound
from lpvctrl.analysis.closed import Closed
from lpvctrl.common.checks import TINY, Flags, Index, Real
from lpvctrl.synthesis.newton.terms import Steps, Terms

#: A denominator counts as at least this share of |D|; the guard's penalty takes over before that.
_LEAST_DENOMINATOR = 0.05


@final
class ScalarTerms(Terms):
    """The `bounds`, each with its sites among `count`. With `convex`, `distance` is Re{D} and not |D|.

    Ratios on one factor of the controller, without a radius, merge into their largest.
    """

    def __init__(
        self, bounds: list[tuple[Index, ScalarBound]], count: int, distance: Callable[[Closed], Real], convex: bool
    ) -> None:
        self._distance, self._convex = distance, convex
        found: list[tuple[Index, Real, Flags]] = []
        merged = np.zeros((2, 4, count))
        for sites, bound in bounds:
            numerator = bound.numerator
            table = np.vstack([numerator.table(len(sites)), bound.radius.table(len(sites))])
            mixed = numerator.on_n is not None and numerator.on_d is not None
            if mixed or bound.radius:
                found.append((sites, table, np.full(len(sites), mixed and numerator.stacked)))
            else:
                own = merged[int(numerator.on_n is None)]
                own[:, sites] = np.maximum(own[:, sites], table)
        for table in merged:
            used = np.flatnonzero(table.any(axis=0))
            found.append((used, table[:, used], np.zeros(len(used), dtype=bool)))
        self._sites, self._gains, self._stacked = (
            np.concatenate(part, axis=-1) for part in zip(*found, strict=True)
        )
        self.count, self._robust, self._any_stacked = len(self._sites), self._gains[2:].any(), self._stacked.any()

    def _parts(self, terms: Index | slice, loop: Closed) -> tuple[Real, ...]:
        """Some ratios' numerators and denominators, and the parts that |N_K| and |D_K| have in each."""
        sites, gains = self._sites[terms], self._gains[:, terms]
        n_k, d_k, distance = (
            loop.moduli[0].take(sites),
            loop.moduli[1].take(sites),
            self._distance(loop).take(sites),
        )
        on_n, on_d = gains[0] * n_k, gains[1] * d_k
        if self._any_stacked:
            stacked = self._stacked[terms]
            size = np.hypot(on_n[stacked], on_d[stacked]) + TINY
            on_n[stacked], on_d[stacked] = on_n[stacked] ** 2 / size, on_d[stacked] ** 2 / size
        if not self._robust:
            return on_n + on_d, distance, on_n, on_d, np.zeros(1), np.zeros(1)
        off_n, off_d = gains[2] * n_k, gains[3] * d_k
        denominator = np.maximum(distance - off_n - off_d, _LEAST_DENOMINATOR * distance)
        return on_n + on_d, denominator, on_n, on_d, off_n, off_d

    def ratios(self, loop: Closed) -> Real:
        numerator, denominator = self._parts(slice(None), loop)[:2]
        return numerator / denominator

    def derivatives(
        self, loop: Closed, steps: Steps, terms: Index, weights: Real, power: float
    ) -> tuple[Real, Real]:
        sites = self._sites[terms]
        numerator, denominator, on_n, on_d, off_n, off_d = self._parts(terms, loop)
        free = (denominator > _LEAST_DENOMINATOR * self._distance(loop)[sites]) / denominator
        by_n, by_d = on_n / (numerator + TINY) + free * off_n, on_d / (numerator + TINY) + free * off_d
        (n_k, d_k), (n_g, d_g), value = steps(sites)[:, 0], loop.plant[0][:, sites], loop.characteristic[sites]
        total = n_g * n_k + d_g * d_k
        if self._convex:
            total.imag, value.imag = 0, 0
        # Each ratio is a power of |N_K|, |D_K| and |D| to first order, and log |x| has the slope Re{dx/x}.
        relative = np.stack([n_k, d_k, total], axis=1)
        relative *= 1 / (np.vstack([loop.controller[:, 0, sites], value]) + TINY)
        weighted = relative * np.array([by_n, by_d, -by_n - by_d])
        slopes = weighted.real.sum(axis=1).T
        weighted *= weights
        flat = len(relative), -1
        hessian = -(weighted.reshape(flat).view(float) @ relative.conj().reshape(flat).view(float).T)
        both = np.flatnonzero(by_n * by_d)  # a ratio on both factors bends as the balance between them shifts
        if both.size:
            shift = (relative[:, 0, both] - relative[:, 1, both]).real
            hessian += (shift * ((weights * by_n * by_d)[both] * (1 + self._stacked[terms[both]]))) @ shift.T
        return slopes, hessian
