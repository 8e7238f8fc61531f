import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.synthesis.design import Designer
from lpvctrl.synthesis.goal import Goal
from lpvctrl.synthesis.newton.coarse import coarse_grids

s = ct.tf("s")


def looked_at(models, points):
    frf = lpv.FrozenFRF.from_systems(models, points, np.geomspace(1e-2, 1e3, 60))
    param = lpv.LPVControllerParam(lpv.LaguerreBasis(1, -5, dt=0), lpv.ConstantScheduling())
    problem = lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, [lpv.PerformanceChannel("S", 1)])
    designer = Designer(problem, "clarabel", 1e-3, lambda progress: None)
    return coarse_grids(designer.certifier, designer.parametrisation, Goal(), 6)[0].points.tolist()


@pytest.mark.parametrize("odd", [1, 3, 8])
def test_a_plant_unlike_its_neighbours_is_looked_at(odd):
    models = [1 / (s + 1) / (0.2 * s + 1) ** int(p == odd) for p in range(12)]
    assert [odd] in looked_at(models, range(12))


def test_the_corners_of_a_grid_are_looked_at():
    points = [(a, b) for a in range(5) for b in range(5)]
    found = looked_at([(1 + a / 4) / (s + 1 + b / 4) for a, b in points], points)
    assert all([a, b] in found for a in (0, 4) for b in (0, 4))
