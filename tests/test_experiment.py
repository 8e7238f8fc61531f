"""From noisy closed-loop records of the unstable disk to a controller that holds on the true model."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests import oracles
from tests.data.test_closed_loop import DT, PID, experiment


@pytest.mark.parametrize(("injection", "refine"), [("input", False), ("reference", True)])
def test_records_to_controller(injection, refine):
    model, disk = lpv.examples.disk_model().discretize(DT), lpv.examples.disk_problem()
    points, signal = np.linspace(0, 1, 3), lpv.multisine(2048, dt=DT, periods=6)
    u, y = zip(
        *(experiment(ct.tf(model(p)), PID, signal, injection, 0.005, seed) for seed, p in enumerate(points)),
        strict=True,
    )
    plant = lpv.CoprimeFactorPair.from_time_data([signal] * 3, u, y, points, dt=DT, period=2048)
    problem = lpv.FourBlockProblem(plant, disk.param, disk.channels)
    result = lpv.Synthesizer(refine=refine).solve(problem)
    assert all(oracles.is_stable(model(p), result.controller.frozen(p)) for p in np.linspace(0, 1, 17))
    true = oracles.peaks_on_models(problem, [model(p) for p in points], result.controller).max()
    assert result.certified and true == pytest.approx(result.gamma, rel=0.1) and true <= 1.01 * result.gamma_bound
