"""The response that a block should match."""

import numbers
from typing import Any, final

import control as ct
import numpy as np

from lpvctrl.common import lti
from lpvctrl.common.checks import Complex, Real, finite_array, format_point, same_timebase, user_point
from lpvctrl.errors import DataError


@final
class Target:
    """A stable system, a constant, or a function from the operating point to either."""

    def __init__(self, target: Any) -> None:
        is_function = callable(target) and not isinstance(target, ct.InputOutputSystem)
        self._source = target if is_function else _model(target)

    def models(self, points: Real) -> list[lti.Matrices]:
        """One system for each point, or one alone for all."""
        if isinstance(self._source, lti.Matrices):
            return [self._source]
        models = []
        for point in points:
            try:
                models.append(_model(self._source(user_point(point))))
            except DataError as error:
                raise DataError(f"The target function fails at {format_point(point)}: {error}") from None
        return models

    def poles(self, points: Real, dt: float) -> Complex:
        """The poles in rad/s; checks the time base."""
        models = self.models(points)
        for model in models:
            if model.dt:
                same_timebase(model.dt, "the target", dt, "the plant")
        return np.unique(np.concatenate([lti.s_plane(model.poles, model.dt) for model in models]))

    def response(self, omega: Real, points: Real, shape: tuple[int, int], block: str) -> Complex:
        """The response, shape ``(*shape, n, n_omega)``. A SISO target stands for itself times the identity."""
        rows = []
        for model in self.models(points):
            values = model.response(lti.contour(omega, model.dt))
            if model.d.shape == (1, 1) and shape[0] == shape[1]:
                values = np.eye(shape[0])[..., None] * values
            if values.shape[:2] != shape:
                raise DataError(
                    f"The target of {block} has {len(values)} output(s) and {values.shape[1]} input(s), but "
                    f"{block} has {shape[0]} and {shape[1]}. Give a system of that size."
                )
            rows.append(values)
        return np.broadcast_to(np.stack(rows, axis=2), (*shape, len(points), len(omega)))


def _model(target: Any) -> lti.Matrices:
    if isinstance(target, numbers.Real | np.ndarray):
        gain = np.atleast_2d(finite_array(target, "The target"))
        if gain.ndim > 2:
            raise DataError(f"A constant target must be a number or a matrix; got shape {gain.shape}.")
        return lti.Matrices.gain(gain, 0.0)
    dt = lti.timebase(target, "the target", 0.0) if lti.is_model(target) else None
    model = lti.matrices(target, "The target", dt, siso=False)
    if not model.is_stable:
        raise DataError(
            f"The target must be stable, as the closed loop is; its poles are "
            f"{np.round(model.poles, 6).tolist()}. To shape the open loop like L, give T the target "
            "control.feedback(L)."
        )
    return model
