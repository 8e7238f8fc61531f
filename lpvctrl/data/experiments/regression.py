"""Frequency responses between the spectra of time records, with their standard deviation.

Every signal is first correlated with the excitation, so noise that is independent of it averages out even when
feedback carries it round the loop (the instrumental variables of Pintelon and Schoukens, 2012).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np
import scipy.special

from lpvctrl.common.checks import Complex, Index, Real
from lpvctrl.data.responses.arrays import WithStd
from lpvctrl.errors import DataError

#: How much Hann windows that overlap by half raise the variance above that of independent ones.
_OVERLAP = 1 + 2 / 36

#: Lines are pooled until the noise power rests on this many averages. The std is then known to 7 %, and a 99 %
#: disk drawn as for a known variance misses 1.2 % of the time; from three periods it would miss 18 %.
_AVERAGES = 50

#: A line's noise counts as higher than its neighbours' if chance would give as much less often than this.
_CHANCE = 1e-3

#: An input is a mere combination of the others if less than this share of its power is its own.
_DEPENDENT = 1e-8


@final
@dataclass(frozen=True, eq=False)
class Spectra:
    """The spectra of the experiments at the point `where`.

    Attributes
    ----------
    signals : tuple of ndarray, each of shape (lines, channels, blocks)
        The first is the excitation, and the last two are u and y. A block is a period, or a windowed segment of
        a record that is not periodic.
    counts : ndarray
        How many of the blocks belong to each experiment.
    """

    signals: tuple[Complex, ...]
    counts: Index
    periodic: bool
    where: str

    def steady(self, blocks: Complex) -> Complex:
        """`blocks` with each period replaced by the mean of its experiment; segments stay as they are."""
        if not self.periodic:
            return blocks
        sums = np.add.reduceat(blocks, np.cumsum(self.counts) - self.counts, axis=-1)
        return np.repeat(sums / self.counts, self.counts, axis=-1)

    @cached_property
    def instrument(self) -> Complex:
        """What the signals are correlated with, shape ``(lines, blocks, n_u)``."""
        excitation, u = self.steady(self.signals[0]), self.signals[-2]
        instrument = excitation.conj().mT
        if excitation.shape[1] > u.shape[1]:  # the part of u that the excitation explains serves best
            instrument = instrument @ np.linalg.solve(excitation @ instrument, excitation @ u.conj().mT)
        if u.shape[1] > 1 and (excitation.shape[1] < u.shape[1] or _dependent(u @ instrument, instrument)):
            raise DataError(
                f"The experiments at {self.where} do not tell the inputs apart: the {excitation.shape[1]} "
                f"injected signal(s) do not move the {u.shape[1]} plant inputs independently. Inject a signal of "
                "its own at each plant input."
            )
        return np.asarray(instrument)

    def ratio(self, top: Complex, bottom: Complex) -> WithStd:
        """The response from `bottom`, which has as many channels as u, to `top`: ``(rows, columns, lines)``."""
        weights = self.instrument @ self._inverse(bottom @ self.instrument)
        response = top @ weights
        return self._with_std(response, top - response @ bottom, weights)

    def left_factors(self, n_k: Complex, d_k: Complex) -> tuple[WithStd, WithStd]:
        """N_G and D_G with N_G u = D_G y and N_G N_K + D_G D_K = I. The controller's factors have lines first.

        These equations are well conditioned even where the loop's gain is so high that u shows nothing of G.
        """
        if n_k.shape[1:] == (1, 1):  # scalars commute, so each factor is a plain ratio with a noise of its own
            u, y = self.signals[-2:]
            drive = d_k * u + n_k * y
            return self.ratio(y, drive), self.ratio(u, drive)
        inputs, both = n_k.shape[1], np.concatenate([self.signals[-2], -self.signals[-1]], axis=1)
        inverse = self._inverse(
            np.concatenate([both @ self.instrument, np.concatenate([n_k, d_k], axis=1)], axis=2)
        )
        factors = inverse[:, inputs:]
        values, std = self._with_std(factors, factors @ both, self.instrument @ inverse[:, :inputs])
        numerator, denominator = (
            (values[:, part], None if std is None else std[:, part])
            for part in (slice(inputs), slice(inputs, None))
        )
        return numerator, denominator

    def _inverse(self, matrices: Complex) -> Complex:
        try:
            return np.asarray(np.linalg.inv(matrices), dtype=complex)
        except np.linalg.LinAlgError:
            raise DataError(
                f"At {self.where}, u does not follow the excitation on some line, so the response is undefined "
                "there. Check that u is the whole plant input, or raise threshold."
            ) from None

    def _with_std(self, response: Complex, residual: Complex, weights: Complex) -> WithStd:
        """The `response`, whose error is the noise of each block times the `weights`, and its std."""
        inputs, values = self.instrument.shape[2], np.moveaxis(response, 0, -1)
        if residual.shape[2] <= inputs:
            return values, None
        noise = _pooled(residual, residual.shape[2] - inputs)
        if self.periodic and len(self.counts) > inputs:
            # Distortion repeats with every period, and shows only between experiments.
            noise = np.maximum(noise, _pooled(self.steady(residual), len(self.counts) - inputs))
        variance = noise[:, None] * (np.abs(weights) ** 2).sum(axis=1).T
        return values, np.sqrt(variance if self.periodic else variance * _OVERLAP)


def own_shares(blocks: Complex) -> Real:
    """The share of each channel's power that the others do not explain, shape ``(lines, channels)``."""
    if blocks.shape[1] == 1:
        return np.ones(blocks.shape[:2])
    unit = blocks / np.maximum(np.linalg.norm(blocks, axis=2, keepdims=True), 1e-300)
    coherence = unit @ unit.conj().mT + 1e-13 * np.eye(blocks.shape[1])
    return np.asarray(1 / np.abs(np.linalg.inv(coherence).diagonal(axis1=1, axis2=2)))


def _dependent(correlated: Complex, instrument: Complex) -> bool:
    shares = own_shares(correlated / np.maximum(np.linalg.norm(instrument, axis=1, keepdims=True), 1e-300))
    return bool(np.median(shares.min(axis=1)) < _DEPENDENT)


def _pooled(residual: Complex, averages: int) -> Real:
    """The noise power, shape ``(channels, lines)``, from a `residual` with so many independent `averages`.

    A line whose own estimate is too high for its neighbours' level keeps it.
    """
    power = (np.abs(residual) ** 2).sum(axis=2).T / averages
    window = np.ones(min(2 * math.ceil((_AVERAGES / averages - 1) / 2) + 1, len(residual)))
    local = np.array([np.convolve(row, window, "same") for row in power])
    local /= np.convolve(np.ones(len(residual)), window, "same")
    chance = scipy.special.gammainccinv(averages, _CHANCE) / averages
    return np.where(power > chance * local, power, local)
