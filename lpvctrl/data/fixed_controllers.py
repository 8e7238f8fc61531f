"""From a controller in any form that users may give to one fixed controller a point, and its response."""

import numbers
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real, finite_array, format_point, name_points, same_timebase, user_point
from lpvctrl.common.grids import interpolate, rows_at
from lpvctrl.errors import DataError


def frozen_controllers(controller: Any, points: Real) -> list[Any]:
    """One fixed controller a point, from a system, matrix, sequence, LPVController, FrozenFRF or function."""
    if hasattr(controller, "frozen"):
        return [controller.frozen(point) for point in points]
    if _is_response_set(controller):
        return _responses_at(controller, points)
    if isinstance(controller, ct.InputOutputSystem | numbers.Real):
        return [controller] * len(points)
    if _is_matrix(controller):
        return [_fixed(controller)] * len(points)
    if callable(controller):
        return [_fixed(controller(user_point(point))) for point in points]
    if isinstance(controller, Sequence | np.ndarray) and not isinstance(controller, str):
        if len(controller) != len(points):
            raise DataError(
                f"Got {len(controller)} controllers for {len(points)} operating points. "
                "Give one for all points, or one a point."
            )
        return [_fixed(each) for each in controller]
    remedy = " Pass its .controller." if hasattr(controller, "controller") else ""
    raise DataError(
        "The controller must be an LPVController, a python-control system, or one system a point; "
        f"got {type(controller).__name__}.{remedy}"
    )


def controller_responses(controller: Any, points: Real, omega: Real, dt: float) -> tuple[Complex, Real]:
    """The response of any kind of controller and its std, each of shape ``(n, n_u, n_y, n_omega)``."""
    found = [_response(system, omega, dt) for system in frozen_controllers(controller, points)]
    if len({values.shape for values, _ in found}) > 1:
        raise DataError("The controllers at the operating points differ in size. Give all the same size.")
    response = np.array([values for values, _ in found])
    if not np.isfinite(response).all():
        raise DataError("The controller is infinite on a line, where it has a pole. Leave that line out.")
    return response, np.array([np.zeros(values.shape) if std is None else std for values, std in found])


def _response(system: Any, omega: Real, dt: float) -> tuple[Complex, Real | None]:
    name = "the controller"
    if lti.is_model(system):
        values = lti.respond_matrix(system, omega, name)
        if (values != values[..., :1].real).any():  # A constant gain has no time base.
            same_timebase(lti.timebase(system, name), name, dt, "the response")
        return values, None
    if isinstance(system, ct.FrequencyResponseData):
        lti.require_frd_timebase(system, name, dt, "the response")
        order = np.argsort(system.omega)
        values, _ = interpolate(
            system.omega[order], system.frdata[None, ..., order], None, omega, np.zeros((1, 1))
        )
        return values[0], None
    if _is_response_set(system):
        same_timebase(system.dt, name, dt, "the response")
        own = system.resample(omega)
        return own.matrices[0], None if own.std is None else own.matrix_std[0]
    gain = np.atleast_2d(finite_array(system, name))
    return gain[..., None] * np.ones(len(omega), dtype=complex), None


def _is_response_set(value: Any) -> bool:
    """Whether `value` is a FrozenFRF. That class uses this module, so it cannot be named here."""
    return hasattr(value, "points") and hasattr(value, "matrices")


def _responses_at(responses: Any, points: Real) -> list[Any]:
    """The row of `responses` at each point. A lone row serves all, and equal lists of points pair in order."""
    own = responses.points
    if len(own) == 1:
        return [responses] * len(points)
    found = [rows_at(own, point) if len(point) == own.shape[1] else np.arange(0) for point in points]
    if len(own) == len(points) and all(i in rows for i, rows in enumerate(found)):
        return [responses.select(index=i) for i in range(len(own))]
    for point, rows in zip(points, found, strict=True):
        if len(rows) != 1:
            raise DataError(
                f"The controller has {len(rows)} responses at {format_point(point)}; it was given at "
                f"{name_points(own)}. Give one response at each of the plant's points, or one alone for all."
            )
    return [responses.select(index=rows) for rows in found]


def _is_matrix(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and value.dtype != object
    rows = value if isinstance(value, list | tuple) else ()
    return bool(rows) and all(
        isinstance(row, list | tuple | np.ndarray) and np.iterable(row) and all(map(np.isscalar, row))
        for row in rows
    )


def _fixed(controller: Any) -> Any:
    return finite_array(controller, "The controller's gain matrix") if _is_matrix(controller) else controller
