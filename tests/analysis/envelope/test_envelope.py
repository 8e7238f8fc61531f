"""The plant between its operating points."""

import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks.laboratory import POINTS, make_experiment
from lpvctrl.analysis.envelope.between import Blend
from lpvctrl.analysis.envelope.plant import Envelope

OMEGA = np.geomspace(0.1, 1e3, 2000)


def midway(frequency, points, p):
    """The gains of the blends at `p`, for a mode with 2 % damping at this `frequency` of p."""
    x = 1j * OMEGA
    response = [frequency(q) ** 2 / (x**2 + 0.04 * frequency(q) * x + frequency(q) ** 2) for q in points]
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF(OMEGA, response, points, dt=0))
    blend = Blend(Envelope(plant).at(OMEGA), 0)
    return np.abs(blend.at(OMEGA).centre[0, 0, np.isclose(blend.points[:, 0], p)])


def test_a_blend_moves_a_resonance_instead_of_splitting_it():
    middle, *_ = midway(lambda p: 10 + 10 * p, [0, 1], 0.5)
    assert middle.max() == pytest.approx(25, rel=0.03) and 14 < OMEGA[middle.argmax()] < 15.1


def test_a_resonance_on_a_curved_path_is_bracketed():
    def arch(p):
        return 10 + 3 * np.sin(np.pi * p)

    peaks = OMEGA[midway(arch, [0, 0.3, 0.7, 1], 0.5).argmax(axis=1)]
    assert peaks[0] < 0.97 * arch(0.5) and arch(0.5) <= peaks.max() < 1.1 * arch(0.5)


@pytest.mark.parametrize("seed", [500, 503])
def test_a_weak_coupling_does_not_leave_the_height_of_a_mode_open(seed):
    experiment = make_experiment(seed, "piezo", form="coupled")
    lines = experiment.frf.omega[:400]
    between = (lines[:-1] + lines[1:]) / 2
    disks = Envelope(experiment.measured.plant).at(between)
    truth = np.moveaxis(lpv.FrozenFRF.from_systems(experiment.machine.model, POINTS, between).response, 0, 2)
    radius = disks.stability_radius()[:, :2]
    assert np.all(radius < 0.5 * np.abs(truth).max(axis=(0, 1)))
    assert np.mean(np.abs(disks.centre[:, :2] - truth) > radius) < 0.01
