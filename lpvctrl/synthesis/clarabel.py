"""Clarabel as a PICOS solver that takes a product of cones whole.

PICOS does not bundle Clarabel, and its bundled interfaces split a product cone at 1 to 2 ms a cone. This
class relies on PICOS's semi-private solver hooks, hence the cap on its version.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, final

import clarabel
import cvxopt
import numpy as np
import picos
import scipy.sparse
from picos import constraints
from picos.modeling import solution as states
from picos.modeling.footprint import Specification

_STATES = {
    "Solved": (states.SS_OPTIMAL, states.PS_FEASIBLE),
    "AlmostSolved": (states.SS_FEASIBLE, states.PS_FEASIBLE),
    "PrimalInfeasible": (states.SS_INFEASIBLE, states.PS_INFEASIBLE),
    "AlmostPrimalInfeasible": (states.SS_INFEASIBLE, states.PS_INFEASIBLE),
    "DualInfeasible": (states.SS_UNKNOWN, states.PS_UNBOUNDED),
}


@final
class WholeCone(picos.ProductCone):
    """A product cone that only `ClarabelSolver` will see.

    PICOS checks and describes every member of a product, to plan how to split it. That takes longer than
    Clarabel's solve, and this one is never split.
    """

    def __init__(self, *cones: Any) -> None:
        picos.expressions.Cone.__init__(self, sum(_once_each(attrgetter("dim"), cones)), "Product Cone", "cones")
        self._cones = cones

    def _get_subtype(self) -> Any:
        return self.Subtype(self.dim, ())


class ClarabelSolver(picos.solvers.Solver):
    """Solves a PICOS program with linear, second-order, exponential and semidefinite cones."""

    #: Whether to equilibrate and to refine each linear solve.
    careful = True

    _SUPPORTED = Specification(
        objectives=[picos.expressions.AffineExpression],
        constraints=[
            constraints.DummyConstraint,
            constraints.AffineConstraint,
            constraints.SOCConstraint,
            constraints.RSOCConstraint,
            constraints.ExpConeConstraint,
            constraints.LMIConstraint,
            constraints.ProductConeConstraint,
        ],
    )

    @classmethod
    def supports(cls, footprint: Any, explain: bool = False) -> Any:
        supported = footprint in cls._SUPPORTED and not footprint.integer and not footprint.options.dualize
        return (supported, None if supported else "Only real conic constraints.") if explain else supported

    @classmethod
    def default_penalty(cls) -> float:
        return 0.0

    @classmethod
    def penalty(cls, options: Any) -> float:
        return 0.0

    @classmethod
    def test_availability(cls) -> None:
        """Clarabel is a hard dependency."""

    @classmethod
    def names(cls) -> tuple[str, str, str, None]:
        return "clarabel", "Clarabel", "Clarabel", None

    @classmethod
    def is_free(cls) -> bool:
        return True

    def reset_problem(self) -> None:
        self.int: Any = None

    def _update_problem(self) -> None:
        raise NotImplementedError  # PICOS then imports the problem anew.

    def _affine(self, expression: Any) -> tuple[Any, Any]:
        """The matrix and the constant of an expression, over all variables."""
        blocks = []
        for variable in self.ext.variables.values():
            block = expression._linear_coefs.get(variable)
            shape = (len(expression), variable.dim)
            if isinstance(block, cvxopt.spmatrix):
                starts, rows, values = (np.array(part).ravel() for part in block.CCS)
                blocks.append(scipy.sparse.csc_matrix((values, rows, starts), shape=shape))
            else:
                blocks.append(scipy.sparse.csc_matrix(shape) if block is None else _compressed(np.asarray(block)))
        matrix = blocks[0] if len(blocks) == 1 else scipy.sparse.hstack(blocks, format="csc")
        return matrix, np.array(cvxopt.matrix(expression._constant_coef)).ravel()

    def _import_problem(self) -> None:
        parts = []
        cones = []
        bounds = [v.bound_constraint for v in self.ext.variables.values() if v.bound_constraint is not None]
        for constraint in [*self.ext.constraints.values(), *bounds]:
            if isinstance(constraint, constraints.DummyConstraint):
                continue
            element, cone = _standard_form(*constraint.conic_membership_form)
            parts.append(self._affine(element))
            members = cone.cones if isinstance(cone, picos.ProductCone) else [cone]
            cones += _once_each(_translate, members)
        if not parts:  # Clarabel needs a row, so it gets 1 ≥ 0.
            parts = [self._affine(picos.Constant(1.0))]
            cones = [clarabel.NonnegativeConeT(1)]
        direction, objective = self.ext.objective.normalized
        rows = [
            objective._linear_coefs.get(v, cvxopt.matrix(0.0, (1, v.dim))) for v in self.ext.variables.values()
        ]
        cost = np.hstack([np.asarray(cvxopt.matrix(row)) for row in rows])[0] * (-1 if direction == "max" else 1)
        matrix = parts[0][0] if len(parts) == 1 else scipy.sparse.vstack([p[0] for p in parts], format="csc")
        self.int = cost, -matrix, np.concatenate([p[1] for p in parts]), cones

    def _solve(self) -> picos.Solution:
        cost, matrix, constant, cones = self.int
        settings = clarabel.DefaultSettings()
        settings.verbose = self.verbosity() > 0
        settings.max_threads = 1
        settings.direct_solve_method = "qdldl"
        if clarabel.PSDTriangleConeT in map(type, cones):
            # Each matrix inequality puts a dense block into the linear systems, which suits a supernodal method.
            settings.direct_solve_method = "faer"
            settings.chordal_decomposition_enable = self.careful
        options = self.ext.options
        settings.max_iter = options.max_iterations or settings.max_iter
        settings.tol_gap_abs = settings.tol_gap_rel = options.abs_ipm_opt_tol
        settings.tol_feas = options.abs_prim_fsb_tol
        settings.equilibrate_enable = settings.iterative_refinement_enable = self.careful
        settings.presolve_enable = self.careful
        quadratic = _no_quadratic(len(cost))
        outcome = clarabel.DefaultSolver(
            quadratic, cost, _listed(matrix), constant.tolist(), cones, settings
        ).solve()
        primal, problem = _STATES.get(str(outcome.status), (states.SS_FAILURE, states.PS_UNKNOWN))
        variables = list(self.ext.variables.values())
        values = np.split(np.array(outcome.x), np.cumsum([variable.dim for variable in variables])[:-1])
        return picos.Solution(
            {variable: value.tolist() for variable, value in zip(variables, values, strict=True)},
            problem=self.ext,
            solver="clarabel",
            primalStatus=primal,
            problemStatus=problem,
            searchTime=float(outcome.solve_time),
            info={"status": str(outcome.status), "iterations": outcome.iterations},
            vectorizedPrimals=True,
        )


@final
class QuickClarabelSolver(ClarabelSolver):
    """For whitened programs, which seldom need the care that takes half of Clarabel's time."""

    careful = False


