"""The first design: the paper's convex one, or one round a controller that the user already has."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lpvctrl._checks import Real, name_points
from lpvctrl._lti import contour
from lpvctrl.analysis.analyze import Analysis
from lpvctrl.analysis.grid import dense_grid
from lpvctrl.analysis.loop import Feedback, Loop
from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import DataError
from lpvctrl.synthesis.design import Design, Designer
from lpvctrl.synthesis.families import Guards
from lpvctrl.synthesis.search import Conflict


def first_design(designer: Designer, guards: Guards, initial: Any) -> Design:
    """The convex design: with α = 1, or with the multiplier of `initial`."""
    if initial is None:
        # On thin data a conflict may lie in a wrong guess between the lines. The paper's plain problem then
        # gives a design, and its certificate says what to measure.
        others = [replace(guards, sign=-1.0)] * designer.unknowns.param.stable
        others += [replace(guards, off_lines=False)] * designer.certifier.is_thin
        try:
            return designer.guarded(guards, None, None)
        except Conflict:
            for other in others:
                with suppress(Conflict):
                    return designer.guarded(other, None, None)
            raise
    feedback, copy = _starting_point(designer, initial, guards)
    if copy is None:
        return designer.guarded(guards, feedback, None)
    try:
        design = designer.guarded(guards, *designer.round(copy))
    except Conflict:
        return designer.guarded(guards, feedback, None)
    if copy.trust == 2 and (copy.cost < design.cost or design.trust < 2):
        return replace(design, controller=copy.controller, certificate=copy.certificate)
    return design


def _starting_point(designer: Designer, initial: Any, guards: Guards) -> tuple[Feedback, Design | None]:
    """The factors of `initial`, and its nearest design in the problem's structure if that is stable too."""
    certifier, unknowns = designer.certifier, designer.unknowns
    envelope, feedback = certifier.envelope, certifier.feedback(initial)
    loop = Loop.resolved(envelope, envelope.at(dense_grid(envelope, feedback.poles, {})), feedback)
    unstable = np.array(Analysis(envelope, loop, {}).verdicts) == "unstable"
    if unstable.any():
        raise DataError(
            f"The initial controller does not stabilise the plant at {name_points(envelope.points[unstable])}. "
            "Give one that does, in the convention u = K (r − y), or leave initial out."
        )
    own = isinstance(initial, LPVController) and initial.param is unknowns.param
    for theta in [unknowns.of(initial)] if own else _fits(designer, loop):
        design = designer.judge(theta, guards)
        if not design.certificate.loop.unstable_poles.any():
            return feedback, design
    return feedback, None


def _fits(designer: Designer, loop: Loop) -> list[Real]:
    """Least-squares copies of a loop's controller: one of its factors, if that is exact, then one of K."""
    unknowns, samples = designer.unknowns, loop.samples
    columns = np.unique(np.linspace(0, len(loop.omega) - 1, 300).astype(int))
    i, k = (index.ravel() for index in np.meshgrid(np.arange(len(samples.points)), columns))
    filters = unknowns.filters(contour(loop.omega, unknowns.param.dt))
    n_k, d_k = unknowns.rows(unknowns.scheduling(samples.points)[i], filters[0].T[k], filters[1].T[k])
    n_g, d_g = np.abs(samples.centre[:, i, k]) / loop.distance[i, k]
    n_0, d_0 = loop.n_k[i, k], loop.d_k[i, k]

    def solve(matrix: np.ndarray, target: np.ndarray) -> tuple[Real, float]:
        real, wanted = np.vstack([matrix.real, matrix.imag]), np.concatenate([target.real, target.imag])
        norms = np.linalg.norm(real, axis=0) + 1e-300
        solution = np.linalg.lstsq(real / norms, wanted, rcond=1e-11)[0] / norms
        return solution, float(np.abs(real @ solution - wanted).max())

    copy, misfit = solve(
        np.vstack([n_g[:, None] * n_k, d_g[:, None] * d_k]), np.concatenate([n_g * n_0, d_g * d_0])
    )
    cross = n_g[:, None] * (n_k * d_0[:, None] - d_k * n_0[:, None])
    ratio, _ = solve(np.delete(cross, unknowns.split, axis=1), -cross[:, unknowns.split])
    return [copy] * (misfit < 1e-6) + [np.insert(ratio, unknowns.split, 1.0)]
