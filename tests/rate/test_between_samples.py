"""Nothing between the samples may slip into a proof."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.rate.check import objections
from lpvctrl.rate.loop import MovingLoop
from lpvctrl.rate.lyapunov import Lyapunov, moves, polynomials
from lpvctrl.rate.mesh import Mesh
from tests.rate import loops
from tests.rate.loops import oscillator

SPOT = 0.31234


def mesh(model, k=1, samples=9):
    loop = MovingLoop(model, None, np.tile([-1.0, 1.0], (k, 1)), np.ones(k))
    return Mesh(loop, samples, loop.breaks(np.zeros((0, k))))


@pytest.mark.parametrize(
    "dip",
    [lambda x: 1 / (1 + (x / 2e-5) ** 2), lambda x: np.exp(-((x / 3e-4) ** 2)), lambda x: 0 < x < 2e-3],
    ids=["peak", "bell", "window"],
)
def test_a_narrow_loss_of_damping_is_found(dip):
    found = lpv.verify_rate(oscillator(lambda p: 1, lambda p: 0.2 - 0.3 * dip(p - SPOT)), None, (-1, 1))
    assert found.proven == found.unstable == 0 and found.witness(0) == pytest.approx(SPOT, abs=2e-3)


def test_a_ripple_in_step_with_the_samples_is_found():
    model = oscillator(lambda p: 1, lambda p: 0.2 - 0.3 * np.sin(64 * np.pi * p))
    with pytest.warns(lpv.LPVWarning, match="too abruptly"):
        assert not lpv.verify_rate(model, None, (-1, 1), samples=129).frozen_stable


def test_a_feature_without_a_trace_is_found_where_it_is_named():
    model = oscillator(lambda p: 1, lambda p: -0.1 if abs(p - SPOT) < 1e-7 else 0.2)
    assert not lpv.verify_rate(model, None, (-1, 1), samples=9, points=[SPOT]).frozen_stable


def test_the_knots_of_a_controller_are_sampled():
    table = lpv.PiecewiseLinearScheduling([-1, SPOT - 1e-6, SPOT, SPOT + 1e-6, 1])
    controller = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=0.1), table).controller(
        [[0], [0], [-5], [0], [0]], np.eye(5, 1)
    )
    assert not lpv.verify_rate(ct.ss(-1, 1, 1, 0), controller, (-1, 1), samples=9).frozen_stable


def test_a_jump_that_pumps_at_any_speed_is_never_proven():
    # Each crossing to and fro can triple the energy, however small the swing.
    model = oscillator(lambda p: 1 + 2 * (p > SPOT))
    found = lpv.verify_rate(model, None, (-1, 1), samples=33, budget=1e-3)
    assert found.frozen_stable and found.proven == 0 and "no rate is proven" in repr(found)
    assert loops.diverges(found.witness.simulate())


def test_a_mild_jump_and_a_kink_are_proven():
    model = oscillator(lambda p: 1 + 0.1 * (p > SPOT) + abs(p + 0.4321))
    found = lpv.verify_rate(model, None, (-1, 1), samples=33, budget=1e-3)
    assert 0.1 < found.proven < found.unstable and loops.lyapunov_holds(model, None, found, 200)


def test_the_check_sees_a_failure_that_no_regular_sample_shows():
    # Stable near every multiple of 0.25, but not within 0.03 of 0.1.
    sampled = mesh(lpv.LPVPlant(lambda p: ct.ss(0.03**2 - (p - 0.1) ** 2, 1, 1, 0)))
    assert sampled.generators.max() < 0
    doubts = objections(Lyapunov(sampled, 0, np.ones((1, 1, 1))), 1.0)
    assert sampled.places[doubts[0], 0] == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize("k", [1, 2])
def test_the_moves_enclose_every_step(k):
    sampled, random = mesh(lpv.LPVPlant(lambda p: ct.ss(0.5, 1, 1, 0, 0.1)), k), np.random.default_rng(k)
    for rate in (1e-3, 3.0, 20.0):
        here = random.uniform(-1, 1, (200, k))
        there = np.clip(here + rate * 0.1 * random.uniform(-1, 1, here.shape), -1, 1)
        change = (polynomials(there, 4) - polynomials(here, 4)) / 0.1
        weights = random.normal(size=change.shape[1])
        assert np.all(change @ weights <= (moves(sampled, here, 4, rate) @ weights).max(axis=1) + 1e-9)
