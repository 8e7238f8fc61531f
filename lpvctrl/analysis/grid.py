"""Frequency grids that resolve the plant, the controller and the weights, from end to end of the axis."""

import numpy as np

from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.common.checks import Complex, Real, nyquist
from lpvctrl.specs.channels import PerformanceChannel

#: How far, as a factor, a grid reaches past the slowest and the fastest known dynamics.
REACH = 1e3

#: The largest relative change of the plant between neighbouring frequencies, unless that takes more parts of
#: one interval than this.
_PLANT_STEP, _MOST_PARTS = 0.15, 8

#: A grid reaches this many times below the plant's slowest pole, even where rounding stops the skeleton.
_BELOW_A_POLE = 100.0

#: Where a narrow resonance is sampled, in half-widths from its centre: at equal steps of its phase.
_ROUND_A_POLE = np.tan(np.linspace(-1.45, 1.45, 19))


def off_zero(omega: Real) -> Real:
    """The grid with a line at zero moved just beside it, where a weight's pole and an integrator cancel."""
    return np.where(omega > 0, omega, omega[omega > 0].min(initial=np.inf) / 2) if omega[0] == 0 else omega


def subdivide(omega: Real, parts: Real) -> Real:
    """The new frequencies that cut each interval into `parts`, rounded up, of equal ratio."""
    added = np.maximum(np.ceil(parts).astype(int) - 1, 0)
    interval = np.repeat(np.arange(len(added)), added)
    rank = np.arange(len(interval)) - np.repeat(np.cumsum(added) - added, added) + 1
    low, high = omega[interval], omega[interval + 1]
    share = rank / (added[interval] + 1)
    return np.where(low > 0, low * (high / np.where(low > 0, low, 1)) ** share, high * share)


def skeleton(low: float, high: float, poles: Complex, dt: float, start: Real | None = None) -> Real:
    """Frequencies, those of `start` among them, on which filters with these poles (rad/s) change little.

    It ends at Nyquist or far above `high`, and begins far below `low`. Zero itself is left out, where an
    integrator and its weight would give 0/0; in discrete time rounding limits how close it can get.
    """
    sizes = np.abs(poles)
    sizes = sizes[sizes > 1e-7 * (1 / dt if dt else low)]
    bottom = sizes.min(initial=low) / REACH
    if dt:
        bottom = min(max(bottom, 1e-6 / dt), low / 10)
    top = nyquist(dt) if dt else sizes.max(initial=high) * REACH
    omega = np.union1d([bottom, top], [] if start is None else start[start > 0])
    ratio = np.diff(np.log(omega))
    omega = np.union1d(omega, subdivide(omega, ratio / 0.4))
    damping = np.maximum(np.abs(poles.real), 1e-4 * np.abs(poles) + bottom)
    for _ in range(4):
        turn = np.zeros(len(omega) - 1)
        for centre, width in zip(poles.imag, damping, strict=True):
            turn += np.diff(np.arctan((omega - centre) / width))
        turn += np.diff(omega) * dt * max(len(poles) / 2, 2)
        busy = (omega[1:] > low / 3) & (omega[:-1] < high * 3)
        new = subdivide(omega, np.maximum(np.minimum(turn / 0.1, 8), busy * np.diff(np.log(omega)) / 0.1))
        if not new.size:
            break
        omega = np.union1d(omega, new)
    return omega


def far_probes(omega: Real, dt: float) -> dict[str, Real]:
    """For each open end of a grid, two frequencies far beyond it, a decade apart and the farther one last."""
    probes = {"zero": max(omega[0] * 1e-5, 1e-12 / dt if dt else 0.0) * np.array([10.0, 1.0])}
    return probes if dt else probes | {"infinite": omega[-1] * np.array([1e2, 1e3])}


def keeps_growing(values: Real, level: float) -> bool:
    """Whether any row of `values` at two `far_probes` is above `level` and still rising."""
    return bool(np.any((values[..., 1] > 3 * values[..., 0]) & (values[..., 1] > level)))


def dense_grid(envelope: Envelope, poles: Complex, channels: dict[str, PerformanceChannel]) -> Real:
    """The measured lines, and what else it takes to follow the plant, these poles and the weights."""
    lines, centre = envelope.omega, envelope.on_lines
    steps = centre.steps().max(axis=0, initial=0.0)
    sharp = envelope.poles[envelope.poles.imag > 0]
    known = [lines, subdivide(lines, np.minimum(steps / _PLANT_STEP, _MOST_PARTS))]
    known.append(
        (sharp.imag[:, None] + np.abs(sharp.real[:, None]) * _ROUND_A_POLE).clip(lines[0], lines[-1]).ravel()
    )
    slow = envelope.estimate.poles[envelope.estimate.poles.imag == 0]
    known.append(np.abs(slow) / _BELOW_A_POLE)  # or a closed-loop pole beside it would go unseen
    poles = np.concatenate([poles, envelope.poles[envelope.poles.imag == 0]])
    for weight in (weight for channel in channels.values() for weight in channel.weights):
        weight_poles, edges = weight.features(envelope.points, envelope.dt)
        poles = np.concatenate([poles, weight_poles])
        known.append(edges[edges < nyquist(envelope.dt)])
    omega = skeleton(lines[lines > 0][0], lines[-1], poles, envelope.dt, np.concatenate(known))
    return np.union1d(omega, lines)
