"""What all plots share: verdicts, colours, axes, literal text and errors."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvctrl as lpv
from lpvctrl import plot

LOOPS = [plot.closed_loop, plot.weighted, plot.nyquist, plot.disks, plot.peaks]


def stamps(ax):
    return [text.get_text() for text in ax.texts if text.get_text()]


def data(points):
    return lpv.FrozenFRF([1, 2], np.ones((len(points), 2)), points, dt=0)


@pytest.mark.parametrize("draw", [*LOOPS, plot.controller, plot.gamma])
def test_only_a_certified_design_says_so(draw, result, uncertified):
    ax = plt.subplots()[1]
    assert draw(result, ax=ax) is ax and len(plt.get_fignums()) == 1
    assert "certified for frozen" in ax.get_title() and not stamps(ax)
    for ax in np.ravel(draw(uncertified)):
        assert stamps(ax) == ["NOT CERTIFIED"] and "certified" not in ax.get_title()


@pytest.mark.parametrize("draw", LOOPS)
def test_an_unstable_loop_is_stamped_and_has_no_gamma(draw, unstable):
    axes = np.ravel(draw(unstable))
    assert "UNSTABLE at 1 of 3" in axes[0].get_title()
    for ax in axes:
        assert stamps(ax) == ["UNSTABLE"]
        labels = ax.get_legend_handles_labels()[1]
        assert not any(word in label for label in labels for word in ("γ", "margin", "multiplier"))


def test_an_analysis_is_no_certificate(rig, uncertified):
    assert "no certificate" in plot.nyquist(rig.analysis).get_title()
    ax = plot.nyquist(uncertified.analysis)
    assert stamps(ax) == ["UNDECIDED"] and ax.lines[0].get_linestyle() == ":"
    broken = lpv.analyze(rig.plant, rig.controller, [lpv.PerformanceChannel("T", 1, bound=0.5)])
    assert stamps(plot.peaks(broken)) == ["LIMIT EXCEEDED"]
    assert "NOT CERTIFIED" in stamps(plot.step(rig.model, uncertified))


def test_an_overlay_keeps_the_alarm_the_users_title_and_one_colour_bar(result, uncertified):
    figure, ax = plt.subplots()
    ax.set_title("mine")
    for source in (uncertified, result):
        plot.closed_loop(source, "S", ax=ax)
    assert ax.get_title().startswith("mine\n") and "NOT CERTIFIED" in ax.get_title()
    assert stamps(ax) == ["NOT CERTIFIED"] and len(figure.axes) == 2
    with pytest.raises(lpv.DataError, match="same unit"):
        plot.closed_loop(result, "S", unit="Hz", ax=ax)


def test_the_colour_bar_tells_each_curves_point():
    points = [30.0, 10.0, 15.0, 10.0]
    ax = plot.bode(data(points))[0]
    mesh = ax.figure.axes[-1].collections[-1]
    assert mesh.get_clim() == (10, 30)
    assert_allclose([line.get_color() for line in ax.lines], mesh.to_rgba(np.array(points)))


@pytest.mark.parametrize("points", [[2], [2, 2], [(1, 2), (1, 2)]])
def test_one_distinct_point_needs_no_colour_bar(points):
    assert len(plot.bode(data(points))[0].figure.axes) == 2


def test_two_variables_give_each_point_its_own_colour():
    frf = data(list(itertools.product(range(5), range(10, 15))))
    ax = plot.bode(frf)[0]
    bar = ax.figure.axes[-1]
    colors = [tuple(line.get_color()) for line in ax.lines]
    assert len(set(colors)) == 25 and bar.get_yticklabels()[7].get_text() == "1, 12"
    assert bar.collections[-1].to_rgba(7) == colors[7]
    ax = plot.bode(frf, color_by=1, p_name=["x", "load"])[0]
    assert len({tuple(line.get_color()) for line in ax.lines}) == 5 and ax.figure.axes[-1].get_ylabel() == "load"


def test_users_text_is_shown_as_typed(rig, result):
    text = r"_cost $\oops^$"  # not valid as mathtext, and hidden by a legend
    run = lpv.simulate(rig.model, rig.controller, 0.1, p=1)
    axes = plt.subplots(2, 3)[1]
    plot.bode(rig.frf, p_name=text, ax=axes[0, 0])
    plot.peaks(result, p_name=text, ax=axes[0, 1])
    plot.gamma(lpv.Sweep((lpv.SweepEntry(text, "certified", 0.0, result),)), x_name=text, ax=axes[0, 2])
    plot.simulation({text: run}, y_name=text, u_name=text, p_name=text, ax=axes[1])
    axes[0, 0].figure.draw_without_rendering()
    assert text in [entry.get_text().strip() for entry in axes[1, 0].get_legend().get_texts()]
    assert axes[0, 2].get_xticklabels()[0].get_text() == text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rig: plot.bode(rig.analysis), "got Analysis. For a design pass"),
        (lambda rig: plot.closed_loop(rig.controller), "got LPVController.*analyze"),
        (lambda rig: plot.controller(rig.model(1)), "got StateSpace"),
        (lambda rig: plot.gamma(rig.analysis), "Sweep; got Analysis"),
        (lambda rig: plot.simulation([]), "one or more; got list"),
        (lambda rig: plot.step(rig.frf, rig.controller), "parametric model; got FrozenFRF"),
        (lambda rig: plot.step(rig.model, 1.0), "Pass points="),
        (lambda rig: plot.step(lambda p: rig.model(p), 1.0), "Pass points="),
        (lambda rig: plot.step(rig.model, 1.0, [1], duration=1e5), "Shorten"),
        (lambda rig: plot.step(rig.model, 1.0, [1], block="L"), "got 'L'"),
        (lambda rig: plot.bode(rig.frf, unit="rpm"), "got 'rpm'"),
        (lambda rig: plot.bode(rig.frf, p_name=["a", "b"]), "2 name"),
        (lambda rig: plot.bode(rig.frf, color_by=1), "0 to 0"),
        (lambda rig: plot.bode(rig.frf, ax=plt.figure()), "got Figure"),
        (lambda rig: plot.closed_loop(rig.analysis, ax=plt.subplots(3)[1]), "or 4 of them.*got 3"),
        (lambda rig: plot.closed_loop(rig.analysis, ["S", "L"]), "among"),
        (lambda rig: plot.disks(rig.analysis, 1.5), "no data at p = 1.5.*p = 1; p = 2"),
        (lambda rig: plot.peaks(lpv.analyze(rig.plant, 1.0)), "without channels"),
        (lambda rig: plot.weighted(lpv.analyze(rig.plant, 1.0)), "without channels"),
        (lambda rig: plot.controller(rig.param.controller(rig.controller.w, rig.controller.v)), "no p_range"),
    ],
)
def test_errors_say_what_arrived_and_what_to_do(rig, call, message):
    with pytest.raises(lpv.DataError, match=message):
        call(rig)
