"""What the one call does about cancelled poles and the controller's own poles, held against the true loop."""

import pickle
from functools import cache

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl import PerformanceChannel, WeightingFilter

s = ct.tf("s")
DT = 0.02


def sampled(model, delay=0):
    return ct.c2d(ct.ss(model), DT) * ct.ss(ct.tf(1, [1] + [0] * delay, DT))


def measured(models, points=(0,), extra=()):
    omega = np.union1d(np.geomspace(0.003, np.pi / DT, 90), extra)
    return lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems(models, points, omega))


def drive(inertia):
    return sampled(1 / (inertia * s + 0.05), 1)


def effort(inertia):
    return 4 * inertia


def left_of_a_load(model, controller, bandwidth):
    """The share of the error from a step in load that is left from 20 to 40 times 1/bandwidth."""
    time = np.arange(0, 40 / bandwidth, DT)
    error = ct.step_response(ct.feedback(model, controller), time).outputs
    return np.abs(error[time > 20 / bandwidth]).max() / np.abs(error).max()


def least_damping(system):
    poles = np.log(system.poles().astype(complex) + 1e-300) / DT
    return (-poles.real / np.abs(poles))[np.abs(poles) > 1e-6].min()


@cache
def fastest_drive(cancel):
    plant = measured(drive, [1, 2, 4])
    return lpv.maximize_bandwidth(plant, effort=effort, max_order=1, cancel=cancel)


def test_a_step_in_load_fades_for_little_of_the_speed():
    fast, cancelling = fastest_drive(False), fastest_drive(True)
    for p in (1, 1.5, 4):
        assert left_of_a_load(drive(p), fast.controller.frozen(p), fast.bandwidth) < 0.1
    assert left_of_a_load(drive(1), cancelling.controller.frozen(1), cancelling.bandwidth) > 0.4
    assert fast.result.certified and not fast.result.remarks and "Rejecting a step in load" in str(fast)
    assert "cancels a slow pole" in " ".join(str(cancelling).split())
    assert "SG (fast load rejection)" in str(fast.result) and "(2)" not in str(fast) + str(fast.result)
    assert list(fast.result.peaks) == ["S", "S (2)", "KS", "SG"]
    assert fast.speed > 0.8 * cancelling.speed and fast.bandwidth > 0.8 * cancelling.bandwidth


def test_the_effort_follows_its_function_and_the_speed_is_the_true_one():
    fast = fastest_drive(False)
    omega = np.geomspace(1e-3, np.pi / DT, 3000)
    speeds = []
    for p in (1, 1.5, 2, 3, 4):
        g, k = (system(np.exp(1j * omega * DT)) for system in (drive(p), fast.controller.frozen(p)))
        assert 0.9 * effort(p) < np.abs(k / (1 + g * k)).max() < 1.02 * effort(p)
        speeds.append((omega * np.abs(1 + g * k)).min())
    assert fast.speed == pytest.approx(min(speeds), rel=0.1)
    assert fast.effort is effort and "|KS| ≤ effort(p)" in repr(fast) and f"{fast.speed:.4g}" in str(fast)


def test_the_code_repeats_the_added_limits_and_the_problem_pickles():
    fast = fastest_drive(False)
    names = {"lpv": lpv, "plant": fast.result.problem.plant, "effort": effort}
    exec(fast.code, names)
    assert names["result"].gamma == pytest.approx(fast.result.gamma, rel=1e-6)
    assert len(pickle.loads(pickle.dumps(fast.result.problem)).channels) == 4


def test_a_tradeoff_scales_the_function_and_rejects_a_load_at_each_effort():
    curve = fastest_drive(False).tradeoff([0.25, 1])
    assert "times effort(p)" in str(curve) and 0.2 < curve.bandwidth[0] / curve.bandwidth[1] < 0.4
    assert left_of_a_load(drive(2), curve.designs[0].result.controller.frozen(2), curve.bandwidth[0]) < 0.1


