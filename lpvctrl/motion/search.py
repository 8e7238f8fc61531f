"""The search for one rate: legs of Newton steps, each on the sweeps and the sites of the data that peak."""

import contextlib
import math
from typing import final

import numpy as np

from lpvctrl.common.checks import Flags, Index, Real
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.pieces import Pieces
from lpvctrl.errors import DataError
from lpvctrl.motion.course import Course, Rig
from lpvctrl.motion.descent import JointDescent
from lpvctrl.motion.family import Family, Member, Sums, own_matrices
from lpvctrl.motion.harmonics import packed
from lpvctrl.motion.norm import MovingNorm
from lpvctrl.motion.setting import Setting
from lpvctrl.motion.sweeps import Sweep
from lpvctrl.synthesis.design import Design, Designer
from lpvctrl.synthesis.formulation import constraint_grids
from lpvctrl.synthesis.newton.coarse import coarse_grids, sites_of
from lpvctrl.synthesis.newton.descent import Descent
from lpvctrl.synthesis.newton.exchange import Evaluation
from lpvctrl.synthesis.newton.sites import Extra
from lpvctrl.synthesis.options import OPTIONS, Leg

#: The degree of the tables of the model and of E, for one, two and three variables.
_DEGREES = (16, 8, 4)

#: T takes the first of these multiples of that degree that raises no gain by more than the share.
_FINER, _LOST = (0.5, 1, 1.5, 2), 0.002

#: A leg takes the frequencies with so many of the highest gains, and so many of the peaks on the data.
_GAINS, _PEAKS = 24, 60

#: A leg is taken back if it raises the gain by this factor, on sweeps that it did not look at.
_SETBACK = 1.05

#: The structure's own integrators are kept in place of plain sums only if their gain is this many times lower.
_WORTH_RECTIFYING = 1.5

#: The most halvings of the rate in search of one at which the loop is stable.
_HALVINGS = 8


