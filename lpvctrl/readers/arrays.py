"""Responses stored as named arrays, as in .npz and .mat files."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError
from lpvctrl.readers import entries
from lpvctrl.readers.columns import Column
from lpvctrl.readers.labels import Label, read_label
from lpvctrl.readers.source import Hints, Trace
from lpvctrl.readers.suggestions import interpret

Value = TypeVar("Value")

#: The relative difference up to which a file states the same sample time, be it in single precision.
SAME_DT = 1e-6

#: Where an array of matrices may have point, output, input and frequency: as in python-control, as in NumPy's
#: stacks of matrices, and as in MATLAB's arrays of models.
_LAYOUTS = {3: [(-1, 0, 1, 2), (-1, 1, 2, 0)], 4: [(0, 1, 2, 3), (0, 2, 3, 1), (3, 0, 1, 2)]}


def under(named: Mapping[str, Value], variable: str | None) -> dict[str, Value]:
    """The entries that are `variable` or lie within it; all if it is None."""
    if variable is None:
        return dict(named)
    return {
        name: value for name, value in named.items() if re.match(rf"{re.escape(str(variable))}($|[.\[])", name)
    }


def numeric_arrays(arrays: Mapping[str, NDArray[Any]], variable: str | None) -> dict[str, NDArray[Any]]:
    """The arrays of numbers within `variable`, without their axes of length 1."""
    chosen = under(arrays, variable)
    if not chosen and variable is not None:
        raise DataError(f"There is no variable {variable!r}. Choose among: {', '.join(list(arrays)[:40])}.")
    return {name: array.squeeze() for name, array in chosen.items() if array.dtype.kind in "iufc"}


def stated_dt(numeric: Mapping[str, NDArray[Any]]) -> float | None:
    """The sample time among the arrays, if exactly one is named so. An iddata keeps it in a cell."""
    dt = _only(numeric, r"(dt|Ts)(\[0\])?")
    return float(dt) if dt is not None and dt.size == 1 and dt >= 0 else None


def traces_of(arrays: Mapping[str, NDArray[Any]], hints: Hints, file: str) -> list[Trace]:
    """The responses in a file's arrays: one, one for each row or column, or matrices of them."""
    numeric = numeric_arrays(arrays, hints.variable)
    series = {name: array for name, array in numeric.items() if array.size > 1}
    if len(series) == 1 and (table := next(iter(series.values()))).ndim == 2:
        table = table.T if len(table) > table.shape[1] else table
        series = {f"column {i}": column for i, column in enumerate(table)}
    whole = interpret([_column(name, array) for name, array in series.items()], hints.columns, file)
    points = _only(numeric, "points")
    stated = stated_dt(numeric)
    stored = [arrays[name].shape for name, array in numeric.items() if array.shape == whole.response.shape]
    shape = max(stored, key=len, default=())
    if whole.response.ndim > 2:
        layout = partial(_by_matrix, shape=shape, omega=whole.omega, points=points)
    else:
        layout = partial(_by_row, omega=whole.omega, has_points=points is not None)
    response = layout(whole.response, name="The response")
    std = None if whole.std is None else layout(whole.std, name="std")
    if std is not None and std.shape != response.shape:
        raise DataError(f"std has shape {std.shape} but the response has {response.shape}. They must agree.")
    if points is not None and (len(response) == 1 or points.shape[:1] == (len(response),)):
        where: list[Real | None] = list(points.reshape(len(response), -1))
    else:
        where = [None] * len(response)
    traces = [
        Trace(whole.omega, row, None if std is None else std[i], f"row {i}", where[i], stated)
        for i, row in enumerate(response)
    ]
    if response.ndim > 2:
        return [entries.chosen(trace, hints.entry, "The response") for trace in traces]
    axes = _axes(shape, whole.omega, points is not None)
    if where[0] is None and axes and shape[axes[1]] * shape[axes[2]] > 1:
        # The rows are the entries of a matrix with one output or one input.
        point = None if points is None else points.reshape(-1)
        places = np.ndindex(shape[axes[1]], shape[axes[2]])
        return [replace(trace, point=point, place=(i, j)) for trace, (i, j) in zip(traces, places, strict=True)]
    return traces


def _axes(shape: tuple[int, ...], omega: Real, has_points: bool) -> tuple[int, ...]:
    """The axes of point (−1 for none), output, input and frequency; empty if `shape` does not tell."""
    fitting = [axes for axes in _LAYOUTS.get(len(shape), ()) if (shape[axes[-1]],) == omega.shape]
    return fitting[0] if len(fitting) == 1 or (fitting and has_points) else ()


def _by_matrix(
    values: NDArray[Any], shape: tuple[int, ...], omega: Real, points: Real | None, name: str
) -> NDArray[Any]:
    """An array that is stored with `shape`, as ``(n, n_y, n_u, n_omega)``."""
    axes = _axes(shape, omega, points is not None)
    unclear = len(shape) == 3 and points is not None and points.shape[:1] in {(size,) for size in shape}
    if not axes or unclear or values.shape != tuple(size for size in shape if size > 1):
        raise DataError(
            f"{name} has shape {shape if not axes or unclear else values.shape} and the frequency has shape "
            f"{omega.shape}, which does not tell its axes. Save response and std with the shape (points, outputs, "
            "inputs, frequencies), or (outputs, inputs, frequencies) for one point."
        )
    return values.reshape(shape if len(shape) == 4 else (*shape, 1)).transpose(axes)


def _column(name: str, array: NDArray[Any]) -> Column:
    parent, _, leaf = name.rpartition(".")
    label = read_label(leaf)
    if np.iscomplexobj(array) and array.imag.any():
        label = Label("complex", "complex")
    label = Label(label.kind, label.word, (parent, *label.stem), label.certain)
    preview = f"{'complex' if np.iscomplexobj(array) else 'real'}, shape {array.shape}"
    return Column(name, label, partial(np.asarray, array), preview)


def _only(arrays: Mapping[str, NDArray[Any]], pattern: str) -> Real | None:
    found = [array for name, array in arrays.items() if re.fullmatch(pattern, name.rpartition(".")[2])]
    return np.asarray(found[0].real, dtype=float) if len(found) == 1 else None


def _by_row(values: NDArray[Any], omega: Real, name: str, has_points: bool) -> NDArray[Any]:
    """The array with frequency along its last axis. A file with `points` follows that convention already."""
    fits = [size == len(omega) for size in values.shape] if omega.ndim == 1 else []
    if values.ndim > 2 or not any(fits) or (sum(fits) == 2 and not has_points):
        raise DataError(
            f"{name} has shape {values.shape} and the frequency has shape {omega.shape}. Expected a vector of "
            "frequencies, and a vector or matrix with exactly one axis of that length. Name them with columns=."
        )
    return np.atleast_2d(values if fits[-1] else values.T)
