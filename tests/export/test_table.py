import csv

import control as ct
import numpy as np
import pytest
import scipy.io

import lpvctrl as lpv
from lpvctrl.examples.disk import paper_controller
from lpvctrl.export.table import export_table
from tests.controller.zoo import DT, assert_close, fill, response, run, signals, zoo

OMEGA = np.geomspace(1, 300, 10)
CONTROLLERS = {f"{name}-{dt}": controller for dt in (0, DT) for name, controller in zoo(dt).items()}


def columns(path):
    with open(path, newline="") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))


@pytest.mark.parametrize("name", CONTROLLERS)
def test_both_forms_are_the_frozen_controllers(name, tmp_path):
    controller = CONTROLLERS[name]
    points = signals(controller, 2)[1]
    ss, tf = (scipy.io.loadmat(export_table(controller, tmp_path / "k.mat", points, form=f)) for f in ("ss", "tf"))
    np.testing.assert_array_equal(ss["p"], points)
    assert ss["dt"] == controller.dt
    for k, p in enumerate(points):
        frozen = controller.frozen(p)
        for matrix in "ABCD":
            np.testing.assert_allclose(ss[matrix][..., k], getattr(frozen, matrix), rtol=1e-12, atol=1e-13)
        assert_close(
            response(ct.tf(tf["num"][k], tf["den"][k], controller.dt), OMEGA), response(frozen, OMEGA), 1e-8
        )


def test_switching_between_the_rows_of_a_csv_is_the_runtime(tmp_path):
    controller = CONTROLLERS[f"on-affine2-{DT}"]
    e, p = signals(controller, 20)
    table = columns(export_table(controller, tmp_path / "k.CSV", p))
    np.testing.assert_array_equal([table["p_1"], table["p_2"]], p.T)
    states = range(1, controller.lfr().system.nstates + 1)
    x, u = np.zeros(len(states)), []
    for k in range(20):
        u.append(sum(table[f"C_1_{j}"][k] * x[j - 1] for j in states) + table["D_1_1"][k] * e[k])
        x = [sum(table[f"A_{i}_{j}"][k] * x[j - 1] for j in states) + table[f"B_{i}_1"][k] * e[k] for i in states]
    assert_close(u, run(controller.runtime(), e, p))


def test_the_polynomials_of_a_pulse_basis_are_its_coefficients(tmp_path):
    controller = paper_controller()
    table = columns(export_table(controller, tmp_path / "k.csv", [0, 1], form="tf"))
    assert list(table) == ["p", "dt", *(f"{part}_{i}" for part in ("num", "den") for i in range(6))]
    for part, rows in (("num", controller.w), ("den", controller.v)):
        assert_close(np.transpose([table[f"{part}_{i}"] for i in range(6)]), np.cumsum(rows, axis=0), 1e-13)


def test_a_gain_has_no_state_columns(tmp_path):
    table = columns(export_table(CONTROLLERS[f"static-{DT}"], tmp_path / "k.csv", [0.5]))
    assert list(table) == ["p", "dt", "D_1_1"]


def test_warnings(tmp_path):
    with pytest.warns(lpv.LPVWarning, match="outside the design range"):
        export_table(paper_controller(), tmp_path / "k.csv", [0, 2])
    delicate = fill(lpv.LPVControllerParam(lpv.LaguerreBasis(8, 0.999, dt=DT), lpv.AffineScheduling()))
    with pytest.warns(lpv.LPVWarning, match="form='ss'"):
        export_table(delicate, tmp_path / "k.csv", [0], form="tf")


@pytest.mark.parametrize(
    ("name", "points", "form", "message"),
    [
        ("k.xlsx", [0], "ss", ".csv or .mat"),
        ("k.csv", [0], "zpk", "'ss' or 'tf'"),
        ("k.csv", [[0, 1]], "ss", "variable"),
    ],
)
def test_bad_arguments(name, points, form, message, tmp_path):
    with pytest.raises(lpv.DataError, match=message):
        export_table(paper_controller(), tmp_path / name, points, form=form)
    assert not list(tmp_path.iterdir())
