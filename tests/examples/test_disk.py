import control as ct
import numpy as np
import pytest

from lpvctrl.analysis.simulation.simulate import simulate
from lpvctrl.examples import disk
from tests import cases
from tests.controller.zoo import assert_close


@pytest.fixture(scope="module", params=["paper", "convex", "refined"])
def controller(request):
    if request.param == "paper":
        return disk.paper_controller()
    return cases.shared(cases.disk, request.param == "refined").controller


def linear_loop(controller, p):
    return ct.feedback(ct.c2d(disk.disk_model()(p), disk.DISK_DT) * controller.frozen(p))


def test_the_lpv_model_embeds_the_nonlinear_disk():
    for x in np.random.default_rng(0).uniform(-3, 3, size=(5, 3)):
        frozen = disk.disk_model()(disk.disk_scheduling(x[0]))
        np.testing.assert_allclose(disk.nonlinear_disk().dynamics(0, x, [2]), frozen.A @ x + 2 * frozen.B[:, 0])
    np.testing.assert_allclose(disk.disk_scheduling([0, np.pi / 2, np.pi]), [1, 2 / np.pi, 0], atol=1e-15)


def test_frozen_steps_are_the_linear_responses(controller):
    for found in disk.disk_steps(controller):
        assert_close(found.y, ct.step_response(linear_loop(controller, found.p[0]), found.t).outputs, 1e-7)
        assert found.y.max() < 1.5 and abs(found.e[-1]) < 0.05


def test_small_signals_on_the_nonlinear_disk_are_linear(controller):
    found = simulate(disk.nonlinear_disk(), controller, 0.4, reference=1e-4, p_from_output=disk.disk_scheduling)
    assert_close(found.y, 1e-4 * ct.step_response(linear_loop(controller, 1), found.t).outputs, 1e-5)


def test_tracking_while_p_varies(controller):
    found = disk.disk_tracking(controller)
    assert found.completed and found.p.min() < 0.05 and found.p.max() == pytest.approx(1)
    assert np.abs(found.e).max() < 0.35
    # The weight on S allows a static error of about 3 % of the largest angle.
    assert np.abs(found.e[np.searchsorted(found.t, [1.4, 2.6, 3.8, 5.0, 6.6, 8.0])]).max() < 0.035 * np.pi


def test_a_large_step_with_a_limited_voltage(controller):
    found = simulate(
        disk.nonlinear_disk(), controller, 1.5, reference=1, p_from_output=disk.disk_scheduling, limits=(-10, 10)
    )
    assert found.saturated.any() and found.y.min() > -0.01 and found.y.max() < 1.25 and abs(found.e[-1]) < 0.04
