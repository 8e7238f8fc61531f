"""CoprimeFactorPair.from_integrating, with verdicts checked against closed-loop poles."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl import CoprimeFactorPair, DataError, FrozenFRF, LPVWarning

s = ct.tf("s")
OMEGA = np.geomspace(0.1, 300, 150)
MOTOR = 10 / (s * (s + 2) * (s / 20 + 1))
LEAD = (s + 1) / (s / 30 + 1)


def measured(plant, noise=0.0):
    exact = FrozenFRF.from_systems([plant], [0], OMEGA)
    scatter = np.random.default_rng(0).normal(size=(*exact.response.shape, 2)) @ [1, 1j] / np.sqrt(2)
    std = noise * abs(exact.response)
    return FrozenFRF(OMEGA, exact.response + std * scatter, [0], dt=exact.dt, std=std)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize(
    ("plant", "integrators"), [(MOTOR, 1), (10 / s**2 / (s / 20 + 1), 2)], ids=["motor", "mass"]
)
def test_verdicts_agree_with_the_poles(plant, integrators, dt):
    plant = ct.c2d(ct.ss(plant), dt) if dt else ct.ss(plant)
    frf = measured(plant, 0.03)
    pair = CoprimeFactorPair.from_integrating(frf, integrators)
    np.testing.assert_allclose(pair.numerator.response / pair.denominator.response, frf.response)
    np.testing.assert_allclose(pair.numerator.std / abs(pair.denominator.response), frf.std)
    for controller in (LEAD, -0.1 * LEAD, 20 * LEAD, LEAD * (1 + 0.5 / s), 0.1 / s):
        controller = ct.c2d(ct.ss(controller), dt, "tustin") if dt else ct.ss(controller)
        poles = ct.feedback(plant * controller).poles()
        stable = abs(poles).max() < 1 if dt else poles.real.max() < 0
        assert lpv.analyze(pair, controller).verdicts[0] == ("stable" if stable else "unstable")


def test_a_matrix_in_which_one_output_integrates():
    plant = ct.tf([[[2], [1]], [[0.5], [3]]], [[[1, 2, 0], [1, 2, 0]], [[1, 1], [1, 3]]])
    pair = CoprimeFactorPair.from_integrating(measured(plant), [1, 0])
    assert lpv.analyze(pair, np.eye(2)).verdicts[0] == "stable"
    assert lpv.analyze(pair, np.diag([-1.0, 1])).verdicts[0] == "unstable"


@pytest.mark.parametrize(
    ("plant", "message"),
    [(MOTOR / s, "State more"), (MOTOR * s, "State fewer"), (MOTOR * (s + 2) / (s - 2), "looks unstable")],
)
def test_data_that_contradicts_the_statement_warns_and_proves_nothing_false(plant, message):
    with pytest.warns(LPVWarning, match=message):
        pair = CoprimeFactorPair.from_integrating(measured(plant))
    for controller in (0.05 + 0 * s, 0.1 / s, -0.3 + 0 * s):
        if ct.feedback(ct.minreal(plant, verbose=False) * controller).poles().real.max() > 0:
            assert lpv.analyze(pair, controller).verdicts[0] != "stable"
    assert not CoprimeFactorPair.from_integrating(measured(plant), check=False).checked


@pytest.mark.parametrize(
    ("frf", "integrators", "message"),
    [
        (measured(MOTOR), -1, "integrators"),
        (measured(MOTOR), [1, 1], "each of 1 output"),
        (FrozenFRF.from_entries([[measured(MOTOR)], [measured(MOTOR)]]), 1, "share one"),
        (FrozenFRF([0, 1], [[1, 1]], [0], dt=0), 1, "line at 0"),
        (MOTOR, 1, "FrozenFRF"),
    ],
)
def test_bad_arguments(frf, integrators, message):
    with pytest.raises(DataError, match=message):
        CoprimeFactorPair.from_integrating(frf, integrators)
