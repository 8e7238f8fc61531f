"""Controllers of elements while they run, and in a file."""

import json
from pathlib import Path

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller.element_zoo import LAYOUTS, Butterworth, SeriesPI, build
from tests.controller.matrix_zoo import signals
from tests.controller.zoo import DT, assert_close, run

FIXTURE = Path(__file__).parents[1] / "fixtures" / "version3.json"


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_runtime_has_the_states_of_frozen_and_of_the_lfr(name):
    controller = build(name)
    (e, p), lfr = signals(controller, 12), controller.lfr()
    x, u = np.zeros(lfr.system.nstates), []
    for error, point in zip(e, p, strict=True):
        frozen, closed = controller.frozen(point), lfr.frozen(point)
        assert_close(*(np.block([[k.A, k.B], [k.C, k.D]]) for k in (closed, frozen)))
        u.append(frozen.C @ x + frozen.D @ error)
        x = frozen.A @ x + frozen.B @ error
    runtime = controller.runtime()
    assert_close(run(runtime, e, p).reshape(np.shape(u)), u)
    assert runtime.state == pytest.approx(x)


def test_a_pid_is_the_position_form_of_a_drive_while_its_gains_move():
    controller = build("PID")
    e, p = signals(controller)
    integral, filtered, expected = 0.0, 0.0, []
    for error, point in zip(e[:, 0], p, strict=True):
        kp, ki, kd, lag = controller.parameters(point).values()
        integral += ki * DT * error
        filtered += DT / (lag + DT) * (error - filtered)
        expected.append(kp * error + integral + kd * (error - filtered) / lag)
    assert_close(run(controller.runtime(), e, p), expected)


@pytest.mark.parametrize("name", ["drive", "square"])
def test_a_jump_of_the_parameters_at_rest_does_not_move_u(name):
    controller = build(name)
    runtime, e = controller.runtime(), np.ones(controller.param.shape[1])
    held = run(runtime, [e] * 20 + [0 * e] * 300, [0] * 320)[-1]
    assert np.abs(held).min() > 0.1
    assert_close(run(runtime, [0 * e] * 5, [1, 0, 0.5, 1, 0.2]), [held] * 5)


def test_a_notch_that_is_swept_fast_stays_quiet_where_a_direct_form_blows_up():
    param = lpv.LPVControllerParam.series([lpv.Notch(None, 0.1, 0.05)], lpv.AffineScheduling(), dt=DT)
    controller = param.controller({"notch.frequency": [40, 250]}, p_range=(0, 1))
    e, p = np.eye(300)[0], np.arange(300) % 2
    direct = np.zeros(302)
    for k in range(300):
        b, a = np.split(controller.sos(p[k])[0], 2)
        direct[k + 2] = b @ np.pad(e, (2, 0))[k : k + 3][::-1] - a[1:] @ direct[k : k + 2][::-1]
    assert abs(direct[-1]) > 1e6 and abs(run(controller.runtime(), e, p)[-1]) < 1e-4


def test_a_sample_whose_parameters_are_not_allowed_is_skipped():
    runtime = build("Notch").runtime(clamp=False)
    u = runtime.step(1, 0)
    assert (runtime.step(2, -2), runtime.step(2, 7), runtime.faults) == (u, u, 2)


def test_simulation_and_rate():
    model = lpv.LPVPlant(lambda p: ct.ss(-1 - p, 1, 1, 0))
    param = lpv.LPVControllerParam.series([lpv.PI(2), lpv.Notch(None, 0.1, 0.5)], lpv.AffineScheduling(), dt=DT)
    controller = param.controller({"pi.ki": [3, 5], "notch.frequency": [50, 90]}, p_range=(0, 1))
    found = lpv.simulate(model, controller, 8.0, reference=1.0, p=lambda t: min(t, 1), limits=(-2.01, 2.01))
    assert found.saturated.any() and abs(found.e[-1]) < 1e-3
    assert lpv.verify(model.discretize(DT), controller, [0, 1]).stable.all()
    assert lpv.verify_rate(model, controller, (0, 1)).proven > 1


def test_a_continuous_controller_is_limited_in_python_control():
    system, t = build("drive", 0).to_nlsys(limits=(-1, 1)), np.linspace(0, 3, 301)
    u = ct.input_output_response(system, t, [np.where(t < 2, 1, -0.2), 0 * t]).outputs.ravel()
    assert u[199] == 1 and u[240] < 0.5


@pytest.mark.parametrize("name", ["drive", "square", "Butterworth", "Gain"])
def test_a_file_holds_the_controller_exactly(name, tmp_path):
    controller = build(name)
    controller.save(tmp_path / "k.json")
    loaded = lpv.LPVController.load(tmp_path / "k.json", elements=[SeriesPI, Butterworth])
    assert repr(loaded) == repr(controller) and np.array_equal(loaded.table, controller.table)


def test_the_version_3_file_opens_and_runs_as_it_did():
    controller = lpv.LPVController.load(FIXTURE)
    assert list(controller.parameters(3).values()) == pytest.approx([6, 40, 241.5, 0.05, 0.5])
    assert repr(controller.param.network.parameters[2].setting) == "Tunable(300.0, bounds=(100.0, None))"
    assert (controller.record.gamma, controller.record.certified) == (0.75, True)
    assert run(controller.runtime(), [1, 0, -1], [1, 4, 2]) == pytest.approx(
        [1.724152108, -0.5207525, -3.926227066]
    )


def test_an_own_element_is_asked_for_and_compared(tmp_path):
    build("Butterworth").save(tmp_path / "k.json")
    with pytest.raises(lpv.DataError, match="'Butterworth' is code.*elements="):
        lpv.LPVController.load(tmp_path / "k.json")
    other = type("Butterworth", (Butterworth,), {"polynomials": lambda self, stiffness: ([1], [1, 2, 2, 1])})
    with pytest.raises(lpv.DataError, match="other polynomials"):
        lpv.LPVController.load(tmp_path / "k.json", elements=[other])


def edited(tmp_path, change):
    document = json.loads(FIXTURE.read_text())
    del document["checksum"]
    change(document)
    (tmp_path / "k.json").write_text(json.dumps(document))
    return lpv.LPVController.load(tmp_path / "k.json")


def test_an_edited_file_loses_its_verdict(tmp_path):
    found = edited(tmp_path, lambda d: d["elements"][0]["parameters"]["ki"].update(table=[9, 0, 0]))
    assert found.record is None and found.gains(2).ki == 9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d["elements"][1]["parameters"]["frequency"].update(table=[1e4, 0, 0]), "Nyquist"),
        (lambda d: d["elements"][1]["parameters"]["depth"].update(table=[1]), "equal length"),
        (lambda d: d["elements"][1]["parameters"].pop("depth"), "lacks"),
        (lambda d: d["elements"][0].update(type="os.system"), "is code"),
        (lambda d: d["elements"][0].update(name="*/ x"), "letters"),
        (lambda d: d["elements"][0].update(entry=[1, 0]), "row by row"),
        (lambda d: d["elements"][0].update(entry=0), "row, column"),
        (lambda d: d.update(elements=[]), "elements"),
        (lambda d: d.update(elements=3), "list"),
        (lambda d: d.update(shape=1), "shape"),
        (lambda d: d.update(p_range=None), "p_range"),
        (lambda d: d.update(scheduling={"type": "affine"}), "row"),
    ],
)
def test_a_damaged_file_is_refused(change, message, tmp_path):
    with pytest.raises(lpv.DataError, match=message):
        edited(tmp_path, change)
