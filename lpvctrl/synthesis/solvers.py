"""Running a named solver on a PICOS program. PICOS never chooses: it would pick a MOSEK without a licence."""

import importlib.util
from typing import Any

import numpy as np
import picos
from picos.modeling import solution as states

from lpvctrl.common.checks import Real
from lpvctrl.errors import DataError, SolverError
from lpvctrl.synthesis.clarabel import ClarabelSolver, DirectRoute, QuickClarabelSolver
from lpvctrl.synthesis.ecos_interrupts import InterruptibleEcosSolver


def _tolerances(value: float) -> dict[str, float]:
    return {f"{kind}_{name}_tol": value for kind in ("abs", "rel") for name in ("ipm_opt", "prim_fsb", "dual_fsb")}


_ACCURACY = _tolerances(1e-7)

#: The code with which PICOS says that it cannot bring a program into a form that the solver takes.
_NO_STRATEGY = 1

#: For each solver, the PICOS options to try in turn.
_ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "clarabel": [
        {"ad_hoc_solver": ClarabelSolver, **_ACCURACY},
        {"ad_hoc_solver": QuickClarabelSolver, **_ACCURACY},
    ],
    "mosek": [{"solver": "mosek"}],
    "ecos": [{"ad_hoc_solver": InterruptibleEcosSolver, **_ACCURACY}],
    # CVXOPT stalls with its default factorisation, and without an iteration limit.
    "cvxopt": [{"solver": "cvxopt", "cvxopt_kktsolver": "qr", "max_iterations": 60, **_ACCURACY}],
}


def require_solver(name: str) -> None:
    """Refuse a solver that is unknown or not installed."""
    if not isinstance(name, str) or name not in _ATTEMPTS:
        raise DataError(f"Unknown solver {name!r}. Choose one of {', '.join(map(repr, _ATTEMPTS))}.")
    if importlib.util.find_spec(name) is None:
        raise SolverError(f"The solver {name!r} is not installed. Run `pip install {name}`, or use 'clarabel'.")


def _run(program: picos.Problem, name: str, attempts: list[dict[str, Any]]) -> picos.Solution | None:
    """The solution, None if the program is infeasible, or a `SolverError`."""
    unbounded = False
    for options in attempts:
        try:
            program.options.update(primals=None, duals=False, apply_solution=False, **options)
            solution = program.solve()
        except Exception as error:  # Each solver has exceptions of its own.
            if name == "mosek" and "licen" in f"{error!r} {error}".lower():
                raise SolverError(
                    f"MOSEK is installed but has no valid licence ({error}). Install one, or use "
                    "solver='clarabel', which needs none."
                ) from error
            if isinstance(error, picos.SolutionFailure) and error.code == _NO_STRATEGY:
                raise SolverError(
                    f"The program is unsupported: the solver {name!r} cannot take its kind ({program.type}). "
                    "Matrix inequalities need any solver but 'ecos', and integer variables 'ecos' or 'mosek'. No "
                    "solver takes a constraint or an objective that is not convex."
                ) from error
            outcome = f"{type(error).__name__}: {error}"
            continue
        if solution.problemStatus == states.PS_INFEASIBLE:
            return None
        if solution.primalStatus in (states.SS_OPTIMAL, states.SS_FEASIBLE) and all(
            value is not None and np.isfinite(np.array(value)).all() for value in solution.primals.values()
        ):
            return solution
        unbounded = solution.problemStatus == states.PS_UNBOUNDED
        outcome = f"status {solution.info.get('status', solution.claimedStatus)}"
    if unbounded and program.objective.direction != "find":
        # Solvers say this of any program whose objective has a way down, even one without a feasible point.
        feasibility = program.clone()
        feasibility.set_objective("find")
        if _run(feasibility, name, attempts) is None:
            return None
        raise SolverError(
            "The program is unbounded: its objective improves without end. Check the direction of the objective, "
            "or add a constraint that limits it."
        )
    raise SolverError(
        f"The solver {name!r} failed ({outcome}). This does not mean that the problem is infeasible: try "
        "another solver, a lower order or a larger tol."
    )


def solve(program: picos.Problem, variable: picos.RealVariable, name: str, accuracy: float) -> Real | None:
    """The value of `variable` at the optimum of a whitened program, within `accuracy`; None if infeasible."""
    quick = [{"ad_hoc_solver": QuickClarabelSolver, **_tolerances(accuracy)}] if name == "clarabel" else []
    if quick:
        DirectRoute(program)
    solution = _run(program, name, quick + _ATTEMPTS[name])
    return None if solution is None else np.array(solution.primals[variable], dtype=float).ravel()


def solve_picos(program: picos.Problem, solver: str = "clarabel") -> bool:
    """Solve a program from `FourBlockProblem.to_picos`, with your own constraints or objective if you wish.

    Parameters
    ----------
    program : picos.Problem
    solver : {"clarabel", "mosek", "ecos", "cvxopt"}

    Returns
    -------
    bool
        True with the variables' values set, False if the program is infeasible.

    Raises
    ------
    SolverError
        If the program is unbounded, is of a kind that the solver does not support, or the solver fails.
    """
    require_solver(solver)
    solution = _run(program.clone(), solver, _ATTEMPTS[solver])
    if solution is not None:
        for variable in program.variables.values():
            variable.internal_value = solution.primals[variable]
    return solution is not None
