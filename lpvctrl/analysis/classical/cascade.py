"""The margins of a cascade at each place where it can be opened."""

from dataclasses import astuple, dataclass
from typing import final

import numpy as np

from lpvctrl.analysis.classical.margins import Margins, loop_at_a_time
from lpvctrl.analysis.inner_loop import inner_loop
from lpvctrl.analysis.loop import Loop
from lpvctrl.analysis.words.key_figures import margin_cells
from lpvctrl.analysis.words.report import Block
from lpvctrl.common.checks import Flags


@final
@dataclass(frozen=True, eq=False)
class CascadeMargins:
    """The margins of two nested loops at each point; NaN where that loop is not shown to be stable.

    Attributes
    ----------
    inner : Margins
        Opened at the actuator with the outer loop off, as it is commissioned.
    actuator : Margins
        Opened at the actuator with both loops on, as they run.
    outer : Margins
        Opened at the outer sensor, with the inner loop closed.
    inner_sensor : Margins
        Opened at the inner sensor, with the outer loop closed.
    """

    inner: Margins
    actuator: Margins
    outer: Margins
    inner_sensor: Margins

    def blocks(self) -> list[Block]:
        """Internal: a table for the reports, with the worst of each margin over the points."""
        places = {
            "actuator, inner loop alone": self.inner,
            "actuator, both loops on": self.actuator,
            "outer sensor, inner loop closed": self.outer,
            "inner sensor, outer loop closed": self.inner_sensor,
        }
        table = [["cascade opened at", "crossover", "gain margin", "phase margin", "peak of S", "delay margin"]]
        table += [[place, *margin_cells(margins)] for place, margins in places.items()]
        if len(self.inner.gain) == 1:
            return [table]
        return ["The margins of the cascade, each at its worst point:", table]


def cascade_margins(loop: Loop, stable: Flags) -> CascadeMargins:
    """The margins of the cascade in `loop`, which is `stable` as a whole at some points."""
    inner = inner_loop(loop)
    at_sensors = loop_at_a_time(loop, stable, at_output=True)
    return CascadeMargins(
        inner=_of_signal(loop_at_a_time(inner, inner.stable, at_output=False), 0),
        actuator=_of_signal(loop_at_a_time(loop, stable, at_output=False), 0),
        outer=_of_signal(at_sensors, 0),
        inner_sensor=_of_signal(at_sensors, 1),
    )


def _of_signal(margins: Margins, signal: int) -> Margins:
    return Margins(*np.array(astuple(margins))[..., signal])
