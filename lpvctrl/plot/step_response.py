"""Step responses of the frozen loops."""

import itertools
import math
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from lpvctrl.analysis.verify import closed_round, loop_within, verify
from lpvctrl.common import lti
from lpvctrl.common.checks import Flags, Real, operating_points, positive_number, whole_samples
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.fixed_controllers import frozen_controllers
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.generalized import GeneralizedPlant
from lpvctrl.data.plant import frozen_systems
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import TARGET, Panels, legend, panels, refusal
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.controller_response import default_points
from lpvctrl.plot.matrices import all_entries, entry_panels
from lpvctrl.plot.verdict import AnyDesign, Verdict, result_of
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.specs.targets import Target
from lpvctrl.synthesis.result import SynthesisResult

#: What each block gives out, and what it takes in.
_SIGNALS = {
    "T": ("y", "r"),
    "S": ("e", "r"),
    "KS": ("u", "r"),
    "SG": ("y", "the disturbance"),
    "S_in": ("(u + d)", "the disturbance"),
    "T_in": ("−u", "the disturbance"),
    "zw": ("z", "w"),
}
_MOST_SAMPLES = 200_000


def step(
    model: Any,
    controller: Any = None,
    points: ArrayLike | None = None,
    *,
    block: str = "T",
    duration: float | None = None,
    target: Any = None,
    p_name: Names = None,
    color_by: int | None = None,
    ax: Panels | None = None,
) -> Any:
    """The step response of each frozen loop on a model; dotted where its poles are not stable.

    Parameters
    ----------
    model : LPVPlant, function of the point, python-control system, or one system a point
        A continuous one is sampled with a zero-order hold if the controller is discrete.
    controller : SynthesisResult, Tuning, FastestLoop, LPVController, python-control system, or one system a point
    points : array_like, shape (n,) or (n, n_p), optional
        By default those of the design, or a grid over the controller's `p_range`.
    block : {"T", "S", "KS", "SG", "S_in", "T_in", "zw"}
        From the reference to y, e or u, or from the input disturbance d to y, u + d or −u. "zw" needs the model
        of a whole `GeneralizedPlant`; with its design, the other blocks take that too.
    duration : float, optional
        In seconds; by default until the loops have settled.
    target : system or function of the point, optional
        A response to draw beside the block's, as `PerformanceChannel` takes it.
    p_name, color_by, ax
        See `lpvctrl.plot`. For a matrix the main panel holds all entries, those off the diagonal pale.

    Returns
    -------
    Axes or ndarray of Axes
        For a matrix, a row for each output of the block and a column for each input that steps.
    """
    if isinstance(model, FrozenFRF | CoprimeFactorPair | AnyDesign):
        remedy = "Call step(model, design). If you have no model, plant.fit() makes one from the data."
        raise refusal("step", model, "the loops round a parametric model", remedy)
    if controller is None:
        raise DataError("plot.step got no controller. Give a design or a controller after the model.")
    controller = result_of(controller)
    if not isinstance(block, str) or block not in _SIGNALS:
        raise DataError(f"block must be 'T', 'S', 'KS', 'SG', 'S_in', 'T_in' or 'zw'; got {block!r}.")
    where = default_points(controller) if points is None else operating_points(points)
    law = controller.controller if isinstance(controller, SynthesisResult) else controller
    scheduled = callable(model) and not isinstance(model, ct.InputOutputSystem)
    if points is None and scheduled and getattr(law, "p_range", None) is None:
        raise DataError("The model depends on p, and the controller has no p_range. Pass points=.")
    palette = Palette(where, p_name, color_by)
    plants, dt = frozen_systems(model, where)
    gains = frozen_controllers(law, where)
    if not dt and (rate := getattr(gains[0], "dt", None)):
        dt = positive_number(rate, "The controller's dt")
        plants = [lti.sampled(lti.matrices(g, "the model", 0.0, siso=False), dt).to_control() for g in plants]
    is_general = isinstance(controller, SynthesisResult) and isinstance(controller.problem.plant, GeneralizedPlant)
    is_whole = block == "zw" or (is_general and plants[0].noutputs > gains[0].ninputs)
    check = verify(plants, gains, where, [PerformanceChannel("zw", 1)] if is_whole else [])
    loops = [_closed(plant, gain, block, dt, is_whole) for plant, gain in zip(plants, gains, strict=True)]
    shape = loops[0].d.shape
    aims = [] if target is None else _targets(Target(target), where, shape, block, dt)
    end = _settled(loops, check.stable) if duration is None else positive_number(duration, "duration")
    t, y = _responses(loops, end)
    result, axes = panels(ax, (1,), (7.0, 4.2)) if shape == (1, 1) else entry_panels(ax, shape)
    style = {"drawstyle": "steps-post" if dt and block in ("KS", "S_in", "T_in") else "default"}
    output, source = _SIGNALS[block]
    if len(axes) == 1:
        all_entries(axes[0], t, y, palette, check.stable, **style)
        axes[0].set_ylabel(f"{output} after a unit step in {source}")
        _scale(axes, y, check.stable)
    wanted = _responses(aims, end) if aims else None
    for k, (i, j) in enumerate(np.ndindex(shape)):
        each = axes[k % len(axes)]
        if len(axes) > 1:
            palette.curves(each, t, y[:, i, j], check.stable, **style)
            each.set_ylabel(f"{output}[{i}], step in {'d' if source == 'the disturbance' else source}[{j}]")
        if block == "T" and i == j:
            each.axhline(1, color="0.4", linewidth=0.8, linestyle="--", zorder=1)
        if wanted:
            palette.reference(each, wanted[0], wanted[1][:, i, j], **TARGET)
        each.set(xlim=(0, t[-1]), xlabel="Time (s)" if len(axes) == 1 or i == shape[0] - 1 else "")
    for i in range(shape[0] if len(axes) > 1 else 0):
        _scale(axes[i * shape[1] : (i + 1) * shape[1]], y[:, i], check.stable)
    legend(axes[0])
    palette.bar(axes)
    Verdict.of(check).write(axes)
    if isinstance(controller, SynthesisResult) and not controller.certified:
        Verdict.of(controller).write(axes)
    return axes[0] if shape == (1, 1) else result


