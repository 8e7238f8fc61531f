"""The problem on a coarse grid, where least squares and Newton's method find starts at little cost."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse

from lpvctrl.analysis.bounds import weighting
from lpvctrl.analysis.certificate import Certificate, Certifier, Grids
from lpvctrl.analysis.envelope.samples import Samples, spaced
from lpvctrl.analysis.envelope.simplices import normalised
from lpvctrl.analysis.grid import quadrature
from lpvctrl.analysis.loop import Loop
from lpvctrl.common import stacks
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.specs.channels import Weighting
from lpvctrl.synthesis.constraints import Family
from lpvctrl.synthesis.formulation import Goal, families
from lpvctrl.synthesis.newton.descent import RANK, Descent, as_rows
from lpvctrl.synthesis.unknowns import Unknowns

#: The most measured plants, and the most blends, that a quick descent looks at, and a careful one.
FEW_PLANTS, MANY_PLANTS = 6, 25

#: The most frequencies at which plants are compared, to choose among them.
_COMPARED = 200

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
_CONVEX_STAGES = ((6, 3), (40, 6), (300, 7))


def coarse_families(
    certifier: Certifier, unknowns: Unknowns, goal: Goal, plants: int, certificate: Certificate | None = None
) -> list[Family]:
    """The constraints of `goal` on so many `plants`, and on a grid that also follows a `certificate`'s loops."""
    known = certificate.grids if certificate else certifier.grids
    loops = (certificate.loop, certificate.between) if certificate else (None, None)
    between = known.between if goal.robust or goal.between else None
    grids = Grids(
        _coarse(certifier, known.at, plants, loops[0]), between and _coarse(certifier, between, plants, loops[1])
    )
    return families(certifier, grids, unknowns, goal, None, lines=False)


def convex_start(certifier: Certifier, unknowns: Unknowns, goal: Goal) -> Real | None:
    """A θ near the optimum of the convex problem with α = 1, if least squares finds Re{D} > 0.

    Only the peaks of a single loop have a smooth convex form; for others it is the result of least squares.
    """
    descent = Descent(coarse_families(certifier, unknowns, goal, 2 * FEW_PLANTS), convex=certifier.is_scalar)
    space = np.eye(unknowns.size)
    theta = nearest(descent, np.ones(len(descent.sites.probes), dtype=complex), space)
    if not certifier.is_scalar:
        return theta
    if descent.at(theta, 1).loop.characteristic.real.min() <= 0:
        return None
    for power, steps in _CONVEX_STAGES:
        theta = descent.run(theta, space, power, steps).theta
    return theta


def nearest(descent: Descent, target: Complex, space: Real, heed: float = 1.0) -> Real:
    """The θ in `space` whose D is nearest to `target`·I at the probes, and within 90° of it if possible.

    `heed` scales how much the weighted blocks count.
    """
    sites = descent.sites
    factors = sites.regressors.take(sites.probes).along(space) * (sites.units[:, None, None] / target)
    matrix = as_rows(
        stacks.product(sites.plant[:, :, None, sites.probes] / sites.units[:, None, None, None], factors)
    )
    gains = sites.gains[:, None, None, sites.probes] * (heed * _REGULARISATION / (sites.plain_level or 1.0))
    solve = least_squares(matrix, as_rows(gains * factors))
    wanted = np.eye(len(sites.plant), dtype=np.complex128)[..., None].repeat(len(target), axis=2)
    for _ in range(_PUSHES):
        solution = solve(wanted.ravel())
        reached = (matrix @ solution).reshape(wanted.shape)
        least, direction = stacks.lowest((reached + stacks.adjoint(reached)) / 2)
        if least.min() > _PUSHED_TO / 10:
            break
        wanted += np.maximum(_PUSHED_TO - least, 0) * 2 * stacks.product(direction, stacks.adjoint(direction))
    return space @ solution


def least_squares(matrix: Complex, penalty: Complex | None = None) -> Callable[[Complex], Real]:
    """The function that gives the real x for which `matrix`·x is nearest to a vector, and `penalty`·x to zero."""
    blocks = [matrix] if penalty is None else [matrix, penalty]
    real = np.vstack([part for block in blocks for part in (block.real, block.imag)])
    norms = np.linalg.norm(real, axis=0) + TINY
    triangle = np.linalg.pinv(np.linalg.qr(real / norms, mode="r"), rcond=RANK) / norms[:, None]
    orthonormal = real[: 2 * len(matrix)] @ triangle
    return lambda wanted: triangle @ (np.concatenate([wanted.real, wanted.imag]) @ orthonormal)


