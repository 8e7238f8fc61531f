"""The search for the Lyapunov function that proves the least γ at a rate. It only proposes; `check.py` judges."""

import logging
import math
from dataclasses import replace
from typing import final

import numpy as np

from lpvctrl.common.checks import Index, Real
from lpvctrl.rate import interior, program
from lpvctrl.rate.check import objections
from lpvctrl.rate.loop import parts
from lpvctrl.rate.lyapunov import Lyapunov
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.watch import DEGREES, Watch

_log = logging.getLogger("lpvctrl")

#: The `interior.work` that all iterations together may take at a budget of 1: some ten seconds.
WORK = 3e11

#: A program ends when γ is known to this share, and the search when the bracket is twice as wide.
_ACCURACY = 0.005

#: The most programs for one degree.
_PROGRAMS = 5

#: The remainders of the check need room. γ is claimed this many times higher than the watched samples need, and
#: the function is moved by these shares towards one that lies well inside the inequalities.
_ROOM = 1.002
_SHARES = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)

#: A program that needs this many times the γ that was found is taken to have no solution.
_HOPELESS = 1e4

#: The first guess of a slack, in units of its natural size. Too large costs a step, and too small many.
_START = 100.0


@final
class GainProver:
    """Holds the best proof so far, and improves it. `found` is a gain that the loop is known to have at `rate`.

    Attributes
    ----------
    proof : Lyapunov or None
        A function that has passed the check, with its `gain`.
    hoped : float
        The least γ that a program reached on its own few samples.
    cut_short : bool
        Whether the budget ended the search.
    """

    def __init__(self, mesh: Mesh, rate: float, found: float, work: float) -> None:
        self.mesh = mesh
        self.proof: Lyapunov | None = None
        self.hoped = math.inf
        self._left = work
        self.cut_short = False
        self._rate = min(rate, mesh.loop.any_rate)
        self._found = found
        self._watch = Watch(mesh)

    @property
    def proven(self) -> float:
        """The γ of the proof."""
        return math.inf if self.proof is None else self.proof.gain

    def run(self) -> None:
        """Raise the degree until the bracket is narrow or the budget spent. An infinite rate needs degree 0.

        The check costs more than a small program, so a degree waits for it until no higher one does better.
        """
        narrow = (1 + 2 * _ACCURACY) * self._found
        waiting: list[tuple[Index, list[Lyapunov]]] = []
        degrees = (0, *DEGREES[self.mesh.k]) if self._rate < math.inf else (0,)
        for degree in degrees:
            active = self._watch.spread(degree)
            before = waiting[-1][1][-1].gain if waiting else math.inf
            if functions := self._propose(degree, active, programs=2):
                waiting.append((active, functions))
                if functions[-1].gain <= narrow:
                    self._finish(*waiting.pop())
            # Terms of the first degrees may be useless by symmetry. After that, no gain means no more to gain.
            has_levelled = degree > 2 and functions and before <= (1 + _ACCURACY) * functions[-1].gain
            if self.proven <= narrow * _ROOM or self.cut_short or has_levelled:
                break
        for active, functions in sorted(waiting, key=lambda each: each[1][-1].gain):
            self._finish(active, functions)

    def _finish(self, active: Index, functions: list[Lyapunov]) -> None:
        """Add the inequalities that a program's `functions` violate, solve it again, and put them to the check."""
        for left in reversed(range(_PROGRAMS)):
            best = functions[-1]
            if best.gain * (1 + _ACCURACY) >= self.proven:
                return
            is_checked = len(self._grown(active, best)) == len(active)
            if is_checked:
                self._keep(functions)
            grown = self._grown(active, best)
            better = self._propose(best.degree, grown) if left and len(grown) > len(active) else []
            if not better:
                break
            active = grown
            functions = better
        if not is_checked:
            self._keep(functions)
        self.hoped = min(self.hoped, functions[-1].gain)

    def _grown(self, active: Index, function: Lyapunov) -> Index:
        """`active` with the inequalities that keep `function` from proving nearly its γ."""
        aim = replace(function, gain=function.gain * (1 + 2 * _ACCURACY))
        return self._watch.grown(active, aim, self._rate, self._scales(self._watch.samples))

    def _propose(self, degree: int, active: Index, programs: int = 1) -> list[Lyapunov]:
        """Functions that satisfy the `active` inequalities, each with a lower γ and less room than the last.

        There are none unless the budget has room for so many `programs` of this size.
        """
        mesh = self.mesh
        work = program.work(mesh, degree, active)
        if programs * interior.USUAL * work > self._left:
            self.cut_short = True
            return []
        inequalities = program.inequalities(mesh, degree, self._rate, active).scaled(self._scales(active[:, 0]))
        functions: list[Lyapunov] = []
        for iterate in interior.descend(inequalities, _START):
            self._left -= work
            if iterate.feasible and iterate.value > 0:
                # Of those that are still far from the least γ, only the last is of use.
                if not iterate.gap < iterate.value:
                    functions.clear()
                functions.append(Lyapunov(mesh, degree, iterate.matrices, math.sqrt(iterate.value)))
            is_known = iterate.feasible and iterate.gap <= 2 * _ACCURACY * iterate.value
            if is_known or iterate.value > (_HOPELESS * self._found) ** 2:
                break
        reached = functions[-1].gain if functions else math.inf
        _log.debug("degree %d, %d inequalities: γ = %.5g", degree, len(active), reached)
        return functions

    def _scales(self, samples: Index) -> Real:
        """In balanced states P is about γ·I, so Q is about γ·|Δ| on the states and γ² on the inputs."""
        n = self.mesh.n_states
        _, values, directions = np.linalg.svd(self.mesh.generators[samples])
        scales = np.tile(np.eye(self.mesh.systems.shape[2]) / self._found, (len(samples), 1, 1))
        scales[:, :n, :n] = directions.mT / np.sqrt(self._found * values[:, None])
        return scales

    def _with_least_gain(self, function: Lyapunov) -> Lyapunov:
        """The function with the least γ that it proves at the watched samples, which may be infinite."""
        n = self.mesh.n_states
        samples = self._watch.samples
        values = function.inequalities(samples, self._rate, self._scales(samples))
        states, across, _, inputs = parts(values, n)
        try:
            taken = np.linalg.solve(np.linalg.cholesky(states), across)
        except np.linalg.LinAlgError:
            return replace(function, gain=math.inf)
        spare = np.linalg.eigvalsh(inputs - taken.mT @ taken).min() * self._found**2
        return replace(function, gain=math.sqrt(max(function.gain**2 - spare, self._found**2)))

    def _keep(self, functions: list[Lyapunov]) -> None:
        """Put the last of a program's `functions` to the check, and then blends with the first, which has room."""
        roomy = functions[0]
        tight = functions[-1]
        for share in _SHARES:
            blend = tight.blend(roomy, share)
            function = self._with_least_gain(blend)
            claimed = replace(function, gain=max(_ROOM * function.gain, blend.gain))
            if claimed.gain >= self.proven:
                continue
            doubts = objections(claimed, self._rate)
            _log.debug("γ = %.5g: %d objections, %d samples", claimed.gain, len(doubts), len(self.mesh.places))
            if not len(doubts):
                self.proof = claimed
                return
            self._watch.add(doubts[0])
