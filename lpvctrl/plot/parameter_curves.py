"""A controller's physical parameters over the operating point."""

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.common.checks import Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.plot.canvas import legend, literal
from lpvctrl.plot.colors import Names, point_name, variable_names
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.tuning.pid.report import parameters_at

#: A parameter moves if it changes by this share, which the digits of its table would show.
_VISIBLE = 1e-3

#: A legend names at most this many curves.
_NAMED = 6


def moving_parameters(controller: LPVController, points: Real) -> list[str]:
    """The names of the parameters that differ between the `points`."""
    found = parameters_at(controller, points)
    return [name for name, values in found.items() if np.ptp(values) > _VISIBLE * np.abs(values).max()]


def draw_parameters(axes: list[Axes], controller: LPVController, points: Real, p_name: Names, unit: str) -> None:
    """Each moving parameter against the first variable that moves, with a curve for each value of the others."""
    names = variable_names(p_name, points.shape[1])
    across = int(np.argmax(np.ptp(points, axis=0) > 0))
    others = np.delete(points, across, axis=1)
    distinct = np.unique(others, axis=0)
    network = controller.param.network
    frequencies = [each.name for each in network.parameters if each.quantity == "frequency"] if network else []
    scale = FrequencyAxis(np.ones(1), unit).scale
    moving = moving_parameters(controller, points)
    for held in distinct:
        measured = points[(others == held).all(axis=1), across]
        x = np.union1d(measured, np.linspace(measured.min(), measured.max(), 60))
        along_curve = np.insert(np.tile(held, (len(x), 1)), across, x, axis=1)
        values = parameters_at(controller, along_curve)
        label = f"{', '.join(names[:across] + names[across + 1 :])} = {point_name(held)}"
        for ax, name in zip(axes, moving, strict=True):
            y = values[name] * scale if name in frequencies else values[name]
            ax.plot(x, y, marker="o", markersize=4, markevery=np.isin(x, measured).tolist(), label=label)
            ax.set(xlabel=names[across], ylabel=f"{name} ({unit})" if name in frequencies else name)
            ax.ticklabel_format(useOffset=False)
            literal(ax.xaxis.label, ax.yaxis.label)
    if 1 < len(distinct) <= _NAMED:
        legend(axes[0])
