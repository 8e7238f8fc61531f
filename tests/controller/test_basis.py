import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpvctrl as lpv
from tests.controller.zoo import DT, LeadBasis, bases

OMEGA = np.geomspace(0.1, 300, 40)


def gram_by_quadrature(basis):
    angle = (np.arange(4096) + 0.5) * np.pi / 4096
    if basis.dt:
        omega, weight = angle / basis.dt, np.full(4096, 1 / 4096)
    else:
        omega, weight = 10 * np.tan(angle / 2), 5 / np.cos(angle / 2) ** 2 / 4096
    values = basis.response(omega)[1:]
    return ((values * weight) @ values.conj().T).real


@pytest.mark.parametrize("basis", [b for dt in (0, DT) for n, b in bases(dt).items() if n != "own"], ids=repr)
def test_built_in_bases_are_orthonormal(basis):
    np.testing.assert_allclose(gram_by_quadrature(basis), np.eye(basis.order), atol=1e-9)


@settings(max_examples=25)
@given(st.lists(st.complex_numbers(max_magnitude=0.9), min_size=1, max_size=4), st.booleans())
def test_any_poles_give_an_orthonormal_basis_with_those_poles(poles, discrete):
    poles = np.round(poles, 3)
    poles = poles if discrete else 10 * (poles - 1) / (poles + 1)
    basis = lpv.GeneralizedBasis(poles, dt=DT if discrete else 0)
    np.testing.assert_allclose(gram_by_quadrature(basis), np.eye(basis.order), atol=1e-8)
    np.testing.assert_allclose(np.poly(basis.realization().A), np.poly(basis.poles).real, rtol=1e-7, atol=1e-7)
    assert all(np.isclose(basis.poles, pole).any() for pole in poles)


def test_pulse_basis_is_delays():
    expected = np.exp(-1j * np.outer(np.arange(5), OMEGA) * DT)
    np.testing.assert_allclose(lpv.PulseBasis(4, dt=DT).response(OMEGA), expected, atol=1e-12)


def test_laguerre_closed_forms():
    z, s, k = np.exp(1j * OMEGA * DT), 1j * OMEGA, np.arange(4)[:, None]
    discrete = np.sqrt(1 - 0.7**2) / (z - 0.7) * ((1 - 0.7 * z) / (z - 0.7)) ** k
    continuous = np.sqrt(10) / (s + 5) * ((s - 5) / (s + 5)) ** k
    np.testing.assert_allclose(lpv.LaguerreBasis(4, 0.7, dt=DT).response(OMEGA)[1:], discrete, atol=1e-12)
    np.testing.assert_allclose(lpv.LaguerreBasis(4, -5, dt=0).response(OMEGA)[1:], continuous, atol=1e-12)


def test_kautz_closed_forms():
    z, pole = np.exp(1j * OMEGA * DT), 0.6 + 0.5j
    b, c = 2 * pole.real / (1 + abs(pole) ** 2), -(abs(pole) ** 2)
    den = z**2 + b * (c - 1) * z - c
    pair = np.array([np.sqrt((1 - c**2) * (1 - b**2)) / den, np.sqrt(1 - c**2) * (z - b) / den])
    found = lpv.KautzBasis(4, pole, dt=DT).response(OMEGA)[1:]
    inner = (-c * z**2 + b * (c - 1) * z + 1) / den
    # Any rotation of a pair is as orthonormal, so the pairs are compared through their reproducing kernels.
    for ours, theirs in ((found[:2], pair), (found[2:], pair * inner)):
        np.testing.assert_allclose(ours.conj().T @ ours, theirs.conj().T @ theirs, atol=1e-10)

    s, b, c = 1j * OMEGA, 6, 25
    pair = np.array([np.sqrt(2 * b) * s, np.sqrt(2 * b * c) + 0 * s]) / (s**2 + b * s + c)
    expected = np.vstack([pair, pair * (s**2 - b * s + c) / (s**2 + b * s + c)])
    np.testing.assert_allclose(lpv.KautzBasis(4, -3 + 4j, dt=0).response(OMEGA)[1:], expected, atol=1e-12)


def test_takenaka_malmquist_closed_form():
    z, poles, inner, expected = np.exp(1j * OMEGA * DT), [0.9, -0.3, 0.5], 1, []
    for pole in poles:
        expected.append(np.sqrt(1 - pole**2) / (z - pole) * inner)
        inner = inner * (1 - pole * z) / (z - pole)
    np.testing.assert_allclose(lpv.GeneralizedBasis(poles, dt=DT).response(OMEGA)[1:], expected, atol=1e-12)


def test_a_missing_conjugate_is_added_once():
    assert lpv.GeneralizedBasis([0.1 + 0.2j], dt=DT).order == 2
    assert lpv.GeneralizedBasis([0.1 + 0.2j, 0.5, 0.1 - 0.2j], dt=DT).order == 3


def test_a_subclass_needs_only_its_realization():
    basis = LeadBasis()
    assert (basis.order, basis.dt, repr(basis)) == (2, DT, "LeadBasis(order=2, dt=0.01)")
    np.testing.assert_allclose(basis.response(OMEGA)[1:], basis.realization()(np.exp(1j * OMEGA * DT))[:, 0])


def test_built_ins_are_immutable_and_picklable():
    basis = lpv.LaguerreBasis(2, 0.5, dt=DT)
    with pytest.raises(AttributeError):
        basis.dt = 1
    assert repr(pickle.loads(pickle.dumps(basis))) == "LaguerreBasis(order=2, pole=0.5, dt=0.01)"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lpv.PulseBasis(2, dt=0), "discrete time"),
        (lambda: lpv.PulseBasis(-1, dt=DT), "whole number"),
        (lambda: lpv.PulseBasis(2.5, dt=DT), "whole number"),
        (lambda: lpv.PulseBasis(10**9, dt=DT), "limit"),
        (lambda: lpv.PulseBasis(2, dt=True), "never guessed"),
        (lambda: lpv.LaguerreBasis(2, 20, dt=0), "locations"),
        (lambda: lpv.LaguerreBasis(2, 1.0, dt=DT), "unit circle"),
        (lambda: lpv.LaguerreBasis(2, 0.5j, dt=DT), "Kautz"),
        (lambda: lpv.LaguerreBasis(2, [0.1, 0.2], dt=DT), "one number"),
        (lambda: lpv.KautzBasis(3, 0.5j, dt=DT), "even"),
        (lambda: lpv.GeneralizedBasis([np.nan], dt=DT), "finite"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(lpv.DataError, match=message):
        build()


def test_a_subclass_must_return_a_state_space():
    class Wrong(lpv.Basis):
        def realization(self):
            return ct.tf(1, [1, 1])

    with pytest.raises(lpv.DataError, match="StateSpace"):
        lpv.LPVControllerParam(Wrong(), lpv.AffineScheduling())
