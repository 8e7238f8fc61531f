"""Findings about the controller itself, whatever the data."""

import numpy as np

from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.samples import Samples
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.common import lti, stacks
from lpvctrl.common.checks import Complex, Real, name_points
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.structure import combined

#: The operating points and lines at which the realisation is compared; its conditioning varies slowly in both.
_POINTS = 3
_LINES = 60

#: The share of D by which rounding may change the loop.
_CHANGE = 1e-3

#: Where the controller's own poles are looked at, as shares of the way from one operating point to the next.
_ON_THE_WAY = (0.25, 0.5, 0.75)


def controller_poles(feedback: Feedback, points: Real) -> list[tuple[Real, Complex]]:
    """Operating points with the controller's own poles there: `points`, and more between them if it has any."""
    if feedback.scheduled is None:
        return [(point, part.poles) for point, part in zip(points, feedback.parts, strict=True)]
    points = np.unique(points, axis=0)
    between = [points[:-1] + share * np.diff(points, axis=0) for share in _ON_THE_WAY]
    return [(point, feedback.scheduled.frozen(point).poles()) for point in np.vstack([points, *between])]


def inexact_realisation(controller: LPVController, loop: Loop) -> list[str]:
    """A finding if rounding makes the state-space controller, which is what runs, differ from the one judged."""
    lines = np.flatnonzero(loop.samples.measured & (loop.samples.omega > 0))
    columns = lines[np.unique(np.rint(np.geomspace(1, len(lines), _LINES)).astype(int) - 1)]
    rows = np.unique(np.linspace(0, len(loop.distance) - 1, _POINTS).astype(int))
    loop = Loop(loop.samples.take(columns, rows), loop.feedback)
    x = lti.contour(loop.omega, controller.dt)
    inputs = loop.shape[1]
    frozen = [lti.matrices(controller.frozen(p), "the controller", siso=False) for p in loop.samples.points]
    realised = stacks.product(
        np.stack([system.response(x) for system in frozen], axis=2), loop.controller[inputs:]
    )
    running = Closed(loop.plant, np.vstack([realised, loop.controller[inputs:]]))
    moved = stacks.product(loop.plant[:, :inputs], realised - loop.controller[:inputs], running.inverse)
    change = stacks.perron(np.abs(moved))[0]
    if not np.any(change > _CHANGE):
        return []
    return [
        "The controller's coefficients are so ill-conditioned that rounding changes its loop by "
        f"{np.nanmax(change):.1%}. Use a lower order, a weight on KS, or a LaguerreBasis with its pole "
        "near the bandwidth."
    ]


def unstable_controller(controller: LPVController, grids: list[Samples | None]) -> list[str]:
    """A finding if a controller that was asked to be stable is not."""
    points = np.vstack([grid.points for grid in grids if grid is not None])
    bank = controller.param.structure.denominator
    bad = [not combined(bank, v).inverse().is_stable for v in controller.coefficients(points)[1]]
    return [f"The controller is not stable at {name_points(points[bad])}. Measure there."] if any(bad) else []


def extrapolated(controller: object, points: Real) -> tuple[str, ...]:
    """A finding if the controller that is judged at some of the `points` is not the one that runs there."""
    if not isinstance(controller, LPVController) or not len(outside := controller.outside(points)):
        return ()
    return (
        f"The controller is extrapolated at {name_points(outside)}, outside its p_range. Its runtime and its C "
        "code clamp p, so this verdict holds there only with clamp=False.",
    )
