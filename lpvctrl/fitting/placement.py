"""Where p acts in a fitted model, and on whose word."""

from dataclasses import dataclass
from typing import Literal, final

from lpvctrl.errors import DataError

Place = Literal["input", "after delay", "output"]

#: The places, in the order in which a signal passes them, and the words for each.
PLACES: dict[Place, str] = {
    "input": "at the input",
    "after delay": "at the input, after the delay",
    "output": "at the output",
}

#: The place that is assumed if nothing tells another.
DEFAULT: Place = "after delay"


@final
@dataclass(frozen=True)
class Placement:
    """Where p acts in a fitted model. It is ``model.fitted.placement``, and prints as a phrase.

    Attributes
    ----------
    place : {"input", "after delay", "output"}
        Where the gain of the model moves.
    basis : {"assumed", "stated"}
        Whether that is the default, or was given as `p_acts`.
    """

    place: Place
    basis: Literal["assumed", "stated"]

    def __str__(self) -> str:
        basis = {"assumed": "by assumption", "stated": "as you stated"}[self.basis]
        return f"p acts {PLACES[self.place]}, {basis}"


def checked_place(p_acts: object) -> Place | None:
    """The argument `p_acts` of a fit."""
    if p_acts is None:
        return None
    for place in PLACES:
        if isinstance(p_acts, str) and p_acts == place:
            return place
    raise DataError(
        f"p_acts must be 'input', 'after delay' or 'output'; got {p_acts!r}. Leave it out if you do not know."
    )
