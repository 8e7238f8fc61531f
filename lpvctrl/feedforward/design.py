"""The call that designs a feedforward."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.analysis.analyze import analysed, checked_plant
from lpvctrl.analysis.controller_checks import extrapolated
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.loop import Feedback
from lpvctrl.common.checks import name_points
from lpvctrl.controller.basis import Basis
from lpvctrl.controller.scheduling import SchedulingBasis
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.errors import DataError, warn
from lpvctrl.feedforward.choice import Chooser
from lpvctrl.feedforward.responses import Responses
from lpvctrl.feedforward.result import FeedforwardDesign
from lpvctrl.feedforward.task import FeedforwardTask
from lpvctrl.synthesis.solvers import require_solver


def design_feedforward(
    plant: CoprimeFactorPair,
    controller: Any,
    reference: ArrayLike | None = None,
    *,
    preview: int = 0,
    scheduling: SchedulingBasis | None = None,
    terms: Iterable[str] | None = None,
    basis: Basis | None = None,
    target: Any = None,
    disturbance: Any = None,
    effort: ArrayLike | None = None,
    overshoot: float | None = None,
    outputs: ArrayLike | None = None,
    solver: str = "clarabel",
) -> FeedforwardDesign:
    """Design F in u = K e + F r for the least RMS error on a record of r, over the measured operating points.

    Parameters
    ----------
    plant : CoprimeFactorPair
        Of a `GeneralizedPlant` only the inner loop counts.
    controller : as for `analyze`, or the result of a design
        The feedback that will run with it.
    reference : array_like, shape (n,) or (channels, n), optional
        The move, with one value a sample. The loop rests at zero before it, and its last value is held. With
        several channels, each follows a single row in turn. By default a unit step, as continuous time needs.
    preview : int
        How many samples ahead the reference is known. With 2, all terms are central differences.
    scheduling : SchedulingBasis, optional
        By default the plainest that is as good as any, given the noise of the data.
    terms : list of str, optional
        Among "position", "velocity", "acceleration", "jerk" and "snap". By default those that pay.
    basis : Basis, optional
        Free filters beside the terms. If neither is given, one is added where it pays.
    target : python-control system, optional
        The response from r that y should have, rather than r itself. A continuous one is sampled with a hold.
    disturbance : FrozenFRF, system, or one system a point, optional
        The open-loop response from a measured disturbance to y. F then reads that disturbance, and `reference`
        is a record of it.
    effort : float, or one for each actuator, optional
        The largest |u| during the move, feedback included.
    overshoot : float, optional
        How far y may pass the ends of the reference, as a share of the move: 0.02 for 2 %.
    outputs : list of int, optional
        The outputs whose errors count, from 0. By default all, and for a cascade the outer one. Only these follow
        a single row or a step in turn.
    solver : {"clarabel", "mosek", "ecos", "cvxopt"}

    Returns
    -------
    FeedforwardDesign

    Raises
    ------
    InfeasibleError
        If no feedforward meets `effort` and `overshoot`.

    Warns
    -----
    LPVWarning
        If the data does not show that the loop is stable, or the loop is too slow to follow until it settles.
    """
    checked_plant(plant, None)
    require_solver(solver)
    controller = getattr(controller, "controller", controller)
    feedback = Feedback.of(controller, plant)
    if outputs is None and feedback.is_cascade:
        outputs = [0]
    task = FeedforwardTask(plant, reference, preview, target, disturbance, effort, overshoot, outputs)
    envelope = Envelope(plant)
    findings = _stability_findings(envelope, feedback)
    responses = Responses(task, envelope, feedback)
    if not responses.settles:
        findings.append(
            f"The loop has not settled after {responses.settling} samples, so the prediction is rough. Check it "
            "with simulate."
        )
    feedforward = Chooser(responses, feedback, terms, basis, scheduling, solver).design()
    for finding in findings:
        warn(finding)
    return FeedforwardDesign(feedforward, responses, (*findings, *extrapolated(controller, plant.points)))


def _stability_findings(envelope: Envelope, feedback: Feedback) -> list[str]:
    """Refuse an unstable loop, whose frequency responses predict nothing."""
    analysis = analysed(envelope, feedback, {})
    unstable = np.array(analysis.verdicts) == "unstable"
    if unstable.any():
        raise DataError(
            f"The controller does not stabilise the plant at {name_points(envelope.points[unstable])}, and no "
            "feedforward can. Design the feedback first; the convention is u = K (r − y)."
        )
    if analysis.stable.all():
        return []
    return [
        f"The data does not show that the loop is stable at {name_points(envelope.points[~analysis.stable])}, and "
        "the prediction holds only if it is. analyze(plant, controller) says what to measure."
    ]
