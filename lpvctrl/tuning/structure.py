"""The structures of the free form: a basis of some order, a scheduling and integrators."""

import math
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.controller.basis import Basis, LaguerreBasis, PulseBasis
from lpvctrl.controller.controller import LPVControllerParam
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    ConstantScheduling,
    PolynomialScheduling,
    SchedulingBasis,
)
from lpvctrl.controller.span import spanned
from lpvctrl.errors import DataError
from lpvctrl.synthesis.free_form.unknowns import Unknowns
from lpvctrl.synthesis.problem import MAX_MATRIX_UNKNOWNS, MAX_UNKNOWNS
from lpvctrl.tuning.candidates import Candidate
from lpvctrl.tuning.demands import demands, integrated_errors
from lpvctrl.tuning.task import Task, rounded

#: The scheduling of each degree. Beyond a cubic, a polynomial through a few points swings between them.
DEGREES = ("constant", "affine", "quadratic", "cubic")

#: From this many radians a sample on, a basis pole is as good as a delay.
_AS_A_DELAY = 1.0


@final
@dataclass(frozen=True)
class LaguerreCandidate(Candidate):
    """A Laguerre basis with its pole at `corner` rad/s, scheduled by a polynomial of this `degree`."""

    order: int
    degree: int
    integrators: int
    corner: float
    strictly_proper: bool = False

    def __str__(self) -> str:
        integrators = f"{self.integrators or 'no'} integrator{'s' if self.integrators > 1 else ''}"
        return f"order {self.order}, {DEGREES[self.degree]}, {integrators}"

    @property
    def _least_order(self) -> int:
        """A strictly proper controller lacks the constant of the basis, so it needs a filter."""
        return 1 if self.strictly_proper else 0

    @property
    def complexity(self) -> tuple[int, ...]:
        """A degree of scheduling counts as much as an order, and in a tie the plainer scheduling is simpler."""
        return self.order + self.degree, self.degree, self.integrators

    def size(self, task: Task) -> int:
        outputs, inputs = task.shape
        functions = math.comb(task.plant.points.shape[1] + self.degree, self.degree)
        numerator = outputs * inputs * (self.order + 1 - self._least_order)
        denominator = outputs * outputs * self.order
        return functions * (numerator + denominator)

    def fits(self, task: Task) -> bool:
        """Whether it is within `max_order` and the limit on coefficients."""
        scalar = all(channel.is_scalar(task.shape) for channel in task.channels)
        return self.order <= task.max_order and self.size(task) < (MAX_UNKNOWNS if scalar else MAX_MATRIX_UNKNOWNS)

    def built(self, task: Task) -> "LaguerreCandidate":
        """What is designed for this structure.

        An integrator takes its zero from a basis pole in continuous time, and where only some errors pass it.
        """
        outputs, inputs = task.shape
        needs_a_pole = self.integrators and (not task.plant.dt or outputs > inputs) and task.max_order
        return replace(self, order=max(self.order, 1)) if needs_a_pole else self

    def param(self, task: Task) -> LPVControllerParam:
        dt = task.plant.dt
        if self.corner * dt >= _AS_A_DELAY or not self.order:
            basis: Basis = PulseBasis(self.order, dt=dt)
        elif dt:
            basis = LaguerreBasis(self.order, rounded(math.exp(-self.corner * dt), self.corner * dt), dt=dt)
        else:
            basis = LaguerreBasis(self.order, -rounded(self.corner, self.corner), dt=dt)
        return LPVControllerParam(
            basis,
            _scheduling(task, self.degree),
            integrators=(self.integrators * integrated_errors(task)).tolist(),
            stable=bool(task.stable),
            ringing=task.ringing,
            strictly_proper=self.strictly_proper,
            shape=task.shape[::-1],
        )

    def code(self, task: Task) -> str:
        param = self.param(task)
        arguments = [
            f"lpv.{param.basis!r}",
            f"lpv.{param.scheduling!r}",
            f"integrators={param.stated_integrators}",
        ]
        if not param.ringing:
            arguments.append("ringing=False")
        elif param.stable:
            arguments.append("stable=True")
        if param.strictly_proper:
            arguments.append("strictly_proper=True")
        if param.shape != (1, 1):
            arguments.append(f"shape={param.shape}")
        return f"lpv.LPVControllerParam(\n    {', '.join(arguments)}\n)"

    def simpler(self, task: Task) -> list[Candidate]:
        lower = replace(self, order=self.order - 1)
        return [lower] if lower.order >= self._least_order and lower.built(task) == lower else []

    def richer(self, task: Task) -> list[Candidate]:
        """Two more orders, which a notch or a lead with its filter takes; one if there is no room for two."""
        return _first_that_fits([replace(self, order=self.order + step) for step in (2, 1)], task)

    def scheduled(self, task: Task) -> list[Candidate]:
        """The affine structure of the same order, or of the highest below it that fits."""
        if self.degree or not highest_degree(task):
            return []
        orders = reversed(range(self._least_order, self.order + 1))
        return _first_that_fits([replace(self, degree=1, order=order) for order in orders], task)

    def suited_to(self, task: Task) -> Candidate:
        least = min(demands(task).integrators)
        return replace(self, integrators=max(self.integrators, least)).built(task)


def _first_that_fits(candidates: list[LaguerreCandidate], task: Task) -> list[Candidate]:
    return next(([each] for each in candidates if each.fits(task)), [])


def _scheduling(task: Task, degree: int) -> SchedulingBasis:
    """The polynomials of this degree."""
    if degree < 2:
        return AffineScheduling() if degree else ConstantScheduling()
    centre = [rounded((low + high) / 2, high - low) for low, high in spanned(task.plant.points)]
    return PolynomialScheduling(degree, center=centre)


def highest_degree(task: Task) -> int:
    """The richest scheduling that the points determine. A curved one must leave a point to spare."""
    points = np.unique(task.plant.points, axis=0)
    for degree in range(1, len(DEGREES)):
        param = LPVControllerParam(PulseBasis(0, dt=task.plant.dt), _scheduling(task, degree))
        try:
            functions = Unknowns(param, points).split
        except DataError:
            return degree - 1
        if degree > 1 and functions >= len(points):
            return degree - 1
    return len(DEGREES) - 1
