"""A feedforward in the runtime, the simulation, the saved file and C."""

import csv
import ctypes
import json

import control as ct
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import lpvctrl as lpv
from lpvctrl.controller.feedforward import TERMS, Filters
from tests.export.test_c import build
from tests.feedforward import rigs
from tests.feedforward.rigs import DT, advanced, move

RANGE = np.array([[1.0, 3.0]])
MODEL = lpv.LPVPlant(lambda mass: ct.ss([[0, 1], [0, -4 / mass]], [[0], [1 / mass]], [[1, 0]], 0)).discretize(DT)


def pid(shape=(1, 1), scheduled=False):
    scheduling = lpv.AffineScheduling() if scheduled else lpv.ConstantScheduling()
    elements = {(i, i): [lpv.PID(4000, 20000, 150, 0.002)] for i in range(shape[0])}
    return lpv.LPVControllerParam.series(elements, scheduling, dt=DT).controller(p_range=(0, 2.5))


def random_feedforward(scheduling, shape=(1, 1), terms=TERMS, basis=None, preview=2, signal="reference"):
    filters = Filters(terms, basis, preview, DT)
    sizes = [100 * DT ** TERMS.index(name) if name in TERMS else 100 for name in filters.names]
    rows = scheduling.evaluate(RANGE.T).shape[1]
    table = np.random.default_rng(0).normal(size=(rows, *shape, len(sizes))) * sizes
    return lpv.Feedforward(filters, scheduling, table, RANGE, signal)


KAUTZ = lpv.KautzBasis(2, 0.8 + 0.3j, dt=DT)
TABLE = lpv.PiecewiseLinearScheduling([1, 2, 3])
CASES = {
    "terms": (pid(), random_feedforward(lpv.AffineScheduling())),
    "gain": (pid(), random_feedforward(lpv.ConstantScheduling(), terms=["position"], preview=0)),
    "basis": (pid(scheduled=True), random_feedforward(TABLE, basis=KAUTZ, preview=4)),
    "loads": (pid(), random_feedforward(TABLE, (1, 2), [], KAUTZ, 0, "disturbance")),
    "matrix": (pid((2, 2)), random_feedforward(lpv.PolynomialScheduling(2), (2, 2), basis=KAUTZ, preview=1)),
}


@pytest.fixture(scope="module")
def design():
    frf = lpv.FrozenFRF.from_systems(MODEL, rigs.LOADS, rigs.OMEGA)
    return lpv.design_feedforward(lpv.CoprimeFactorPair.from_closed_loop(frf, pid()), pid(), move(), preview=2)


def instants():
    return np.arange(len(move())) * DT


@pytest.mark.parametrize("name", CASES)
def test_the_runtime_adds_the_frozen_filter_wherever_the_machine_starts(name):
    controller, feedforward = CASES[name]
    rng = np.random.default_rng(1)
    e = rng.normal(size=(controller.param.shape[1], 50))
    r = np.pad(rng.normal(size=(feedforward.shape[1], 49)), [(0, 0), (1, 0)])
    expected = rigs.response(controller.frozen(2.2), e) + rigs.response(feedforward.frozen(2.2), r)
    at_rest = feedforward.parameters(2.2).get("position", np.zeros(feedforward.shape))
    runtime = controller.runtime(feedforward=feedforward)
    for offset in (0, 1000):
        runtime.reset()
        u = [runtime.step(error, 2.2, value + offset) for error, value in zip(e.T, r.T, strict=True)]
        held = offset * np.atleast_2d(at_rest).sum(axis=1, keepdims=True)
        assert_allclose(np.reshape(u, (50, -1)).T, expected + held, atol=1e-6)


def test_the_simulation_is_the_linear_loop(design):
    r = move(50)
    y, u = rigs.true_signals(MODEL(2.5), pid().frozen(0), design, 2.5, r)
    t = np.arange(len(r)) * DT
    for reference in (r, lambda now: np.interp(now, t, r)):
        run = lpv.simulate(MODEL, pid(), t, reference=reference, p=2.5, feedforward=design)
        assert_allclose(run.y, y[0], atol=1e-8)
        assert_allclose(run.u, u[0], atol=1e-4)
    moved = lpv.simulate(MODEL, pid(), t, reference=5 + r, p=2.5, x0=[5, 0], feedforward=design)
    assert_allclose(moved.u, u[0], atol=1e-4)


def test_the_limits_and_the_anti_windup_see_the_sum(design):
    def run(**options):
        limits = (-0.6 * design.effort[0], 0.6 * design.effort[0])
        return lpv.simulate(MODEL, pid(), instants(), reference=move(), p=1, limits=limits, **options)

    fed = run(feedforward=design)
    assert fed.saturated.any() and np.abs(fed.u).max() == 0.6 * design.effort[0]
    # To the anti-windup, a feedforward is a shift of the limits.
    runtime = pid().runtime(limits=(-1, 1))
    push = rigs.response(design.frozen(1), advanced(move(), 2))[0]
    for e, u, own in zip(fed.e, fed.u, push, strict=True):
        runtime.set_limits((-0.6 * design.effort[0] - own, 0.6 * design.effort[0] - own))
        assert runtime.step(e) + own == pytest.approx(u, abs=1e-4)


