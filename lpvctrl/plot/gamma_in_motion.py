"""γ against the rate at which the operating point may move."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import ALARM, WIDE, legend, legend_note, literal, panel, refusal
from lpvctrl.rate.gain.result import GammaAtRate

#: How many labels fit along the axis of the rate.
_LABELS = 12

#: The distance of the rates 0 and infinity from the others on the logarithmic axis, as a share of their span.
_APART = 0.2


def gamma_at_rate(results: Iterable[GammaAtRate], *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """The bracket round γ at several rates of p. The true γ lies in the band.

    A motion is also allowed at every higher rate, and a proof also holds at every lower one, so both curves rise.
    Where nothing is proven there is no band. A rate at which the loop can diverge is marked.

    Parameters
    ----------
    results : sequence of GammaAtRate
        From `lpvctrl.gamma_at_rate` for one loop, at any rates from 0 to infinity.
    label : str, optional
        The loop's name, to compare several on one `ax`. Give them the same rates.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    given = list(results) if isinstance(results, Iterable) else [results]
    remedy = "Pass [lpv.gamma_at_rate(model, controller, channels, p_range, rate) for rate in rates]."
    if not given:
        raise DataError(f"plot.gamma_at_rate got no results. {remedy}")
    for result in given:
        if not isinstance(result, GammaAtRate):
            raise refusal("gamma_at_rate", result, "results of gamma_at_rate", remedy)
    given.sort(key=lambda result: result.rate)
    rates = np.array([result.rate for result in given])
    found = np.maximum.accumulate([result.found for result in given])
    proven = np.minimum.accumulate([result.proven for result in given[::-1]])[::-1]
    x = _positions(rates)

    ax = panel(ax, (6.4, 4.0))
    name = "" if label is None else f"{label}: "
    (line,) = ax.plot(x, _finite(found), "o-", markersize=4, label=f"{name}found (lower bound)")
    color = line.get_color()
    if np.isfinite(proven).any():
        ax.plot(x, _finite(proven), "v--", color=color, markersize=5, label=f"{name}proven (upper bound)")
        ax.fill_between(x, _finite(found), _finite(proven), color=color, alpha=0.15, linewidth=0)
    else:
        legend_note(ax, f"{name}no upper bound is proven")
    if np.isinf(found).any():
        ax.axvline(x[np.isinf(found)][0], color=ALARM, linestyle=":", label=f"{name}infinite from here")

    ax.set_xscale("log")
    named = _apart(np.log(x))
    ax.set_xticks(x[named], ["any" if rate == math.inf else f"{rate:.3g}" for rate in rates[named]])
    ax.set_xticks([], minor=True)
    drawn = np.concatenate([np.ravel(each.get_ydata()) for each in ax.lines if each.get_marker() != "None"])
    drawn = drawn[np.isfinite(drawn)]
    # A γ that is next to zero would stretch a logarithmic axis over many empty decades.
    if len(drawn) and WIDE * drawn.min() < drawn.max() < WIDE**5 * drawn.min():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    else:
        ax.update_datalim([(x[0], 0)])
        ax.autoscale_view()
    ax.set_xlabel("Rate of p (its units per second)")
    ax.set_ylabel("γ")
    literal(ax.set_title(f"On {given[0].source}", fontsize="medium"))
    legend(ax)
    return ax


def _positions(rates: Real) -> Real:
    """Where each rate stands on a logarithmic axis."""
    inner = rates[(rates > 0) & (rates < math.inf)]
    low, high = (inner.min(), inner.max()) if len(inner) else (1.0, 1.0)
    gap = max((high / low) ** _APART, 2.0)
    return np.asarray(np.clip(rates, low / gap, high * gap))


def _apart(positions: Real) -> list[int]:
    """Which of the ascending positions have room for a tick's label."""
    kept = [0]
    for index, position in enumerate(positions):
        if position - positions[kept[-1]] > np.ptp(positions) / _LABELS:
            kept.append(index)
    return kept


def _finite(values: Real) -> Real:
    return np.where(np.isfinite(values), values, np.nan)
