"""A controller that keeps other states than those of its structure."""

import json

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.tuning.pid.report import parameter_table
from tests.controller import element_zoo, matrix_zoo
from tests.controller.zoo import DT, assert_close, fill, twisted, zoo
from tests.export.test_c_running import session

PLAIN = {
    "pid": zoo()["pid"],
    "filters": fill(
        lpv.LPVControllerParam(lpv.LaguerreBasis(3, 0.8, dt=DT), lpv.AffineScheduling(), integrators=1)
    ),
    "elements": element_zoo.build("drive"),
    "matrix": matrix_zoo.zoo()["wide"],
}
each_kind = pytest.mark.parametrize("plain", PLAIN.values(), ids=PLAIN)


def integrator():
    """u = (1 + 2p) times the sum of e, with the gain before the sum."""
    param = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=DT), lpv.AffineScheduling(), integrators=1)
    return param.controller([[1], [2]], [[1], [0]], p_range=(0, 1))


def outputs(controller, e, p):
    runtime = controller.runtime()
    return np.array([runtime.step(error, point) for error, point in zip(e, p, strict=True)])


def test_the_gain_can_be_moved_behind_the_integrator():
    rng = np.random.default_rng(0)
    knots = np.linspace(0, 1, 5)
    e, p = rng.normal(size=50), rng.choice(knots, 50)
    moved = integrator().with_states(knots, 1 / (1 + 2 * knots[:, None, None]))
    assert_close(outputs(integrator(), e, p), np.cumsum((1 + 2 * p) * e))
    assert_close(outputs(moved, e, p), (1 + 2 * p) * np.cumsum(e))
    assert_close(outputs(moved.with_states(None), e, p), np.cumsum((1 + 2 * p) * e))


def test_a_high_degree_or_a_divisor_keeps_the_plain_sum_between_the_nodes_too():
    rng = np.random.default_rng(0)
    e, p = rng.normal(size=50), rng.random(50)
    nodes = (1 - np.cos(np.linspace(0, np.pi, 21))) / 2
    moved = integrator().with_states([0, 1], 1 / (1 + 2 * nodes[:, None, None]), degree=20)
    assert_close(outputs(moved, e, p), (1 + 2 * p) * np.cumsum(e))
    ratio = integrator().with_states([0, 1], [[[1]], [[1 / 3]]], divisors=[1, 3])
    assert_close(outputs(ratio, e, p), (1 + 2 * p) * np.cumsum(e))


@each_kind
def test_frozen_and_the_lfr_have_the_states_of_the_runtime(plain):
    controller = twisted(plain)
    runtime, lfr = controller.runtime(), controller.lfr()
    x = np.zeros(controller.param.order)
    for e, p in zip(*matrix_zoo.signals(controller, 12), strict=True):
        frozen, closed = controller.frozen(p), lfr.frozen(p)
        assert_close(np.ravel(runtime.step(e, p)), frozen.C @ x + frozen.D @ e)
        x = frozen.A @ x + frozen.B @ e
        assert_close(runtime.state, x)
        for name in "ABCD":
            assert_close(getattr(closed, name), getattr(frozen, name))


@each_kind
def test_nothing_changes_at_a_constant_p_even_at_the_limits(plain):
    class Held:
        def __init__(self, controller):
            runtime = controller.runtime(limits=(-0.8, 0.5))
            p = controller.p_range @ [0.7, 0.3]
            self.step = lambda e, _: runtime.step(e, p)
            self.track = lambda u, e, _: runtime.track(u, e, p)
            self.set_limits = runtime.set_limits

    assert_close(session(Held(twisted(plain)), plain), session(Held(plain), plain), 1e-4)


@each_kind
def test_the_file_holds_them(plain, tmp_path):
    controller = twisted(plain)
    controller.save(tmp_path / "k.json")
    e, p = matrix_zoo.signals(controller, 20)
    assert np.array_equal(outputs(lpv.LPVController.load(tmp_path / "k.json"), e, p), outputs(controller, e, p))
    assert np.abs(outputs(plain, e, p) - outputs(controller, e, p)).max() > 1e-4
    document = json.loads((tmp_path / "k.json").read_text())
    del document["checksum"], document["states"]["table"][0]
    (tmp_path / "k.json").write_text(json.dumps(document))
    with pytest.raises(lpv.DataError, match="one square matrix for each"):
        lpv.LPVController.load(tmp_path / "k.json")


@pytest.mark.parametrize("name", ["pid", "laguerre", "further", "matrix", "elements"])
def test_discretize_follows_the_continuous_controller_while_p_moves(name):
    basis, affine = lpv.LaguerreBasis(2, -5, dt=0), lpv.AffineScheduling()
    plain = {
        "pid": lambda: zoo(0)["pid"],
        "laguerre": lambda: fill(lpv.LPVControllerParam(basis, affine, integrators=1)),
        "further": lambda: matrix_zoo.fill(
            lpv.LPVControllerParam(basis, affine, shape=(1, 2), integrators=[1, 0])
        ),
        "matrix": lambda: matrix_zoo.fill(lpv.LPVControllerParam(basis, affine, integrators=2, shape=(2, 2))),
        "elements": lambda: element_zoo.build("PI", dt=0),
    }[name]()
    controller = twisted(plain)
    t = np.arange(400) * 1e-3
    e = np.sin(np.outer(t, 5 + np.arange(plain.param.shape[1])))
    p = plain.p_range[:, 0] + np.ptp(plain.p_range) * np.sin(8 * t[:, None]) ** 2
    system = controller.to_nlsys()
    exact = ct.input_output_response(system, t, np.hstack([e, p]).T, solve_ivp_kwargs={"rtol": 1e-5}).y.T
    error, without = (
        np.abs(outputs(each.discretize(1e-3), e, p).reshape(exact.shape) - exact).max()
        for each in (controller, plain)
    )
    assert error < 0.2 * without


def test_only_the_table_of_matrices_carries_them(tmp_path):
    controller = twisted(PLAIN["pid"])
    assert "only while p is constant" in parameter_table(controller)[-1]
    assert "only while p is constant" not in str(parameter_table(PLAIN["pid"]))
    lpv.export_table(controller, tmp_path / "k.csv", [0.3])
    row = np.loadtxt(tmp_path / "k.csv", delimiter=",", skiprows=1)
    assert_close(row[2 : 2 + controller.param.order**2], controller.frozen(0.3).A.ravel())
    for form in ("parameters", "tf", "sos", "cmsis"):
        with pytest.warns(lpv.LPVWarning, match="cannot carry them"):
            lpv.export_table(controller, tmp_path / "k.csv", [0.3], form=form)


@pytest.mark.parametrize(
    ("knots", "table", "message"),
    [
        ([0, 1], [[[1]], [[-1]]], "singular at p = 0"),
        ([0, 1], [[[1]], [[0]]], "singular at p = 1"),
        ([1, 0], [[[1]], [[1]]], "ascending"),
        ([0, 1], [np.eye(2)] * 2, "2 state"),
        ([[0, 1], [0]], [[[1]], [[1]]], "2 scheduling variable"),
        ([0, 1], [1, 2], "square matrix"),
    ],
)
def test_bad_states_are_refused(knots, table, message):
    with pytest.raises(lpv.DataError, match=message):
        integrator().with_states(knots, table)


def test_they_do_not_go_with_the_stored_anti_windup_rule():
    with pytest.raises(lpv.DataError, match="'local'"):
        twisted(integrator().with_anti_windup_rule("median"))
    with pytest.raises(lpv.DataError, match="'local'"):
        twisted(integrator()).with_anti_windup_rule("median")
