"""H2 channels, targets and input weights in the pictures, against closed forms and python-control."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvctrl as lpv
from lpvctrl import plot

Channel, s = lpv.PerformanceChannel, ct.tf("s")


def db(values):
    return 20 * np.log10(np.abs(values))


def labels(ax):
    return ax.get_legend_handles_labels()[1]


def around(model, gain, channels):
    plant = lpv.CoprimeFactorPair.from_systems([model], [0], np.geomspace(0.01, 1e3, 150))
    return lpv.analyze(plant, gain, channels)


@pytest.mark.parametrize(("unit", "scale"), [("rad/s", 1), ("Hz", 2 * np.pi)])
def test_spectrum_of_a_first_order_error(labelled, unit, scale):
    """The weight 1/(s + 1) on S = (s + 1)/(s + 10) leaves 1/(s + 10)."""
    analysis = around(1 / (s + 1), 9.0, [Channel("S", 1 / (s + 1), norm=2)])
    density, total = plot.spectrum(analysis, unit=unit, signal_unit="nm")
    for name, pole, line in zip(("no control", "after"), (1, 10), density.lines, strict=True):
        omega = line.get_xdata() * scale
        assert_allclose(line.get_ydata() ** 2, scale / np.pi / (omega**2 + pole**2), rtol=1e-3)
        rising = labelled(total, name)[0].get_ydata()
        assert_allclose(rising, np.sqrt(np.arctan(omega / pole) / (np.pi * pole)), atol=5e-3 * rising[-1])
    assert rising[-1] == pytest.approx(analysis.gamma, rel=1e-12)
    assert "nm/√" in density.get_ylabel() and labels(total)[1].endswith(" nm")


def test_a_sampled_loop_against_another_controller(rig, labelled):
    weight = ct.tf(0.1, [1, -0.9], 0.01)
    channels = [Channel("S", 1), Channel("KS", weight, norm=2, bound=3), Channel("S", weight, norm=2)]
    after, before = (lpv.analyze(rig.plant, k, channels) for k in (rig.controller, 15.0))
    ax = plot.spectrum(after, before=before, ax=plt.subplots()[1])
    expected = [ct.norm(weight * ct.feedback(1, rig.model(p) * rig.controller.frozen(p))) for p in rig.points]
    assert_allclose([line.get_ydata()[-1] for line in labelled(ax, "after")], expected, rtol=2e-3)
    ends = [line.get_ydata()[-1] for line in labelled(ax, "before (UNSTABLE): unbounded")]
    assert_allclose(ends, [*before.peaks["S (H2)"][:2], np.nan])
    assert labelled(plot.spectrum(after, "KS (H2)")[1], "hard limit")[0].get_ydata()[0] == 3


@pytest.mark.parametrize(
    ("model", "channel", "rms"),
    [
        (1 / (s + 2), Channel("SG", 1, norm=2), 0.5),
        (1 / (s - 2), Channel("SG", 1, norm=2), np.inf),
        (1 / (s - 2), Channel("S", 1 / (s + 2), norm=2), 0.5),
        (1 / s, Channel("S", 1 / s, norm=2), np.inf),
        (1 / s, Channel("T", 1, norm=2), 0),
    ],
)
def test_without_control_a_signal_may_have_no_rms_value(model, channel, rms):
    analysis = around(model, 5.0, [channel])
    assert analysis.spectrum(channel.name, control=False).rms[0] == pytest.approx(rms, abs=2e-3)
    assert ("no control: unbounded" in labels(plot.spectrum(analysis)[1])) == (rms == np.inf)


def test_spectrum_says_what_it_needs(rig):
    analysis = lpv.analyze(rig.plant, rig.controller, [Channel("T", 1, norm=2), Channel("S", 1)])
    for call, message in [
        (lambda: plot.spectrum(rig.analysis), "needs a channel with norm=2"),
        (lambda: plot.spectrum(analysis, "S"), r"'S' is not among.*T \(H2\)"),
        (lambda: plot.spectrum(analysis, before=rig.controller), "got LPVController.*analyze"),
    ]:
        with pytest.raises(lpv.DataError, match=message):
            call()


def test_an_h2_channel_bounds_no_line(rig):
    analysis = lpv.analyze(rig.plant, rig.controller, [Channel("S", 1, norm=2), Channel("T", 1, norm=2, bound=9)])
    assert all(len(ax.lines) == 3 for ax in plot.closed_loop(analysis).flat)
    first, second = plot.weighted(analysis)
    assert labels(first) == [f"H2 norm {analysis.gamma:.4g}, sets γ"] and "hard limit 9" in labels(second)[0]
    assert not any(len(line.get_xdata()) for line in second.lines[3:])
    ax = plot.disks(analysis, gamma=analysis.gamma / 2)
    assert not ax.patches and "NOT MET" in ax.texts[0].get_text()


def test_a_target_is_drawn_in_place_of_a_bound(rig, labelled):
    channel = Channel(["T", "KS"], [4, 0.1], target=[lambda p: 5 * p / (s + 5 * p), None])
    t, ks = plot.closed_loop(lpv.analyze(rig.plant, rig.controller, [channel]), ["T", "KS"])
    corner = 5 * rig.points[:, None]
    assert_allclose([line.get_ydata() for line in labelled(t, "target")], db(corner / (1j * rig.omega + corner)))
    assert not labelled(t, "γ/") and labelled(ks, "γ/|W|, shared")


def test_an_input_weight_enters_the_bound_of_either_name(rig, labelled):
    analysis = lpv.analyze(rig.plant, rig.controller, [Channel("T_in", 2, input_weight=3)])
    for name in ("T", "T_in"):
        ax = plot.closed_loop(analysis, name)
        assert_allclose(labelled(ax, "γ/|W|")[0].get_ydata(), db(rig.blocks["T"]).max(), atol=1e-6)
        assert_allclose(labelled(ax, "sets γ")[0].get_ydata(), db(rig.blocks["T"]).max(), atol=1e-6)
