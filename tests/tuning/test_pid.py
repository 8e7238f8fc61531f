"""structure="pid": the choice of elements, and its report."""

import pickle
import re
from functools import cache

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks import elements as benchmark
from lpvctrl.controller.ringing import rings
from lpvctrl.synthesis.elements.form import ElementForm
from lpvctrl.tuning.pid.report import parameter_table
from lpvctrl.tuning.pid.series import Extent, Series
from lpvctrl.tuning.task import Task
from tests import cases, oracles

s = ct.tf("s")
OMEGA = np.geomspace(1e-2, 3e3, 150)


def kinds(tuned):
    return [type(element) for element in tuned.controller.param.network.entries[0, 0]]


def stable_plant(model, points):
    return lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems(model, points, OMEGA))


def channels(bandwidth, effort):
    sensitivity = lpv.WeightingFilter.sensitivity(bandwidth)
    return [lpv.PerformanceChannel("S", sensitivity), lpv.PerformanceChannel("KS", 1 / effort)]


def flexible(p):
    mode = 100 + 60 * p
    return -2 / (s / 2 + 1) * mode**2 / (s**2 + 0.02 * mode * s + mode**2)


@cache
def with_a_mode():
    return lpv.tune(stable_plant(flexible, [0, 1]), channels(10, 8), structure="pid", max_order=2)


def test_a_first_order_plant_that_does_not_move_gets_a_fixed_pi():
    tuned = lpv.tune(stable_plant(lambda p: 2 / (s + 1), [0, 1]), channels(1, 20), structure="pid")
    assert kinds(tuned) == [lpv.PI] and not tuned.controller.is_scheduled
    assert "the same at every p" in str(tuned) and "gain next to nothing" in str(tuned)


def test_a_resonance_gets_one_filter_and_the_gains_keep_one_sign():
    tuned = with_a_mode()
    assert tuned.result.certified and len(kinds(tuned)) == 2
    gains = tuned.controller.gains(0.5)
    assert max(gains.kp, gains.ki, gains.kd) <= 0
    assert all(oracles.is_stable(flexible(p), tuned.controller.frozen(p)) for p in np.linspace(0, 1, 9))


def test_the_report_gives_each_frequency_in_hertz_too():
    tuned = with_a_mode()
    name, omega = next(item for item in tuned.controller.parameters(1).items() if "frequency" in item[0])
    row = re.search(rf"{name} +rad/s .* (\S+)\n +Hz .* (\S+)\n", str(tuned))
    assert [float(value) for value in row.groups()] == pytest.approx([omega, omega / (2 * np.pi)], rel=1e-3)
    assert str(pickle.loads(pickle.dumps(tuned))) == str(tuned)


def test_the_printed_code_repeats_the_design():
    tuned = with_a_mode()
    names = {"lpv": lpv, "plant": tuned.result.problem.plant, "channels": tuned.result.problem.channels}
    exec(tuned.code, names)
    assert names["result"].gamma == pytest.approx(tuned.result.gamma, rel=1e-3)


def test_the_gain_of_the_free_form_is_what_it_reaches():
    problem = cases.order(4).problem
    pid, free = (
        lpv.tune(problem.plant, problem.channels, structure=each, max_order=0) for each in ("pid", "free")
    )
    assert kinds(pid) == [lpv.PI] and free.with_free_form == 1
    assert pid.with_free_form == pytest.approx(max(pid.result.gamma / free.result.gamma, 1), rel=0.02)


def test_a_gain_that_is_far_from_affine_gets_a_table():
    plant = stable_plant(lambda p: 1 / (1 + 20 * p**3) / (s + 1), [0, 0.5, 1])
    fastest = lpv.maximize_bandwidth(
        plant, effort=lambda p: 5 + 100 * p**3, structure="pid", max_order=0, cancel=True
    )
    assert fastest.result.certified and kinds(fastest) == [lpv.PI]
    assert isinstance(fastest.controller.param.scheduling, lpv.PiecewiseLinearScheduling)


def test_an_rms_effort_in_continuous_time_keeps_its_low_pass():
    weighted = [lpv.PerformanceChannel("SG", 1, norm=2), lpv.PerformanceChannel("KS", 0.02, norm=2)]
    tuned = lpv.tune(stable_plant(lambda p: 2 / (s + 1), [0]), weighted, structure="pid", max_order=2)
    assert tuned.result.certified and kinds(tuned) == [lpv.Gain, lpv.LowPass]


def test_a_mass_gets_a_lead():
    plant = lpv.CoprimeFactorPair.from_systems([50 / s**2], [0], OMEGA)
    tuned = lpv.tune(plant, channels(5, 20), structure="pid", max_order=1)
    assert tuned.result.certified and oracles.is_stable(50 / s**2, tuned.controller.frozen(0))
    assert kinds(tuned) in ([lpv.PID], [lpv.PI, lpv.Lead], [lpv.Gain, lpv.Lead])


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_against_ringing_keep_every_pole_calm(seed):
    task = Task(cases.lag()[0], tuple(cases.lag_channels()), ringing=False)
    param = Series(1, True, (lpv.Lead, lpv.Notch, lpv.LowPass, lpv.Biquad), Extent.FIXED).param(task)
    form = ElementForm(param, task.plant.points, task.plant.omega)
    corner = np.where(np.random.default_rng(seed).random(form.size) < 0.7, form.box.upper, form.box.lower)
    assert not rings(form.controller(corner.clip(-20, 20)).frozen(0).poles(), param.dt)


def test_an_unknown_structure_is_refused():
    with pytest.raises(lpv.DataError, match='"free" or "pid"'):
        lpv.tune(cases.lag()[0], cases.lag_channels(), structure="PI")


def test_the_measured_link_reaches_its_figure(shared_data):
    result = benchmark.link_design(shared_data).result
    assert result.certified and result.gamma_estimate <= 0.71


def test_the_measured_gearmotor_is_faster_than_under_its_owner(shared_data):
    fastest = benchmark.gearmotor(shared_data, max_order=1)
    assert fastest.result.certified and fastest.speed > 35


@pytest.mark.parametrize(("depths", "is_peak"), [([0.1, 1], False), ([0.1, 10], True)])
def test_the_table_says_where_a_notch_is_a_peak(depths, is_peak):
    param = lpv.LPVControllerParam.series([lpv.PI(1, 1), lpv.Notch(50, width=0.3)], lpv.AffineScheduling(), dt=0)
    controller = param.controller({"notch.depth": depths}, p_range=(0, 1))
    assert (
        "is a peak, not a notch: it raises the gain by up to 20 dB" in parameter_table(controller)[-1]
    ) == is_peak
