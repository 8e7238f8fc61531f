"""CoprimeFactorPair.from_time_data against loops simulated from their polynomials."""

import control as ct
import numpy as np
import pytest
from scipy.signal import lfilter

from lpvctrl import CoprimeFactorPair, DataError, FrozenFRF, LPVWarning
from lpvctrl.data.excitation import multisine
from lpvctrl.examples.disk import DISK_DT, disk_model, paper_controller

DT, PERIOD = DISK_DT, 1024
z = ct.tf([1, 0], [1], DT)
DISK = ct.tf(disk_model().discretize(DT)(1.0))
PID = 150 + 3 * z / (z - 1) + 1120 * (z - 1) / (z - 0.3)
LAG = 0.1 / (z - 0.9)
LOOPS = {
    "integrator": (DISK, PID),
    "integrator and delay": (DISK, 0.6 * PID / z),
    "unstable controller": (DISK, ct.tf(paper_controller().frozen(1.0))),
    "unstable zero": (LAG, -0.1 * (z - 1.5) / (z - 1) / z),
    "unit gain": (LAG, ct.tf([1], [1], DT)),
}
SIGNAL = multisine(PERIOD, dt=DT, periods=8)


def experiment(plant, controller, injected, injection, noise=0.0, seed=0):
    """u and y, with white noise on the sensor of `noise` times the size of y."""
    b, a, q, p = (
        np.pad(part[0][0], (len(system.den[0][0]) - len(part[0][0]), 0))
        for system in (plant, controller)
        for part in (system.num, system.den)
    )
    characteristic, entry = np.convolve(a, p) + np.convolve(b, q), p if injection == "input" else q
    assert abs(np.roots(characteristic)).max() < 1

    def loop(first, second, signal):
        return lfilter(np.convolve(first, second), characteristic, signal)

    y = loop(b, entry, injected)
    sensor = noise * y.std() * np.random.default_rng(seed).normal(size=len(y))
    return loop(a, entry, injected) - loop(a, q, sensor), y + loop(a, p, sensor)


def estimate(injected, u, y, period=PERIOD, **options):
    return CoprimeFactorPair.from_time_data([injected], [u], [y], [0], dt=DT, period=period, **options)


def assert_coprime_and_level(pair, plant, controller):
    """The factors are those of the plant's own polynomials times a unit that is flat at low frequencies."""
    x = np.exp(1j * pair.omega * DT)
    n, d = pair.numerator.response[0], pair.denominator.response[0]
    q, p = (np.polyval(part[0][0], x) for part in (controller.num, controller.den))
    b, a = (np.polyval(part[0][0], x) for part in (plant.num, plant.den))
    unit = (p * d + q * n) / (p * a + q * b) * x ** (len(plant.den[0][0]) - 1)
    # A stable unit has no net phase at Nyquist; each stray unstable zero, pole or delay would leave π.
    phase = np.unwrap(np.angle(unit))
    assert abs(phase[-1] - np.pi * round(phase[0] / np.pi)) < 1
    size = np.hypot(abs(n / np.median(abs(n[:20]))), abs(d / np.median(abs(d[:20]))))
    assert 0.7 < size[0] / size[1] < 1.4


@pytest.mark.parametrize("injection", ["input", "reference"])
@pytest.mark.parametrize("name", LOOPS)
def test_clean_records_give_the_factors_without_the_controller(name, injection):
    plant, controller = LOOPS[name]
    u, y = experiment(plant, controller, SIGNAL, injection)
    pair = estimate(SIGNAL, u + 5, y - 2)
    truth = FrozenFRF.from_systems([plant], [0], pair.omega)
    np.testing.assert_allclose(pair.numerator.response / pair.denominator.response, truth.response, rtol=5e-3)
    assert_coprime_and_level(pair, plant, controller)


