"""γ from design to design."""

import math
import numbers

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lpvctrl.plot.canvas import ALARM, legend, literal, mark_missing, name_ticks, panel, refusal
from lpvctrl.plot.verdict import AnyDesign, Verdict, result_of
from lpvctrl.solving.sweep import Sweep
from lpvctrl.synthesis.result import SynthesisResult


def gamma(source: AnyDesign | Sweep, *, x_name: str | None = None, ax: Axes | None = None) -> Axes:
    """γ against the round of refinement, or against the labels of a sweep, such as the order.

    Only certified designs get a filled dot. An entry without a finite γ shows its verdict instead.

    Parameters
    ----------
    source : SynthesisResult, Tuning, FastestLoop or Sweep
        Labels that are all numbers are placed to scale.
    x_name : str, optional
        What to call the x axis, such as ``"order"``.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    source = result_of(source)
    if not isinstance(source, SynthesisResult | Sweep):
        remedy = "To compare orders, pass sweep({order: problem, ...})."
        raise refusal("gamma", source, "a design or a Sweep", remedy)
    ax = panel(ax, (6.4, 4.0))
    if isinstance(source, Sweep):
        labels = [entry.label for entry in source]
        values = source.gamma
        kinds = [entry.verdict for entry in source]
    else:
        values = np.array(source.history)
        labels = list(range(len(values)))
        kinds = ["earlier round"] * (len(values) - 1) + ["certified" if source.certified else "not certified"]
        Verdict.of(source).write([ax])
    to_scale = all(isinstance(label, numbers.Real) and math.isfinite(label) for label in labels)
    x = np.array(labels if to_scale else range(len(labels)), dtype=float)
    finite = np.isfinite(values)
    order = np.argsort(x)
    trusted = np.where(np.isin(kinds, ["certified", "earlier round"]), values, np.nan)
    (line,) = ax.plot(x[order], trusted[order], linewidth=1, linestyle="-" if to_scale else "")
    for kind, marker, color, face in (
        ("earlier round", "o", line.get_color(), "white"),
        ("certified", "o", line.get_color(), line.get_color()),
        ("not certified", "X", ALARM, ALARM),
    ):
        if (chosen := finite & (np.array(kinds) == kind)).any():
            ax.plot(x[chosen], values[chosen], marker, color=color, markerfacecolor=face, markersize=7, label=kind)
    for i in np.flatnonzero(~finite):
        mark_missing(ax, x[i], kinds[i])
    if not to_scale:
        name_ticks(ax, [str(label) for label in labels])
    elif not (x % 1).any():
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    literal(ax.set_xlabel(x_name or ("Design" if isinstance(source, Sweep) else "Round of refinement")))
    ax.set_ylabel("γ")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.margins(0.06)
    legend(ax)
    return ax