@final
class DirectRoute:
    """Takes the place of PICOS's search for a solution strategy, for a program that needs no reformulation.

    That search takes as long as Clarabel does on the programs of a design.
    """

    def __init__(self, program: picos.Problem) -> None:
        self._program = program
        program._strategy = self

    def valid(self) -> bool:
        return self._program.options.ad_hoc_solver is QuickClarabelSolver

    def execute(self) -> picos.Solution:
        solver = QuickClarabelSolver(self._program)
        solver._import_problem()
        return solver._solve()


def _once_each(function: Callable[[Any], Any], cones: Sequence[Any]) -> list[Any]:
    """The `function` of each of the `cones`, which are a few objects repeated many times."""
    distinct = {id(cone): cone for cone in cones}
    results = {key: function(cone) for key, cone in distinct.items()}
    return [results[id(cone)] for cone in cones]


@cache
def _no_quadratic(size: int) -> Any:
    return scipy.sparse.csc_matrix((size, size))


def _listed(matrix: Any) -> Any:
    """A matrix in compressed columns as plain lists, which Clarabel reads several times as fast as arrays."""
    matrix.sum_duplicates()
    lists = {name: getattr(matrix, name).tolist() for name in ("data", "indices", "indptr")}
    return SimpleNamespace(shape=matrix.shape, has_canonical_format=True, **lists)


def _compressed(dense: Any) -> Any:
    """A dense matrix in compressed columns, without the detour that SciPy takes through coordinates."""
    columns, rows = np.nonzero(dense.T)
    starts = np.searchsorted(columns, np.arange(dense.shape[1] + 1))
    return scipy.sparse.csc_matrix((dense[rows, columns], rows, starts), shape=dense.shape)


def _standard_form(element: Any, cone: Any) -> tuple[Any, Any]:
    """The same membership in cones as Clarabel defines them."""
    other = {picos.RotatedSecondOrderCone, picos.ExponentialCone}
    if isinstance(cone, picos.ProductCone) and not other.isdisjoint(map(type, cone.cones)):
        ends = itertools.accumulate(member.dim for member in cone.cones)
        forms = [_standard_form(element[end - m.dim : end], m) for end, m in zip(ends, cone.cones, strict=True)]
        return picos.block([[part] for part, _ in forms]), picos.ProductCone(*(member for _, member in forms))
    if isinstance(cone, picos.RotatedSecondOrderCone):  # ‖x‖² ≤ pq is ‖(p − q, 2x)‖ ≤ p + q.
        p = element[0]
        q = element[1]
        x = element[2:]
        return (p + q) // (p - q) // (2 * x), picos.SecondOrderCone(cone.dim)
    if isinstance(cone, picos.ExponentialCone):
        return element[2] // element[1] // element[0], cone
    return element, cone


def _translate(cone: Any) -> Any:
    if isinstance(cone, picos.ExponentialCone):
        return clarabel.ExponentialConeT()
    if isinstance(cone, picos.PositiveSemidefiniteCone):  # Both list the upper triangle column by column.
        return clarabel.PSDTriangleConeT(math.isqrt(2 * cone.dim))
    kinds = {
        picos.SecondOrderCone: clarabel.SecondOrderConeT,
        picos.NonnegativeOrthant: clarabel.NonnegativeConeT,
        picos.ZeroSpace: clarabel.ZeroConeT,
    }
    return kinds[type(cone)](cone.dim)
