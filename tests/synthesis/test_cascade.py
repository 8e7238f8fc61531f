"""Two nested loops: the controller, its design, and how it runs."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks import elements as benchmark
from lpvctrl import PI, PID, Gain, Notch, PerformanceChannel
from lpvctrl.analysis.certificate import Certifier
from lpvctrl.specs.channels import labelled
from lpvctrl.synthesis.elements.form import ElementForm
from tests.controller.zoo import DT, assert_close
from tests.export.test_c import build
from tests.export.test_matrix_export import run_c
from tests.synthesis.test_elements import assert_derivatives

s = ct.tf("s")


def nested(dt=DT):
    param = lpv.LPVControllerParam.cascade(
        [PI(ki=1)], [PID(3, 8, 0.1, 0.05), Notch(None, 0.2, 0.5)], lpv.AffineScheduling(), dt=dt
    )
    return param.controller({"outer.pi.kp": [2, 4], "inner.notch.frequency": [50, 90]}, p_range=(0, 1))


def fixed(outer, inner, dt=0):
    return lpv.LPVControllerParam.cascade(outer, inner, lpv.ConstantScheduling(), dt=dt)


@pytest.mark.parametrize("dt", [0, DT])
def test_states_and_factors_give_the_inner_controller_times_the_outer_and_one(dt):
    omega = np.geomspace(0.05, 300, 20)
    x = np.exp(1j * omega * dt) if dt else 1j * omega
    outer, inner = (
        lpv.LPVControllerParam.series(each, lpv.ConstantScheduling(), dt=dt).controller().frozen(0)(x)
        for each in ([PI(3, 1)], [PID(3, 8, 0.1, 0.05), Notch(70, 0.2, 0.5)])
    )
    controller, expected = nested(dt), np.array([[inner * outer, inner]])
    np.testing.assert_allclose(controller.frozen(0.5)(x), expected, rtol=1e-7)
    n_k, d_k = (np.moveaxis(part[0], -1, 0) for part in controller.factors(omega, [0.5]))
    np.testing.assert_allclose(np.moveaxis(n_k @ np.linalg.inv(d_k), 0, -1), expected, rtol=1e-7)
    assert controller.frozen(0.5).nstates == 5
    form = ElementForm(controller.param, np.array([[0], [1]]), omega)
    assert_derivatives(form, form.theta_of(controller), dt)


def test_it_is_saved_discretised_and_lifted(tmp_path):
    controller = nested()
    controller.save(tmp_path / "cascade.json")
    for other in (lpv.LPVController.load(tmp_path / "cascade.json"), nested(0).discretize(DT)):
        assert other.parameters(0.3) == controller.parameters(0.3) and "cascade" in repr(other)
        assert_close(other.frozen(0.3).A, controller.frozen(0.3).A)
    assert_close(controller.lfr().frozen(0.3).A, controller.frozen(0.3).A)
    with pytest.raises(lpv.DataError, match="parameters"):
        controller.gains(0)


def test_the_c_code_follows_the_runtime(tmp_path):
    rng = np.random.default_rng(0)
    e, p = rng.normal(size=(200, 2)), rng.random((200, 1))
    lpv.export_c(nested(), tmp_path, name="nested", limits=(-5, 5))
    runtime = nested().runtime(limits=(-5, 5))
    expected = np.array([runtime.step(*each) for each in zip(e, p, strict=True)])
    assert_close(run_c(build(tmp_path), "nested", 1, e, p), expected)


def test_the_outer_integrator_does_not_wind_up_while_the_inner_loop_saturates():
    plant = ct.c2d(ct.ss([[-1, 1], [0, -5]], [[0], [5]], np.eye(2), 0), DT)
    controller = fixed([PI(3, 3)], [PI(4, 20)], DT).controller()

    def overshoot(anti_windup):
        runtime = controller.runtime(limits=(-1.1, 1.1), anti_windup=anti_windup)
        state, highest = np.zeros(2), 0.0
        for _ in range(1500):
            state = plant.A @ state + plant.B @ runtime.step([1, 0] - state, 0)
            highest = max(highest, state[0])
        return highest - 1, state[0] - 1

    assert overshoot(True) == pytest.approx((0, 0), abs=0.01) and overshoot(False)[0] > 0.09


@pytest.mark.parametrize(
    "lists", [([PI(3, 3)], [PI(4, 20)]), ([PI(5, 7)], [Gain(2)]), ([PI(3, 3)], [PID(4, 20, 0.05, 0.02)])]
)
def test_a_long_saturation_is_left_as_fast_as_a_short_one_in_the_runtime_and_in_c(tmp_path, lists):
    controller = fixed(*lists, DT).controller()
    lpv.export_c(controller, tmp_path, name="nested", limits=(-1, 1))
    library = build(tmp_path)
    recoveries = []
    for held in (800, 3000):
        e = np.repeat([[1.0, -1.0], [-0.5, -1.0]], [held, 20], axis=0)
        runtime = controller.runtime(limits=(-1, 1))
        u = np.array([runtime.step(each) for each in e])
        assert_close(run_c(library, "nested", 1, e, np.zeros((len(e), 1))), u)
        assert u[held - 1] == 1 and u[held] < 1
        recoveries.append(runtime.state)
    assert_close(*recoveries, 0.01)


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:control.margins")
def test_the_margins_at_each_opening_are_those_of_the_models():
    lags = [(4 / (s + 4) / (0.05 * s + 1) ** 2, load / (s + 1)) for load in (1, 2)]
    models = [ct.combine_tf([[outer * inner], [inner]]) for inner, outer in lags]
    frf = lpv.FrozenFRF.from_systems(models, [1, 2], np.geomspace(1e-2, 1e3, 150))
    plant = lpv.CoprimeFactorPair.from_stable(frf)
    analysis = lpv.analyze(plant, fixed([PI(1.5, 1)], [PI(2, 6)]).controller())
    k_outer = 1.5 + 1 / s
    k_inner = 2 + 6 / s
    for row, (inner, outer) in enumerate(lags):
        loops = {
            "inner": k_inner * inner,
            "actuator": k_inner * inner * (1 + k_outer * outer),
            "outer": k_outer * outer * ct.feedback(k_inner * inner),
            "inner_sensor": k_inner * inner / (1 + k_inner * inner * k_outer * outer),
        }
        for place, loop in loops.items():
            margins = getattr(analysis.cascade_margins, place)
            gain, phase, modulus, _, crossover, _ = ct.stability_margins(loop)
            found = [getattr(margins, name)[row] for name in ("gain", "phase", "modulus", "crossover")]
            assert found == pytest.approx([gain, phase, modulus, crossover], rel=0.01)
    assert f"{analysis.cascade_margins.outer.phase.min():.1f}°" in str(analysis).split("inner loop closed")[1]
    assert lpv.analyze(plant, ct.ss([], [], [], [[1, 1]])).cascade_margins is None


def test_it_beats_the_book_without_a_start():
    result = lpv.Synthesizer().solve(benchmark.cascade())
    assert result.certified and result.gamma <= 0.98
    x = 1j * np.geomspace(1e-4, 1e3, 5000)
    (to_outer,), (to_inner,) = benchmark.cascade_response(x)
    kp, ki, inner_kp, inner_ki = result.controller.parameters().values()
    inner = inner_kp + inner_ki / x
    loop = (kp + ki / x) * inner * to_outer / (1 + inner * to_inner)
    assert np.abs(1 / (1 + loop) / (4.41 * x)).max() == pytest.approx(result.gamma, rel=0.01)
    assert result.analysis.output_margins.modulus[0, 0] == pytest.approx(np.abs(1 + loop).min(), rel=0.01)


def test_an_inner_loop_that_only_the_outer_holds_stable_is_neither_certified_nor_designed():
    # The inner plant is unstable from a gain of 8 on, but the outer output has the phase lead to make up for it.
    inner = 1 / (s + 1) ** 3
    model = ct.ss(np.eye(3, k=-1) - np.eye(3), np.eye(3, 1), np.eye(3)[[0, 2]], 0)
    plant = lpv.CoprimeFactorPair.from_stable(
        lpv.FrozenFRF.from_systems([model], [0], np.geomspace(1e-2, 1e3, 150))
    )
    channels = [PerformanceChannel("SG", 1), PerformanceChannel("KS", 1e-3)]
    param = fixed([Gain()], [Gain()])
    leaning = param.controller({"outer.gain.k": 1, "inner.gain.k": 20})
    certificate = Certifier(plant, param, labelled(channels), None)(leaning)
    assert certificate.stable and "inner loop by itself" in certificate.findings[0]
    analysis = lpv.analyze(plant, leaning)
    assert "inner loop by itself" in analysis.findings[0] and np.isnan(analysis.cascade_margins.inner.phase[0])
    result = lpv.Synthesizer().solve(lpv.FourBlockProblem(plant, param, channels))
    assert "inner loop alone" in str(result)
    gain = result.controller.parameters()["inner.gain.k"]
    assert result.certified and ct.feedback(gain * inner).poles().real.max() < 0
