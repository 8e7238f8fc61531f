"""A controller from a file of version 1 or 2 gives, at its limits too, the u that it gave when it was stored."""

import json
import re
from pathlib import Path

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.controller.record import DesignRecord
from tests.controller import element_zoo, matrix_zoo
from tests.controller.test_rest import fading_integral, swing_and_end
from tests.controller.zoo import DT, assert_close, run, zoo
from tests.export.test_c import build
from tests.export.test_c_running import Compiled, session

FIXTURES = Path(__file__).parent / "fixtures"
# Never regenerate this file: commit f394392 gave these values, at every third sample of `signals`.
RELEASED = json.loads((FIXTURES / "at_limits.json").read_text())
OPTIONS = {
    "default": {"limits": (-0.8, 0.5)},
    "slow": {"limits": (-0.8, 0.5), "tracking_time": 0.07},
    "at once": {"limits": (None, 0.05), "tracking_time": 0},
}
NAMES = ("version1", "version2", "kautz-fixed", "two-bases", "feedthrough", "diagonal")
CASES = [(name, option) for name in NAMES for option in OPTIONS]


def stored(name, dt=DT):
    if name.startswith("version"):
        return lpv.LPVController.load(FIXTURES / f"{name}.json")
    return (matrix_zoo.zoo(dt) | zoo(dt))[name].with_anti_windup_rule("median")


def signals(controller):
    """A noisy error that goes in and out of saturation, and a p that jumps over its range and beyond."""
    k = np.arange(45)[:, None]
    e = np.sin(k**2 * (1 + np.arange(controller.param.shape[1]))) * np.where(k % 15 < 6, 2, 0.05)
    low, high = controller.p_range.T
    return e, low + (high - low) * (0.5 + 0.6 * np.sin(k * (2 + np.arange(len(low)))))


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("c")
    for i, (name, option) in enumerate(CASES):
        lpv.export_c(stored(name), folder, name=f"k{i}", **OPTIONS[option])
    return build(folder)


@pytest.mark.parametrize(("name", "option"), CASES)
def test_python_and_c_give_the_released_u(name, option, library):
    controller = stored(name)
    compiled = Compiled(library, f"k{CASES.index((name, option))}", controller.param.shape)
    runtime = controller.runtime(**OPTIONS[option])
    for each in (runtime, compiled):
        assert_close(run(each, *signals(controller))[::3], RELEASED[f"{name}, {option}"], 1e-7)
    assert len(runtime.state) == controller.frozen(controller.p_range[:, 0]).nstates
    assert_close(session(compiled, controller), session(runtime, controller), 1e-8)


@pytest.mark.parametrize("name", ["version1", "version2"])
def test_the_nlsys_and_the_simulation_give_the_released_u(name):
    controller = stored(name)
    n_u, n_y = controller.param.shape
    e, p = signals(controller)
    t = np.arange(len(e)) * controller.dt
    response = ct.input_output_response(controller.to_nlsys(**OPTIONS["default"]), t, np.hstack([e, p]).T)
    dead = ct.ss(0, np.zeros((1, n_u)), np.zeros((n_y, 1)), 0, controller.dt)
    found = lpv.simulate(dead, controller, t, reference=e.T.squeeze(), p=p, **OPTIONS["default"])
    for u in (response.outputs, found.u):
        assert_close(u.T[::3].squeeze(), RELEASED[f"{name}, default"], 1e-7)


@pytest.mark.parametrize("name", ["kautz-fixed", "triangular"])
def test_a_continuous_controller_has_the_released_rates(name):
    system = stored(name, 0).to_nlsys(limits=(-0.8, 0.5))
    rates = system.dynamics(0, np.sin(np.arange(system.nstates)), np.full(system.ninputs, 0.9))
    assert_close(rates, RELEASED[f"{name}, continuous"], 1e-7)


@pytest.mark.parametrize(("name", "version"), [("version1", 1), ("version2", 2)])
def test_a_file_keeps_the_rule(name, version, tmp_path):
    old = stored(name)
    path = tmp_path / "k.json"
    recorded = old.with_record(DesignRecord(2.0, True))
    for controller, expected in ((old, version), (old.with_anti_windup_rule("local"), 3), (recorded, 3)):
        controller.save(path)
        loaded = lpv.LPVController.load(path)
        assert json.loads(path.read_text())["version"] == expected
        assert loaded.anti_windup_rule == controller.anti_windup_rule
        assert_close(*(run(each.runtime(limits=(-1, 1)), *signals(old)) for each in (loaded, controller)))


def test_the_states_keep_their_released_places(tmp_path):
    controller = stored("version1")
    header = lpv.export_c(controller, tmp_path, name="k", limits=(-1, 1))[0].read_text()
    assert re.findall(r"double (\S+); /\*", header) == ["x[5]", "memory[5]", "u"]
    assert [controller.to_nlsys(limits=limits).nstates for limits in ((-1, 1), (None, None))] == [11, 6]


def test_discretising_keeps_the_rule():
    assert stored("pid", 0).discretize(DT).anti_windup_rule == "median"


@pytest.mark.parametrize(("name", "u"), [("version1", 0.3), ("version2", [0.3, -0.2, 0.1])])
def test_tracking_after_saturation_is_bumpless(name, u):
    controller = stored(name)
    runtime = controller.runtime(limits=(-1, 1), keep_direction=True)
    e, p = signals(controller)
    run(runtime, 10 * e, p)
    runtime.track(u, 0 * e[0], p[0])
    assert runtime.step(0 * e[0], p[0]) == pytest.approx(u)


def test_a_stored_controller_that_sticks_gets_a_remedy():
    old = fading_integral("free form").with_anti_windup_rule("median")
    trial = (np.full((300, 1), 20.0), 0, (-2, 3), True)
    with pytest.warns(lpv.LPVWarning, match="p = 0.*opposite limit.*with_anti_windup_rule"):
        assert swing_and_end(old, *trial)[1] == -2
    assert swing_and_end(old.with_anti_windup_rule("local"), *trial)[1] == pytest.approx(0, abs=1e-9)


def test_a_stored_controller_that_swings_gets_a_remedy():
    old = stored("laguerre-fixed")
    trial = (np.random.default_rng(0).normal(size=(200, 1)), 0.5, (-2, 3), True)
    with pytest.warns(lpv.LPVWarning, match="swinging.*with_anti_windup_rule"):
        assert swing_and_end(old, *trial)[0] > 1
    assert swing_and_end(old.with_anti_windup_rule("local"), *trial)[0] < 1e-3


def test_a_wrong_rule_is_refused():
    for controller, rule in ((zoo()["pi"], "old"), (element_zoo.build("Notch"), "median")):
        with pytest.raises(lpv.DataError, match="must be one of"):
            controller.with_anti_windup_rule(rule)
