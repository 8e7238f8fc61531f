"""Every route from a model keeps its digits at a high sample rate. The oracles use the known poles alone."""

import pickle

import control as ct
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lpvctrl as lpv

POLES = np.array([-20, *(w * (-0.05 + sign * 1j) for w in (150, 400, 900) for sign in (1, -1))])
GAIN = np.prod(-POLES).real
PLANT = ct.tf(GAIN, np.poly(POLES).real, 0)
RESIDUES = GAIN / (POLES[:, None] - POLES + np.eye(7)).prod(axis=1)
OMEGA = np.geomspace(0.1, 1000, 60)
DT = 4e-5
s = ct.tf("s")


def continuous(x):
    return GAIN / (x[:, None] - POLES).prod(axis=1)


def held(omega, dt):
    steps = np.expm1(POLES * dt)
    return (RESIDUES * steps / POLES / (np.expm1(1j * omega * dt)[:, None] - steps)).sum(axis=1)


def tustin(omega, dt):
    return continuous(2j / dt * np.tan(omega * dt / 2))


def matched(omega, dt):
    steps = np.expm1(POLES * dt)
    return (-steps / (np.expm1(1j * omega * dt)[:, None] - steps)).prod(axis=1)


def step_response(t):
    return (RESIDUES / POLES * np.expm1(t[:, None] * POLES)).sum(axis=1).real


def plant_at(p):
    return PLANT


def constant_gain(gain, dt=DT):
    return lpv.LPVControllerParam(lpv.PulseBasis(0, dt=dt), lpv.ConstantScheduling()).controller([[gain]], [[1]])


@pytest.mark.parametrize("dt", [1e-3, DT, 2e-6])
@pytest.mark.parametrize(
    ("system", "method", "oracle"),
    [(PLANT, "zoh", held), (ct.ss(PLANT), "zoh", held), (PLANT, "tustin", tustin), (PLANT, "matched", matched)],
)
def test_responses_and_factors(system, method, oracle, dt):
    model, expected = lpv.LPVPlant(lambda p: system).discretize(dt, method), oracle(OMEGA, dt)
    assert_allclose(model(0)(np.exp(1j * OMEGA * dt)), expected, rtol=1e-7)
    assert_allclose(lpv.FrozenFRF.from_systems(model, [0], OMEGA).response[0], expected, rtol=1e-7)
    pair = lpv.CoprimeFactorPair.from_systems(model, [0], OMEGA)
    assert_allclose(pair.numerator.response[0] / pair.denominator.response[0], expected, rtol=1e-6)


@pytest.mark.parametrize("gain", [-1.01, -0.99, 0.3, 1.5])
def test_the_verdict_is_that_of_the_continuous_loop(gain):
    poles = np.roots(np.polyadd(np.poly(POLES), [gain * GAIN]))
    found = lpv.verify(lpv.LPVPlant(plant_at).discretize(DT), constant_gain(gain), [0])
    assert found.stable[0] == (poles.real.max() < 0)
    assert np.log(abs(found.poles[0]).max()) / DT == pytest.approx(poles.real.max(), rel=0.02)


def test_simulation_and_step_plot():
    for plant in (PLANT, lpv.LPVPlant(plant_at).discretize(DT)):
        run = lpv.simulate(plant, constant_gain(0), 0.02, disturbance=1, p=0)
        assert_allclose(run.y, step_response(run.t), atol=1e-10)
    t, y = (
        lpv.plot.step(PLANT, constant_gain(0), [0], block="SG", duration=0.2, ax=Figure().subplots())
        .lines[0]
        .get_data()
    )
    assert_allclose(y, step_response(t), atol=1e-9)


def test_a_sampled_transfer_function_still_has_no_physical_states():
    model = lpv.LPVPlant(lambda p: PLANT / (s / (10 + p) + 1)).discretize(DT)
    with pytest.warns(lpv.LPVWarning, match="given by transfer functions"):
        lpv.simulate(model, constant_gain(0), 3 * DT, p=lambda t: t / DT)


