"""The parts of a fit against closed forms."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lpvctrl.common import lti
from lpvctrl.fitting import delay, quotient, start
from lpvctrl.fitting.lines import prepare
from lpvctrl.fitting.polynomials import Polynomials
from lpvctrl.fitting.realization import Realizations

POINTS = np.array([[0.0], [0.4], [1.0]])


@pytest.mark.parametrize("order", [1, 4, 7])
def test_the_pade_approximation_is_the_usual_one(order):
    x = 1j * np.linspace(0, 9, 20)
    assert_allclose(delay.approximated(order, 0.7)(x)[0], ct.tf(*ct.pade(0.7, order))(x), rtol=1e-9)


@pytest.mark.parametrize(("samples", "tolerance"), [(0, 1e-12), (3, 1e-12), (5, 1e-12), (2.4, 1e-3)])
def test_a_shift_register_delays(samples, tolerance):
    z = np.exp(1j * np.linspace(0, 0.3, 9))
    assert_allclose(delay.shifted(5, 0.1 * samples, 0.1)(z)[0], z**-samples, rtol=tolerance)


@pytest.mark.parametrize(
    ("points", "powers"),
    [
        ([[0], [1], [2], [2]], [(0,), (1,), (2,)]),
        ([[0], [1e-3], [1]], [(0,), (1,)]),
        ([[0, 0], [0, 1], [1, 0], [1, 1]], [(0, 0), (1, 0), (0, 1), (1, 1)]),
        ([[0, 0], [1, 2], [2, 4]], [(0, 0), (1, 0), (2, 0)]),
    ],
)
def test_only_terms_that_the_points_tell_apart(points, powers):
    assert list(map(tuple, Polynomials.on(np.array(points, dtype=float), 99).powers)) == powers


def test_the_winding_counts_unstable_poles():
    omega = np.geomspace(1e-3, 1e4, 200)
    x = 1j * omega
    rows = np.array([(x + 1) / (x + 2), x / (x + 2), (x - 1) / (x + 2), (x**2 - x + 9) / (x + 2) ** 2])
    turns = quotient.winding(omega, rows[:, None, None])
    assert_allclose(turns, [0, 0.5, 1, 2], atol=0.01)
    one_unstable = np.ones((3, 1), dtype=complex)
    assert quotient.contradicts(one_unstable, omega[0], turns[[0, 2, 3]]).tolist() == [True, False, True]


@pytest.fixture(params=[0.0, 0.05])
def chained(request):
    """A 2 × 2 model with random entries, in which three modes form a chain, and its lines."""
    rng, omega = np.random.default_rng(0), np.geomspace(0.1, 50, 20)
    lines = prepare(omega, rng.normal(size=(3, 2, 2, 20)) + 0j, None, request.param)
    modes = [
        np.outer(1 + POINTS, poles) for poles in ([-3 + 0j], [-1 + 2j, -1 - 2j], [-1 + 0j], [-1 + 9j, -1 - 9j])
    ]
    model = start._skeleton(lines, POINTS, Polynomials.on(POINTS, 9), modes, np.zeros(3), True)
    for part in model.coefficients[1:]:
        part += rng.normal(size=part.shape)
    return replace(model, feeds=np.array([False, True, True, False]), static=np.arange(4) > 0), lines


@pytest.mark.parametrize("place", ["input", "output"])
def test_the_closed_form_is_the_response_of_the_matrices(chained, place):
    model, lines = chained
    systems = [Realizations(model, 0, lines.lowest).matrices(point, place) for point in POINTS]
    exact = [system.response(lti.contour(lines.omega, lines.dt)) for system in systems]
    parts = model.at(POINTS)
    assert_allclose(model.response(parts, lines), exact, rtol=1e-9)
    through_outputs = np.einsum("nisl,nsj->nijl", model.factors(parts, lines)[0], parts.b) * lines.hold
    assert_allclose(through_outputs + parts.d[..., None], exact, rtol=1e-9)


def test_the_slopes_are_those_of_the_entries(chained):
    model, _ = chained
    flat = model.coefficients.flat()
    step = 1e-7 * np.random.default_rng(1).normal(size=flat.shape[1])
    moved = replace(model, coefficients=model.coefficients.like(flat + np.eye(3, 1) * step))
    assert_allclose(moved.at(POINTS).flat() - model.at(POINTS).flat(), model.slopes(POINTS) @ step, atol=1e-11)
