"""Signs in a response that it does not belong to a stable system."""

import numpy as np

from lpvctrl.common.checks import TINIEST, Complex, Flags, Real
from lpvctrl.common.scaling import MINOR, shares

#: Share of a response that must be non-causal, beyond all numerical error, to call it unstable.
_PLAINLY = 0.05

#: An entry is more than noise if its phase steps between so many lines agree to this degree. Noise passes less
#: than once in 10,000 times.
_STEPS = 10
_COHERENT = 0.9

#: What to tell someone who knows better than `looks_unstable`.
OVERRULE = (
    "Bias or distortion in the measurement can look the same: if you know that what you measured is stable, pass "
    "check=False. It is an argument of CoprimeFactorPair.from_stable and from_closed_loop."
)

#: The test for unstable poles needs so many lines. It leaves out those above this share of the Nyquist frequency,
#: which the bilinear map sends to infinity.
_FEWEST_LINES = 8
_TOP = 0.9999

#: The windows of that test lie an octave apart in log frequency, which is under half the width of one.
_SPACING = 0.7

#: A gain that falls more steeply than this, in decades a decade, is that of an integrator under some noise.
_INTEGRATING = -0.85


def looks_unstable(omega: Real, response: Complex, dt: float, std: Real | None = None) -> Flags:
    """For each point, whether `response`, of shape ``(n, n_omega)`` or 4-D, plainly has unstable poles.

    By Cauchy's theorem a stable response, times a stable band-pass window, integrates to zero along the
    frequency axis; an unstable pole leaves its residue. The test needs no phase unwrapping and averages
    noise. What the band's ends, the grid's coarseness and the stated `std` could contribute is subtracted first.
    """
    keep = (omega > 0) & (omega * dt < _TOP * np.pi)
    if keep.sum() < _FEWEST_LINES:
        return np.zeros(len(response), dtype=bool)
    # The bilinear map turns a discrete response into a continuous one.
    frequency = np.tan(omega[keep] * dt / 2) if dt else omega[keep]
    values = response.reshape(-1, len(omega))[:, keep]
    x = np.log(frequency)
    centres = np.arange(x[0], x[-1], _SPACING)
    s = 1j * frequency / np.exp(centres)[:, None]
    windows = 1j * (s / (1 + s) ** 2) ** 2
    weights = windows * np.gradient(x)
    residue = np.abs((values @ weights.T).real)
    total = np.abs(values) @ np.abs(weights).T

    # The error of the sum follows the second differences of the response and of the window.
    roughness = np.abs(np.diff(values, 2)) @ np.abs(weights[:, 1:-1]).T
    roughness += np.abs(values[:, 1:-1]) @ (np.abs(np.diff(windows, 2)) * np.gradient(x)[1:-1]).T
    errors = roughness / 2
    if std is not None:  # Smoothed lines are not rough, but their errors add up all the more.
        errors = np.maximum(errors, std.reshape(-1, len(omega))[:, keep] @ np.abs(weights).T)

    # The sum misses what lies beyond the band, and in any gap so wide that a window's peak can fall into it.
    unseen = np.abs(values[:, [0, -1]]) @ np.abs(windows[:, [0, -1]]).T
    for i in np.flatnonzero(np.diff(x) > _SPACING):
        peak = 1 / (2 * np.cosh(np.clip(centres, x[i], x[i + 1]) - centres)) ** 2
        unseen += np.abs(values[:, i : i + 2]).max(axis=1, keepdims=True) * peak * (x[i + 1] - x[i])

    # A minor entry of a matrix is judged against the size of the others.
    if response[0].size > len(omega):
        sizes = np.moveaxis(total.reshape(*response.shape[:-1], -1), -1, 1)
        share = np.moveaxis(shares(sizes), 1, -1).reshape(total.shape)
        total = total * MINOR / np.clip(share, 1e-100, MINOR)
    plain = residue - errors - 2 * unseen > _PLAINLY * total
    return np.asarray(plain.reshape(len(response), -1).any(axis=1))


def looks_integrating(omega: Real, matrices: Complex) -> Flags:
    """For each point, whether the gain of an entry still rises like 1/ω or faster at the lowest lines."""
    if omega[0] == 0 or len(omega) < 3:
        return np.zeros(len(matrices), dtype=bool)
    count = max(3, int(np.searchsorted(omega, 2 * omega[0])))
    gain = np.abs(matrices.reshape(-1, len(omega))[:, :count])
    slope = np.polyfit(np.log(omega[:count]), np.log(np.maximum(gain, TINIEST)).T, 1)[0]
    is_steep = (slope < _INTEGRATING).reshape(matrices.shape[:-1])
    return np.asarray((is_steep & telling(omega, matrices)).any(axis=(1, 2)))


def telling(omega: Real, matrices: Complex) -> Flags:
    """Which entries, shape ``(n, n_y, n_u)``, are neither minor nor noise at the lowest lines; a lone one is."""
    if matrices.shape[1:3] == (1, 1):
        return np.ones(matrices.shape[:-1], dtype=bool)
    low = matrices[..., omega > 0][..., : _STEPS + 1]
    is_coherent = np.cos(np.diff(np.angle(low))).mean(axis=-1) > _COHERENT
    is_major = shares(np.abs(low[..., :3]).mean(axis=-1)) > MINOR
    return np.asarray(is_coherent & is_major)
