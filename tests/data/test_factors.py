"""CoprimeFactorPair from responses and models, and its warnings."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lpvctrl import CoprimeFactorPair, DataError, FrozenFRF, LPVWarning
from lpvctrl.examples.disk import DISK_DT, disk_model, paper_controller

s = ct.tf("s")
OMEGA = np.geomspace(0.01, 600, 400)
UNSTABLE = 30 / (s - 2) / (s + 20)


def measured(system, omega=OMEGA):
    return FrozenFRF.from_systems([system], [0], omega)


def ratio(pair):
    return pair.numerator.response / pair.denominator.response


def random_plant(seed, dt, unstable=False):
    """Real poles and damped modes between 1 and 100 rad/s, with zeros on either side."""
    rng = np.random.default_rng(seed)
    plant = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 4) / (s / 10 ** rng.uniform(0, 1.5) + (-1) ** unstable)
    for corner in 10 ** rng.uniform(0, 2, rng.integers(3)):
        zero = rng.choice([-1, 1]) * 10 ** rng.uniform(0, 2)
        plant *= (s / zero + 1) / ((s / corner) ** 2 + 2 * 10 ** rng.uniform(-2, 0) * s / corner + 1)
    return ct.c2d(ct.ss(plant), dt) if dt else ct.ss(plant)


@pytest.mark.parametrize(
    ("denominator", "message"),
    [
        (FrozenFRF([0, 1, 3], [[1, 1, 1]], [0], dt=0), "frequency grids"),
        (FrozenFRF([0, 1, 2], [[1, 1, 1]], [1], dt=0), "operating points"),
        (FrozenFRF([0, 1, 2], [[1, 1, 1]], [0], dt=0.1), "sample times"),
        (FrozenFRF([0, 1, 2], [[0, 1, 1]], [0], dt=0), "Both factors vanish at 0 rad/s"),
        (np.ones(3), "must be a FrozenFRF"),
    ],
)
def test_bad_factors(denominator, message):
    with pytest.raises(DataError, match=message):
        CoprimeFactorPair(FrozenFRF([0, 1, 2], [[0, 1, 1]], [0], dt=0), denominator)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.005]), st.booleans())
def test_normalised_factors(seed, dt, unstable):
    plant = random_plant(seed, dt, unstable)
    pair = CoprimeFactorPair.from_systems([plant], [0], OMEGA)
    np.testing.assert_allclose(ratio(pair), measured(plant).response, rtol=1e-5)
    np.testing.assert_allclose(abs(pair.numerator.response) ** 2 + abs(pair.denominator.response) ** 2, 1, 1e-4)
    assert not pair.looks_unstable().any()


def test_normalised_factors_in_closed_form():
    pair = CoprimeFactorPair.from_systems([4 / (s - 3)], [0], [0, 5])
    np.testing.assert_allclose(pair.denominator.response[0], (1j * pair.omega - 3) / (1j * pair.omega + 5))


@pytest.mark.parametrize(("b", "c"), [([[0], [1]], [[1, 1]]), ([[1], [1]], [[0, 1]])])
def test_hidden_unstable_modes(b, c):
    with pytest.raises(DataError, match="No coprime factors"):
        CoprimeFactorPair.from_systems([ct.ss(np.diag([1.0, -1.0]), b, c, 0)], [0], OMEGA)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.005]), st.sampled_from([40, 400]), st.sampled_from([0, 0.05]))
def test_from_stable_raises_no_false_alarm(seed, dt, lines, noise):
    frf = measured(random_plant(seed, dt), np.geomspace(0.01, 600, lines))
    response = frf.response * (1 + noise * np.random.default_rng(seed).normal(size=(lines, 2)) @ [1, 1j])
    pair = CoprimeFactorPair.from_stable(FrozenFRF(frf.omega, response, [0], dt=dt))
    assert np.array_equal(pair.numerator.response, response) and np.all(pair.denominator.response == 1)


@pytest.mark.parametrize("name", ["link", "mirror"])
def test_measured_machines_raise_no_false_alarm(shared_data, name):
    data = np.load(shared_data / name / "frf.npz")
    frf = FrozenFRF(data["omega"], data["response"], data["points"], dt=data["dt"])
    CoprimeFactorPair.from_stable(frf)
    slow = 0.1 * frf.omega[0] * frf.dt / frf.response[0, 0].real
    CoprimeFactorPair.from_closed_loop(frf, ct.tf([slow, 0], [1, -1], frf.dt))


@pytest.mark.parametrize("dt", [0, 0.005])
@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (1 / s / (s + 5), "integrating"),
        (1 / s**2, "integrating"),
        (UNSTABLE, "unstable"),
        (100 / (s**2 - 4 * s + 100), "unstable"),
    ],
)
def test_from_stable_warns(dt, plant, message):
    with pytest.warns(LPVWarning, match=f"looks {message} at p = 0"):
        CoprimeFactorPair.from_stable(measured(ct.c2d(plant, dt) if dt else plant))


def test_closed_loop_factors_of_a_stable_controller_are_its_sensitivities():
    controller, frf = 8 * (s + 5) / (s + 10), measured(UNSTABLE)
    pair = CoprimeFactorPair.from_closed_loop(FrozenFRF(OMEGA, frf.response, [0], dt=0, std=0.01), controller)
    sensitivity = ct.feedback(1, UNSTABLE * controller)(1j * OMEGA)
    np.testing.assert_allclose(pair.denominator.response[0], sensitivity)
    np.testing.assert_allclose(pair.numerator.std[0], 0.01 * abs(sensitivity))
    np.testing.assert_allclose(ratio(pair), frf.response)


@pytest.mark.parametrize(
    "controller", [5 + 8 / s, ct.ss(5 + 8 / s), 5 + 8 / s + 0.1 * s, 5 + 8 / (s + 0.004), 5 + 8 / (s - 0.004)]
)
def test_closed_loop_factors_level_off_under_integral_action(controller):
    pair = CoprimeFactorPair.from_closed_loop(measured(UNSTABLE), controller)
    np.testing.assert_allclose(ratio(pair), measured(UNSTABLE).response)
    low = pair.denominator.response[0, OMEGA < 0.05]
    np.testing.assert_allclose(low, low[0].real, rtol=0.1)


def test_scheduled_and_listed_controllers():
    points, controller = [0, 0.5, 1], paper_controller()
    frf = FrozenFRF.from_systems(disk_model().discretize(DISK_DT), points, OMEGA)
    scheduled = CoprimeFactorPair.from_closed_loop(frf, controller)
    listed = CoprimeFactorPair.from_closed_loop(frf, [controller.frozen(p) for p in points])
    np.testing.assert_allclose(scheduled.numerator.response, listed.numerator.response)
    for bad, message in (([1, 2], "2 controllers for 3"), (1 / s, "sample times"), ("PID", "must be")):
        with pytest.raises(DataError, match=message):
            CoprimeFactorPair.from_closed_loop(frf, bad)


@pytest.mark.parametrize("controller", [0.5, -5, 5 + 200 / s])
def test_a_controller_that_does_not_stabilise_warns(controller):
    assert ct.feedback(UNSTABLE * controller).poles().real.max() > 0
    with pytest.warns(LPVWarning, match="does not stabilise"):
        CoprimeFactorPair.from_closed_loop(measured(UNSTABLE), controller)


def test_select_and_resample():
    def factors(points, omega):
        return CoprimeFactorPair.from_systems(lambda p: 4 / (s - p), points, omega)

    pair, lines = factors([1, 2, 3], OMEGA), np.linspace(1, 500, 300)
    for part, expected in (
        (pair.select(points=[3, 1]), factors([3, 1], OMEGA)),
        (pair.select(index=[1], band=(1, None)), factors([2], OMEGA[OMEGA >= 1])),
        (pair.resample(lines), factors([1, 2, 3], lines)),
    ):
        np.testing.assert_allclose(part.numerator.response, expected.numerator.response, rtol=1e-4)
        np.testing.assert_allclose(part.denominator.response, expected.denominator.response, rtol=1e-4)


@pytest.mark.parametrize("gain", [1, 5, 40, 400])
def test_discretised_factors_count_the_unstable_poles_of_the_sampled_loop(gain):
    dt = 0.02
    pair = CoprimeFactorPair.from_systems([UNSTABLE], [0], OMEGA).discretize(dt)
    np.testing.assert_allclose(ratio(pair), measured(UNSTABLE).discretize(dt).response)
    phase = np.unwrap(np.angle(pair.denominator.response[0] + gain * pair.numerator.response[0]))
    poles = ct.feedback(ct.c2d(UNSTABLE, dt) * gain).poles()
    assert round((phase[0] - phase[-1]) / np.pi) == np.sum(abs(poles) > 1)


def test_factors_too_fast_to_sample_are_refused():
    with pytest.raises(DataError, match="come to rest"):
        CoprimeFactorPair.from_systems([1 / (s - 200)], [0], OMEGA).discretize(0.02)
