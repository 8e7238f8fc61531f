"""The analysis and the certificate of controllers of elements, against closed-loop poles."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.analysis.certificate import Certifier
from lpvctrl.analysis.ends import require_finite
from tests.controller.element_zoo import build

s = ct.tf("s")
CHANNELS = {"S": lpv.PerformanceChannel("S", 0.5)}


def data(model, points, dt=0.0):
    sampled = (lambda p: ct.c2d(ct.ss(model), dt)) if dt else (lambda p: model)
    return lpv.CoprimeFactorPair.from_stable(
        lpv.FrozenFRF.from_systems(sampled, points, np.geomspace(0.01, 314, 300))
    )


def is_stable(model, controller, p):
    plant = ct.c2d(ct.ss(model), controller.dt) if controller.dt else ct.ss(model)
    poles = ct.feedback(plant * controller.frozen(p), np.eye(plant.noutputs)).poles()
    return bool(np.all(np.abs(poles) < 1 if controller.dt else poles.real < 0))


def certificate(plant, controller):
    return Certifier(plant, controller.param, CHANNELS, None)(controller)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_verdicts_agree_with_the_poles_however_narrow_a_peak_is(dt):
    model, rng = 1 / (s + 1) / (0.1 * s + 1), np.random.default_rng(0)
    plant, seen = data(model, [0], dt), set()
    for _ in range(12):
        peak = lpv.Notch(rng.uniform(12, 40), 10 ** rng.uniform(0.5, 2.5), 10 ** rng.uniform(-6, -2))
        controller = lpv.LPVControllerParam.series(
            [lpv.PI(2, 2), peak], lpv.ConstantScheduling(), dt=dt
        ).controller()
        verdict = "stable" if is_stable(model, controller, 0) else "unstable"
        assert lpv.analyze(plant, controller).verdicts == (verdict,)
        seen.add(verdict)
    assert len(seen) == 2


@pytest.mark.parametrize(("name", "coupling"), [("square", [[1, 0], [0, 1]]), ("two actuators", [[1, 0.5]])])
def test_a_matrix_is_judged_as_its_frozen_systems_are(name, coupling):
    model = np.array(coupling) * ct.ss(-np.eye(2), np.eye(2), 0.2 * np.eye(2), 0)
    plant, controller = data(model, [0, 1], 0.01), build(name)
    found = lpv.analyze(plant, controller, CHANNELS.values())
    assert found.stable.tolist() == [is_stable(model, controller, p) for p in (0, 1)]
    frozen = lpv.analyze(plant, [controller.frozen(p) for p in (0, 1)], CHANNELS.values())
    assert found.peaks["S"] == pytest.approx(frozen.peaks["S"], rel=1e-3)


@pytest.mark.parametrize("middle", [2, 50])
def test_the_certificate_covers_a_knot_between_the_measured_points(middle):
    model = 1 / (s + 1) ** 3
    param = lpv.LPVControllerParam.series(
        [lpv.PI(ki=0.3)], lpv.PiecewiseLinearScheduling([0, 0.3, 0.301, 0.302, 1]), dt=0
    )
    controller = param.controller({"pi.kp": [1, 1, middle, 1, 1]})
    found = certificate(data(model, [0, 1]), controller)
    assert found.analysis.stable.all() and found.certified == is_stable(model, controller, 0.301) == (middle == 2)


def test_the_certificate_covers_a_node_inside_a_table_of_two_variables():
    knots = [[0, 0.19, 0.2, 0.21, 1], [0, 0.59, 0.6, 0.61, 1]]
    param = lpv.LPVControllerParam.series([lpv.Gain()], lpv.PiecewiseLinearScheduling(knots), dt=0)
    controller = param.controller({"gain.k": 1 + 49 * np.eye(25)[12]})
    assert not certificate(data(1 / (s + 1) ** 3, [[0, 0], [0, 1], [1, 0], [1, 1]]), controller).certified


def test_the_certificate_follows_a_narrow_peak_across_a_mode():
    model = -0.004 * 20 * s / (s**2 + 0.2 * s + 400)
    param = lpv.LPVControllerParam.series([lpv.Notch(None, 3, 0.004)], lpv.AffineScheduling(), dt=0)
    controller = param.controller({"notch.frequency": [10, 40.5]}, points=[0, 1])
    assert all(is_stable(model, controller, p) for p in np.linspace(0, 1, 33))
    assert not is_stable(model, controller, 10 / 30.5)
    omega = np.union1d(np.geomspace(0.1, 1e3, 200), np.linspace(19, 21, 100))
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems(lambda p: model, [0, 1], omega))
    found = certificate(plant, controller)
    assert not found.stable and "between the operating points" in found.findings[0]
    assert certificate(plant, controller.with_parameters({"notch.depth": 2})).certified


def test_an_infinite_h2_norm_is_refused_unless_an_element_rolls_off():
    plant, channel = data(1 / (s + 1), [0]), lpv.PerformanceChannel("KS", 1, norm=2)
    params = [
        lpv.LPVControllerParam.series(elements, lpv.ConstantScheduling(), dt=0)
        for elements in ([lpv.PI(), lpv.LowPass()], [lpv.PI()])
    ]
    require_finite(plant, params[0], "KS", channel)
    with pytest.raises(lpv.DataError, match="roll off"):
        require_finite(plant, params[1], "KS", channel)
