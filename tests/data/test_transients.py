"""Step and pulse tests against plants whose response is known."""

import control as ct
import numpy as np
import pytest
from scipy.signal import chirp, freqz, lfilter

import lpvctrl as lpv
from lpvctrl import CoprimeFactorPair, DataError, FrozenFRF, LPVWarning


def sampled(numerator, denominator, delay=0):
    system = ct.c2d(ct.tf(numerator, denominator), 1.0)
    return np.r_[np.zeros(1 + delay), system.num[0][0]], system.den[0][0]


LAGS = sampled(2, np.polymul([100, 1], [10, 1]))
DEAD_TIME = sampled(-3, [40, 1], delay=25)
TANK = sampled(0.004, [15, 1, 0])
THREE_LAGS = sampled(2, np.poly([-1 / 60] * 3) * 60**3)

STEP = np.repeat([0.0, 1], [60, 540])
MOVES = {
    "step": STEP,
    "one sample of rest": np.repeat([0.0, 1], [1, 599]),
    "steps that do not settle": np.repeat([0, 1, -0.5, 1], [20, 150, 230, 200]),
    "pulse": np.repeat([0, 3.0, 0], [50, 37, 513]),
    "impulse": np.repeat([0, 100.0, 0], [50, 1, 549]),
    "ramped step": np.clip((np.arange(600) - 60) / 20, 0, 1),
}


def estimate(u, y, plant):
    """The estimate from each row of y, and its error."""
    y = np.atleast_2d(y)
    frf = FrozenFRF.from_time_data(u, y, np.arange(len(y)), dt=1, transient=True)
    return frf, abs(frf.response - freqz(*plant, frf.omega)[1])


@pytest.mark.parametrize("plant", [LAGS, DEAD_TIME, TANK], ids=["lags", "dead time", "tank"])
@pytest.mark.parametrize("moves", MOVES)
def test_exact_records_give_the_response_whatever_their_offsets(plant, moves):
    u = MOVES[moves]
    frf, error = estimate(u + 40, lfilter(*plant, u) - 273, plant)
    assert frf.omega[0] == pytest.approx(2 * np.pi / 2400)
    assert (error / abs(frf.response))[0, :20].max() < 5e-3


SENSORS = {
    "white": lambda y, white: y + 0.02 * white,
    "coloured": lambda y, white: y + 0.006 * lfilter([1], [1, -0.9], white),
    "random walk": lambda y, white: y + 0.002 * white.cumsum(axis=1),
    "coarse": lambda y, white: np.round(20 * (y + white[:, :1])) / 20,
}


@pytest.mark.filterwarnings("ignore:.*does not start at rest")
@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize(
    "moves",
    [
        "step",
        "one sample of rest",
        pytest.param("steps that do not settle", marks=pytest.mark.filterwarnings("ignore:.*has settled")),
        "pulse",
    ],
)
def test_the_std_holds_the_error(sensor, moves):
    u = MOVES[moves]
    white = np.random.default_rng(11).normal(size=(12, len(u)))
    frf, error = estimate(u, SENSORS[sensor](lfilter(*LAGS, u), white), LAGS)
    outside = error > 2.146 * frf.std
    assert outside.mean() < 0.025 and outside[:, :10].mean() < 0.05
    assert np.median(frf.std / error) < 2.2  # it is 1.2 for the true std


def test_lines_on_which_the_moves_cancel_are_dropped():
    u = np.repeat([0, 1.0, 0], [50, 61, 489])
    frf, _ = estimate(u, lfilter(*LAGS, u), LAGS)
    strength = abs(np.sin(61 * frf.omega[2:] / 2))
    assert strength.min() > 0.1 and len(strength) > 250


def test_a_record_that_ends_far_too_early_says_so_in_its_std():
    u = np.repeat([0.0, 1], [30, 200])
    with pytest.warns(LPVWarning, match="ends before the response has settled"):
        frf, error = estimate(u, lfilter(*THREE_LAGS, u), THREE_LAGS)
    assert error[0, 2] > 0.05 * abs(frf.response[0, 2])
    assert (error < 2 * frf.std).all()


@pytest.mark.parametrize(
    "plant", [LAGS, DEAD_TIME, sampled(0.01, [1, 0.01, 0.01])], ids=["lags", "delay", "rings"]
)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_step_test_that_is_cut_short_asks_for_a_longer_record(plant, noise):
    u = STEP[:110]
    y = lfilter(*plant, u) + noise * np.random.default_rng(8).normal(size=len(u))
    with pytest.warns(LPVWarning, match="ends before the response has settled.*Record for longer"):
        estimate(u, y, plant)


