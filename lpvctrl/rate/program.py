"""The semidefinite program that proposes a Lyapunov function for one rate."""

import numpy as np

from lpvctrl.common.checks import Index
from lpvctrl.rate import interior
from lpvctrl.rate.interior import Inequalities
from lpvctrl.rate.lyapunov import exponents, moves, polynomials
from lpvctrl.rate.mesh import Mesh


def work(mesh: Mesh, degree: int, active: Index) -> float:
    """The operations in one iteration of a program."""
    return interior.work(mesh.n_states, mesh.systems.shape[2], len(exponents(mesh.k, degree)), len(active))


def inequalities(mesh: Mesh, degree: int, rate: float, active: Index) -> Inequalities:
    """Q − AᵀRA ⪰ 0 for each (sample, move) of `active`, with γ² as the number s."""
    n = mesh.n_states
    dt = mesh.loop.dt
    samples, which = active.T
    changes, outputs = np.split(mesh.systems[samples], [n], axis=1)
    states = np.broadcast_to(np.eye(*changes.shape[1:]), changes.shape)
    values = polynomials(mesh.places[samples], degree)
    moved = moves(mesh, mesh.places[samples], degree, rate)[np.arange(len(active)), which]
    # These forms in x and its change give the rise of V with p held, and V at the next state.
    rise = np.array([[0, 1], [1, dt]])
    after = np.outer([1, dt], [1, dt])
    weights = np.multiply.outer(values, rise) + np.multiply.outer(moved, after)
    inputs = np.eye(changes.shape[2]) - states.mT @ states
    return Inequalities(-outputs.mT @ outputs, inputs, np.stack([states, changes], axis=1), weights)
