"""A controller that the user already has, as a multiplier and as a member of the problem's structure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvctrl.analysis.analyze import analysed
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common.checks import Real, name_points
from lpvctrl.common.lti import contour
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import DataError
from lpvctrl.synthesis.coarse import least_squares
from lpvctrl.synthesis.design import Design, Designer
from lpvctrl.synthesis.formulation import Goal
from lpvctrl.synthesis.nesting import orders, subspace

#: The frequencies on which a controller is copied.
_COLUMNS = 300

#: A copy that changes the loop by less than this share of D is the controller itself.
_SAME = 1e-6


@dataclass(frozen=True, eq=False)
class Initial:
    """The controller's own factors, and its nearest design in the structure if that stabilises the plant too."""

    feedback: Feedback
    copy: Design | None


def adopt(designer: Designer, controller: Any) -> Initial:
    """Check that `controller` stabilises the plant, and copy it into the structure."""
    certifier, unknowns = designer.certifier, designer.unknowns
    envelope, feedback = certifier.envelope, certifier.feedback(controller)
    unstable = np.array(analysed(envelope, feedback, {}).verdicts) == "unstable"
    if unstable.any():
        raise DataError(
            f"The initial controller does not stabilise the plant at {name_points(envelope.points[unstable])}. "
            "Give one that does, in the convention u = K (r − y), or leave initial out."
        )
    own = isinstance(controller, LPVController) and controller.param is unknowns.param
    for theta in [unknowns.of(controller)] if own else _copies(designer, Loop(certifier.grids.at, feedback)):
        design = designer.judge(theta, Goal())
        if not design.certificate.loop.unstable_poles.any():
            return Initial(feedback, design)
    return Initial(feedback, None)


def _copies(designer: Designer, loop: Loop) -> list[Real]:
    """Least-squares copies of a loop's controller in each order: the lowest exact one first, else the closest.

    An order above the lowest exact one would add a common factor, which need not be stable.
    """
    unknowns, samples = designer.unknowns, loop.samples
    spread = np.searchsorted(loop.omega, np.geomspace(loop.omega[0], loop.omega[-1], _COLUMNS // 2))
    even = np.linspace(0, len(loop.omega) - 1, _COLUMNS // 2).astype(int)
    columns = np.union1d(spread.clip(max=len(loop.omega) - 1), even)
    i, k = (index.ravel() for index in np.meshgrid(np.arange(len(samples.points)), columns))
    filters, psi = unknowns.filters(contour(loop.omega, unknowns.param.dt)), unknowns.scheduling(samples.points)
    n_k, d_k = unknowns.rows(psi[i], filters[0].T[k], filters[1].T[k])
    n_g, d_g = samples.centre[:, i, k, None]
    # N_G D_G (N_K D_0 − D_K N_0) / (D D_0) is the change of S, and D is taken from the fit before.
    cross = n_g * d_g * (n_k * loop.d_k[i, k, None] - d_k * loop.n_k[i, k, None]) / loop.characteristic[i, k, None]
    found = []
    for order in orders(unknowns):
        space = subspace(unknowns, order.count, np.eye(psi.shape[1]))
        free, size = space[:, space[unknowns.split] == 0], loop.distance[i, k]
        for _ in range(3):
            theta = free @ least_squares(cross @ free / size[:, None])(-cross[:, unknowns.split] / size)
            theta[unknowns.split] = 1.0
            size = np.abs((n_g * n_k + d_g * d_k) @ theta) + _SAME * size
        found.append((max(float(np.abs(cross @ theta / size).max()), _SAME), order.count, theta))
    return [theta for *_, theta in sorted(found, key=lambda entry: entry[:2])]
