"""A grid over the operating range, on which tables are interpolated linearly."""

from dataclasses import dataclass
from typing import final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.scheduling import SchedulingBasis
from lpvctrl.controller.span import kinks, lattice

#: The nodes on each axis for one, two, three and more scheduling variables.
_NODES = (17, 5, 3, 2)

#: An even node within this share of the range from a knot gives way to it.
_NEAR = 1e-3


@final
@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes of each scheduling variable. A table has one row for each node, the last axis running fastest.

    Without axes there is one node, for a controller that is not scheduled or whose range is unknown.
    """

    axes: tuple[Real, ...]

    @classmethod
    def over(cls, span: Real | None, scheduling: SchedulingBasis) -> "Grid":
        """Even nodes over each variable's `span`, and the knots of the scheduling if it has any."""
        if span is None:
            return cls(())
        axes = []
        for (low, high), own in zip(span, kinks(scheduling, span), strict=True):
            even = np.linspace(low, high, _NODES[min(len(span), len(_NODES)) - 1])
            apart = np.abs(even[:, None] - own).min(axis=1) > _NEAR * (high - low)
            axes.append(np.union1d(even[apart], own))
        return cls(tuple(axes))

    @property
    def nodes(self) -> Real:
        """All nodes, shape ``(n, n_p)``."""
        return lattice(self.axes)

    @property
    def centres(self) -> Real:
        """The centre of each cell."""
        return lattice((axis[1:] + axis[:-1]) / 2 if len(axis) > 1 else axis for axis in self.axes)

    def through(self, points: Real) -> "Grid":
        """A finer grid that has the `points` among its nodes."""
        return Grid(tuple(np.union1d(axis, column) for axis, column in zip(self.axes, points.T, strict=True)))

    def at(self, table: Real, p: Real) -> Real:
        """A table's value at the operating point `p`, which is held inside the grid."""
        values = table.reshape(*map(len, self.axes), *table.shape[1:])
        for axis, value in zip(self.axes, p.tolist(), strict=False):
            if len(axis) == 1:
                values = values[0]
                continue
            below = min(max(int(axis.searchsorted(value)) - 1, 0), len(axis) - 2)
            share = min(max((value - axis[below]) / (axis[below + 1] - axis[below]), 0.0), 1.0)
            values = (1 - share) * values[below] + share * values[below + 1]
        return values
