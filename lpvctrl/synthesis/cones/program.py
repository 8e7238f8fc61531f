"""Stating constraints as second-order cone programs in PICOS."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import cvxopt
import numpy as np
import picos

from lpvctrl.common.checks import Real
from lpvctrl.synthesis.clarabel import WholeCone
from lpvctrl.synthesis.cones.members import Rows
from lpvctrl.synthesis.solvers import solve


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
    heads, plus, minus = [], [], []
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
        used = [term.any(axis=1) for term in block.terms]
        pattern = used[0] + 2 * used[1]
        for code in np.unique(pattern):
            which = pattern == code
            terms = [term[which] for bit, term in zip((1, 2), block.terms, strict=True) if code & bit]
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
    """One constraint for all cones: stating them one by one would cost PICOS milliseconds each."""
    coefficients: dict[tuple[Any, ...], Any] = {
        (variable,): cvxopt.matrix(matrix) for variable, matrix in linear.items()
    }
    coefficients[()] = cvxopt.matrix(constant)
    count = len(layout.plus)
    if count:
        rows, columns = np.concatenate([layout.plus, layout.minus]).tolist(), 2 * list(range(count))
        signs = [1.0] * count + [-1.0] * count
        coefficients[(picos.RealVariable("moduli", count),)] = cvxopt.spmatrix(
            signs, rows, columns, (len(constant), count)
        )
    element = picos.expressions.AffineExpression("cones", (len(constant), 1), coefficients)
    return element << product(*map(_cone, layout.dims))


def maximize_margin(
    blocks: list[Rows], share: Real, floor: Real, space: Real, solver: str, accuracy: float
) -> tuple[Real, float] | None:
    """Maximise t such that every constraint holds with `share`·t + `floor` to spare.

    The constraints are homogeneous, so the mean of their real sides is fixed at 1. Returns θ, in the span of the
    columns of `space`, and t; or None
    if the constraints that take no share in t cannot hold.
    """
    layout = cones(blocks)
    # Whitening: pulse bases at a high sample rate are nearly collinear, and plants come in any unit.
    matrix = layout.matrix @ space
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1.0
    _, spectrum, right = np.linalg.svd(np.linalg.qr(matrix / norms, mode="r"), full_matrices=False)
    keep = spectrum > 1e-13 * spectrum[0]
    whiten = space @ (right[keep].T / spectrum[keep] / norms[:, None]) * np.sqrt(len(layout.heads))
    mean = layout.matrix[layout.heads[share > 0]].mean(axis=0) @ whiten
    if np.linalg.norm(mean) < 1e-12:
        return None
    origin = whiten @ mean / (mean @ mean)
    free = whiten @ np.linalg.qr(mean[:, None], mode="complete")[0][:, 1:]
    margin, constant = np.zeros(len(layout.matrix)), layout.matrix @ origin
    margin[layout.heads] = -share
    constant[layout.heads] -= floor
    x = picos.RealVariable("x", free.shape[1] + 1)
    program = picos.Problem()
    product = WholeCone if solver == "clarabel" else picos.ProductCone
    program.add_constraint(
        membership(layout, {x: np.column_stack([layout.matrix @ free, margin])}, constant, product)
    )
    last = cvxopt.matrix(np.eye(x.dim)[-1:])
    program.set_objective("max", picos.expressions.AffineExpression("t", (1, 1), {(x,): last}))
    solution = solve(program, x, solver, accuracy)
    return None if solution is None else (origin + free @ solution[:-1], float(solution[-1]))
