"""From time records to their spectra, on the lines that the experiments excite."""

from collections.abc import Sequence

import numpy as np

from lpvctrl.common.checks import Flags, Real, flag, positive_number, whole_number
from lpvctrl.data.experiments.periods import Periods
from lpvctrl.data.experiments.records import EXCITATION, OUTPUT, Experiments
from lpvctrl.data.experiments.regression import Spectra, own_shares
from lpvctrl.data.experiments.segments import Segments, segment_length
from lpvctrl.data.experiments.swapped import swapped_steps, warn_of_swapped_spectra
from lpvctrl.data.experiments.transients import Transients, looks_transient, transient_lines
from lpvctrl.errors import DataError, warn

#: Dropping lines is worth a warning if less than this share is left.
_MOST = 0.8

#: Inputs that are not periodic are suspect if less than this share of their power is their own: it may be noise.
_ALIKE = 0.05


def excited_spectra(
    found: list[Experiments],
    dt: float,
    period: int | None,
    skip: int,
    segment: int | None,
    threshold: float,
    transient: bool,
) -> tuple[Real, list[Spectra]]:
    """The lines in rad/s that are excited at every point, and each point's spectra on them."""
    if positive_number(threshold, "threshold") >= 1:
        raise DataError(f"threshold is a share of the strongest line, below 1; got {threshold!r}.")
    length, spectra = _spectra(found, period, skip, segment, flag(transient, "transient"))
    excited = np.array([_excited(each, threshold) for each in spectra])
    keep = np.asarray(excited.all(axis=0))
    if not keep.any():
        raise DataError(
            "No frequency line is excited above the noise in every record. Use the same excitation at all "
            "points, or estimate them one by one and join the results."
        )
    if keep.sum() < _MOST * excited.sum(axis=1).max():
        warn(
            f"The records excite different lines. Only the {keep.sum()} that all share were kept, of up to "
            f"{excited.sum(axis=1).max()}."
        )
    bins = spectra[0].bins[keep]
    if isinstance(spectra[0], Segments) and len(bins) < _MOST * (bins[-1] - bins[0] + 1):
        warn(
            "The spectrum of the excitation has gaps, so lines beside them show their neighbours' response. "
            "If the excitation is periodic, pass period=; otherwise use a shorter segment."
        )
    omega = 2 * np.pi * bins / (length * dt)
    spectra = [each.on_lines(keep) for each in spectra]
    for each in spectra:
        warn_of_swapped_spectra(each)
    return omega, spectra


def _spectra(
    found: list[Experiments], period: int | None, skip: int, segment: int | None, transient: bool
) -> tuple[int, Sequence[Spectra]]:
    """The samples in a block, and the spectra at each point by the method that the arguments choose."""
    given = {"period": period is not None, "segment": segment is not None, "transient": transient}
    chosen = [name for name in given if given[name]]
    if len(chosen) > 1:
        raise DataError(
            f"Got both {chosen[0]} and {chosen[1]}. Give period= for a periodic excitation, transient=True for "
            "steps or pulses, and else segment=."
        )
    if transient:
        if problem := swapped_steps(found):
            raise DataError(problem)
        length, bins = transient_lines(found)
        return length, [Transients.of(each, length, bins) for each in found]
    if period is not None:
        length = whole_number(period, "period (in samples)", 3)
        return length, [Periods.of(each, length, whole_number(skip, "skip")) for each in found]
    if problem := swapped_steps([each for each in found if looks_transient(each, OUTPUT)]):
        warn(problem)
    if stepped := next(filter(looks_transient, found), None):
        problem = (
            f"The record at {stepped.where} looks like a step or pulse test. Cut into segments, it gives lines "
            "that can be wrong by orders of magnitude. Pass transient=True if it starts at rest, or period= if it "
            "repeats."
        )
        if segment is None:
            raise DataError(f"{problem} To use segments all the same, give segment=.")
        warn(problem)
    length = segment_length(segment, found)
    return length, [Segments.of(each, length) for each in found]


def _excited(spectra: Spectra, threshold: float) -> Flags:
    """The lines on which every channel of the excitation has enough power that the others do not explain."""
    steady = spectra.steady(spectra.signals[EXCITATION])
    _, channels, count = steady.shape
    power = (np.abs(steady) ** 2).mean(axis=2)
    least = spectra.least_power(threshold)
    own = own_shares(steady)
    driven = power > least
    apart = (own * power > least).all(axis=1)
    if channels == 1 or not driven.any():
        return np.asarray(apart)
    windowed = isinstance(spectra, Segments)
    if 2 * apart.sum() <= driven.all(axis=1).sum() or (windowed and count <= channels):
        raise DataError(
            f"The {len(spectra.counts)} experiment(s) at {spectra.where} do not tell the {channels} inputs apart. "
            + spectra.advice.format(inputs=channels)
        )
    if apart.sum() < _MOST * driven.any(axis=1).sum():
        warn(
            f"The experiments at {spectra.where} tell the inputs apart on only {apart.sum()} of the "
            f"{driven.any(axis=1).sum()} excited lines. The others were dropped. "
            "Drive all inputs on the same lines."
        )
    if windowed and np.median(own[apart].min(axis=1)) < _ALIKE * (1 - (channels - 1) / count):
        warn(
            f"The experiments at {spectra.where} barely tell the inputs apart. If what differs between them is "
            "noise of the measurement, the estimate is wrong. Drive each input with noise of its own."
        )
    return np.asarray(apart)
