"""Classical margins of a stable loop."""

from dataclasses import astuple, dataclass, fields
from typing import final

import numpy as np

from lpvctrl.analysis.loop import Loop
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Flags, Real
from lpvctrl.specs.blocks import FORMS

#: The sweeps that scale a matrix for the bound on its structured singular value.
_SWEEPS = 12

#: An end of the Nyquist curve lies on the real axis if its imaginary part is under this share of it.
_REAL = 0.05

#: Beyond this factor either way, a crossing is only the grid's stand-in for zero or infinite gain.
_UNLIMITED = 1e6


@final
@dataclass(frozen=True, eq=False)
class Margins:
    """Distances to instability, each of shape ``(n,)``; NaN where the loop is not known to be stable.

    Attributes
    ----------
    gain : ndarray
        The factor, above 1, by which the gain may rise; infinite if there is no limit.
    gain_reduction : ndarray
        The factor, below 1, to which the gain may fall; 0 if there is no limit.
    phase : ndarray
        The smallest lag or lead, in degrees, that makes the loop unstable.
    modulus : ndarray
        The distance from the Nyquist curve to −1, which is 1 / max |S|.
    delay : ndarray
        The smallest extra delay, in seconds, that makes the loop unstable.
    crossover : ndarray
        The frequency in rad/s at which the phase margin is taken; NaN if the gain never passes 1.
    """

    gain: Real
    gain_reduction: Real
    phase: Real
    modulus: Real
    delay: Real
    crossover: Real


@final
@dataclass(frozen=True, eq=False)
class DiskMargins:
    """How far gain and phase may change in all loops at once; shapes ``(n,)``, NaN unless known to be stable.

    The loop stays stable if each signal is multiplied by its own (1 + δ/2)/(1 − δ/2), with a complex δ smaller
    than the margin. For three signals or more the true margin may be somewhat larger.

    Attributes
    ----------
    inputs, outputs : ndarray
        The margin for all of the plant's inputs, and for all of its outputs.
    """

    inputs: Real
    outputs: Real

    @property
    def gain(self) -> Real:
        """The factor by which every gain may rise or fall, at the inputs or at the outputs."""
        size = np.minimum(self.inputs, self.outputs)
        return np.divide(2 + size, 2 - size, out=np.full(size.shape, np.inf), where=~(size >= 2))

    @property
    def phase(self) -> Real:
        """The degrees by which every phase may change in place of that."""
        return np.degrees(2 * np.arctan(np.minimum(self.inputs, self.outputs) / 2))


def disk_margins(loop: Loop, stable: Flags) -> DiskMargins:
    """The disk margins at the inputs and at the outputs."""
    found = []
    for name in ("S_in", "S"):
        peak = inverse_disk_margin(loop.block(FORMS[name])).max(axis=1)
        found.append(np.where(stable, 1 / (peak + TINY), np.nan))
    return DiskMargins(*found)


def inverse_disk_margin(sensitivity: Complex) -> Real:
    """μ(S − I/2) at each frequency, bounded by the norm after Osborne's diagonal scaling."""
    identity = stacks.identity(len(sensitivity), sensitivity)
    values = sensitivity - identity / 2
    coupling = stacks.squared(values) * (1 - identity)
    scale = np.ones(values.shape[1:])
    for _ in range(_SWEEPS):
        for i in range(len(values)):
            column = (coupling[:, i] * scale).sum(axis=0)
            row = (coupling[i] / scale).sum(axis=0)
            scale[i] = np.sqrt((column + TINY) / (row + TINY))
    return stacks.norm(values * np.sqrt(scale[:, None] / scale))


def loop_at_a_time(loop: Loop, stable: Flags, *, at_output: bool) -> Margins:
    """The margins at each point and signal. With the others closed, loop i has the gain T_ii / S_ii."""
    # The forms for a single loop keep their digits where S or T is tiny.
    if loop.shape == (1, 1):
        t, s = (loop.plant[0] * loop.controller[:, 0])[:, None]
    else:
        names = ("T", "S") if at_output else ("T_in", "S_in")
        t, s = (np.einsum("ii...->i...", loop.block(FORMS[name])) for name in names)
    table = np.full((len(stable), len(s), len(fields(Margins))), np.nan)
    for row in np.flatnonzero(stable):
        for signal in range(len(s)):
            table[row, signal] = _one_loop(loop.omega, t[signal, row], s[signal, row], loop.feedback.dt)
    return Margins(*np.moveaxis(table, -1, 0))


def worst(*margins: Margins) -> Margins:
    """The least of each margin over all signals, and the crossover of the loop with the least phase margin."""
    joined = Margins(*np.concatenate([astuple(each) for each in margins], axis=2))
    return Margins(
        gain=joined.gain.min(axis=1),
        gain_reduction=joined.gain_reduction.max(axis=1),
        phase=joined.phase.min(axis=1),
        modulus=joined.modulus.min(axis=1),
        delay=joined.delay.min(axis=1),
        crossover=joined.crossover[np.arange(len(joined.phase)), joined.phase.argmin(axis=1)],
    )


def _crossings(values: Real, omega: Real, curve: Complex) -> tuple[Real, Complex]:
    """The frequency and the `curve` wherever `values` changes sign."""
    i = np.flatnonzero((values[:-1] < 0) != (values[1:] < 0))
    t = values[i] / (values[i] - values[i + 1])
    between = curve[i] * (curve[i + 1] / curve[i]) ** t
    return omega[i] * (omega[i + 1] / omega[i]) ** t, between


def _one_loop(omega: Real, numerator: Complex, denominator: Complex, dt: float) -> list[float]:
    """The fields of `Margins` for the loop gain `numerator` / `denominator`."""
    modulus = float(1 / np.abs(denominator / (numerator + denominator)).max())
    keep = (numerator != 0) & (denominator != 0)
    if keep.sum() < 2:
        return [np.inf, 0.0, np.inf, modulus, np.inf, np.nan]
    omega = omega[keep]
    gain = numerator[keep] / denominator[keep]
    _, on_axis = _crossings(np.sin(np.angle(gain)), omega, gain)
    ends = gain[[0, -1]]
    on_axis = np.append(on_axis, ends[np.abs(ends.imag) < _REAL * np.abs(ends)])
    factors = 1 / np.abs(on_axis[on_axis.real < 0])
    factors = factors[(factors > 1 / _UNLIMITED) & (factors < _UNLIMITED)]
    frequencies, on_circle = _crossings(np.log(np.abs(gain)), omega, gain)
    lag = np.angle(-on_circle)
    delay = float((lag % (2 * np.pi) / frequencies).min(initial=np.inf))
    if abs(gain[-1]) >= 1:  # A loop that never rolls off bears no delay, or less than one sample.
        delay = min(delay, dt)
    return [
        factors[factors > 1].min(initial=np.inf),
        factors[factors < 1].max(initial=0.0),
        float(np.degrees(np.abs(lag).min(initial=np.inf))),
        modulus,
        delay,
        frequencies[np.argmin(np.abs(lag))] if lag.size else np.nan,
    ]
