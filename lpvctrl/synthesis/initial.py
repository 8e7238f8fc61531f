"""A controller that the user already has, as a multiplier and as a member of the problem's structure."""

from dataclasses import dataclass
from typing import Any, final

import numpy as np

from lpvctrl.analysis.analyze import analysed
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common import stacks
from lpvctrl.common.checks import Real, name_points
from lpvctrl.common.lti import contour
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import DataError
from lpvctrl.synthesis.design import Design, Designer
from lpvctrl.synthesis.formulation import Goal
from lpvctrl.synthesis.newton.coarse import least_squares
from lpvctrl.synthesis.newton.descent import as_rows
from lpvctrl.synthesis.newton.nesting import orders, subspace

#: The frequencies on which a controller is copied.
_COLUMNS = 300

#: How often the fit is repeated with the denominator of the one before.
_FITS = 3

#: A copy that changes the loop by less than this share of D is the controller itself.
_SAME = 1e-6


@final
@dataclass(frozen=True, eq=False)
class Initial:
    """The controller's own factors, and its nearest design in the structure if that stabilises the plant too."""

    feedback: Feedback
    copy: Design | None


def require_stabilising(envelope: Envelope, feedback: Feedback) -> None:
    """Refuse an initial controller whose loop is unstable."""
    unstable = np.array(analysed(envelope, feedback, {}).verdicts) == "unstable"
    if unstable.any():
        raise DataError(
            f"The initial controller does not stabilise the plant at {name_points(envelope.points[unstable])}. "
            "Give one that does, in the convention u = K (r − y), or leave initial out."
        )


def adopt(designer: Designer, controller: Any) -> Initial:
    """Check that `controller` stabilises the plant, and copy it into the structure."""
    certifier, unknowns = designer.certifier, designer.unknowns
    envelope, feedback = certifier.envelope, certifier.feedback(controller)
    require_stabilising(envelope, feedback)
    own = isinstance(controller, LPVController) and controller.param is unknowns.param
    loop = Loop(certifier.grids.at, feedback)
    for theta in [unknowns.of(controller)] if own else _copies(designer, loop):
        design = designer.judge(theta, Goal())
        # Where the data leaves the count of unstable poles open, the user's controller shows the right one.
        count = design.certificate.loop.unstable_poles
        if np.all((count == 0) | ((count == loop.unstable_poles) & (loop.doubt.max(axis=1) >= 1))):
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
    regressors, units = unknowns.regressors(psi[i], filters[0][:, k], filters[1][:, k]), designer.certifier.units
    given = Closed(loop.plant[..., i, k], loop.controller[..., i, k])
    # (I − X_0 P) Z D⁻¹ is the change of X, and D is taken from the fit before.
    factors, closed = regressors.along(np.eye(unknowns.size)), stacks.product(given.x, given.plant)
    cross = stacks.product((stacks.identity(len(closed), closed) - closed)[:, :, None], factors)
    cross *= np.linalg.norm(given.plant / units[:, None, None], axis=0)[:, None, None]
    found = []
    for order in orders(unknowns):
        space = subspace(unknowns, order.count, np.eye(psi.shape[1]))
        free, fitted = space[:, space[unknowns.split] == 0], given
        for _ in range(_FITS):
            matrix = as_rows(stacks.product(cross, (fitted.inverse * units[:, None])[:, :, None]))
            theta = free @ least_squares(matrix @ free)(-matrix[:, unknowns.split])
            theta[unknowns.split] = 1.0
            fitted = Closed(given.plant, regressors.along(theta[:, None])[:, :, 0] + _SAME * fitted.controller)
        change = stacks.product(theta @ cross, fitted.inverse * units[:, None])
        found.append((max(float(np.abs(change).max()), _SAME), order.count, theta))
    return [theta for *_, theta in sorted(found, key=lambda entry: entry[:2])]
