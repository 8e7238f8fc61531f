"""What is known about γ while the operating point moves."""

import math
from dataclasses import dataclass
from typing import final

from lpvctrl.analysis.words.report import Block, Bullets, Reported
from lpvctrl.common.checks import Real, coordinates
from lpvctrl.rate.gain.witness import GainWitness
from lpvctrl.rate.statements import rounded
from lpvctrl.rate.witness import Witness


@final
@dataclass(frozen=True)
class Bracket:
    """The gain in energy of one channel, as `GammaAtRate.channels` holds it.

    Attributes
    ----------
    frozen, found, proven, witness
        As in `GammaAtRate`.
    """

    frozen: float
    found: float
    proven: float
    witness: GainWitness | Witness | None


@final
@dataclass(frozen=True, eq=False, repr=False)
class GammaAtRate(Reported):
    """A bracket round γ under every motion of p up to a rate. It comes from `gamma_at_rate`.

    Attributes
    ----------
    proven : float
        No such motion and no signal gives a larger gain in energy, from rest. Infinite if nothing is proven.
    found : float
        The largest gain that was found. Infinite if the loop is not stable.
    witness : GainWitness, Witness or None
        The motion and the signal with that gain, or a motion under which the loop diverges. None only if a frozen
        loop has a pole on the stability boundary.
    frozen : float
        The largest γ with p held, on the same model.
    rate : float
    p_range : ndarray, shape (n_p, 2)
    channels : dict of str to Bracket
        The same for each channel that is covered, limits too. γ is the largest among those without a bound.
    verdict : str
        The bracket in words.
    source : str
        Whose model the result rests on.
    findings, assumptions : tuple of str
        What needs attention, and what is taken for granted.
    """

    proven: float
    found: float
    witness: GainWitness | Witness | None
    frozen: float
    rate: float
    p_range: Real
    channels: dict[str, Bracket]
    source: str
    findings: tuple[str, ...]
    assumptions: tuple[str, ...]
    _titles: dict[str, str]

    @property
    def verdict(self) -> str:
        if isinstance(self.witness, Witness):
            return "the loop can diverge" if self.witness.rate else "the loop is unstable when frozen"
        if self.found == math.inf:
            return "γ is infinite even with p held"
        below = f"γ is at least {rounded(self.found, math.floor)}"
        if self.proven == math.inf:
            return f"{below}, and no bound from above is proven"
        return f"{below} and proven at most {rounded(self.proven, math.ceil)}"

    @property
    def headline(self) -> str:
        """Internal: the first line of the report."""
        span = " to ".join(coordinates(end) for end in self.p_range.T)
        speed = "at any rate" if self.rate == math.inf else f"at rates up to {self.rate:.4g}/s"
        return f"On {self.source}, for p from {span} {speed}: {self.verdict}."

    def _blocks(self) -> list[Block]:
        rows = [["channel", "frozen", "found", "proven"]]
        for label, own in self.channels.items():
            proven = rounded(own.proven, math.ceil) if own.proven < math.inf else "none"
            frozen, found = (rounded(gain, math.floor) for gain in (own.frozen, own.found))
            rows.append([self._titles[label], frozen, found, proven])
        shown = [f"With p {self.witness}. That is .witness; .witness.simulate() runs it."] if self.witness else []
        return [
            self.headline,
            rows,
            *shown,
            Bullets("Findings", self.findings),
            Bullets("Assumptions", self.assumptions),
        ]
