"""What a design pays for not knowing how a resonance moves between the operating points."""

from dataclasses import replace

import numpy as np

from lpvctrl.analysis.bounds import norms, within
from lpvctrl.analysis.certificate import Certifier, Grids
from lpvctrl.analysis.loop import Loop
from lpvctrl.common.checks import Real
from lpvctrl.specs.channels import labelled
from lpvctrl.synthesis.design import Design
from lpvctrl.synthesis.newton.continuation import Continuation
from lpvctrl.synthesis.problem import FourBlockProblem, parametrisation_of


def cost_of_paths(design: Design, problem: FourBlockProblem) -> tuple[float, Real] | None:
    """The share of γ that goes to the allowance for curved paths, and the p at which that allowance weighs most.

    The design is solved again on the coarse grid, with the allowance and without. None if there is no allowance.
    """
    between = design.certificate.between
    points = problem.plant.points
    if between is None or not design.goal.between or len(np.unique(points, axis=0)) < len(points):
        return None
    # The first blend at each p is the best guess, and the others are the allowance.
    blends = between.samples
    first = np.unique(blends.points, axis=0, return_index=True)[1]
    if len(first) == len(blends.points):
        return None
    stated = Certifier(problem.plant, problem.param, labelled(problem.channels), problem.confidence)
    straight = stated.on(Grids(stated.grids.at, blends.take(np.arange(len(blends.omega)), np.sort(first))))
    parametrisation = parametrisation_of(problem.param, problem.plant)
    theta = parametrisation.theta_of(design.controller)
    space = np.eye(parametrisation.size)
    found, freed = (
        Continuation(certifier, parametrisation, replace(design.goal, ceiling=0.0, decay=0.0)).finish(theta, space)
        for certifier in (stated, straight)
    )
    if not np.isfinite(found.level + freed.level):
        return None
    # The controller that ignores the allowance shows where it matters.
    loop = Loop(blends, stated.feedback(parametrisation.controller(freed.theta)))
    peaks = [
        norms(channel, loop, within(blends, channel).ratio(loop)) / (channel.bound or freed.level)
        for channel in problem.channels
    ]
    return 1 - freed.level / min(found.level, design.overall), blends.points[np.max(peaks, axis=0).argmax()]
