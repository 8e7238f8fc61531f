import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller.zoo import DT, assert_close, by_definition, fill, response, run, signals, zoo

OMEGA = np.geomspace(0.3, 300, 15)
ZOO = zoo(0)


@pytest.mark.parametrize("name", ZOO)
def test_each_frozen_controller_is_the_tustin_equivalent(name):
    controller = ZOO[name]
    discrete, p = controller.discretize(DT), np.full(len(controller.p_range), 0.7)
    expected = ct.c2d(controller.frozen(p), DT, "tustin")
    np.testing.assert_allclose(response(discrete.frozen(p), OMEGA), response(expected, OMEGA), rtol=1e-8)
    assert discrete.param.integrators == controller.param.integrators
    assert discrete.param.scheduling is controller.param.scheduling
    np.testing.assert_array_equal(discrete.p_range, controller.p_range)
    assert np.sum(abs(discrete.frozen(p).poles() - 1) < 1e-6) == controller.param.integrators


def test_prewarping_matches_one_frequency():
    controller, omega = ZOO["kautz-fixed"], np.array([150.0])
    found = response(controller.discretize(DT, prewarp=150).frozen(0.2), omega)
    assert_close(found, response(controller.frozen(0.2), omega))


def test_the_runtime_approaches_the_continuous_controller_while_p_varies():
    controller, t = ZOO["on-affine"], np.arange(501) * 1e-3
    e, p = np.sin(9 * t) ** 2, np.sin(14 * t) ** 2
    expected = ct.input_output_response(controller.to_nlsys(), t, [e, p], solve_ivp_kwargs={"rtol": 1e-7})
    assert_close(run(controller.discretize(1e-3).runtime(), e, p), expected.outputs.ravel(), 1e-3)


def test_the_result_runs_as_defined():
    controller = ZOO["generalized-fixed"].discretize(DT)
    e, p = signals(controller)
    assert_close(run(controller.runtime(), e, p), by_definition(controller, e, p), 1e-8)


@pytest.mark.parametrize("name", ["pi", "pid"])
def test_gains_stay_readable(name):
    before, after = ZOO[name].gains(0.5), ZOO[name].discretize(DT).gains(0.5)
    assert (after.kp, after.ki, after.kd) == pytest.approx((before.kp - before.ki * DT / 2, before.ki, before.kd))


def test_bad_arguments():
    with pytest.raises(lpv.DataError, match="already discrete"):
        zoo()["pi"].discretize(DT)
    with pytest.raises(lpv.DataError, match="above 0"):
        ZOO["pi"].discretize(0)
    with pytest.raises(lpv.DataError, match="Nyquist"):
        ZOO["pi"].discretize(DT, prewarp=400)
    fixed = ct.tf([1, -2 / DT], [1, 1])
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(1, -1, dt=0), lpv.AffineScheduling(), fixed_denominator=fixed)
    with pytest.raises(lpv.DataError, match="Change dt"):
        fill(param).discretize(DT)
