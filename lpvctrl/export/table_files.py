"""Arrays over the operating points as the bytes of a CSV or a MAT file."""

import csv
import io
import re

import numpy as np
import scipy.io

from lpvctrl.common.checks import Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import DataError

#: The coefficients of one section, in the tables that have sections.
_COEFFICIENTS = {"sos": ("b0", "b1", "b2", "a0", "a1", "a2"), "cmsis": ("b0", "b1", "b2", "minus_a1", "minus_a2")}


def as_csv(controller: LPVController, points: Real, tables: dict[str, Real], *, recorded: bool) -> bytes:
    """A header and one row for each point. If `recorded`, the last columns repeat the record of the design.

    Every cell below the header is a number, so the version of lpvctrl stands in the name of a column.
    """
    variables = ["p"] if points.shape[1] == 1 else [f"p_{k + 1}" for k in range(points.shape[1])]
    names = [*variables, "dt"]
    columns = [points, np.full((len(points), 1), controller.dt)]
    for name, table in tables.items():
        names += _column_names(name, table.shape[1:])
        columns.append(table.reshape(len(points), table[0].size))
    record = controller.record
    if recorded and record is not None:
        entries = {"gamma": record.gamma, f"certified_by_lpvctrl_{record.version}": float(record.certified)}
        for variable, (low, high) in zip(variables, _span(controller), strict=False):
            entries |= {f"{variable}_min": low, f"{variable}_max": high}
        names += entries
        columns.append(np.tile(list(entries.values()), (len(points), 1)))
    text = io.StringIO()
    csv.writer(text).writerows([names, *np.hstack(columns).tolist()])
    return text.getvalue().encode("ascii")


def _span(controller: LPVController) -> Real:
    return np.zeros((0, 2)) if controller.p_range is None else controller.p_range


def _column_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Sections and the entries of matrices count from 1 as in MATLAB, and polynomials from 0."""
    if name in _COEFFICIENTS:
        return [
            f"{coefficient}_{section + 1}" for section in range(shape[0]) for coefficient in _COEFFICIENTS[name]
        ]
    first = 1 if len(shape) == 2 else 0
    return ["_".join([name, *(str(i + first) for i in index)]) for index in np.ndindex(shape)]


def as_mat(controller: LPVController, points: Real, tables: dict[str, Real]) -> bytes:
    """One variable for each table, under a name that MATLAB takes, and the record of the design."""
    variables: dict[str, object] = {"p": points, "dt": controller.dt}
    for name, table in tables.items():
        key = re.sub(r"\W+", "_", name)
        if key in variables:
            raise DataError(f"Two parameters would be called {key} in MATLAB. Rename an element, or write a .csv.")
        variables[key] = np.moveaxis(table, 0, -1) if table.ndim == 3 else table.reshape(len(points), -1)
    record = controller.record
    if record is not None:
        variables |= {"gamma": record.gamma, "certified": record.certified, "lpvctrl_version": record.version}
        variables["p_range"] = _span(controller)
    content = io.BytesIO()
    scipy.io.savemat(content, variables)
    return content.getvalue()
