import json
import pickle
from pathlib import Path

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller.matrix_zoo import by_definition, fill, signals, zoo
from tests.controller.zoo import DT, assert_close, run
from tests.controller.zoo import zoo as single_loops

ZOO = zoo()
BOTH = ZOO | {f"continuous-{name}": controller for name, controller in zoo(0).items()}
OMEGA = np.array([0.7, 9.0, 120.0])
FIXTURE = Path(__file__).parent / "fixtures" / "version2.json"


def response(system, omega=OMEGA):
    return np.moveaxis(system(np.exp(1j * omega * system.dt) if system.dt else 1j * omega, squeeze=False), -1, 0)


def middle(controller):
    return np.full(len(controller.p_range), 0.4)


def family(**options):
    return lpv.LPVControllerParam(lpv.PulseBasis(1, dt=DT), lpv.ConstantScheduling(), **options)


@pytest.mark.parametrize("name", BOTH)
def test_frozen_and_the_lfr_are_the_right_fraction_inside_the_pattern(name):
    controller, p = BOTH[name], middle(BOTH[name])
    numerator, denominator = (np.moveaxis(factor[0], -1, 0) for factor in controller.factors(OMEGA, [p]))
    expected = numerator @ np.linalg.inv(denominator)
    assert_close(expected * controller.param.pattern, expected)
    assert_close(response(controller.frozen(p)), expected)
    lfr = controller.lfr()
    assert_close(response(lfr.frozen(p)), expected)
    if lfr.size:
        m, n, delta = response(lfr.system), lfr.size, lfr.delta(p)
        loop = m[:, n:, :n] @ delta @ np.linalg.solve(np.eye(n) - m[:, :n, :n] @ delta, m[:, :n, n:])
        assert_close(m[:, n:, n:] + loop, expected)


@pytest.mark.parametrize("name", [name for name in ZOO if name != "idle-error"])
def test_no_marginal_or_unstable_mode_is_hidden(name):
    controller = fill(ZOO[name].param, len(ZOO[name].p_range), spread=2)
    k = controller.frozen(middle(controller))
    stated = np.broadcast_to(controller.param.stated_integrators, controller.param.shape[1])
    assert np.sum(np.abs(k.poles() - 1) < 1e-6) == stated.sum()
    for pole in k.poles()[np.abs(k.poles()) > 1 - 1e-6]:
        shifted = pole * np.eye(k.nstates) - k.A
        for pencil in (np.hstack([shifted, k.B]), np.vstack([shifted, k.C])):
            assert np.linalg.svd(pencil, compute_uv=False)[-1] > 1e-7


@pytest.mark.parametrize("name", ZOO)
def test_the_runtime_follows_the_documented_order_while_p_moves(name):
    e, p = signals(ZOO[name], 30)
    assert_close(run(ZOO[name].runtime(), e, p), by_definition(ZOO[name], e, p))


def test_a_change_of_p_at_rest_does_not_bump_a_square_controller():
    runtime = ZOO["pid"].runtime()
    held = run(runtime, [[1, -2]] + [[0, 0]] * 150, [0.2] * 151)[-1]
    assert_close(runtime.step([0, 0], 0.9), held)


def test_the_nlsys_equals_the_runtime():
    controller, limits = ZOO["wide"], [(-1, 1), None, (None, 0.5)]
    e, p = signals(controller, 20)
    system = controller.to_nlsys(limits=limits)
    assert (system.input_labels, system.output_labels) == (["e[0]", "e[1]", "p"], ["u[0]", "u[1]", "u[2]"])
    found = ct.input_output_response(system, np.arange(20) * DT, np.hstack([e, p]).T).outputs.T
    assert_close(found, run(controller.runtime(limits=limits), e, p))


def test_the_runtime_takes_and_gives_vectors():
    runtime = ZOO["pid"].runtime(limits=[(-1e-3, 1e-3), None])
    u = runtime.step([1, 1], 0.5)
    assert abs(u[0]) == 1e-3 and runtime.saturated.tolist() == [True, False]
    assert_close(runtime.step([1, np.nan], 0.5), u)
    assert runtime.faults == 1 and "limits=[(-0.001, 0.001), (-inf, inf)]" in repr(runtime)
    with pytest.raises(lpv.DataError, match="vector of 2 errors"):
        runtime.step(1.0, 0.5)


