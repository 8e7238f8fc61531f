"""One convex design: solve, certify, and add guards only where the certificate asks for them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lpvctrl._checks import Real
from lpvctrl._lti import s_plane
from lpvctrl.analysis.certificate import Certificate, Certifier
from lpvctrl.analysis.envelope.frequency import Envelope
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import SolverError
from lpvctrl.specs.channels import labelled
from lpvctrl.synthesis.families import Guards, families
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.search import Conflict, Search
from lpvctrl.synthesis.unknowns import Unknowns
from lpvctrl.synthesis.working_set import Spot

#: The decay rate sought for closed-loop poles, as a share of the loop's bandwidth.
_DECAY = 0.02
#: The share of γ that this may cost; while it costs more, a quarter of the rate is sought.
_DECAY_COST = 0.01


@dataclass(frozen=True, eq=False)
class Design:
    """A controller with its certificate, and what the search that found it knew."""

    controller: LPVController
    certificate: Certificate
    guards: Guards
    level: float = math.inf
    lower: float = 0.0
    converged: bool = True
    binding: tuple[Spot, ...] = ()
    #: How many times γ rose when the robust guards went on.
    price: float = 1.0

    @property
    def trust(self) -> int:
        """2 if certified, 1 if only stability is shown, else 0."""
        return int(self.certificate.stable) + int(not self.certificate.findings)

    @property
    def rank(self) -> tuple[float, ...]:
        """Orders designs by trust, then by the γ they can vouch for, then by how near stability is to sure."""
        return self.trust, -self.certificate.gamma_bound, -float(self.certificate.loop.doubt.max())

    @property
    def cost(self) -> float:
        """What the search minimises, on the lines: γ, or the largest ratio of a peak to its bound."""
        analysis = self.certificate.analysis
        if not self.guards.limits_only:
            return analysis.gamma
        bounds = {k: c.bound for k, c in analysis.channels.items() if c.bound and k not in self.guards.ignored}
        return max(float(analysis.peaks[label].max()) / bound for label, bound in bounds.items())


class Designer:
    """Solves convex problems for one `FourBlockProblem`, and reports each step to `report`."""

    def __init__(
        self, problem: FourBlockProblem, solver: str, tol: float, report: Callable[[Progress], object]
    ) -> None:
        self.tol, self._solver, self._report = tol, solver, report
        self.unknowns = Unknowns(problem.param, problem.plant.points)
        self.certifier = Certifier(
            Envelope(problem.plant, problem.confidence), problem.param, labelled(problem.channels)
        )
        self.stage, self.programs = "convex design", 0
        self._running: tuple[Search, Guards] | None = None

    def judge(self, theta: Real, guards: Guards) -> Design:
        """The design that θ stands for."""
        controller = self.unknowns.controller(theta)
        return Design(controller, self.certifier(controller), guards)

    def _found(self, search: Search, theta: Real, guards: Guards) -> Design:
        design = self.judge(theta, guards)
        return replace(
            design,
            level=search.level,
            lower=search.lower,
            converged=search.converged,
            binding=tuple(search.binding),
        )

    def unfinished(self) -> Design | None:
        """The best design of the search that ran last, if it has one."""
        if self._running is None or self._running[0].theta is None:
            return None
        return self._found(self._running[0], self._running[0].theta, self._running[1])

    def solve(
        self,
        guards: Guards,
        anchor: Feedback | None,
        start: Real | None,
        *,
        tol: float | None = None,
        give_up: float = math.inf,
    ) -> Design:
        """Minimise γ under `guards`; again on a finer grid while the certificate finds fault on one."""
        for _ in range(4):
            before = self.programs

            def step(search: Search, before: int = before) -> None:
                self.programs = before + search.steps
                self._report(Progress(self.stage, self.programs, search.level, search.lower))

            search = Search(
                families(self.certifier, self.unknowns, guards, anchor), self._solver, tol or self.tol, step
            )
            self._running = search, guards
            search.run(start, give_up)
            assert search.theta is not None
            design = self._found(search, search.theta, guards)
            missed = design.cost > design.level * 1.005 or design.trust < 2
            if not (missed and guards.off_lines and search.lower <= give_up and self._between_samples(design)):
                break
            self.certifier.sharpen(design.certificate)
        return design

    def _between_samples(self, design: Design) -> bool:
        """Whether the design misbehaves at frequencies that the conditions do not cover yet."""
        loop, between = design.certificate.loop, design.certificate.between
        new = ~np.isin(loop.samples.omega, self.certifier.samples.omega)
        if new.any() and (loop.unstable_poles.any() or loop.doubt[:, new].max() >= 1):
            return True
        radius = loop.samples.disk + design.guards.robust * loop.samples.error
        for label, channel in self.certifier.channels.items():
            excess = design.guards.limits_only
            allowed = (channel.bound or math.inf) * design.level if excess else channel.bound or design.level
            peak = loop.weighted(channel, radius)[:, new].max(initial=0.0)
            if label not in design.guards.ignored and peak > 1.005 * allowed:
                return True
        if between is None or self.certifier.blended is None or not design.guards.robust:
            return False
        return not between.is_stable and len(between.omega) > len(self.certifier.blended.omega)

    def guarded(self, guards: Guards, anchor: Feedback | None, start: Real | None) -> Design:
        """The best design for one multiplier, with the guards that it turns out to need."""
        design = self.solve(guards, anchor, start)
        if not guards.off_lines:
            return design
        if design.trust < 2 and not guards.robust:
            negative = anchor is None and np.median(design.certificate.loop.characteristic.real) < 0
            robust = self._attempt(replace(guards, robust=True, sign=-1.0 if negative else 1.0), anchor, start)
            if robust is not None and robust.rank > design.rank:
                design = replace(robust, price=robust.level / (design.level or 1.0))
        return self._with_decay(design, anchor, start)

    def round(self, design: Design) -> tuple[Feedback, Real]:
        """The multiplier and the starting point that a design provides."""
        return design.certificate.loop.feedback, self.unknowns.of(design.controller)

    def _attempt(
        self, guards: Guards, anchor: Feedback | None, start: Real | None, give_up: float = math.inf
    ) -> Design | None:
        try:
            return self.solve(guards, anchor, start, give_up=give_up)
        except (Conflict, SolverError):
            return None

    def _with_decay(self, design: Design, anchor: Feedback | None, start: Real | None) -> Design:
        """Move slow closed-loop poles away from the boundary, as far as is nearly free."""
        limit = design.level * (1 + _DECAY_COST)
        for decay in self._decay_target(design.certificate.loop) / 4.0 ** np.arange(7):
            guards = replace(design.guards, decay=float(decay))
            if decays(design.certificate, decay):
                return replace(design, guards=guards)
            moved = self._attempt(guards, anchor, start, limit)
            if moved is not None and moved.level <= limit and moved.trust >= design.trust:
                return replace(moved, price=design.price)
        return design

    def _decay_target(self, loop: Loop) -> float:
        sensitivity = np.abs(loop.samples.centre[1] * loop.d_k) / loop.distance
        rises = (sensitivity[:, 1:] >= 0.7) & (sensitivity[:, :-1] < 0.7)
        columns = np.where(rises.any(axis=1), rises.argmax(axis=1), np.abs(sensitivity - 1).argmax(axis=1))
        param = self.unknowns.param
        slowest = -float(s_plane(param.structure.poles, param.dt).real.max(initial=-math.inf))
        if param.integrators and not param.dt:
            slowest = min(slowest, param.structure.corner)
        return float(min(_DECAY * loop.omega[columns].min(), slowest / 2))


def decays(certificate: Certificate, decay: float) -> bool:
    """Whether the loops stay stable with the controller evaluated at s = jω − `decay`."""
    loops = [loop for loop in (certificate.loop, certificate.between) if loop is not None]
    return not any(Loop(loop.samples, loop.feedback, decay).unstable_poles.any() for loop in loops)
