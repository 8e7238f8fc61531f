"""The full designs for one task, and the choice among them."""

import math
from dataclasses import dataclass, field
from typing import final

from lpvctrl.errors import InfeasibleError, SolverError
from lpvctrl.solving.sweep import SweepEntry
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.candidates import AS_GOOD, Candidate
from lpvctrl.tuning.task import Task


@final
@dataclass(eq=False)
class Selection:
    """The `entries` that were designed for a `task`, with `notes` on what each aim has cost.

    Designs are compared by `gamma_overall`, or by γ in motion where that is known and higher.
    A simpler one is never preferred if that takes it past the `ceiling`.
    """

    task: Task
    ceiling: float = math.inf
    notes: dict[str, str] = field(default_factory=dict)
    entries: dict[Candidate, SweepEntry] = field(default_factory=dict)

    def gamma_of(self, candidate: Candidate) -> float:
        """The γ of a candidate that was designed; infinite if it has no controller."""
        result = self.entries[candidate].result
        if result is None:
            return math.inf
        return max(result.gamma_overall, 0.0 if result.gamma_moving is None else float(result.gamma_moving.found))

    def lowest_certified(self) -> float:
        """The lowest γ with a certificate."""
        return min(map(self.gamma_of, self._with_verdict("certified")), default=math.inf)

    def _with_verdict(self, verdict: str) -> list[Candidate]:
        return [candidate for candidate, entry in self.entries.items() if entry.verdict == verdict]

    @property
    def chosen(self) -> Candidate:
        """The simplest candidate that is as good as the best, among the certified ones if there are any.

        Without any controller it is the richest candidate, which has the best chance.
        """
        designed = self._with_verdict("certified") or self._with_verdict("not certified")
        if not designed:
            return max(self._with_verdict("infeasible") or self.entries, key=lambda each: each.complexity)
        lowest = min(map(self.gamma_of, designed))
        allowed = max(min(AS_GOOD * lowest, self.ceiling), lowest)
        good = [candidate for candidate in designed if self.gamma_of(candidate) <= allowed]
        return min(good, key=lambda each: (each.complexity, self.gamma_of(each)))

    @property
    def gamma(self) -> float:
        """The γ of the chosen candidate."""
        return self.gamma_of(self.chosen)

    @property
    def is_certified(self) -> bool:
        """Whether the chosen candidate has a certificate."""
        return self.entries[self.chosen].verdict == "certified"

    def result(self) -> SynthesisResult:
        """The design of the chosen candidate, or its error."""
        entry = self.entries[self.chosen]
        if entry.result is not None:
            return entry.result
        if entry.verdict == "failed":
            raise SolverError(f"Every design failed. With {self.chosen}: {entry.message}")
        raise InfeasibleError(
            f"None of the {len(self.entries)} structure(s) designed up to max_order={self.task.max_order} has a "
            f"controller. With {self.chosen}: {entry.message}"
        )