def test_limits_in_another_layout_are_noticed():
    for limits in ([(-1, 1)] * 3, ([-1, -2], [1, 2]), [(-1, 1)]):
        with pytest.raises(lpv.DataError, match="one for each actuator"):
            ZOO["pid"].runtime(limits=limits)
    with pytest.warns(lpv.LPVWarning, match="zip"):
        ZOO["pid"].runtime(limits=([-2, -1], [2, 3]))


@pytest.mark.parametrize("name", ["pid", "continuous-pid"])
def test_the_gains_are_matrices(name):
    gains, k = BOTH[name].gains(0.4), BOTH[name].frozen(0.4)
    s = ((1 - np.exp(-1j * OMEGA * DT)) / DT if k.dt else 1j * OMEGA)[:, None, None]
    assert_close(gains.kp + gains.ki / s + gains.kd * s / (0.03 * s + 1), response(k))


@pytest.mark.parametrize("name", ["wide", "triangular", "pid"])
def test_discretize_is_tustin(name):
    controller = BOTH[f"continuous-{name}"]
    sampled = controller.discretize(DT)
    assert np.array_equal(sampled.param.pattern, controller.param.pattern)
    assert_close(response(sampled.frozen(0.4)), response(controller.frozen(0.4), 2 / DT * np.tan(OMEGA * DT / 2)))


def test_the_denominator_pattern():
    param = family(shape=(2, 3), pattern=[[1, 1, 0], [0, 1, 1]])
    assert param.denominator_pattern.astype(int).tolist() == [[1, 1, 0], [0, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": 2}, "n_u, n_y"),
        ({"shape": (2, 0)}, "at least 1"),
        ({"pattern": np.eye(2)}, "Give shape="),
        ({"shape": (1, 2), "pattern": [[1, 0.5]]}, "only True and False"),
        ({"shape": (1, 2), "pattern": [[0, 0]]}, "no entry"),
        ({"shape": (1, 2), "integrators": 1}, "only 1 input"),
        ({"shape": (1, 2), "fixed_denominator": ct.tf([1, -1], [1, 0], DT)}, "fixed_denominator"),
        ({"shape": (2, 2), "pattern": [[1, 1], [0, 0]], "integrators": 1}, "allow more entries"),
    ],
)
def test_a_bad_shape_or_pattern_is_refused(options, message):
    with pytest.raises(lpv.DataError, match=message):
        family(**options)


def test_bad_tables_are_refused():
    good = fill(family(shape=(2, 2), pattern=np.eye(2)))
    full = np.ones_like(good.w)
    for w, v, message in (
        (good.w[:, 0], good.v, "has shape"),
        (full, good.v, r"w\[:, 0, 1\] is not zero"),
        (good.w, good.v + full * [0, 1], r"v\[:, 0, 1\] is not zero"),
        (good.w, 2 * good.v, "monic"),
    ):
        with pytest.raises(lpv.DataError, match=message):
            good.param.controller(w, v)


@pytest.mark.parametrize("name", ["wide", "diagonal", "static", "continuous-pid"])
def test_saving_and_pickling_are_exact(name, tmp_path):
    controller = BOTH[name]
    controller.save(tmp_path / "k.json")
    for copy in (lpv.LPVController.load(tmp_path / "k.json"), pickle.loads(pickle.dumps(controller))):
        assert repr(copy) == repr(controller)
        assert np.array_equal(copy.w, controller.w) and np.array_equal(copy.v, controller.v)


def test_a_single_loop_with_the_median_rule_is_still_written_as_version_1(tmp_path):
    single_loops()["pid"].with_anti_windup_rule("median").save(tmp_path / "k.json")
    assert json.loads((tmp_path / "k.json").read_text())["version"] == 1


def test_the_version_2_file_opens(tmp_path):
    gains = lpv.LPVController.load(FIXTURE).gains(1.0)
    assert_close(gains.kp, [[3, 0], [1, 2], [0, 4]])
    assert_close(gains.ki, [[10, 0], [20, 30], [0, 40]])
    document = json.loads(FIXTURE.read_text())
    del document["checksum"]
    (tmp_path / "k.json").write_text(json.dumps(document | {"shape": [2, 3]}))
    with pytest.raises(lpv.DataError, match="Its shape"):
        lpv.LPVController.load(tmp_path / "k.json")
