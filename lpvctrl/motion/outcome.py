"""What is left to do for the result of a design in motion: a proof if there is time for one, and a warning."""

import math
import time
from dataclasses import replace
from typing import final

from lpvctrl.errors import warn
from lpvctrl.motion.setting import MotionSetting
from lpvctrl.rate import statements
from lpvctrl.synthesis.motion_report import UNPROVEN
from lpvctrl.synthesis.result import SynthesisResult

#: A design in motion may take this many times as long as the frozen one. It stays under ten with some room.
_TIMES = 8.0

#: The seconds that one channel takes to be sampled for a proof, and for each unit of the proof's budget.
_SAMPLING = 4.0
_SECONDS = 12.0

#: The least budget that is worth the sampling, and the most that is given.
_LEAST = 0.25
_MOST = 4.0


@final
class Allowance:
    """The processor time that a design in motion may take. Only the proof depends on it, never the controller."""

    def __init__(self) -> None:
        self._start = time.process_time()
        self._end = self._start

    def earn(self) -> None:
        """Take the time so far as that of the design without a rate."""
        self._end = self._start + _TIMES * (time.process_time() - self._start)

    def proved(self, result: SynthesisResult) -> SynthesisResult:
        """The `result` with a proof of γ in motion, or with a finding that there was no time for one."""
        moving = result.gamma_moving
        if moving.found == math.inf:
            return result
        problem = result.problem
        setting = MotionSetting(problem.plant, problem.channels, problem.rate, result.model)
        seconds_each = (self._end - time.process_time()) / len(setting.plants)
        budget = min((seconds_each - _SAMPLING) / _SECONDS, _MOST)
        if budget >= _LEAST:
            return result.in_motion(setting.judge(result.controller, budget), setting.model)
        findings = tuple(UNPROVEN if each == statements.NOT_SOUGHT else each for each in moving.findings)
        return result.in_motion(replace(moving, findings=findings), setting.model)


def warn_of_motion(result: SynthesisResult) -> None:
    """Warn if the design for a rate has no finite γ in motion."""
    if result.fails_in_motion:
        warn(
            f"No controller was found that serves at this rate. {result.gamma_moving.headline} Lower the rate, "
            "try a richer structure, or check the model."
        )
