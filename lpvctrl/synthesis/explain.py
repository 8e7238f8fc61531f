"""Saying what limits a design, and what to try next."""

from collections.abc import Sequence

import numpy as np

from lpvctrl._checks import name_points
from lpvctrl.controller.scheduling import ConstantScheduling
from lpvctrl.errors import InfeasibleError
from lpvctrl.synthesis.conditions import Kind
from lpvctrl.synthesis.design import Design
from lpvctrl.synthesis.families import BETWEEN, STABLE_CONTROLLER, UNCERTAINTY
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.working_set import Spot


def describe(spots: Sequence[Spot]) -> str:
    """Each label among `spots` with its range of frequencies and its operating points."""
    parts = []
    for label in dict.fromkeys(spot.label for spot in spots):
        own = [spot for spot in spots if spot.label == label]
        low, high = (f"{extreme(spot.omega for spot in own):.3g}" for extreme in (min, max))
        points = name_points(np.unique([spot.point for spot in own], axis=0))
        parts.append(f"{label} at {low if low == high else f'{low} to {high}'} rad/s ({points})")
    return ", and ".join(parts)


def _off_band(spots: Sequence[Spot], problem: FourBlockProblem) -> bool:
    low, high = problem.plant.omega[[0, -1]]
    return any(not low / 2 <= spot.omega <= high * 1.05 for spot in spots)


def unstabilizable(spots: Sequence[Spot], problem: FourBlockProblem) -> InfeasibleError:
    """The error for a problem in which no controller meets the stability condition."""
    remedies = ["Raise the order or move the basis poles", "pass a stabilising controller as initial="]
    if len(problem.plant.points) > 1:
        remedies.append("use richer scheduling")
    if any(spot.label == STABLE_CONTROLLER for spot in spots):
        remedies.append("drop stable=True, since some plants need an unstable controller")
    if problem.confidence:
        remedies.append("lower the confidence or the noise")
    if _off_band(spots, problem):
        remedies.append("measure a wider band, since the conflict reaches outside it")
    where = f" The conflict lies in {describe(spots)}." if spots else ""
    return InfeasibleError(
        f"No controller of this structure meets the stability condition Re{{D}} > 0.{where} "
        f"{'; '.join(remedies)}; or check that the factors are stable and coprime, and that no integrator "
        "meets a zero of the plant."
    )


def conflicting_limits(closest: Design, excess: float, refined: bool) -> InfeasibleError:
    """The error for the limits that even the `closest` design breaks; all can hold if `excess` times wider."""
    spots = [spot for spot in closest.binding if spot.kind is Kind.OBJECTIVE]
    channels = closest.certificate.analysis.channels
    labels = [label for label, c in channels.items() if c.bound and label not in closest.guards.ignored]
    named = " and ".join(f"{label} (bound {channels[label].bound:g})" for label in labels)
    return InfeasibleError(
        f"The hard limit{'s' * (len(labels) > 1)} on {named} cannot be met by any controller found"
        + (f": the conflict lies in {describe(spots)}" if spots else "")
        + f". Multiply every bound by {excess * 1.002:.4g}. If the plant allows these limits at all, "
        + ("" if refined else "use Synthesizer(refine=True), which is less conservative, ")
        + "start from a good controller with initial=, or raise the order."
    )


def advice(design: Design, problem: FourBlockProblem, refined: bool) -> tuple[str, ...]:
    """What to try next, the most promising first."""
    analysis, tips = design.certificate.analysis, []
    if design.certificate.findings:
        tips.append("Settle the findings before this controller goes on a machine.")
    dt, top = problem.plant.dt, problem.plant.omega[-1]
    if 0.45 < top * dt <= 0.5 + 1e-9:
        tips.append(f"The band ends at {top:.4g} rad/s, which is Nyquist in Hz. Check that omega is not in Hz.")
    if not refined:
        tips.append("Synthesizer(refine=True) removes most of the conservatism of the convex design.")
    limits = [spot for spot in design.binding if spot.kind is Kind.LIMIT]
    if limits:
        tips.append(f"A hard limit binds: {describe(limits)}. Relaxing it may lower γ.")
    thin = [spot for spot in design.binding if spot.label in (UNCERTAINTY, BETWEEN)]
    if design.price > 1.05:
        tips.append(
            f"Guarding the gaps in the data raised the convex γ by {design.price - 1:.0%}. A wider band or more "
            f"lines or points may win that back. What binds: {describe(thin or design.binding)}."
        )
    elif thin:
        tips.append(f"The design gives way to {describe(thin)}. More data there may lower γ.")
    if analysis.gamma > 1:
        tips.append(f"γ is above 1, so the weights ask for more than this design gives: relax {analysis.limit}.")
    elif not design.guards.limits_only and not design.certificate.findings:
        tips.append("γ is below 1, so every weight is met: there is room to ask for more, such as bandwidth.")
    fixed = isinstance(problem.param.scheduling, ConstantScheduling)
    if fixed and len(np.unique(analysis.points, axis=0)) > 1:
        tips.append("The controller is fixed while the plant moves: try AffineScheduling().")
    if design.certificate.between is not None:
        tips.append(
            "Between the operating points γ is not guaranteed, and can be far higher: leave_one_out shows it."
        )
    if refined:
        tips.append("Refinement is local. From a lower-order design or a hand-tuned initial= it may end lower.")
    tips.append("A higher order may lower γ; sweep compares several.")
    return tuple(tips)
