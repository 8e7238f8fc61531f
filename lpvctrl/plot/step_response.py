"""Step responses of the frozen loops."""

import math
from typing import Any

import control as ct
import numpy as np
import scipy.linalg
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from lpvctrl.analysis.verify import verify
from lpvctrl.common import lti
from lpvctrl.common.checks import Flags, Real, operating_points, positive_number
from lpvctrl.common.factors import frozen_controllers
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.plant import frozen_systems
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import panel, refusal
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.controller_response import default_points
from lpvctrl.plot.verdict import Verdict
from lpvctrl.synthesis.result import SynthesisResult

_SIGNALS = {
    "T": "y after a unit step in r",
    "S": "e after a unit step in r",
    "KS": "u after a unit step in r",
    "SG": "y after a unit step in the disturbance",
}
_MOST_SAMPLES = 200_000


def step(
    model: Any,
    controller: Any,
    points: ArrayLike | None = None,
    *,
    block: str = "T",
    duration: float | None = None,
    p_name: Names = None,
    color_by: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The step response of each frozen loop on a model; dotted where its poles are not stable.

    Parameters
    ----------
    model : LPVPlant, function of the point, python-control system, or one system a point
        A continuous one is sampled with a zero-order hold if the controller is discrete.
    controller : SynthesisResult, LPVController, python-control system, or one system a point
    points : array_like, shape (n,) or (n, n_p), optional
        By default those of the design, or a grid over the controller's `p_range`.
    block : {"T", "S", "KS", "SG"}
        From the reference to y, e or u, or from the input disturbance to y.
    duration : float, optional
        In seconds; by default until the loops have settled.
    p_name, color_by, ax
        See `lpvctrl.plot`.

    Returns
    -------
    Axes
    """
    if isinstance(model, FrozenFRF | CoprimeFactorPair | SynthesisResult):
        raise refusal("step", model, "the loops round a parametric model", "Call step(model, controller, points).")
    if not isinstance(block, str) or block not in _SIGNALS:
        raise DataError(f"block must be 'T', 'S', 'KS' or 'SG'; got {block!r}.")
    where = default_points(controller) if points is None else operating_points(points)
    law = controller.controller if isinstance(controller, SynthesisResult) else controller
    scheduled = callable(model) and not isinstance(model, ct.InputOutputSystem)
    if points is None and scheduled and getattr(law, "p_range", None) is None:
        raise DataError("The model depends on p, and the controller has no p_range. Pass points=.")
    palette = Palette(where, p_name, color_by)
    (plants, dt), gains = frozen_systems(model, where), frozen_controllers(law, where)
    if not dt and (rate := getattr(gains[0], "dt", None)):
        dt = positive_number(rate, "The controller's dt")
        plants = [lti.sampled(lti.matrices(plant, "the model", 0.0), dt).to_control() for plant in plants]
    check = verify(plants, gains, where)
    loops = [_closed(plant, gain, block, dt) for plant, gain in zip(plants, gains, strict=True)]
    end = _settled(loops, check.stable) if duration is None else positive_number(duration, "duration")
    t, y = _responses(loops, end)
    ax = panel(ax)
    palette.curves(ax, t, y, check.stable, drawstyle="steps-post" if dt and block == "KS" else "default")
    if block == "T":
        ax.axhline(1, color="0.4", linewidth=0.8, linestyle="--", zorder=1)
    if check.stable.any() and not check.stable.all():
        low, high = y[check.stable].min(), y[check.stable].max()
        ax.set_ylim(low - (high - low or 1), high + (high - low or 1))
    ax.set(xlabel="Time (s)", ylabel=_SIGNALS[block], xlim=(0, t[-1]))
    palette.bar([ax])
    Verdict.of(check).write([ax])
    if isinstance(controller, SynthesisResult) and not controller.certified:
        Verdict.of(controller).write([ax])
    return ax


def _closed(plant: Any, gain: Any, block: str, dt: float) -> lti.Matrices:
    g, k = lti.matrices(plant, "the model", dt), lti.matrices(gain, "the controller", dt)
    one = lti.Matrices.gain(1.0, dt)
    forward, back = {"T": (k.then(g), one), "S": (one, k.then(g)), "KS": (k, g), "SG": (g, k)}[block]
    return lti.matrices(ct.feedback(forward.to_control(), back.to_control()), "the closed loop", dt)


def _responses(loops: list[lti.Matrices], end: float) -> tuple[Real, Real]:
    """The instants up to `end` and one response a loop, NaN once it has grown out of range."""
    dt = loops[0].dt
    count = max(math.floor(end / dt + 1e-6), 1) + 1 if dt else 4001
    if count > _MOST_SAMPLES + 1:
        raise DataError(
            f"duration = {end:g} s takes {count:,} samples; at most {_MOST_SAMPLES:,} are drawn. Shorten it."
        )
    interval, rows = dt or end / (count - 1), []
    with np.errstate(over="ignore", invalid="ignore"):
        for loop in loops:
            # The step is one more state, so that the samples are powers of one matrix, found by doubling.
            order = len(loop.a)
            advance = np.block([[loop.a, loop.b], [np.zeros((1, order)), np.full((1, 1), float(dt > 0))]])
            advance = advance if dt else scipy.linalg.expm(advance * interval)
            states = np.eye(order + 1)[:, -1:]
            while states.shape[1] < count:
                states, advance = np.hstack([states, advance @ states]), advance @ advance
            rows.append(np.append(loop.c, loop.d) @ states[:, :count])
    y = np.array(rows)
    return np.arange(count, dtype=np.float64) * interval, np.where(np.abs(y) < 1e100, y, np.nan)


def _settled(loops: list[lti.Matrices], stable: Flags) -> float:
    """A duration in which the stable loops settle or, if there are none, the others visibly grow."""
    dt = loops[0].dt
    chosen = [loop for loop, good in zip(loops, stable, strict=True) if good or not stable.any()]
    rate = abs(lti.s_plane(np.concatenate([loop.poles for loop in chosen]), dt).real.max(initial=-np.inf))
    end = (8 if stable.any() else 4) / rate if 1e-9 < rate < math.inf else 1000 * dt or 1.0
    end = float(np.clip(end, 30 * dt, _MOST_SAMPLES * dt)) if dt else end
    for _ in range(2 if stable.any() else 0):
        t, y = _responses(chosen, end)
        moving = (np.abs(y - y[:, -1:]) > 0.02 * np.ptp(y, axis=1, keepdims=True)).any(axis=0)
        end = min(end, max(1.5 * t[moving].max(initial=0.0), 30 * t[1]))
    return end
