"""From a frozen design to one for a rate.

The search only proposes. The certificate judges its controller on the data, and `gamma_at_rate` on the model. That
takes longer than the search, so of the design and its fixed rival only the one that may still win takes a step.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, final

import numpy as np

from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import SolverError
from lpvctrl.motion.search import Search
from lpvctrl.motion.setting import MotionSetting
from lpvctrl.motion.sweeps import INSTANTS, PeriodicSweep
from lpvctrl.rate.gain.result import GammaAtRate
from lpvctrl.rate.gain.witness import GainWitness
from lpvctrl.synthesis.design import Design, Designer, LimitsMissed, Merits, Unstabilised
from lpvctrl.synthesis.options import OPTIONS, Leg
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.refiner import Refiner

#: The first leg moves only the kept states, which costs nothing at frozen points. The others move θ too.
_STATES_ALONE = Leg(16, 4, 0.03)
_LEGS = (Leg(16, 12, 0.01), Leg(32, 8, 0.005), Leg(64, 8, 0.003), Leg(128, 8, 0.002))

#: From its second leg on, a search seldom lowers the gain by more than this factor.
_LEFT_TO_GAIN = 1.2

#: The most rates on the way to the one asked for, if the loop diverges at that.
_RESCUES = 6

#: A design is left as it is unless motion raises its γ by this factor, and scheduling must gain as much.
_AS_GOOD = 1.02

#: A motion that is this many times worse than the search thought joins its sweeps, up to so many times.
_OVERLOOKED = 1.07
_EXCHANGES = 2


@final
class Rank(NamedTuple):
    """Orders the designs for one problem; higher is better."""

    is_finite: bool
    merits: Merits
    goodness: float

    @classmethod
    def of(cls, design: Design, gain: float) -> "Rank":
        """By the higher of a design's γ on the data, and its `gain` in motion."""
        cost = max(design.cost, gain)
        if design.controller.is_scheduled:
            cost *= _AS_GOOD
        return cls(cost < math.inf, design.merits, -cost)


@final
@dataclass(frozen=True, eq=False)
class Moved:
    """A design, and its γ in motion."""

    design: Design
    moving: GammaAtRate

    @property
    def rank(self) -> Rank:
        """How good it is."""
        return Rank.of(self.design, self.moving.found)


def in_motion(problem: FourBlockProblem, designer: Designer, frozen: Design, setting: MotionSetting) -> Moved:
    """The best design in motion that is found from the `frozen` one, or from the fixed one of its structure."""
    if not frozen.is_stable or not setting.rates.any():
        return Moved(frozen, setting.judge(frozen.controller))
    found: list[Moved] = []
    routes = [_route(designer, frozen, setting, found), _fixed_route(problem, designer, setting, found)]
    # The route with the best hope takes the next step, until a design is as good as any route still hopes for.
    hopes = {route: hope for route in routes if (hope := next(route, None))}
    while hopes:
        route = max(hopes, key=hopes.__getitem__)
        if any(moved.rank >= hopes[route] for moved in found):
            break
        del hopes[route]
        if hope := next(route, None):
            hopes[route] = hope
    best = max(found, key=lambda moved: moved.rank)
    if best.design.controller.is_scheduled == frozen.controller.is_scheduled:
        return best
    return Moved(_as_scheduled(designer, frozen.controller, best.design), best.moving)


