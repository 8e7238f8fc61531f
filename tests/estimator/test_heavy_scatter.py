"""Lines that scatter in proportion to the response: the estimate is not biased low, and never overrules them."""

import warnings

import control as ct
import numpy as np
import pytest
from scipy.signal import lfilter

import lpvctrl as lpv
from benchmarks import rough, verdicts
from lpvctrl.estimator import windows
from lpvctrl.estimator.estimate import Estimate
from tests.estimator.test_estimate import noise, scores

DT = 1e-3
LINES = np.arange(1, 801) * np.pi / DT / 800.5
MODE = np.pi / 2 / DT


def sharp_mode(width):
    """A lag, and a mode of height 0.5 at −180° that is so many lines wide."""
    radius = np.exp(-width * np.pi / 1600)
    mode = ct.tf([1, 0, -1], [1, 0, radius**2, 0, 0], DT) * (1 - radius**2) / 2
    return ct.tf([0.02], [1, -0.98], DT) + 0.5 * mode


def response(system, omega=LINES):
    return system(np.exp(1j * omega * DT))


def scattered(system, share, rows, seed=0):
    shape = rows, len(LINES)
    return response(system) * (1 + share * noise(seed, shape)) + 0.025 * noise(seed + 1, shape)


@pytest.mark.parametrize("width", [2, 4])
def test_a_sharp_mode_keeps_its_height(width):
    truth = sharp_mode(width)
    dense = MODE + np.linspace(-12, 12, 49)
    estimate = Estimate(LINES, scattered(truth, 0.35, rows=60), None, DT, stable=True)
    heights = np.abs(estimate.at(dense).centre).max(axis=1) / np.abs(response(truth, dense)).max()
    assert np.median(heights) == pytest.approx(1, abs=0.15)
    assert heights.min() > 0.45
    assert np.mean(scores(estimate, dense, response(truth, dense)) > 1) < 0.05


@pytest.mark.parametrize("stated", [False, True], ids=["no std", "a std in proportion to each line"])
def test_a_level_response_is_not_biased_towards_zero(stated):
    truth = response(ct.tf([0.7], [1, -0.3], DT))
    lines = truth * (1 + 0.4 * noise(2, (8, len(LINES))))
    centre = Estimate(LINES, lines, 0.4 * np.abs(lines) if stated else None, DT, stable=True).at(LINES).centre
    assert np.mean(centre / truth).real == pytest.approx(1, abs=0.07 if stated else 0.03)


@pytest.mark.parametrize("seed", range(4))
def test_uncertain_first_lines_stay_on_the_mass_line(seed):
    omega = np.arange(1.0, 301.0)
    truth = -50 / omega**2 + 400 / (40**2 - omega**2 + 2j * omega)
    share = np.r_[0.7, 0.9, 0.5, 0.3, 0.2, 0.2, np.full(294, 0.06)]
    lines = truth * (1 + np.minimum(share / 2, 0.2) * noise(seed, 300))
    smooth = lpv.FrozenFRF(omega, [lines], [0], dt=0, std=[share * np.abs(lines)]).smooth()
    assert np.abs(np.log2(np.abs(smooth.response[0, :4] / truth[:4]))).max() < 1


@pytest.mark.parametrize("seed", range(10, 14))
def test_poor_first_lines_of_a_mass_do_not_veto_a_stable_loop(seed):
    rng = np.random.default_rng(seed)
    force = rng.normal(size=60_000)
    position = lfilter([0, 5e-4, 5e-4], [1, -1.9996, 0.9996], force + 0.2 * rng.normal(size=len(force)))
    frf = lpv.FrozenFRF.from_time_data([force], [position], [0], dt=DT, segment=4096)
    controller = ct.tf([20.3, -20], [1, 0], DT)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpv.LPVWarning)
        assert lpv.analyze(lpv.CoprimeFactorPair.from_closed_loop(frf, controller), controller).stable.all()


def test_smoothing_loses_no_verdict():
    truth = ct.c2d(ct.tf(30, [1, 30]) + ct.tf([-20, 0], [1, 40, 1500**2]), DT)
    frf = lpv.FrozenFRF(LINES, response(truth) + 0.04 * noise(4, (24, len(LINES))), np.arange(24), dt=DT)
    plants = [lpv.CoprimeFactorPair.from_stable(data) for data in (frf, frf.smooth())]
    raw, smooth = (lpv.analyze(plant, ct.tf(0.5, 1, DT)).stable for plant in plants)
    assert raw.mean() > 0.9
    assert smooth[raw].all()


def test_the_lines_overrule_an_estimator_that_misses_their_mode(monkeypatch):
    monkeypatch.setattr(windows, "lack_of_fit", lambda residual: np.zeros(len(residual)))
    monkeypatch.setattr(windows, "highest_degree", lambda lines: 1)
    truth = sharp_mode(2)
    frf = lpv.FrozenFRF(LINES, scattered(truth, 0.3, rows=12), np.arange(12), dt=DT)
    assert np.abs(frf.smooth().response[:, 390:410]).max() < 0.1
    assert not rough.is_stable(2.1 * truth)
    plant = lpv.CoprimeFactorPair.from_stable(frf)
    assert not lpv.analyze(plant, ct.tf(2.1, 1, DT)).stable.any()
    assert lpv.analyze(plant, ct.tf(0.3, 1, DT)).stable.all()


def test_the_last_check_leaves_noise_alone():
    lines = scattered(sharp_mode(40), 0.3, rows=20, seed=5)
    assert not Estimate(LINES, lines, None, DT, stable=True).at(LINES).error.any()


@pytest.mark.parametrize("experiment", rough.EXPERIMENTS)
def test_no_loop_is_called_stable_just_above_its_gain_margin(experiment):
    above, at_a_fifth = np.transpose([verdicts.judge(seed, experiment) for seed in range(8)])
    assert not above.any()
    assert at_a_fifth.sum() >= 5


def test_a_few_lines_above_the_noise_do_not_pass_for_a_single_lag():
    def process(omega):
        return np.exp(-0.5j * omega) / (1j * omega + 1)

    omega, dense = np.r_[0.25, 0.5, np.arange(1.0, 100.0)], np.linspace(1, 4, 20)
    std = np.full((40, len(omega)), 0.2)
    estimate = Estimate(omega, process(omega) + std * noise(3, std.shape), std, 0, stable=True)
    assert np.mean(scores(estimate, dense, process(dense)) > 1) < 0.03
