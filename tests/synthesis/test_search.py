"""Refinement finds a near-best controller from any start, on exact and on measured data."""

import itertools

import control as ct
import numpy as np
import pytest
from scipy.linalg import block_diag

import lpvctrl as lpv
from benchmarks import laboratory, optimum
from lpvctrl.analysis.grid import skeleton
from lpvctrl.synthesis.design import Designer
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.continuation import Continuation
from lpvctrl.synthesis.refiner import Refiner
from tests import cases, oracles
from tests.cases import s

REFINED = lpv.Synthesizer(refine=True)
FIXED = lpv.ConstantScheduling()
DT, LINES = 1e-3, 2 * np.pi * np.arange(1, 500)
STAGE = ct.c2d(ct.ss(2000 / s / (s + 2) * 250**2 / (s**2 + 10 * s + 250**2)), DT)
LEAD = ct.c2d(0.3 * (s / 20 + 1) / (s / 300 + 1) / (s / 100 + 1), DT, "tustin")
CHANNELS = [lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(15)), lpv.PerformanceChannel("KS", 0.4)]


def stage_problem(basis, leakage=(1,), **options):
    """A motion stage on a 1 Hz grid, measured under its lead filter."""
    response = oracles.respond(STAGE, LINES, DT)
    response[: len(leakage)] *= leakage
    plant = lpv.CoprimeFactorPair.from_closed_loop(lpv.FrozenFRF(LINES, [response], [0], dt=DT), LEAD)
    return lpv.FourBlockProblem(plant, lpv.LPVControllerParam(basis, FIXED, **options), CHANNELS)


def test_the_riccati_oracle_gives_the_textbook_figure():
    plant, weight = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2), (s / 1.5 + 10) / (s + 0.001)
    assert optimum.riccati_optimum(plant, weight, 1) == pytest.approx(1.366, abs=1e-3)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_riccati_optimum_is_reached(seed):
    assert 0.995 <= optimum.ratio(seed) <= 1.015


def test_neither_the_basis_pole_nor_a_higher_order_costs_anything():
    bases = [lpv.PulseBasis(2, dt=DT), lpv.PulseBasis(4, dt=DT), lpv.LaguerreBasis(4, np.exp(-10 * DT), dt=DT)]
    bases.append(lpv.LaguerreBasis(7, np.exp(-3 * DT), dt=DT))  # rounding spoils most controllers of this order
    low, pulse, laguerre, spoilt = (REFINED.solve(stage_problem(basis)).gamma for basis in bases)
    assert pulse <= 1.02 * low and laguerre == pytest.approx(pulse, rel=0.02) and spoilt <= 1.02 * laguerre


@pytest.mark.parametrize("pole", [0, 0.9])
def test_a_higher_order_climbs_through_the_controllers_of_a_lower_one(pole):
    def climbed(order):
        designer = Designer(stage_problem(lpv.LaguerreBasis(order, pole, dt=DT)), "clarabel", 1e-3, id)
        climb = Continuation(designer.certifier, designer.parametrisation, Goal(robust=True)).climb()
        controllers = (designer.parametrisation.controller(each.theta) for each in itertools.islice(climb, 3))
        return np.array([oracles.respond(each.frozen(0), LINES[::20], DT) for each in controllers])

    np.testing.assert_allclose(climbed(7), climbed(2), rtol=1e-3)


def test_a_leaky_stage_ends_no_worse_than_its_own_filter():
    problem = stage_problem(lpv.PulseBasis(2, dt=DT), leakage=[0.8 * np.exp(0.5j), 1.1 * np.exp(0.2j), 1.05])
    result, alone = REFINED.solve(problem, LEAD), REFINED.solve(problem)
    assert result.gamma <= min(alone.gamma, lpv.analyze(problem.plant, LEAD, CHANNELS).gamma) * (1 + 1e-9)
    assert lpv.verify(STAGE, result.controller, [0], CHANNELS).gamma <= 1.1 * result.gamma
    assert "the plant integrates" in str(result)


