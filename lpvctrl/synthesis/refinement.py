"""Iterating on the multiplier: with α = 1/D of the last design (Theorem 3), that design stays feasible."""

from collections.abc import Iterator
from dataclasses import replace

from lpvctrl.errors import SolverError
from lpvctrl.synthesis.design import Design, Designer
from lpvctrl.synthesis.search import Conflict

#: The most rounds of refinement.
MAX_ROUNDS = 40

#: A round that gains less than this many times the tolerance is the last.
_SMALL_GAIN = 2.0


def refine(designer: Designer, design: Design) -> Iterator[Design]:
    """Yield ever better designs, none less trustworthy than the one before.

    A round that gains a certificate is taken whatever its γ. Early rounds are solved loosely, since the next
    round changes the problem anyway. The last yield may repeat the controller, with a tighter lower bound.
    """
    if design.certificate.loop.unstable_poles.any():  # 1/D is no multiplier then
        return
    tol = max(designer.tol, 0.03)
    for number in range(1, MAX_ROUNDS + 1):
        designer.stage = f"refinement round {number}"
        tol = designer.tol if number == MAX_ROUNDS else tol
        # Round the last design the robust guards cost next to nothing, so they are always on.
        guards = replace(design.guards, off_lines=True, robust=True, sign=1.0)
        anchor, start = designer.round(design)
        try:
            found = designer.solve(guards, anchor, start, tol=tol)
        except (Conflict, SolverError):
            return
        better = found
        for _ in range(3):  # the conditions are convex, so a shorter step meets them too
            if better.trust >= design.trust:
                break
            shorter = designer.judge((start + designer.unknowns.of(better.controller)) / 2, guards)
            better = replace(shorter, lower=found.lower)
        gain = 1 - better.cost / design.cost if better.trust >= design.trust and design.cost > 0 else 0.0
        last = gain < _SMALL_GAIN * designer.tol and (tol <= designer.tol or found.trust < design.trust)
        if better.trust > design.trust and gain <= 0:
            gain, last = 1.0, False
        if gain > 0:
            design = replace(better, price=design.price)
            yield design
        elif last and found.converged and found.trust >= design.trust:
            yield replace(design, level=found.level, lower=found.lower, converged=True)
        if last:
            return
        tol = max(designer.tol, min(tol, gain / 4))
