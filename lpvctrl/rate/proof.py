"""The search for the Lyapunov function that proves the highest rate. It only proposes; `check.py` judges."""

import itertools
import math
from collections.abc import Callable
from typing import final

import numpy as np
from numpy.polynomial import chebyshev

from lpvctrl.common.checks import Index, Real
from lpvctrl.errors import SolverError
from lpvctrl.rate.check import objections
from lpvctrl.rate.coordinates import frozen_solutions, normalizers
from lpvctrl.rate.loop import growth_rates
from lpvctrl.rate.lyapunov import Lyapunov, decrease, extreme_moves, polynomials
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.program import propose, work

#: By the number of variables: the degrees to try in turn, and the values an axis that the search watches.
_DEGREES, _WATCHED = {1: (1, 2, 4, 8), 2: (1, 2, 4), 3: (1, 2)}, {1: 65, 2: 13, 3: 5}

#: The `work` that all programs together may take at a budget of 1: that of a few refined designs.
_WORK = 3e9

#: A degree is begun only if the budget has this many programs left for it. Fewer seldom gain anything.
_WORTHWHILE = 3

#: The most programs for one degree. A bracket of a decade closes in five, and the rest are for added points.
_PROGRAMS = 12

#: A program starts with about this many rows where it can, which take a few hundredths of a second.
_CHEAP_ROWS = 200

#: The last degree is finished when its bracket is this narrow, and an earlier one when it is this wide.
_NARROW, _WIDE = 1.08, 2.0

