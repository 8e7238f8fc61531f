import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpvctrl as lpv
from tests.controller.zoo import DT, STORABLE, Harmonic, assert_close, fill, response, zoo

FIXTURE = Path(__file__).parent / "fixtures" / "version1.json"
CONTROLLERS = {f"{name}-{dt}": k for dt in (0, DT) for name, k in zoo(dt, STORABLE).items()}
CONTROLLERS["discretised"] = CONTROLLERS["pid-0"].discretize(DT)
CONTROLLERS["options"] = fill(
    lpv.LPVControllerParam(lpv.PulseBasis(2, dt=DT), lpv.AffineScheduling(), stable=True, strictly_proper=True),
    p_range=False,
)
load = lpv.LPVController.load


@pytest.fixture
def path(tmp_path):
    return tmp_path / "controller.json"


def scheduled_by(scheduling, **options):
    return fill(lpv.LPVControllerParam(lpv.PulseBasis(1, dt=DT), scheduling), **options)


def stored_arrays(controller):
    parts = controller.param.structure
    systems = (parts.numerator, parts.denominator, parts.fixed_numerator, parts.fixed_denominator)
    matrices = [getattr(system, name) for system in systems for name in "abcd"]
    return [controller.dt, controller.w, controller.v, controller.p_range, *matrices]


@pytest.mark.parametrize("name", CONTROLLERS)
def test_the_round_trip_is_exact(name, path):
    controller = CONTROLLERS[name]
    controller.save(path)
    text, loaded = path.read_text(), pickle.loads(pickle.dumps(load(path)))
    for ours, theirs in zip(stored_arrays(loaded), stored_arrays(controller), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    # Equal matrices may lie in memory by rows or by columns, and BLAS then rounds their products differently.
    p = [0.37] * (1 if controller.p_range is None else len(controller.p_range))
    for matrix in "ABCD":
        found, expected = getattr(loaded.frozen(p), matrix), getattr(controller.frozen(p), matrix)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * np.abs(expected).max(initial=0))
    assert repr(loaded) == repr(controller).replace("LeadBasis", "MatrixBasis")
    assert loaded.param.derivative_filter == controller.param.derivative_filter
    loaded.save(path)
    assert path.read_text() == text


def test_the_version_1_file_opens():
    # Never regenerate this file: it stands for those that users have kept.
    controller, omega = load(FIXTURE), np.array([1.0, 30.0, 200.0])
    z, psi = np.exp(1j * omega * 0.01), np.array([1, 0.5, 0.25])
    laguerre = np.array([z**0, 0.8 / (z - 0.6), 0.8 * (1 - 0.6 * z) / (z - 0.6) ** 2])
    numerator = psi @ [[2, -1.5, 0.25], [0.5, 0.1, -0.3], [0.125, 0, 0.01]] @ laguerre * 0.5 / (z - 0.5)
    denominator = (1 + psi @ [-0.2, 0.1, 0.05] / z) * (1 - 1 / z)
    assert_close(response(controller.frozen(2.5), omega)[0], numerator / denominator)
    assert controller.p_range.tolist() == [[1, 3]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_another_layout_of_the_same_values_opens(encoding, path):
    document = json.loads(FIXTURE.read_text(), parse_int=float)
    text = json.dumps(document, sort_keys=True, indent="\t").replace("1.0,", "1,")
    path.write_text(text, encoding=encoding, newline="\r\n")
    np.testing.assert_array_equal(load(path).w, load(FIXTURE).w)


def test_functions_are_asked_for_by_name_and_compared(path):
    controller = scheduled_by(lpv.FunctionScheduling([np.sin, lambda p: p * p]))
    controller.save(path)
    for given_functions in (None, {"sin": np.sin}, [np.sin, np.square]):
        with pytest.raises(lpv.DataError, match="functions={'sin': ..., 'f2': ...}"):
            load(path, functions=given_functions)
    with pytest.raises(lpv.DataError, match="function 2 gives"):
        load(path, functions={"sin": np.sin, "f2": np.abs})
    assert_close(load(path, functions={"f2": np.square, "sin": np.sin}).frozen(0.3).D, controller.frozen(0.3).D)


def test_an_own_scheduling_is_asked_for_and_compared(path):
    controller = scheduled_by(Harmonic(), p_range=False)
    controller.save(path)
    with pytest.raises(lpv.DataError, match="'Harmonic'.*scheduling="):
        load(path)
    for wrong in (lpv.PolynomialScheduling(2), lpv.AffineScheduling()):
        with pytest.raises(lpv.DataError, match="with which the controller was designed"):
            load(path, scheduling=wrong)
    assert_close(load(path, scheduling=Harmonic()).frozen(3).D, controller.frozen(3).D)


def test_functions_that_cannot_be_compared_are_reported(path):
    functions = {"f1": lambda p: {300.0: 1.0}[p]}
    param = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=DT), lpv.FunctionScheduling(functions.values()))
    param.controller([[1], [2]], [[1], [0]]).save(path)
    with pytest.warns(lpv.LPVWarning, match="unchecked"):
        assert_close(load(path, functions=functions).frozen(300).D, 3)


