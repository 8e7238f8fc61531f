"""The whole page of one browser tab, which follows the state of a session."""

import time
from typing import final

from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.layouts import column, row
from matplotlib.colors import to_hex

from lpvctrl.plot.colors import Palette
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.shaping.bench import Trial
from lpvctrl.shaping.page import texts
from lpvctrl.shaping.page.actions import Actions
from lpvctrl.shaping.page.dragging import Dragging
from lpvctrl.shaping.page.editor import Editor
from lpvctrl.shaping.page.plots import Plots
from lpvctrl.shaping.page.style import TEMPLATE
from lpvctrl.shaping.session import Session
from lpvctrl.shaping.verdict import PENDING, verdict

#: The milliseconds between two looks at the state. Moves that arrive in between are drawn as one.
_PAUSE = 20

#: The verdict and the table of parameters follow once the controller has been left alone for so many seconds.
_REST = 0.3


@final
class Page:
    """Fills a `document`. Its controls only change the session, and `_follow` alone draws."""

    def __init__(self, document: Document, session: Session, axis: FrequencyAxis, p_name: str) -> None:
        self._document = document
        self._session = session
        self._axis = axis
        self._p_name = p_name
        trial = session.state.trial
        self._colors = [to_hex(color) for color in Palette(trial.bench.plant.points).colors]
        self._plots = Plots(trial, axis, self._colors)
        self._dragging = Dragging(self._plots.magnitude, session, axis)
        self._editor = Editor(session, axis, p_name)
        self._actions = Actions(session, lambda: self._plots.fit(session.state.trial))
        self._verdict = texts.Changing("verdict", margin="5px")
        self._figures = texts.Changing("figures", margin="5px", overflow_x="auto")
        self._parameters = texts.Changing("parameters", margin="12px 5px", overflow_x="auto")
        assumed = texts.block(texts.assumed(trial.bench), sizing_mode="stretch_width")

        self._shown: object = None
        self._plotted: Trial | None = None
        self._plotted_at = 0.0
        self._is_judged = False
        self._was_tuning = False
        self._follow()

        controls = column(self._actions.layout, self._editor.layout, width=410)
        outcome = column(self._verdict.layout, self._plots.layout, self._figures.layout, self._parameters.layout)
        outcome.update(children=[*outcome.children, assumed], sizing_mode="stretch_width")
        document.title = "Loop shaping"
        document.template = TEMPLATE
        document.js_on_event(DocumentReady, self._plots.when_ready())
        document.add_root(row(controls, outcome, sizing_mode="stretch_width", margin=6))

    def _follow(self) -> None:
        """Draw what has changed in the session, and look again shortly."""
        try:
            self._draw()
        finally:
            self._document.add_timeout_callback(self._follow, _PAUSE)

    def _draw(self) -> None:
        state = self._session.state
        trial = state.trial
        if (state, self._editor.node) != self._shown:
            self._shown = state, self._editor.node
            self._actions.show(state)
            if self._was_tuning and trial is not self._plotted:
                self._plots.fit_time_if_lost(trial)
            self._was_tuning = state.busy == "tuning"
            self._plot(trial)
            self._editor.layout.disabled = bool(state.busy)
            self._editor.show(trial.draft)
        elif trial is self._plotted and not self._is_judged and time.monotonic() > self._plotted_at + _REST:
            self._is_judged = True
            self._parameters.show(texts.parameters(trial))
            self._verdict.show(texts.banner(verdict(trial)))
        self._plots.follow_zoom(trial)

    def _plot(self, trial: Trial) -> None:
        if trial is self._plotted:
            self._dragging.show(trial, self._editor.node)
            return
        # The browser gets changes in their order, so the old verdict is gone before any curve moves.
        self._verdict.show(texts.banner(PENDING))
        self._is_judged = False
        self._dragging.show(trial, self._editor.node)
        self._plots.show(trial)
        self._figures.show(texts.figures(trial, self._axis, self._p_name, self._colors))
        self._plotted = trial
        self._plotted_at = time.monotonic()
