"""Designs for a rate, judged by simulation and by `gamma_at_rate` on the true plant."""

import functools
import math

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.motion import outcome

DT = 0.1
RATE = math.pi / 10
POINTS = [0, 0.5, 1]
OMEGA = np.geomspace(1e-3, np.pi / DT, 120)
CHANNELS = [
    lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(0.4)),
    lpv.PerformanceChannel("KS", lambda p: 0.1 * (1 + 2 * p)),
]
AFFINE = lpv.AffineScheduling()
FREE = lpv.LPVControllerParam(lpv.PulseBasis(2, dt=DT), AFFINE, integrators=1)


def lags(at_input, at_output):
    """Two lags whose gain at either end rises by these shares over the range."""
    a = [[-0.3, 0], [1, -1]]
    continuous = lpv.LPVPlant(lambda p: ct.ss(a, [[0.3 * (1 + at_input * p)], [0]], [[0, 1 + at_output * p]], 0))
    return lpv.LPVPlant(functools.cache(continuous.discretize(DT)))


MODEL = lags(2, 0)
PLANT = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems(MODEL, POINTS, OMEGA))


def design(param=FREE, plant=PLANT, channels=CHANNELS, **motion):
    return lpv.Synthesizer(refine=True).solve(lpv.FourBlockProblem(plant, param, channels, **motion))


def words(report):
    return " ".join(str(report).split())


def mean_error(controller):
    """For a reference of amplitude 1 with which p swings in step."""
    t = np.arange(600) * DT
    wave = np.sin(np.pi * t / 5)
    return lpv.simulate(MODEL, controller, t, reference=wave, p=(1 + wave) / 2).e[-100:].mean()


@pytest.fixture(scope="module", autouse=True)
def no_time_for_a_proof():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outcome, "_TIMES", 0.0)
        yield


@pytest.fixture(scope="module")
def frozen():
    return design()


@pytest.fixture(scope="module")
def moving():
    return design(rate=RATE)


def test_an_error_in_step_with_p_leaves_no_mean(frozen, moving):
    assert abs(mean_error(frozen.controller)) > 0.1
    assert abs(mean_error(moving.controller)) < 1e-4


def test_gamma_in_motion_is_nearly_the_frozen_one(frozen, moving):
    assert moving.certified
    assert moving.gamma == pytest.approx(lpv.analyze(PLANT, moving.controller, CHANNELS).gamma, rel=0.01)
    assert moving.gamma <= 1.01 * moving.gamma_moving.found <= 1.06 * frozen.gamma
    assert moving.gamma_moving.rate == RATE


def test_the_report_names_the_model_and_says_that_nothing_is_proven(moving):
    assert moving.model.fitted is not None
    assert "On a model fitted to your data" in words(moving)
    assert "only bounded from below" in words(moving)
    assert "pass rate=" not in words(moving)


def test_the_proof_is_made_if_there_is_time(moving, monkeypatch):
    monkeypatch.setattr(outcome, "_LEAST", -math.inf)
    monkeypatch.setattr(outcome, "_SAMPLING", -30.0)
    bracket = outcome.Allowance().proved(moving).gamma_moving
    assert bracket.found <= bracket.proven <= 1.1 * bracket.found
    assert not bracket.findings


def test_only_a_scheduled_design_without_a_rate_warns_of_motion(frozen):
    assert frozen.gamma_moving is None
    assert words(frozen).count("pass rate=") == 1
    fixed = design(FREE.unscheduled())
    assert "schedul" not in words(fixed).replace(fixed.advice[0], "").lower()
    assert "rate" not in words(fixed)


def test_a_model_whose_gain_moves_at_the_output_gets_another_controller(moving):
    model = lags(0, 2)
    channels = CHANNELS[:1]
    result = design(rate=RATE, model=model)
    other = lpv.gamma_at_rate(model, moving.controller, channels, None, RATE, budget=0)
    assert result.model is model
    assert result.gamma_moving.found < 0.97 * other.found


def test_elements_keep_their_parameters_and_their_bounds():
    param = lpv.LPVControllerParam.series([lpv.PI(kp=lpv.Tunable(bounds=(0.1, 1.5)))], AFFINE, dt=DT)
    result = design(param, rate=RATE, model=MODEL)
    assert result.certified
    assert result.controller.parameters(0)["pi.kp"] == pytest.approx(1.5, rel=0.01)
    assert result.gamma_moving.found <= 1.1 * design(param).gamma
    assert abs(mean_error(result.controller)) < 1e-3


def test_a_schedule_that_cannot_follow_gives_way_to_the_fixed_controller():
    """The gain acts after a long delay, so a controller that reads p now corrects for the wrong instant."""
    delay = ct.ss(ct.tf(1, [1, 0, 0, 0, 0, 0], DT))
    model = lpv.LPVPlant(lambda p: ct.ss(0.9, 0.1 * (1 + p), 1, 0, DT) * delay)
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems(model, POINTS, OMEGA))
    channels = [lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(0.4))]
    param = lpv.LPVControllerParam.pi(AFFINE, dt=DT)
    result = design(param, plant, channels, rate=math.inf, model=model)
    fixed = design(param.unscheduled(), plant, channels).controller
    rival = lpv.gamma_at_rate(model, fixed, channels, (0, 1), math.inf, budget=0)
    assert result.gamma_moving.found <= 1.001 * rival.found


def test_tune_takes_a_rate_and_its_code_repeats_the_design():
    tuned = lpv.tune(PLANT, CHANNELS, max_order=1, rate=RATE, model=MODEL)
    assert tuned.result.gamma_moving.found <= 1.1 * min(entry.gamma for entry in tuned.tried)
    assert abs(mean_error(tuned.controller)) < 1e-3
    assert f"rate={RATE!r}, model=model)" in tuned.code
    assert "in motion" in words(tuned)


def test_the_fastest_loop_takes_a_rate():
    fastest = lpv.maximize_bandwidth(PLANT, effort=10, max_order=0, cancel=True, rate=0.05, model=MODEL)
    moving = fastest.result.gamma_moving
    assert fastest.result.certified
    assert moving.found <= 1.1 * fastest.result.gamma_overall
    assert moving.channels["KS"].found <= 10.5
    assert abs(mean_error(fastest.controller)) < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rate": -1}, "rate must be a number from 0"),
        ({"rate": [1, 2]}, "each of the 1 scheduling"),
        ({"rate": True}, "rate must be a number from 0"),
        ({"rate": math.nan}, "rate"),
        ({"model": MODEL}, "Give rate= too"),
        ({"rate": 1, "model": PLANT}, "pass frf.fit"),
        ({"rate": 1, "model": ct.ss([], [], [], np.eye(2), DT)}, "The model has 2 output"),
        ({"rate": 1, "plant": PLANT.select([0])}, "two or more operating points"),
        ({"rate": 1, "model": MODEL, "channels": [lpv.PerformanceChannel("T", 1, norm=2)]}, "H2 norm"),
    ],
)
def test_what_cannot_serve_is_refused(arguments, message):
    with pytest.raises(lpv.DataError, match=message):
        design(**arguments)
    with pytest.raises(lpv.DataError, match=message):
        lpv.tune(**({"plant": PLANT, "channels": CHANNELS} | arguments))
