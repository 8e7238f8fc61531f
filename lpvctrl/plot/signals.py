"""The signals of simulated loops."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpvctrl.analysis.simulation.simulate import Simulation
from lpvctrl.common.checks import Flags, Real
from lpvctrl.errors import DataError
from lpvctrl.plot.canvas import ALARM, SERIES, Panels, legend, literal, panels, refusal
from lpvctrl.plot.colors import Names, Palette, variable_names
from lpvctrl.plot.verdict import Verdict


def simulation(
    runs: Simulation | Sequence[Simulation] | Mapping[Any, Simulation],
    *,
    y_name: str | Sequence[str] = "y",
    u_name: str | Sequence[str] = "u",
    p_name: Names = None,
    ax: Panels | None = None,
) -> Any:
    """The output with its reference, the control signal and the operating point, against time.

    Samples at which u was saturated or p was clamped are marked, and so is the moment a loop blew up.

    Parameters
    ----------
    runs : Simulation, or a sequence or mapping of them
        The keys of a mapping go in the legend. In a sequence of runs at frozen points, colour shows the point.
    y_name, u_name : str or sequence of str
        What to call the output and the control signal, such as ``"angle (rad)"``. With several, give one name
        for each, or one that is then numbered.
    p_name, ax
        See `lpvctrl.plot`. The main panel is the output, or the first of them.

    Returns
    -------
    ndarray of Axes, shape (n_y + n_u + 1,)
    """
    named = _named(runs)
    first = named[0][1]
    outputs, inputs = _shape(first)
    labels = _signal_names(y_name, outputs, "y_name") + _signal_names(u_name, inputs, "u_name")
    result, axes = panels(ax, (len(labels) + 1,), (7.6, 3.6 + 1.3 * len(labels)))
    upper = axes[:outputs]
    lower = axes[outputs:-1]
    colors: list[Any] = [SERIES[i % len(SERIES)] for i in range(len(named))]
    frozen = all(run.p.shape[1] == first.p.shape[1] and not np.ptp(run.p, axis=0).any() for _, run in named)
    if frozen and isinstance(runs, Sequence) and len({tuple(run.p[0]) for run in runs}) == len(runs) > 1:
        palette = Palette(np.array([run.p[0] for run in runs]), p_name)
        colors = list(palette.colors)
        named = [("", run) for run in runs]
        palette.bar(axes)
    for (label, run), color in zip(named, colors, strict=True):
        rows = zip(upper, *map(np.atleast_2d, (run.y, run.r, first.r)), strict=False)
        for panel, y, r, shown in rows:
            if run is first or not np.array_equal(r, shown):
                panel.plot(run.t, r, color="black", linestyle="--", linewidth=1, zorder=3, label="reference")
            # A legend drops a label that starts with an underscore; a space in front keeps it.
            panel.plot(run.t, y, color=color, linewidth=1.3, label=" " * label.startswith("_") + label)
        for panel, u, saturated in zip(lower, np.atleast_2d(run.u), np.atleast_2d(run.saturated), strict=False):
            panel.plot(run.t, u, color=color, linewidth=1, drawstyle="steps-post")
            _flag(panel, run.t, u, saturated, "saturated")
        if lower:
            _points(axes[-1], run, color, variable_names(p_name, run.p.shape[1]))
        if not run.completed:
            stop = run.t[np.isnan(np.atleast_2d(run.y)).any(axis=0)][0]
            axes[0].axvline(stop, color=ALARM)
            Verdict(f"BLEW UP at t = {stop:.4g} s", "BLEW UP").write(axes)
    if not all(run.completed for _, run in named):
        for group, signals in ((upper, "yr"), (lower, "u")):
            for i, panel in enumerate(group):
                drawn = [np.atleast_2d(getattr(run, name))[i] for _, run in named for name in signals]
                size = max(map(_size_before_blow_up, drawn))
                panel.set_ylim(-2 * size or -1, 2 * size or 1)
    names = variable_names(p_name, first.p.shape[1])
    for panel, name in zip(axes, (*labels, names[0] if len(names) == 1 else "p"), strict=False):
        literal(panel.set_ylabel(name))
        panel.margins(x=0)
        if panel not in upper[1:]:
            legend(panel)
    axes[-1].set_xlabel("Time (s)")
    return result


def _shape(run: Simulation) -> tuple[int, int]:
    """The numbers of the plant's outputs and inputs."""
    return len(np.atleast_2d(run.y)), len(np.atleast_2d(run.u))


def _signal_names(given: str | Sequence[str], count: int, keyword: str) -> list[str]:
    if not isinstance(given, list | tuple):
        return [str(given)] if count == 1 else [f"{given}[{i}]" for i in range(count)]
    if len(given) != count:
        raise DataError(f"{keyword} holds {len(given)} name(s) for {count} signal(s). Give one for each.")
    return [str(name) for name in given]


def _named(runs: Any) -> list[tuple[str, Simulation]]:
    if isinstance(runs, Mapping):
        named = [(str(label), run) for label, run in runs.items()]
    elif isinstance(runs, list | tuple):
        named = [(f"run {i}", run) for i, run in enumerate(runs)]
    else:
        named = [("output", runs)]
    for run in [run for _, run in named] or [runs]:
        if not isinstance(run, Simulation):
            expected = "a Simulation, or a list or dict of one or more"
            raise refusal("simulation", run, expected, "Pass what simulate(model, controller, t, ...) returns.")
    if len(shapes := {_shape(run) for _, run in named}) > 1:
        raise DataError(f"The runs differ in their (outputs, inputs): {sorted(shapes)}. Draw each size by itself.")
    return named


def _size_before_blow_up(signal: Real) -> float:
    """The largest value of a whole signal, or of the start of one that was cut short."""
    kept = signal[np.isfinite(signal)]
    return float(np.abs(kept if len(kept) == len(signal) else kept[: len(kept) // 50 + 1]).max(initial=0.0))


def _points(ax: Axes, run: Simulation, color: Any, names: list[str]) -> None:
    for i, (values, name) in enumerate(zip(run.p.T, names, strict=True)):
        style = ("-", "--", "-.", ":")[i % 4]
        label = f" {name}" if len(names) > 1 else ""
        ax.plot(run.t, values, color=color, linewidth=1.3, linestyle=style, label=label)
        _flag(ax, run.t, values, run.clamped, "clamped for the controller")


def _flag(ax: Axes, t: Real, values: Real, flags: Flags, label: str) -> None:
    if flags.any():
        ax.plot(t[flags], values[flags], ".", color=ALARM, markersize=3, label=label)
