"""What the report of a design says of a moving operating point. `moving` is a `GammaAtRate`, or None."""

import math
from typing import Any

from lpvctrl.analysis.words.report import Block, Bullets
from lpvctrl.specs.channels import PerformanceChannel, titled

UNJUDGED = (
    "The design is for slow scheduling. While p moves fast, the loop can keep a mean error, miss its "
    "specification or diverge. To design for that, pass rate= (how fast p moves). To judge this controller, ask "
    "verify_rate."
)

UNPROVEN = (
    "A proof would have taken over ten times as long as the frozen design, so γ in motion is only bounded from "
    "below. To seek one, pass the result's .model and .controller to gamma_at_rate."
)

_KEPT = (
    "This rests on the states that the controller keeps while p moves. Its runtime, its file and its C code "
    "follow them, but a table of parameters or sections cannot."
)

#: A gain in motion passes a bound if it is this many times as high.
_PASSED = 1.01


def blocks(moving: Any, channels: dict[str, PerformanceChannel], varies: bool, keeps_states: bool) -> list[Block]:
    """The lines for a design whose controller `varies` with p, and `keeps_states` of the design's choice."""
    if moving is None:
        return [UNJUDGED] if varies else []
    titles = titled(channels)
    passed = [
        f" There {titles[label]} reaches {found:.4g}, past its bound of {channels[label].bound:g}."
        for label, found in passed_limits(moving, channels).items()
    ]
    findings = (*moving.findings, _KEPT) if keeps_states else moving.findings
    return [f"{moving.headline}{''.join(passed)}", Bullets("In motion", findings)]


def passed_limits(moving: Any, channels: dict[str, PerformanceChannel]) -> dict[str, float]:
    """The finite gains in motion that pass a hard limit, by the labels of their channels."""
    passed = {}
    for label, bracket in moving.channels.items():
        bound = channels[label].bound
        if bound and _PASSED * bound < bracket.found < math.inf:
            passed[label] = bracket.found
    return passed
