"""A design, how two compare, and the two ways to get one: from a θ, or from a convex problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.blocks import BlockBound
from lpvctrl.analysis.bounds import within
from lpvctrl.analysis.certificate import Certificate, Certifier, Grids
from lpvctrl.analysis.loop import Feedback
from lpvctrl.common.checks import Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import SolverError
from lpvctrl.specs.channels import labelled
from lpvctrl.synthesis.cones.active_set import Binding
from lpvctrl.synthesis.cones.convex import Conflict, ConvexSearch
from lpvctrl.synthesis.cones.directions import has_cones
from lpvctrl.synthesis.formulation import Goal, families
from lpvctrl.synthesis.newton.coarse import convex_start
from lpvctrl.synthesis.newton.exchange import exchange
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.unknowns import Unknowns

#: A peak that the certificate finds this many times above the solver's level lies between its frequencies.
MISSED = 1.005

#: How often a convex problem is solved, each time on the finer grid that the last solution needed.
_GRIDS = 4

#: The least tolerance with several outputs. Closing the rest of the gap takes a cone for ever more directions.
_DIRECTED_TOL = 0.01


@final
@dataclass(frozen=True, eq=False)
class Design:
    """A controller with its certificate, held against a `goal`, and what the last convex problem showed.

    The columns of `space` span the simpler structure in which the search keeps it, if any. `level` is the
    last convex problem's γ, `lower` its lower bound, and `binding` its constraints without slack.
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
        peaks, goal = self.certificate.peaks[label], self.goal
        counted = (lines, goal.off_lines, goal.robust and self.certificate.stable, between)
        values = (peaks.lines, peaks.estimate, peaks.claim, peaks.between)
        return max(value for value, counts in zip(values, counted, strict=True) if counts)

    @property
    def cost(self) -> float:
        """What the goal minimises, by the certificate's own figures."""
        goal = self.goal
        return self._cost(goal.minimises_lines(self.certificate.confidence), goal.between and not goal.ceiling)

    @property
    def overall(self) -> float:
        """The cost at and between the points, with the data's uncertainty, whatever its own goal left out."""
        return self.held_to(Goal(robust=True, between=True, limits_only=self.goal.limits_only)).cost

    def _cost(self, lines: bool, between: bool) -> float:
        minimised = self.goal.minimised(self.certificate.analysis.channels).items()
        return max(self._peak(label, lines=lines, between=between) / unit for label, unit in minimised)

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
    def merits(self) -> tuple[bool, ...]:
        """Whether each thing that the goal demands holds, the most important first."""
        goal, certificate = self.goal, self.certificate
        loops = [certificate.loop] + [certificate.between] * goal.between
        return (
            not any(loop.unstable_poles.any() for loop in loops if loop is not None),
            goal.limits_only or self.excess <= 1,
            certificate.stable or not goal.robust,
            certificate.certified or not goal.robust or goal.limits_only,
            not goal.ceiling or self._cost(False, goal.between) <= goal.ceiling * MISSED,
        )

    @property
    def rank(self) -> tuple[float, ...]:
        """Orders the designs for one goal; higher is better."""
        return *self.merits, -self.cost

    def held_to(self, goal: Goal) -> "Design":
        """The same controller against another goal, for which no convex problem has been solved."""
        return Design(self.controller, self.certificate, goal, self.space)


@final
@dataclass(frozen=True, eq=False)
class Start:
    """The controller whose loop gives the multiplier α = 1/D; its θ and `space` if the structure holds it."""

    anchor: Feedback | None = None
    theta: Real | None = None
    space: Real | None = None


