"""What a design says of its controller, kept with it for the exports."""

import math
from dataclasses import dataclass
from typing import final

from lpvctrl.common.version import VERSION


@final
@dataclass(frozen=True)
class DesignRecord:
    """The `gamma` of a design, whether it is `certified`, and the `version` of lpvctrl that judged it.

    A design for a `rate` adds the highest γ that a motion was `found` to give, which is infinite if it fails.
    """

    gamma: float
    certified: bool
    version: str = VERSION
    rate: float | None = None
    found: float | None = None

    @property
    def fails_in_motion(self) -> bool:
        """Whether the loop diverges, or has no bound on γ, at the rate for which it was designed."""
        return self.found == math.inf