def _coarse(certifier: Certifier, samples: Samples, plants: int, loop: Loop | None) -> Samples:
    """As few of the frequencies and plants as still show what a loop of low order does, and what `loop` does."""
    positive, lines, outputs = samples.omega > 0, certifier.envelope.omega, samples.shape[0]
    omega, rows = samples.omega[positive], _most_unlike(samples, plants)
    near = (omega[1:] > lines[lines > 0][0] / _NEAR) & (omega[:-1] < lines[-1] * _NEAR)
    base = np.diff(np.log(omega)) / _LOG_STEP * np.where(near, 1, 1 / _SPARSER)
    base = np.maximum(base, np.diff(omega) * certifier.param.dt * len(certifier.param.structure.poles) / _TURN)
    base[np.diff(omega > lines[-1])] = 1.0  # the room for unseen modes begins at once above the band
    base *= math.sqrt(outputs)  # the turns of all loops add up in det D
    for channel in (channel for channel in certifier.channels.values() if channel.norm != 2):
        for size in weighting(samples, channel).sizes:
            base = np.maximum(base, np.abs(np.diff(np.log(size[0, positive].clip(TINY, 1 / TINY)))) / _PLANT_STEP)
    if loop is not None:
        base = np.maximum(base, loop.steps[rows][:, positive[:-1]].max(axis=0) / _PLANT_STEP)
    fine = samples.take(positive, rows)
    coarse = fine.take(spaced(np.maximum(base, fine.steps().max(axis=0) / _PLANT_STEP)))
    for channel in (channel for channel in certifier.channels.values() if channel.norm == 2):
        coarse.kept[channel] = _averaged(weighting(fine, channel), omega, coarse.omega, certifier.param.dt)
    return coarse


def _most_unlike(samples: Samples, count: int) -> Index:
    """So many of the plants: each in turn the furthest from those before, in response and in operating point."""
    if len(samples.points) <= count:
        return np.arange(len(samples.points))
    probes = slice(None, None, 1 + len(samples.omega) // _COMPARED)
    centre, scale = samples.centre[..., probes], (samples.scale + samples.noise)[..., probes]
    where = normalised(samples.points, samples.points)

    def distances(row: int) -> Real:
        change = np.abs(centre - centre[:, :, [row]]) / (scale + scale[:, :, [row]] + TINY)
        return np.array([np.sqrt(np.mean(change**2, axis=(0, 1, 3))), np.linalg.norm(where - where[row], axis=1)])

    first = distances(0)
    weights, rows = 1 / (first.max(axis=1) + TINY), [0]
    apart = weights @ first
    while len(rows) < count:
        rows.append(int(apart.argmax()))
        apart = np.minimum(apart, weights @ distances(rows[-1]))
    return np.unique(rows)


def _averaged(weights: Weighting, fine: Real, coarse: Real, dt: float) -> Weighting:
    """Weights on the `coarse` grid that hold the power of those on the `fine` one, however sharp their peaks."""
    position = np.interp(np.log(fine), np.log(coarse), np.arange(len(coarse)))
    below, columns = np.minimum(position.astype(int), len(coarse) - 2), np.arange(len(fine))
    shares = np.concatenate([1 + below - position, position - below]) * np.tile(quadrature(fine, dt), 2)
    hats = scipy.sparse.csr_array((shares, (np.tile(columns, 2), np.concatenate([below, below + 1]))))

    def mean(power: Real) -> Real:
        return np.asarray(power.reshape(-1, len(fine)) @ hats / quadrature(coarse, dt)).reshape(
            *power.shape[:2], -1
        )

    common = [right.max(axis=0, keepdims=True) ** 2 for right in weights.inputs]
    outputs = [
        np.sqrt(mean(left**2 * own) / (mean(own) + TINY))
        for left, own in zip(weights.outputs, common, strict=True)
    ]
    return Weighting(outputs, [np.sqrt(mean(right**2)) for right in weights.inputs])
