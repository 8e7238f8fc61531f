"""A smooth stand-in for the gain in motion: the p-norm of the singular values of all harmonic responses."""

import math
from collections.abc import Iterator
from typing import final

import numpy as np

from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.motion.harmonics import SweptLoop

#: A term with less than this share of the largest weight is left out of the derivatives.
_LIGHT = 1e-4


@final
class MovingNorm:
    """The norm of this `power` over the `loops`, with each channel multiplied by one of the `scales`.

    Attributes
    ----------
    log, top : float
        The logarithm of the norm, and the largest singular value.
    peaks : list of ndarray, shape (channels, frequencies)
        For each loop, the largest singular value of each response.
    """

    def __init__(self, loops: list[SweptLoop], scales: Real, power: float) -> None:
        self._loops = loops
        self._scales = scales
        self._power = power
        self._responses = [
            [scale * response for scale, response in zip(scales, loop.responses(), strict=True)] for loop in loops
        ]
        sizes = [[np.linalg.svdvals(response) for response in own] for own in self._responses]
        self.peaks = [np.array([size[:, 0] for size in own]) for own in sizes]
        self.top = max(float(own.max()) for own in self.peaks) + TINY
        self._total = sum(float(((size / self.top) ** power).sum()) for own in sizes for size in own) + TINY
        self.log = math.log(self.top) + math.log(self._total) / power

    def derivatives(self, rows: Index, slopes: Real, shapes: Real, free: slice) -> tuple[Real, Real, Real]:
        """The gradient of `log`, a Hessian that is never negative, and a metric.

        The unknowns are the directions of θ, along which the controller's matrices have these `slopes`; and then,
        for each of the `shapes`, the `free` rows of a change of states. Each loop has its `rows` of both.
        The metric is the mean square by which a step changes the responses, over `top`. Unlike the Hessian, it
        feels a response that is low now and would be far too high after the step.
        """
        gradients = []
        curvatures = []
        moves = []
        for loop, responses, own in zip(self._loops, self._responses, rows, strict=True):
            at_instants = slopes[own], shapes[own]
            for sizes, influence, signals in self._factored(loop, responses):
                changes = _changes(influence, signals, loop.controller, *at_instants, free)
                moves.append(changes.reshape(-1, changes.shape[2]))
                if sizes[0] ** self._power >= _LIGHT:
                    slopes_of_sizes = np.einsum("iit->it", changes).real
                    gradients.append(sizes ** (self._power - 1) / self._total @ slopes_of_sizes)
                    curvatures.append(self._curvature(sizes, changes))
        gradient = np.sum(gradients, axis=0)
        # The logarithm takes p·g·gᵀ off. With p − 2 it is the Hessian of the norm's square, which is convex.
        hessian = _squared(curvatures) - (self._power - 2) * np.outer(gradient, gradient)
        return gradient, hessian, _squared(moves) / len(moves)

    def _factored(self, loop: SweptLoop, responses: list[Complex]) -> Iterator[tuple[Real, Complex, Complex]]:
        """For each response: its singular values over `top`, and its two factors along their vectors."""
        influences = loop.influence()
        for scale, response, (outputs, inputs) in zip(self._scales, responses, loop.plant.channels, strict=True):
            left, sizes, right = np.linalg.svd(response / self.top, full_matrices=False)
            influence = np.einsum("foa,fomr->famr", left.conj() * (scale / self.top), influences[:, outputs])
            signals = loop.signals[..., inputs] @ right.conj().mT[:, None]
            yield from zip(sizes, influence, signals, strict=True)

    def _curvature(self, sizes: Real, changes: Complex) -> Complex:
        """Rows whose squares add up to one response's part of the Hessian.

        With λ = σ², that part is Σ h[λ_i, λ_j]·|dH_ij|² + 2 Σ h(λ_i)·|dM v_i|², where H = MᴴM, h(λ) is a term's
        weight over 2λ, and the brackets are its divided differences.
        """
        squares = sizes**2
        exponent = self._power / 2 - 1
        heights = squares**exponent / (2 * self._total)
        heavy = np.count_nonzero(heights >= 0.01 * heights[0])
        first, second = np.nonzero(np.triu(np.ones((heavy, len(sizes)))))
        gaps = squares[first] - squares[second]
        quotients = exponent * heights[first] / squares[first]
        np.divide(heights[first] - heights[second], gaps, out=quotients, where=gaps > 1e-6 * squares[first])
        pairs = sizes[first, None] * changes[first, second] + sizes[second, None] * changes[second, first].conj()
        pairs *= np.sqrt(quotients * np.where(first == second, 1, 2))[:, None]
        alone = changes[:, :heavy] * np.sqrt(2 * heights[:heavy, None])
        return np.vstack([pairs, *alone])


def _squared(blocks: list[Complex]) -> Real:
    """The real part of RᴴR, for the matrix R that has these `blocks` below each other."""
    rows = np.vstack([part for block in blocks for part in (block.real, block.imag)])
    return rows.T @ rows


def _changes(
    influence: Complex, signals: Complex, controller: Real, slopes: Real, shapes: Real, free: slice
) -> Complex:
    """The derivative of one response by each unknown, shape ``(outputs, inputs, unknowns)``.

    A change of states I + G changes the controller's matrix K by G·K − K·G, with G padded by zeros.
    """
    count = len(influence)
    products = np.einsum("amr,mcb->abmrc", influence, signals).reshape(count**2, -1)
    flat = slopes.reshape(products.shape[1], -1)
    by_theta = products.real.copy() @ flat + 1j * (products.imag.copy() @ flat)
    before = influence.swapaxes(0, 1)
    left = np.concatenate([before[..., free], -(before @ controller)[..., free]])
    right = np.concatenate([(controller @ signals)[:, : free.stop], signals[:, : free.stop]])
    right = np.tile(shapes, (2, 1))[:, :, None, None] * right[:, None]
    by_states = np.tensordot(left, right, (0, 0)).transpose(0, 4, 2, 1, 3).reshape(count**2, -1)
    return np.hstack([by_theta, by_states]).reshape(count, count, -1)