def _scale(axes: list[Axes], y: Real, stable: Flags) -> None:
    """Give the panels of one signal one scale, on which an unstable loop does not flatten the others."""
    if stable.any() and not stable.all():
        low = y[stable].min()
        high = y[stable].max()
        plt.setp(axes, ylim=(low - (high - low or 1), high + (high - low or 1)))
    elif len(axes) > 1:
        plt.setp(axes, ylim=(min(ax.get_ylim()[0] for ax in axes), max(ax.get_ylim()[1] for ax in axes)))


def _closed(plant: Any, gain: Any, block: str, dt: float, is_whole: bool) -> lti.Matrices:
    g = lti.matrices(plant, "the model", dt, siso=False)
    k = lti.matrices(gain, "the controller", dt, siso=False)
    if block == "zw":
        closed = closed_round(g, k).to_control()
        return lti.matrices(closed[: -k.d.shape[1], : -len(k.d)], "the closed loop", dt, siso=False)
    if is_whole:
        g = loop_within(g, k)
    loop = g.then(k) if block.endswith("_in") else k.then(g)
    one = lti.Matrices.gain(1.0, dt).repeated(len(loop.d))
    forward, back = {"T": (loop, one), "S": (one, loop), "KS": (k, g), "SG": (g, k)}[block.removesuffix("_in")]
    return lti.matrices(ct.feedback(forward.to_control(), back.to_control()), "the closed loop", dt, siso=False)


def _targets(target: Target, points: Real, shape: tuple[int, ...], block: str, dt: float) -> list[lti.Matrices]:
    """The target at each point, in the shape of the block and the time base of the loop."""
    target.poles(points, dt)
    target.response(np.ones(1), points, (shape[0], shape[1]), block)  # both refuse what does not fit the loop
    models = [model if model.d.shape == shape else model.repeated(shape[0]) for model in target.models(points)]
    return [lti.sampled(model, dt) if dt and not model.dt else model for model in models]


def _responses(loops: list[lti.Matrices], end: float) -> tuple[Real, Real]:
    """The instants up to `end`, and responses of shape ``(n, rows, columns, n_t)``; NaN once out of range."""
    dt = loops[0].dt
    count = max(whole_samples(end, dt), 1) + 1 if dt else 4001
    if count > _MOST_SAMPLES + 1:
        raise DataError(
            f"duration = {end:g} s takes {count:,} samples; at most {_MOST_SAMPLES:,} are drawn. Shorten it."
        )
    interval = dt or end / (count - 1)
    y = np.empty((len(loops), *loops[0].d.shape, count))
    with np.errstate(over="ignore", invalid="ignore"):
        for (row, loop), j in itertools.product(enumerate(loops), range(y.shape[2])):
            # The step is one more state, so that the samples are powers of one matrix, found by doubling.
            order = len(loop.a)
            advance = np.block([[loop.a, loop.b[:, [j]]], [np.zeros((1, order)), np.full((1, 1), float(dt > 0))]])
            advance = advance if dt else scipy.linalg.expm(advance * interval)
            states = np.eye(order + 1)[:, -1:]
            while states.shape[1] < count:
                states = np.hstack([states, advance @ states])
                advance = advance @ advance
            y[row, :, j] = np.hstack([loop.c, loop.d[:, [j]]]) @ states[:, :count]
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
        swing = np.ptp(y, axis=3, keepdims=True).max(axis=2, keepdims=True)  # of each signal, after any step
        moving = (np.abs(y - y[..., -1:]) > 0.02 * swing).any(axis=(0, 1, 2))
        end = min(end, max(1.5 * t[moving].max(initial=0.0), 30 * t[1]))
    return end
