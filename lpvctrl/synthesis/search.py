"""The search for one problem: which goals are pursued, in which order, and which design is the answer."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.analysis.bounds import NOISE_TOLERANCE, is_uncertain
from lpvctrl.errors import InfeasibleError, SolverError
from lpvctrl.synthesis.cones.convex import Conflict
from lpvctrl.synthesis.decay import with_decay
from lpvctrl.synthesis.design import MISSED, Design, Designer, Start
from lpvctrl.synthesis.explain import conflicting_limits
from lpvctrl.synthesis.formulation import BETWEEN, UNCERTAINTY, Goal
from lpvctrl.synthesis.initial import Initial
from lpvctrl.synthesis.refinement import Refinement

_log = logging.getLogger("lpvctrl")

#: A certificate that raises γ by more than this factor is offered beside the design without one.
COSTLY = 1.2

#: Among the designs whose γ on the estimate is within this factor of the best, the search takes the one with
#: the lowest peak on the noisy lines themselves. It counts once an output, since the noise of each adds to a peak.
_AS_GOOD = 1.01

#: Unless that peak stays this many times higher: it is then a matter of luck, and not worth any of γ.
_OUT_OF_REACH = 1.4

#: A simpler structure that is as good on the estimate gives way to the full one if that peak is this much higher.
_WORTH_MORE = 1.05

#: The tolerance of a convex design that only has to give refinement a stable loop.
_ONLY_A_START = 0.5

#: A match is exact under this share of the γ that counts the plants between the points. Spreading the error evenly
#: about halves it there, so an exact match may be some times worse between the points.
_EXACT, _SPREAD = 0.05, 5.0


@final
@dataclass(frozen=True, eq=False)
class Outcome:
    """The answer, and the best design that ignores the data's uncertainty if the search met one."""

    design: Design
    nominal: Design | None = None

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Orders answers as their user would, by what the result reports."""
        certificate = self.design.certificate
        return certificate.certified, self.design.excess <= 1, -certificate.gamma


@final
class Search:
    """Finds the answer to the designer's problem.

    Attributes
    ----------
    refining : bool
        Whether it goes beyond the convex design: if asked to, if the problem has none, or if that fails for a
        plant with several outputs, whose convex condition is far more conservative than that of a single loop.
    best : Design or None
        The best so far.
    history : list of float
        The γ of the designs that were the best in their turn, each lower than the one before.
    """

    def __init__(self, designer: Designer, refining: bool) -> None:
        self._designer, self.refining = designer, refining or not designer.is_convex
        # With a cone for each direction, a convex design is slower than refinement and only a last resort.
        self._convex_first = designer.certifier.is_scalar or not self.refining
        self._limits = [label for label, channel in designer.certifier.channels.items() if channel.bound]
        self._goal = Goal(limits_only=len(self._limits) == len(designer.certifier.channels))
        self.best: Design | None = None
        self.history: list[float] = []

    def run(self, initial: Initial | None) -> Outcome:
        """The best design. `Conflict` means that stability alone is out of reach."""
        starts = [initial, None] if initial is not None and self.refining else [initial]
        outcomes, failures = [], []
        for start in starts:
            try:
                outcomes.append(self._within_limits(start))
            except (Conflict, InfeasibleError, SolverError) as failure:
                failures.append(failure)
        if not outcomes:
            raise failures[0]
        if initial is not None and (own := initial.copy) is not None:
            found = outcomes[0]
            outcomes.append(
                replace(
                    found, design=replace(found.design, controller=own.controller, certificate=own.certificate)
                )
            )
        best = max(outcomes, key=lambda outcome: outcome.rank)
        self._append(best.design)
        return best

    def _record(self, design: Design) -> None:
        """Note a design that a user who interrupts the search could take, if it is the best so far."""
        designer = self._designer
        _log.info(
            "%s: gamma = %.5g after %d programs", designer.stage, design.certificate.gamma, designer.programs
        )
        valid = design.excess <= 1 and not design.goal.ignored
        if valid and (self.best is None or Outcome(design).rank > Outcome(self.best).rank):
            self._append(design)

    def _append(self, design: Design) -> None:
        self.best, gamma = design, design.certificate.gamma
        self.history = [old for old in self.history if old > gamma] + [gamma]

    def _within_limits(self, initial: Initial | None) -> Outcome:
        """The best design that meets the hard limits, by way of the one that exceeds them least if need be."""
        if not self._limits or self._goal.limits_only:
            outcome = self._optimised(self._goal, initial)
            if outcome.design.excess <= 1:
                return self._finished(outcome)
            raise self._conflict(outcome.design, initial)
        with suppress(Conflict):
            outcome = self._optimised(self._goal, initial)
            if outcome.design.excess <= 1:
                return self._finished(outcome)
        self._designer.stage = "meeting the hard limits"
        closest = self._closest(frozenset(), initial, self.refining)
        if closest.excess <= 1:
            with suppress(Conflict):
                return self._finished(
                    self._optimised(self._goal, Initial(closest.certificate.loop.feedback, closest))
                )
        raise self._conflict(closest, initial)

    def _conflict(self, closest: Design, initial: Initial | None) -> InfeasibleError:
        """The error, which names only the limits without which even refinement cannot meet the others."""
        excess = max(closest.excess, float(np.nan_to_num(closest.level, posinf=0.0)))
        for label in reversed(self._limits):
            ignored = closest.goal.ignored | {label}
            if len(ignored) < len(self._limits):
                without = self._closest(ignored, initial, True)
                closest = without if without.excess > 1 else closest
        return conflicting_limits(closest, excess, self.refining)

    def _closest(self, ignored: frozenset[str], initial: Initial | None, refining: bool) -> Design:
        """A design that meets the limits that are not `ignored`, or else the one that exceeds them least."""
        goal = Goal(limits_only=True, ignored=ignored)
        if refining and not self._designer.certifier.is_scalar:
            found = self._refinement(goal, [], initial, enough=1.0)
            if found is not None and found.merits[0]:
                return found
        design = self._convex(goal, initial)[0]
        if design.excess <= 1 or not refining:
            return design
        return self._refinement(replace(design.goal, off_lines=True), [design], initial, enough=1.0) or design

    def _optimised(self, goal: Goal, initial: Initial | None) -> Outcome:
        """The best certified design for `goal` or, if there is none, the best on the data."""
        known = [initial.copy] if initial is not None and initial.copy is not None else []
        if not self._convex_first and (outcome := self._refined(goal, known, initial)) is not None:
            return outcome
        directed = self._designer.certifier.envelope.shape[0] > 1
        try:
            plain, start = self._convex(goal, initial)
        except (Conflict, SolverError) as failure:
            if isinstance(failure, SolverError) and not directed:
                raise
            self.refining |= directed
            outcome = self._refined(goal, known, initial) if self.refining and self._convex_first else None
            if outcome is None:
                raise
            return outcome
        self._record(plain)
        self.refining |= directed and not plain.converged
        if self.refining:
            return self._refined(goal, [plain, *known], initial) or Outcome(plain)
        return self._guarded(plain, start)

    def _convex(self, goal: Goal, initial: Initial | None) -> tuple[Design, Start]:
        """The paper's convex design on the estimate, with α = 1 or with the multiplier of `initial`."""
        designer = self._designer
        if initial is not None:
            starts = [designer.start_at(initial.copy)] if initial.copy is not None else []
            choices = [(goal, start) for start in (*starts, Start(initial.feedback))]
        else:
            # A conflict may lie in a wrong guess between the lines. The lines alone then give a design, and its
            # certificate says what to measure.
            goals = [goal] + [replace(goal, sign=-1.0)] * designer.unknowns.param.stable
            goals += [replace(goal, off_lines=False)] * is_uncertain(designer.certifier.grids.at)
            choices = [(own, Start()) for own in goals]
        conflicts = []
        for own, start in choices:
            try:
                return designer.solve(own, start, tol=0.0 if self._convex_first else _ONLY_A_START), start
            except Conflict as conflict:
                conflicts.append(conflict)
        raise conflicts[0]

    def _guarded(self, plain: Design, start: Start) -> Outcome:
        """The convex design, solved again for the whole uncertainty if its certificate asks for that."""
        designer, design, certificate = self._designer, plain, plain.certificate
        if not plain.goal.off_lines:
            return Outcome(plain)
        negative = start.anchor is None and np.median(certificate.loop.characteristic.real) < 0
        robust = plain.held_to(replace(plain.goal, robust=True, sign=-1.0 if negative else 1.0))
        if designer.certifier.envelope.can_decide and (
            not all(robust.merits) or robust.cost > plain.cost * MISSED
        ):
            found = designer.attempt(robust.goal, start, certificate.grids)
            if found is not None and found.rank > robust.rank and found.certificate.stable:
                design = found
        design = with_decay(designer, design, start)
        if self._lines_lag(design):
            goal = replace(design.goal, ceiling=design.level * (1 + NOISE_TOLERANCE))
            theta = designer.unknowns.of(design.controller) * robust.goal.sign
            closer = designer.attempt(goal, replace(start, theta=theta), design.certificate.grids)
            design = max(design, closer or design, key=lambda each: Outcome(each).rank)
        return Outcome(design, plain)

    def _refined(self, goal: Goal, known: list[Design], initial: Initial | None) -> Outcome | None:
        """Refine for the certificate. Without the data's uncertainty too, if that fails or may cost much."""
        goal = replace(goal, between=True)
        hopeful = self._designer.certifier.envelope.can_decide
        certified = self._refinement(replace(goal, robust=True), known, initial) if hopeful else None
        if certified is not None and all(certified.merits):
            certified = self._matched(certified)
            guarded = any(site.label in (UNCERTAINTY, BETWEEN) for site in certified.binding)
            if not guarded and certified.certificate.highest("claim") * MISSED < certified.cost:
                return Outcome(certified)
            nearby = Refinement(self._designer, goal, self._record)
            nearby.explore([certified], climb=False)
            if nearby.best is None or nearby.best.cost * COSTLY**0.5 > certified.cost:
                return Outcome(certified, nearby.best)
            return Outcome(certified, self._refinement(goal, [nearby.best], initial))
        known = known if certified is None else [*known, certified]
        for own in dict.fromkeys((goal, replace(goal, between=False))):
            nominal = self._refinement(own, known, initial)
            if nominal is not None and nominal.merits[0]:
                return Outcome(nominal)
        return None

    def _matched(self, design: Design) -> Design:
        """The design that meets a target exactly at the measured points if there is one, or else `design`.

        The plants between the points are a guess. Their error must not be spread over a match that is exact.
        """
        certifier = self._designer.certifier
        if certifier.grids.between is None or not any(any(c.targets) for c in certifier.channels.values()):
            return design
        exact = Refinement(self._designer, replace(design.goal, between=False), lambda design: None)
        exact.explore([design], climb=False)
        exact.converge()
        found = exact.best or design
        is_exact = found.cost < _EXACT * design.cost and found.certificate.gamma_between < _SPREAD * design.cost
        return found if is_exact and all(found.merits) else design

    def _refinement(
        self, goal: Goal, known: list[Design], initial: Initial | None, enough: float = 0.0
    ) -> Design | None:
        refinement = Refinement(self._designer, goal, self._record)
        copy = None if initial is None else initial.copy
        seed = None if copy is None else self._designer.unknowns.of(copy.controller)
        refinement.explore(known, climb=initial is None or copy is not None, seed=seed)
        refinement.converge(enough)
        return refinement.best

    def _lines_lag(self, design: Design) -> bool:
        """Whether noisy lines, which the design has left out of account, peak above what it has minimised."""
        left_out = self._designer.certifier.envelope.is_noisy and not design.goal.minimises_lines(
            design.certificate.confidence
        )
        return left_out and design.certificate.highest("lines") > design.cost

    def _finished(self, outcome: Outcome) -> Outcome:
        """A refined design with its freedom spent: on faster poles, then on the noisy lines themselves."""
        designer, design = self._designer, outcome.design
        if not self.refining or not design.merits[0]:
            return outcome
        if designer.certifier.is_scalar:
            design = with_decay(designer, design, designer.start_at(design))
        if not self._lines_lag(design):
            return replace(outcome, design=design)
        found = self._closer(design)
        simpler = design.space is not None and design.space.shape[1] < designer.unknowns.size
        if simpler and found.certificate.gamma > _WORTH_MORE * design.cost:
            full = self._closer(replace(design, space=None))
            found = full if _WORTH_MORE * full.certificate.gamma < found.certificate.gamma else found
        return replace(outcome, design=found)

    def _closer(self, design: Design) -> Design:
        """Of the designs in its space that are about as good as `design`, that with the lowest lines."""
        ceiling = design.cost * _AS_GOOD ** self._designer.certifier.envelope.shape[0]
        closer = Refinement(self._designer, replace(design.goal, ceiling=ceiling), self._record)
        closer.keep(design)
        closer.converge()
        if closer.best is None or closer.best.cost >= _OUT_OF_REACH * design.cost:
            return design
        return max(closer.best, design, key=lambda each: Outcome(each).rank)
