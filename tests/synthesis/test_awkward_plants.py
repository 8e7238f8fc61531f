"""Plants that are unstable or not square, weights that leave signals out, and limits on noisy lines."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks import awkward
from lpvctrl import PerformanceChannel as Channel
from lpvctrl import WeightingFilter as Weight
from lpvctrl.synthesis.design import Designer
from lpvctrl.synthesis.free_form.free_form import FreeForm
from lpvctrl.synthesis.initial import adopt
from tests import cases, oracles
from tests.cases import s

REFINED = lpv.Synthesizer(refine=True)


def two_sensors(plant, channels, order, pole):
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(order, pole, dt=0), lpv.ConstantScheduling(), shape=(1, 2))
    return lpv.FourBlockProblem(plant, param, channels)


@pytest.mark.parametrize(("order", "by_hand"), [(1, 0.526), (2, 0.428), (3, 0.42)])
def test_a_pendulum_on_a_cart_needs_no_start(order, by_hand):
    """`by_hand` is what the search reaches from a PD controller on each sensor."""
    a = [[0, 1, 0, 0], [0, -0.18, 2.7, 0], [0, 0, 0, 1], [0, -0.45, 31, 0]]
    model = ct.ss(a, [[0], [1.8], [0], [4.5]], np.eye(4)[[0, 2]], 0)
    plant = lpv.CoprimeFactorPair.from_systems(model, [0], np.geomspace(1e-2, 1e4, 150))
    channels = [Channel("SG", 1), Channel("KS", 0.01)]
    result = REFINED.solve(two_sensors(plant, channels, order, -10))
    assert result.certified and oracles.is_stable(model, result.controller.frozen(0))
    assert lpv.verify(model, result.controller, [0], channels).gamma <= 1.02 * min(by_hand, result.gamma)


def airframe(p):
    return ct.ss([[-p[0], 1], [-p[1], 0]], [[0], [1]], np.diag([-1, 1]), 0)


def missile():
    """Only the first reference and the first error are weighted."""
    points = [(lift, moment) for lift in (0.5, 2.25, 4) for moment in (0, 53, 106)]
    plant = lpv.CoprimeFactorPair.from_systems(airframe, points, np.geomspace(1e-2, 1e5, 200))
    effort = ct.tf([9.6785, 0.029035, 0, 0], [1, 12064, 1.136e7, 1.0661e10])
    tracking = Weight.diagonal([2.0101 / (s + 0.20101), 0])
    channel = Channel(["S", "KS"], [tracking, effort], input_weight=Weight.diagonal([1, 0]))
    return two_sensors(plant, [channel], 3, -30)


def test_an_unweighted_sensor_does_not_leave_the_loop_open():
    problem = missile()
    result = REFINED.solve(problem)
    assert (
        result.certified
        and lpv.verify(airframe, result.controller, problem.plant.points, problem.channels).gamma < 0.2
    )


def test_a_controller_of_unequal_orders_is_copied_without_unstable_factors():
    problem, outer = missile(), ct.ss(-1e4 / (s / 50 + 1) ** 3)
    given = ct.ss(outer.A, np.column_stack([outer.B, 0 * outer.B]), outer.C, [[0, 1000]])
    copy = adopt(Designer(problem, "clarabel", 1e-3, id), given).copy
    assert copy.certificate.certified
    assert copy.certificate.gamma == pytest.approx(
        lpv.analyze(problem.plant, given, problem.channels).gamma, rel=1e-4
    )


@pytest.mark.parametrize("kind", awkward.KINDS)
def test_a_random_plant_gets_a_controller_as_good_as_its_reference(kind):
    verdict, ratio = awkward.run_trial(3, kind)
    assert verdict == "certified" and ratio <= 1


@pytest.mark.parametrize(("seed", "order"), [(0, 3), (1, 2), (2, 2), (3, 3)])
def test_limits_on_lines_that_are_mostly_noise_do_not_leave_a_slow_loop(seed, order):
    """The response comes from a quantised step test. A PI reaches about 1, and an integrator alone 7."""
    model, omega = ct.c2d(0.7 / (140 * s + 1) / (20 * s + 1), 1.0), np.arange(1, 401) * np.pi / 400
    step = 50 * ct.step_response(model, np.arange(801.0)).outputs + np.random.default_rng(seed).normal(
        0, 0.07, 801
    )
    increments = np.diff(0.32 * np.round(step / 0.32)) / 50
    response = np.exp(-1j * np.outer(omega, np.arange(1, 801))) @ increments
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF(omega, [response], [0], dt=1.0))
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(order, 0.73, dt=1.0), lpv.ConstantScheduling(), integrators=1)
    channels = [Channel("S", 0.03 / s), Channel("S", 1, bound=1.63), Channel("KS", 1, bound=18)]
    result = REFINED.solve(lpv.FourBlockProblem(plant, param, channels))
    assert result.certified and result.gamma < 1.1


def test_an_initial_controller_that_is_of_no_use_is_named(monkeypatch):
    monkeypatch.setattr(FreeForm, "copies", lambda *arguments: [])
    channels = [Channel("S", Weight.sensitivity(3)), Channel("KS", 0.1), Channel("T", 0.1, target=1 / (s + 1))]
    with pytest.warns(lpv.LPVWarning, match="initial controller was not used"):
        result = REFINED.solve(cases.lag_case(channels=channels, points=[0, 1]).problem, ct.c2d(2 + 3 / s, 0.02))
    assert result.certified and "was not used" in result.advice[0]


def test_an_initial_controller_that_the_structure_cannot_match_is_named():
    good = cases.shared(cases.lag_case, True)
    plain = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=0.02), lpv.ConstantScheduling(), integrators=1)
    result = REFINED.solve(cases.lag_case(plain).problem, good.controller)
    assert f"initial controller reaches γ = {good.gamma:.2g}"[:-1] in result.advice[0]
    assert not any("initial" in tip for tip in REFINED.solve(good.problem, good.controller).advice)


def test_a_failing_solver_does_not_stop_refinement_nor_pass_for_infeasibility(monkeypatch):
    def fail(*arguments):
        raise lpv.SolverError("The solver failed.")

    monkeypatch.setattr("lpvctrl.synthesis.cones.program.solve", fail)
    monkeypatch.setattr("lpvctrl.synthesis.cones.design.ConvexDesigner.rough", lambda *arguments: [])
    assert REFINED.solve(cases.order(1).problem).certified
    monkeypatch.setattr(FreeForm, "starts", lambda *arguments: [])
    with pytest.raises(lpv.SolverError):
        REFINED.solve(cases.order(1).problem)
