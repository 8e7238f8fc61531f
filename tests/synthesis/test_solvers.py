"""The solvers, and the paper's whole program."""

import importlib.util

import numpy as np
import picos
import pytest

import lpvctrl as lpv
from lpvctrl.synthesis import clarabel, search
from tests import cases, oracles


def mosek_is_licensed():
    if importlib.util.find_spec("mosek") is None:
        return False
    import mosek

    try:
        mosek.Env().checkoutlicense(mosek.feature.pts)
    except mosek.Error:
        return False
    return True


@pytest.mark.parametrize(
    "solver",
    [
        "ecos",
        "cvxopt",
        pytest.param("mosek", marks=pytest.mark.skipif(not mosek_is_licensed(), reason="no MOSEK licence")),
    ],
)
@pytest.mark.parametrize(
    ("build", "figure"), [(lambda: cases.order(3), 0.5586), (cases.rhp, 1.2501), (cases.disk, 1.143)]
)
def test_solvers_agree(solver, build, figure):
    pytest.importorskip(solver)
    assert cases.solved(build(), solver=solver).gamma == pytest.approx(figure, rel=2e-3)


@pytest.mark.skipif(mosek_is_licensed(), reason="MOSEK has a licence")
def test_mosek_without_a_licence_says_so_and_leaves_the_default_alone():
    pytest.importorskip("mosek")
    with pytest.raises(lpv.SolverError, match="no valid licence"):
        lpv.Synthesizer(solver="mosek").solve(cases.order(1).problem)
    assert lpv.Synthesizer().solve(cases.order(1).problem).certified


def test_unknown_and_missing_solvers(monkeypatch):
    with pytest.raises(lpv.DataError, match="'gurobi'.*'clarabel'"):
        lpv.Synthesizer(solver="gurobi")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(lpv.SolverError, match="not installed"):
        lpv.Synthesizer(solver="ecos")


def test_a_failing_solver_is_not_called_infeasible(monkeypatch):
    def fail(self):
        raise ArithmeticError("singular")

    monkeypatch.setattr(clarabel.ClarabelSolver, "_solve", fail)
    with pytest.raises(lpv.SolverError, match="singular.*does not mean"):
        lpv.Synthesizer().solve(cases.order(1).problem)


def test_every_program_goes_through_picos(monkeypatch):
    calls, steps, original = [], [], picos.Problem.solve
    monkeypatch.setattr(picos.Problem, "solve", lambda self: calls.append(1) or original(self))
    lpv.Synthesizer(progress=steps.append).solve(cases.order(3).problem)
    assert len(calls) >= steps[-1].programs > 0


def test_the_search_is_bounded(monkeypatch):
    monkeypatch.setattr(search, "MAX_STEPS", 3)
    with pytest.warns(lpv.LPVWarning, match="short of tol"):
        result = lpv.Synthesizer().solve(cases.disk().problem)
    assert not result.converged and result.lower_bound < 1.143 < result.gamma


@pytest.mark.parametrize("tol", [0.1, 1e-2, 1e-5])
def test_the_lower_bound_brackets_the_optimum(tol):
    result = lpv.Synthesizer(tol=tol).solve(cases.order(3).problem)
    assert result.lower_bound <= 0.55865 and 0.5584 <= result.gamma <= result.lower_bound * (1 + tol)


@pytest.mark.parametrize(
    "case",
    [
        cases.order(2),
        cases.order(2, strictly_proper=True),
        cases.rhp(-1),
        cases.mixed(),
        cases.lag_case(std=0.03, confidence=0.9),
    ],
)
def test_the_whole_program_turns_feasible_at_the_searchs_gamma(case):
    problem = case.problem
    gamma = lpv.Synthesizer().solve(problem).gamma
    assert not lpv.solve_picos(problem.to_picos(0.97 * gamma))
    program = problem.to_picos(1.02 * gamma)
    assert isinstance(program, picos.Problem) and lpv.solve_picos(program)
    controller = problem.from_picos(program)
    assert oracles.peaks_on_lines(problem, controller).max() <= 1.021 * gamma


def test_the_whole_program_has_a_cone_for_each_point_line_and_channel():
    program = cases.disk().problem.to_picos(1.2)
    assert len(program.get_constraint(0).cone.cones) == 14_400
    assert program.variables["w"].shape == program.variables["v"].shape == (2, 6)


def test_own_constraints_and_picos_own_interface():
    problem = cases.order(2).problem
    program = problem.to_picos(0.7)
    w = program.variables["w"]
    program.add_constraint(w[0, 2] == 0.125)
    program.set_objective("min", abs(w))
    assert lpv.solve_picos(program)
    ours = problem.from_picos(program)
    program.solve(solver="cvxopt", cvxopt_kktsolver="qr")
    assert ours.w[0, 2] == pytest.approx(0.125) and np.allclose(ours.w, problem.from_picos(program).w, atol=1e-3)
    assert lpv.analyze(problem.plant, ours).stable.all()


def test_an_unsolved_program_has_no_controller():
    problem = cases.order(1).problem
    with pytest.raises(lpv.DataError, match="solve_picos"):
        problem.from_picos(problem.to_picos(1))
