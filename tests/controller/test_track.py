"""Bumpless starts, tracking, and limits that change or keep the direction of u."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller import element_zoo, matrix_zoo
from tests.controller.zoo import DT, assert_close, run, zoo

ALL = zoo() | {f"matrix {name}": controller for name, controller in matrix_zoo.zoo().items()}
ALL |= {f"elements {name}": element_zoo.build(name) for name in element_zoo.LAYOUTS}
INTEGRATING = ["pid", "kautz-fixed", "on-cubic", "matrix square", "elements drive", "elements square"]


def pi(kp, ki, *others):
    return lpv.LPVControllerParam.series([lpv.PI(kp, ki), *others], lpv.ConstantScheduling(), dt=DT).controller()


def sample(controller, value):
    """u, e and p with distinct entries, away from the nodes of any grid."""
    n_u, n_y = controller.param.shape
    return 6.0 - np.arange(n_u), value * (1.0 + np.arange(n_y)), np.full(len(controller.p_range), 0.377)


@pytest.mark.parametrize("name", ALL)
def test_any_controller_goes_on_from_the_tracked_u_whatever_came_before(name):
    controller = ALL[name]
    runtime, (u, e, p) = controller.runtime(), sample(controller, 0)
    run(runtime, *matrix_zoo.signals(controller, 5))
    runtime.track(u, e, p)
    assert np.ravel(runtime.step(e, p)) == pytest.approx(u, rel=1e-4)


@pytest.mark.parametrize("name", INTEGRATING)
def test_an_integrator_holds_the_tracked_u(name):
    runtime, (u, e, p) = ALL[name].runtime(limits=(-10, 10)), sample(ALL[name], 0)
    runtime.track(u, e, p)
    assert_close(run(runtime, [e] * 300, [p] * 300).reshape(300, -1), [u] * 300, 1e-6)


@pytest.mark.parametrize("name", ["elements PID", "elements drive", "elements PI"])
def test_a_standing_error_gives_no_kick(name):
    controller = ALL[name]
    runtime, ki = controller.runtime(), controller.gains(0.377).ki
    runtime.track(6, 2, 0.377)
    assert_close(run(runtime, [2] * 30, [0.377] * 30), 6 + 2 * ki * DT * np.arange(1, 31), 1e-3)


def test_a_controller_without_integrator_returns_gently_to_its_own_output():
    runtime = ALL["elements Lead"].runtime()
    runtime.track(6, 1, 0.5)
    u = run(runtime, [1] * 2000, [0.5] * 2000)
    assert u[0] == pytest.approx(6) and u[-1] == pytest.approx(1) and np.abs(np.diff(u)).max() < 0.06


def test_a_pi_holds_the_tracked_u_where_its_integral_gain_is_zero():
    controller = ALL["elements PI"].with_parameters({"pi.ki": [0, 1]})
    for p in (0, 0.01):
        runtime = controller.runtime()
        runtime.track(6, 0, p)
        assert run(runtime, [0] * 200, [p] * 200) == pytest.approx(6, rel=1e-6)


def test_a_standby_pi_takes_over_exactly():
    active, standby, e = pi(2, 5).runtime(), pi(2, 5).runtime(), np.sin(np.arange(60) / 5)
    for error in e[:30]:
        standby.track(active.step(error), error)
    assert_close(run(standby, e[30:], e[30:]), run(active, e[30:], e[30:]))


@pytest.mark.parametrize("name", ["pid", "elements drive", "elements Lead", "matrix wide"])
def test_reporting_the_applied_u_after_each_step_keeps_the_dynamics(name):
    e, p = matrix_zoo.signals(ALL[name])
    expected = run(ALL[name].runtime(), e, p)
    for rounding in (0, 1e-9):
        runtime, found = ALL[name].runtime(), []
        for error, point in zip(e, p, strict=True):
            found.append(runtime.step(error, point))
            runtime.track(found[-1] + rounding, error, point)
        assert_close(found, expected, 1e-6)


def test_a_limit_outside_the_controller_does_not_wind_it_up():
    peaks = {}
    for reported in (True, False):
        runtime, y = pi(5, 10).runtime(), [0.0]
        for _ in range(600):
            e = 1 - y[-1]
            applied = min(runtime.step(e), 1.2)
            if reported:
                runtime.track(applied, e)
            y.append(y[-1] + DT * (applied - y[-1]))
        peaks[reported] = max(y)
    assert 0.999 < peaks[True] < 1.02 and peaks[False] > 1.15


def test_a_bad_sample_of_track_is_skipped():
    runtime = pi(2, 5).runtime()
    runtime.track(3, 0)
    runtime.track(np.nan, 0)
    runtime.track(1, np.inf)
    assert runtime.faults == 2 and runtime.step(np.nan) == 3 and runtime.step(0) == pytest.approx(3)
    with pytest.raises(lpv.DataError, match="u must be one number"):
        runtime.track([1, 2], 0)


@pytest.mark.parametrize("first", [None, (-9, 9)])
def test_limits_change_while_it_runs(first):
    controller = ALL["elements drive"]
    runtime, (e, p) = controller.runtime(limits=first), matrix_zoo.signals(controller)
    runtime.set_limits((-1, 0.5))
    assert_close(run(runtime, e, p), run(controller.runtime(limits=(-1, 0.5)), e, p))
    runtime.set_limits((0.2, 0.2))
    with pytest.raises(lpv.DataError, match="lowest"):
        runtime.set_limits((1, -1))
    assert runtime.step(np.nan, 0) == runtime.step(5, 0) == 0.2
    runtime.reset()
    assert_close(run(runtime, e, p), run(controller.runtime(limits=first), e, p))


def test_keeping_the_direction_of_u_keeps_coupled_outputs_from_going_the_wrong_way():
    gain, r = np.array([[4.0, -5], [-3, 4]]), np.array([0.6, 0.8])
    entries = {entry: [lpv.PI(5 * k, 5 * k)] for entry, k in np.ndenumerate(np.linalg.inv(gain))}
    controller = lpv.LPVControllerParam.series(entries, lpv.ConstantScheduling(), dt=DT).controller()
    plant = ct.ss(-np.eye(2), gain, np.eye(2), 0)
    kept, cut = (
        lpv.simulate(plant, controller, 8.0, reference=r, limits=(-10, 10), keep_direction=flag)
        for flag in (True, False)
    )
    assert cut.y.min() < -3 and np.abs(kept.u).max() == pytest.approx(10)
    assert_close(kept.y[0] / 0.6, kept.y[1] / 0.8, 1e-3)
    assert kept.y.min() >= 0 and np.abs(kept.e[:, -1]).max() < 1e-3


def test_a_limit_at_zero_does_not_stop_the_other_actuators():
    param = lpv.LPVControllerParam.series([lpv.Gain(1)], lpv.ConstantScheduling(), dt=DT, pattern=np.eye(3))
    runtime = param.controller().runtime(limits=[(0, 1), (-2, 2), (None, 9)], keep_direction=True)
    assert runtime.step([-1, 4, -6]) == pytest.approx([0, 2, -3])
