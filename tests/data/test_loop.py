"""FrozenFRF.from_loop against plants whose loops are closed line by line."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvctrl as lpv
from lpvctrl import DataError, FrozenFRF, LPVWarning

s = ct.tf("s")
OMEGA = np.geomspace(0.5, 100, 80)
MOTOR, PI = 10 / (s * (s + 2)), 2 + 1 / s


def lines(system, omega=OMEGA):
    return np.moveaxis(system(1j * omega, squeeze=False), -1, 0)


def loop_response(plant, controller, measured, omega=OMEGA):
    g, k = lines(plant, omega), lines(controller, omega)
    gain = k @ g if measured.endswith("_in") else g @ k
    sensitivity = np.linalg.inv(np.eye(gain.shape[1]) + gain)
    return np.moveaxis({"L": gain, "S": sensitivity, "T": gain @ sensitivity}[measured[0]], 0, -1)


def random_system(outputs, inputs, seed):
    rng = np.random.default_rng(seed)
    b, c, d = (rng.normal(size=shape) for shape in ((3, inputs), (outputs, 3), (outputs, inputs)))
    return ct.ss(np.diag([-1.0, -5, -20]), b, c, 0.3 * d + np.eye(outputs, inputs))


def scatter(shape, seed):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@pytest.mark.parametrize("measured", ["S", "T", "L", "S_in", "T_in", "L_in"])
@pytest.mark.parametrize("size", [(1, 1), (2, 2), (3, 2)])
def test_the_plant_and_its_std(measured, size):
    outputs, inputs = size[::-1] if measured.endswith("_in") else size
    plant, controller = random_system(outputs, inputs, 0), random_system(inputs, outputs, 1)
    exact = loop_response(plant, controller, measured)
    truth = np.moveaxis(lines(plant), 0, -1)
    clean = FrozenFRF.from_loop(FrozenFRF(OMEGA, [exact], [0], dt=0), controller, measured)
    assert_allclose(clean.matrices[0], truth, atol=1e-10)
    assert clean.std is None
    std = 1e-3 * (1 + np.arange(exact[..., 0].size).reshape(1, *exact.shape[:2], 1))
    noisy = FrozenFRF(OMEGA, exact + std * scatter((50, *exact.shape), 2), np.arange(50), dt=0, std=std)
    found = FrozenFRF.from_loop(noisy, controller, measured)
    score = abs(found.matrices - truth) / found.std.reshape(found.matrices.shape)
    assert_allclose(np.mean(score**2, axis=(0, 3)), 1, atol=0.08)


def test_lines_on_which_the_sensitivity_is_noise_are_dropped_and_the_rest_are_covered():
    omega = np.geomspace(0.02, 100, 200)
    exact = loop_response(MOTOR, PI, "T", omega)[0, 0]
    scores = []
    for seed in range(40):
        measured = FrozenFRF(omega, [exact + 0.01 * scatter((200,), seed)], [0], dt=0, std=0.01)
        with pytest.warns(LPVWarning, match="were dropped"):
            found = FrozenFRF.from_loop(measured, PI)
        assert 0.2 < found.omega[0] < 0.6  # |S| is two stds at 0.35 rad/s
        scores += list(abs(found.response[0] - MOTOR(1j * found.omega))[:15] / found.std[0, :15])
    assert np.mean(np.array(scores) > 2.146) < 0.025


def test_every_form_of_controller_gives_the_same_plant():
    measured = FrozenFRF(OMEGA, [loop_response(MOTOR, p * PI, "T") for p in (1, 2)], [1, 2], dt=0)
    responses = FrozenFRF.from_systems(lambda p: p * PI, [1, 2], np.geomspace(0.1, 200, 300))
    for controller in ([PI, ct.ss(2 * PI)], lambda p: p * PI, responses, responses.to_frd()):
        assert_allclose(FrozenFRF.from_loop(measured, controller).response, [MOTOR(1j * OMEGA)] * 2, rtol=1e-4)


def test_the_std_of_a_measured_controller_counts():
    gain = FrozenFRF(OMEGA, [MOTOR(1j * OMEGA)], [0], dt=0)
    found = FrozenFRF.from_loop(gain, FrozenFRF(OMEGA, [2 + 0 * OMEGA], [0], dt=0, std=0.1), "L")
    assert_allclose(found.std, 0.05 * abs(found.response))


def test_lines_that_hold_nothing_of_the_plant_are_dropped():
    omega = np.linspace(0, np.pi, 30)
    lowpass = ct.tf([1, 1], [1, -1], 1.0)
    gain = np.r_[1, 0.5 * lowpass(np.exp(1j * omega[1:]))]
    found = FrozenFRF.from_loop(FrozenFRF(omega, [gain], [0], dt=1), lowpass, "L")
    assert_allclose(found.omega, omega[1:-1])
    assert_allclose(found.response, 0.5)


ONE = FrozenFRF(OMEGA, [0.5 + 0 * OMEGA], [0], dt=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ONE, 1, "KS"), "measured must be"),
        ((ONE.response, 1), "FrozenFRF"),
        ((ONE, 0), "zero or singular"),
        ((ONE, ct.tf(1, [1, -1], 0.1)), "dt"),
        ((ONE, np.eye(2)), "implies 2 outputs"),
        ((ONE, [[1], [2]]), "Measure T_in"),
        ((ONE, ONE.select(band=(1, 10))), "never extrapolated"),
        ((ONE, "pid"), "got str"),
        ((FrozenFRF(OMEGA, ONE.response, [0], dt=0, std=1), 1), "lost in the noise on every line"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(DataError, match=message):
        FrozenFRF.from_loop(*arguments)


def test_the_feed_axis_from_its_traces(shared_data):
    known = np.load(shared_data / "feedaxis" / "frf.npz")
    dt = float(known["dt"])
    tracking = FrozenFRF.from_time_data(known["r"], known["y"], [0, 0], dt=dt, period=2047, skip=0, average=True)
    plant = FrozenFRF.from_loop(tracking, 1)
    assert_allclose(plant.response, known["response"], rtol=1e-9)
    assert np.median(plant.std / known["std"]) == pytest.approx(1, abs=0.1)
    assert lpv.analyze(lpv.CoprimeFactorPair.from_closed_loop(plant, 1), ct.tf(1, 1, dt)).verdicts[0] == "stable"
