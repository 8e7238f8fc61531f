"""The scales that bring a matrix's largest singular value down to the upper bound of μ.

For any positive scales D that commute with the uncertainty, μ(M) ≤ σ̄(D M D⁻¹). The logarithm of that bound is
convex in the logarithms of the scales. It has a kink where two singular values meet, so Newton's method runs on
their p-norm. Scales that miss the minimum still give a bound.

In this file the sites are the first axis of every array.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, final

import numpy as np

from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Index, Real

#: The sweeps of Osborne's balancing, and the largest logarithm of a scale that it may reach.
_SWEEPS = 4
_WIDEST = 60.0

#: The powers through which a bound is found; the last is within 0.02 % of the best. Each norm is minimised to the
#: second figure over its power.
_POWERS = (16.0, 256.0, 4096.0)
_ROUGHLY = 1e-3

#: The most Newton steps, and the largest change of a scale's logarithm in one.
_STEPS = 60
_LONGEST = 2.0

#: A step that gains nothing is tried again at this share of its length.
_SHORTER = 0.25

#: This is added to the curvature along each scale, which vanishes where that scale has no effect.
FLAT = 1e-9


def generators(blocks: Sequence[tuple[int, int]]) -> Real:
    """For the scale of each block but the last, its exponent in each entry; shape ``(k − 1, rows, columns)``."""
    rows, columns = (np.repeat(np.eye(len(blocks)), sizes, axis=1) for sizes in zip(*blocks, strict=True))
    return np.asarray(rows[:-1, :, None] - columns[:-1, None, :])


@final
class Schatten:
    """The `norm` (Σ σ^p)^(1/p) of the singular values of matrices B, and the derivatives of its logarithm f.

    Let G = BᴴB have the eigenvalues λ, and let u = λ^(p/2 − 1)/Σ λ^(p/2). In the eigenvectors of G, by the formula
    of Daleckii and Krein, df = ½ Σ u_i dG_ii, and

        d²f = ½ Σ_ij |dG_ij|² (u_i − u_j)/(λ_i − λ_j) + ½ Σ u_i d²G_ii − p df².
    """

    def __init__(self, matrices: Complex, power: float) -> None:
        squares, self._vectors = np.linalg.eigh(matrices.conj().mT @ matrices)
        self._power = power
        self._images = matrices @ self._vectors
        self._top = squares[:, -1:] + TINY
        self._logs = np.log(np.maximum(squares, TINY) / self._top)
        self._total = np.exp(power / 2 * self._logs).sum(axis=1, keepdims=True) + TINY
        self._u = np.exp((power / 2 - 1) * self._logs) / self._total / self._top
        self.largest: Real = np.sqrt(np.abs(squares[:, -1]))
        self.norm: Real = self.largest * self._total[:, 0] ** (1 / power)

    @cached_property
    def slope(self) -> Complex:
        """The matrices Γ with df = Re Σ Γ∘dB."""
        return np.asarray((self._images * self._u[:, None]).conj() @ self._vectors.mT)

    def along(self, changes: Complex) -> tuple[Real, Real]:
        """The gradient and the Hessian of f along `changes` of B, of shape ``(sites, k, rows, columns)``.

        The Hessian is that for B linear in them. Any second derivative of B adds Re Σ Γ∘d²B.
        """
        count, width, _, columns = changes.shape
        moved = (changes.reshape(count, -1, columns) @ self._vectors).reshape(changes.shape)
        gram = self._images.conj().mT[:, None] @ moved
        gram = gram + gram.conj().mT
        gradient = np.einsum("skii,si->sk", gram.real, self._u) / 2

        # The divided differences of u are written round the larger eigenvalue, so they hold where two meet.
        larger = np.maximum(self._logs[:, None], self._logs[..., None])
        gap = -np.abs(self._logs[:, None] - self._logs[..., None]) - TINY
        divided = np.exp((self._power / 2 - 2) * larger) * np.expm1((self._power / 2 - 1) * gap) / np.expm1(gap)
        roots = np.sqrt(divided / self._total[..., None] / 2) / self._top[..., None]
        parts = (gram * roots[:, None], moved * np.sqrt(self._u)[:, None, None])
        rows = np.concatenate([part.reshape(count, width, -1) for part in parts], axis=2)
        return gradient, (rows @ rows.conj().mT).real - self._power * _outer(gradient)


@final
class Minimum(NamedTuple):
    """The logarithms of some scales, the smooth `size` that they give, and their `bound` on μ."""

    logs: Real
    size: Real
    bound: Real


@final
@dataclass(frozen=True, eq=False)
class Scaling:
    """Matrices whose entries may each be off by their `moves`, and the `exponents` of the scales in each entry."""

    matrices: Complex
    moves: Real
    exponents: Real

    def take(self, sites: Index) -> "Scaling":
        """Some of the sites."""
        return Scaling(self.matrices[sites], self.moves[sites], self.exponents)

    def balanced(self) -> Real:
        """The logarithms of the scales that about minimise the Frobenius norm, by Osborne's method."""
        squares = (stacks.squared(self.matrices) + self.moves**2).reshape(len(self.moves), -1)
        logs = np.zeros((len(squares), len(self.exponents)))
        for _ in range(_SWEEPS):
            for block, exponents in enumerate(self.exponents.reshape(len(self.exponents), -1)):
                rising = squares @ (exponents > 0) + TINY
                falling = squares @ (exponents < 0) + TINY
                moved = np.clip(logs[:, block] + (np.log(falling) - np.log(rising)) / 4, -_WIDEST, _WIDEST)
                squares *= np.exp(2 * (moved - logs[:, block])[:, None] * exponents)
                logs[:, block] = moved
        return logs

    def bound(self) -> Real:
        """The least bound on μ of any matrix within the moves."""
        logs = self.balanced()
        bound = np.zeros(len(logs))
        sites = np.arange(len(logs))
        for power in _POWERS:
            found = self.take(sites).minimised(logs[sites], power, _ROUGHLY / power)
            logs[sites] = found.logs
            bound[sites] = found.bound
            # Where one singular value stands alone, a higher power changes nothing.
            sites = sites[found.size > found.bound * (1 + _ROUGHLY / _POWERS[-1])]
            if not sites.size:
                break
        return bound

    def minimised(self, start: Real, power: float, tolerance: float) -> Minimum:
        """The scales with the least `Scaled.size`, to within about the share `tolerance`."""
        logs = start.copy()
        bound = np.full(len(logs), np.inf)
        steps = np.zeros(logs.shape)
        lowest = np.full(len(logs), np.inf)
        promised = np.zeros(len(logs))
        active = np.arange(len(logs))
        for _ in range(_STEPS):
            trial = Scaled(self.take(active), logs[active] + steps[active], power)
            gradient, hessian = trial.by_scales()
            is_better = trial.size < lowest[active]
            better = active[is_better]
            worse = active[~is_better]
            logs[better] += steps[better]
            lowest[better] = trial.size[is_better]
            bound[better] = (trial.nominal.largest + trial.doubt)[is_better]
            steps[better] = _newton_steps(gradient[is_better], hessian[is_better])
            promised[better] = -(gradient[is_better] * steps[better]).sum(axis=1)
            steps[worse] *= _SHORTER
            promised[worse] *= _SHORTER
            active = active[promised[active] > tolerance]
            if not active.size:
                break
        return Minimum(logs, lowest, bound)


