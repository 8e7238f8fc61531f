"""The fits agree with a general solver, and their covariance with the scatter of many fits."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.optimize import least_squares

from lpvctrl.estimator.least_squares import LineWindows
from lpvctrl.estimator.running import median_of_five, running_maximum, running_median

NU = np.linspace(2, 9, 60)
TRUTH = (1 + 0.3j * NU) / (1 + 0.05j * NU - NU**2 / 25) / (1 + 0.2j * NU)
STD = 0.03 * np.abs(TRUTH)


def measured(count):
    values = TRUTH + STD * (np.random.default_rng(0).normal(size=(count, 60, 2)) @ [1, 1j]) / np.sqrt(2)
    return LineWindows.of(NU, values, np.broadcast_to(STD, values.shape))


def test_the_misfit_is_the_least_that_a_general_solver_finds():
    lines = measured(3)

    def residual(x, values):
        return ((values - np.polyval(x[:2], 1j * NU) / np.polyval([*x[2:], 1], 1j * NU)) / STD).view(float)

    least = [2 * least_squares(residual, [0.3, 1, 0.008, 0.05, 0.25], args=(row,)).cost for row in lines.values]
    assert lines.misfit((1, 3)) == pytest.approx(least, abs=0.3)


def test_the_covariance_predicts_how_fits_scatter():
    lines = measured(400)
    top, bottom, spread = lines.fits(lines.solve((1, 3))).polynomials(NU)
    scatter = np.sqrt(np.mean(np.abs(top / bottom - TRUTH) ** 2, axis=0))
    assert scatter == pytest.approx(np.mean(spread / np.abs(bottom) ** 2, axis=0), rel=0.12)


def test_running_statistics_match_scipy():
    rows = np.random.default_rng(1).normal(size=(3, 50))
    assert median_of_five(rows) == pytest.approx(median_filter(rows, (1, 5), mode="nearest"))
    assert running_median(rows, 17) == pytest.approx(median_filter(rows, (1, 17), mode="mirror"))
    assert running_maximum(rows, 2) == pytest.approx(maximum_filter1d(rows, 5))
