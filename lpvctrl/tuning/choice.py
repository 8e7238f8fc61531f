"""What the results of `tune` and `maximize_bandwidth` share: the answer, and the evidence for it."""

import math
from dataclasses import replace
from functools import cached_property

from lpvctrl.analysis.words.report import Block, Bullets, Code, Reported
from lpvctrl.analysis.words.tables import number
from lpvctrl.common.checks import Immutable
from lpvctrl.errors import warn
from lpvctrl.motion.outcome import warn_of_motion
from lpvctrl.solving.sweep import Sweep
from lpvctrl.tuning.candidates import AS_GOOD
from lpvctrl.tuning.pid.report import free_form_verdict, gain_of_free_form, parameter_table
from lpvctrl.tuning.selection import Selection
from lpvctrl.tuning.tuner import Tuner


class Choice(Immutable, Reported):
    """The abstract base of `Tuning` and `FastestLoop`, which document its attributes."""

    def __init__(self, tuner: Tuner, selection: Selection, channels: str = "") -> None:
        """`channels` is the code that builds the channels, if the user gave none."""
        #: Internal: what the chosen design was made for, and its structure.
        self.task = replace(selection.task, motion=None)
        self.structure = selection.chosen
        self.result = selection.result()
        self.result.automatic = ("structure", "weights") if channels else ("structure",)
        self.controller = self.result.controller
        self.code = selection.task.code(self.structure.code(self.task), channels)
        designed = [
            (each.entries[candidate], candidate.size(each.task))
            for each in tuner.selections
            for candidate in sorted(each.entries, key=lambda candidate: candidate.complexity)
        ]
        self.tried = Sweep(tuple(entry for entry, _ in designed))
        self._sizes = [size for _, size in designed]
        self._shortlisting = tuner.shortlist.evidence()
        self._prices = list(selection.notes.values())
        if not self.result.certified:
            warn("The design is NOT certified. " + " ".join(self.result.findings))
        warn_of_motion(self.result)

    @cached_property
    def with_free_form(self) -> float:
        """About how many times lower γ would be with ``structure="free"``. It is surveyed when you first ask."""
        return 1.0 if self.controller.param.network is None else gain_of_free_form(self.result, self.task)

    def could_grow_with(self, max_order: int) -> bool:
        """Internal: whether this higher `max_order` would let the chosen structure take further states."""
        roomier = replace(self.task, max_order=max_order)
        return self.structure.richer(roomier) != self.structure.richer(self.task)

    @property
    def headline(self) -> str:
        """Internal: the first line of the report."""
        return self.result.standing.headline

    def first_blocks(self) -> list[Block]:
        """Internal: what follows the headline, for a reader who only wants the answer."""
        blocks = [*self.result.first_blocks(most_rows=None), f"Chose {self.structure}."]
        if self.controller.param.network is not None:
            blocks += parameter_table(self.controller)
        return blocks

    def _evidence(self) -> list[Block]:
        """What was tried, and the call that repeats the choice."""
        rows = [["designed in full", "coefficients", "γ overall", "γ", "verdict", "time s", ""]]
        for entry, size in zip(self.tried, self._sizes, strict=True):
            overall = math.nan if entry.result is None else entry.result.gamma_overall
            figures = [number(overall), number(entry.gamma), entry.verdict, number(round(entry.seconds, 1))]
            rows.append([entry.label, str(size), *figures, "chosen" if entry.result is self.result else ""])
        others = [entry for entry in self.tried if entry.message and entry.result is not self.result]
        notes = [f"{entry.label}: {entry.message}" for entry in others]
        if self.result.next_measurement is not None:
            notes.append(str(self.result.next_measurement))
        blocks: list[Block] = []
        if self.controller.param.network is not None:
            blocks.append(free_form_verdict(self.with_free_form))
        return [
            *blocks,
            Bullets(
                "The cost of being fit for a machine (stable=False and cancel=True forgo that)",
                self._prices,
            ),
            *self._shortlisting,
            rows,
            f"Of the designs under the same conditions, the choice is the simplest within {AS_GOOD - 1:.0%} of "
            "the best γ overall, which counts the plants between the points and the data's uncertainty. Printing "
            ".result says what sets γ, and what is assumed.",
            Bullets("Notes", notes),
            "This repeats the design:",
            Code(self.code),
        ]
