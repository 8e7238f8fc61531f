"""The controls of one parameter: a slider, a field, and whether it is held and scheduled."""

import math
from typing import final

from bokeh.layouts import row
from bokeh.models import Checkbox, Slider, TextInput

from lpvctrl.analysis.words.tables import number
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.shaping.draft import Draft, Node
from lpvctrl.shaping.page import texts
from lpvctrl.shaping.page.controls import Control
from lpvctrl.shaping.session import Session

#: A slider reaches so many decades to either side of its value, in steps of so many decades.
_DECADES = 1.0
_STEP = 0.002

#: The width in pixels of a column of boxes to tick.
BOX = 34


@final
class KnobRow:
    """The row of the parameter with this `name`. Its slider is logarithmic, and keeps the value's sign."""

    def __init__(self, name: str, draft: Draft, session: Session, axis: FrequencyAxis) -> None:
        self._name = name
        self._session = session
        self._node: Node = None
        self._releases = 0
        quantity = draft.knobs[name].quantity
        self._scale = axis.scale if quantity == "frequency" else 1.0
        unit = {"frequency": axis.unit, "time": "s"}.get(quantity, "")
        words = name.partition(".")[2].replace("_", " ")
        label = texts.block(texts.labelled(words, unit), width=100, margin=(0, 0, 0, 6), align="center")

        slider = Slider(start=-_DECADES, end=_DECADES, value=0, step=_STEP, show_value=False, bar_color="#c9d1d9")
        slider.update(name=f"slide {name}", width=112, margin=(0, 8), align="center")
        slider.on_change("value_throttled", self._released)
        self._slider = Control(slider, "value", self._slid)
        field = TextInput(name=f"type {name}", width=72, margin=(1, 4), align="center")
        self._field = Control(field, "value", self._typed)
        self._held = Control(_box(f"hold {name}"), "active", self._hold)
        self._scheduled = Control(_box(f"schedule {name}"), "active", self._schedule)
        self._scheduled.widget.visible = len(draft.schedule.nodes) > 1
        self.layout = row(label, slider, field, self._held.widget, self._scheduled.widget)

    def show(self, draft: Draft, node: Node) -> None:
        """Show the value at one node, or the mean over all."""
        self._node = node
        knob = draft.knobs[self._name]
        value = knob.at(node)
        self._field.show(number(self._scale * value))
        self._held.show(knob.held)
        self._scheduled.show(knob.scheduled)
        slider = self._slider.widget
        place = math.log10(abs(value)) if value else slider.start
        if not slider.start <= place <= slider.end:
            self._centre(place)
        # A slider that the user is moving has this place already, and must not be set back to it later.
        if abs(place - slider.value) > _STEP / 2:
            self._slider.show(place)

    def _centre(self, place: float) -> None:
        self._slider.widget.update(start=place - _DECADES, end=place + _DECADES)

    def _slid(self, place: float) -> None:
        def change(draft: Draft) -> Draft:
            return draft.moved(self._name, draft.sign(self._name, self._node) * 10**place, self._node)

        self._session.edit(lambda trial: change(trial.draft), gesture=(self, self._releases))

    def _released(self, attr: str, old: float, new: float) -> None:
        """A slider that is let go at one of its ends gets room beyond it."""
        self._releases += 1
        slider = self._slider.widget
        if min(new - slider.start, slider.end - new) < _DECADES / 20:
            self._centre(new)

    def _typed(self, text: str) -> None:
        try:
            value = float(text) / self._scale
        except ValueError:
            self._session.refuse(f"{self._name} must be a number, such as 0.5 or 2e-3; got {text!r:.40}.")
            return
        self._session.edit(lambda trial: trial.draft.with_value(self._name, value, self._node))

    def _hold(self, held: bool) -> None:
        self._session.edit(lambda trial: trial.draft.with_held(self._name, held))

    def _schedule(self, scheduled: bool) -> None:
        self._session.edit(lambda trial: trial.draft.with_scheduled(self._name, scheduled))


def _box(name: str) -> Checkbox:
    return Checkbox(name=name, width=BOX - 10, margin=(0, 0, 0, 10), align="center")
