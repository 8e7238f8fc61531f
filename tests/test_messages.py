"""Messages name what the user can type, and say what a verdict does not cover."""

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv


def test_reading_files_without_dt_names_the_remedy():
    with pytest.raises(lpv.DataError, match="pass dt=0"):
        lpv.FrozenFRF.from_files({0: "sweep.csv"})
    with pytest.raises(lpv.DataError, match="Pass the sample time"):
        lpv.TimeRecords.from_files({0: "log.csv"}, ["u", "y"])


def test_loading_without_the_functions_names_the_public_call(tmp_path):
    param = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=0.1), lpv.FunctionScheduling([np.sin]))
    param.controller([[1], [1]], [[1], [0]]).save(tmp_path / "k.json")
    with pytest.raises(lpv.DataError, match=r"LPVController\.load\(path, functions="):
        lpv.LPVController.load(tmp_path / "k.json")


def test_verify_says_where_the_controller_that_runs_is_another():
    param = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=0), lpv.AffineScheduling())
    controller = param.controller([[1], [1]], [[1], [0]], p_range=(0, 1))
    model = lpv.LPVPlant(lambda p: ct.tf(1, [1, -p]))
    assert lpv.verify(model, controller, [0, 1]).findings == ()
    beyond = lpv.verify(model, controller, [1, 3])
    assert beyond.stable.all() and not lpv.verify(model, controller.frozen(1), [3]).stable.any()
    assert "at p = 3, outside its p_range" in beyond.findings[0] and "clamp=False" in str(beyond)


def test_analyze_says_so_too():
    param = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=0), lpv.AffineScheduling())
    controller = param.controller([[1], [1]], [[1], [0]], p_range=(0, 1))
    frf = lpv.FrozenFRF.from_systems(2 * [ct.tf(1, [1, 1])], [1, 3], np.geomspace(0.01, 1000, 60))
    analysis = lpv.analyze(lpv.CoprimeFactorPair.from_stable(frf), controller)
    assert analysis.stable.all() and "at p = 3, outside its p_range" in analysis.findings[0]
