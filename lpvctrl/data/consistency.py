"""Signs in a response that it does not belong to a stable system."""

import numpy as np

from lpvctrl.common.checks import Complex, Flags, Real

#: Share of a response that must be non-causal, beyond all numerical error, to call it unstable.
_PLAINLY = 0.05

#: What to tell someone who knows better than `looks_unstable`.
OVERRULE = (
    "Bias or distortion in the measurement can look the same: if you know that what you measured is stable, pass "
    "check=False to from_stable or from_closed_loop."
)


def looks_unstable(omega: Real, response: Complex, dt: float) -> Flags:
    """For each row, whether it plainly has poles in the unstable region.

    By Cauchy's theorem a stable response, times a stable band-pass window, integrates to zero along the
    frequency axis; an unstable pole leaves its residue. The test needs no phase unwrapping and averages
    noise. What the band's ends and the grid's coarseness could contribute is subtracted first.
    """
    keep = (omega > 0) & (omega * dt < 0.9999 * np.pi)
    if keep.sum() < 8:
        return np.zeros(len(response), dtype=bool)
    nu = np.tan(omega[keep] * dt / 2) if dt else omega[keep]
    values, x = response[:, keep], np.log(nu)
    centres = np.arange(x[0], x[-1], 0.7)
    ratio = 1j * nu / np.exp(centres)[:, None]
    window = 1j * (ratio / (1 + ratio) ** 2) ** 2
    weights = window * np.gradient(x)
    residue = np.abs((values @ weights.T).real)
    total = np.abs(values) @ np.abs(weights).T
    roughness = np.abs(np.diff(values, 2)) @ np.abs(weights[:, 1:-1]).T
    roughness += np.abs(values[:, 1:-1]) @ (np.abs(np.diff(window, 2)) * np.gradient(x)[1:-1]).T
    tails = np.abs(values[:, [0, -1]]) @ np.abs(window[:, [0, -1]]).T
    for i in np.flatnonzero(np.diff(x) > 0.7):  # a gap so wide that a window's peak can fall into it
        peak = 1 / (2 * np.cosh(np.clip(centres, x[i], x[i + 1]) - centres)) ** 2
        tails += np.abs(values[:, i : i + 2]).max(axis=1, keepdims=True) * peak * (x[i + 1] - x[i])
    return np.asarray((residue - roughness / 2 - 2 * tails > _PLAINLY * total).any(axis=1))


def looks_integrating(omega: Real, response: Complex) -> Flags:
    """For each row, whether its gain still rises like 1/ω or faster at the lowest lines."""
    lines, gain = omega[omega > 0], np.abs(response[:, omega > 0])
    if omega[0] == 0 or len(lines) < 3:
        return np.zeros(len(response), dtype=bool)
    count = max(3, int(np.searchsorted(lines, 2 * lines[0])))
    slope = np.polyfit(np.log(lines[:count]), np.log(np.maximum(gain[:, :count], 1e-300)).T, 1)[0]
    return np.asarray(slope < -0.85)
