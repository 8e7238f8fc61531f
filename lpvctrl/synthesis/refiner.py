"""Refinement, for single loops and matrices alike. `Refiner.run` lists its stages.

The search only proposes. Every design is judged by its certificate, and the better of two is kept.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import final

import numpy as np

from lpvctrl.errors import SolverError
from lpvctrl.synthesis.cones.design import ConvexDesigner, has_cones
from lpvctrl.synthesis.constraints import BETWEEN, UNCERTAINTY
from lpvctrl.synthesis.design import MISSED, Design, Designer, LimitsMissed, Outcome, Unstabilised
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.initial import Initial
from lpvctrl.synthesis.newton.continuation import Continuation, Proposal
from lpvctrl.synthesis.newton.exchange import exchange
from lpvctrl.synthesis.options import OPTIONS


@final
class Refiner:
    """Refines the designer's problem, from the user's `initial` controller or else from fresh starts."""

    def __init__(self, designer: Designer, initial: Initial | None) -> None:
        self._designer = designer
        self._certifier = designer.certifier
        self._initial = initial
        self._goal = replace(designer.goal, between=True)
        self._as_good: float = OPTIONS.as_good ** self._certifier.envelope.shape[0]
        self._rounds = 1
        self._nominal: Design | None = None
        self._closest: Design | None = None
        self._failure: Exception = Unstabilised([])

    def run(self) -> Outcome:
        """The best design. It raises `Unstabilised`, `LimitsMissed` or `SolverError` if there is none."""
        design = self._first()
        design = self._within_limits(design)
        design = self._matching_exactly(design)
        design = self._with_priced_certificate(design)
        design = self._with_faster_poles(design)
        design = self._with_lower_lines(design)
        return Outcome(design, self._nominal)

    # The stages, in their order.

    def _first(self) -> Design | None:
        """The best design, whatever the hard limits say of it.

        Cones are slower than Newton's method. They come first only for a user's multiplier, for a start within
        hard limits, or on data that leaves stability open. Else they are the last resort, and explain a failure.
        """
        goal = self._designer.goal
        is_plain = self._initial is None and not goal.limited(self._certifier.channels)
        if has_cones(self._designer) and is_plain and self._certifier.envelope.can_decide:
            design = self._best_from(ConvexDesigner(self._designer).rough(goal))
            if design is not None:
                return design
            self._designer.stage = "convex design"
        return self._best_from(self._known(goal))

    def _known(self, goal: Goal) -> list[Design]:
        """The user's controller and the paper's convex design, where they exist."""
        known = []
        if has_cones(self._designer):
            try:
                known.append(ConvexDesigner(self._designer, OPTIONS.tol_of_start).first(goal, self._initial)[0])
            except (Unstabilised, SolverError) as failure:
                self._failure = failure
        if self._initial is not None and self._initial.copy is not None:
            known.append(self._initial.copy)
        return known

    def _best_from(self, known: list[Design]) -> Design | None:
        """The best certified design. Failing that, the best on the estimate, and then at the points alone."""
        if self._certifier.envelope.can_decide:
            robust = self._search(replace(self._goal, robust=True), known)
            if robust is not None and robust.meets_goal:
                return robust
            if robust is not None and robust.excess > 1:
                self._attainable(robust)  # If the limits are not, the searches below would be in vain.
            known = [*known, *filter(None, [robust])]
        for goal in (self._goal, replace(self._goal, between=False)):
            design = self._search(goal, known)
            if design is not None and design.is_stable:
                return design
        # On data that leaves the count of unstable poles open, the convex design is the best guess.
        return next((design for design in known if design.lower), None)

    def _within_limits(self, design: Design | None) -> Design:
        """If the hard limits are missed, search again from the design that exceeds them least."""
        if design is not None and design.excess <= 1:
            return design
        if design is None and not self._goal.limited(self._certifier.channels):
            raise self._failure
        closest = design if self._goal.limits_only else self._attainable(design)
        if closest is None:
            raise self._failure
        if closest.excess <= 1:
            self._initial = Initial(closest.certificate.loop.feedback, closest)
            design = self._best_from([closest])
        if design is None or design.excess > 1:
            raise LimitsMissed(closest)
        return design

    def _attainable(self, known: Design | None) -> Design | None:
        """A design within the hard limits, whatever its γ; None if none is stable. Else it raises."""
        self._closest = self._closest or self.closest(frozenset(), known)
        if self._closest is not None and self._closest.excess > 1:
            raise LimitsMissed(self._closest)
        return self._closest

    def _matching_exactly(self, design: Design) -> Design:
        """The design that meets a target exactly at the measured points, if there is one.

        The plants between the points are a guess. Their error must not be spread over a match that is exact.
        """
        has_target = any(any(channel.targets) for channel in self._certifier.channels.values())
        if not has_target or not design.goal.robust or self._certifier.grids.between is None:
            return design
        exact = self._descended(replace(design.goal, between=False), design, design.cost)
        if exact is None:
            return design
        exact = self._converged(exact)
        is_exact = exact.cost < OPTIONS.exact * design.cost
        holds_between = exact.certificate.gamma_between < OPTIONS.exact_between * design.cost
        return exact if is_exact and holds_between and exact.meets_goal else design

    def _with_priced_certificate(self, design: Design) -> Design:
        """Where the data's uncertainty holds the design back, find the best one that ignores it.

        If that is much better, the guards may only have been in the search's way, so it is a start for them too.
        """
        guarded = any(site.label in (UNCERTAINTY, BETWEEN) for site in design.binding)
        uncertain = design.certificate.highest("claim") * MISSED >= design.cost
        if not design.goal.robust or not (guarded or uncertain):
            return design
        self._nominal = self._descended(self._goal, design, design.cost) or design.held_to(self._goal)
        if self._nominal.cost * OPTIONS.costly**0.5 > design.cost:
            return design
        self._nominal = self._search(self._goal, [self._nominal]) or self._nominal
        again = self._descended(design.goal, self._nominal, design.cost)
        return design if again is None else max(design, self._converged(again), key=Design.rank)

    def _with_faster_poles(self, design: Design) -> Design:
        """Move the closed loop's slowest poles away from the boundary, as far as that is nearly free."""
        if not has_cones(self._designer) or not design.is_stable:
            return design
        convex = ConvexDesigner(self._designer)
        return convex.with_decay(design, convex.start_at(design))

    def _with_lower_lines(self, design: Design) -> Design:
        """Of the designs that are about as good on the estimate, that with the lowest peak on the noisy lines."""
        if not design.is_stable or not design.lines_lag:
            return design
        start = design.held_to(replace(design.goal, ceiling=design.cost * self._as_good))

        def lowered(start: Design) -> Design:
            found = self._converged(start)
            return (
                max(found, design, key=Design.appeal)
                if found.cost < OPTIONS.out_of_reach * design.cost
                else design
            )

        found = lowered(start)
        is_simpler = design.space is not None and design.space.shape[1] < len(design.space)
        if is_simpler and found.certificate.gamma > OPTIONS.worth_more * design.cost:
            full = lowered(replace(start, space=None))
            if OPTIONS.worth_more * full.certificate.gamma < found.certificate.gamma:
                return full
        return found

    # The search for one goal, which the stages share.

    def closest(self, ignored: frozenset[str], known: Design | None) -> Design | None:
        """A stable design within the limits that are not `ignored`, or else the one that exceeds them least."""
        self._designer.stage = "meeting the hard limits"
        goal = Goal(limits_only=True, ignored=ignored)
        found = self._search(goal, [*self._known(goal), *filter(None, [known])], enough=1.0)
        return found if found is not None and found.is_stable else None

    def _search(self, goal: Goal, known: list[Design], enough: float = 0.0) -> Design | None:
        """The best design for `goal`. The search stops early at a cost under `enough`."""
        designer = self._designer
        designer.stage = "refinement round 1"
        continuation = Continuation(self._certifier, designer.parametrisation, goal)
        proposals = [continuation.descend(designer.theta_of(design)) for design in known]
        designer.pending = lambda: designer.judge(min(proposals).theta, goal) if proposals else None
        for proposal in self._climb(continuation):
            proposals.append(proposal)
            level = min(proposals).level
            designer.report(level)
            if OPTIONS.close * level < enough:
                break
        designer.pending = None
        if not proposals:
            return None
        return self._converged(self._judged(continuation, proposals, known), enough)

    def _climb(self, continuation: Continuation) -> Iterable[Proposal]:
        """The proposals of each simpler structure: from fresh starts, or else from the user's controller."""
        if self._initial is None:
            return continuation.climb()
        copy = self._initial.copy
        return [] if copy is None else continuation.climb(self._designer.theta_of(copy))

    def _descended(self, goal: Goal, start: Design, to_beat: float) -> Design | None:
        """The minimum for another `goal` that is reached from `start`, unless it is no lower than `to_beat`."""
        continuation = Continuation(self._certifier, self._designer.parametrisation, goal)
        proposal = continuation.descend(self._designer.theta_of(start))
        if proposal.level >= to_beat:
            return None
        return self._judged(continuation, [continuation.finish(proposal.theta, proposal.space)], [start])

    def _judged(self, continuation: Continuation, proposals: list[Proposal], known: list[Design]) -> Design:
        """The best of the `proposals` and of the `known` designs, by their certificates."""
        designer = self._designer
        goal = continuation.goal
        designs = [design.held_to(goal) for design in known]

        # The certificate sees more than the coarse grid, such as coefficients that rounding would spoil. If it
        # objects, the best proposal gets a round on the whole grid. Then the runners-up have their turn, and a
        # simpler structure stays as simple.
        finalists = sorted(continuation.finalists(proposals))
        others = sorted(proposals)[1 : OPTIONS.runners_up]
        for place, proposal in enumerate(finalists + others):
            if proposal in others:
                proposal = continuation.finish(proposal.theta, proposal.space)
            designs.append(designer.judge(proposal.theta, goal, space=proposal.space))
            if place == 0 and designs[-1].is_stable and not designs[-1].meets_goal:
                designs.append(self._improved(designs[-1]))
            if designs[-1].meets_goal:
                break
        best = max(designs, key=Design.rank)
        designer.record(best)
        return best

    def _converged(self, best: Design, enough: float = 0.0) -> Design:
        """Rounds on the certificate's whole grid, until it sees no more than the last round did."""
        designer = self._designer
        for _ in range(OPTIONS.rounds):
            last = best
            if last.certificate.loop.unstable_poles.any() or last.cost < enough:
                break
            self._rounds += 1
            designer.stage = f"refinement round {self._rounds}"
            step = found = self._improved(last)
            for _ in range(OPTIONS.halvings):
                if step.merits >= last.merits:
                    break
                halfway = (designer.theta_of(last) + designer.theta_of(step)) / 2
                step = designer.judge(halfway, last.goal, found.certificate.grids, found.space)
            best = replace(max(last, step, key=Design.rank), level=found.level, binding=found.binding)
            designer.record(best)
            has_stalled = best.merits <= last.merits and best.cost >= last.cost * (1 - 2 * designer.tol)
            if has_stalled or (found.meets_goal and found.cost <= found.level * MISSED):
                break
        return replace(best, lower=0.0, converged=True)

    def _improved(self, design: Design) -> Design:
        """One round from a stable design."""
        designer = self._designer
        parametrisation = designer.parametrisation
        space = np.eye(parametrisation.size) if design.space is None else design.space
        theta = designer.theta_of(design)
        tol = designer.tol
        leeway = self._as_good - 1
        if design.goal.ceiling:  # The peak on the noisy lines is partly luck.
            tol = max(tol, leeway / 2)
        elif design.lines_lag:  # The last stage gives the leeway to the lines, so a tenth of it is fine enough.
            tol = max(tol, leeway / 10)
        end = exchange(self._certifier, parametrisation, design.goal, design.certificate, theta, space, tol)
        designer.report(end.level)
        found = designer.judge(end.theta, design.goal, design.certificate.grids, space)
        return replace(found, level=end.level, binding=end.binding)
