"""What the loop does with p held: whether it is stable, and its gain."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lpvctrl.common.checks import Index, Real
from lpvctrl.rate.check import ALLOWANCE
from lpvctrl.rate.loop import growth_rates, parts, tustin_image
from lpvctrl.rate.mesh import Mesh, bends, split
from lpvctrl.rate.witness import Witness, held

#: A pole closer to the boundary than this share of the fastest one, or of the sample rate, counts as on it.
_BOUNDARY = 1e-12

#: No frequency has a gain that is this many times the one found.
ACCURACY = 1.001

#: Frequencies reach this many times beyond the poles.
_REACH = 1e3

#: A gain that still grows by the first factor, when the lowest frequency falls by the second, has no bound.
_GROWTH = 2.0
_FALL = 100.0

#: The gains of so many samples are found at once, which bounds the memory.
_PIECE = 256


def least_stable(mesh: Mesh) -> tuple[Real | None, Witness | None]:
    """The point at which the frozen loop is least stable, unless all are stable; and a witness, if it diverges."""
    loop = mesh.loop
    exponents = growth_rates(mesh.generators, loop.dt)
    margins = _margins(mesh)
    beyond = exponents > margins
    unsettled = beyond if beyond.any() else exponents >= -margins
    if not unsettled.any():
        return None, None
    worst = np.where(unsettled, exponents, -np.inf).argmax()
    point = loop.points(mesh.places[[worst]])[0]
    if not beyond.any():
        return point, None
    witness = held(loop, mesh.places[worst], float(exponents[worst]))
    return point, witness if witness.growth > 1 else None  # Else rounding put the pole outside.


def settles(mesh: Mesh) -> bool:
    """Whether every frozen loop is stable, with the states of its weights."""
    return bool(np.all(growth_rates(mesh.generators, mesh.loop.dt) < -_margins(mesh)))


def band(mesh: Mesh) -> tuple[float, float]:
    """Frequencies in rad/s far below and far above the poles. A weight's integrator does not count."""
    samples = mesh.lattice(3)
    sizes = np.abs(np.linalg.eigvals(mesh.generators[samples]))
    sizes = sizes[sizes > _margins(mesh)[samples, None]]
    if not sizes.size:
        sizes = np.array([1 / mesh.loop.dt if mesh.loop.dt else 1.0])
    return float(sizes.min() / _REACH), float(max(sizes.max(), 1 / (mesh.loop.dt or np.inf)) * _REACH)


def peaks(mesh: Mesh, samples: Index) -> tuple[Real, Real]:
    """The gain of the frozen loop at each sample, and the frequency in rad/s at which it is reached.

    The frequencies at which a level is crossed are eigenvalues of a Hamiltonian matrix, and between them lies a
    higher level (Bruinsma and Steinbuch, 1990). All eigenvalues are tried here, so none needs to be classified.
    """
    dt = mesh.loop.dt
    lowest, highest = band(mesh)
    systems = tustin_image(mesh.systems[samples], mesh.n_states, dt)
    gains = np.zeros(len(samples))
    where = np.full(len(samples), lowest)
    ends = np.tile([lowest, highest], (len(samples), 1))
    tries = np.hstack([ends, np.abs(np.linalg.eigvals(systems[0])).clip(lowest, highest)])
    rising = np.arange(len(samples))
    while tries.size:
        found = np.column_stack([_gains([part[rising] for part in systems], column) for column in tries.T])
        before = gains[rising]
        best = found.max(axis=1)
        where[rising] = np.where(best > before, tries[np.arange(len(rising)), found.argmax(axis=1)], where[rising])
        gains[rising] = np.maximum(best, before)
        rising = rising[best > np.maximum(ACCURACY * before, rounding(mesh))]
        crossings = _crossings([part[rising] for part in systems], ACCURACY * gains[rising]).clip(lowest, highest)
        tries = np.sqrt(crossings * np.column_stack([ends[rising, 0], crossings[:, :-1]]))
    gains[_gains(systems, ends[:, 0] / _FALL) > _GROWTH * gains + rounding(mesh)] = np.inf
    return gains, 2 / dt * np.arctan(where * dt / 2) if dt else where


