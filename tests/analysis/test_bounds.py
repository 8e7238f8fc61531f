"""The worst case within the disks, against plants on their rims."""

import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.analysis.bounds import worst_case
from lpvctrl.analysis.closed import Closed
from lpvctrl.analysis.envelope.samples import Samples


def bound(name, plant, radius, gain):
    """That of a block under the controller `gain`, with one site for each column of the factors in `plant`."""
    count = plant.shape[1]
    zero = np.zeros((1, 2, 1, count))
    centre = plant[None, :, None] + 0j
    omega = np.arange(1.0, count + 1)
    samples = Samples(omega, np.zeros((1, 1)), np.ones(count, bool), centre, radius[None, :, None], zero, zero)
    controller = np.array([gain, 1]).reshape(2, 1, 1, 1) + np.zeros(count, complex)
    return worst_case(samples, lpv.PerformanceChannel(name, 1)).ratio(Closed(centre, controller))[0]


def test_a_large_disk_that_changes_factors_keeps_its_worst_plant():
    # L = −2 may shrink to −1.4, where |T| is 3.5.
    assert bound("T", np.array([[-2.0], [1]]), np.array([[0.6], [0]]), 1.0) == pytest.approx(3.5)


@pytest.mark.parametrize("name", ["S", "T", "KS", "SG"])
def test_no_plant_in_the_disks_exceeds_the_bound(name):
    rng = np.random.default_rng(0)
    plant = rng.normal(size=(2, 200)) + 1j * rng.normal(size=(2, 200))
    radius = np.abs(plant) * rng.uniform(0, 0.6, plant.shape) * (rng.random(plant.shape) < 0.7)
    rim = np.exp(2j * np.pi * np.arange(40) / 40)
    n = plant[0] + radius[0] * rim[:, None, None]
    d = plant[1] + radius[1] * rim[:, None]
    top = {"S": d, "T": 2 * n, "KS": 2 * d, "SG": n}[name]
    worst = np.abs(top / (2 * n + d)).max(axis=(0, 1))
    found = bound(name, plant, radius, 2.0)
    assert np.isfinite(found).mean() > 0.7
    assert np.all(found >= worst * (1 - 1e-9))
