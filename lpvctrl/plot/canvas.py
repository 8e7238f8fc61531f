"""Panels, legends and literal text."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text
from numpy.typing import NDArray

from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.generalized import AnyPlant
from lpvctrl.data.time_records import TimeRecords
from lpvctrl.errors import DataError
from lpvctrl.tuning.choice import Choice

#: One Axes or an array of them.
Panels = Axes | NDArray[Any]

#: The colour of whatever is unstable, violated or not certified, and of nothing else.
ALARM = "#c51b1b"
#: The colour of the spot that limits a design.
SPOT = "#e6780a"
#: How the target of a block is drawn.
TARGET: dict[str, Any] = {"linestyle": (0, (5, 1.5, 1, 1.5, 1, 1.5)), "label": "target", "zorder": 3}
#: How a level such as 0 dB is drawn, and a channel's hard limit.
GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.8, "linestyle": "--", "zorder": 1}
HARD_LIMIT: dict[str, Any] = {"color": "black", "linewidth": 1.2, "linestyle": "-.", "label": "hard limit"}
#: How the spot that limits a design is marked, and the critical point of a complex plane.
RING: dict[str, Any] = {
    "marker": "o",
    "linestyle": "",
    "color": SPOT,
    "mfc": "none",
    "mew": 2,
    "ms": 10,
    "zorder": 5,
}
CROSS: dict[str, Any] = {"marker": "+", "linestyle": "", "color": "black", "mew": 1.5, "ms": 12, "zorder": 6}
#: Colours for channels and runs: Matplotlib's cycle without its red.
SERIES = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9")

#: Values that span this factor get a logarithmic axis, since the smaller would vanish on a linear one.
WIDE = 20.0


def panels(ax: Any, shape: tuple[int, ...], size: tuple[float, float]) -> tuple[Any, list[Axes]]:
    """What to return and the axes to draw on, row by row: all those of `shape`, or the user's single one."""
    count = int(np.prod(shape))
    if ax is None:
        ax = plt.subplots(*shape, figsize=size, layout="constrained", sharex=True)[1]
    given = np.asarray(ax, dtype=object)
    found = list(given.flat)
    strangers = [type(item).__name__ for item in found if not isinstance(item, Axes)]
    if strangers or len(found) not in (1, count):
        expected = "one Matplotlib Axes" + (f", or {count} of them for all panels" if count > 1 else "")
        raise DataError(
            f"ax must be {expected}; got {strangers[0] if strangers else f'{len(found)} Axes'}. Pass the second "
            f"value of plt.subplots({', '.join(map(str, shape))}), or leave ax out."
        )
    for axes in found:
        axes.grid(True, alpha=0.3)
    return (ax if isinstance(ax, Axes) else given), found


def panel(ax: Any, size: tuple[float, float] = (7.0, 4.2)) -> Axes:
    """The axes of a plot with one panel."""
    return panels(ax, (1,), size)[1][0]


def literal(*texts: Text) -> None:
    """Show these texts as typed, whatever dollar signs and backslashes they hold."""
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)


def legend(ax: Axes, columns: int = 1) -> None:
    """A legend with each label once, if there is any."""
    handles, labels = ax.get_legend_handles_labels()
    entries = {label: handles[labels.index(label)] for label in labels}
    if entries:
        box = ax.legend(entries.values(), entries.keys(), loc="best", fontsize="small", ncols=columns)
        literal(*box.get_texts())


def legend_note(ax: Axes, text: str) -> None:
    """Add a line to the legend that belongs to no curve."""
    ax.plot([], [], " ", label=text)


def mark_missing(ax: Axes, x: float, reason: str) -> None:
    """Write along a vertical line why there is no value at `x`."""
    ax.axvline(x, color=ALARM, linestyle=":", linewidth=1)
    ax.text(x, 0.5, reason, transform=ax.get_xaxis_transform(), color=ALARM, rotation=90, ha="right")


def name_ticks(ax: Axes, names: list[str]) -> None:
    """Write `names` at x = 0, 1, …, slanted if they are long."""
    ax.set_xticks(range(len(names)), names)
    literal(*ax.get_xticklabels())
    if len(names) * max(map(len, names)) > 60:
        plt.setp(ax.get_xticklabels(), rotation=45, ha="right", rotation_mode="anchor", fontsize="small")


def refusal(function: str, got: Any, expected: str, remedy: str) -> DataError:
    """The error for a first argument that cannot be drawn."""
    what = type(got).__name__
    if isinstance(got, FrozenFRF | AnyPlant):
        what += ", which is the plant's data alone"
        remedy += " To see the data itself, use plot.bode."
    elif isinstance(got, TimeRecords):
        what += ", which are measured signals"
        remedy = "Estimate their response with FrozenFRF.from_time_data, and draw that with plot.bode."
    elif isinstance(got, Choice):
        what += ", which is a finished design"
    return DataError(f"plot.{function} draws {expected}; got {what}. {remedy}")
