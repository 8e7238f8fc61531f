"""Every structure goes through the same search, certificate and refinement."""

import itertools

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests import cases, oracles
from tests.cases import s

AFFINE = lpv.AffineScheduling()
PULSE = lpv.PulseBasis(2, dt=0.02)


class Lags(lpv.Basis):
    def realization(self):
        return ct.ss(np.diag([0.3, 0.8]), np.ones((2, 1)), np.eye(2), [[0.5], [0.0]], 0.02)


class Root(lpv.SchedulingBasis):
    def evaluate(self, points):
        return np.column_stack([np.ones(len(points)), np.sqrt(1 + points[:, 0])])


def param(basis=PULSE, scheduling=AFFINE, **options):
    return lpv.LPVControllerParam(basis, scheduling, **{"integrators": 1, **options})


STRUCTURES = {
    "laguerre-table": param(lpv.LaguerreBasis(2, 0.7, dt=0.02), lpv.PiecewiseLinearScheduling([0, 0.4, 1])),
    "kautz-polynomial": param(lpv.KautzBasis(2, 0.7 + 0.2j, dt=0.02), lpv.PolynomialScheduling(2)),
    "kautz-continuous": param(lpv.KautzBasis(4, -6 + 4j, dt=0)),
    "generalized-functions": param(
        lpv.GeneralizedBasis([0.9, 0.5 + 0.2j], dt=0.02), lpv.FunctionScheduling([np.cos])
    ),
    "own-subclasses": param(Lags(), Root()),
    "fixed-poles": param(denominator_basis=lpv.PulseBasis(0, dt=0.02)),
    "longer-denominator": param(denominator_basis=lpv.LaguerreBasis(3, 0.4, dt=0.02)),
    "two-integrators-fixed-numerator": param(integrators=2, fixed_numerator=ct.tf([0.5, 0.5], [1, 0], 0.02)),
    "pi": lpv.LPVControllerParam.pi(AFFINE, dt=0.02),
    "pid": lpv.LPVControllerParam.pid(AFFINE, dt=0.02, derivative_filter=0.05),
    "pid-continuous": lpv.LPVControllerParam.pid(AFFINE, dt=0, derivative_filter=0.05),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_structure_designs_refines_and_runs(name):
    result = cases.solved(cases.lag_case(STRUCTURES[name], dt=STRUCTURES[name].dt), refine=True)
    assert result.gamma <= result.history[0] and result.gamma < 1.3
    sampled = result.controller if result.controller.dt else result.controller.discretize(0.02)
    runtime, errors = sampled.runtime(), np.random.default_rng(0).normal(size=30)
    expected = ct.forced_response(sampled.frozen(0.3), U=errors).outputs
    assert [runtime.step(e, 0.3) for e in errors] == pytest.approx(expected)


def test_a_refined_pi_is_as_good_as_a_grid_search():
    case = cases.lag_case(lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=0), dt=0, points=[0])
    plant = case.problem.plant
    best = min(
        max(oracles.peaks(plant.numerator.response[0], kp + ki / s, case.problem.channels, plant.omega, [0], 0))
        for kp, ki in itertools.product(np.linspace(1, 7, 19), np.linspace(2, 7, 16))
    )
    result = cases.solved(case, refine=True)
    gains = result.controller.gains(0)
    assert 0.97 * best <= result.gamma <= 1.005 * best
    assert result.controller.frozen(0)(2j) == pytest.approx(gains.kp + gains.ki / 2j)


@pytest.mark.parametrize("basis", [PULSE, Lags(), lpv.LaguerreBasis(2, -8, dt=0)])
def test_strictly_proper(basis):
    controller = cases.solved(
        cases.lag_case(param(basis, strictly_proper=True), dt=basis.dt), refine=True
    ).controller
    assert all(abs(controller.frozen(p).D.item()) < 1e-9 for p in (0, 0.3, 1))


def unstable_poles(controller, points):
    poles = np.concatenate([controller.frozen(p).poles() for p in points])
    return np.sum(np.abs(poles[np.abs(poles - 1) > 1e-7]) >= 1)


def test_a_stable_controller_where_the_best_one_is_not():
    model = ct.tf([1, -1.3], np.poly([0.5, 0.9, 0]), 1) * ct.tf([1], [1, -1.1], 1)
    plant = lpv.CoprimeFactorPair.from_systems([model], [0], np.geomspace(1e-3, np.pi, 300))
    channels = [lpv.PerformanceChannel("S", 1)]
    free, stable = (
        cases.solved(
            cases.Case(
                lpv.FourBlockProblem(
                    plant,
                    param(lpv.PulseBasis(10, dt=1), lpv.ConstantScheduling(), integrators=0, stable=flag),
                    channels,
                ),
                [model],
            ),
            refine=True,
        )
        for flag in (False, True)
    )
    assert unstable_poles(free.controller, [0]) > 0 == unstable_poles(stable.controller, [0])
    assert stable.gamma > free.gamma


def test_a_stable_scheduled_controller_keeps_its_integrator():
    result = cases.solved(cases.lag_case(param(stable=True)), refine=True)
    assert unstable_poles(result.controller, np.linspace(0, 1, 21)) == 0
    assert np.abs(result.controller.frozen(0.3).poles() - 1).min() < 1e-9


def test_a_plant_that_no_stable_controller_stabilises():
    model = (s - 1) / ((s - 2) * (s + 1))  # an unstable pole between two unstable zeros, at 1 and infinity
    plant = lpv.CoprimeFactorPair.from_systems([model], [0], np.geomspace(1e-2, 1e4, 300))

    def case(stable):
        structure = param(lpv.LaguerreBasis(4, -3, dt=0), lpv.ConstantScheduling(), integrators=0, stable=stable)
        channels = [lpv.PerformanceChannel("S", 1), lpv.PerformanceChannel("KS", 0.1)]
        return cases.Case(lpv.FourBlockProblem(plant, structure, channels), [model])

    assert cases.solved(case(False)).controller.frozen(0).poles().real.max() > 0
    with pytest.raises(lpv.InfeasibleError, match="stable=True"):
        lpv.Synthesizer().solve(case(True).problem)


@pytest.mark.parametrize(
    "scheduling", [AFFINE, lpv.PolynomialScheduling(2), lpv.PiecewiseLinearScheduling([[0, 1], [300, 350]])]
)
def test_two_scheduling_variables(scheduling):
    model = lpv.LPVPlant(lambda p: ct.c2d((1 + 2 * p[0]) / (s + (p[1] - 310) / 20), 0.02))
    points = list(itertools.product([0, 0.5, 1], [300, 325, 350]))
    plant = lpv.CoprimeFactorPair.from_systems(model, points, np.geomspace(0.01, np.pi / 0.02, 150))
    problem = lpv.FourBlockProblem(plant, param(scheduling=scheduling), cases.lag_channels())
    controller = cases.solved(cases.Case(problem, [model(p) for p in points])).controller
    inside = np.random.default_rng(0).uniform([0, 300], [1, 350], (20, 2))
    assert all(oracles.is_stable(model(p), controller.frozen(p)) for p in inside)
