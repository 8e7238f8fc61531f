"""On the first lines of a mass, the disks are small and still hold the truth."""

import numpy as np
import pytest
from scipy.signal import csd, freqz, lfilter

from lpvctrl.estimator.estimate import Estimate

LINE = np.arange(1.0, 101)
LOW = np.array([0.001, 0.5, 1, 1.5, 2, 3, 5])


def mass(k, spring=0.0):
    return 1 / (spring + 0.3j * k - k**2)


def measured(truth, level, rows=1, seed=0):
    return truth * (
        1 + level * (np.random.default_rng(seed).normal(size=(rows, len(truth), 2)) @ [1, 1j]) / 2**0.5
    )


def holds(disks, truth):
    miss = np.abs(np.where(disks.inverted, 1 / disks.centre - 1 / truth, disks.centre - truth))
    return np.all(miss <= 3 * disks.noise + 2 * disks.error)


def test_noise_alone_is_not_taken_for_leakage():
    disks = Estimate(LINE, measured(mass(LINE), 0.1, rows=4), None, 0, stable=False).at(LOW)
    assert holds(disks, mass(LOW)) and disks.inverted[:, 0].all()
    assert disks.noise[:, 0].max() < 0.2  # twice what the first line alone tells of a spring


def test_leakage_that_no_spring_explains_is_taken_out():
    values = measured(mass(LINE) * (1 + 0.4j / LINE**2), 0.01, rows=4)
    disks = Estimate(LINE, values, None, 0, stable=False).at(LOW)
    assert holds(disks, mass(LOW)) and np.abs(disks.centre / mass(LOW) - 1)[:, 2:].max() < 0.15


@pytest.mark.parametrize(("spring", "leak"), [(0, 0.4), (0, -0.4), (0.4, 0), (-0.2, 0), (0.3, 0.3j), (2.5, 0)])
def test_a_spring_and_its_likeness_both_stay_inside(spring, leak):
    values = measured(mass(LINE, spring) * (1 + leak / LINE**2), 0.01)
    assert holds(Estimate(LINE, values, None, 0, stable=False).at(LOW), mass(LOW, spring))


def test_a_mode_just_beside_the_first_lines_does_not_hide_the_mass():
    def stage(k):
        return mass(k) - 0.6 / (25 + 0.5j * k - k**2)

    assert holds(Estimate(LINE, measured(stage(LINE), 0.05), None, 0, stable=False).at(LOW), stage(LOW))


def test_a_sensitivity_that_falls_to_zero():
    def sensitivity(k):
        return 1 / (1 + 20 * (1 + 0.4j * k) / (1 + 0.04j * k) * mass(k))

    disks = Estimate(LINE, measured(sensitivity(LINE), 0.02, rows=3), None, 0, stable=True).at(LOW)
    assert holds(disks, sensitivity(LOW)) and np.median(disks.noise[:, 0]) < 0.1 * abs(sensitivity(1))


def test_a_hann_window_on_records_from_a_closed_loop():
    top, bottom, lead, lag = [0, 0.5, 0.5], [1, -1.995, 0.995], [0.07, -0.066], [1, -0.6]
    closed = np.convolve(top, lead) + np.convolve(bottom, lag)
    r = np.random.default_rng(1).normal(size=(3, 10_000))
    y = lfilter(np.convolve(top, lag), closed, r)
    to_y, to_u = (csd(r, each, nperseg=256, detrend=False)[1][:, 1:-1] for each in (y, r - lfilter(lead, lag, y)))
    step = 2 * np.pi / 256
    disks = Estimate(step * np.arange(1, 128), to_y / to_u, None, 1, stable=False).at(step * LOW)
    assert holds(disks, freqz(top, bottom, step * LOW)[1])


def test_a_line_at_zero_and_a_dropped_line_do_no_harm():
    line = np.arange(100.0)
    values = measured(1 / mass(line + 1e-9), 0.03, rows=2)
    values[0, 12] = 0
    assert holds(Estimate(line, values, None, 0, stable=True).at(LOW[2:]), 1 / mass(LOW[2:]))


@pytest.mark.parametrize("level", [0.002, 0.03])
@pytest.mark.parametrize("seed", range(4))
def test_first_lines_that_are_off_in_no_pattern(seed, level):
    values = measured(mass(LINE), level, seed=seed)
    values[0, :3] *= 1 + 0.7 * np.exp(2j * np.pi * np.random.default_rng(seed).random(3)) / LINE[:3] ** 2
    assert holds(Estimate(LINE, values, None, 0, stable=False).at(LOW), mass(LOW))


def test_rich_dynamics_on_clean_first_lines_are_not_taken_for_leakage():
    def slow(k):
        x = 1j * k
        return (x + 0.6) / (x + 1.5) * (x * x + 2 * x + 9) / (x * x + 2.5 * x + 5) * 90 / (x * x + 7 * x + 90)

    disks = Estimate(LINE, measured(slow(LINE), 0.002, rows=3), None, 0, stable=True).at(LINE[:5])
    assert np.abs(disks.centre / slow(LINE[:5]) - 1).max() < 0.01
