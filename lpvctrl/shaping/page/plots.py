"""The open loop, the Nyquist curve, S and the step. No edit moves their axes."""

import math
from collections.abc import Iterable
from typing import Any, final

import numpy as np
from bokeh.core.properties import field
from bokeh.layouts import column, row
from bokeh.models import (
    BoxZoomTool,
    ColumnDataSource,
    CustomJS,
    CustomJSTickFormatter,
    FixedTicker,
    Label,
    PanTool,
    Range1d,
    ResetTool,
    Span,
    WheelZoomTool,
)
from bokeh.plotting import figure

from lpvctrl.common.checks import Real, name_points
from lpvctrl.plot.frequency import FrequencyAxis, decibels
from lpvctrl.shaping.bench import Trial
from lpvctrl.shaping.curves import curves, step_responses
from lpvctrl.shaping.guesses import crossover
from lpvctrl.shaping.page.style import FAINT, RED

#: The time axis is this long, in units of the inverse of the crossover.
_DURATION = 15.0

#: A step cannot be read on an axis that is this many times too long or too short.
_LOST = 3.0

#: The visible frequencies are drawn in so many stretches, each about two pixels wide.
_STRETCHES = 300

#: The Nyquist curve is cut off at this distance from the origin, since a browser is slow to draw far-off lines.
_FARTHEST = 100.0

#: Axes take longer to paint than curves. Bokeh repaints its top layer without them, but does not clip that to the
#: frame, and has no public switch for it. If its inner switch is gone, the curves stay below and are only slower.
_LIFT = """
for (const renderer of renderers) {
    const view = Bokeh.index.find_one(renderer)
    if (view != null && "needs_clip" in view) {
        Object.defineProperty(view, "needs_clip", {value: true})
        renderer.setv({level: "overlay"}, {sync: false})
        view.plot_view.request_repaint()
    }
}
"""