#: The factor from the proven rate to the next try. It starts small at each degree, and is squared on success.
_FIRST_LEAP, _LONGEST_LEAP = 1.6, 8.0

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
    failure : str
        The solver's last error, if it had one.
    cut_short : bool
        Whether the budget ended the search.
    """

    def __init__(self, mesh: Mesh, budget: float, report: Callable[[str], object]) -> None:
        self.mesh, self._left, self._report = mesh, budget * _WORK, report
        self.proof: tuple[float, Lyapunov | None] = 0.0, None
        self.programs, self.failure, self.cut_short = 0, "", False
        self._watched = np.sort(mesh.lattice(_WATCHED[mesh.k]))

    @property
    def proven(self) -> float:
        """The rate of the proof."""
        return self.proof[0]

    def try_any_rate(self) -> None:
        """Look for one constant matrix, which proves every rate."""
        active = self._first_active(0)
        for _ in range(_PROGRAMS):
            candidate, feasible = self._propose(0, 0.0, active)
            if candidate is None or self._keep(candidate, candidate.fastest(self._watched)) or not feasible:
                return
            before, active = active, self._grown(active, candidate, 0.0)
            if len(active) == len(before):
                return

    def raise_rate(self, ceiling: float) -> None:
        """Prove as high a rate as the budget allows. No proof can reach `ceiling`."""
        loop, degrees = self.mesh.loop, _DEGREES[self.mesh.k]
        # A modest aim: well below the ceiling, or crossing the range in two of the slowest time constants.
        decay = -growth_rates(self.mesh.generators[self._watched], loop.dt).max()
        aim = min(ceiling, loop.any_rate) / _LONGEST_LEAP
        aim = aim if ceiling < math.inf else min(aim, float(decay / loop.pace.max()))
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
        any_rate, active = self.mesh.loop.any_rate, self._first_active(degree)
        upper, leap = min(ceiling, any_rate * _WIDE**2), _FIRST_LEAP
        for count in range(_PROGRAMS):
            before = self.proven
            if self._goes_on(following, aim) and upper <= max(aim, before * (_WIDE if count else 1)):
                return
            if upper <= before * _NARROW:
                return
            if count >= _WORTHWHILE * (1 if before else 2) and self._left <= 0:
                self.cut_short = True
                return
            rate = max(
                min(math.sqrt(before * upper), leap * before) if before else 0, min(aim, upper / _LONGEST_LEAP)
            )
            rate = min(rate, any_rate)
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
        return _WORTHWHILE * self._work(following, self._first_active(following)) <= self._left

    def _follow_frozen(self, degree: int) -> None:
        """Without a program: a polynomial through the frozen loops' own matrices proves some slow rate."""
        mesh, samples = self.mesh, self._watched
        solutions = frozen_solutions(mesh.generators[samples], mesh.loop.dt)
        for each in (degree, 2 * degree):
            fit = np.linalg.pinv(polynomials(mesh.places[samples], each))
            function = Lyapunov(mesh, each, np.tensordot(fit, solutions, 1))
            if self._keep(function, function.fastest(samples)):
                return

    def _work(self, degree: int, active: Index) -> float:
        return work(self.mesh.loop.n_states, self.mesh.k, degree, len(active))

    def _propose(self, degree: int, rate: float, active: Index) -> tuple[Lyapunov | None, bool]:
        """A function unless the solver fails, and whether it satisfies the `active` inequalities."""
        self._report(f"Lyapunov matrix of degree {degree}")
        self.programs += 1
        self._left -= self._work(degree, active)
        try:
            return propose(self.mesh, degree, rate, active, self._scales(active[:, 0]))
        except (SolverError, np.linalg.LinAlgError) as error:
            self.failure = str(error)
            return None, False

    def _scales(self, samples: Index) -> Real:
        """Margins are measured against the decrease of the best function, or else of each frozen loop's own."""
        if self.proof[1] is not None:
            return normalizers(self.proof[1].decrease(samples))
        generators, dt = self.mesh.generators[samples], self.mesh.loop.dt
        return normalizers(decrease(generators, frozen_solutions(generators, dt), dt))

    def _first_active(self, degree: int) -> Index:
        """The extreme moves at Chebyshev points: enough to fix the polynomial, and more if they are cheap."""
        mesh, n = self.mesh, self.mesh.loop.n_states
        extremes = extreme_moves(mesh, degree)
        affordable = (_CHEAP_ROWS / (len(extremes) * n * (n + 1) / 2)) ** (1 / mesh.k)
        count = max(degree + (2 if mesh.k == 1 else 1), 2, min(int(affordable), 3 * degree + 3))
        wanted = np.array(list(itertools.product(chebyshev.chebpts2(count), repeat=mesh.k)))
        distances = np.abs(wanted[:, None] - mesh.places[self._watched]).sum(axis=2)
        return np.array(list(itertools.product(np.unique(self._watched[distances.argmin(axis=1)]), extremes)))

    def _grown(self, active: Index, candidate: Lyapunov, rate: float) -> Index:
        """`active` with the inequalities that `candidate` violates most, no two of them close together."""
        samples = self._watched
        lowest = np.linalg.eigvalsh(candidate.inequalities(samples, rate, self._scales(samples)))[..., 0]
        worst, depth, places = lowest.argmin(axis=1), lowest.min(axis=1), self.mesh.places[samples]
        own = lowest[np.searchsorted(samples, active[:, 0]), active[:, 1]].min()
        added = []
        while depth.min() < min(0, 2 * own):
            i = depth.argmin()
            added.append((samples[i], worst[i]))
            depth[np.abs(places - places[i]).max(axis=1) <= 2 / (candidate.degree + 2)] = np.inf
        return np.unique(np.array([*active, *added]), axis=0)

    def _best_blend(self, proposal: Lyapunov) -> tuple[Lyapunov, float]:
        """The function between the best one and `proposal` that holds to the highest rate, and that rate."""
        best, function, rate = self.proof[1], proposal, proposal.fastest(self._watched)
        if best is None or rate == math.inf:
            return function, rate
        for share in _SHARES:
            blend = best.blend(proposal, share)
            if (reached := blend.fastest(self._watched)) < rate:
                break
            function, rate = blend, reached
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
            self._watched = np.union1d(self._watched, doubts[:1])
            rate = min(function.fastest(self._watched), self.mesh.loop.any_rate)
            if rate == math.inf:  # A constant matrix gains nothing from a lower claim.
                break
        return False
