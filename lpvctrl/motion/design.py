"""From a frozen design to one for a rate. `in_motion` has the steps in their order.

The search only proposes. The certificate judges its controller on the data, and `gamma_at_rate` on the model.
"""

import math
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from lpvctrl.common.checks import Real
from lpvctrl.controller.controller import LPVController, LPVControllerParam
from lpvctrl.errors import SolverError
from lpvctrl.motion.search import Search
from lpvctrl.motion.setting import Setting
from lpvctrl.motion.sweeps import INSTANTS, Sweep
from lpvctrl.rate.gain.result import GammaAtRate
from lpvctrl.rate.gain.witness import GainWitness
from lpvctrl.synthesis.design import Design, Designer, LimitsMissed, Merits, Unstabilised
from lpvctrl.synthesis.options import OPTIONS, Leg
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.refiner import Refiner

#: The first leg moves only the kept states, which costs nothing at frozen points. The others move θ too.
_STATES_ALONE = Leg(16, 5, 0.01)
_LEGS = (Leg(16, 6, 0.005), Leg(32, 6, 0.003), Leg(64, 8, 0.002), Leg(128, 8, 0.002))

#: The most rates on the way to the one asked for, if the loop diverges at that.
_RESCUES = 6

#: Values of γ within this factor are equally good, and the plainer controller is taken.
AS_GOOD = 1.02

#: A motion that is this many times worse than the search thought joins its sweeps, up to so many times.
_OVERLOOKED, _EXCHANGES = 1.07, 3


@final
@dataclass(frozen=True, eq=False)
class Moved:
    """A design, and its γ in motion."""

    design: Design
    moving: GammaAtRate

    @property
    def cost(self) -> float:
        """The higher of γ on the data and γ in motion on the model."""
        return max(self.design.cost, self.moving.found)

    def rank(self) -> tuple[bool, Merits, float]:
        """Orders the designs for one problem; higher is better."""
        return self.cost < math.inf, self.design.merits, -self.cost


def in_motion(designer: Designer, frozen: Design, setting: Setting) -> Moved:
    """The best design in motion that is found from the `frozen` one. It has all the merits of that."""
    if not frozen.is_stable or not setting.rates.any():
        return Moved(frozen, setting.judge(frozen.controller))
    designer.stage = "designing for the rate"
    start = frozen.held_to(replace(frozen.goal, ceiling=0.0, decay=0.0))
    search = Search(designer, start, setting)
    found = []
    if search.first_gain <= AS_GOOD * start.cost:
        found.append(Moved(frozen, setting.judge(frozen.controller)))
        if found[0].cost <= AS_GOOD * max(start.cost, found[0].moving.frozen):
            return found[0]
        _add_witness(search, found[0].moving)
    _stabilise(search)
    search.run(_STATES_ALONE, states_alone=True)
    legs: tuple[Leg, ...] = _LEGS
    for _ in range(1 + _EXCHANGES):
        for leg in legs:
            search.run(leg)
        design = _certified(designer, start, search)
        moving = setting.judge(design.controller)
        found.append(Moved(replace(design, binding=frozen.binding), moving))
        if moving.found <= _OVERLOOKED * search.gain or not _add_witness(search, moving):
            break
        legs = _LEGS[-2:]
    best = max(found, key=Moved.rank)
    if search.first_gain < best.cost and found[0].design is not frozen:
        return max(Moved(frozen, setting.judge(frozen.controller)), best, key=Moved.rank)
    return best


def no_worse_than_fixed(designer: Designer, problem: FourBlockProblem, setting: Setting, moved: Moved) -> Moved:
    """`moved`, or the fixed controller of the same structure if that is as good in motion."""
    controller = moved.design.controller
    if not controller.is_scheduled or problem.param.held_tables:
        return moved
    fixed = FourBlockProblem(
        problem.plant, problem.param.unscheduled(), problem.channels, confidence=problem.confidence
    )
    own = Designer(fixed, designer.solver, designer.tol, designer.reporter)
    try:
        frozen = Refiner(own, None).run().design
    except (Unstabilised, LimitsMissed, SolverError):
        return moved
    # No motion lowers γ, so a fixed controller that is worse with p held needs no second look.
    if frozen.cost > AS_GOOD * moved.cost or not frozen.is_stable:
        return moved
    rival = in_motion(own, frozen, setting)
    if rival.rank()[:-1] < moved.rank()[:-1] or rival.cost > AS_GOOD * moved.cost:
        return moved
    table = np.pad(rival.design.controller.table, [(0, len(controller.table) - 1), (0, 0)])
    theta = designer.parametrisation.theta_of(_with_table(problem.param, table, setting.span))
    return Moved(designer.judge(theta, rival.design.goal), rival.moving)


def _with_table(param: LPVControllerParam, table: Real, span: Real) -> LPVController:
    if param.network is not None:
        return LPVController.from_table(param, table, span)
    return param.controller(*param.structure.split(table), p_range=span)


def _stabilise(search: Search) -> None:
    """While the loop diverges in motion, design for the highest rate at which it does not."""
    for _ in range(_RESCUES if search.gain == math.inf else 0):
        if not search.slow_down():
            return
        search.run(_STATES_ALONE, states_alone=True)
        search.run(_LEGS[0])


def _certified(designer: Designer, start: Design, search: Search) -> Design:
    """The search's design. While the certificate grants it fewer merits than `start`, θ goes halfway back."""
    first = designer.theta_of(start)
    grids = start.certificate.grids
    for halving in range(OPTIONS.halvings + 2):
        controller = search.controller()
        design = Design(controller, designer.certifier(controller, grids), start.goal)
        if design.merits >= start.merits:
            return design
        search.hold((first + search.member.theta) / 2 if halving < OPTIONS.halvings else first)
        search.run(_STATES_ALONE, states_alone=True)
    return start


def _add_witness(search: Search, moving: GammaAtRate) -> bool:
    """Give the search the worst motion that was found, if p moves in it, and say whether it does."""
    witness = moving.witness
    if witness is None or not witness.rate:
        return False
    points = witness(witness.period * np.arange(INSTANTS) / INSTANTS).reshape(INSTANTS, -1)
    sweep = Sweep(2 * math.pi / witness.period, points)
    search.add(sweep, witness.omega if isinstance(witness, GainWitness) else 0.0)
    _stabilise(search)
    return True
