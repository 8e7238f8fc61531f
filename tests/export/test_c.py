import ctypes
import re
import shutil
import subprocess

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
import lpvctrl.export.c
from lpvctrl.examples.disk import paper_controller
from lpvctrl.export.c import export_c
from tests.controller.zoo import DT, STORABLE, assert_close, fill, from_transfer_function, run, signals, zoo

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wdouble-promotion", "-Wconversion"]
ZOO = zoo(DT, STORABLE) | {"discretised": zoo(0)["kautz-fixed"].discretize(DT)}
OPTIONS = {
    "plain": {},
    "limited": {"limits": (-0.8, 0.5)},
    "tracking": {"limits": (0.2, None), "tracking_time": 0.05},
    "bare": {"limits": (-0.8, 0.5), "anti_windup": False, "clamp": False},
}
CASES = [(name, option) for name in ZOO for option in list(OPTIONS)[: 4 if name in ("pid", "on-table2") else 2]]


def gcc(*arguments):
    if not shutil.which("gcc"):
        pytest.skip("needs gcc")
    return subprocess.run(["gcc", *map(str, arguments)], capture_output=True, text=True)


def build(folder, *flags):
    """All the sources in `folder` as one translation unit, which also shows that their names do not clash."""
    unit = folder / "all.inc"
    unit.write_text("".join(f'#include "{path.name}"\n' for path in folder.glob("*.c")))
    done = gcc(*STRICT, *flags, "-shared", "-fPIC", "-x", "c", unit, "-o", folder / "all.so", "-lm")
    assert done.returncode == 0, done.stderr
    return ctypes.CDLL(str(folder / "all.so"))


def run_c(library, name, e, p, real=ctypes.c_double):
    state = ctypes.create_string_buffer(b"\xff" * 4096)
    step = getattr(library, f"{name}_step")
    step.restype, step.argtypes = real, [ctypes.c_void_p, real, ctypes.c_void_p]
    getattr(library, f"{name}_reset")(state)
    return np.array([step(state, error, (real * len(point))(*point)) for error, point in zip(e, p, strict=True)])


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("c")
    for i, (name, option) in enumerate(CASES):
        export_c(ZOO[name], folder, name=f"k{i}", **OPTIONS[option])
    return build(folder)


@pytest.mark.parametrize(("name", "option"), CASES)
def test_the_code_equals_the_runtime(library, name, option):
    e, p = signals(ZOO[name], span=(-0.3, 1.3))
    e[[0, 30]], p[[40, 50], -1], p[[60, 61, 62], 0] = (np.nan, np.inf), (np.nan, -np.inf), (0.3, 0.4, 1)
    expected = run(ZOO[name].runtime(**OPTIONS[option]), e, p)
    assert_close(run_c(library, f"k{CASES.index((name, option))}", e, p), expected)


def test_single_precision_optimised(tmp_path):
    controllers = {"disk": paper_controller(), "table": ZOO["on-table2"], "poly": ZOO["on-cubic"]}
    for name, controller in controllers.items():
        export_c(controller, tmp_path, name=name, precision="single", limits=(-100, 100))
        assert "double" not in (tmp_path / f"{name}.c").read_text()
    compiled = build(tmp_path, "-O2")
    for name, controller in controllers.items():
        e, p = signals(controller)
        expected = run(controller.runtime(limits=(-100, 100)), e, p)
        assert_close(run_c(compiled, name, e, p, ctypes.c_float), expected, 1e-4)


def test_a_c_program_uses_the_documented_interface(tmp_path):
    header, source = export_c(ZOO["on-constant"], tmp_path / "new" / "folder", name="arm")
    main = header.with_name("main.c")
    main.write_text(
        '#include <math.h>\n#include "arm.h"\n#include "arm.h"\n'
        "int main(void) {\n"
        "    double (*step)(arm_state *, double, const double *) = arm_step;\n"
        "    arm_state state;\n"
        "    arm_reset(&state);\n"
        "    double u = step(&state, 1.0, 0);\n"
        "    return !(step(&state, (double)NAN, 0) == u && state.faults == 1 && arm_DT == 0.01);\n"
        "}\n"
    )
    assert gcc(*STRICT, main, source, "-o", tmp_path / "main", "-lm").returncode == 0
    assert subprocess.run([tmp_path / "main"]).returncode == 0
    assert "checks for NaN" in gcc("-ffast-math", "-fsyntax-only", source).stderr
    assert all("This code is yours" in path.read_text() for path in (header, source))


def test_no_writable_data_and_no_calls(tmp_path):
    _, source = export_c(ZOO["on-table2"], tmp_path, name="arm", limits=(-1, 1))
    assert gcc(*STRICT, "-fno-stack-protector", "-c", source, "-o", tmp_path / "arm.o").returncode == 0
    symbols = subprocess.run(["nm", "-P", tmp_path / "arm.o"], capture_output=True, text=True, check=True).stdout
    assert {line.split()[1] for line in symbols.splitlines()} <= set("TtRrs")


