"""What the plots show of a trial, as plain arrays."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.classical.steps import step_response
from lpvctrl.analysis.envelope.samples import spaced
from lpvctrl.common.checks import TINY, Complex, Flags, Index, Real
from lpvctrl.shaping.bench import Trial
from lpvctrl.specs.blocks import FORMS

#: The number of instants in a step response.
_INSTANTS = 200

#: From one frequency of a step's integral to the next, T changes by no more than about this much.
_CHANGE_OF_T = 0.02

#: From one of those frequencies to the next is no further than about this share.
_CHANGE_OF_FREQUENCY = 0.1

#: A stretch of lines ends where the estimate of the loop has changed by about this share.
_CHANGE_OF_LOOP = 0.1


@final
@dataclass(frozen=True, eq=False)
class Curve:
    """The loop gain GK and the sensitivity S of one operating point, at the frequencies `omega`."""

    omega: Real
    loop_gain: Complex
    sensitivity: Complex

    @property
    def phase(self) -> Real:
        """The phase of the loop gain from −360° to 0°, with a gap of NaN wherever it wraps round."""
        degrees = np.degrees(np.angle(-self.loop_gain)) - 180
        degrees[1:][np.abs(np.diff(degrees)) > 180] = np.nan
        return np.asarray(degrees)


def curves(trial: Trial, resolution: float) -> list[Curve]:
    """The lines as measured. Where the loop moves fast between two of them, the estimate fills in.

    A plot cannot tell lines apart whose frequencies differ by less than the share `resolution`. Of each such
    stretch only the highest and lowest |GK| and the highest |S| are kept, so no peak is lost.
    """
    loop = trial.loop
    inside = trial.in_band
    omega = loop.omega[inside]
    plant = loop.plant[0].copy()
    plant[..., loop.samples.measured] = trial.bench.envelope.lines.centre[0]
    numerators, denominators = (plant * loop.controller[:, 0])[..., inside]
    gains = numerators / (denominators + TINY)
    sensitivities = denominators / (numerators + denominators + TINY)
    changes = loop.steps[:, inside[:-1] & inside[1:]] / _CHANGE_OF_LOOP
    found = []
    for gain, sensitivity, change in zip(gains, sensitivities, changes, strict=True):
        starts = np.flatnonzero(spaced(np.maximum(change, np.diff(np.log(omega)) / resolution)))
        size = np.abs(gain)
        kept = _highest(size, starts) | _highest(-size, starts) | _highest(np.abs(sensitivity), starts)
        found.append(Curve(omega[kept], gain[kept], sensitivity[kept]))
    return found


def _highest(values: Real, starts: Index) -> Flags:
    """Which of the `values` are the highest of their stretch. Each stretch begins at one of the `starts`."""
    lengths = np.diff(starts, append=len(values))
    return np.asarray(values == np.repeat(np.maximum.reduceat(values, starts), lengths))


def step_responses(trial: Trial, duration: float) -> tuple[Real, Real]:
    """The instants, and the output after a unit step in the reference at each point.

    A row is NaN unless its loop is shown stable. For an unstable loop the integral over frequency would give a
    tidy curve that is false.
    """
    dt = trial.draft.dt
    time = np.linspace(0, duration, _INSTANTS)
    if dt:
        time = dt * np.unique(np.ceil(time / dt))
    omega = trial.loop.omega
    stable = trial.analysis.stable
    responses = trial.loop.block(FORMS["T"])[0, 0, stable]
    changes = np.abs(np.diff(responses)).max(axis=0, initial=0.0) / _CHANGE_OF_T
    kept = spaced(np.maximum(changes, np.diff(np.log(omega)) / _CHANGE_OF_FREQUENCY))
    outputs = np.full((len(stable), len(time)), np.nan)
    outputs[stable] = step_response(omega[kept], responses[:, kept], dt, time)
    return time, outputs
