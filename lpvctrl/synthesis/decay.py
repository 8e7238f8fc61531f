"""Keeping closed-loop poles away from the stability boundary, as far as that is nearly free.

A factor common to N_K and D_K changes no closed-loop block, so γ alone would let it drift anywhere.
"""

import math
from dataclasses import replace

import numpy as np

from lpvctrl.analysis.certificate import Certificate
from lpvctrl.analysis.loop import Loop
from lpvctrl.common.lti import s_plane
from lpvctrl.synthesis.design import Design, Designer, Start
from lpvctrl.synthesis.newton.continuation import crossover

#: The decay rate sought for closed-loop poles, as a share of the loop's bandwidth.
_DECAY = 0.02
#: The share of γ that this may cost.
_COST = 0.01
#: While it costs more, the next of these shares of the rate is sought.
_SHARES = 0.25 ** np.arange(7)


def with_decay(designer: Designer, design: Design, start: Start) -> Design:
    """`design`, which was found from `start`, or one nearly as good with faster poles."""
    limit = (design.level if math.isfinite(design.level) else design.cost) * (1 + _COST)
    for decay in _target(design) * _SHARES:
        goal = replace(design.goal, decay=float(decay))
        if _decays(design.certificate, decay):
            return replace(design, goal=goal)
        moved = designer.attempt(goal, start, design.certificate.grids, give_up=limit)
        if moved is not None and moved.level <= limit and _no_less_safe(moved, design):
            return moved
    return design


def _no_less_safe(new: Design, old: Design) -> bool:
    return new.merits >= old.merits and new.certificate.certified >= old.certificate.certified


def _target(design: Design) -> float:
    loop, param = design.certificate.loop, design.controller.param
    bandwidth = min(
        crossover(loop.omega, row) or float(loop.omega[np.abs(row - 1).argmax()]) for row in loop.sensitivity
    )
    slowest = -float(s_plane(param.structure.poles, param.dt).real.max(initial=-math.inf))
    if param.integrators and not param.dt:
        slowest = min(slowest, param.structure.corner)
    return float(min(_DECAY * bandwidth, slowest / 2))


def _decays(certificate: Certificate, decay: float) -> bool:
    """Whether the loops stay stable with the controller evaluated at s = jω − `decay`."""
    loops = [loop for loop in (certificate.loop, certificate.between) if loop is not None]
    return not any(Loop(loop.samples, loop.feedback, decay).unstable_poles.any() for loop in loops)
