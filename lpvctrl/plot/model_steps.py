"""The numbers behind `plot.step`: the frozen loops round a model, their steps, and when they settle."""

import math
from typing import Any

import control as ct
import numpy as np
import scipy.linalg

from lpvctrl.analysis.verify import closed_round, loop_within
from lpvctrl.common import lti
from lpvctrl.common.checks import Flags, Real, whole_samples
from lpvctrl.errors import DataError
from lpvctrl.specs.targets import Target

#: A continuous step is drawn at so many instants, and a discrete one for at most so many samples.
_INSTANTS = 4001
_MOST_SAMPLES = 200_000

#: No step is drawn for fewer samples.
_FEWEST_SAMPLES = 30

#: A step has settled once it stays within this share of its swing.
_SETTLED = 0.02


def closed_block(plant: Any, controller: Any, block: str, dt: float, is_generalized: bool) -> lti.Matrices:
    """One block of the loop round a plant, which may be the whole of a generalized one."""
    g = lti.matrices(plant, "the model", dt, siso=False)
    k = lti.matrices(controller, "the controller", dt, siso=False)
    if block == "zw":
        controls, measurements = k.d.shape
        closed = closed_round(g, k).to_control()[:-measurements, :-controls]
    else:
        if is_generalized:
            g = loop_within(g, k)
        loop = g.then(k) if block.endswith("_in") else k.then(g)
        one = lti.Matrices.gain(1.0, dt).repeated(len(loop.d))
        forward, back = {"T": (loop, one), "S": (one, loop), "KS": (k, g), "SG": (g, k)}[block.removesuffix("_in")]
        closed = ct.feedback(forward.to_control(), back.to_control())
    return lti.matrices(closed, "the closed loop", dt, siso=False)


def frozen_targets(
    target: Target, points: Real, shape: tuple[int, ...], block: str, dt: float
) -> list[lti.Matrices]:
    """The target at each point, in the shape of the block and the time base of the loop."""
    rows, columns = shape
    # These two calls refuse a target that does not fit the loop.
    target.poles(points, dt)
    target.response(np.ones(1), points, (rows, columns), block)
    models = [model if model.d.shape == shape else model.repeated(rows) for model in target.models(points)]
    return [lti.sampled(model, dt) if dt and not model.dt else model for model in models]


def step_responses(loops: list[lti.Matrices], end: float) -> tuple[Real, Real]:
    """The instants up to `end`, and responses of shape ``(n, rows, columns, n_t)``; NaN once out of range."""
    dt = loops[0].dt
    count = max(whole_samples(end, dt), 1) + 1 if dt else _INSTANTS
    if count > _MOST_SAMPLES + 1:
        raise DataError(
            f"duration = {end:g} s takes {count:,} samples; at most {_MOST_SAMPLES:,} are drawn. Shorten it."
        )
    interval = dt or end / (count - 1)
    y = np.empty((len(loops), *loops[0].d.shape, count))
    with np.errstate(over="ignore", invalid="ignore"):
        for row, column in np.ndindex(len(loops), y.shape[2]):
            y[row, :, column] = _step(loops[row], column, interval, count)
    return np.arange(count, dtype=np.float64) * interval, np.where(np.abs(y) < 1e100, y, np.nan)


def _step(loop: lti.Matrices, column: int, interval: float, count: int) -> Real:
    """The outputs after a step in one input, at `count` instants.

    With the step as one more state, the samples are the powers of one matrix, and each squaring doubles them.
    """
    advance = scipy.linalg.block_diag(loop.a, 1.0 if loop.dt else 0.0)
    advance[:-1, -1] = loop.b[:, column]
    if not loop.dt:
        advance = scipy.linalg.expm(advance * interval)
    states = np.eye(len(advance))[:, -1:]
    while states.shape[1] < count:
        states = np.hstack([states, advance @ states])
        advance = advance @ advance
    return np.hstack([loop.c, loop.d[:, [column]]]) @ states[:, :count]


def settling_time(loops: list[lti.Matrices], stable: Flags) -> float:
    """A duration in which the stable loops settle or, if there are none, the others visibly grow."""
    if not stable.any():
        return _time_constants(4, loops)
    settling = [loops[row] for row in np.flatnonzero(stable)]
    end = _time_constants(8, settling)
    # The slowest pole may hardly show, so the steps themselves shorten the time. The second look is the finer.
    for _ in range(2):
        t, y = step_responses(settling, end)
        swing = np.ptp(y, axis=3, keepdims=True).max(axis=2, keepdims=True)  # It is that of each output.
        moving = (np.abs(y - y[..., -1:]) > _SETTLED * swing).any(axis=(0, 1, 2))
        end = min(end, max(1.5 * t[moving].max(initial=0.0), _FEWEST_SAMPLES * t[1]))
    return end


def _time_constants(count: int, loops: list[lti.Matrices]) -> float:
    """So many time constants of the pole that decays most slowly, or grows fastest."""
    dt = loops[0].dt
    poles = lti.s_plane(np.concatenate([loop.poles for loop in loops]), dt)
    rate = abs(poles.real.max(initial=-np.inf))
    if not 1e-9 < rate < math.inf:
        return 1000 * dt if dt else 1.0
    return float(np.clip(count / rate, _FEWEST_SAMPLES * dt, _MOST_SAMPLES * dt) if dt else count / rate)