@pytest.mark.parametrize("plant", [LAGS, DEAD_TIME], ids=["lags", "dead time"])
@pytest.mark.parametrize("moves", ["step", "pulse", "ramped step"])
@pytest.mark.parametrize("transient", [True, False])
def test_a_step_test_with_u_and_y_swapped(plant, moves, transient):
    u = MOVES[moves]
    y = lfilter(*plant, u) + 0.01 * np.random.default_rng(9).normal(size=len(u))
    # The tests turn a warning into an error.
    with pytest.raises(DataError if transient else LPVWarning, match="u and y are probably swapped"):
        FrozenFRF.from_time_data([y], [u], [0], dt=1, transient=transient)


def test_an_output_that_settles_before_a_periodic_test_is_not_taken_for_a_swap():
    u = np.r_[np.zeros(254), lpv.prbs(7, periods=5)]
    y = lfilter([0, 0.1], [1, -0.9], u) + 100 * 0.9 ** np.arange(len(u))
    frf = FrozenFRF.from_time_data([u], [y], [0], dt=1, period=127, skip=4)
    np.testing.assert_allclose(frf.response[0], freqz([0, 0.1], [1, -0.9], frf.omega)[1], rtol=1e-6)


@pytest.mark.parametrize("moves", ["step", "pulse", "ramped step"])
def test_a_plant_with_a_lead_is_not_taken_for_a_swap(moves):
    for plant in (([1, -1], [1, -0.5]), ([3, -2.8], [1, -0.8])):
        _, error = estimate(MOVES[moves], lfilter(*plant, MOVES[moves]), plant)
        assert error[0, :20].max() < 0.01


def test_records_of_different_lengths_and_a_noisy_input():
    rng = np.random.default_rng(1)
    u = [STEP, np.repeat([0.0, -2], [100, 1400])]
    y = [lfilter(*LAGS, each) + 0.01 * rng.normal(size=len(each)) for each in u]
    logged = [each + 0.005 * rng.normal(size=len(each)) for each in u]
    frf = FrozenFRF.from_time_data(logged, y, [1, 2], dt=1, transient=True)
    error = abs(frf.response - freqz(*LAGS, frf.omega)[1])
    assert frf.omega[0] < 2 * np.pi / 4000
    assert np.mean(error > 2.146 * frf.std) < 0.02 and error[:, :6].max() < 0.02


def test_steps_up_and_down_that_disagree_widen_the_std_of_their_mean():
    y = lfilter(*LAGS, STEP) * [[1.1], [-0.9]] + 0.002 * np.random.default_rng(2).normal(size=(2, 600))
    frf = FrozenFRF.from_time_data([STEP, -STEP], y, [0, 0], dt=1, transient=True, average=True)
    truth = freqz(*LAGS, frf.omega[:8])[1]
    np.testing.assert_allclose(frf.response[0, :8], truth, rtol=0.02)
    ratio = frf.std[0, :8] / (0.1 * abs(truth))
    assert ratio.min() > 0.8 and np.median(ratio) < 1.3


def test_a_matrix_from_one_step_on_each_input():
    plants = [[LAGS, DEAD_TIME], [DEAD_TIME, TANK]]
    u = np.eye(2)[..., None] * STEP
    y = np.array([[lfilter(*row[j], STEP) for row in plants] for j in range(2)])
    y += 0.01 * np.random.default_rng(3).normal(size=y.shape)
    frf = FrozenFRF.from_time_data([u], [y], [0], dt=1, transient=True)
    truth = np.array([[freqz(*entry, frf.omega)[1] for entry in row] for row in plants])
    assert 0.002 < np.mean(abs(frf.response[0] - truth) > 2.146 * frf.std[0]) < 0.025
    in_turn = np.hstack([u[0], u[0, :, -1:] + u[1]])
    with pytest.raises(DataError, match="one for each input"):
        FrozenFRF.from_time_data([in_turn], [np.hstack(y)], [0], dt=1, transient=True)


