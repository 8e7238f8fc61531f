"""Frozen controllers over a grid of operating points, for Simulink and PLCs."""

import csv
import io
import os
from pathlib import Path

import numpy as np
import scipy.io
import scipy.signal
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Real, format_point, instance, operating_points
from lpvctrl.common.files import write_atomically
from lpvctrl.common.lti import Matrices, contour, s_plane
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.structure import Structure, combined
from lpvctrl.errors import DataError, warn

#: The relative error of the polynomials' response that earns a warning.
_TOLERATED = 1e-3

#: That response is compared on so many lines, at least from the first share of the highest frequency to the
#: second, and from this many times below the slowest pole.
_LINES, _LOWEST, _HIGHEST, _PLATEAU = 200, 1e-3, 0.99, 30

#: A pole under this share of the highest frequency is an integrator.
_INTEGRATOR = 1e-7


def export_table(
    controller: LPVController, path: str | os.PathLike[str], points: ArrayLike, *, form: str = "ss"
) -> Path:
    """Write the frozen controller at each operating point, with all its digits.

    Parameters
    ----------
    controller : LPVController
        In either time base, with any scheduling.
    path : path
        Ending in ``.csv`` (a header, then one row a point) or ``.mat`` (the point is the last axis of a
        matrix, and the row of a polynomial).
    points : array_like, shape (n,) or (n, n_p)
        The operating points, which are not clamped.
    form : {"ss", "tf"}
        "ss" writes A, B, C and D in the runtime's states, so switching between rows behaves as the runtime
        does. "tf" writes num and den in descending powers of s or z; those agree only at constant p,
        and are for a single loop.

    Returns
    -------
    Path
        The file.

    Warns
    -----
    LPVWarning
        If a point lies outside the design range, or polynomials cannot hold the controller accurately.
    """
    instance(controller, LPVController, "controller", "For a design, pass result.controller.")
    target, where = Path(path), operating_points(points)
    if target.suffix.lower() not in (".csv", ".mat"):
        raise DataError(f"path must end in .csv or .mat; got {target.name!r}.")
    if form not in ("ss", "tf"):
        raise DataError(f"form must be 'ss' or 'tf'; got {form!r}.")
    structure = controller.param.structure
    if form == "tf" and not structure.is_single_loop:
        raise DataError(
            f"form='tf' is for a single loop; this controller has shape {structure.shape}. Each entry would run "
            "its own copy of the integrators and unstable poles, and the copies drift apart. Use form='ss'."
        )
    coefficients = list(zip(*controller.coefficients(where), strict=True))
    if len(outside := controller.outside(where)):
        warn(
            f"{len(outside)} point(s), the first {format_point(outside[0])}, lie outside the design range "
            f"{np.asarray(controller.p_range).tolist()}. Their rows are extrapolated and were never checked: "
            "drop or analyse them."
        )
    models = [structure.frozen(w, v) for w, v in coefficients]
    if form == "ss":
        tables = {name: np.array([getattr(model, name.lower()) for model in models]) for name in "ABCD"}
    else:
        num, den = np.array([_polynomials(structure, w, v) for w, v in coefficients]).swapaxes(0, 1)
        _warn_inaccurate(models, num, den)
        tables = {"num": num, "den": den}
    write_atomically(target, (_csv if target.suffix.lower() == ".csv" else _mat)(where, controller.dt, tables))
    return target


def _polynomials(structure: Structure, w: Real, v: Real) -> tuple[Real, Real]:
    """Numerator and monic denominator of equal length, without the basis poles if they cancel."""
    above = [_fraction(structure.fixed_numerator), _fraction(combined(structure.numerator, w))]
    below = [_fraction(structure.fixed_denominator), _fraction(combined(structure.denominator, v))]
    below += [_fraction(structure.difference)] * structure.integrators
    upper = [top for top, _ in above] + [bottom for _, bottom in below]
    lower = [top for top, _ in below]
    for _, bottom in above:
        common = [i for i in range(len(above), len(upper)) if np.array_equal(upper[i], bottom)]
        if common:
            del upper[common[0]]
        else:
            lower.append(bottom)
    num, den = np.ones(1), np.ones(1)
    for factor in upper:
        num = np.convolve(num, factor)
    for factor in lower:
        den = np.convolve(den, factor)
    return num / den[0], den / den[0]


def _fraction(model: Matrices) -> tuple[Real, Real]:
    if not len(model.a):
        return model.d[0], np.ones(1)
    # ss2tf subtracts two characteristic polynomials, so it is accurate only for a gain near 1.
    size = np.abs(model.c).max() or 1.0
    num, den = scipy.signal.ss2tf(model.a, model.b, model.c / size, model.d / size)
    return num[0] * size, den


def _warn_inaccurate(models: list[Matrices], num: Real, den: Real) -> None:
    errors = []
    for model, top, bottom in zip(models, num, den, strict=True):
        corners = np.abs(s_plane(model.poles, model.dt))
        highest = np.pi / model.dt if model.dt else 10 * corners.max(initial=0.1)
        lowest = corners[corners > _INTEGRATOR * highest].min(initial=highest) / _PLATEAU
        x = contour(np.geomspace(min(lowest, _LOWEST * highest), _HIGHEST * highest, _LINES), model.dt)
        exact = model(x)[0]
        with np.errstate(all="ignore"):
            error = np.abs(np.polyval(top, x) / np.polyval(bottom, x) - exact) / np.maximum(np.abs(exact), 1e-300)
        errors.append(np.nan_to_num(error, nan=np.inf).max())
    if max(errors) > _TOLERATED:
        warn(
            f"Polynomials of degree {den.shape[1] - 1} cannot hold this controller: their response is off by up "
            f"to {100 * max(errors):.3g} %. Use form='ss'."
        )


def _csv(points: Real, dt: float, tables: dict[str, Real]) -> bytes:
    names = ["p"] if points.shape[1] == 1 else [f"p_{k + 1}" for k in range(points.shape[1])]
    names.append("dt")
    for name, table in tables.items():
        first = 1 if table.ndim == 3 else 0  # matrices count from 1 as in MATLAB, polynomials from z⁰
        names += ["_".join([name, *(str(i + first) for i in index)]) for index in np.ndindex(table.shape[1:])]
    columns = [
        points,
        np.full((len(points), 1), dt),
        *(table.reshape(len(points), table[0].size) for table in tables.values()),
    ]
    text = io.StringIO()
    csv.writer(text).writerows([names, *np.hstack(columns).tolist()])
    return text.getvalue().encode("ascii")


def _mat(points: Real, dt: float, tables: dict[str, Real]) -> bytes:
    arrays = {name: np.moveaxis(table, 0, -1) if table.ndim == 3 else table for name, table in tables.items()}
    content = io.BytesIO()
    scipy.io.savemat(content, {"p": points, "dt": dt, **arrays})
    return content.getvalue()