def test_fixed_factors_weights_and_controllers():
    param = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=0), lpv.ConstantScheduling(), fixed_numerator=PLANT)
    sampled = param.controller([[1]], [[1]]).discretize(DT).frozen(0)
    assert_allclose(sampled(np.exp(1j * OMEGA * DT)), tustin(OMEGA, DT), rtol=1e-8)
    for weight, expected in ((PLANT, continuous(1j * OMEGA)), (sampled, tustin(OMEGA, DT))):
        assert_allclose(lpv.WeightingFilter(weight).magnitude(OMEGA)[0], abs(expected), rtol=1e-8)
    for controller, expected in ((PLANT, continuous(1j * OMEGA)), (sampled, tustin(OMEGA, DT))):
        frf = lpv.FrozenFRF(OMEGA, np.full(60, 0.1), [0], dt=controller.dt)
        pair = lpv.CoprimeFactorPair.from_closed_loop(frf, controller)
        assert_allclose(pair.denominator.response[0], 1 / (1 + 0.1 * expected), rtol=1e-8)


@pytest.mark.parametrize("method", ["zoh", "tustin", "matched"])
def test_a_gain_stays_a_gain(method):
    model = lpv.LPVPlant(lambda p: ct.tf(2, 1)).discretize(0.1, method)
    assert len(model(0).poles()) == 0 and model(0).dt == 0.1 and model(0)(1) == pytest.approx(2)
    assert lpv.verify(model, constant_gain(1, 0.1), [0]).stable.all()


def test_a_transfer_function_stays_one_where_polynomials_can_hold_it():
    motor = ct.tf(1e-12, [1, 0, 0], inputs="current", outputs="angle")
    sampled = lpv.LPVPlant(lambda p: motor).discretize(0.01)(0)
    assert_allclose(sampled.num[0][0], [5e-17, 5e-17])
    assert_allclose(sampled.den[0][0], [1, -2, 1])
    assert (sampled.input_labels, sampled.output_labels) == (["current"], ["angle"])
    assert isinstance(pickle.loads(pickle.dumps(lpv.LPVPlant(plant_at).discretize(DT)))(0), ct.StateSpace)


def test_the_states_keep_their_meaning():
    mass = ct.ss([[0, 1e6], [0, 0]], [[0], [1]], np.eye(2), 0, states=["micrometres", "speed"])
    sampled = lpv.LPVPlant(lambda p: mass).discretize(0.01)(0)
    assert_allclose(np.hstack([sampled.A, sampled.B]), [[1, 1e4, 50], [0, 1, 0.01]])
    assert sampled.state_labels == mass.state_labels
    with pytest.raises(lpv.DataError, match="'matched' is for transfer functions"):
        lpv.LPVPlant(lambda p: mass).discretize(0.01, "matched")(0)


RUINED = ct.tf(np.prod(-np.expm1(POLES * DT)).real, np.poly(np.exp(POLES * DT)).real, DT)
ROUTES = {
    "response": lambda g: lpv.FrozenFRF.from_systems(g, [0], OMEGA),
    "factors": lambda g: lpv.CoprimeFactorPair.from_systems(g, [0], OMEGA),
    "model": lambda g: lpv.verify(g, constant_gain(0), [0]),
    "simulation": lambda g: lpv.simulate(g, constant_gain(0), DT),
    "weight": lpv.WeightingFilter,
    "fixed factor": lambda g: lpv.LPVControllerParam(
        lpv.PulseBasis(0, dt=DT), lpv.ConstantScheduling(), fixed_numerator=g
    ),
    "controller": lambda g: lpv.CoprimeFactorPair.from_closed_loop(lpv.FrozenFRF([1, 2], [1, 1], [0], dt=DT), g),
}


@pytest.mark.parametrize("route", ROUTES)
def test_lost_digits_are_named_on_every_route(route):
    # The warning comes first, whichever side of the unit circle rounding has put the poles on.
    with pytest.raises(lpv.LPVWarning, match="order 7, have lost their digits.*state space"):
        ROUTES[route](RUINED)


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_a_small_gain_is_lost_in_the_numerator_alone():
    with pytest.warns(lpv.LPVWarning, match="lost their digits"):
        ROUTES["response"](ct.c2d(1e-9 / (s / 20 + 1) ** 2, DT))


@pytest.mark.parametrize(
    "system",
    [
        1e4 / s**2,
        (s / 30 + 1) * 1e4 / s**2 / (s / 300 + 1),
        50 + 200 / s + s / (s / 2000 + 1),
        1 + 100 * s / (s**2 + 314**2),
        (s**2 + 900**2) / (s**2 + 900 * s + 900**2),
    ],
)
def test_roots_on_the_unit_circle_are_no_loss(system):
    found = ROUTES["response"](ct.c2d(system, 1e-4, "tustin")).response[0]
    assert_allclose(found[OMEGA > 10], system(2j / 1e-4 * np.tan(OMEGA * 1e-4 / 2))[OMEGA > 10], rtol=1e-4)
