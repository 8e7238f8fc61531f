"""Findings about the controller itself, whatever the data."""

import numpy as np

from lpvctrl._checks import name_points
from lpvctrl._lti import contour
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.loop import Loop
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.structure import combined


def inexact_realisation(controller: LPVController, loop: Loop) -> list[str]:
    """A finding if rounding makes the state-space controller, which is what runs, differ from the one judged."""
    columns = np.unique(np.linspace(0, len(loop.omega) - 1, 60).astype(int))
    columns = columns[loop.samples.measured[columns]]
    x, (n_g, d_g) = contour(loop.omega[columns], controller.dt), loop.samples.centre[..., columns]
    n_k, d_k = loop.n_k[:, columns], loop.d_k[:, columns]
    realised = np.vstack(
        [
            controller.param.structure.frozen(w, v)(x)
            for w, v in zip(*controller.coefficients(loop.samples.points), strict=True)
        ]
    )
    change = np.abs(n_g * (realised * d_k - n_k)) / np.abs(n_g * realised * d_k + d_g * d_k)
    if not np.any(change > 1e-3):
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
