"""Responses stored as named arrays, as in .npz and .mat files."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lpvctrl.common.checks import Real
from lpvctrl.data.readers.columns import Column
from lpvctrl.data.readers.labels import Label, read_label
from lpvctrl.data.readers.source import Hints, Trace
from lpvctrl.data.readers.suggestions import interpret
from lpvctrl.errors import DataError

Value = TypeVar("Value")

#: The relative difference up to which a file states the same sample time, be it in single precision.
SAME_DT = 1e-6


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
    """The responses in a file's arrays: one, or one for each row or column of a matrix."""
    numeric = numeric_arrays(arrays, hints.variable)
    series = {name: array for name, array in numeric.items() if array.size > 1}
    if len(series) == 1 and (table := next(iter(series.values()))).ndim == 2:
        table = table.T if len(table) > table.shape[1] else table
        series = {f"column {i}": column for i, column in enumerate(table)}
    whole = interpret([_column(name, array) for name, array in series.items()], hints.columns, file)
    points, stated = _only(numeric, "points"), stated_dt(numeric)
    response = _by_row(whole.response, whole.omega, "The response", points is not None)
    std = None if whole.std is None else _by_row(whole.std, whole.omega, "std", points is not None)
    if std is not None and std.shape != response.shape:
        raise DataError(f"std has shape {std.shape} but the response has {response.shape}. They must agree.")
    if points is not None and (len(response) == 1 or points.shape[:1] == (len(response),)):
        where: list[Real | None] = list(points.reshape(len(response), -1))
    else:
        where = [None] * len(response)
    return [
        Trace(whole.omega, row, None if std is None else std[i], f"row {i}", where[i], stated)
        for i, row in enumerate(response)
    ]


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
