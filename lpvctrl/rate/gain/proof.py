"""The search for the Lyapunov function that proves the least γ at a rate. It only proposes; `check.py` judges."""

import logging
import math
from dataclasses import replace
from typing import final

import numpy as np

from lpvctrl.common.checks import Index, Real
from lpvctrl.rate import interior
from lpvctrl.rate.check import objections
from lpvctrl.rate.loop import parts
from lpvctrl.rate.lyapunov import Lyapunov, exponents
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.program import inequalities
from lpvctrl.rate.watch import DEGREES, Watch

_log = logging.getLogger("lpvctrl")

#: The `interior.work` that all iterations together may take at a budget of 1: some ten seconds.
WORK = 3e11

#: A program is begun only if the budget has this many iterations left for it.
_USUAL = 20

#: A program ends when γ is known to this share, and the search when the bracket is twice as wide.
_ACCURACY = 0.005

#: The most programs for one degree. Each has the inequalities that the one before violated.
_PROGRAMS = 4

#: The factors on a function's own γ that are put to the check in turn. The remainders need some room.
_CLAIMS = (1.002, 1.01, 1.05, 1.5)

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
    left : float
        The work that is left of the budget.
    cut_short : bool
        Whether the budget ended the search.
    """

    def __init__(self, mesh: Mesh, rate: float, found: float, work: float) -> None:
        self.mesh = mesh
        self.proof: Lyapunov | None = None
        self.left = work
        self.cut_short = False
        self._rate = min(rate, mesh.loop.any_rate)
        self._found = found
        self._watch = Watch(mesh)

    @property
    def proven(self) -> float:
        """The γ of the proof."""
        return math.inf if self.proof is None else self.proof.gain

    def run(self) -> None:
        """Raise the degree until the bracket is narrow or the budget spent. Only a constant takes jumps of p."""
        for degree in (0, *DEGREES[self.mesh.k]) if self._rate < math.inf else (0,):
            if self.proven <= (1 + 2 * _ACCURACY) * self._found or self.cut_short:
                return
            self._try(degree)

    def _try(self, degree: int) -> None:
        active = self._watch.spread(degree, 2 * degree + 5 if self.mesh.k == 1 else degree + 2)
        for _ in range(_PROGRAMS):
            candidates = self._propose(degree, active)
            if not candidates or candidates[-1].gain * (1 + _ACCURACY) >= self.proven:
                return
            self._keep(min(map(self._with_least_gain, candidates), key=lambda function: function.gain))
            aim = replace(candidates[-1], gain=candidates[-1].gain * (1 + 2 * _ACCURACY))
            grown = self._watch.grown(active, aim, self._rate, self._scales(self._watch.samples))
            if self.proven <= aim.gain or len(grown) == len(active):
                return
            active = grown

    def _propose(self, degree: int, active: Index) -> list[Lyapunov]:
        """Functions that satisfy the `active` inequalities, each with a lower γ and less room than the last."""
        mesh = self.mesh
        size = mesh.systems.shape[2]
        work = interior.work(mesh.n_states, size, len(exponents(mesh.k, degree)), len(active))
        if _USUAL * work > self.left:
            self.cut_short = True
            return []
        program = inequalities(mesh, degree, self._rate, active).scaled(self._scales(active[:, 0]))
        functions = []
        for iterate in interior.descend(program, _START):
            self.left -= work
            if iterate.feasible and iterate.gap < iterate.value:
                functions.append(Lyapunov(mesh, degree, iterate.matrices, math.sqrt(iterate.value)))
            is_known = iterate.feasible and iterate.gap <= 2 * _ACCURACY * iterate.value
            if is_known or iterate.value > (_HOPELESS * self._found) ** 2:
                break
        _log.debug(
            "degree %d, %d inequalities: γ = %.5g",
            degree,
            len(active),
            functions[-1].gain if functions else math.inf,
        )
        return functions

    def _scales(self, samples: Index) -> Real:
        """In balanced states P is about γ·I, so Q is about γ·|Δ| on the states and γ² on the inputs."""
        a, b, _, _ = parts(self.mesh.systems[samples], self.mesh.n_states)
        _, values, directions = np.linalg.svd(a)
        scales = np.tile(np.eye(self.mesh.systems.shape[2]) / self._found, (len(samples), 1, 1))
        scales[:, : len(a[0]), : len(a[0])] = directions.mT / np.sqrt(self._found * values[:, None])
        return scales

    def _with_least_gain(self, function: Lyapunov) -> Lyapunov:
        """The function with the least γ that it proves at the watched samples, which may be infinite."""
        n, samples = self.mesh.n_states, self._watch.samples
        values = function.inequalities(samples, self._rate, self._scales(samples))
        states, across, _, inputs = parts(values, n)
        try:
            taken = np.linalg.solve(np.linalg.cholesky(states), across)
        except np.linalg.LinAlgError:
            return replace(function, gain=math.inf)
        spare = np.linalg.eigvalsh(inputs - taken.mT @ taken).min() * self._found**2
        return replace(function, gain=math.sqrt(max(function.gain**2 - spare, self._found**2)))

    def _keep(self, function: Lyapunov) -> None:
        """Take `function` if the check accepts it at nearly its γ, and that is better than what is known."""
        for claim in _CLAIMS:
            claimed = replace(function, gain=claim * function.gain)
            if claimed.gain >= self.proven:
                return
            doubts = objections(claimed, self._rate)
            _log.debug(
                "γ = %.5g: %d objections among %d samples", claimed.gain, len(doubts), len(self.mesh.places)
            )
            if not len(doubts):
                self.proof = claimed
                return
            self._watch.add(doubts[0])
            function = self._with_least_gain(function)