@pytest.mark.parametrize("injection", ["input", "reference"])
@pytest.mark.parametrize("period", [PERIOD, None])
@pytest.mark.parametrize("name", ["integrator and delay", "unstable controller"])
def test_sensor_noise_does_not_hide_the_controller(name, period, injection):
    plant, controller = LOOPS[name]
    signal = SIGNAL if period else np.random.default_rng(1).normal(size=len(SIGNAL))
    records = experiment(plant, controller, signal, injection, noise=0.05)
    read, told = (estimate(signal, *records, period, controller=given) for given in (None, controller))
    np.testing.assert_allclose(read.numerator.response, told.numerator.response, rtol=1e-4)
    np.testing.assert_allclose(read.denominator.response, told.denominator.response, rtol=1e-4)


@pytest.mark.parametrize("injection", ["input", "reference"])
def test_is_unbiased_and_knows_its_error(injection):
    """The noise swamps the plant's output at most lines, where y/u would tend to −1/K."""
    runs = 16
    records = [experiment(DISK, PID, SIGNAL, injection, noise=0.5, seed=seed) for seed in range(runs)]
    u, y = zip(*records, strict=True)
    pair = CoprimeFactorPair.from_time_data(SIGNAL, u, y, np.arange(runs), dt=DT, period=PERIOD)
    truth = CoprimeFactorPair.from_closed_loop(FrozenFRF.from_systems([DISK], [0], pair.omega), PID)
    for found, true in ((pair.numerator, truth.numerator), (pair.denominator, truth.denominator)):
        score = (found.response - true.response) / np.sqrt(np.mean(found.std**2, axis=0))
        assert np.mean(abs(score) ** 2) == pytest.approx(1, abs=0.1)
        assert runs * np.mean(abs(score.mean(axis=0)) ** 2) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("injection", ["input", "reference"])
def test_records_from_a_separate_noisy_logger(injection):
    rng = np.random.default_rng(2)
    records = experiment(DISK, PID, SIGNAL, injection, noise=0.005)
    u, y = (signal + 0.005 * signal.std() * rng.normal(size=len(signal)) for signal in records)
    assert_coprime_and_level(estimate(SIGNAL, u, y), DISK, PID)


def test_a_roughly_known_unstable_controller_warns():
    controller = 6 * (z - 0.8) / (z - 1.05)
    u, y = experiment(LAG, controller, SIGNAL, "input", noise=0.01)
    with pytest.warns(LPVWarning, match="unstable pole near 9.*controller="):
        estimate(SIGNAL, np.round(u, 2), y, injection="input")


def test_rough_records_within_the_bandwidth_leave_the_wiring_open():
    signal = multisine(PERIOD, dt=DT, band=(1, 40), periods=4)
    u, y = experiment(DISK, PID, signal, "input", noise=0.01)
    with pytest.warns(LPVWarning, match="injection='input'"):
        estimate(signal, np.round(u, 3), y)
    estimate(signal, np.round(u, 3), y, injection="input")


def test_a_narrow_band_of_few_lines():
    signal = multisine(PERIOD, dt=DT, band=(1, 80), lines=25, periods=4)
    records = experiment(DISK, PID, signal, "input", noise=0.01)
    read, told = (estimate(signal, *records, controller=given) for given in (None, PID))
    assert len(read.omega) == 25
    np.testing.assert_allclose(read.denominator.response, told.denominator.response, rtol=1e-4)


@pytest.mark.parametrize("controller", [None, PID])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_the_controller_output_is_not_the_plant_input(controller, noise):
    u, y = experiment(DISK, PID, SIGNAL, "input", noise)
    with pytest.raises(DataError, match="whole plant input"):
        estimate(SIGNAL, u - SIGNAL, y, controller=controller)


def test_other_wirings_need_the_controller():
    u, y = experiment(DISK, PID, 0.2 * SIGNAL, "reference", noise=0.02)
    with pytest.raises(DataError, match="controller="):
        estimate(SIGNAL, u, y)
    assert_coprime_and_level(estimate(SIGNAL, u, y, controller=PID), DISK, PID)


def test_a_wrong_controller_warns_and_a_wrong_word_is_refused():
    records = experiment(DISK, PID, SIGNAL, "input")
    with pytest.warns(LPVWarning, match="look unstable"):
        estimate(SIGNAL, *records, controller=-PID)
    with pytest.raises(DataError, match="'input', 'reference'"):
        estimate(SIGNAL, *records, injection="output")
