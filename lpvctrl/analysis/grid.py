"""Frequency grids that resolve the plant, the controller and the weights, from end to end of the axis."""

import math

import numpy as np

from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.common.checks import Complex, Flags, Real, nyquist
from lpvctrl.specs.channels import PerformanceChannel

#: How far, as a factor, a grid reaches past the slowest and the fastest known dynamics.
REACH = 1e3

#: The largest relative change of the plant between neighbouring frequencies, unless that takes more parts of
#: one interval than this.
_PLANT_STEP = 0.15
_MOST_PARTS = 8

#: A grid reaches this many times below the plant's slowest pole, even where rounding stops the skeleton.
_BELOW_A_POLE = 100.0

#: In `skeleton`: the largest step in log frequency anywhere, and within this factor of the band; the most radians
#: that the filters turn in one step; and how often steps are cut, into at most `_MOST_PARTS`, to reach that.
_FAR_STEP = 0.4
_NEAR_STEP = 0.1
_NEAR = 3.0
_TURN = 0.1
_PASSES = 4

#: A pole under this share of the sample rate or of the lowest line is an integrator, and one has at least this
#: damping. In discrete time rounding blurs what lies below this many radians a sample.
_INTEGRATOR = 1e-7
_LEAST_DAMPING = 1e-4
_BLURRED = 1e-6

#: A pole with less damping than this lies on the stability boundary, but for rounding.
_UNDAMPED = 1e-7

#: In `frequencies_for`: the most radians by which one pole may turn the response from one frequency to the next.
_MOST_TURN = 0.3

#: Where a narrow resonance is sampled, in half-widths from its centre: at equal steps of its phase.
_ROUND_A_POLE = np.tan(np.linspace(-1.45, 1.45, 19))

#: The same for an integral, out to the far flanks. The trapezoidal rule is then within 0.1 % of the norm.
_FLANK = np.sinh(np.arange(-190, 191) * 0.1)


def off_zero(omega: Real) -> Real:
    """The grid with a line at zero moved just beside it, where a weight's pole and an integrator cancel."""
    return np.where(omega > 0, omega, omega[omega > 0].min(initial=np.inf) / 2) if omega[0] == 0 else omega


def subdivide(omega: Real, parts: Real) -> Real:
    """The new frequencies that cut each interval into `parts`, rounded up, of equal ratio."""
    added = np.maximum(np.ceil(parts).astype(int) - 1, 0)
    interval = np.repeat(np.arange(len(added)), added)
    rank = np.arange(len(interval)) - np.repeat(np.cumsum(added) - added, added) + 1
    low = omega[interval]
    high = omega[interval + 1]
    share = rank / (added[interval] + 1)
    return np.where(low > 0, low * (high / np.where(low > 0, low, 1)) ** share, high * share)


def skeleton(low: float, high: float, poles: Complex, dt: float, start: Real | None = None) -> Real:
    """Frequencies, those of `start` among them, on which filters with these poles (rad/s) change little.

    It ends at Nyquist or far above `high`, and begins far below `low`. Zero itself is left out, where an
    integrator and its weight would give 0/0; in discrete time rounding limits how close it can get.
    """
    sizes = np.abs(poles)
    sizes = sizes[sizes > _INTEGRATOR * (1 / dt if dt else low)]
    bottom = sizes.min(initial=low) / REACH
    if dt:
        bottom = min(max(bottom, _BLURRED / dt), low / 10)
    top = nyquist(dt) if dt else sizes.max(initial=high) * REACH
    omega = np.union1d([bottom, top], [] if start is None else start[start > 0])
    ratio = np.diff(np.log(omega))
    omega = np.union1d(omega, subdivide(omega, ratio / _FAR_STEP))
    damping = np.maximum(np.abs(poles.real), _LEAST_DAMPING * np.abs(poles) + bottom)
    for _ in range(_PASSES):
        turn = np.zeros(len(omega) - 1)
        for centre, width in zip(poles.imag, damping, strict=True):
            turn += np.diff(np.arctan((omega - centre) / width))
        turn += np.diff(omega) * dt * max(len(poles) / 2, 2)
        busy = (omega[1:] > low / _NEAR) & (omega[:-1] < high * _NEAR)
        parts = np.maximum(np.minimum(turn / _TURN, _MOST_PARTS), busy * np.diff(np.log(omega)) / _NEAR_STEP)
        new = subdivide(omega, parts)
        if not new.size:
            break
        omega = np.union1d(omega, new)
    # The slope of D is taken over each outermost interval, which two nearly equal frequencies would spoil.
    narrow = np.diff(np.log(omega))[[0, -1]] < [_NEAR_STEP, 0.0 if dt else _NEAR_STEP]
    return np.union1d(omega, (omega[[0, -1]] * np.exp([-_FAR_STEP, _FAR_STEP]))[narrow])


