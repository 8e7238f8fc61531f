"""γ against the round or the design, and the peaks against p."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvctrl as lpv
from lpvctrl import plot


def test_gamma_against_the_round(result, labelled):
    ax = plot.gamma(result)
    assert_allclose(ax.lines[0].get_xydata(), list(enumerate(result.history)))
    assert_allclose(labelled(ax, "certified")[0].get_xydata(), [[len(result.history) - 1, result.gamma]])


def test_a_sweep_keeps_what_is_not_certified_off_its_line(result, uncertified, labelled):
    entries = [(8, "certified", result), (2, "not certified", uncertified), (1, "infeasible", None)]
    ax = plot.gamma(lpv.Sweep(tuple(lpv.SweepEntry(order, verdict, 0.0, r) for order, verdict, r in entries)))
    assert_allclose(ax.lines[0].get_xydata(), [[1, np.nan], [2, np.nan], [8, result.gamma]])
    assert_allclose(labelled(ax, "not certified")[0].get_xydata(), [[2, uncertified.gamma]])
    assert [(text.get_position()[0], text.get_text()) for text in ax.texts] == [(1, "infeasible")]


def test_peaks_on_data_are_not_joined_and_those_on_a_model_are(rig, labelled):
    expected = np.c_[rig.points, 0.2 * np.abs(rig.blocks["KS"]).max(axis=1)]
    (on_data,) = labelled(plot.peaks(rig.analysis), "KS")
    (on_model,) = labelled(plot.peaks(lpv.verify(rig.model, rig.controller, [3, 1, 2], rig.channels)), "KS")
    assert_allclose(on_data.get_xydata(), expected)
    assert_allclose(on_model.get_xydata(), expected, rtol=1e-3)
    assert (on_data.get_linestyle(), on_model.get_linestyle()) == ("None", "-")


def test_an_unstable_point_has_no_peak(unstable, labelled):
    ax = plot.peaks(unstable)
    assert np.isnan(labelled(ax, "KS")[0].get_ydata()).tolist() == [False, False, True]
    assert labelled(ax, "not shown stable")[0].get_xdata()[0] == 3 and not labelled(ax, "γ")


def test_peaks_with_two_variables_name_each_point(rig, labelled):
    frf = lpv.FrozenFRF(rig.omega, rig.g, [(1, 5), (0, 7), (0, 5)], dt=0.01)
    ax = plot.peaks(lpv.analyze(lpv.CoprimeFactorPair.from_stable(frf), 1.0, [lpv.PerformanceChannel("T", 1)]))
    assert [text.get_text() for text in ax.get_xticklabels()] == ["0, 5", "0, 7", "1, 5"]
    assert labelled(ax, "T")[0].get_ydata() == pytest.approx([3 / 4, 2 / 3, 1 / 2], rel=1e-3)