@pytest.mark.parametrize("injection", ["input", "reference"])
@pytest.mark.parametrize("known", [True, False], ids=["controller given", "controller read"])
def test_a_step_in_closed_loop_on_an_unstable_plant(injection, known):
    z = ct.tf([1, 0], [1], 1.0)
    plant, pi = 0.02 / (z - 1.01), 5 + 0.1 * z / (z - 1)
    noise = 0.0005 * np.random.default_rng(4).normal(size=600)
    entry = ct.feedback(1, plant * pi) if injection == "input" else ct.feedback(pi, plant)
    y = ct.forced_response(entry * plant, U=STEP).outputs
    y = y + ct.forced_response(ct.feedback(1, plant * pi), U=noise).outputs
    if injection == "input":
        u = STEP - ct.forced_response(pi, U=y).outputs
    else:
        u = ct.forced_response(pi, U=STEP - y).outputs
    pair = CoprimeFactorPair.from_time_data(
        [STEP], [u + 30], [y + 5], [0], dt=1, transient=True, controller=pi if known else None
    )
    truth = CoprimeFactorPair.from_closed_loop(FrozenFRF.from_systems([plant], [0], pair.omega), pi)
    for found, true in ((pair.numerator, truth.numerator), (pair.denominator, truth.denominator)):
        assert np.mean(abs(found.response - true.response) > 2.146 * found.std) < 0.03
    assert lpv.analyze(pair, pi).verdicts[0] == "stable"


@pytest.mark.parametrize("moves", MOVES)
@pytest.mark.parametrize("noise", [0, 0.005])
def test_without_the_keyword_such_a_record_is_named(moves, noise):
    u = MOVES[moves]
    y = lfilter(*LAGS, u)
    u = u + noise * np.random.default_rng(5).normal(size=len(u))
    with pytest.raises(DataError, match=r"step or pulse test.*transient=True"):
        FrozenFRF.from_time_data([u], [y], [0], dt=1)
    with pytest.raises(DataError, match=r"step or pulse test.*transient=True"):
        CoprimeFactorPair.from_time_data([u], [u], [y], [0], dt=1, controller=1)


@pytest.mark.filterwarnings("ignore:.*has gaps")
def test_other_excitations_are_not_taken_for_steps():
    white = np.random.default_rng(6).normal(size=3000)
    time = np.arange(3000)
    for u in (white, white.cumsum(), chirp(time, 1e-3, 3000, 0.2, "log"), lpv.prbs(7, hold=20)):
        assert FrozenFRF.from_time_data([u], [2 * u], [0], dt=1).response == pytest.approx(2)
    with pytest.warns(LPVWarning, match="transient=True"):
        FrozenFRF.from_time_data([STEP], [2 * STEP], [0], dt=1, segment=128)


@pytest.mark.parametrize(
    ("u", "options", "message"),
    [
        (np.ones(600), {}, "from before the step"),
        (np.repeat([0.0, 1], [590, 10]), {}, "held for at least 16"),
        (lpv.prbs(9), {}, "leave transient out"),
        (np.array([0.0, 1, 1]), {}, "held for at least 16"),
        (STEP, {"period": 100}, "both period and transient"),
        (STEP, {"transient": "yes"}, "transient"),
    ],
)
def test_bad_records(u, options, message):
    with pytest.raises(DataError, match=message):
        FrozenFRF.from_time_data([u], [lfilter(*LAGS, u)], [0], dt=1, **{"transient": True} | options)


def test_a_plant_that_drifts_before_the_step_gets_a_warning():
    with pytest.warns(LPVWarning, match="does not start at rest"):
        estimate(STEP, lfilter(*LAGS, STEP) + np.exp(-np.arange(600) / 100), LAGS)


def test_from_a_noisy_step_to_a_design_that_holds_on_the_plant():
    y = np.round(lfilter(*DEAD_TIME, STEP) + 0.02 * np.random.default_rng(7).normal(size=600), 2)
    plant = CoprimeFactorPair.from_stable(estimate(STEP, y, DEAD_TIME)[0])
    param = lpv.LPVControllerParam.pi(lpv.ConstantScheduling(), dt=1)
    weight = ct.tf([0.5, 0.01], [1, 0])
    problem = lpv.FourBlockProblem(plant, param, [lpv.PerformanceChannel("S", weight)])
    result = lpv.Synthesizer(refine=True).solve(problem)
    assert result.certified and result.gamma < 1.1
    truth = ct.tf(DEAD_TIME[0], np.r_[DEAD_TIME[1], np.zeros(25)], 1.0)
    sensitivity = ct.feedback(1, ct.ss(truth) * result.controller.frozen(0))
    omega = np.geomspace(1e-4, np.pi, 1000)
    assert abs(sensitivity.poles()).max() < 1
    assert abs(weight(1j * omega) * sensitivity(np.exp(1j * omega))).max() < 1.02 * result.gamma_bound
