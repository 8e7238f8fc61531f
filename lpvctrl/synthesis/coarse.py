"""The problem on a coarse grid, where least squares and Newton's method find starts at little cost."""

from collections.abc import Callable

import numpy as np

from lpvctrl.analysis.certificate import Certifier, Grids
from lpvctrl.analysis.envelope.samples import Samples, spaced
from lpvctrl.common.checks import Complex, Real
from lpvctrl.data.estimator.rational import TINY
from lpvctrl.synthesis.descent import RANK, Descent
from lpvctrl.synthesis.formulation import Goal, families
from lpvctrl.synthesis.unknowns import Unknowns

#: The most measured plants, and the most blends, that a quick descent looks at.
FEW_PLANTS = 6

#: The coarse grid's largest step in log frequency, and in the relative change of a plant or a weight.
_LOG_STEP, _PLANT_STEP = 0.15, 0.35

#: In discrete time, the most radians by which the delays of N_K and D_K together turn in one step.
_TURN = 1.0

#: Further than this factor outside the band, the steps in frequency are this many times as large.
_NEAR, _SPARSER = 5.0, 4.0

#: How much the weighted blocks count in a start, beside the distance of D from its target.
_REGULARISATION = 0.1

#: A start is pushed this often towards Re{D} ≥ this share of its target.
_PUSHES, _PUSHED_TO = 12, 0.5

#: The powers of the norm, and the steps at each, that bring a convex problem within a per cent of its optimum.
_CONVEX_STAGES = ((4, 4), (24, 6), (150, 7), (1000, 7))


def coarse_descent(
    certifier: Certifier, unknowns: Unknowns, goal: Goal, plants: int, *, convex: bool = False
) -> Descent:
    """Newton's method for `goal` on so many `plants`."""
    at, between = certifier.grids.at, certifier.grids.between if goal.robust or goal.between else None
    grids = Grids(_coarse(certifier, at, plants), between and _coarse(certifier, between, plants))
    return Descent(families(certifier, grids, unknowns, goal, None, lines=False), convex=convex)


def convex_start(certifier: Certifier, unknowns: Unknowns, goal: Goal) -> Real | None:
    """A θ near the optimum of the convex problem with α = 1, if least squares finds Re{D} > 0."""
    descent, space = coarse_descent(certifier, unknowns, goal, 2 * FEW_PLANTS, convex=True), np.eye(unknowns.size)
    theta = nearest(descent, np.ones(len(descent.measured), dtype=complex), space)
    if descent.at(theta, 1).characteristic.real.min() <= 0:
        return None
    for power, steps in _CONVEX_STAGES:
        theta = descent.run(theta, space, power, steps).theta
    return theta


def nearest(descent: Descent, target: Complex, space: Real) -> Real:
    """The θ in `space` whose D is nearest to `target` at the measured points, and within 90° of it if possible."""
    n_g, d_g = descent.plant[:, descent.measured, None] / target[:, None]
    n_k, d_k = descent.factors(descent.measured, space)
    matrix, gains = n_g * n_k + d_g * d_k, descent.gains[:, descent.measured, None] / np.abs(target[:, None])
    gains *= _REGULARISATION / (descent.plain_level or 1.0)
    solve, wanted = (
        least_squares(matrix, np.vstack([gains[0] * n_k, gains[1] * d_k])),
        np.ones(len(target), dtype=np.complex128),
    )
    for _ in range(_PUSHES):
        solution = solve(wanted)
        reached = matrix @ solution
        if reached.real.min() > _PUSHED_TO / 10:
            break
        wanted += np.maximum(_PUSHED_TO - reached.real, 0) * 2
    return space @ solution


def least_squares(matrix: Complex, penalty: Complex | None = None) -> Callable[[Complex], Real]:
    """The function that gives the real x for which `matrix`·x is nearest to a vector, and `penalty`·x to zero."""
    blocks = [matrix] if penalty is None else [matrix, penalty]
    real = np.vstack([part for block in blocks for part in (block.real, block.imag)])
    norms = np.linalg.norm(real, axis=0) + TINY
    triangle = np.linalg.pinv(np.linalg.qr(real / norms, mode="r"), rcond=RANK) / norms[:, None]
    orthonormal = real[: 2 * len(matrix)] @ triangle
    return lambda wanted: triangle @ (np.concatenate([wanted.real, wanted.imag]) @ orthonormal)


def _coarse(certifier: Certifier, samples: Samples, plants: int) -> Samples:
    """As few of the frequencies and plants as still show what a loop of low order does."""
    omega, lines = samples.omega[samples.omega > 0], certifier.envelope.omega
    near = (omega[1:] > lines[lines > 0][0] / _NEAR) & (omega[:-1] < lines[-1] * _NEAR)
    base = np.diff(np.log(omega)) / _LOG_STEP * np.where(near, 1, 1 / _SPARSER)
    base = np.maximum(base, np.diff(omega) * certifier.param.dt * len(certifier.param.structure.poles) / _TURN)
    for weight in (weight for channel in certifier.channels.values() for weight in channel.weights):
        size = weight.magnitude(omega, samples.points[:1])[0].clip(TINY, 1 / TINY)
        base = np.maximum(base, np.abs(np.diff(np.log(size))) / _PLANT_STEP)
    rows = np.unique(np.rint(np.linspace(0, len(samples.points) - 1, plants)).astype(int))
    samples = samples.take(samples.omega > 0, rows)
    return samples.take(spaced(np.maximum(base, samples.steps().max(axis=0) / _PLANT_STEP)))
