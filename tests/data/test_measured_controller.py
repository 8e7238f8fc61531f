"""A controller given as a FrozenFRF keeps its operating points, its time base and its std."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv

OMEGA = np.geomspace(0.01, 100, 120)
LAG = ct.tf(1, [1, 3, 3, 1])  # under a gain k its loop is stable below k = 8


def gains(values, points, **options):
    return lpv.FrozenFRF(OMEGA, np.outer(values, np.ones(len(OMEGA))), points, **{"dt": 0} | options)


def plant(values, points):
    return lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([g * LAG for g in values], points, OMEGA))


def test_each_response_acts_at_its_own_operating_point():
    pair = plant([1, 10], [0, 1])
    assert lpv.analyze(pair, gains([4, 0.4], [1, 0])).verdicts == ("stable", "unstable")
    assert lpv.analyze(pair, gains([0.4, 100, 4], [1, 2, 0])).verdicts == ("stable", "stable")


def test_one_response_serves_all_points_and_repeated_points_pair_in_order():
    assert lpv.analyze(plant([1, 10], [0, 1]), gains([4], [7])).verdicts == ("stable", "unstable")
    assert lpv.analyze(plant([1, 1], [0, 0]), gains([20, 4], [0, 0])).verdicts == ("unstable", "stable")


@pytest.mark.parametrize("points", [[0, 2], [1, 1], [[0, 0], [1, 0]]])
def test_responses_at_other_points_are_refused(points):
    pair, controller = plant([1, 10], [0, 1]), gains([4, 0.4], points)
    with pytest.raises(lpv.DataError, match="one response at each"):
        lpv.analyze(pair, controller)
    with pytest.raises(lpv.DataError, match="one response at each"):
        lpv.CoprimeFactorPair.from_closed_loop(pair.numerator, controller)


def test_a_continuous_response_is_not_taken_for_a_sampled_controller():
    with pytest.raises(lpv.DataError, match="sample times differ"):
        lpv.analyze(plant([1], [0]).discretize(0.01), gains([4], [0]))


@pytest.mark.parametrize(("std", "verdict"), [(0.001, "stable"), (2.0, "undecided")])
def test_the_stated_std_of_the_response_counts(std, verdict):
    lead = lpv.FrozenFRF.from_systems(ct.tf([7, 700], [1, 100.1]), [0], OMEGA)
    lead = lpv.FrozenFRF(OMEGA, lead.response * (50 / (1j * OMEGA + 50)), [0], dt=0, std=std)
    assert lpv.analyze(plant([1], [0]), lead).verdicts == (verdict,)
