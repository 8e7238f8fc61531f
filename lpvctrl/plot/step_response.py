"""Step responses of the frozen loops."""

from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from lpvctrl.analysis.verify import Verification, verify
from lpvctrl.common import lti
from lpvctrl.common.checks import Flags, Real, operating_points, positive_number
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.fixed_controllers import frozen_controllers
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.generalized import GeneralizedPlant
from lpvctrl.data.plant import frozen_systems
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import GUIDE, TARGET, Panels, legend, panels, refusal
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.controller_response import default_points
from lpvctrl.plot.matrices import all_entries, entry_panels
from lpvctrl.plot.model_steps import closed_block, frozen_targets, settling_time, step_responses
from lpvctrl.plot.verdict import AnyDesign, Verdict, result_of
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.specs.targets import Target
from lpvctrl.synthesis.result import SynthesisResult

#: What each block gives out, and what it takes in.
_SIGNALS = {
    "T": ("y", "r"),
    "S": ("e", "r"),
    "KS": ("u", "r"),
    "SG": ("y", "d"),
    "S_in": ("(u + d)", "d"),
    "T_in": ("−u", "d"),
    "zw": ("z", "w"),
}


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
    design = controller if isinstance(controller, SynthesisResult) else None
    law = design.controller if design else controller
    where = default_points(controller) if points is None else operating_points(points)
    depends_on_p = callable(model) and not isinstance(model, ct.InputOutputSystem)
    if points is None and depends_on_p and getattr(law, "p_range", None) is None:
        raise DataError("The model depends on p, and the controller has no p_range. Pass points=.")
    palette = Palette(where, p_name, color_by)
    loops, check = _frozen_loops(model, law, design, where, block)
    shape = loops[0].d.shape
    dt = loops[0].dt
    targets = [] if target is None else frozen_targets(Target(target), where, shape, block, dt)
    end = settling_time(loops, check.stable) if duration is None else positive_number(duration, "duration")
    t, y = step_responses(loops, end)

    result, axes = panels(ax, (1,), (7.0, 4.2)) if shape == (1, 1) else entry_panels(ax, shape)
    is_held = dt > 0 and block in ("KS", "S_in", "T_in")
    _draw(axes, t, y, block, palette, check.stable, drawstyle="steps-post" if is_held else "default")
    # If the user gave a single Axes, it is the panel of every entry.
    grid = np.resize(np.array(axes, dtype=object), shape)
    if block == "T":
        for panel in grid.diagonal():
            panel.axhline(1, **GUIDE)
    if targets:
        instants, wanted = step_responses(targets, end)
        for (i, j), panel in np.ndenumerate(grid):
            palette.reference(panel, instants, wanted[:, i, j], **TARGET)
    if len(axes) == 1:
        _scale(axes, y, check.stable)
    else:
        for i, row in enumerate(grid):
            _scale(list(row), y[:, i], check.stable)
    legend(axes[0])
    palette.bar(axes)
    Verdict.of(check).write(axes)
    if design and Verdict.of(design).alarm:
        Verdict.of(design).write(axes)
    return axes[0] if shape == (1, 1) else result


def _frozen_loops(
    model: Any, controller: Any, design: SynthesisResult | None, points: Real, block: str
) -> tuple[list[lti.Matrices], Verification]:
    """The block of the loop at each point, and which of these loops are stable."""
    plants, dt = frozen_systems(model, points)
    controllers = frozen_controllers(controller, points)
    if not dt and (controller_dt := getattr(controllers[0], "dt", None)):
        dt = positive_number(controller_dt, "The controller's dt")
        plants = [lti.sampled(lti.matrices(g, "the model", 0.0, siso=False), dt).to_control() for g in plants]
    is_generalized = block == "zw"
    if design and isinstance(design.problem.plant, GeneralizedPlant):
        # The model is that of the whole plant, or only that of its inner loop.
        is_generalized |= plants[0].noutputs > controllers[0].ninputs
    check = verify(plants, controllers, points, [PerformanceChannel("zw", 1)] if is_generalized else [])
    return [closed_block(g, k, block, dt, is_generalized) for g, k in zip(plants, controllers, strict=True)], check


def _draw(axes: list[Axes], t: Real, y: Real, block: str, palette: Palette, stable: Flags, drawstyle: str) -> None:
    """The responses `y`, on a panel for each entry or all on a single one."""
    output, source = _SIGNALS[block]
    rows, columns = y.shape[1:3]
    if len(axes) == 1:
        all_entries(axes[0], t, y, palette, stable, drawstyle=drawstyle)
        axes[0].set_ylabel(f"{output} after a unit step in {'the disturbance' if source == 'd' else source}")
    else:
        for panel, (i, j) in zip(axes, np.ndindex(rows, columns), strict=True):
            palette.curves(panel, t, y[:, i, j], stable, drawstyle=drawstyle)
            panel.set_ylabel(f"{output}[{i}], step in {source}[{j}]")
    plt.setp(axes, xlim=(0, t[-1]))
    plt.setp(axes[-columns:], xlabel="Time (s)")


def _scale(axes: list[Axes], y: Real, stable: Flags) -> None:
    """Give the panels of one signal one scale, on which an unstable loop does not flatten the others."""
    if stable.any() and not stable.all():
        low = y[stable].min()
        high = y[stable].max()
        room = high - low or 1.0
        plt.setp(axes, ylim=(low - room, high + room))
    elif len(axes) > 1:
        plt.setp(axes, ylim=(min(ax.get_ylim()[0] for ax in axes), max(ax.get_ylim()[1] for ax in axes)))
