"""A rough γ for many structures at once, from one climb on a coarse grid that stops when it stops paying."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import final

import numpy as np

from lpvctrl.analysis.certificate import Certifier
from lpvctrl.analysis.loop import Loop
from lpvctrl.analysis.words.assumptions import assumptions, particular
from lpvctrl.common.checks import TINY, Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.scheduling import schedule
from lpvctrl.specs.channels import labelled
from lpvctrl.synthesis.design import Design
from lpvctrl.synthesis.free_form.free_form import FreeForm
from lpvctrl.synthesis.free_form.nesting import orders, schedulings, subspace
from lpvctrl.synthesis.free_form.starts import crossover
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.continuation import Continuation, Proposal
from lpvctrl.synthesis.newton.descent import Iterate
from lpvctrl.synthesis.options import OPTIONS
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisResult
from lpvctrl.tuning.candidates import AS_GOOD
from lpvctrl.tuning.structure import LaguerreCandidate
from lpvctrl.tuning.task import Task

#: The order stops rising once so many further orders gain nothing. A notch takes two.
_PATIENCE = 2

#: It does not stop below this order, since a loop may gain nothing until it has both a lead and a notch.
_LEAST_ORDER = 4

#: Where an order adds this many coefficients, it holds several filters and is slow to design. The first such
#: order that gains nothing is the last.
_LARGE_STEP = 40

#: A level from the climb may lie this many times above what its structure reaches.
_ROUGH = 1.12


@final
@dataclass(eq=False)
class _Ladder:
    """The orders of one scheduling: those still ahead, their proposals, and the winners so far."""

    ahead: list[LaguerreCandidate]
    proposals: Iterator[Proposal | None]
    found: list[Iterate | None] = field(default_factory=list)

    @property
    def level(self) -> float:
        """The lowest level on the plants that the climb looks at; infinite without a stable loop."""
        costs = [winner.cost for winner in self.found if winner is not None]
        return math.exp(min(*costs, -math.log(TINY))) if costs else math.inf

    def has_stalled(self, steps: int) -> bool:
        """Whether the last so many orders have gained next to nothing."""
        if len(self.found) <= steps:
            return False
        before = self.found[-1 - steps]
        last = self.found[-1]
        return before is not None and last is not None and before.cost - last.cost < math.log(AS_GOOD)


@final
class Survey:
    """Climbs through the structures that `richest` contains, and tells `report` of each with the best level.

    Attributes
    ----------
    proposals : dict of LaguerreCandidate to Proposal
        The stable controller of each structure that does better than those that it contains.
    visited : list of LaguerreCandidate
    """

    def __init__(self, task: Task, richest: LaguerreCandidate, report: Callable[[Progress], object]) -> None:
        self.richest = richest
        self._task = task
        self._report = report
        param = richest.param(task)
        self._certifier = Certifier(task.plant, param, labelled(task.channels), task.confidence)
        self.can_decide = self._certifier.envelope.can_decide
        self._form = FreeForm(param, task.plant.points)
        self._unknowns = self._form.unknowns
        self._goal = Goal(robust=self.can_decide, between=True, limits_only=task.limits_only)
        self._schedulings = schedulings(self._unknowns, task.plant.points)
        # A loop may gain nothing until each resonance has its notch, so the order rises at least that far.
        states = 2 + 2 * len(self._certifier.blend.resonances())
        self._least_order = max(_LEAST_ORDER, math.ceil(states / task.plant.noutputs))
        self.proposals: dict[LaguerreCandidate, Proposal] = {}
        self.visited: list[LaguerreCandidate] = []
        self._polished: set[LaguerreCandidate] = set()

    @property
    def best(self) -> LaguerreCandidate | None:
        """The structure with the lowest level."""
        return min(self.proposals, key=lambda structure: self.proposals[structure].level, default=None)

    @property
    def level(self) -> float:
        """That level; infinite without a stable loop."""
        return min((proposal.level for proposal in self.proposals.values()), default=math.inf)

    def result(self, structure: LaguerreCandidate, task: Task) -> SynthesisResult:
        """The controller that was found for a structure, with its certificate for the channels of `task`."""
        return unrefined(self._controller(structure), task)

    def _controller(self, structure: LaguerreCandidate) -> LPVController:
        """The controller that was found for a structure, without the coefficients that only richer ones use."""
        found = self._unknowns.controller(self.proposals[structure].theta)
        param = structure.param(self._task)
        # The scheduling functions of the richest structure are written as sums of those of this one.
        points = self._task.plant.points
        mix = np.linalg.lstsq(schedule(param.scheduling, points), schedule(found.param.scheduling, points))[0]
        w = np.tensordot(mix, found.w[..., : structure.order + 1], 1)
        v = np.tensordot(mix, found.v[..., : structure.order + 1], 1)
        v[..., 0] = found.v[: len(v), ..., 0]
        return param.controller(w, v, p_range=found.p_range)

    def crossover(self) -> float | None:
        """The lowest crossover of the best loop, in rad/s."""
        if self.best is None:
            return None
        samples = self._certifier.grids.at
        loop = Loop(samples, self._certifier.feedback(self._controller(self.best)))
        return crossover(samples.omega, loop.sensitivity.max(axis=0))

    def run(self) -> None:
        """Climb on a few of the plants; again on many if those that were left out spoil the best controllers."""
        ladders = self._run(OPTIONS.few_plants)
        degree = min(range(len(ladders)), key=lambda each: ladders[each].level)
        on_many = [proposal.level for each, proposal in self.proposals.items() if each.degree == degree]
        if _ROUGH * ladders[degree].level < min(on_many, default=math.inf):
            self.proposals.clear()
            self.visited.clear()
            self._polished.clear()
            self._run(OPTIONS.many_plants)

    def _run(self, plants: int) -> list[_Ladder]:
        """Climb the constant and the affine scheduling side by side, and each curved one if a probe pays."""
        self._continuation = Continuation(self._certifier, self._form, self._goal, plants)
        ladders = [self._ladder(0, [])]
        if self.richest.degree:
            ladders.append(self._ladder(1, ladders[0].found))
        self._climb(ladders)
        for degree in range(2, self.richest.degree + 1):
            if not self._curves_pay():
                break
            ladders.append(self._ladder(degree, ladders[-1].found))
            self._climb(ladders[-1:])
        return ladders

    def _ladder(self, degree: int, below: list[Iterate | None]) -> _Ladder:
        steps = (replace(self.richest, order=order.count, degree=degree) for order in orders(self._unknowns))
        found: list[Iterate | None] = []
        proposals = self._continuation.ascend(self._form.ladder(self._schedulings[degree]), below, found)
        return _Ladder(list(filter(self._fits, steps)), proposals, found)

    def _climb(self, ladders: list[_Ladder]) -> None:
        """Always take the smallest structure next. A ladder ends when it stalls, or a richer one outruns it."""
        while going := [ladder for ladder in ladders if ladder.ahead]:
            ladder = min(going, key=lambda each: each.ahead[0].size(self._task))
            structure = ladder.ahead.pop(0)
            proposal = next(ladder.proposals)
            self.visited.append(structure)
            if proposal is not None and math.isfinite(proposal.level):
                self.proposals[structure] = proposal
            self._show(structure)
            if self._has_stalled(ladder, structure) or self._is_outrun(structure):
                ladder.ahead.clear()
        self._polish()

    def _polish(self) -> None:
        """Descend further, once, from each proposal that may turn out to be the best."""
        for structure, proposal in sorted(self.proposals.items(), key=lambda item: item[1].level):
            if proposal.level < _ROUGH * self.level and structure not in self._polished:
                self._polished.add(structure)
                polished = self._continuation.finish(proposal.theta, proposal.space)
                self.proposals[structure] = min(proposal, polished, key=lambda each: each.level)
                self._show(structure)

    def _show(self, structure: LaguerreCandidate) -> None:
        self._report(Progress(f"survey of {structure}", 0, self.level, 0.0))

    def _fits(self, structure: LaguerreCandidate) -> bool:
        """Whether it is within the size limit. A strictly proper one has order 1 even if `max_order` is 0."""
        return structure.fits(replace(self._task, max_order=self.richest.order))

    def _has_stalled(self, ladder: _Ladder, structure: LaguerreCandidate) -> bool:
        """Whether the orders above that of `structure` are not worth a try."""
        step = replace(structure, order=structure.order + 1).size(self._task) - structure.size(self._task)
        if step >= _LARGE_STEP:
            return structure.order > 1 and ladder.has_stalled(1)
        return structure.order >= self._least_order and ladder.has_stalled(_PATIENCE)

    def _is_outrun(self, structure: LaguerreCandidate) -> bool:
        """Whether richer scheduling, with no more coefficients, has done plainly better than this one."""
        levels = [proposal.level for each, proposal in self.proposals.items() if each.degree <= structure.degree]
        return structure.order >= _LEAST_ORDER and min(levels, default=math.inf) > _ROUGH * self.level

    def _curves_pay(self) -> bool:
        """Whether the best controller gains from the richest scheduling that its order can afford."""
        if self.best is None:
            return True
        richer = [replace(self.best, degree=degree) for degree in range(2, self.richest.degree + 1)]
        probe = max(filter(self._fits, richer), key=lambda structure: structure.degree, default=None)
        if probe is None:
            return False
        theta = self.proposals[self.best].theta
        # The same steps in the structure that it has, or the gain might only be that of a longer descent.
        same = self._continuation.finish(theta, self._space(self.best), from_afar=True)
        curved = self._continuation.finish(theta, self._space(probe), from_afar=True)
        return AS_GOOD * curved.level < min(same.level, self.level)

    def _space(self, structure: LaguerreCandidate) -> Real:
        return subspace(self._unknowns, structure.order, self._schedulings[structure.degree])


def unrefined(controller: LPVController, task: Task) -> SynthesisResult:
    """A controller from a survey, with its certificate for the channels of `task`."""
    problem = task.problem(controller.param)
    certifier = Certifier(task.plant, problem.param, labelled(task.channels), task.confidence)
    design = Design(controller, certifier(controller), Goal(limits_only=task.limits_only), converged=False)
    stated = assumptions(certifier.envelope)
    own = particular(certifier.envelope)
    return SynthesisResult(problem, design, [design.certificate.gamma], stated, True, own)
