"""What must not change the answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpvctrl as lpv
from tests import cases


@pytest.fixture(scope="module")
def reference():
    return cases.solved(cases.lag_case()).gamma


@settings(max_examples=8)
@given(st.floats(-9, 9), st.sampled_from([1, -1]), st.floats(-8, 8), st.floats(-1e3, 1e3))
def test_units_of_gain_and_points(reference, gain, sign, scale, offset):
    points = 10**scale * (offset + np.array([0, 0.5, 1]))
    case = cases.lag_case(channels=cases.lag_channels(10**gain), gain=sign * 10**gain, points=points)
    assert cases.solved(case).gamma == pytest.approx(reference, rel=3e-3)


@pytest.mark.parametrize("scales", [[-1] * 9, [1, -1, -1, 1, 1, -1, 1, -1, 1], np.geomspace(1e-6, 1e6, 9)])
def test_sign_and_size_of_each_points_factors(scales):
    disk = lpv.examples.disk_problem()
    plant = lpv.CoprimeFactorPair(
        *(
            lpv.FrozenFRF(f.omega, f.response * np.array(scales)[:, None], f.points, dt=f.dt)
            for f in (disk.plant.numerator, disk.plant.denominator)
        )
    )
    result = lpv.Synthesizer().solve(lpv.FourBlockProblem(plant, disk.param, disk.channels))
    assert result.gamma == pytest.approx(1.143, rel=2e-3)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_gamma_scales_with_the_weights(reference, factor):
    weight = factor * (cases.s / 2 + 3) / (cases.s + 0.003)
    channels = [lpv.PerformanceChannel("S", weight), lpv.PerformanceChannel("KS", 0.1 * factor)]
    assert cases.solved(cases.lag_case(channels=channels)).gamma == pytest.approx(factor * reference, rel=3e-3)


def test_unsorted_lists_and_shuffled_points(reference):
    problem = cases.lag_case().problem
    frf, order = problem.plant.numerator, np.random.default_rng(0).permutation(150)
    mixed = lpv.FrozenFRF(
        frf.omega[order].tolist(), frf.response[[1, 2, 0]][:, order].tolist(), [0.5, 1, 0], dt=0.02
    )
    problem = lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(mixed), problem.param, problem.channels)
    assert lpv.Synthesizer().solve(problem).gamma == pytest.approx(reference, rel=3e-3)


@pytest.mark.parametrize("dt", [0.02, 0])
def test_a_line_at_zero_with_an_integrating_weight(dt):
    omega = np.append(0, np.geomspace(0.01, np.pi / dt if dt else 1e4, 150))
    channels = [lpv.PerformanceChannel("S", (cases.s / 2 + 3) / cases.s), lpv.PerformanceChannel("KS", 0.1)]
    with_zero, without = (
        cases.solved(cases.lag_case(channels=channels, omega=w, dt=dt)) for w in (omega, omega[1:])
    )
    assert with_zero.gamma == pytest.approx(without.gamma, rel=5e-3)


def test_solving_twice_gives_the_same_controller():
    problem = cases.lag_case().problem
    first, second = (lpv.Synthesizer().solve(problem).controller for _ in range(2))
    assert first.w == pytest.approx(second.w, rel=1e-9) and first.v == pytest.approx(second.v, rel=1e-9)