@pytest.mark.parametrize(
    "name",
    [
        "",
        "2a",
        "a-b",
        "a b",
        "../a",
        "a\n",
        "é",
        "a*/",
        "int",
        "bool",
        "main",
        "_a",
        "a__b",
        "math",
        "Aux",
        "sched",
        "Pthread",
        "alloca",
        "a" * 58,
        3,
    ],
)
def test_a_bad_name_is_refused(name, tmp_path):
    with pytest.raises(lpv.DataError, match="The name"):
        export_c(ZOO["pi"], tmp_path, name=name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("controller", "options", "message"),
    [
        (zoo()["on-functions"], {}, "cannot be turned into C"),
        (zoo()["on-own"], {}, "cannot be turned into C"),
        (zoo(0)["pi"], {}, "discretize"),
        (ct.tf(1, 1), {}, "LPVController"),
        (ZOO["pi"], {"precision": "half"}, "'double' or 'single'"),
        (ZOO["pi"], {"precision": "single", "limits": (0, 1e60)}, "does not fit"),
        (ZOO["pi"], {"precision": "single", "plant": ct.tf(1, 1)}, "FrozenFRF"),
    ],
)
def test_what_cannot_be_exported_is_refused(controller, options, message, tmp_path):
    with pytest.raises(lpv.DataError, match=message):
        export_c(controller, tmp_path, name="arm", **options)
    assert not list(tmp_path.iterdir())


def test_another_system_header_gets_a_warning(tmp_path):
    with pytest.warns(lpv.LPVWarning, match="poll.h is also a system header"):
        assert all(path.exists() for path in export_c(ZOO["pi"], tmp_path, name="poll"))


def test_single_precision_constants_ignore_the_print_options(tmp_path):
    gains = np.float32([np.pi, 1e-7 / 3, 2e20 / 3, 16777216])
    param = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=DT), lpv.PolynomialScheduling(3))
    controller = param.controller(gains[:, None], np.eye(4, 1), p_range=(0, 1 / 3))
    options = {"name": "arm", "precision": "single", "limits": (np.float64(-1 / 3), np.float32(0.7))}
    usual = [path.read_text() for path in export_c(controller, tmp_path, **options)]
    with np.printoptions(legacy="1.13", precision=2):
        legacy = [path.read_text() for path in export_c(controller, tmp_path, **options)]
    assert legacy == usual
    assert set(gains) <= set(np.float32(re.findall(r"(\d[\d.]*(?:e[-+]\d+)?)f\b", legacy[1])))


def test_only_an_earlier_export_is_replaced(tmp_path):
    export_c(ZOO["pi"], tmp_path, name="arm")
    _, source = export_c(ZOO["pid"], tmp_path, name="arm")
    source.write_text("int mine;")
    with pytest.raises(lpv.DataError, match="not written by export_c"):
        export_c(ZOO["pi"], tmp_path, name="arm")
    assert source.read_text() == "int mine;"


def test_a_failure_leaves_the_old_pair(tmp_path, monkeypatch):
    before = {path: path.read_bytes() for path in export_c(ZOO["pi"], tmp_path, name="arm")}
    write = lpvctrl.export.c.write_atomically

    def failing(path, content):
        if path.suffix == ".c":
            raise OSError("No space left on device")
        write(path, content)

    monkeypatch.setattr(lpvctrl.export.c, "write_atomically", failing)
    for name in ("arm", "leg"):
        with pytest.raises(OSError, match="No space"):
            export_c(ZOO["kautz"], tmp_path, name=name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ZOO)
def test_benign_controllers_raise_no_rounding_warning(name, tmp_path):
    export_c(ZOO[name], tmp_path, name="arm", precision="single")


def test_rounding_that_matters_is_reported(tmp_path):
    s = ct.tf("s")
    far = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=DT), lpv.PolynomialScheduling(2))
    for controller, message in (
        (from_transfer_function(((s + 3) / (s + 1)) ** 3, dt=1e-3), "stable pole|response"),
        (from_transfer_function(20 + 15 / s + 7 * s / (0.03 * s + 1), 1, dt=1e-4), "response"),
        (far.controller([[1e8 + 1], [-2e4], [1]], [[1], [0], [0]], p_range=(9999, 10001)), "response at p"),
        (fill(far, p_range=False), "could not be checked"),
    ):
        export_c(controller, tmp_path, name="arm")
        with pytest.warns(lpv.LPVWarning, match=message):
            export_c(controller, tmp_path, name="arm", precision="single")


def test_a_plant_shows_what_the_controller_alone_does_not(tmp_path):
    param = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=DT), lpv.ConstantScheduling())
    controller = param.controller([[0.1]], [[1]])
    safe, marginal = (lpv.FrozenFRF([1, 2], [[1, g]], [0], dt=DT) for g in (-1, -9.999999))
    export_c(controller, tmp_path, name="arm", precision="single", plant=safe)
    with pytest.warns(lpv.LPVWarning, match="sensitivity"):
        export_c(controller, tmp_path, name="arm", precision="single", plant=marginal)
