"""The std of FrozenFRF.from_time_data against the scatter of many simulated experiments."""

import control as ct
import numpy as np
import pytest
from scipy.signal import chirp, freqz, lfilter

import lpvctrl as lpv
from lpvctrl import DataError, FrozenFRF, LPVWarning

LAG = ([0, 0.1], [1, -0.9])
RESONANCE = ([0, 0.02, 0.02], [1, -1.92, 0.96])
RUNS = 60

DISTURBANCES = {
    "coloured": lambda white: 0.02 * lfilter([1], [1, -0.95], white),
    "random walk": lambda white: 0.01 * white.cumsum(axis=1),
    "warming up": lambda white: 0.02 * white + 2 * np.exp(-np.arange(white.shape[1]) / 600),
}


def calibration(u, y, plant, **options):
    """For each line the stated std over the true one, and the share of all lines outside their 99 % disks."""
    frf = FrozenFRF.from_time_data(u, y, np.arange(len(y)), dt=1, **options)
    error = abs(frf.response - freqz(*plant, frf.omega)[1])
    return np.sqrt((frf.std**2).mean(axis=0) / (error**2).mean(axis=0)), np.mean(error > 2.146 * frf.std)


@pytest.mark.parametrize("name", DISTURBANCES)
def test_periods_under_drift(name):
    u = lpv.prbs(8, periods=5)
    y = lfilter(*LAG, u) + DISTURBANCES[name](np.random.default_rng(1).normal(size=(RUNS, len(u))))
    ratio, missed = calibration(u, y, LAG, period=255)
    assert ratio.min() > 0.75 and ratio.max() < 1.6 and missed < 0.02


@pytest.mark.parametrize("plant", [LAG, RESONANCE], ids=["lag", "resonance"])
@pytest.mark.parametrize("sweep", [False, True], ids=["noise", "sweep"])
def test_segments_with_the_errors_of_their_window(plant, sweep):
    rng = np.random.default_rng(2)
    u = np.tile(chirp(np.arange(4096), 0, 4096, 0.5), (RUNS, 1)) if sweep else rng.normal(size=(RUNS, 4096))
    ratio, missed = calibration(u, lfilter(*plant, u) + 0.05 * rng.normal(size=u.shape), plant)
    assert ratio.min() > 0.65 and np.median(ratio) == pytest.approx(1, abs=0.08) and missed < 0.02


def test_distortion_that_follows_a_steep_response_gets_its_own_std_on_every_line():
    rng, k = np.random.default_rng(3), np.arange(1, 101)
    response = 1 / (1 - (k / 3.5) ** 2 + 0.3j * k)
    drive = np.exp(2j * np.pi * rng.random((4, 100)))
    scatter = 0.2 * (rng.normal(size=(4, 100)) + 1j * rng.normal(size=(4, 100))) / np.sqrt(2)
    u, y = (
        np.tile(np.fft.irfft(np.c_[np.zeros(4), x], 256), 3) for x in (drive, drive * response * (1 + scatter))
    )
    frf = FrozenFRF.from_time_data(u, y, np.zeros(4), dt=1, period=256, average=True)
    np.testing.assert_allclose(frf.std[0], 0.1 * abs(response), rtol=0.35)


def test_a_wandering_position_keeps_its_verdict():
    rng, dt, s = np.random.default_rng(4), 0.02, ct.tf("s")
    motor = ct.c2d(2 / s / (s + 0.3), dt)
    lead = ct.c2d(0.3 * (s / 0.3 + 1) / (s / 3 + 1), dt, "tustin")
    u = lpv.prbs(12, periods=5)
    friction = 0.02 * np.repeat([1, 0, -1, 1, -1], 4095) + 0.01 * rng.normal(size=len(u))
    y = lfilter(np.r_[0, motor.num[0][0]], motor.den[0][0], u - u.mean() + friction)
    frf = FrozenFRF.from_time_data([u], [y], [0], dt=dt, period=4095)
    assert np.median((frf.std / abs(frf.response))[0, 6:26]) < 0.03
    assert lpv.analyze(lpv.CoprimeFactorPair.from_closed_loop(frf, lead), lead).verdicts[0] == "stable"


def test_runs_at_one_point_are_averaged_on_request_and_their_segments_count_together():
    rng = np.random.default_rng(5)
    u = rng.normal(size=(10, 2000))
    y = lfilter(*LAG, u) + 0.05 * rng.normal(size=u.shape)
    mean = FrozenFRF.from_time_data(u, y, [7] * 10, dt=1, segment=1000, average=True)
    assert mean.points.tolist() == [[7]]
    score = abs(mean.response - freqz(*LAG, mean.omega)[1]) / mean.std
    assert np.mean(score**2) == pytest.approx(1, abs=0.2)
    with pytest.raises(DataError, match="average=True"):
        FrozenFRF.from_time_data(u, y, [7] * 10, dt=1, segment=1000, average=False)
    with pytest.warns(LPVWarning, match="average=True"):
        assert len(FrozenFRF.from_time_data(u, y, [7] * 10, dt=1).points) == 10
