"""An interior-point method for inequalities in a Lyapunov matrix.

A general solver sees each inequality as a dense matrix with n⁴ entries a term, and takes n⁶ operations on it. Here
they are products of n × n matrices, so Newton's equations take n⁴ operations to form (Vandenberghe and others,
2005). The steps are Mehrotra's, in the scaling of Nesterov and Todd. Whatever it finds is only a proposal.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import final

import numpy as np
import scipy.linalg

from lpvctrl.common.checks import Real
from lpvctrl.rate.coordinates import is_positive

#: The iterations that a program usually takes, and the most.
USUAL = 15
_MOST = 40

#: A step goes this share of the way to the boundary. Points well inside hold better between the samples.
_STRIDE = 0.9

#: A step aims at no less than this share of the gap. Until the inequalities hold, the gap is left to lag behind.
_NEAREST = 0.1
_CAUTIOUS = 0.4

#: Added to the unit diagonal of Newton's equations, so that dependent unknowns do not break their factor.
_RIDGE = 1e-13


@final
@dataclass(frozen=True, eq=False)
class Inequalities:
    """K + s·E − Σ_t Mᵀ(Θ_t ⊗ P_t)M ⪰ 0, for one number s and a symmetric n × n matrix P_t for each term t.

    The first axis of each array counts the inequalities, which have the size N.

    Attributes
    ----------
    constant, slope : ndarray, shape (count, N, N)
        K and E.
    rows : ndarray, shape (count, 2, n, N)
        The two halves of M.
    weights : ndarray, shape (count, terms, 2, 2)
        Θ, which is symmetric.
    """

    constant: Real
    slope: Real
    rows: Real
    weights: Real

    def scaled(self, scales: Real) -> "Inequalities":
        """The same inequalities, each multiplied by its own S from the right and by Sᵀ from the left."""
        constant, slope = (scales.mT @ part @ scales for part in (self.constant, self.slope))
        return replace(self, constant=constant, slope=slope, rows=self.rows @ scales[:, None])

    def matrices(self, x: Real) -> Real:
        """The P_t of a vector of unknowns. That holds the upper triangles of U_t, where P = U + Uᵀ, and then s."""
        terms = self.weights.shape[1]
        n = self.rows.shape[2]
        upper = np.zeros((terms, n, n))
        upper[:, *np.triu_indices(n)] = x[:-1].reshape(terms, -1)
        return upper + upper.mT

    def apply(self, x: Real) -> Real:
        """The part of each inequality that is linear in the unknowns."""
        blocks = np.tensordot(self.weights, self.matrices(x), (1, 0))
        right = (blocks @ self.rows[:, None]).sum(axis=2)
        return np.asarray(x[-1] * self.slope - (self.rows.mT @ right).sum(axis=1))

    def adjoint(self, z: Real) -> Real:
        """The gradient of the sum of tr(Z·`apply`(x)), for one symmetric Z an inequality."""
        blocks = (self.rows @ z[:, None])[:, :, None] @ self.rows.mT[:, None]
        total = np.tensordot(self.weights, blocks, ((0, 2, 3), (0, 1, 2)))
        return np.append(-2 * total[:, *np.triu_indices(total.shape[1])], np.vdot(self.slope, z))

    def gram(self) -> Real:
        """The upper triangle of the matrix of `adjoint` after `apply`.

        With Y = MMᵀ in blocks, two terms meet in Σ Θ_ab Θ'_cd tr(P Y_bc P' Y_da).
        """
        count, terms = self.weights.shape[:2]
        n = self.rows.shape[2]
        blocks = (self.rows[:, :, None] @ self.rows.mT[:, None]).reshape(count, 4, n * n)
        first, second = np.triu_indices(n)
        i = first[:, None]
        j = second[:, None]
        straight = np.ravel_multi_index((j, first, second, i), (n,) * 4)
        crossed = np.ravel_multi_index((i, first, second, j), (n,) * 4)
        size = len(first)
        gram = np.zeros((terms * size + 1,) * 2)
        for t, s in zip(*np.triu_indices(terms), strict=True):
            mixing = np.einsum("nab,ncd->nbcda", self.weights[:, t], self.weights[:, s]).reshape(count, 4, 4)
            products = (blocks.reshape(-1, n * n).T @ (mixing @ blocks).reshape(-1, n * n)).ravel()
            gram[t * size : (t + 1) * size, s * size : (s + 1) * size] = 2 * (
                products[straight] + products[crossed]
            )
        gram[:, -1] = self.adjoint(self.slope)
        return gram


@final
@dataclass(frozen=True, eq=False)
class InteriorPoint:
    """The `matrices` P_t and the `value` s after a step. If `feasible`, s is within `gap` of its least."""

    matrices: Real
    value: float
    gap: float
    feasible: bool


def work(n: int, size: int, terms: int, count: int) -> float:
    """The operations in one iteration, for `count` inequalities of this `size`. Small matrices count for more."""
    unknowns = terms * n * (n + 1) / 2
    pairs = terms * (terms + 1) / 2
    return unknowns**3 / 3 + 300 * unknowns**2 + 8 * pairs * count * n**4 + 1e4 * count * size**2


def descend(inequalities: Inequalities, start: float) -> Iterator[InteriorPoint]:
    """The steps towards the least s. The inequalities should be scaled so that a solution makes them about I.

    The first guess of every slack is `start` times that.
    """
    count, size, _ = inequalities.constant.shape
    identity = np.eye(size)
    slack = np.tile(start * identity, (count, 1, 1))
    dual = slack / np.vdot(inequalities.slope, slack)
    x = np.zeros_like(inequalities.adjoint(dual))
    cost = np.append(x[:-1], 1.0)
    feasible = False
    for _ in range(_MOST):
        try:
            scales, spectrum = _balancing(slack, dual)
            inequalities = inequalities.scaled(scales)
            newton = _Newton(inequalities, spectrum, x, cost)
        except np.linalg.LinAlgError:
            return
        # A step straight for the solution tells how much nearer to it the next point may aim.
        centre = spectrum[..., None] * identity
        gap = np.vdot(centre, centre)
        _, to_slack, to_dual = newton.direction(-(centre**2), 1.0)
        reached = np.vdot(*(centre + _longest(spectrum, step) * step for step in (to_slack, to_dual)))
        share = max((reached / gap) ** 2, _NEAREST if feasible else _CAUTIOUS)
        aim = share * gap / spectrum.size * identity - centre**2 - (to_slack @ to_dual + to_dual @ to_slack) / 2
        to_x, to_slack, to_dual = newton.direction(aim, 1 - share)
        length = _longest(spectrum, to_slack / _STRIDE)
        x = x + length * to_x
        slack = centre + length * to_slack
        dual = centre + _longest(spectrum, to_dual / _STRIDE) * to_dual
        feasible = is_positive(inequalities.constant + inequalities.apply(x))
        yield InteriorPoint(inequalities.matrices(x), float(x[-1]), float(np.vdot(slack, dual)), feasible)


@final
class _Newton:
    """Newton's equations at `x`, where slack and dual are both the diagonal matrices of `spectrum`."""

    def __init__(self, inequalities: Inequalities, spectrum: Real, x: Real, cost: Real) -> None:
        self._inequalities = inequalities
        self._means = (spectrum[:, :, None] + spectrum[:, None]) / 2
        centre = spectrum[..., None] * np.eye(spectrum.shape[1])
        self._slack_error = inequalities.constant + inequalities.apply(x) - centre
        self._dual_error = inequalities.adjoint(centre) - cost
        gram = inequalities.gram()
        self._norms = np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny))
        gram /= self._norms
        gram /= self._norms[:, None]
        np.fill_diagonal(gram, 1 + _RIDGE * len(gram))
        self._factor = scipy.linalg.cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)

    def direction(self, aim: Real, share: float) -> tuple[Real, Real, Real]:
        """The changes of x, slack and dual that change the product of the last two by `aim`.

        They remove the error of the slack, and a `share` of that of the dual. What is left of it keeps P finite in
        the states that no input reaches.
        """
        total = aim / self._means
        right = self._inequalities.adjoint(total - self._slack_error) + share * self._dual_error
        to_x = scipy.linalg.cho_solve(self._factor, right / self._norms, check_finite=False) / self._norms
        to_slack = self._slack_error + self._inequalities.apply(to_x)
        to_slack = (to_slack + to_slack.mT) / 2
        return to_x, to_slack, total - to_slack


def _balancing(slack: Real, dual: Real) -> tuple[Real, Real]:
    """R and λ such that Rᵀ·slack·R and R⁻¹·dual·R⁻ᵀ are both the diagonal matrix of λ."""
    root = np.linalg.cholesky(dual)
    squares, vectors = np.linalg.eigh(root.mT @ slack @ root)
    if not squares.min() > 0:
        raise np.linalg.LinAlgError("The slack has lost its rank.")
    return root @ vectors / squares[:, None] ** 0.25, np.sqrt(squares)


def _longest(spectrum: Real, step: Real) -> float:
    """The largest share of a `step`, up to 1, that keeps the diagonal matrices of `spectrum` semidefinite."""
    roots = np.sqrt(spectrum)
    return float(1 / max(-np.linalg.eigvalsh(step / roots[:, :, None] / roots[:, None]).min(), 1.0))