def test_tune_rejects_a_load_on_request_and_adds_the_integrator_for_it():
    model = ct.c2d(ct.ss(0, 1, 1, 0), DT)
    plant = lpv.CoprimeFactorPair.from_systems([model], [0], np.geomspace(0.003, np.pi / DT, 90))
    channels = [PerformanceChannel("S", WeightingFilter.sensitivity(3, floor=0.2)), PerformanceChannel("KS", 0.1)]
    tuned = lpv.tune(plant, channels, max_order=1, cancel=False)
    assert tuned.result.certified and left_of_a_load(model, tuned.controller.frozen(0), 4) < 0.1


def test_a_resonance_near_the_band_is_damped():
    model = sampled(9 / (s**2 + 0.018 * s + 9) / (s + 1))
    plant = measured([model], extra=np.linspace(2.9, 3.1, 40))
    fast, cancelling = (
        lpv.maximize_bandwidth(plant, effort=5, max_order=3, cancel=each) for each in (False, True)
    )
    assert least_damping(ct.feedback(model, cancelling.controller.frozen(0))) < 0.01
    assert least_damping(ct.feedback(model, fast.controller.frozen(0))) > 0.05
    assert fast.speed > 0.8 * cancelling.speed and not fast.result.remarks
    assert "cancels the resonance at 3" in " ".join(str(cancelling).split())


def tuned_lag(delay, weight, **options):
    channels = [PerformanceChannel("S", WeightingFilter.sensitivity(10)), PerformanceChannel("KS", weight)]
    return lpv.tune(measured([sampled(2.5 / (s + 2.5), delay)]), channels, max_order=2, **options)


def test_an_unstable_controller_gives_way_to_a_calm_one():
    free, default = tuned_lag(2, 0.01, stable=False), tuned_lag(2, 0.01)
    assert np.abs(free.controller.frozen(0).poles()).max() > 1.01 and "unstable" in str(free)
    assert np.abs(default.controller.frozen(0).poles() - 0.25).max() < 0.76
    assert default.result.gamma < 1.1 * free.result.gamma and "ringing=False" in default.code
    demanded = tuned_lag(2, 0.01, stable=True)
    assert np.abs(demanded.controller.frozen(0).poles()).max() < 1 + 1e-9
    assert all(entry.result.problem.param.stable for entry in demanded.tried)


def test_a_stable_controller_that_rings_gives_way_too():
    free, default = tuned_lag(2, 0.04, stable=False), tuned_lag(2, 0.04)
    poles = free.controller.frozen(0).poles()
    assert np.abs(poles).max() < 1 + 1e-9 and np.abs(poles - 0.25).max() > 0.8
    assert np.abs(default.controller.frozen(0).poles() - 0.25).max() < 0.76
    assert default.result.gamma < 1.05 * free.result.gamma


def test_a_plant_that_needs_an_unstable_controller_gets_one_and_is_told():
    # A pole between a zero and infinity on the positive real axis rules out every stable controller.
    plant = lpv.CoprimeFactorPair.from_systems([(s - 1) / (s - 5) / (s + 2)], [0], np.geomspace(0.01, 1e3, 80))
    channels = [PerformanceChannel("S", 0.3), PerformanceChannel("KS", 0.01)]
    tuned = lpv.tune(plant, channels, max_order=1)
    report = " ".join(str(tuned).split())
    assert tuned.result.certified and "itself unstable" in report and "stable controller was given up" in report


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stable": "yes"}, "stable"),
        ({"cancel": None}, "cancel must be True or False"),
        ({"effort": lambda p: 2 - p}, "effort at p = 2"),
        ({"effort": lambda p: "much"}, "effort at p = 1"),
        ({"peak": lambda p: 4 / p}, "must exceed 1; got 1 at p = 4"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(lpv.DataError, match=words):
        lpv.maximize_bandwidth(measured(drive, [1, 2, 4]), **{"effort": 5, **options})
