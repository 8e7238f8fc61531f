"""The stable factors of a controller in any form that users may give."""

from typing import Any

import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Real, whole_number
from lpvctrl.data.coprime.matrix_controller import MatrixFactors
from lpvctrl.data.coprime.measured_controller import Integrators, Response, ResponseFactors
from lpvctrl.data.coprime.scalar_controller import ControllerFactors
from lpvctrl.data.fixed_controllers import frozen_controllers
from lpvctrl.errors import DataError

Factors = ControllerFactors | MatrixFactors | ResponseFactors


def model_factors(system: Any, dt: float) -> ControllerFactors | MatrixFactors:
    """The stable factors of a controller of any size that is given as a model, a number or a constant matrix."""
    is_matrix = isinstance(system, np.ndarray) and system.size != 1
    if is_matrix or (lti.is_model(system) and not system.issiso()):
        return MatrixFactors(system, dt)
    return ControllerFactors(system, dt)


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
    if any(stated) and not any(isinstance(system, Response) for system in systems):
        raise DataError(
            "integrators= describes a controller that is given as a frequency response. A model shows its own: "
            "leave the argument out."
        )
    # One controller often serves all points, and is then factored only once.
    distinct: dict[int, Factors] = {}
    for system in systems:
        if id(system) in distinct:
            continue
        is_response = isinstance(system, Response)
        factors = ResponseFactors(system, dt, integrators, omega) if is_response else model_factors(system, dt)
        if shape is not None and factors.shape != shape:
            raise DataError(
                f"The controller has {factors.shape[1]} input(s) and {factors.shape[0]} output(s), but the plant "
                f"needs one from its {shape[1]} error(s) to its {shape[0]} input(s). Give a controller of that "
                f"size; a constant one is a matrix of shape {shape}."
            )
        distinct[id(system)] = factors
    return [distinct[id(system)] for system in systems]
