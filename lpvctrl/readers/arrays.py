"""Responses stored as named arrays, as in .npz and .mat files."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar, final

import numpy as np
from numpy.typing import NDArray

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError
from lpvctrl.readers import entries
from lpvctrl.readers.columns import Column
from lpvctrl.readers.labels import Label, read_label
from lpvctrl.readers.source import LISTED, Hints, Trace
from lpvctrl.readers.suggestions import interpret

Value = TypeVar("Value")

#: The relative difference up to which a file states the same sample time, be it in single precision.
SAME_DT = 1e-6


@final
class _Axes(NamedTuple):
    """Which axis of an array of matrices is which. An array without an axis of points gets one at its end."""

    point: int
    output: int
    input: int
    frequency: int


#: The layouts by their number of axes: that of python-control, that of NumPy's stacks of matrices, and that of
#: MATLAB's arrays of models.
_LAYOUTS = {
    3: [_Axes(3, 0, 1, 2), _Axes(3, 1, 2, 0)],
    4: [_Axes(0, 1, 2, 3), _Axes(0, 2, 3, 1), _Axes(3, 0, 1, 2)],
}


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
        raise DataError(f"There is no variable {variable!r}. Choose among: {', '.join(list(arrays)[:LISTED])}.")
    return {name: array.squeeze() for name, array in chosen.items() if array.dtype.kind in "iufc"}


def stated_dt(numeric: Mapping[str, NDArray[Any]]) -> float | None:
    """The sample time among the arrays, if exactly one is named so. An iddata keeps it in a cell."""
    dt = _only(numeric, r"(dt|Ts)(\[0\])?")
    return float(dt) if dt is not None and dt.size == 1 and dt >= 0 else None


def columns_in(matrix: NDArray[Any]) -> NDArray[Any]:
    """The columns of a table that is stored either way round. They run along its longer side."""
    return matrix.T if len(matrix) >= matrix.shape[1] else matrix


def traces_of(arrays: Mapping[str, NDArray[Any]], hints: Hints, file: str) -> list[Trace]:
    """The responses in a file's arrays: one, one for each row or column, or matrices of them."""
    numeric = numeric_arrays(arrays, hints.variable)
    whole = interpret(_columns(numeric), hints.columns, file)
    whole = replace(whole, dt=stated_dt(numeric))
    points = _only(numeric, "points")
    # The axes of length 1, which `numeric` has lost, help to tell what the other axes are.
    stored_shapes = [arrays[name].shape for name, array in numeric.items() if array.shape == whole.response.shape]
    shape = max(stored_shapes, key=len, default=())
    if whole.response.ndim > 2:
        matrices = _each_row(whole, points, partial(_by_matrix, shape=shape))
        return [entries.chosen(trace, hints.entry, "The response") for trace in matrices]
    traces = _each_row(whole, points, _by_row)
    axes = _axes(shape, whole.omega, points)
    if traces[0].point is None and axes and shape[axes.output] * shape[axes.input] > 1:
        # The rows are the entries of a matrix with one output or one input.
        point = None if points is None else points.reshape(-1)
        places = np.ndindex(shape[axes.output], shape[axes.input])
        return [replace(trace, point=point, place=(i, j)) for trace, (i, j) in zip(traces, places, strict=True)]
    return traces


def _columns(numeric: Mapping[str, NDArray[Any]]) -> list[Column]:
    """The arrays that are more than one number. If that is a single matrix, it is a table."""
    series = {name: array for name, array in numeric.items() if array.size > 1}
    if len(series) == 1 and (table := next(iter(series.values()))).ndim == 2:
        series = {f"column {i}": column for i, column in enumerate(columns_in(table))}
    return [_column(name, array) for name, array in series.items()]


def _each_row(whole: Trace, points: Real | None, arrange: Callable[..., NDArray[Any]]) -> list[Trace]:
    """One trace for each row of the response, once `arrange` has put its axes in order."""
    response = arrange(whole.response, "The response", whole.omega, points)
    std = None if whole.std is None else arrange(whole.std, "std", whole.omega, points)
    if std is not None and std.shape != response.shape:
        raise DataError(f"std has shape {std.shape} but the response has {response.shape}. They must agree.")
    count = len(response)
    where: list[Real | None] = [None] * count
    if points is not None and (count == 1 or points.shape[:1] == (count,)):
        where = list(points.reshape(count, -1))
    return [
        replace(whole, response=row, std=None if std is None else std[i], label=f"row {i}", point=where[i])
        for i, row in enumerate(response)
    ]


def _axes(shape: tuple[int, ...], omega: Real, points: Real | None) -> _Axes | None:
    """The layout of an array, if its `shape` tells. A file with `points` follows the first that fits."""
    fitting = [axes for axes in _LAYOUTS.get(len(shape), ()) if (shape[axes.frequency],) == omega.shape]
    return fitting[0] if len(fitting) == 1 or (fitting and points is not None) else None


def _by_matrix(
    values: NDArray[Any], name: str, omega: Real, points: Real | None, shape: tuple[int, ...]
) -> NDArray[Any]:
    """An array that is stored with `shape`, as ``(n, n_y, n_u, n_omega)``."""
    axes = _axes(shape, omega, points)
    if len(shape) == 3 and points is not None and points.ndim and len(points) in shape:
        axes = None  # One of the three axes may be that of the points.
    if axes is None or values.shape != tuple(size for size in shape if size > 1):
        raise DataError(
            f"{name} has shape {shape if axes is None else values.shape} and the frequency has shape "
            f"{omega.shape}, which does not tell its axes. Save response and std with the shape (points, outputs, "
            "inputs, frequencies), or (outputs, inputs, frequencies) for one point."
        )
    return values.reshape(shape if len(shape) == 4 else (*shape, 1)).transpose(axes)


def _column(name: str, array: NDArray[Any]) -> Column:
    parent, _, leaf = name.rpartition(".")
    label = read_label(leaf)
    if np.iscomplexobj(array) and array.imag.any():
        label = Label("complex", "complex")
    label = replace(label, stem=(parent, *label.stem))  # The two parts of a response lie in one struct.
    preview = f"{'complex' if np.iscomplexobj(array) else 'real'}, shape {array.shape}"
    return Column(name, label, partial(np.asarray, array), preview)


def _only(arrays: Mapping[str, NDArray[Any]], pattern: str) -> Real | None:
    """The array whose name fits the `pattern`, in whichever struct, if there is exactly one."""
    found = [array for name, array in arrays.items() if re.fullmatch(pattern, name.rpartition(".")[2])]
    return np.asarray(found[0].real, dtype=float) if len(found) == 1 else None


def _by_row(values: NDArray[Any], name: str, omega: Real, points: Real | None) -> NDArray[Any]:
    """The array with frequency along its last axis. A file with `points` follows that convention already."""
    fits = [size == len(omega) for size in values.shape] if omega.ndim == 1 else []
    if values.ndim > 2 or not any(fits) or (sum(fits) == 2 and points is None):
        raise DataError(
            f"{name} has shape {values.shape} and the frequency has shape {omega.shape}. Expected a vector of "
            "frequencies, and a vector or matrix with exactly one axis of that length. Name them with columns=."
        )
    return np.atleast_2d(values if fits[-1] else values.T)
