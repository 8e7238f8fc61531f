"""The fastest loop, held to its word on the model."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.tuning.load import rejection_limits
from lpvctrl.tuning.speed import change_of_sign
from lpvctrl.tuning.task import Task
from tests import cases, oracles

DT = 0.02


def measured(top=np.pi / DT):
    plant, models = cases.lag(np.geomspace(0.01, top, 70), points=(0.0,))
    return plant, models[0]


@pytest.fixture(scope="module")
def fast():
    return lpv.maximize_bandwidth(measured()[0], peak=1.5, effort=4, max_order=1)


def test_the_limits_and_the_bandwidth_are_those_of_the_true_loop(fast):
    model, controller, omega = measured()[1], fast.controller.frozen(0), np.geomspace(1e-3, np.pi / DT, 5000)
    g, k = (oracles.respond(system, omega, DT) for system in (model, controller))
    size = np.abs(1 / (1 + g * k))
    assert fast.result.certified and oracles.is_stable(model, controller)
    assert size.max() <= 1.5 and 3.9 < (np.abs(k) * size).max() <= 4
    assert fast.bandwidth == pytest.approx(omega[np.argmax(size > 0.5**0.5)], rel=0.005)
    assert fast.limited_by == "effort" and "The effort stops" in str(fast)
    assert f"Twice the effort would make it about {fast.with_more_effort - 1:.0%} faster." in fast.obstacle()


def test_the_printed_call_repeats_it(fast):
    names = {"lpv": lpv, "plant": measured()[0]}
    exec(fast.code, names)
    assert names["result"].gamma == pytest.approx(fast.result.gamma, rel=1e-9)


def test_figures_that_seem_to_contradict_the_verdict_are_explained(fast, monkeypatch):
    assert "between the points" not in fast.headline and "passes its limit" not in fast.result.summary()
    monkeypatch.setitem(vars(fast), "bandwidth", 0.9 * fast.bandwidth)
    monkeypatch.setitem(fast.result.peaks, "S (2)", np.array([1.996]))
    assert "at its lowest between the points" in fast.headline
    assert "Off the lines S (peak) passes its limit" in fast.result.summary()


@pytest.mark.parametrize(("top", "obstacle"), [(np.pi / DT, "plant"), (20, "data")])
def test_with_effort_to_spare_something_else_stops_the_loop(top, obstacle):
    found = lpv.maximize_bandwidth(measured(top)[0], effort=1e4, max_order=1)
    assert found.limited_by == obstacle and found.with_more_effort < 1.05


def test_limits_that_conflict_are_named_by_their_blocks():
    channels = [lpv.PerformanceChannel("S", 1), lpv.PerformanceChannel("S", 1, bound=0.5)]
    with pytest.raises(lpv.InfeasibleError, match=r"limit on S \(bound 0.5\)") as error:
        lpv.tune(measured()[0], channels, max_order=0)
    assert "(2)" not in str(error.value)


@pytest.mark.parametrize(("other", "hinted"), [(ct.tf(-2, [1, 1]), True), (ct.tf(2, [1, -1]), False)])
def test_a_gain_that_changes_sign_is_told_from_a_pole_that_crosses(other, hinted):
    plant = lpv.CoprimeFactorPair.from_systems([ct.tf(1, [1, 1]), other], [0, 1], np.geomspace(0.01, 100, 40))
    assert ("opposite signs at p = 0 and p = 1" in change_of_sign(Task(plant, (), 0, None, None, None))) == hinted


@pytest.mark.parametrize(("lowest", "is_limited"), [(0.01, True), (1, False)])
def test_a_load_is_limited_only_where_there_are_lines(lowest, is_limited):
    frf = lpv.FrozenFRF.from_systems([ct.tf(1, [1, 0])], [0], np.geomspace(lowest, 100, 60))
    analysis = lpv.analyze(lpv.CoprimeFactorPair.from_integrating(frf), ct.tf(1.5, 1))
    assert analysis.stable.all() and bool(rejection_limits(analysis)) == is_limited


def test_the_tradeoff_and_its_plot(fast):
    curve = fast.tradeoff([8, 4, 0.5])
    assert [entry.verdict for entry in curve.designs] == ["infeasible", "certified", "certified"]
    assert curve.bandwidth[1] == pytest.approx(fast.bandwidth)
    assert curve.bandwidth[2] / fast.bandwidth == pytest.approx(fast.with_more_effort, rel=0.1)
    ax = lpv.plot.tradeoff(curve, unit="Hz")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), curve.bandwidth / (2 * np.pi))
    assert [text.get_text() for text in ax.texts] == ["infeasible"]
    plt.close(ax.figure)
    with pytest.raises(lpv.DataError, match="tradeoff()"):
        lpv.plot.tradeoff(fast)
    with pytest.raises(lpv.DataError, match="positive"):
        fast.tradeoff([0, 1])


def test_wishes_that_no_loop_meets():
    plant = measured()[0]
    with pytest.raises(lpv.InfeasibleError, match="steady error"):
        lpv.maximize_bandwidth(plant, effort=0.5)
    with pytest.raises(lpv.DataError, match="must exceed 1"):
        lpv.maximize_bandwidth(plant, peak=1, effort=5)
    tall = lpv.CoprimeFactorPair.from_systems([ct.ss(-1, 1, [[1], [2]], 0)], [0], plant.omega)
    with pytest.raises(lpv.DataError, match="fewer outputs"):
        lpv.maximize_bandwidth(tall, effort=5)


def test_an_effort_far_beyond_what_an_unstable_zero_allows_still_gives_a_survey():
    s = ct.tf("s")
    frf = lpv.FrozenFRF.from_systems([(2 - s) / (s + 2) / (s + 1)], [0], np.geomspace(0.01, 1e3, 80))
    fast = lpv.maximize_bandwidth(lpv.CoprimeFactorPair.from_stable(frf), effort=100, max_order=1)
    # |S| ≤ ω/ω_0 and |S| ≤ 2 cannot both hold from ω_0 = 2 on, since S is 1 at the zero.
    assert fast.result.certified and 0.7 < fast.bandwidth < 2 and 0.7 < fast.result.gamma < 1.1
    assert not any("weight" in tip for tip in fast.result.advice)
