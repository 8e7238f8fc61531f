"""Fitted models against the plants behind their data, at points that the fit has not seen."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvctrl as lpv
from benchmarks import fit as benchmark
from benchmarks.laboratory import TRADES

s = ct.tf("s")
OMEGA = np.geomspace(1, 1000, 150)
POINTS = np.array([0, 0.5, 1])


def mode(frequency, damping=0.03):
    return frequency**2 / (s**2 + 2 * damping * frequency * s + frequency**2)


def sliding(p):
    return (1 + 3 * p) * mode(60 + 40 * p)


def respond(plant, points, omega=OMEGA, delay=lambda p: 0):
    late = np.exp(-1j * np.outer([delay(p) for p in points], omega))
    frf = lpv.FrozenFRF.from_systems(plant, points, omega)
    return lpv.FrozenFRF(omega, frf.matrices * late[:, None, None], points, dt=frf.dt)


def noisy(frf, share=0.02, seed=0):
    scatter = np.random.default_rng(seed).normal(size=(2, *frf.response.shape)) / np.sqrt(2)
    return lpv.FrozenFRF(
        frf.omega, frf.response * (1 + share * (scatter[0] + 1j * scatter[1])), frf.points, dt=frf.dt
    )


def error(model, truth):
    """The largest relative distance from the responses `truth`."""
    difference = respond(model, truth.points, truth.omega).matrices - truth.matrices
    return (np.linalg.norm(difference, axis=(1, 2)) / np.linalg.norm(truth.matrices, axis=(1, 2))).max()


@pytest.fixture(scope="module")
def model():
    return noisy(respond(sliding, POINTS)).fit()


def test_a_resonance_slides(model):
    for p in (0.2, 0.8):
        assert_allclose(np.sort_complex(model(p).poles()), np.sort_complex(sliding(p).poles()), rtol=2e-3)
    assert error(model, respond(sliding, [0.25, 0.75])) < 0.03


def test_the_model_tells_its_misfit_and_its_assumption(model):
    assert isinstance(model, lpv.LPVPlant) and isinstance(model(0), ct.StateSpace)
    assert 0.01 < model.misfit < 0.03 and model.misfit == model.fitted.misfit.max()
    assert_allclose(model.fitted.misfit, model.fitted.noise, rtol=0.3)
    assert "Frozen data cannot confirm" in " ".join(str(model).split()) and "60 to 100" in str(model)
    assert "2 state(s)" in repr(model) and model.discretize(0.001).fitted is model.fitted
    assert lpv.LPVPlant(sliding).misfit is None


def test_the_model_pickles(model):
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(copy(0.3).A, model(0.3).A)
    assert str(copy) == str(model)


def test_beyond_its_range_the_model_is_held(model):
    with pytest.warns(lpv.LPVWarning, match="outside the range of its data, p = 0 to 1"):
        assert_allclose(model(3).A, model(30).A)
    with pytest.raises(lpv.DataError, match="1 scheduling variable"):
        model([0, 1])


def test_units_do_not_matter(model):
    frf = noisy(respond(sliding, POINTS))
    other = lpv.FrozenFRF(1e4 * frf.omega, 1e-7 * frf.response, 300 + 50 * frf.points, dt=0).fit()
    assert_allclose(1e7 * other(315)(1e4j * OMEGA), model(0.3)(1j * OMEGA), rtol=1e-4)


def test_the_states_are_position_and_speed():
    """With other states a moving stiffness would not pump energy into the oscillation."""
    fitted = respond(lambda p: 1 / (s**2 + 0.21 * s + 1 - 0.8 * p), [-1, 0, 1], OMEGA / 30).fit()
    for p in (-0.7, 0.9):
        system = fitted(p)
        observer = np.vstack([system.C, system.C @ system.A])
        assert_allclose(observer, np.vstack([fitted(0).C, fitted(0).C @ fitted(0).A]))
        assert_allclose(observer @ system.A @ np.linalg.inv(observer), [[0, 1], [0.8 * p - 1, -0.21]], atol=2e-3)


@pytest.mark.parametrize(
    ("plant", "states"),
    [
        (lambda p: mode(30, 0.4 + 1.2 * p), 2),  # from complex poles to real ones
        (lambda p: 1 / ((1 + p) * s / 30 + 1) ** 3, 3),
        (lambda p: mode(80 + 40 * p) - 0.5 * mode(120 - 40 * p, 0.015), 4),  # the two cross
        (lambda p: (s + 10 + 10 * p) / (s + 100), 1),
    ],
)
def test_awkward_modes_hold_between_the_points(plant, states):
    fitted = respond(plant, np.linspace(0, 1, 4)).fit()
    assert fitted(0).nstates == states
    assert error(fitted, respond(plant, [0.17, 0.5, 0.83])) < 0.03


def test_two_variables_and_repeated_points():
    def plant(p):
        return (1 + p[0] * p[1]) * mode(50 + 10 * p[0] + 5 * p[1], 0.05)

    points = [(a, b) for a in (0, 0.5, 1) for b in (0, 0.5, 1)] + [(0, 0), (1, 1)]
    assert error(noisy(respond(plant, points), 0.01).fit(), respond(plant, [(0.3, 0.8), (0.9, 0.2)])) < 0.03


@pytest.mark.parametrize(
    ("dt", "top", "delay", "most_states"),
    [
        (0, 3, lambda p: 1 + p, 7),
        (1e-3, 3, lambda p: 1.5, 7),  # 1,500 samples
        (1, np.pi, lambda p: 12, 13),
        (1, np.pi, lambda p: 2 + 4 * p, 7),
    ],
)
def test_delays(dt, top, delay, most_states):
    def plant(p):
        lag = ct.ss(-0.1 - 0.05 * p, 0.1, 1, 0)
        return ct.c2d(lag, dt) if dt else lag

    omega = np.linspace(0.01, top, 150)
    fitted = noisy(respond(plant, POINTS, omega, delay), 0.01).fit()
    assert fitted(0).nstates <= most_states and fitted.fitted.order - fitted.fitted.delay_states == 1
    assert error(fitted, respond(plant, [0.3, 0.75], omega[omega < 0.6], delay)) < 0.03


def test_a_matrix_takes_each_mode_once_whatever_its_units():
    def plant(p):
        a = [[0, 50 + 10 * p, 0], [-50 - 10 * p, -3, 0], [0, 0, -5]]
        return ct.ss(a, [[0, 0], [50, 5e4 * (p - 0.5)], [2, 5e3]], [[1, 0, 1], [1e-5, 0, -2e-5], [p, 0, 0.5]], 0)

    fitted = noisy(respond(plant, np.linspace(0, 1, 5)), 0.01).fit()
    assert (fitted(0).nstates, fitted(0).noutputs, fitted(0).ninputs) == (3, 3, 2)
    assert_allclose(fitted(0.3)(30j), plant(0.3)(30j), rtol=0.03)


def test_equal_axes_share_a_pole_but_not_their_states():
    def plant(p):
        return ct.append(*[ct.ss(mode(50 + 10 * p))] * 2)

    fitted = respond(plant, POINTS).fit()
    assert fitted(0).nstates == 4 and error(fitted, respond(plant, [0.3])) < 0.01


def test_an_unstable_plant_is_stabilised_by_the_controller_of_its_experiment():
    def plant(p):
        return 25 / (s**2 + 1.7 * s - 130 * p)

    lead, omega = 20 * (s / 10 + 1) / (s / 200 + 1), np.geomspace(0.3, 1000, 80)
    fitted = lpv.CoprimeFactorPair.from_closed_loop(noisy(respond(plant, POINTS, omega)), lead).fit()
    assert_allclose(np.sort(fitted(0.7).poles()), np.sort(plant(0.7).poles()), rtol=0.02)
    assert lpv.verify(fitted, lead, np.linspace(0, 1, 9)).stable.all() and "unstable" in str(fitted)


def test_a_line_on_an_integrator_is_left_out():
    omega = np.linspace(0, 50, 80)
    pair = lpv.CoprimeFactorPair.from_systems(lambda p: (5 + p) / s / (s + 3), [0, 1], omega)
    assert error(pair.fit(), respond(lambda p: (5 + p) / s / (s + 3), [0.5], omega[1:])) < 0.01


def test_only_from_stable_overrules_an_unstable_response():
    frf = respond(lambda p: 1 / (s - 30 - 10 * p), [0, 1], OMEGA[::3])
    assert_allclose(frf.fit()(0.5).poles(), [35], rtol=1e-3)
    with pytest.warns(lpv.LPVWarning):
        fitted = lpv.CoprimeFactorPair.from_stable(frf, check=False).fit(3)
    assert all(fitted(p).poles().real.max() < 0 for p in np.linspace(0, 1, 21))


def test_a_stable_plant_stays_stable_where_a_parabola_through_its_damping_would_not():
    frf = respond([mode(50, 0.3), mode(50, 0.02), mode(50, 0.01)], POINTS)
    fitted = lpv.CoprimeFactorPair.from_stable(frf).fit()
    assert all(fitted(p).poles().real.max() < 0 for p in np.linspace(0, 1, 41))


def test_noisy_lines_count_for_less():
    frf = respond(sliding, POINTS)
    std = np.abs(frf.response) * np.where(OMEGA > 200, 1.0, 0.005)
    biased = lpv.FrozenFRF(OMEGA, frf.response + 0.5 * std * (OMEGA > 200), POINTS, dt=0, std=std)
    assert error(biased.fit(), respond(sliding, [0.25], OMEGA[OMEGA < 200])) < 0.02


def test_a_wild_line_buys_no_mode():
    frf = noisy(respond(sliding, POINTS))
    response = frf.response.copy()
    response[1, 30] *= -4
    assert lpv.FrozenFRF(OMEGA, response, POINTS, dt=0).fit()(0).nstates == 2


@pytest.mark.parametrize("order", [2, 5])
def test_a_given_order_is_the_number_of_states(order):
    fitted = noisy(respond(sliding, POINTS)).fit(order)
    assert fitted(0).nstates == order and error(fitted, respond(sliding, [0.25], OMEGA[OMEGA < 300])) < 0.05


def test_too_low_an_order_is_a_poor_fit():
    with pytest.warns(lpv.LPVWarning, match="fit is poor at p = 0.*Raise the order"):
        fitted = respond(lambda p: mode(30) + mode(200), [0]).fit(2)
    assert fitted.misfit > 0.2 and "fit is poor" in str(fitted)


def test_mere_noise_is_a_poor_fit():
    with pytest.warns(lpv.LPVWarning, match="mostly noise"):
        noisy(respond(lambda p: mode(1e5), [0]), 30).fit()


@pytest.mark.parametrize(
    ("systems", "points", "reason"),
    [
        ([mode(10), mode(300)], [0, 1], "has nothing near it"),
        ([mode(20), mode(21) + 0.5 * mode(200)], [0, 1], "is not seen at p = 0"),
        ([mode(100, 0.01) + mode(125, 0.01), mode(140, 0.01) + mode(165, 0.01)], [0, 1], "moves further"),
        ([mode(50), mode(60)], [0, 0], "repeated point"),
    ],
)
def test_modes_that_cannot_be_matched(systems, points, reason):
    with pytest.warns(lpv.LPVWarning) as caught:
        respond(systems, points).fit()
    assert any("cannot be matched" in str(w.message) and reason in str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("response", "order", "message"),
    [
        (np.ones(9), 0, "at least 1; got 0"),
        (np.ones(9), 2.5, "whole number"),
        (np.ones(9), 8, "at least 10 lines; got 9"),
        (np.ones(3), None, "at least 4 lines"),
        (np.zeros(9), None, "zero on every line"),
    ],
)
def test_bad_input(response, order, message):
    with pytest.raises(lpv.DataError, match=message):
        lpv.FrozenFRF(OMEGA[: len(response)], response, [0], dt=0).fit(order)


@pytest.mark.parametrize("trade", TRADES)
def test_laboratory_data(trade):
    outcome = benchmark.run_experiment(200, trade)
    assert outcome.errors.max() < benchmark.TARGET and outcome.stable and not outcome.warned
    assert outcome.spare_states <= 0


def test_the_model_serves_verify_and_simulate(model):
    param = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=0.002)
    channels = [lpv.PerformanceChannel("S", (s / 2 + 0.3) / (s + 0.003))]
    plant = lpv.CoprimeFactorPair.from_stable(respond(lpv.LPVPlant(sliding).discretize(0.002), POINTS, OMEGA))
    controller = lpv.Synthesizer(progress=False).solve(lpv.FourBlockProblem(plant, param, channels)).controller
    check = lpv.verify(model.discretize(0.002), controller, POINTS, channels)
    assert check.gamma == pytest.approx(lpv.analyze(plant, controller, channels).gamma, rel=0.05)
    truth = lpv.LPVPlant(lambda p: ct.ss(sliding(p)))
    fitted, true = (lpv.simulate(each, controller, 0.5, reference=1, p=0.3).y for each in (model, truth))
    assert_allclose(fitted, true, atol=0.02 * true.max())


def test_the_measured_joint(shared_data):
    data = np.load(shared_data / "joint" / "frf.npz")
    frf = lpv.FrozenFRF(data["omega"], data["response"], data["points"], dt=data["dt"], std=data["std"])
    fitted = frf.fit()
    assert fitted(2).nstates <= 6 and np.all(fitted.fitted.misfit < 1.5 * fitted.fitted.noise)
    assert np.abs(fitted(2.5).poles()).max() < 1
