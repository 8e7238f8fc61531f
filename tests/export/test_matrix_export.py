import ctypes

import numpy as np
import pytest
import scipy.io

import lpvctrl as lpv
from tests.controller.matrix_zoo import from_terms, signals, zoo
from tests.controller.zoo import DT, assert_close, run
from tests.export.test_c import build

ZOO = zoo() | {"discretised": zoo(0)["wide"].discretize(DT)}
LIMITED = {"limits": (-0.8, 0.5)}
CASES = {
    "plain": ("two-bases", {}),
    "bare": ("triangular", LIMITED | {"anti_windup": False, "clamp": False}),
    "open": ("wide", {"limits": [(0.1, None), None, (-0.3, 0.3)], "tracking_time": 0.05}),
} | {
    f"k{i}": (name, LIMITED)
    for i, name in enumerate(("one-error", "tall", "diagonal", "feedthrough", "static", "discretised"))
}


def run_c(library, name, n_u, e, p, real=np.float64):
    state, u = ctypes.create_string_buffer(b"\xff" * 4096), np.zeros((len(e), n_u), dtype=real)
    step = getattr(library, f"{name}_step")
    step.restype, step.argtypes = None, [ctypes.c_void_p] * 4
    getattr(library, f"{name}_reset")(state)
    for rows in zip(e.astype(real), p.astype(real), u, strict=True):
        step(state, *(row.ctypes.data for row in rows))
    return u


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("c")
    for case, (name, options) in CASES.items():
        lpv.export_c(ZOO[name], folder, name=case, **options)
    lpv.export_c(ZOO["wide"], folder, name="single", precision="single", **LIMITED)
    assert "double" not in (folder / "single.c").read_text()
    return build(folder)


@pytest.mark.parametrize("case", CASES)
def test_the_code_equals_the_runtime(library, case):
    controller, options = ZOO[CASES[case][0]], CASES[case][1]
    e, p = signals(controller, 120, span=(-0.3, 1.3))
    e[60:] *= 0.02
    e[[0, 30], -1], p[[40, 50], -1] = (np.nan, np.inf), (np.nan, -np.inf)
    expected = run(controller.runtime(**options), e, p)
    assert_close(run_c(library, case, controller.param.shape[0], e, p), expected)


def test_single_precision(library):
    e, p = signals(ZOO["wide"])
    assert_close(run_c(library, "single", 3, e, p, np.float32), run(ZOO["wide"].runtime(**LIMITED), e, p), 1e-3)


def test_rounding_is_checked_on_each_entry_and_round_a_plant(tmp_path):
    omega = np.geomspace(0.1, 300, 20)
    plant = lpv.FrozenFRF(omega, np.array([[1, 0.3], [0, 1]])[None, :, :, None] / (1j * omega + 1), [0.5], dt=DT)
    lpv.export_c(ZOO["pid"], tmp_path, name="k", precision="single", plant=plant)
    with pytest.raises(lpv.DataError, match="has shape"):
        lpv.export_c(ZOO["wide"], tmp_path, name="k", precision="single", plant=plant)
    fragile = from_terms(
        [(np.diag([1, 0]), [1, 3, 3, 1]), (np.diag([0, 1e-3]), np.poly([-0.1] * 3))], [1, 30, 300, 1e3]
    )
    with pytest.warns(lpv.LPVWarning, match="Single precision"):
        lpv.export_c(fragile, tmp_path, name="k", precision="single")


def test_a_table_holds_the_frozen_matrices(tmp_path):
    table = scipy.io.loadmat(lpv.export_table(ZOO["wide"], tmp_path / "k.mat", [0, 0.5]))
    for name in "ABCD":
        assert_close(table[name][..., 1], getattr(ZOO["wide"].frozen(0.5), name))
    rows = np.genfromtxt(lpv.export_table(ZOO["wide"], tmp_path / "k.csv", [0, 0.5]), delimiter=",", names=True)
    assert_close(rows["D_3_1"], table["D"][2, 0])
    with pytest.raises(lpv.DataError, match="form='ss'"):
        lpv.export_table(ZOO["wide"], tmp_path / "k.csv", [0], form="tf")
