"""Saying what limits a design, and what to try next."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lpvctrl.analysis.words.remarks import lacks_margin
from lpvctrl.analysis.words.specification import has_pass_mark
from lpvctrl.common.checks import SAME, name_points
from lpvctrl.controller.scheduling import ConstantScheduling
from lpvctrl.data.generalized import GeneralizedPlant
from lpvctrl.errors import InfeasibleError
from lpvctrl.specs.channels import titled
from lpvctrl.synthesis.constraints import BETWEEN, STABLE_CONTROLLER, UNCERTAINTY, Binding, Kind
from lpvctrl.synthesis.design import Design
from lpvctrl.synthesis.measurement import Measurement
from lpvctrl.synthesis.problem import FourBlockProblem

#: A figure this many times another is worth a word.
_NOTABLE = 1.05

UNUSED_INITIAL = (
    "The initial controller was not used: no copy of it in this structure stabilises the plant. Give the "
    "structure that controller's order, integrators and scheduling."
)


def better_initial(gamma: float) -> str:
    """The advice if the user's own controller, with this γ, is better than the design."""
    return (
        f"The initial controller reaches γ = {gamma:.4g} at the measured points, which this design does not. "
        "If this structure cannot hold it, use one that does. If it can, the certificate or the plants between "
        "the points cost the difference."
    )


def describe(sites: Sequence[Binding], titles: dict[str, str]) -> str:
    """Each constraint among `sites` with its frequencies and its operating points. Channels go by `titles`."""
    parts = []
    for label in dict.fromkeys(site.label for site in sites):
        own = [site for site in sites if site.label == label]
        low = f"{min(site.omega for site in own):.3g}"
        high = f"{max(site.omega for site in own):.3g}"
        band = low if low == high else f"{low} to {high}"
        points = name_points(np.unique([site.point for site in own], axis=0))
        parts.append(f"{titles.get(label, label)} at {band} rad/s ({points})")
    return ", and ".join(parts)


def _off_band(sites: Sequence[Binding], problem: FourBlockProblem) -> bool:
    low, high = problem.plant.omega[[0, -1]]
    return any(not low / 2 <= site.omega <= high * 1.05 for site in sites)


def unstabilizable(sites: Sequence[Binding], problem: FourBlockProblem, has_initial: bool) -> InfeasibleError:
    """The error for a problem in which no controller meets the stability condition."""
    remedies = ["Raise the order or move the basis poles", "pass a stabilising controller as initial="]
    if problem.param.network is not None:
        remedies[0] = "Add an element such as a Lead, widen the bounds or hold fewer parameters"
    if has_initial:
        remedies[1] = (
            "choose a structure that holds the initial controller, of which no copy in this one is stable"
        )
    if len(problem.plant.points) > 1:
        remedies.append("use richer scheduling")
    if any(site.label == STABLE_CONTROLLER for site in sites):
        remedies.append("drop stable=True, since some plants need an unstable controller")
    if isinstance(problem.plant, GeneralizedPlant):
        remedies.append("check that the controls can move every unstable mode, and that they are the last inputs")
    if problem.confidence:
        remedies.append("lower the confidence or the noise")
    if _off_band(sites, problem):
        remedies.append("measure a wider band, since the conflict reaches outside it")
    cause = "The search found no controller of this structure that stabilises the plant, though one may exist."
    if sites:
        cause = "No controller of this structure meets the stability condition Re{D} > 0."
        cause += f" The conflict lies in {describe(sites, {})}."
    return InfeasibleError(
        f"{cause} {'; '.join(remedies)}; or check that the factors are stable and coprime, and that no integrator "
        "meets a zero of the plant."
    )


