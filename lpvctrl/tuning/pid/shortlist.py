"""Which series of elements get a full design."""

import math
from collections.abc import Callable, Iterator
from typing import final

from lpvctrl.analysis.words.report import Block
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.candidates import AS_GOOD, Candidate, Shortlist
from lpvctrl.tuning.pid.survey import PidSurvey
from lpvctrl.tuning.survey import unrefined
from lpvctrl.tuning.task import Task

#: The most rivals that get a full design while those before fall short of the survey.
_RIVALS = 2


@final
class PidShortlist(Shortlist):
    """The shortlist of a PID with filters."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._survey: PidSurvey | None = None

    @property
    def _levels(self) -> dict[Candidate, float]:
        trials = {} if self._survey is None else self._survey.trials
        return {series: self._scale * trial.level for series, trial in trials.items()}

    @property
    def level(self) -> float:
        return min(self._levels.values(), default=math.inf)

    def survey(self, report: Callable[[Progress], object], speed: float | None = None) -> None:
        self._survey = PidSurvey(self._task, report)
        self._require_solvable(self._survey.plainest)
        self._survey.run()

    def batches(self, reached: Callable[[], float]) -> Iterator[list[Candidate]]:
        """The survey's choice, and then its best ones in turn while the designs fall short of them."""
        assert self._survey is not None
        levels = self._levels
        if math.isinf(self.level):  # The full search has further starts, such as `initial`.
            yield list(levels)
            return
        first = self._survey.simplest(AS_GOOD)
        yield [first]
        rivals = [each for each in sorted(levels, key=levels.__getitem__) if each != first]
        for rival in rivals[:_RIVALS]:
            if reached() > AS_GOOD * levels[rival]:
                yield [rival]

    def unfinished(self) -> list[SynthesisResult]:
        trials = [] if self._survey is None else sorted(self._survey.trials.values(), key=lambda each: each.level)
        return [unrefined(trial.controller, self._task) for trial in trials[:1] if trial.controller is not None]

    def evidence(self) -> list[Block]:
        rows = [
            [str(series), f"{level:.3g}" if level < math.inf else "–"] for series, level in self._levels.items()
        ]
        return [
            "A survey added elements while they gained, and then dropped what was spare. A dash was not stable.",
            [["surveyed", "rough γ"], *rows],
        ]
