"""The path of a fitted model between its points, against the true plant."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from numpy.testing import assert_allclose

import lpvctrl as lpv
from lpvctrl.fitting.polynomials import Polynomials

OMEGA = np.geomspace(1, 1500, 100)
s = 1j * OMEGA


def stage(mass):
    """A gain that goes as 1/mass, and a resonance that goes as its root."""
    return 100 / (mass * s**2 + 2 * s + 1) * 9e4 / (mass * s**2 + 40 * s + 9e4)


def spring(mass):
    return 1e4 / (mass * s**2 + 20 * s + 1e4)


def two_masses(load):
    coupling = 20 * s + 4e4
    return (load * s**2 + coupling) / ((s**2 + s + 1) * (load * s**2 + (1 + load) * coupling))


def fit(plant, points):
    """The model of responses with 1 % of noise."""
    exact = np.array([plant(p) for p in points])
    real, imaginary = np.random.default_rng(3).normal(size=(2, *exact.shape)) * 0.007
    return lpv.FrozenFRF(OMEGA, exact * (1 + real + 1j * imaginary), points, dt=0).fit()


def error(model, plant, points=None):
    """The largest root mean square of the relative error, by default over the whole range."""
    points = np.linspace(*model.fitted.p_range[0], 19) if points is None else points
    return max(np.sqrt(np.mean(np.abs(model(p)(s) / plant(p) - 1) ** 2)) for p in points)


@pytest.mark.parametrize(
    ("plant", "points"),
    [
        (stage, [1, 2.5, 4]),
        (stage, [1, 4, 10]),
        (spring, [1, 2, 4, 8, 16]),
        (lambda payload: spring(0.7 + payload), [0, 2, 5]),
        (lambda p: spring(10 - 0.03 * p), [0, 200, 300]),
        (lambda p: np.sqrt(p) / (np.sqrt(p) * s / 30 + 1), [1, 2.5, 4]),
        (lambda p: p**2 / (s / 30 + 1), [1, 4, 10]),
        (lambda p: p**2 / (s**2 + 0.1 * p * s + p**2), [60, 105, 150]),
    ],
)
def test_physical_laws_hold_between_the_points(plant, points):
    model = fit(plant, points)
    assert error(model, plant) < 0.03
    assert model.fitted.uncertainty < 0.02


def test_only_the_variable_that_is_a_mass_is_bent():
    def plant(p):
        return (1 + p[1]) ** 2 / (p[0] * s + 30)

    model = fit(plant, [(mass, other) for mass in (1, 4, 10) for other in (0, 0.5, 1)])
    assert error(model, plant, [(2, 0.25), (7, 0.8)]) < 0.02
    assert "denominator" in str(model)


def test_two_points_cannot_tell_a_mass_from_a_gain():
    with pytest.warns(lpv.LPVWarning, match=r"do not determine the model between them: at p = 2\.5"):
        model = fit(lambda mass: 1 / (mass * (s + 30)), [1, 4])
    # Halfway, the straight line gives 0.625 and the hyperbola 0.4.
    assert model.fitted.uncertainty == pytest.approx(1 - 0.4 / 0.625, abs=0.01)
    assert "36% more between the points" in model.description


@pytest.mark.filterwarnings("ignore:The points do not determine")
@pytest.mark.parametrize("plant", [two_masses, lambda p: np.exp(p / 4) / (s + 30)])
def test_the_uncertainty_is_about_the_error_where_no_law_is_exact(plant):
    model = fit(plant, [1, 4, 10])
    assert 0.5 < model.fitted.uncertainty / error(model, plant) < 2.5


@pytest.mark.parametrize("bend", [0, 0.6, -0.98])
def test_bent_terms_span_the_polynomials_over_their_denominator(bend):
    x = np.linspace(-1, 1, 12)
    terms = Polynomials(np.array([[-1.0, 1.0]]), np.arange(4)[:, None], np.array([bend]))
    table = terms(x[:, None])
    wanted = chebyshev.chebvander(x, 3) / (1 + bend * x[:, None])
    assert_allclose(table @ np.linalg.lstsq(table, wanted)[0], wanted, atol=1e-9)
    assert np.abs(terms(np.linspace(-1.1, 1.1, 2001)[:, None])).max() < 100
