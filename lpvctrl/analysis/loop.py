"""The closed loop on a grid: its characteristic function det D, and its stability."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, final

import numpy as np

from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.samples import Samples, Source
from lpvctrl.analysis.grid import frequencies_for, off_zero, subdivide, too_narrow
from lpvctrl.common import lti, stacks
from lpvctrl.common.checks import Complex, Flags, Index, Real, same_timebase
from lpvctrl.controller.controller import LPVController
from lpvctrl.data.coprime.any_controller import Factors, controller_factors
from lpvctrl.data.coprime.measured_controller import Integrators, ResponseFactors
from lpvctrl.data.generalized import AnyPlant
from lpvctrl.errors import DataError

#: The largest relative step of D between neighbouring frequencies of a resolved loop.
_STEP = 0.15

#: How often the grid is made finer, into how many parts an interval is cut each time, and the most frequencies
#: that this may add beyond doubling it.
_PASSES = 8
_PARTS = 8
_MOST_ADDED = 20_000

#: A step that survives an interval this narrow is a seam of the envelope. One above the first figure may be D
#: nearly vanishing, and is followed to the last.
_STEEP = 0.5
_SEAM = 1e-3
_NARROWEST = 1e-8

#: The turn of D in one step, in radians, from which its direction is in doubt.
_MOST_TURN = 1.5

#: At an end of the axis D must be level and real: the most slope, and the most share of its imaginary part.
_END_SLOPE = 0.5
_END_IMAGINARY = 0.8

#: D is lost in rounding under this share of its terms.
_ROUNDING = 1e-9


@final
@dataclass(frozen=True, eq=False)
class Feedback:
    """Any controller, reduced to its stable factors.

    Attributes
    ----------
    factors
        Maps complex frequencies s or z and operating points to [N_K; D_K], shape ``(n_u + n_y, n_y, n, n_omega)``.
    poles
        Roots in rad/s round which the factors change.
    parts
        The factors at each point of a controller that is not an `LPVController`.
    scheduled
        The controller, if it is one.
    """

    factors: Callable[[Complex, Real], Complex]
    poles: Complex
    dt: float
    parts: tuple[Factors, ...] = ()
    scheduled: LPVController | None = None

    @classmethod
    def of(cls, controller: Any, plant: AnyPlant, integrators: Integrators = 0) -> "Feedback":
        """From an LPVController, a system or a response, one a point, or a function of the point."""
        points = plant.points
        omega = plant.omega
        dt = plant.dt
        shape = (plant.noutputs, plant.ninputs)
        if isinstance(controller, LPVController) and not np.any(integrators):
            require_fit(shape, controller.param.shape[::-1])
            same_timebase(controller.dt, "the controller", dt, "the plant")
            return cls(controller.stacked_factors, controller.param.fixed_poles, dt, scheduled=controller)
        parts = controller_factors(controller, points, omega, dt, integrators, shape[::-1])
        roots = np.concatenate([found for part in set(parts) for found in (part.poles, part.zeros)])
        corner = float(np.median(omega[omega > 0]))
        poles = np.unique(np.append(lti.s_plane(roots, dt), -corner))
        return cls(partial(_tabulated, parts, points, corner), poles, dt, tuple(parts))

    @property
    def is_cascade(self) -> bool:
        """Whether the controller is one of `LPVControllerParam.cascade`."""
        network = None if self.scheduled is None else self.scheduled.param.network
        return network is not None and network.cascade

    def blur(self, loop: "Loop") -> Real | float:
        """How much of the way to a singular D the uncertainty of a controller's estimated response can cover."""
        if not any(isinstance(part, ResponseFactors) for part in self.parts):
            return 0.0
        outputs, inputs = loop.shape
        radius = np.zeros((inputs, outputs, *loop.distance.shape))
        for row, part in enumerate(self.parts):
            if isinstance(part, ResponseFactors):
                share = part.disks(loop.samples.omega).doubt()
                radius[:, :, row] = share.reshape(inputs, outputs, -1) * np.abs(loop.controller[:inputs, :, row])
        # A change Δ of N_K turns D into D (I + D⁻¹ N_G Δ).
        reach = np.abs(stacks.product(loop.inverse, loop.plant[:, :inputs]))
        return stacks.perron(stacks.product(reach, radius))[0]


