"""The solvers, and the paper's whole program."""

import ctypes
import importlib.util
import signal
import sys
import tracemalloc

import numpy as np
import picos
import pytest

import lpvctrl as lpv
from lpvctrl.synthesis import clarabel, paper
from lpvctrl.synthesis.cones import convex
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
    monkeypatch.setattr(convex, "MAX_STEPS", 1)
    with pytest.warns(lpv.LPVWarning, match="short of tol"):
        result = lpv.Synthesizer().solve(cases.disk().problem)
    assert not result.converged and result.lower_bound < 1.142 < result.gamma


@pytest.mark.parametrize("tol", [0.1, 1e-2, 1e-5])
def test_the_lower_bound_brackets_the_optimum(tol):
    result = lpv.Synthesizer(tol=tol).solve(cases.order(3).problem)
    assert result.lower_bound <= 0.55865 and 0.556 <= result.gamma <= result.lower_bound * (1 + tol)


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


TARGET = np.array([3.0, 4.0])


def projection(x, t):
    return picos.SquaredNorm(x - TARGET), [picos.sum(x) == 1], [0, 1]


#: Each gives an objective to minimise, constraints, and the optimal x by hand.
PROGRAMS = {
    "squared norm": projection,
    "bound on a square": lambda x, t: (-(x | TARGET), [abs(x) ** 2 <= 4], 0.4 * TARGET),
    "rotated cone": lambda x, t: (t - (x | TARGET), [(t // 2 // x) << picos.rsoc()], TARGET),
    "in a product": lambda x, t: (
        t - (x | TARGET),
        [
            (t // 2 // x // t)
            << picos.ProductCone(picos.RotatedSecondOrderCone(dim=4), picos.NonnegativeOrthant(1))
        ],
        TARGET,
    ),
    "quadratic": lambda x, t: (x[0] ** 2 + 2 * x[1] ** 2 + x[0] * x[1] - 7 * x[0], [], [4, -1]),
    "exponential": lambda x, t: (t - 2 * x[0], [picos.exp(x[0]) <= t, x[1] == 1], [np.log(2), 1]),
}


@pytest.mark.parametrize("solver", ["clarabel", "ecos"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_other_convex_programs(name, solver):
    pytest.importorskip(solver)
    x, program = picos.RealVariable("x", 2), picos.Problem()
    objective, constraints, expected = PROGRAMS[name](x, picos.RealVariable("t"))
    program.set_objective("min", objective)
    program.require(*constraints)
    assert lpv.solve_picos(program, solver)
    np.testing.assert_allclose(x.np, expected, atol=2e-3)


def test_a_squared_norm_on_the_whole_program():
    program, found = cases.order(1).problem.to_picos(2), []
    w = program.variables["w"]
    for objective in (abs(w), abs(w) ** 2):
        program.set_objective("min", objective)
        assert lpv.solve_picos(program)
        found.append(w.np)
    np.testing.assert_allclose(*found, atol=1e-3)


@pytest.mark.parametrize("solver", ["clarabel", "ecos", "cvxopt"])
def test_unbounded_and_unsupported_programs_are_called_that(solver):
    pytest.importorskip(solver)
    x, program = picos.RealVariable("x", 2), picos.Problem()
    program.set_objective("min", x[0])
    program.require(x <= 1)
    with pytest.raises(lpv.SolverError, match="is unbounded"):
        lpv.solve_picos(program, solver)
    program.require(x[1] >= 1.01)
    assert not lpv.solve_picos(program, solver)
    program.require(x[0] * x[1] <= 1)
    with pytest.raises(lpv.SolverError, match=f"is unsupported.*{solver}"):
        lpv.solve_picos(program, solver)


@pytest.mark.parametrize("early", [True, False])
def test_ctrl_c_inside_ecos_interrupts_the_search(monkeypatch, early):
    ecos = pytest.importorskip("ecos.ecos")
    library, solve = ctypes.CDLL(sys.modules["_ecos"].__file__), ecos.solve
    if not early and not hasattr(library, "handle_ctrlc"):
        pytest.skip("this build of ECOS hides its signal handler")

    def interrupted(**arguments):
        solution = solve(**arguments)
        if early:
            solution["info"]["exitFlag"] = -4
        else:  # in the last iteration, where the exit flag stays that of success
            library.handle_ctrlc(signal.SIGINT)
        return solution

    monkeypatch.setattr(ecos, "solve", interrupted)
    # A test run in the background inherits an ignored SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(lpv.SynthesisInterrupted):
            lpv.Synthesizer(solver="ecos").solve(cases.order(1).problem)
    finally:
        signal.signal(signal.SIGINT, before)


def varied_problem(lines=30):
    """Every kind of cone: single, stacked and summed blocks, confidence disks, and a stable controller."""
    omega = np.linspace(1, 150, lines)
    frf = lpv.FrozenFRF(omega, [[0.1], [0.2]] / (np.exp(0.02j * omega) - 0.9), [0, 1], dt=0.02, std=1e-3)
    param = lpv.LPVControllerParam(lpv.PulseBasis(9, dt=0.02), lpv.AffineScheduling(), stable=True)
    channels = [lpv.PerformanceChannel(name, 0.5) for name in ("S", "T")]
    channels += [lpv.PerformanceChannel(("S", "KS"), (0.5, 0.1), combine=how) for how in ("stack", "sum")]
    return lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels, confidence=0.9)


def test_the_size_limit_counts_the_entries_before_any_work(monkeypatch):
    problem = varied_problem()
    entries = problem.to_picos(1).get_constraint(0).cone.dim * 40
    monkeypatch.setattr(paper, "MAX_ENTRIES", entries)
    assert problem.to_picos(1).variables["w"].dim == 20
    monkeypatch.setattr(paper, "MAX_ENTRIES", entries - 1)
    monkeypatch.setattr("lpvctrl.synthesis.problem.Envelope", None)
    with pytest.raises(lpv.DataError, match=f"{entries:,} matrix entries"):
        problem.to_picos(1)


def test_the_whole_program_is_built_in_small_pieces(monkeypatch):
    monkeypatch.setattr(paper, "_PIECE", 10_000)
    problem = varied_problem(1000)
    tracemalloc.start()  # It sees NumPy's arrays, and not the matrices that PICOS keeps.
    try:
        rows = problem.to_picos(1).get_constraint(0).cone.dim
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.5 * rows * 40 * 8


def test_the_pieces_make_the_same_program(monkeypatch):
    problem, optima = varied_problem(), []
    for piece in (paper._PIECE, 900):
        monkeypatch.setattr(paper, "_PIECE", piece)
        program = problem.to_picos(1)
        program.set_objective("max", program.variables["w"][0, 0])
        assert lpv.solve_picos(program)
        optima.append(program.value)
    assert optima[0] == pytest.approx(optima[1], rel=1e-5)


def test_a_matrix_inequality_finds_the_largest_eigenvalue():
    matrix = np.array([[1.0, 2, 4], [2, 3, 5], [4, 5, 6]])
    x, program = picos.SymmetricVariable("x", 3), picos.Problem()
    program.require(x >> 0, picos.trace(x) == 1)
    program.set_objective("max", x | matrix)
    assert lpv.solve_picos(program) and program.value == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=1e-5)
