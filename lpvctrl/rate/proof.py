"""The search for the Lyapunov function that proves the highest rate. It only proposes; `check.py` judges."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import final

import numpy as np

from lpvctrl.common.checks import Index, Real
from lpvctrl.rate import interior, program
from lpvctrl.rate.check import objections
from lpvctrl.rate.coordinates import frozen_solutions, normalizers
from lpvctrl.rate.loop import growth_rates
from lpvctrl.rate.lyapunov import Lyapunov, decrease, polynomials
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.watch import DEGREES, Watch

#: The `program.work` that all iterations together may take at a budget of 1: that of a few refined designs.
_WORK = 1e11

#: A program whose gap has shrunk to this has no solution.
_NOTHING = 1e-6

#: A degree is begun only if the budget has this many programs left for it. Fewer seldom gain anything.
_WORTHWHILE = 3

#: The most programs for one degree. A bracket of a decade closes in five, and the rest are for added points.
_PROGRAMS = 12

#: The last degree is finished when its bracket is this narrow, and an earlier one when it is this wide.
_NARROW = 1.08
_WIDE = 2.0

#: The factor from the proven rate to the next try. It starts small at each degree, and is squared on success.
_FIRST_LEAP = 1.6
_LONGEST_LEAP = 8.0

#: The shares of a function's own rate that are put to the check in turn. The remainders need some room.
_CLAIMS = (0.99, 0.98, 0.95, 0.9, 0.7, 0.4)

#: How far to go from the best function towards a proposal, which may be poor between its own points.
_SHARES = (0.8, 0.5, 0.2)


@final
class Prover:
    """Holds the best proof so far, and improves it.

    Attributes
    ----------
    proof : (float, Lyapunov or None)
        A rate that has passed the check and the function that proves it, or 0 and None. They change together,
        so an interrupt cannot part them.
    failed : bool
        Whether the solver could not take a step in some program.
    cut_short : bool
        Whether the budget ended the search.
    """

    def __init__(self, mesh: Mesh, budget: float, report: Callable[[str], object]) -> None:
        self.mesh = mesh
        self._left = budget * _WORK
        self._report = report
        self.proof: tuple[float, Lyapunov | None] = 0.0, None
        self.programs = 0
        self.failed = False
        self.cut_short = False
        self._watch = Watch(mesh)

    @property
    def proven(self) -> float:
        """The rate of the proof."""
        return self.proof[0]

    def try_any_rate(self) -> None:
        """Look for one constant matrix, which proves every rate."""
        active = self._watch.spread(0)
        for _ in range(_PROGRAMS):
            candidate, feasible = self._propose(0, 0.0, active)
            if candidate is None:
                return
            is_proven = self._keep(candidate, candidate.fastest(self._watch.samples))
            if is_proven or not feasible:
                return
            before = active
            active = self._grown(active, candidate, 0.0)
            if len(active) == len(before):
                return

    def raise_rate(self, ceiling: float) -> None:
        """Prove as high a rate as the budget allows. No proof can reach `ceiling`."""
        loop = self.mesh.loop
        degrees = DEGREES[self.mesh.k]
        # A modest aim: well below the ceiling, or crossing the range in two of the slowest time constants.
        decay = -growth_rates(self.mesh.generators[self._watch.samples], loop.dt).max()
        aim = min(ceiling, loop.any_rate) / _LONGEST_LEAP
        if ceiling == math.inf:
            aim = min(aim, float(decay / loop.pace.max()))
        for degree, following in itertools.zip_longest(degrees, degrees[1:]):
            self._bisect(degree, following, aim, ceiling)
            if ceiling <= _NARROW * self.proven:
                return
            if not self._goes_on(following, aim):
                self.cut_short |= following is not None
                break
        if self.proven < aim / _LONGEST_LEAP:
            self._follow_frozen(degrees[-1])
        if ceiling == math.inf and self.proven:  # The first try had no function to scale its margin by.
            self.try_any_rate()

    def _bisect(self, degree: int, following: int | None, aim: float, ceiling: float) -> None:
        """Narrow the bracket from the proven rate to `upper`, a rate that this `degree` cannot prove."""
        any_rate = self.mesh.loop.any_rate
        active = self._watch.spread(degree)
        upper = min(ceiling, any_rate * _WIDE**2)
        leap = _FIRST_LEAP
        for count in range(_PROGRAMS):
            before = self.proven
            # If a higher degree follows, a wide bracket is enough for this one.
            enough = before * _WIDE if count else before
            if self._goes_on(following, aim) and upper <= max(aim, enough):
                return
            if upper <= before * _NARROW:
                return
            # A few programs are solved whatever the budget, and twice as many while nothing is proven.
            granted = _WORTHWHILE if before else 2 * _WORTHWHILE
            if count >= granted and self._left <= 0:
                self.cut_short = True
                return
            # Leap from the proven rate, but no further than the middle of the bracket.
            ahead = min(math.sqrt(before * upper), leap * before) if before else 0
            modest = min(aim, upper / _LONGEST_LEAP)
            rate = min(max(ahead, modest), any_rate)
            candidate, feasible = self._propose(degree, rate, active)
            if candidate is None:
                return
            active = self._grown(active, candidate, rate)
            self._keep(*self._best_blend(candidate))
            if not feasible:
                upper = rate
            elif self.proven >= rate / _NARROW:
                leap = min(leap**2, _LONGEST_LEAP)

    def _goes_on(self, following: int | None, aim: float) -> bool:
        """Whether the degree `following` is to be tried."""
        if following is None:
            return False
        # A mode's energy goes with the square of its frequency, so degree 2 may gain decades: worth any price.
        if following == 2 and self.proven < aim / _WIDE:
            return True
        work = interior.USUAL * program.work(self.mesh, following, self._watch.spread(following))
        return _WORTHWHILE * work <= self._left

    def _follow_frozen(self, degree: int) -> None:
        """Without a program: a polynomial through the frozen loops' own matrices proves some slow rate."""
        mesh = self.mesh
        samples = self._watch.samples
        solutions = frozen_solutions(mesh.generators[samples], mesh.loop.dt)
        for each in (degree, 2 * degree):
            fit = np.linalg.pinv(polynomials(mesh.places[samples], each))
            function = Lyapunov(mesh, each, np.tensordot(fit, solutions, 1))
            if self._keep(function, function.fastest(samples)):
                return

    def _propose(self, degree: int, rate: float, active: Index) -> tuple[Lyapunov | None, bool]:
        """A function unless the solver fails, and whether it satisfies the `active` inequalities.

        The program minimises s in Sᵀ(Q − AᵀRA)S + s·I ⪰ 0. Any multiple of P serves as well, so s either becomes
        negative or shrinks to nothing. P ≻ 0 need not be asked: it follows, since the frozen loops are stable.
        """
        self._report(f"Lyapunov matrix of degree {degree}")
        self.programs += 1
        scales = self._scales(active[:, 0])
        inequalities = program.inequalities(self.mesh, degree, rate, active).scaled(scales)
        identity = np.broadcast_to(np.eye(self.mesh.n_states), scales.shape)
        last = None
        for last in interior.descend(replace(inequalities, slope=identity), 1.0):
            self._left -= program.work(self.mesh, degree, active)
            if last.feasible and (last.value < 0 or last.gap < _NOTHING):
                break
        if last is None:
            self.failed = True
            return None, False
        # Functions are blended, so each gets about the same decrease as the best one.
        held = scales.mT @ Lyapunov(self.mesh, degree, last.matrices).decrease(active[:, 0]) @ scales
        size = np.abs(np.linalg.eigvalsh(held)).mean() or 1.0
        return Lyapunov(self.mesh, degree, last.matrices / size), last.feasible and last.value < 0

    def _scales(self, samples: Index) -> Real:
        """Margins are measured against the decrease of the best function, or else of each frozen loop's own."""
        if self.proof[1] is not None:
            return normalizers(self.proof[1].decrease(samples))
        generators = self.mesh.generators[samples]
        dt = self.mesh.loop.dt
        return normalizers(decrease(generators, frozen_solutions(generators, dt), dt))

    def _grown(self, active: Index, candidate: Lyapunov, rate: float) -> Index:
        return self._watch.grown(active, candidate, rate, self._scales(self._watch.samples))

    def _best_blend(self, proposal: Lyapunov) -> tuple[Lyapunov, float]:
        """The function between the best one and `proposal` that holds to the highest rate, and that rate."""
        best = self.proof[1]
        function = proposal
        rate = proposal.fastest(self._watch.samples)
        if best is None or rate == math.inf:
            return function, rate
        for share in _SHARES:
            blend = best.blend(proposal, share)
            if (reached := blend.fastest(self._watch.samples)) < rate:
                break
            function = blend
            rate = reached
        return function, rate

    def _keep(self, function: Lyapunov, rate: float) -> bool:
        """Take `function` if the check accepts it at nearly `rate`, and that is better than what is known."""
        for claim in _CLAIMS:
            if claim * rate <= self.proven:
                break
            doubts = objections(function, claim * rate)
            if not len(doubts):
                self.proof = claim * rate, function
                return True
            self._watch.add(doubts[0])
            rate = min(function.fastest(self._watch.samples), self.mesh.loop.any_rate)
            if rate == math.inf:  # A constant matrix gains nothing from a lower claim.
                break
        return False
