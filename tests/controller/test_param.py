import pickle

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller.zoo import DT, assert_close, bases, fill, fixed_parts, response, zoo

OMEGA = np.geomspace(0.3, 300, 25)
AFFINE, PULSE = lpv.AffineScheduling(), lpv.PulseBasis(1, dt=DT)


@pytest.mark.parametrize("dt", [0, DT])
def test_frozen_is_the_documented_fraction(dt):
    fixed, basis = fixed_parts(dt), bases(dt)["generalized"]
    controller = fill(lpv.LPVControllerParam(basis, AFFINE, **fixed))
    phi = np.vstack([np.ones(len(OMEGA)), response(basis.realization(), OMEGA)])
    difference = 1 - np.exp(-1j * OMEGA * dt) if dt else 1j * OMEGA / (1j * OMEGA + 2)
    numerator = response(fixed["fixed_numerator"], OMEGA)[0] * ([1, 0.3] @ controller.w @ phi)
    denominator = response(fixed["fixed_denominator"], OMEGA)[0] * ([1, 0.3] @ controller.v @ phi)
    denominator *= difference ** fixed["integrators"]
    np.testing.assert_allclose(np.vstack(controller.factors(OMEGA, [0.3])), [numerator, denominator], rtol=1e-10)
    np.testing.assert_allclose(response(controller.frozen(0.3), OMEGA)[0], numerator / denominator, rtol=1e-9)


@pytest.mark.parametrize("dt", [0, DT])
def test_every_controller_equals_its_factors_and_survives_pickle(dt):
    for controller in zoo(dt).values():
        p = np.full(len(controller.p_range), 0.6)
        numerator, denominator = controller.factors(OMEGA, p[None])
        assert_close(response(pickle.loads(pickle.dumps(controller)).frozen(p), OMEGA), numerator / denominator)


def test_a_denominator_of_order_zero_fixes_the_poles():
    controller = zoo()["fixed-poles"]
    for p in (0, 1):
        np.testing.assert_allclose(
            np.poly(controller.frozen(p).A), np.poly(controller.param.basis.poles), atol=1e-12
        )


@pytest.mark.parametrize("dt", [0, DT, 1e-4])
@pytest.mark.parametrize("lag", [None, 0.03, 2.0])
def test_the_gains_rebuild_the_controller(dt, lag):
    if lag is None:
        param = lpv.LPVControllerParam.pi(AFFINE, dt=dt, corner=3)
    else:
        param = lpv.LPVControllerParam.pid(AFFINE, dt=dt, derivative_filter=lag, corner=3)
    controller = fill(param)
    gains, s = controller.gains(0.7), (1 - np.exp(-1j * OMEGA * dt)) / dt if dt else 1j * OMEGA
    expected = gains.kp + gains.ki / s + gains.kd * s / ((lag or 0) * s + 1)
    np.testing.assert_allclose(response(controller.frozen(0.7), OMEGA)[0], expected, rtol=1e-6)


def test_pi_gains_in_closed_form():
    gains = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=DT).controller([[2.05, -2]], [[1]]).gains(0)
    assert (gains.kp, gains.ki, gains.kd) == pytest.approx((2, 5, 0))


def param(**options):
    return lpv.LPVControllerParam(PULSE, AFFINE, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lpv.LPVControllerParam(PULSE, lpv.AffineScheduling), "the class AffineScheduling itself"),
        (lambda: lpv.LPVControllerParam(AFFINE, PULSE), "must be a Basis"),
        (lambda: param(denominator_basis=lpv.PulseBasis(1, dt=1)), "sample times differ"),
        (lambda: param(integrators=-1), "whole number"),
        (lambda: param(fixed_numerator=ct.tf(1, [1, -1], DT)), "integrators=1"),
        (lambda: param(fixed_numerator=ct.tf(1, [1, 1])), "sample times differ"),
        (lambda: param(fixed_numerator=0), "is zero"),
        (lambda: param(fixed_denominator=ct.tf(1, [1, 0], DT)), "not be causal"),
        (lambda: param(stable="False"), "True or False"),
        (lambda: param().controller(np.ones((2, 3)), [[1, 0], [0, 0]]), "shape"),
        (lambda: param().controller(np.ones((2, 2)), [[2, 0], [0, 0]]), "monic"),
        (lambda: param().controller([[1, np.nan]], [[1, 0]]), "finite"),
        (lambda: param().controller(np.ones((2, 2)), [[1, 0], [0, 0]], p_range=(1, 0)), "lowest, highest"),
        (lambda: fill(param()).frozen([0, 1]), "1 scheduling variable"),
        (lambda: fill(param(), p_range=False).frozen([0, 1]), "row"),
        (lambda: param().controller([[1, 1]], [[1, 0]]).runtime(), "row"),
        (lambda: fill(param()).gains(0), "pi or .pid"),
        (lambda: lpv.LPVControllerParam.pid(AFFINE, dt=DT, derivative_filter=0), "above 0"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(lpv.DataError, match=message):
        build()