@final
class Scaled:
    """The bound for the scales with these logarithms: the norm of the scaled matrices, plus that of their moves.

    Attributes
    ----------
    factors
        What multiplies each entry.
    size
        The smooth bound, with the p-norm of the singular values.
    doubt
        The Frobenius norm of the scaled moves, which is its part of the size.
    """

    def __init__(self, scaling: Scaling, logs: Real, power: float) -> None:
        self._exponents = scaling.exponents
        self.factors: Real = np.exp(np.tensordot(logs, scaling.exponents, 1))
        self.matrices: Complex = scaling.matrices * self.factors
        self.moves: Real = scaling.moves * self.factors
        self.nominal = Schatten(self.matrices, power)
        self.doubt: Real = np.sqrt((self.moves**2).sum(axis=(1, 2)))
        self.size: Real = self.nominal.norm + self.doubt + TINY

    def by_scales(self, others: Complex | None = None) -> tuple[Real, Real]:
        """The gradient and the Hessian of the size's logarithm, by the logarithms of the scales.

        With `others`, which are further changes of the scaled matrices, those directions follow.
        """
        count = len(self._exponents)
        exponents = self._exponents.reshape(count, -1)
        changes = self.matrices[:, None] * self._exponents
        if others is not None:
            changes = np.concatenate([changes, others], axis=1)
        gradient, hessian = self.nominal.along(changes)

        # A scale multiplies every change of an entry as it does the entry itself.
        mixed = (self.nominal.slope[:, None] * changes).real.reshape(*gradient.shape, -1) @ exponents.T
        hessian[:, :, :count] += mixed
        hessian[:, :count, count:] += mixed[:, count:].mT

        # The size is a sum, so its parts add up in their derivatives relative to it.
        share = (self.nominal.norm / self.size)[:, None]
        hessian = share[..., None] * (hessian + _outer(gradient))
        gradient *= share
        if self.doubt.any():
            powers = (self.moves.reshape(len(share), -1) / (self.doubt[:, None] + TINY)) ** 2
            slope = powers @ exponents.T
            bend = 2 * (powers[:, None] * exponents) @ exponents.T - _outer(slope)
            gradient[:, :count] += (1 - share) * slope
            hessian[:, :count, :count] += (1 - share[..., None]) * bend
        return gradient, hessian - _outer(gradient)


def _newton_steps(gradient: Real, hessian: Real) -> Real:
    """Newton's steps, damped so that none is longer than `_LONGEST`."""
    damping = FLAT + np.linalg.norm(gradient, axis=1) / _LONGEST
    damped = hessian + damping[:, None, None] * np.eye(gradient.shape[1])
    return np.asarray(-np.linalg.solve(damped, gradient[..., None])[..., 0])


def _outer(vectors: Real) -> Real:
    return vectors[:, :, None] * vectors[:, None]
