"""The steps of the descent."""

import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.synthesis.newton.norm import Expansion, Norm


@pytest.mark.parametrize("seed", range(5))
def test_pull_is_the_change_of_the_gradient_when_the_terms_shift(seed):
    rng = np.random.default_rng(seed)
    power = 20
    slopes = rng.normal(size=(7, 3))
    logs = 0.05 * rng.normal(size=7)
    shifts = 1e-7 * rng.normal(size=7)

    def norm(logs):
        shares = np.exp(power * logs)
        log = np.log(shares.sum()) / power
        return Norm(log, np.exp(logs.max()), np.arange(7), shares / shares.sum(), power, np.exp(logs), [7], [])

    def gradient(logs):
        """That of exp(3·log norm), where each log t is linear in θ."""
        return 3 * np.exp(3 * norm(logs).log) * norm(logs).weights @ slopes

    here = norm(logs)
    size = np.exp(3 * here.log)
    weights = here.weights
    part = Expansion(here, np.eye(3), here.terms, weights, slopes, power * weights, np.eye(3), 3 * size, 9 * size)
    change = 0.1 * rng.normal(size=3)
    pull = part.pull(change, norm(logs + slopes @ change + shifts))
    assert pull == pytest.approx(gradient(logs + shifts) - gradient(logs), rel=1e-3, abs=1e-11)


def test_a_matrix_controller_reaches_the_end_of_a_curved_valley():
    """Straight steps stop at 1.004 and 1.068. Commit f394392, with another search, found 0.963 and 1.046."""
    dt = lpv.examples.GANTRY_DT
    frf = lpv.FrozenFRF.from_systems(lpv.examples.gantry_model(), [-1, 0, 1], np.geomspace(1, np.pi / dt, 200))
    plant = lpv.CoprimeFactorPair.from_stable(frf)
    basis = lpv.LaguerreBasis(2, np.exp(-300 * dt), dt=dt)
    param = lpv.LPVControllerParam(basis, lpv.ConstantScheduling(), integrators=1, shape=(2, 2))

    def gamma(bandwidth):
        tracking = lpv.PerformanceChannel("S", lpv.WeightingFilter.sensitivity(bandwidth, 2))
        problem = lpv.FourBlockProblem(plant, param, [tracking, lpv.PerformanceChannel("KS", 1 / 30)])
        return lpv.Synthesizer(refine=True).solve(problem).gamma

    assert gamma(85) + gamma(100) < 1.015 * (0.963 + 1.046)
