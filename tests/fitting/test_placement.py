"""Where p acts in a fitted model, against true time-varying plants."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvctrl as lpv
from benchmarks.moving_plants import Sandwich, output_of

s = ct.tf("s")
DT = 0.01
OMEGA = np.geomspace(0.2, 300, 100)
POINTS = [0, 0.5, 1]
TIME = DT * np.arange(400)
#: p crosses its range in a third of a second, on 21 levels.
MOTION = np.round(10 + 10 * np.sin(9 * TIME)) / 20


def sampled(system):
    return ct.c2d(ct.ss(system), DT)


def scalar_gain(p):
    return 1 + 2 * p


def matrix_gain(p):
    return np.array([[1 + p, 0.5 * p], [-0.3 * p, 2 - p]])


RESONANT = sampled(3 / (s + 3) + 400 / (s**2 + 2 * s + 900))
COUPLED = sampled(ct.ss(np.diag([-2.0, -30.0]), [[2, 1], [-10, 30]], [[1, 0.4], [0.3, 1]], 0))
PLANTS = {
    "resonant": (RESONANT, scalar_gain),
    "gain through zero": (RESONANT, lambda p: p - 0.3),
    "lags in series": (sampled(60 / (s + 3) / (s + 4) / (s + 5)), scalar_gain),
    "delayed": (sampled(10 / (s + 10)) * ct.ss(ct.tf(1, [1] + [0] * 8, DT)), scalar_gain),
    "coupled": (COUPLED, matrix_gain),
    "repeated pole": (sampled(ct.ss(-3 * np.eye(2), 3 * np.eye(2), np.eye(2), 0)), matrix_gain),
    "two outputs": (COUPLED[:, 0], None),
    "two inputs": (COUPLED[0, :], None),
}


def true_plant(name, place):
    system, gain = PLANTS[name]
    if gain is None:
        signals = system.ninputs if place == "input" else system.noutputs
        gain = scalar_gain if signals == 1 else matrix_gain
    return Sandwich.at_input(system, gain) if place == "input" else Sandwich.at_output(system, gain)


def error_in_motion(model, plant):
    excitation = np.random.default_rng(0).normal(size=(plant.before.ninputs, len(TIME)))
    u, y = plant.run(MOTION, excitation)
    return np.linalg.norm(output_of(model, u, MOTION) - y) / np.linalg.norm(y)


@pytest.mark.parametrize("place", ["input", "output"])
@pytest.mark.parametrize("name", PLANTS)
def test_the_right_place_follows_the_plant_in_motion_and_the_wrong_one_does_not(name, place):
    plant = true_plant(name, place)
    frf = plant.frf(POINTS, OMEGA)
    right = frf.fit(p_acts=place)
    wrong = frf.fit(p_acts="output" if place == "input" else "input")
    assert error_in_motion(right, plant) < 0.01
    assert error_in_motion(wrong, plant) > 0.05
    for p in (0, 0.3, 0.85):
        responses = [lpv.FrozenFRF.from_systems(model, [p], OMEGA).response for model in (right, wrong)]
        assert_allclose(*responses, rtol=1e-7, atol=1e-12)
        assert right(p).nstates == wrong(p).nstates == right.fitted.order


def test_by_default_the_gain_moves_after_the_delay():
    plant = Sandwich(ct.ss(ct.tf(1, [1] + [0] * 8, DT)), scalar_gain, sampled(10 / (s + 10)))
    model = plant.frf(POINTS, OMEGA).fit()
    assert error_in_motion(model, plant) < 0.01
    assert str(model.fitted.placement) == "p acts at the input, after the delay, by assumption"


def test_a_moving_spring_is_the_same_at_either_place():
    def spring(p):
        return ct.ss([[0, 1], [-400 - 500 * p, -3]], [[0], [400]], [[1, 0]], 0)

    frf = lpv.FrozenFRF.from_systems(spring, POINTS, OMEGA)
    u = np.random.default_rng(0).normal(size=len(TIME))
    y = output_of(lambda p: sampled(spring(p)), u, MOTION)
    for place in ("input", "output"):
        found = output_of(frf.fit(p_acts=place).discretize(DT), u, MOTION)
        assert np.linalg.norm(found - y) < 0.01 * np.linalg.norm(y)


def test_a_drive_that_turns_round_stays_at_the_input_with_a_warning():
    plant = Sandwich.at_input(sampled(ct.ss(-3, [[3, 3]], 1, 0)), lambda p: np.diag([2 * p - 1, 0.2]))
    with pytest.warns(lpv.LPVWarning, match="1 state.* still acts at the input"):
        model = plant.frf(POINTS, OMEGA).fit(p_acts="output")
    assert error_in_motion(model, plant) < 0.01


def test_the_description_survives_sampling_and_pickling():
    frf = lpv.FrozenFRF.from_systems(lambda p: (1 + p) / (s + 1), POINTS, OMEGA)
    model = lpv.CoprimeFactorPair.from_stable(frf).fit(p_acts="output")
    copy = pickle.loads(pickle.dumps(model.discretize(DT)))
    assert copy.description == (
        "a model fitted to your data (misfit 0.0%, and about 0% more between the points; p acts at the output, "
        "as you stated)"
    )
    assert_allclose(copy(1).C, 2 * copy(0).C, rtol=1e-3)
    assert "p acts at the input, by assumption" in frf.fit().description
    assert lpv.LPVPlant(lambda p: 1 / (s + p)).description == "your model"


@pytest.mark.parametrize("p_acts", ["inside", 1, ["input"]])
def test_an_unknown_place_is_refused(p_acts):
    with pytest.raises(lpv.DataError, match="p_acts must be 'input'"):
        true_plant("resonant", "input").frf(POINTS, OMEGA).fit(p_acts=p_acts)
