"""The picture of Theorem 3: disks round the characteristic function that must avoid the origin."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from numpy.typing import ArrayLike

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.common.checks import Complex, Index, Real, format_point, one_point, positive_number
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import ALARM, CROSS, SPOT, legend, panel
from lpvctrl.plot.colors import Names, Palette
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.plot.matrices import as_matrices
from lpvctrl.plot.verdict import AnyDesign, Verdict, judged, reached

#: About so many disks are drawn.
_DISKS = 40
#: Room for rounding, since at the γ reached one disk touches the origin.
_TOUCH = 1 + 1e-6


def disks(
    source: AnyDesign | Analysis,
    point: ArrayLike | None = None,
    *,
    gamma: float | None = None,
    unit: str = "rad/s",
    p_name: Names = None,
    color_by: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """D = N_G N_K + D_G D_K at every point and, at one of them, disks of radius |W N|/γ round it.

    A stable loop meets γ when no disk holds the origin. Each disk is the largest among the channels on its
    line, with a hard limit in place of γ where there is one. The tightest is marked, with the line through
    the origin that the multiplier α = 1/D stands for. The view is set round that disk.

    An H2 channel limits no single line and has no disks. A plant with several outputs is refused, since its D is
    a matrix.

    Parameters
    ----------
    source : SynthesisResult, Tuning, FastestLoop or Analysis
    point : float or array_like of shape (n_p,), optional
        A measured operating point; by default the worst.
    gamma : float, optional
        By default the γ reached, or 1 for an unstable loop. Disks that hold the origin are red.
    unit, p_name, color_by, ax
        See `lpvctrl.plot`.

    Returns
    -------
    Axes
    """
    analysis, verdict = judged(source, "disks")
    centres = as_matrices(analysis.characteristic)
    if centres.shape[1] > 1:
        raise DataError(
            f"plot.disks needs a plant with one output; this one has {centres.shape[1]}, so D is a matrix and has "
            "no disks. plot.weighted shows the same condition, and plot.nyquist one loop at a time."
        )
    level = reached(analysis) if gamma is None else positive_number(gamma, "gamma")
    axis = FrequencyAxis(analysis.omega, unit)
    palette = Palette(analysis.points, p_name, color_by)
    centres = centres[:, 0, 0]
    # A radius over the distance of its centre from the origin is the weighted magnitude over its level.
    peaking = {label: channel for label, channel in analysis.channels.items() if channel.norm != 2}
    shares = {label: analysis.weighted[label] / (c.bound or level) for label, c in peaking.items()}
    share = np.minimum(np.max([np.zeros(centres.shape), *shares.values()], axis=0), 1e3)
    row = _row(analysis, point, share)
    ax = panel(ax, (7.0, 5.6))
    lines = palette.curves(ax, centres.real, centres.imag, analysis.stable, alpha=0.35 if shares else 1, zorder=3)
    lines[row].set(alpha=1, linewidth=1.6 * lines[row].get_linewidth(), zorder=3.5)
    ax.plot(0, 0, **CROSS)
    ax.set(xlabel="Re D", ylabel="Im D")
    ax.set_aspect("equal", adjustable="box")
    verdict.write([ax])
    not_met = "" if gamma is None else f"γ = {level:.4g} NOT MET"
    if len(peaking) < len(analysis.channels):
        minimised = [label for label, c in analysis.channels.items() if c.norm == 2 and not c.bound]
        exceeds = any(analysis.peaks[label].max() > level * _TOUCH for label in minimised)
        Verdict("H2 channels have no disks", not_met if exceeds else "").write([ax])
    if shares:
        worst = int(np.argmax(share[row]))
        channel = max(shares, key=lambda label: shares[label][row, worst])
        name = f"tightest: {channel} at {axis.name(analysis.omega[worst])}, {format_point(analysis.points[row])}"
        _draw_disks(ax, centres[row], share[row], name, analysis.stable[row])
        if gamma is not None or level != analysis.gamma:
            Verdict(f"disks drawn for γ = {level:.4g}", not_met if share.max() > _TOUCH else "").write([ax])
    legend(ax)
    palette.bar([ax])
    return ax


def _draw_disks(ax: Axes, curve: Complex, share: Real, label: str, is_stable: bool) -> None:
    """Disks round one `curve` that reach this `share` of the way to the origin. The tightest gets the `label`."""
    radii = share * np.abs(curve)
    for i in _spread(curve):
        color = ALARM if share[i] > _TOUCH else "0.3"
        _disk(ax, curve[i], radii[i], facecolor=(color, 0.012), edgecolor=(color, 0.3), linewidth=0.6)
    worst = int(np.argmax(share))
    holds_origin = share[worst] > _TOUCH
    color = ALARM if holds_origin else SPOT
    _disk(ax, curve[worst], radii[worst], fill=False, color=color, linewidth=2, zorder=4)
    ax.plot(curve[worst].real, curve[worst].imag, "o", color=color, markersize=5, zorder=4, label=label)
    if is_stable and not holds_origin:
        along = 1j * curve[worst]
        ax.axline((0, 0), (along.real, along.imag), color="k", ls="--", lw=1, label="the multiplier's line there")
    _view(ax, curve, radii, worst)


def _row(analysis: Analysis, point: ArrayLike | None, share: Real) -> int:
    """The worst plant at `point`, or of all: one not shown stable, else the one with the tightest disk."""
    rows = np.arange(len(share))
    if point is not None:
        asked = one_point(point)
        span = np.ptp(analysis.points, axis=0)
        if len(asked) == len(span):
            rows = rows[np.isclose(analysis.points, asked, rtol=1e-9, atol=1e-5 * span).all(axis=1)]
        if len(asked) != len(span) or not rows.size:
            known = "; ".join(map(format_point, np.unique(analysis.points, axis=0)[:12]))
            raise DataError(
                f"There is no data at {format_point(asked)}. Choose a measured point, such as {known}."
            )
    return int(max(rows, key=lambda row: (not analysis.stable[row], share[row].max())))


def _spread(curve: Complex) -> Index:
    """Some lines, evenly spaced in how far the curve has moved for its size."""
    moved = np.abs(np.diff(curve)) / np.maximum(np.abs(curve[1:]) + np.abs(curve[:-1]), 1e-300)
    length = np.concatenate([[0.0], np.cumsum(moved)])
    return np.unique(np.searchsorted(length, np.linspace(0, length[-1], _DISKS)))


def _disk(ax: Axes, centre: complex, radius: float, **style: Any) -> None:
    ax.add_patch(Circle((centre.real, centre.imag), radius, **style))


def _view(ax: Axes, curve: Complex, radii: Real, worst: int) -> None:
    """Frame the origin and the disks that are not much larger than the tightest."""
    near = np.abs(curve) <= 4 * abs(curve[worst])
    centres = np.append(curve[near], 0)
    reach = np.append(np.minimum(radii, 1.5 * np.abs(curve))[near], 0)
    edges = np.array([[(part - reach).min(), (part + reach).max()] for part in (centres.real, centres.imag)])
    half = 0.58 * np.ptp(edges, axis=1).max()
    x, y = edges.mean(axis=1)
    ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half))
