"""Classical margins of a stable loop."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.loop import Loop
from lpvctrl.common.checks import Complex, Flags, Real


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


def margins(loop: Loop, stable: Flags) -> Margins:
    """The margins of the nominal loop at each point."""
    n_g, d_g = loop.samples.centre
    table = np.full((len(stable), 6), np.nan)
    for i in np.flatnonzero(stable):
        table[i] = _one_loop(loop.omega, n_g[i] * loop.n_k[i], d_g[i] * loop.d_k[i], loop.feedback.dt)
    return Margins(*table.T)


def _crossings(values: Real, omega: Real, curve: Complex) -> tuple[Real, Complex]:
    """The frequency and the `curve` wherever `values` changes sign."""
    i = np.flatnonzero((values[:-1] < 0) != (values[1:] < 0))
    t = values[i] / (values[i] - values[i + 1])
    between = curve[i] * (curve[i + 1] / curve[i]) ** t
    return omega[i] * (omega[i + 1] / omega[i]) ** t, between


def _one_loop(omega: Real, numerator: Complex, denominator: Complex, dt: float) -> list[float]:
    modulus = float(1 / np.abs(denominator / (numerator + denominator)).max())
    keep = (numerator != 0) & (denominator != 0)
    if keep.sum() < 2:
        return [np.inf, 0.0, np.inf, modulus, np.inf, np.nan]
    omega, gain = omega[keep], numerator[keep] / denominator[keep]
    _, on_axis = _crossings(np.sin(np.angle(gain)), omega, gain)
    ends = gain[[0, -1]][np.abs(gain[[0, -1]].imag) < 0.05 * np.abs(gain[[0, -1]])]
    factors = 1 / np.abs([value for value in (*on_axis, *ends) if value.real < 0])
    # Beyond a million either way, a crossing is only the grid's stand-in for zero or infinite gain.
    factors = factors[(factors > 1e-6) & (factors < 1e6)]
    frequencies, on_circle = _crossings(np.log(np.abs(gain)), omega, gain)
    lag = np.angle(-on_circle)
    delay = float((lag % (2 * np.pi) / frequencies).min(initial=np.inf))
    return [
        factors[factors > 1].min(initial=np.inf),
        factors[factors < 1].max(initial=0.0),
        float(np.degrees(np.abs(lag).min(initial=np.inf))),
        modulus,
        0.0 if not dt and abs(gain[-1]) >= 1 else delay,
        frequencies[np.argmin(np.abs(lag))] if lag.size else np.nan,
    ]
