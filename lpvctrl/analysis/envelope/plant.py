"""The plant at its measured operating points, from zero frequency to Nyquist or infinity."""

import math
from dataclasses import replace
from functools import cached_property
from typing import final

import numpy as np
from scipy.ndimage import uniform_filter1d

from lpvctrl.analysis.envelope.inverse import Inverse
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.envelope.simplices import nearest
from lpvctrl.analysis.envelope.unseen import TOP, Unseen
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Flags, Real, nyquist
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.generalized import AnyPlant, GeneralizedPlant
from lpvctrl.errors import DataError
from lpvctrl.estimator.disks import Disks
from lpvctrl.estimator.estimate import Estimate
from lpvctrl.estimator.noise import FLOOR, MIN_LINES

#: A frequency this many times the highest line stands for infinity.
_FAR = 1e6

#: The lines over which their scatter is averaged.
_POOL = 21


@final
class Envelope:
    """Disks that hold the plant's factors at every frequency.

    Each entry of the two factors is estimated or, for a single loop `from_closed_loop`, the response G, whose
    factors then follow from the known controller. So that plant has the same disks in `from_stable` and in
    `from_closed_loop`. Other square plants get a second estimate at low frequencies, from G⁻¹. Each point's
    factors are divided by D_G(∞), so that neither their sign nor their size matters.

    A general plant has disks round every entry of its factors, and its samples are those of the inner loop.

    Parameters
    ----------
    plant : CoprimeFactorPair or GeneralizedPlant
    confidence : float, optional
        The probability with which a disk built from the data's `std` holds the true response on a line.
    integrators : int
        How many integrators the plant may be taken to have, if its lowest lines look like that.
    """

    def __init__(self, plant: AnyPlant, confidence: float | None = None, integrators: int = 0) -> None:
        self._integrators = integrators
        self.plant = plant
        self.omega = plant.omega
        self.points = plant.points
        self.dt = plant.dt
        self.confidence = confidence
        if not np.any((self.omega > 0) & (self.omega < nyquist(self.dt))):
            raise DataError("The data needs a line between zero and the Nyquist frequency. Measure more lines.")
        self.shape = plant.noutputs, plant.ninputs
        #: D_G(∞), shape ``(n_y, n_y, n, 1)``.
        self.scale = feedthrough(plant)
        pair = plant.pair if isinstance(plant, GeneralizedPlant) else plant
        divisor = np.tile(stacks.identity(pair.noutputs, self.scale), (len(self.points), 1))
        divisor[-plant.noutputs :, -plant.noutputs :] = stacks.inverse(self.scale)
        n_g, n_std = _stacked(pair.numerator)
        d_g, d_std = _stacked(pair.denominator)
        values = stacks.product(divisor, np.hstack([n_g, d_g]))
        self._std = stacks.product(np.abs(divisor), np.hstack([n_std, d_std]))
        # A circular complex Gaussian of variance σ² stays within r with probability 1 − exp(−r²/σ²).
        disk = self._std * math.sqrt(-math.log(1 - (confidence or 0.0)))
        lines = replace(Samples.exactly(self.omega, self.points, values, measured=True), error=disk)
        #: The lines as they were measured; their `error` is the radius of the confidence disk.
        self.lines = lines.inner(self.shape)

    @cached_property
    def estimate(self) -> Estimate:
        """The estimate of the factors, or of G and 1."""
        values = self.lines.whole.centre
        std = self._std
        if self.plant.pilots:
            n_g, d_g = values[0]
            values = np.array([[n_g / d_g, np.ones(d_g.shape)]])
            std = std / np.abs(d_g)
        return Estimate(self.omega, values, std, self.dt, stable=not self.plant.pilots, orders=self._integrators)

    @cached_property
    def unseen(self) -> Unseen:
        """What may lie above the band."""
        return Unseen(self.on_lines, self._end.centre, self.dt)

    @cached_property
    def _unseen_outside(self) -> Unseen:
        """The same for all entries of a general plant."""
        return Unseen(self.on_lines.whole, self._end.whole.centre, self.dt)

    @cached_property
    def _end(self) -> Samples:
        return self._estimated(self.omega[-1:] * (1 if self.dt else _FAR))

    @cached_property
    def on_lines(self) -> Samples:
        """The disks on the measured lines."""
        return self._estimated(self.omega)

    @cached_property
    def is_noisy(self) -> bool:
        """Whether the estimate differs from the lines."""
        return not np.allclose(self.on_lines.whole.centre, self.lines.whole.centre, rtol=10 * FLOOR, atol=0)

    @cached_property
    def outliers(self) -> Flags:
        """The lines that the estimate sets aside, shape ``(n, n_omega)``."""
        return np.asarray(self.estimate.outliers.any(axis=(0, 1)))

    def scatter(self, omega: Real, points: Real) -> Real:
        """How far lines measured at `points` would lie from the truth, judging by the nearest measured point."""
        power = np.abs(self.without_outliers.whole.centre - self.on_lines.whole.centre) ** 2
        rms = np.sqrt(uniform_filter1d(power, _POOL).clip(0))[..., np.searchsorted(self.omega[:-1], omega)]
        in_band = (omega >= self.omega[0]) & (omega <= self.omega[-1])
        return np.asarray(rms[:, :, nearest(points, self.points)] * in_band)

    @cached_property
    def without_outliers(self) -> Samples:
        """The measured lines, with the estimate in place of those that it sets aside."""
        centre = np.where(self.outliers, self.on_lines.whole.centre, self.lines.whole.centre)
        return self.lines.replaced(centre=centre)

    @cached_property
    def unstable(self) -> Flags:
        """For each point, whether a factor plainly is not stable, unless the user's word overrules that."""
        return (self.plant.looks_unstable() | self.estimate.contradicts.any(axis=(0, 1))) & self.plant.checked

    @property
    def can_decide(self) -> bool:
        """Whether any controller could be shown to be stable on this data."""
        return len(self.omega) >= MIN_LINES and not (self.unstable | self.unseen.cut_short).any()

    @property
    def poles(self) -> Complex:
        """Roots in rad/s round which the factors change faster than the lines show."""
        fitted = [estimate.poles for estimate in self.estimates]
        return np.unique(np.concatenate([*fitted, *(pilot.roots for pilot in self.plant.pilots)]))

    def _pilots(self, omega: Real) -> Complex:
        return np.stack([pilot(omega) for pilot in self.plant.pilots], axis=1)

    @cached_property
    def inverse(self) -> Inverse | None:
        """The estimate of G⁻¹, where it may do better than that of the factors."""
        if self.plant.pilots or self.lines.outer is not None:  # The other entries would not follow the factor C.
            return None
        count = Inverse.band(self.lines, bool(self.estimate.rises.any()))
        if count < MIN_LINES or not Inverse.is_needed(self._from_entries(Inverse.probes(self.omega[:count]))):
            return None
        std = self._std[..., :count]
        systematic = self.estimate.systematic[..., :count]
        return Inverse.of(self.lines.take(np.arange(count)), std, systematic, self.dt, self._integrators)

    @property
    def estimates(self) -> list[Estimate]:
        """All that the disks rest on."""
        return [self.estimate] + ([] if self.inverse is None else [self.inverse.plant, self.inverse.common])

    def _estimated(self, omega: Real) -> Samples:
        samples = self._from_entries(omega)
        if self.inverse is not None:
            self.inverse.sharpen(samples)
        return samples

    def _from_entries(self, omega: Real) -> Samples:
        disks = self.estimate.at(omega)
        centre = disks.centre
        radii = [_on_factors(disks, part) for part in (disks.error, disks.noise, disks.reserve)]
        if self.plant.pilots:
            common = 1 / ((self._pilots(omega) * centre[0]).sum(axis=0) * self.scale[0, 0] + TINY)
            centre = centre * common
            radii = [radius * np.abs(common) for radius in radii]
        return Samples(omega, self.points, np.isin(omega, self.omega), centre, *radii).inner(self.shape)

    def at(self, omega: Real) -> Samples:
        """The disks at the ascending frequencies `omega`."""
        samples = self._estimated(omega)
        if omega[-1] <= self.omega[-1] or not self.estimate.has_gap_above:
            return samples
        rooms = np.array(self.unseen(omega))
        if isinstance(self.plant, GeneralizedPlant):
            # An entry that is exactly constant, such as that of z = u, was not measured and hides no mode.
            numerator = self.lines.whole.centre[:, : self.plant.pair.ninputs]
            may_hide = (numerator != numerator[..., :1]).any(axis=-1, keepdims=True) & self.plant.may_hide_modes
            inner = rooms
            rooms = np.array(self._unseen_outside(omega)) * may_hide
            rooms[:, -self.shape[0] :, -self.shape[1] :] = inner
        whole = samples.whole
        error, reserve = rooms
        whole.error[:, : whole.shape[1]] += error
        whole.reserve[:, : whole.shape[1]] += reserve
        return whole.inner(self.shape)

    def pilot_doubt(self, omega: Real) -> Real:
        """How far the disks can move the experiment's own loop towards −1, shape ``(n, n_omega)``.

        Poles are counted relative to that loop, so from 1 on the count may start from the wrong number.
        """
        if not self.plant.pilots:
            return np.zeros((len(self.points), len(omega)))
        radius = self._estimated(omega).stability_radius()
        return np.asarray((radius[0] * np.abs(self._pilots(omega))).sum(axis=0) * np.abs(self.scale[0, 0]))


