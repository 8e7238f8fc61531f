"""The loop of refinement: propose a controller, judge it by its certificate, and keep the better one."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.synthesis.design import MISSED, Design, Designer
from lpvctrl.synthesis.formulation import Goal
from lpvctrl.synthesis.newton.continuation import Continuation

#: The most rounds on the whole grid.
MAX_ROUNDS = 40

#: A round that gains less than this many times the tolerance is the last.
_SMALL_GAIN = 2.0

#: A round is solved to this share of the last one's gain, since the next round changes the problem anyway.
_LOOSENESS = 0.25

#: How often a round that loses a merit is halved. Its constraints are convex, so a shorter step meets them too.
_HALVINGS = 3

#: The tolerance of a round that only has to bring a proposal within its constraints.
_MENDED = 0.02

#: The most designs of simpler structures that are judged if the full one falls short.
_RUNNERS_UP = 8


@final
class Refinement:
    """Keeps the best design for one `goal`, and tells `on_keep` of each."""

    def __init__(self, designer: Designer, goal: Goal, on_keep: Callable[[Design], None]) -> None:
        self._designer, self._goal, self._on_keep = designer, goal, on_keep
        self.best: Design | None = None

    def keep(self, design: Design) -> bool:
        """Keep `design` if it is the best so far."""
        design = design if design.goal == self._goal else design.held_to(self._goal)
        if self.best is not None and design.rank <= self.best.rank:
            return False
        self.best = design
        self._on_keep(design)
        return True

    def explore(self, known: Iterable[Design], *, climb: bool, seed: Real | None = None) -> None:
        """Propose by Newton's method: from the `known` designs and, with `climb`, through the simpler structures.

        With a `seed`, the climb starts from that controller alone.
        """
        designer = self._designer
        designer.stage = "refinement round 1"
        continuation, unknowns = Continuation(designer.certifier, designer.unknowns, self._goal), designer.unknowns
        proposals, rungs = [], []
        for design in known:
            self.keep(design)
            proposals.append(
                continuation.finish(unknowns.of(design.controller), np.eye(unknowns.size), from_afar=True)
            )
        for rung in continuation.climb(seed) if climb else ():
            rungs.append(rung)
            best = min(rungs, key=lambda each: each.level)
            designer.proposed = best.theta
            designer.report(best.level)
        rungs.sort(key=lambda rung: rung.level)
        proposals += [continuation.finish(rung.theta, np.eye(unknowns.size)) for rung in rungs[:1]]
        proposals += continuation.unscheduled(rungs)
        # The certificate sees more than the coarse grid, such as coefficients that rounding would spoil. If it
        # objects, the best proposal gets a round on the whole grid. Then the runners-up have their turn, and a
        # simpler structure stays as simple.
        for place, proposal in enumerate(sorted(proposals + rungs[:_RUNNERS_UP], key=lambda each: each.level)):
            own = proposal if proposal in proposals else continuation.finish(proposal.theta, proposal.space)
            design = designer.judge(own.theta, self._goal, space=own.space)
            self.keep(design)
            if not place and design.merits[0] and not all(design.merits):
                self.keep(design := designer.improved(design, _MENDED) or design)
            if all(design.merits):
                break

    def converge(self, enough: float = 0.0) -> None:
        """Propose from the best design, on the certificate's whole grid, until that gains little.

        It stops early at a cost under `enough`.
        """
        designer, tol = self._designer, 0.0
        for _ in range(MAX_ROUNDS):
            last = self.best
            # For an unstable loop 1/D is no multiplier.
            if last is None or last.certificate.loop.unstable_poles.any() or last.cost < enough:
                return
            designer.rounds += 1
            designer.stage = f"refinement round {designer.rounds}"
            found = designer.improved(last, tol)
            if found is None:
                return
            for step in itertools.islice(self._shortened(last, found), _HALVINGS + 1):
                if self.keep(step) or step.merits >= last.merits:
                    break
            assert self.best is not None
            gain = 1.0 if self.best.merits > last.merits else 1 - self.best.cost / (last.cost or 1.0)
            if designer.certifier.is_scalar:
                done = gain < _SMALL_GAIN * designer.tol and tol <= designer.tol
            else:  # Newton's method has run its course, unless the certificate sees more than it did
                done = gain < _SMALL_GAIN * designer.tol or (
                    all(found.merits) and found.cost <= found.level * MISSED
                )
            if done or not last.cost:
                self.best = replace(found, controller=self.best.controller, certificate=self.best.certificate)
                return
            tol = _LOOSENESS * min(gain, 0.1)

    def _shortened(self, last: Design, found: Design) -> Iterator[Design]:
        yield found
        start, end = (self._designer.unknowns.of(design.controller) for design in (last, found))
        while True:
            end = (start + end) / 2
            yield self._designer.judge(end, self._goal, found.certificate.grids, found.space)
