"""Two measured machines, from their data to a certified design and compiled C."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.export.test_c import build, run_c


def measured(folder):
    data = np.load(folder / "frf.npz")
    return lpv.FrozenFRF(
        data["omega"], data["response"], data["points"], dt=float(data["dt"]), std=data.get("std")
    )


def peak_of_s_on_the_lines(frf, controller):
    gains = [controller.frozen(p)(np.exp(1j * frf.omega * frf.dt)) for p in frf.points]
    return np.abs(1 / (1 + frf.response * gains)).max()


def assert_that_c_runs_it(result, p, folder):
    lpv.export_c(result.controller, folder, name="axis")
    e = np.random.default_rng(0).normal(size=200)
    expected = ct.forced_response(result.controller.frozen(p), U=e).outputs
    assert run_c(build(folder), "axis", e, np.full((200, 1), p)) == pytest.approx(expected, rel=1e-6, abs=1e-8)


@pytest.fixture(scope="module")
def feedaxis(shared_data):
    """The loop gain of a machine tool's speed loop, with a sharp mode under heavy scatter."""
    frf = measured(shared_data / "feedaxis")
    return frf, lpv.CoprimeFactorPair.from_closed_loop(frf, ct.tf(1, 1, frf.dt))


def test_the_feed_axis_is_stable_as_it_ran_and_not_where_its_lines_circle_minus_one(feedaxis):
    frf, plant = feedaxis
    as_it_ran = lpv.analyze(plant, ct.tf(1, 1, frf.dt))
    assert as_it_ran.stable.all()
    assert as_it_ran.margins.gain[0] < 3
    assert not lpv.analyze(plant, ct.tf(2.5, 1, frf.dt)).stable.any()


def test_the_feed_axis_gets_a_certified_design_and_c(feedaxis, tmp_path):
    frf, plant = feedaxis
    result = lpv.maximize_bandwidth(plant, peak=2, effort=4, max_order=2).result
    assert result.certified
    assert peak_of_s_on_the_lines(frf, result.controller) <= 2
    assert_that_c_runs_it(result, frf.points[0, 0], tmp_path)


def test_the_gear_motor_beats_its_owner_and_gets_c(shared_data, tmp_path):
    frf = measured(shared_data / "gearmotor")
    plant = lpv.CoprimeFactorPair.from_stable(frf)
    result = lpv.maximize_bandwidth(plant, peak=1.8, effort=lambda p: 0.22 * p, max_order=3).result
    assert result.certified
    assert peak_of_s_on_the_lines(frf, result.controller) <= 1.8
    for p, lines in zip(frf.points, frf.response, strict=True):
        loop = lines * result.controller.frozen(p)(np.exp(1j * frf.omega * frf.dt))
        assert np.all(np.abs(1 + loop) >= 48 / frf.omega)
    assert_that_c_runs_it(result, frf.points[1, 0], tmp_path)
