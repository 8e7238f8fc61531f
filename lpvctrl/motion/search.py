"""The search for one rate: legs of Newton steps, each on the sweeps and the sites of the data that peak."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import final

import numpy as np

from lpvctrl.common.checks import Flags, Index, Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.pieces import Pieces
from lpvctrl.errors import DataError
from lpvctrl.motion.course import Course, Sweeper
from lpvctrl.motion.descent import JointDescent
from lpvctrl.motion.family import Family, Member, Sums, own_matrices
from lpvctrl.motion.harmonics import SweptPlant
from lpvctrl.motion.norm import MovingNorm
from lpvctrl.motion.setting import MotionSetting
from lpvctrl.motion.sweeps import PeriodicSweep
from lpvctrl.rate.loop import packed
from lpvctrl.synthesis.design import Design, Designer
from lpvctrl.synthesis.formulation import constraint_grids
from lpvctrl.synthesis.newton.coarse import coarse_grids, sites_of
from lpvctrl.synthesis.newton.descent import Descent
from lpvctrl.synthesis.newton.exchange import Evaluation
from lpvctrl.synthesis.newton.sites import Extra
from lpvctrl.synthesis.options import OPTIONS, Leg

#: The degree of the tables of the model and of E, for one, two and three variables. Pieces share it.
_DEGREES = (16, 8, 4)

#: T takes the first of these multiples of that degree that raises no gain by more than the share.
_FINER = (0.5, 1, 1.5, 2)
_LOST = 0.002

#: A leg takes the frequencies with so many of the highest gains, and so many of the peaks on the data.
_GAINS = 24
_PEAKS = 60

#: A leg is taken back if it raises the gain by this factor, on sweeps that it did not look at.
_SETBACK = 1.05

#: The structure's own integrators are kept in place of plain sums only if their gain is this many times lower.
_WORTH_RECTIFYING = 1.5

#: No model has the slope of its gain over p exactly. Without this much doubt of it, a design may cancel a
#: rectified load to more digits than the machine repeats, where a stronger integrator would reject it.
_TILT = 0.01

#: The most halvings of the speed in search of one at which the loop is stable.
_HALVINGS = 8


@final
class Search:
    """Improves a frozen `design` for the motion of a `setting`.

    A hard limit counts in motion by its ratio to its bound, times the design's γ.

    Attributes
    ----------
    member : Member
        The best so far.
    first_gain : float
        The `gain` of the design as it came, on the model as it is.
    """

    _course: Course
    _chosen: list[Flags]
    _gains: list[Real]

    def __init__(self, designer: Designer, design: Design, setting: MotionSetting) -> None:
        self._designer = designer
        self._rates = setting.rates
        certifier = designer.certifier
        parametrisation = designer.parametrisation
        certificate = design.certificate
        self._whole = constraint_grids(certifier, certificate.grids, parametrisation, design.goal)
        self._coarse = coarse_grids(
            certifier, parametrisation, design.goal, OPTIONS.few_plants, certificate=certificate
        )
        self._sites: list[Index] = []

        units = design.goal.minimised(certifier.channels)
        units |= {label: bound / design.cost for label, bound in design.goal.limited(certifier.channels).items()}
        self._scales = np.array([1 / units[label] for label in setting.plants])
        controller = design.controller
        param = controller.param.wired(denominator_first=True)
        moving = int(np.count_nonzero(np.ptp(setting.span, axis=1)))
        knots = Pieces.over(setting.span, param.scheduling, 1).knots
        pieces = max(map(len, knots)) - 1
        self._grid = Pieces(knots, max(_DEGREES[moving - 1] // pieces, _DEGREES[-1]))
        self._sweeper = Sweeper(list(setting.plants.values()), self._grid, controller, certifier.envelope.omega)
        self._random = np.random.default_rng(0)  # The same problem gets the same answer.

        theta = designer.theta_of(design)
        self._family = Family(param, parametrisation, self._grid, Sums.none())
        self.member = self._family.start(theta)
        self._take(self._sweeper.drawn(self._rates, 0.0, self._random), [])
        self.first_gain = self.gain_of(controller)
        if controller.is_scheduled and param.order:
            sums = Sums.of(param, own_matrices(param, controller.values_at(self._grid.nodes)))
            summing = Family(param, parametrisation, self._grid, sums)
            gains = self._gains_of(summing.matrices(self.member, summing.stops(self._course.points)))
            if _highest(gains) <= _WORTH_RECTIFYING * self.gain:
                self._family = summing
                self._gains = gains
            self._family.whiten(theta, self._sweeper.typical_states)

    @property
    def gain(self) -> float:
        """The highest gain of `member` under any sweep; infinite if the loop diverges."""
        return _highest(self._gains)

    @contextmanager
    def slowed(self) -> Iterator[bool]:
        """Go on for a while with the sweeps slowed until `member` is stable, and say whether it then is."""
        course = self._course
        chosen = self._chosen
        for halvings in range(1, _HALVINGS):
            slower = [
                PeriodicSweep(plant.sweep.frequency / 2**halvings, plant.sweep.points) for plant in course.plants
            ]
            self._take([self._sweeper.swept(sweep) for sweep in slower], [])
            if self.gain < math.inf:
                break
        try:
            yield self.gain < math.inf
        finally:
            self._take(course.plants, chosen)

    def add(self, sweep: PeriodicSweep, omega: float) -> None:
        """Design for one more `sweep` too, which has a high gain at the frequency `omega`."""
        self._take([*self._course.plants, self._sweeper.swept(sweep, omega)], self._chosen)
        self._chosen[-1][-1] = True

    def vary(self) -> None:
        """Keep the frequencies that a leg has looked at, and draw other sweeps in place of the rest."""
        self._choose(self._gains)
        kept = self._course.take(self._chosen).plants
        fresh = self._sweeper.drawn(self._rates, _TILT, self._random)
        self._take(kept + fresh, [np.ones(len(plant.rate), dtype=bool) for plant in kept])

    def hold(self, theta: Real) -> None:
        """Go on from another θ."""
        self.member = Member(theta, self.member.mixing)
        self._gains = self._gains_of(self._matrices(self.member))

    def run(self, leg: Leg, *, states_alone: bool = False) -> None:
        """One leg from `member`, and a second try if the first overlooked something."""
        space = np.eye(self._designer.parametrisation.size)
        if states_alone:
            space = space[:, :0]
        if self.gain == math.inf or (states_alone and not self._family.has_choice):
            return
        self._choose(self._gains)
        for _ in range(2):
            descent = JointDescent(
                self._family, self._course.take(self._chosen), self._scales, self._frozen(), space
            )
            start = descent.at(self.member, leg.power)
            if start is None:
                return
            end = descent.run(start, leg)
            gains = self._gains_of(self._matrices(end.member))
            self._choose(gains)
            if _highest(gains) <= _SETBACK * max(self.gain, start.frozen.peak.top):
                self.member = end.member
                self._gains = gains
                self._designer.report(max(self.gain, end.frozen.peak.top))
                return

    def controller(self) -> LPVController:
        """That of `member`, with T of the lowest degree that serves. It is plain if other states gain nothing."""
        plain = self._designer.parametrisation.controller(self.member.theta)
        if not self._family.keeps_states:
            return plain
        enough = (1 + _LOST) * self.gain
        gains = {plain: self.gain_of(plain)}
        if gains[plain] <= enough and not self._family.keeps_sums:
            return plain
        for multiple in _FINER:
            try:
                controller = self._family.controller(self.member, int(multiple * self._grid.degree))
            except DataError:  # T turns too far from one node to the next.
                continue
            gains[controller] = self.gain_of(controller)
            if gains[controller] <= enough:
                return controller
        return min(gains, key=gains.__getitem__)

    def gain_of(self, controller: LPVController) -> float:
        """The highest gain of any controller under the sweeps."""
        matrices = np.array([packed(controller.matrices(point)) for point in self._course.points])
        return _highest(self._gains_of(matrices))

    def _take(self, plants: list[SweptPlant], chosen: list[Flags]) -> None:
        """Go on with these `plants`, of which the first have `chosen` frequencies."""
        self._course = self._sweeper.course(plants)
        self._chosen = chosen + [np.zeros(len(plant.rate), dtype=bool) for plant in plants[len(chosen) :]]
        self._gains = self._gains_of(self._matrices(self.member))

    def _matrices(self, member: Member) -> Real:
        return self._family.matrices(member, self._family.stops(self._course.points))

    def _gains_of(self, matrices: Real) -> list[Real]:
        """For each sweep, the gain at each frequency; infinite if the loop diverges under it."""
        peaks = MovingNorm(self._course.loops(matrices), self._scales, 2).peaks
        diverges = self._course.diverges(matrices)
        return [np.where(flag, math.inf, own.max(axis=0)) for flag, own in zip(diverges, peaks, strict=True)]

    def _choose(self, gains: list[Real]) -> None:
        """Add the frequencies with the highest `gains` to those that a leg looks at."""
        least = np.sort(np.concatenate(gains))[-_GAINS:][0]
        self._chosen = [old | (own >= least) for old, own in zip(self._chosen, gains, strict=True)]

    def _frozen(self) -> Descent:
        """The problem on the coarse grid of the data, and at the peaks that the whole grid has had so far."""
        designer = self._designer
        whole = Evaluation(self._whole, designer.parametrisation, self.member.theta)
        peaks = whole.peaks(_PEAKS, whole.level)
        self._sites = [np.union1d(old, new) for old, new in zip(self._sites or peaks, peaks, strict=True)]
        pairs = zip(whole.values, self._sites, strict=True)
        extra = [Extra(values.grid, values.constraint, own) for values, own in pairs if own.size]
        return Descent(sites_of(designer.certifier, designer.parametrisation, self._coarse, extra))


def _highest(gains: list[Real]) -> float:
    return float(np.concatenate(gains).max())
