"""Newton's gradients and Hessians, against finite differences."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.analysis.measures import structured
from lpvctrl.synthesis.design import Designer
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.coarse import coarse_grids, sites_of
from lpvctrl.synthesis.newton.descent import Descent

s = ct.tf("s")
LAG = 1 / (s + 1)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(
    ("shape", "channel"),
    [
        ((1, 1), lpv.PerformanceChannel("KS", 2)),
        ((1, 1), lpv.PerformanceChannel(["S", "SG"], [1, 2], target=[0.3, None])),
        ((2, 3), lpv.PerformanceChannel(["S", "KS"], [LAG, 2])),
        ((2, 3), lpv.PerformanceChannel("SG", 2)),
        ((3, 2), lpv.PerformanceChannel("S_in", 2, input_weight=lpv.WeightingFilter.diagonal([1, 3]))),
        ((2, 2), lpv.PerformanceChannel("T", 2, target=LAG)),
        ((2, 2), lpv.PerformanceChannel(["S", "T_in"], [LAG, LAG], norm=2)),
        ((2, 3), lpv.PerformanceChannel([["S_in", "KS"], ["SG", "T"]], [LAG, 2], input_weight=[3, LAG])),
        ((2, 2), lpv.PerformanceChannel([["T_in", "KS"], ["SG", "S"]], [5, LAG], structure=[1, 1, 2])),
        ((2, 3), lpv.PerformanceChannel([["T_in", "KS"]], [5], structure=[(1, 2), (2, 3)])),
        ((3, 3), lpv.PerformanceChannel("zw", LAG)),
        ((3, 3), lpv.PerformanceChannel("zw", LAG, structure=[1, 1])),
    ],
)
def test_derivatives(shape, channel, robust, monkeypatch):
    monkeypatch.setattr(structured, "_FOR_VALUES", 1e-14)  # The scales of μ must follow even these tiny steps.
    rng, omega = np.random.default_rng(0), np.geomspace(0.01, 100, 30)
    response = rng.normal(size=(1, *shape, 1)) / (1j * omega + rng.uniform(0.5, 2, (1, *shape, 1)))
    frf = lpv.FrozenFRF(omega, response, [0], dt=0, std=0.05 * robust * np.abs(response))
    plant = lpv.CoprimeFactorPair.from_stable(frf)
    if channel.names == ("zw",):
        plant, shape = lpv.GeneralizedPlant(plant, measurements=1, controls=1), (1, 1)
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(1, -1, dt=0), lpv.ConstantScheduling(), shape=shape[::-1])
    designer = Designer(lpv.FourBlockProblem(plant, param, [channel]), "", 0, id)
    form = designer.parametrisation
    sites = sites_of(designer.certifier, form, coarse_grids(designer.certifier, form, Goal(robust=robust), 1))
    newton = Descent(sites, foresight=0.0, sample=10**18, negligible=0.0)
    theta = 0.05 * rng.normal(size=form.size)
    theta[form.unknowns.split], directions, h = 1, rng.normal(size=(len(theta), 2)), 1e-5 * np.eye(2)

    def cost(step):
        return newton.at(theta + directions @ step, 12).cost

    gradient, hessian = newton.derivatives(newton.at(theta, 12), directions)
    assert np.abs(gradient - [(cost(a) - cost(-a)) / 2e-5 for a in h]).max() < 1e-4 * np.abs(gradient).max()
    if not robust:  # the curvature of the disks' part is left out
        bends = [[(cost(a + b) - cost(a - b) - cost(b - a) + cost(-a - b)) / 4e-10 for a in h] for b in h]
        assert np.abs(hessian - bends).max() < 1e-3 * np.abs(hessian).max()
