"""Frozen controllers over a grid of operating points, for Simulink and PLCs."""

import os
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Real, format_point, operating_points
from lpvctrl.common.files import write_atomically
from lpvctrl.common.lti import Matrices, contour, s_plane
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.controller_set import ControllerSet
from lpvctrl.controller.feedforward import Feedforward
from lpvctrl.controller.pid import named_parameters
from lpvctrl.controller.running.law import require_discrete
from lpvctrl.controller.sections import second_order_sections
from lpvctrl.controller.structure import Structure, combined
from lpvctrl.errors import DataError, warn
from lpvctrl.export.provenance import controller_of, warn_if_unsound
from lpvctrl.export.table_files import as_csv, as_mat

#: The relative error of the polynomials' response that earns a warning.
_TOLERATED = 1e-3

#: That response is compared on so many lines, which cover at least these shares of the highest frequency.
_LINES = 200
_LOWEST = 1e-3
_HIGHEST = 0.99

#: The lines also reach this many times below the slowest pole.
_PLATEAU = 30

#: A pole under this share of the highest frequency is an integrator.
_INTEGRATOR = 1e-7

_FORMS = ("ss", "tf", "parameters", "sos", "cmsis")


def export_table(
    controller: Any, path: str | os.PathLike[str], points: ArrayLike, *, form: str = "ss", feedforward: Any = None
) -> Path:
    """Write the frozen controller at each operating point, with all its digits.

    Parameters
    ----------
    controller : LPVController, or the result of a design
        In either time base, with any scheduling. The file of a result records its γ, verdict and range.
    path : path
        Ending in ``.csv`` (a header, then one row a point) or ``.mat`` (the point is the last axis of a
        matrix, and the row of a polynomial).
    points : array_like, shape (n,) or (n, n_p)
        The operating points, which are not clamped.
    form : {"ss", "tf", "parameters", "sos", "cmsis"}
        "ss" writes A, B, C and D in the runtime's states, so switching between rows behaves as the runtime
        does. "parameters" writes those of `LPVController.parameters`. The others are for a single loop, and
        agree with the runtime only at constant p: "tf" writes num and den in descending powers of s or z,
        "sos" the sections of `LPVController.sos`, and "cmsis" b0, b1, b2, −a1 and −a2 of each, as the biquad
        cascades of CMSIS-DSP take them.
    feedforward : FeedforwardDesign or Feedforward, optional
        By default the one that is saved with the controller, if any. The table gets its preview and the gain of
        each term. With "ss", or if it has a basis, it gets the matrices of `Feedforward.frozen` instead.

    Returns
    -------
    Path
        The file.

    Warns
    -----
    LPVWarning
        If the design is not certified, a point lies outside the design range, or polynomials cannot hold the
        controller accurately. If the form cannot carry the `LPVController.states`, as only "ss" can.
    """
    is_result = not isinstance(controller, LPVController)
    controller = controller_of(controller)
    target = Path(path).expanduser()
    where = operating_points(points)
    if target.suffix.lower() not in (".csv", ".mat"):
        raise DataError(f"path must end in .csv or .mat; got {target.name!r}.")
    if form not in _FORMS:
        raise DataError(f"form must be 'ss' or 'tf', or 'parameters', 'sos' or 'cmsis'; got {form!r}.")
    tables = _tables(controller, where, form)
    feedforward = controller.feedforward if feedforward is None else controller.fitting(feedforward)
    if feedforward is not None:
        tables |= _feedforward_tables(feedforward, where, form)
    warn_if_unsound(controller)
    if controller.states is not None and form != "ss":
        warn(
            f"The controller was given the states to keep while p moves, and form={form!r} cannot carry them. The "
            "table has the right response at each constant p, but what was found for a moving p does not hold for "
            "it. Use form='ss' or export_c."
        )
    if len(outside := controller.outside(where)):
        warn(
            f"{len(outside)} point(s), the first {format_point(outside[0])}, lie outside the design range "
            f"{np.asarray(controller.p_range).tolist()}. Their rows are extrapolated and were never checked: "
            "drop or analyse them."
        )
    if target.suffix.lower() == ".mat":
        content = as_mat(controller, where, tables)
    else:
        # Programs read the columns of "ss" and "tf" by position, so those get more only if a result is passed.
        content = as_csv(controller, where, tables, recorded=is_result or form not in ("ss", "tf"))
    write_atomically(target, content)
    return target


