"""Step responses and simulations."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lpvctrl as lpv
from lpvctrl import plot


@pytest.mark.parametrize("block", ["T", "S", "KS", "SG"])
def test_step_agrees_with_the_difference_equations(rig, block):
    ax = plot.step(rig.model, rig.controller, rig.points, block=block, duration=0.5)
    r, d = (0, 1) if block == "SG" else (1, 0)
    for p, line in zip(rig.points, ax.lines, strict=False):
        y, u, before, expected = 0.0, 0.0, 0.0, []
        for _ in range(51):
            u += (1.5 - 0.25 * p) * (r - y - 0.9 * before)
            expected.append({"T": y, "S": r - y, "KS": u, "SG": y}[block])
            y, before = 0.95 * y + 0.05 * p * (u + d), r - y
        assert_allclose(line.get_xydata(), np.c_[np.arange(51) * 0.01, expected], atol=1e-10)


def test_step_in_continuous_time_runs_until_it_settles():
    t, y = plot.step(ct.tf(1, [1, 0]), 5.0).lines[0].get_data()
    assert_allclose(y, 1 - np.exp(-5 * t), atol=1e-10)
    assert 0.8 < t[-1] < 1.6


def test_step_samples_a_continuous_model_and_takes_a_result(rig, result):
    rate = -np.log(0.95) / 0.01
    continuous = plot.step(lambda p: ct.tf(p * rate, [1, rate]), result, duration=1)
    sampled = plot.step(rig.model, result.controller, rig.points, duration=1)
    assert_allclose(continuous.lines[2].get_xydata(), sampled.lines[2].get_xydata(), atol=1e-9)


def test_an_unstable_step_is_dotted_and_does_not_flatten_the_others(rig):
    ax = plot.step(rig.model, 15.0, rig.points)
    assert [line.get_linestyle() for line in ax.lines[:3]] == ["-", "-", ":"]
    assert "UNSTABLE at 1 of 3" in ax.get_title() and ax.get_ylim()[1] < 5


def test_simulation_draws_its_signals_and_marks_limits(rig, labelled):
    run = lpv.simulate(rig.model, rig.controller, 1, reference=1, p=lambda t: 1 + 3 * t, limits=(-1, 1))
    y, u, p = plot.simulation(run)
    assert_array_equal([line.get_ydata() for line in y.lines], [np.ones(101), run.y])
    assert_array_equal(u.lines[0].get_xydata(), np.c_[run.t, run.u])
    assert_allclose(p.lines[0].get_ydata(), 1 + 3 * run.t)
    assert_array_equal(labelled(u, "saturated")[0].get_ydata(), 1)
    assert_allclose(labelled(p, "clamped")[0].get_xdata(), np.arange(67, 101) / 100)
    assert_array_equal(plot.simulation(run, ax=plt.subplots()[1]).lines[1].get_ydata(), run.y)


def test_frozen_runs_are_coloured_by_their_point(rig):
    y = plot.simulation([lpv.simulate(rig.model, rig.controller, 0.1, reference=1, p=p) for p in rig.points])[0]
    assert_array_equal(
        [line.get_color() for line in y.lines[1:]], [c.get_color() for c in plot.bode(rig.frf)[0].lines]
    )


def test_a_blow_up_is_stamped_and_leaves_other_runs_readable(rig):
    wild = rig.param.controller(1e3 * rig.controller.w, rig.controller.v)
    with pytest.warns(lpv.LPVWarning):
        runs = {k: lpv.simulate(rig.model, k, 1, reference=1, p=2) for k in (rig.controller, wild)}
    axes = plot.simulation(runs)
    assert all(ax.texts[0].get_text() == "BLEW UP" for ax in axes)
    assert 1 < axes[0].get_ylim()[1] < 5
