"""What a design says of its controller, kept with it for the exports."""

from dataclasses import dataclass
from typing import final

from lpvctrl.common.version import VERSION


@final
@dataclass(frozen=True)
class DesignRecord:
    """The `gamma` of a design, whether it is `certified`, and the `version` of lpvctrl that judged it."""

    gamma: float
    certified: bool
    version: str = VERSION
