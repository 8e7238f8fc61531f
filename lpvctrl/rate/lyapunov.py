"""A Lyapunov matrix that is a polynomial in p, and the matrix inequalities that it must satisfy.

V = xᵀP(p)x falls while p is held if Q = −(ΔᵀP + PΔ + dt ΔᵀPΔ) is positive definite. A move of p takes AᵀRA from
that, where A = I + dt Δ. In continuous time R is the derivative of P along the move, which is linear in the
velocity, so the corners of the box of velocities cover all. In discrete time R = (P(p + step) − P(p))/dt is a
polynomial in the step, and lies in the convex hull of its Bernstein coefficients over the box of steps. Either
way a few *moves* stand for every motion within the rate.

With inputs and outputs, V may rise by no more than γ²|w|² − |z|², which bounds the gain in energy by γ. Q and A
then act on (x, w), and Q gains that supply. Stability is the case without w and z.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache
from typing import Any, final

import numpy as np
import scipy.optimize
from numpy.polynomial import chebyshev

from lpvctrl.common.checks import Index, Real
from lpvctrl.rate.coordinates import normalizers
from lpvctrl.rate.mesh import Mesh

#: The slowest rate that is told from none, as a share of that which crosses the range in one sample.
_SLOWEST = 1e-12


@cache
def exponents(k: int, degree: int) -> Index:
    """The degrees in each of `k` variables of all products up to a total `degree`, the lowest first."""
    found = (powers for powers in itertools.product(range(degree + 1), repeat=k) if sum(powers) <= degree)
    return np.array(sorted(found, key=sum))


def polynomials(places: Real, degree: int) -> Real:
    """The products of Chebyshev polynomials at places of shape ``(n, k)``, shape ``(n, terms)``."""
    k = places.shape[1]
    return np.asarray(chebyshev.chebvander(places, degree)[:, np.arange(k), exponents(k, degree)].prod(axis=2))


def moves(mesh: Mesh, places: Real, degree: int, rate: float) -> Real:
    """What each move contributes to R for each polynomial, shape ``(n, moves, terms)``."""
    loop = mesh.loop
    powers = exponents(mesh.k, degree)
    if not degree:
        return np.zeros((len(places), 1, 1))
    if not loop.dt:
        values = chebyshev.chebvander(places, degree)
        slopes = values[..., :-1] @ chebyshev.chebder(np.eye(degree + 1))
        axes = np.arange(mesh.k)
        partial = [np.where((axes == i)[:, None], slopes, values)[:, axes, powers].prod(axis=2) for i in axes]
        velocities = np.array(list(itertools.product((-rate, rate), repeat=mesh.k))) * loop.pace
        return np.asarray(np.einsum("vi,int->nvt", velocities, partial))
    # p stays in its range. Letting it overstep by a little keeps small steps free of a kink at the ends.
    step = rate * loop.dt * loop.pace
    end = 1 + 4 * mesh.spacing
    low = np.maximum(places - step, -end)
    high = np.minimum(places + step, end)
    nodes, to_bernstein = _bernstein(degree)
    controls = to_bernstein @ chebyshev.chebvander(low[..., None] + (high - low)[..., None] * nodes, degree)
    after = np.ones((len(places), 1, len(powers)))
    for i in range(mesh.k):
        after = (after[:, :, None] * controls[:, i, None][..., powers[:, i]]).reshape(len(places), -1, len(powers))
    return np.asarray((after - polynomials(places, degree)[:, None]) / loop.dt)


def extreme_moves(mesh: Mesh, degree: int) -> Index:
    """Which of the moves have every variable at its full rate."""
    if not degree:
        return np.zeros(1, dtype=np.intp)
    shape = [degree + 1 if mesh.loop.dt else 2] * mesh.k
    return np.arange(math.prod(shape)).reshape(shape)[np.ix_(*[[0, -1]] * mesh.k)].ravel()


@cache
def _bernstein(degree: int) -> tuple[Real, Real]:
    """Nodes in [0, 1], and the matrix from a polynomial's values there to its Bernstein coefficients."""
    nodes = (1 + chebyshev.chebpts2(degree + 1)[:, None]) / 2
    i = np.arange(degree + 1)
    basis = np.array([math.comb(degree, j) for j in i]) * nodes**i * (1 - nodes) ** (degree - i)
    return nodes[:, 0], np.linalg.inv(basis).astype(float)


