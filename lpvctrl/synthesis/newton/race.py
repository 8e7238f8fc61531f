"""A race among starts, in which only the best go on from each heat to the next."""

import math
from typing import final

from lpvctrl.common.checks import Real
from lpvctrl.synthesis.newton.descent import Descent, Iterate
from lpvctrl.synthesis.options import OPTIONS, Heat

#: Two starts whose costs end this close have found the same minimum, so only one of them goes on.
_TWINS = 3e-3


@final
class Race:
    """The `heats` of a `descent` along the columns of `space`. Starts that come late compete with those before."""

    def __init__(self, descent: Descent, space: Real, heats: tuple[Heat, ...] = OPTIONS.heats) -> None:
        self._descent = descent
        self._space = space
        self._leaders: list[tuple[Heat, list[Iterate]]] = [(heat, []) for heat in heats]

    def run(self, starts: list[Real]) -> Iterate | None:
        """The best so far, after the stable ones among these `starts` have had their turn."""
        starts = [theta for theta in starts if self._descent.is_stable(self._descent.loop(theta))]
        for heat, leaders in self._leaders:
            starts = self._survivors(starts, heat, leaders)
        return leaders[0] if leaders else None

    def _survivors(self, starts: list[Real], heat: Heat, leaders: list[Iterate]) -> list[Real]:
        """Run one heat, and bring its `leaders` up to date. Those who are new among them go on."""
        gone_on = list(leaders)
        for theta in starts:
            rival = leaders[-1].cost if len(leaders) == heat.survivors else math.inf
            found = self._descent.run(theta, self._space, heat.leg, rival)
            if found.cost < rival:
                leaders[:] = sorted([*leaders, found], key=lambda each: each.cost)[: heat.survivors]
        count = len(gone_on)
        for leader in leaders:
            if all(abs(leader.cost - other.cost) > _TWINS for other in gone_on):
                gone_on.append(leader)
        return [each.theta for each in gone_on[count:]]
