"""The limits, and the buttons that tune, undo and save."""

from collections.abc import Callable
from typing import final

from bokeh.layouts import column, row
from bokeh.models import Button, TextInput

from lpvctrl.shaping.page import texts
from lpvctrl.shaping.page.controls import Control
from lpvctrl.shaping.session import PageState, Session


@final
class Actions:
    """The top of the column of controls. `fit_axes` is what its button of that name does."""

    def __init__(self, session: Session, fit_axes: Callable[[], None]) -> None:
        self._session = session
        peak = TextInput(name="peak", width=60)
        effort = TextInput(name="effort", width=72, placeholder="no limit")
        self._peak = Control(peak, "value", lambda text: self._set_limits())
        self._effort = Control(effort, "value", lambda text: self._set_limits())
        self._tune = _button("Tune the rest", self._tune_or_stop, name="tune", button_type="primary", width=130)
        self._undo = _button("Undo", session.undo, name="undo")
        self._save = _button("Save", session.save, name="save", button_type="success")
        self._note = texts.Changing("note", margin="0 5px", min_height="32px", word_break="break-word")
        words = [texts.block(texts.heading(text), align="center") for text in ("Peak |S| ≤", "Effort |KS| ≤")]
        self.layout = column(
            row(self._tune, self._undo, _button("Fit axes", fit_axes, name="fit"), self._save),
            self._note.layout,
            row(words[0], peak, words[1], effort),
            sizing_mode="stretch_width",
        )

    def show(self, state: PageState) -> None:
        """Show the limits, the note, and which buttons can be pressed."""
        limits = state.trial.limits
        self._note.show(texts.note(state))
        self._peak.show(f"{limits.peak:.10g}")
        self._effort.show("" if limits.effort is None else f"{limits.effort:.10g}")
        self._tune.label = "Stop tuning" if state.busy == "tuning" else "Tune the rest"
        self._undo.disabled = not self._session.can_undo
        for widget in (self._save, self._peak.widget, self._effort.widget):
            widget.disabled = bool(state.busy)

    def _set_limits(self) -> None:
        effort = self._effort.widget.value.strip()
        try:
            limits = float(self._peak.widget.value), (float(effort) if effort else None)
        except ValueError:
            self._session.refuse("A limit must be a number. Only the effort may be left empty.")
            return
        self._session.set_limits(*limits)

    def _tune_or_stop(self) -> None:
        if self._session.state.busy == "tuning":
            self._session.stop_tuning()
        else:
            self._session.tune()


def _button(label: str, act: Callable[[], object], **options: object) -> Button:
    button = Button(label=label, width=76)
    button.update(**options)
    button.on_click(lambda: act())
    return button
