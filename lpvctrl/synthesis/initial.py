"""A controller that the user already has, as a multiplier and as a member of the problem's structure."""

import math
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lpvctrl.analysis.analyze import Analysis, analysed
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common.checks import name_points
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import DataError
from lpvctrl.synthesis.design import Design, Designer


@final
@dataclass(frozen=True, eq=False)
class Initial:
    """The controller's own factors, and its nearest design in the structure if that stabilises the plant too.

    `gamma` is what the controller itself reaches on the data; infinite if it breaks a hard limit.
    """

    feedback: Feedback
    copy: Design | None
    gamma: float = math.inf


def require_stabilising(envelope: Envelope, feedback: Feedback) -> None:
    """Refuse an initial controller whose loop is unstable."""
    unstable = np.array(analysed(envelope, feedback, {}).verdicts) == "unstable"
    if unstable.any():
        raise DataError(
            f"The initial controller does not stabilise the plant at {name_points(envelope.points[unstable])}. "
            "Give one that does, in the convention u = K (r − y), or leave initial= out."
        )


def adopt(designer: Designer, controller: Any) -> Initial:
    """Check that `controller` stabilises the plant, and copy it into the structure."""
    certifier = designer.certifier
    feedback = certifier.feedback(controller)
    require_stabilising(certifier.envelope, feedback)
    loop = Loop(certifier.grids.at, feedback)
    if isinstance(controller, LPVController) and controller.param is certifier.param:
        copies = [designer.parametrisation.theta_of(controller)]
    else:
        copies = designer.parametrisation.copies(certifier, loop)
    analysis = Analysis(certifier.envelope, loop, certifier.channels)
    limits = [(label, channel.bound) for label, channel in certifier.channels.items() if channel.bound]
    gamma = analysis.gamma if all(analysis.peaks[label].max() <= bound for label, bound in limits) else math.inf
    for theta in copies:
        design = designer.judge(theta, designer.goal)
        # Where the data leaves the count of unstable poles open, the user's controller shows the right one.
        count = design.certificate.loop.unstable_poles
        if np.all((count == 0) | ((count == loop.unstable_poles) & (loop.doubt.max(axis=1) >= 1))):
            return Initial(feedback, design, gamma)
    return Initial(feedback, None, gamma)
