"""Stating constraints as second-order cone programs in PICOS."""

import itertools
from dataclasses import dataclass
from functools import cache
from typing import Any, final

import cvxopt
import numpy as np
import picos

from lpvctrl.common.checks import Flags, Real
from lpvctrl.synthesis.clarabel import WholeCone
from lpvctrl.synthesis.cones.members import Rows
from lpvctrl.synthesis.solvers import solve

#: Directions that move the cones by less than this share of the strongest are lost in rounding.
_RANK = 1e-13

#: N_K and D_K are whitened together if what they do to the cones comes within this angle. A solver that runs
#: without equilibration loses about twice as many digits as that has.
_LEAST_ANGLE = 1e-2


@final
@dataclass(frozen=True, eq=False)
class Cones:
    """Cones of the dimensions `dims` over the rows `matrix`·θ + (auxiliary variables).

    Row `plus[j]` holds the auxiliary variable j, an upper bound on a modulus, and row `minus[j]` subtracts it.
    `heads` are the rows at which the given constraints begin, in their order.
    """

    matrix: Real
    dims: list[int]
    heads: np.ndarray
    plus: np.ndarray
    minus: np.ndarray


def cones(blocks: list[Rows]) -> Cones:
    """Lay constraints out as cones: one each, and one more for every further modulus that it adds up."""
    parts: list[Real] = []
    dims: list[int] = []
    heads = []
    plus = []
    minus = []
    offset = 0

    def append(first: Real, vectors: list[np.ndarray]) -> np.ndarray:
        nonlocal offset
        stack = np.stack([first, *(part for v in vectors for part in (v.real, v.imag))], axis=1)
        count, dim, width = stack.shape
        parts.append(stack.reshape(-1, width))
        dims.extend([dim] * count)
        offset += count * dim
        return offset - dim * np.arange(count, 0, -1)

    for block in blocks:
        head = np.empty(len(block.real), dtype=np.intp)
        # The constraints are grouped by which of their two moduli, of N_K and of D_K, are not zero.
        has_n, has_d = (term.any(axis=1) for term in block.terms)
        for uses_d, uses_n in itertools.product((False, True), repeat=2):
            which = (has_n == uses_n) & (has_d == uses_d)
            if not which.any():
                continue
            terms = [term[which] for term in itertools.compress(block.terms, (uses_n, uses_d))]
            main = [term[which] for term in block.stack] or terms[:1]
            head[which] = append(block.real[which], main)
            for term in terms if block.stack else terms[1:]:
                plus.append(append(np.zeros(term.shape), [term]))
                minus.append(head[which])
        heads.append(head)
    none = [np.zeros(0, dtype=np.intp)]
    return Cones(
        np.vstack(parts), dims, np.concatenate(heads), np.concatenate(plus + none), np.concatenate(minus + none)
    )


@cache
def _cone(dim: int) -> picos.expressions.Cone:
    return picos.SecondOrderCone(dim) if dim > 1 else picos.NonnegativeOrthant(1)


def membership(
    layout: Cones, linear: dict[picos.RealVariable, Real], constant: Real, product: type = picos.ProductCone
) -> picos.constraints.Constraint:
    """One constraint for all cones: stating them one by one would cost PICOS milliseconds each.

    Rows beyond those of `layout` must be zero.
    """
    coefficients: dict[tuple[Any, ...], Any] = {
        (variable,): cvxopt.matrix(matrix) for variable, matrix in linear.items()
    }
    coefficients[()] = cvxopt.matrix(constant)
    count = len(layout.plus)
    if count:
        rows = np.concatenate([layout.plus, layout.minus]).tolist()
        columns = 2 * list(range(count))
        signs = [1.0] * count + [-1.0] * count
        coefficients[(picos.RealVariable("moduli", count),)] = cvxopt.spmatrix(
            signs, rows, columns, (len(constant), count)
        )
    element = picos.expressions.AffineExpression("cones", (len(constant), 1), coefficients)
    zeros = len(constant) - len(layout.matrix)
    return element << product(*map(_cone, layout.dims), *([picos.ZeroSpace(zeros)] if zeros else []))


def _whitening(triangle: Real) -> Real:
    """The matrix that makes the columns of `triangle` orthonormal, without the directions lost in rounding."""
    _, spectrum, right = np.linalg.svd(triangle, full_matrices=False)
    keep = spectrum > _RANK * spectrum.max(initial=0.0)
    return np.asarray(right[keep].T / spectrum[keep])


def _coordinates(matrix: Real, in_numerator: Flags) -> Real:
    """Coordinates in which `matrix` is well conditioned, even for nearly collinear filters and in any unit.

    Most rows hold only N_K or only D_K. Keeping the columns `in_numerator` apart from the others keeps those
    zeros, which saves the solver a third of its time.
    """
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1.0
    triangle = np.asarray(np.linalg.qr(matrix / norms, mode="r"))
    unit = np.eye(len(norms))
    apart = np.hstack([unit[:, own] @ _whitening(triangle[:, own]) for own in (in_numerator, ~in_numerator)])
    spectrum = np.linalg.svd(triangle @ apart, compute_uv=False)
    is_sound = np.count_nonzero(spectrum > _LEAST_ANGLE) == apart.shape[1]
    return np.asarray((apart if is_sound else _whitening(triangle)) / norms[:, None])


def maximize_margin(
    blocks: list[Rows], share: Real, floor: Real, space: Real, split: int, solver: str, accuracy: float
) -> tuple[Real, float] | None:
    """Maximise t such that every constraint holds with `share`·t + `floor` to spare.

    The constraints are homogeneous, so the mean of their real sides is fixed at 1. The first `split` entries of θ
    belong to N_K. Returns θ, in the span of the columns of `space`, and t; or None if the constraints that take no
    share in t cannot hold.
    """
    layout = cones(blocks)
    in_numerator = np.count_nonzero(space[:split], axis=0) > 0
    whiten = space @ _coordinates(layout.matrix @ space, in_numerator) * np.sqrt(len(layout.heads))

    # The columns are those of θ and then t. The rows are those of the cones, and then the fixed mean.
    rows = len(layout.matrix)
    count = whiten.shape[1]
    matrix = np.zeros((rows + 1, count + 1))
    constant = np.zeros(rows + 1)
    matrix[:rows, :count] = layout.matrix @ whiten
    matrix[rows] = matrix[layout.heads[share > 0]].mean(axis=0)
    constant[rows] = -1.0
    if np.linalg.norm(matrix[rows]) < 1e-12:
        return None
    matrix[layout.heads, count] = -share
    constant[layout.heads] = -floor
    x = picos.RealVariable("x", count + 1)
    program = picos.Problem()
    product = WholeCone if solver == "clarabel" else picos.ProductCone
    program.add_constraint(membership(layout, {x: matrix}, constant, product))
    last = cvxopt.matrix(np.eye(x.dim)[-1:])
    program.set_objective("max", picos.expressions.AffineExpression("t", (1, 1), {(x,): last}))
    solution = solve(program, x, solver, accuracy)
    return None if solution is None else (whiten @ solution[:-1], float(solution[-1]))
