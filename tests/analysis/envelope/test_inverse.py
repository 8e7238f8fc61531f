"""Closed-loop factors whose crossover lies on one of the first lines."""

import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.common import stacks

OMEGA = np.arange(1.0, 301.0)
LOW = np.geomspace(0.01, 20, 200)
MIXING = {1: np.ones((1, 1)), 2: np.array([[1.0, 0.3], [-0.2, 0.7]])}


def masses(omega, axes):
    """Coupled masses with friction, which cross over near 6 rad/s under `lead`."""
    x = 1j * omega
    return MIXING[axes][..., None] * 36 / (x * (x + 0.3) * (x / 100 + 1))


def lead(omega):
    return (1j * omega / 2 + 1) / (1j * omega / 18 + 1) / 3


def factors(axes, noise=0.0, seed=0, stated=0.0):
    """(SG, S) from a noisy response, with nothing that names the controller."""
    rng, plant = np.random.default_rng(seed), masses(OMEGA, axes)
    plant = plant * (1 + noise * (rng.normal(size=plant.shape) + 1j * rng.normal(size=plant.shape)) / np.sqrt(2))
    s = stacks.inverse(np.eye(axes)[..., None] + plant * lead(OMEGA))
    sg = stacks.product(s, plant)
    return lpv.CoprimeFactorPair(
        lpv.FrozenFRF(OMEGA, sg[None], [0], dt=0, std=stated * np.abs(sg[None]) if stated else None),
        lpv.FrozenFRF(OMEGA, s[None], [0], dt=0),
    )


def loop_errors(pair, axes):
    """For the experiment's own loop: how far S is off, and the share of its margin that the disks take."""
    samples = Envelope(pair).at(LOW)
    (n_g, d_g), (n_radius, d_radius) = (
        np.hsplit(a[:, :, 0], 2) for a in (samples.centre, samples.stability_radius())
    )
    inverse = stacks.inverse(d_g + n_g * lead(LOW))
    truth = stacks.inverse(np.eye(axes)[..., None] + masses(LOW, axes) * lead(LOW))
    spread = stacks.perron(stacks.product(np.abs(inverse), d_radius + n_radius * np.abs(lead(LOW))))[0]
    return stacks.norm(stacks.product(inverse, d_g) - truth), spread


@pytest.mark.parametrize("axes", [1, 2])
def test_exact_factors_leave_no_doubt_down_to_zero_frequency(axes):
    error, spread = loop_errors(factors(axes), axes)
    assert error.max() < 2e-3 and spread.max() < 0.02


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_noisy_factors_get_small_disks_that_hold_the_truth(axes, seed):
    error, spread = loop_errors(factors(axes, 0.08, seed), axes)
    assert spread[LOW < 2].max() < 0.15 and spread.max() < 0.4
    assert np.all(error < 2 * spread)  # S moves by the spread times |T| or |S|, and neither reaches 2


def test_a_stated_bias_is_not_averaged_away():
    samples = Envelope(factors(1, stated=0.05)).at(OMEGA[:20])
    assert np.all(samples.uncertainty > 0.045)


@pytest.mark.parametrize("axes", [1, 2])
def test_the_design_is_about_as_good_as_from_exact_data(axes):
    channels = [lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(2)), lpv.PerformanceChannel("KS", 0.2)]
    param = lpv.LPVControllerParam(
        lpv.LaguerreBasis(2, -10, dt=0), lpv.ConstantScheduling(), integrators=1, shape=(axes, axes)
    )
    noisy, exact = (
        lpv.Synthesizer(refine=True).solve(lpv.FourBlockProblem(factors(axes, noise, 7), param, channels))
        for noise in (0.06, 0.0)
    )
    assert noisy.certified and exact.certified and noisy.gamma < 1.2 * exact.gamma


def test_a_weak_noisy_coupling_that_rises_towards_the_first_line_stays_bounded_below_it():
    rng, gains = np.random.default_rng(0), np.array([[1.0, 0.08], [-0.06, 0.8]])[..., None]
    lag, shape = 1 / (1j * OMEGA / 1.5 + 1), (12, 2, 2, len(OMEGA))
    response = (gains + 0.02 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))) * lag
    pair = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF(OMEGA, response, np.arange(12), dt=0), check=False)
    samples = Envelope(pair).at(LOW)
    estimate = stacks.product(stacks.inverse(samples.centre[:, 2:]), samples.centre[:, :2])
    assert samples.stability_radius().max() < 1
    assert np.abs(estimate - (gains / (1j * LOW / 1.5 + 1))[:, :, None]).max() < 0.2
