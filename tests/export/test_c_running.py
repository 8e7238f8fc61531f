"""The C code of elements, and its tracking and limits for every kind of controller."""

import ctypes
import re

import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller import element_zoo, matrix_zoo
from tests.controller.zoo import DT, STORABLE, assert_close, twisted, zoo
from tests.export.test_c import build


class Curved(lpv.Element):
    """An element with the arithmetic that the others lack."""

    parameters = {"a": "damping", "state": "gain"}

    def polynomials(self, a, state):
        return [-state - (1 - a), np.float64(2) ** -a / (a * a)], [np.exp(-a) / 50, a**1.5 + np.arctan(a)]


def scheduled(kind):
    """Elements whose parameters are arbitrary sums of these scheduling functions."""
    scheduling, n_p = STORABLE[kind]
    elements = [lpv.PI(ki=4), lpv.Notch(depth=0.1, width=0.5), Curved(state=-2, name="static")]
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((60, n_p)), np.zeros(n_p), np.ones(n_p)])
    psi = scheduling.evaluate(points)
    middles = {"pi.kp": 2, "notch.frequency": 90, "static.a": 0.5}
    tables = {name: middle * (1 + psi @ rng.uniform(0, 0.2, psi.shape[1])) for name, middle in middles.items()}
    return lpv.LPVControllerParam.series(elements, scheduling, dt=DT).controller(tables, points=points)


LIMITED = {"limits": (-0.8, 0.5)}
ELEMENTS = ("drive", "two integrators", "Butterworth", "Gain", "square", "two actuators", "mixed column")
CASES = [(element_zoo.build(name), LIMITED) for name in ELEMENTS]
CASES += [(scheduled(kind), LIMITED) for kind in ("constant", "cubic", "table", "table2")]
CASES += [(zoo()[name], LIMITED) for name in ("pid", "static", "own-fixed")]
CASES += [(matrix_zoo.zoo()[name], LIMITED) for name in ("wide", "static")]
CASES += [
    (matrix_zoo.zoo()["pid"], {"limits": [(0, 1), (-2, None)], "keep_direction": True}),
    (element_zoo.build("Notch"), {"limits": (None, None), "clamp": False}),
    (element_zoo.build("Biquad"), LIMITED | {"anti_windup": False}),
    (twisted(element_zoo.build("drive")), LIMITED),
    (twisted(zoo()["own-fixed"]), LIMITED),
    (twisted(scheduled("table2")), LIMITED),
    (twisted(matrix_zoo.zoo()["wide"]), LIMITED),
]


class Compiled:
    """The C code behind the methods of a runtime."""

    def __init__(self, library, name, shape, real=np.float64):
        self.state, self.shape, self.real = ctypes.create_string_buffer(b"\xff" * 4096), shape, real
        self.function = lambda suffix: getattr(library, f"{name}_{suffix}")
        self.function("reset")(self.state)

    def pointer(self, values):
        return np.array(values, dtype=self.real, ndmin=1).ctypes.data_as(ctypes.c_void_p)

    def signal(self, values):
        number = np.ctypeslib.as_ctypes_type(self.real)
        return number(np.ravel(values)[0]) if self.shape == (1, 1) else self.pointer(values)

    def step(self, e, p):
        step, u = self.function("step"), np.zeros(self.shape[0], dtype=self.real)
        if self.shape == (1, 1):
            step.restype = np.ctypeslib.as_ctypes_type(self.real)
            return step(self.state, self.signal(e), self.pointer(p))
        step(self.state, self.signal(e), self.pointer(p), u.ctypes.data_as(ctypes.c_void_p))
        return u

    def track(self, u, e, p):
        self.function("track")(self.state, self.signal(u), self.signal(e), self.pointer(p))

    def set_limits(self, limits):
        return self.function("set_limits")(self.state, *(self.signal([end] * self.shape[0]) for end in limits))


def session(runtime, controller):
    """u under a seeded mix of steps, tracking in both manners, new limits and bad samples."""
    rng = np.random.default_rng(0)
    e, p = matrix_zoo.signals(controller, 150, span=(-2, 2))
    e[75:] *= 0.05
    e[20, 0], p[30, 0] = np.nan, np.inf
    outputs = []
    for k, (error, point) in enumerate(zip(e, p, strict=True)):
        other = rng.normal(size=controller.param.shape[0]) * (np.nan if k == 14 else 1)
        if k % 25 == 10:
            runtime.set_limits((-rng.uniform(0, 3), rng.choice([rng.uniform(0, 3), np.inf])))
        if k % 7 == 0:
            runtime.track(other, error, point)
            continue
        outputs.append(runtime.step(error, point))
        if k % 5 == 0:
            runtime.track(outputs[-1] if k % 2 else other, error, point)
    return np.array(outputs)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("c")
    for i, (controller, options) in enumerate(CASES):
        lpv.export_c(controller, folder, name=f"k{i}", **options)
    lpv.export_c(CASES[0][0], folder, name="single", precision="single", **LIMITED)
    assert "double" not in (folder / "single.c").read_text()
    return build(folder)


@pytest.mark.parametrize("case", range(len(CASES)))
def test_the_code_equals_the_runtime(library, case):
    controller, options = CASES[case]
    found = session(Compiled(library, f"k{case}", controller.param.shape), controller)
    assert_close(found, session(controller.runtime(**options), controller))


def test_single_precision(library):
    controller = CASES[0][0]
    found = session(Compiled(library, "single", (1, 1), np.float32), controller)
    assert_close(found, session(controller.runtime(**LIMITED), controller), 1e-4)


def test_bad_limits_change_nothing(library):
    compiled = Compiled(library, "k3", (1, 1))
    assert [compiled.set_limits(pair) for pair in ((1, -1), (np.nan, 1), (np.inf, np.inf))] == [0, 0, 0]
    assert compiled.step(9, 0) == 0.5
    assert compiled.set_limits((2, 2)) == 1 and compiled.step(9, 0) == 2


def test_the_parameters_are_the_numbers_that_were_given(tmp_path):
    elements = [lpv.PI(ki=40), lpv.Notch(depth=0.05, width=0.5)]
    param = lpv.LPVControllerParam.series(elements, lpv.PiecewiseLinearScheduling([1, 2, 4]), dt=0.001)
    controller = param.controller({"pi.kp": [0.7, 0.1, 0.003], "notch.frequency": [400, 283.1, 200]})
    text = lpv.export_c(controller, tmp_path, name="axis")[1].read_text()
    for line in (
        "pi_kp_table[3] = {0.7, 0.1, 0.003};",
        "{400.0, 283.1, 200.0}; /* rad/s */",
        "notch_depth = 0.05;",
    ):
        assert line in text
    assert re.search(r"values at p = 1, 2, 4\b", text) and "set_limits" not in text


def test_an_element_that_c_cannot_compute_is_refused(tmp_path):
    class Odd(lpv.Element):
        parameters = {"a": "gain"}

        def polynomials(self, a):
            return [np.cbrt(a)], [1]

    controller = lpv.LPVControllerParam.series([Odd(8)], lpv.ConstantScheduling(), dt=DT).controller()
    with pytest.raises(lpv.DataError, match="np.cbrt"):
        lpv.export_c(controller, tmp_path, name="k")
