"""Designs against the true models, least squares in time and a published prefilter."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvctrl as lpv
from tests.feedforward import rigs
from tests.feedforward.rigs import DT, LOADS, lead, move, rms, s, stage, true_signals


@pytest.fixture(scope="module")
def plant():
    return rigs.stage_data()


@pytest.fixture(scope="module")
def design(plant):
    return lpv.design_feedforward(plant, lead(), move(), preview=2)


def true_error(design, p, r):
    return r - true_signals(stage(p), lead(), design, p, r)[0][0]


def test_the_terms_are_the_mass_and_the_friction(design):
    assert isinstance(design.feedforward.scheduling, lpv.AffineScheduling) and design.feedforward.basis is None
    gains = design.parameters(2.5)
    assert "position" not in gains
    assert gains["velocity"] == pytest.approx(rigs.FRICTION, rel=1e-3)
    # The hold delays by half a sample, which the next higher term makes up for.
    assert gains["acceleration"] == pytest.approx(2.5 + rigs.FRICTION * DT / 2, rel=1e-3)
    assert gains["jerk"] == pytest.approx(2.5 * DT / 2, rel=0.01)


@pytest.mark.parametrize("preview", [0, 1, 2, 5])
def test_it_serves_another_move_between_the_points(plant, preview):
    design = lpv.design_feedforward(plant, lead(), move(), preview=preview)
    r = -3 * move(200)
    before = rigs.response(ct.feedback(1, stage(1.5) * lead()), r)
    assert rms(true_error(design, 1.5, r)) < rms(before) / 1000


def test_it_is_the_least_squares_solution_and_predicts_its_signals(plant):
    r = move()
    design = lpv.design_feedforward(
        plant, lead(), r, preview=1, terms=["acceleration"], scheduling=lpv.ConstantScheduling()
    )
    acceleration = np.diff(r, 2, prepend=0, append=1) / DT**2
    before = np.vstack([rigs.response(ct.feedback(1, stage(p) * lead()), r) for p in LOADS])
    effect = np.vstack([rigs.response(ct.feedback(stage(p), lead()), acceleration) for p in LOADS])
    assert design.parameters() == {
        "acceleration": pytest.approx((before * effect).sum() / (effect**2).sum(), 2e-3)
    }
    for row, p in enumerate(LOADS):
        y, u = true_signals(stage(p), lead(), design, p, r)
        assert_allclose(design.error_after[row, 1:], r - y[0], atol=1e-3 * design.before[row])
        assert_allclose(design.u[row, 1:], u[0], atol=1e-3 * design.effort[row])
        assert_allclose([design.before[row], design.after[row]], [rms(before[row]), rms(r - y)], rtol=1e-3)
        assert design.overshoot[row] == pytest.approx(y.max() - 1, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_noisy_data_cuts_the_error_and_the_uncertainty_holds_the_truth(seed):
    design = lpv.design_feedforward(rigs.stage_data(0.05, seed), lead(), move(), preview=2)
    after = np.array([rms(true_error(design, p, move())) for p in LOADS])
    assert after.max() < design.before.max() / 35
    assert np.all(np.abs(after - design.after) < design.uncertainty)
    assert np.all(design.uncertainty < design.before / 10)


@pytest.mark.parametrize("dt", [0, 0.002])
def test_the_prefilter_of_skogestad_and_postlethwaite(dt):
    model = ct.ss(200 / ((10 * s + 1) * (0.05 * s + 1) ** 2))
    controller = ct.ss(0.5 * (s + 2) * (0.05 * s + 1) / (s * (0.005 * s + 1)))
    if dt:
        model, controller = ct.c2d(model, dt), ct.c2d(controller, dt, "tustin")
    frf = lpv.FrozenFRF.from_systems([model], [0], np.geomspace(1e-3, np.pi / dt if dt else 1e4, 300))
    plant = lpv.CoprimeFactorPair.from_stable(frf)
    design = lpv.design_feedforward(
        plant, controller, target=1 / (0.04 * s + 1) ** 3, effort=0.55, overshoot=0.023
    )
    t = np.arange(0, 5, dt or 5e-4)
    to_u = ct.feedback(1, controller * model) * (controller + design.frozen(0))
    u = ct.step_response(to_u, t).outputs
    y = ct.step_response(model * to_u, t).outputs
    assert t[np.argmax(y >= 0.9)] <= 0.25 and y.max() <= 1.023 and np.abs(u).max() <= 0.55
    assert y[-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_limits_hold_on_a_move(plant, design, sign):
    effort = 0.8 * design.effort.max()
    r = sign * move()
    limited = lpv.design_feedforward(plant, lead(), r, preview=2, effort=effort, overshoot=0.002)
    y, u = true_signals(stage(3), lead(), limited, 3, r)
    assert 0.99 * effort < np.abs(u).max() <= effort and np.abs(y).max() <= 1.002


def test_limits_that_cannot_hold_are_refused(plant):
    with pytest.raises(lpv.InfeasibleError, match="effort and overshoot"):
        lpv.design_feedforward(plant, lead(), move(), terms=["velocity"], effort=1.0)


def lag(gain, time):
    return ct.c2d(ct.ss(gain / (time * s + 1)), DT)


@pytest.mark.parametrize("measured", [True, False])
@pytest.mark.parametrize("record", [None, np.random.default_rng(0).normal(size=600)], ids=["step", "noise"])
def test_a_measured_disturbance_is_cancelled(measured, record):
    def path(p):
        return lag(p, 0.05)

    model = lag(2, 0.02)
    controller = ct.ss(ct.tf([0.52, -0.5], [1, -1], DT))
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems(3 * [model], LOADS, rigs.OMEGA))
    given = lpv.FrozenFRF.from_systems(path, LOADS, rigs.OMEGA[::2]) if measured else path
    design = lpv.design_feedforward(plant, controller, record, disturbance=given)
    d = np.ones(len(design.t)) if record is None else record
    sensitivity = ct.feedback(1, model * controller)
    before = rigs.response(sensitivity * path(2), d)
    after = before + rigs.response(sensitivity * model * design.frozen(2), d)
    assert design.before[1] == pytest.approx(rms(before), rel=0.01)
    assert rms(after) < rms(before) / 100 and "reads the disturbance" in str(design)


def test_a_free_basis_inverts_the_plant_where_it_can():
    model = ct.ss(ct.tf([1, -0.9], [1, -0.5, 0], DT))
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([model], [0], rigs.OMEGA))
    basis = lpv.GeneralizedBasis([0.9], dt=DT)
    r = np.append(np.zeros(3), np.ones(100))
    design = lpv.design_feedforward(plant, 0.2, r, preview=1, terms=["position"], basis=basis)
    z = np.exp(1j * np.array([0.01, 0.3, 3]))
    assert_allclose(design.frozen()(z) * z * model(z), 1, atol=1e-3)
    assert list(design.parameters()) == ["position", "basis[0]", "basis[1]"]


@pytest.fixture(scope="module")
def coupled():
    mixing = np.array([[1, 0.3], [-0.2, 0.8]])

    def model(p):
        both = ct.append(stage(p), stage(2))
        return ct.ss(both.A, both.B @ mixing, both.C, both.D, DT)

    controller = ct.append(lead(), lead())
    frf = lpv.FrozenFRF.from_systems(model, LOADS, rigs.OMEGA)
    return model, controller, lpv.CoprimeFactorPair.from_closed_loop(frf, controller), mixing


def test_a_matrix_decouples_the_axes(coupled):
    model, controller, plant, mixing = coupled
    design = lpv.design_feedforward(plant, controller, move(), preview=2)
    assert_allclose(design.parameters(3)["acceleration"], np.linalg.inv(mixing) * [3, 2], rtol=0.01)
    r = np.array([move(), -move(200)[: len(move())]])
    y, _ = true_signals(model(2.5), controller, design, 2.5, r)
    assert rms(r - y) < design.before.max() / 1000 and design.effort.shape == (3, 2)
    assert "[1,0]" in str(design) and len(lpv.plot.feedforward(design)[1].lines) == 12
    plt.close("all")
    with pytest.warns(lpv.LPVWarning, match="do not move independently"):
        lpv.design_feedforward(plant, controller, [move(), 2 * move()], terms=["acceleration"])


def test_more_actuators_than_outputs():
    model = ct.ss(lag(1, 0.02).A, lag(1, 0.02).B @ [[1, 2]], lag(1, 0.02).C, 0, DT)
    controller = ct.ss([], [], [], [[1], [0.5]], DT)
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF.from_systems([model], [0], rigs.OMEGA))
    design = lpv.design_feedforward(plant, controller, move(), preview=1, effort=[0.2, 5])
    y, u = true_signals(model, controller, design, 0, move())
    assert rms(move() - y) < 1e-3 and np.abs(u[0]).max() <= 0.2


def test_the_units_do_not_matter(plant, design):
    frf = lpv.FrozenFRF.from_systems(lambda p: 1e6 * stage(p / 1e3), 1e3 * np.array(LOADS), rigs.OMEGA)
    scaled = lpv.CoprimeFactorPair.from_closed_loop(frf, 1e-6 * lead())
    found = lpv.design_feedforward(scaled, 1e-6 * lead(), 1e-4 * move(), preview=2)
    assert 1e6 * found.parameters(2e3)["acceleration"] == pytest.approx(design.parameters(2)["acceleration"], 1e-4)


def test_the_report_and_the_plot_say_what_they_cover(design):
    text = " ".join(str(design).split())
    assert "leaves open" in text and "frozen operating points" in text and "no certificate" in text
    axes = lpv.plot.feedforward(design)
    assert_allclose(axes[1].lines[2].get_ydata(), design.error_after[2])
    assert "frozen" in axes[0].get_title("left")
    ax = plt.subplots()[1]
    assert lpv.plot.feedforward(design, ax=ax) is ax and ax.get_ylabel() == "Error with\nfeedforward"
    plt.close("all")
    with pytest.raises(lpv.DataError, match="got Feedforward"):
        lpv.plot.feedforward(design.feedforward)


def test_a_move_from_elsewhere_gets_a_warning(plant):
    with pytest.warns(lpv.LPVWarning, match="counts as a step"):
        lpv.design_feedforward(plant, lead(), 1 + move(), terms=["acceleration"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reference": None}, "nothing to do"),
        ({"reference": 1.0}, "For a unit step"),
        ({"reference": np.ones((9, 2))}, r"\(1, n\); got shape \(9, 2\)"),
        ({"reference": np.zeros(9)}, "zero throughout"),
        ({"reference": [0, np.nan]}, "NaN"),
        ({"preview": -1}, "preview must be"),
        ({"preview": 10**6}, "preview is"),
        ({"terms": ["mass"]}, "among"),
        ({"terms": []}, "no terms"),
        ({"basis": 3}, "must be a Basis"),
        ({"basis": lpv.PulseBasis(2, dt=1)}, "sample times differ"),
        ({"scheduling": lpv.PolynomialScheduling(3)}, "3 operating point"),
        ({"scheduling": "affine"}, "SchedulingBasis"),
        ({"target": 1 / (s - 1)}, "not stable"),
        ({"target": np.eye(2)}, "target has 2 output"),
        ({"effort": 0}, "effort must be"),
        ({"overshoot": 5}, "0.02 for 2 %"),
        ({"disturbance": np.ones(9)}, "in place of the reference"),
        ({"disturbance": lag(1, 1), "overshoot": 0.1}, "reads a disturbance"),
        ({"disturbance": lpv.FrozenFRF.from_systems([lag(1, 1)], [1], rigs.OMEGA)}, "same points"),
        ({"controller": -lead()}, "does not stabilise"),
        ({"solver": "best"}, "Unknown solver"),
    ],
)
def test_bad_input(plant, arguments, message):
    with pytest.raises(lpv.DataError, match=message):
        lpv.design_feedforward(plant, **{"controller": lead(), "reference": move(), **arguments})


@pytest.mark.parametrize("arguments", [{"reference": [0, 1]}, {"target": 1, "terms": ["velocity"]}])
def test_samples_need_a_discrete_loop(arguments):
    frf = lpv.FrozenFRF.from_systems([1 / (s + 1)], [0], np.geomspace(0.01, 1000, 60))
    with pytest.raises(lpv.DataError, match=r"plant\.discretize"):
        lpv.design_feedforward(lpv.CoprimeFactorPair.from_stable(frf), 3, **arguments)


def test_a_loop_that_may_be_unstable_leaves_any_error_open():
    omega = np.arange(1, 200) * np.pi / 200 / DT
    exact = lpv.FrozenFRF.from_systems([lag(1, 0.002)], [0], omega)
    scatter = np.random.default_rng(0).normal(size=(1, 199, 2)) @ [0.1, 0.1j]
    plant = lpv.CoprimeFactorPair.from_stable(lpv.FrozenFRF(omega, exact.response * (1 + scatter), [0], dt=DT))
    edge = -1 / lag(1, 0.002)(-1).real
    with pytest.warns(lpv.LPVWarning):
        design = lpv.design_feedforward(plant, 0.99 * edge, move(), terms=["position"])
    assert design.uncertainty[0] == np.inf and "any error" in repr(design)
    assert "does not show that the loop is stable" in design.findings[0]
