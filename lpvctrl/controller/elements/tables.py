"""From the values that a user gives to the table of a controller: one row for each scheduling function."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import SAME, Real, finite_array, operating_points
from lpvctrl.controller.elements.network import Network
from lpvctrl.controller.elements.parameters import Tunable
from lpvctrl.controller.scheduling import PiecewiseLinearScheduling, SchedulingBasis, schedule
from lpvctrl.controller.span import lattice
from lpvctrl.errors import DataError


def table_points(scheduling: SchedulingBasis, points: ArrayLike | None, span: Real | None) -> Real | None:
    """The operating points of a user's tables: `points`, else the knots, else the corners of the range."""
    if points is not None:
        return operating_points(points)
    if isinstance(scheduling, PiecewiseLinearScheduling):
        return lattice(scheduling.knots)
    return None if span is None else lattice(span)


def default_table(network: Network, rows: int) -> Real:
    """The held values and the starts, with NaN for a tuned parameter that has no start."""
    table = np.zeros((rows, len(network.parameters)))
    for column, parameter in enumerate(network.parameters):
        value = parameter.setting.start if isinstance(parameter.setting, Tunable) else parameter.setting
        table[0, column] = np.nan if value is None else value
    return table


def changed_table(
    network: Network, scheduling: SchedulingBasis, table: Real, changes: Any, points: Real | None
) -> Real:
    """`table` with the parameters in `changes` set, each to one number or to its values at the `points`."""
    if not isinstance(changes, Mapping):
        raise DataError(
            f"A controller of elements takes its values as a dict by name, such as {{{network.names[0]!r}: 1.0}}; "
            f"got {type(changes).__name__}."
        )
    table = table.copy()
    for name, given in changes.items():
        if name not in network.names:
            raise DataError(f"The controller has no parameter {name!r}. Use one of {network.names}.")
        values = finite_array(given, name)
        column = network.names.index(name)
        if values.ndim == 0:
            table[:, column] = values * np.eye(len(table))[0]
        else:
            table[:, column] = _through(name, values.ravel(), scheduling, points)
    missing = [name for name, value in zip(network.names, table[0], strict=True) if np.isnan(value)]
    if missing:
        raise DataError(
            f"There is no value for {', '.join(missing)}. Give it to the element, or here by name, as in "
            f"controller({{{missing[0]!r}: 1.0}}). To have it tuned, pass the structure to FourBlockProblem."
        )
    return table


def _through(name: str, values: Real, scheduling: SchedulingBasis, points: Real | None) -> Real:
    """The weights of the scheduling functions whose sum has these `values` at the `points`."""
    if points is None:
        raise DataError(f"{name} is a table of {len(values)} values. Say at which operating points, with points=.")
    if len(values) != len(points):
        raise DataError(
            f"The table of {name} has {len(values)} value(s), but there are {len(points)} operating points: "
            f"{np.squeeze(points).tolist()}. Give one value for each, one number for all, or other points=."
        )
    psi = schedule(scheduling, points)
    sizes = np.abs(psi).max(axis=0)
    sizes[sizes == 0] = 1.0
    rank = np.linalg.matrix_rank(psi / sizes)
    if rank < psi.shape[1]:
        raise DataError(
            f"The table of {name} has too few points: they determine {rank} of the {psi.shape[1]} functions of "
            f"{scheduling!r}. Give it more points, spread over the range, or use a simpler scheduling."
        )
    # Solving for the differences from the first value keeps a table of equal values exactly constant.
    if len(psi) == rank:
        weights = np.linalg.solve(psi, values - values[0])
    else:
        weights = np.linalg.lstsq(psi / sizes, values - values[0])[0] / sizes
    weights[0] += values[0]
    if np.abs(psi @ weights - values).max() > SAME * np.abs(values).max():
        raise DataError(
            f"{scheduling!r} cannot pass through the {len(values)} values of {name}. For a table with linear "
            "interpolation, use PiecewiseLinearScheduling with its points as the knots."
        )
    return np.asarray(weights)