@final
class Designer:
    """Makes designs for one `FourBlockProblem`, and reports each step to `report`."""

    def __init__(
        self, problem: FourBlockProblem, solver: str, tol: float, report: Callable[[Progress], object]
    ) -> None:
        self.tol, self._solver, self._report = tol, solver, report
        self.unknowns = Unknowns(problem.param, problem.plant.points)
        self.certifier = Certifier(problem.plant, problem.param, labelled(problem.channels), problem.confidence)
        self.stage, self.programs, self.rounds = "convex design", 0, 1
        self._running: tuple[ConvexSearch, Goal] | None = None
        #: The best θ that Newton's method has proposed, which has not been judged.
        self.proposed: Real | None = None

    @property
    def is_convex(self) -> bool:
        """Whether the problem has a convex form in cones, which an H2 norm has not."""
        lines = self.certifier.envelope.lines
        bounds = [within(lines, channel) for channel in self.certifier.channels.values()]
        blocks = [bound.block for bound in bounds if isinstance(bound, BlockBound) and bound.block]
        return all(map(has_cones, blocks)) and all(c.norm != 2 for c in self.certifier.channels.values())

    def report(self, level: float, lower: float = 0.0) -> None:
        """Say how the current stage gets on."""
        self._report(Progress(self.stage, self.programs, level, lower))

    def judge(self, theta: Real, goal: Goal, grids: Grids | None = None, space: Real | None = None) -> Design:
        """The design that θ stands for."""
        controller = self.unknowns.controller(theta)
        return Design(controller, self.certifier(controller, grids), goal, space)

    def start_at(self, design: Design) -> Start:
        """The multiplier and the starting point that a design provides."""
        return Start(design.certificate.loop.feedback, self.unknowns.of(design.controller), design.space)

    def _found(self, search: ConvexSearch, goal: Goal, grids: Grids | None = None) -> Design:
        assert search.theta is not None
        design = self.judge(search.theta, goal, grids, search.space)
        return replace(
            design,
            level=search.level,
            lower=search.lower,
            converged=search.converged,
            binding=tuple(search.binding),
        )

    def unfinished(self) -> Design | None:
        """The best proposal, or the best design of the convex search that ran last, if it has one."""
        if self.proposed is not None:
            return self.judge(self.proposed, Goal())
        return None if self._running is None or self._running[0].theta is None else self._found(*self._running)

    def solve(
        self, goal: Goal, start: Start, grids: Grids | None = None, *, tol: float = 0.0, give_up: float = math.inf
    ) -> Design:
        """Minimise γ for one multiplier; again on a finer grid while the certificate finds fault on one.

        It stops at `tol`, if that is looser than the designer's, or once γ must exceed `give_up`.
        """
        grids = grids or self.certifier.grids
        tol = max(tol, self.tol, _DIRECTED_TOL * (self.certifier.envelope.shape[0] > 1))
        if start.anchor is None and start.theta is None and goal.off_lines:
            start = Start(theta=convex_start(self.certifier, self.unknowns, goal))
        for _ in range(_GRIDS):
            before = self.programs

            def step(search: ConvexSearch, before: int = before) -> None:
                self.programs = before + search.steps
                self.report(search.level, search.lower)

            constraints = families(self.certifier, grids, self.unknowns, goal, start.anchor)
            search = ConvexSearch(constraints, start.space, self._solver, tol, step)
            self._running = search, goal
            search.run(start.theta, give_up)
            design = self._found(search, goal, grids)
            missed = design.cost > design.level * MISSED or not all(design.merits)
            if not (
                missed and goal.off_lines and search.lower <= give_up and _finer(design.certificate.grids, grids)
            ):
                break
            grids = design.certificate.grids
        return design

    def improved(self, design: Design, tol: float) -> Design | None:
        """One round from a stable `design`, to within about `tol`.

        Where a site is one cone, that is the convex problem with α = 1/D (Theorem 3), which `design` meets.
        """
        if self.certifier.is_scalar:
            return self.attempt(design.goal, self.start_at(design), design.certificate.grids, tol=tol)
        space = np.eye(self.unknowns.size) if design.space is None else design.space
        theta, level, binding = exchange(
            self.certifier,
            self.unknowns,
            design.goal,
            design.certificate,
            self.unknowns.of(design.controller),
            space,
        )
        self.report(level)
        found = self.judge(theta, design.goal, design.certificate.grids, space)
        return replace(found, level=level, binding=tuple(binding))

    def attempt(
        self, goal: Goal, start: Start, grids: Grids | None = None, *, tol: float = 0.0, give_up: float = math.inf
    ) -> Design | None:
        """`solve`, for a proposal that the search can do without."""
        try:
            return self.solve(goal, start, grids, tol=tol, give_up=give_up)
        except (Conflict, SolverError):
            return None


def _finer(new: Grids, old: Grids) -> bool:
    pairs = ((new.at, old.at), (new.between, old.between))
    return any(a is not None and b is not None and np.size(a.omega) > np.size(b.omega) for a, b in pairs)