def _stacked(frf: FrozenFRF) -> tuple[Complex, Real]:
    """A response and its std with their matrix axes first. A std that is not given is zero."""
    std = np.zeros(frf.matrices.shape) if frf.matrix_std is None else frf.matrix_std
    return np.moveaxis(frf.matrices, 0, 2), np.moveaxis(std, 0, 2)


def _on_factors(disks: Disks, radius: Real) -> Real:
    """Radii round the entries of N_G and D_G, where some were round reciprocals.

    In a single loop, a disk round the reciprocal of one factor is the same share of the other. In a matrix it
    becomes the disk that holds all that the reciprocal allows, which is huge if that may vanish.
    """
    if disks.centre.shape[:2] != (1, 2) or not disks.inverted.any():
        return disks.plain_in_matrix(radius)
    size = np.abs(disks.centre)
    return np.asarray(radius * ~disks.inverted + (radius * disks.inverted * size)[:, ::-1] * size)


def feedthrough(plant: AnyPlant) -> Real:
    """D_G(∞) at each point: its mean round the unit circle, or its value at the top of the band."""
    omega = plant.omega
    values = np.moveaxis(plant.denominator.matrices, 0, 2)
    if plant.dt:
        edges = np.concatenate([[0], (omega[1:] + omega[:-1]) / 2, [nyquist(plant.dt)]])
        end = values.real @ np.diff(edges) / edges[-1]
    else:
        end = values.real[..., omega >= TOP * omega[-1]].mean(axis=-1)
    largest = stacks.identity(len(end), end) * np.abs(values).max(axis=(1, 3))
    return np.where(stacks.determinant(end) == 0, largest, end)[..., None]