def test_a_stored_scheduling_is_not_replaced():
    with pytest.raises(lpv.DataError, match="Leave out"):
        load(FIXTURE, scheduling=Harmonic())


def test_a_name_stays_text(path):
    name = '"], \n[\n 1,  2 ] é'
    scheduled_by(type(name, (Harmonic,), {})()).save(path)
    assert json.loads(path.read_text())["scheduling"]["name"] == name
    load(path, scheduling=Harmonic())


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    path.write_bytes(FIXTURE.read_bytes())

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        CONTROLLERS["options"].save(path)
    assert path.read_bytes() == FIXTURE.read_bytes()
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "not JSON"),
        (lambda text: text[:400], "not JSON"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "[1, 2]", "format"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "upgrade lpvctrl"),
        (lambda text: text.replace('"version": 1', '"version": true'), "damaged"),
        (lambda text: text.replace("-1.5", "-1.6"), "checksum"),
        (lambda text: text.replace('"dt"', '"dt": 1, "dt"'), "'dt' twice"),
    ],
)
def test_a_damaged_file_is_refused(damage, message, path):
    path.write_text(damage(FIXTURE.read_text()))
    with pytest.raises(lpv.DataError, match=f"controller.json.*{message}"):
        load(path)


@settings(max_examples=60)
@given(st.integers(0, FIXTURE.stat().st_size - 1), st.integers(0, 255))
def test_no_changed_byte_gives_another_controller(tmp_path_factory, position, byte):
    path, content = tmp_path_factory.getbasetemp() / "changed.json", bytearray(FIXTURE.read_bytes())
    content[position] = byte
    path.write_bytes(content)
    try:
        controller = load(path)
    except lpv.DataError:
        return
    controller.save(path)
    assert json.loads(path.read_text())["checksum"] == json.loads(FIXTURE.read_text())["checksum"]


def edited(path, keys, value):
    document = record = json.loads(FIXTURE.read_text())
    del document["checksum"]
    for key in keys[:-1]:
        record = record[key]
    record[keys[-1]] = value
    path.write_text(json.dumps(document))
    return path


def test_an_edit_is_accepted_without_the_checksum(path):
    assert load(edited(path, ["p_range"], [[1.5, 2]])).p_range.tolist() == [[1.5, 2]]


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["prange"], None, "unknown entries"),
        (["w", 0, 0], float("nan"), "finite"),
        (["w", 0, 0], True, "true or false"),
        (["basis", "pole"], 0.5, "not the matrix"),
        (["basis", "type"], "os.system", "must be one of"),
        (["fixed_numerator", "a"], [[2.0]], "stable"),
        (["scheduling", "degree"], 1, "row"),
        (["derivative_filter"], 0.1, "PI or PID"),
    ],
)
def test_a_wrong_edit_is_explained(keys, value, message, path):
    with pytest.raises(lpv.DataError, match=message):
        load(edited(path, keys, value))


@pytest.mark.parametrize("value", ["text", [[1], [1, 2]], {"a": 1}, -1, 10**400], ids=lambda v: repr(v)[:12])
def test_nonsense_in_any_entry_is_a_data_error(value, path):
    document = json.loads(FIXTURE.read_text())
    places = [[key] for key in document]
    places += [[key, inner] for key, record in document.items() if isinstance(record, dict) for inner in record]
    for keys in places:
        if keys[-1] == "center" and value == -1 or keys[-1] in ("integrators", "degree") and value == 10**400:
            continue
        with pytest.raises(lpv.DataError):
            load(edited(path, keys, value))


@pytest.mark.parametrize(
    ("version", "released"), [(1, [-2.7488979676]), (2, [0.4581592924, 0.8084520128, 1.2505174069])]
)
def test_a_released_file_runs_as_it_did_while_p_moves(version, released):
    controller = lpv.LPVController.load(FIXTURE.with_name(f"version{version}.json"))
    e = np.sin(np.outer(np.arange(20), 1 + np.arange(controller.param.shape[1])))
    runtime = controller.runtime(limits=(-1e3, 1e3))
    u = [runtime.step(*sample) for sample in zip(e, np.linspace(*controller.p_range.T, 20), strict=True)]
    assert np.ravel(u[-1]) == pytest.approx(released)
