"""A design, how two compare, and what the searches for one problem share."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, final

from lpvctrl.analysis.certificate import Certificate, Certifier, Grids
from lpvctrl.common.checks import Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.specs.channels import labelled
from lpvctrl.synthesis.constraints import Binding
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.problem import FourBlockProblem, parametrisation_of
from lpvctrl.synthesis.progress import Progress

_log = logging.getLogger("lpvctrl")

#: A peak that the certificate finds this many times above the search's level lies between its frequencies.
MISSED = 1.005


@final
class Merits(NamedTuple):
    """Whether each thing that a goal demands holds, the most important first."""

    is_stable: bool
    meets_limits: bool
    is_shown_stable: bool
    is_certified: bool
    is_under_ceiling: bool


@final
@dataclass(frozen=True, eq=False)
class Design:
    """A controller with its certificate, held against a `goal`.

    Attributes
    ----------
    space
        Its columns span the structure in which the search keeps the controller; None is the whole structure.
    level, binding
        The γ that the last search reached on its own grid, and its constraints without slack.
    lower, converged
        The lower bound of a convex problem, if one gave this design, and whether that is within the tolerance.
    """

    controller: LPVController
    certificate: Certificate
    goal: Goal
    space: Real | None = None
    level: float = math.inf
    lower: float = 0.0
    converged: bool = True
    binding: tuple[Binding, ...] = ()

    def _peak(self, label: str, *, lines: bool, between: bool) -> float:
        peaks = self.certificate.peaks[label]
        return max(
            peaks.lines if lines else 0.0,
            peaks.estimate if self.goal.off_lines else 0.0,
            peaks.claim if self.goal.robust and self.certificate.stable else 0.0,
            peaks.between if between else 0.0,
        )

    def _cost(self, lines: bool, between: bool) -> float:
        minimised = self.goal.minimised(self.certificate.analysis.channels).items()
        return max(self._peak(label, lines=lines, between=between) / unit for label, unit in minimised)

    @property
    def cost(self) -> float:
        """What the goal minimises, by the certificate's own figures."""
        goal = self.goal
        return self._cost(goal.minimises_lines(self.certificate.confidence), goal.between and not goal.ceiling)

    @property
    def overall(self) -> float:
        """The cost at and between the points, with the data's uncertainty, whatever its own goal left out."""
        return self.held_to(Goal(robust=True, between=True, limits_only=self.goal.limits_only)).cost

    @property
    def excess(self) -> float:
        """The largest ratio of a peak to its hard limit; 0 without any."""
        channels = self.certificate.analysis.channels
        ratios = (
            self._peak(label, lines=True, between=self.goal.between and channels[label].between) / bound
            for label, bound in replace(self.goal, limits_only=True).minimised(channels).items()
        )
        return max(ratios, default=0.0)

    @property
    def is_stable(self) -> bool:
        """Whether the loops round the estimate are stable, between the points too if the goal counts those."""
        loops = [self.certificate.loop, self.certificate.between if self.goal.between else None]
        return not any(loop.unstable_poles.any() for loop in loops if loop is not None)

    @property
    def merits(self) -> Merits:
        """What it has of all that its goal demands."""
        goal = self.goal
        return Merits(
            is_stable=self.is_stable,
            meets_limits=goal.limits_only or self.excess <= 1,
            is_shown_stable=self.certificate.stable or not goal.robust,
            is_certified=self.certificate.certified or not goal.robust or goal.limits_only,
            is_under_ceiling=not goal.ceiling or self._cost(False, goal.between) <= goal.ceiling * MISSED,
        )

    @property
    def meets_goal(self) -> bool:
        """Whether it has every merit."""
        return all(self.merits)

    @property
    def lines_lag(self) -> bool:
        """Whether noisy lines, which the goal leaves out of account, peak above what it minimises."""
        certificate = self.certificate
        left_out = certificate.analysis.envelope.is_noisy and not self.goal.minimises_lines(certificate.confidence)
        return left_out and certificate.highest("lines") > self.cost

    def rank(self) -> tuple[Merits, float]:
        """Orders the designs for one goal; higher is better."""
        return self.merits, -self.cost

    def appeal(self) -> tuple[bool, bool, float]:
        """Orders designs as their user would, by what the result reports; higher is better."""
        return self.certificate.certified, self.excess <= 1, -self.certificate.gamma

    def held_to(self, goal: Goal) -> "Design":
        """The same controller against another goal, for which nothing has been solved."""
        return self if goal == self.goal else Design(self.controller, self.certificate, goal, self.space)


@final
@dataclass(frozen=True, eq=False)
class Outcome:
    """The answer, and the best design that ignores the data's uncertainty if the search met one.

    `of_initial` says what became of the user's own controller, if it was of no use or is better than the answer.
    """

    design: Design
    nominal: Design | None = None
    of_initial: str = ""


@final
class Unstabilised(Exception):
    """No design was found that is stable. In a convex problem, `binding` pull against each other."""

    def __init__(self, binding: list[Binding]) -> None:
        super().__init__()
        self.binding = binding


@final
class LimitsMissed(Exception):
    """No design was found within the hard limits, and the `closest` exceeds them least."""

    def __init__(self, closest: Design) -> None:
        super().__init__()
        self.closest = closest


@final
class Designer:
    """Judges the proposals for one `FourBlockProblem`, reports each step, and remembers the best design.

    Attributes
    ----------
    goal : Goal
        The plainest goal of the problem.
    history : list of float
        The γ of the designs that were the best in their turn, each lower than the one before.
    pending : callable or None
        Judges the best proposal of the search that is running, for a user who interrupts it.
    """

    def __init__(
        self, problem: FourBlockProblem, solver: str, tol: float, report: Callable[[Progress], object]
    ) -> None:
        self.solver = solver
        self.tol = tol
        self.reporter = report
        self.parametrisation = parametrisation_of(problem.param, problem.plant)
        self.certifier = Certifier(problem.plant, problem.param, labelled(problem.channels), problem.confidence)
        self.goal = Goal(limits_only=all(channel.bound for channel in problem.channels))
        self.stage = "convex design"
        self.programs = 0
        self.best: Design | None = None
        self.history: list[float] = []
        self.pending: Callable[[], Design | None] | None = None

    def report(self, level: float, lower: float = 0.0) -> None:
        """Say how the current stage gets on."""
        self.reporter(Progress(self.stage, self.programs, level, lower))

    def judge(self, theta: Real, goal: Goal, grids: Grids | None = None, space: Real | None = None) -> Design:
        """The design that θ stands for."""
        controller = self.parametrisation.controller(theta)
        return Design(controller, self.certifier(controller, grids), goal, space)

    def theta_of(self, design: Design) -> Real:
        """The inverse of `judge`."""
        return self.parametrisation.theta_of(design.controller)

    def record(self, design: Design) -> None:
        """Note a design that a user who interrupts the search could take, if it is the best so far."""
        _log.info("%s: gamma = %.5g after %d programs", self.stage, design.certificate.gamma, self.programs)
        if design.excess > 1 or design.goal.ignored:
            return
        if self.best is None or design.appeal() > self.best.appeal():
            self.settle(design)

    def settle(self, design: Design) -> None:
        """Take `design` as the best."""
        gamma = design.certificate.gamma
        self.best = design
        self.history = [old for old in self.history if old > gamma] + [gamma]
