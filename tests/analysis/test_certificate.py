"""No false certificate, and no good grid without one."""

import warnings

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks.random_problems import GRIDS, run_trial
from tests import cases, oracles
from tests.cases import s


@pytest.mark.parametrize(("grid", "seed"), [*((grid, 0) for grid in GRIDS), ("good", 2), ("noisy", 3)])
def test_random_problem(grid, seed):
    """A sample of the 400 in benchmarks.certificate."""
    allowed = {"certified"} if grid == "good" else {"certified", "not certified", "infeasible"}
    assert run_trial(seed, grid).verdict in allowed


@pytest.mark.parametrize(
    ("grid", "seed"),
    [("thin", 93), ("short", 6), ("short", 21), ("short", 88), ("short", 91), ("short", 142), ("short", 146)],
)
def test_modes_and_poles_that_hide_in_gaps(grid, seed):
    assert run_trial(seed, grid).verdict in ("certified", "not certified")


@pytest.mark.parametrize(("grid", "seed"), [("good", 59), ("good", 280), ("noisy", 113)])
def test_off_line_peaks_and_chance_patterns_in_noise_cost_no_certificate(grid, seed):
    assert run_trial(seed, grid).verdict == "certified"


def attempt(problem, **options):
    """The result, which must warn exactly if it is not certified."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = lpv.Synthesizer(**options).solve(problem)
    assert (
        result.certified == (not result.findings) == (not any("NOT certified" in str(w.message) for w in caught))
    )
    assert result.certified == ("NOT CERTIFIED" not in str(result))
    return result


@pytest.mark.parametrize("lines", [4, 8, 12, 20])
def test_the_disk_on_a_handful_of_lines_is_not_certified(lines):
    result = attempt(lpv.examples.disk_problem(lines))
    assert not result.certified and "easure" in result.findings[0]


@pytest.mark.parametrize("lines", [40, 60])
def test_the_disk_on_a_modest_grid_keeps_its_word(lines):
    problem, model = lpv.examples.disk_problem(lines), lpv.examples.disk_model().discretize(0.005)
    result = attempt(problem, refine=True)
    assert result.certified or lines < 60
    if result.certified:
        assert (
            max(oracles.slowest_pole(model(p), result.controller.frozen(p)) for p in np.linspace(0, 1, 41))
            < 0.9995
        )
        assert (
            lpv.verify(model, result.controller, problem.plant.points, problem.channels).gamma
            <= 1.02 * result.gamma
        )


@pytest.mark.parametrize("lines", [60, 200])
@pytest.mark.parametrize("strength", [0.005, -0.005, 0.02])
@pytest.mark.parametrize("frequency", [25, 60])
def test_a_faint_undamped_mode_between_lines(strength, frequency, lines):
    mode = ct.ss(1 - strength * s**2 / (s**2 + 0.002 * frequency * s + frequency**2))
    model = lpv.LPVPlant(lambda p: lpv.examples.disk_model()(p) * mode).discretize(0.005)
    disk = lpv.examples.disk_problem(lines)
    plant = lpv.CoprimeFactorPair.from_systems(model, [0, 0.5, 1], disk.plant.omega)
    result = attempt(lpv.FourBlockProblem(plant, disk.param, disk.channels))
    true = lpv.verify(model, result.controller, plant.points, disk.channels).gamma
    assert true == pytest.approx(result.gamma, rel=0.02)
    if lines == 200:
        assert result.certified
    else:
        assert "Measure more lines there" in result.findings[0]


@pytest.mark.parametrize("count", [2, 4])
def test_a_mode_that_moves_far_between_points(count):
    """The convex design. Three points and refinement are in test_search.py, and two refined ones in lab 2."""
    result = attempt(lpv.examples.resonance_problem(points=np.linspace(0, 1, count)))
    stable = lpv.verify(lpv.examples.resonance_model(), result.controller, np.linspace(0, 1, 41)).stable.all()
    assert stable if result.certified else "between the operating points" in result.findings[0]


def test_gamma_bound_covers_dynamics_that_pass_for_noise():
    zeros, poles = [1.046 + 0.335j, 1.046 - 0.335j, 0.859], [0.16 + 0.615j, 0.16 - 0.615j, 0.605, 0.402]
    points = [0, 0.5, 1]
    models = [ct.tf((1.5 + 0.6 * p) * np.poly(zeros).real, np.poly(poles).real, 1) for p in points]
    frf = lpv.FrozenFRF.from_systems(models, points, np.linspace(np.pi / 50, np.pi, 25))
    weight = lpv.WeightingFilter.sensitivity(0.04, floor=1e-3)
    channels = [lpv.PerformanceChannel("S", weight), lpv.PerformanceChannel("KS", 0.075)]
    param = lpv.LPVControllerParam(lpv.PulseBasis(6, dt=1), lpv.AffineScheduling(), integrators=1)
    result = attempt(lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels), refine=True)
    true = lpv.verify(models, result.controller, points, channels).gamma
    assert result.certified and true <= result.gamma_bound <= 1.1 * result.gamma
    assert "even in exact data" in " ".join(result.assumptions)


def test_a_gain_that_changes_sign_between_points():
    frf = cases.lag(points=[0, 1])[0].numerator
    plant = lpv.CoprimeFactorPair.from_stable(
        lpv.FrozenFRF(frf.omega, frf.response * [[1], [-1]], [0, 1], dt=0.02)
    )
    result = attempt(lpv.FourBlockProblem(plant, cases.lag_case().problem.param, cases.lag_channels()))
    assert result.analysis.stable.all() and not result.certified
    assert "between the operating points" in result.findings[0] and result.gamma_bound == np.inf


@pytest.mark.parametrize(
    ("model", "finding"), [(1 / (s - 1), "do not look stable"), (1 / (s * (s + 1)), "below the lowest")]
)
def test_a_plant_wrongly_called_stable_is_not_certified(model, finding):
    frf = lpv.FrozenFRF.from_systems([ct.c2d(model, 0.02)], [0], np.geomspace(0.01, np.pi / 0.02, 300))
    with pytest.warns(lpv.LPVWarning, match="The response looks"):
        plant = lpv.CoprimeFactorPair.from_stable(frf)
    param = lpv.LPVControllerParam(lpv.PulseBasis(3, dt=0.02), lpv.ConstantScheduling(), integrators=1)
    result = attempt(lpv.FourBlockProblem(plant, param, cases.lag_channels()))
    assert not result.certified and finding in " ".join(result.findings)


def test_a_weight_that_no_controller_of_the_structure_can_bound():
    param = lpv.LPVControllerParam(lpv.GeneralizedBasis([], dt=0), lpv.ConstantScheduling())
    channels = [lpv.PerformanceChannel("S", 1 / s), lpv.PerformanceChannel("KS", 1, bound=5)]
    result = attempt(cases.lag_case(param, channels, dt=0).problem)
    assert "grows without bound" in " ".join(result.findings)


def test_a_band_that_ends_while_the_gain_rises_is_a_finding():
    model = ct.tf([1, -0.67, 0.15], np.poly([-0.5, -0.5, -0.89 + 0.39j, -0.89 - 0.39j]).real, 1)
    frf = lpv.FrozenFRF.from_systems([model], [0], np.geomspace(1e-3, 0.3 * np.pi, 200))
    param = lpv.LPVControllerParam(lpv.PulseBasis(4, dt=1), lpv.ConstantScheduling(), integrators=1)
    channels = [lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(0.05))]
    result = attempt(lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels))
    assert not result.certified and "has not rolled off" in result.findings[0]


def test_an_integrating_plant_on_an_even_grid():
    model = ct.tf([0.05, -0.04], np.poly([1, 0.5]), 1)
    plant = lpv.CoprimeFactorPair.from_systems([model], [0], np.arange(1, 513) * np.pi / 512)
    param = lpv.LPVControllerParam(lpv.PulseBasis(4, dt=1), lpv.ConstantScheduling())
    channels = [
        lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(0.05)),
        lpv.PerformanceChannel("KS", 0.1),
    ]
    assert cases.solved(cases.Case(lpv.FourBlockProblem(plant, param, channels), [model])).gamma < 1


@pytest.mark.parametrize("order", [4, 8])
def test_direct_feedthrough_does_not_send_the_coefficients_to_infinity(order):
    zeros, poles = [0.766 + 0.496j, 0.766 - 0.496j, -0.205], [0.421, 0.934, 1.142]
    models = [ct.tf((4 + 1.6 * p) * np.poly(zeros).real, np.poly(poles), 1) for p in (0, 0.5, 1)]
    plant = lpv.CoprimeFactorPair.from_systems(models, [0, 0.5, 1], np.geomspace(3e-3, np.pi, 400))
    param = lpv.LPVControllerParam(lpv.PulseBasis(order, dt=1), lpv.AffineScheduling(), integrators=1)
    channels = [
        lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(0.05)),
        lpv.PerformanceChannel("KS", 0.2),
    ]
    result = attempt(lpv.FourBlockProblem(plant, param, channels), refine=True)
    assert (
        result.certified
        and lpv.verify(models, result.controller, plant.points, channels).gamma < 1.02 * result.gamma
    )


@pytest.mark.parametrize(("order", "integrators"), [(1, 0), (2, 1)])
def test_a_weights_pole_at_zero_needs_a_true_integrator(order, integrators):
    channels = [
        lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(3, floor=0, order=order)),
        lpv.PerformanceChannel("KS", 0.1),
    ]
    short, enough = (
        cases.lag_case(
            lpv.LPVControllerParam(lpv.PulseBasis(2, dt=0.02), lpv.AffineScheduling(), integrators=n), channels
        )
        for n in (integrators, integrators + 1)
    )
    result = attempt(short.problem)
    assert "grows without bound" in " ".join(result.findings)
    assert lpv.verify(short.models, result.controller, [0, 0.5, 1], channels).gamma == np.inf
    result = cases.solved(enough)
    assert lpv.verify(enough.models, result.controller, [0, 0.5, 1], channels).gamma < 1.02 * result.gamma


def test_gamma_holds_at_zero_frequency_under_a_very_low_floor():
    channels = [
        lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(3, floor=1e-7)),
        lpv.PerformanceChannel("KS", 0.1),
    ]
    case = cases.lag_case(lpv.LPVControllerParam(lpv.PulseBasis(4, dt=0.02), lpv.AffineScheduling()), channels)
    result = cases.solved(case)
    for model, p in zip(case.models, (0, 0.5, 1), strict=True):
        assert 1e7 / abs(1 + model(1) * result.controller.frozen(p)(1)) <= 1.02 * result.gamma


def test_heavy_stated_noise_is_a_finding():
    result = attempt(cases.lag_case(std=0.6).problem)
    assert not result.certified and "Average more periods" in " ".join(result.findings)


def test_an_integrating_plant_needs_no_integrator():
    model = 5 / (s * (s + 2))
    plant = lpv.CoprimeFactorPair.from_systems([model], [0], np.geomspace(0.01, 1e4, 250))
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(3, -5, dt=0), lpv.ConstantScheduling())
    channels = [lpv.PerformanceChannel("S", (s / 2 + 2) / s), lpv.PerformanceChannel("KS", 0.1)]
    assert cases.solved(cases.Case(lpv.FourBlockProblem(plant, param, channels), [model])).gamma < 1


def test_a_needless_integrator_leaves_no_pole_on_the_boundary():
    case = cases.lag_case(channels=[lpv.PerformanceChannel("S", 1), lpv.PerformanceChannel("KS", 1)])
    controller = cases.solved(case, refine=True).controller
    assert oracles.slowest_pole(case.models[0], controller.frozen(0)) < 1 - 1e-6
