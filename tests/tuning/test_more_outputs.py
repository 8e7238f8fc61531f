"""A plant with more outputs than inputs gets its integrators where the weights ask for them."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl import PerformanceChannel, WeightingFilter
from lpvctrl.synthesis.free_form.free_form import FreeForm
from lpvctrl.synthesis.newton.factor_map import FactorMap
from lpvctrl.tuning.demands import integrated_errors
from lpvctrl.tuning.task import Task
from tests.controller.matrix_zoo import zoo
from tests.controller.zoo import assert_close
from tests.tuning.test_tune import repeated, stable

s = ct.tf("s")
TWO_LAGS = ct.ss([[-5, 0], [1, -1]], [[5], [0]], np.eye(2), 0)
OMEGA = np.geomspace(0.02, 157, 60)
RISING = (s / 2 + 2) / s


@pytest.mark.parametrize(("structure", "dt"), [("free", 0), ("free", 0.02), ("pid", 0.02)])
def test_the_weighted_output_has_no_steady_error(structure, dt):
    model = ct.c2d(TWO_LAGS, dt) if dt else TWO_LAGS
    plant = stable([model], omega=OMEGA)
    second = WeightingFilter.diagonal([0, 1])
    channels = [
        PerformanceChannel("S", WeightingFilter.diagonal([0, RISING]), input_weight=second),
        PerformanceChannel("S_in", 0.5),
        PerformanceChannel("KS", 0.05),
    ]
    tuned = lpv.tune(plant, channels, structure=structure, max_order=1)
    assert tuned.result.certified and tuned.controller.param.integrated_errors.tolist() == [False, True]
    closed = ct.feedback(model * tuned.controller.frozen(0), np.eye(2))
    assert closed.dcgain()[1].real == pytest.approx([0, 1], abs=1e-9)
    assert lpv.verify(lambda p: model, tuned.controller, [0], channels).gamma == pytest.approx(
        tuned.result.gamma, rel=0.01
    )
    assert repeated(tuned, plant=plant, channels=channels).gamma == pytest.approx(tuned.result.gamma)


def test_the_position_of_an_axis_gets_an_integrator_and_not_a_slow_lag():
    axis = ct.ss([[0, 1], [0, -2]], [[0], [50]], np.eye(2), 0)
    frf = lpv.FrozenFRF.from_systems([axis], [0], np.geomspace(0.1, 3000, 60))
    position = WeightingFilter.diagonal([WeightingFilter.sensitivity(20), 0])
    channels = [
        PerformanceChannel("S", position, input_weight=WeightingFilter.diagonal([1, 0])),
        PerformanceChannel("SG", WeightingFilter.diagonal([(s + 10) / (s + 1e-3), 0]), input_weight=10),
        PerformanceChannel("S_in", 0.5),
        PerformanceChannel("KS", 0.005),
    ]
    tuned = lpv.tune(lpv.CoprimeFactorPair.from_integrating(frf, [1, 0]), channels, structure="pid", max_order=1)
    assert tuned.result.certified and tuned.controller.param.integrated_errors.tolist() == [True, False]


@pytest.mark.parametrize(
    ("block", "weights", "expected"),
    [
        ("S", [RISING, 0.5], [True, False]),
        ("S", [(s + 1) / (s + 0.01), RISING], [False, True]),
        ("SG", [RISING, RISING], [True, False]),
        ("S", [0.5, 0.5], [False, False]),
        ("T", [RISING, 0], [False, False]),
    ],
)
def test_one_input_holds_one_integrator_at_most(block, weights, expected):
    task = Task(stable([TWO_LAGS], omega=OMEGA), (PerformanceChannel(block, WeightingFilter.diagonal(weights)),))
    assert integrated_errors(task).tolist() == expected


def test_the_search_sees_the_factors_of_the_controller():
    controller = zoo()["one-integrator"]
    points = np.array([[0.0], [1.0]])
    form = FreeForm(controller.param, points)
    theta = form.theta_of(controller)
    x = np.exp(1j * np.array([0.01, 0.5]))
    expected = controller.stacked_factors(x, points)
    assert_close(form.on_grid(theta, form.scheduling(points), x), expected)
    factors = form.at_sites(form.scheduling(points), x)
    assert_close(factors.factors(theta), expected[:, :, [0, 1], [0, 1]])
    by_factors = np.random.default_rng(0).normal(size=(5, 3, 1, 2)) @ [1, 1j]
    sites = np.array([1])
    assert_close(factors.slopes(theta, by_factors, sites), FactorMap.slopes(factors, theta, by_factors, sites))


@pytest.mark.parametrize(
    ("integrators", "message"), [(1, r"integrators=\[1, 0\]"), ([1], "each of 2"), ([1, -1], "integrators")]
)
def test_integrators_that_do_not_fit_are_refused(integrators, message):
    with pytest.raises(lpv.DataError, match=message):
        lpv.LPVControllerParam(
            lpv.PulseBasis(1, dt=0.1), lpv.ConstantScheduling(), integrators=integrators, shape=(1, 2)
        )
