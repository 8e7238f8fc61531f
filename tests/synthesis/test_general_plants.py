"""Designs for general plants, against the Riccati optimum and the true plant."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks import general
from tests.oracles import is_stable, lower_lft, matrices

s = ct.tf("s")
ZW = lpv.PerformanceChannel("zw", 1)
DT = 0.05


def true_peak(g, k, omega):
    assert is_stable(g[-k.ninputs :, -k.noutputs :], k)
    return np.linalg.norm(lower_lft(matrices(g, omega), matrices(k, omega)), 2, axis=(1, 2)).max()


def stage(mass):
    """A mass on a shaky floor. From (floor, noise, force) to (position, force/10, measured position)."""
    d = [[0, 0, 0], [0, 0, 0.1], [0, 0.05, 0]]
    a = [[0, 1, 0], [-1 / mass, -0.3 / mass, 1 / mass], [0, 0, -2]]
    return ct.c2d(ct.ss(a, [[0, 0, 0], [0, 0, 1 / mass], [2, 0, 0]], [[1, 0, 0], [0, 0, 0], [1, 0, 0]], d), DT)


def staged(points, noise=0.0):
    omega, rng = np.geomspace(0.01, np.pi / DT, 120), np.random.default_rng(0)
    exact = lpv.FrozenFRF.from_systems(stage, points, omega).response
    std = np.abs(exact) * noise
    response = exact + std * (rng.normal(size=(*exact.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    pair = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF(omega, response, points, dt=DT, std=std))
    return lpv.GeneralizedPlant(pair, measurements=1, controls=1)


@pytest.mark.parametrize("seed", [1, 3, 11, 12])
def test_random_plants_reach_the_riccati_optimum(seed):
    certified, ratio, _ = general.riccati_trial(seed)
    assert certified
    assert 0.999 <= ratio <= 1.02


def test_the_plant_of_wu_whose_inputs_rotate():
    result = lpv.Synthesizer().solve(general.wu_problem())
    assert result.certified
    assert result.gamma_between <= 0.84
    omega = np.geomspace(1e-4, 1e6, 600)
    peaks = [true_peak(general.wu(p), result.controller.frozen(p), omega) for p in np.linspace(-np.pi, np.pi, 31)]
    assert 0.798 <= max(peaks) <= 0.84


@pytest.mark.parametrize("entry", [(0, 0), (0, 2), (2, 0), (2, 2)], ids=["zw", "zu", "yw", "yu"])
def test_the_certificate_covers_the_noise_of_each_block_alone(entry):
    noise = np.zeros((3, 3, 1))
    noise[entry] = 0.03
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(1, 0.5, dt=DT), lpv.ConstantScheduling())
    result = lpv.Synthesizer().solve(lpv.FourBlockProblem(staged([1], noise), param, [ZW]))
    true = true_peak(stage(1), result.controller.frozen(1), np.geomspace(1e-4, np.pi / DT, 3000))
    assert result.certified
    assert result.gamma_bound > 1.002 * result.gamma_estimate
    assert true <= result.gamma_bound


def test_a_limit_on_the_inner_loop_and_an_rms_value():
    channels = [lpv.PerformanceChannel("zw", 1, norm=2), lpv.PerformanceChannel("S", 1, bound=1.15)]
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(2, 0.5, dt=DT), lpv.ConstantScheduling())
    result = lpv.Synthesizer().solve(lpv.FourBlockProblem(staged([1]), param, channels))
    k = result.controller.frozen(1)
    assert result.certified
    assert result.gamma == pytest.approx(ct.norm(stage(1).lft(-k, nu=1, ny=1), 2), rel=0.005)
    assert 1.1 < lpv.verify(stage(1)[2, 2], k, [1], channels[1:]).gamma <= 1.15 * 1.02


def test_tune_chooses_a_structure():
    result = lpv.tune(staged([1, 1.5, 2]), [ZW]).result
    assert result.certified
    assert lpv.verify(stage, result.controller, np.linspace(1, 2, 9), [ZW]).gamma <= 1.03 * result.gamma_between


@pytest.mark.parametrize("structure", [None, [1, 1]])
def test_elements(structure):
    channels = [lpv.PerformanceChannel("zw", 1, structure=structure)]
    param = lpv.LPVControllerParam.series([lpv.Gain(), lpv.Lead()], lpv.ConstantScheduling(), dt=DT)
    problem = lpv.FourBlockProblem(staged([1]), param, channels)
    free = lpv.LPVControllerParam(lpv.LaguerreBasis(1, 0.5, dt=DT), lpv.ConstantScheduling())
    result = lpv.Synthesizer().solve(problem)
    assert result.certified
    assert lpv.verify(stage, result.controller, [1], channels).gamma == pytest.approx(result.gamma, rel=0.02)
    assert (
        result.gamma <= 1.03 * lpv.Synthesizer().solve(lpv.FourBlockProblem(problem.plant, free, channels)).gamma
    )


def test_an_unstable_mode_that_only_a_disturbance_moves_has_no_design():
    g = ct.ss(np.diag([1, -2]), [[1, 0], [0, 1]], [[0, 1], [1, 1]], 0)
    frf = lpv.FrozenFRF.from_systems([g], [0], np.geomspace(0.01, 1000, 100))
    pair = lpv.CoprimeFactorPair.from_closed_loop(frf, np.array([[0, 4.0], [0, 0]]))
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(1, -1, dt=0), lpv.ConstantScheduling())
    problem = lpv.FourBlockProblem(lpv.GeneralizedPlant(pair, measurements=1, controls=1), param, [ZW])
    with pytest.raises(lpv.InfeasibleError, match="controls can move every unstable mode"):
        lpv.Synthesizer().solve(problem)
