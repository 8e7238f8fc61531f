"""Tables for drives, and the record of a design in every export."""

import importlib.metadata

import control as ct
import numpy as np
import pytest
import scipy.io

import lpvctrl as lpv
from lpvctrl.controller.record import DesignRecord
from tests.controller.element_zoo import build
from tests.controller.zoo import DT, assert_close, response, run, zoo
from tests.export.test_table import OMEGA, columns

SINGLE = {"drive": build("drive"), "gain": build("Gain"), "free form": zoo()["kautz-fixed"]}


@pytest.mark.parametrize("name", SINGLE)
def test_cmsis_dsp_filters_as_the_runtime_does(name, tmp_path):
    dsp = pytest.importorskip("cmsisdsp")
    controller, e = SINGLE[name], np.random.default_rng(0).normal(size=100)
    table = columns(lpv.export_table(controller, tmp_path / "k.csv", [0, 0.6], form="cmsis"))
    assert list(table)[:7] == ["p", "dt", "b0_1", "b1_1", "b2_1", "minus_a1_1", "minus_a2_1"]
    coefficients = np.array(list(table.values()))[2:, 1].copy()
    stages = len(coefficients) // 5
    cascade = dsp.arm_biquad_casd_df1_inst_f32()
    dsp.arm_biquad_cascade_df1_init_f32(cascade, stages, coefficients, np.zeros(4 * stages))
    assert_close(dsp.arm_biquad_cascade_df1_f32(cascade, e), run(controller.runtime(), e, [0.6] * 100), 1e-4)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    lpv.export_c(SINGLE["gain"], "~/drive", name="arm")
    lpv.export_table(SINGLE["gain"], "~/drive/arm.csv", [0])
    SINGLE["gain"].save("~/drive/arm.json")
    lpv.FrozenFRF([1, 2], [[1, 0.5]], [0], dt=0).save("~/drive/arm.npz")
    assert lpv.LPVController.load("~/drive/arm.json").parameters(0) == SINGLE["gain"].parameters(0)
    assert lpv.FrozenFRF.load("~/drive/arm.npz").omega.tolist() == [1, 2]
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    written = {path.suffix for path in (tmp_path / "home" / "drive").glob("arm.*")}
    assert written == {".h", ".c", ".csv", ".json", ".npz"}


def test_tables_hold_the_parameters_the_sections_and_the_polynomials(tmp_path):
    controller, points = build("drive"), [0, 0.25]
    found = {
        form: (
            columns(lpv.export_table(controller, tmp_path / "k.csv", points, form=form)),
            scipy.io.loadmat(lpv.export_table(controller, tmp_path / "k.mat", points, form=form)),
        )
        for form in ("parameters", "sos", "tf")
    }
    text, mat = found["parameters"]
    assert {name: values[1] for name, values in text.items()} == {"p": 0.25, "dt": DT} | controller.parameters(
        0.25
    )
    assert mat["notch2_frequency"].ravel() == pytest.approx([50, 60])
    text, mat = found["sos"]
    assert_close(mat["sos"][..., 1], controller.sos(0.25))
    assert text["a2_4"][1] == pytest.approx(controller.sos(0.25)[3, 5])
    mat = found["tf"][1]
    assert_close(
        response(ct.tf(mat["num"][1], mat["den"][1], DT), OMEGA), response(controller.frozen(0.25), OMEGA)
    )


def test_a_matrix_and_a_free_pid_have_tables_of_parameters(tmp_path):
    assert (
        columns(lpv.export_table(build("square"), tmp_path / "k.csv", [1], form="parameters"))["pi[1,0].kp"] == 3
    )
    found = columns(lpv.export_table(zoo()["pid"], tmp_path / "k.csv", [1], form="parameters"))
    assert found["pid.kd"] == pytest.approx(zoo()["pid"].gains(1).kd)


@pytest.mark.parametrize(
    ("controller", "form", "message"),
    [
        (build("square"), "sos", "single loop"),
        (build("PI", 0), "cmsis", "discretize"),
        (zoo()["pulse"], "parameters", "series"),
    ],
)
def test_a_form_that_does_not_fit_is_refused(controller, form, message, tmp_path):
    with pytest.raises(lpv.DataError, match=message):
        lpv.export_table(controller, tmp_path / "k.csv", [0], form=form)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def result():
    frf = lpv.FrozenFRF.from_systems(
        lambda p: ct.c2d(ct.ss(-p, 1, 1, 0), DT), [1, 2, 3], np.geomspace(0.01, np.pi / DT, 80)
    )
    param = lpv.LPVControllerParam.pi(lpv.AffineScheduling(), dt=DT)
    channels = [lpv.PerformanceChannel("S", ct.tf([0.5, 3], [1, 0.01])), lpv.PerformanceChannel("KS", 0.1)]
    return lpv.Synthesizer().solve(lpv.FourBlockProblem(lpv.CoprimeFactorPair.from_stable(frf), param, channels))


def test_every_export_records_the_design(result, tmp_path):
    assert result.certified and lpv.__version__ == importlib.metadata.version("lpvctrl")
    result.controller.save(tmp_path / "k.json")
    for source in (result, result.controller, lpv.LPVController.load(tmp_path / "k.json")):
        for path in lpv.export_c(source, tmp_path, name="k"):
            for part in (f"gamma = {result.gamma:.6g}, certified", "[1.0, 3.0]", f"lpvctrl {lpv.__version__}"):
                assert part in path.read_text()
        table = columns(lpv.export_table(source, tmp_path / "k.csv", [2], form="sos"))
        assert list(table)[-4:] == ["gamma", f"certified_by_lpvctrl_{lpv.__version__}", "p_min", "p_max"]
        assert np.ravel(list(table.values())[-4:]).tolist() == [result.gamma, 1, 1, 3]
        mat = scipy.io.loadmat(lpv.export_table(source, tmp_path / "k.mat", [2]), squeeze_me=True)
        assert (mat["gamma"], mat["certified"], mat["lpvctrl_version"]) == (result.gamma, 1, lpv.__version__)


def test_the_released_columns_stay_unless_a_result_is_passed(result, tmp_path):
    assert list(columns(lpv.export_table(result.controller, tmp_path / "k.csv", [2])))[-1] == "D_1_1"
    assert "gamma" in columns(lpv.export_table(result, tmp_path / "k.csv", [2]))


def test_an_uncertified_design_warns_even_after_saving(tmp_path):
    build("PI").with_record(DesignRecord(np.inf, False)).save(tmp_path / "k.json")
    controller = lpv.LPVController.load(tmp_path / "k.json")
    with pytest.warns(lpv.LPVWarning, match="NOT certified"):
        assert "gamma = inf, NOT CERTIFIED" in lpv.export_c(controller, tmp_path, name="k")[0].read_text()
    with pytest.warns(lpv.LPVWarning, match="NOT certified"):
        lpv.export_table(controller, tmp_path / "k.csv", [0])


def test_a_changed_controller_claims_nothing(tmp_path):
    designed = build("PI", 0).with_record(DesignRecord(0.5, True))
    assert designed.with_parameters({"pi.kp": 9}).record is None
    assert "no certificate" in lpv.export_c(designed.discretize(DT), tmp_path, name="k")[0].read_text()
