"""The picture of data, model and misfit."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvctrl as lpv
from lpvctrl import plot

OMEGA = np.geomspace(0.1, 100, 40)


def lags(gain, inputs=1):
    return lpv.LPVPlant(lambda p: ct.ss(-1 - p, np.full((1, inputs), gain), 1, np.zeros((1, inputs))))


def data(inputs=1):
    return lpv.FrozenFRF.from_systems(lags(1, inputs), [0, 1], OMEGA)


def test_it_draws_the_data_the_model_and_their_distance():
    gain, _, misfit = plot.fit(lags(1.1), data())
    assert_allclose(gain.lines[0].get_ydata(), -20 * np.log10(np.hypot(1, OMEGA)))
    assert_allclose(gain.lines[2].get_ydata() - gain.lines[0].get_ydata(), 20 * np.log10(1.1))
    assert_allclose(misfit.lines[1].get_ydata(), 10, rtol=1e-6)


def test_the_model_stands_out_however_dense_the_data_is():
    gain = plot.fit(lags(1), data())[0]
    for dots, line in zip(gain.lines[:2], gain.lines[2:4], strict=True):
        assert dots.get_alpha() is None and dots.get_zorder() < line.get_zorder()
        assert np.mean(dots.get_color()) - np.mean(line.get_color()) > 0.4


def test_a_matrix_of_factors_gets_a_misfit_for_each_input():
    axes = plot.fit(lags(1.1, 2), lpv.CoprimeFactorPair.from_systems(lags(1, 2), [0, 1], OMEGA), unit="Hz")
    assert axes.shape == (2, 2)
    assert_allclose(axes[1, 1].lines[0].get_xydata()[0], [0.1 / (2 * np.pi), 10], rtol=1e-6)


def test_one_panel_shows_the_misfit_of_a_fit():
    ax = plt.subplots()[1]
    assert plot.fit(data().fit(), data(), ax=ax) is ax
    assert ax.lines[0].get_ydata().max() < 0.1 and ax.get_title() == "1 state(s)"


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (data(), lags(1), "got FrozenFRF"),
        (lags(1), OMEGA, "got ndarray"),
        (lags(1, 2), data(), "1 × 2 but the data is 1 × 1"),
        (lags(1).discretize(0.01), data(), "sample times differ"),
    ],
)
def test_errors(model, given, message):
    with pytest.raises(lpv.DataError, match=message):
        plot.fit(model, given)