@final
class Search:
    """Improves a frozen `design` for the motion of a `setting`.

    A hard limit counts in motion by its ratio to its bound, times the design's γ.

    Attributes
    ----------
    member : Member
        The best so far.
    gain, first_gain : float
        The highest gain under any sweep, of `member` and of the design as it came; infinite if the loop diverges.
    """

    _course: Course

    def __init__(self, designer: Designer, design: Design, setting: Setting) -> None:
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
        param = controller.param.wired(denominator_first=controller.is_scheduled)
        moving = int(np.count_nonzero(np.ptp(setting.span, axis=1)))
        self._grid = Pieces.over(setting.span, param.scheduling, _DEGREES[moving - 1])
        self._rig = Rig(list(setting.plants.values()), self._grid, controller, certifier.envelope.omega)
        self._take(self._course_at(self._rates))
        self.first_gain = self.gain_of(controller)

        theta = designer.theta_of(design)
        self._family = Family(param, parametrisation, self._grid, Sums.none())
        self.member = self._family.start(theta)
        self.gain = self._highest(self._matrices(self.member))
        if controller.is_scheduled and param.order:
            sums = Sums.of(param, own_matrices(param, controller.values_at(self._grid.nodes)))
            summing = Family(param, parametrisation, self._grid, sums)
            gain = self._highest(summing.matrices(self.member, summing.stops(self._course.points)))
            if gain <= _WORTH_RECTIFYING * self.gain:
                self._family = summing
                self.gain = gain
            self._family.whiten(theta, self._rig.typical_states)

    def slow_down(self) -> bool:
        """Go on at the highest of the halved rates at which `member` is stable, and say whether there is one."""
        for halvings in range(_HALVINGS):
            self._take(self._course_at(self._rates / 2**halvings))
            self.gain = self._highest(self._matrices(self.member))
            if self.gain < math.inf:
                return halvings > 0
        return False

    def add(self, sweep: Sweep, omega: float) -> None:
        """Design for one more `sweep` too, which has a high gain at the frequency `omega`."""
        plant = self._rig.swept(sweep, omega)
        self._course = self._rig.course([*self._course.plants, plant])
        self._chosen.append(np.zeros(len(plant.rate), dtype=bool))
        self.gain = self._highest(self._matrices(self.member))

    def hold(self, theta: Real) -> None:
        """Go on from another θ."""
        self.member = Member(theta, self.member.mixing)
        self.gain = self._highest(self._matrices(self.member))

    def run(self, leg: Leg, *, states_alone: bool = False) -> None:
        """One leg from `member`, and a second try if the first overlooked something."""
        space = np.eye(self._designer.parametrisation.size)
        if states_alone:
            space = space[:, :0]
        if self.gain == math.inf or (states_alone and not self._family.keeps_states):
            return
        self._choose(self._matrices(self.member))
        for _ in range(2):
            descent = JointDescent(
                self._family, self._course.take(self._chosen), self._scales, self._frozen(), space
            )
            start = descent.at(self.member, leg.power)
            if start is None:
                return
            end = descent.run(start, leg)
            gain = self._choose(self._matrices(end.member))
            if gain <= _SETBACK * max(self.gain, start.frozen.peak.top):
                self.member = end.member
                self.gain = gain
                self._designer.report(max(gain, end.frozen.peak.top))
                return

    def controller(self) -> LPVController:
        """That of `member`, with T of the lowest degree that serves. It is plain if other states gain nothing."""
        plain = self._designer.parametrisation.controller(self.member.theta)
        if not self._family.keeps_states:
            return plain
        found = [(self.gain_of(plain), plain)]
        for multiple in _FINER:
            if found[-1][0] <= (1 + _LOST) * self.gain and (len(found) > 1 or not self._family.keeps_sums):
                break
            with contextlib.suppress(DataError):  # T may turn too far from one node to the next.
                controller = self._family.controller(self.member, int(multiple * self._grid.degree))
                found.append((self.gain_of(controller), controller))
        return min(found[::-1], key=lambda pair: pair[0])[1]

    def gain_of(self, controller: LPVController) -> float:
        """The highest gain of any controller under the sweeps."""
        return self._highest(np.array([packed(controller.matrices(point)) for point in self._course.points]))

    def _course_at(self, rates: Real) -> Course:
        return self._rig.course([self._rig.swept(sweep) for sweep in self._rig.sweeps(rates)])

    def _take(self, course: Course) -> None:
        self._course = course
        self._chosen: list[Flags] = [np.zeros(len(plant.rate), dtype=bool) for plant in course.plants]

    def _matrices(self, member: Member) -> Real:
        return self._family.matrices(member, self._family.stops(self._course.points))

    def _gains(self, matrices: Real) -> list[Real]:
        """For each sweep, the gain at each frequency; infinite if the loop diverges under it."""
        peaks = MovingNorm(self._course.loops(matrices), self._scales, 2).peaks
        diverges = self._course.diverges(matrices)
        return [np.where(flag, math.inf, own.max(axis=0)) for flag, own in zip(diverges, peaks, strict=True)]

    def _highest(self, matrices: Real) -> float:
        return float(np.concatenate(self._gains(matrices)).max())

    def _choose(self, matrices: Real) -> float:
        """Add the frequencies with the highest gains to those that a leg looks at, and return the very highest."""
        gains = self._gains(matrices)
        highest = np.sort(np.concatenate(gains))[-_GAINS:]
        self._chosen = [old | (own >= highest[0]) for old, own in zip(self._chosen, gains, strict=True)]
        return float(highest[-1])

    def _frozen(self) -> Descent:
        """The problem on the coarse grid of the data, and at the peaks that the whole grid has had so far."""
        designer = self._designer
        whole = Evaluation(self._whole, designer.parametrisation, self.member.theta)
        peaks = whole.peaks(_PEAKS, whole.level)
        self._sites = [np.union1d(old, new) for old, new in zip(self._sites or peaks, peaks, strict=True)]
        pairs = zip(whole.values, self._sites, strict=True)
        extra = [Extra(values.grid, values.constraint, own) for values, own in pairs if own.size]
        return Descent(sites_of(designer.certifier, designer.parametrisation, self._coarse, extra))