def test_gamma_between_holds_where_a_mode_has_moved():
    problem, model = lpv.examples.resonance_problem(points=[0, 0.5, 1]), lpv.examples.resonance_model()
    convex, refined = (lpv.Synthesizer(refine=flag).solve(problem) for flag in (False, True))
    for result in (convex, refined):
        assert lpv.verify(model, result.controller, np.linspace(0, 1, 41)).stable.all()
        true = lpv.verify(model, result.controller, np.linspace(0, 1, 17), problem.channels)
        assert result.gamma <= result.gamma_between and true.gamma <= 1.05 * result.gamma_between
    assert refined.gamma_between <= 1.05 * refined.gamma


def test_gamma_between_is_gamma_for_one_point():
    result = lpv.Synthesizer().solve(cases.order(2).problem)
    assert result.gamma_between == result.gamma and result.uncertified is None


@pytest.mark.parametrize("trade", laboratory.TRADES)
def test_laboratory_data_gives_a_certificate_that_holds(trade):
    """At a low order; benchmarks.measured goes up to order 6."""
    experiment = laboratory.make_experiment(3, trade, leaky=True)
    machine = experiment.machine
    basis = lpv.PulseBasis(2, dt=machine.dt)
    param = lpv.LPVControllerParam(basis, lpv.AffineScheduling(), integrators=machine.integrators)
    result = REFINED.solve(lpv.FourBlockProblem(experiment.measured.plant, param, machine.channels))
    true = lpv.verify(machine.model, result.controller, np.linspace(0, 1, 7), machine.channels).gamma
    assert true <= 1.05 * result.gamma_between and true == pytest.approx(result.gamma_estimate, rel=0.08)


def test_many_noisy_lines_do_as_well_as_their_average():
    dt, rng, omega = 0.02, np.random.default_rng(1), np.arange(1, 2001) * np.pi / 2001 / 0.02
    model, pilot = ct.c2d(1 / s / (s + 0.2), dt), ct.c2d(0.4 * (s / 0.4 + 1) / (s / 4 + 1), dt, "tustin")
    exact = model(np.exp(1j * omega * dt))
    noisy = exact + 0.15 / omega * (rng.normal(size=2000) + 1j * rng.normal(size=2000))
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(2, np.exp(-2 * dt), dt=dt), FIXED)
    channels = [
        lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(0.5)),
        lpv.PerformanceChannel("KS", 0.2),
    ]
    plants = [
        lpv.CoprimeFactorPair.from_closed_loop(lpv.FrozenFRF(omega, [g], [0], dt=dt), pilot)
        for g in (noisy, exact)
    ]
    measured, best = (REFINED.solve(lpv.FourBlockProblem(plant, param, channels)) for plant in plants)
    assert lpv.verify(model, measured.controller, [0], channels).gamma <= 1.15 * best.gamma
    assert "Scatter on single lines" in " ".join(measured.advice)


@pytest.mark.parametrize("refine", [False, True])
def test_a_costly_certificate_comes_with_the_design_that_does_without(refine):
    case = cases.lag_case(
        lpv.LPVControllerParam(lpv.PulseBasis(2, dt=0.02), FIXED, integrators=1), points=[0], std=0.2
    )
    result = cases.solved(case, refine=refine)
    other = result.uncertified
    assert result.gamma > 1.2 * other.gamma and f"{other.gamma:.4g}" in str(result)
    assert not other.certified and "Average more periods" in other.findings[0]
    assert other.gamma == pytest.approx(oracles.peaks_on_lines(case.problem, other.controller).max(), rel=0.01)