def frequencies_for(poles: Complex, omega: Real, dt: float) -> Real:
    """The frequencies that the grid `omega` lacks to follow each of the `poles` (rad/s), however narrow."""
    poles = poles[poles.imag >= 0]
    grid = omega[omega > 0]
    if not poles.size:
        return grid[:0]
    # The grid must reach well past the poles, since the count of encirclements takes D to be level at its ends.
    lowest = np.abs(poles).min() / math.sqrt(REACH)
    highest = min(np.abs(poles).max() * math.sqrt(REACH), nyquist(dt))
    below = grid[0] / 1.5 ** np.arange(1, math.log(grid[0] / lowest, 1.5))
    above = grid[-1] * 1.5 ** np.arange(1, math.log(highest / grid[-1], 1.5))
    grid = np.concatenate([below[::-1], grid, above])
    angles = np.arange(-math.pi / 2, math.pi / 2, _MOST_TURN / 2)[1:]
    for pole in poles[poles.imag > 0]:
        width = abs(pole.real)
        coarse = np.diff(np.arctan((grid - pole.imag) / width)) > _MOST_TURN
        if coarse.any():
            wanted = pole.imag + width * np.tan(angles)
            wanted = wanted[(wanted > grid[0]) & (wanted < grid[-1])]
            grid = np.union1d(grid, wanted[coarse[np.searchsorted(grid, wanted) - 1]])
    return np.setdiff1d(grid, omega)


def too_narrow(poles: Complex) -> Complex:
    """The resonances among the `poles` (rad/s) that a `skeleton` does not follow."""
    return poles[np.abs(poles.real) < _LEAST_DAMPING * np.abs(poles.imag)]


def is_undamped(poles: Complex) -> Flags:
    """Which of the `poles` (rad/s) oscillate for ever."""
    return (poles.imag != 0) & (np.abs(poles.real) <= _UNDAMPED * np.abs(poles))


def with_weights(omega: Real, channels: dict[str, PerformanceChannel], points: Real, dt: float) -> Real:
    """The grid `omega`, with what it lacks to follow each resonance that the weights have at these `points`.

    No grid can follow an undamped one, so `ends.py` looks at those.
    """
    for channel in channels.values():
        poles = channel.features(points, dt)[0]
        resonant = (poles.imag > np.abs(poles.real)) & (poles.imag < nyquist(dt)) & ~is_undamped(poles)
        omega = np.union1d(omega, frequencies_for(poles[resonant], omega, dt))
    return omega


def flanks(poles: Complex, dt: float) -> Real:
    """Frequencies round each resonance among the `poles` (rad/s), close enough to integrate its power."""
    sharp = poles[poles.imag > np.abs(poles.real), None]
    offsets = np.maximum(np.abs(sharp.real), _LEAST_DAMPING**2 * sharp.imag) * _FLANK
    omega = (sharp.imag + offsets)[np.abs(offsets) < sharp.imag]
    return np.asarray(omega[omega < nyquist(dt)])


def quadrature(omega: Real, dt: float) -> Real:
    """Weights on a grid from `skeleton` with which the squares of a response add up to its squared H2 norm.

    It is the trapezoidal rule in log frequency. The response is level below the grid, and falls as 1/ω above it.
    """
    halves = np.diff(np.log(omega)) / 2
    widths = np.append(1.0, halves) + np.append(halves, 0.0 if dt else 1.0)
    return np.asarray(widths * omega * (dt or 1.0) / np.pi)


def dense_grid(envelope: Envelope, poles: Complex, channels: dict[str, PerformanceChannel]) -> Real:
    """The measured lines, and what else it takes to follow the plant, these poles and the weights."""
    lines = envelope.omega
    steps = envelope.on_lines.steps().max(axis=0, initial=0.0)
    between_lines = subdivide(lines, np.minimum(steps / _PLANT_STEP, _MOST_PARTS))
    sharp = envelope.poles[envelope.poles.imag > 0, None]
    round_resonances = (sharp.imag + np.abs(sharp.real) * _ROUND_A_POLE).clip(lines[0], lines[-1])
    # A closed-loop pole beside a slow pole of the plant would go unseen unless the grid reaches below both.
    slow = envelope.estimate.poles[envelope.estimate.poles.imag == 0]
    known = [lines, between_lines, round_resonances.ravel(), np.abs(slow) / _BELOW_A_POLE]
    poles = np.concatenate([poles, envelope.poles[envelope.poles.imag == 0]])
    for channel in channels.values():
        weight_poles, edges = channel.features(envelope.points, envelope.dt)
        poles = np.concatenate([poles, weight_poles])
        known.append(edges[edges < nyquist(envelope.dt)])
        if channel.norm == 2:
            known.append(flanks(weight_poles, envelope.dt))
    omega = skeleton(lines[lines > 0][0], lines[-1], poles, envelope.dt, np.concatenate(known))
    return with_weights(np.union1d(omega, lines), channels, envelope.points, envelope.dt)
