"""A widget whose value both the user and the page may set."""

from collections.abc import Callable
from typing import Any, final

from lpvctrl.shaping.page.style import COMPACT


@final
class Control:
    """Calls `act` with each value that the user gives to one `attribute` of the `widget`, but not after `show`."""

    def __init__(self, widget: Any, attribute: str, act: Callable[[Any], object]) -> None:
        self.widget = widget
        self._attribute = attribute
        self._act = act
        self._known = getattr(widget, attribute)
        widget.stylesheets = [COMPACT]
        widget.on_change(attribute, self._changed)

    def show(self, value: Any) -> None:
        """Make the widget show this value."""
        self._known = value
        setattr(self.widget, self._attribute, value)

    def _changed(self, attr: str, old: Any, new: Any) -> None:
        if new != self._known:
            self._known = new
            self._act(new)