def test_a_disturbance_at_the_input_is_cancelled():
    frf = lpv.FrozenFRF.from_systems(MODEL, rigs.LOADS, rigs.OMEGA)
    design = lpv.design_feedforward(lpv.CoprimeFactorPair.from_closed_loop(frf, pid()), pid(), disturbance=frf)
    assert design.parameters() == {"position": pytest.approx(-1, rel=1e-3)}
    options = {"disturbance": 1.0, "p": 2}
    before = np.abs(lpv.simulate(MODEL, pid(), 0.2, **options).y).max()
    assert np.abs(lpv.simulate(MODEL, pid(), 0.2, feedforward=design, **options).y).max() < before / 1000
    halved = lpv.simulate(MODEL, pid(), 0.2, feedforward=design, measured=0.5, **options)
    assert np.abs(halved.y).max() == pytest.approx(before / 2, rel=0.01)


def test_tracking_allows_for_the_feedforward_and_bad_samples_are_skipped():
    controller, feedforward = CASES["terms"]
    runtime = controller.runtime(feedforward=feedforward)
    runtime.track(7.0, 0.0, 2, 3.0)
    assert runtime.step(0.0, 2, 3.0) == pytest.approx(7.0)
    for p, r in ((np.nan, 3.0), (2, np.inf)):
        assert runtime.step(0.0, p, r) == pytest.approx(7.0)
    assert runtime.faults == 2 and runtime.step(0.0, 2, 3.0) == pytest.approx(7.0) and not runtime.clamped
    at_the_end = runtime.step(0.0, 3, 3.0)
    assert runtime.step(0.0, 9, 3.0) == pytest.approx(at_the_end) and runtime.clamped


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("single", 1e-4)])
def test_the_c_code_equals_the_runtime(tmp_path, precision, tolerance):
    limits = (-1500, 1000)
    for name, (controller, feedforward) in CASES.items():
        lpv.export_c(controller, tmp_path, name=name, limits=limits, feedforward=feedforward, precision=precision)
    library = build(tmp_path, "-O2")
    real = ctypes.c_double if precision == "double" else ctypes.c_float

    def passed(values, by_value):
        return real(values[0]) if by_value else (real * len(values))(*values)

    for name, (controller, feedforward) in CASES.items():
        rng = np.random.default_rng(2)
        n_u, channels = feedforward.shape
        state = ctypes.create_string_buffer(b"\xff" * 4096)
        step, track, reset = (getattr(library, f"{name}_{action}") for action in ("step", "track", "reset"))
        step.restype = real
        reset(state)
        runtime = controller.runtime(limits=limits, feedforward=feedforward)
        for k in range(120):
            e, p, r = rng.normal(size=n_u) / 100, rng.uniform(0, 4, 1), 5 + rng.normal(size=channels)
            for when, values in ((20, e), (30, p), (40, r), (49, r)):
                values[0] = np.nan if k == when else values[0]
            arguments = passed(e, n_u == 1), passed(p, False), passed(r, n_u == channels == 1)
            if k % 10 != 9:
                out = (real * n_u)()
                found = [step(state, *arguments)] if n_u == 1 else step(state, *arguments, out)
                assert_allclose(found if n_u == 1 else out, runtime.step(e, p, r), atol=1e4 * tolerance)
            if k % 10 in (4, 9):
                u = 100 * rng.normal(size=n_u)
                track(state, passed(u, n_u == 1), *arguments)
                runtime.track(u, e, p, r)


@pytest.mark.parametrize("name", CASES)
def test_it_is_saved_with_its_controller(tmp_path, name):
    controller, feedforward = CASES[name]
    controller.save(tmp_path / "first.json", feedforward=feedforward)
    loaded = lpv.LPVController.load(tmp_path / "first.json")
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "first.json").read_text() == (tmp_path / "second.json").read_text()
    assert_allclose(loaded.feedforward.frozen(2.5)(0.3 + 1j), feedforward.frozen(2.5)(0.3 + 1j))
    assert controller.feedforward is None and loaded.feedforward.preview == feedforward.preview


@pytest.mark.parametrize("name", CASES)
def test_the_nlsys_equals_the_runtime(name):
    controller, feedforward = CASES[name]
    n_u, channels = feedforward.shape
    rng = np.random.default_rng(3)
    e = rng.normal(size=(40, n_u)) / 100
    p = rng.uniform(0, 4, (40, 1))
    r = np.vstack([np.zeros(channels), rng.normal(size=(39, channels))])
    options = {"limits": (-300, 200), "feedforward": feedforward}
    system = controller.to_nlsys(**options)
    runtime = controller.runtime(**options)
    u = ct.input_output_response(system, np.arange(40) * DT, np.hstack([e, p, r]).T, squeeze=False).outputs
    expected = np.reshape([runtime.step(*each) for each in zip(e, p, r, strict=True)], (40, n_u))
    assert_allclose(u.T, expected, atol=1e-6)
    labels = {"gain": "r", "loads": "d[1]", "matrix": "r_ahead[1]"}
    assert system.input_labels[-1] == labels.get(name, "r_ahead")


