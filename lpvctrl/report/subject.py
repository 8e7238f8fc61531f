"""What a report is about, whichever kind of result the user has passed."""

from dataclasses import dataclass
from typing import Any, final

from lpvctrl.analysis.analyze import Analysis
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import DataError
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.choice import Choice


@final
@dataclass(frozen=True)
class Subject:
    """An `analysis`, with the `design` that it belongs to and the `choice` that led to that, if there are any."""

    analysis: Analysis
    design: SynthesisResult | None = None
    choice: Choice | None = None

    @classmethod
    def of(cls, source: Any, argument: str) -> "Subject":
        """The subject behind the `argument` of this name."""
        if isinstance(source, Choice):
            return cls(source.result.analysis, source.result, source)
        if isinstance(source, SynthesisResult):
            return cls(source.analysis, source)
        if isinstance(source, Analysis):
            return cls(source)
        raise DataError(
            f"{argument} must be what Synthesizer.solve, tune, maximize_bandwidth or analyze returns; got "
            f"{type(source).__name__}. For a controller alone, pass analyze(plant, controller)."
        )

    @property
    def judged(self) -> SynthesisResult | Analysis:
        """What holds the verdict and the findings."""
        return self.design or self.analysis

    @property
    def headline(self) -> str:
        """The verdict in a sentence or two."""
        return self.choice.headline if self.choice else self.judged.standing.headline

    @property
    def controller(self) -> LPVController | None:
        """The controller, unless it was given as a system or a response."""
        return self.analysis.loop.feedback.scheduled
