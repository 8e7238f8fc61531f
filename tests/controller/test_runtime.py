import copy
import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpvctrl as lpv
from tests.controller.zoo import DT, assert_close, by_definition, fill, run, signals, zoo

ZOO = zoo()


@pytest.mark.parametrize("name", ZOO)
def test_runtime_and_nlsys_follow_the_definition_while_p_varies(name):
    controller = ZOO[name]
    e, p = signals(controller, 50)
    expected = by_definition(controller, e, p)
    assert_close(run(controller.runtime(), e, p), expected)
    assert_close(run(controller.runtime(limits=(-1e9, 1e9)), e, p), expected)
    found = ct.input_output_response(controller.to_nlsys(), np.arange(len(e)) * DT, np.vstack([e, p.T]))
    assert_close(np.ravel(found.outputs), expected)


@settings(max_examples=20)
@given(st.integers(0, 5), st.integers(0, 1000))
def test_a_pulse_basis_is_the_difference_equation(order, seed):
    controller = fill(lpv.LPVControllerParam(lpv.PulseBasis(order, dt=DT), lpv.AffineScheduling()), seed=seed)
    e, p = signals(controller, 30, seed)
    u = np.zeros(30)
    for k in range(30):
        w, v = (table[0] + p[k] * table[1] for table in (controller.w, controller.v))
        past = range(1, min(order, k) + 1)
        u[k] = w[0] * e[k] + sum(w[i] * e[k - i] - v[i] * u[k - i] for i in past)
    assert_close(run(controller.runtime(), e, p), u)


@pytest.mark.parametrize("fixed", [{"integrators": 1}, {"fixed_denominator": ct.tf([1, -1], [1, 0], DT)}])
def test_a_change_of_p_at_rest_does_not_bump_u(fixed):
    runtime = fill(lpv.LPVControllerParam(lpv.PulseBasis(3, dt=DT), lpv.AffineScheduling(), **fixed)).runtime()
    held = run(runtime, [1] * 10 + [0] * 100, [0] * 110)[-1]
    assert abs(held) > 1
    assert_close(run(runtime, [0] * 5, [1, 0, 0.5, 1, 0.2]), [held] * 5)


def test_p_is_clamped_unless_told_otherwise():
    controller = ZOO["on-affine2"]
    e, p = signals(controller, span=(-1, 2))
    runtime = controller.runtime()
    assert_close(run(runtime, e, p), by_definition(controller, e, p.clip(0, 1)))
    assert_close(run(controller.runtime(clamp=False), e, p), by_definition(controller, e, p))
    for point, clamped in (([0, 1], False), ([0, 1.1], True)):
        runtime.step(0, point)
        assert runtime.clamped is clamped


@pytest.mark.parametrize("bad", [(np.nan, 0.5), (-np.inf, 0.5), (1, np.nan), (1, np.inf), (np.ma.masked, 0.5)])
def test_a_bad_sample_is_skipped_and_counted(bad):
    controller = ZOO["kautz-fixed"]
    e, p = signals(controller, 20)
    expected, runtime = run(controller.runtime(limits=(-1, 1)), e, p), controller.runtime(limits=(-1, 1))
    before = run(runtime, e[:10], p[:10])
    assert runtime.step(*bad) == before[-1]
    assert runtime.faults == 1
    assert_close(run(runtime, e[10:], p[10:]), expected[10:])


def test_overflow_is_skipped_and_a_held_output_respects_the_limits():
    param = lpv.LPVControllerParam(lpv.PulseBasis(1, dt=DT), lpv.ConstantScheduling())
    runtime = param.controller([[10, 1]], [[1, 0]]).runtime(limits=(4, 20))
    assert (runtime.step(1e308), runtime.faults, runtime.step(1), runtime.saturated) == (4, 1, 10, False)
    assert (runtime.step(9), runtime.saturated) == (20, True)


def test_reset_copy_and_pickle():
    controller = ZOO["pid"]
    e, p = signals(controller, 20)
    runtime = controller.runtime(limits=(None, 1))
    first = run(runtime, e, p)
    twins = [copy.copy(runtime), pickle.loads(pickle.dumps(runtime))]
    following = run(runtime, e, p)
    for twin in twins:
        assert_close(run(twin, e, p), following)
    runtime.reset()
    assert not runtime.state.any()
    assert_close(run(runtime, e, p), first)


def test_the_nlsys_has_the_limits_and_connects_by_name():
    controller, plant = ZOO["pid"], ct.ss(0.9, 0.1, 1, 0, DT, inputs="u", outputs="y")
    parts = [controller.to_nlsys(limits=(-1, 1)), plant, ct.summing_junction(["r", "-y"], "e", dt=DT)]
    loop = ct.interconnect(parts, inputs=["r", "p"], outputs=["u", "e"])
    r, p = signals(controller, 30, span=(-1, 2))
    u, e = ct.input_output_response(loop, np.arange(30) * DT, np.vstack([r, p.T])).outputs
    assert np.abs(u).max() == pytest.approx(1)
    assert_close(u, run(controller.runtime(limits=(-1, 1)), e, p))


def test_a_continuous_nlsys_linearises_to_the_frozen_controller():
    controller = zoo(0)["kautz-fixed"]
    system, frozen = controller.to_nlsys(), controller.frozen(0.4)
    x = np.random.default_rng(0).normal(size=system.nstates)
    assert system.dt == 0
    assert_close(system.dynamics(0, x, [2, 0.4]), frozen.A @ x + 2 * frozen.B[:, 0])
    assert_close(system.output(0, x, [2, 0.4]), frozen.C @ x + 2 * frozen.D[:, 0])


def test_the_number_of_variables_without_a_range():
    basis = lpv.PulseBasis(1, dt=DT)
    quadratic = fill(lpv.LPVControllerParam(basis, lpv.PolynomialScheduling(2)), 3, p_range=False)
    product = fill(lpv.LPVControllerParam(basis, lpv.FunctionScheduling([np.prod])), 2, p_range=False)
    assert quadratic.to_nlsys().input_labels == ["e", "p[0]", "p[1]", "p[2]"]
    assert product.to_nlsys(n_p=2).ninputs == 3
    assert product.runtime().step(1, [2, 3]) == pytest.approx(product.frozen([2, 3]).D.item())


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda k: k.runtime(limits=(1, -1)), "lowest < highest"),
        (lambda k: k.runtime(limits=(0, np.nan)), "lowest < highest"),
        (lambda k: k.runtime(limits=5), "lowest, highest"),
        (lambda k: k.runtime(tracking_time=1), "no effect"),
        (lambda k: k.runtime(limits=(0, 1), tracking_time=-1), "above 0"),
        (lambda k: k.runtime(clamp="no"), "True or False"),
        (lambda k: k.runtime().step(1), "p must be"),
        (lambda k: k.runtime().step(1, [0, 1]), "1 scheduling variable"),
        (lambda k: k.runtime().step([1, 2], 0), "one number"),
        (lambda k: k.runtime().step("1", 0), "real number"),
        (lambda k: k.runtime().step(1j, 0), "real number"),
        (lambda k: k.to_nlsys(n_p=2), "1 scheduling variable"),
        (lambda k: zoo(0)["pi"].runtime(), "discretize"),
    ],
)
def test_bad_arguments(use, message):
    with pytest.raises(lpv.DataError, match=message):
        use(ZOO["pulse"])
