"""From a controller in any form that users may give to one fixed controller a point, and its stable factors."""

import numbers
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Real, finite_array, format_point, name_points, user_point, whole_number
from lpvctrl.common.grids import rows_at
from lpvctrl.data.coprime.matrix_controller import MatrixFactors
from lpvctrl.data.coprime.measured_controller import Integrators, Response, ResponseFactors
from lpvctrl.data.coprime.scalar_controller import ControllerFactors
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.errors import DataError

Factors = ControllerFactors | MatrixFactors | ResponseFactors


def frozen_controllers(controller: Any, points: Real) -> list[Any]:
    """One fixed controller a point, from a system, matrix, sequence, LPVController, FrozenFRF or function."""
    if hasattr(controller, "frozen"):
        return [controller.frozen(point) for point in points]
    if isinstance(controller, FrozenFRF):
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
    raise DataError(
        "The controller must be an LPVController, a python-control system, or one system a point; "
        f"got {type(controller).__name__}.{' Pass its .controller.' * hasattr(controller, 'controller')}"
    )


def _responses_at(responses: FrozenFRF, points: Real) -> list[FrozenFRF]:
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


def model_factors(system: Any, dt: float) -> ControllerFactors | MatrixFactors:
    """The stable factors of a controller of any size that is given as a model, a number or a constant matrix."""
    single = system.issiso() if lti.is_model(system) else not isinstance(system, np.ndarray) or system.size == 1
    return ControllerFactors(system, dt) if single else MatrixFactors(system, dt)


def controller_factors(
    controller: Any,
    points: Real,
    omega: Real,
    dt: float,
    integrators: Integrators = 0,
    shape: tuple[int, int] | None = None,
) -> list[Factors]:
    """The factors of any kind of controller at each point, for a plant measured on the lines `omega`.

    With `shape`, the plant's numbers of inputs and outputs, a controller of another size is refused.
    """
    systems = frozen_controllers(controller, points)
    stated = [whole_number(count, "integrators") for count in np.ravel(np.array(integrators, dtype=object))]
    if any(stated) and not any(_is_response(system) for system in systems):
        raise DataError(
            "integrators= describes a controller that is given as a frequency response. A model shows its own: "
            "leave the argument out."
        )
    distinct: dict[int, Factors] = {
        key: ResponseFactors(system, dt, integrators, omega) if _is_response(system) else model_factors(system, dt)
        for key, system in {id(system): system for system in systems}.items()
    }
    for factors in distinct.values():
        if shape is not None and factors.shape != shape:
            raise DataError(
                f"The controller has {factors.shape[1]} input(s) and {factors.shape[0]} output(s), but the plant "
                f"needs one from its {shape[1]} error(s) to its {shape[0]} input(s). Give a controller of that "
                f"size; a constant one is a matrix of shape {shape}."
            )
    return [distinct[id(system)] for system in systems]


def _is_response(system: Any) -> bool:
    return isinstance(system, Response)
