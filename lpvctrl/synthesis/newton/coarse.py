"""The problem on a coarse grid, where Newton's method takes little time."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from lpvctrl.analysis.bounds import weighting
from lpvctrl.analysis.certificate import Certificate, Certifier, Grids
from lpvctrl.analysis.envelope.samples import Samples, spaced
from lpvctrl.analysis.envelope.simplices import normalised
from lpvctrl.analysis.grid import quadrature
from lpvctrl.analysis.loop import Loop
from lpvctrl.common.checks import TINY, Complex, Index, Real
from lpvctrl.specs.channels import Weighting
from lpvctrl.synthesis.constraints import ConstraintGrid
from lpvctrl.synthesis.formulation import Lines, constraint_grids
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.factor_map import FactorMap
from lpvctrl.synthesis.newton.sites import Extra, Sites
from lpvctrl.synthesis.parametrisation import Parametrisation

#: The most frequencies at which plants are compared, to choose among them.
_COMPARED = 200

#: The coarse grid's largest step in log frequency, and in the relative change of a plant or a weight.
_LOG_STEP = 0.2
_PLANT_STEP = 0.45

#: In discrete time, the most radians by which the delays of N_K and D_K together turn in one step.
_TURN = 1.0

#: Further than this factor outside the band, the steps in frequency are this many times as large.
_NEAR = 5.0
_SPARSER = 4.0

#: In discrete time, the structures with up to so many fixed poles share one coarse grid.
_SHARED = (8, 12, 20)


def shared_delays(poles: int | None, dt: float) -> int | None:
    """The delays that the shared grid for so many fixed `poles` follows; None if no such grid is fine enough."""
    if poles is None:
        return None
    return min((count for count in _SHARED if count >= poles), default=None) if dt else 0


def coarse_grids(
    certifier: Certifier,
    parametrisation: Parametrisation,
    goal: Goal,
    plants: int,
    lines: Lines = Lines.LEFT_OUT,
    certificate: Certificate | None = None,
    shared: int | None = None,
) -> list[ConstraintGrid]:
    """The constraints of `goal` on so many `plants`, and on a grid that also follows a `certificate`'s loops.

    With the `shared` count from `shared_delays`, the grid is the same whatever the order of the controller.
    """
    known = certificate.grids if certificate else certifier.grids
    delays = len(certifier.param.fixed_poles)
    if shared is not None:
        known = certifier.plain_grids
        delays = shared
    at = _coarse(certifier, known.at, plants, delays, certificate.loop if certificate else None)
    between = None
    if known.between is not None and (goal.robust or goal.between):
        # The more measured plants there are, the less the blends between them add.
        blends = min(plants, plants * 3 // 2 - len(at.points))
        between = _coarse(certifier, known.between, blends, delays, certificate.between if certificate else None)
    return constraint_grids(certifier, Grids(at, between), parametrisation, goal, lines)


def sites_of(
    certifier: Certifier,
    parametrisation: Parametrisation,
    grids: list[ConstraintGrid],
    extra: Sequence[Extra] = (),
) -> Sites:
    """The sites of `grids`, and the `extra` ones, in one list."""

    def mapping(points: Real, x: Complex) -> FactorMap:
        is_new = np.concatenate([[True], (points[1:] != points[:-1]).any(axis=1)])
        psi = parametrisation.scheduling(points[is_new])
        return parametrisation.at_sites(psi[np.cumsum(is_new) - 1], x)

    return Sites(grids, mapping, certifier.units, extra)


def _coarse(certifier: Certifier, samples: Samples, plants: int, delays: int, loop: Loop | None) -> Samples:
    """As few of the frequencies and plants as still show what a loop of low order does, and what `loop` does."""
    positive = samples.omega > 0
    omega = samples.omega[positive]
    lines = certifier.envelope.omega
    rows = _most_unlike(samples, plants)

    # For each interval of the fine grid, this is how much of a coarse step it takes up.
    near = (omega[1:] > lines[lines > 0][0] / _NEAR) & (omega[:-1] < lines[-1] * _NEAR)
    steps = np.diff(np.log(omega)) / _LOG_STEP * np.where(near, 1, 1 / _SPARSER)
    steps = np.maximum(steps, np.diff(omega) * certifier.param.dt * delays / _TURN)
    steps[np.diff(omega > lines[-1])] = 1.0  # The room for unseen modes begins at once above the band.
    steps *= math.sqrt(samples.shape[0])  # The turns of all loops add up in det D.
    for channel in (channel for channel in certifier.channels.values() if channel.norm != 2):
        for size in weighting(samples, channel).sizes:
            logs = np.log(size[0, positive].clip(TINY, 1 / TINY))
            steps = np.maximum(steps, np.abs(np.diff(logs)) / _PLANT_STEP)
    if loop is not None:
        steps = np.maximum(steps, loop.steps[rows][:, positive[:-1]].max(axis=0) / _PLANT_STEP)
    fine = samples.take(positive, rows)
    coarse = fine.take(spaced(np.maximum(steps, fine.steps().max(axis=0) / _PLANT_STEP)))
    for channel in (channel for channel in certifier.channels.values() if channel.norm == 2):
        coarse.kept[channel] = _averaged(weighting(fine, channel), omega, coarse.omega, certifier.param.dt)
    return coarse


def _most_unlike(samples: Samples, count: int) -> Index:
    """So many of the plants: each in turn the furthest from those before, in response and in operating point."""
    if len(samples.points) <= count:
        return np.arange(len(samples.points))
    probes = slice(None, None, 1 + len(samples.omega) // _COMPARED)
    centre = samples.centre[..., probes]
    scale = (samples.scale + samples.noise)[..., probes]
    where = normalised(samples.points, samples.points)

    def distances(row: int) -> Real:
        change = np.abs(centre - centre[:, :, [row]]) / (scale + scale[:, :, [row]] + TINY)
        return np.array([np.sqrt(np.mean(change**2, axis=(0, 1, 3))), np.linalg.norm(where - where[row], axis=1)])

    first = distances(0)
    weights = 1 / (first.max(axis=1) + TINY)
    rows = [0]
    apart = weights @ first
    while len(rows) < count:
        rows.append(int(apart.argmax()))
        apart = np.minimum(apart, weights @ distances(rows[-1]))
    return np.unique(rows)


def _averaged(weights: Weighting, fine: Real, coarse: Real, dt: float) -> Weighting:
    """Weights on the `coarse` grid that hold the power of those on the `fine` one, however sharp their peaks."""
    position = np.interp(np.log(fine), np.log(coarse), np.arange(len(coarse)))
    below = np.minimum(position.astype(int), len(coarse) - 2)
    columns = np.arange(len(fine))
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
