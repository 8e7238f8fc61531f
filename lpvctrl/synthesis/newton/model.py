"""The quadratic model of a cost round one θ, and its best step of any length."""

from typing import NamedTuple, final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.synthesis.newton.norm import Expansion, Norm

#: The dampings among which a step is chosen. The least keeps it from wandering in directions that gain next to
#: nothing, such as those of a factor common to N_K and D_K.
_DAMPINGS = np.geomspace(1e-6, 1e6, 100)


@final
class NewtonStep(NamedTuple):
    """The change −`axes`·`gradient` of θ, where the damped model has the identity as its Hessian along `axes`.

    It has this `length`, and the model says that it lowers the cost by the `promise`.
    """

    axes: Real
    gradient: Real
    length: float
    promise: float


def summed(parts: list[Expansion]) -> tuple[Real, Real]:
    """The gradient and the symmetric Hessian of a sum."""
    gradients, hessians = zip(*(part.derivatives() for part in parts), strict=True)
    hessian = np.sum(hessians, axis=0)
    return np.sum(gradients, axis=0), (hessian + hessian.T) / 2


@final
class QuadraticModel:
    """The model of a cost with these `parts`, along their directions, each of which has a length of 1.

    A step takes the modulus of each curvature and adds a damping, as in the method of Levenberg and Marquardt.
    """

    def __init__(self, parts: list[Expansion]) -> None:
        self._parts = parts
        gradient, hessian = summed(parts)
        curvature, axes = np.linalg.eigh(hessian)
        self._axes = parts[0].directions @ axes
        self._gradient = gradient @ axes
        self._damped = np.abs(curvature) + _DAMPINGS[:, None]
        steps = self._gradient / self._damped
        squares = steps**2
        self._lengths = np.sqrt(squares.sum(axis=1))
        self._promises = steps @ self._gradient - squares @ curvature / 2

    def length_at(self, damping: float) -> float:
        """How long the step with this `damping` is."""
        return float(self._lengths[_DAMPINGS.searchsorted(damping)])

    def promise(self, radius: float) -> float:
        """What the best step within the `radius` would gain; 0 if none is that short."""
        return float(self._promises[self._lengths <= radius].max(initial=0.0))

    def step(self, radius: float) -> NewtonStep:
        """The best step within the `radius`."""
        index = int((self._lengths <= radius).argmax())
        scales = self._damped[index] ** -0.5
        return NewtonStep(
            self._axes * scales, self._gradient * scales, self._lengths[index], self._promises[index]
        )

    def pull(self, change: Real, reached: list[Norm]) -> Real:
        """The gradient by θ that the model missed, once a `change` of θ has `reached` these norms of its parts."""
        pulls = [part.pull(change, norm) for part, norm in zip(self._parts, reached, strict=False)]
        return np.asarray(np.sum(pulls, axis=0))
