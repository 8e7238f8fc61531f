"""Colour as the operating point, and its colour bar."""

import math
from collections.abc import Sequence
from typing import Any, final

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Flags, Real, whole_number
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import literal

Names = str | Sequence[str] | None

#: Viridis without its palest yellow, which is lost on white paper.
_HUES = ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0, 0.85, 256)))
#: Where the colour lies on that scale if all points look alike.
_ONE_HUE = 0.33
#: The most white that is mixed in to show the other scheduling variables.
_LIGHTEST = 0.55
#: The most points that a colour bar names.
_MOST_TICKS = 25


def variable_names(p_name: Names, count: int) -> list[str]:
    """A name for each of `count` scheduling variables."""
    if p_name is None:
        return ["p"] if count == 1 else [f"p[{i}]" for i in range(count)]
    names = [str(name) for name in p_name] if isinstance(p_name, list | tuple) else [str(p_name)]
    if len(names) != count:
        raise DataError(
            f"p_name holds {len(names)} name(s) for {count} scheduling variable(s). Give one for each."
        )
    return names


def point_name(point: Real) -> str:
    """The coordinates of a point, short enough for a tick."""
    return ", ".join(f"{value:.5g}" for value in point)


@final
class Palette:
    """A colour for each operating point; equal points get equal colours."""

    def __init__(self, points: Real, p_name: Names = None, color_by: int | None = None) -> None:
        names = variable_names(p_name, points.shape[1])
        if color_by is not None and whole_number(color_by, "color_by") >= len(names):
            raise DataError(f"color_by is {color_by}, but the scheduling variables are 0 to {len(names) - 1}.")
        shown = [i for i in range(len(names)) if np.ptp(points[:, i]) and color_by in (None, i)]
        self._name = ", ".join(names[i] for i in shown)
        self._points = points[:, shown]
        self.colors: Real = _HUES(np.full(len(points), _ONE_HUE))
        if shown:
            first = self._points[:, 0]
            self.colors = _HUES((first - first.min()) / np.ptp(first))
        if len(shown) > 1:
            rank = np.unique(self._points[:, 1:], axis=0, return_inverse=True)[1].reshape(-1, 1)
            self.colors += _LIGHTEST * rank / rank.max() * (1 - self.colors)

    @classmethod
    def grey(cls, count: int) -> "Palette":
        """One grey for so many curves, which are there for comparison."""
        palette = cls(np.zeros((count, 1)))
        palette.colors = np.tile([0.6, 0.6, 0.6, 1.0], (count, 1))
        return palette

    def curves(self, ax: Axes, x: ArrayLike, y: Real, stable: Flags | None = None, **style: Any) -> list[Line2D]:
        """One line a point, thinner where there are many; dotted where `stable` is False."""
        crowded = len(y) > 12 or y.shape[1] > 1500
        style = {"linewidth": 0.7 if crowded else 1.2, "marker": "." if y.shape[1] <= 30 else ""} | style
        lines = []
        for i, (across, row) in enumerate(zip(np.broadcast_to(x, y.shape), y, strict=True)):
            doubt: dict[str, Any] = {} if stable is None or stable[i] else {"linestyle": ":", "linewidth": 1.6}
            lines += ax.plot(across, row, color=self.colors[i], **style | doubt)
        return lines

    def reference(self, ax: Axes, x: ArrayLike, y: Real, **style: Any) -> bool:
        """Draw a bound or a target, and return whether it is the same at all points. It is then one black line."""
        style.setdefault("linewidth", 1.2)
        style.setdefault("marker", "")
        shared = all(np.array_equal(row, y[0], equal_nan=True) for row in y)
        if shared:
            ax.plot(x, y[0], color="black", **style)
        else:
            self.curves(ax, x, y, **style)
        return shared

    def bar(self, axes: list[Axes]) -> None:
        """Put the colour bar beside `axes`, unless all points look alike or the same bar is there."""
        figure = axes[0].figure
        key = f"lpvctrl-{id(axes[0])}-{hash(self._points.tobytes())}"
        if not self._points.size or any(other.get_gid() == key for other in figure.axes):
            return
        distinct, rows = np.unique(self._points, axis=0, return_index=True)
        if distinct.shape[1] == 1:
            scale = ScalarMappable(Normalize(distinct.min(), distinct.max()), _HUES)
            bar = figure.colorbar(scale, ax=axes, aspect=35, pad=0.02)
            bar.set_ticks(distinct[:, 0].tolist(), minor=True)
        else:
            scale = ScalarMappable(Normalize(-0.5, len(rows) - 0.5), ListedColormap(self.colors[rows]))
            bar = figure.colorbar(scale, ax=axes, aspect=35, pad=0.02)
            ticks = range(0, len(rows), math.ceil(len(rows) / _MOST_TICKS))
            bar.set_ticks(ticks, labels=[point_name(distinct[i]) for i in ticks], fontsize="x-small")
        bar.set_label(self._name)
        literal(bar.ax.yaxis.label)
        bar.ax.set_gid(key)