def _tables(controller: LPVController, points: Real, form: str) -> dict[str, Real]:
    """The arrays of one form by name, with the operating point as their first axis."""
    param = controller.param
    values = controller.values_at(points)
    if form == "ss":
        return _matrix_tables([controller.matrices(point) for point in points])
    if form == "parameters":
        rows = [named_parameters(param, row) for row in values]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
    if param.shape != (1, 1):
        raise DataError(
            f"form={form!r} is for a single loop; this controller has shape {param.shape}. Each entry would run "
            "its own copy of the integrators and unstable poles, and the copies drift apart. Use form='ss'."
        )
    if form == "tf":
        models = [param.frozen(row) for row in values]
        num, den = np.array([_polynomials(param, row) for row in values]).swapaxes(0, 1)
        _warn_inaccurate(models, num, den)
        return {"num": num, "den": den}
    sections = np.array([second_order_sections(param, row) for row in values])
    if form == "sos":
        return {"sos": sections}
    require_discrete(controller, "form='cmsis'")
    b0, b1, b2, _, a1, a2 = np.moveaxis(sections, -1, 0)
    return {"cmsis": np.stack([b0, b1, b2, 0.0 - a1, 0.0 - a2], axis=-1)}  # A plain minus would write -0.0.


def _matrix_tables(models: list[Matrices], prefix: str = "") -> dict[str, Real]:
    return {prefix + name: np.array([getattr(model, name.lower()) for model in models]) for name in "ABCD"}


def _feedforward_tables(feedforward: Feedforward, points: Real, form: str) -> dict[str, Real]:
    """The arrays of a feedforward, like those of `_tables`."""
    tables = {"feedforward.preview": np.full(len(points), float(feedforward.preview))}
    if form == "ss" or feedforward.basis is not None:
        tables |= _matrix_tables([feedforward.matrices(point) for point in points], "feedforward.")
    else:
        gains = np.array([feedforward.coefficients(point) for point in points])
        for row, column, term in np.ndindex(gains.shape[1:]):
            entry = "" if feedforward.shape == (1, 1) else f"[{row},{column}]"
            tables[f"feedforward{entry}.{feedforward.terms[term]}"] = gains[:, row, column, term]
    if feedforward.is_scheduled and (np.clip(points, *feedforward.p_range.T) != points).any():
        warn(
            f"Some points lie outside the range {feedforward.p_range.tolist()} in which the feedforward was "
            "designed. It is extrapolated in their rows: drop them, or measure there."
        )
    return tables


def _polynomials(param: ControllerSet, values: Real) -> tuple[Real, Real]:
    """Numerator and monic denominator of equal length."""
    if param.network is None:
        w, v = param.structure.split(values[None])
        upper, lower = _factors(param.structure, w[0], v[0])
    else:
        pairs = [stage.polynomials(values) for stage in param.network.stages]
        upper = [above for above, _ in pairs]
        lower = [below for _, below in pairs]
    num = reduce(np.convolve, upper)
    den = reduce(np.convolve, lower)
    return num / den[0], den / den[0]


def _factors(structure: Structure, w: Real, v: Real) -> tuple[list[Real], list[Real]]:
    """The polynomials above and below the line, without the basis poles if they cancel."""
    above = [_fraction(structure.fixed_numerator), _fraction(combined(structure.numerator, w))]
    below = [_fraction(structure.fixed_denominator), _fraction(combined(structure.denominator, v))]
    below += [_fraction(structure.difference)] * structure.integrators
    upper = [top for top, _ in above] + [bottom for _, bottom in below]
    lower = [top for top, _ in below]
    # Each denominator of a factor above the line cancels against an equal one from below it, if there is one.
    for _, bottom in above:
        common = [i for i in range(len(above), len(upper)) if np.array_equal(upper[i], bottom)]
        if common:
            del upper[common[0]]
        else:
            lower.append(bottom)
    return upper, lower


def _fraction(model: Matrices) -> tuple[Real, Real]:
    """The numerator and the denominator of a single filter."""
    if not len(model.a):
        return model.d[0], np.ones(1)
    # ss2tf subtracts two characteristic polynomials, so it is accurate only for a gain near 1.
    size = np.abs(model.c).max() or 1.0
    num, den = scipy.signal.ss2tf(model.a, model.b, model.c / size, model.d / size)
    return num[0] * size, den


def _warn_inaccurate(models: list[Matrices], num: Real, den: Real) -> None:
    """Warn if the polynomials do not give the response of the `models`."""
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
