"""Whether a loop does what its channels ask, in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

from lpvctrl.specs.channels import PerformanceChannel, titled

#: A figure meets its limit if it is within this factor, which is the rounding of the digits that a report shows.
SHOWN = 1.0005


@final
@dataclass(frozen=True)
class Standing:
    """A headline, and whether the specification is `met`. That is None if nothing says what would be enough."""

    met: bool | None
    headline: str


def has_pass_mark(channels: dict[str, PerformanceChannel]) -> bool:
    """Whether γ ≤ 1 means success. An RMS value, or a distance from a target, is in the user's own unit."""
    minimised = [channel for channel in channels.values() if channel.bound is None]
    return bool(minimised) and all(channel.norm != 2 and not any(channel.targets) for channel in minimised)


def standing(
    channels: dict[str, PerformanceChannel], gamma: float, broken: Sequence[str], against_one: bool
) -> Standing:
    """The standing of a stable loop that passes the hard limits in `broken`, and needs γ ≤ 1 if `against_one`."""
    figure = f"γ = {gamma:.4g}"
    if broken:
        named = " and ".join(titled(channels)[label] for label in broken)
        return Standing(False, f"Specification NOT met: the hard limit on {named} is passed")
    if math.isinf(gamma):
        return Standing(False, "Specification NOT met: γ is infinite")
    if against_one and gamma > SHOWN:
        return Standing(False, f"Specification NOT met: {figure}, and the weights ask for 1 or less")
    if against_one:
        return Standing(True, f"Specification met: {figure}, and the weights ask for 1 or less")
    if any(channel.bound for channel in channels.values()):
        return Standing(True, f"Specification met: the hard limits hold, with {figure}")
    return Standing(None, f"{figure}, in the unit of the weighted signal")