def bound(mesh: Mesh, aim: float) -> float:
    """A gain that no frozen loop in the range exceeds, within the factor `aim` of the highest sample if it can.

    It is infinite unless all are stable. The `mesh` must not be balanced yet.
    """
    states = mesh.loop.loop_states

    def exponents(samples: Index) -> Real:
        return growth_rates(mesh.generators[np.ix_(samples, states, states)], mesh.loop.dt)

    if len(states) and _highest(mesh, exponents, lambda highest: min(highest, 0.0) / 2) >= 0:
        return np.inf
    noise = rounding(mesh)
    gain = _highest(mesh, lambda some: peaks(mesh, some)[0], lambda highest: aim * highest + noise)
    return ACCURACY * gain + noise


def _highest(mesh: Mesh, function: Callable[[Index], Real], enough: Callable[[float], float]) -> float:
    """A bound on a function of the samples, with the allowance of `check.py` for what a cell may hide.

    Cells are halved until it is under what is `enough` beside the highest sample, or the samples are spent.
    """
    values = np.zeros(0)
    highest = -np.inf
    pending = mesh.cells
    while len(pending):
        samples = mesh.sample(pending)
        for start in range(len(values), len(mesh.places), _PIECE):
            values = np.append(values, function(np.arange(start, min(start + _PIECE, len(mesh.places)))))
        if np.isinf(values).any():
            return np.inf
        remainders = ALLOWANCE * np.abs(bends(values[samples], pending)).max(axis=2)
        tops = values[samples].max(axis=1) + remainders.sum(axis=1)
        can_halve = remainders.any(axis=1) & (len(values) <= 2**mesh.k * mesh.most_cells)
        doubtful = (tops > enough(values.max())) & can_halve
        highest = max(highest, tops[~doubtful].max(initial=-np.inf))
        pending = split(pending[doubtful], remainders[doubtful].argmax(axis=1))
    return float(highest)


def rounding(mesh: Mesh) -> float:
    """A gain that rounding alone may cause, where paths through the loop cancel."""
    a, b, c, d = (np.abs(part).max(initial=0.0) for part in parts(mesh.systems[:1], mesh.n_states))
    return float(_BOUNDARY * ((b * c / (a or 1.0) + d) or 1.0))


def _margins(mesh: Mesh) -> Real:
    """For each sample, the growth rate in 1/s that rounding alone may cause."""
    sizes = np.abs(mesh.generators).max(axis=(1, 2), initial=0.0)
    return np.asarray(_BOUNDARY * (np.full_like(sizes, 1 / mesh.loop.dt) if mesh.loop.dt else sizes))


def _gains(systems: Any, omega: Real) -> Real:
    """The largest singular value of each continuous system at its own frequency."""
    a, b, c, d = systems
    response = c @ np.linalg.solve(1j * omega[:, None, None] * np.eye(a.shape[-1]) - a, b) + d
    return np.asarray(np.linalg.norm(response, 2, axis=(1, 2)))


def _crossings(systems: Any, levels: Real) -> Real:
    """For each continuous system, ascending frequencies among which are all those at which it has its level."""
    a, b, c, d = systems
    root = np.sqrt(levels)[:, None, None]
    b = b / root
    c = c / root
    d = d / root**2
    weight = np.linalg.inv(np.eye(d.shape[-1]) - d.mT @ d)
    a = a + b @ weight @ d.mT @ c
    hamiltonian = np.block([[a, b @ weight @ b.mT], [-c.mT @ (c + d @ weight @ d.mT @ c), -a.mT]])
    return np.sort(np.abs(np.linalg.eigvals(hamiltonian).imag), axis=1)[:, ::2]
