"""The structures among which `tune` chooses, and what it is asked to design for."""

import math
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.basis import LaguerreBasis, PulseBasis
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.param import LPVControllerParam
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    ConstantScheduling,
    PolynomialScheduling,
    SchedulingBasis,
    schedule,
)
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.errors import DataError
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.synthesis.free_form.unknowns import Unknowns, spanned
from lpvctrl.synthesis.problem import MAX_MATRIX_UNKNOWNS, MAX_UNKNOWNS, FourBlockProblem

#: The scheduling of each degree. Beyond a cubic, a polynomial through a few points swings between them.
DEGREES = ("constant", "affine", "quadratic", "cubic")

#: From this many radians a sample on, a basis pole is as good as a delay.
_AS_A_DELAY = 1.0


@final
@dataclass(frozen=True)
class Structure:
    """A Laguerre basis with its pole at `corner` rad/s, scheduled by a polynomial of this `degree`."""

    order: int
    degree: int
    integrators: int
    corner: float
    strictly_proper: bool = False

    def __str__(self) -> str:
        integrators = {0: "no integrator", 1: "1 integrator"}.get(
            self.integrators, f"{self.integrators} integrators"
        )
        return f"order {self.order}, {DEGREES[self.degree]}, {integrators}"


def rounded(value: float, scale: float) -> float:
    """`value` to the second significant digit of `scale`, so that a printed call is short and exact."""
    return round(float(value), 1 - math.floor(math.log10(scale))) if scale else float(value)


@final
@dataclass(frozen=True, eq=False)
class Task:
    """A design problem without a structure."""

    plant: CoprimeFactorPair
    channels: tuple[PerformanceChannel, ...]
    confidence: float | None = None
    initial: Any = None

    @property
    def shape(self) -> tuple[int, int]:
        """The plant's outputs and inputs."""
        return self.plant.noutputs, self.plant.ninputs

    @property
    def lines(self) -> Real:
        """The measured frequencies above zero."""
        return self.plant.omega[self.plant.omega > 0]

    @property
    def limits_only(self) -> bool:
        """Whether every channel has a bound."""
        return all(channel.bound for channel in self.channels)

    def scheduling(self, degree: int) -> SchedulingBasis:
        """The polynomials of this degree."""
        if degree < 2:
            return AffineScheduling() if degree else ConstantScheduling()
        centre = [rounded((low + high) / 2, high - low) for low, high in spanned(self.plant.points)]
        return PolynomialScheduling(degree, center=centre)

    def highest_degree(self) -> int:
        """The richest scheduling that the points determine. A curved one must leave a point to spare."""
        points = np.unique(self.plant.points, axis=0)
        for degree in range(1, len(DEGREES)):
            param = LPVControllerParam(PulseBasis(0, dt=self.plant.dt), self.scheduling(degree))
            try:
                functions = Unknowns(param, points).split
            except DataError:
                return degree - 1
            if degree > 1 and functions >= len(points):
                return degree - 1
        return len(DEGREES) - 1

    def size(self, structure: Structure) -> int:
        """The number of free coefficients, by which one structure is simpler than another."""
        (outputs, inputs), order = self.shape, structure.order
        functions = math.comb(self.plant.points.shape[1] + structure.degree, structure.degree)
        return functions * outputs * (inputs * (order + 1 - structure.strictly_proper) + outputs * order)

    def fits(self, structure: Structure) -> bool:
        """Whether a problem of this structure is within the limit on coefficients."""
        scalar = all(channel.is_scalar(self.shape) for channel in self.channels)
        return self.size(structure) < (MAX_UNKNOWNS if scalar else MAX_MATRIX_UNKNOWNS)

    def param(self, structure: Structure) -> LPVControllerParam:
        """The family of controllers."""
        dt, corner = self.plant.dt, structure.corner
        pole = rounded(math.exp(-corner * dt), corner * dt) if dt else -rounded(corner, corner)
        delays = corner * dt >= _AS_A_DELAY or not structure.order
        return LPVControllerParam(
            PulseBasis(structure.order, dt=dt) if delays else LaguerreBasis(structure.order, pole, dt=dt),
            self.scheduling(structure.degree),
            integrators=structure.integrators,
            strictly_proper=structure.strictly_proper,
            shape=self.shape[::-1],
        )

    def problem(self, structure: Structure) -> FourBlockProblem:
        """The problem for this structure."""
        return FourBlockProblem(self.plant, self.param(structure), self.channels, confidence=self.confidence)

    def recast(self, controller: LPVController, structure: Structure) -> LPVController:
        """A controller of a larger structure that uses no more than `structure` has, written in that one."""
        param, points = self.param(structure), self.plant.points
        old, new = (schedule(each.scheduling, points) for each in (controller.param, param))
        mix = np.linalg.lstsq(new, old)[0]
        w, v = (np.tensordot(mix, table[..., : structure.order + 1], 1) for table in (controller.w, controller.v))
        v[..., 0] = controller.v[: len(v), ..., 0]
        return param.controller(w, v, p_range=spanned(points))

    def code(self, structure: Structure) -> str:
        """The statements that design with this structure, for `plant` and `channels`."""
        param = self.param(structure)
        options = [f"lpv.{param.basis!r}", f"lpv.{param.scheduling!r}", f"integrators={param.integrators}"]
        options += ["strictly_proper=True"] * param.strictly_proper
        options += [f"shape={param.shape}"] * (param.shape != (1, 1))
        confidence = "" if self.confidence is None else f", confidence={float(self.confidence)!r}"
        initial = "" if self.initial is None else ", initial=initial"
        return (
            f"param = lpv.LPVControllerParam(\n    {', '.join(options)}\n)\n"
            f"problem = lpv.FourBlockProblem(plant, param, channels{confidence})\n"
            f"result = lpv.Synthesizer(refine=True).solve(problem{initial})"
        )
