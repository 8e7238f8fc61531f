"""The column of controls: which operating point is edited, and a card for each element."""

from typing import Any, final

from bokeh.layouts import column, row
from bokeh.models import Button, RadioButtonGroup, Select, Spacer

from lpvctrl.common.checks import coordinates
from lpvctrl.controller.elements.element import Element
from lpvctrl.plot.frequency import FrequencyAxis
from lpvctrl.shaping.draft import Draft, Node
from lpvctrl.shaping.guesses import ELEMENTS, INTERCHANGEABLE, with_element, with_kind
from lpvctrl.shaping.page import texts
from lpvctrl.shaping.page.controls import Control
from lpvctrl.shaping.page.knobs import BOX, KnobRow
from lpvctrl.shaping.page.style import CARD, COMPACT
from lpvctrl.shaping.session import Session

_AT_ALL = "A field shows the mean over p. A move scales all points alike."
_AT_ONE = "A move changes this point alone, and so schedules the parameter."


@final
class Editor:
    """Edits the draft of a session.

    Attributes
    ----------
    node : int or None
        The node of the schedule that is edited, or None for all.
    layout
    """

    def __init__(self, session: Session, axis: FrequencyAxis, p_name: str) -> None:
        self._session = session
        self._axis = axis
        self.node: Node = None
        self._structure: object = None
        self._rows: list[KnobRow] = []

        schedules = Select(name="schedule", options=[each.name for each in session.schedules], width=120)
        self._schedule = Control(schedules, "value", self._reschedule)
        nodes = RadioButtonGroup(name="node", sizing_mode="stretch_width", margin=(0, 5))
        self._nodes = Control(nodes, "active", self._select)
        self._hint = texts.Changing("hint", margin="3px 5px")
        title = texts.block(texts.heading(f"Edit at {p_name}"), sizing_mode="stretch_width", align="center")
        choice = row(title, texts.block(texts.hint("schedule"), align="center"), schedules)
        choice.sizing_mode = "stretch_width"
        points = column(choice, nodes, self._hint.layout, sizing_mode="stretch_width")
        points.visible = len(session.state.trial.draft.schedule.nodes) > 1

        self._cards = column(sizing_mode="stretch_width", spacing=6, margin=5)
        adders = row([self._adder(kind) for kind in ELEMENTS], margin=(0, 3))
        self.layout = column(points, self._cards, adders, sizing_mode="stretch_width")

    def show(self, draft: Draft) -> None:
        """Show the draft's values. The cards are built anew only if its elements or its schedule have changed."""
        structure = list(draft.kinds.items()), draft.schedule
        if structure != self._structure:
            self._structure = structure
            self._rebuild(draft)
        self._schedule.show(draft.schedule.name)
        self._hint.show(texts.hint(_AT_ALL if self.node is None else _AT_ONE))
        for each in self._rows:
            each.show(draft, self.node)

    def _rebuild(self, draft: Draft) -> None:
        labels = ["all", *map(coordinates, draft.schedule.nodes)]
        if labels != self._nodes.widget.labels:
            self.node = None
            self._nodes.widget.labels = labels
            self._nodes.show(0)
        self._rows = []
        self._cards.children = [self._card(draft, label) for label in draft.kinds]

    def _card(self, draft: Draft, label: str) -> Any:
        rows = [KnobRow(name, draft, self._session, self._axis) for name in draft.names(label)]
        for each in rows:
            each.show(draft, self.node)
        self._rows += rows
        remove = Button(
            label="Remove", name=f"remove {label}", button_type="light", width=72, margin=3, stylesheets=[COMPACT]
        )
        remove.on_click(lambda: self._session.edit(lambda trial: trial.draft.removed(label)))
        title = texts.block(texts.heading(label), width=96, margin=(0, 0, 0, 6), align="center")
        chooser = self._kind_chooser(draft, label) if draft.kinds[label] in INTERCHANGEABLE else Spacer(width=136)
        boxes = ["hold", "sched."] if len(draft.schedule.nodes) > 1 else ["hold"]
        captions = [texts.block(texts.hint(box), width=BOX, margin=0, align="end") for box in boxes]
        head = row(title, chooser, remove, *captions)
        return column(head, *(each.layout for each in rows), styles=CARD, sizing_mode="stretch_width")

    def _kind_chooser(self, draft: Draft, label: str) -> Any:
        def choose(place: int) -> None:
            self._session.edit(lambda trial: with_kind(trial, label, INTERCHANGEABLE[place]))

        names = [kind.__name__ for kind in INTERCHANGEABLE]
        active = INTERCHANGEABLE.index(draft.kinds[label])
        chooser = RadioButtonGroup(name=f"kind {label}", labels=names, active=active, width=130, margin=3)
        return Control(chooser, "active", choose).widget

    def _adder(self, kind: type[Element]) -> Button:
        button = Button(label=f"+ {kind.__name__}", name=f"add {kind.__name__}", margin=2, stylesheets=[COMPACT])
        button.on_click(lambda: self._session.edit(lambda trial: with_element(trial, kind)))
        return button

    def _select(self, place: int) -> None:
        self.node = place - 1 if place else None

    def _reschedule(self, name: str) -> None:
        schedule = next(each for each in self._session.schedules if each.name == name)
        self._session.edit(lambda trial: trial.draft.with_schedule(schedule))
