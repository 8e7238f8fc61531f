"""Designs for robust performance, against an independent computation of the bound on the true plant."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks import general
from tests.oracles import block_matrix, is_stable, matrices, mu_upper

s = ct.tf("s")
FOUR = [["T_in", "KS"], ["SG", "S"]]
SIZES = [(1, 1), (1, 1), (2, 2)]


def true_mu(g, k, weights, omega, sizes=SIZES):
    stack = block_matrix(matrices(g, omega), matrices(k, omega), FOUR, [weight(1j * omega) for weight in weights])
    return max(mu_upper(matrix, sizes) for matrix in stack)


def test_the_distillation_column_of_skogestad_and_postlethwaite():
    g = ct.ss(-np.eye(2) / 75, np.eye(2) / 75, [[87.8, -86.4], [108.2, -109.6]], 0)
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([g], [0], np.geomspace(1e-4, 1e3, 141)))
    weights = [(s + 0.2) / (0.5 * s + 1), (s / 2 + 0.05) / (s + 1e-6)]
    channel = lpv.PerformanceChannel(FOUR, weights, structure=[1, 1, 2])
    inverse = ct.ss(np.zeros((2, 2)), np.linalg.inv(g.C), 0.7 * np.eye(2), 0.7 * 75 * np.linalg.inv(g.C))
    assert lpv.analyze(plant, inverse, [channel]).gamma == pytest.approx(5.77, rel=0.005)

    results = [lpv.Synthesizer().solve(general.column_problem(order)) for order in (2, 3, 4)]
    assert np.all(np.diff([each.gamma for each in results]) < 0.002)
    result = results[-1]
    k = result.controller.frozen(0)
    assert result.certified
    assert is_stable(g, k)
    assert results[1].gamma <= 0.974 and result.gamma <= 0.96
    assert lpv.verify(g, result.controller, [0], [channel]).gamma <= 0.99
    assert true_mu(g, k, weights, np.geomspace(1e-6, 1e5, 100)) == pytest.approx(result.gamma, rel=0.003)


def test_a_scheduled_design_on_noisy_data_keeps_its_promise():
    model = lpv.LPVPlant(lambda p: ct.ss(np.diag([-0.5, -0.8]), [[1 + 2 * p, 0.3 + p], [0.5, 2]], [[1, 0.3]], 0))
    model, omega, rng = model.discretize(0.1), np.geomspace(0.01, np.pi / 0.1, 80), np.random.default_rng(0)
    exact = lpv.FrozenFRF.from_systems(model, [0, 1], omega).response
    noise = rng.normal(size=exact.shape) + 1j * rng.normal(size=exact.shape)
    frf = lpv.FrozenFRF(omega, exact * (1 + 0.01 * noise), [0, 1], dt=0.1, std=0.014 * np.abs(exact))
    weights = [(s + 0.6) / (0.5 * s + 3), (s / 2 + 0.5) / (s + 1e-3)]
    param = lpv.LPVControllerParam.pi(lpv.AffineScheduling(), dt=0.1, shape=(2, 1))
    channels = [lpv.PerformanceChannel(FOUR, weights, structure=[1, 1, 1])]
    result = lpv.Synthesizer().solve(lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels))
    assert result.certified
    assert result.controller.varies_over(frf.points)
    for p in (0, 1):
        assert true_mu(model(p), result.controller.frozen(p), weights, omega[::4], [(1, 1)] * 3) <= min(
            result.gamma_bound, 1
        )


def test_elements_reach_what_the_free_form_of_the_same_controllers_does():
    g = ct.c2d(ct.ss(np.diag([-0.5, -0.8]), [[1, 0.8], [0.5, 2]], np.eye(2), 0), 0.1)
    omega, fixed = np.geomspace(0.01, np.pi / 0.1, 60), lpv.ConstantScheduling()
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([g], [0], omega))
    weights = [(s + 0.6) / (0.5 * s + 3), (s / 2 + 0.5) / (s + 1e-3)]
    channels = [lpv.PerformanceChannel(FOUR, weights, structure=[1, 1, 2])]
    layout = {"dt": 0.1, "shape": (2, 2), "pattern": np.eye(2, dtype=bool)}
    params = lpv.LPVControllerParam.series([lpv.PI()], fixed, **layout), lpv.LPVControllerParam.pi(fixed, **layout)
    result, free = (lpv.Synthesizer().solve(lpv.FourBlockProblem(plant, param, channels)) for param in params)
    assert result.certified
    assert result.gamma == pytest.approx(free.gamma, rel=0.01)
    assert true_mu(g, result.controller.frozen(0), weights, omega[::2]) == pytest.approx(result.gamma, rel=0.01)
