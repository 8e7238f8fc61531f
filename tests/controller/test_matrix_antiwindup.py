import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller.matrix_zoo import fill, from_terms, signals, zoo
from tests.controller.zoo import DT, assert_close, run

ZOO = zoo()
LAG, FAST, MASS = [1, 1], [0.1, 1], [1, 0, 0]
SQUARE, WIDE = np.array([[1, 0.6], [-0.4, 1]]), np.array([[1, 0.5, 0.4], [-0.3, 1, 0.6]])
PID = [7.6, 20.45, 15], [0.03, 1, 0], 1

#: The plant's coupling and each actuator's poles; the numerator, denominator and integrators of a decoupling
#: controller; and the limit on |u|.
WINDING = {
    "pi": (SQUARE, LAG, ([5, 10], [1, 0], 1), 0.85),
    "pid on masses": (SQUARE, MASS, PID, 1.5),
    "two integrators": (SQUARE, LAG, ([8, 24, 16], [1, 0, 0], 2), 0.85),
    "no integrator": (SQUARE, LAG, ([5, 10], [1, 0.02], 0), 0.85),
    "unstable": (SQUARE, LAG, ([8, 16], [1, -1], 0), 0.85),
    "unstable zeros": (SQUARE, LAG, ([-0.1, 4.8, 10], [0.02, 1, 0], 1), 0.85),
    "wide": (WIDE, LAG, ([5, 10], [1, 0], 1), 0.62),
    "wide on masses": (WIDE, MASS, PID, 1),
    "wide and unstable": (WIDE, LAG, ([12, 36, 24], [1, -1, 0], 1), 0.62),
}


def coupled(matrix, *denominators):
    return np.asarray(matrix, dtype=float) * ct.append(*(ct.ss(ct.tf(1, poles)) for poles in denominators))


def closed_loop(plant, runtime, references):
    model, y = ct.c2d(plant, DT), []
    x = np.zeros(model.nstates)
    for r in references:
        y.append(model.C @ x)
        x = model.A @ x + model.B @ runtime.step(r - y[-1])
    return np.array(y)


@pytest.mark.parametrize("name", WINDING)
def test_a_coupled_loop_recovers_from_a_demand_it_cannot_meet(name):
    matrix, poles, (numerator, denominator, integrators), limit = WINDING[name]
    plant = coupled(matrix, *[poles] * matrix.shape[1])
    controller = from_terms([(np.linalg.pinv(matrix), numerator)], denominator, integrators)
    r = np.outer(np.repeat([2.0, 0.5], [400, 900]), [1, 0.5])
    final = ct.feedback(ct.c2d(plant, DT) * controller.frozen(0), np.eye(2)).dcgain().real @ r[-1]
    kept, wound = (
        np.abs(closed_loop(plant, controller.runtime(limits=(-limit, limit), anti_windup=flag), r)[400:] - final)
        for flag in (True, False)
    )
    assert kept[-1].max() < 0.01 and kept.sum() < 0.5 * wound.sum()


@pytest.mark.parametrize("small", [[0.5, 4], [0.1, 0.01], [2, 0]], ids=["limited at rest", "weak", "no integral"])
def test_a_free_actuator_takes_over_from_a_limited_one(small):
    controller = from_terms([([[1], [0]], [3, 4]), ([[0], [1]], small)], [1, 0], 1)
    runtime = controller.runtime(limits=[(-1.1, 1.1), (-0.1, 0.1)])
    y = closed_loop(coupled([[1, 1]], LAG, FAST), runtime, np.ones(1200))
    assert y.max() < 1.03 and abs(y[-1] - 1) < min(2e-3, 0.5 * abs(y[700] - 1) + 1e-6)


@pytest.mark.parametrize("inner", [[lpv.Gain(2)], [lpv.Gain(2), lpv.LowPass(60, 0.7)]], ids=["gain", "filtered"])
def test_a_second_sensor_does_not_slow_the_recovery(inner):
    plant = ct.ss([[-1, 1], [0, -5]], [[0], [5]], np.eye(2), 0)
    constant = lpv.ConstantScheduling()
    row = lpv.LPVControllerParam.series({(0, 0): [lpv.PI(10, 14)], (0, 1): inner}, constant, dt=DT)
    # This is the same controller but for the filter, and its anti-windup is that of a single loop.
    cascade = lpv.LPVControllerParam.cascade([lpv.PI(5, 7)], inner, constant, dt=DT)
    r = np.outer(np.repeat([2.0, 0.5], [400, 600]), [1, 0])
    of_row, of_cascade = (
        np.abs(closed_loop(plant, param.controller().runtime(limits=(-1.1, 1.1)), r) - r)[400:, 0].sum()
        for param in (row, cascade)
    )
    assert of_row < 1.2 * of_cascade


