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
    y_panels = axes[:outputs]
    u_panels = axes[outputs:-1]  # There are none if the user gave a single Axes.
    colors: list[Any] = [SERIES[i % len(SERIES)] for i in range(len(named))]
    if isinstance(runs, Sequence) and _at_distinct_frozen_points(runs):
        palette = Palette(np.array([run.p[0] for run in runs]), p_name)
        colors = list(palette.colors)
        named = [("", run) for run in runs]
        palette.bar(axes)
    for (label, run), color in zip(named, colors, strict=True):
        _outputs(y_panels, run, first, color, label)
        for panel, u, saturated in zip(u_panels, np.atleast_2d(run.u), np.atleast_2d(run.saturated), strict=False):
            panel.plot(run.t, u, color=color, linewidth=1, drawstyle="steps-post")
            _flag(panel, run.t, u, saturated, "saturated")
        if u_panels:
            _points(axes[-1], run, color, variable_names(p_name, run.p.shape[1]))
        if not run.completed:
            stop = run.t[np.isnan(np.atleast_2d(run.y)).any(axis=0)][0]
            axes[0].axvline(stop, color=ALARM)
            Verdict(f"BLEW UP at t = {stop:.4g} s", "BLEW UP").write(axes)
    if not all(run.completed for _, run in named):
        _frame_before_blow_up(y_panels, [signal for _, run in named for signal in (run.y, run.r)])
        _frame_before_blow_up(u_panels, [run.u for _, run in named])
    names = variable_names(p_name, first.p.shape[1])
    for panel, name in zip(axes, (*labels, names[0] if len(names) == 1 else "p"), strict=False):
        literal(panel.set_ylabel(name))
        panel.margins(x=0)
        if panel not in y_panels[1:]:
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
    """Each run with its name in the legend."""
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


def _at_distinct_frozen_points(runs: Sequence[Simulation]) -> bool:
    """Whether there are several runs, each with p held at a point of its own."""
    points = {tuple(run.p[0]) for run in runs if not np.ptp(run.p, axis=0).any()}
    return len(points) == len(runs) > 1 and len(set(map(len, points))) == 1


def _outputs(axes: list[Axes], run: Simulation, first: Simulation, color: Any, label: str) -> None:
    """The outputs of a run, with each reference that the `first` run has not drawn already."""
    if label.startswith("_"):  # A legend drops such a label, unless a space stands before it.
        label = f" {label}"
    for i, ax in enumerate(axes):
        reference = np.atleast_2d(run.r)[i]
        if run is first or not np.array_equal(reference, np.atleast_2d(first.r)[i]):
            ax.plot(run.t, reference, color="black", linestyle="--", linewidth=1, zorder=3, label="reference")
        ax.plot(run.t, np.atleast_2d(run.y)[i], color=color, linewidth=1.3, label=label)


def _frame_before_blow_up(axes: list[Axes], signals: list[Real]) -> None:
    """Scale each panel to its row of the `signals`. Of one that was cut short, only the first 2 % count."""
    for i, ax in enumerate(axes):
        size = 0.0
        for signal in signals:
            row = np.atleast_2d(signal)[i]
            finite = row[np.isfinite(row)]
            if len(finite) < len(row):
                finite = finite[: len(finite) // 50 + 1]
            size = np.abs(finite).max(initial=size)
        limit = 2 * size or 1.0
        ax.set_ylim(-limit, limit)


def _points(ax: Axes, run: Simulation, color: Any, names: list[str]) -> None:
    for i, (values, name) in enumerate(zip(run.p.T, names, strict=True)):
        style = ("-", "--", "-.", ":")[i % 4]
        label = f" {name}" if len(names) > 1 else ""
        ax.plot(run.t, values, color=color, linewidth=1.3, linestyle=style, label=label)
        _flag(ax, run.t, values, run.clamped, "clamped for the controller")


def _flag(ax: Axes, t: Real, values: Real, flags: Flags, label: str) -> None:
    if flags.any():
        ax.plot(t[flags], values[flags], ".", color=ALARM, markersize=3, label=label)