def _route(designer: Designer, frozen: Design, setting: MotionSetting, found: list[Moved]) -> Iterator[Rank]:
    """Add designs to those `found`. Before each costly step it yields the best rank that it can hope for."""
    start = replace(frozen, goal=replace(frozen.goal, ceiling=0.0, decay=0.0))
    yield Rank.of(start, 0.0)
    designer.stage = "designing for the rate"
    search = Search(designer, start, setting)
    unchanged = Rank.of(start, search.first_gain)

    # The frozen design stays if motion costs it next to nothing, both on the sweeps and by the judge's search.
    is_judged = search.first_gain <= _AS_GOOD * start.cost
    if is_judged:
        moving = setting.judge(start.controller)
        found.append(Moved(start, moving))
        if moving.found <= _AS_GOOD * max(start.cost, moving.frozen) or not _add_witness(search, moving):
            return

    _stabilise(search)
    search.run(_STATES_ALONE, states_alone=True)
    legs: tuple[Leg, ...] = _LEGS
    for _ in range(1 + _EXCHANGES):
        for leg in legs:
            search.vary()
            _stabilise(search)
            search.run(leg)
            if leg in _LEGS[1:-1]:
                yield max(Rank.of(start, search.gain / _LEFT_TO_GAIN), unchanged)
        design = replace(_certified(designer, start, search), binding=start.binding)
        hope = max(Rank.of(design, search.gain), unchanged)
        yield hope
        moving = setting.judge(design.controller)
        found.append(Moved(design, moving))
        if moving.found <= _OVERLOOKED * search.gain:
            break
        # The judge has found a motion that the sweeps overlooked, so the last legs are run again with it.
        yield hope
        if not _add_witness(search, moving):
            break
        legs = _LEGS[-2:]
    if not is_judged:
        yield unchanged
        found.append(Moved(start, setting.judge(start.controller)))


def _fixed_route(
    problem: FourBlockProblem, designer: Designer, setting: MotionSetting, found: list[Moved]
) -> Iterator[Rank]:
    """The `_route` of the same structure without scheduling, if it has a design."""
    if designer.best is None or not designer.best.controller.is_scheduled or problem.param.held_tables:
        return
    fixed = FourBlockProblem(
        problem.plant, problem.param.unscheduled(), problem.channels, confidence=problem.confidence
    )
    own = Designer(fixed, designer.solver, designer.tol, designer.reporter)
    try:
        frozen = Refiner(own, None).run().design
    except (Unstabilised, LimitsMissed, SolverError):
        return
    if frozen.is_stable:
        yield from _route(own, frozen, setting, found)


def _as_scheduled(designer: Designer, scheduled: LPVController, fixed: Design) -> Design:
    """The `fixed` design in the structure of a `scheduled` controller."""
    param = scheduled.param
    # The first scheduling function is always 1, so the others get no share.
    table = np.pad(fixed.controller.table, [(0, len(scheduled.table) - 1), (0, 0)])
    if param.network is None:
        controller = param.controller(*param.structure.split(table), p_range=scheduled.p_range)
    else:
        controller = LPVController.from_table(param, table, scheduled.p_range)
    certificate = designer.certifier(controller, fixed.certificate.grids)
    return Design(controller, certificate, fixed.goal, binding=fixed.binding)


def _stabilise(search: Search) -> None:
    """While the loop diverges in motion, design for the highest rate at which it does not."""
    for _ in range(_RESCUES):
        if search.gain < math.inf:
            return
        with search.slowed() as is_stable:
            if not is_stable:
                return
            search.run(_STATES_ALONE, states_alone=True)
            search.run(_LEGS[0])


def _certified(designer: Designer, start: Design, search: Search) -> Design:
    """The search's design. While the certificate grants it fewer merits than `start`, θ goes halfway back."""
    first = designer.theta_of(start)
    for halving in range(OPTIONS.halvings + 2):
        controller = search.controller()
        design = Design(controller, designer.certifier(controller, start.certificate.grids), start.goal)
        if design.merits >= start.merits:
            return design
        halfway = (first + search.member.theta) / 2
        search.hold(halfway if halving < OPTIONS.halvings else first)
        search.run(_STATES_ALONE, states_alone=True)
    return start


def _add_witness(search: Search, moving: GammaAtRate) -> bool:
    """Give the search the worst motion that was found, if p moves in it, and say whether it does."""
    witness = moving.witness
    if witness is None or not witness.rate:
        return False
    points = witness(witness.period * np.arange(INSTANTS) / INSTANTS).reshape(INSTANTS, -1)
    omega = witness.omega if isinstance(witness, GainWitness) else 0.0
    search.add(PeriodicSweep(2 * math.pi / witness.period, points), omega)
    return True