@pytest.mark.parametrize("tracking_time", [0, 0.2])
def test_a_matrix_pi_is_back_calculation_on_each_actuator(tracking_time):
    kp, ki = np.array([[2, 1], [-1, 3]]), np.array([[5, -4], [2, 9]])
    param = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=DT, shape=(2, 2))
    controller = param.controller(np.stack([kp + ki * DT, -kp], axis=-1), np.eye(2)[..., None])
    e, integral, expected = 2 * np.sin(np.outer(np.arange(200), [0.05, 0.03])), np.zeros(2), []
    for error in e:
        integral += ki @ error * DT
        demand = kp @ error + integral
        expected.append(np.clip(demand, [-1, -3], [2, 1]))
        integral += (1 - np.exp(-DT / tracking_time) if tracking_time else 1) * (expected[-1] - demand)
    runtime = controller.runtime(limits=[(-1, 2), (-3, 1)], tracking_time=tracking_time)
    assert_close(run(runtime, e, e), expected, 1e-3)


def test_each_actuator_tracks_with_its_own_integral_time():
    controller = from_terms([(np.diag([1, 0]), [1, 0.5]), (np.diag([0, 1]), [1, 5])], [1, 0], 1)
    runtime = controller.runtime(limits=(-1, 1))
    run(runtime, [[3, 3]] * 1500, [0] * 1500)
    # With the tracking time T_i the integral part comes to rest at the limit.
    assert_close(runtime.step([-0.5, -0.5]), [0.5, 0.5], 0.3)


@pytest.mark.parametrize("name", ["square", "wide", "tall", "diagonal", "idle-input"])
def test_the_states_of_an_unstable_scheduled_controller_stay_bounded(name):
    controller = fill(ZOO[name].param, len(ZOO[name].p_range), seed=5, spread=3)
    runtime, (e, points) = controller.runtime(limits=(-0.1, 0.1), tracking_time=0.05), signals(controller, 3)
    for p in points:
        sizes = []
        for _ in range(2):
            run(runtime, [5 * e[0]] * 200, [p] * 200)
            sizes.append(np.abs(runtime.state).max())
        assert runtime.faults == 0 and sizes[1] < 1.5 * sizes[0]


@pytest.mark.parametrize("name", ["square", "wide"])
def test_units_do_not_matter(name):
    controller, (n_u, n_y) = ZOO[name], ZOO[name].param.shape
    per_u, per_e = np.geomspace(1e-3, 1e4, n_u), np.geomspace(1e5, 1e-1, n_y)
    w = controller.w * np.outer(per_u, 1 / per_e)[..., None]
    scaled = controller.param.controller(w, controller.v * np.outer(per_e, 1 / per_e)[..., None], p_range=(0, 1))
    e, p = signals(controller)
    found = run(scaled.runtime(limits=np.outer(per_u, [-0.3, 0.2])), e * per_e, p) / per_u
    assert_close(found, run(controller.runtime(limits=(-0.3, 0.2)), e, p), 1e-5)


def test_anti_windup_in_continuous_time():
    param = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=0, corner=2, shape=(2, 1))
    system = param.controller([[[5, 0]], [[3, 0]]], [[[1]]]).to_nlsys(limits=(-1, 1))
    t = np.linspace(0, 6, 601)
    u = ct.input_output_response(system, t, [np.where(t < 5, 1, -0.2), 0 * t]).outputs
    assert np.all(u[:, 499] == 1) and np.all(u[:, 505] < 0.6)


def test_what_cannot_be_designed_is_said():
    with pytest.warns(lpv.LPVWarning, match="no p_range"):
        ZOO["pid"].param.controller(ZOO["pid"].w, ZOO["pid"].v).runtime(limits=(-1, 1))
    cancelled = from_terms([(np.diag([1, 0]), [1, 1])], [1, -1])
    with pytest.raises(lpv.DataError, match="cancelled"):
        cancelled.runtime(limits=(-1, 1))
