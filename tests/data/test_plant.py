"""LPVPlant wraps a function of the operating point."""

import control as ct
import numpy as np
import pytest

from lpvctrl import DataError, LPVPlant


def test_the_function_receives_a_float_or_an_array():
    seen = []
    plant = LPVPlant(lambda p: seen.append(p) or ct.tf([1], [1, 1]))
    plant([2])
    plant((2, 3))
    assert type(seen[0]) is float and seen[1].tolist() == [2, 3]


def test_discretize_holds_the_input():
    sampled = LPVPlant(lambda p: ct.tf([p], [1, p])).discretize(0.1)(3)
    pole = np.exp(-0.3)
    assert sampled.dt == 0.1 and sampled(1j) == pytest.approx((1 - pole) / (1j - pole))


def test_bad_use():
    plant = LPVPlant(lambda p: ct.tf([1], [1, 1]))
    for call, message in (
        (lambda: LPVPlant(ct.tf([1], [1, 1])), "lambda p"),
        (lambda: LPVPlant(lambda p: p)(1), "returned float at p = 1"),
        (lambda: plant(np.nan), "NaN"),
        (lambda: plant(np.eye(2)), "one operating point"),
        (lambda: plant.discretize(0), "above 0"),
        (lambda: plant.discretize(1).discretize(1)(0), "already discrete"),
    ):
        with pytest.raises(DataError, match=message):
            call()
