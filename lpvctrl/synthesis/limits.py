"""Finding a design within the hard limits, or the limits that conflict."""

from typing import Any

import numpy as np

from lpvctrl.errors import InfeasibleError
from lpvctrl.synthesis.design import Design, Designer
from lpvctrl.synthesis.explain import conflicting_limits
from lpvctrl.synthesis.families import Guards
from lpvctrl.synthesis.initial import first_design
from lpvctrl.synthesis.refinement import refine
from lpvctrl.synthesis.search import Conflict


def feasible_design(designer: Designer, initial: Any, refining: bool) -> Design:
    """The first design that meets every hard limit. `Conflict` means that stability alone is out of reach."""
    limited = [channel.bound is not None for channel in designer.certifier.channels.values()]
    if not all(limited):
        try:
            return first_design(designer, Guards(), initial)
        except Conflict:
            if not any(limited):
                raise
    designer.stage = "meeting the hard limits"
    closest = first_design(designer, Guards(limits_only=True), initial)
    closest = _closer(designer, closest) if refining else closest
    if closest.cost < 1 and all(limited):
        return closest
    if closest.cost < 1:
        try:
            return designer.guarded(Guards(), *designer.round(closest))
        except Conflict:
            pass
    raise _conflict(designer, closest, initial, refining)


def _closer(designer: Designer, design: Design) -> Design:
    """Refine a design that minimises the excess over the limits, until there is none."""
    rounds = refine(designer, design)
    while design.cost >= 1 and (better := next(rounds, None)) is not None:
        design = better
    return design


def _conflict(designer: Designer, closest: Design, initial: Any, refining: bool) -> InfeasibleError:
    """The error, after dropping each limit without which even refinement cannot meet the others."""
    excess = max(closest.cost, np.nan_to_num(closest.level, posinf=0.0))
    labels = [label for label, channel in designer.certifier.channels.items() if channel.bound]
    for label in reversed(labels):
        guards = Guards(limits_only=True, ignored=closest.guards.ignored | {label})
        if len(guards.ignored) < len(labels):
            without = _closer(designer, first_design(designer, guards, initial))
            closest = without if without.cost >= 1 else closest
    return conflicting_limits(closest, excess, refining)