def conflicting_limits(closest: Design, excess: float, refined: bool) -> InfeasibleError:
    """The error for the limits that even the `closest` design breaks; all can hold if `excess` times wider."""
    sites = [site for site in closest.binding if site.kind is Kind.OBJECTIVE]
    channels = closest.certificate.analysis.channels
    labels = [label for label, c in channels.items() if c.bound and label not in closest.goal.ignored]
    richer = "raise the order" if closest.controller.param.network is None else "add an element"
    # A title such as "S (2)" is needed only to tell two limits on one block apart.
    blocks = [channels[label].name for label in labels]
    titles = titled(channels)
    titles |= {label: block for label, block in zip(labels, blocks, strict=True) if blocks.count(block) == 1}
    named = " and ".join(f"{titles[label]} (bound {channels[label].bound:g})" for label in labels)
    limits = "limits" if len(labels) > 1 else "limit"
    where = f": the conflict lies in {describe(sites, titles)}" if sites else ""
    refine = "" if refined else "use Synthesizer(refine=True), which is less conservative, "
    return InfeasibleError(
        f"The hard {limits} on {named} cannot be met by any controller found{where}. Multiply every bound by "
        f"{excess * 1.002:.4g}. If the plant allows these limits at all, {refine}start from a good controller "
        f"with initial=, or {richer}."
    )


def advice(
    design: Design,
    problem: FourBlockProblem,
    refined: bool,
    measurement: Measurement | None,
    automatic: Sequence[str],
) -> Iterator[str]:
    """What to try next, the most promising first. Each item rests on something that this design shows."""
    certificate = design.certificate
    analysis = certificate.analysis
    gamma = certificate.gamma
    estimate = certificate.highest("estimate")
    doubt = certificate.peaks[certificate.least_sure]
    limits = [site for site in design.binding if site.kind is Kind.LIMIT and analysis.channels[site.label].bound]
    guards = [site for site in design.binding if site.label in (UNCERTAINTY, BETWEEN)]
    titles = titled(analysis.channels)
    tuned = "structure" in automatic
    top = problem.plant.omega[-1]

    if math.isclose(top * analysis.dt, 0.5, rel_tol=0.1) and top * analysis.dt <= 0.5 * (1 + SAME):
        yield f"The band ends at {top:.4g} rad/s, which is Nyquist in Hz. Check that omega is not in Hz."
    if not refined:
        yield "Synthesizer(refine=True) removes most of the conservatism of the convex design."
    if measurement is not None:
        yield str(measurement)
    if limits:
        yield f"A hard limit binds: {describe(limits, titles)}. Relaxing it may lower γ."
    if guards and measurement is None:
        yield f"The design gives way to {describe(guards, titles)}. More data there may lower γ."
    if certificate.certified and doubt.claim >= max(estimate * _NOTABLE, gamma / _NOTABLE):
        if measurement is None:
            yield f"Uncertainty raises {titles[certificate.least_sure]} at {doubt.remedy}."
    elif math.isfinite(gamma) and gamma > estimate * _NOTABLE:
        yield "Scatter on single lines sets γ. The design rests on their average; frf.smooth() shows it."
    if certificate.certified and certificate.gamma_between > gamma * _NOTABLE:
        yield "The peak is higher between the operating points than at them: leave_one_out tests that."
    if isinstance(problem.param.scheduling, ConstantScheduling) and certificate.between is not None and not tuned:
        yield "The controller is the same at every p, but the plant is not. One that follows p may do better."

    # The rest is about weights that the user chose, and that are met at γ = 1.
    has_weights = has_pass_mark(analysis.channels) and not design.goal.limits_only and "weights" not in automatic
    if not (certificate.certified and has_weights):
        return
    if gamma <= 1 and not limits and not any(map(lacks_margin, analysis.frozen_loops())):
        yield "γ is below 1, so every weight is met: there is room to ask for more, such as bandwidth."
    elif refined and estimate > 1 and not guards and doubt.claim < estimate * _NOTABLE:
        richer = "a higher order" if problem.param.network is None else "another element"
        remedy = "Ask" if tuned else f"Try {richer} (sweep compares several), or ask"
        yield f"No controller that was found meets every weight. {remedy} less of {analysis.limit}."
