import pickle

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl import WeightingFilter as Weight


@pytest.mark.parametrize("order", [1, 2, 3])
def test_named_weights_have_their_stated_limits(order):
    ends = [1e-9, 1e12]
    assert 1 / Weight.sensitivity(10, 2, floor=1e-3, order=order).magnitude(ends)[0] == pytest.approx([1e-3, 2])
    assert 1 / Weight.complementary(10, 1.5, floor=0.02, order=order).magnitude(ends)[0] == pytest.approx(
        [1.5, 0.02]
    )
    assert 1 / Weight.rolloff(10, 40, floor=0.1, order=order).magnitude(ends)[0] == pytest.approx([40, 4])
    assert Weight.sensitivity(10, floor=0, order=order).magnitude([1e-2]).item() == pytest.approx(
        1e3**order, rel=1e-3
    )


@pytest.mark.parametrize(
    "system", [ct.tf([1, 2], [1, 3]), ct.ss(ct.tf([1, 2], [1, 3])), ct.tf([1, 2], [1, 0.3], 0.1)]
)
def test_a_system_is_evaluated_in_its_own_time_base_and_pickles(system):
    omega = np.array([0.5, 7.0])
    weight = pickle.loads(pickle.dumps(Weight(system)))
    assert weight.magnitude(omega)[0] == pytest.approx(
        np.abs(system(np.exp(0.1j * omega) if system.dt else 1j * omega))
    )


def test_points_bands_and_tables():
    weight = Weight(lambda p: 1 + p, band=(1, np.inf))
    assert weight.magnitude([0.5, 2], [0, 3]).tolist() == [[0, 1], [0, 4]]
    assert Weight(lambda p: p[0] * p[1]).magnitude([1], [[2, 3]]).item() == 6
    assert Weight.from_data([100, 1], [1, 100]).magnitude([0.1, 10, 1e3])[0] == pytest.approx([100, 10, 1])
    assert Weight(ct.frd([2j, 8], [1, 4])).magnitude([2]).item() == pytest.approx(4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Weight(np.nan), "NaN"),
        (lambda: Weight(-1), "negative"),
        (lambda: Weight([1, 2]), "from_data"),
        (lambda: Weight(ct.tf([np.inf], [1, 1])), "infinite"),
        (lambda: Weight(1, band=(5, 2)), "low < high"),
        (lambda: Weight.from_data([1, 2], [3, -20]), "decibels"),
        (lambda: Weight.from_data([1, 2], [3]), "shape"),
        (lambda: Weight.sensitivity(0), "above 0"),
        (lambda: lpv.PerformanceChannel("PS", 1), "Unknown channel 'PS'.*'SG'"),
        (lambda: lpv.PerformanceChannel([], []), "Unknown channel"),
        (lambda: lpv.PerformanceChannel(["S", "T"], 1), "1 weight.* 2 block"),
        (lambda: lpv.PerformanceChannel("S", 1, bound=0), "bound"),
        (lambda: lpv.PerformanceChannel("S", 1, combine="max"), "'stack' or 'sum'"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(lpv.DataError, match=message):
        build()
