"""Putting sets of responses together: more points, more lines, or more entries.

Each function takes FrozenFRF objects and returns the arguments of a new one.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpvctrl.common import grids
from lpvctrl.common.checks import Real, name_points, same_timebase
from lpvctrl.data.responses.arrays import stack_estimates
from lpvctrl.errors import DataError


def joined(sets: Sequence[Any], along: str) -> dict[str, Any]:
    """The `sets` as one; see `FrozenFRF.join`."""
    first = sets[0]
    for each in sets:
        same_timebase(first.dt, "the first set", each.dt, "another")
        if each.points.shape[1] != first.points.shape[1]:
            raise DataError(
                f"One operating point has {first.points.shape[1]} variable(s) and another "
                f"{each.points.shape[1]}. Give all the same number."
            )
        if (each.noutputs, each.ninputs) != (first.noutputs, first.ninputs):
            raise DataError(
                f"One set is {first.noutputs} × {first.ninputs} and another {each.noutputs} × {each.ninputs}. "
                "Join sets of one size; to put entries together, use from_entries."
            )
    if along == "frequency":
        if not all(np.array_equal(each.points, first.points) for each in sets):
            raise DataError("The sweeps have different operating points. Select the same ones, in the same order.")
        points = first.points
        omega, kept = np.unique(np.hstack([each.omega for each in sets]), return_index=True)
        response, std = stack_estimates(
            [(each.response, each.std) for each in sets], lambda parts: np.concatenate(parts, axis=-1)[..., kept]
        )
    elif along == "points":
        points = np.vstack([each.points for each in sets])
        omega, moved = _on_one_grid(sets)
        response, std = stack_estimates([(each.response, each.std) for each in moved], np.concatenate)
    else:
        raise DataError(f"along must be 'points' or 'frequency'; got {along!r}.")
    return {"omega": omega, "response": response, "points": points, "dt": first.dt, "std": std}


def is_table(rows: Any) -> bool:
    """Whether `rows` is a list of lists, none of them empty."""
    nested = isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) and row for row in rows)
    return nested and bool(rows)


def by_entry(files: Any) -> list[list[dict[Any, Any]]] | None:
    """``{point: table of paths}`` as a table of ``{point: path}``, with {} for a 0; None without tables."""
    if not isinstance(files, Mapping) or not any(map(is_table, files.values())):
        return None
    layouts = [
        [[path == 0 for path in row] for row in table] if is_table(table) else None for table in files.values()
    ]
    if any(layout != layouts[0] for layout in layouts):
        raise DataError(
            "The files of the points are laid out differently. Give each point the same list of lists, with one "
            f"list for each output and one path for each input; got {files!r}."
        )
    return [
        [{} if zero else {point: table[i][j] for point, table in files.items()} for j, zero in enumerate(row)]
        for i, row in enumerate(layouts[0] or [])
    ]


def assembled(rows: Sequence[Sequence[Any]]) -> dict[str, Any]:
    """The matrix whose blocks are `rows`, in which None is an entry of zero; see `FrozenFRF.from_entries`."""
    places = {(i, j): each for i, row in enumerate(rows) for j, each in enumerate(row) if each is not None}
    if not places:
        raise DataError("Every entry is 0. At least one must be a FrozenFRF.")
    first = next(iter(places.values()))
    for (i, j), each in places.items():
        same_timebase(first.dt, "the first entry", each.dt, f"entry [{i}, {j}]")
        if not grids.same_values(each.points, first.points):
            raise DataError(
                f"Entry [{i}, {j}] has {len(each.points)} row(s) at {name_points(each.points)}, but the first has "
                f"{len(first.points)} at {name_points(first.points)}. Select the same points, in the same order."
            )
    sizes = [[(1, 1) if each is None else (each.noutputs, each.ninputs) for each in row] for row in rows]
    row_widths = {sum(inputs for _, inputs in row) for row in sizes}
    has_uneven_row = any(len({outputs for outputs, _ in row}) > 1 for row in sizes)
    if len(row_widths) > 1 or has_uneven_row:
        raise DataError(
            f"The entries have the sizes {sizes} as (outputs, inputs), which make no matrix. Give one list for "
            "each output, with one entry for each input."
        )
    omega, moved = _on_one_grid(list(places.values()))
    zero = np.zeros((len(first.points), 1, 1, len(omega)))

    def matrix(parts: list[Any]) -> Any:
        blocks = {at: part.reshape(own.matrices.shape) for at, own, part in zip(places, moved, parts, strict=True)}
        strips = [[blocks.get((i, j), zero) for j in range(len(row))] for i, row in enumerate(rows)]
        return np.concatenate([np.concatenate(strip, axis=2) for strip in strips], axis=1)

    response, std = stack_estimates([(each.response, each.std) for each in moved], matrix)
    return {"omega": omega, "response": response, "points": first.points, "dt": first.dt, "std": std}


def _on_one_grid(sets: Sequence[Any]) -> tuple[Real, list[Any]]:
    omega = grids.common_grid([each.omega for each in sets])
    return omega, [each if grids.same_grid(each.omega, omega) else each.resample(omega) for each in sets]
