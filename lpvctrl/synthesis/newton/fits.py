"""Least squares on the sites of a descent, from which starts are made."""

from collections.abc import Callable

import numpy as np

from lpvctrl.analysis.closed import Part
from lpvctrl.common.checks import TINY, Complex, Real
from lpvctrl.synthesis.newton.descent import RANK, Descent

#: The most steps towards a target for det D, and how often one of them is halved.
_STEPS = 30
_HALVINGS = 8

#: The damping of such a step, as a share of the mean misfit.
_DAMPING = 0.01

#: det D is close enough to its target once their ratio has a real part above this.
_CLOSE = 0.5


def least_squares(matrix: Complex, penalty: Complex | None = None) -> Callable[[Complex], Real]:
    """The function that gives the real x for which `matrix`·x is nearest to a vector, and `penalty`·x to zero."""
    blocks = [matrix] if penalty is None else [matrix, penalty]
    real = np.vstack([part for block in blocks for part in (block.real, block.imag)])
    norms = np.linalg.norm(real, axis=0) + TINY
    triangle = np.linalg.pinv(np.linalg.qr(real / norms, mode="r"), rcond=RANK) / norms[:, None]
    orthonormal = real[: 2 * len(matrix)] @ triangle
    return lambda wanted: triangle @ (np.concatenate([wanted.real, wanted.imag]) @ orthonormal)


def stabilised(descent: Descent, theta: Real, space: Real, target: Complex) -> Real:
    """θ moved along `space` until det D lies within 90° of `target` at the probes, or as near as it gets.

    If the target does not circle the origin, that loop is stable. The misfit has no barrier, so closed-loop poles
    can cross the boundary on the way, which no step of a descent lets them. It takes Gauss-Newton steps.
    """
    sites = descent.sites
    box = sites.controller.box

    def misfit(theta: Real) -> tuple[Part, Complex]:
        loop = Part(descent.loop(theta), sites.probes)
        return loop, 1 - loop.characteristic / target

    loop, missing = misfit(theta)
    for _ in range(_STEPS):
        if missing.real.max() < 1 - _CLOSE:
            break
        changes = sites.controller.jacobian(theta, space, sites.probes)
        slopes = np.einsum("rcs,rcds->sd", loop.log_slopes * (1 - missing), changes)
        damping = np.diag(_DAMPING * np.abs(missing).mean() * np.linalg.norm(slopes, axis=0))
        step = space @ least_squares(slopes, damping)(missing)
        for share in 0.5 ** np.arange(_HALVINGS):
            trial = theta + share * step if box is None else box.clip(theta + share * step)
            trial_loop, trial_missing = misfit(trial)
            if np.linalg.norm(trial_missing) < np.linalg.norm(missing):
                theta = trial
                loop = trial_loop
                missing = trial_missing
                break
        else:
            break
    return theta
