"""A record taken with p moving decides where p acts, or says that it cannot."""

import pickle

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks import placement as benchmark
from benchmarks.moving_plants import Sandwich, output_of
from benchmarks.placement import DT, OMEGA, POINTS, TIME

s = ct.tf("s")
MOTION = (1 + np.sin(5 * TIME[:600])) / 2
EXCITATION = np.random.default_rng(0).normal(size=len(MOTION))
NOISE = 0.01 * np.random.default_rng(1).normal(size=len(MOTION))
LAG = ct.c2d(ct.ss(5 / (s + 5)), DT)


def experiment(kind, place):
    rng = np.random.default_rng(0)
    machine = benchmark.draw_machine(kind, rng)
    frf = benchmark.measure_frozen(machine.plant(place), rng)
    return frf, benchmark.take_record(machine, place, rng)


@pytest.fixture(scope="module")
def sensor():
    """The frozen responses of a lag with a gain after it, and its output in the standard experiment."""
    plant = Sandwich.at_output(LAG, lambda p: 1 + p)
    return plant.frf(POINTS, OMEGA), plant.run(MOTION, EXCITATION, noise=NOISE)[1]


@pytest.mark.parametrize("place", ["input", "output"])
@pytest.mark.parametrize("kind", benchmark.KINDS)
def test_a_noisy_record_with_offsets_decides(kind, place):
    frf, record = experiment(kind, place)
    found = frf.fit(record=record).fitted.placement
    assert (found.place, found.basis) == (place, "record") and found.clarity > 5


@pytest.mark.parametrize("kind", ["lags", "integrator"])
def test_a_gain_inside_is_not_taken_for_one_at_either_end(kind):
    rng = np.random.default_rng(0)
    machine = benchmark.draw_machine(kind, rng)
    frf = machine.plant("inside").frf(POINTS, OMEGA)
    record = benchmark.take_record(machine, "inside", rng)
    with pytest.warns(lpv.LPVWarning, match="neither at the input nor at the output alone"):
        model = frf.fit(record=record)
    assert model.fitted.placement.basis == "nearest" and "partly elsewhere" in model.description


def test_the_decided_model_follows_the_plant_and_keeps_its_verdict(sensor):
    frf = lpv.FrozenFRF.from_systems(lambda p: (1 + p) * 5 / (s + 5), POINTS, OMEGA)
    record = lpv.MovingRecord(EXCITATION, sensor[1], MOTION, dt=DT)
    model = pickle.loads(pickle.dumps(lpv.CoprimeFactorPair.from_stable(frf).fit(record=record).discretize(DT)))
    assert "p acts at the output, as your record shows by" in model.description
    assert np.abs(output_of(model, EXCITATION[:100], MOTION[:100]) - (sensor[1] - NOISE)[:, :100]).max() < 1e-3


@pytest.mark.parametrize("place", ["input", "after delay"])
def test_a_record_finds_the_side_of_a_delay(place):
    delay = ct.ss(ct.tf(1, [1] + [0] * 6, DT))
    if place == "input":
        plant = Sandwich.at_input(LAG * delay, lambda p: 1 + p)
    else:
        plant = Sandwich(delay, lambda p: 1 + p, LAG)
    record = lpv.MovingRecord(*plant.run(MOTION, EXCITATION, noise=NOISE), MOTION, dt=DT)
    assert plant.frf(POINTS, OMEGA).fit(record=record).fitted.placement.place == place


def test_one_of_two_variables_may_stand_still():
    plant = Sandwich.at_output(LAG, lambda p: 1 + p[0] + p[1])
    p = np.column_stack([MOTION, np.full(len(MOTION), 0.5)])
    record = lpv.MovingRecord(*plant.run(p, EXCITATION, noise=NOISE), p, dt=DT)
    model = plant.frf([[0, 0], [0, 1], [1, 0], [1, 1]], OMEGA).fit(record=record)
    assert model.fitted.placement.place == "output"


def test_a_few_steps_of_p_are_enough():
    plant = Sandwich.at_output(LAG, lambda p: 1 + p)
    p = np.arange(len(MOTION)) // 130 % 2
    record = lpv.MovingRecord(*plant.run(p, np.sin(3 * TIME[: len(p)]), noise=NOISE), p, dt=DT)
    assert plant.frf(POINTS, OMEGA).fit(record=record).fitted.placement.place == "output"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda u, y, p: (u, y, 0.5 + 0.01 * p), "p hardly moves"),
        (lambda u, y, p: (0 * u, y, p), "u is constant"),
        (lambda u, y, p: (u, 0 * y, p), "no response and no noise"),
        (lambda u, y, p: (1e-4 * u, 1e-4 * y + NOISE, p), "predict it alike"),
        (lambda u, y, p: (u, -y, p), "does not follow the frozen responses"),
        (lambda u, y, p: (u, 1000 * y, p), "does not follow the frozen responses"),
    ],
)
def test_a_record_that_cannot_tell_says_why_and_leaves_the_default(sensor, change, reason):
    frf, y = sensor
    with pytest.warns(lpv.LPVWarning, match=f"cannot tell where p acts: .*{reason}"):
        model = frf.fit(record=lpv.MovingRecord(*change(EXCITATION, y, MOTION), dt=DT))
    assert model.description.endswith("p acts at the input, by assumption, since your record cannot tell)")
    assert reason in model.fitted.findings[0]


def test_noise_that_moves_with_p_decides_nothing():
    plant = Sandwich.at_input(LAG, lambda p: 1 + p)
    misleading = Sandwich.at_output(LAG, lambda p: 1 + p).run(MOTION, 100 * NOISE)[1]
    record = lpv.MovingRecord(*plant.run(MOTION, 1e-3 * EXCITATION, noise=misleading), MOTION, dt=DT)
    with pytest.warns(lpv.LPVWarning, match="cannot tell"):
        plant.frf(POINTS, OMEGA).fit(record=record)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((EXCITATION, NOISE[1:], MOTION), "the same instants"),
        ((EXCITATION[:, None], NOISE, MOTION), "Time is the last axis"),
        ((EXCITATION[:50], NOISE[:50], MOTION[:50]), "at least 200 samples"),
        ((EXCITATION, np.nan * NOISE, MOTION), "y holds 600 NaN"),
        ((EXCITATION, [NOISE, NOISE], MOTION), r"record has 2 output\(s\).*the data has 1"),
        ((EXCITATION, NOISE, 100 * MOTION), "At sample 0 the record has p = 50"),
    ],
)
def test_signals_that_do_not_match_are_refused(sensor, arguments, message):
    with pytest.raises(lpv.DataError, match=message):
        sensor[0].fit(record=lpv.MovingRecord(*arguments, dt=DT))


def test_other_mistakes_are_refused(sensor):
    frf, y = sensor
    with pytest.raises(lpv.DataError, match="the record"):
        frf.fit(record=lpv.MovingRecord(EXCITATION, y, MOTION, dt=2 * DT))
    with pytest.raises(lpv.DataError, match="both p_acts and a record"):
        frf.fit(p_acts="input", record=lpv.MovingRecord(EXCITATION, y, MOTION, dt=DT))
    with pytest.raises(lpv.DataError, match=r"MovingRecord\(u, y, p, dt=dt\)"):
        frf.fit(record=(EXCITATION, y, MOTION))
