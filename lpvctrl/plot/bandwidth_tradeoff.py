"""Bandwidth against effort."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from lpvctrl.plot.canvas import ALARM, legend, mark_missing, panel, refusal
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.tuning.tradeoff import Tradeoff


def tradeoff(source: Tradeoff, *, unit: str = "rad/s", ax: Axes | None = None) -> Axes:
    """The bandwidth that each limit on |KS| allows. Where the curve levels off, more effort buys nothing.

    Only certified designs lie on the curve. An effort without a design shows its verdict instead.

    Parameters
    ----------
    source : Tradeoff
        From ``maximize_bandwidth(...).tradeoff()``. Draw those of several peaks on one `ax` to compare them.
    unit : {"rad/s", "Hz"}
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(source, Tradeoff):
        raise refusal("tradeoff", source, "a Tradeoff", "Pass maximize_bandwidth(...).tradeoff().")
    effort = source.effort
    bandwidth = FrequencyAxis(source.bandwidth, unit).x
    verdicts = np.array([entry.verdict for entry in source.designs])
    ax = panel(ax, (6.4, 4.0))
    certified = verdicts == "certified"
    designed = np.isfinite(bandwidth)
    ax.set_xscale("log")
    ax.set_yscale("log")
    ax.plot(effort, np.where(certified, bandwidth, np.nan), "o-", label=f"certified with {source.condition}")
    if (doubtful := designed & ~certified).any():
        ax.plot(effort[doubtful], bandwidth[doubtful], "X", color=ALARM, markersize=7, label="not certified")
    for x, verdict in zip(effort[~designed], verdicts[~designed], strict=True):
        mark_missing(ax, x, verdict)
    ax.margins(0.08)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("Effort: the factor on effort(p)" if source.relative else "Effort: the limit on |KS|")
    ax.set_ylabel(f"Bandwidth ({unit})")
    legend(ax)
    return ax
