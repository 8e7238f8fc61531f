import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller.matrix_zoo import from_terms
from tests.controller.zoo import DT, assert_close

COUPLING = np.array([[1, 0.5, 0.4], [-0.3, 1, 0.6]])
CONTROLLER = from_terms([(np.linalg.pinv(COUPLING), [2, 5])], [1, 0], 1, gain=(1, 0.5))
T = np.arange(60) * DT


def plant(p=0.0, feedthrough=0.0):
    return ct.ss(-(1 + p) * np.eye(3), np.eye(3), COUPLING, feedthrough * COUPLING)


@pytest.mark.parametrize("feedthrough", [0, 0.8])
def test_a_frozen_loop_equals_python_control(feedthrough):
    r, d, n = np.split(np.random.default_rng(0).normal(size=(7, len(T))), [2, 5])
    run = lpv.simulate(plant(0, feedthrough), CONTROLLER, T, reference=r, disturbance=d, noise=n, p=0.3)
    g, k = ct.c2d(plant(0, feedthrough), DT), CONTROLLER.frozen(0.3)
    y = ct.forced_response(ct.feedback(g * k, np.eye(2)), T, r - n).outputs
    assert_close(run.y, y + ct.forced_response(ct.feedback(g, k), T, d).outputs, 1e-7)
    assert_close(run.u, ct.forced_response(k, T, run.e).outputs)
    assert run.saturated.shape == (3, len(T)) and run.x.shape == (len(T), 3) and run.completed


def test_limits_hold_in_an_algebraic_loop():
    run = lpv.simulate(plant(0, 0.8), CONTROLLER, T, reference=[1, -1], p=0.3, limits=[(-0.2, 0.2), None, (-1, 1)])
    assert run.saturated[0].all() and not run.saturated[1].any() and f"saturated in {len(T)}" in repr(run)
    assert_close(run.y, COUPLING @ (run.x.T + 0.8 * run.u), 1e-7)


def test_an_nlsys_equals_the_lpv_plant():
    system = ct.nlsys(
        lambda t, x, u, _: u[:3] - (1 + u[3]) * x, lambda t, x, u, _: COUPLING @ x, inputs=4, outputs=2, states=3
    )
    options = {"reference": lambda t: [1, t], "p_from_output": lambda y: y[0] ** 2, "limits": (-1, 1)}
    runs = [lpv.simulate(model, CONTROLLER, T, **options) for model in (system, lpv.LPVPlant(plant))]
    assert_close(runs[0].y, runs[1].y, 1e-6)
    assert_close(runs[0].p[:, 0], runs[0].y[0] ** 2)


def test_a_transfer_function_and_short_forms_of_signals():
    system = ct.tf([[[gain] for gain in row] for row in COUPLING], [[[1, 1]] * 3] * 2)
    expected = lpv.simulate(plant(), CONTROLLER, T, reference=np.ones((2, len(T))), p=0).y
    for reference in (1, [1, 1], np.ones(len(T)), lambda t: 1):
        assert_close(lpv.simulate(system, CONTROLLER, T, reference=reference, p=0).y, expected)


def test_a_loop_that_blows_up_says_when():
    with pytest.warns(lpv.LPVWarning, match="stopped"):
        run = lpv.simulate(-1e6 * plant(), CONTROLLER, T, reference=1, p=0)
    assert not run.completed and "blew up" in repr(run)


def test_wrong_sizes_are_refused():
    with pytest.raises(lpv.DataError, match=r"shape \(2, 60\)"):
        lpv.simulate(plant(), CONTROLLER, T, reference=np.ones((len(T), 2)), p=0)
    with pytest.raises(lpv.DataError, match="3 channels"):
        lpv.simulate(plant(), CONTROLLER, T, disturbance=lambda t: [1, 2], p=0)
    with pytest.raises(lpv.DataError, match="3 input"):
        lpv.simulate(plant()[:, :2], CONTROLLER, T, p=0)
