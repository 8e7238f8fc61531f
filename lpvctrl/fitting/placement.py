"""Where p acts in a fitted model, and on whose word."""

from dataclasses import dataclass
from typing import Literal, final

WherePActs = Literal["input", "after delay", "output"]

#: The places, in the order in which a signal passes them, and the words for each.
PLACES: dict[WherePActs, str] = {
    "input": "at the input",
    "after delay": "at the input, after the delay",
    "output": "at the output",
}

#: The place that is assumed if nothing tells another.
DEFAULT: WherePActs = "after delay"


@final
@dataclass(frozen=True)
class Placement:
    """Where p acts in a fitted model. It is ``model.fitted.placement``, and prints as a phrase.

    Attributes
    ----------
    place : {"input", "after delay", "output"}
        Where the gain of the model moves.
    basis : {"assumed", "stated", "record", "nearest", "undecided"}
        Why: by default; by `p_acts`; because the record shows it; because the record shows p to act inside, and
        this place is the nearer; or by default, since the record cannot tell.
    clarity : float or None
        With a record, by how many standard deviations the better of input and output predicts it better than
        the other, beyond what the model's misfit could explain. It decides from 3 on.
    """

    place: WherePActs
    basis: Literal["assumed", "stated", "record", "nearest", "undecided"]
    clarity: float | None = None

    def __str__(self) -> str:
        if self.basis == "record":
            # The clarity is that of input against output. It says nothing of the side of the delay.
            end = "output" if self.place == "output" else "input"
            return f"p acts at the {end}, as your record shows by {self.clarity:.0f} standard deviations"
        reasons = {
            "assumed": "by assumption",
            "stated": "as you stated",
            "nearest": "though your record shows that it acts partly elsewhere",
            "undecided": "by assumption, since your record cannot tell",
        }
        return f"p acts {PLACES[self.place]}, {reasons[self.basis]}"
