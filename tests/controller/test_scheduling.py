import numpy as np
import pytest
import scipy.interpolate

import lpvctrl as lpv
from lpvctrl.controller.scheduling import schedule


@pytest.mark.parametrize(
    ("scheduling", "point", "expected"),
    [
        (lpv.ConstantScheduling(), [2, 3], [1]),
        (lpv.AffineScheduling(), [2, 3], [1, 2, 3]),
        (lpv.PolynomialScheduling(0), [2], [1]),
        (lpv.PolynomialScheduling(3, center=1), [3], [1, 2, 4, 8]),
        (lpv.PolynomialScheduling(2), [2, 3], [1, 2, 3, 4, 6, 9]),
        (lpv.PiecewiseLinearScheduling([0, 1, 3]), [1.5], [1, 0.75, 0.25]),
        (lpv.PiecewiseLinearScheduling([0, 1, 3]), [9], [1, 0, 1]),
        (lpv.FunctionScheduling([lambda p: 1 / p, np.sqrt]), [4], [1, 0.25, 2]),
        (lpv.FunctionScheduling([lambda p: p[0] * p[1]]), [2, 3], [1, 6]),
    ],
)
def test_values(scheduling, point, expected):
    np.testing.assert_allclose(scheduling.evaluate(np.array([point], dtype=float)), [expected])


def test_a_table_in_two_variables_interpolates_as_scipy_does():
    rng = np.random.default_rng(0)
    knots = ([0, 1, 4], [-1, 0, 2, 3])
    table, points = rng.normal(size=(3, 4)), rng.uniform((0, -1), (4, 3), size=(50, 2))
    rows = np.append(table[0, 0], table.ravel()[1:] - table[0, 0])
    expected = scipy.interpolate.RegularGridInterpolator(knots, table)(points)
    np.testing.assert_allclose(lpv.PiecewiseLinearScheduling(knots).evaluate(points) @ rows, expected)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lpv.PolynomialScheduling(-1), "whole number"),
        (lambda: lpv.PolynomialScheduling(1, center=[0, 0]).evaluate([1.0]), "center"),
        (lambda: lpv.PiecewiseLinearScheduling([1, 0]), "ascending"),
        (lambda: lpv.PiecewiseLinearScheduling(3), "two or more"),
        (lambda: lpv.PiecewiseLinearScheduling([0, 1]).evaluate([[0, 0]]), "one list of knots"),
        (lambda: lpv.FunctionScheduling([1.0]), "functions of p"),
        (lambda: lpv.FunctionScheduling([lambda p: np.inf]).evaluate([0.0]), "finite"),
        (lambda: lpv.FunctionScheduling([lambda p: [p, p]]).evaluate([0.0]), "one number"),
        (lambda: schedule(lpv.AffineScheduling(), [np.nan]), "finite"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(lpv.DataError, match=message):
        build()
