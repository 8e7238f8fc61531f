"""What the user asks of the loop."""

from dataclasses import dataclass
from typing import final

from lpvctrl.common.checks import positive_number
from lpvctrl.errors import DataError
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.tuning.speed import Ceiling


@final
@dataclass(frozen=True)
class LoopLimits:
    """The limits on |S| and |KS| of `maximize_bandwidth`. An `effort` of None sets no limit."""

    peak: float
    effort: float | None

    def __post_init__(self) -> None:
        if positive_number(self.peak, "peak") <= 1:
            raise DataError(f"peak is the limit on |S|, and must exceed 1; got {self.peak:g}. Try 1.4 to 2.")
        if self.effort is not None:
            positive_number(self.effort, "effort")

    @property
    def _ceilings(self) -> list[Ceiling]:
        ceilings = [Ceiling("S", "peak", self.peak)]
        if self.effort is not None:
            ceilings.append(Ceiling("KS", "effort", self.effort))
        return ceilings

    def channels(self) -> tuple[PerformanceChannel, ...]:
        """The hard limits, which hold at and between the operating points."""
        return tuple(ceiling.channel() for ceiling in self._ceilings)

    def __str__(self) -> str:
        return " and ".join(map(str, self._ceilings))
