"""The weighted peaks across the operating points."""

import math

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.verify import Verification
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import ALARM, SERIES, WIDE, legend, literal, name_ticks, panel
from lpvctrl.plot.colors import Names, point_name, variable_names
from lpvctrl.plot.verdict import AnyDesign, Verdict, judged
from lpvctrl.specs.channels import titled

_MARKERS = "o+x^vsDp"


def peaks(source: AnyDesign | Analysis | Verification, *, p_name: Names = None, ax: Axes | None = None) -> Axes:
    """Each channel's weighted peak against the operating point, with γ and the hard limits.

    Peaks on data are markers, because nothing is known between them; those on a model are joined. With
    several scheduling variables the points stand side by side, in ascending order.

    Parameters
    ----------
    source : SynthesisResult, Tuning, FastestLoop, Analysis or Verification
    p_name, ax
        See `lpvctrl.plot`.

    Returns
    -------
    Axes
    """
    found, verdict = (source, Verdict.of(source)) if isinstance(source, Verification) else judged(source, "peaks")
    if not found.peaks:
        raise DataError("plot.peaks got a loop without channels. Pass channels to analyze or verify.")
    names = variable_names(p_name, found.points.shape[1])
    ax = panel(ax)
    x = found.points[:, 0]
    if len(names) > 1:
        distinct, position = np.unique(found.points, axis=0, return_inverse=True)
        x = position.reshape(-1).astype(float)
        name_ticks(ax, [point_name(point) for point in distinct])
    order = np.argsort(x, kind="stable")
    for i, (label, values) in enumerate(found.peaks.items()):
        title = titled(found.channels)[label]
        color = SERIES[i % len(SERIES)]
        shown = np.where(np.isfinite(values), values, np.nan)[order]
        if isinstance(found, Verification):
            ax.plot(x[order], shown, ".-" if len(names) == 1 else ".", color=color, ms=4, label=f"{title}, model")
        else:
            # Several channels often reach γ, and hollow markers do not hide each other there.
            ax.plot(x[order], shown, _MARKERS[i % len(_MARKERS)], color=color, mfc="none", ms=7, label=title)
        if bound := found.channels[label].bound:
            ax.axhline(bound, color=color, linestyle="-.", linewidth=1, label=f"hard limit on {title}")
    if isinstance(found, Analysis) and math.isfinite(found.gamma):
        ax.axhline(found.gamma, color="black", linestyle="--", linewidth=1, label="γ")
    for position in x[~found.stable]:
        ax.axvline(position, color=ALARM, linestyle=":", label="not shown stable")
    low, high = ax.dataLim.intervaly
    if 0 < WIDE * low < high:
        ax.set_yscale("log")
    literal(ax.set_xlabel(", ".join(names)))
    has_h2 = any(channel.norm == 2 for channel in found.channels.values())
    ax.set_ylabel("Weighted peak or H2 norm" if has_h2 else "Weighted peak")
    legend(ax, columns=2)
    verdict.write([ax])
    return ax