def _tabulated(parts: list[Factors], points: Real, corner: float, x: Complex, where: Real) -> Complex:
    """One controller for each of `points`; anywhere else, that of the nearest."""
    if not np.array_equal(where, points):
        distance = np.linalg.norm((where[:, None] - points) / (np.ptp(points, axis=0) + 1e-300), axis=2)
        parts = [parts[i] for i in distance.argmin(axis=1)]
    values = {part: np.vstack([np.array(each, ndmin=3) for each in part(x, corner)]) for part in set(parts)}
    return np.stack([values[part] for part in parts], axis=2)


@final
class Loop(Closed):
    """A controller round sampled plants. With `shift`, the controller is evaluated at s = jω − shift."""

    def __init__(self, samples: Samples, feedback: Feedback, shift: float = 0.0) -> None:
        self.samples = samples
        self.feedback = feedback
        self.omega = off_zero(samples.omega)
        controller = feedback.factors(lti.contour(self.omega, feedback.dt, shift), samples.points)
        super().__init__(samples.centre, controller)

    @classmethod
    def resolved(cls, source: Source, samples: Samples, feedback: Feedback) -> "Loop":
        """The loop on the grid of `samples`, made finer wherever D moves fast for its size."""
        if feedback.scheduled is not None:
            # A closed-loop pole can hide beside a pole of the controller's factors that the grid does not follow.
            poles = np.append(feedback.scheduled.moving_poles(samples.points), too_narrow(feedback.poles))
            new = frequencies_for(poles, samples.omega, feedback.dt)
            samples = samples.merged(source.at(new)) if new.size else samples
        loop = cls(samples, feedback)
        for _ in range(_PASSES):
            omega = loop.samples.omega
            step = loop.steps.max(axis=0)
            wide = np.diff(omega) > np.where(step > _STEEP, _NARROWEST, _SEAM) * omega[1:]
            new = subdivide(omega, np.minimum(step / _STEP, _PARTS) * (wide & (omega[:-1] > 0)))
            if not new.size or len(omega) > 2 * len(samples.omega) + _MOST_ADDED:
                break
            loop = cls(loop.samples.merged(source.at(new)), feedback)
        return loop

    @cached_property
    def steps(self) -> Real:
        """The relative change of det D from each frequency to the next."""
        nearest = np.minimum(self.distance[:, 1:], self.distance[:, :-1])
        return np.asarray(np.abs(np.diff(self.characteristic)) / nearest)

    @cached_property
    def _turns(self) -> Real:
        return np.angle(self.characteristic[:, 1:] * self.characteristic[:, :-1].conj())

    @cached_property
    def unstable_poles(self) -> Index:
        """The number of unstable closed-loop poles at each point, by the argument principle."""
        return np.rint(-self._turns.sum(axis=1) / np.pi).astype(np.intp)

    @cached_property
    def doubt(self) -> Real:
        """How much of the way from D to zero the unknowns can cover; from 1 on, the count may be wrong."""
        share = self.spread(self.samples.stability_radius()) + self.feedback.blur(self)
        share[:, 1:] = np.where(np.abs(self._turns) > _MOST_TURN, np.inf, share[:, 1:])
        # At both ends D is real and level, unless a closed-loop pole lies there.
        first = int(self.samples.omega[0] == 0)
        ends = [(first, first + 1)] + ([] if self.feedback.dt else [(-1, -2)])
        for end, inner in ends:
            rise = np.log(self.distance[:, end] / self.distance[:, inner])
            slope = rise / np.log(self.omega[end] / self.omega[inner])
            share[np.abs(slope) > _END_SLOPE, end] = np.inf
        for end in (0, -1):
            share[np.abs(self.characteristic[:, end].imag) > _END_IMAGINARY * self.distance[:, end], end] = np.inf
        lost_in_rounding = (_ROUNDING * self.spread(self.samples.size) >= 1) | (self.distance <= 1e-200)
        return np.where(lost_in_rounding, np.inf, share)

    @property
    def stable(self) -> Flags:
        """The points at which the loop is stable beyond doubt."""
        return np.asarray((self.unstable_poles == 0) & (self.doubt.max(axis=1) < 1))


def require_fit(plant: tuple[int, int], controller: tuple[int, int]) -> None:
    """Refuse a controller with other numbers of errors and outputs than the plant's outputs and inputs."""
    if plant != controller:
        raise DataError(
            f"The plant has {plant[0]} output(s) and {plant[1]} input(s), but the controller takes "
            f"{controller[0]} error(s) and drives {controller[1]} input(s). It needs shape={plant[::-1]}."
        )
