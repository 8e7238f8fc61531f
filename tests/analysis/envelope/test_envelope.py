"""The envelope holds the true response where nothing was measured."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpvctrl as lpv
from lpvctrl.analysis.envelope.frequency import Envelope
from lpvctrl.analysis.envelope.scheduling import Blend
from tests.cases import s


def envelope(omega, response, points=(0,), dt=0):
    ones = lpv.FrozenFRF(omega, np.ones(np.shape(response)), points, dt=dt)
    return Envelope(lpv.CoprimeFactorPair(lpv.FrozenFRF(omega, response, points, dt=dt), ones))


@settings(max_examples=40)
@given(st.floats(3, 30), st.floats(0.005, 0.5), st.integers(40, 400))
def test_a_mode_between_lines_stays_inside_the_disks(frequency, damping, lines):
    model = frequency**2 / ((s**2 + 2 * damping * frequency * s + frequency**2) * (s + 1))
    omega, dense = np.geomspace(0.01, 1e3, lines), np.geomspace(1e-4, 1e5, 5000)
    samples, truth = envelope(omega, model(1j * omega)).at(dense), model(1j * dense)
    assert np.all(np.abs(samples.centre[0, 0] - truth) <= samples.stability_radius()[0, 0] + 0.02 * np.abs(truth))


def test_a_delay_that_spins_between_lines_is_bounded_in_modulus():
    omega, dense = np.geomspace(0.01, 1e4, 200), np.geomspace(1, 1e4, 5000)
    samples = envelope(omega, np.exp(-0.04j * omega) / (1j * omega + 1)).at(dense)
    truth = np.exp(-0.04j * dense) / (1j * dense + 1)
    assert np.all(np.abs(samples.centre[0, 0] - truth) <= samples.stability_radius()[0, 0] + 0.01 * np.abs(truth))
    assert np.all(np.abs(samples.centre[0, 0]) + samples.error[0, 0] <= 1.1 * np.abs(truth))


def test_noise_is_estimated_and_averaged_out():
    rng, omega = np.random.default_rng(0), np.linspace(0.1, 100, 2000)
    truth = 1 / (0.1j * omega + 1)
    found = envelope(omega, truth + 0.02 * (rng.normal(size=2000) + 1j * rng.normal(size=2000)) / np.sqrt(2))
    assert np.median(found.at(omega).noise[0]) == pytest.approx(0.02, rel=0.25)
    centre, spread = found.denoised
    assert np.std(centre[0, 0] - truth) < 0.007 and np.mean(np.abs(centre[0, 0] - truth) < 3 * spread[0, 0]) > 0.99


def test_a_blend_moves_a_resonance_instead_of_splitting_it():
    def mode(p):
        return ct.tf([(10 + 10 * p) ** 2], [1, 0.04 * (10 + 10 * p), (10 + 10 * p) ** 2])

    omega = np.geomspace(0.1, 1e3, 2000)
    blend = Blend(envelope(omega, [mode(p)(1j * omega) for p in (0, 1)], [0, 1]).at(omega))
    middle = np.abs(blend.at(omega).centre[0, np.flatnonzero(blend.points[:, 0] == 0.5)[0]])
    assert middle.max() == pytest.approx(25, rel=0.03) and 14 < omega[middle.argmax()] < 15.1
