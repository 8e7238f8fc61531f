"""The ways in which a parameter may follow p, and the operating points at which the user sets it."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.controller.elements.catalog import Gain
from lpvctrl.controller.elements.tuned import TunedValues
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    ConstantScheduling,
    PiecewiseLinearScheduling,
    SchedulingBasis,
)
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.errors import DataError

#: The most knots of a table that the page offers by itself.
_MOST_KNOTS = 6


@final
@dataclass(frozen=True, eq=False)
class Schedule:
    """A `scheduling` under the `name` that the page shows.

    A parameter's values at the `nodes` determine it all over the `span` of the data, which has shape ``(n_p, 2)``.
    """

    name: str
    scheduling: SchedulingBasis
    nodes: Real
    span: Real

    @classmethod
    def of(cls, name: str, scheduling: SchedulingBasis, plant: CoprimeFactorPair) -> "Schedule":
        """The schedule with the nodes that tuning uses. It is refused unless the plant's points determine it."""
        probe = LPVControllerParam.series([Gain()], scheduling, dt=plant.dt)
        tuned = TunedValues(probe, plant.points, (1.0, 1.0))
        return cls(name, scheduling, tuned.nodes, tuned.span)


def offered(plant: CoprimeFactorPair) -> list[Schedule]:
    """The schedules that the operating points determine, the most flexible first."""
    schedulings: dict[str, SchedulingBasis] = {}
    axes = [np.unique(column) for column in plant.points.T]
    if min(map(len, axes)) > 1 and len(plant.points) > 2:
        schedulings["table"] = PiecewiseLinearScheduling([_knots(axis) for axis in axes])
    schedulings["straight line"] = AffineScheduling()
    found = []
    for name, scheduling in schedulings.items():
        try:
            found.append(Schedule.of(name, scheduling, plant))
        except DataError:
            continue
    return found or [Schedule.of("none", ConstantScheduling(), plant)]


def _knots(axis: Real) -> Real:
    """The measured values of one variable, or an even choice of them that includes both ends."""
    places = np.linspace(0, len(axis) - 1, min(len(axis), _MOST_KNOTS))
    return axis[places.round().astype(int)]
