"""What is known about how fast the operating point may move."""

import math
from dataclasses import dataclass
from typing import final

from numpy.typing import ArrayLike

from lpvctrl.analysis.words.report import Block, Bullets, Reported
from lpvctrl.common.checks import Real, coordinates, format_point, one_point
from lpvctrl.errors import DataError
from lpvctrl.rate.lyapunov import Lyapunov
from lpvctrl.rate.statements import rounded
from lpvctrl.rate.witness import Witness
from lpvctrl.text import printable


@final
@dataclass(frozen=True, eq=False, repr=False)
class RateVerification(Reported):
    """A bracket round the fastest rate of p at which a loop is stable. It comes from `verify_rate`.

    Attributes
    ----------
    proven : float
        The loop is stable while p moves no faster, in its units a second. Infinite for any rate; 0 if nothing
        is proven, which does not mean that the loop is unstable.
    unstable : float
        The slowest rate at which a motion was found that destabilises the loop. Infinite if none was found,
        which does not mean that there is none; 0 if a frozen loop is unstable.
    witness : Witness or None
        That motion.
    frozen_stable : bool
        Whether the loop is stable with p held, at every point that was sampled.
    p_range : ndarray, shape (n_p, 2)
    n_states : int
        The states of plant and controller together.
    verdict : str
        Both rates in words.
    source : str
        Whose model the result rests on.
    findings, assumptions : tuple of str
        What needs attention, and what is taken for granted.
    """

    proven: float
    witness: Witness | None
    frozen_stable: bool
    p_range: Real
    n_states: int
    source: str
    findings: tuple[str, ...]
    assumptions: tuple[str, ...]
    _function: Lyapunov | None

    @property
    def unstable(self) -> float:
        return math.inf if self.witness is None else self.witness.rate

    def lyapunov(self, p: ArrayLike) -> Real:
        """The proof's matrix P at the operating point `p`, for the plant's states and then the controller's."""
        if self._function is None:
            raise DataError("No rate is proven, so there is no Lyapunov matrix. Print the result for the reason.")
        point = one_point(p)
        if len(point) != len(self.p_range):
            raise DataError(f"The loop has {len(self.p_range)} scheduling variable(s); got {format_point(point)}.")
        return self._function.in_own_states(point)

    def _blocks(self) -> list[Block]:
        span = " to ".join(coordinates(end) for end in self.p_range.T)
        return [
            f"On {self.source}, for p from {span}: {self.verdict}.",
            *self._evidence(),
            Bullets("Findings", self.findings),
            Bullets("Assumptions", self.assumptions),
        ]

    @property
    def verdict(self) -> str:
        if not self.frozen_stable:
            return f"the loop is {'not stable' if self.unstable else 'unstable'} when frozen"
        if self.proven == math.inf:
            return "proven stable at any rate"
        below = (
            f"proven stable up to a rate of {rounded(self.proven, math.floor)}/s"
            if self.proven
            else "no rate is proven"
        )
        above = f"unstable at {self.unstable:.4g}/s" if self.witness else "no destabilising motion was found"
        return f"{below}; {above}"

    def _evidence(self) -> list[str]:
        sentences = []
        if self._function is not None:
            degree = self._function.degree
            kind = f"a Lyapunov matrix of degree {degree} in p" if degree else "one constant Lyapunov matrix"
            sentences.append(f"The proof is {kind}, for the loop's {self.n_states} state(s).")
        if self.witness is not None:
            sentences.append(f"With p {self.witness}. That motion is .witness; .witness.simulate() runs it.")
        if self.frozen_stable and self.proven < math.inf:
            between = "Between the two rates" if self.witness and self.proven else "Beyond that"
            sentences.append(f"{between} nothing is known: not proven is not the same as unstable.")
        return [" ".join(sentences)] if sentences else []


@final
@dataclass(frozen=True)
class RateProgress:
    """The state of `verify_rate`, as a `progress` function receives it.

    Attributes
    ----------
    stage : str
        What is being done next.
    programs : int
        The number of semidefinite programs solved so far.
    proven, unstable : float
        The bracket so far.
    """

    stage: str
    programs: int
    proven: float
    unstable: float

    def __str__(self) -> str:
        return printable(f"{self.stage}: proven {rounded(self.proven, math.floor)}, unstable {self.unstable:.4g}")


@final
class RateInterrupted(KeyboardInterrupt):
    """Ctrl-C during `verify_rate`. `result` is the bracket so far, or None while the model was being sampled."""

    def __init__(self, result: RateVerification | None) -> None:
        kept = "" if result is None else "; what is known is its .result (at a prompt, sys.last_value.result)"
        super().__init__(f"The search for a rate was interrupted{kept}.")
        self.result = result
