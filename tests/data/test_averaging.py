"""The mean of runs and of repeated lines, against the scatter of simulated ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lpvctrl import DataError, FrozenFRF

OMEGA = np.geomspace(0.1, 100, 400)
TRUTH = 1 / (1 + 1j * OMEGA) ** 2


def runs(*shape):
    """Responses that are 10 % off."""
    return TRUTH * (1 + 0.1 * np.random.default_rng(0).normal(size=(*shape, 400, 2)) @ [1, 1j] / np.sqrt(2))


@pytest.mark.parametrize("stated", [None, 0.1, 0.01], ids=["no std", "true std", "std too small"])
@pytest.mark.parametrize("size", [(), (2, 3)], ids=["single loop", "matrix"])
def test_runs_give_their_mean_and_its_std(stated, size):
    values = runs(6, *size)
    std = stated and stated * abs(TRUTH)
    mean = FrozenFRF(OMEGA, values, [5, 1, 5, 5, 1, 5], dt=0, std=std).average()
    assert mean.points.tolist() == [[5], [1]]
    assert_allclose(mean.response, [values[[0, 2, 3, 5]].mean(axis=0), values[[1, 4]].mean(axis=0)])
    for std, count in zip(mean.std, (4, 2), strict=True):
        ratio = std / (0.1 * abs(TRUTH) / np.sqrt(count))
        assert np.median(ratio) == pytest.approx(1, abs=0.06) and np.percentile(ratio, 5) > 0.75


def test_a_sweep_up_and_down_is_averaged_on_request():
    up, down = runs(2)
    omega, response = np.r_[OMEGA, OMEGA[::-1]], [np.r_[up, down[::-1]]]
    with pytest.raises(DataError, match="average=True"):
        FrozenFRF(omega, response, [0], dt=0)
    mean = FrozenFRF(omega, response, [0], dt=0, average=True)
    assert_allclose(mean.omega, OMEGA)
    assert_allclose(mean.response[0], (up + down) / 2)
    assert np.mean(abs(mean.response - TRUTH) ** 2 / mean.std**2) == pytest.approx(1, abs=0.2)


def test_lines_that_were_measured_once_keep_what_they_had():
    omega, response = [0, 2, 2, 3], [[1, 2, 2.2, 3]]
    assert FrozenFRF(omega, response, [0], dt=0, average=True).std is None
    mean = FrozenFRF(omega, response, [0], dt=0, std=0.5, average=True)
    assert_allclose(mean.response, [[1, 2.1, 3]])
    assert_allclose(mean.std, [[0.5, 0.5 / np.sqrt(2), 0.5]])


def test_equal_runs_have_no_scatter():
    mean = FrozenFRF([0, 1, 2], [[1, 0, 2]] * 2, [0, 0], dt=0).average()
    assert_allclose(mean.std, 0, atol=1e-100)