@final
class Plots:
    """The five panels, with a curve of its own colour for each operating point.

    Attributes
    ----------
    magnitude
        The panel on which the handles lie.
    layout
    """

    def __init__(self, trial: Trial, axis: FrequencyAxis, colors: list[str]) -> None:
        self._axis = axis
        self._drawn_for: tuple[float, ...] = ()
        self._colors = colors
        self._curves = ColumnDataSource(name="curves")
        self._stepped = ColumnDataSource(name="steps")
        self._band = Range1d(*(axis.scale * trial.bench.lines[[0, -1]]))
        self._time = Range1d(0, _duration(trial), bounds=(0, None))

        self.magnitude = self._magnitude_panel()
        over_frequency = [self.magnitude, self._phase_panel(), self._sensitivity_panel()]
        beside = [self._nyquist_panel(), self._step_panel()]
        self._panels = over_frequency + beside
        self._ranges = [each for panel in self._panels for each in (panel.x_range, panel.y_range)]
        for each in self._ranges:
            each.update(reset_start=each.start, reset_end=each.end)
        left = column(over_frequency, sizing_mode="stretch_width", min_width=360)
        self.layout = row(left, column(beside), sizing_mode="stretch_width", styles={"flex-wrap": "wrap"})

    def _magnitude_panel(self) -> Any:
        magnitude = self._over_frequency("magnitude", "Open loop GK", "Gain (dB)", Range1d(-60, 40), 265)
        magnitude.xaxis.visible = False
        magnitude.toolbar.active_drag = None  # A drag moves a handle here, and not the view.
        self._draw(magnitude, "frequency", "gain")
        _rule(magnitude, 0)
        return magnitude

    def _phase_panel(self) -> Any:
        phase = self._over_frequency("phase", None, "Phase (°)", Range1d(-360, 0), 125)
        phase.yaxis.ticker = FixedTicker(ticks=[-360, -270, -180, -90, 0])
        phase.ygrid.ticker = phase.yaxis[0].ticker
        phase.xaxis.visible = False
        self._draw(phase, "frequency", "phase")
        _rule(phase, -180)
        return phase

    def _sensitivity_panel(self) -> Any:
        sensitivity = self._over_frequency("sensitivity", "Sensitivity S", "Gain (dB)", Range1d(-30, 15), 210)
        sensitivity.xaxis.axis_label = f"Frequency ({self._axis.unit})"
        self._draw(sensitivity, "frequency", "sensitivity")
        self._limit = Span(dimension="width", line_color=RED, line_dash="dashed", line_width=1.5)
        sensitivity.add_layout(self._limit)
        return sensitivity

    def _nyquist_panel(self) -> Any:
        nyquist = _panel("nyquist", "Nyquist curve of GK", Range1d(-2.4, 1), Range1d(-1.8, 1.2))
        nyquist.update(width=428, height=390, min_border_top=26, min_border_bottom=36)
        nyquist.circle([0], [0], radius=1, fill_color=None, line_color=FAINT)
        self._forbidden = nyquist.circle([-1], [0], radius=0.5, color=RED, fill_alpha=0.07, line_dash="dashed")
        self._draw(nyquist, "real", "imaginary")
        nyquist.scatter([-1], [0], marker="cross", size=12, color=RED, line_width=2)
        return nyquist

    def _step_panel(self) -> Any:
        step = _panel("step", "Step in the reference", self._time, Range1d(-0.2, 1.8))
        step.update(width=428, height=210)
        step.xaxis.axis_label = "Time (s)"
        step.multi_line("time", "output", color="color", line_width=1.5, source=self._stepped)
        _rule(step, 1)
        self._missing = Label(x=40, y=6, x_units="screen", y_units="screen", text_color=RED, name="missing")
        self._missing.update(text_font_size="12px", background_fill_color="white", background_fill_alpha=0.8)
        step.add_layout(self._missing)
        return step

    def _over_frequency(self, name: str, title: str | None, label: str, levels: Range1d, height: int) -> Any:
        panel = _panel(name, title, self._band, levels, x_axis_type="log")
        panel.update(
            height=height, sizing_mode="stretch_width", min_border_left=60, min_border_top=8, min_border_bottom=8
        )
        panel.yaxis.axis_label = label
        panel.xaxis.formatter = CustomJSTickFormatter(code="return String(Number(tick.toPrecision(4)))")
        panel.xgrid.minor_grid_line_color = "#f3f4f6"
        return panel

    def _draw(self, panel: Any, x: str, y: str) -> None:
        panel.multi_line(x, y, color="color", line_dash=field("dash"), line_width="width", source=self._curves)

    def when_ready(self) -> CustomJS:
        """What the browser is to run once it has built the panels."""
        return CustomJS(
            args={"renderers": [each for panel in self._panels for each in panel.renderers]}, code=_LIFT
        )

    def fit(self, trial: Trial) -> None:
        """Give the time axis the length that suits this trial, and undo all zooming."""
        self._time.reset_end = _duration(trial)
        for each in self._ranges:
            each.update(start=each.reset_start, end=each.reset_end)

    def fit_time_if_lost(self, trial: Trial) -> None:
        """Fit the time axis alone, if this loop is several times too fast or too slow to be read on it."""
        duration = _duration(trial)
        if not 1 / _LOST < self._time.end / duration < _LOST:
            self._time.update(start=0, end=duration, reset_end=duration)

    def show(self, trial: Trial) -> None:
        """Draw all curves of one trial. A loop that is not shown stable is dotted, and has no step."""
        self._drawn_for = self._zoom
        shown = curves(trial, abs(math.log(self._band.end / self._band.start)) / _STRETCHES)
        near = [each.loop_gain / np.maximum(np.abs(each.loop_gain) / _FARTHEST, 1) for each in shown]
        self._curves.data = {
            "color": self._colors,
            "dash": ["solid" if stable else "dotted" for stable in trial.analysis.stable],
            "width": [1 if stable else 2 for stable in trial.analysis.stable],
            "frequency": _rows(self._axis.scale * each.omega for each in shown),
            "gain": _rows(decibels(each.loop_gain) for each in shown),
            "phase": _rows(each.phase for each in shown),
            "sensitivity": _rows(decibels(each.sensitivity) for each in shown),
            "real": _rows(each.real for each in near),
            "imaginary": _rows(each.imag for each in near),
        }
        self._limit.location = 20 * math.log10(trial.limits.peak)
        self._forbidden.glyph.radius = 1 / trial.limits.peak
        self._show_steps(trial)

    @property
    def _zoom(self) -> tuple[float, ...]:
        return self._band.start, self._band.end, self._time.end

    def follow_zoom(self, trial: Trial) -> None:
        """Draw the curves anew if the user has moved the axis of frequency or of time."""
        if self._zoom != self._drawn_for:
            self.show(trial)

    def _show_steps(self, trial: Trial) -> None:
        time, outputs = step_responses(trial, self._time.end)
        times = np.tile(time, (len(outputs), 1))
        self._stepped.data = {"color": self._colors, "time": _rows(times), "output": _rows(outputs)}
        lines = []
        for verdict in ("unstable", "undecided"):
            points = trial.analysis.points[np.array(trial.analysis.verdicts) == verdict]
            if len(points):
                lines.append(f"No step, {verdict}: {name_points(points)}")
        self._missing.text = "\n".join(lines)


def _duration(trial: Trial) -> float:
    return max(_DURATION / crossover(trial), 20 * trial.draft.dt)


def _panel(name: str, title: str | None, x_range: Range1d, y_range: Range1d, **options: Any) -> Any:
    """An empty panel. Its borders are wide enough for any ticks, so that its frame stays where it is."""
    tools = [PanTool(), BoxZoomTool(), WheelZoomTool(), ResetTool()]
    panel: Any = figure(name=name, title=title, x_range=x_range, y_range=y_range, tools=tools, **options)
    panel.update(min_border_left=44, min_border_right=12, toolbar_location="right", toolbar_inner=True)
    panel.toolbar.update(logo=None, autohide=True)
    panel.axis.axis_label_text_font_style = "normal"
    panel.axis.minor_tick_line_color = None
    panel.axis.axis_line_color = FAINT
    panel.axis.major_tick_line_color = FAINT
    return panel


def _rule(panel: Any, level: float) -> None:
    panel.add_layout(Span(location=level, dimension="width", line_color="#555", level="underlay"))


def _rows(rows: Iterable[Real]) -> list[Any]:
    """One array a curve, in single precision, which halves what the browser is sent."""
    return [each.astype(np.float32) for each in rows]
