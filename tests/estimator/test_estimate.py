"""The estimate holds the true response, on the lines and where nothing was measured."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import freqz, lfilter

import lpvctrl as lpv
from lpvctrl.estimator.estimate import Estimate
from lpvctrl.estimator.noise import find_noise

EVEN = np.arange(1, 1001) * 0.1


def plant(omega):
    """A lag, and a mode with 2 % damping at 30 rad/s."""
    x = 1j * omega
    return 900 / (x**2 + 1.2 * x + 900) / (x / 5 + 1)


def noise(seed, shape):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def scores(estimate, omega, truth):
    """How far the truth lies from the centre, over the radius that stability allows for."""
    disks = estimate.at(omega)
    miss = np.abs(np.where(disks.inverted, 1 / (disks.centre + 1e-300) - 1 / truth, disks.centre - truth))
    slack = 1e-3 * np.abs(truth) ** np.where(disks.inverted, -1, 1)
    return miss / (3 * disks.noise + 2 * disks.error + disks.reserve + slack)


@settings(max_examples=25)
@given(st.floats(3, 30), st.floats(0.001, 0.5), st.integers(30, 400))
def test_a_mode_between_exact_lines_stays_inside_the_disks(frequency, damping, lines):
    def model(omega):
        x = 1j * omega
        return frequency**2 / ((x**2 + 2 * damping * frequency * x + frequency**2) * (x + 1))

    omega, dense = np.geomspace(0.01, 1e3, lines), np.geomspace(1e-4, 1e3, 5000)
    assert scores(Estimate(omega, model(omega), None, 0, stable=True), dense, model(dense)).max() <= 1


def test_a_delay_that_spins_between_lines_is_bounded_in_modulus():
    omega, dense = np.geomspace(0.01, 1e4, 200), np.geomspace(1, 1e5, 5000)
    estimate = Estimate(omega, np.exp(-0.04j * omega) / (1j * omega + 1), None, 0, stable=True)
    truth, disks = np.exp(-0.04j * dense) / (1j * dense + 1), estimate.at(dense)
    assert scores(estimate, dense, truth).max() <= 1
    assert np.all(np.abs(disks.centre) + disks.error <= 1.1 * np.abs(truth))
    turn = 0.04 * dense * np.log(omega[1] / omega[0])  # radians from one line to the next
    assert np.all((disks.error < 0.05 * np.abs(truth))[(turn > 1) & (turn < 2.3)])


@pytest.mark.parametrize("stated", [None, 0.02, 0.1], ids=["no std", "distortion not in the std", "true std"])
def test_smoothing_averages_the_scatter_and_knows_what_is_left(stated):
    truth = plant(EVEN)
    std = None if stated is None else stated * np.abs(truth)
    smooth = lpv.FrozenFRF(EVEN, truth * (1 + 0.1 * noise(1, (6, 1000))), np.zeros(6), dt=0, std=std).smooth()
    error = np.abs(smooth.response - truth)
    assert np.sqrt(np.mean((error / np.abs(truth)) ** 2)) < 0.015
    assert 0.5 < np.sqrt(np.mean((error / smooth.std) ** 2)) < 1.2 and np.mean(error > 3 * smooth.std) < 0.005


def test_more_lines_leave_less_doubt():
    doubts = []
    for count in (250, 1000, 4000):
        omega = np.arange(1, count + 1) * 100 / count
        smooth = lpv.FrozenFRF(omega, plant(omega) * (1 + 0.1 * noise(2, count)), [0], dt=0).smooth()
        doubts.append(np.median(smooth.std / np.abs(smooth.response)))
    assert doubts[2] < 0.7 * doubts[1] < 0.7**2 * doubts[0]


def test_a_std_that_does_not_scatter_is_not_averaged_away():
    once = lpv.FrozenFRF(EVEN, plant(EVEN) * (1 + 0.1 * noise(3, 1000)), [0], dt=0).smooth()
    assert np.median(once.smooth().std / once.std) == pytest.approx(1, abs=0.1)
    biased = lpv.FrozenFRF(EVEN, plant(EVEN), [0], dt=0, std=0.04 * np.abs(plant(EVEN)))
    assert biased.smooth().std == pytest.approx(biased.std, rel=0.05)


def test_lines_of_a_welch_estimate_share_their_noise():
    rng, system = np.random.default_rng(4), ([0, 0.5], [1, -0.5])
    u = rng.normal(size=(12, 8192))
    y = lfilter(*system, u) + 0.3 * rng.normal(size=u.shape)
    smooth = lpv.FrozenFRF.from_time_data(list(u), list(y), np.arange(12), dt=1, segment=512).smooth()
    score = np.abs(smooth.response - freqz(*system, smooth.omega)[1]) / smooth.std
    assert 0.5 < np.sqrt(np.mean(score**2)) < 1.2


def test_wild_lines_are_set_aside_but_a_narrow_mode_is_not():
    x = 1j * EVEN
    truth = plant(EVEN) * (1 + 0.1 * x / (x**2 + 0.06 * x + 60**2))
    values = truth * (1 + 0.01 * noise(5, 1000))
    values[[100, 450]] *= 3
    estimate = Estimate(EVEN, values, None, 0, stable=True)
    assert np.flatnonzero(estimate.outliers).tolist() == [100, 450]
    assert np.abs(estimate.at(EVEN).centre / truth - 1).max() < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_leakage_on_the_first_lines_of_a_mass(seed):
    def stage(omega):
        return 3000 / (1j * omega) / (1j * omega + 1)

    line, below = np.arange(1, 501), np.geomspace(0.01, 100, 200)
    leak = 0.4 * np.exp(2j * seed) / line**2
    estimate = Estimate(
        6.0 * line, stage(6.0 * line) * (1 + leak + 0.03 * noise(seed, 500)), None, 0, stable=False
    )
    assert scores(estimate, below, stage(below)).max() <= 1
    disks = estimate.at(np.array([0.01]))
    assert disks.inverted.all() and disks.noise + disks.error < 1 / abs(stage(6.0))


def test_each_entry_of_a_matrix_is_estimated_as_it_would_be_alone():
    gains = np.array([[1, -2e-6], [0, 5e4]])[None, :, :, None]
    values = gains * plant(EVEN) * (1 + 0.05 * noise(6, 1000))
    omega = np.geomspace(0.01, 200, 50)
    whole, alone = (Estimate(EVEN, each, None, 0, stable=True).at(omega) for each in (values, values[0, 0, 0]))
    assert whole.centre.shape == whole.noise.shape == (1, 2, 2, 50)
    assert whole.centre == pytest.approx(gains * alone.centre, rel=1e-3)


def test_too_few_lines_cannot_be_smoothed():
    with pytest.raises(lpv.DataError, match="at least 24 lines"):
        lpv.FrozenFRF(EVEN[:10], plant(EVEN[:10]), [0], dt=0).smooth()


@pytest.mark.parametrize("stated", [None, 1.0])
def test_a_coupling_that_is_not_there_gets_a_small_disk(stated):
    values = np.vstack([np.zeros(1000), np.full(1000, 3.0), noise(7, (4, 1000))])
    std = None if stated is None else np.vstack([np.zeros((2, 1000)), np.ones((4, 1000))])
    estimate = Estimate(EVEN, values, std, 0, stable=True)
    disks = estimate.at(np.geomspace(1e-3, 1e3, 300))
    radius = 3 * disks.noise + 2 * disks.error + disks.reserve
    assert not disks.inverted.any() and not estimate.contradicts.any() and not radius[:2].any()
    assert np.all(np.abs(disks.centre - [[0], [3], [0], [0], [0], [0]]) <= radius + 1e-12)
    assert np.median(radius[2:]) < 0.2


def test_a_zero_below_the_band_does_not_favour_a_form_that_misses_the_lines():
    def model(omega):
        return 0.77 * (1j * omega + 0.04) / (1j * omega + 0.55) / (1j * omega + 1.5)

    omega, gap = np.geomspace(2.5, 16, 120), np.geomspace(1e-3, 2.4, 50)
    disks = Estimate(omega, model(omega), None, 0, stable=True).at(gap)
    assert np.abs(disks.centre - model(gap)).max() < 1e-3


def test_a_degree_that_resonances_earn_puts_no_sharp_pole_among_level_lines():
    omega, dense = np.arange(1.0, 513.0), np.linspace(2, 60, 6000)
    x = 1j * omega
    truth = sum(share * w**2 / (x**2 + 0.02 * w * x + w**2) for share, w in ((0.5, 110), (0.3, 125), (0.2, 300)))
    disks = Estimate(omega, truth * (1 + 0.11 * noise(0, (120, 512))), None, 0, stable=True).at(dense)
    assert not disks.inverted.any() and (disks.noise / np.abs(disks.centre)).max() < 0.2


def test_only_a_pole_that_the_lines_do_not_resolve_makes_a_peak_uncertain():
    omega, dense = np.arange(1.0, 201.0), np.linspace(1, 30, 500)
    truth = omega**2 / (1j * omega + 10) ** 4
    disks = Estimate(omega, truth * (1 + 0.25 * noise(0, (20, 200))), None, 0, stable=True).at(dense)
    assert not disks.inverted.any()


@pytest.mark.parametrize("offset", [0.0, 0.3, 0.5])
def test_strong_hum_on_neighbouring_lines_is_set_aside(offset):
    distance = np.arange(1000) - 500 - offset + 1e-9
    hum = 0.8 * np.sinc(distance) / (1 - distance**2) * np.exp(1j * np.angle(noise(1, 1000)))  # a Hann window's
    estimate = Estimate(EVEN, plant(EVEN) * (1 + 0.01 * noise(2, 1000) + hum), None, 0, stable=True)
    dense = np.linspace(49, 51, 400)
    assert estimate.outliers[[500, 501]].all() and estimate.outliers.sum() <= 5
    assert estimate.at(dense).centre == pytest.approx(plant(dense), rel=0.01)


def test_a_resonance_is_not_taken_for_a_run_of_wild_lines():
    """Of any width and place, if its flanks stand out of the noise."""
    rng = np.random.default_rng(0)
    place, width, residue = 500 + rng.random((100, 1)), *(10 ** rng.uniform(low, 0, (100, 1)) for low in (-2, -1))
    mode = residue * np.exp(2j * np.pi * rng.random((100, 1))) / (1j * (np.arange(1000) - place) + width)
    assert (
        not Estimate(EVEN, (1 + 0.01 * noise(3, mode.shape) + mode), None, 0, stable=True)
        .outliers[:, 490:510]
        .any()
    )


def test_noise_on_the_first_lines_is_not_taken_for_a_spinning_phase():
    omega, values = np.arange(1.0, 65.0), 1 + 0.04 * noise(0, (3000, 64))
    assert not find_noise(omega, omega, values, np.zeros(values.shape), leaks=False).spinning.any()


def test_a_fit_that_misses_a_faint_first_line_does_not_count_as_rising():
    omega = np.arange(1.0, 201.0)
    truth = (0.02 + 0.1j * omega) / (1j * omega / 8 + 1) ** 2
    assert Estimate(omega, truth + 0.06 * noise(0, (200, 200)), None, 0, stable=True).rises.mean() < 0.01
