"""The anti-windup never leaves a loop worse at rest than none would."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller import matrix_zoo
from tests.controller.zoo import DT, bases, fill, fixed_parts, run, zoo

AFFINE = lpv.AffineScheduling()


def swing_and_end(controller, e, p, limits, anti_windup):
    """How far u still moves long after the error has stopped, and where it ends."""
    runtime = controller.runtime(limits=limits, anti_windup=anti_windup)
    run(runtime, e, [p] * len(e))
    u = run(runtime, [0 * e[0]] * 1200, [p] * 1200)[-100:]
    return np.ptp(u, axis=0).max(), u[-1]


def random_free_form(rng):
    basis = list(bases(DT).values())[rng.integers(5)]
    options = [{}, {"integrators": 1}, fixed_parts(DT)][rng.integers(3)]
    if rng.random() < 0.3:
        return matrix_zoo.fill(
            lpv.LPVControllerParam(basis, AFFINE, shape=(2, 2), **options), seed=rng.integers(999)
        )
    return fill(lpv.LPVControllerParam(basis, AFFINE, **options), seed=rng.integers(999))


@pytest.mark.parametrize("seed", range(16))
def test_without_error_u_comes_to_rest(seed):
    rng = np.random.default_rng(seed)
    controller = zoo()["laguerre-fixed"] if seed == 0 else random_free_form(rng)
    e, p = 10 * rng.normal(size=(100, controller.param.shape[1])), 0.5 if seed == 0 else rng.random()
    (swing, end), (bare_swing, bare_end) = (
        swing_and_end(controller, e, p, (-2, 3), flag) for flag in (True, False)
    )
    assert bare_swing < 1e-9 and swing < 1e-3
    if not controller.param.integrators:
        assert end == pytest.approx(bare_end, abs=1e-6)


def fading_integral(kind):
    """A controller whose integral gain is p, in its first entry."""
    if kind == "free form":
        return lpv.LPVControllerParam.pi(AFFINE, dt=DT).controller([[2, -2], [DT, 0]], [[1], [0]], p_range=(0, 1))
    entries = {(0, 0): [lpv.PID(2, None, 0.05, 0.02), lpv.Notch(90, 0.1, 0.5)]}
    if kind == "matrix":
        entries[1, 1] = [lpv.PI(1, 3)]
    param = lpv.LPVControllerParam.series(entries, AFFINE, dt=DT)
    return param.controller({param.network.names[1]: [0, 1]}, p_range=(0, 1))


@pytest.mark.parametrize("tracking_time", [None, 0.1])
@pytest.mark.parametrize("kind", ["free form", "elements", "matrix"])
def test_an_integrator_without_gain_is_not_charged(kind, tracking_time):
    controller = fading_integral(kind)
    runtime, e = (
        controller.runtime(limits=(-1, 1), tracking_time=tracking_time),
        np.ones(controller.param.shape[1]),
    )
    u = run(runtime, [5 * e] * 300 + [0 * e] * 300, [0] * 600).reshape(600, -1)
    assert u[299, 0] == 1 and abs(u[-1, 0]) < 1e-9


def test_the_tracking_time_follows_the_integral_time():
    for p in (0.01, 0.3, 1):
        runtime = fading_integral("free form").runtime(limits=(-1, 1))
        run(runtime, [5] * 200, [p] * 200)
        # With the tracking time T_i the integral part goes to the limit as a lag of that time would.
        assert runtime.step(0, p) == pytest.approx(1 - np.exp(-2 * p / 2), rel=0.05)


def random_loop(rng):
    """A stable plant, and a controller of random elements with which its loop is robust."""
    s = ct.tf("s")
    while True:
        crossover = rng.uniform(4, 12)
        plant = ct.c2d(ct.ss(1 / (s * rng.uniform(0.2, 1) + 1) / (s * rng.uniform(0.01, 0.3) + 1)), DT)
        zero = crossover / rng.uniform(1.5, 4)
        choices = [
            lpv.PI(1, zero),
            lpv.PID(1, zero / 2, rng.uniform(0, 0.1), 0.02),
            lpv.Lead(zero, zero / rng.uniform(1, 30)),
            lpv.Lead(crossover / 2, crossover * 3),
            lpv.Notch(crossover * rng.uniform(3, 10), 10 ** rng.uniform(-2, 0.3), rng.uniform(0.05, 1)),
            lpv.LowPass(crossover * rng.uniform(4, 20), 0.7),
        ]
        elements = [lpv.Gain(1), *(choices[i] for i in rng.permutation(6)[: rng.integers(1, 5)])]
        controller = lpv.LPVControllerParam.series(elements, lpv.ConstantScheduling(), dt=DT).controller()
        gain = abs((plant * controller.frozen(0))(np.exp(1j * crossover * DT)))
        controller = controller.with_parameters({"gain.k": 1 / gain})
        loop = plant * controller.frozen(0)
        margin = np.abs(1 + loop(np.exp(1j * np.geomspace(0.1, 300, 100) * DT))).min()
        if np.abs(ct.feedback(loop).poles()).max() < np.exp(-0.8 * DT) and margin > 0.4:
            return plant, controller


@pytest.mark.parametrize("seed", range(16))
def test_a_closed_loop_ends_where_it_would_have_without_limits(seed):
    rng = np.random.default_rng(seed)
    plant, controller = random_loop(rng)
    last = rng.uniform(-0.8, 0.8)
    r = np.repeat([rng.uniform(2, 5), -rng.uniform(0, 5), last], [150, 50, 1200])
    found = lpv.simulate(plant, controller, np.arange(len(r)) * DT, reference=r, limits=(-1, 1))
    assert found.saturated.any()
    assert found.y[-200:] == pytest.approx(last * ct.feedback(plant * controller.frozen(0)).dcgain(), abs=2e-3)


@pytest.mark.parametrize("keep_direction", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_coupled_loop_ends_where_it_would_have_without_limits(seed, keep_direction):
    rng = np.random.default_rng(seed)
    inputs = 2 + seed % 2
    coupling = np.eye(2, inputs) + rng.uniform(-0.7, 0.7, (2, inputs))
    plant = ct.ss(-3 * np.eye(2), 3 * coupling, np.eye(2), 0)
    kp, notch = rng.uniform(1, 4), lpv.Notch(rng.uniform(50, 150), 0.1, 0.5)
    entries = {entry: [lpv.PI(kp * k, 8 * k), notch] for entry, k in np.ndenumerate(np.linalg.pinv(coupling))}
    controller = lpv.LPVControllerParam.series(entries, lpv.ConstantScheduling(), dt=DT).controller()
    last = coupling @ rng.uniform(-0.7, 0.7, inputs)
    r = np.repeat([rng.uniform(-9, 9, 2), last], [200, 1500], axis=0).T
    t = np.arange(r.shape[1]) * DT
    found = lpv.simulate(plant, controller, t, reference=r, limits=(-1, 1), keep_direction=keep_direction)
    assert found.saturated.any() and np.abs(found.e[:, -100:]).max() < 2e-3


def test_many_unstable_poles_are_held_too():
    param = lpv.LPVControllerParam(lpv.PulseBasis(30, dt=DT), lpv.ConstantScheduling(), integrators=1)
    w, v = np.random.default_rng(0).normal(size=(2, 31))
    runtime = param.controller([w], [[1, *3 * v[1:]]]).runtime(limits=(-1, 1))
    run(runtime, [5] * 2000, [0] * 2000)
    assert runtime.faults == 0 and np.abs(runtime.state).max() < 1e6
