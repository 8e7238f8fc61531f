"""Frequency responses between the spectra of time records, with their standard deviation.

Every signal is first correlated with the excitation, so noise that is independent of it averages out even when
feedback carries it round the loop (the instrumental variables of Pintelon and Schoukens, 2012).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, Self, final

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Real
from lpvctrl.common.scaling import norms
from lpvctrl.data.experiments.records import EXCITATION, INPUT, OUTPUT
from lpvctrl.data.responses.arrays import WithStd
from lpvctrl.errors import DataError

#: An input is a mere combination of the others if less than this share of its power is its own.
_DEPENDENT = 1e-8

#: A line counts as excited from this many times the power of the excitation's own noise.
ABOVE_NOISE = 20


@final
@dataclass(frozen=True, eq=False)
class Regression:
    """A response and the equation that it solves: `misfit` times the channels of a block is only noise.

    All arrays have the lines first. The error of the `response` is the `residual` of each block times its
    `weights`. `size` is the modulus of the part of a block that the response explains.
    """

    response: Complex
    misfit: Complex
    residual: Complex
    weights: Complex
    size: Real

    @property
    def gain(self) -> Real:
        """The variance of each column for independent blocks with a noise power of 1, shape ``(n_u, lines)``."""
        return energy(self.weights.mT)


@dataclass(frozen=True, eq=False)
class Spectra(ABC):
    """The spectra of the experiments at the point `where`. Each kind of experiment knows its own noise.

    Attributes
    ----------
    blocks : ndarray, shape (lines, channels, blocks)
        A block is a period, a windowed segment, or a whole transient.
    bins : ndarray
        The frequency of each line, as a multiple of the lowest that a block resolves.
    widths : tuple of int
        The number of channels of each signal: `EXCITATION`, `INPUT` and `OUTPUT`.
    counts : tuple of int
        How many of the blocks belong to each experiment.
    """

    blocks: Complex
    bins: Real
    widths: tuple[int, ...]
    counts: tuple[int, ...]
    where: str

    #: How to excite a plant with so many `inputs`.
    advice: ClassVar[str]

    @abstractmethod
    def variance(self, fit: Regression) -> Real | None:
        """The variance of the response, shape ``(rows, n_u, lines)``, or None if the blocks do not tell it."""

    def least_power(self, threshold: float) -> Real:
        """The power from which each channel of the excitation counts as driving a line."""
        power = (np.abs(self.steady(self.signals[EXCITATION])) ** 2).mean(axis=2)
        return np.asarray(threshold**2 * power.max(axis=0))

    def steady(self, blocks: Complex) -> Complex:
        """`blocks` without the noise that shows between repetitions, if there are any."""
        return blocks

    def on_lines(self, keep: Flags) -> Self:
        """The spectra on some of their lines. Every array among the fields has the lines first."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: each[keep] for name, each in values.items() if hasattr(each, "shape")})

    @property
    def signals(self) -> list[Complex]:
        """The blocks of each signal."""
        return np.split(self.blocks, np.cumsum(self.widths)[:-1], axis=1)

    @property
    def spare_blocks(self) -> int:
        """How many more blocks there are than a response needs. They show the noise."""
        return sum(self.counts) - self.widths[INPUT]

    @cached_property
    def instrument(self) -> Complex:
        """What the signals are correlated with, shape ``(lines, blocks, n_u)``."""
        excitation = self.steady(self.signals[EXCITATION])
        u = self.signals[INPUT]
        instrument = excitation.conj().mT
        if excitation.shape[1] > u.shape[1]:  # The part of u that the excitation explains serves best.
            instrument = instrument @ np.linalg.solve(excitation @ instrument, excitation @ u.conj().mT)
        if u.shape[1] > 1 and (excitation.shape[1] < u.shape[1] or _dependent(u @ instrument, instrument)):
            raise DataError(
                f"The experiments at {self.where} do not tell the inputs apart: the {excitation.shape[1]} "
                f"injected signal(s) do not move the {u.shape[1]} plant inputs independently. Inject a signal of "
                "its own at each plant input."
            )
        return np.asarray(instrument)

    def ratio(self, top: int, bottom: int) -> WithStd:
        """The response from signal `bottom`, with as many channels as u, to `top`: ``(rows, columns, lines)``."""
        return self._ratio(self._picking(top), self._picking(bottom))

    def left_factors(self, n_k: Complex, d_k: Complex) -> tuple[WithStd, WithStd]:
        """N_G and D_G with N_G u = D_G y and N_G N_K + D_G D_K = I. The controller's factors have lines first.

        These equations are well conditioned even where the loop's gain is so high that u shows nothing of G.
        """
        u = self._picking(INPUT)
        y = self._picking(OUTPUT)
        if n_k.shape[1:] == (1, 1):  # Scalars commute, so each factor is a plain ratio with a noise of its own.
            drive = d_k * u + n_k * y
            return self._ratio(y, drive), self._ratio(u, drive)
        inputs = len(u)
        both = np.vstack([u, -y])
        correlated = both @ self.blocks @ self.instrument
        inverse = self._inverse(np.concatenate([correlated, np.concatenate([n_k, d_k], axis=1)], axis=2))
        factors = inverse[:, inputs:]
        weights = self.instrument @ inverse[:, :inputs]
        values, std = self._with_std(factors, factors[..., :inputs] @ u, factors[..., inputs:] @ y, weights)
        if std is None:
            return (values[:, :inputs], None), (values[:, inputs:], None)
        return (values[:, :inputs], std[:, :inputs]), (values[:, inputs:], std[:, inputs:])

    def _picking(self, signal: int) -> Complex:
        """The matrix that picks the channels of one signal from all."""
        return np.split(np.eye(sum(self.widths), dtype=complex), np.cumsum(self.widths)[:-1])[signal]

    def _ratio(self, top: Complex, bottom: Complex) -> WithStd:
        """Like `ratio`, for the signals that the matrices `top` and `bottom` make of the channels."""
        weights = self.instrument @ self._inverse(bottom @ self.blocks @ self.instrument)
        response = top @ self.blocks @ weights
        return self._with_std(response, response @ bottom, top, weights)

    def _inverse(self, matrices: Complex) -> Complex:
        try:
            return np.asarray(np.linalg.inv(matrices), dtype=complex)
        except np.linalg.LinAlgError:
            raise DataError(
                f"At {self.where}, u does not follow the excitation on some line, so the response is undefined "
                "there. Check that u is the whole plant input, or raise threshold."
            ) from None

    def _with_std(self, response: Complex, predicted: Complex, measured: Complex, weights: Complex) -> WithStd:
        """The `response` and its std. Without noise, the two matrices would make the same signal of a block."""
        misfit = measured - predicted
        size = np.sqrt(energy(predicted @ self.blocks) / sum(self.counts))
        variance = self.variance(Regression(response, misfit, misfit @ self.blocks, weights, size))
        return np.moveaxis(response, 0, -1), None if variance is None else np.sqrt(variance)


def energy(blocks: Complex) -> Real:
    """The sum of squares over the blocks, shape ``(channels, lines)``."""
    return np.asarray((np.abs(blocks) ** 2).sum(axis=2).T)


def side_by_side(blocks: list[np.ndarray]) -> np.ndarray:
    """The blocks of several experiments, each ``(channels, blocks, lines)``, as one array with the lines first."""
    return np.moveaxis(np.concatenate(blocks, axis=1), -1, 0)


def own_shares(blocks: Complex) -> Real:
    """The share of each channel's power that the others do not explain, shape ``(lines, channels)``."""
    if blocks.shape[1] == 1:
        return np.ones(blocks.shape[:2])
    unit = blocks / norms(blocks, axis=2)
    # The small diagonal lets channels that are copies of each other be inverted too.
    coherence = unit @ unit.conj().mT + 1e-13 * np.eye(blocks.shape[1])
    return np.asarray(1 / np.abs(np.linalg.inv(coherence).diagonal(axis1=1, axis2=2)))


def _dependent(correlated: Complex, instrument: Complex) -> bool:
    shares = own_shares(correlated / norms(instrument, axis=1))
    return bool(np.median(shares.min(axis=1)) < _DEPENDENT)
