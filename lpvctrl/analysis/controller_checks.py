"""Findings about the controller itself, whatever the data."""

import numpy as np

from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.loop import Loop
from lpvctrl.common.checks import name_points
from lpvctrl.common.lti import contour
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.structure import combined

#: The operating points and lines at which the realisation is compared; its conditioning varies slowly in both.
_POINTS, _LINES = 3, 60

#: The share of D by which rounding may change the loop.
_CHANGE = 1e-3


def inexact_realisation(controller: LPVController, loop: Loop) -> list[str]:
    """A finding if rounding makes the state-space controller, which is what runs, differ from the one judged."""
    lines = np.flatnonzero(loop.samples.measured & (loop.samples.omega > 0))
    columns = lines[np.unique(np.rint(np.geomspace(1, len(lines), _LINES)).astype(int) - 1)]
    rows = np.unique(np.linspace(0, len(loop.n_k) - 1, _POINTS).astype(int))
    loop = Loop(loop.samples.take(columns, rows), loop.feedback)
    x, (n_g, d_g), n_k, d_k = contour(loop.omega, controller.dt), loop.samples.centre, loop.n_k, loop.d_k
    frozen = map(controller.param.structure.frozen, *controller.coefficients(loop.samples.points))
    realised = np.vstack([system(x) for system in frozen])
    change = np.abs(n_g * (realised * d_k - n_k)) / np.abs(n_g * realised * d_k + d_g * d_k)
    if not np.any(change > _CHANGE):
        return []
    return [
        "The controller's coefficients are so ill-conditioned that rounding changes its loop by "
        f"{np.nanmax(change):.1%}. Use a lower order, a weight on KS, or a LaguerreBasis with its pole "
        "near the bandwidth."
    ]


def unstable_controller(controller: LPVController, grids: list[Samples | None]) -> list[str]:
    """A finding if a controller that was asked to be stable is not."""
    bank = controller.param.structure.denominator
    points = np.vstack([grid.points for grid in grids if grid is not None])
    bad = [not combined(bank, v).inverse().is_stable for v in controller.coefficients(points)[1]]
    return [f"The controller is not stable at {name_points(points[bad])}. Measure there."] if any(bad) else []
