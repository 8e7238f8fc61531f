import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller.zoo import DT, assert_close, from_transfer_function, run, zoo

s = ct.tf("s")
LAG, MASS = 1 / (s + 1), 1 / s**2
PID = 20 + 15 / s + 7 * s / (0.03 * s + 1)

#: Plant, controller, its integrators, and the limit on |u| for a unit step.
WINDING = {
    "pi": (LAG, 5 + 10 / s, 1, 1.2),
    "pid": (LAG * LAG, PID, 1, 1.5),
    "pid on a mass": (MASS, PID, 1, 2),
    "pid with roll-off": (MASS, PID / (0.02 * s + 1), 1, 2),
    "two integrators": (LAG, 8 * (s + 2) * (s + 1) / s**2, 2, 1.2),
    "three integrators": (LAG, 12 * (s + 1) ** 3 / s**3, 3, 1.2),
    "no integrator": (LAG, 5 * (s + 2) / (s + 0.02), 0, 1.2),
    "unstable": (LAG, 8 * (s + 2) / (s - 1), 0, 1.2),
    "non-minimum phase": (LAG, (5 + 10 / s) * (1 - 0.02 * s) / (1 + 0.02 * s), 1, 1.2),
    "slow unstable zero": (LAG, (1.5 - 0.2 * s) / s, 1, 1.05),
}


def step_response(plant, runtime, n=2000):
    model = ct.c2d(ct.ss(plant), DT)
    x, y = np.zeros(model.nstates), np.zeros(n)
    for k in range(n):
        y[k] = model.C[0] @ x
        x = model.A @ x + model.B[:, 0] * runtime.step(1 - y[k])
    return y


@pytest.mark.parametrize("name", WINDING)
def test_a_limited_step_settles_without_windup_or_a_wrong_start(name):
    plant, system, integrators, limit = WINDING[name]
    controller, limits = from_transfer_function(system, integrators), (-limit, limit)
    y = step_response(plant, controller.runtime(limits=limits))
    wound = step_response(plant, controller.runtime(limits=limits, anti_windup=False))
    final = 1 if integrators else ct.feedback(plant * system).dcgain()
    assert y[-1] == pytest.approx(final, abs=5e-3)
    assert y.min() > -0.015 and y.max() < 1.05 * final
    assert np.abs(y - final).sum() < 0.75 * np.abs(wound - final).sum()


@pytest.mark.parametrize("name", ["pid on a mass", "two integrators"])
def test_integrators_in_the_fixed_denominator_recover_alike(name):
    plant, system, integrators, limit = WINDING[name]
    runtimes = [
        from_transfer_function(system, integrators, as_fixed_denominator=flag).runtime(limits=(-limit, limit))
        for flag in (False, True)
    ]
    assert_close(*(step_response(plant, runtime, 500) for runtime in runtimes), 1e-6)


def test_a_lead_has_no_windup_and_is_left_alone():
    controller = from_transfer_function(100 * (s + 2) / (s + 20))
    runtimes = [controller.runtime(limits=(-2, 2), anti_windup=flag) for flag in (True, False)]
    assert_close(*(step_response(MASS, runtime, 400) for runtime in runtimes))


@pytest.mark.parametrize("tracking_time", [0, 0.2, None])
def test_a_pi_is_back_calculation(tracking_time):
    kp, ki = 2.0, 5.0
    param = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=DT)
    runtime = param.controller([[kp + ki * DT, -kp]], [[1]]).runtime(limits=(-1, 2), tracking_time=tracking_time)
    share = {0: 1, 0.2: 1 - np.exp(-DT / 0.2), None: DT / (kp / ki + DT)}[tracking_time]
    e, integral, expected = 2 * np.sin(np.arange(400) / 40), 0.0, []
    for error in e:
        integral += ki * DT * error
        demand = kp * error + integral
        expected.append(np.clip(demand, -1, 2))
        integral += share * (expected[-1] - demand)
    assert_close(run(runtime, e, e), expected)


@pytest.mark.parametrize("name", ["pulse-fixed", "own-fixed", "static-fixed", "on-table2", "pid"])
def test_states_stop_growing_at_a_limit(name):
    controller = zoo()[name]
    runtime, p = controller.runtime(limits=(-0.1, 0.1)), np.full(len(controller.p_range), 0.5)
    states = []
    for _ in range(2):
        run(runtime, [5] * 400, [p] * 400)
        states.append(runtime.state)
    assert_close(*states, 1e-6)


def test_a_zero_controller_can_be_limited():
    param = lpv.LPVControllerParam(lpv.PulseBasis(2, dt=DT), lpv.ConstantScheduling(), integrators=1)
    assert param.controller([[0, 0, 0]], [[1, 0, 0]]).runtime(limits=(-1, 1)).step(1) == 0


def test_anti_windup_in_continuous_time():
    param = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=0, corner=2)
    system = param.controller([[5, 0]], [[1]]).to_nlsys(limits=(-1, 1))
    t = np.linspace(0, 6, 601)
    u = ct.input_output_response(system, t, [np.where(t < 5, 1, -0.1), 0 * t]).outputs.ravel()
    assert u[499] == 1 and u[505] < 0.6
