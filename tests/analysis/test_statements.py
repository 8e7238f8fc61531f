"""What the user has stated counts: the factors, a controller's response, and a word against the data."""

import pickle

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests import cases, oracles
from tests.cases import s

OMEGA = np.geomspace(0.6, 6000, 150)
PAIR = lpv.CoprimeFactorPair


@pytest.mark.parametrize("seed", range(4))
def test_one_loop_has_one_verdict_in_any_factors(seed):
    rng = np.random.default_rng(seed)
    model = 2 / (s + 1) * (s**2 + 3 * s + 150**2) / (s**2 + 3 * s + 170**2) / (s / 2000 + 1)
    scatter = 1 + 0.05 * (rng.normal(size=150) + 1j * rng.normal(size=150))
    frf = lpv.FrozenFRF(OMEGA, [model(1j * OMEGA) * scatter], [0], dt=0)
    pilot, channels = 10 * (1 + 4 / s) / (s / 200 + 1), [lpv.PerformanceChannel("S", 1)]
    for controller in (pilot, 0.2 * pilot, -pilot):
        first, second = (
            lpv.analyze(plant, controller, channels)
            for plant in (PAIR.from_stable(frf), PAIR.from_closed_loop(frf, pilot))
        )
        truth = "stable" if oracles.is_stable(model, controller) else "unstable"
        assert first.verdicts == second.verdicts and first.gamma == pytest.approx(second.gamma, rel=0.02)
        assert first.verdicts[0] in (truth, "undecided") and first.stable[0] == (truth == "stable")


@pytest.mark.parametrize("dt", [0, 5e-4])
@pytest.mark.parametrize("integrators", [0, 1])
def test_a_controller_known_by_its_response_serves_like_its_model(integrators, dt):
    model, controller = ct.ss(100 / s**2), ct.ss((s / 3 + 1) / (s / 60 + 1) * (1 + 1 / s) ** integrators)
    model, controller = (ct.c2d(each, dt) if dt else each for each in (model, controller))
    frf = lpv.FrozenFRF.from_systems([model], [0], OMEGA)
    response = lpv.FrozenFRF.from_systems([controller], [0], OMEGA)
    plant = PAIR.from_closed_loop(frf, response.to_frd()[0], integrators=integrators)
    channels = [lpv.PerformanceChannel("S", 1)]
    found = lpv.analyze(
        pickle.loads(pickle.dumps(plant)).select(band=(0.7, None)), response, channels, integrators=integrators
    )
    assert found.stable.all()
    assert found.gamma == pytest.approx(lpv.verify(model, controller, [0], channels).gamma, rel=0.01)
    negated = ct.frd(-response.response[0], OMEGA)
    assert lpv.analyze(plant, negated, integrators=integrators).verdicts == ("unstable",)


@pytest.mark.parametrize(
    ("controller", "integrators", "message"),
    [
        (ct.frd(1 + 5 / s, OMEGA), 0, "integrators=1"),
        (ct.frd(1 + 5 / s, OMEGA[30:]), 1, "cover the plant's band"),
        (1 + 5 / s, 1, "A model shows its own"),
    ],
)
def test_a_response_that_does_not_fit_the_users_word(controller, integrators, message):
    plant = PAIR.from_stable(lpv.FrozenFRF.from_systems([1 / (s + 1)], [0], OMEGA))
    with pytest.raises(lpv.DataError, match=message):
        lpv.analyze(plant, controller, integrators=integrators)


def test_the_users_word_stands_against_a_biased_phase():
    dt, omega = 0.02, np.geomspace(0.01, 50 * np.pi, 150)
    model = ct.c2d(10 / ((s + 1) * (s + 10)), dt)
    biased = model(np.exp(1j * omega * dt)) * (1 + 0.3j * np.exp(-2 * np.log(omega / 3) ** 2))
    frf = lpv.FrozenFRF(omega, [biased], [0], dt=dt)
    param = lpv.LPVControllerParam(lpv.PulseBasis(2, dt=dt), lpv.ConstantScheduling(), integrators=1)
    with pytest.warns(lpv.LPVWarning, match="Bias or distortion.*check=False"):
        doubted = PAIR.from_stable(frf)
    refused, taken = (
        lpv.Synthesizer().solve_quietly(lpv.FourBlockProblem(plant, param, cases.lag_channels()))
        for plant in (doubted, PAIR.from_stable(frf, check=False).select([0]))
    )
    assert not refused.certified and "check=False" in refused.findings[0]
    assert taken.certified and oracles.is_stable(model, taken.controller.frozen(0))
    assert "check=False" in str(taken) and any("check=False" in text for text in taken.assumptions)


def test_no_closed_loop_pole_hides_beside_a_pole_that_the_users_word_has_moved():
    model, omega = ct.c2d(1 / (s * (s + 1)), 0.02), np.geomspace(0.01, 50 * np.pi, 300)
    plant = PAIR.from_stable(lpv.FrozenFRF.from_systems([model], [0], omega), check=False)
    param = lpv.LPVControllerParam(lpv.PulseBasis(3, dt=0.02), lpv.ConstantScheduling(), integrators=1)
    result = lpv.Synthesizer(refine=True).solve(lpv.FourBlockProblem(plant, param, cases.lag_channels()))
    assert oracles.is_stable(model, result.controller.frozen(0))