def decrease(changes: Real, matrices: Real, dt: float) -> Real:
    """Q without the supply, for the values `matrices` of P and `changes` of [Δ, Γ]."""
    half = changes.mT @ matrices @ (np.eye(*changes.shape[-2:]) + dt / 2 * changes)
    return np.asarray(-(half + half.mT))


@final
@dataclass(frozen=True, eq=False)
class Lyapunov:
    """P(p) in the states of a mesh, with `coefficients` of shape ``(terms, n_states, n_states)``.

    If the loop has inputs and outputs, `gain` is the γ that it is meant to prove.
    """

    mesh: Mesh
    degree: int
    coefficients: Real
    gain: float = 0.0

    def __call__(self, samples: Index) -> Real:
        """P at each of the mesh's `samples`."""
        return np.tensordot(polynomials(self.mesh.places[samples], self.degree), self.coefficients, 1)

    def in_own_states(self, point: Real) -> Real:
        """P at an operating point, in the states of plant and controller."""
        values = polynomials(self.mesh.loop.places(point[None]), self.degree)[0]
        into = self.mesh.into
        return np.asarray(into.T @ np.tensordot(values, self.coefficients, 1) @ into)

    def blend(self, other: "Lyapunov", share: float) -> "Lyapunov":
        """The function that lies `share` of the way to `other`."""
        degree = max(self.degree, other.degree)
        terms = len(exponents(self.mesh.k, degree))
        start = np.pad(self.coefficients, [(0, terms - len(self.coefficients)), (0, 0), (0, 0)])
        end = np.pad(other.coefficients, [(0, terms - len(other.coefficients)), (0, 0), (0, 0)])
        gain = math.sqrt(self.gain**2 + share * (other.gain**2 - self.gain**2))
        return Lyapunov(self.mesh, degree, start + share * (end - start), gain)

    def decrease(self, samples: Index) -> Real:
        """Q at each sample."""
        n = self.mesh.n_states
        changes, outputs = np.split(self.mesh.systems[samples], [n], axis=1)
        supply = self.gain**2 * np.diag(np.arange(changes.shape[-1]) >= n) - outputs.mT @ outputs
        return np.asarray(decrease(changes, self(samples), self.mesh.loop.dt) + supply)

    def inequalities(self, samples: Index, rate: float, scales: Real) -> Real:
        """Sᵀ(Q − AᵀRA)S for each sample, with its own S of `scales`, and each move."""
        mesh = self.mesh
        n = self.mesh.n_states
        after = (scales[:, :n] + mesh.loop.dt * mesh.systems[samples, :n] @ scales)[:, None]
        change = np.tensordot(moves(mesh, mesh.places[samples], self.degree, rate), self.coefficients, 1)
        return np.asarray((scales.mT @ self.decrease(samples) @ scales)[:, None] - after.mT @ change @ after)

    def fastest(self, samples: Index) -> float:
        """The rate up to which the inequalities hold at `samples`. This says nothing of the places between."""
        held = self.decrease(samples)
        loop = self.mesh.loop
        if np.linalg.eigvalsh(held).min() <= 0:
            return 0.0
        if not self.degree:
            return math.inf
        scales = normalizers(held)

        def used(log_rate: float, which: Any = slice(None)) -> Real:
            """At each sample, the logarithm of the largest share of Q that a move takes."""
            left = np.linalg.eigvalsh(self.inequalities(samples[which], math.exp(log_rate), scales[which]))
            return np.asarray(np.log(np.maximum(1 - left.min(axis=(1, 2)), np.finfo(float).eps)))

        if not loop.dt:  # The share is proportional to the rate, so any rate of a sensible size tells.
            probe = math.log(np.abs(self.mesh.generators[samples]).max() / loop.pace.max())
            return math.exp(probe - used(probe).max())
        # Lower the rate to that of the worst sample, until none is left that objects.
        low = math.log(_SLOWEST * loop.any_rate)
        high = math.log(loop.any_rate)
        log_rate = high
        left = np.arange(len(samples))
        while len(left) and (shares := used(log_rate, left)).max() > 0:
            worst = left[[shares.argmax()]]
            if used(low, worst)[0] > 0:
                return 0.0
            log_rate = scipy.optimize.brentq(lambda x, at: used(x, at)[0], low, log_rate, (worst,), xtol=1e-3)
            left = left[(shares > 0) & (left != worst)]
        return math.inf if log_rate == high else math.exp(log_rate)