def test_a_continuous_nlsys_adds_the_filter():
    filters = Filters(["position"], lpv.LaguerreBasis(2, -3, dt=0), 0, 0)
    feedforward = lpv.Feedforward(filters, lpv.ConstantScheduling(), [[[[1, 2, 3]]]], RANGE, "reference")
    controller = lpv.LPVControllerParam.series([lpv.PI(1, 2)], lpv.ConstantScheduling(), dt=0).controller()
    system = controller.to_nlsys(feedforward=feedforward)
    linear = ct.linearize(system, np.zeros(system.nstates), [0, 0, 0])
    assert_allclose(linear(2j)[0], [1 + 2 / 2j, 0, feedforward.frozen()(2j)], rtol=1e-5)


def test_a_table_has_the_gains_of_the_terms(tmp_path, design):
    path = lpv.export_table(pid(), tmp_path / "k.csv", [1, 2.5], form="parameters", feedforward=design)
    row = list(csv.DictReader(path.read_text().splitlines()))[1]
    assert float(row["pid.kp"]) == 4000 and float(row["feedforward.preview"]) == 2
    for term, gain in design.parameters(2.5).items():
        assert float(row[f"feedforward.{term}"]) == pytest.approx(gain)
    with pytest.warns(lpv.LPVWarning, match="in which the feedforward"):
        lpv.export_table(pid(), path, [0.5], feedforward=design)


@pytest.mark.parametrize(("name", "form"), [("terms", "ss"), ("basis", "sos"), ("matrix", "parameters")])
def test_a_table_has_the_matrices_of_the_feedforward_that_was_saved(tmp_path, name, form):
    controller, feedforward = CASES[name]
    controller.save(tmp_path / "k.json", feedforward=feedforward)
    path = lpv.export_table(lpv.LPVController.load(tmp_path / "k.json"), tmp_path / "k.mat", [1, 2], form=form)
    content = scipy.io.loadmat(path)
    stored = ct.ss(*(content[f"feedforward_{part}"][..., 1] for part in "ABCD"), DT)
    assert_allclose(stored(0.3 + 1j), feedforward.frozen(2)(0.3 + 1j))


def test_saving_scheduling_functions_of_ones_own(tmp_path):
    path = tmp_path / "k.json"
    scheduling = lpv.FunctionScheduling([np.sqrt])
    param = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=DT), scheduling)
    curved = param.controller([[1], [2]], [[1], [0]], p_range=(1, 3))
    for controller, feedforward in ((pid(), scheduling), (curved, scheduling), (curved, TABLE)):
        controller.save(path, feedforward=random_feedforward(feedforward))
        loaded = lpv.LPVController.load(path, functions={"sqrt": np.sqrt})
        assert loaded.feedforward.parameters(2) == random_feedforward(feedforward).parameters(2)
    with pytest.raises(lpv.DataError, match="only one set"):
        curved.save(path, feedforward=random_feedforward(lpv.FunctionScheduling([np.log])))


@pytest.mark.parametrize(
    "change", [{"terms": ["snap"]}, {"signal": []}, {"preview": -1}, {"table": 1}, {"p_range": None}, {"more": 1}]
)
def test_a_damaged_entry_is_refused(tmp_path, change):
    path = tmp_path / "k.json"
    pid().save(path, feedforward=CASES["terms"][1])
    document = json.loads(path.read_text())
    del document["checksum"]
    document["feedforward"] |= change
    path.write_text(json.dumps(document))
    with pytest.raises(lpv.DataError, match="Cannot load"):
        lpv.LPVController.load(path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fed: pid().runtime(feedforward=fed).step(0, 1), "needs r, the reference 2 sample"),
        (lambda fed: pid().runtime(feedforward=fed).step(0, r=1), "p must be"),
        (lambda fed: pid().runtime().step(0, 1, 1), "has none"),
        (lambda fed: pid().runtime(feedforward=fed.frozen(1)), "got StateSpace"),
        (lambda fed: pid((2, 2)).runtime(feedforward=fed), "1 × 1, but the controller 2 × 2"),
        (lambda fed: lpv.examples.paper_controller().runtime(feedforward=fed), "sample times differ"),
        (lambda fed: lpv.simulate(MODEL(1), pid(), 1, feedforward=fed), "operating point is missing"),
        (lambda fed: lpv.simulate(MODEL, pid(), 1, p=1, feedforward=fed, measured=1), "from a disturbance"),
        (lambda fed: lpv.simulate(MODEL, pid(), 1, p=1, feedforward=CASES["loads"][1]), "as measured="),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lpv.DataError, match=message):
        call(CASES["terms"][1])