def test_without_a_certificate_the_design_is_the_best_on_the_data():
    param = lpv.LPVControllerParam(lpv.PulseBasis(2, dt=0.02), FIXED, integrators=1)
    doubtful = lpv.Synthesizer(refine=True, tol=0.01).solve_quietly(
        cases.lag_case(param, points=[0], std=0.6).problem
    )
    exact = REFINED.solve(cases.lag_case(param, points=[0]).problem)
    assert not doubtful.certified and doubtful.gamma <= 1.01 * exact.gamma
    assert "best design on the data" in " ".join(str(doubtful).split()) and "Average more" in doubtful.findings[0]


@pytest.mark.parametrize("dt", [0.0, 0.05])
def test_nearly_equal_frequencies_leave_the_ends_of_a_grid_wide(dt):
    twins = np.array([1e-7, np.nextafter(1e-7, 1), *([] if dt else [1e9, np.nextafter(1e9, 2e9)])])
    widths = np.diff(np.log(skeleton(0.01, 10, np.array([-1 + 0j]), dt, twins)))
    assert widths[0] > 0.1 and (dt or widths[-1] > 0.1)


def test_scheduling_that_gains_nothing_is_not_used():
    result = cases.shared(cases.disk, True)
    assert result.gamma <= 0.93 and "same at every p" in " ".join(str(result).split())
    assert lpv.verify_rate(lpv.examples.disk_model(), result.controller, (0, 1), samples=129).proven == np.inf


def refined(plant, channels, basis, initial=None, **options):
    param = lpv.LPVControllerParam(basis, lpv.ConstantScheduling(), integrators=1, **options)
    return lpv.Synthesizer(refine=True).solve(lpv.FourBlockProblem(plant, param, channels), initial)


def test_a_proposal_that_just_misses_its_guards_is_mended_and_not_dropped():
    # The band stops near the crossover, so the best loops graze the room that is left above it.
    plant, _ = cases.lag(np.geomspace(0.02, 8, 100), points=[0], dt=0.02)
    channels = [lpv.PerformanceChannel("S", (s / 2 + 2) / (s + 0.002)), lpv.PerformanceChannel("KS", 0.02)]
    second, third = (refined(plant, channels, lpv.LaguerreBasis(order, 0.96, dt=0.02)) for order in (2, 3))
    assert second.certified and third.certified and third.gamma < 0.85 * second.gamma


def test_a_low_order_finds_a_stable_start_on_a_coupled_plant_that_integrates():
    def model(p):
        mode = 40 + 15 * p
        a = block_diag([[0, 1], [0, -1]], [[0, 1], [-(mode**2), -0.06 * mode]], [[0, 1], [-4, -3]])
        b = [[0, 0], [30, 20], [0, 0], [30, -10], [0, 0], [15, -25 - 10 * p]]
        return ct.c2d(ct.ss(a, b, [[1, 0, 1, 0, 0.5, 0], [1, 0, -0.6, 0, -0.7, 0]], 0), 0.01)

    plant = lpv.CoprimeFactorPair.from_systems(model, [0, 0.5, 1], np.geomspace(0.05, np.pi / 0.01, 160))
    channels = [lpv.PerformanceChannel("S", (s / 2 + 4) / (s + 0.004)), lpv.PerformanceChannel("KS", 0.1)]
    result = refined(plant, channels, lpv.LaguerreBasis(1, 0.9, dt=0.01), shape=(2, 2))
    assert result.certified and lpv.verify(model, result.controller, [0, 1], channels).gamma < 1.02 * result.gamma


def test_a_solver_failure_without_initial_does_not_lose_the_design_from_it(monkeypatch):
    run = Refiner.run

    def failing(refiner):
        if refiner._initial is None:
            raise lpv.SolverError("no start")
        return run(refiner)

    monkeypatch.setattr(Refiner, "run", failing)
    plant, _ = cases.lag(points=[0])
    slow = ct.tf([0.01, 0], [1, -1], 0.02)
    assert refined(plant, cases.lag_channels(), lpv.PulseBasis(1, dt=0.02), slow).certified
