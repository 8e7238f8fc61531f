"""Draws the handles on the open loop, and turns a drag of the pointer into edits."""

import math
from typing import Any, final

import numpy as np
from bokeh.events import Pan, PanEnd, PanStart
from bokeh.models import ColumnDataSource, CustomJS

from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.shaping.bench import Trial
from lpvctrl.shaping.draft import Node
from lpvctrl.shaping.handles import Handle, filter_levels, handles
from lpvctrl.shaping.page.style import ORANGE
from lpvctrl.shaping.session import Session

#: A press within so many pixels of a handle takes hold of it.
_REACH = 16

#: Shows a hand while the pointer is over a handle.
_CURSOR = """
const view = Bokeh.index.get_one(cb_obj.origin)
const {x_scale, y_scale} = view.frame
const near = (x, i) => Math.hypot(x_scale.compute(x) - cb_obj.sx, y_scale.compute(spots.data.y[i]) - cb_obj.sy)
view.canvas_view.events_el.style.cursor = spots.data.x.some((x, i) => near(x, i) < reach) ? "grab" : ""
"""


@final
class Dragging:
    """The handles on one `panel`, with the curve of each filter alone.

    Bokeh's own tool for points reports a drag only when it ends, so this follows the pointer's events.
    """

    def __init__(self, panel: Any, session: Session, axis: FrequencyAxis) -> None:
        self._panel = panel
        self._session = session
        self._axis = axis
        self._handles: list[Handle] = []
        self._held: tuple[Handle, PanStart] | None = None

        self._filters = ColumnDataSource({"x": [], "y": []})
        panel.multi_line("x", "y", color=ORANGE, line_width=1.5, line_alpha=0.6, source=self._filters)
        self._spots = ColumnDataSource({"x": [], "y": [], "label": [], "offset": []}, name="handles")
        panel.scatter("x", "y", size=14, fill_color=ORANGE, line_color="white", line_width=2, source=self._spots)
        text = {"text_color": ORANGE, "text_font_size": "12px", "text_font_style": "bold", "anchor": "center"}
        panel.text("x", "y", "label", y_offset="offset", source=self._spots, **text)
        panel.on_event(PanStart, self._press)
        panel.on_event(Pan, self._move)
        panel.on_event(PanEnd, self._release)
        panel.js_on_event("mousemove", CustomJS(args={"spots": self._spots, "reach": _REACH}, code=_CURSOR))

    def show(self, trial: Trial, node: Node) -> None:
        """Put the handles where the values at one node, or their means, have them. None leaves the panel."""
        self._handles = handles(trial, node)
        band = trial.bench.lines[[0, -1]]
        centres = np.array([handle.omega for handle in self._handles])
        view = self._panel.y_range
        # The handles keep so many dB from the edges as their labels need. The label of a low one goes below it.
        levels = np.clip([handle.level for handle in self._handles], view.reset_start + 4, view.reset_end - 12)
        is_below = (levels < -3) & (levels > view.reset_start + 12)
        self._spots.data = {
            "x": (self._axis.scale * centres.clip(*band)).tolist(),
            "y": levels.tolist(),
            "label": [handle.label for handle in self._handles],
            "offset": np.where(is_below, 16, -15).tolist(),
        }
        # A deep notch needs many frequencies close to its own.
        close = np.outer(centres, np.exp(np.sinh(np.linspace(-6, 6, 61)) / 1000))
        omega = np.union1d(np.geomspace(band[0], band[1], 200), close.clip(*band))
        curves = filter_levels(trial.draft, node, omega)
        self._filters.data = {"x": [self._axis.scale * omega] * len(curves), "y": list(curves)}

    def _press(self, event: PanStart) -> None:
        """Take hold of the handle that is nearest in pixels, if it is within reach."""
        panel = self._panel
        per_e_fold = panel.inner_width / math.log(panel.x_range.end / panel.x_range.start)
        per_decibel = panel.inner_height / (panel.y_range.end - panel.y_range.start)
        across = per_e_fold * np.log(np.array(self._spots.data["x"]) / event.x)
        up = per_decibel * (np.array(self._spots.data["y"]) - event.y)
        distances = np.hypot(across, up)
        self._held = None
        if distances.min(initial=math.inf) < _REACH:
            self._held = self._handles[distances.argmin()], event

    def _move(self, event: Any) -> None:
        if self._held is None:
            return
        handle, start = self._held
        moved = handle.dragged(event.x / start.x, event.y - start.y)
        self._session.edit(lambda trial: moved, gesture=start)

    def _release(self, event: PanEnd) -> None:
        self._move(event)
        self._held = None
